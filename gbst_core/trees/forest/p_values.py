"""Logarithms of p-values, which still rank strong columns where the p-values would all be 0."""

import math

import numpy as np

from gbst_core.jit import bare_kernel, subroutine

_ROOT_2, _ROOT_2_PI = math.sqrt(2), math.sqrt(2 * math.pi)


@subroutine
def _scaled_tail(z: float) -> float:
    """P(|Z| > z) * exp(z^2 / 2) for a standard normal Z."""
    if z < 25:
        return math.erfc(z / _ROOT_2) * math.exp(z * z / 2)
    return 2 / (_ROOT_2_PI * z) * (1 - 1 / (z * z))


@bare_kernel
def log_p_of_maximum(z: float, left_counts: np.ndarray, loans: int) -> float:
    """The chance that noise reaches |z| at any of the cuts with these rising counts on the left.

    Over the log odds of the left share, the statistic is an Ornstein-Uhlenbeck process. It either
    starts beyond z or crosses later; Siegmund's factor allows for seeing it at the cuts only.
    """
    if z < 1e-6:
        return 0.0
    crossings = 0.0
    for cut in range(1, len(left_counts)):
        before, after = float(left_counts[cut - 1]), float(left_counts[cut])
        step = math.log(after * (loans - before) / (before * (loans - after)))
        half = z * math.sqrt(step) / 2
        middle = math.erf(half / _ROOT_2) / 2
        seen = middle / half / (half * (middle + 0.5) + math.exp(-half * half / 2) / _ROOT_2_PI)
        crossings += z * step * seen / _ROOT_2_PI
    if z > 6:
        return math.log(_scaled_tail(z) + crossings) - z * z / 2
    inside = math.erf(z / _ROOT_2)
    return math.log1p(-inside * math.exp(-crossings * math.exp(-z * z / 2) / inside))


@bare_kernel
def log_p_of_chi_squared(statistic: float, df: int) -> float:
    if statistic < 1e-12:
        return 0.0
    half, odd = statistic / 2, df % 2
    total = math.log(_scaled_tail(math.sqrt(statistic))) if odd else -math.inf
    for term in range(df // 2):
        power = term + odd / 2
        addend = power * math.log(half) - math.lgamma(power + 1)
        total = max(total, addend) + math.log1p(math.exp(-abs(total - addend)))
    return min(total - half, 0.0)


@subroutine
def any_discovery(log_p: np.ndarray, alpha: float) -> bool:
    """Whether the smallest p-value, adjusted after Benjamini and Hochberg, is at most `alpha`."""
    for each in log_p:
        rank = 0
        for other in log_p:
            rank += other <= each
        if min(math.exp(each) * len(log_p) / rank, 1.0) <= alpha:
            return True
    return False
