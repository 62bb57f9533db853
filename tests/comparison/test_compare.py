import json

import numpy as np
import pandas as pd
import pytest

from gbst_core import Cancelled, InputError, make_model, metrics
from gbst_core.comparison.compare import compare
from gbst_core.comparison.leaderboard import (
    featured_model,
    leaderboard,
    monthly_scores,
)
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.results import ModelResult
from tests.simulated.books import simulate_book, true_cif

BOOK = simulate_book()
PLAN = Plan(12, {"reference": {}, "rsf": {"no_such_setting": 1}, "cox": {}})


@pytest.fixture(scope="module")
def comparison():
    return compare(BOOK, PLAN)


def test_the_leaderboard_ranks_the_models_and_reports_a_failure_beside_them(comparison):
    board = leaderboard(comparison.results).set_index("model")
    assert list(board.index) == ["cox", "reference", "rsf"]
    assert "no_such_setting" in board.loc["rsf", "error"]
    assert board.loc["reference", "c_index"] == 0.5
    assert board.loc["cox", "integrated_brier"] < board.loc["reference", "integrated_brier"]
    test = comparison.split.test
    best = metrics.concordance(BOOK.outcomes.iloc[test], true_cif(BOOK, 12)[test, 0, -1], 12)
    assert board.loc["cox", "c_index"] == pytest.approx(best, abs=0.01)
    assert board.loc["cox", "c_index_low"] < best < board.loc["cox", "c_index_high"]
    assert len(monthly_scores(comparison.results, "prepayment")) == 2 * 12
    assert featured_model(comparison.results) == "cox"
    last = monthly_scores(comparison.results).set_index(["month", "model"]).loc[12]
    assert last.loc["reference", "brier_skill"] == 0
    assert last.loc["cox", "brier_skill"] == 1 - last["brier"]["cox"] / last["brier"]["reference"]


def test_held_out_outcomes_cannot_reach_the_predictions(comparison):
    book = simulate_book()
    test = comparison.split.test
    book.outcomes.iloc[test] = book.outcomes.iloc[test[::-1]].to_numpy()
    again = compare(book, Plan(12, {"cox": {}}))
    assert np.array_equal(again.results[0].cif, comparison.results[2].cif)


def test_predictions_are_flat_after_the_term():
    book = simulate_book()
    short = book.outcomes["duration"] <= 6
    book.outcomes["term"] = np.where(short, 6, 120)
    comparison = compare(book, Plan(12, {"reference": {}}))
    cif, short = comparison.results[0].cif, short[comparison.split.test]
    assert np.array_equal(cif[short, :, 5], cif[short, :, 11])
    assert (cif[~short, :, 5] < cif[~short, :, 11]).all()


def test_results_survive_strict_json(comparison):
    report = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    restored = [ModelResult.from_dict(stored) for stored in report["results"]]
    for table in (leaderboard, monthly_scores):
        pd.testing.assert_frame_equal(table(restored), table(comparison.results))


def test_a_crash_inside_a_library_is_one_line_in_the_results(monkeypatch):
    def crash(*args, **kwargs):
        raise np.linalg.LinAlgError("singular matrix\nand a long story")

    monkeypatch.setattr(type(make_model("cox")), "fit", crash)
    failed, reference = compare(BOOK, Plan(12, {"cox": {}, "reference": {}})).results
    assert failed.error == "LinAlgError: singular matrix"
    assert reference.error is None


def test_progress_rises_to_one_and_can_cancel():
    plan, seen = Plan(12, {"reference": {}, "cox": {}}), []
    compare(BOOK, plan, lambda progress: seen.append(progress.fraction))
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)

    def cancel(progress):
        if progress.fraction > 0.1:
            raise Cancelled

    with pytest.raises(Cancelled):
        compare(BOOK, plan, cancel)


def test_an_unknown_model_is_refused_before_any_training():
    with pytest.raises(InputError, match="no model 'coks'"):
        compare(BOOK, Plan(12, {"cox": {}, "coks": {}}), lambda progress: pytest.fail("trained"))


def test_a_model_of_default_alone_has_no_prepayment_score():
    results = compare(BOOK, Plan(12, {"reference": {"competing": False}})).results
    assert list(results[0].scores) == ["default"]
    assert leaderboard(results, "prepayment")["c_index"].isna().all()
    assert "overstates PD" in leaderboard(results).loc[0, "notes"]
