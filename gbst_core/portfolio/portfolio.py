"""A portfolio as it was read: features, outcomes, and an account of every decision on the way."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.portfolio.mapping import Mapping
from gbst_core.utils.formatting import format_count


@dataclass(frozen=True, eq=False)
class Observation:
    """Which calendar months a file has seen in full, and what was set aside.

    Attributes
    ----------
    summary : str
        One sentence on what was set aside, and why.
    set_aside : dict of str to int
        The file's `defaults` and `prepayments` that the outcomes do not count, and the `loans`
        that have no observed month.
    by_month : DataFrame or None
        For each calendar `month`, as YYYY-MM, the file's `loans` on book, `defaults` and
        `prepayments`, and the reason if it is `set_aside`. None without origination dates.
    last_month : str or None
        The last month that counts, where loans are still running.
    reporting_lag : int or None
        The months that defaults take to show, as measured or mapped. None if it is not known, as
        in a file whose loans have all ended.
    assumed_lag : int
        What a backtest takes for a lag that is not known: 4 months if defaults are dated by the
        last payment, and otherwise none.
    suggested_start : str or None
        The month to give as `observed_from`, if the file looks like that of a migration.
    """

    summary: str
    set_aside: dict[str, int]
    by_month: pd.DataFrame | None = None
    last_month: str | None = None
    reporting_lag: int | None = None
    assumed_lag: int = 0
    suggested_start: str | None = None


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The loans of one file, as `read_portfolio` and `read_for_scoring` return them.

    The features, outcomes, ids, origination dates and terms have one row per loan, in file order,
    under a RangeIndex. ``len(book)`` is the number of loans.

    If ``mapping.behavioural``, each row is instead a snapshot: a loan at a report date. Its time
    counts from that date, which stands in `origination`, and its `term` is the months left.

    Attributes
    ----------
    features : DataFrame
        What was known at origination, as float64 and category columns under the file's names.
        A date is given as the months before origination.
    outcomes : DataFrame or None
        `duration` (months on book, from 1), `event` (0 none, 1 default, 2 prepayment) and, where
        known, `term`, in the months that the file has seen in full. Where they apply it also has
        `entry`, `weight`, `borrower`, and `gap_1_from` and `gap_1_to` for months set aside. A loan
        whose entry equals its duration was never observed. None if the file has no outcomes or was
        read for scoring.
    mapping : Mapping
        How the file was read, with the guesses filled in.
    ids : Series of str
        The loan ids. Where the file has none, its rows are numbered from 1.
    origination : Series of datetime64, or None
        The origination dates.
    term : Series of float, or None
        The contractual terms in months, and NaN where one is not known.
    excluded : dict of str to str
        Every column that is not a feature, with the reason.
    counts : dict of str to int
        The numbers of `loans`, `defaults`, `prepayments`, `matured` and `running` in the file,
        whatever was set aside. A behavioural portfolio also counts its `snapshots`.
    statuses : DataFrame
        Each status `value`, with its number of `loans` and its `meaning`.
    columns : list of str
        All of the file's columns.
    notes : list of str
        Each decision that was made in reading.
    warnings : list of str
        Those of the notes that must be shown prominently.
    reading : dict of str to str
        What was used for this file, mostly under the names of the mapping's settings, such as
        `encoding` and `as_of`.
    problems : DataFrame
        The `row`, `id` and `problem` of each row that was dropped or is in doubt.
    observation : Observation or None
        What was set aside, and why. None without outcomes.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> book.ids[0], book.outcomes.columns.tolist()
    ('SIM-D00001', ['duration', 'event', 'term'])
    >>> book.excluded["loan_id"]
    'Used as the loan id.'
    """

    features: pd.DataFrame
    outcomes: pd.DataFrame | None
    mapping: Mapping
    ids: pd.Series
    origination: pd.Series | None
    term: pd.Series | None
    excluded: dict[str, str]
    counts: dict[str, int]
    statuses: pd.DataFrame
    columns: list[str]
    notes: list[str]
    warnings: list[str]
    reading: dict[str, str]
    problems: pd.DataFrame
    observation: Observation | None = None

    def __len__(self) -> int:
        return len(self.features)

    @property
    def row_name(self) -> str:
        """What a row is, for messages: "loan", or "snapshot" in a behavioural portfolio."""
        return "snapshot" if self.mapping.behavioural else "loan"

    @property
    def groups(self) -> np.ndarray | None:
        """A number for each row's borrower, as scikit-learn's `groups`. None if there are none."""
        if self.outcomes is None or "borrower" not in self.outcomes:
            return None
        return self.outcomes["borrower"].to_numpy()

    def take(self, rows: Any) -> "Portfolio":
        """Return some of the loans, to score them.

        Parameters
        ----------
        rows : slice or array-like
            Their positions, or a mask, as for ``DataFrame.iloc``.

        Returns
        -------
        Portfolio
            The features, ids, origination dates and terms of those loans, under the index that
            they have here. The outcomes, counts and notes stay those of the whole file.

        Examples
        --------
        >>> from gbst_core import read_portfolio
        >>> read_portfolio("data_samples/simulated_durations.csv").take([0, 2]).ids.tolist()
        ['SIM-D00001', 'SIM-D00003']
        """
        parts = {name: getattr(self, name) for name in ("features", "ids", "origination", "term")}
        return replace(
            self, **{name: part.iloc[rows] for name, part in parts.items() if part is not None}
        )


@dataclass
class ReadingLog:
    """What the steps of reading have to tell the analyst. It ends up in the `Portfolio`."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reading: dict[str, str] = field(default_factory=dict)
    problems: list[tuple[int, str]] = field(default_factory=list)  # (row's position, problem)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        self.note(text)
        if text not in self.warnings:
            self.warnings.append(text)

    def count(self, loans: np.ndarray, text: str, warn: bool = False) -> None:
        """Record `text` after the number of loans that the mask `loans` marks, if it marks any."""
        if number := int(loans.sum()):
            (self.warn if warn else self.note)(f"{format_count(number, 'loan')} {text}")
