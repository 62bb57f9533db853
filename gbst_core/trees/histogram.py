"""Sums of gradients and Hessians by node, feature and bin."""

from gbst_core.trees.intrinsics import fill8, get, get8, prefetch, put
from gbst_core.trees.layout import CELL, Bins, LoanState, Shards, SplitSearch
from gbst_core.utils.jit import subroutine

# Rows are added in float32, and moved into float64 this often to keep long sums accurate.
FLUSH_ROWS = 4096
PREFETCH_ROWS = 16


@subroutine
def build_histogram(
    bins: Bins,
    loans: LoanState,
    shards: Shards,
    search: SplitSearch,
    block: int,
    used: int,
    node: int,
) -> None:
    """Fill the node's histograms of the block's first `used` chosen features."""
    rows, cells, codes = shards.rows, loans.cells, bins.blocks[block]
    buffer, chosen = search.buffer[block], search.chosen[block]
    n_loans, width = codes.shape
    stride = buffer.shape[1]
    for lane in range(cells.shape[0]):
        pending, is_first = 0, True
        for pile in range(0, len(shards.span), 2):
            position, end = shards.span[pile, node, 0], shards.span[pile, node, 1]
            while position < end:
                stop = min(end, position + FLUSH_ROWS - pending)
                for index in range(position, stop):
                    # Near a pile's end this reads another's rows: a wasted hint, and no more.
                    ahead = get(rows, index + PREFETCH_ROWS)
                    prefetch(cells, (lane * n_loans + ahead) * CELL)
                    prefetch(codes, ahead * width)
                    prefetch(codes, ahead * width + width - 1)
                    loan = get(rows, index)
                    cell = get8(cells, (lane * n_loans + loan) * CELL)
                    for column in range(used):
                        code = get(codes, loan * width + get(chosen, column))
                        offset = (column * stride + code) * CELL
                        put(buffer, offset, get8(buffer, offset) + cell)
                pending += stop - position
                position = stop
                if pending == FLUSH_ROWS:
                    _flush(bins, search, block, used, node, lane, is_first)
                    pending, is_first = 0, False
        _flush(bins, search, block, used, node, lane, is_first)


@subroutine
def _flush(
    bins: Bins, search: SplitSearch, block: int, used: int, node: int, lane: int, is_first: bool
) -> None:
    """Move the float32 buffer's sums into the node's float64 histograms, and clear it."""
    for column in range(used):
        feature = bins.block_start[block] + search.chosen[block, column]
        target = search.histograms[search.slot[block, node], feature, lane]
        source = search.buffer[block, column]
        for offset in range(0, (bins.last_bin[feature] + 1) * CELL, CELL):
            before = fill8(0.0) if is_first else get8(target, offset)
            put(target, offset, before + get8(source, offset))
            put(source, offset, fill8(0.0))


@subroutine
def subtract_histogram(
    bins: Bins, search: SplitSearch, block: int, used: int, node: int, sibling: int
) -> None:
    """Turn the parent's histograms, which `node` has inherited, into its own."""
    for column in range(used):
        feature = bins.block_start[block] + search.chosen[block, column]
        for lane in range(search.histograms.shape[2]):
            remainder = search.histograms[search.slot[block, node], feature, lane]
            other = search.histograms[search.slot[block, sibling], feature, lane]
            for offset in range(0, (bins.last_bin[feature] + 1) * CELL, CELL):
                put(remainder, offset, get8(remainder, offset) - get8(other, offset))
