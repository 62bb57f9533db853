"""A figure with its uncertainty, and p-values for the gap between two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics.inputs import Z_95

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Estimate:
    """A figure with its standard error and 95% interval.

    `influence` is each loan's pull on the value (the infinitesimal jackknife). Its squares sum to
    the variance, and those of the difference between two models' to the variance of their gap.
    """

    value: float
    se: float
    low: float
    high: float
    influence: np.ndarray


@dataclass(frozen=True)
class Difference:
    """A gap between two models on the same loans, its 95% interval and two-sided p-value."""

    value: float
    se: float
    low: float
    high: float
    p_value: float


def plain_estimate(value: float, influence: np.ndarray, lowest: float = 0.0) -> Estimate:
    """With a symmetric interval, cut off at `lowest` and at 1."""
    value, se = float(value), standard_error(influence)
    low, high = max(value - Z_95 * se, lowest), min(value + Z_95 * se, max(value, 1.0))
    return Estimate(value, se, low, high, influence)


def logit_estimate(value: float, influence: np.ndarray) -> Estimate:
    """With an interval symmetric on the logit scale, so that it stays between 0 and 1."""
    value, se = float(np.clip(value, 0, 1)), standard_error(influence)
    if se < _ROUNDING or not 0 < value < 1:
        return Estimate(value, se, value, value, influence)
    centre, reach = np.log(value / (1 - value)), Z_95 * se / (value * (1 - value))
    low, high = (1 + np.tanh((centre + np.array([-reach, reach])) / 2)) / 2
    return Estimate(value, se, float(low), float(high), influence)


def standard_error(influence: np.ndarray) -> float:
    return float(np.sqrt(np.sum(influence**2)))


def difference(value: float, se: float) -> Difference:
    """The normal test. A gap that is only rounding counts as none, however steady it is."""
    from scipy.special import ndtr

    if abs(value) < _ROUNDING and se < _ROUNDING:
        return Difference(0.0, 0.0, 0.0, 0.0, 1.0)
    p_value = 0.0 if se == 0 else float(2 * ndtr(-abs(value) / se))
    return Difference(value, se, value - Z_95 * se, value + Z_95 * se, p_value)


def paired_difference(first: Estimate, second: Estimate) -> Difference:
    """`first` minus `second`, which must be of the same loans in the same order."""
    gap = first.value - second.value
    return difference(gap, standard_error(first.influence - second.influence))


def holm(p_values: Any) -> np.ndarray:
    """Holm's adjusted p-values. NaN marks a test that was not made: it stays and is not counted."""
    given = np.asarray(p_values, dtype=float)
    if given.ndim != 1 or ((given < 0) | (given > 1)).any():
        raise InputError("'p_values' must be a list of numbers from 0 to 1.")
    order = np.argsort(given)[: np.count_nonzero(~np.isnan(given))]
    adjusted = np.full(len(given), np.nan)
    adjusted[order] = np.maximum.accumulate(given[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
