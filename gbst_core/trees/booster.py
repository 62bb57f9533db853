"""One growing ensemble for one cause: allocates the kernels' arrays and drives their threads."""

from dataclasses import dataclass

import numpy as np

from gbst_core.trees import grower
from gbst_core.trees.binning import Binned
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.histogram import PREFETCH_ROWS
from gbst_core.trees.layout import (
    CELL,
    LANE,
    NO_SPLIT,
    Bins,
    GrowingTree,
    KernelParams,
    LoanState,
    Shards,
    SplitSearch,
    TreeBuffers,
    aligned_zeros,
)
from gbst_core.trees.splitting import SCRATCH_ROWS, search_sorted
from gbst_core.utils.threads import map_threads

_SHARD_LOANS = 8192
_MAX_SHARDS = 64
# Sampling a narrow table down to one or two columns would rule out interactions.
_MIN_FEATURES = 4
# No leaf moves the log-odds further, before the learning rate. A Newton step on a tiny Hessian
# with a tiny penalty would otherwise overshoot without limit.
MAX_STEP = 20.0


@dataclass(frozen=True)
class CauseTarget:
    """The outcomes of one cause, with the monthly odds that boosting starts from."""

    entry: np.ndarray  # (loans,) months before the first at risk, at most `months`
    months: np.ndarray  # (loans,) the last month at risk
    happened: np.ndarray  # (loans,) whether it had the event
    weight: np.ndarray  # (loans,)
    base_odds: np.ndarray  # (months,)
    band: np.ndarray  # (months,) the band of each, rising from 0
    offset: np.ndarray | None = None  # (loans, bands) log odds ratios to start from
    cohort: np.ndarray | None = None  # (loans,) a row of `cohort_odds`
    cohort_odds: np.ndarray | None = None  # (cohorts, months) factors on the base odds

    @property
    def expected(self) -> np.ndarray:
        """Each loan's expected events at its cohort's odds, over its months at risk."""
        odds, cohort = self.odds_by_cohort
        cumulative = np.cumsum(np.pad(odds / (1 + odds), [(0, 0), (1, 0)]), axis=1)
        return np.asarray(cumulative[cohort, self.months] - cumulative[cohort, self.entry])

    @property
    def odds_by_cohort(self) -> tuple[np.ndarray, np.ndarray]:
        """The odds before any tree, (cohorts, months), and each loan's row of them."""
        if self.cohort is None or self.cohort_odds is None:
            return self.base_odds[None], np.zeros(len(self.months), np.int32)
        return self.base_odds * self.cohort_odds, self.cohort


@dataclass(frozen=True)
class TreeParams:
    """The parameters of `GBST` that shape a tree."""

    max_depth: int
    learning_rate: float
    level_penalty: float
    band_penalty: float
    min_child_weight: float
    subsample: float
    colsample: float
    random_splits: bool
    quantile_tolerance: float
    direction: np.ndarray  # (features,) monotone constraint: -1, 0 or 1


class Booster:
    """Grows one cause's trees, a batch of rounds at a time.

    `losses` has the training and held-out loss, summed over loans, after 0, 1, ... trees.
    """

    def __init__(
        self,
        binned: Binned,
        bins: Bins,
        target: CauseTarget,
        held_out: np.ndarray,
        tree_params: TreeParams,
        seed: int,
    ) -> None:
        n_bands = int(target.band[-1]) + 1
        self._binned, self._bins, self._tree_params = binned, bins, tree_params
        self._random = np.random.default_rng(seed)
        self._kernel_params = KernelParams(
            n_bands=n_bands,
            lanes=-(-n_bands // LANE),
            learning_rate=float(tree_params.learning_rate),
            level_penalty=float(tree_params.level_penalty),
            band_penalty=float(tree_params.band_penalty),
            min_child_weight=float(tree_params.min_child_weight),
            subsample=float(tree_params.subsample),
            random_splits=bool(tree_params.random_splits),
            constrained=bool(tree_params.direction.any()),
            weighted=bool((target.weight != 1).any()),
            by_cohort=target.cohort_odds is not None,
            seed=int(seed),
        )
        nodes = 2 ** (tree_params.max_depth + 1)
        self._loans = _allocate_loans(target, held_out, self._kernel_params.lanes)
        self._shards = _allocate_shards(len(held_out), nodes)
        self._tree = _allocate_tree(tree_params, nodes, self._kernel_params.lanes)
        self._search = _allocate_search(bins, nodes, self._kernel_params.lanes)
        self._plan = grower.plan_round(
            tree_params.max_depth, len(bins.block_start) - 1, len(self._shards.loss)
        )
        self._batches: list[TreeBuffers] = []
        self.losses = np.zeros((0, 2))

    def advance(self, rounds: int, n_threads: int) -> None:
        """Grow `rounds` more trees."""
        start = 0
        if not len(self.losses):
            # Round 0 grows nothing: it finds the first loss, gradients and sample.
            rounds, start = rounds + 1, int(np.argmax(self._plan[:, 0] == grower.RECORD))
        buffers, end = self._allocate_buffers(rounds), rounds * len(self._plan)
        if self._bins.ranks.size:
            self._run_sorted(buffers, start, end, n_threads)
        else:
            self._run(buffers, start, end, n_threads)
        self._batches.append(buffers)
        self.losses = np.concatenate([self.losses, buffers.loss])

    def log_odds_ratios(self) -> np.ndarray:
        """Return each loan's offset and sum of leaves so far, (loans, bands)."""
        ratios = np.concatenate(list(self._loans.odds_ratio), axis=1)
        return np.asarray(np.log(ratios[:, : self._kernel_params.n_bands]))

    def trees(self) -> Ensemble:
        """Return the trees so far, with thresholds in the features' own units."""
        size = np.concatenate([batch.size for batch in self._batches])
        is_node = np.arange(len(self._tree.left)) < size[:, None]
        is_node[0] = False
        structure, statistics, value = (
            np.concatenate([getattr(batch, name) for batch in self._batches])[is_node]
            for name in ("structure", "statistics", "value")
        )
        left, splits = structure[:, 0].copy(), structure[:, 0] != NO_SPLIT
        feature, code, missing_left = (structure[:, 1:] * splits[:, None]).T
        first_edge = np.cumsum(self._bins.last_bin) - self._bins.last_bin
        threshold = np.concatenate(self._binned.edges)[first_edge[feature] + code - 1] * splits
        value[splits] = 0.0
        cover, gain = statistics.T
        return Ensemble(
            size[1:], left, feature, threshold, missing_left.astype(bool), cover, gain, value
        )

    def _run(self, buffers: TreeBuffers, start: int, end: int, n_threads: int) -> None:
        """Let the threads work through the tasks numbered from `start` up to `end`."""
        counters = np.full(grower.COUNTERS, start, np.int64)
        state = (
            self._bins,
            self._loans,
            self._shards,
            self._tree,
            self._search,
            self._kernel_params,
        )
        map_threads(
            lambda _: grower.run_tasks(self._plan, counters, end, *state, buffers),
            range(n_threads),
            n_threads,
        )

    def _run_sorted(self, buffers: TreeBuffers, start: int, end: int, n_threads: int) -> None:
        """Run the same tasks, with the sorted search in place of the histogram one."""
        data = (self._bins, self._binned.order, self._loans, self._shards)
        state = (self._tree, self._search, self._kernel_params)
        blocks, tolerance = len(self._search.gain), float(self._tree_params.quantile_tolerance)

        def search(number: int) -> None:
            index, row = divmod(number, len(self._plan))
            _, level, block, _ = self._plan[row]
            search_sorted(*data, *state, buffers.features[index], tolerance, level, block)

        for number in range(start, end):
            kind, _, block, _ = self._plan[number % len(self._plan)]
            if kind == grower.SEARCH and block == 0:
                self._run(buffers, start, number, 1)
                start = number + blocks
                map_threads(search, range(number, start), n_threads)
        self._run(buffers, start, end, 1)

    def _allocate_buffers(self, rounds: int) -> TreeBuffers:
        n_features, nodes = len(self._bins.last_bin), len(self._tree.left)
        places = self._random.random((rounds, n_features)).argsort(axis=1)
        return TreeBuffers(
            first_round=len(self.losses),
            features=places < max(_MIN_FEATURES, round(self._tree_params.colsample * n_features)),
            size=np.zeros(rounds, np.int64),
            structure=np.zeros((rounds, nodes, 4), np.int32),
            statistics=np.zeros((rounds, nodes, 2)),
            value=np.zeros((rounds, nodes, self._kernel_params.n_bands)),
            loss=np.zeros((rounds, 2)),
        )


def _allocate_loans(target: CauseTarget, held_out: np.ndarray, lanes: int) -> LoanState:
    band, n_months, n_loans = target.band, len(target.band), len(held_out)
    step = np.arange(n_months) - np.searchsorted(band, band)
    odds_table = aligned_zeros((n_months + 1, lanes, step.max() + 1, LANE))
    steps = np.zeros((n_months + 1, lanes), np.int32)
    for month, (lane, place) in enumerate(zip(*np.divmod(band, LANE), strict=True)):
        odds_table[month + 1 :, lane, step[month], place] = target.base_odds[month]
        steps[month + 1 :, lane] = max(steps[month, lane], step[month] + 1)
    odds, cohort = target.odds_by_cohort
    cohort_table = aligned_zeros((len(odds), *odds_table.shape[1:]))
    if target.cohort_odds is not None:
        cohort_table[:, band // LANE, step, band % LANE] = target.cohort_odds
    odds_ratio = aligned_zeros((lanes, n_loans, LANE))
    odds_ratio.fill(1.0)
    for number, offset in enumerate(() if target.offset is None else target.offset.T):
        odds_ratio[number // LANE, :, number % LANE] = np.exp(offset)
    return LoanState(
        entry=target.entry.astype(np.int32),
        months=target.months.astype(np.int32),
        event_band=np.where(target.happened, band[target.months - 1], -1).astype(np.int32),
        weight=np.array(target.weight, dtype=float),
        held_out=held_out.astype(np.uint8),
        cohort=cohort.astype(np.int32),
        last_odds=odds[cohort, target.months - 1].astype(float),
        cohort_table=cohort_table,
        odds_table=odds_table,
        steps=steps,
        odds_ratio=odds_ratio,
        cells=aligned_zeros((lanes, n_loans, CELL), np.float32),
    )


def _allocate_shards(n_loans: int, nodes: int) -> Shards:
    count = min(2 * -(-n_loans // (2 * _SHARD_LOANS)), _MAX_SHARDS)
    return Shards(
        start=np.arange(count + 1) * n_loans // count,
        rows=np.zeros(n_loans + PREFETCH_ROWS, np.int32),
        spare=np.zeros(n_loans, np.int32),
        span=np.zeros((2 * count, nodes, 2), np.int64),
        loss=aligned_zeros((count, CELL)),
    )


def _allocate_tree(tree_params: TreeParams, nodes: int, lanes: int) -> GrowingTree:
    level_start = np.ones(tree_params.max_depth + 2, np.int64)
    level_start[0] = 0
    return GrowingTree(
        level_start=level_start,
        left=np.full(nodes, NO_SPLIT, np.int64),
        feature=np.zeros(nodes, np.int64),
        threshold=np.zeros(nodes, np.int64),
        missing_left=np.zeros(nodes, np.int64),
        gain=np.zeros(nodes),
        value=np.zeros((nodes, lanes * LANE)),
        factor=np.ones((nodes, lanes * LANE)),
        lower=np.full((nodes, lanes * LANE), -MAX_STEP),
        upper=np.full((nodes, lanes * LANE), MAX_STEP),
        direction=tree_params.direction.astype(np.int64),
    )


def _allocate_search(bins: Bins, nodes: int, lanes: int) -> SplitSearch:
    blocks, width = len(bins.block_start) - 1, int(np.diff(bins.block_start).max())
    # An odd number of bins keeps the features' busiest ones in different cache sets.
    stride = 0 if bins.ranks.size else (int(bins.last_bin.max()) + 1) | 1
    return SplitSearch(
        histograms=aligned_zeros((nodes // 4, len(bins.last_bin), lanes, stride, CELL)),
        slot=np.zeros((blocks, nodes), np.int64),
        buffer=aligned_zeros((blocks, width, stride, CELL), np.float32),
        chosen=np.zeros((blocks, width + 16), np.int32),
        scratch=aligned_zeros((blocks, SCRATCH_ROWS, lanes * CELL)),
        gain=np.zeros((blocks, nodes)),
        split=np.zeros((blocks, nodes, 3), np.int64),
        sums=np.zeros((blocks, nodes, 2, lanes * CELL)),
    )
