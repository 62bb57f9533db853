"""Risk grades: bands of the PD at one month, counted from origination.

Reading a bank's master scale from a file, through the reader of loan tapes.

A scale of risk grades as a file, which takes it from the dashboard to `gbst score`.

What the analyst decides about a validation: the grades and the traffic lights' thresholds.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isnan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.files.detect import read_table
from gbst_core.portfolio.mapping import Mapping as ColumnMapping
from gbst_core.portfolio.portfolio import Log

QUANTILES, MASTER = "quantiles", "master"
DEFAULT_GRADES, MAX_GRADES = 10, 40
GRADE, UPPER = "Grade", "Highest PD (%)"

_UPPER = re.compile(r"high|upper|max|\bto\b", re.IGNORECASE)
_NAME = re.compile(r"grade|rating|class|name", re.IGNORECASE)
_FORM = f"Give a table with the columns '{GRADE}' and '{UPPER}', from safest to riskiest."

VERSION = 1
_MAX_BYTES = 1 << 20

GREEN, AMBER, RED, NOT_TESTED = "Green", "Amber", "Red", "Not tested"
P_VALUE = "p-value"


def grading_month(horizon: int) -> int:
    return min(12, horizon)


@dataclass(frozen=True)
class Scale:
    """Grades from safest to riskiest. Each takes the PDs at `month` up to and with its bound."""

    names: tuple[str, ...]
    upper: tuple[float, ...]
    month: int = 12
    kind: str = MASTER

    def __post_init__(self) -> None:
        if not 1 <= len(self.names) <= MAX_GRADES or len(self.names) != len(self.upper):
            raise InputError(f"A scale has 1 to {MAX_GRADES} grades, each with a highest PD.")
        for at, (name, bound) in enumerate(zip(self.names, self.upper, strict=True)):
            if not name.strip() or name in self.names[:at]:
                raise InputError(f"Row {at + 1} of the scale needs a name that no other grade has.")
            if not 0 <= bound <= 1:
                raise InputError(f"Give grade '{name}' (row {at + 1}) a PD from 0% to 100%.")
            if at and bound <= self.upper[at - 1]:
                raise InputError(
                    f"The highest PD of grade '{name}' (row {at + 1}) is not above that of "
                    f"'{self.names[at - 1]}'. List the grades from safest to riskiest."
                )
        if self.upper[-1] != 1:
            raise InputError(
                f"The last grade, '{self.names[-1]}', ends at {100 * self.upper[-1]:g}%. Give PDs "
                "in percent and end the scale at 100, so that every loan has a grade."
            )

    @classmethod
    def quantiles(cls, pds: Any, grades: int = DEFAULT_GRADES, month: int = 12) -> "Scale":
        """Equally full grades of these PDs, named from 1. Ties can make them fewer."""
        values = np.asarray(pds, dtype=float)
        cuts = np.unique(np.quantile(values, np.arange(1, grades) / grades, method="inverted_cdf"))
        upper = (*cuts[cuts < values.max()].tolist(), 1.0)
        return cls(tuple(str(at + 1) for at in range(len(upper))), upper, month, QUANTILES)

    @classmethod
    def from_table(cls, table: pd.DataFrame, month: int) -> "Scale":
        """A master scale from what `table` gives. Empty rows are passed over."""
        rows = table.dropna(how="all")
        names = tuple("" if pd.isna(name) else str(name).strip() for name in rows[GRADE])
        bounds = pd.to_numeric(rows[UPPER], errors="coerce").astype(float)
        return cls(names, tuple(float(f"{bound / 100:.12g}") for bound in bounds), month)

    def table(self) -> pd.DataFrame:
        percent = [float(f"{100 * bound:.12g}") for bound in self.upper]
        return pd.DataFrame({GRADE: self.names, UPPER: percent})

    def assign(self, pds: Any) -> pd.Categorical:
        """The grade of each PD at `month`. A blank PD has none."""
        values = np.asarray(pds, dtype=float)
        codes = np.where(np.isnan(values), -1, np.searchsorted(self.upper[:-1], values))
        return pd.Categorical.from_codes(codes, pd.Index(self.names), ordered=True)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "names": list(self.names), "upper": list(self.upper)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Scale":
        return cls(tuple(stored["names"]), tuple(stored["upper"]), stored["month"], stored["kind"])


def read_scale(path: str | Path, month: int) -> Scale:
    """The last bound tells the unit: it is 100 in percent, and 1 in fractions."""
    columns = read_table(path, ColumnMapping(), Log()).columns
    titles = list(columns)
    bounds = [title for title in titles if _UPPER.search(title)] or titles[1:]
    others = [title for title in titles if title not in bounds]
    if len(bounds) != 1 or not others:
        raise InputError(f"It is not clear which column holds each grade's highest PD. {_FORM}")
    name = next((title for title in others if _NAME.search(title)), others[0])
    names = [f"{n:g}" if isinstance(n, float) else n for n in columns[name].to_pylist()]
    cells = [str(cell).strip() for cell in columns[bounds[0]].to_pylist()]
    numbers = [_number(cell, bounds[0], grade) for cell, grade in zip(cells, names, strict=True)]
    marked = ["%" in cell for cell in cells]
    if numbers and numbers[-1] == 1 and not marked[-1]:
        numbers = [n if percent else 100 * n for n, percent in zip(numbers, marked, strict=True)]
    return Scale.from_table(pd.DataFrame({GRADE: names, UPPER: numbers}), month)


def _number(cell: str, column: str, grade: object) -> float:
    try:  # no PD has a thousands separator, so a comma is a decimal mark
        return float(cell.lstrip("'").removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(
            f"'{column}' has no number for grade '{grade}'. Give a PD in percent, such as 2.5."
        ) from None


def scale_json(scale: Scale) -> str:
    return json.dumps({"version": VERSION, **scale.to_dict()}, indent=1)


def load_scale(path: Path) -> Scale:
    with path.open("rb") as stream:
        content = stream.read(_MAX_BYTES)
    try:
        stored = json.loads(content)
        if stored["version"] > VERSION:
            raise InputError(f"'{path}' is from a newer GBST Workbench. Upgrade to use it.")
        return Scale.from_dict(stored)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"'{path}' is not a scale of grades. Download one from the Scores page."
        ) from None


class Check(NamedTuple):
    title: str
    measure: str
    amber: float
    red: float


CHECKS = {
    "jeffreys": Check("Jeffreys test by grade", P_VALUE, 0.05, 0.01),
    "binomial": Check("Binomial test by grade", P_VALUE, 0.05, 0.01),
    "hosmer_lemeshow": Check("Hosmer-Lemeshow", P_VALUE, 0.05, 0.01),
    "intercept": Check("Calibration intercept", P_VALUE, 0.05, 0.01),
    "slope": Check("Calibration slope", P_VALUE, 0.05, 0.01),
    "ordering": Check("Ordering of grades", P_VALUE, 0.05, 0.01),
    "concentration": Check("Concentration of grades", "Herfindahl index", 0.2, 0.3),
    "vintages": Check("Backtest by vintage", P_VALUE, 0.05, 0.01),
    "discrimination": Check("Discrimination", "fall in AUC", 0.05, 0.1),
    "score_psi": Check("Stability of the score", "PSI", 0.1, 0.25),
    "feature_psi": Check("Stability of the features", "PSI", 0.1, 0.25),
}


@dataclass(frozen=True)
class Settings:
    """`master` replaces the quantiles. `thresholds` has (amber, red) by key of `CHECKS`."""

    grades: int = DEFAULT_GRADES
    master: Scale | None = None
    thresholds: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.grades not in range(2, MAX_GRADES + 1):
            raise InputError(f"There are {self.grades} grades. Choose from 2 to {MAX_GRADES}.")
        for key, (amber, red) in self.thresholds.items():
            if key not in CHECKS:
                raise InputError(f"There is no check '{key}'. Choose from: {', '.join(CHECKS)}.")
            title = CHECKS[key].title
            if CHECKS[key].measure == P_VALUE:
                if not 0 <= red <= amber <= 1:
                    raise InputError(f"{title}: give p-values from 0 to 1, red at most amber.")
            elif not 0 <= amber <= red < inf:
                raise InputError(f"{title}: give thresholds from 0, amber at most red.")

    def limits(self, key: str) -> tuple[float, float]:
        return self.thresholds.get(key, (CHECKS[key].amber, CHECKS[key].red))

    def light(self, key: str, value: float) -> str:
        if isnan(value):
            return NOT_TESTED
        (amber, red), sign = self.limits(key), -1 if CHECKS[key].measure == P_VALUE else 1
        past = sign * value - 1e-12  # five equal grades are at 0.2, not above it
        return RED if past > sign * red else AMBER if past > sign * amber else GREEN

    def rule(self, key: str) -> str:
        (amber, red), side = (
            self.limits(key),
            "below" if CHECKS[key].measure == P_VALUE else "above",
        )
        return f"Amber {side} {amber:g}, red {side} {red:g}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "grades": self.grades,
            "master": self.master.to_dict() if self.master else None,
            "thresholds": {key: list(self.limits(key)) for key in CHECKS},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Settings":
        limits = stored.get("thresholds", {})
        return cls(
            stored.get("grades", DEFAULT_GRADES),
            Scale.from_dict(stored["master"]) if stored.get("master") else None,
            {key: (amber, red) for key, (amber, red) in limits.items()},
        )
