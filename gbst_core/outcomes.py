"""Loan outcomes as checked arrays: the one place where models and metrics read `y`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError

NO_EVENT, DEFAULT, PREPAYMENT = 0, 1, 2
CAUSES = ("default", "prepayment")
MAX_MONTHS = 1200
DEFAULT_HORIZON = 24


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
    """

    duration: np.ndarray
    event: np.ndarray
    term: np.ndarray

    def __len__(self) -> int:
        return len(self.duration)

    def __getitem__(self, rows: Any) -> "Outcomes":
        return Outcomes(self.duration[rows], self.event[rows], self.term[rows])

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
        event = np.where(self.event > causes, NO_EVENT, self.event)
        return Outcomes(self.duration, event, self.term)


def as_outcomes(y: Any) -> Outcomes:
    """Check a table of `duration`, `event` and, where known, `term`, and return it as arrays."""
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
    term = as_terms(y.get("term"), len(y))
    return Outcomes(duration.astype(np.int64), event.astype(np.int8), term)


def outcomes_for(y: Any, loans: int) -> Outcomes:
    """Return `as_outcomes(y)`, after checking that there is an outcome for each of `loans`."""
    outcomes = as_outcomes(y)
    if len(outcomes) != loans:
        raise InputError(
            f"There are {loans:,} rows of features and {len(outcomes):,} outcomes. "
            "Give one outcome per loan."
        )
    return outcomes


def as_terms(term: Any, loans: int) -> np.ndarray:
    """Return each loan's term in months, from one number or one per loan. A blank is infinite."""
    if term is None:
        return np.full(loans, np.inf)
    column = _per_loan(term, loans, "term")
    months = _numbers(column)
    blank = column.isna().to_numpy()
    _require(blank | (months >= 1), column, "Give the term as a number of months, from 1.")
    return np.where(blank, np.inf, np.ceil(months))


def as_ages(age: Any, loans: int) -> np.ndarray:
    """Return each loan's months already on book, from one number or one per loan."""
    column = _per_loan(age, loans, "age")
    months = _numbers(column)
    _require(
        (months >= 0) & (months <= MAX_MONTHS) & (months == np.floor(months)),
        column,
        f"Give whole months on book, from 0 to {MAX_MONTHS}.",
    )
    return months.astype(np.int64)


def as_weights(weight: Any, loans: int) -> np.ndarray:
    """Return each loan's sample weight. A weight of 2 counts a loan twice."""
    if weight is None:
        return np.ones(loans)
    column = _per_loan(weight, loans, "sample_weight")
    weights = _numbers(column)
    _require(np.isfinite(weights) & (weights >= 0), column, "Give a weight of 0 or more.")
    return weights


def suggest_horizon(y: Any) -> int:
    """Return the default horizon in months, or a shorter one if the loans are too young for it."""
    outcomes = as_outcomes(y)
    if not len(outcomes):
        return DEFAULT_HORIZON
    # The last months of a young book rest on a handful of loans.
    supported = int(np.quantile(outcomes.duration, 0.9, method="lower"))
    if supported >= DEFAULT_HORIZON:
        return DEFAULT_HORIZON
    return 12 if supported >= 12 else supported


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
