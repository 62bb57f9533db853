"""Ranks, gaps and scores by segment, on simulated loans."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError, metrics
from gbst_core.comparison.leaderboard import (
    describe_gaps,
    leaderboard,
    rank_by_c_index,
    scores_by_segment,
)
from gbst_core.comparison.results import ModelResult, columns_of, score
from tests.simulated.books import simulate_book, true_cif

HORIZON = 12
BOOK = simulate_book(2000, as_of=50)
Y, TRUTH = BOOK.outcomes, true_cif(BOOK, HORIZON)


def blurred(cif, noise, seed):
    return np.minimum(cif * np.random.default_rng(seed).lognormal(0, noise, (len(cif), 1, 1)), 1)


def result(name, cif, y=Y):
    return ModelResult(name, name.title(), notes=(f"On {name}.",), scores=score(y, cif), cif=cif)


GOOD = result("good", TRUTH)
POOR, TWIN = result("poor", blurred(TRUTH, 1.5, 2)[:, :1]), result("twin", TRUTH)


def test_segments_are_scored_on_their_own_loans_and_flagged_when_thin():
    values = BOOK.features["region"].mask(Y.index < 6, "tiny")
    values = values.mask((Y["duration"] < 6) & (Y["event"] == 0), "young")
    table = scores_by_segment(Y, [GOOD, POOR], values).set_index(["segment", "model"])
    north = (values == "N").to_numpy()
    for name, figure in score(Y[north], TRUTH[north])["default"].figures.items():
        assert tuple(table.loc[("N", "good"), columns_of(name)]) == pytest.approx(figure)
    good = table.xs("good", level="model")
    assert good["loans"].sum() == len(Y)
    assert list(good.index[good["small"]]) == ["tiny", "young"]
    assert 0 < good.loc["tiny", "events"] < 5
    assert list(good.loc["tiny", columns_of("c_index")].isna()) == [False, True, True]
    assert good.loc["young", "caution"] == "Small: no defaults. Not observed beyond month 5."
    assert good.loc["young", ["c_index", "auc", "integrated_brier", "observed"]].isna().all()
    with pytest.raises(InputError, match="each of the 2,000 loans"):
        scores_by_segment(Y, [GOOD], values[:5])


def test_gaps_are_listed_by_reason():
    y = pd.DataFrame({"duration": [4, 5, 5], "event": [1, 0, 0]})
    monthly = metrics.by_month(y, np.full((3, 6), 0.1)).reset_index()
    assert describe_gaps(monthly, "gap_at_risk") == [
        "Months 1 to 3, 5: No loan defaulted.",
        "Month 6: No loan was observed.",
    ]


def test_equal_models_share_a_rank():
    board = leaderboard([POOR, GOOD, TWIN])
    assert [rank_by_c_index(board, name) for name in ("good", "twin", "poor")] == [1, 1, 3]
