"""The integrated Brier score with its uncertainty, alone and against a reference."""

from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics.censoring import Censoring
from gbst_core.metrics.estimate import Estimate, plain_estimate
from gbst_core.metrics.inputs import as_curves, as_loans, event_code


def integrated_brier_interval(y: Any, pd_curves: Any, cause: str = "default") -> Estimate:
    """`integrated_brier` with its uncertainty, that of the censoring weights included."""
    return brier_scores(y, pd_curves, cause)[1]


def brier_scores(y: Any, pd_curves: Any, cause: str = "default") -> tuple[np.ndarray, Estimate]:
    """Each month's Brier score, and their mean."""
    outcomes, code = as_loans(y), event_code(cause)
    curves = as_curves(pd_curves, len(outcomes))
    loans, horizon = curves.shape
    censoring, is_event = Censoring(outcomes, horizon), outcomes.event == code
    monthly, pull, resting = np.zeros(horizon), np.zeros(loans), np.zeros(horizon)
    for month in range(1, horizon + 1):
        happened = is_event & (censoring.last <= month)
        loss = censoring.weight(month) * (happened - curves[:, month - 1]) ** 2
        monthly[month - 1] = loss.mean()
        pull += loss
        resting += censoring.resting_on(loss, month)
    influence = (pull - pull.mean() + censoring.through_weights(resting)) / (loans * horizon)
    return monthly, plain_estimate(monthly.mean(), influence)


def brier_skill(model: Estimate, reference: Estimate) -> Estimate:
    """The share of the reference's Brier score that the model removes, on the same loans."""
    if reference.value <= 0:
        raise InputError("The reference makes no error, so no model can improve on it.")
    share = model.value / reference.value
    influence = (share * reference.influence - model.influence) / reference.value
    return plain_estimate(1 - share, influence, lowest=-np.inf)
