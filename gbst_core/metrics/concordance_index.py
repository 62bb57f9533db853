"""The C-index: how often, of two loans, the one that defaults first was given the higher risk."""

from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics.estimate import Estimate, logit_estimate
from gbst_core.metrics.inputs import as_horizon, as_loans, as_risks, event_code
from gbst_core.metrics.pairs import comparable_pairs

METHODS = ("harrell", "uno", "cause_specific")

Concordance = Estimate  # the public name of what `concordance_interval` returns


def concordance(
    y: Any, risk: Any, horizon: int, method: str = "harrell", cause: str = "default"
) -> float:
    """Return the C-index: how often, of two loans, the one with the earlier event ranks higher.

    Tied risks count a half, and two events in one month are not compared. The other loan must
    have been in view in the event's month, or have been seen to leave before it.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    risk : array-like of shape (loans,)
        A score on any scale, higher where the event is likelier.
    horizon : int
        The last month on book that counts.
    method : {"harrell", "uno", "cause_specific"}
        Harrell's form counts prepaid and matured loans as non-defaulters to the horizon. Uno's
        weights the same pairs to make up for those that censoring hides. The cause-specific form
        compares a default only with the loans on book in its month.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    float
        0.5 is chance and 1 is perfect.

    Raises
    ------
    InputError
        If no event within the horizon has a loan to be compared with.

    Examples
    --------
    >>> y = {"duration": [1, 2, 3, 3], "event": [1, 1, 0, 0]}
    >>> concordance(y, [0.4, 0.2, 0.3, 0.1], horizon=3)
    0.8
    """
    return concordance_interval(y, risk, horizon, method, cause).value


def concordance_interval(
    y: Any, risk: Any, horizon: int, method: str = "harrell", cause: str = "default"
) -> Estimate:
    """Return `concordance` with its uncertainty. The pairs' weights are taken as known.

    Parameters
    ----------
    y, risk, horizon, method, cause
        As for `concordance`.

    Returns
    -------
    Estimate
        The C-index with its standard error and 95% interval.

    Examples
    --------
    >>> y = {"duration": [1, 2, 3, 3], "event": [1, 1, 0, 0]}
    >>> c_index = concordance_interval(y, [0.4, 0.2, 0.3, 0.1], horizon=3)
    >>> c_index.value, round(c_index.se, 1)
    (0.8, 0.2)
    """
    if method not in METHODS:
        raise InputError(f"The method is '{method}'. Choose one of: {', '.join(METHODS)}.")
    outcomes, horizon, code = as_loans(y), as_horizon(horizon), event_code(cause)
    rank = np.unique(as_risks(risk, len(outcomes)), return_inverse=True)[1]
    agreeing, pairs, rounding = np.zeros(len(outcomes)), np.zeros(len(outcomes)), 0.0
    for rows in comparable_pairs(outcomes, horizon, method, code):
        sums = _pair_sums(rows.time, rank[rows.loan], rows.as_case, rows.as_control)
        agreeing += np.bincount(rows.loan, sums[0], len(outcomes))
        pairs += np.bincount(rows.loan, sums[1], len(outcomes))
        rounding += rows.rounding
    if pairs.sum() <= rounding:
        raise InputError(
            f"The C-index needs a {cause} by month {horizon} and another loan that outlasted it, "
            "and these loans have no such pair. Use a longer horizon or more loans."
        )
    value = float(np.clip(agreeing.sum() / pairs.sum(), 0, 1))
    influence = (agreeing - value * pairs) / (pairs.sum() / 2)
    return logit_estimate(value, outcomes.by_borrower(influence))


def _pair_sums(
    time: np.ndarray, rank: np.ndarray, as_case: np.ndarray, as_control: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight of each loan's pairs of a case and a later control: agreeing, and all."""
    from gbst_core.metrics.kernels import weight_later

    controls_below, controls = weight_later(time, rank, as_control)
    cases_above, cases = weight_later(-time, rank.max(initial=0) - rank, as_case)
    return (
        as_case * controls_below + as_control * cases_above,
        as_case * controls + as_control * cases,
    )
