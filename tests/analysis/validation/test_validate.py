"""Validation on simulated loans whose true PDs are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gbst_core import InputError, aalen_johansen
from gbst_core.analysis.validation import statistics
from gbst_core.analysis.validation.grades import Scale
from gbst_core.analysis.validation.settings import ValidationSettings
from gbst_core.analysis.validation.statistics import ValidationSample
from gbst_core.analysis.validation.validate import validate_sample
from gbst_core.outcomes import Outcomes

SCALE = Scale(("A", "B", "C", "D"), (0.08, 0.15, 0.3, 1.0))


def young_book(seed, loans=2000, youngest=2, oldest=18, wrong_by=1.0, dated=True):
    """Younger vintages are riskier, and loans prepay."""
    random = np.random.default_rng(seed)
    age = random.integers(youngest, oldest + 1, loans)
    hazard = 0.015 * np.exp(random.normal(0, 0.5, loans) - 0.12 * (age - age.mean()))
    leaving = hazard + 0.03
    curves = (hazard / leaving)[:, None] * (1 - (1 - leaving[:, None]) ** np.arange(1, 13))
    end = random.geometric(leaving)
    event = np.where(end > age, 0, np.where(random.random(loans) < hazard / leaving, 1, 2))
    outcomes = Outcomes(np.minimum(end, age), event, np.full(loans, np.inf))
    issued = np.datetime64("2024-12") - age if dated else None
    return ValidationSample(pd.DataFrame({"x": hazard}), outcomes, issued, None, curves * wrong_by)


def rejections(books):
    """The share of p-values below 5%, for each test."""
    rows = []
    for book in books:
        grades = statistics.grade_table(book, SCALE, 12)
        fit = statistics.fit_row(book, grades, 12)
        tests = {key: fit[key] for key in ("chi_square_p", "intercept_p", "slope_p")}
        rows.append(tests | grades.loc[2, ["jeffreys", "binomial"]].to_dict())
    return (pd.DataFrame(rows) < 0.05).mean()


def test_without_censoring_the_figures_are_the_textbooks():
    book = young_book(0, youngest=12)
    row = statistics.grade_table(book, SCALE, 12).iloc[1]
    members = (book.curves[:, -1] > 0.08) & (book.curves[:, -1] <= 0.15)
    bad = ((book.outcomes.event == 1) & (book.outcomes.duration <= 12))[members]
    p = book.curves[members, -1].mean()
    assert row["observed"] == pytest.approx(bad.mean())
    assert row["binomial"] == pytest.approx(
        stats.binomtest(bad.sum(), len(bad), p, "greater").pvalue
    )
    assert row["jeffreys"] == pytest.approx(stats.beta.cdf(p, bad.sum() + 0.5, (~bad).sum() + 0.5))


@pytest.mark.slow
def test_the_tests_keep_their_size_under_censoring():
    assert rejections(young_book(seed, 1000) for seed in range(120)).between(0.008, 0.1).all()


@pytest.mark.parametrize("dated", [True, False])
def test_the_observed_pd_is_right_where_the_pooled_rate_is_not(dated):
    book = young_book(1, 60_000, wrong_by=0.7, dated=dated)
    truth = book.curves[:, -1].mean() / 0.7
    fit = statistics.fit_row(book, statistics.grade_table(book, SCALE, 12), 12)
    assert fit["observed"] == pytest.approx(truth, rel=0.03)
    assert fit["intercept_p"] < 1e-6
    assert aalen_johansen(book.outcomes, 12)[0, -1] < 0.9 * truth


def test_young_vintages_are_compared_at_their_age():
    rows = statistics.vintage_table(young_book(2)).set_index("vintage")
    assert rows.loc[["2023 Q3", "2024 Q3", "2024 Q4"], "month"].tolist() == [12, 4, 2]


def test_a_horizon_that_no_loan_reached_is_not_validated():
    book = young_book(3, oldest=7)
    validation = validate_sample(book, young_book(4), SCALE, ValidationSettings(), "")
    assert validation.months == [7]
    assert "not validated" in validation.warnings[0]


def test_lights_follow_the_thresholds():
    def intercept(settings):
        validation = validate_sample(
            young_book(5, wrong_by=0.7), young_book(6), SCALE, settings, ""
        )
        return next(light for light in validation.lights if light.key == "intercept")

    assert intercept(ValidationSettings()).light == "Red"
    assert "too low" in intercept(ValidationSettings()).meaning
    assert intercept(ValidationSettings(thresholds={"intercept": (0.05, 0.0)})).light == "Amber"
    with pytest.raises(InputError, match="red at most amber"):
        ValidationSettings(thresholds={"slope": (0.01, 0.05)})
