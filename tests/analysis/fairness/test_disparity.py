import json

import numpy as np
import pandas as pd
import pytest

from gbst_core import metrics
from gbst_core.analysis.fairness.by_group import describe_disparity
from gbst_core.analysis.fairness.disparity import Disparity, disparity, disparity_change
from gbst_core.analysis.what_if.cut_off import Ranking
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes
from tests.simulated.planted_disparity import MONTHS, grouped_loans


@pytest.mark.parametrize(("rate", "month"), [(0.8, 12), (0.4, 5)])
def test_without_censoring_the_measures_are_fairlearns(rate, month):
    from fairlearn import metrics as peer

    whole, _, curves, groups = grouped_loans(1500, 0)
    good = ~((whole.event == 1) & (whole.duration <= month))
    approved = Ranking(whole, curves[:, month - 1], month).decide(rate).approved
    peers = {
        "adverse_impact_ratio": peer.demographic_parity_ratio,
        "demographic_parity": peer.demographic_parity_difference,
        "equal_opportunity": peer.equal_opportunity_difference,
        "equalised_odds": peer.equalized_odds_difference,
    }
    measured = disparity(whole, curves, groups, rate, month)
    for name, measure in peers.items():
        expected = measure(good.astype(int), approved.astype(int), sensitive_features=groups)
        assert measured.measures[name].value == pytest.approx(expected, abs=1e-12)
        assert measured.with_small[name] == pytest.approx(expected, abs=1e-12)


def test_censored_rates_match_the_truth_and_aalen_johansen():
    whole, seen, curves, groups = grouped_loans(150_000, 1)
    truth, measured = (disparity(y, curves, groups).groups for y in (whole, seen))
    rates = ["good_approved", "bad_approved"]
    np.testing.assert_allclose(measured[rates], truth[rates], atol=0.008)
    b, approved = groups == "b", Ranking(seen, curves[:, -1], MONTHS).decide(0.8).approved
    naive = approved[b & ~((seen.event == 1) & (seen.duration <= MONTHS))].mean()
    assert abs(naive - truth["good_approved"][1]) > 0.03
    bad = [
        rows.sum() * metrics.aalen_johansen(seen[rows], MONTHS)[0, -1]
        for rows in (b & approved, b & ~approved)
    ]
    assert measured["bad_approved"][1] == pytest.approx(bad[0] / sum(bad))


def test_intervals_seldom_find_a_disparity_that_is_not_there():
    alarms = np.zeros(4)
    for seed in range(40):
        _, seen, curves, groups = grouped_loans(1500, seed, shift=0)
        ratio, *gaps = disparity(seen, curves, groups, resamples=200).measures.values()
        alarms += [ratio.high < 1, *(gap.low > 0 for gap in gaps)]
    assert alarms.max() <= 5  # 2 are expected


def test_intervals_have_the_binomial_width_and_changes_are_paired():
    _, seen, curves, groups = grouped_loans(4000, 2)
    measured = disparity(seen, curves, groups, resamples=2000)
    table = measured.groups
    error = np.sqrt(table["approval_rate"] * (1 - table["approval_rate"]) / table["loans"])
    width = table["approval_rate_high"] - table["approval_rate_low"]
    np.testing.assert_allclose(width, 3.92 * error, rtol=0.1)
    assert measured.measures["demographic_parity"].low > 0.1
    assert set(disparity_change(seen, curves, curves, groups).values()) == {(0, 0, 0)}
    blind = np.random.default_rng(0).permutation(curves)
    assert disparity_change(seen, blind, curves, groups)["demographic_parity"].high < -0.1


def test_a_small_group_is_shown_but_does_not_lead():
    _, seen, curves, groups = grouped_loans(3000, 3, names=("a", "b"))
    order, groups = np.argsort(curves[:, -1]), groups.astype(object)
    groups[order[:8]], groups[order[-3:]] = "tiny", None
    measured = disparity(seen, curves, groups, resamples=100)
    table = measured.groups.set_index("group")
    assert table["small"].to_dict() == {"a": False, "b": False, "tiny": True, "Not given": True}
    assert (measured.reference, measured.lowest) == ("a", "b")
    assert measured.measures["adverse_impact_ratio"].value == table["impact_ratio"]["b"]
    assert measured.with_small["adverse_impact_ratio"] == 0
    assert table["approval_rate_low"]["tiny"] < 0.7
    assert table["impact_ratio_high"]["Not given"] > 0.5
    assert "whole interval: Not given" in measured.notes[0]
    assert "tiny and Not given" in measured.notes[1]
    again = Disparity.from_dict(json.loads(json.dumps(measured.to_dict(), allow_nan=False)))
    pd.testing.assert_frame_equal(again.groups, measured.groups)
    assert again.measures == measured.measures


def test_what_was_not_observed_is_not_measured():
    _, _, curves, groups = grouped_loans(600, 4)
    young = Outcomes(np.full(600, 3), np.arange(600) % 4 // 3, np.full(600, 24.0))
    measured = disparity(young, curves, groups, resamples=50)
    assert np.isnan(measured.measures["equal_opportunity"].value)
    assert measured.measures["demographic_parity"].value > 0
    assert "two groups" in describe_disparity(disparity(young, curves, ["all"] * 600, resamples=50))
    with pytest.raises(InputError, match="end at month 12"):
        disparity(young, curves, groups, month=13)


def test_declined_loans_that_are_all_young_take_the_hazards_of_the_approved():
    duration = np.r_[np.repeat([1, 2, 3], [8, 36, 36]), np.repeat([1, 1], 10)]
    event = np.r_[np.repeat([1, 1, 0], [8, 36, 36]), np.repeat([1, 0], 10)]
    loans = Outcomes(duration, event, np.full(100, 24.0))
    row = disparity(loans, np.arange(100.0), ["all"] * 100, 0.8, month=2).groups.iloc[0]
    assert row["good_approved"] == pytest.approx(36 / (36 + 5))
    assert row["bad_approved"] == pytest.approx(44 / (44 + 15))
