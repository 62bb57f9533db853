"""The best split of a node, among one block of features."""

import numpy as np

from gbst_core.jit import inlined, subroutine
from gbst_core.trees.layout import CELL, LANE, MISSING_BIN, Bins, Rules, Search, Tree
from gbst_core.trees.leaves import child_weights, leaf_score, leaf_weights, score_at
from gbst_core.trees.sampling import draw, uniform
from gbst_core.trees.simd import fill8, get4, get8, put, total

# Rows of a block's scratch array: sums of cells, then two rows for weights.
BELOW, MISSING, WHOLE, LEFT, RIGHT, WEIGHTS, SCRATCH_ROWS = 0, 1, 2, 3, 4, 5, 7
# Gains and Hessians this small, next to the node's own, are float32 rounding.
ROUNDING = 1e-6


@subroutine
def search_node(
    bins: Bins,
    search: Search,
    tree: Tree,
    rules: Rules,
    block: int,
    used: int,
    node: int,
    round_: int,
) -> None:
    """Try the thresholds of each chosen feature: all of them, or one drawn at random."""
    scratch, stride = search.scratch[block], search.histograms.shape[3]
    stream = draw(draw(rules.seed, 2 * round_ + 1), node)
    for each in range(used):
        feature = bins.block_start[block] + search.chosen[block, each]
        histogram = search.histograms[search.slot[block, node], feature]
        last = bins.last_bin[feature]
        for lane in range(rules.lanes):
            whole = missing = get8(histogram, (lane * stride + MISSING_BIN) * CELL)
            for code in range(1, last + 1):
                whole += get8(histogram, (lane * stride + code) * CELL)
            put(scratch[WHOLE], lane * CELL, whole)
            put(scratch[MISSING], lane * CELL, missing)
        unsplit, floor, blanks = begin_feature(search, tree, rules, block, node, each == 0)
        low, high = 1, last
        if rules.random_splits:
            while low < last and _bin_mass(histogram, low) <= floor:
                low += 1
            while high > low and _bin_mass(histogram, high) <= floor:
                high -= 1
            low += int(uniform(stream, feature) * (high - low + blanks))
            high = low
        for code in range(1, high + 1):
            for lane in range(rules.lanes):
                cell = get8(histogram, (lane * stride + code) * CELL)
                put(scratch[BELOW], lane * CELL, get8(scratch[BELOW], lane * CELL) + cell)
            if code >= low and (rules.random_splits or _bin_mass(histogram, code) > floor):
                offer(search, tree, rules, block, node, feature, code, last, unsplit, floor, blanks)


@inlined
def _bin_mass(histogram: np.ndarray, code: int) -> float:
    mass = 0.0
    for lane in range(histogram.shape[0]):
        mass += total(get4(histogram, (lane * histogram.shape[1] + code) * CELL + LANE))
    return mass


@subroutine
def begin_feature(
    search: Search, tree: Tree, rules: Rules, block: int, node: int, is_first: bool
) -> tuple[float, float, bool]:
    """Given WHOLE and MISSING: the score unsplit, a negligible Hessian, and if there are blanks."""
    scratch = search.scratch[block]
    for lane in range(rules.lanes):
        put(scratch[BELOW], lane * CELL, fill8(0.0))
        if is_first:
            put(search.sums[block, node, 0], lane * CELL, get8(scratch[WHOLE], lane * CELL))
    unsplit, _, mass = leaf_score(scratch[WHOLE], rules)
    if rules.constrained:
        leaf_weights(scratch[WHOLE], rules, tree, node, scratch[WEIGHTS])
        unsplit = score_at(scratch[WHOLE], scratch[WEIGHTS], rules)
    floor = ROUNDING * mass
    return unsplit, floor, leaf_score(scratch[MISSING], rules)[2] > floor


@inlined
def offer(
    search: Search,
    tree: Tree,
    rules: Rules,
    block: int,
    node: int,
    feature: int,
    threshold: int,
    last: int,
    unsplit: float,
    floor: float,
    blanks: bool,
) -> None:
    """Keep the split that sends BELOW left, if it is the block's best so far."""
    scratch = search.scratch[block]
    for missing_left in range(1 + blanks):
        for lane in range(rules.lanes):
            left = get8(scratch[BELOW], lane * CELL)
            if missing_left:
                left += get8(scratch[MISSING], lane * CELL)
            put(scratch[LEFT], lane * CELL, left)
            put(scratch[RIGHT], lane * CELL, get8(scratch[WHOLE], lane * CELL) - left)
        left_score, _, left_mass = leaf_score(scratch[LEFT], rules)
        right_score, _, right_mass = leaf_score(scratch[RIGHT], rules)
        gain = left_score + right_score - unsplit
        if gain <= search.gain[block, node]:
            continue
        if min(left_mass, right_mass) < max(rules.min_child_weight, floor):
            continue
        if rules.constrained:
            # The last threshold only parts blanks from values, and blanks have no order.
            direction = tree.direction[feature] * (threshold != last)
            gain = _constrained_score(scratch, rules, tree, node, direction) - unsplit
        if gain > search.gain[block, node] and gain > ROUNDING * abs(unsplit):
            search.gain[block, node] = gain
            split = search.split[block, node]
            # Where training saw no blanks, later ones go with the majority.
            split[0], split[1] = feature, threshold
            split[2] = missing_left if blanks else left_mass >= right_mass
            for offset in range(0, 2 * rules.lanes * CELL, CELL):
                put(search.sums[block, node], offset, get8(scratch[LEFT], offset))


@subroutine
def _constrained_score(
    scratch: np.ndarray, rules: Rules, tree: Tree, node: int, direction: int
) -> float:
    child_weights(scratch[LEFT:WEIGHTS], rules, tree, node, direction, scratch[WEIGHTS:])
    left = score_at(scratch[LEFT], scratch[WEIGHTS], rules)
    return float(left + score_at(scratch[RIGHT], scratch[WEIGHTS + 1], rules))
