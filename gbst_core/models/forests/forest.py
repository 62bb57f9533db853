"""What the forests share: a set of trees for each cause, with both curves in every leaf."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics import integrated_brier
from gbst_core.models import curves
from gbst_core.models.base import LifetimeModel
from gbst_core.models.baselines.average import chances_of
from gbst_core.models.baselines.checks import require_counts, saved_array
from gbst_core.models.forests.importance import ERRORS, minimal_depth, prediction_errors
from gbst_core.models.forests.training import Grower, histories_of, risk_set
from gbst_core.models.gbst_categories import order_categories
from gbst_core.models.gbst_target import make_target
from gbst_core.outcomes import CAUSES, NO_EVENT, PREPAYMENT, Outcomes, as_outcomes
from gbst_core.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.threads import map_threads, row_blocks, thread_count
from gbst_core.trees.binning import Binned, bin_features
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.forest.layout import Columns, Rule
from gbst_core.trees.forest.walking import sum_leaves

MAX_BINS = 64
MAX_OUT_OF_BAG_LOANS = 50_000


class Forest(LifetimeModel):
    """A subclass says how a tree's loans are drawn and how its nodes are split."""

    n_estimators: int
    max_features: int | None
    min_samples_leaf: int | None
    max_loans: int
    n_jobs: int | None
    random_state: int | None

    def _rule(self, max_features: int, min_leaf: int) -> Rule:
        """Check the subclass's own settings, and translate them for the kernel."""
        raise NotImplementedError

    def _draws(self, loans: int) -> int:
        """The size of a tree's sample, were there no `max_loans`."""
        raise NotImplementedError

    def _sample(self, random: np.random.Generator, loans: int, draws: int) -> np.ndarray:
        """How often each loan is drawn."""
        raise NotImplementedError

    def _uses_gray(self) -> bool:
        """Leaves hold cumulative incidence, which a column can move through either cause."""
        return True

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        self._check_settings()
        (loans, n_features), threads = matrix.shape, thread_count(self.n_jobs)
        draws = min(self._draws(loans), int(self.max_loans))
        if draws < self._draws(loans):
            self.notes_.append(
                f"Each tree is grown on a random sample of {draws:,} of the {loans:,} loans."
            )
        rule = self._rule(
            int(self.max_features or np.ceil(min(n_features / 2, 2 * np.sqrt(n_features)))),
            int(self.min_samples_leaf or max(3, np.sqrt(min(loans, self.max_loans)) / 2)),
        )
        outcomes, weight = self._as_modelled(outcomes), weight / weight.mean()
        random = np.random.default_rng(self.random_state)
        grower = Grower(
            weight=weight,
            histories=histories_of(outcomes, self.n_causes_, self.horizon_),
            rule=rule,
            seeds=random.integers(1 << 62, size=self.n_estimators),
            sample=lambda own: self._sample(own, loans, draws),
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
        self.category_values_: list[list[np.ndarray]] = []
        out_of_bag = []
        for cause in range(self.n_causes_):
            target = make_target(outcomes, weight, cause, self.horizon_, None, past_horizon=False)
            ordered, values = order_categories(matrix, binned, counts, target, random)
            forest, leaves = grower.grow(
                cause,
                Columns(ordered.codes, categories, category_row),
                ordered.edges,
                risk_set(outcomes, weight, cause, self.horizon_, self._uses_gray()),
                part_of(progress, cause / self.n_causes_, (cause + 1) / self.n_causes_),
            )
            self.forests_.append(forest)
            self.category_values_.append([values.get(at, np.zeros(0)) for at in range(n_features)])
            out_of_bag.append(leaves)
        unseen = ~np.isnan(out_of_bag[0][:, 0])
        rows = np.flatnonzero(unseen)
        scored, cif = (
            outcomes[grower.scored[rows]],
            np.empty((len(rows), self.n_causes_, self.horizon_)),
        )

        def join(block: slice) -> None:
            cif[block] = self._join([each[rows[block]] for each in out_of_bag])

        map_threads(join, row_blocks(len(rows), 1024), threads)
        curves.accumulate(cif, scored.term, True)
        self.oob_error_ = self._error_table(prediction_errors(scored, cif))

    def _check_settings(self) -> None:
        optional = [n for n in ("max_features", "min_samples_leaf") if getattr(self, n) is not None]
        require_counts(self, "n_estimators", "max_loans", *optional)
        seed = self.random_state
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise InputError(
                f"The setting 'random_state' is {seed!r}. Give a whole number from 0, or None."
            )

    def _as_modelled(self, outcomes: Outcomes) -> Outcomes:
        if self.n_causes_ > 1:
            return outcomes
        censored = np.where(outcomes.event == PREPAYMENT, NO_EVENT, outcomes.event)
        return replace(outcomes, event=censored)

    def _error_table(self, errors: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(errors, list(CAUSES[: self.n_causes_]), list(ERRORS))

    def _join(self, leaves: list[np.ndarray]) -> np.ndarray:
        """Chances from each forest's mean leaf.

        Each cause's curve is its own forest's. But the two could together leave next to no loans
        on book, and a late default would then mean a hazard near 1. So prepayment stops short
        of taking more than half of what the default forest leaves on book.
        """
        cif, *others = (each.reshape(-1, self.n_causes_, self.horizon_) for each in leaves)
        for other in others:
            most = cif[:, 1] + (1 - cif.sum(axis=1)) / 2
            cif[:, 1] = np.minimum(other[:, 1], np.minimum.accumulate(most[:, ::-1], 1)[:, ::-1])
        return np.ascontiguousarray(chances_of(cif))

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        chances = np.empty((len(matrix), self.n_causes_, self.horizon_))

        def predict(rows: slice) -> None:
            pairs = enumerate(zip(self.forests_, self.category_values_, strict=True))
            # Of the prepayment forest, `_join` reads only the prepayment curve.
            chances[rows] = self._join(
                [
                    sum_leaves(forest, _encode(matrix[rows], values), cause * self.horizon_)
                    for cause, (forest, values) in pairs
                ]
            )

        map_threads(predict, row_blocks(len(matrix), 1024), thread_count(self.n_jobs))
        return chances

    def minimal_depth(self) -> pd.DataFrame:
        """Columns by cause: the mean depth of the column's first split. Lower matters more."""
        self._require_fitted()
        return self._by_column([minimal_depth(each, self.n_features_in_) for each in self.forests_])

    def permutation_importance(
        self, X: Any, y: Any, n_repeats: int = 1, progress: ProgressCallback | None = None
    ) -> pd.DataFrame:
        """Columns by cause: the rise in the integrated Brier score when the column is shuffled.

        Pass loans that the forest was not trained on: on its own, noise looks important too.
        """
        self._require_fitted()
        if not isinstance(n_repeats, Integral) or n_repeats < 1:
            raise InputError(f"'n_repeats' is {n_repeats!r}. Give a whole number, from 1.")
        matrix, outcomes = np.array(self.schema_.transform(X)), self._as_modelled(as_outcomes(y))
        if len(matrix) != len(outcomes):
            raise InputError(
                f"There are {len(matrix):,} rows of features and {len(outcomes):,} outcomes. "
                "Give one outcome per loan."
            )

        def brier() -> np.ndarray:
            cif = self._chances(matrix)
            curves.accumulate(cif, outcomes.term, True)
            pairs = zip(cif.swapaxes(0, 1), CAUSES, strict=False)
            return np.array([integrated_brier(outcomes, each, cause) for each, cause in pairs])

        progress, random = progress or ignore_progress, np.random.default_rng(self.random_state)
        unshuffled, rises = brier(), np.zeros((self.n_features_in_, self.n_causes_))
        for at, column in enumerate(matrix.T):
            progress(Progress(at / len(rises), f"Shuffling column {at + 1} of {len(rises)}"))
            original = column.copy()
            for _ in range(n_repeats):
                column[:] = random.permutation(original)
                rises[at] += (brier() - unshuffled) / n_repeats
            column[:] = original
        progress(Progress(1.0, "Shuffled every column"))
        return self._by_column(list(rises.T))

    def _by_column(self, by_cause: list[np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(dict(zip(CAUSES, by_cause, strict=False)), self.schema_.names)

    def _state(self) -> dict[str, Any]:
        return {
            "forests": [forest.arrays() for forest in self.forests_],
            "category_values": self.category_values_,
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
            pairs = zip(state["category_values"][cause], counts, strict=True)
            self.category_values_.append([saved_array(each, (count,)) for each, count in pairs])
        self.oob_error_ = self._error_table(np.asarray(state["oob_error"], dtype=float))


def _encode(matrix: np.ndarray, category_values: list[np.ndarray]) -> np.ndarray:
    """(features, loans), with each text value replaced by its risk."""
    columns = np.array(matrix.T, dtype=float, order="C")
    for column, values in zip(columns, category_values, strict=True):
        if len(values):
            column[:] = np.append(values, np.nan)[np.nan_to_num(column, nan=-1).astype(np.int64)]
    return columns
