"""The best split of a node among one block of features, and the weights of its leaves.

`search_node` reads histograms. `search_sorted` goes through sorted loans: with a tolerance of 0 it
tries every threshold (the paper's Algorithm 1), and otherwise those at which some band's
Hessian-weighted rank has moved by the tolerance (Algorithms 3 and 4).

A leaf's weight in band k is a + b[k], penalised by (level_penalty a² + band_penalty Σ b[k]²) / 2.
An infinite level penalty pins a to 0, which leaves a free weight per band.
"""

import numpy as np

from gbst_core.trees.intrinsics import clip, draw, fill4, fill8, get4, get8, put, total, uniform
from gbst_core.trees.layout import (
    CELL,
    LANE,
    MISSING_BIN,
    NO_FEATURES,
    Bins,
    GrowingTree,
    KernelParams,
    LoanState,
    Shards,
    SplitSearch,
)
from gbst_core.utils.jit import inlined, kernel, subroutine

# Rows of a block's scratch array: sums of cells, then two rows for weights.
BELOW, MISSING, WHOLE, LEFT, RIGHT, WEIGHTS, SCRATCH_ROWS = 0, 1, 2, 3, 4, 5, 7
# Gains and Hessians this small, next to the node's own, are float32 rounding.
ROUNDING = 1e-6


@subroutine
def search_node(
    bins: Bins,
    search: SplitSearch,
    tree: GrowingTree,
    params: KernelParams,
    block: int,
    used: int,
    node: int,
    round_: int,
) -> None:
    """Try the thresholds of each chosen feature: all of them, or one drawn at random."""
    scratch, stride = search.scratch[block], search.histograms.shape[3]
    stream = draw(draw(params.seed, 2 * round_ + 1), node)
    for column in range(used):
        feature = bins.block_start[block] + search.chosen[block, column]
        histogram = search.histograms[search.slot[block, node], feature]
        last = bins.last_bin[feature]
        for lane in range(params.lanes):
            whole = missing = get8(histogram, (lane * stride + MISSING_BIN) * CELL)
            for code in range(1, last + 1):
                whole += get8(histogram, (lane * stride + code) * CELL)
            put(scratch[WHOLE], lane * CELL, whole)
            put(scratch[MISSING], lane * CELL, missing)
        unsplit, floor, blanks = begin_feature(search, tree, params, block, node, column == 0)
        low, high = 1, last
        if params.random_splits:
            while low < last and _bin_mass(histogram, low) <= floor:
                low += 1
            while high > low and _bin_mass(histogram, high) <= floor:
                high -= 1
            low += int(uniform(stream, feature) * (high - low + blanks))
            high = low
        for code in range(1, high + 1):
            for lane in range(params.lanes):
                cell = get8(histogram, (lane * stride + code) * CELL)
                put(scratch[BELOW], lane * CELL, get8(scratch[BELOW], lane * CELL) + cell)
            if code >= low and (params.random_splits or _bin_mass(histogram, code) > floor):
                try_split(
                    search, tree, params, block, node, feature, code, last, unsplit, floor, blanks
                )


@kernel
def search_sorted(
    bins: Bins,
    order: np.ndarray,
    loans: LoanState,
    shards: Shards,
    tree: GrowingTree,
    search: SplitSearch,
    params: KernelParams,
    allowed: np.ndarray,
    tolerance: float,
    level: int,
    block: int,
) -> None:
    """Find the block's best split of each node. `order` sorts the loans by each feature's rank."""
    first, n_loans = tree.level_start[level], order.shape[1]
    n_nodes = tree.level_start[level + 1] - first
    node_of = np.full(n_loans, -1, np.int32)
    starts = np.zeros(n_nodes + 1, np.int64)
    for node in range(n_nodes):
        search.gain[block, first + node] = NO_FEATURES
        starts[node + 1] = starts[node]
        for pile in range(0, len(shards.span), 2):
            span = shards.span[pile, first + node]
            for position in range(span[0], span[1]):
                node_of[shards.rows[position]] = node
            starts[node + 1] += span[1] - span[0]

    scratch, cells = search.scratch[block], loans.cells
    rows, proposed_at = np.empty(n_loans, np.int32), np.empty(params.n_bands)
    for feature in range(bins.block_start[block], bins.block_start[block + 1]):
        if not allowed[feature]:
            continue
        ranks, last, ends = bins.ranks[feature], bins.last_bin[feature], starts.copy()
        for loan in order[feature]:
            if node_of[loan] >= 0:
                rows[ends[node_of[loan]]] = loan
                ends[node_of[loan]] += 1

        for node in range(first, first + n_nodes):
            node_rows = rows[starts[node - first] : ends[node - first]]
            for lane in range(params.lanes):
                whole, missing = fill8(0.0), fill8(0.0)
                for loan in node_rows:
                    whole += get8(cells, (lane * n_loans + loan) * CELL)
                    if ranks[loan] == MISSING_BIN:
                        missing = whole
                put(scratch[WHOLE], lane * CELL, whole)
                put(scratch[MISSING], lane * CELL, missing)
            is_first = search.gain[block, node] == NO_FEATURES
            search.gain[block, node] = max(search.gain[block, node], 0.0)
            unsplit, floor, blanks = begin_feature(search, tree, params, block, node, is_first)

            proposed_at[:] = 0.0
            for position, loan in enumerate(node_rows):
                rank = ranks[loan]
                if rank == MISSING_BIN:
                    continue
                for lane in range(params.lanes):
                    cell = get8(cells, (lane * n_loans + loan) * CELL)
                    put(scratch[BELOW], lane * CELL, get8(scratch[BELOW], lane * CELL) + cell)
                is_end = position + 1 == len(node_rows)
                if not is_end and ranks[node_rows[position + 1]] == rank:
                    continue
                is_proposed = is_end or tolerance == 0.0
                for band in range(params.n_bands if tolerance else 0):
                    hessian = band // LANE * CELL + LANE + band % LANE
                    known = scratch[WHOLE, hessian] - scratch[MISSING, hessian]
                    moved = scratch[BELOW, hessian] - proposed_at[band]
                    if moved > 0.0 and moved >= tolerance * known:
                        proposed_at[band], is_proposed = scratch[BELOW, hessian], True
                if is_proposed:
                    cut = last if is_end else rank
                    try_split(
                        search,
                        tree,
                        params,
                        block,
                        node,
                        feature,
                        cut,
                        last,
                        unsplit,
                        floor,
                        blanks,
                    )


@subroutine
def begin_feature(
    search: SplitSearch,
    tree: GrowingTree,
    params: KernelParams,
    block: int,
    node: int,
    is_first: bool,
) -> tuple[float, float, bool]:
    """Start on a feature whose WHOLE and MISSING sums are in the scratch array.

    Return the node's score if unsplit, a negligible Hessian, and whether there are blanks.
    """
    scratch = search.scratch[block]
    for lane in range(params.lanes):
        put(scratch[BELOW], lane * CELL, fill8(0.0))
        if is_first:
            put(search.sums[block, node, 0], lane * CELL, get8(scratch[WHOLE], lane * CELL))
    unsplit, _, mass = leaf_score(scratch[WHOLE], params)
    if params.constrained:
        leaf_weights(scratch[WHOLE], params, tree, node, scratch[WEIGHTS])
        unsplit = score_at(scratch[WHOLE], scratch[WEIGHTS], params)
    floor = ROUNDING * mass
    return unsplit, floor, leaf_score(scratch[MISSING], params)[2] > floor


@inlined
def try_split(
    search: SplitSearch,
    tree: GrowingTree,
    params: KernelParams,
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
        for lane in range(params.lanes):
            left = get8(scratch[BELOW], lane * CELL)
            if missing_left:
                left += get8(scratch[MISSING], lane * CELL)
            put(scratch[LEFT], lane * CELL, left)
            put(scratch[RIGHT], lane * CELL, get8(scratch[WHOLE], lane * CELL) - left)
        left_score, _, left_mass = leaf_score(scratch[LEFT], params)
        right_score, _, right_mass = leaf_score(scratch[RIGHT], params)
        gain = left_score + right_score - unsplit
        if gain <= search.gain[block, node]:
            continue
        if min(left_mass, right_mass) < max(params.min_child_weight, floor):
            continue
        if params.constrained:
            # The last threshold only parts blanks from values, and blanks have no order.
            direction = tree.direction[feature] * (threshold != last)
            gain = _constrained_score(scratch, params, tree, node, direction) - unsplit
        if gain > search.gain[block, node] and gain > ROUNDING * abs(unsplit):
            search.gain[block, node] = gain
            split = search.split[block, node]
            # Where training saw no blanks, later ones go with the majority.
            split[0], split[1] = feature, threshold
            split[2] = missing_left if blanks else left_mass >= right_mass
            for offset in range(0, 2 * params.lanes * CELL, CELL):
                put(search.sums[block, node], offset, get8(scratch[LEFT], offset))


@inlined
def leaf_score(sums: np.ndarray, params: KernelParams) -> tuple[float, float, float]:
    """Return the fall in penalised loss at the best weights, their level a, and the Hessian."""
    squares, pull, stiffness, mass = fill4(0.0), fill4(0.0), fill4(0.0), fill4(0.0)
    for lane in range(params.lanes):
        gradient = get4(sums, lane * CELL)
        # Subtracted histograms can leave an empty band's Hessian a hair below zero.
        hessian = clip(get4(sums, lane * CELL + LANE), 0.0, np.inf)
        inverse = 1.0 / (hessian + params.band_penalty)
        squares += gradient * gradient * inverse
        pull += gradient * inverse
        stiffness += hessian * inverse
        mass += hessian
    shared = params.band_penalty * total(pull)
    level = -shared / (params.level_penalty + params.band_penalty * total(stiffness))
    return 0.5 * (total(squares) - shared * level), level, total(mass)


@subroutine
def leaf_weights(
    sums: np.ndarray, params: KernelParams, tree: GrowingTree, node: int, out: np.ndarray
) -> None:
    """Write the best weights into `out`, held within the bounds of `node`."""
    level = leaf_score(sums, params)[1]
    for lane in range(params.lanes):
        hessian = clip(get4(sums, lane * CELL + LANE), 0.0, np.inf)
        slope = get4(sums, lane * CELL) + hessian * level
        best = level - slope / (hessian + params.band_penalty)
        lower, upper = get4(tree.lower[node], lane * LANE), get4(tree.upper[node], lane * LANE)
        put(out, lane * LANE, clip(best, lower, upper))


@subroutine
def child_weights(
    sums: np.ndarray,
    params: KernelParams,
    tree: GrowingTree,
    node: int,
    direction: int,
    out: np.ndarray,
) -> None:
    """Write two children's weights, ordered in every band as `direction` demands.

    `sums` and `out` each have a row for the left child and one for the right.
    """
    leaf_weights(sums[0], params, tree, node, out[0])
    leaf_weights(sums[1], params, tree, node, out[1])
    for band in range(params.n_bands):
        if direction * (out[1, band] - out[0, band]) < 0:
            hessian = band // LANE * CELL + LANE + band % LANE
            left = max(sums[0, hessian], 0.0) + params.band_penalty
            right = max(sums[1, hessian], 0.0) + params.band_penalty
            pooled = (left * out[0, band] + right * out[1, band]) / (left + right)
            pooled = min(max(pooled, tree.lower[node, band]), tree.upper[node, band])
            out[0, band], out[1, band] = pooled, pooled


@subroutine
def score_at(sums: np.ndarray, weights: np.ndarray, params: KernelParams) -> float:
    """Return the fall in penalised loss at the given weights."""
    loss, summed = 0.0, 0.0
    for band in range(params.n_bands):
        offset, weight = band // LANE * CELL + band % LANE, weights[band]
        loss += weight * (sums[offset] + 0.5 * (sums[offset + LANE] + params.band_penalty) * weight)
        summed += weight
    shared = params.band_penalty * summed
    return 0.5 * shared**2 / (params.level_penalty + params.n_bands * params.band_penalty) - loss


@inlined
def _bin_mass(histogram: np.ndarray, code: int) -> float:
    """Return a bin's sum of Hessians over all bands."""
    mass = 0.0
    for lane in range(histogram.shape[0]):
        mass += total(get4(histogram, (lane * histogram.shape[1] + code) * CELL + LANE))
    return mass


@subroutine
def _constrained_score(
    scratch: np.ndarray, params: KernelParams, tree: GrowingTree, node: int, direction: int
) -> float:
    """Return the score of the LEFT and RIGHT sums at weights that obey the constraints."""
    child_weights(scratch[LEFT:WEIGHTS], params, tree, node, direction, scratch[WEIGHTS:])
    left = score_at(scratch[LEFT], scratch[WEIGHTS], params)
    return float(left + score_at(scratch[RIGHT], scratch[WEIGHTS + 1], params))
