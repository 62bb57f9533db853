"""A traffic light and one sentence for each check."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.analysis.validation.settings import (
    AMBER,
    CHECKS,
    GREEN,
    NOT_TESTED,
    P_VALUE,
    RED,
    ValidationSettings,
)
from gbst_core.analysis.validation.statistics import FEATURE, IN_SAMPLE, SCORE, ValidationFigures
from gbst_core.metrics.calibration import herfindahl
from gbst_core.metrics.estimate import holm
from gbst_core.portfolio.columns.dates import format_months, month_of
from gbst_core.utils.formatting import BLANK, SHORT_METRIC, format_count, format_p_value

_Finding = tuple[str, float, str]  # a key of CHECKS, the figure that is judged, its meaning


@dataclass(frozen=True)
class CheckResult:
    """The verdict of one check.

    Attributes
    ----------
    key, title : str
        The check's key in `CHECKS`, and its heading.
    month : int or None
        The month on book that it tested, if it tested one.
    light : {"Green", "Amber", "Red", "Not tested"}
        The verdict.
    value : float
        The figure that was judged, or NaN if the check could not be made.
    figure, rule, meaning : str
        That figure as text, the thresholds that it was held against, and what it shows.
    """

    key: str
    title: str
    month: int | None
    light: str
    value: float
    figure: str
    rule: str
    meaning: str


def run_checks(figures: ValidationFigures, settings: ValidationSettings) -> list[CheckResult]:
    """Hold the figures against the thresholds, in the order of `CHECKS`."""
    findings: list[tuple[int | None, _Finding]] = []
    for tested_month in figures.months:
        of_month = _calibration(figures, settings, tested_month)
        findings += [(tested_month, finding) for finding in of_month]
        findings.append((tested_month, _discrimination(figures, tested_month)))
    if figures.months:
        findings += [(None, _concentration(figures)), (None, _vintages(figures, settings))]
    findings.append((None, _calendar(figures, settings)))
    findings += [(None, finding) for finding in _stability(figures, settings)]
    tested = {finding[0] for _, finding in findings}
    findings += [(None, (key, np.nan, "It needs outcomes.")) for key in CHECKS if key not in tested]
    results = []
    for month, (key, value, meaning) in findings:
        check, rule = CHECKS[key], settings.describe_rule(key)
        number = format_p_value(value) if check.measure == P_VALUE else SHORT_METRIC(value)
        figure = BLANK if np.isnan(value) else f"{check.measure} {number}"
        light, when = settings.light(key, value), None if figures.horizon == 1 else month
        title = check.title.replace("vintage", figures.cohort)
        results.append(CheckResult(key, title, when, light, value, figure, rule, meaning))
    return sorted(results, key=lambda result: list(CHECKS).index(result.key))


def summarise(results: list[CheckResult]) -> str:
    """Count the lights, and name the checks of the worst colour."""
    counts = Counter(result.light for result in results)
    colours = [colour for colour in (RED, AMBER, GREEN, NOT_TESTED) if counts[colour]]
    tally = ", ".join(f"{counts[colour]} {colour.lower()}" for colour in colours)
    text = f"Of {len(results)} checks: {tally}."
    if (worst := colours[0]) in (RED, AMBER):
        titles = dict.fromkeys(result.title for result in results if result.light == worst)
        text += f" {worst}: {', '.join(titles)}."
    return text


def grade_p_values(grades: pd.DataFrame, key: str) -> pd.Series:
    """Return a test's p-value for each grade, or 1 if it has no more defaults than expected.

    Jeffreys' p-value is small for any grade that expects next to no default, even if it has none.
    """
    return grades[key].mask(grades[key].notna() & (grades["defaults"] <= grades["expected"]), 1.0)


def _passes(settings: ValidationSettings, key: str, value: float) -> bool:
    return settings.light(key, value) == GREEN


def _calibration(
    figures: ValidationFigures, settings: ValidationSettings, month: int
) -> Iterator[_Finding]:
    grades, fit, by = figures.grades_at(month), figures.fit_at(month), figures.by(month)
    for key in ("jeffreys", "binomial"):
        value, worst = _worst(grades, grade_p_values(grades, key))
        text = f"No grade has more defaults {by} than chance explains, given the number of grades."
        if not _passes(settings, key, value):
            text = f"The PD of grade {worst['grade']} is too low: {_describe_rates(worst)} {by}."
        yield key, value, "No grade has a loan in view." if np.isnan(value) else text

    value, text = fit["chi_square_p"], "Less than one default is expected, too few for this test."
    if not np.isnan(value):
        verb = "agree with" if _passes(settings, "hosmer_lemeshow", value) else "depart from"
        text = (
            f"Taken together, the grades' defaults {by} {verb} their PDs (chi-square "
            f"{fit['chi_square']:.1f}, degrees of freedom {fit['degrees']:.0f})."
        )
    yield "hosmer_lemeshow", value, text

    value, text = fit["intercept_p"], "It needs both defaulted and sound loans."
    if not np.isnan(value):
        level = "too low" if fit["intercept"] > 0 else "too high"
        level = "within chance of the outcome" if _passes(settings, "intercept", value) else level
        text = (
            f"The overall PD is {level}: {_describe_rates(fit)} {by} "
            f"(intercept {fit['intercept']:+z.2f}, ideally 0)."
        )
    yield "intercept", value, text

    value, text = fit["slope_p"], "It needs PDs that differ, and enough defaults to fit a line."
    if not np.isnan(value):
        spread = "too widely" if fit["slope"] < 1 else "too narrowly"
        spread = "in line with the outcomes" if _passes(settings, "slope", value) else spread
        text = f"The PDs are spread {spread} (slope {fit['slope']:.2f}, ideally 1)."
    yield "slope", value, text

    value = fit["inversion_p"]
    if np.isnan(value):
        text = "It needs loans in two grades or more."
    elif not _passes(settings, "ordering", value):
        text = f"Grades {fit['inverted']} are out of order: the safer one defaults more {by}."
    elif fit["inversions"]:
        steps = f"{fit['inversions']} of {grades['observed'].count() - 1} steps"
        text = f"The default rate {by} falls at {steps} to a riskier grade, but within chance."
    else:
        text = f"The default rate {by} never falls from one grade to the next."
    yield "ordering", value, text


def _discrimination(figures: ValidationFigures, month: int) -> _Finding:
    row = figures.discrimination[figures.discrimination["month"] == month].iloc[0]
    if np.isnan(row["fall"]):
        return "discrimination", np.nan, "Both samples need defaulted and sound loans this old."
    if figures.benchmark == IN_SAMPLE:
        text = (
            f"The AUC {figures.by(month)} is {row['now']:.3f}, the mark for a newer tape. The "
            f"{row['before']:.3f} of the training loans is in-sample, so the fall gets no light."
        )
        return "discrimination", np.nan, text
    chance = "beyond" if row["p_value"] < 0.05 else "within"
    text = (
        f"The AUC {figures.by(month)} is {row['now']:.3f}, against {row['before']:.3f} on "
        f"{figures.benchmark}: a difference {chance} chance."
    )
    return "discrimination", row["fall"], text


def _concentration(figures: ValidationFigures) -> _Finding:
    grades = figures.grades_at(figures.months[0])
    value, largest = herfindahl(grades["share"]), grades.iloc[grades["share"].argmax()]
    text = (
        f"The {figures.row_name}s are spread as if over {1 / value:.1f} equal grades; the fullest, "
        f"{largest['grade']}, holds {largest['share']:.0%}."
    )
    return "concentration", value, text


def _vintages(figures: ValidationFigures, settings: ValidationSettings) -> _Finding:
    if figures.vintages.empty:
        dates = "origination" if figures.row_name == "loan" else "report"
        return "vintages", np.nan, f"The {figures.row_name}s have no {dates} dates."
    value, worst = _worst(figures.vintages, figures.vintages["binomial"])
    text = (
        f"Every {figures.cohort}'s defaults are within chance of the prediction, at the "
        f"{'age' if figures.row_name == 'loan' else 'month'} it has reached."
    )
    if not _passes(settings, "vintages", value):
        text = (
            f"{figures.cohort.capitalize()} {worst['vintage']} departs most clearly from its "
            f"prediction: {_describe_rates(worst)} {figures.by(worst['month'])}."
        )
    return (
        "vintages",
        value,
        f"No {figures.cohort} has a loan in view." if np.isnan(value) else text,
    )


def _calendar(figures: ValidationFigures, settings: ValidationSettings) -> _Finding:
    recent = figures.calendar
    if recent.remark:
        return "calendar", recent.p_value, recent.remark
    last = recent.table[recent.table["last"]]
    when = format_months(*(month_of(month) for month in last["month"].iloc[[0, -1]]))
    counts = (
        f"{format_count(round(last['defaults'].sum()), 'default')} in {when}, where the year "
        f"before suggests {last['expected'].sum():,.0f}"
    )
    text = f"Defaults show no clear fall at the end: the tape has {counts}."
    if not _passes(settings, "calendar", recent.p_value):
        text = (
            f"Defaults fall away: the tape has {counts}. If they have yet to show, the observed PD "
            "is too low, and so is that of a model fitted to this tape. Read the file again with "
            f"'reporting_lag' {format_count(len(last), 'month')} longer, and fit the model again."
        )
    return "calendar", recent.p_value, text


def _stability(figures: ValidationFigures, settings: ValidationSettings) -> Iterator[_Finding]:
    score = figures.stability[figures.stability["kind"] == SCORE].iloc[0]
    text = "The PDs are distributed much as they were in training"
    if not _passes(settings, "score_psi", score["psi"]):
        text = f"The PDs have shifted since training, most in the bin '{score['moved']}' (%)"
    yield "score_psi", score["psi"], text + _chance_caveat(settings, "score_psi", score)

    features = figures.stability[figures.stability["kind"] == FEATURE]
    if features.empty:
        yield "feature_psi", np.nan, "The model has no features."
        return
    top = features.iloc[0]
    text = f"No feature has shifted much since training; '{top['column']}' moved most"
    if shifted := sum(not _passes(settings, "feature_psi", psi) for psi in features["psi"]):
        text = (
            f"{shifted} of {len(features)} features shifted since training, '{top['column']}' "
            f"most, in its bin '{top['moved']}'"
        )
    yield "feature_psi", top["psi"], text + _chance_caveat(settings, "feature_psi", top)


def _chance_caveat(settings: ValidationSettings, key: str, row: pd.Series) -> str:
    """End a sentence about a PSI, with a caveat if chance alone could explain it."""
    if _passes(settings, key, row["psi"]) or row["psi"] > row["by_chance"]:
        return "."
    return f", though with so few loans chance alone can give {row['by_chance']:.2f}."


def _worst(table: pd.DataFrame, p_values: pd.Series) -> tuple[float, pd.Series]:
    """Return the smallest p-value after Holm's adjustment, and its row."""
    row = int(p_values.fillna(2).argmin())
    return float(holm(p_values)[row]), table.iloc[row]


def _describe_rates(row: pd.Series) -> str:
    return f"{row['observed']:.2%} observed against {row['predicted']:.2%} predicted"
