"""Models whose log risk is a sum of trees, kept in the same arrays as GBST's."""

from typing import Any

import numpy as np

from gbst_core.models.baselines.likelihood import RiskSet
from gbst_core.models.baselines.proportional import ProportionalModel
from gbst_core.models.baselines.rates import encode, relative_rates
from gbst_core.models.baselines.tuning import hold_out, round_limit, sample_rows
from gbst_core.models.checks import require_counts, require_positive, saved_by_category
from gbst_core.outcomes import CAUSES
from gbst_core.progress import ProgressCallback, nth_part
from gbst_core.trees.ensemble import Ensemble

MAX_DEPTH = 10


class BoostedTrees(ProportionalModel):
    """One ensemble for each cause, in `ensembles_`, stopped early on a fifth of the loans."""

    n_estimators: int
    learning_rate: float
    max_depth: int
    subsample: float
    colsample: float
    early_stopping: bool

    def _boost(
        self,
        encoded: np.ndarray,
        risk: RiskSet,
        held: np.ndarray,
        rounds: int,
        cause: str,
        progress: ProgressCallback,
    ) -> Ensemble:
        """At most `rounds` trees, grown without the `held` loans, of which there may be none."""
        raise NotImplementedError

    def _encode(self, matrix: np.ndarray, cause: int) -> np.ndarray:
        return encode(matrix, self.rates_[cause])

    def _learn(self, matrix: np.ndarray, risks: list[RiskSet], progress: ProgressCallback) -> None:
        require_counts(self, "n_estimators", "max_depth")
        require_positive(self, "max_depth", at_most=MAX_DEPTH)
        require_positive(self, "learning_rate", "subsample", "colsample", at_most=1)
        rows = sample_rows(len(matrix), self.max_loans, self.random_state, self.notes_)
        matrix, counts = matrix[rows], self.schema_.category_counts
        self.rates_: list[list[np.ndarray]] = []
        self.ensembles_: list[Ensemble] = []
        for cause, risk in enumerate(each[rows] for each in risks):
            name = CAUSES[cause]
            held = hold_out(risk.happened, self.random_state) & bool(self.early_stopping)
            self.rates_.append(
                relative_rates(matrix[~held], counts, self.horizon_, **vars(risk[~held]))
            )
            if not risk[~held].can_rank:
                self.notes_.append(f"Too few loans to learn who is at risk of {name}.")
                self.ensembles_.append(Ensemble.empty(1))
                continue
            rounds = round_limit(self.n_estimators, self.early_stopping, held, name, self.notes_)
            encoded, step = self._encode(matrix, cause), nth_part(progress, cause, len(risks))
            self.ensembles_.append(self._boost(encoded, risk, held, rounds, name, step))

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        pairs = enumerate(self.ensembles_)
        return np.column_stack([total(trees, self._encode(matrix, each)) for each, trees in pairs])

    def _state(self) -> dict[str, Any]:
        ensembles = [ensemble.arrays() for ensemble in self.ensembles_]
        return super()._state() | {"rates": self.rates_, "ensembles": ensembles}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        counts = self.schema_.category_counts
        self.rates_, self.ensembles_ = [], []
        for cause in range(self.n_causes_):
            self.rates_.append(saved_by_category(state["rates"][cause], counts))
            self.ensembles_.append(Ensemble(**state["ensembles"][cause]))
            self.ensembles_[cause].check(max(len(counts), 1), 1)


def total(trees: Ensemble, encoded: np.ndarray) -> np.ndarray:
    """The sum of each loan's leaves."""
    if not len(trees):
        return np.zeros(len(encoded))
    return trees.sum_leaves(np.ascontiguousarray(encoded.T, dtype=float))[:, 0]
