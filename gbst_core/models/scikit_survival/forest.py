"""The random survival forest and the single survival tree, grown by scikit-survival (GPL-3.0).

The trees are kept as flat arrays, which can be saved and can predict without the library. It takes
no late entry, and its small leaves run high under sampling weights. For such loans the same kind of
tree comes from `trees.forest`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbst_core.models.base import LifetimeModel
from gbst_core.models.ensembles.bagging import cut_thresholds
from gbst_core.models.ensembles.boosted_trees import encode, relative_rates
from gbst_core.models.ensembles.weights import (
    rounded_weights,
    sampling_notes,
    sampling_ratio,
    widened_leaf,
)
from gbst_core.models.hazards import at_start, ratio
from gbst_core.models.holdout import hold_out, sample_rows
from gbst_core.models.linear.proportional import CoxRiskSet
from gbst_core.models.storage import saved_array, saved_by_category
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.trees.binning import Binned, bin_features
from gbst_core.trees.forest.grower import grow_tree
from gbst_core.trees.forest.statistics import (
    BinnedColumns,
    CauseHistories,
    ForestRiskSet,
    ForestTree,
    SplitRule,
)
from gbst_core.trees.layout import MAX_BINS, MISSING_BIN
from gbst_core.utils.jit import kernel
from gbst_core.utils.progress import Progress, ProgressCallback, nth_part
from gbst_core.utils.threads import map_threads, row_blocks, thread_count

LEAF = -1

# The smallest leaf, as a share of the loans.
LEAF_SHARES = (1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 128)
MIN_LEAF_EVENTS = 10
BINS = 32


@dataclass(frozen=True)
class ForestArrays:
    """The nodes of all trees, each tree's after the one before."""

    roots: np.ndarray
    column: np.ndarray  # LEAF in a leaf
    threshold: np.ndarray
    blank_goes_left: np.ndarray
    left: np.ndarray  # in a leaf, its row of `survival`
    right: np.ndarray
    survival: np.ndarray  # (leaves, months)

    @classmethod
    def from_trees(cls, trees: list[Any], times: np.ndarray, horizon: int) -> "ForestArrays":
        """Convert scikit-learn trees whose nodes hold (hazard, survival) at each of `times`."""
        step = np.searchsorted(times, np.arange(1, horizon + 1), side="right")
        parts = []
        nodes = leaves = 0
        for tree in trees:
            is_leaf = tree.children_left < 0
            survival = np.column_stack([np.ones(is_leaf.sum()), tree.value[is_leaf, :, 1]])
            parts.append(
                (
                    np.array([nodes]),
                    np.where(is_leaf, LEAF, tree.feature),
                    tree.threshold,
                    tree.missing_go_to_left.astype(bool),
                    np.where(is_leaf, leaves + is_leaf.cumsum() - 1, nodes + tree.children_left),
                    nodes + tree.children_right,
                    survival[:, step].astype(np.float32),
                )
            )
            nodes, leaves = nodes + len(is_leaf), leaves + len(survival)
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @classmethod
    def from_own_trees(cls, trees: list[ForestTree], edges: list[np.ndarray]) -> "ForestArrays":
        """Convert trees from `_grow_own_tree`, grown on bins with these edges."""
        sizes = [len(tree.left) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        nodes = ForestTree(*map(np.concatenate, zip(*trees, strict=True)))
        is_leaf, left = nodes.left < 0, nodes.left + np.repeat(roots, sizes)
        return cls(
            roots=roots,
            column=np.where(is_leaf, LEAF, nodes.feature).astype(np.int64),
            threshold=cut_thresholds(edges)[nodes.feature, nodes.cut],
            blank_goes_left=nodes.missing_left,
            left=np.where(is_leaf, is_leaf.cumsum() - 1, left),
            right=left + 1,
            survival=np.clip(1 - nodes.value[is_leaf], 0, 1).astype(np.float32),
        )

    def unbinned(self, edges: list[np.ndarray]) -> "ForestArrays":
        """Return trees grown on bin codes with their thresholds in the columns' own units."""
        threshold = np.zeros(len(self.column))
        for column, column_edges in enumerate(edges):
            nodes = self.column == column
            threshold[nodes] = column_edges[
                np.minimum(self.threshold[nodes], len(column_edges)).astype(int) - 1
            ]
        return replace(self, threshold=threshold)

    def check(self, columns: int, horizon: int) -> None:
        """Raise ValueError unless every walk stays inside the arrays: the kernel does not look."""
        nodes = np.arange(len(self.column))
        links = (self.column, self.left, self.right)
        if any(
            array.shape != nodes.shape for array in (*links, self.threshold, self.blank_goes_left)
        ):
            raise ValueError("node arrays differ in length")
        saved_array(self.survival, (len(self.survival), horizon), 0, 1)
        is_leaf = self.column == LEAF
        children = np.stack([self.left, self.right])[:, ~is_leaf]
        if not (
            all(array.dtype.kind == "i" for array in (*links, self.roots))
            and self.roots.ndim == 1
            and len(self.roots)
            and np.isin(self.roots, nodes).all()
            and ((self.column >= LEAF) & (self.column < columns)).all()
            and ((children > nodes[~is_leaf]) & (children < len(nodes))).all()
            and np.isin(self.left[is_leaf], np.arange(len(self.survival))).all()
        ):
            raise ValueError("a node points outside the forest")

    def predict_survival(self, matrix: np.ndarray, threads: int) -> np.ndarray:
        """Return the trees' mean Kaplan-Meier curve, (loans, months), using no other memory."""
        total = np.zeros((len(matrix), self.survival.shape[1]))
        arrays = vars(self).values()
        map_threads(
            lambda rows: _add_leaves(matrix[rows], total[rows], *arrays),
            row_blocks(len(matrix), 2048),
            threads,
        )
        total /= len(self.roots)
        return total


class LogRankTrees(LifetimeModel):
    """Trees for each cause, with a Kaplan-Meier curve in each leaf."""

    handles_late_entry = True
    n_jobs: int | None
    rates_: list[list[np.ndarray]]
    forests_: list[ForestArrays]

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        hazards = np.empty((len(matrix), self.n_causes_, self.horizon_))
        for cause, (forest, rates) in enumerate(zip(self.forests_, self.rates_, strict=True)):
            survival = forest.predict_survival(encode(matrix, rates), thread_count(self.n_jobs))
            hazards[:, cause] = 1 - ratio(survival, at_start(survival))
        return hazards

    def _state(self) -> dict[str, Any]:
        return {"rates": self.rates_, "forests": [vars(forest) for forest in self.forests_]}

    def _restore(self, state: dict[str, Any]) -> None:
        counts = self.schema_.category_counts
        self.rates_, self.forests_ = [], []
        for cause in range(self.n_causes_):
            self.rates_.append(saved_by_category(state["rates"][cause], counts))
            self.forests_.append(ForestArrays(**state["forests"][cause]))
            self.forests_[cause].check(len(counts), self.horizon_)


class SurvivalForest(LogRankTrees):
    """One forest of log-rank trees for each cause.

    Each tree is grown on a bootstrap sample of at most `max_loans`. `min_samples_leaf=None` is 25
    loans, and fewer in a small portfolio. The values of a text column are put in the order of their
    event rates in training, so that one split can part them. A split is tried at the edges of
    `max_bins` bins of each column, or with None between all its values.
    """

    kind = "rsf"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 100,
        min_samples_leaf: int | None = None,
        max_loans: int = 5_000,
        max_bins: int | None = MAX_BINS,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.min_samples_leaf = min_samples_leaf
        self.max_loans = max_loans
        self.max_bins = max_bins
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        if len(matrix) > self.max_loans:
            self.notes_.append(
                f"Each tree is grown on a random sample of {self.max_loans:,} of the "
                f"{len(matrix):,} loans."
            )
        self.notes_ += sampling_notes(self.kind, outcomes)
        weight, sampling = rounded_weights(weight), sampling_ratio(outcomes)
        self.rates_, self.forests_ = [], []
        for cause in range(self.n_causes_):
            risk = CoxRiskSet.of(outcomes, weight, cause, self.horizon_)
            counts = self.schema_.category_counts
            self.rates_.append(relative_rates(matrix, counts, self.horizon_, risk))
            step = nth_part(progress, cause, self.n_causes_)
            encoded, edges = encode(matrix, self.rates_[cause]), None
            if not risk.is_plain:
                self.forests_.append(self._grow_own(encoded, risk, sampling, CAUSES[cause], step))
                continue
            if self.max_bins is not None:
                encoded, edges = _library_bins(encoded, weight, int(self.max_bins))
            forest = self._grow(encoded, risk, CAUSES[cause], step)
            trees = [estimator.tree_ for estimator in forest.estimators_]
            arrays = ForestArrays.from_trees(trees, forest.unique_times_, self.horizon_)
            self.forests_.append(arrays if edges is None else arrays.unbinned(edges))

    def _sizes(self, loans: int, sampling: float = 1.0) -> tuple[int, int]:
        """Return the loans in a tree's sample, and the fewest in a leaf."""
        draws = min(loans, self.max_loans)
        usual = int(np.clip(draws // 40, 3, 25))
        return draws, self.min_samples_leaf or widened_leaf(usual, sampling, draws)

    def _batches(self, cause: str, progress: ProgressCallback) -> Iterator[range]:
        """Yield a few trees' numbers at a time, to report and to be cancelled in between."""
        batch = max(10, 2 * thread_count(self.n_jobs))
        for grown in range(0, self.n_estimators, batch):
            message = f"Growing the {cause} forest: {grown} of {self.n_estimators} trees"
            progress(Progress(grown / self.n_estimators, message))
            yield range(grown, min(grown + batch, self.n_estimators))

    def _grow_own(
        self,
        encoded: np.ndarray,
        risk: CoxRiskSet,
        sampling: float,
        cause: str,
        progress: ProgressCallback,
    ) -> ForestArrays:
        loans, threads = len(encoded), thread_count(self.n_jobs)
        binned = bin_features(encoded, risk.weight, int(self.max_bins or MAX_BINS), threads)
        draws, leaf = self._sizes(loans, sampling)
        rule = SplitRule(False, int(np.sqrt(encoded.shape[1])), int(leaf))
        seeds = np.random.default_rng(self.random_state).integers(1 << 62, size=self.n_estimators)

        def grow_one(tree: int) -> ForestTree:
            seed = int(seeds[tree])
            drawn = np.bincount(
                np.random.default_rng(seed).integers(loans, size=draws), None, loans
            )
            return _grow_own_tree(binned, risk, drawn, self.horizon_, rule, seed)

        trees = []
        for batch in self._batches(cause, progress):
            trees += map_threads(grow_one, batch, threads)
        return ForestArrays.from_own_trees(trees, binned.edges)

    def _grow(
        self, encoded: np.ndarray, risk: CoxRiskSet, cause: str, progress: ProgressCallback
    ) -> Any:
        from sksurv.ensemble import RandomSurvivalForest

        draws, leaf = self._sizes(len(encoded))
        forest = RandomSurvivalForest(
            min_samples_leaf=leaf,
            max_samples=draws,
            warm_start=True,
            n_jobs=thread_count(self.n_jobs),
            random_state=self.random_state,
        )
        target = _library_target(risk.months, risk.happened)
        for batch in self._batches(cause, progress):
            forest.set_params(n_estimators=batch.stop)
            forest.fit(encoded, target, sample_weight=risk.weight)
        return forest


class SurvivalTree(LogRankTrees):
    """One log-rank tree for each cause.

    `min_samples_leaf=None` is chosen on a fifth of the loans, and the tree is then grown on all.
    """

    kind = "survival_tree"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        min_samples_leaf: int | None = None,
        max_loans: int = 30_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.min_samples_leaf = min_samples_leaf
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        rows = sample_rows(len(matrix), self.max_loans, self.random_state, self.notes_)
        matrix, weight = matrix[rows], rounded_weights(weight)
        self.notes_ += sampling_notes(self.kind, outcomes)
        self.rates_, self.forests_ = [], []
        for cause in range(self.n_causes_):
            risk = CoxRiskSet.of(outcomes, weight, cause, self.horizon_)[rows]
            step = nth_part(progress, cause, self.n_causes_)
            leaf = self.min_samples_leaf or self._choose_leaf(matrix, risk, CAUSES[cause], step)
            step(Progress(0.8, f"Growing the {CAUSES[cause]} tree"))
            self.rates_.append(self._rates(matrix, risk))
            self.forests_.append(self._grow(encode(matrix, self.rates_[cause]), risk, leaf))

    def _rates(self, matrix: np.ndarray, risk: CoxRiskSet) -> list[np.ndarray]:
        return relative_rates(matrix, self.schema_.category_counts, self.horizon_, risk)

    def _choose_leaf(
        self, matrix: np.ndarray, risk: CoxRiskSet, cause: str, progress: ProgressCallback
    ) -> int:
        held = hold_out(risk.happened, self.random_state, risk.groups)
        if not held.any():
            self.notes_.append(f"Too few loans to choose the size of the {cause} tree.")
            return max(round(LEAF_SHARES[0] * len(matrix)), 3)
        encoded = encode(matrix, self._rates(matrix[~held], risk[~held]))
        shares = [share for share in LEAF_SHARES if share * risk.happened.sum() >= MIN_LEAF_EVENTS]
        losses = {}
        for position, share in enumerate(shares or LEAF_SHARES[:1]):
            progress(Progress(0.8 * position / len(LEAF_SHARES), f"Sizing the {cause} tree"))
            tree = self._grow(encoded[~held], risk[~held], round(share * (~held).sum()))
            # A leaf without events is not a leaf without risk.
            floor = risk.event_share / 20
            survival = np.clip(tree.predict_survival(encoded[held], 1)[:, -1], 1e-6, 1 - floor)
            losses[share] = risk[held].loss(np.log(-np.log(survival)))
        return round(min(losses, key=losses.__getitem__) * len(matrix))

    def _grow(self, encoded: np.ndarray, risk: CoxRiskSet, leaf: int) -> ForestArrays:
        if not risk.is_plain:
            binned = bin_features(encoded, risk.weight, BINS, 1)
            rule, seed = SplitRule(False, encoded.shape[1], int(leaf)), self.random_state or 0
            own = _grow_own_tree(binned, risk, 1, self.horizon_, rule, int(seed))
            return ForestArrays.from_own_trees([own], binned.edges)
        from sksurv import tree

        if not risk.happened.any():  # a sample can miss a rare cause, and the library refuses that
            zero, survival = np.zeros(1, np.int64), np.ones((1, self.horizon_), np.float32)
            return ForestArrays(zero, zero + LEAF, zero * 0.0, zero > 0, zero, zero, survival)
        target = _library_target(risk.months, risk.happened)
        grown = tree.SurvivalTree(min_samples_leaf=leaf, random_state=self.random_state)
        codes, edges = _library_bins(encoded, risk.weight, BINS)
        grown.fit(codes, target, sample_weight=risk.weight)
        arrays = ForestArrays.from_trees([grown.tree_], grown.unique_times_, self.horizon_)
        return arrays.unbinned(edges)


def _grow_own_tree(
    binned: Binned,
    risk: CoxRiskSet,
    drawn: np.ndarray | int,
    horizon: int,
    rule: SplitRule,
    seed: int,
) -> ForestTree:
    """Grow one cause's log-rank tree, with one less Kaplan-Meier's curve in each leaf."""
    months, happened = risk.months, risk.happened
    entry = np.zeros(0, np.int64) if risk.entry is None else risk.entry
    return grow_tree(
        BinnedColumns(binned.codes, binned.codes[:0], np.full(len(binned.codes), -1)),
        drawn * risk.weight,
        ForestRiskSet(months, happened, np.zeros(len(months)), np.ones(horizon + 1), entry),
        CauseHistories(months[None], happened[None], entry),
        rule,
        seed,
        is_sampled=bool(np.ptp(risk.weight)),
    )


def _library_bins(
    encoded: np.ndarray, weight: np.ndarray, bins: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return bin codes for scikit-survival's trees, with blanks kept, and each column's edges.

    The library goes through a node's loans again for each threshold that it tries.
    """
    binned = bin_features(encoded, weight, bins, 1)
    codes = np.where(binned.codes == MISSING_BIN, np.nan, binned.codes).T
    return codes.astype(np.float32), binned.edges


def _library_target(months: np.ndarray, happened: np.ndarray) -> Any:
    """Return outcomes for scikit-survival's trees.

    With a single time, their leaves hold no curve. Censoring a little later gives them a second
    one, and changes no risk set.
    """
    from sksurv.util import Surv

    one_time = months.min() == months.max()
    return Surv.from_arrays(happened, months + 0.5 * (one_time & ~happened))


@kernel
def _add_leaves(
    matrix: np.ndarray,
    total: np.ndarray,
    roots: np.ndarray,
    column: np.ndarray,
    threshold: np.ndarray,
    blank_goes_left: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    survival: np.ndarray,
) -> None:
    for root in roots:
        for loan in range(len(matrix)):
            node = root
            while column[node] != LEAF:
                value = matrix[loan, column[node]]
                goes_left = blank_goes_left[node] if np.isnan(value) else value <= threshold[node]
                node = left[node] if goes_left else right[node]
            for month in range(total.shape[1]):
                total[loan, month] += survival[left[node], month]
