"""Observed default and prepayment curves. Months that nobody was seen in are NaN.

Gray's test of whether groups share one cumulative incidence curve.

Gray (1988), Annals of Statistics 16(3), with equal weight on every month and the allowance for
tied times that R's cmprsk makes. Arrays here are (groups, months).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics.inputs import (
    Z_95,
    LifeTable,
    as_horizon,
    as_loans,
    event_code,
    life_table,
    ratio,
)
from gbst_core.outcomes import NO_EVENT, Outcomes

MAX_GROUPS = 100
_NEGLIGIBLE = 1e-10


def aalen_johansen(y: Any, horizon: int | None = None) -> np.ndarray:
    """The share of loans that have defaulted (row 0) and prepaid (row 1) by each month.

    The shape is (2, months), to `horizon` or else to the longest duration.
    """
    return _incidence(_table(as_loans(y), horizon))


def kaplan_meier(y: Any, horizon: int | None = None, cause: str = "default") -> np.ndarray:
    """The share of loans free of `cause` after each month, with the other cause as censoring.

    One minus this is the PD of a world without prepayment, and overstates the real one. Matured
    loans are still known to be free of both.
    """
    outcomes, code = as_loans(y), event_code(cause)
    event = np.where(outcomes.event == code, code, NO_EVENT)
    alone = Outcomes(outcomes.duration, event, outcomes.term)
    return 1 - aalen_johansen(alone, horizon)[code - 1]


def observed_incidence(y: Any, horizon: int | None = None, cause: str = "default") -> pd.DataFrame:
    """One cause's Aalen-Johansen curve by month: rate, variance, low, high (95%) and at_risk."""
    outcomes, row = as_loans(y), event_code(cause) - 1
    table = _table(outcomes, horizon)
    rate = _incidence(table)[row]
    variance = _variance(table, table.events[row], rate)
    # The size of an uncensored sample that would be as precise, for Wilson's interval.
    inside = (rate > 0) & (rate < 1 - 1e-12) & (variance > 0)
    loans = np.where(inside, ratio(rate * (1 - rate), variance), len(outcomes) * table.followed)
    centre = (loans * rate + Z_95**2 / 2) / (loans + Z_95**2)
    reach = Z_95 * np.sqrt(loans * rate * (1 - rate) + Z_95**2 / 4) / (loans + Z_95**2)
    return pd.DataFrame(
        {
            "rate": rate,
            "variance": variance,
            "low": np.clip(centre - reach, 0, rate),
            "high": np.clip(centre + reach, rate, 1),
            "at_risk": table.at_risk,
        },
        index=pd.RangeIndex(1, len(rate) + 1, name="month"),
    )


def _table(outcomes: Outcomes, horizon: int | None) -> LifeTable:
    months = int(outcomes.duration.max()) if horizon is None else as_horizon(horizon)
    return life_table(outcomes, months)


def _incidence(table: LifeTable) -> np.ndarray:
    rates = np.cumsum(table.on_book * ratio(table.events, table.at_risk), axis=1)
    return np.where(table.observed, np.minimum(rates, 1), np.nan)


def _variance(table: LifeTable, events: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The delta-method variance: Greenwood's formula, extended to competing risks."""
    at_risk = table.at_risk.astype(float)
    hazard = ratio(events, at_risk)
    still_to_come = np.tril(rate[:, None] - rate[None, :])  # by month t (row), after month s
    through_exits = still_to_come**2 @ ratio(table.exits, at_risk * (at_risk - table.exits))
    through_events = np.cumsum(table.on_book**2 * ratio(hazard * (1 - hazard), at_risk))
    through_both = still_to_come @ (table.on_book * ratio(hazard, at_risk))
    return np.maximum(through_exits + through_events - 2 * through_both, 0)


@dataclass(frozen=True)
class GrayTest:
    """A chi-squared statistic, its degrees of freedom, and its p-value."""

    statistic: float
    df: int
    p_value: float


def gray_test(y: Any, groups: Any, horizon: int | None = None, cause: str = "default") -> GrayTest:
    """Compare the groups' cumulative incidence of `cause`, to `horizon` or else in all months.

    Maturity is a competing way out, like the other cause. A group is compared for as long as it
    has loans on book, so one that has none by the first event adds no degree of freedom.
    """
    from scipy.special import chdtrc

    outcomes, row = as_loans(y), event_code(cause) - 1
    months = int(outcomes.last_month.max()) if horizon is None else as_horizon(horizon)
    codes = _codes(groups, len(outcomes))
    tables = [life_table(outcomes[codes == code], months) for code in range(codes.max() + 1)]
    events = np.array([table.events[row] for table in tables], dtype=float)
    if not events.any():
        raise InputError(f"Gray's test needs a {cause} by month {months}, and there is none.")
    score, covariance = _score_and_covariance(
        events,
        np.array([table.exits for table in tables], dtype=float),
        np.array([table.at_risk for table in tables], dtype=float),
        np.array([table.on_book for table in tables]),
    )
    variances, directions = np.linalg.eigh(covariance)
    floor = _NEGLIGIBLE * max(variances.max(), 1)
    informative = variances > floor
    if not informative.any() or variances.min() < -floor:
        raise InputError(
            f"Gray's test cannot be made: too few loans of different groups were on book together "
            f"in the months with a {cause}. Use fewer groups or fewer months."
        )
    statistic = float(np.sum((score @ directions)[informative] ** 2 / variances[informative]))
    df = int(informative.sum())
    return GrayTest(statistic, df, float(chdtrc(df, statistic)))


def _codes(groups: Any, loans: int) -> np.ndarray:
    if np.ndim(groups) != 1 or len(groups) != loans:
        raise InputError(f"'groups' must have one value for each of the {loans:,} loans.")
    codes, names = pd.factorize(pd.Series(groups))
    if (codes < 0).any():
        raise InputError(f"'groups' is blank in row {codes.argmin() + 1}. Give blanks a name.")
    if not 2 <= len(names) <= MAX_GROUPS:
        raise InputError(f"Gray's test compares 2 to {MAX_GROUPS} groups, not {len(names):,}.")
    return codes


def _score_and_covariance(
    events: np.ndarray, exits: np.ndarray, at_risk: np.ndarray, on_book: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's events less those expected if all groups were alike, and their covariance."""
    all_events, other_exits = events.sum(axis=0), exits - events
    in_view = ratio(at_risk, on_book)  # loans not yet censored, counting those that have left
    all_in_view = in_view.sum(axis=0)
    own_step = on_book * ratio(events, at_risk)
    event_free = in_view * (1 - np.cumsum(own_step, axis=1) + own_step)
    score = (events - all_events * ratio(event_free, event_free.sum(axis=0))).sum(axis=1)

    step = ratio(all_events, all_in_view)  # of the curve that the groups would share
    free_after = 1 - np.cumsum(step)
    hazard = step / np.where(free_after + step == 0, np.inf, free_after + step)
    free_per_survivor = ratio(
        np.broadcast_to(free_after, at_risk.shape), on_book * (1 - ratio(exits, at_risk))
    )
    event_variance = ratio(step * _for_ties(all_events, all_in_view * on_book), in_view)
    other_variance = ratio(other_exits, in_view**2) * _for_ties(other_exits, at_risk)

    covariance = np.zeros((len(events), len(events)))
    for group, is_own in enumerate(np.eye(len(events))):
        # How a step in this group's curve moves every score: at once, and through later months.
        at_once = in_view * (is_own[:, None] - ratio(in_view[group], all_in_view))
        so_far = np.cumsum(at_once * hazard, axis=1)
        later = so_far[:, -1:] - so_far
        of_event = at_once + later * (1 - free_per_survivor[group])
        of_other = later * free_per_survivor[group]
        covariance += (of_event * event_variance[group]) @ of_event.T
        covariance += (of_other * other_variance[group]) @ of_other.T
    return score, covariance


def _for_ties(tied: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The finite-population factor for several exits in one month."""
    return 1 - np.maximum(tied - 1, 0) / np.where(among == 1, np.inf, among - 1)
