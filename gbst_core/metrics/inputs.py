"""Checks on what the metrics are given. A metric never drops or repairs a prediction."""

from numbers import Real
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES, MAX_MONTHS, Outcomes, as_outcomes

_ROUNDING = 1e-6


def as_loans(y: Any) -> Outcomes:
    """Return checked outcomes of at least one loan."""
    outcomes = as_outcomes(y)
    if not len(outcomes):
        raise InputError("There are no loans to measure.")
    return outcomes


def event_code(cause: str) -> int:
    """Return the value of `event` that stands for a cause."""
    if cause not in CAUSES:
        raise InputError(f"The cause is '{cause}'. Choose one of: {', '.join(CAUSES)}.")
    return CAUSES.index(cause) + 1


def as_horizon(horizon: Any) -> int:
    if not isinstance(horizon, Real) or horizon not in range(1, MAX_MONTHS + 1):
        raise InputError(f"The horizon is {horizon}. Give whole months, from 1 to {MAX_MONTHS}.")
    return int(float(horizon))


def as_risks(risk: Any, loans: int) -> np.ndarray:
    """Return one finite score per loan, on any scale."""
    values = _finite(risk, "risk")
    if values.shape != (loans,):
        raise InputError(
            f"'risk' has shape {values.shape} for {loans:,} loans. Give one number per loan, "
            "such as model.predict(X)."
        )
    return values


def as_curves(curves: Any, loans: int) -> np.ndarray:
    """Return checked probabilities of shape (loans, months)."""
    values = _finite(curves, "pd_curves")
    if values.ndim != 2 or len(values) != loans or not values.shape[1]:
        raise InputError(
            f"'pd_curves' has shape {values.shape} for {loans:,} loans. Give one row per loan "
            "and one column per month, such as model.predict_cif(X)[:, 0]."
        )
    if values.min() < -_ROUNDING or values.max() > 1 + _ROUNDING:
        raise InputError(
            f"'pd_curves' runs from {values.min():g} to {values.max():g}. Give probabilities, "
            "from 0 to 1."
        )
    return values


def _finite(values: Any, name: str) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"'{name}' must hold numbers only.") from None
    if not np.isfinite(numbers).all():
        row = np.argwhere(~np.isfinite(numbers))[0, 0]
        raise InputError(
            f"'{name}' is blank or infinite in row {row + 1}. Every loan needs a prediction."
        )
    return numbers
