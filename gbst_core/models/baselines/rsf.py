"""Random survival forests, grown by scikit-survival (GPL-3.0)."""

from typing import Any

import numpy as np

from gbst_core.models.base import LifetimeModel
from gbst_core.models.baselines.average import at_start, ratio
from gbst_core.models.baselines.forest_arrays import ForestArrays
from gbst_core.models.baselines.rates import encode, relative_rates
from gbst_core.models.checks import require_between, require_counts, saved_by_category
from gbst_core.models.curves import months_at_risk
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.progress import Progress, ProgressCallback, nth_part
from gbst_core.threads import thread_count
from gbst_core.trees.binning import bin_features
from gbst_core.trees.layout import MAX_BINS, MISSING_BIN


class LogRankTrees(LifetimeModel):
    """Trees for each cause, with a Kaplan-Meier curve in each leaf."""

    n_jobs: int | None
    rates_: list[list[np.ndarray]]
    forests_: list[ForestArrays]

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        chances = np.empty((len(matrix), self.n_causes_, self.horizon_))
        for cause, (forest, rates) in enumerate(zip(self.forests_, self.rates_, strict=True)):
            survival = forest.predict_survival(encode(matrix, rates), thread_count(self.n_jobs))
            chances[:, cause] = 1 - ratio(survival, at_start(survival))
        return chances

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
        require_counts(self, "n_estimators", "max_loans")
        if self.min_samples_leaf is not None:
            require_counts(self, "min_samples_leaf")
        if self.max_bins is not None:
            require_counts(self, "max_bins")
            require_between(self, "max_bins", 2, MAX_BINS)
        if len(matrix) > self.max_loans:
            self.notes_.append(
                f"Each tree is grown on a random sample of {self.max_loans:,} of the "
                f"{len(matrix):,} loans."
            )
        self.rates_, self.forests_ = [], []
        for cause in range(self.n_causes_):
            months, happened = months_at_risk(outcomes, cause, self.horizon_)
            counts = self.schema_.category_counts
            self.rates_.append(
                relative_rates(matrix, counts, self.horizon_, months, happened, weight)
            )
            step = nth_part(progress, cause, self.n_causes_)
            encoded, edges = encode(matrix, self.rates_[cause]), None
            if self.max_bins is not None:
                encoded, edges = library_bins(encoded, weight, int(self.max_bins))
            forest = self._grow(encoded, months, happened, weight, CAUSES[cause], step)
            trees = [estimator.tree_ for estimator in forest.estimators_]
            arrays = ForestArrays.from_trees(trees, forest.unique_times_, self.horizon_)
            self.forests_.append(arrays if edges is None else arrays.unbinned(edges))

    def _grow(
        self,
        encoded: np.ndarray,
        months: np.ndarray,
        happened: np.ndarray,
        weight: np.ndarray,
        cause: str,
        progress: ProgressCallback,
    ) -> Any:
        from sksurv.ensemble import RandomSurvivalForest

        threads = thread_count(self.n_jobs)
        draws = min(len(encoded), self.max_loans)
        forest = RandomSurvivalForest(
            min_samples_leaf=self.min_samples_leaf or int(np.clip(draws // 40, 3, 25)),
            max_samples=draws,
            warm_start=True,
            n_jobs=threads,
            random_state=self.random_state,
        )
        target = library_target(months, happened)
        # A few trees at a time, to report and to be cancelled. The forest is the same.
        batch = max(10, 2 * threads)
        for grown in range(0, self.n_estimators, batch):
            message = f"Growing the {cause} forest: {grown} of {self.n_estimators} trees"
            progress(Progress(grown / self.n_estimators, message))
            forest.set_params(n_estimators=min(grown + batch, self.n_estimators))
            forest.fit(encoded, target, sample_weight=weight)
        return forest


def library_bins(
    encoded: np.ndarray, weight: np.ndarray, bins: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Bin codes for scikit-survival's trees, with blanks kept, and each column's edges.

    The library goes through a node's loans again for each threshold that it tries.
    """
    binned = bin_features(encoded, weight, bins, 1)
    codes = np.where(binned.codes == MISSING_BIN, np.nan, binned.codes).T
    return codes.astype(np.float32), binned.edges


def library_target(months: np.ndarray, happened: np.ndarray) -> Any:
    """Outcomes for scikit-survival's trees.

    With a single time, their leaves hold no curve. Censoring a little later gives them a second
    one, and changes no risk set.
    """
    from sksurv.util import Surv

    one_time = months.min() == months.max()
    return Surv.from_arrays(happened, months + 0.5 * (one_time & ~happened))
