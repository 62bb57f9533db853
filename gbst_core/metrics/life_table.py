"""Monthly counts of loans and their exits: the base of every observed rate and censoring weight.

Within a month, loans default, prepay or mature first, and only then are the running ones lost
from view. Maturity is a third way out. Keeping matured loans in the risk set instead would dilute
later hazards wherever other loans are censored, since a matured loan is never censored.
"""

from dataclasses import dataclass

import numpy as np

from gbst_core.outcomes import DEFAULT, PREPAYMENT, Outcomes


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
