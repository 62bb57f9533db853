"""The life table, and the weights that make up for censored loans.

Within a month, loans default, prepay or mature first, and only then are the running ones lost
from view. Maturity is a third way out. Keeping matured loans in the risk set instead would dilute
later hazards wherever other loans are censored, since a matured loan is never censored.
"""

from dataclasses import dataclass

import numpy as np

from gbst_core.errors import InputError
from gbst_core.outcomes import DEFAULT, PREPAYMENT, Outcomes


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Counts of loans and their exits in months 1 to the horizon, behind every observed rate."""

    at_risk: np.ndarray
    """Loans on book and in view at the start of the month."""
    events: np.ndarray
    """(2, months): defaults and prepayments."""
    exits: np.ndarray
    """Defaults, prepayments and maturities together."""
    on_book: np.ndarray
    """The estimated share of all loans that are on book at the start of the month."""
    followed: np.ndarray
    """The estimated chance that a loan on book would be in view in the month."""
    observed: np.ndarray
    """False from the first month in which no loan is in view though some may be on book."""

    @property
    def weight(self) -> np.ndarray:
        """How many loans one loan that is seen in the month stands for."""
        return divide_or_zero(np.ones(len(self.followed)), self.followed)


def life_table(outcomes: Outcomes, horizon: int) -> LifeTable:
    """Count the loans at risk and their exits in each month. Sampling weights average 1."""
    spells, _ = outcomes.spells()
    last, running, seen = spells.last_month, spells.censored, outcomes.seen
    weight = spells.weight / outcomes.weight[seen].mean() if spells.is_weighted else None

    def count(rows: np.ndarray, month: np.ndarray = last) -> np.ndarray:
        weights = None if weight is None else weight[rows]
        return np.bincount(month[rows], weights, horizon + 1)[1 : horizon + 1]

    exits, censored = count(~running), count(running)
    entering = count(np.full(len(spells), True), spells.entry + 1)
    at_risk = np.cumsum(entering - exits - censored) + exits + censored
    if weight is not None:  # sums of weights do not cancel exactly
        at_risk = np.where(at_risk > 1e-9 * len(spells), np.maximum(at_risk, exits + censored), 0)
    on_book = _product_before(1 - divide_or_zero(exits, at_risk))
    followed = _product_before(1 - divide_or_zero(censored, at_risk - exits))
    if spells.has_late_entry:
        followed = divide_or_zero(at_risk, seen.sum() * on_book)
    months = np.arange(1, horizon + 1)
    all_repaid_after = outcomes.term[outcomes.censored & seen].max(initial=0)
    known = (months <= last.max(initial=0)) | (months > all_repaid_after)
    return LifeTable(
        at_risk=at_risk,
        events=np.stack([count(spells.event == DEFAULT), count(spells.event == PREPAYMENT)]),
        exits=exits,
        on_book=on_book,
        followed=followed,
        observed=np.logical_and.accumulate(known),
    )


class Censoring:
    """Inverse-probability-of-censoring weights in months 1 to the horizon.

    The weights are estimates themselves, so they add to the uncertainty of a weighted figure.
    """

    def __init__(self, outcomes: Outcomes, horizon: int) -> None:
        table = life_table(outcomes, horizon)
        if not table.observed.all():
            raise InputError(
                f"The horizon is month {horizon}, but no loan was observed beyond month "
                f"{table.observed.sum()}. Use the months up to that one."
            )
        self.last, self._censored = outcomes.last_month, outcomes.censored
        self._outcomes = outcomes
        self._horizon, self._weight = horizon, table.weight
        self._last_index = np.minimum(self.last, horizon) - 1
        self._once_gone = np.where(self._censored, 0, self._weight[self._last_index])
        self._could_be_lost = table.at_risk - table.exits
        self._lost = np.bincount(self._last_index[self._censored], minlength=horizon)

    def weight(self, month: int) -> np.ndarray:
        """Return how many loans each one stands for in the month, with its sampling weight.

        It is 0 for a loan that was not in view in the month, unless it had been seen to leave.
        """
        outcomes = self._outcomes
        in_view = outcomes.in_view(month) * self._weight[month - 1]
        sampling = outcomes.seen * outcomes.weight / outcomes.weight[outcomes.seen].mean()
        return np.asarray(sampling * np.where(self.last < month, self._once_gone, in_view))

    def pull_by_censoring_month(self, pull: np.ndarray, month: int) -> np.ndarray:
        """Return, by month of censoring, the total `pull` of the loans that make up for it.

        `pull` is the figure's derivative by the log of each loan's weight in `month`.
        """
        by_exit = np.bincount(self._last_index, pull, minlength=self._horizon)
        later = by_exit.sum() - np.cumsum(by_exit)
        later[month - 1 :] = 0
        return later

    def influence_through_weights(self, pull_by_month: np.ndarray) -> np.ndarray:
        """Return each loan's influence by way of the Kaplan-Meier estimate behind the weights."""
        if_lost = divide_or_zero(pull_by_month, self._could_be_lost - self._lost)
        expected = if_lost * divide_or_zero(self._lost, self._could_be_lost)
        before = np.cumsum(expected) - expected
        return np.asarray(
            self._censored * (if_lost - expected)[self._last_index] - before[self._last_index]
        )

    def influence(self, pull: np.ndarray) -> np.ndarray:
        """Return each loan's whole influence on a figure of the horizon month."""
        return np.asarray(
            pull + self.influence_through_weights(self.pull_by_censoring_month(pull, self._horizon))
        )


def follow_up(
    outcomes: Outcomes, horizon: int, issued: np.ndarray | None, groups: np.ndarray
) -> np.ndarray:
    """Return each loan's chance of not being censored before each month, as (loans, months).

    On a young book the date of issue decides both how long a loan is followed and how risky it is,
    so one censoring curve for all loans would let the old vintages speak for the young ones.

    A loan takes the reverse Kaplan-Meier curve of its month of issue, or if undated that of its
    group (codes from 0). Without censoring the curve is 1. Where only the tape's date censors, it
    is 1 until then and 0 after.
    """
    in_view = np.ones((len(outcomes), horizon))
    if not outcomes.censored.any():
        return in_view
    dated = np.zeros(len(outcomes), bool) if issued is None else ~np.isnat(issued)
    strata = -1 - np.asarray(groups, dtype=np.int64)
    if issued is not None and dated.any():
        strata[dated] = (issued[dated] - issued[dated].min()).astype(np.int64)
    order = np.argsort(strata, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        in_view[rows] = life_table(outcomes[rows], horizon).followed
    if (dated & outcomes.censored).any():
        # A small vintage whose loans have all ended shows no censoring, yet the tape stops.
        tape_end = (strata + outcomes.last_month)[dated & ~outcomes.matured].max()
        in_view[dated] *= np.arange(1, horizon + 1) <= (tape_end - strata[dated])[:, None]
    return in_view


def divide_or_zero(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Return the quotient, and 0 where the denominator is 0."""
    return np.divide(
        numerator, denominator, out=np.zeros(np.shape(numerator)), where=denominator > 0
    )


def _product_before(factors: np.ndarray) -> np.ndarray:
    return np.concatenate([[1.0], np.cumprod(factors[:-1])])
