"""Boosting rounds as numbered tasks, which any number of threads take in order.

Each level of a tree takes three phases: search for splits, decide on them, and partition the loans.
A task starts when all tasks of earlier phases are done. What it computes does not depend on the
thread that takes it, so results are the same for any number of them, and a thread that the system
pauses between tasks holds up nobody.
"""

import math

import numpy as np

from gbst_core.trees.gradients import find_leaves, sample_rows, update_gradients
from gbst_core.trees.histogram import build_histogram, subtract_histogram
from gbst_core.trees.intrinsics import claim, get, increment, put, read, yield_core
from gbst_core.trees.layout import (
    MISSING_BIN,
    NO_FEATURES,
    NO_SPLIT,
    Bins,
    GrowingTree,
    KernelParams,
    LoanState,
    Shards,
    SplitSearch,
    TreeBuffers,
)
from gbst_core.trees.splitting import child_weights, leaf_weights, search_node
from gbst_core.utils.jit import bare_kernel, subroutine

SEARCH, DECIDE, PARTITION, RECORD, REFRESH, CLOSE = range(6)
# The two counters lie on different cache lines.
TAKEN, DONE, COUNTERS = 0, 16, 32
_SPINS_BEFORE_YIELD = 2000


def plan_round(depth: int, blocks: int, shards: int) -> np.ndarray:
    """Return a row per task: its kind, level, block or shard, and its phase's first task."""
    level_phases = ((SEARCH, blocks), (DECIDE, 1), (PARTITION, shards))
    phases = [(kind, level, parts) for level in range(depth) for kind, parts in level_phases]
    phases += [(RECORD, 0, 1), (REFRESH, 0, shards), (CLOSE, 0, 1)]
    tasks: list[tuple[int, int, int, int]] = []
    for kind, level, parts in phases:
        tasks += [(kind, level, part, len(tasks)) for part in range(parts)]
    return np.array(tasks, dtype=np.int64)


@bare_kernel
def run_tasks(
    plan: np.ndarray,
    counters: np.ndarray,
    end: int,
    bins: Bins,
    loans: LoanState,
    shards: Shards,
    tree: GrowingTree,
    search: SplitSearch,
    params: KernelParams,
    buffers: TreeBuffers,
) -> None:
    """Take tasks until number `end`. The plan repeats for each round of the batch."""
    spins = 0
    while True:
        number = read(counters, TAKEN)
        if number >= end:
            return
        index, task = number // len(plan), plan[number % len(plan)]
        if read(counters, DONE) < index * len(plan) + task[3]:
            spins += 1
            if spins > _SPINS_BEFORE_YIELD:
                yield_core()
            continue
        if not claim(counters, TAKEN, number):
            continue
        spins = 0
        kind, level, part, round_ = task[0], task[1], task[2], buffers.first_round + index
        if kind == SEARCH:
            used = choose_features(bins, search, buffers.features[index], part)
            for node in range(tree.level_start[level], tree.level_start[level + 1]):
                search.gain[part, node] = 0.0 if used else NO_FEATURES
                if used and (node == 0 or node % 2):
                    prepare_histograms(bins, loans, shards, search, part, used, node)
                search_node(bins, search, tree, params, part, used, node, round_)
        elif kind == DECIDE:
            decide_level(bins, search, tree, params, level)
        elif kind == PARTITION:
            partition_level(bins, shards, tree, level, part)
        elif kind == RECORD:
            record_tree(tree, loans, shards, params, buffers, index)
        elif kind == REFRESH:
            find_leaves(shards, tree, part)
            update_gradients(loans, shards, tree, params, part)
            sample_rows(loans, shards, params, part, round_ + 1)
        else:
            close_round(tree, shards, buffers, index)
        increment(counters, DONE)


@subroutine
def choose_features(bins: Bins, search: SplitSearch, allowed: np.ndarray, block: int) -> int:
    """List the block's features that this tree may use, and count them."""
    used = 0
    for feature in range(bins.block_start[block], bins.block_start[block + 1]):
        if allowed[feature]:
            search.chosen[block, used] = feature - bins.block_start[block]
            used += 1
    return used


@subroutine
def sampled_loans(shards: Shards, node: int) -> int:
    """Count the node's loans that are in this tree's sample."""
    count = 0
    for pile in range(0, len(shards.span), 2):
        count += shards.span[pile, node, 1] - shards.span[pile, node, 0]
    return count


@subroutine
def sampled_weight(loans: LoanState, shards: Shards, node: int) -> float:
    """Add up the weights of the node's loans that are in this tree's sample."""
    weight = 0.0
    for pile in range(0, len(shards.span), 2):
        for position in range(shards.span[pile, node, 0], shards.span[pile, node, 1]):
            weight += get(loans.weight, get(shards.rows, position))
    return weight


@subroutine
def prepare_histograms(
    bins: Bins,
    loans: LoanState,
    shards: Shards,
    search: SplitSearch,
    block: int,
    used: int,
    node: int,
) -> None:
    """Fill the histograms of the root, or of a left `node` and its sibling.

    Both children start with their parent's slot. The smaller is summed into a new slot, and the
    larger is what remains in the parent's.
    """
    small, large = node, node + 1
    if node and sampled_loans(shards, large) < sampled_loans(shards, small):
        small, large = large, small
    search.slot[block, small] = (node + 1) // 2
    build_histogram(bins, loans, shards, search, block, used, small)
    if node:
        subtract_histogram(bins, search, block, used, large, small)


@subroutine
def decide_level(
    bins: Bins, search: SplitSearch, tree: GrowingTree, params: KernelParams, level: int
) -> None:
    """Split each node of the level as its best block proposes."""
    count = tree.level_start[level + 1]
    for node in range(tree.level_start[level], tree.level_start[level + 1]):
        best = 0
        for block in range(len(search.gain)):
            if search.gain[block, node] > search.gain[best, node]:
                best = block
        sums = search.sums[best, node]
        if search.gain[best, node] <= 0.0:
            if node == 0:
                leaf_weights(sums[0], params, tree, node, tree.value[node])
            continue
        feature, threshold = search.split[best, node, 0], search.split[best, node, 1]
        tree.left[node], tree.feature[node], tree.threshold[node] = count, feature, threshold
        tree.missing_left[node] = search.split[best, node, 2]
        tree.gain[node] = search.gain[best, node]
        direction = tree.direction[feature] * (threshold != bins.last_bin[feature])
        child_weights(sums, params, tree, node, direction, tree.value[count : count + 2])
        for side in range(2):
            child = count + side
            tree.left[child], tree.gain[child] = NO_SPLIT, 0.0
            for block in range(len(search.slot)):
                search.slot[block, child] = search.slot[block, node]
            # No descendant may cross the middle, or the order would be lost deeper down.
            lean = direction * (2 * side - 1)
            for band in range(params.n_bands):
                middle = 0.5 * (tree.value[count, band] + tree.value[count + 1, band])
                tree.lower[child, band] = middle if lean > 0 else tree.lower[node, band]
                tree.upper[child, band] = middle if lean < 0 else tree.upper[node, band]
        count += 2
    tree.level_start[level + 2] = count


@subroutine
def partition_level(bins: Bins, shards: Shards, tree: GrowingTree, level: int, shard: int) -> None:
    """Hand the shard's loans down to the level's children, keeping their order."""
    rows, spare, n_loans = shards.rows, shards.spare, len(shards.spare)
    has_ranks = bins.ranks.size > 0
    for node in range(tree.level_start[level], tree.level_start[level + 1]):
        left = tree.left[node]
        if left == NO_SPLIT:
            continue
        column, last = tree.feature[node] * n_loans, tree.threshold[node]
        first = MISSING_BIN + 1 - tree.missing_left[node]
        for pile in range(2 * shard, 2 * shard + 2):
            start, end = shards.span[pile, node, 0], shards.span[pile, node, 1]
            middle, rest = start, start
            for position in range(start, end):
                loan = get(rows, position)
                codes = column + loan
                code = get(bins.ranks, codes) if has_ranks else get(bins.columns, codes)
                goes_left = np.uint64(code - first) <= np.uint64(last - first)
                put(rows, middle, loan)
                put(spare, rest, loan)
                middle += goes_left
                rest += not goes_left
            for position in range(middle, end):
                put(rows, position, get(spare, start + position - middle))
            shards.span[pile, left, 0], shards.span[pile, left, 1] = start, middle
            shards.span[pile, left + 1, 0], shards.span[pile, left + 1, 1] = middle, end


@subroutine
def record_tree(
    tree: GrowingTree,
    loans: LoanState,
    shards: Shards,
    params: KernelParams,
    buffers: TreeBuffers,
    index: int,
) -> None:
    """Copy the finished tree out. It must precede the next sample, which resets the spans."""
    buffers.size[index] = tree.level_start[-1]
    for node in range(tree.level_start[-1] - 1, -1, -1):
        structure, statistics = buffers.structure[index, node], buffers.statistics[index, node]
        structure[0], structure[1] = tree.left[node], tree.feature[node]
        structure[2], structure[3] = tree.threshold[node], tree.missing_left[node]
        statistics[0], statistics[1] = sampled_loans(shards, node), tree.gain[node]
        if params.weighted and tree.left[node] == NO_SPLIT:
            statistics[0] = sampled_weight(loans, shards, node)
        elif params.weighted:
            children = buffers.statistics[index, tree.left[node] :]
            statistics[0] = children[0, 0] + children[1, 0]
        for band in range(params.n_bands):
            step = params.learning_rate * tree.value[node, band]
            buffers.value[index, node, band], tree.factor[node, band] = step, math.exp(step)


@subroutine
def close_round(tree: GrowingTree, shards: Shards, buffers: TreeBuffers, index: int) -> None:
    """Total the loss, and cut the tree back to its root."""
    for shard in range(len(shards.loss)):
        buffers.loss[index, 0] += shards.loss[shard, 0]
        buffers.loss[index, 1] += shards.loss[shard, 1]
    tree.left[0], tree.gain[0] = NO_SPLIT, 0.0
