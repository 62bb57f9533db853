"""A portfolio as read: features, outcomes, and an account of every decision on the way."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.portfolio.mapping import Mapping
from gbst_core.utils.formatting import format_count


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One row per loan, in file order, with a RangeIndex on every table and series."""

    features: pd.DataFrame  # float64 and category columns, under the file's names
    outcomes: pd.DataFrame | None  # duration, event and, where known, term
    mapping: Mapping
    ids: pd.Series  # text; the row number where the file has no id
    origination: pd.Series | None
    term: pd.Series | None  # months
    excluded: dict[str, str]  # every column that is not a feature -> why
    counts: dict[str, int]  # loans, defaults, prepayments, matured, running
    statuses: pd.DataFrame  # value, loans, meaning
    columns: list[str]  # all of the file's
    notes: list[str]
    warnings: list[str]  # those of the notes that must be shown prominently
    reading: dict[str, str]  # how this file was read, by Mapping field: encoding, as_of, ...
    problems: pd.DataFrame  # row, id, problem: the rows that were dropped or corrected

    def __len__(self) -> int:
        return len(self.features)

    def take(self, rows: Any) -> "Portfolio":
        """Some loans to score, under their index here. Counts and notes stay the file's."""
        parts = {name: getattr(self, name) for name in ("features", "ids", "origination", "term")}
        return replace(
            self, **{k: part.iloc[rows] for k, part in parts.items() if part is not None}
        )


@dataclass
class Log:
    """What the steps of reading have to tell the analyst."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reading: dict[str, str] = field(default_factory=dict)
    problems: list[tuple[int, str]] = field(default_factory=list)  # position in the table, what

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        self.note(text)
        if text not in self.warnings:
            self.warnings.append(text)

    def count(self, loans: np.ndarray, text: str, warn: bool = False) -> None:
        """Say how many loans a decision touched, if any."""
        if number := int(loans.sum()):
            (self.warn if warn else self.note)(f"{format_count(number, 'loan')} {text}")
