"""The loans on which a comparison was scored, in the order of each result's `cif`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gbst_core.comparison.significance import count_events
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.history.buckets import arrears_buckets
from gbst_core.portfolio.history.summaries import AGE, ARREARS
from gbst_core.portfolio.segments import segment_by
from gbst_core.utils.formatting import format_count

_QUARTERS = {"loan": "Quarter of issue", "snapshot": "Quarter of report date"}


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The loans of `book` in the `rows` of `Split.test`. A `loan` is a position among those."""

    book: Portfolio
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def row(self) -> str:
        """What each of them is: a "loan", or a "snapshot" of one."""
        return self.book.row_name

    @property
    def has_arrears(self) -> bool:
        return self.book.mapping.behavioural and ARREARS in self.book.features

    @cached_property
    def outcomes(self) -> Outcomes:
        return as_outcomes(self.book.outcomes)[self.rows]

    @property
    def observed(self) -> int:
        """How many of the loans were in view in some month. The others count in no figure."""
        return int(self.outcomes.seen.sum())

    def notes(self) -> list[str]:
        """Say how the figures count these loans, unless each counts once and from origination."""
        seen, notes = self.outcomes[self.outcomes.seen], []
        if unseen := len(self) - len(seen):
            notes.append(
                f"The figures leave out {unseen:,} of the {len(self):,} held-out {self.row}s, "
                "which "
                "had no observed month" + (" or no weight." if 0 in self.outcomes.weight else ".")
            )
        if seen.has_late_entry:
            notes.append(f"A {self.row} counts only in the months in which it was observed.")
        if seen.is_weighted:
            notes.append("Rates and measures use the sampling weights. Counts are of rows.")
        return notes

    def events(self, cause: str, horizon: int) -> int:
        """Count the loans that were seen to default, or to prepay, by the horizon."""
        return count_events(self.outcomes, cause, horizon)

    def events_label(self, cause: str) -> str:
        """Return a heading for `events`, which counts a borrower's snapshots once."""
        return f"{event_name(self.outcomes, cause).capitalize()}s"

    @cached_property
    def columns(self) -> dict[str, pd.Series]:
        """What the loans can be segmented by: arrears, term and date first, then each feature."""
        extras = {"Term (months)": self.book.term, "Year of issue": self.book.origination}
        if self.book.mapping.behavioural:  # its months left are a feature
            extras = {"Year of report date": self.book.origination}
        if self.has_arrears:
            buckets = pd.Series(arrears_buckets(self.book.features[ARREARS]))
            extras = {"Arrears bucket": buckets, **extras}
        known = {name: values for name, values in extras.items() if values is not None}
        if self.book.origination is not None:  # an out-of-time test may lie within one year
            known[_QUARTERS[self.row]] = _quarters(self.book.origination)
        return {**known, **dict(self.book.features.items())}

    def segments(self, column: str) -> pd.Categorical:
        """Return each held-out loan's segment of one of the `columns`."""
        return segment_by(self.columns[column].iloc[self.rows])

    def telling_column(self) -> str:
        """Return a column to show first: one that gives a few segments, where there is one."""
        few = (
            name
            for name in self.columns
            if name != _QUARTERS[self.row] and 3 <= len(self.segments(name).categories) <= 8
        )
        return next(few, next(iter(self.columns)))

    def term_or_telling_column(self) -> str:
        """Return the first column, which is the term where known, unless it never varies."""
        first = next(iter(self.columns))
        return first if len(self.segments(first).categories) > 1 else self.telling_column()

    def id_of(self, loan: int) -> str:
        return str(self.book.ids.iloc[self.rows[loan]])

    def name_of(self, loan: int) -> str:
        """Return the id, and for a snapshot also its report date or else its loan's age."""
        book, row = self.book, self.rows[loan]
        if book.mapping.behavioural and book.origination is not None:
            return f"{self.id_of(loan)} in {book.origination.iloc[row]:%b %Y}"
        if book.mapping.behavioural and AGE in book.features:
            return f"{self.id_of(loan)} at {book.features[AGE].iloc[row]:.0f} months on book"
        return self.id_of(loan)

    def find(self, loan_id: str) -> int:
        """Return the position of the loan with this id, or of its latest snapshot."""
        matches = (self.book.ids == loan_id.strip()).to_numpy()
        if matches[self.rows].any():
            found = np.flatnonzero(matches[self.rows])
            return int(found[-1 if self.book.mapping.behavioural else 0])
        problem = f"is not among the held-out {self.row}s"
        if not matches.any():
            problem = "is not in this portfolio"
        raise InputError(f"Loan '{loan_id.strip()}' {problem}. Try one such as {self.id_of(0)}.")


def event_name(outcomes: Outcomes, cause: str) -> str:
    """Return what `count_events` counts: a "default", or else a "defaulting borrower"."""
    return cause if outcomes.groups is None else f"{cause.removesuffix('ment')}ing borrower"


def format_horizon(month: int, row: str) -> str:
    """Write "by month 12" for loans, and "within 12 months" for snapshots."""
    return f"by month {month}" if row == "loan" else f"within {format_count(month, 'month')}"


def _quarters(dates: pd.Series) -> pd.Series:
    codes, starts = pd.factorize(dates.dt.year * 4 + dates.dt.quarter - 1, sort=True)
    names = pd.Index([f"{int(start) // 4} Q{int(start) % 4 + 1}" for start in starts])
    return pd.Series(pd.Categorical.from_codes(codes, names), dates.index)
