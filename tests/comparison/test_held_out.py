"""On a sampled live tape, held-out figures count the observed loans, and by their weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gbst_core import read_portfolio
from gbst_core.comparison import curves
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.leaderboard import scores_by_segment
from gbst_core.comparison.results import ModelResult, score
from tests.simulated.live_tapes import live_tape, true_pd


@pytest.fixture(scope="module")
def held_out(tmp_path_factory):
    path = tmp_path_factory.mktemp("tape") / "live.csv"
    live_tape(30_000, charge_off=(4, 6), keep_good=0.25).to_csv(path, index=False)
    book = read_portfolio(path)
    scores = book.features["credit_score"].to_numpy(float)
    cif = np.column_stack([true_pd(scores, month) for month in range(1, 13)])[:, None]
    return HeldOut(book, np.arange(len(book))), cif


def test_the_notes_say_which_loans_count(held_out):
    loans, _ = held_out
    unseen = np.flatnonzero(loans.outcomes.entry == loans.outcomes.duration)
    assert loans.observed == len(loans) - len(unseen) < len(loans)
    left_out, weighted = loans.notes()
    assert f"leave out {len(unseen):,} of the {len(loans):,}" in left_out
    assert "sampling weights" in weighted
    assert curves.describe_outcome(loans.outcomes, unseen[0]) == "Not observed"


def test_true_pds_are_calibrated_in_deciles_of_equal_weight(held_out):
    loans, cif = held_out
    table = curves.decile_table(loans.outcomes, cif[:, 0, -1], 12)
    assert table["predicted"].between(table["low"], table["high"]).sum() >= 8
    assert table["loans"].sum() == loans.observed
    weight = loans.outcomes.weight * loans.outcomes.seen
    shares = np.bincount(curves.assign_deciles(cif[:, 0, -1], weight), weight)[1:] / weight.sum()
    assert_allclose(shares, 0.1, atol=0.01)


def test_segments_hold_only_observed_loans_and_both_tables_agree(held_out):
    loans, cif = held_out
    segments = loans.segments("Year of issue")
    result = ModelResult("true", "True", scores=score(loans.outcomes, cif), cif=cif)
    scores = scores_by_segment(loans.outcomes, [result], segments, measures=["c_index"])
    rates = curves.by_segment(loans.outcomes, cif, segments).query("month == 12")
    columns = ["loans", "predicted", "observed"]
    assert_allclose(scores[columns], rates[columns])
    assert scores["loans"].sum() == loans.observed
    assert scores["events"].sum() == loans.events("default", 12)


def test_a_curve_that_stops_says_why():
    y = {"duration": 3, "event": [1, 0], "gap_1_from": 2, "gap_1_to": 2}
    [note] = curves.describe_unknown(curves.predicted_and_observed(y, np.full((2, 1, 3), 0.1)))
    assert "in view in month 2" in note
