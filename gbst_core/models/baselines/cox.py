"""Cause-specific Cox regression, fitted by lifelines."""

import warnings
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.baselines.checks import require_counts, require_positive, saved_array
from gbst_core.models.baselines.design import NUMBER, Term, design_matrix, learn_terms
from gbst_core.models.baselines.likelihood import MAX_LOG_RISK, monthly_baseline
from gbst_core.models.baselines.linear import row_limit
from gbst_core.models.baselines.tuning import sample_rows
from gbst_core.models.curves import months_at_risk
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.progress import Progress, ProgressCallback

# Newton step and multiple of the penalty. lifelines has no line search, so it can overshoot.
ATTEMPTS = ((0.95, 1), (0.2, 1), (0.2, 30), (0.05, 1000))


class CoxModel(LifetimeModel):
    """One proportional-hazards regression for each cause, with Efron's handling of ties.

    `penalty` is a light ridge, ½·penalty·β², on each standardised number and each 0/1 indicator.
    It makes collinear columns and levels without defaults harmless. Past `max_loans`, the
    coefficients come from a sample.

    After fitting, `coef_` and `se_` hold log hazard ratios per unit of each column and their
    standard errors, with a row for each term and a column for each cause.
    """

    kind = "cox"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        penalty: float = 10.0,
        max_loans: int = 200_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.penalty = penalty
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        require_positive(self, "penalty")
        require_counts(self, "max_loans")
        self.terms_ = learn_terms(matrix, self.schema_)
        # lifelines holds several copies of the design, and cannot be cancelled within a fit.
        limit = row_limit(self.max_loans, self.terms_)
        rows = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        design = design_matrix(self.terms_, matrix[rows])
        self.centre_ = design.mean(axis=0)
        is_number = np.array([term.kind == NUMBER for term in self.terms_], dtype=bool)
        estimates = np.zeros((2, len(self.terms_), self.n_causes_))
        self.baseline_ = np.zeros((self.n_causes_, self.horizon_))
        for cause in range(self.n_causes_):
            progress(Progress(cause / self.n_causes_, f"Fitting the {CAUSES[cause]} regression"))
            months, happened = months_at_risk(outcomes, cause, self.horizon_)
            # The matrix products are small: threads gain little, and crawl on a busy machine.
            with threadpool_limits(1, user_api="blas"):
                estimates[:, :, cause] = self._regress(
                    design, is_number, months[rows], happened[rows], weight[rows], CAUSES[cause]
                )
                risk = self._relative_risk(matrix, estimates[0, :, cause])
                self.baseline_[cause] = monthly_baseline(
                    risk, months, happened, weight, self.horizon_
                )
        self._label(*estimates)

    def _regress(
        self,
        design: np.ndarray,
        is_number: np.ndarray,
        months: np.ndarray,
        happened: np.ndarray,
        weight: np.ndarray,
        cause: str,
    ) -> np.ndarray:
        """Coefficients and standard errors, (2, terms). Both are 0 where nothing can be learned."""
        from lifelines import CoxPHFitter
        from lifelines.exceptions import ConvergenceError, ConvergenceWarning

        estimates = np.zeros((2, design.shape[1]))
        varies = design.max(axis=0) > design.min(axis=0)
        if not varies.any() or not happened.any() or (months >= months[happened].min()).sum() < 2:
            return estimates
        spread = design.std(axis=0, ddof=1)[varies]
        table = pd.DataFrame((design[:, varies] - self.centre_[varies]) / spread).add_prefix("x")
        table = table.assign(months=months, happened=happened, weight=weight)
        # lifelines penalises standardised coefficients, and multiplies by the number of rows.
        ridge = self.penalty / len(table) / np.where(is_number[varies], 1.0, spread**2)
        for step, multiple in ATTEMPTS:
            fitter = CoxPHFitter(penalizer=ridge * multiple)
            try:
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")
                    warnings.simplefilter("error", ConvergenceWarning)
                    fitter.fit(
                        table,
                        "months",
                        "happened",
                        weights_col="weight",
                        batch_mode=True,
                        fit_options={"step_size": step, "max_steps": 100},
                    )
            except (ConvergenceError, ConvergenceWarning):
                continue
            if multiple > 1:
                self.notes_.append(
                    f"The {cause} regression converged only with {multiple} times the penalty."
                )
            estimates[:, varies] = np.array([fitter.params_, fitter.standard_errors_]) / spread
            return estimates
        raise InputError(
            f"The Cox regression for {cause} did not converge. Leave out any column that gives "
            "the outcome away, or raise the setting 'penalty'."
        )

    def _label(self, coefficients: np.ndarray, errors: np.ndarray) -> None:
        names, causes = [term.name for term in self.terms_], list(CAUSES[: self.n_causes_])
        self.coef_ = pd.DataFrame(coefficients, index=names, columns=causes)
        self.se_ = pd.DataFrame(np.where(errors > 0, errors, np.nan), index=names, columns=causes)

    def _relative_risk(self, matrix: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        # Term by term, so that the design of a large book is never held whole.
        log_risk = np.zeros(len(matrix))
        for term, centre, coefficient in zip(self.terms_, self.centre_, coefficients, strict=True):
            log_risk += coefficient * (term.of(matrix) - centre)
        return np.exp(np.clip(log_risk, -MAX_LOG_RISK, MAX_LOG_RISK))

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        risks = [self._relative_risk(matrix, column) for column in self.coef_.to_numpy().T]
        chances = np.column_stack(risks)[:, :, None] * -self.baseline_
        return np.asarray(np.negative(np.expm1(chances, out=chances), out=chances))

    def _state(self) -> dict[str, Any]:
        return {
            "terms": [asdict(term) for term in self.terms_],
            "centre": self.centre_,
            "coefficients": self.coef_.to_numpy(),
            "errors": self.se_.fillna(0.0).to_numpy(),
            "baseline": self.baseline_,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self.terms_ = [Term(**term) for term in state["terms"]]
        if any(term.column not in range(self.n_features_in_) for term in self.terms_):
            raise ValueError("a term has no column")
        shape = (len(self.terms_), self.n_causes_)
        self.centre_ = saved_array(state["centre"], shape[:1])
        self.baseline_ = saved_array(state["baseline"], (self.n_causes_, self.horizon_), low=0)
        self._label(saved_array(state["coefficients"], shape), saved_array(state["errors"], shape))
