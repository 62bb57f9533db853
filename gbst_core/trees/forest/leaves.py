"""Aalen-Johansen curves in the leaves."""

import numpy as np

from gbst_core.jit import subroutine
from gbst_core.trees.forest.layout import Histories


@subroutine
def update_chances(
    rows: np.ndarray,
    weight: np.ndarray,
    histories: Histories,
    by_month: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Set `chances` (causes * horizon) to the node's. A month in which it has no loan at risk
    keeps the parent's chance, because a 0 there would understate the curve."""
    horizon = by_month.shape[1] - 1
    for cause in range(len(histories.months)):
        for month in range(horizon + 1):
            by_month[0, month], by_month[1, month] = 0.0, 0.0
        for loan in rows:
            last = np.uint64(histories.months[cause, loan])
            by_month[0, last] += weight[loan]
            by_month[1, last] += weight[loan] * histories.happened[cause, loan]
        at_risk = 0.0
        for month in range(horizon, 0, -1):
            at_risk += by_month[0, month]
            if at_risk > 0:
                chances[cause * horizon + month - 1] = by_month[1, month] / at_risk


@subroutine
def to_incidence(chances: np.ndarray, horizon: int) -> None:
    """Overwrite chances with cumulative incidence. Default comes first within a month."""
    on_book = 1.0
    for month in range(horizon):
        for at in range(month, len(chances), horizon):
            step = on_book * chances[at]
            on_book -= step
            chances[at] = step + (chances[at - 1] if month else 0.0)
