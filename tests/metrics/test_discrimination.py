"""Intervals and paired tests, against R (pins/make_paired_pins.R) and against their definitions."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gbst_core import InputError, metrics
from gbst_core.metrics.censoring import Censoring
from gbst_core.metrics.discrimination import Separation
from gbst_core.metrics.estimate import paired_difference
from gbst_core.metrics.kernels import bootstrap_concordance, resample_counts
from gbst_core.outcomes import CAUSES, as_outcomes
from tests.simulated.books import simulate_book, true_cif

FOLDER = Path(__file__).parent / "pins"
LOANS = pd.read_csv(FOLDER / "loans.csv")
PINS = json.loads((FOLDER / "paired.json").read_text())
HORIZON = PINS["horizon"]
FLAGS = pd.DataFrame({"duration": 1, "event": (LOANS["event"] == 1).astype(int)})
RISKS = [
    np.floor(500 / (1 + np.exp(-score.to_numpy())) + 0.501) / 1000
    for score in (LOANS["x"], LOANS["x"] + LOANS["z"])
]
both_causes = pytest.mark.parametrize("cause", CAUSES)


def test_without_censoring_delongs_test_is_procs():
    pins, test = PINS["uncensored"], metrics.delong_test(FLAGS, *RISKS, 1)
    aucs = [metrics.auc_interval(FLAGS, risk, 1) for risk in RISKS]
    assert_allclose([auc.value for auc in aucs], pins["auc"], rtol=1e-10)
    assert_allclose([auc.se for auc in aucs], pins["se"], rtol=1e-10)
    assert_allclose([test.value / test.se, test.p_value], [pins["z"], pins["p_value"]], rtol=1e-9)


@both_causes
def test_with_censoring_the_standard_errors_are_riskregressions(cause):
    pins, test = PINS[cause], metrics.delong_test(LOANS, *RISKS, HORIZON, cause)
    assert test.value == pytest.approx(-pins["auc_gap"], abs=1e-10)
    errors = [metrics.auc_interval(LOANS, risk, HORIZON, cause).se for risk in RISKS]
    # R divides by all the loans less one, and DeLong by each class less one.
    assert_allclose([*errors, test.se], [*pins["auc_se"], pins["auc_gap_se"]], rtol=0.005)

    # Curves that are right until the last month leave only that month's Brier score.
    months = np.arange(1, HORIZON + 1)
    happened = (LOANS["event"] == CAUSES.index(cause) + 1).to_numpy()[:, None]
    truth = happened & (LOANS[["duration"]].to_numpy() <= months)
    briers = [
        metrics.integrated_brier_interval(LOANS, np.column_stack([truth[:, :-1], risk]), cause)
        for risk in RISKS
    ]
    errors = HORIZON * np.array([*(each.se for each in briers), paired_difference(*briers).se])
    assert_allclose(errors, [*pins["brier_se"], pins["brier_gap_se"]], rtol=0.005)


def test_holm_is_rs():
    given, adjusted = (np.array(PINS["holm"][key], dtype=float) for key in ("given", "adjusted"))
    assert_allclose(metrics.holm(given), adjusted)
    assert metrics.holm([0.7, 0.8]).tolist() == [1, 1]
    assert not len(metrics.holm([]))
    with pytest.raises(InputError, match="from 0 to 1"):
        metrics.holm([1.2])


@pytest.mark.parametrize(
    ("severity_ratio", "expected"),
    [(None, 0.22778097407725872), (1.0, 0.18634662569717741), (0.2, 0.24614235950781627)],
)
def test_h_is_that_of_the_hmeasure_package(severity_ratio, expected):
    """The pins are hmeasure 0.1.6's h_score(FLAGS["event"], RISKS[0], severity_ratio)."""
    ours = metrics.h_measure(FLAGS, RISKS[0], 1, severity_ratio=severity_ratio)
    assert ours == pytest.approx(expected, abs=1e-12)


@both_causes
def test_with_censoring_h_is_the_integral_of_the_least_cost(cause):
    risk, weight = RISKS[1], Censoring(as_outcomes(LOANS), HORIZON).weight(HORIZON)
    case = ((LOANS["event"] == CAUSES.index(cause) + 1) & (LOANS["duration"] <= HORIZON)).to_numpy()
    refused = risk >= np.append(np.unique(risk), np.inf)[:, None]
    cost = np.linspace(0, 1, 10_001)[:, None]
    losses = cost * (refused @ (weight * ~case)) + (1 - cost) * (~refused @ (weight * case))
    prior = stats.beta.pdf(cost[:, 0], 2, weight.sum() / weight[case].sum())
    integral = 1 - prior @ losses.min(axis=1) / (prior @ losses[:, [0, -1]].min(axis=1))
    assert metrics.h_measure(LOANS, risk, HORIZON, cause) == pytest.approx(integral, abs=1e-6)


def test_the_ends_of_the_scale_and_bad_input():
    for measure in (metrics.h_measure_interval, metrics.ks_interval):
        assert measure(FLAGS, FLAGS["event"], 1).value == pytest.approx(1)
        assert measure(LOANS, np.ones(len(LOANS)), HORIZON).high == 0
    assert metrics.delong_test(LOANS, RISKS[0], 2 * RISKS[0], HORIZON).p_value == 1
    with pytest.raises(InputError, match="severity ratio is 0"):
        metrics.h_measure(FLAGS, RISKS[0], 1, severity_ratio=0)
    with pytest.raises(InputError, match="need a prepayment"):
        metrics.h_measure(FLAGS, RISKS[0], 1, "prepayment")
    with pytest.raises(InputError, match="no loan was observed beyond month 1"):
        metrics.auc_interval(FLAGS, RISKS[0], 2)


def test_each_loans_influence_is_what_one_more_copy_of_it_would_change():
    copies, curves = 30, RISKS[0][:, None] * np.linspace(0.1, 1, HORIZON)
    loans = as_outcomes(LOANS)

    def measure(rows):
        y, risk = loans[rows], RISKS[0][rows]
        brier = metrics.integrated_brier_interval(y, curves[rows])
        flat = metrics.integrated_brier_interval(y, np.full_like(curves[rows], 0.2))
        others = (metrics.auc_interval, metrics.ks_interval, metrics.h_measure_interval)
        return [brier, metrics.brier_skill(brier, flat), *(f(y, risk, HORIZON) for f in others)]

    rows = np.tile(np.arange(len(loans)), copies)
    before = measure(rows)
    for loan in range(12):
        for old, new in zip(before, measure(np.append(rows, loan)), strict=True):
            assert new.value - old.value == pytest.approx(old.influence[loan], rel=0.01, abs=1e-8)


@both_causes
def test_the_bootstrap_is_the_c_index_of_each_resample(cause):
    values, replicates = bootstrap_concordance(LOANS, RISKS, HORIZON, cause, 1000, seed=3)
    counts = np.hstack(list(resample_counts(len(LOANS), 1000, seed=3)))
    assert (counts.sum(axis=0) == len(LOANS)).all()
    for at in (0, 49, 50, 999):
        rows = np.repeat(np.arange(len(LOANS)), counts[:, at])
        drawn = [
            metrics.concordance(LOANS.iloc[rows], r[rows], HORIZON, cause=cause) for r in RISKS
        ]
        assert_allclose(replicates[:, at], drawn, rtol=1e-12)
    exact = [metrics.concordance_interval(LOANS, risk, HORIZON, cause=cause) for risk in RISKS]
    assert_allclose(values, [each.value for each in exact], rtol=1e-12)
    assert np.std(replicates[0] - replicates[1]) == pytest.approx(
        paired_difference(*exact).se, rel=0.08
    )


@pytest.mark.slow
def test_intervals_cover_the_truth_though_ks_and_h_are_optimistic():
    def measure(loans, seed):
        book = simulate_book(loans, issue_months=12, as_of=17, seed=seed)
        curves = true_cif(book, 12)[:, 0]
        separation = Separation(book.outcomes, curves[:, -1], 12)
        brier = metrics.integrated_brier_interval(book.outcomes, curves)
        return separation.auc(), separation.ks(), separation.h_measure(), brier

    truth = [each.value for each in measure(200_000, seed=1000)]
    covered = [
        [
            each.low <= true <= each.high
            for each, true in zip(measure(400, seed), truth, strict=True)
        ]
        for seed in range(300)
    ]
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.035)


def test_the_order_of_the_rows_does_not_move_an_interval():
    for measure in (metrics.ks_interval, metrics.h_measure_interval):
        backwards = measure(LOANS[::-1], RISKS[0][::-1], HORIZON)
        assert measure(LOANS, RISKS[0], HORIZON).low == pytest.approx(backwards.low)
