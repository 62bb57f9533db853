"""Features as small integers. Bin 0 is blank; bin b holds values up to `edges[b - 1]`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbst_core.trees.intrinsics import count_below, get, get8, put
from gbst_core.trees.layout import MISSING_BIN, Bins
from gbst_core.utils.jit import bare_kernel
from gbst_core.utils.threads import map_threads, row_blocks

TOP_EDGE = float(np.finfo(np.float64).max)
# With 64 bins, this many features' histograms stay in a typical first-level cache.
BLOCK_FEATURES = 21
_EDGE_SAMPLE = 50_000
_TILE_VALUES = 1 << 16


@dataclass(frozen=True)
class Binned:
    """Features as bin codes, with the upper edges of each feature's bins.

    `codes` is (features, loans): uint8 bins, or int32 with a bin for every distinct value.
    """

    codes: np.ndarray
    edges: list[np.ndarray]

    @cached_property
    def order(self) -> np.ndarray:
        """The loans sorted by each feature, blanks first."""
        return np.argsort(self.codes, axis=1, kind="stable").astype(np.int32)

    def upper_edges(self, rows: np.ndarray) -> np.ndarray:
        """Return (features, loans) values that trees send the same way as these loans' codes."""
        pairs = zip(self.edges, self.codes, strict=True)
        return np.array([np.append(np.nan, edges)[codes[rows]] for edges, codes in pairs])

    def pack(self, n_threads: int) -> Bins:
        """Lay the codes out for the kernels, in blocks that the threads can share evenly."""
        n_features, n_loans = self.codes.shape
        n_blocks = min(n_threads * -(-n_features // (n_threads * BLOCK_FEATURES)), n_features)
        starts = np.arange(n_blocks + 1) * n_features // n_blocks
        last_bin = np.array([len(edges) for edges in self.edges], dtype=np.int64)
        if self.codes.dtype != np.uint8:
            nothing = np.empty((0, 0), np.uint8)
            return Bins(nothing, nothing[None], starts, last_bin, self.codes)
        blocks = np.zeros((n_blocks, n_loans, np.diff(starts).max()), np.uint8)
        map_threads(
            lambda block: _interleave(self.codes[starts[block] : starts[block + 1]], blocks[block]),
            range(n_blocks),
            n_threads,
        )
        return Bins(self.codes, blocks, starts, last_bin, np.empty((0, 0), np.int32))


def bin_features(matrix: np.ndarray, weight: np.ndarray, max_bins: int, n_threads: int) -> Binned:
    """Cut each column into at most `max_bins` bins of about equal weight."""
    n_loans, n_features = matrix.shape
    sample: slice | np.ndarray = slice(None)
    if n_loans > _EDGE_SAMPLE:
        sample = np.sort(np.random.default_rng(0).choice(n_loans, _EDGE_SAMPLE, replace=False))
    sample_weight = weight[sample] if np.ptp(weight) else None
    codes = np.empty((n_features, n_loans), np.uint8)

    def bin_group(group: slice) -> list[np.ndarray]:
        columns = matrix[:, group]
        edges = [find_edges(values, sample_weight, max_bins) for values in columns[sample].T]
        table = np.full((len(edges), -(-max_bins // 64) * 64), np.inf)
        for row, column_edges in zip(table, edges, strict=True):
            row[: len(column_edges)] = column_edges
        eighths = table[:, 7::8].copy()
        for rows in row_blocks(n_loans, _TILE_VALUES // len(edges)):
            tile = np.array(columns[rows].T, dtype=float, order="C")
            _assign_bins(tile, table, eighths, codes[group], rows.start)
        return edges

    groups = row_blocks(n_features, min(32, n_features // n_threads + 1))
    return Binned(
        codes,
        [
            column_edges
            for edges in map_threads(bin_group, groups, n_threads)
            for column_edges in edges
        ],
    )


def rank_features(matrix: np.ndarray) -> Binned:
    """Give every distinct value a bin of its own."""
    edges = [find_edges(column, None, len(column)) for column in matrix.T]
    codes = np.empty(matrix.shape[::-1], np.int32)
    for row, column, column_edges in zip(codes, matrix.T, edges, strict=True):
        row[:] = np.where(np.isnan(column), MISSING_BIN, np.searchsorted(column_edges, column) + 1)
    return Binned(codes, edges)


def find_edges(values: np.ndarray, weight: np.ndarray | None, max_bins: int) -> np.ndarray:
    """Return the bins' upper ends, each halfway between two values. The last is `TOP_EDGE`."""
    known = ~np.isnan(values)
    if weight is None:
        distinct, mass = np.unique(values[known], return_counts=True)
    else:
        distinct, position = np.unique(values[known], return_inverse=True)
        mass = np.bincount(position, weight[known])
    cuts = np.arange(max(len(distinct) - 1, 0))
    if len(distinct) > max_bins:
        # A value that many loans share, such as 0, takes one bin and leaves the rest to others.
        share = mass.sum() / max_bins
        for _ in range(8):
            share = np.minimum(mass, share).sum() / max_bins
        passed = np.cumsum(np.minimum(mass, share))
        wanted = passed[-1] * np.arange(1, max_bins) / max_bins
        cuts = np.unique(np.minimum(np.searchsorted(passed, wanted), len(distinct) - 2))
    below, above = distinct[cuts].astype(float), distinct[cuts + 1].astype(float)
    middle = below / 2 + above / 2
    return np.append(np.where(middle < above, middle, below), TOP_EDGE)


@bare_kernel
def _assign_bins(
    tile: np.ndarray, edges: np.ndarray, eighths: np.ndarray, codes: np.ndarray, start: int
) -> None:
    """Count the edges below each value: among every eighth one, then among the eight found."""
    for feature in range(len(tile)):
        values, fine, coarse, out = tile[feature], edges[feature], eighths[feature], codes[feature]
        for loan in range(len(values)):
            value, passed = get(values, loan), 0
            for offset in range(0, len(coarse), 8):
                passed += 8 * count_below(get8(coarse, offset), value)
            passed += count_below(get8(fine, passed), value)
            put(out, start + loan, passed + (not np.isnan(value)))


@bare_kernel
def _interleave(columns: np.ndarray, block: np.ndarray) -> None:
    """Copy (features, loans) codes into a (loans, features) block, a tile at a time."""
    n_features, n_loans = columns.shape
    for start in range(0, n_loans, 512):
        for feature in range(n_features):
            for loan in range(start, min(start + 512, n_loans)):
                put(block, loan * block.shape[1] + feature, get(columns, feature * n_loans + loan))
