"""Validation on simulated loans whose true PDs are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gbst_core import InputError, aalen_johansen
from gbst_core.analysis.validation import statistics
from gbst_core.analysis.validation.grades import Scale
from gbst_core.analysis.validation.sample import ValidationSample
from gbst_core.analysis.validation.settings import ValidationSettings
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
        fit = statistics.fit_row(book, SCALE, grades, 12)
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
    fit = statistics.fit_row(book, SCALE, statistics.grade_table(book, SCALE, 12), 12)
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


def partly_seen(seed, loans, effect, dated=True):
    """A `young_book` seen through late entry, months set aside, or a sample rich in defaults."""
    book, random = young_book(seed, loans), np.random.default_rng(seed + 1000)
    outcomes, kept = book.outcomes, np.ones(loans, bool)
    age = (np.datetime64("2024-12") - book.issued).astype(int)
    if "entry" in effect:
        entry = random.integers(0, np.minimum(age, 8)) * (random.random(loans) < 0.8)
        outcomes = replace(outcomes, entry=np.minimum(entry, outcomes.duration))
    if "gap" in effect:
        outcomes = replace(outcomes, gaps=np.maximum(age[:, None, None] - np.array([[7, 5]]), 0))
    outcomes = outcomes.until(np.inf)
    if "weights" in effect:
        weight = np.where(outcomes.event == 1, 1, 4) * random.choice([1, 2.5], loans)
        outcomes, kept = replace(outcomes, weight=weight), random.random(loans) * weight < 1
    hazard = book.features["x"].to_numpy()[kept, None]
    gone = (1 - (1 - hazard - 0.03) ** np.arange(1, 13)) / (hazard + 0.03)
    issued = book.issued[kept] if dated else None
    return ValidationSample(
        book.features[kept], outcomes[kept], issued, None, hazard * gone, 0.03 * gone
    )


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("effect", ["entry", "gap", "weights", "entry gap weights"])
def test_true_pds_expect_the_defaults_that_were_seen(effect, dated):
    book = partly_seen(7, 150_000, effect, dated)
    fit = statistics.fit_row(book, SCALE, statistics.grade_table(book, SCALE, 12), 12)
    assert fit["defaults"] == pytest.approx(fit["expected"], rel=0.04)
    assert fit["observed"] == pytest.approx(young_book(7, 150_000).curves[:, -1].mean(), rel=0.05)
    assert fit["slope"] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("effect", ["entry gap", "weights"])
def test_the_tests_keep_their_size_under_late_entry_and_weights(effect):
    books = (partly_seen(seed, 5000, effect) for seed in range(120))
    assert rejections(books).between(0.008, 0.11).all()


def test_the_scale_of_weights_changes_nothing():
    book = partly_seen(8, 6000, "entry weights")
    scaled = replace(book, outcomes=replace(book.outcomes, weight=book.outcomes.weight / 7000))
    one, other = (validate_sample(b, b, SCALE, ValidationSettings(), "") for b in (book, scaled))
    for name in ("grades", "fit", "vintages", "discrimination", "stability"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name))


def test_a_weighted_sample_is_as_stable_as_its_population():
    whole, weight = young_book(9, 20_000), np.ones(20_000)
    weight[whole.curves[:, -1] < 0.15] = 5
    kept = np.random.default_rng(0).random(20_000) * weight < 1
    outcomes = replace(whole.outcomes, weight=weight)[kept]
    sample = ValidationSample(whole.features[kept], outcomes, None, None, whole.curves[kept])
    assert statistics.stability_tables(whole, sample, 12)[0]["psi"].max() < 0.01
    shares = [statistics.grade_table(book, SCALE, 12)["share"] for book in (sample, whole)]
    assert shares[0].tolist() == pytest.approx(shares[1].tolist(), abs=0.015)
    quartiles = Scale.quantiles(sample.curves[:, -1], 4, weight=outcomes.weight).upper
    assert quartiles == pytest.approx(Scale.quantiles(whole.curves[:, -1], 4).upper, rel=0.03)


def test_loans_that_were_never_observed_count_only_in_stability():
    book, new = young_book(10), np.arange(2000) >= 1500
    outcomes = book.outcomes.until(np.where(new, 0, np.nan))
    parts = (book.features[~new], outcomes[~new], book.issued[~new], None, book.curves[~new])
    with_them, without, none = (
        validate_sample(sample, book, SCALE, ValidationSettings(), "")
        for sample in (
            replace(book, outcomes=outcomes),
            ValidationSample(*parts),
            replace(book, outcomes=outcomes.until(0)),
        )
    )
    for name in ("grades", "fit", "vintages", "discrimination"):
        pd.testing.assert_frame_equal(getattr(with_them, name), getattr(without, name))
    assert with_them.stability["psi"].max() == 0
    assert none.months == []
    assert "cannot be tested" in none.warnings[0]
