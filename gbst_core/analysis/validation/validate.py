"""A whole validation: its tables, and the lights and sentences that follow from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from gbst_core.analysis.validation import statistics
from gbst_core.analysis.validation.grades import Scale, Settings, grading_month
from gbst_core.analysis.validation.statistics import Sample
from gbst_core.analysis.validation.traffic_lights import IN_SAMPLE, Light, lights_of, summarise
from gbst_core.errors import InputError
from gbst_core.utils.records import from_rows, to_rows

FEW_DEFAULTS = 30
_TABLES = ("grades", "fit", "vintages", "discrimination", "stability", "bins")


@dataclass(frozen=True, eq=False)
class Validation:
    """A table is empty where the loans do not allow it. `benchmark` names the loans whose AUC is
    the one at development. Thresholds change the lights, and no figure."""

    description: str
    benchmark: str
    horizon: int
    scale: Scale
    settings: Settings
    warnings: list[str]
    notes: list[str]
    grades: pd.DataFrame
    fit: pd.DataFrame
    vintages: pd.DataFrame
    discrimination: pd.DataFrame
    stability: pd.DataFrame
    bins: pd.DataFrame

    @property
    def months(self) -> list[int]:
        return self.fit["month"].tolist() if len(self.fit) else []

    @cached_property
    def lights(self) -> list[Light]:
        return lights_of(self)

    @property
    def summary(self) -> str:
        return summarise(self.lights)

    def by(self, month: int) -> str:
        return "in the period" if self.horizon == 1 else f"by month {month}"

    def to_dict(self) -> dict[str, Any]:
        words = ("description", "benchmark", "horizon", "warnings", "notes")
        record = {name: getattr(self, name) for name in words} | {"scale": self.scale.to_dict()}
        return record | {name: to_rows(getattr(self, name)) for name in _TABLES}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], settings: Settings) -> "Validation":
        parts: dict[str, Any] = {name: from_rows(stored[name]) for name in _TABLES}
        parts |= {"scale": Scale.from_dict(stored["scale"]), "settings": settings}
        return cls(**{**stored, **parts})


def last_testable_month(sample: Sample) -> int:
    """A month that a twentieth of the loans has not reached would test only the model's timing."""
    return sample.month_reached(0.05)


def validate_sample(
    sample: Sample,
    training: Sample,
    scale: Scale,
    settings: Settings,
    description: str,
    held_out: Sample | None = None,
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> Validation:
    """Stability is measured against `training`, and discrimination against `held_out` if given."""
    horizon, warned, noted = sample.curves.shape[1], list(warnings), list(notes)
    if not len(sample):
        raise InputError("There are no loans to validate on. Choose another tape.")
    if scale.month > horizon:
        raise InputError(f"The scale is for month {scale.month}, past the horizon of {horizon}.")
    found = {name: pd.DataFrame() for name in _TABLES}
    found["stability"], found["bins"] = statistics.stability_tables(training, sample, scale.month)
    if sample.outcomes is None:
        warned.append("This tape has no outcomes, so only its stability can be checked.")
    else:
        last = last_testable_month(sample)
        months = sorted({min(grading_month(horizon), last), last})
        grades = {month: statistics.grade_table(sample, scale, month) for month in months}
        before = training if held_out is None else held_out
        found["grades"] = pd.concat(grades.values(), ignore_index=True)
        found["fit"] = pd.DataFrame(statistics.fit_row(sample, grades[m], m) for m in months)
        found["vintages"] = statistics.vintage_table(sample)
        found["discrimination"] = pd.DataFrame(
            statistics.discrimination_row(before, sample, month) for month in months
        )
        whole = found["fit"].iloc[-1]
        if last < horizon:
            warned.append(
                f"Under 5% of these loans could be followed past month {last}, so the tests stop "
                f"there. The PD at the horizon of {horizon} months is not validated."
            )
        if whole["defaults"] < FEW_DEFAULTS:
            warned.append(
                f"With so few defaults ({whole['defaults']:.0f}), green is weak evidence: the "
                "tests would miss most faults."
            )
        if whole["censored"]:
            noted.append(
                f"{whole['censored']:,.0f} loans were last seen running before month {last}. Each "
                f"counts only for its months in view, which hold {whole['in_view']:.0%} of the "
                "predicted defaults of all loans. The observed PD assumes that the other months "
                "stand to the prediction as these do."
            )
    benchmark = IN_SAMPLE if held_out is None else "the held-out loans"
    return Validation(description, benchmark, horizon, scale, settings, warned, noted, **found)
