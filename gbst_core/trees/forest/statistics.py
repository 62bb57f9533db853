"""The statistics by which a node's loans are split.

Each starts from the loans' log-rank scores: events observed less events expected in the node.
"""

import math

import numpy as np

from gbst_core.jit import subroutine
from gbst_core.trees.forest.layout import SLOTS, RiskSet
from gbst_core.trees.forest.p_values import log_p_of_chi_squared, log_p_of_maximum

_NEGLIGIBLE = 1e-10


@subroutine
def score_loans(
    rows: np.ndarray, weight: np.ndarray, risk: RiskSet, by_month: np.ndarray, scores: np.ndarray
) -> float:
    """Fill `scores` and return their sum of squares.

    `by_month` is (5, horizon + 1). Row 0 gets the loans at risk, and row 1 the variance of the
    month's events before it is shared out between two sides.
    """
    for row in range(5):
        for month in range(by_month.shape[1]):
            by_month[row, month] = 0.0
    at_risk, events, lingering = by_month[0], by_month[1], by_month[2]
    so_far, later = by_month[3], by_month[4]
    for loan in rows:
        month = risk.months[loan]
        at_risk[month] += weight[loan]
        events[month] += weight[loan] * risk.happened[loan]
        lingering[month] += weight[loan] * risk.lingering[loan]
    horizon = len(at_risk) - 1
    for month in range(horizon, 0, -1):
        at_risk[month - 1] += at_risk[month]
    gone = 0.0
    for month in range(1, horizon + 1):
        gone += lingering[month - 1]
        at_risk[month] += gone * risk.followed[month]
        count = at_risk[month]
        hazard = events[month] / count if count > 0 else 0.0
        so_far[month] = so_far[month - 1] + hazard
        later[month - 1] = hazard * risk.followed[month]
        if count > 1:
            events[month] *= min((count - events[month]) / (count - 1), 1.0)
    for month in range(horizon, 0, -1):
        later[month - 1] += later[month]
    squares = 0.0
    for position, loan in enumerate(rows):
        month = risk.months[loan]
        expected = so_far[month] + risk.lingering[loan] * later[month]
        scores[position] = weight[loan] * (risk.happened[loan] - expected)
        squares += scores[position] ** 2
    return squares if squares > _NEGLIGIBLE else 0.0


@subroutine
def tally(
    codes: np.ndarray, rows: np.ndarray, scores: np.ndarray, counts: np.ndarray, sums: np.ndarray
) -> None:
    """The loans and the sum of their scores, by code."""
    for code in range(SLOTS):
        counts[code], sums[code] = 0, 0.0
    for position, loan in enumerate(rows):
        counts[codes[loan]] += 1
        sums[codes[loan]] += scores[position]


@subroutine
def best_log_rank(
    codes: np.ndarray,
    rows: np.ndarray,
    weight: np.ndarray,
    risk: RiskSet,
    by_month: np.ndarray,
    segment: np.ndarray,
    left_sums: np.ndarray,
    leaving: np.ndarray,
) -> tuple[int, float]:
    """The cut with the largest squared log-rank statistic, and that. `segment[code]` is the first
    cut that has the code on its left; `leaving` is room for (cuts + 1, horizon + 1, 2)."""
    horizon = by_month.shape[1] - 1
    for cut in range(len(left_sums) + 1):
        for month in range(horizon + 1):
            leaving[cut, month, 0], leaving[cut, month, 1] = 0.0, 0.0
    for loan in rows:
        cut, month = segment[codes[loan]], risk.months[loan]
        leaving[cut, month, 0] += weight[loan]
        leaving[cut, month, 1] += weight[loan] * risk.lingering[loan]
    best, largest = -1, 0.0
    for cut in range(len(left_sums)):
        on_book, gone, variance = 0.0, 0.0, 0.0
        for month in range(horizon + 1):
            on_book += leaving[cut, month, 0]
            leaving[cut + 1, month, 0] += leaving[cut, month, 0]
            leaving[cut + 1, month, 1] += leaving[cut, month, 1]
        for month in range(1, horizon + 1):
            on_book -= leaving[cut, month - 1, 0]
            gone += leaving[cut, month - 1, 1]
            if by_month[1, month] > 0:
                share = (on_book + gone * risk.followed[month]) / by_month[0, month]
                variance += by_month[1, month] * share * (1 - share)
        if variance > _NEGLIGIBLE and left_sums[cut] ** 2 / variance > largest:
            best, largest = cut, left_sums[cut] ** 2 / variance
    return best, largest


@subroutine
def best_rank_statistic(
    left_counts: np.ndarray, left_sums: np.ndarray, loans: int, squares: float
) -> tuple[int, float]:
    """The cut whose scores are furthest from a random draw's, and the maximum's log p-value."""
    best, largest = 0, 0.0
    for cut, count in enumerate(left_counts):
        variance = squares * count * (loans - count) / (loans * (loans - 1.0))
        if left_sums[cut] ** 2 / variance > largest:
            best, largest = cut, left_sums[cut] ** 2 / variance
    return best, log_p_of_maximum(math.sqrt(largest), left_counts, loans)


@subroutine
def log_p_of_categories(counts: np.ndarray, sums: np.ndarray, loans: int, squares: float) -> float:
    """Whether the categories differ at all. Their order came from the outcomes, so a test of the
    ordered cuts would flatter them."""
    between, df = 0.0, -1
    for code in range(SLOTS):
        if counts[code]:
            between += sums[code] ** 2 / counts[code]
            df += 1
    return log_p_of_chi_squared(between * (loans - 1) / squares, df) if df else 0.0
