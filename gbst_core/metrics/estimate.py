"""A figure with its uncertainty, and p-values for the gap between two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbst_core.errors import InputError

Z_95 = 1.959963984540054
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Estimate:
    """A figure with its standard error and 95% interval.

    Attributes
    ----------
    value, se : float
        The figure and its standard error.
    low, high : float
        The ends of the 95% interval, which need not be symmetric.
    influence : ndarray of shape (loans,)
        Each loan's pull on the value (the infinitesimal jackknife). Its squares sum to the
        variance, and those of the difference between two models' to the variance of their gap.
        Where the outcomes name a `borrower`, it has each borrower's pull instead.

    Examples
    --------
    >>> from gbst_core.metrics import auc_interval
    >>> auc = auc_interval({"duration": 1, "event": [1, 1, 0, 0]}, [4, 2, 3, 1], horizon=1)
    >>> auc.value, auc.low < auc.value < auc.high, auc.influence.shape
    (0.75, True, (4,))
    """

    value: float
    se: float
    low: float
    high: float
    influence: np.ndarray


@dataclass(frozen=True)
class Difference:
    """The gap between two models' figures on the same loans.

    Attributes
    ----------
    value, se : float
        The first model's figure minus the second's, and the gap's standard error.
    low, high : float
        The ends of the 95% interval.
    p_value : float
        The two-sided p-value against a gap of zero.

    Examples
    --------
    >>> from gbst_core.metrics import delong_test
    >>> delong_test({"duration": 1, "event": [1, 0, 0]}, [3, 2, 1], [30, 20, 10], horizon=1)
    Difference(value=0.0, se=0.0, low=0.0, high=0.0, p_value=1.0)
    """

    value: float
    se: float
    low: float
    high: float
    p_value: float


def plain_estimate(value: float, influence: np.ndarray, lowest: float = 0.0) -> Estimate:
    """Return an estimate with a symmetric interval, cut off at `lowest` and at 1."""
    value, se = float(value), standard_error(influence)
    low, high = max(value - Z_95 * se, lowest), min(value + Z_95 * se, max(value, 1.0))
    return Estimate(value, se, low, high, influence)


def logit_estimate(value: float, influence: np.ndarray) -> Estimate:
    """Return an estimate whose interval is symmetric on the logit scale, and so within 0 to 1."""
    value, se = float(np.clip(value, 0, 1)), standard_error(influence)
    if se < _ROUNDING or not 0 < value < 1:
        return Estimate(value, se, value, value, influence)
    centre, reach = np.log(value / (1 - value)), Z_95 * se / (value * (1 - value))
    low, high = (1 + np.tanh((centre + np.array([-reach, reach])) / 2)) / 2
    return Estimate(value, se, float(low), float(high), influence)


def standard_error(influence: np.ndarray) -> float:
    return float(np.sqrt(np.sum(influence**2)))


def z_test(value: float, se: float) -> Difference:
    """Test a gap against zero. One that is only rounding counts as none, however steady it is."""
    from scipy.special import ndtr

    if abs(value) < _ROUNDING and se < _ROUNDING:
        return Difference(0.0, 0.0, 0.0, 0.0, 1.0)
    p_value = 0.0 if se == 0 else float(2 * ndtr(-abs(value) / se))
    return Difference(value, se, value - Z_95 * se, value + Z_95 * se, p_value)


def paired_difference(first: Estimate, second: Estimate) -> Difference:
    """Test `first` minus `second`, which must be of the same loans in the same order."""
    gap = first.value - second.value
    return z_test(gap, standard_error(first.influence - second.influence))


def holm(p_values: Any) -> np.ndarray:
    """Correct p-values for the number of tests, by Holm's step-down method.

    Parameters
    ----------
    p_values : array-like of shape (tests,)
        Numbers from 0 to 1. NaN marks a test that was not made: it stays, and is not counted.

    Returns
    -------
    ndarray of shape (tests,)
        The corrected p-values, in the order given.

    Examples
    --------
    >>> holm([0.04, float("nan"), 0.01]).tolist()
    [0.04, nan, 0.02]
    """
    given = np.asarray(p_values, dtype=float)
    if given.ndim != 1 or ((given < 0) | (given > 1)).any():
        raise InputError("'p_values' must be a list of numbers from 0 to 1.")
    order = np.argsort(given)[: np.count_nonzero(~np.isnan(given))]
    adjusted = np.full(len(given), np.nan)
    adjusted[order] = np.maximum.accumulate(given[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
