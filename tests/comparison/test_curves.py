"""Deciles, segments and curves. With a simulation's true CIFs, predicted must meet observed."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gbst_core import InputError
from gbst_core.comparison import curves
from gbst_core.comparison.held_out import HeldOut
from gbst_core.portfolio.segments import segment_by
from tests.simulated.books import default_hazard, simulate_book, true_cif

BOOK = simulate_book(60_000, as_of=50)
Y, CIF = BOOK.outcomes, true_cif(BOOK, 18)


def test_true_predictions_match_each_deciles_observed_rate_under_censoring():
    table = curves.deciles_across_months(Y, CIF[:, 0])
    assert list(table["month"].unique()) == [3, 6, 9, 12, 15, 18]
    assert (table["loans"] == 6000).all()
    assert_allclose(table["observed"], table["predicted"], atol=0.02)
    assert (np.diff(table[table["month"] == 18]["observed"]) > 0).all()


def test_equal_predictions_are_one_group_even_when_the_file_is_sorted_by_outcome():
    y = Y.sort_values("event")
    table = curves.deciles_across_models(y, {"flat": np.full((len(y), 18), 0.2)}, 18)
    assert table["loans"].tolist() == [60_000]


@given(st.lists(st.integers(0, 12), min_size=1, max_size=60))
def test_deciles_follow_the_risk_and_not_the_row_order(values):
    risk = np.array(values, dtype=float)
    assigned = curves.assign_deciles(risk)
    assert np.array_equal(assigned[::-1], curves.assign_deciles(risk[::-1]))
    assert (np.diff(assigned[np.argsort(risk)]) >= 0).all()
    assert 1 <= assigned.min() <= assigned.max() <= 10


def test_the_portfolios_curves_meet_the_truth():
    table = curves.predicted_and_observed(Y, CIF)
    assert list(table["cause"].unique()) == ["default", "prepayment"]
    assert_allclose(table["observed"], table["predicted"], atol=0.005)


def test_a_young_vintage_has_no_observed_rate_beyond_its_age():
    loans = HeldOut(BOOK, np.arange(60_000))
    table = curves.by_segment(Y, CIF, loans.segments("Year of issue"))
    unseen = table[table["observed"].isna()]
    assert set(unseen["segment"]) == {"2013"}
    assert set(unseen["month"]) == {15, 16, 17, 18}
    assert table["predicted"].notna().all()
    assert table.drop_duplicates("segment")["loans"].sum() == 60_000


def test_ignoring_prepayment_gives_the_pd_of_a_world_without_it():
    without = 1 - (1 - default_hazard(BOOK.features["score"])[:, None]) ** np.arange(1, 19)
    assert_allclose(curves.pd_ignoring_prepayment(CIF), without, atol=1e-9)
    last = curves.prepayment_bias(Y, CIF).loc[18]
    assert last.observed_ignoring == pytest.approx(without[:, -1].mean(), abs=0.005)
    assert last.predicted_overstated == pytest.approx(last.observed_overstated, abs=0.01)
    alone = curves.prepayment_bias(Y, without[:, None]).loc[18]
    assert np.isnan(alone.predicted)
    assert alone.predicted_ignoring == pytest.approx(last.predicted_ignoring)


def test_one_loan_is_found_among_the_held_out_and_set_against_its_decile():
    rows = np.arange(50_000, 60_000)
    loans, cif = HeldOut(BOOK, rows), CIF[rows]
    assert loans.find(" L50007 ") == 7
    for loan_id, message in (("L7", "not among the held-out"), ("7", "not in this portfolio")):
        with pytest.raises(InputError, match=message):
            loans.find(loan_id)
    riskiest = curves.loan_at_quantile(cif, 1)
    table = curves.loan_and_peers(loans.outcomes, cif, riskiest)
    # The loan likeliest to default is the least likely to live to prepay.
    peers = table[["cause", "decile", "loans"]].drop_duplicates().to_numpy().tolist()
    assert peers == [["default", 10, 1000], ["prepayment", 1, 1000]]
    assert table.set_index(["cause", "month"]).loc[("default", 18), "predicted"] == cif[:, 0].max()


def test_outcomes_in_words():
    y = pd.DataFrame({"duration": [3, 4, 6, 5], "event": [1, 2, 0, 0], "term": 6})
    assert [curves.describe_outcome(y, loan) for loan in range(4)] == [
        "Defaulted in month 3",
        "Prepaid in month 4",
        "Matured in month 6",
        "No default through month 5",
    ]


@pytest.mark.parametrize(
    ("values", "names"),
    [
        ([60, 36, None], ["36", "60", "(blank)"]),
        ([1.00001, 1.00002], ["1.00001", "1.00002"]),
        ([0] * 90 + list(range(120_001, 120_016)), ["0", "120,001 to 120,015"]),
        (range(1, 101), ["1 to 20", "21 to 40", "41 to 60", "61 to 80", "81 to 100"]),
        (["(blank)", None], ["(blank)", "((blank))"]),
        ([*"abcdefghijkl" * 2, "y", "z"], [*"abcdefghijkl", "(all others)"]),
        ([np.nan, np.nan], ["(blank)"]),
    ],
)
def test_segments_have_distinct_names_and_hold_every_loan(values, names):
    segments = segment_by(pd.Series(values))
    assert list(segments.categories) == names
    assert (segments.codes >= 0).all()


def test_loans_can_be_segmented_by_quarter_of_issue():
    book = simulate_book(200, issue_months=6)
    book.origination[0] = pd.NaT
    segments = HeldOut(book, np.arange(200)).segments("Quarter of issue")
    assert list(segments.categories) == ["2010 Q1", "2010 Q2", "(blank)"]
    assert (segments == "2010 Q2").sum() == (book.origination.dt.month > 3).sum()


def test_a_prediction_is_read_against_the_observed_interval():
    table = pd.DataFrame(
        {"predicted": [0.05, 0.2, 0.4, 0.2], "observed": 0.2, "low": 0.1, "high": 0.3}
    )
    table.loc[3, ["observed", "low", "high"]] = np.nan
    readings = curves.prediction_against_interval(table, "Above", "Below")
    assert readings.tolist() == ["Below", "Inside", "Above", "Not observed"]
