"""Risk grades, which are bands of the PD at one month from origination, and their files."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.files.detect import read_table
from gbst_core.portfolio.mapping import Mapping as ColumnMapping
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.records import GRADES, to_record

QUANTILES, MASTER = "quantiles", "master"
DEFAULT_GRADES, MAX_GRADES = 10, 40
GRADE, UPPER = "Grade", "Highest PD (%)"

_UPPER = re.compile(r"high|upper|max|\bto\b", re.IGNORECASE)
_NAME = re.compile(r"grade|rating|class|name", re.IGNORECASE)
_FORM = f"Give a table with the columns '{GRADE}' and '{UPPER}', from safest to riskiest."
_MAX_BYTES = 1 << 20


def grading_month(horizon: int) -> int:
    """Return the month whose PD sets the grade."""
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
        for row, (name, bound) in enumerate(zip(self.names, self.upper, strict=True)):
            if not name.strip() or name in self.names[:row]:
                problem = f"Row {row + 1} of the scale needs a name that no other grade has."
                raise InputError(problem)
            if not 0 <= bound <= 1:
                raise InputError(f"Give grade '{name}' (row {row + 1}) a PD from 0% to 100%.")
            if row and bound <= self.upper[row - 1]:
                raise InputError(
                    f"The highest PD of grade '{name}' (row {row + 1}) is not above that of "
                    f"'{self.names[row - 1]}'. List the grades from safest to riskiest."
                )
        if self.upper[-1] != 1:
            raise InputError(
                f"The last grade, '{self.names[-1]}', ends at {100 * self.upper[-1]:g}%. Give PDs "
                "in percent and end the scale at 100, so that every loan has a grade."
            )

    @classmethod
    def quantiles(
        cls, pds: Any, grades: int = DEFAULT_GRADES, month: int = 12, weight: Any = None
    ) -> "Scale":
        """Make equally full grades of these PDs, named from 1. Ties can make them fewer."""
        values, shares = np.asarray(pds, dtype=float), np.arange(1, grades) / grades
        if weight is None or not np.ptp(weight):
            cuts = np.unique(np.quantile(values, shares, method="inverted_cdf"))
        else:
            order = np.argsort(values)
            below = np.cumsum(weight[order]) / weight.sum()
            cuts = np.unique(values[order][np.searchsorted(below, shares - 1e-9)])
        upper = (*cuts[cuts < values.max()].tolist(), 1.0)
        return cls(tuple(str(row + 1) for row in range(len(upper))), upper, month, QUANTILES)

    @classmethod
    def from_table(cls, table: pd.DataFrame, month: int) -> "Scale":
        """Make a master scale from rows like those of `table`. Empty rows are passed over."""
        rows = table.dropna(how="all")
        names = tuple("" if pd.isna(name) else str(name).strip() for name in rows[GRADE])
        bounds = pd.to_numeric(rows[UPPER], errors="coerce").astype(float)
        return cls(names, tuple(float(f"{bound / 100:.12g}") for bound in bounds), month)

    def table(self) -> pd.DataFrame:
        """Return each grade with its highest PD in percent, as the analyst edits them."""
        percent = [float(f"{100 * bound:.12g}") for bound in self.upper]
        return pd.DataFrame({GRADE: self.names, UPPER: percent})

    def assign(self, pds: Any) -> pd.Categorical:
        """Return the grade of each PD at `month`. A blank PD has none."""
        values = np.asarray(pds, dtype=float)
        codes = np.where(np.isnan(values), -1, np.searchsorted(self.upper[:-1], values))
        return pd.Categorical.from_codes(codes, pd.Index(self.names), ordered=True)

    def to_dict(self) -> dict[str, Any]:
        return to_record(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Scale":
        return cls(tuple(stored["names"]), tuple(stored["upper"]), stored["month"], stored["kind"])


def read_scale(path: str | Path, month: int) -> Scale:
    """Read a bank's master scale from a table in any format that a loan tape may have.

    The last bound tells the unit: it is 100 in percent, and 1 in fractions.
    """
    columns = read_table(path, ColumnMapping(), ReadingLog()).columns
    titles = list(columns)
    bounds = [title for title in titles if _UPPER.search(title)] or titles[1:]
    others = [title for title in titles if title not in bounds]
    if len(bounds) != 1 or not others:
        raise InputError(f"It is not clear which column holds each grade's highest PD. {_FORM}")
    name = next((title for title in others if _NAME.search(title)), others[0])
    names = [f"{n:g}" if isinstance(n, float) else n for n in columns[name].to_pylist()]
    cells = [str(cell).strip() for cell in columns[bounds[0]].to_pylist()]
    numbers = [
        _parse_bound(cell, bounds[0], grade) for cell, grade in zip(cells, names, strict=True)
    ]
    has_sign = ["%" in cell for cell in cells]
    if numbers and numbers[-1] == 1 and not has_sign[-1]:
        numbers = [n if signed else 100 * n for n, signed in zip(numbers, has_sign, strict=True)]
    return Scale.from_table(pd.DataFrame({GRADE: names, UPPER: numbers}), month)


def scale_json(scale: Scale) -> str:
    """Return the file that takes a scale from the dashboard to `gbst score`."""
    return json.dumps(GRADES.stamp(scale.to_dict()), indent=1)


def load_scale(path: Path) -> Scale:
    """Read a file that holds what `scale_json` gave."""
    with path.open("rb") as stream:
        content = stream.read(_MAX_BYTES)
    try:
        return Scale.from_dict(GRADES.read(json.loads(content), path))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"'{path}' is not a scale of grades. Download one from the Scores page."
        ) from None


def _parse_bound(cell: str, column: str, grade: object) -> float:
    try:  # no PD has a thousands separator, so a comma is a decimal mark
        return float(cell.lstrip("'").removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(
            f"'{column}' has no number for grade '{grade}'. Give a PD in percent, such as 2.5."
        ) from None
