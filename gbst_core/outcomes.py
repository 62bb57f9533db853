"""Loan outcomes as checked arrays: the one place where models and metrics read `y`."""

from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError

NO_EVENT, DEFAULT, PREPAYMENT = 0, 1, 2
CAUSES = ("default", "prepayment")
MAX_MONTHS = 1200
DEFAULT_HORIZON = 24
NO_START = -(10**6)
_MANY_LOANS = 500
_SNAPSHOT_HORIZON = 12


@dataclass(frozen=True)
class Outcomes:
    """What happened to each loan, as arrays with one value per loan.

    Attributes
    ----------
    duration : ndarray of int
        Months on book, from 1, until the event or until the loan was last seen.
    event : ndarray of int
        `NO_EVENT`, `DEFAULT` or `PREPAYMENT`.
    term : ndarray of float
        The contractual term in months, and infinite where it is not known.
    entry : ndarray of int
        The months on book when the loan was first seen. It is at risk only after them, so a loan
        whose entry equals its duration was never observed. By default 0.
    weight : ndarray of float
        The sampling weight, on any scale. By default 1.
    gaps : ndarray of int, shape (loans, gaps, 2)
        The first and last month on book of each stretch in which the loan was not observed, in
        order. (0, 0) is no gap. No loan's duration lies inside one.
    borrower : ndarray of int
        A number that the rows of one borrower share, or -1 throughout if the rows are independent.
        Folds, splits and intervals keep a borrower's rows together.
    start : ndarray of int
        The calendar month before month 1, counted from January 1970, or `NO_START` throughout.
        Only a model that follows the economy needs it.
    """

    duration: np.ndarray
    event: np.ndarray
    term: np.ndarray
    entry: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    weight: np.ndarray = field(default_factory=lambda: np.ones(0))
    gaps: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 2), np.int64))
    borrower: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    start: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        defaults = {"entry": 0, "weight": 1, "gaps": 0, "borrower": -1, "start": NO_START}
        for name, default in defaults.items():
            if not len(empty := getattr(self, name)):
                shape = (len(self), *empty.shape[1:])
                object.__setattr__(self, name, np.full(shape, default, empty.dtype))

    def __len__(self) -> int:
        return len(self.duration)

    def __getitem__(self, rows: Any) -> "Outcomes":
        return Outcomes(*(values[rows] for values in vars(self).values()))

    @property
    def seen(self) -> np.ndarray:
        """Whether each loan has a weight and at least one observed month."""
        return (self.entry < self.last_month) & (self.weight > 0)

    @property
    def has_late_entry(self) -> bool:
        """Whether some loan was unobserved in a month before its last."""
        return bool(self.entry.any() or self.gaps.any())

    @property
    def is_weighted(self) -> bool:
        return bool(len(self) and np.ptp(self.weight) > 0)

    @property
    def groups(self) -> np.ndarray | None:
        """Each row's borrower, numbered from 0 without gaps, or None if rows are independent."""
        if not len(self) or self.borrower[0] < 0:
            return None
        return np.asarray(np.unique(self.borrower, return_inverse=True)[1])

    @property
    def start_or_none(self) -> np.ndarray | None:
        """`start`, as `predict_cif` takes it."""
        return self.start if len(self) and self.start[0] != NO_START else None

    @property
    def row_name(self) -> str:
        """What messages call a row. Those that share borrowers may be loans or snapshots."""
        return "row" if len(self) and self.borrower[0] >= 0 else "loan"

    def count(self, rows: np.ndarray) -> int:
        """Count the rows of a mask, or where rows share borrowers, the borrowers among them."""
        return int(rows.sum()) if self.groups is None else len(np.unique(self.borrower[rows]))

    def by_borrower(self, values: np.ndarray) -> np.ndarray:
        """Sum the rows' values within borrowers, as `sum_by_borrower` does."""
        return sum_by_borrower(values, self.groups)

    @property
    def matured(self) -> np.ndarray:
        """Whether each loan reached its term, and so is known never to default."""
        return (self.event == NO_EVENT) & (self.duration >= self.term)

    @property
    def censored(self) -> np.ndarray:
        """Whether each loan was still running when it was last seen."""
        return (self.event == NO_EVENT) & (self.duration < self.term)

    @property
    def last_month(self) -> np.ndarray:
        """The last month in which each loan was seen on book: a matured loan's is its term."""
        return np.where(self.matured, self.term, self.duration).astype(np.int64)

    def ended_by(self, month: int, event: int = DEFAULT) -> np.ndarray:
        """Return which loans had the event, by default a default, in `month` or before."""
        return (self.event == event) & (self.duration <= month)

    def unknown_at(self, month: int) -> np.ndarray:
        """Return which loans were last seen before `month`, and were still running then."""
        return self.censored & (self.duration < month)

    def with_causes(self, causes: int) -> "Outcomes":
        """Return the outcomes for a model of so many causes. With one, prepayment is censoring."""
        return replace(self, event=np.where(self.event > causes, NO_EVENT, self.event))

    def in_view(self, month: int) -> np.ndarray:
        """Return which loans were on book at the start of `month`, and observed in it."""
        in_gap = ((self.gaps[..., 0] <= month) & (month <= self.gaps[..., 1])).any(axis=1)
        return (self.entry < month) & (month <= self.last_month) & ~in_gap

    def until(self, months: Any) -> "Outcomes":
        """Return the outcomes as far as each loan's `months` on book. NaN is no limit.

        A loan that ended later, or in a month in which it was not observed, is censored at its
        last observed month.
        """
        last, entry = np.fmin(self.last_month, months).astype(np.int64), self.entry
        for first, final in self.gaps.transpose(1, 2, 0)[::-1]:
            last = np.where((first <= last) & (last <= final), first - 1, last)
        for first, final in self.gaps.transpose(1, 2, 0):
            entry = np.where((first <= entry + 1) & (entry < final), final, entry)
        unseen = last <= entry
        is_cut = unseen | (last < self.last_month)
        duration = np.where(is_cut, np.maximum(last, 1), self.duration)
        inside = (self.gaps[..., 0] > entry[:, None]) & (self.gaps[..., 1] < last[:, None])
        return replace(
            self,
            duration=duration,
            event=np.where(is_cut, NO_EVENT, self.event).astype(np.int8),
            entry=np.where(unseen, duration, entry),
            gaps=(self.gaps * inside[..., None])[:, inside.any(axis=0)],
        )

    def spells(self) -> tuple["Outcomes", np.ndarray]:
        """Return a row without gaps for each stretch in which a loan was observed, and its loan.

        Only a loan's last spell has its event. A loan that was never `seen` has no row.
        """
        loans = np.flatnonzero(self.seen)
        whole = self[loans]
        if not whole.gaps.any():
            return replace(whole, gaps=whole.gaps[:, :0]), loans
        starts = np.maximum.accumulate(np.column_stack([whole.entry, whole.gaps[..., 1]]), axis=1)
        stops = np.column_stack([whole.gaps[..., 0] - 1, whole.duration])
        rows, spell = np.nonzero(starts < stops)
        event = np.where(spell == stops.shape[1] - 1, whole.event[rows], NO_EVENT).astype(np.int8)
        spells = replace(whole, gaps=whole.gaps[:, :0])[rows]
        spells = replace(
            spells, duration=stops[rows, spell], event=event, entry=starts[rows, spell]
        )
        return spells, loans[rows]

    def to_frame(self) -> pd.DataFrame:
        """Return the table that `as_outcomes` reads, with only the columns that say something."""
        columns = {"duration": self.duration, "event": self.event.astype(np.int64)}
        if np.isfinite(self.term).any():
            columns["term"] = np.where(np.isfinite(self.term), self.term, np.nan)
        if self.entry.any():
            columns["entry"] = self.entry
        if (self.weight != 1).any():
            columns["weight"] = self.weight
        for number, gap in enumerate(self.gaps.transpose(1, 2, 0), 1):
            columns |= dict(zip(_gap_columns(number), gap, strict=True))
        if (self.borrower >= 0).any():
            columns["borrower"] = self.borrower
        if (self.start != NO_START).any():
            columns["start_month"] = self.start
        return pd.DataFrame(columns)


def as_outcomes(y: Any) -> Outcomes:
    """Check a table of `duration` and `event`, and return it as arrays.

    It may also have `term`, `entry`, `weight`, `borrower`, `start_month`, and `gap_1_from` and
    `gap_1_to` and so on. An event in a month in which the loan was not observed does not count.
    """
    if isinstance(y, Outcomes):
        return y
    if isinstance(y, dict) or (isinstance(y, np.ndarray) and y.dtype.names):
        y = pd.DataFrame(y)
    if not isinstance(y, pd.DataFrame) or not {"duration", "event"} <= set(y.columns):
        raise InputError(
            "Outcomes must be a table with the columns 'duration' (months on book) and 'event' "
            "(0 none, 1 default, 2 prepayment), such as read_portfolio(path).outcomes."
        )
    duration, event = _numbers(y["duration"]), _numbers(y["event"])
    _require(
        (duration >= 1) & (duration <= MAX_MONTHS) & (duration == np.floor(duration)),
        y["duration"],
        f"Give whole months on book, from 1 to {MAX_MONTHS}.",
    )
    _require(
        np.isin(event, (NO_EVENT, DEFAULT, PREPAYMENT)),
        y["event"],
        "Use 0 for no event, 1 for default and 2 for prepayment.",
    )
    outcomes = Outcomes(
        duration.astype(np.int64), event.astype(np.int8), as_terms(y.get("term"), len(y))
    )
    if "weight" in y:
        outcomes = replace(outcomes, weight=as_weights(y["weight"], len(y), "weight"))
    if "borrower" in y:
        outcomes = replace(outcomes, borrower=as_borrowers(y["borrower"]))
    if "start_month" in y:
        outcomes = replace(outcomes, start=as_starts(y["start_month"], len(y)))
    if "entry" in y:
        outcomes = replace(outcomes, entry=as_ages(y["entry"], len(y), "entry"))
        remedy = "That is after the loan's exit: give an entry of at most its duration."
        _require(outcomes.entry <= duration, y["entry"], remedy)
    if gaps := list(takewhile(lambda names: set(names) <= set(y), map(_gap_columns, count(1)))):
        months = [[as_ages(y[name], len(y), name) for name in names] for names in gaps]
        outcomes = replace(outcomes, gaps=np.array(months).transpose(2, 0, 1))
    return outcomes.until(np.inf) if outcomes.has_late_entry else outcomes


def outcomes_for(y: Any, loans: int, sample_weight: Any = None) -> Outcomes:
    """Return `as_outcomes(y)`, after checking that there is an outcome for each of `loans`.

    A `sample_weight` replaces their weights, so that passing the same ones does not square them.
    """
    outcomes = as_outcomes(y)
    if len(outcomes) != loans:
        raise InputError(
            f"There are {loans:,} rows of features and {len(outcomes):,} outcomes. "
            "Give one outcome per loan."
        )
    if sample_weight is None:
        return outcomes
    return replace(outcomes, weight=as_weights(sample_weight, loans))


def as_terms(term: Any, loans: int) -> np.ndarray:
    """Return each loan's term in months, from one number or one per loan. A blank is infinite."""
    if term is None:
        return np.full(loans, np.inf)
    column = _per_loan(term, loans, "term")
    months = _numbers(column)
    blank = column.isna().to_numpy()
    _require(blank | (months >= 1), column, "Give the term as a number of months, from 1.")
    return np.where(blank, np.inf, np.ceil(months))


def as_ages(age: Any, loans: int, name: str = "age") -> np.ndarray:
    """Return each loan's months already on book, from one number or one per loan."""
    column = _per_loan(age, loans, name)
    months = _numbers(column)
    _require(
        (months >= 0) & (months <= MAX_MONTHS) & (months == np.floor(months)),
        column,
        f"Give whole months on book, from 0 to {MAX_MONTHS}.",
    )
    return months.astype(np.int64)


def as_starts(start: Any, loans: int) -> np.ndarray:
    """Return each loan's calendar month, counted from January 1970, from such numbers or dates."""
    column = _per_loan(start, loans, "start_month")
    if column.dtype.kind in "iuf":
        months = _numbers(column)
    else:
        dates = pd.to_datetime(column, errors="coerce", format="ISO8601")
        months = ((dates.dt.year - 1970) * 12 + dates.dt.month - 1).to_numpy(float)
    _require(np.abs(months) <= 6000, column, "Give a date, such as 2024-12.")
    return months.astype(np.int64)


def as_weights(weight: Any, loans: int, name: str = "sample_weight") -> np.ndarray:
    """Return each loan's sampling weight, checked."""
    column = _per_loan(weight, loans, name)
    weights = _numbers(column)
    _require(np.isfinite(weights) & (weights >= 0), column, "Give a weight of 0 or more.")
    return weights


def as_borrowers(ids: Any) -> np.ndarray:
    """Return a number for each row's borrower id. A row without an id is a borrower of its own."""
    codes = pd.factorize(pd.Series(ids), sort=True)[0].astype(np.int64)
    return np.where(codes < 0, codes.max(initial=-1) + np.cumsum(codes < 0), codes)


def sum_by_borrower(values: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """Sum the last axis, which has a value for each row, within `groups`. None changes nothing.

    Borrowers are independent where their rows are not, so a variance is made of these sums.
    """
    if groups is None:
        return values
    if values.ndim == 1:
        return np.bincount(groups, values)
    return np.array([np.bincount(groups, part) for part in values])


def relative_weights(outcomes: Outcomes) -> np.ndarray:
    """Return the weights on a scale on which they count loans, whatever scale they came on.

    Penalties and minimum sizes are set in loans, and what a model can learn depends on how many
    defaults there are. So the defaults weigh 1 on average, unless every weight is a whole multiple
    of the smallest: then a loan of twice that weight counts twice.
    """
    weight, counted = outcomes.weight, outcomes.weight > 0
    if not counted.any():
        return weight
    multiples = weight / weight[counted].min()
    if multiples.max() < 1e4 and np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6):
        return multiples.round()
    defaulted = counted & (outcomes.event == DEFAULT)
    return weight / weight[defaulted if defaulted.any() else counted].mean()


def suggest_horizon(y: Any) -> int:
    """Return the default horizon in months, or a shorter one if the loans are too young for it."""
    outcomes = as_outcomes(y)
    if not len(outcomes := outcomes[outcomes.seen]):
        return DEFAULT_HORIZON
    # The last months of a young book rest on a handful of loans.
    supported = int(np.quantile(outcomes.duration, 0.9, method="lower"))
    if outcomes.censored.any() and len(outcomes) > _MANY_LOANS:
        # In a book that grew fast, a twentieth of the loans may still be many.
        enough = max(len(outcomes) // 20, _MANY_LOANS)
        supported = max(supported, int(np.sort(outcomes.duration)[-enough]))
    # A test of snapshots out of time takes a horizon to learn from, one to test, and room for both.
    are_snapshots = len(outcomes) > 2 * outcomes.count(outcomes.seen)
    if are_snapshots and outcomes.duration.max() < 3 * DEFAULT_HORIZON:
        supported = min(supported, _SNAPSHOT_HORIZON)
    if supported >= DEFAULT_HORIZON:
        return DEFAULT_HORIZON
    return 12 if supported >= 12 else supported


def _gap_columns(number: int) -> tuple[str, str]:
    return f"gap_{number}_from", f"gap_{number}_to"


def _per_loan(values: Any, loans: int, name: str) -> pd.Series:
    if np.ndim(values) == 0:
        return pd.Series(np.full(loans, values), name=name)
    if np.ndim(values) != 1 or len(values) != loans:
        raise InputError(
            f"'{name}' has {np.size(values):,} values for {loans:,} loans. Give one per loan."
        )
    return pd.Series(values, name=name)


def _numbers(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _require(valid: np.ndarray, column: pd.Series, remedy: str) -> None:
    """Raise an error that names the first row of `column` that is not valid."""
    if valid.all():
        return
    wrong = np.flatnonzero(~valid)
    value = column.iloc[wrong[0]]
    shown = "blank" if pd.isna(value) else f"'{value}'"
    others = f" (and {len(wrong) - 1:,} more)" if len(wrong) > 1 else ""
    raise InputError(f"Column '{column.name}' is {shown} in row {wrong[0] + 1}{others}. {remedy}")
