"""Calibration tests, against R, SciPy and worked examples."""

import numpy as np
import pytest
from scipy import special, stats

from gbst_core.metrics import calibration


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
