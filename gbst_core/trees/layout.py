"""The arrays that numba kernels share while they grow one ensemble.

Time bands come in *lanes* of four. A *cell* is eight floats: a lane's four gradients, then its four
Hessians. Loans are cut into *shards* and features into *blocks*; a thread takes one at a time.
"""

from typing import NamedTuple

import numpy as np

LANE = 4
CELL = 2 * LANE
MISSING_BIN = 0
MAX_BINS = 255
NO_SPLIT = -1

# The gain of a block that has none of this tree's features.
NO_FEATURES = -1.0


class Bins(NamedTuple):
    """Features as small integers, in the order of their values."""

    columns: np.ndarray  # uint8 (features, loans), for partitioning
    blocks: np.ndarray  # uint8 (blocks, loans, features in a block), for histograms
    block_start: np.ndarray  # (blocks + 1,) first feature of each block
    last_bin: np.ndarray  # (features,)
    ranks: np.ndarray  # int32 (features, loans) in place of the first two for sorted search


class KernelParams(NamedTuple):
    """The parameters of `GBST` that the kernels read, as plain numbers."""

    n_bands: int
    lanes: int
    learning_rate: float
    level_penalty: float
    band_penalty: float
    min_child_weight: float
    subsample: float
    random_splits: bool
    constrained: bool
    weighted: bool
    by_cohort: bool
    seed: int


class LoanState(NamedTuple):
    """One cause's outcomes, and the current fit to them."""

    entry: np.ndarray  # int32 (loans,) months before the first at risk, at most `months`
    months: np.ndarray  # int32 (loans,) the last month at risk
    event_band: np.ndarray  # int32 (loans,) band of the event, or -1
    weight: np.ndarray  # (loans,)
    held_out: np.ndarray  # uint8 (loans,)
    cohort: np.ndarray  # int32 (loans,)
    last_odds: np.ndarray  # (loans,) base odds of the last month at risk, with the cohort's factor
    cohort_table: np.ndarray  # (cohorts, lanes, steps, 4) factors on the odds of each month
    odds_table: np.ndarray  # (months + 1, lanes, steps, 4) row m: base odds up to month m, then 0
    steps: np.ndarray  # (months + 1, lanes) filled steps of odds_table
    odds_ratio: np.ndarray  # (lanes, loans, 4) exp of the trees' sum
    cells: np.ndarray  # float32 (lanes, loans, 8)


class Shards(NamedTuple):
    """Which loans are in which node. Shard s has two piles: 2s is sampled, 2s + 1 is not."""

    start: np.ndarray  # (shards + 1,) first loan
    rows: np.ndarray  # int32 (loans + padding,) grouped by pile, then node
    spare: np.ndarray  # int32 (loans,) scratch
    span: np.ndarray  # (piles, nodes, 2) each node's stretch of rows
    loss: np.ndarray  # (shards, 8) training and held-out loss, then padding to a cache line


class GrowingTree(NamedTuple):
    """The tree being grown. Nodes are numbered level by level; right is left + 1."""

    level_start: np.ndarray  # (max depth + 2,)
    left: np.ndarray  # (nodes,) or NO_SPLIT
    feature: np.ndarray
    threshold: np.ndarray  # last bin that goes left
    missing_left: np.ndarray
    gain: np.ndarray
    value: np.ndarray  # (nodes, lanes * 4) before the learning rate
    factor: np.ndarray  # (nodes, lanes * 4) what a leaf multiplies the odds by
    lower: np.ndarray  # (nodes, lanes * 4) bounds on value
    upper: np.ndarray
    direction: np.ndarray  # (features,) monotone constraint: -1, 0 or 1


class SplitSearch(NamedTuple):
    """Histograms, and each block's best split of each node."""

    histograms: np.ndarray  # (slots, features, lanes, bins, 8)
    slot: np.ndarray  # (blocks, nodes)
    buffer: np.ndarray  # float32 (blocks, features in a block, bins, 8)
    chosen: np.ndarray  # int32 (blocks, features in a block) positions of this tree's features
    scratch: np.ndarray  # (blocks, splitting.SCRATCH_ROWS, lanes * 8)
    gain: np.ndarray  # (blocks, nodes)
    split: np.ndarray  # (blocks, nodes, 3) feature, threshold, missing_left
    sums: np.ndarray  # (blocks, nodes, 2, lanes * 8) by child; if unsplit, the first has all


class TreeBuffers(NamedTuple):
    """The arrays into which a batch of boosting rounds writes its trees and losses."""

    first_round: int
    features: np.ndarray  # bool (rounds, features) those that each round may use
    size: np.ndarray  # (rounds,) nodes
    structure: np.ndarray  # int32 (rounds, nodes, 4) left, feature, threshold, missing_left
    statistics: np.ndarray  # (rounds, nodes, 2) weight of the sampled loans, and gain
    value: np.ndarray  # (rounds, nodes, bands)
    loss: np.ndarray  # (rounds, 2)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Return zeros that start on a cache line, so that no cell straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)
