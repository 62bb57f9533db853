"""The Brier score: the squared error of predicted probabilities, weighted for censoring."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics.censoring import Censoring, LifeTable, life_table
from gbst_core.metrics.estimate import Estimate, plain_estimate
from gbst_core.metrics.inputs import as_curves, as_loans, event_code
from gbst_core.outcomes import Outcomes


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
    table = life_table(outcomes, curves.shape[1])
    if not table.observed.all():
        raise InputError(
            f"The curves run to month {curves.shape[1]}, but no loan was observed beyond month "
            f"{table.observed.sum()}. Pass only the months up to that one."
        )
    months = zip(curves.T, known_outcomes(outcomes, table, code), strict=True)
    return float(np.mean([weighted_brier(predicted, *known) for predicted, known in months]))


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
    loans, horizon = curves.shape
    censoring, is_event = Censoring(outcomes, horizon), outcomes.event == code
    monthly, pull, pull_by_month = np.zeros(horizon), np.zeros(loans), np.zeros(horizon)
    for month in range(1, horizon + 1):
        happened = is_event & (censoring.last <= month)
        loss = censoring.weight(month) * (happened - curves[:, month - 1]) ** 2
        monthly[month - 1] = loss.mean()
        pull += loss
        pull_by_month += censoring.pull_by_censoring_month(loss, month)
    influence = (pull - pull.mean() + censoring.influence_through_weights(pull_by_month)) / (
        loans * horizon
    )
    return monthly, plain_estimate(monthly.mean(), influence)


def known_outcomes(
    outcomes: Outcomes, table: LifeTable, code: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, month by month, which loans have had the event and each loan's censoring weight."""
    last, is_event, weight = outcomes.last_month, outcomes.event == code, table.weight
    weight_once_gone = np.where(outcomes.censored, 0, weight[np.minimum(last, len(weight)) - 1])
    for month, weight_on_book in enumerate(weight, start=1):
        yield is_event & (last <= month), np.where(last < month, weight_once_gone, weight_on_book)


def weighted_brier(predicted: np.ndarray, happened: np.ndarray, weight: np.ndarray) -> float:
    return float(np.mean(weight * (happened - predicted) ** 2))
