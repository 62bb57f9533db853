"""Conditional hazards, and the way from them to cumulative incidence and back.

Conditional hazards are an array (loans, causes, months). Cause 0 is the probability that a loan on
book defaults in the month. Cause 1 is the probability that it prepays, given that it does not
default. Any values from 0 to 1 give valid curves.
"""

import numpy as np

from gbst_core.outcomes import DEFAULT, Outcomes
from gbst_core.utils.jit import kernel

# Past the horizon, a loan starts from its average hazards of this many last months.
TAIL_MONTHS = 6

# How each of `unobserved_notes` starts.
UNOBSERVED = "No loan was observed in month"


def months_at_risk(outcomes: Outcomes, cause: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Count the months in which each loan could have had an event, and say whether it did.

    Default comes first within a month, so a loan is not at risk of prepaying in the month of its
    default. Nor is it in the term's last month, in which paying off is maturing.

    Parameters
    ----------
    outcomes : Outcomes
        How each loan ended.
    cause : int
        0 for default, 1 for prepayment.
    horizon : int
        Later months and events are not counted.

    Returns
    -------
    months : ndarray of int, shape (loans,)
        Counted from origination. A loan is at risk only in those after its `outcomes.entry`.
    happened : ndarray of bool, shape (loans,)
        Whether the last of those months had the event.

    Examples
    --------
    >>> from gbst_core.outcomes import as_outcomes
    >>> outcomes = as_outcomes({"duration": [3, 3, 9], "event": [1, 2, 2]})
    >>> months, happened = months_at_risk(outcomes, cause=1, horizon=6)
    >>> months.tolist(), happened.tolist()
    ([2, 3, 6], [False, True, False])
    """
    months = outcomes.last_month
    if cause:
        months = months - ((outcomes.event == DEFAULT) | outcomes.matured)
    happened = (outcomes.event == cause + 1) & (months <= horizon)
    return np.minimum(months, horizon), happened


def monthly_totals(
    months: np.ndarray,
    happened: np.ndarray,
    weight: np.ndarray,
    horizon: int,
    entry: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Add up the events and the loans at risk in each month.

    Parameters
    ----------
    months, happened : ndarray of shape (loans,)
        From `months_at_risk`.
    weight : ndarray of shape (loans,)
        How much each loan counts.
    horizon : int
        The last month.
    entry : ndarray of int, shape (loans,), optional
        Each loan is at risk only after so many months.

    Returns
    -------
    events, at_risk : ndarray of shape (horizon,)
        Weighted counts for months 1 to `horizon`.

    Examples
    --------
    >>> monthly_totals(np.array([1, 2, 2]), np.array([True, True, False]), np.ones(3), 2)
    (array([1., 1.]), array([3., 2.]))
    """
    events = np.bincount(months, weight * happened, horizon + 1)[1:]

    def reaching(last: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(last, weight, horizon + 1)[::-1])[::-1][1:]

    at_risk = reaching(months)
    if entry is not None and entry.any():
        in_view = at_risk - reaching(np.minimum(entry, months))
        # Sums of weights do not cancel exactly.
        at_risk = np.where(in_view > 1e-9 * at_risk, np.maximum(in_view, events), 0.0)
    return events, at_risk


def unobserved_notes(outcomes: Outcomes, horizon: int, consequence: str) -> list[str]:
    """Name the months that late entry leaves with no loan at risk, if there are any."""
    if not outcomes.entry.any():
        return []
    risk = months_at_risk(outcomes, 0, horizon)
    at_risk = monthly_totals(*risk, np.ones(len(outcomes)), horizon, outcomes.entry)[1]
    if not len(empty := np.flatnonzero(at_risk == 0) + 1):
        return []
    runs = np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1)
    named = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return [f"{UNOBSERVED}{'s' * (len(empty) > 1)} {named} on book. {consequence}"]


def shift_to_age(chances: np.ndarray, age: np.ndarray, length: int | None = None) -> np.ndarray:
    """Return the conditional hazards of each loan's next months, given its months on book.

    Months past the horizon take the loan's average of the horizon's last `TAIL_MONTHS`.

    Parameters
    ----------
    chances : ndarray of shape (loans, causes, horizon)
        Conditional hazards from origination.
    age : ndarray of int, shape (loans,)
        The months that each loan has come through.
    length : int, optional
        How many months to return. By default the horizon.

    Returns
    -------
    ndarray of shape (loans, causes, length)
        The conditional hazards of months `age + 1` to `age + length`.

    Examples
    --------
    >>> shift_to_age(np.array([[[0.1, 0.2, 0.6]]]), np.array([1])).round(2)
    array([[[0.2, 0.6, 0.3]]])
    """
    horizon = chances.shape[2]
    tail = chances[:, :, -TAIL_MONTHS:].mean(axis=2, keepdims=True)
    months = np.minimum(age[:, None, None] + np.arange(length or horizon), horizon)
    return np.take_along_axis(np.concatenate([chances, tail], axis=2), months, axis=2)


@kernel
def accumulate(chances: np.ndarray, months_left: np.ndarray, cumulative: bool) -> None:
    """Overwrite conditional hazards with cumulative incidence, or with cause-specific hazards.

    Parameters
    ----------
    chances : ndarray of float, shape (loans, causes, months)
        Conditional hazards, which are replaced by the result.
    months_left : ndarray of float, shape (loans,)
        Months to the end of each loan's term, or infinity. Nothing happens after them, and paying
        off in the last of them is no prepayment.
    cumulative : bool
        True for the probability of each event by each month. False for its probability in each
        month, for a loan on book at the month's start.

    Examples
    --------
    >>> curves = np.full((1, 2, 2), 0.5)
    >>> accumulate(curves, np.array([np.inf]), True)
    >>> curves.tolist()
    [[[0.5, 0.625], [0.25, 0.3125]]]
    """
    loans, causes, horizon = chances.shape
    for loan in range(loans):
        survival, defaulted, prepaid = 1.0, 0.0, 0.0
        for month in range(horizon):
            default, prepay = 0.0, 0.0
            if month < months_left[loan]:
                default = chances[loan, 0, month]
                if causes > 1 and month + 1 < months_left[loan]:
                    prepay = (1.0 - default) * chances[loan, 1, month]
            defaulted += survival * default
            prepaid += survival * prepay
            survival *= max(1.0 - default - prepay, 0.0)
            chances[loan, 0, month] = min(defaulted, 1.0) if cumulative else default
            if causes > 1:
                chances[loan, 1, month] = min(prepaid, 1.0) if cumulative else prepay


def average_hazards(
    outcomes: Outcomes, weight: np.ndarray, causes: int, horizon: int
) -> np.ndarray:
    """Return each month's events over the loans that could have had them, (causes, horizon)."""
    risk_sets = (months_at_risk(outcomes, cause, horizon) for cause in range(causes))
    totals = (monthly_totals(*risk, weight, horizon, outcomes.entry) for risk in risk_sets)
    return np.array([ratio(*cause) for cause in totals])


def incidence(hazards: np.ndarray, not_matured: np.ndarray | float = 1.0) -> np.ndarray:
    """Return one loan's cumulative incidence (causes, horizon). It may also leave by maturing."""
    cause_specific = hazards.copy()
    cause_specific[1:] *= 1 - hazards[0]
    on_book = at_start(np.cumprod(1 - cause_specific.sum(axis=0))) * not_matured
    return np.cumsum(on_book * cause_specific, axis=1)


def hazards_from_incidence(cif: np.ndarray) -> np.ndarray:
    """Return the conditional hazards that give this cumulative incidence, (..., causes, months)."""
    steps = np.diff(cif, axis=-1, prepend=0.0)
    could_have = at_start(1 - cif.sum(axis=-2, keepdims=True)) - (np.cumsum(steps, -2) - steps)
    return ratio(steps, could_have)


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return `part / whole` held between 0 and 1, and 0 where there is no whole."""
    share = np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)
    return np.asarray(np.clip(share, 0.0, 1.0))


def at_start(survival: np.ndarray) -> np.ndarray:
    """Return survival to the start of each month, from survival to its end."""
    return np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1)
