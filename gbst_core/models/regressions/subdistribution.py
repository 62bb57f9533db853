"""What the three models share: PD(t) = 1 - exp(-baseline(t)·exp(log risk)), for each cause."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gbst_core.models.base import LifetimeModel
from gbst_core.models.baselines.average import chances_of
from gbst_core.models.baselines.design import NUMBER, Term, learn_terms
from gbst_core.models.baselines.likelihood import relative_risk
from gbst_core.models.baselines.linear import LinearScore, Scaling, row_limit, standardised_design
from gbst_core.models.baselines.tuning import sample_rows
from gbst_core.models.checks import require_choice, require_counts, saved_array
from gbst_core.models.regressions.risk_sets import Exits, RiskSets
from gbst_core.outcomes import Outcomes
from gbst_core.progress import Progress, ProgressCallback, part_of

# Some loans must stay on book, or there would be no curve from a later age.
MAX_PREPAID_SHARE = 0.999


class SubdistributionModel(LifetimeModel):
    """A subclass supplies `_check_settings` and `_learn`; this class makes curves of the result."""

    clip_outliers: bool
    learns_hazards = False
    max_loans: int
    random_state: int | None

    @property
    def score_(self) -> LinearScore:
        return self.scaling_.score(self.slopes_)

    def _check_settings(self) -> None:
        raise NotImplementedError

    def _learn(self, design: np.ndarray, exits: Exits, progress: ProgressCallback) -> None:
        """Set `slopes_` (terms, causes) from the standardised design."""
        raise NotImplementedError

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        require_counts(self, "max_loans")
        require_choice(self, "clip_outliers", (False, True))
        self._check_settings()
        terms = learn_terms(matrix, self.schema_)
        if not self.clip_outliers:
            terms = [_unclipped(term, matrix) for term in terms]
        exits = Exits.of(outcomes, weight, self.n_causes_, self.horizon_)
        limit = row_limit(self.max_loans, terms)
        rows = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        design, self.scaling_ = standardised_design(terms, matrix[rows])
        self.slopes_ = np.zeros((len(terms), self.n_causes_))
        # The matrix products are small: threads gain little, and crawl on a busy machine.
        with threadpool_limits(1, user_api="blas"):
            self._learn(design, exits[rows], part_of(progress, 0.05, 0.95))
            progress(Progress(0.96, "Fitting the monthly baseline"))
            risk = relative_risk(self._log_risks(matrix))
            self.baseline_ = np.array(
                [
                    RiskSets(exits, cause, events_first=True).baseline(risk[:, cause])
                    for cause in range(self.n_causes_)
                ]
            )
        final = -np.expm1(-risk * self.baseline_.sum(axis=1))
        if self.n_causes_ > 1 and (over := int((final.sum(axis=1) > 1).sum())):
            self.notes_.append(
                f"The two curves of {over:,} of the {len(matrix):,} training loans would add up "
                "to more than 100%. Prepayment is capped for such loans, and their PD from a "
                "later age is overstated."
            )

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        """(loans, causes)."""
        return self.score_.of(matrix)

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        risk = relative_risk(self._log_risks(matrix))
        cif = -np.expm1(risk[:, :, None] * -self.baseline_.cumsum(axis=1))
        # The causes are fitted apart and can add up to more than one. Default keeps its curve.
        cif[:, 1:] = np.minimum(cif[:, 1:], MAX_PREPAID_SHARE * (1 - cif[:, :1, -1:]))
        return chances_of(cif)

    def _state(self) -> dict[str, Any]:
        return self.scaling_.state("spread") | {"slopes": self.slopes_, "baseline": self.baseline_}

    def _restore(self, state: dict[str, Any]) -> None:
        self.scaling_ = Scaling.restore(state, self.n_features_in_, "spread")
        self.slopes_ = saved_array(state["slopes"], (len(self.scaling_.terms), self.n_causes_))
        self.baseline_ = saved_array(state["baseline"], (self.n_causes_, self.horizon_), low=0)


def _unclipped(term: Term, matrix: np.ndarray) -> Term:
    """The term with its fences moved out to hold every training value that can be squared."""
    if term.kind != NUMBER:
        return term
    values = matrix[:, term.column]
    low, high = max(float(np.nanmin(values)), -1e100), min(float(np.nanmax(values)), 1e100)
    return replace(term, low=min(term.low, low), high=max(term.high, high))
