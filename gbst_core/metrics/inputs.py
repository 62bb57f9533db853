"""Checks on what the metrics are given. A metric never drops or repairs a prediction.

Censoring weights, and the share of a figure's uncertainty that comes from estimating them.

Monthly counts of loans and their exits: the base of every observed rate and censoring weight.

Within a month, loans default, prepay or mature first, and only then are the running ones lost
from view. Maturity is a third way out. Keeping matured loans in the risk set instead would dilute
later hazards wherever other loans are censored, since a matured loan is never censored.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES, DEFAULT, MAX_MONTHS, PREPAYMENT, Outcomes, as_outcomes

Z_95 = 1.959963984540054
_ROUNDING = 1e-6


def as_loans(y: Any) -> Outcomes:
    outcomes = as_outcomes(y)
    if not len(outcomes):
        raise InputError("There are no loans to measure.")
    return outcomes


def event_code(cause: str) -> int:
    if cause not in CAUSES:
        raise InputError(f"The cause is '{cause}'. Choose one of: {', '.join(CAUSES)}.")
    return CAUSES.index(cause) + 1


def as_horizon(horizon: Any) -> int:
    if not isinstance(horizon, Real) or horizon not in range(1, MAX_MONTHS + 1):
        raise InputError(f"The horizon is {horizon}. Give whole months, from 1 to {MAX_MONTHS}.")
    return int(float(horizon))


def as_risks(risk: Any, loans: int) -> np.ndarray:
    """One finite score per loan, on any scale."""
    values = _finite(risk, "risk")
    if values.shape != (loans,):
        raise InputError(
            f"'risk' has shape {values.shape} for {loans:,} loans. Give one number per loan, "
            "such as model.predict(X)."
        )
    return values


def as_curves(curves: Any, loans: int) -> np.ndarray:
    """Probabilities shaped (loans, months)."""
    values = _finite(curves, "pd_curves")
    if values.ndim != 2 or len(values) != loans or not values.shape[1]:
        raise InputError(
            f"'pd_curves' has shape {values.shape} for {loans:,} loans. Give one row per loan "
            "and one column per month, such as model.predict_cif(X)[:, 0]."
        )
    if values.min() < -_ROUNDING or values.max() > 1 + _ROUNDING:
        raise InputError(
            f"'pd_curves' runs from {values.min():g} to {values.max():g}. Give probabilities, "
            "from 0 to 1."
        )
    return values


def _finite(values: Any, name: str) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"'{name}' must hold numbers only.") from None
    if not np.isfinite(numbers).all():
        row = np.argwhere(~np.isfinite(numbers))[0, 0]
        raise InputError(
            f"'{name}' is blank or infinite in row {row + 1}. Every loan needs a prediction."
        )
    return numbers


class Censoring:
    """The weights of some loans, in months 1 to the horizon."""

    def __init__(self, outcomes: Outcomes, horizon: int) -> None:
        table = life_table(outcomes, horizon)
        if not table.observed.all():
            raise InputError(
                f"The horizon is month {horizon}, but no loan was observed beyond month "
                f"{table.observed.sum()}. Use the months up to that one."
            )
        self.last, self._censored = outcomes.last_month, outcomes.censored
        self._horizon, self._weight = horizon, table.weight
        self._at = np.minimum(self.last, horizon) - 1
        self._once_gone = np.where(self._censored, 0, self._weight[self._at])
        self._could_be_lost = table.at_risk - table.exits
        self._lost = np.bincount(self._at[self._censored], minlength=horizon)

    def weight(self, month: int) -> np.ndarray:
        """How many loans each one stands for in the month: 0 if it was censored before."""
        return np.where(self.last < month, self._once_gone, self._weight[month - 1])

    def resting_on(self, pull: np.ndarray, month: int) -> np.ndarray:
        """For each month's censoring, the total `pull` of the loans whose weight makes up for it.

        `pull` is the figure's derivative by the log of each loan's weight in `month`.
        """
        by_exit = np.bincount(self._at, pull, minlength=self._horizon)
        later = by_exit.sum() - np.cumsum(by_exit)
        later[month - 1 :] = 0
        return later

    def through_weights(self, resting: np.ndarray) -> np.ndarray:
        """Each loan's influence by way of the Kaplan-Meier estimate behind the weights."""
        if_lost = ratio(resting, self._could_be_lost - self._lost)
        expected = if_lost * ratio(self._lost, self._could_be_lost)
        before = np.cumsum(expected) - expected
        return np.asarray(self._censored * (if_lost - expected)[self._at] - before[self._at])

    def influence(self, pull: np.ndarray) -> np.ndarray:
        """Each loan's whole influence on a figure of the horizon month."""
        return np.asarray(pull + self.through_weights(self.resting_on(pull, self._horizon)))


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Arrays over months 1 to the horizon."""

    at_risk: np.ndarray
    """Loans on book and in view at the start of the month."""
    events: np.ndarray
    """(2, months): defaults and prepayments."""
    exits: np.ndarray
    """Defaults, prepayments and maturities together."""
    on_book: np.ndarray
    """The estimated share of all loans that are on book at the start of the month."""
    followed: np.ndarray
    """The estimated chance that a loan is not censored before the month."""
    observed: np.ndarray
    """False from the first month in which no loan is in view though some may be on book."""

    @property
    def weight(self) -> np.ndarray:
        """How many loans one loan that is seen in the month stands for."""
        return ratio(np.ones(len(self.followed)), self.followed)


def life_table(outcomes: Outcomes, horizon: int) -> LifeTable:
    last = outcomes.last_month

    def count(rows: np.ndarray) -> np.ndarray:
        return np.bincount(last[rows], minlength=horizon + 1)[1 : horizon + 1]

    running = outcomes.censored
    exits, censored = count(~running), count(running)
    at_risk = len(outcomes) - np.cumsum(exits + censored) + exits + censored
    all_repaid_after = outcomes.term[running].max(initial=0)
    known = (at_risk > 0) | (np.arange(1, horizon + 1) > all_repaid_after)
    return LifeTable(
        at_risk=at_risk,
        events=np.stack([count(outcomes.event == DEFAULT), count(outcomes.event == PREPAYMENT)]),
        exits=exits,
        on_book=_product_before(1 - ratio(exits, at_risk)),
        followed=_product_before(1 - ratio(censored, at_risk - exits)),
        observed=np.logical_and.accumulate(known),
    )


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, and 0 where the denominator is 0."""
    return np.divide(
        numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0
    )


def _product_before(factors: np.ndarray) -> np.ndarray:
    return np.concatenate([[1.0], np.cumprod(factors[:-1])])
