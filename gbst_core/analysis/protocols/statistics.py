"""Means and paired t-tests over folds, plain and allowing for shared training loans.

The plain variance of a mean over k folds is s²/k. Folds share training loans, so that is too
small; Nadeau and Bengio's is s²(1/k + overlap), with `overlap` test loans per training loan.
"""

from typing import NamedTuple

import numpy as np

LEVEL = 0.05


class Mean(NamedTuple):
    """With its 95% interval and the two-sided p-value against zero; NaN under two folds."""

    value: float
    low: float
    high: float
    p: float
    folds: int


def mean_over_folds(values: np.ndarray, overlap: float = 0.0) -> Mean:
    """Folds with NaN are left out. An `overlap` of 0 gives the plain t interval and test."""
    from scipy.special import stdtr, stdtrit

    values = values[np.isfinite(values)]
    folds = len(values)
    if folds < 2:
        return Mean(float(values[0]) if folds else np.nan, np.nan, np.nan, np.nan, folds)
    mean, error = float(values.mean()), float(np.sqrt(values.var(ddof=1) * (1 / folds + overlap)))
    p = 2 * stdtr(folds - 1, -abs(mean) / error) if error else mean == 0
    half = float(stdtrit(folds - 1, 1 - LEVEL / 2)) * error
    return Mean(mean, mean - half, mean + half, float(p), folds)


def stars(p: float) -> str:
    return "*" * sum(p < level for level in (LEVEL, 0.01, 0.001))
