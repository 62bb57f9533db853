"""Cause-specific Cox regression, fitted by lifelines."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.baselines.design import design_matrix, learn_terms
from gbst_core.models.baselines.likelihood import RiskSet
from gbst_core.models.baselines.linear import LinearScore, are_numbers, not_converged, row_limit
from gbst_core.models.baselines.proportional import LinearRisk
from gbst_core.models.baselines.tuning import sample_rows
from gbst_core.models.checks import require_positive, saved_array
from gbst_core.outcomes import CAUSES
from gbst_core.progress import Progress, ProgressCallback

# Newton step and multiple of the penalty. lifelines has no line search, so it can overshoot.
ATTEMPTS = ((0.95, 1), (0.2, 1), (0.2, 30), (0.05, 1000))


class CoxModel(LinearRisk):
    """One proportional-hazards regression for each cause, with Efron's handling of ties.

    `penalty` is a light ridge, ½·penalty·β², on each standardised number and each 0/1 indicator.
    It makes collinear columns and levels without defaults harmless. Past `max_loans`, the
    coefficients come from a sample.

    After fitting, `coef_` and `se_` hold log hazard ratios per unit of each column and their
    standard errors, with a row for each term and a column for each cause.
    """

    kind = "cox"
    breslow_ties = False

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

    @property
    def se_(self) -> pd.DataFrame:
        return self.score_.error_table(self.errors_)

    def _learn(self, matrix: np.ndarray, risks: list[RiskSet], progress: ProgressCallback) -> None:
        require_positive(self, "penalty")
        terms = learn_terms(matrix, self.schema_)
        # lifelines holds several copies of the design, and cannot be cancelled within a fit.
        limit = row_limit(self.max_loans, terms)
        rows = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        design = design_matrix(terms, matrix[rows])
        coefficients, self.errors_ = np.zeros((2, len(terms), self.n_causes_))
        for cause, risk in enumerate(risks):
            progress(Progress(cause / self.n_causes_, f"Fitting the {CAUSES[cause]} regression"))
            coefficients[:, cause], self.errors_[:, cause] = self._regress(
                design, are_numbers(terms), risk[rows], CAUSES[cause]
            )
        self.score_ = LinearScore(terms, design.mean(axis=0), coefficients)

    def _regress(
        self, design: np.ndarray, is_number: np.ndarray, risk: RiskSet, cause: str
    ) -> np.ndarray:
        """Coefficients and standard errors, (2, terms). Both are 0 where nothing can be learned."""
        from lifelines import CoxPHFitter
        from lifelines.exceptions import ConvergenceError, ConvergenceWarning

        estimates = np.zeros((2, design.shape[1]))
        months, happened = risk.months, risk.happened
        varies = design.max(axis=0) > design.min(axis=0)
        if not varies.any() or not happened.any() or (months >= months[happened].min()).sum() < 2:
            return estimates
        centre, spread = design.mean(axis=0)[varies], design.std(axis=0, ddof=1)[varies]
        table = pd.DataFrame((design[:, varies] - centre) / spread).add_prefix("x")
        table = table.assign(months=months, happened=happened, weight=risk.weight)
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
        raise not_converged("Cox regression", cause)

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"errors": self.errors_}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.errors_ = saved_array(state["errors"], self.score_.coefficients.shape)
