"""A traffic light and one sentence for each check."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.validation.grades import AMBER, CHECKS, GREEN, NOT_TESTED, P_VALUE, RED
from gbst_core.analysis.validation.statistics import FEATURE, SCORE
from gbst_core.metrics.calibration import herfindahl
from gbst_core.metrics.estimate import holm
from gbst_core.utils.formatting import format_p_value

if TYPE_CHECKING:
    from gbst_core.analysis.validation.validate import Validation

Finding = tuple[str, float, str]  # a key of CHECKS, the figure that is judged, its meaning


IN_SAMPLE = "the training loans (in-sample)"


@dataclass(frozen=True)
class Light:
    """`figure` is `value` in words, and `rule` the thresholds that it was held against."""

    key: str
    title: str
    month: int | None
    light: str
    value: float
    figure: str
    rule: str
    meaning: str


def grade_p_values(grades: pd.DataFrame, key: str) -> pd.Series:
    """Jeffreys' p-value is small for any grade that expects next to no default, even with none.
    So a grade is judged only if it has more defaults than expected."""
    return grades[key].mask(grades[key].notna() & (grades["defaults"] <= grades["expected"]), 1.0)


def lights_of(found: Validation) -> list[Light]:
    findings: list[tuple[int | None, Finding]] = []
    for month in found.months:
        findings += [(month, each) for each in _calibration(found, month)]
        findings.append((month, _discrimination(found, month)))
    if found.months:
        findings += [(None, _concentration(found)), (None, _vintages(found))]
    findings += [(None, each) for each in _stability(found)]
    tested = {finding[0] for _, finding in findings}
    findings += [(None, (key, np.nan, "It needs outcomes.")) for key in CHECKS if key not in tested]
    lights = []
    for at, (key, value, meaning) in findings:
        check, settings = CHECKS[key], found.settings
        number = format_p_value(value) if check.measure == P_VALUE else f"{value:.3f}"
        figure = "–" if np.isnan(value) else f"{check.measure} {number}"
        light, when = settings.light(key, value), None if found.horizon == 1 else at
        rule = settings.rule(key)
        lights.append(Light(key, check.title, when, light, value, figure, rule, meaning))
    return sorted(lights, key=lambda light: list(CHECKS).index(light.key))


def summarise(lights: list[Light]) -> str:
    counts = Counter(light.light for light in lights)
    tally = [f"{counts[c]} {c.lower()}" for c in (RED, AMBER, GREEN, NOT_TESTED) if counts[c]]
    text = f"Of {len(lights)} checks: {', '.join(tally)}."
    if worst := next((colour for colour in (RED, AMBER) if counts[colour]), None):
        titles = dict.fromkeys(light.title for light in lights if light.light == worst)
        text += f" {worst}: {', '.join(titles)}."
    return text


def _passes(found: Validation, key: str, value: float) -> bool:
    return found.settings.light(key, value) == GREEN


def _calibration(found: Validation, month: int) -> Iterator[Finding]:
    grades = found.grades[found.grades["month"] == month]
    fit, by = found.fit[found.fit["month"] == month].iloc[0], found.by(month)
    for key in ("jeffreys", "binomial"):
        value, worst = _worst(grades, grade_p_values(grades, key))
        text = f"No grade has more defaults {by} than chance explains, given the number of grades."
        if not _passes(found, key, value):
            text = f"The PD of grade {worst['grade']} is too low: {_rates(worst)} {by}."
        yield key, value, "No grade has a loan in view." if np.isnan(value) else text

    value, text = fit["chi_square_p"], "Less than one default is expected, too few for this test."
    if not np.isnan(value):
        verb = "agree with" if _passes(found, "hosmer_lemeshow", value) else "depart from"
        text = (
            f"Taken together, the grades' defaults {by} {verb} their PDs (chi-square "
            f"{fit['chi_square']:.1f}, degrees of freedom {fit['degrees']:.0f})."
        )
    yield "hosmer_lemeshow", value, text

    value, text = fit["intercept_p"], "It needs both defaulted and sound loans."
    if not np.isnan(value):
        level = "too low" if fit["intercept"] > 0 else "too high"
        level = "within chance of the outcome" if _passes(found, "intercept", value) else level
        text = (
            f"The overall PD is {level}: {_rates(fit)} {by} (intercept {fit['intercept']:+z.2f}, "
            "ideally 0)."
        )
    yield "intercept", value, text

    value, text = fit["slope_p"], "It needs PDs that differ, and enough defaults to fit a line."
    if not np.isnan(value):
        spread = "too widely" if fit["slope"] < 1 else "too narrowly"
        spread = "in line with the outcomes" if _passes(found, "slope", value) else spread
        text = f"The PDs are spread {spread} (slope {fit['slope']:.2f}, ideally 1)."
    yield "slope", value, text

    value = fit["inversion_p"]
    if np.isnan(value):
        text = "It needs loans in two grades or more."
    elif not _passes(found, "ordering", value):
        text = f"Grades {fit['inverted']} are out of order: the safer one defaults more {by}."
    elif fit["inversions"]:
        steps = f"{fit['inversions']} of {grades['observed'].count() - 1} steps"
        text = f"The default rate {by} falls at {steps} to a riskier grade, but within chance."
    else:
        text = f"The default rate {by} never falls from one grade to the next."
    yield "ordering", value, text


def _discrimination(found: Validation, month: int) -> Finding:
    row = found.discrimination[found.discrimination["month"] == month].iloc[0]
    if np.isnan(row["fall"]):
        return "discrimination", np.nan, "Both samples need defaulted and sound loans this old."
    if found.benchmark == IN_SAMPLE:
        text = (
            f"The AUC {found.by(month)} is {row['now']:.3f}, the mark for a newer tape. The "
            f"{row['before']:.3f} of the training loans is in-sample, so the fall gets no light."
        )
        return "discrimination", np.nan, text
    chance = "beyond" if row["p_value"] < 0.05 else "within"
    text = (
        f"The AUC {found.by(month)} is {row['now']:.3f}, against {row['before']:.3f} on "
        f"{found.benchmark}: a difference {chance} chance."
    )
    return "discrimination", row["fall"], text


def _concentration(found: Validation) -> Finding:
    grades = found.grades[found.grades["month"] == found.months[0]]
    value, largest = herfindahl(grades["loans"]), grades.iloc[grades["loans"].argmax()]
    text = (
        f"The loans are spread as if over {1 / value:.1f} equal grades; the fullest, "
        f"{largest['grade']}, holds {largest['share']:.0%}."
    )
    return "concentration", value, text


def _vintages(found: Validation) -> Finding:
    if found.vintages.empty:
        return "vintages", np.nan, "The loans have no origination dates."
    value, worst = _worst(found.vintages, found.vintages["binomial"])
    text = (
        "Every vintage's defaults are within chance of the prediction, at the age it has reached."
    )
    if not _passes(found, "vintages", value):
        text = (
            f"Vintage {worst['vintage']} departs most clearly from its prediction: "
            f"{_rates(worst)} {found.by(worst['month'])}."
        )
    return "vintages", value, "No vintage has a loan in view." if np.isnan(value) else text


def _stability(found: Validation) -> Iterator[Finding]:
    score = found.stability[found.stability["kind"] == SCORE].iloc[0]
    text = "The PDs are distributed much as they were in training"
    if not _passes(found, "score_psi", score["psi"]):
        text = f"The PDs have shifted since training, most in the bin '{score['moved']}' (%)"
    yield "score_psi", score["psi"], text + _noise(found, "score_psi", score)

    features = found.stability[found.stability["kind"] == FEATURE]
    if features.empty:
        yield "feature_psi", np.nan, "The model has no features."
        return
    top = features.iloc[0]
    text = f"No feature has shifted much since training; '{top['column']}' moved most"
    if shifted := sum(not _passes(found, "feature_psi", psi) for psi in features["psi"]):
        text = (
            f"{shifted} of {len(features)} features shifted since training, '{top['column']}' "
            f"most, in its bin '{top['moved']}'"
        )
    yield "feature_psi", top["psi"], text + _noise(found, "feature_psi", top)


def _noise(found: Validation, key: str, row: pd.Series) -> str:
    if _passes(found, key, row["psi"]) or row["psi"] > row["by_chance"]:
        return "."
    return f", though with so few loans chance alone can give {row['by_chance']:.2f}."


def _worst(table: pd.DataFrame, p_values: pd.Series) -> tuple[float, pd.Series]:
    """The smallest p-value after Holm's adjustment, and its row."""
    at = int(p_values.fillna(2).argmin())
    return float(holm(p_values)[at]), table.iloc[at]


def _rates(row: pd.Series) -> str:
    return f"{row['observed']:.2%} observed against {row['predicted']:.2%} predicted"
