"""The statistics by which a forest splits a node's loans, and the arrays that they are made from.

Each starts from the loans' log-rank scores: events observed less events expected in the node.
P-values are kept as logarithms, which still rank strong columns where the p-values would all be 0.
Arrays over months have a slot 0, for "before month 1".
"""

import math
from typing import NamedTuple

import numpy as np

from gbst_core.trees.intrinsics import get, get4, put
from gbst_core.trees.layout import LANE
from gbst_core.utils.jit import bare_kernel, subroutine

# Room for any uint8 code.
SLOTS = 256
# What a loan adds to a tally.
COUNT, SCORE, WEIGHT, LINGERING = range(4)
# Neighbouring loans go to separate tallies, so that equal codes need not wait for each other.
TALLIES = 4

_NEGLIGIBLE = 1e-10
_ROOT_2, _ROOT_2_PI = math.sqrt(2), math.sqrt(2 * math.pi)


class ForestRiskSet(NamedTuple):
    """A loan counts 1 after `entry` through `months`, and then `lingering * followed[t]`."""

    months: np.ndarray  # (loans,)
    happened: np.ndarray  # (loans,) whether the last of those months had the event
    lingering: np.ndarray  # (loans,) 0 except under Gray's rule, after the other cause
    followed: np.ndarray  # (horizon + 1,) in proportion to the chance of being in view
    entry: np.ndarray  # (loans,) at most `months`; empty if no loan entered late


class BinnedColumns(NamedTuple):
    codes: np.ndarray  # (features, loans) uint8 bins; 0 is blank
    categories: np.ndarray  # (text features, loans) uint8 codes in no order, blanks among them
    category_row: np.ndarray  # (features,) the row in `categories`, or -1


class CauseHistories(NamedTuple):
    """Months at risk of each cause and whether it happened, both (causes, loans)."""

    months: np.ndarray
    happened: np.ndarray
    entry: np.ndarray  # (loans,) empty if no loan entered late


class SplitRule(NamedTuple):
    """How a node chooses its split, and when it stays a leaf."""

    by_p_value: bool  # maximally selected rank statistics, or else the largest statistic
    max_features: int
    min_leaf: int
    n_cuts: int = SLOTS  # random cuts tried in a column, if not `by_p_value`
    alpha: float = 1.0
    min_share: float = 0.0


class ForestTree(NamedTuple):
    """Nodes as `Ensemble` has them, but with bins up to `cut` going left."""

    left: np.ndarray
    feature: np.ndarray
    cut: np.ndarray
    missing_left: np.ndarray
    cover: np.ndarray
    gain: np.ndarray
    value: np.ndarray  # (nodes, causes * horizon)


@subroutine
def score_loans(
    rows: np.ndarray,
    weight: np.ndarray,
    risk: ForestRiskSet,
    by_month: np.ndarray,
    scores: np.ndarray,
) -> float:
    """Fill `scores` (loans, 4) as `tally` adds them up, and return the scores' sum of squares.

    `by_month` is (5, horizon + 1). Row 0 gets the loans at risk, and row 1 the variance of the
    month's events before it is shared out between two sides.
    """
    for row in range(5):
        for month in range(by_month.shape[1]):
            by_month[row, month] = 0.0
    at_risk, events, lingering = by_month[0], by_month[1], by_month[2]
    so_far, later = by_month[3], by_month[4]
    for loan in rows:
        last = np.uint64(risk.months[loan])  # unsigned, to spare the test for a negative index
        at_risk[last] += weight[loan]
        events[last] += weight[loan] * risk.happened[loan]
        lingering[last] += weight[loan] * risk.lingering[loan]
    horizon, has_late_entry = len(at_risk) - 1, len(risk.entry) > 0
    if has_late_entry:
        for loan in rows:
            at_risk[risk.entry[loan]] -= weight[loan]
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
        last = np.uint64(risk.months[loan])
        expected = so_far[last] + risk.lingering[loan] * later[last]
        if has_late_entry:
            expected -= so_far[risk.entry[loan]]
        score, entry = weight[loan] * (risk.happened[loan] - expected), scores[position]
        entry[COUNT], entry[SCORE], entry[WEIGHT] = 1.0, score, weight[loan]
        entry[LINGERING] = weight[loan] * risk.lingering[loan]
        squares += score**2
    return squares if squares > _NEGLIGIBLE else 0.0


@subroutine
def tally(
    codes: np.ndarray, rows: np.ndarray, scores: np.ndarray, n_codes: int, totals: np.ndarray
) -> None:
    """Sum the loans' `scores` by code into `totals[:n_codes]`. It has `TALLIES * SLOTS` rows."""
    tallies, size = TALLIES if len(rows) > 8 * n_codes else 1, n_codes * LANE
    for offset in range(tallies * size):
        put(totals, offset, 0.0)
    for position in range(len(rows)):
        offset = (position & (tallies - 1)) * size + int(codes[rows[position]]) * LANE
        put(totals, offset, get4(totals, offset) + get4(scores, position * LANE))
    for other in range(size, tallies * size, size):
        for offset in range(0, size, LANE):
            put(totals, offset, get4(totals, offset) + get4(totals, other + offset))


@subroutine
def could_beat(
    gain: float, left_sums: np.ndarray, left_weights: np.ndarray, total: float, by_month: np.ndarray
) -> bool:
    """Return False if no cut's log-rank statistic can pass `gain`, to save a pass over the loans.

    Neither side ever has more at risk than its whole weight. That confines the left's share of
    each month's risk set to a range, and the variance is least at one end of it. Geskus's weights
    can pass 1, so this does not hold with late entry.
    """
    for cut in range(len(left_sums)):
        least, smaller = 0.0, min(left_weights[cut], total - left_weights[cut])
        for month in range(1, by_month.shape[1]):
            if by_month[1, month] > 0:
                share = max(1 - (total - smaller) / by_month[0, month], 0.0)
                least += by_month[1, month] * share * (1 - share)
        if left_sums[cut] ** 2 >= (1 - 1e-6) * gain * least:
            return True
    return False


@subroutine
def best_log_rank(
    codes: np.ndarray,
    rows: np.ndarray,
    scores: np.ndarray,
    risk: ForestRiskSet,
    by_month: np.ndarray,
    segment: np.ndarray,
    left_sums: np.ndarray,
    leaving: np.ndarray,
) -> tuple[int, float]:
    """Return the cut with the largest squared log-rank statistic, and that statistic.

    `segment[code]` is the first cut that has the code on its left. `leaving` is scratch space of
    shape (cuts + 1, horizon + 1, 2).
    """
    horizon = by_month.shape[1] - 1
    for cut in range(len(left_sums) + 1):
        for month in range(horizon + 1):
            leaving[cut, month, 0], leaving[cut, month, 1] = 0.0, 0.0
    for position, loan in enumerate(rows):
        offset = 2 * (segment[codes[loan]] * (horizon + 1) + risk.months[loan])
        put(leaving, offset, get(leaving, offset) + get(scores, position * LANE + WEIGHT))
        put(
            leaving, offset + 1, get(leaving, offset + 1) + get(scores, position * LANE + LINGERING)
        )
    if len(risk.entry):
        for position, loan in enumerate(rows):
            leaving[segment[codes[loan]], risk.entry[loan], 0] -= scores[position, WEIGHT]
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
    """Return the cut whose scores are furthest from chance, and the maximum's log p-value."""
    best, largest = 0, 0.0
    for cut, count in enumerate(left_counts):
        variance = squares * count * (loans - count) / (loans * (loans - 1.0))
        if left_sums[cut] ** 2 / variance > largest:
            best, largest = cut, left_sums[cut] ** 2 / variance
    return best, log_p_of_maximum(math.sqrt(largest), left_counts, loans)


@subroutine
def log_p_of_categories(totals: np.ndarray, loans: int, squares: float) -> float:
    """Return the log p-value of a test that the categories differ at all.

    Their order came from the outcomes, so a test of the ordered cuts would flatter them.
    """
    between, df = 0.0, -1
    for code in range(SLOTS):
        if totals[code, COUNT]:
            between += totals[code, SCORE] ** 2 / totals[code, COUNT]
            df += 1
    return log_p_of_chi_squared(between * (loans - 1) / squares, df) if df else 0.0


@bare_kernel
def log_p_of_maximum(z: float, left_counts: np.ndarray, loans: int) -> float:
    """Return the log probability that noise reaches |z| at any of the cuts.

    `left_counts` holds the loans left of each cut, rising. Over the log odds of the left share, the
    statistic is an Ornstein-Uhlenbeck process. It either starts beyond z or crosses later;
    Siegmund's factor allows for seeing it at the cuts only.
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
    """Return the log of the chi-squared distribution's upper tail."""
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
    """Return whether any p-value, adjusted after Benjamini and Hochberg, is at most `alpha`."""
    for candidate in log_p:
        rank = 0
        for other in log_p:
            rank += other <= candidate
        if min(math.exp(candidate) * len(log_p) / rank, 1.0) <= alpha:
            return True
    return False


@subroutine
def _scaled_tail(z: float) -> float:
    """Return P(|Z| > z) * exp(z^2 / 2) for a standard normal Z."""
    if z < 25:
        return math.erfc(z / _ROOT_2) * math.exp(z * z / 2)
    return 2 / (_ROOT_2_PI * z) * (1 - 1 / (z * z))
