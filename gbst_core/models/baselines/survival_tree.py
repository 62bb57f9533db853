"""One log-rank tree for each cause, grown by scikit-survival (GPL-3.0)."""

import numpy as np

from gbst_core.models.baselines.forest_arrays import LEAF, ForestArrays
from gbst_core.models.baselines.likelihood import RiskSet
from gbst_core.models.baselines.rates import encode, relative_rates
from gbst_core.models.baselines.rsf import LogRankTrees, library_bins, library_target
from gbst_core.models.baselines.tuning import hold_out, sample_rows
from gbst_core.models.checks import require_counts
from gbst_core.models.curves import months_at_risk
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.progress import Progress, ProgressCallback, nth_part

# The smallest leaf, as a share of the loans.
LEAF_SHARES = (1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 128)
MIN_LEAF_EVENTS = 10
BINS = 32


class SurvivalTree(LogRankTrees):
    """`min_samples_leaf=None` is chosen on a fifth of the loans; the tree is then grown on all."""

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
        require_counts(self, "max_loans")
        if self.min_samples_leaf is not None:
            require_counts(self, "min_samples_leaf")
        rows = sample_rows(len(matrix), self.max_loans, self.random_state, self.notes_)
        matrix = matrix[rows]
        self.rates_, self.forests_ = [], []
        for cause in range(self.n_causes_):
            risk = RiskSet(*months_at_risk(outcomes, cause, self.horizon_), weight)[rows]
            step = nth_part(progress, cause, self.n_causes_)
            leaf = self.min_samples_leaf or self._choose_leaf(matrix, risk, CAUSES[cause], step)
            step(Progress(0.8, f"Growing the {CAUSES[cause]} tree"))
            self.rates_.append(self._rates(matrix, risk))
            self.forests_.append(self._grow(encode(matrix, self.rates_[cause]), risk, leaf))

    def _rates(self, matrix: np.ndarray, risk: RiskSet) -> list[np.ndarray]:
        return relative_rates(matrix, self.schema_.category_counts, self.horizon_, **vars(risk))

    def _choose_leaf(
        self, matrix: np.ndarray, risk: RiskSet, cause: str, progress: ProgressCallback
    ) -> int:
        held = hold_out(risk.happened, self.random_state)
        if not held.any():
            self.notes_.append(f"Too few loans to choose the size of the {cause} tree.")
            return max(round(LEAF_SHARES[0] * len(matrix)), 3)
        encoded = encode(matrix, self._rates(matrix[~held], risk[~held]))
        shares = [each for each in LEAF_SHARES if each * risk.happened.sum() >= MIN_LEAF_EVENTS]
        losses = {}
        for position, share in enumerate(shares or LEAF_SHARES[:1]):
            progress(Progress(0.8 * position / len(LEAF_SHARES), f"Sizing the {cause} tree"))
            tree = self._grow(encoded[~held], risk[~held], round(share * (~held).sum()))
            # A leaf without events is not a leaf without risk.
            floor = risk.event_share / 20
            survival = np.clip(tree.predict_survival(encoded[held], 1)[:, -1], 1e-6, 1 - floor)
            losses[share] = risk[held].loss(np.log(-np.log(survival)))
        return round(min(losses, key=losses.__getitem__) * len(matrix))

    def _grow(self, encoded: np.ndarray, risk: RiskSet, leaf: int) -> ForestArrays:
        from sksurv import tree

        if not risk.happened.any():  # a sample can miss a rare cause, and the library refuses that
            zero, survival = np.zeros(1, np.int64), np.ones((1, self.horizon_), np.float32)
            return ForestArrays(zero, zero + LEAF, zero * 0.0, zero > 0, zero, zero, survival)
        target = library_target(risk.months, risk.happened)
        grown = tree.SurvivalTree(min_samples_leaf=leaf, random_state=self.random_state)
        codes, edges = library_bins(encoded, risk.weight, BINS)
        grown.fit(codes, target, sample_weight=risk.weight)
        arrays = ForestArrays.from_trees([grown.tree_], grown.unique_times_, self.horizon_)
        return arrays.unbinned(edges)
