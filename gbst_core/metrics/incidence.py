"""Observed default and prepayment curves, and Gray's test of whether groups share one.

A curve is NaN from the first month in which no loan was seen, since it would leave out that
month's events.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics.censoring import LifeTable, divide_or_zero, life_table, sampling_weights
from gbst_core.metrics.estimate import Z_95
from gbst_core.metrics.inputs import as_horizon, as_loans, event_code
from gbst_core.outcomes import NO_EVENT, Outcomes, as_borrowers, sum_by_borrower

MAX_GROUPS = 100
_NEGLIGIBLE = 1e-10


def aalen_johansen(y: Any, horizon: int | None = None) -> np.ndarray:
    """Return the share of loans that have defaulted, and that have prepaid, by each month.

    This is the Aalen-Johansen estimate, which allows for loans that are still running.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    horizon : int, optional
        The last month on book. By default it is the longest duration.

    Returns
    -------
    ndarray of shape (2, months)
        Default in row 0 and prepayment in row 1. NaN from the first month with no loan in view.

    Examples
    --------
    >>> aalen_johansen({"duration": [1, 1, 2, 2], "event": [1, 2, 1, 0]}).tolist()
    [[0.25, 0.5], [0.25, 0.25]]
    """
    return _incidence(_life_table_to(as_loans(y), horizon))


def kaplan_meier(y: Any, horizon: int | None = None, cause: str = "default") -> np.ndarray:
    """Return the share of loans free of `cause` after each month, with the other as censoring.

    One minus this is the PD of a world without prepayment, and overstates the real one. Matured
    loans are still known to be free of both.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    horizon : int, optional
        The last month on book. By default it is the longest duration.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    ndarray of shape (months,)
        The Kaplan-Meier survival curve. NaN from the first month with no loan in view.

    Examples
    --------
    >>> kaplan_meier({"duration": [1, 1, 2, 2], "event": [1, 2, 1, 0]}).tolist()
    [0.75, 0.375]
    """
    outcomes, code = as_loans(y), event_code(cause)
    event = np.where(outcomes.event == code, code, NO_EVENT)
    alone = replace(outcomes, event=event)
    return 1 - aalen_johansen(alone, horizon)[code - 1]


def observed_incidence(y: Any, horizon: int | None = None, cause: str = "default") -> pd.DataFrame:
    """Return one cause's Aalen-Johansen curve with its uncertainty.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    horizon : int, optional
        The last month on book. By default it is the longest duration.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    DataFrame
        A row for each month, indexed from 1: the cumulative `rate`, its `variance`, the `low` and
        `high` ends of its 95% interval, and the number of loans `at_risk`, unweighted.

    Examples
    --------
    >>> table = observed_incidence({"duration": [1, 1, 2, 2], "event": [1, 2, 1, 0]})
    >>> table[["rate", "low", "high", "at_risk"]].round(2)
           rate   low  high  at_risk
    month
    1      0.25  0.05  0.70        4
    2      0.50  0.15  0.85        2
    """
    outcomes, row = as_loans(y), event_code(cause) - 1
    table = _life_table_to(outcomes, horizon)
    rate = _incidence(table)[row]
    outcomes = _seen(outcomes)
    weight, groups = sampling_weights(outcomes), outcomes.groups
    if _needs_influences(outcomes):
        pulls = (
            sum_by_borrower(weight * on_rate, groups)
            for _, _, on_rate in _influences(outcomes, table, row)
        )
        variance = np.where(np.isnan(rate), np.nan, [np.sum(pull**2) for pull in pulls])
    else:
        variance = _variance(table, table.events[row], rate)
    # The size of an uncensored sample that would be as precise, for Wilson's interval.
    inside = (rate > 0) & (rate < 1 - 1e-12) & (variance > 0)
    effective_loans = len(weight) ** 2 / max(np.sum(sum_by_borrower(weight, groups) ** 2), 1)
    fewest_in_view = effective_loans * np.minimum.accumulate(table.followed)
    loans = np.where(inside, divide_or_zero(rate * (1 - rate), variance), fewest_in_view)
    centre = (loans * rate + Z_95**2 / 2) / (loans + Z_95**2)
    reach = Z_95 * np.sqrt(loans * rate * (1 - rate) + Z_95**2 / 4) / (loans + Z_95**2)
    return pd.DataFrame(
        {
            "rate": rate,
            "variance": variance,
            "low": np.clip(centre - reach, 0, rate),
            "high": np.clip(centre + reach, rate, 1),
            "at_risk": table.loans_in_view,
        },
        index=pd.RangeIndex(1, len(rate) + 1, name="month"),
    )


@dataclass(frozen=True)
class GrayTest:
    """The result of `gray_test`.

    Attributes
    ----------
    statistic : float
        The chi-squared statistic.
    df : int
        Its degrees of freedom, which are at most the number of groups less one.
    p_value : float
        The chance of so large a statistic if the groups shared one curve.

    Examples
    --------
    >>> gray_test({"duration": 1, "event": [1, 0, 1, 0, 0, 0]}, list("aabbcc")).df
    2
    """

    statistic: float
    df: int
    p_value: float


def gray_test(y: Any, groups: Any, horizon: int | None = None, cause: str = "default") -> GrayTest:
    """Test whether groups of loans share one cumulative incidence curve.

    This is the test of Gray (1988), Annals of Statistics 16(3), with equal weight on every month
    and the allowance for tied times that R's cmprsk makes. Maturity is a competing way out, like
    the other cause. A group is compared for as long as it has loans on book, so one that has none
    by the first event adds no degree of freedom. With late entry, gaps, sampling weights or
    borrowers, the variance comes from each loan's influence, summed within any borrowers, and a
    group is compared while its curve is known.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    groups : array-like of shape (loans,)
        Each loan's group. There may be 2 to 100 groups, and no blanks.
    horizon : int, optional
        The last month on book. By default it is the longest duration.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    GrayTest
        The statistic, its degrees of freedom and its p-value.

    Examples
    --------
    >>> y = {"duration": 1, "event": [1, 1, 1, 1, 0, 0, 0, 0]}
    >>> round(gray_test(y, list("aaaabbbb")).p_value, 3)
    0.008
    """
    from scipy.special import chdtrc

    outcomes, row = as_loans(y), event_code(cause) - 1
    months = int(outcomes.last_month.max()) if horizon is None else as_horizon(horizon)
    codes = _group_codes(groups, len(outcomes))
    outcomes, codes = _seen(outcomes), codes[outcomes.seen]
    if not outcomes.ended_by(months, row + 1).any():
        raise InputError(f"Gray's test needs a {cause} by month {months}, and there is none.")
    members = [outcomes[codes == code] for code in np.unique(codes)]
    tables = [life_table(group, months) for group in members]
    if _needs_influences(outcomes):
        score, covariance = _score_and_robust_covariance(members, tables, row)
    else:
        score, covariance = _score_and_covariance(
            np.array([table.events[row] for table in tables], dtype=float),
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


def _needs_influences(outcomes: Outcomes) -> bool:
    """Return whether the closed forms fail: they count equal, independent loans from month 1."""
    return outcomes.is_weighted or outcomes.has_late_entry or outcomes.groups is not None


def _seen(outcomes: Outcomes) -> Outcomes:
    return outcomes if (seen := outcomes.seen).all() else outcomes[seen]


def _life_table_to(outcomes: Outcomes, horizon: int | None) -> LifeTable:
    months = (
        int(_seen(outcomes).duration.max(initial=1)) if horizon is None else as_horizon(horizon)
    )
    return life_table(outcomes, months)


def _incidence(table: LifeTable) -> np.ndarray:
    rates = np.cumsum(table.on_book * divide_or_zero(table.events, table.at_risk), axis=1)
    return np.where(table.complete, np.minimum(rates, 1), np.nan)


def _variance(table: LifeTable, events: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return the delta-method variance: Greenwood's formula, extended to competing risks."""
    at_risk = table.at_risk.astype(float)
    hazard = divide_or_zero(events, at_risk)
    still_to_come = np.tril(rate[:, None] - rate[None, :])  # by month t (row), after month s
    through_exits = still_to_come**2 @ divide_or_zero(
        table.exits, at_risk * (at_risk - table.exits)
    )
    through_events = np.cumsum(table.on_book**2 * divide_or_zero(hazard * (1 - hazard), at_risk))
    through_both = still_to_come @ (table.on_book * divide_or_zero(hazard, at_risk))
    return np.maximum(through_exits + through_events - 2 * through_both, 0)


def _influences(
    outcomes: Outcomes, table: LifeTable, row: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield, month by month, the loans in view and two derivatives by each loan's weight.

    They are those of the share on book and of the cumulative rate, at the month's end.
    """
    last, left, is_event = outcomes.last_month, ~outcomes.censored, outcomes.event == row + 1
    hazards = divide_or_zero(np.stack([table.events[row], table.exits]), table.at_risk)
    per_loan = divide_or_zero(table.on_book, table.at_risk)
    on_book = on_rate = np.zeros(len(outcomes))
    for month, (hazard, leaving, step) in enumerate(zip(*hazards, per_loan, strict=True), start=1):
        in_view, ends = outcomes.in_view(month), last == month
        on_rate = on_rate + hazard * on_book + step * ((ends & is_event) - hazard * in_view)
        on_book = (1 - leaving) * on_book - step * ((ends & left) - leaving * in_view)
        yield in_view, on_book, on_rate


def _group_codes(groups: Any, loans: int) -> np.ndarray:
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
    """Return each group's events less those expected if all were alike, and their covariance.

    The arguments have the shape (groups, months).
    """
    all_events, other_exits = events.sum(axis=0), exits - events
    in_view = divide_or_zero(
        at_risk, on_book
    )  # loans not yet censored, counting those that have left
    all_in_view = in_view.sum(axis=0)
    group_step = on_book * divide_or_zero(events, at_risk)
    event_free = in_view * (1 - np.cumsum(group_step, axis=1) + group_step)
    score = (events - all_events * divide_or_zero(event_free, event_free.sum(axis=0))).sum(axis=1)

    step = divide_or_zero(all_events, all_in_view)  # of the curve that the groups would share
    free_after = 1 - np.cumsum(step)
    hazard = step / np.where(free_after + step == 0, np.inf, free_after + step)
    free_per_survivor = divide_or_zero(
        np.broadcast_to(free_after, at_risk.shape), on_book * (1 - divide_or_zero(exits, at_risk))
    )
    event_variance = divide_or_zero(step * _tie_factor(all_events, all_in_view * on_book), in_view)
    other_variance = divide_or_zero(other_exits, in_view**2) * _tie_factor(other_exits, at_risk)

    covariance = np.zeros((len(events), len(events)))
    for group, is_group in enumerate(np.eye(len(events))):
        # How a step in this group's curve moves every score: at once, and through later months.
        at_once = in_view * (is_group[:, None] - divide_or_zero(in_view[group], all_in_view))
        so_far = np.cumsum(at_once * hazard, axis=1)
        later = so_far[:, -1:] - so_far
        of_event = at_once + later * (1 - free_per_survivor[group])
        of_other = later * free_per_survivor[group]
        covariance += (of_event * event_variance[group]) @ of_event.T
        covariance += (of_other * other_variance[group]) @ of_other.T
    return score, covariance


def _score_and_robust_covariance(
    members: list[Outcomes], tables: list[LifeTable], row: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return Gray's scores, and their covariance from each loan's influence on them."""
    # A group's life table has its own scale of weights.
    scales = np.array([group.weight.mean() for group in members])
    scales /= np.average(scales, weights=[len(group) for group in members])
    known = np.array([table.complete for table in tables])
    events = known * np.array([table.events[row] for table in tables])
    free = 1 - np.nan_to_num([np.append(0, _incidence(table)[row, :-1]) for table in tables])
    per_on_book = known * divide_or_zero(free, np.array([table.on_book for table in tables]))
    event_free = per_on_book * np.array([table.at_risk for table in tables])
    shares = divide_or_zero(scales[:, None] * event_free, scales @ event_free)
    hazard = divide_or_zero(scales @ events, scales @ event_free)
    score = scales * (events - hazard * event_free).sum(axis=1)

    influences = []
    for number, (group, table) in enumerate(zip(members, tables, strict=True)):
        event_month = group.last_month * (group.event == row + 1)
        in_view_per_on_book = divide_or_zero(table.at_risk, table.on_book) * known[number]
        residuals = np.zeros((len(hazard), len(group)))
        on_book = on_rate = np.zeros(len(group))
        for index, (in_view, *after) in enumerate(_influences(group, table, row)):
            stands_for, size = per_on_book[number, index], in_view_per_on_book[index]
            on_event_free = stands_for * (in_view - size * on_book) - size * on_rate
            residuals[index] = (event_month == index + 1) - hazard[index] * on_event_free
            on_book, on_rate = after
        contrast = (np.eye(len(members))[number, :, None] - shares) * known[number]
        influences.append(contrast @ residuals * (scales[number] * sampling_weights(group)))
    if members[0].groups is not None:  # a borrower's rows may lie in several groups
        borrowers = as_borrowers(np.concatenate([group.borrower for group in members]))
        influences = [sum_by_borrower(np.hstack(influences), borrowers)]
    return score, np.sum([influence @ influence.T for influence in influences], axis=0)


def _tie_factor(tied: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return the finite-population factor for several exits in one month."""
    return 1 - np.maximum(tied - 1, 0) / np.where(among == 1, np.inf, among - 1)
