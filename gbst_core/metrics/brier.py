"""The Brier score: the squared error of predicted probabilities, weighted for censoring."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics.censoring import Censoring
from gbst_core.metrics.estimate import Estimate, plain_estimate
from gbst_core.metrics.inputs import as_curves, as_loans, event_code


def integrated_brier(y: Any, pd_curves: Any, cause: str = "default") -> float:
    """Return the mean of the monthly Brier scores, from month 1 to the curves' last month.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    pd_curves : array-like of shape (loans, months)
        The predicted probability of the event by each month on book, from month 1.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    float
        The mean squared error of the probabilities, weighted for censoring. 0 is perfect.

    Raises
    ------
    InputError
        If the curves run beyond the last month in which a loan was observed.

    Examples
    --------
    >>> integrated_brier({"duration": 2, "event": [1, 0]}, [[0.0, 0.5], [0.0, 0.5]])
    0.125
    """
    outcomes, code = as_loans(y), event_code(cause)
    curves = as_curves(pd_curves, len(outcomes))
    censoring = Censoring(outcomes, curves.shape[1], must_reach=False)
    if not (observed := censoring.table.observed).all():
        raise InputError(
            f"The curves run to month {curves.shape[1]}, but no loan was observed beyond month "
            f"{observed.sum()}. Pass only the months up to that one."
        )
    losses = _losses(censoring, outcomes.event == code, curves)
    return float(np.mean([loss.sum() for _, loss in losses]) / censoring.loans)


def integrated_brier_interval(y: Any, pd_curves: Any, cause: str = "default") -> Estimate:
    """Return `integrated_brier` with its uncertainty, that of the censoring weights included.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    pd_curves : array-like of shape (loans, months)
        The predicted probability of the event by each month on book, from month 1.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    Estimate
        The score with its standard error and 95% interval.

    Examples
    --------
    >>> brier = integrated_brier_interval({"duration": 1, "event": [1, 0]}, [[0.5], [0.0]])
    >>> brier.value, round(brier.se, 3)
    (0.125, 0.088)
    """
    return brier_scores(y, pd_curves, cause)[1]


def brier_skill(model: Estimate, reference: Estimate) -> Estimate:
    """Return the share of a reference's Brier score that a model removes.

    Parameters
    ----------
    model, reference : Estimate
        Both models' `integrated_brier_interval`, on the same loans in the same order.

    Returns
    -------
    Estimate
        1 is perfect, 0 is as good as the reference, and below 0 is worse.

    Examples
    --------
    >>> y = {"duration": 1, "event": [1, 0]}
    >>> model = integrated_brier_interval(y, [[0.75], [0.25]])
    >>> brier_skill(model, integrated_brier_interval(y, [[0.5], [0.5]])).value
    0.75
    """
    if reference.value <= 0:
        raise InputError("The reference makes no error, so no model can improve on it.")
    share = model.value / reference.value
    influence = (share * reference.influence - model.influence) / reference.value
    return plain_estimate(1 - share, influence, lowest=-np.inf)


def brier_scores(y: Any, pd_curves: Any, cause: str = "default") -> tuple[np.ndarray, Estimate]:
    """Return each month's Brier score, and their mean with its uncertainty."""
    outcomes, code = as_loans(y), event_code(cause)
    curves = as_curves(pd_curves, len(outcomes))
    horizon = curves.shape[1]
    censoring = Censoring(outcomes, horizon)
    monthly, pull, pull_by_month = (
        np.full(horizon, np.nan),
        np.zeros(len(curves)),
        np.zeros(horizon),
    )
    for month, loss in _losses(censoring, outcomes.event == code, curves):
        monthly[month - 1] = loss.sum() / censoring.loans
        pull += loss
        pull_by_month += censoring.pull_by_month(loss, month)
    pull -= censoring.sampling * pull.sum() / censoring.loans
    influence = outcomes.by_borrower(pull + censoring.influence_through_weights(pull_by_month))
    scored = monthly[~np.isnan(monthly)]
    return monthly, plain_estimate(scored.mean(), influence / (censoring.loans * len(scored)))


def _losses(
    censoring: Censoring, is_event: np.ndarray, curves: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each month that was seen, and the loans' weighted squared errors in it."""
    if censoring.table.blind.all():
        raise InputError(
            f"No loan was in view in months 1 to {curves.shape[1]}. Use a longer horizon."
        )
    for month in (np.flatnonzero(~censoring.table.blind) + 1).tolist():
        happened = is_event & (censoring.last <= month)
        yield month, censoring.weight(month) * (happened - curves[:, month - 1]) ** 2
