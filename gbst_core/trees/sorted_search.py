"""Split search over sorted loans, without histograms.

With a tolerance of 0 it tries every threshold (the paper's Algorithm 1). Otherwise it tries those
at which some band's Hessian-weighted rank has moved by the tolerance (Algorithms 3 and 4).
"""

import numpy as np

from gbst_core.jit import kernel
from gbst_core.trees.growing import NO_FEATURES
from gbst_core.trees.layout import CELL, LANE, MISSING_BIN, Bins, Loans, Rules, Search, Shards, Tree
from gbst_core.trees.simd import fill8, get8, put
from gbst_core.trees.splitting import BELOW, MISSING, WHOLE, begin_feature, offer


@kernel
def search_sorted(
    bins: Bins,
    order: np.ndarray,
    loans: Loans,
    shards: Shards,
    tree: Tree,
    search: Search,
    rules: Rules,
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
    rows, proposed_at = np.empty(n_loans, np.int32), np.empty(rules.n_bands)
    for feature in range(bins.block_start[block], bins.block_start[block + 1]):
        if not allowed[feature]:
            continue
        ranks, last, ends = bins.ranks[feature], bins.last_bin[feature], starts.copy()
        for loan in order[feature]:
            if node_of[loan] >= 0:
                rows[ends[node_of[loan]]] = loan
                ends[node_of[loan]] += 1

        for node in range(first, first + n_nodes):
            own = rows[starts[node - first] : ends[node - first]]
            for lane in range(rules.lanes):
                whole, missing = fill8(0.0), fill8(0.0)
                for loan in own:
                    whole += get8(cells, (lane * n_loans + loan) * CELL)
                    if ranks[loan] == MISSING_BIN:
                        missing = whole
                put(scratch[WHOLE], lane * CELL, whole)
                put(scratch[MISSING], lane * CELL, missing)
            is_first = search.gain[block, node] == NO_FEATURES
            search.gain[block, node] = max(search.gain[block, node], 0.0)
            unsplit, floor, blanks = begin_feature(search, tree, rules, block, node, is_first)

            proposed_at[:] = 0.0
            for position, loan in enumerate(own):
                rank = ranks[loan]
                if rank == MISSING_BIN:
                    continue
                for lane in range(rules.lanes):
                    cell = get8(cells, (lane * n_loans + loan) * CELL)
                    put(scratch[BELOW], lane * CELL, get8(scratch[BELOW], lane * CELL) + cell)
                is_end = position + 1 == len(own)
                if not is_end and ranks[own[position + 1]] == rank:
                    continue
                is_proposed = is_end or tolerance == 0.0
                for band in range(rules.n_bands if tolerance else 0):
                    hessian = band // LANE * CELL + LANE + band % LANE
                    known = scratch[WHOLE, hessian] - scratch[MISSING, hessian]
                    moved = scratch[BELOW, hessian] - proposed_at[band]
                    if moved > 0.0 and moved >= tolerance * known:
                        proposed_at[band], is_proposed = scratch[BELOW, hessian], True
                if is_proposed:
                    cut = last if is_end else rank
                    offer(
                        search, tree, rules, block, node, feature, cut, last, unsplit, floor, blanks
                    )
