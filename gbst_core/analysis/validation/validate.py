"""A whole validation: its tables, and the lights and sentences that follow from them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.validation import statistics
from gbst_core.analysis.validation.grades import Scale, grading_month
from gbst_core.analysis.validation.recent_months import NO_OUTCOMES, RecentMonths
from gbst_core.analysis.validation.sample import ValidationSample
from gbst_core.analysis.validation.settings import RED, ValidationSettings
from gbst_core.analysis.validation.statistics import IN_SAMPLE, ValidationFigures
from gbst_core.analysis.validation.traffic_lights import CheckResult, run_checks, summarise
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_count
from gbst_core.utils.records import from_record, to_record

FEW_DEFAULTS = 30
_TABLES = ("grades", "fit", "vintages", "discrimination", "stability", "bins")
_STORED = (
    "description",
    "benchmark",
    "horizon",
    "warnings",
    "notes",
    "scale",
    "calendar",
    *_TABLES,
)


@dataclass(frozen=True, eq=False)
class Validation(ValidationFigures):
    """A model's calibration, discrimination and stability on one set of loans.

    PDs and shares are fractions. A table is empty where the loans do not allow it.

    Attributes
    ----------
    description : str
        The model and the loans.
    horizon : int
        The model's horizon in months.
    benchmark : str
        The loans whose AUC counts as the one at development.
    scale : Scale
        The risk grades.
    settings : ValidationSettings
        Its thresholds change the lights, and no figure.
    warnings, notes : list of str
        What limits the result, the graver first.
    grades : DataFrame
        For each month tested and each grade: loans, defaults, the ``predicted`` and ``observed``
        PD, and the p-values ``jeffreys`` and ``binomial``.
    fit : DataFrame
        For each month tested, all grades together: the calibration ``intercept`` and ``slope``,
        Hosmer-Lemeshow's ``chi_square``, and the ``inversions`` between grades.
    vintages : DataFrame
        For each vintage, the predicted and observed PD at the month that it has reached.
    discrimination : DataFrame
        For each month tested, the AUC ``before`` and ``now``, and its ``fall``.
    stability, bins : DataFrame
        The ``psi`` of the score and of each feature since training, and the bins behind it.
    calendar : RecentMonths
        The whole tape's defaults by calendar month as ``table``, and the ``p_value`` of a fall in
        the last months.
    row_name : str
        What the tables count: "loan" or "snapshot". Of snapshots, ``defaults`` counts those that a
        default followed, and `vintages` are periods of report dates.
    """

    description: str
    scale: Scale
    settings: ValidationSettings
    warnings: list[str]
    notes: list[str]

    @cached_property
    def lights(self) -> list[CheckResult]:
        """The verdict of every check."""
        return run_checks(self, self.settings)

    @property
    def summary(self) -> str:
        """The count of lights of each colour, with the names of the worst checks."""
        return summarise(self.lights)

    @property
    def cautions(self) -> list[str]:
        """The warnings, led by a fall in the last months, which puts every other light in doubt."""
        red = (check for check in self.lights if check.key == "calendar" and check.light == RED)
        return [*(check.meaning for check in red), *self.warnings]

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values without the settings, so that new thresholds need no new figures."""
        record = to_record(self, omit=("settings",))
        keys = _STORED if self.row_name == "loan" else (*_STORED, "row_name")
        return {key: record[key] for key in keys}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], settings: ValidationSettings) -> "Validation":
        """Read what `to_dict` gave, to be judged by `settings`."""
        return from_record(cls, stored, settings=settings)


def validate_sample(
    sample: ValidationSample,
    training: ValidationSample,
    scale: Scale,
    settings: ValidationSettings,
    description: str,
    held_out: ValidationSample | None = None,
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
    calendar: RecentMonths = NO_OUTCOMES,
) -> Validation:
    """Compute every figure that `sample` allows.

    Stability is measured against `training`, and discrimination against `held_out` if given.
    """
    horizon, warnings, notes = sample.curves.shape[1], list(warnings), list(notes)
    row = sample.row_name
    if not len(sample):
        raise InputError("There are no loans to validate on. Choose another tape.")
    if scale.month > horizon:
        raise InputError(f"The scale is for month {scale.month}, past the horizon of {horizon}.")
    tables = {name: pd.DataFrame() for name in _TABLES}
    tables["stability"], tables["bins"] = statistics.stability_tables(training, sample, scale.month)
    if sample.outcomes is None:
        warnings.append("This tape has no outcomes, so only its stability can be checked.")
    elif not sample.seen.any() or not sample.in_view.any():
        warnings.append(
            f"None of these {row}s was observed in its first {format_count(horizon, 'month')} "
            f"{'on book' if row == 'loan' else 'ahead'}, so their PDs cannot be tested."
        )
    else:
        last = sample.last_testable_month()
        months = sorted({min(grading_month(horizon), last), last})
        grades = {month: statistics.grade_table(sample, scale, month) for month in months}
        benchmark = training if held_out is None else held_out
        tables["grades"] = pd.concat(grades.values(), ignore_index=True)
        tables["fit"] = pd.DataFrame(
            statistics.fit_row(sample, scale, grades[m], m) for m in months
        )
        tables["vintages"] = statistics.vintage_table(sample)
        tables["discrimination"] = pd.DataFrame(
            statistics.discrimination_row(benchmark, sample, month) for month in months
        )
        overall = tables["fit"].iloc[-1]
        if last < horizon:
            warnings.append(
                f"Under 5% of these {row}s could be followed past month {last}, so the tests stop "
                f"there. The PD at the horizon of {horizon} months is not validated."
            )
        if (defaults := sample.outcomes.count(sample.defaulted(last))) < FEW_DEFAULTS:
            warnings.append(
                f"With so few defaults ({defaults}), green is weak evidence: the "
                "tests would miss most faults."
            )
        if overall["censored"]:
            notes.append(
                f"{overall['censored']:,.0f} {row}s were last seen running before month {last}. "
                f"Each counts only for its months in view, which hold {overall['in_view']:.0%} of "
                f"the predicted defaults of all {row}s. The observed PD assumes that the other "
                "months stand to the prediction as these do."
            )
        notes += _observation_notes(sample, last)
    return Validation(
        calendar=calendar,
        row_name=row,
        horizon=horizon,
        benchmark=IN_SAMPLE if held_out is None else "the held-out loans",
        description=description,
        scale=scale,
        settings=settings,
        warnings=warnings,
        notes=notes,
        **tables,
    )


def _observation_notes(sample: ValidationSample, month: int) -> Iterator[str]:
    spells, row = sample.spells[0], sample.row_name
    if spells.groups is not None:
        defaulted = spells.ended_by(month)
        yield (
            f"The {format_count(int(defaulted.sum()), row)} with a default by month {month} come "
            f"from {format_count(spells.count(defaulted), 'borrower')}. The tests and intervals "
            f"take borrowers as independent, and not {row}s."
        )
    if unseen := int(np.sum(~sample.seen)):
        yield (
            f"Left out of every test but stability: {format_count(unseen, row)} with no "
            "observed month."
        )
    if spells.entry.any():
        yield (
            "A loan that came into view late, or after months set aside, is expected to default "
            "only from then on, given that it was still on book."
        )
    if spells.is_weighted:
        yield (
            "PDs and shares use the sampling weights, and the tests allow for the precision that "
            f"those cost. {row.capitalize()}s and defaults count rows, and expected defaults are "
            "on their scale."
        )
