"""The loans on which a comparison was scored, in the order of each result's `cif`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gbst_core.comparison.significance import count_events
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.segments import segment_by

_QUARTER = "Quarter of issue"


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The loans of `book` in the `rows` of `Split.test`. A `loan` is a position among those."""

    book: Portfolio
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def outcomes(self) -> Outcomes:
        return as_outcomes(self.book.outcomes)[self.rows]

    @property
    def observed(self) -> int:
        """How many of the loans were in view in some month. The others count in no figure."""
        return int(self.outcomes.seen.sum())

    def events(self, cause: str, horizon: int) -> int:
        """Count the loans that were seen to default, or to prepay, by the horizon."""
        return count_events(self.outcomes, cause, horizon)

    @cached_property
    def columns(self) -> dict[str, pd.Series]:
        """What the loans can be segmented by: term and vintage first, then each feature."""
        extras = {"Term (months)": self.book.term, "Year of issue": self.book.origination}
        known = {name: values for name, values in extras.items() if values is not None}
        if self.book.origination is not None:  # an out-of-time test may lie within one year
            known[_QUARTER] = _quarters(self.book.origination)
        return {**known, **dict(self.book.features.items())}

    def segments(self, column: str) -> pd.Categorical:
        """Return each held-out loan's segment of one of the `columns`."""
        return segment_by(self.columns[column].iloc[self.rows])

    def telling_column(self) -> str:
        """Return a column to show first: one that gives a few segments, where there is one."""
        few = (
            name
            for name in self.columns
            if name != _QUARTER and 3 <= len(self.segments(name).categories) <= 8
        )
        return next(few, next(iter(self.columns)))

    def term_or_telling_column(self) -> str:
        """Return the first column, which is the term where known, unless it never varies."""
        first = next(iter(self.columns))
        return first if len(self.segments(first).categories) > 1 else self.telling_column()

    def id_of(self, loan: int) -> str:
        return str(self.book.ids.iloc[self.rows[loan]])

    def find(self, loan_id: str) -> int:
        """Return the position of the loan with this id, or raise `InputError`."""
        matches = (self.book.ids == loan_id.strip()).to_numpy()
        if matches[self.rows].any():
            return int(matches[self.rows].argmax())
        problem = "is not among the held-out loans" if matches.any() else "is not in this portfolio"
        raise InputError(f"Loan '{loan_id.strip()}' {problem}. Try one such as {self.id_of(0)}.")


def _quarters(dates: pd.Series) -> pd.Series:
    codes, starts = pd.factorize(dates.dt.year * 4 + dates.dt.quarter - 1, sort=True)
    names = pd.Index([f"{int(start) // 4} Q{int(start) % 4 + 1}" for start in starts])
    return pd.Series(pd.Categorical.from_codes(codes, names), dates.index)
