"""Models that give each loan one log risk for each cause, which scales a monthly baseline."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gbst_core.models.base import LifetimeModel
from gbst_core.models.baselines.design import learn_terms
from gbst_core.models.baselines.likelihood import RiskSet, monthly_baseline, relative_risk
from gbst_core.models.baselines.linear import LinearScore, row_limit, scaled_design
from gbst_core.models.baselines.tuning import sample_rows
from gbst_core.models.checks import require_counts, saved_array
from gbst_core.models.curves import months_at_risk
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.progress import ProgressCallback, nth_part

# Past this share of loans ending in one month, Breslow's ties visibly flatten the risks.
HEAVY_TIES = 0.1


class ProportionalModel(LifetimeModel):
    """A subclass learns the log risks, perhaps on a sample. The baseline comes from all loans."""

    breslow_ties: ClassVar[bool] = True
    max_loans: int
    random_state: int | None

    def _learn(self, matrix: np.ndarray, risks: list[RiskSet], progress: ProgressCallback) -> None:
        raise NotImplementedError

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        """(loans, causes)."""
        raise NotImplementedError

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        require_counts(self, "max_loans")
        causes = range(self.n_causes_)
        risks = [RiskSet(*months_at_risk(outcomes, each, self.horizon_), weight) for each in causes]
        # The matrix products are small: threads gain little, and crawl on a busy machine.
        with threadpool_limits(1, user_api="blas"):
            self._learn(matrix, risks, progress)
            by_cause = zip(relative_risk(self._log_risks(matrix)).T, risks, strict=True)
            self.baseline_ = np.array(
                [monthly_baseline(ratios, risk, self.horizon_) for ratios, risk in by_cause]
            )
        busiest = np.bincount(risks[0].months, weight * risks[0].happened).max()
        if self.breslow_ties and busiest > HEAVY_TIES * weight.sum():
            self.notes_.append(
                f"{busiest / weight.sum():.0%} of the loans default in the same month. This model "
                "then understates how far PD differs between loans."
            )

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        chances = relative_risk(self._log_risks(matrix))[:, :, None] * -self.baseline_
        return np.asarray(np.negative(np.expm1(chances, out=chances), out=chances))

    def _state(self) -> dict[str, Any]:
        return {"baseline": self.baseline_}

    def _restore(self, state: dict[str, Any]) -> None:
        self.baseline_ = saved_array(state["baseline"], (self.n_causes_, self.horizon_), low=0)


class LinearRisk(ProportionalModel):
    """Log risks that are linear in the terms. A subclass's `_learn` sets `score_`."""

    score_: LinearScore

    @property
    def coef_(self) -> pd.DataFrame:
        """Log hazard ratios per unit of each column, (terms, causes)."""
        return self.score_.table()

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        return self.score_.of(matrix)

    def _state(self) -> dict[str, Any]:
        return super()._state() | self.score_.state()

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.score_ = LinearScore.restore(state, self.n_features_in_, self.n_causes_)


class LinearCox(LinearRisk):
    """A subclass finds each cause's slopes on the scaled design."""

    def _regress(
        self, design: np.ndarray, risk: RiskSet, cause: int, progress: ProgressCallback
    ) -> np.ndarray:
        raise NotImplementedError

    def _learn(self, matrix: np.ndarray, risks: list[RiskSet], progress: ProgressCallback) -> None:
        terms = learn_terms(matrix, self.schema_)
        limit = row_limit(self.max_loans, terms)
        rows = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        design, scaling = scaled_design(terms, matrix[rows], risks[0].weight[rows])
        slopes = np.zeros((len(terms), self.n_causes_))
        for cause, risk in enumerate(risks):
            if not risk[rows].can_rank:
                self.notes_.append(f"Too few loans to learn who is at risk of {CAUSES[cause]}.")
            elif design.any():
                step = nth_part(progress, cause, self.n_causes_)
                slopes[:, cause] = self._regress(design, risk[rows], cause, step)
        self.score_ = scaling.score(slopes)
