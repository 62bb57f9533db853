"""Calibration tests and the PSI, against R, SciPy and worked examples."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from gbst_core.metrics import calibration, stability


def test_tests_of_a_grade_match_r():
    # pbeta(.02, 9.5, 291.5); binom.test(9, 300, .02, "greater")
    assert calibration.jeffreys_test(9, 300, 0.02) == pytest.approx(0.112210722538)
    assert calibration.binomial_test(9, 300, 0.02) == pytest.approx(0.15066710261)
    assert calibration.binomial_test(0, 300, 0.02) == 1
    assert calibration.two_sided_binomial_test(2, 300, 0.02) == pytest.approx(
        2 * stats.binom.cdf(2, 300, 0.02)
    )
    assert calibration.jeffreys_interval(9, 300) == pytest.approx(
        stats.beta.interval(0.95, 9.5, 291.5)
    )


def test_tests_of_all_grades_match_r():
    # The sum of each grade's chisq.test; prop.test(alternative = "greater", correct = FALSE)
    counts = np.array([9, 20, 45]), np.array([300, 300, 200]), np.array([0.02, 0.05, 0.25])
    assert calibration.hosmer_lemeshow(*counts) == pytest.approx((3.951664876, 3, 0.266730974))
    inverted = calibration.inversion_tests(np.array([12, 9]), np.array([200, 300]))
    assert inverted == pytest.approx([0.0506752195913])
    assert calibration.herfindahl([50, 30, 20]) == pytest.approx(0.25 + 0.09 + 0.04)


def test_the_line_matches_r():
    # glm(y ~ 1, offset = qlogis(p), family = binomial); glm(y ~ qlogis(p), family = binomial)
    i = np.arange(1, 401)
    p = 0.02 + 0.5 * i / 400
    intercept, slope = calibration.calibration_line(i * 37 % 101 / 101 < 1.4 * p**1.2, p, p)
    assert intercept == pytest.approx((0.202033228809, 0.115261407544, 0.0796318238701))
    assert slope[:2] == pytest.approx((1.307479468294, 0.182668487130))


def test_the_line_recovers_a_slope_under_censoring():
    random = np.random.default_rng(0)
    odds, share = random.normal(-1.5, 1, 40_000), random.uniform(0.1, 1, 40_000)
    seen = random.random(40_000) < share * special.expit(0.6 * odds - 0.5)
    p = special.expit(odds)
    assert calibration.calibration_line(seen, p, share * p)[1].value == pytest.approx(0.6, abs=0.05)


def test_a_line_that_cannot_be_fitted_is_blank():
    p = np.linspace(0.1, 0.9, 20)
    assert np.isnan(calibration.calibration_line(p > 0.5, p, p)[1].value)
    assert np.isnan(calibration.calibration_line(p > 1, p, p)[0].value)


def test_psi_is_the_symmetric_divergence():
    before, now = np.array([50, 30, 20]), np.array([80, 60, 60])
    expected = stats.entropy(before, now) + stats.entropy(now, before)
    assert stability.psi_terms(before, now).sum() == pytest.approx(expected)


def test_blanks_and_unseen_values_are_bins():
    before = pd.Series(["Rent"] * 6 + ["Own"] * 4, dtype="category")
    table = stability.binned(before, pd.Series(["RENT"] * 5 + ["Boat"] * 3 + [None] * 2))
    assert table.to_numpy().tolist() == [
        ["Rent", 6, 5],
        ["Own", 4, 0],
        ["(unseen)", 0, 3],
        ["(blank)", 0, 2],
    ]
    worked = 0.1 * np.log(1.2) + 0.35 * np.log(8) + 0.25 * np.log(6) + 0.15 * np.log(4)
    assert stability.psi_terms(table["before"].values, table["now"].values).sum() == pytest.approx(
        worked
    )


@pytest.mark.parametrize(
    ("before", "now"),
    [
        ([1.0] * 50, [0.0] * 50),
        ([np.nan] * 50, [1.0] * 50),
        (["a"] * 50, [None] * 50),
        (["a"] * 50, ["b"] * 50),
        ([*range(20), *[99] * 480], range(20)),
    ],
)
def test_a_whole_shift_is_large_and_finite(before, now):
    table = stability.binned(pd.Series(before), pd.Series(now))
    assert table[["before", "now"]].sum().tolist() == [len(before), len(now)]
    assert 1 < stability.psi_terms(table["before"].values, table["now"].values).sum() < 20
