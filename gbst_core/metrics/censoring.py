"""The life table, and the weights that make up for loans that were not in view.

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

    blind: np.ndarray
    """Months that tell nothing of the loans on book, though some were seen on book later."""
    loans_in_view: np.ndarray
    """`at_risk` as a count of rows, whatever their weights."""

    @property
    def complete(self) -> np.ndarray:
        """Whether every month so far was seen, so that a rate since origination is known."""
        return self.observed & ~np.logical_or.accumulate(self.blind)

    @property
    def weight(self) -> np.ndarray:
        """How many loans one loan that is seen in the month stands for."""
        return divide_or_zero(np.ones(len(self.followed)), self.followed)


def sampling_weights(outcomes: Outcomes) -> np.ndarray:
    """Return weights that average 1 over the loans that were seen, and are 0 for the others."""
    seen = outcomes.seen
    weight = outcomes.weight[seen]
    if not len(weight) or weight.min() == weight.max():
        return seen.astype(float)
    return np.asarray(seen * outcomes.weight / weight.mean())


def life_table(outcomes: Outcomes, horizon: int) -> LifeTable:
    """Count the loans at risk and their exits in each month. Sampling weights average 1."""
    spells, loans = outcomes.spells()
    last, running, seen = spells.last_month, spells.censored, outcomes.seen
    weight = sampling_weights(outcomes)[loans] if spells.is_weighted else None

    def count(rows: np.ndarray) -> np.ndarray:
        return _by_month(last[rows], None if weight is None else weight[rows], horizon)

    exits, censored = count(~running), count(running)
    leaving = _by_month(last, None, horizon)
    staying = loans_staying = np.cumsum(_by_month(spells.entry + 1, None, horizon) - leaving)
    if weight is not None:  # sums of weights do not cancel exactly
        staying = np.cumsum(_by_month(spells.entry + 1, weight, horizon) - exits - censored)
        staying = np.where(loans_staying > 0, np.maximum(staying, 0), 0)
    at_risk = staying + censored + exits
    on_book = _product_before(1 - divide_or_zero(exits, at_risk))
    followed = _product_before(1 - divide_or_zero(censored, staying + censored))
    if spells.has_late_entry:
        followed = divide_or_zero(at_risk, seen.sum() * on_book)
    months = np.arange(1, horizon + 1)
    reached = months <= last.max(initial=0)
    all_repaid_after = outcomes.term[outcomes.censored & seen].max(initial=0)
    return LifeTable(
        at_risk=at_risk,
        events=np.stack([count(spells.event == DEFAULT), count(spells.event == PREPAYMENT)]),
        exits=exits,
        on_book=on_book,
        followed=followed,
        observed=np.logical_and.accumulate(reached | (months > all_repaid_after)) & seen.any(),
        blind=reached & (followed == 0),
        loans_in_view=loans_staying + leaving,
    )


def entered(outcomes: Outcomes, horizon: int) -> np.ndarray:
    """Return the part of `LifeTable.followed` that is owed to entry and gaps, on any scale.

    It moves by the factor by which they change the loans in view from one month to the next.
    """
    table, lost = life_table(outcomes, horizon), outcomes.censored
    censored = _by_month(outcomes.duration[lost], sampling_weights(outcomes)[lost], horizon)
    months = np.flatnonzero(table.at_risk)
    carried = (table.at_risk - table.exits - censored)[months[:-1]]
    some_carried = carried > 1e-9 * table.at_risk[months[:-1]]
    growth = np.ones(horizon)
    growth[months[1:][some_carried]] = (
        table.at_risk[months[1:]][some_carried] / carried[some_carried]
    )
    return np.cumprod(growth)


class Censoring:
    """Weights in months 1 to the horizon: one over the chance of being in view, and of sampling.

    The weights are estimates themselves, so they add to the uncertainty of a weighted figure.
    """

    def __init__(self, outcomes: Outcomes, horizon: int, must_reach: bool = True) -> None:
        self.table = table = life_table(outcomes, horizon)
        if must_reach and not table.observed.all():
            raise InputError(
                f"The horizon is month {horizon}, but no loan was observed beyond month "
                f"{table.observed.sum()}. Use the months up to that one."
            )
        self.last, self.sampling = outcomes.last_month, sampling_weights(outcomes)
        self.loans = max(int(np.count_nonzero(self.sampling)), 1)
        self._outcomes, self._horizon, self._left = outcomes, horizon, ~outcomes.censored
        self._has_late_entry = bool(outcomes.entry[self.sampling > 0].any() or outcomes.gaps.any())
        self._last_index = np.minimum(self.last, horizon) - 1
        self._once_gone = self.sampling * self._left * table.weight[self._last_index]

    def at_risk(self, month: int) -> np.ndarray:
        """Return the sampling weight of each loan in view in the month, and 0 for the others."""
        in_view = self._outcomes.in_view(month) if self._has_late_entry else self.last >= month
        return np.asarray(self.sampling * in_view)

    def weight(self, month: int) -> np.ndarray:
        """Return how many loans each one stands for in the month, with its sampling weight.

        It is 0 for a loan that was not in view in the month, unless it had been seen to leave.
        """
        on_book = self.at_risk(month) if self._has_late_entry else self.sampling
        return np.where(self.last < month, self._once_gone, on_book * self.table.weight[month - 1])

    def pull_by_month(self, pull: np.ndarray, month: int) -> np.ndarray:
        """Return the total `pull` of the loans that take their weight from each month.

        `pull` is the figure's derivative by the log of each loan's weight in `month`.
        """
        totals = np.bincount(self._last_index, pull, minlength=self._horizon)
        totals[month - 1] += totals[month:].sum()
        totals[month:] = 0
        return totals

    def influence_through_weights(self, pull_by_month: np.ndarray) -> np.ndarray:
        """Return each loan's influence by way of the life table behind the weights.

        A month's weight is the number of loans, times the share on book, over those in view.
        """
        table, horizon = self.table, self._horizon
        later = np.append(np.cumsum(pull_by_month[:0:-1])[::-1], 0)
        if_left = divide_or_zero(later, table.at_risk - table.exits)
        if_in_view = divide_or_zero(if_left * table.exits - pull_by_month, table.at_risk)
        so_far = np.append(0, np.cumsum(if_in_view))
        influence = so_far[self._last_index + 1] - self._left * if_left[self._last_index]
        if self._has_late_entry:
            first, final = self._outcomes.gaps.T
            influence -= so_far[np.minimum(self._outcomes.entry, horizon)]
            influence -= np.sum(
                so_far[np.minimum(final, horizon)] - so_far[np.clip(first - 1, 0, horizon)], axis=0
            )
        return np.asarray(self.sampling * (influence + pull_by_month.sum() / self.loans))

    def influence(self, pull: np.ndarray) -> np.ndarray:
        """Return each loan's or borrower's whole influence on a figure of the horizon month."""
        through_weights = self.influence_through_weights(self.pull_by_month(pull, self._horizon))
        return self._outcomes.by_borrower(pull + through_weights)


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


def _by_month(month: np.ndarray, weight: np.ndarray | None, horizon: int) -> np.ndarray:
    return np.bincount(month, weight, horizon + 1)[1 : horizon + 1]


def _product_before(factors: np.ndarray) -> np.ndarray:
    return np.concatenate([[1.0], np.cumprod(factors[:-1])])
