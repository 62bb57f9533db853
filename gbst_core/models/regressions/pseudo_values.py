"""Jackknife pseudo-observations of the Aalen-Johansen curves."""

import numpy as np

from gbst_core.models.baselines.average import at_start
from gbst_core.models.regressions.risk_sets import MATURED, Exits

STATUSES = MATURED + 1


def pseudo_values(exits: Exits, months: np.ndarray) -> np.ndarray:
    """(loans, 3, months): of default, of prepayment, and of survival from both.

    Loans that left in the same month and way share their values, so the curves are recomputed
    once for each such cell, not once for each loan. A weight of 2 is two loans.
    """
    cell = exits.status * (exits.horizon + 1) + exits.month - 1
    counts = np.bincount(cell, exits.weight, STATUSES * (exits.horizon + 1))
    total = counts.sum()
    # One loan is left out, or less where weights are fractions.
    unit = min(1.0, max(exits.weight.min(), 1e-9 * total))
    whole = _curves(counts)[:, months - 1]
    values = np.zeros((len(counts), *whole.shape))
    for position in np.flatnonzero(counts):
        without = counts.copy()
        without[position] -= unit
        values[position] = whole + (total / unit - 1) * (whole - _curves(without)[:, months - 1])
    return np.asarray(values[cell])


def _curves(counts: np.ndarray) -> np.ndarray:
    by_status = counts.reshape(STATUSES, -1)
    on_book = np.cumsum(by_status.sum(axis=0)[::-1])[::-1]
    hazards = by_status[1:] / np.where(on_book > 0, on_book, np.inf)
    cif = np.cumsum(at_start(np.cumprod(1 - hazards.sum(axis=0))) * hazards[:2], axis=1)
    return np.vstack([cif, 1 - cif.sum(axis=0)])
