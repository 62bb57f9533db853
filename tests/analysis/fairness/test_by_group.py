"""Sensitive attributes, their groups, and the disparity between those."""

import json

import numpy as np
import pandas as pd
import pytest

from gbst_core import metrics
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.attributes import (
    Attribute,
    Attributes,
    groups_of,
    intersect,
    published_labels,
)
from gbst_core.analysis.fairness.by_group import finding, group_accuracy, misjudged, who_is_affected
from gbst_core.analysis.fairness.disparity import Disparity, disparity, disparity_change
from gbst_core.analysis.what_if.cut_off import Ranking
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes
from gbst_core.workspace import open_project

MONTHS = 12


def simulate(loans, seed, shift=0.5, names=("a", "b", "c")):
    """Complete outcomes, censored ones, PD curves and groups. Group b is riskier by `shift`.

    Censoring is heavier in group b, and there heavier again for risky loans.
    """
    random = np.random.default_rng(seed)
    groups = random.choice(names, loans)
    hazard = 0.02 * np.exp(random.normal(shift * (groups == "b"), 0.7))
    default, prepay = random.geometric(np.minimum(hazard, 1)), random.geometric(0.03, loans)
    term = random.choice([9.0, 24.0], loans)
    time = np.minimum(np.minimum(default, prepay), term).astype(int)
    event = np.select([default == time, prepay == time], [1, 2], 0)
    risky = hazard > np.quantile(hazard, 0.8)
    lost = random.geometric(np.where(groups == "b", 0.07 + 0.08 * risky, 0.02))
    seen = Outcomes(np.minimum(time, lost), np.where(lost < time, 0, event), term)
    curves = 1 - np.exp(-hazard[:, None] * np.arange(1, MONTHS + 1))
    return Outcomes(time, event, term), seen, curves, groups


@pytest.mark.parametrize(("rate", "month"), [(0.8, 12), (0.4, 5)])
def test_without_censoring_the_measures_are_fairlearns(rate, month):
    from fairlearn import metrics as peer

    whole, _, curves, groups = simulate(1500, 0)
    good = ~((whole.event == 1) & (whole.duration <= month))
    approved = Ranking(whole, curves[:, month - 1], month).decide(rate).approved
    peers = {
        "adverse_impact_ratio": peer.demographic_parity_ratio,
        "demographic_parity": peer.demographic_parity_difference,
        "equal_opportunity": peer.equal_opportunity_difference,
        "equalised_odds": peer.equalized_odds_difference,
    }
    found = disparity(whole, curves, groups, rate, month)
    for name, measure in peers.items():
        expected = measure(good.astype(int), approved.astype(int), sensitive_features=groups)
        assert found.measures[name].value == pytest.approx(expected, abs=1e-12)
        assert found.with_small[name] == pytest.approx(expected, abs=1e-12)


def test_censored_rates_match_the_truth_and_aalen_johansen():
    whole, seen, curves, groups = simulate(150_000, 1)
    truth, found = (disparity(y, curves, groups).groups for y in (whole, seen))
    rates = ["good_approved", "bad_approved"]
    np.testing.assert_allclose(found[rates], truth[rates], atol=0.008)
    b, approved = groups == "b", Ranking(seen, curves[:, -1], MONTHS).decide(0.8).approved
    naive = approved[b & ~((seen.event == 1) & (seen.duration <= MONTHS))].mean()
    assert abs(naive - truth["good_approved"][1]) > 0.03
    bad = [
        rows.sum() * metrics.aalen_johansen(seen[rows], MONTHS)[0, -1]
        for rows in (b & approved, b & ~approved)
    ]
    assert found["bad_approved"][1] == pytest.approx(bad[0] / sum(bad))


def test_intervals_seldom_find_a_disparity_that_is_not_there():
    alarms = np.zeros(4)
    for seed in range(40):
        _, seen, curves, groups = simulate(1500, seed, shift=0)
        ratio, *gaps = disparity(seen, curves, groups, resamples=200).measures.values()
        alarms += [ratio.high < 1, *(gap.low > 0 for gap in gaps)]
    assert alarms.max() <= 5  # 2 are expected


def test_intervals_have_the_binomial_width_and_changes_are_paired():
    _, seen, curves, groups = simulate(4000, 2)
    found = disparity(seen, curves, groups, resamples=2000)
    table = found.groups
    error = np.sqrt(table["approval_rate"] * (1 - table["approval_rate"]) / table["loans"])
    width = table["approval_rate_high"] - table["approval_rate_low"]
    np.testing.assert_allclose(width, 3.92 * error, rtol=0.1)
    assert found.measures["demographic_parity"].low > 0.1
    assert set(disparity_change(seen, curves, curves, groups).values()) == {(0, 0, 0)}
    blind = np.random.default_rng(0).permutation(curves)
    assert disparity_change(seen, blind, curves, groups)["demographic_parity"].high < -0.1


def test_a_small_group_is_shown_but_does_not_lead():
    _, seen, curves, groups = simulate(3000, 3, names=("a", "b"))
    order, groups = np.argsort(curves[:, -1]), groups.astype(object)
    groups[order[:8]], groups[order[-3:]] = "tiny", None
    found = disparity(seen, curves, groups, resamples=100)
    table = found.groups.set_index("group")
    assert table["small"].to_dict() == {"a": False, "b": False, "tiny": True, "Not given": True}
    assert (found.reference, found.lowest) == ("a", "b")
    assert found.measures["adverse_impact_ratio"].value == table["impact_ratio"]["b"]
    assert found.with_small["adverse_impact_ratio"] == 0
    assert table["approval_rate_low"]["tiny"] < 0.7
    assert table["impact_ratio_high"]["Not given"] > 0.5
    assert "whole interval: Not given" in found.notes[0]
    assert "tiny and Not given" in found.notes[1]
    again = Disparity.from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False)))
    pd.testing.assert_frame_equal(again.groups, found.groups)
    assert again.measures == found.measures


def test_what_was_not_observed_is_not_measured():
    _, _, curves, groups = simulate(600, 4)
    young = Outcomes(np.full(600, 3), np.arange(600) % 4 // 3, np.full(600, 24.0))
    found = disparity(young, curves, groups, resamples=50)
    assert np.isnan(found.measures["equal_opportunity"].value)
    assert found.measures["demographic_parity"].value > 0
    assert "two groups" in finding(disparity(young, curves, ["all"] * 600, resamples=50))
    with pytest.raises(InputError, match="end at month 12"):
        disparity(young, curves, groups, month=13)


def test_declined_loans_that_are_all_young_take_the_hazards_of_the_approved():
    duration = np.r_[np.repeat([1, 2, 3], [8, 36, 36]), np.repeat([1, 1], 10)]
    event = np.r_[np.repeat([1, 1, 0], [8, 36, 36]), np.repeat([1, 0], 10)]
    loans = Outcomes(duration, event, np.full(100, 24.0))
    row = disparity(loans, np.arange(100.0), ["all"] * 100, 0.8, month=2).groups.iloc[0]
    assert row["good_approved"] == pytest.approx(36 / (36 + 5))
    assert row["bad_approved"] == pytest.approx(44 / (44 + 15))


def test_a_true_model_is_not_blamed_for_the_risk_of_the_older_loans():
    random, hazard = np.random.default_rng(0), np.tile([0.01, 0.08], 2000)
    time = random.geometric(hazard)
    lost = np.where((hazard < 0.05) & (random.random(4000) < 0.8), 2, MONTHS)
    seen = Outcomes(np.minimum(time, lost), (time <= lost).astype(int), np.full(4000, np.inf))
    curves = 1 - (1 - hazard[:, None]) ** np.arange(1, MONTHS + 1)
    true, low = (group_accuracy(seen, c, ["all"] * 4000).summary for c in (curves, curves / 2))
    assert "agree within bands" in misjudged(true)[0]
    assert "expects fewer defaults" in misjudged(low)[0]


def test_accuracy_by_group_is_that_of_the_group_alone():
    _, seen, curves, groups = simulate(1200, 5)
    found, b = who_is_affected(seen, curves, groups), groups == "b"
    row = found.accuracy.summary.iloc[1]
    assert row["c_index"] == pytest.approx(metrics.concordance(seen[b], curves[b, -1], MONTHS))
    assert row["observed"] == pytest.approx(metrics.aalen_johansen(seen[b], MONTHS)[0, -1])
    assert found.accuracy.calibration["loans"].sum() == 1200
    last = found.by_horizon.iloc[-1]
    assert last["equalised_odds"] == found.disparity.measures["equalised_odds"].value
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.fixture
def tape(tmp_path):
    random = np.random.default_rng(0)
    age, year = random.integers(19, 75, 400), random.integers(2010, 2016, 400)
    table = pd.DataFrame(
        {
            "issue_date": [f"{each}-07-15" for each in year],
            "duration": random.integers(1, 13, 400),
            "default": random.integers(0, 2, 400),
            "income": random.normal(3000, 400, 400).round(),
            "Gender": random.choice([0, 1, -1, np.nan], 400),
            "age": age,
            "birth_year": year - age,
            "date_of_birth": [f"{each}-03-20" for each in year - age],
        }
    )
    table.to_csv(tmp_path / "tape.csv", index=False)
    project = open_project(tmp_path / "workspace")
    return table, project, project.add_upload("tape.csv", tmp_path / "tape.csv")


@pytest.mark.parametrize("exclude", [[], ["Gender", "age", "birth_year", "date_of_birth"]])
def test_groups_whether_or_not_the_columns_are_features(tape, exclude):
    table, project, upload = tape
    stored = project.read(upload, {"exclude": exclude})
    suggested = fairness_jobs.load_attributes(stored)
    assert suggested.kinds == ["gender", "age"]
    assert set(suggested.columns_of("age")) == {"age", "birth_year", "date_of_birth"}
    gender = fairness_jobs.load_groups(stored, suggested.of("gender"))
    assert list(gender.categories) == ["Gender 0", "Gender 1", "Not given"]
    assert list(gender == "Not given") == list(~(table["Gender"] >= 0))
    bands = pd.cut(table["age"], [0, 24, 34, 44, 54, 64, 200], labels=False)
    for column in suggested.columns_of("age"):
        ages = fairness_jobs.load_groups(stored, Attribute("age", column))
        assert list(ages.codes) == list(bands)
    assert intersect([gender, ages])[0] == f"{gender[0]} · {ages[0]}"


def test_a_confirmation_outlasts_a_new_mapping(tape):
    _, project, upload = tape
    stored = project.read(upload)
    labelled = Attribute("gender", "Gender", labels={"0": "Women", "-1": "Refused"})
    saved = fairness_jobs.save_attributes(stored, Attributes((labelled,)))
    with pytest.raises(InputError, match="no column 'Sex'"):
        fairness_jobs.save_attributes(stored, Attributes((Attribute("gender", "Sex"),)))
    named = groups_of(labelled, stored.load()).categories
    assert list(named) == ["Refused", "Women", "Gender 1", "Not given"]
    assert saved.confirmed
    assert fairness_jobs.load_attributes(project.read(upload, {"exclude": ["Gender"]})) == saved


def test_labels_are_preset_only_for_a_published_layout():
    layout = ["LIMIT_BAL", "SEX", "MARRIAGE", "PAY_0", "PAY_6", "BILL_AMT1", "PAY_AMT6"]
    coded = pd.Series([1.0, 2.0])
    assert published_labels(layout, "SEX", coded)[0] == {"1": "Male", "2": "Female"}
    assert published_labels(layout, "SEX", coded - 1) == ({}, "")
    assert published_labels(["SEX", "AGE"], "SEX", coded) == ({}, "")
