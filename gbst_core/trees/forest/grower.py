"""Grows one tree of a forest, with Aalen-Johansen curves in its leaves."""

from typing import NamedTuple

import numpy as np

from gbst_core.trees.forest.statistics import (
    COUNT,
    SCORE,
    SLOTS,
    TALLIES,
    WEIGHT,
    BinnedColumns,
    CauseHistories,
    ForestRiskSet,
    ForestTree,
    SplitRule,
    any_discovery,
    best_log_rank,
    best_rank_statistic,
    could_beat,
    log_p_of_categories,
    score_loans,
    tally,
)
from gbst_core.trees.intrinsics import draw, uniform
from gbst_core.trees.layout import LANE, NO_SPLIT
from gbst_core.utils.jit import bare_kernel, subroutine

_NO_WEIGHT = 1e-300


class _Scratch(NamedTuple):
    """Working arrays, by node, loan, feature, month, code or cut."""

    start: np.ndarray
    scores: np.ndarray
    spare: np.ndarray
    features: np.ndarray
    log_p: np.ndarray
    by_month: np.ndarray
    n_codes: np.ndarray
    spent: np.ndarray  # (nodes, features): too few loans differ, here and so in every node below
    totals: np.ndarray
    segment: np.ndarray
    cuts: np.ndarray
    left_counts: np.ndarray
    left_sums: np.ndarray
    left_weights: np.ndarray
    leaving: np.ndarray
    excess: np.ndarray  # (causes,) see `_excess_weight`


def grow_tree(
    columns: BinnedColumns,
    weight: np.ndarray,
    risk: ForestRiskSet,
    histories: CauseHistories,
    rule: SplitRule,
    seed: int,
    is_sampled: bool = False,
) -> ForestTree:
    """Grow a tree on the loans whose weight is above 0. Only its leaves keep curves.

    `is_sampled` says that `weight` holds sampling weights, and not only how often a loan was drawn.
    """
    rows, n_features = np.flatnonzero(weight > 0).astype(np.uint32), len(columns.codes)
    nodes, slots = 2 * (len(rows) // rule.min_leaf) + 1, len(risk.followed)
    tree = ForestTree(
        left=np.full(nodes, NO_SPLIT, np.int32),
        feature=np.zeros(nodes, np.int32),
        cut=np.zeros(nodes, np.int32),
        missing_left=np.zeros(nodes, bool),
        cover=np.zeros(nodes, np.int64),
        gain=np.zeros(nodes),
        value=np.zeros((nodes, len(histories.months) * (slots - 1))),
    )
    scratch = _Scratch(
        start=np.zeros(nodes, np.int64),
        scores=np.empty((len(rows), LANE)),
        spare=np.empty_like(rows),
        features=np.arange(n_features),
        log_p=np.empty(n_features),
        by_month=np.empty((5, slots)),
        n_codes=columns.codes.max(axis=1).astype(np.int64) + 1,
        spent=np.zeros((nodes, n_features), bool),
        totals=np.empty((TALLIES * SLOTS, LANE)),
        segment=np.empty(SLOTS, np.int64),
        cuts=np.empty(SLOTS, np.int64),
        left_counts=np.empty(SLOTS, np.int64),
        left_sums=np.empty(SLOTS),
        left_weights=np.empty(SLOTS),
        leaving=np.empty((SLOTS + 1, slots, 2)),
        excess=_excess_weight(histories, weight) if is_sampled else np.zeros(len(histories.months)),
    )
    size = _grow(columns, rows, weight, risk, histories, rule, seed, tree, scratch)
    return ForestTree(*(array[:size] for array in tree))


def _excess_weight(histories: CauseHistories, weight: np.ndarray) -> np.ndarray:
    """Return for each cause how much more a loan at risk weighs than one that has the event.

    Where sound loans were sampled, events over loans at risk runs high in a small leaf, since each
    event brings too little weight of its own to the divisor. Adding this much removes that bias.
    """
    entry = np.minimum(histories.entry, histories.months) if len(histories.entry) else 0
    counts = np.array([histories.months - entry - histories.happened, histories.happened])
    sound, ended = counts @ weight**2 / np.maximum(counts @ weight, _NO_WEIGHT)
    return np.where((sound > 0) & (ended > 0), sound - ended, 0.0)


@bare_kernel
def _grow(
    columns: BinnedColumns,
    all_rows: np.ndarray,
    weight: np.ndarray,
    risk: ForestRiskSet,
    histories: CauseHistories,
    rule: SplitRule,
    seed: int,
    tree: ForestTree,
    scratch: _Scratch,
) -> int:
    """Split the nodes breadth first, and return how many there are."""
    # With a plain 0, numba would compile the whole search once more for that literal.
    tree.cover[0], node, size = len(all_rows), np.int64(0), 1
    while node < size:
        rows = all_rows[scratch.start[node] : scratch.start[node] + tree.cover[node]]
        value = tree.value[node]
        _update_hazards(rows, weight, histories, scratch.excess, scratch.by_month, value)
        if _find_split(columns, rows, weight, risk, rule, draw(seed, node), tree, node, scratch):
            codes = columns.codes[tree.feature[node]]
            on_left = _partition(
                codes, rows, tree.cut[node], tree.missing_left[node], scratch.spare
            )
            tree.left[node] = size
            scratch.start[size], scratch.start[size + 1] = (
                scratch.start[node],
                scratch.start[node] + on_left,
            )
            tree.cover[size], tree.cover[size + 1] = on_left, len(rows) - on_left
            for offset in range(len(value)):
                tree.value[size, offset] = tree.value[size + 1, offset] = value[offset]
                value[offset] = 0.0
            for offset, spent in enumerate(scratch.spent[node]):
                scratch.spent[size, offset] = scratch.spent[size + 1, offset] = spent
            size += 2
        else:
            tree.gain[node] = 0.0
            _to_incidence(value, len(risk.followed) - 1)
        node += 1
    return size


@subroutine
def _find_split(
    columns: BinnedColumns,
    rows: np.ndarray,
    weight: np.ndarray,
    risk: ForestRiskSet,
    rule: SplitRule,
    stream: int,
    tree: ForestTree,
    node: int,
    scratch: _Scratch,
) -> bool:
    """Write the best split among random columns into `tree`, and say whether to make it."""
    loans, features, tried, has_split = len(rows), scratch.features, 0, False
    if loans < 2 * rule.min_leaf:
        return False
    squares = score_loans(rows, weight, risk, scratch.by_month, scratch.scores)
    if not squares:
        return False
    smallest = max(rule.min_leaf, int(np.ceil(rule.min_share * loans)))
    for turn in range(len(features)):
        column_stream = draw(stream, turn)
        pick = turn + draw(column_stream, SLOTS) % (len(features) - turn)
        features[turn], features[pick] = features[pick], features[turn]
        feature, blanks_first = features[turn], uniform(column_stream, SLOTS + 1) < 0.5
        if scratch.spent[node, feature]:
            continue
        codes, n_codes = columns.codes[feature], scratch.n_codes[feature]
        tally(codes, rows, scratch.scores, n_codes, scratch.totals)
        blanks, commonest, total = scratch.totals[0, COUNT], 0.0, 0.0
        for code in range(n_codes):
            commonest = max(commonest, scratch.totals[code, COUNT])
            total += scratch.totals[code, WEIGHT]
        scratch.spent[node, feature] = loans - commonest < rule.min_leaf
        n_cuts = _list_cuts(
            scratch, n_codes, loans, smallest, blanks_first, rule.n_cuts, column_stream
        )
        if not n_cuts:
            continue  # A column that cannot split the node does not use up a try.
        left_counts, left_sums = scratch.left_counts[:n_cuts], scratch.left_sums[:n_cuts]
        if rule.by_p_value:
            best, log_p = best_rank_statistic(left_counts, left_sums, loans, squares)
            if columns.category_row[feature] >= 0:
                categories = columns.categories[columns.category_row[feature]]
                tally(categories, rows, scratch.scores, len(scratch.segment), scratch.totals)
                log_p = log_p_of_categories(scratch.totals, loans, squares)
            scratch.log_p[tried], gain = log_p, -log_p
        elif len(risk.entry) or could_beat(
            tree.gain[node], left_sums, scratch.left_weights, total, scratch.by_month
        ):
            best, gain = best_log_rank(
                codes,
                rows,
                scratch.scores,
                risk,
                scratch.by_month,
                scratch.segment,
                left_sums,
                scratch.leaving,
            )
        else:
            best, gain = 0, 0.0
        if gain > tree.gain[node]:
            tree.feature[node], tree.cut[node], tree.gain[node] = feature, scratch.cuts[best], gain
            tree.missing_left[node] = blanks_first if blanks else 2 * left_counts[best] > loans
            has_split = True
        tried += 1
        if tried == rule.max_features:
            break
    return has_split and (not rule.by_p_value or any_discovery(scratch.log_p[:tried], rule.alpha))


@subroutine
def _list_cuts(
    scratch: _Scratch,
    n_codes: int,
    loans: int,
    smallest: int,
    blanks_first: bool,
    wanted: int,
    stream: int,
) -> int:
    """List a random `wanted` of the cuts that leave `smallest` loans on each side, in order."""
    first, possible, count = 0 if blanks_first else 1, 0, 0
    for code in range(first, n_codes):
        count += int(scratch.totals[code, COUNT])
        if count > loans - smallest:
            break
        possible += scratch.totals[code, COUNT] > 0 and count >= smallest
    listed, count, total, weight = 0, 0, 0.0, 0.0
    for code in range(first, n_codes):
        scratch.segment[code] = listed
        if possible and scratch.totals[code, COUNT]:
            count += int(scratch.totals[code, COUNT])
            total += scratch.totals[code, SCORE]
            weight += scratch.totals[code, WEIGHT]
            if count >= smallest:
                if uniform(stream, code) * possible < wanted - listed:
                    scratch.cuts[listed] = code
                    scratch.left_counts[listed], scratch.left_sums[listed] = count, total
                    scratch.left_weights[listed] = weight
                    listed += 1
                possible -= 1
    if not blanks_first:
        scratch.segment[0] = listed
    return listed


@subroutine
def _partition(
    codes: np.ndarray, rows: np.ndarray, cut: int, missing_left: bool, spare: np.ndarray
) -> int:
    """Move the left side's rows to the front, keeping their order, and count them."""
    on_left, on_right = 0, 0
    for loan in rows:
        goes_left = (codes[loan] <= cut) & ((codes[loan] > 0) | missing_left)
        rows[np.uint64(on_left)] = spare[np.uint64(on_right)] = loan
        on_left += goes_left
        on_right += not goes_left
    for position in range(on_right):
        rows[on_left + position] = spare[position]
    return on_left


@subroutine
def _update_hazards(
    rows: np.ndarray,
    weight: np.ndarray,
    histories: CauseHistories,
    excess: np.ndarray,
    by_month: np.ndarray,
    hazards: np.ndarray,
) -> None:
    """Set the conditional `hazards` (causes * horizon) to the node's.

    A month in which it has no loan at risk keeps the parent's hazard, because a 0 there would
    understate the curve.
    """
    horizon = by_month.shape[1] - 1
    for cause in range(len(histories.months)):
        for month in range(horizon + 1):
            by_month[0, month], by_month[1, month] = 0.0, 0.0
        for loan in rows:
            last = np.uint64(histories.months[cause, loan])
            by_month[0, last] += weight[loan]
            by_month[1, last] += weight[loan] * histories.happened[cause, loan]
        rounding = 0.0  # what may be left where the weights of entries and exits cancel
        if len(histories.entry):
            for loan in rows:
                entry = min(histories.entry[loan], histories.months[cause, loan])
                by_month[0, entry] -= weight[loan]
                rounding += 1e-12 * weight[loan]
        at_risk = 0.0
        for month in range(horizon, 0, -1):
            at_risk += by_month[0, month]
            if at_risk > rounding:
                slot, events = cause * horizon + month - 1, by_month[1, month]
                divisor = max(at_risk + excess[cause] * (1 - hazards[slot]), events, at_risk / 2)
                hazards[slot] = events / divisor


@subroutine
def _to_incidence(hazards: np.ndarray, horizon: int) -> None:
    """Overwrite conditional hazards with cumulative incidence. In a month, default comes first."""
    on_book = 1.0
    for month in range(horizon):
        for offset in range(month, len(hazards), horizon):
            step = on_book * hazards[offset]
            on_book -= step
            hazards[offset] = step + (hazards[offset - 1] if month else 0.0)
