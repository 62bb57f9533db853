"""The random survival forest for competing risks, and the conditional inference forest.

Each has a set of trees for each cause, with both curves in every leaf.
"""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics import integrated_brier
from gbst_core.models.base import LifetimeModel
from gbst_core.models.ensembles.bagging import (
    ERRORS,
    ForestGrower,
    cause_histories,
    forest_risk_set,
    minimal_depth,
    prediction_errors,
)
from gbst_core.models.ensembles.weights import (
    rounded_weights,
    sampling_notes,
    sampling_ratio,
    widened_leaf,
)
from gbst_core.models.gbst.cause import make_target
from gbst_core.models.gbst.encoding import encode_categories, order_categories
from gbst_core.models.hazards import accumulate, hazards_from_incidence
from gbst_core.models.storage import saved_by_category
from gbst_core.outcomes import CAUSES, Outcomes, outcomes_for
from gbst_core.trees.binning import Binned, bin_features
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.forest.predictor import sum_leaves
from gbst_core.trees.forest.statistics import SLOTS, BinnedColumns, SplitRule
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, nth_part
from gbst_core.utils.threads import map_threads, row_blocks, thread_count

MAX_BINS = 64
MAX_OUT_OF_BAG_LOANS = 50_000

# The share of distinct loans in a bootstrap sample.
SAMPLE_SHARE = 0.632


class Forest(LifetimeModel):
    """A forest for each cause. A subclass says how loans are drawn and how nodes are split.

    Attributes
    ----------
    oob_error_ : DataFrame
        For each cause, the out-of-bag `error` (1 less the C-index) and `integrated_brier`.
    """

    handles_late_entry = True
    n_estimators: int
    max_features: int | None
    min_samples_leaf: int | None
    max_loans: int
    n_jobs: int | None
    random_state: int | None

    def minimal_depth(self) -> pd.DataFrame:
        """Return the mean depth of each column's first split. A lower one matters more.

        Returns
        -------
        DataFrame
            A row for each column and a column for each cause. The root has depth 0.
        """
        self._require_fitted()
        return self._by_column(
            [minimal_depth(forest, self.n_features_in_) for forest in self.forests_]
        )

    def permutation_importance(
        self, X: Any, y: Any, n_repeats: int = 1, progress: ProgressCallback | None = None
    ) -> pd.DataFrame:
        """Return the rise in the integrated Brier score when each column is shuffled.

        Parameters
        ----------
        X, y
            As in `fit`. Pass loans that the forest was not trained on: on its own, noise looks
            important too.
        n_repeats : int
            How many shuffles of each column to average.
        progress : callable, optional
            As in `fit`.

        Returns
        -------
        DataFrame
            A row for each column and a column for each cause.
        """
        self._require_fitted()
        if not isinstance(n_repeats, Integral) or n_repeats < 1:
            raise InputError(f"'n_repeats' is {n_repeats!r}. Give a whole number, from 1.")
        matrix = np.array(self.schema_.transform(X))
        outcomes = outcomes_for(y, len(matrix)).with_causes(self.n_causes_)

        def brier() -> np.ndarray:
            cif = self._conditional_hazards(matrix)
            accumulate(cif, outcomes.term, True)
            pairs = zip(cif.swapaxes(0, 1), CAUSES, strict=False)
            return np.array([integrated_brier(outcomes, curves, cause) for curves, cause in pairs])

        progress, random = progress or ignore_progress, np.random.default_rng(self.random_state)
        unshuffled, rises = brier(), np.zeros((self.n_features_in_, self.n_causes_))
        for position, column in enumerate(matrix.T):
            progress(
                Progress(position / len(rises), f"Shuffling column {position + 1} of {len(rises)}")
            )
            original = column.copy()
            for _ in range(n_repeats):
                column[:] = random.permutation(original)
                rises[position] += (brier() - unshuffled) / n_repeats
            column[:] = original
        progress(Progress(1.0, "Shuffled every column"))
        return self._by_column(list(rises.T))

    def _rule(self, max_features: int, min_leaf: int) -> SplitRule:
        """Return the subclass's parameters as the kernel takes them."""
        raise NotImplementedError

    def _draws(self, loans: int) -> int:
        """Return the size of a tree's sample, were there no `max_loans`."""
        raise NotImplementedError

    def _sample(self, random: np.random.Generator, loans: int, draws: int) -> np.ndarray:
        """Draw a tree's sample, and return how often each loan is in it."""
        raise NotImplementedError

    def _sample_whole(
        self, random: np.random.Generator, loans: int, draws: int, groups: np.ndarray | None
    ) -> np.ndarray:
        """Draw a `_sample` of whole borrowers, so that a row out of bag is new to the tree."""
        if groups is None:
            return self._sample(random, loans, draws)
        borrowers = int(groups.max()) + 1
        return np.asarray(
            self._sample(random, borrowers, max(draws * borrowers // loans, 1))[groups]
        )

    def _uses_gray(self) -> bool:
        """Return whether to split on incidence, which a column can move through either cause."""
        return True

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        (loans, n_features), threads = matrix.shape, thread_count(self.n_jobs)
        draws = min(self._draws(loans), int(self.max_loans))
        if draws < self._draws(loans):
            self.notes_.append(
                f"Each tree is grown on a random sample of {draws:,} of the {loans:,} loans."
            )
        self.notes_ += sampling_notes(self.kind, outcomes)
        leaf = int(max(3, np.sqrt(min(loans, self.max_loans)) / 2))
        rule = self._rule(
            int(self.max_features or np.ceil(min(n_features / 2, 2 * np.sqrt(n_features)))),
            int(self.min_samples_leaf or widened_leaf(leaf, sampling_ratio(outcomes), draws)),
        )
        outcomes, weight = (
            outcomes.with_causes(self.n_causes_),
            rounded_weights(weight / weight.mean()),
        )
        random, groups = np.random.default_rng(self.random_state), outcomes.groups
        grower = ForestGrower(
            weight=weight,
            histories=cause_histories(outcomes, self.n_causes_, self.horizon_),
            rule=rule,
            seeds=random.integers(1 << 62, size=self.n_estimators),
            sample=lambda generator: self._sample_whole(generator, loans, draws, groups),
            scored=np.sort(random.permutation(loans)[:MAX_OUT_OF_BAG_LOANS]),
            threads=threads,
        )
        binned = Binned(np.zeros((0, loans), np.uint8), [])
        if n_features:
            binned = bin_features(matrix, weight, MAX_BINS, threads)
        counts = self.schema_.category_counts
        categories = np.nan_to_num(matrix[:, counts > 0].T + 1).astype(np.uint8, order="C")
        category_row = np.where(counts > 0, np.cumsum(counts > 0) - 1, -1)
        self.forests_: list[Ensemble] = []
        self.category_values_: list[dict[int, np.ndarray]] = []
        out_of_bag = []
        for cause in range(self.n_causes_):
            target = make_target(outcomes, weight, cause, self.horizon_, None, past_horizon=False)
            ordered, values = order_categories(matrix, binned, counts, target, random, groups)
            forest, leaves = grower.grow(
                cause,
                BinnedColumns(ordered.codes, categories, category_row),
                ordered.edges,
                forest_risk_set(outcomes, weight, cause, self.horizon_, self._uses_gray()),
                nth_part(progress, cause, self.n_causes_),
            )
            self.forests_.append(forest)
            self.category_values_.append(values)
            out_of_bag.append(leaves)
        self.oob_error_ = self._out_of_bag_error(out_of_bag, outcomes[grower.scored])

    def _out_of_bag_error(self, leaves: list[np.ndarray], outcomes: Outcomes) -> pd.DataFrame:
        """Return the errors of the mean out-of-bag leaves: NaN ones were seen by every tree."""
        rows = np.flatnonzero(~np.isnan(leaves[0][:, 0]))
        cif = np.empty((len(rows), self.n_causes_, self.horizon_))

        def join(block: slice) -> None:
            cif[block] = self._join([forest_leaves[rows[block]] for forest_leaves in leaves])

        map_threads(join, row_blocks(len(rows), 1024), thread_count(self.n_jobs))
        accumulate(cif, outcomes.term[rows], True)
        return self._error_table(prediction_errors(outcomes[rows], cif))

    def _error_table(self, errors: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(errors, list(CAUSES[: self.n_causes_]), list(ERRORS))

    def _join(self, leaves: list[np.ndarray]) -> np.ndarray:
        """Return conditional hazards from each forest's mean leaf.

        Each cause's curve is its own forest's. But the two could together leave next to no loans
        on book, and a late default would then mean a hazard near 1. So prepayment stops short
        of taking more than half of what the default forest leaves on book.
        """
        cif, *others = (leaf.reshape(-1, self.n_causes_, self.horizon_) for leaf in leaves)
        for other in others:
            ceiling = cif[:, 1] + (1 - cif.sum(axis=1)) / 2
            cif[:, 1] = np.minimum(other[:, 1], np.minimum.accumulate(ceiling[:, ::-1], 1)[:, ::-1])
        return np.ascontiguousarray(hazards_from_incidence(cif))

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        hazards = np.empty((len(matrix), self.n_causes_, self.horizon_))

        def predict(rows: slice) -> None:
            pairs = enumerate(zip(self.forests_, self.category_values_, strict=True))
            # Of the prepayment forest, `_join` reads only the prepayment curve.
            hazards[rows] = self._join(
                [
                    sum_leaves(
                        forest, encode_categories(matrix[rows], values), cause * self.horizon_
                    )
                    for cause, (forest, values) in pairs
                ]
            )

        map_threads(predict, row_blocks(len(matrix), 1024), thread_count(self.n_jobs))
        return hazards

    def _by_column(self, by_cause: list[np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(dict(zip(CAUSES, by_cause, strict=False)), self.schema_.names)

    def _state(self) -> dict[str, Any]:
        by_column = [
            [values.get(column, np.zeros(0)) for column in range(self.n_features_in_)]
            for values in self.category_values_
        ]
        return {
            "forests": [forest.arrays() for forest in self.forests_],
            "category_values": by_column,
            "oob_error": self.oob_error_.to_numpy(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        counts = self.schema_.category_counts
        self.forests_, self.category_values_ = [], []
        for cause in range(self.n_causes_):
            forest = Ensemble(**state["forests"][cause])
            forest.check(len(counts), self.n_causes_ * self.horizon_)
            if not len(forest) or forest.value.min() < 0 or forest.value.max() > 1:
                raise ValueError("a forest has no trees, or impossible curves")
            self.forests_.append(forest)
            by_column = saved_by_category(state["category_values"][cause], counts)
            self.category_values_.append(
                {column: by_column[column] for column in np.flatnonzero(counts).tolist()}
            )
        self.oob_error_ = self._error_table(np.asarray(state["oob_error"], dtype=float))


class CompetingForest(Forest):
    """Trees on bootstrap samples, split where the two sides differ most.

    `split_rule` "gray" compares their cumulative incidence, and "logrank" their cause-specific
    hazards. A node tries `n_cuts` random cuts (None: all) in each of `max_features` random columns.
    """

    kind = "competing_forest"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 200,
        split_rule: str = "gray",
        n_cuts: int | None = 2,
        max_features: int | None = None,
        min_samples_leaf: int | None = None,
        max_loans: int = 50_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.split_rule = split_rule
        self.n_cuts = n_cuts
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _rule(self, max_features: int, min_leaf: int) -> SplitRule:
        return SplitRule(False, max_features, min_leaf, n_cuts=int(self.n_cuts or SLOTS))

    def _uses_gray(self) -> bool:
        return self.split_rule == "gray"

    def _draws(self, loans: int) -> int:
        return loans

    def _sample(self, random: np.random.Generator, loans: int, draws: int) -> np.ndarray:
        return np.bincount(random.integers(loans, size=draws), minlength=loans)


class ConditionalForest(Forest):
    """Trees that choose a column by a p-value that allows for its number of cuts.

    A node is split only if the best p-value, adjusted for the columns tried, is at most `alpha`.
    Each side of a split has at least `min_share` of the node's loans.
    """

    kind = "conditional_forest"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 200,
        alpha: float = 0.5,
        min_share: float = 0.1,
        max_features: int | None = None,
        min_samples_leaf: int | None = None,
        max_loans: int = 50_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.alpha = alpha
        self.min_share = min_share
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _rule(self, max_features: int, min_leaf: int) -> SplitRule:
        alpha, min_share = float(self.alpha), float(self.min_share)
        return SplitRule(True, max_features, min_leaf, alpha=alpha, min_share=min_share)

    def _draws(self, loans: int) -> int:
        return int(np.ceil(SAMPLE_SHARE * loans))

    def _sample(self, random: np.random.Generator, loans: int, draws: int) -> np.ndarray:
        # Without replacement: a loan drawn twice would make the p-values too small.
        return np.bincount(random.choice(loans, draws, replace=False), minlength=loans)
