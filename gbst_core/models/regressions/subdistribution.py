"""What the three models share: PD(t) = 1 - exp(-baseline(t)·exp(log risk)), for each cause."""

from dataclasses import asdict, replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.baselines.average import chances_of
from gbst_core.models.baselines.checks import require_counts, saved_array
from gbst_core.models.baselines.design import NUMBER, Term, design_matrix, learn_terms
from gbst_core.models.baselines.linear import row_limit
from gbst_core.models.baselines.tuning import sample_rows
from gbst_core.models.regressions.newton import Tick
from gbst_core.models.regressions.risk_sets import Exits, RiskSets
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.progress import Progress, ProgressCallback, part_of

MAX_LOG_RISK = 30.0
# Some loans must stay on book, or there would be no curve from a later age.
MAX_PREPAID_SHARE = 0.999


class SubdistributionModel(LifetimeModel):
    """A subclass supplies `_check_settings` and `_learn`; this class makes curves of the result."""

    clip_outliers: bool
    max_loans: int
    random_state: int | None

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
        self.terms_ = learn_terms(matrix, self.schema_)
        if not self.clip_outliers:
            self.terms_ = [_unclipped(term, matrix) for term in self.terms_]
        exits = Exits.of(outcomes, weight, self.n_causes_, self.horizon_)
        limit = row_limit(self.max_loans, self.terms_)
        rows = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        design = design_matrix(self.terms_, matrix[rows])
        varies = design.max(axis=0) > design.min(axis=0)
        self.centre_ = np.where(varies, design.mean(axis=0), design[0])
        self.spread_ = np.where(varies, design.std(axis=0), 1.0)
        design -= self.centre_
        design /= self.spread_
        self.slopes_ = np.zeros((len(self.terms_), self.n_causes_))
        # The matrix products are small: threads gain little, and crawl on a busy machine.
        with threadpool_limits(1, user_api="blas"):
            self._learn(design, exits[rows], part_of(progress, 0.05, 0.95))
            progress(Progress(0.96, "Fitting the monthly baseline"))
            risk = self._relative_risk(matrix)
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

    def _ticker(self, cause: int, progress: ProgressCallback) -> Tick:
        """Reports a step of work whose length is not known beforehand."""
        steps, message = count(1), f"Fitting the {CAUSES[cause]} regression"
        return lambda: progress(
            Progress((cause + 1 - 10 / (10 + next(steps))) / self.n_causes_, message)
        )

    def _per_unit(self, standardised: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            standardised / self.spread_[:, None],
            index=[term.name for term in self.terms_],
            columns=list(CAUSES[: self.n_causes_]),
        )

    def _standardised(self, matrix: np.ndarray, term: int) -> np.ndarray:
        return np.asarray((self.terms_[term].of(matrix) - self.centre_[term]) / self.spread_[term])

    def _log_risk(self, matrix: np.ndarray) -> np.ndarray:
        # Term by term, so that the design of a large book is never held whole.
        log_risk = np.zeros((self.n_causes_, len(matrix)))
        for term in np.flatnonzero(self.slopes_.any(axis=1)).tolist():
            log_risk += self.slopes_[term, :, None] * self._standardised(matrix, term)
        return log_risk.T

    def _relative_risk(self, matrix: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(self._log_risk(matrix), -MAX_LOG_RISK, MAX_LOG_RISK))

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        cif = -np.expm1(self._relative_risk(matrix)[:, :, None] * -self.baseline_.cumsum(axis=1))
        # The causes are fitted apart and can add up to more than one. Default keeps its curve.
        cif[:, 1:] = np.minimum(cif[:, 1:], MAX_PREPAID_SHARE * (1 - cif[:, :1, -1:]))
        return chances_of(cif)

    def _state(self) -> dict[str, Any]:
        return {
            "terms": [asdict(term) for term in self.terms_],
            "centre": self.centre_,
            "spread": self.spread_,
            "slopes": self.slopes_,
            "baseline": self.baseline_,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self.terms_ = [Term(**term) for term in state["terms"]]
        if any(term.column not in range(self.n_features_in_) for term in self.terms_):
            raise ValueError("a term has no column")
        terms = len(self.terms_)
        self.centre_ = saved_array(state["centre"], (terms,))
        self.spread_ = saved_array(state["spread"], (terms,), low=1e-300)
        self.slopes_ = saved_array(state["slopes"], (terms, self.n_causes_))
        self.baseline_ = saved_array(state["baseline"], (self.n_causes_, self.horizon_), low=0)


def require_choice(model: Any, name: str, choices: tuple[Any, ...]) -> None:
    if (value := getattr(model, name)) not in choices:
        raise InputError(
            f"The setting '{name}' is {value!r}. Choose from: {', '.join(map(str, choices))}."
        )


def _unclipped(term: Term, matrix: np.ndarray) -> Term:
    """The term with its fences moved out to hold every training value that can be squared."""
    if term.kind != NUMBER:
        return term
    values = matrix[:, term.column]
    low, high = max(float(np.nanmin(values)), -1e100), min(float(np.nanmax(values)), 1e100)
    return replace(term, low=min(term.low, low), high=max(term.high, high))
