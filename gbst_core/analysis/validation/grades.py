"""Risk grades: bands of the PD at one month, counted from origination."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError

QUANTILES, MASTER = "quantiles", "master"
USUAL_GRADES, MOST_GRADES = 10, 40
GRADE, UPPER = "Grade", "Highest PD (%)"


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
        if not 1 <= len(self.names) <= MOST_GRADES or len(self.names) != len(self.upper):
            raise InputError(f"A scale has 1 to {MOST_GRADES} grades, each with a highest PD.")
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
    def quantiles(cls, pds: Any, grades: int = USUAL_GRADES, month: int = 12) -> "Scale":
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
