"""Fine and Gray's regression on the subdistribution hazard."""

import numpy as np

from gbst_core.models.regressions.newton import Tick
from gbst_core.models.regressions.regression import Regression
from gbst_core.models.regressions.risk_sets import RiskSets
from gbst_core.models.regressions.stepwise import fit_fine_gray


class FineGray(Regression):
    """One regression for each cause, with censoring weights and robust standard errors.

    `stepwise` chooses each cause's columns by AIC. `penalty` is a ridge, as in the Cox model.
    After fitting, `coef_` and `se_` have a row for each term and a column for each cause.
    """

    kind = "fine_gray"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        stepwise: bool = False,
        penalty: float = 0.0,
        clip_outliers: bool = False,
        max_loans: int = 1_000_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.stepwise = stepwise
        self.penalty = penalty
        self.clip_outliers = clip_outliers
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _estimate(
        self, design: np.ndarray, sets: RiskSets, ridge: np.ndarray, tick: Tick
    ) -> tuple[np.ndarray, np.ndarray]:
        fit = fit_fine_gray(design, sets, ridge, tick)
        return fit.coefficients, fit.errors(sets.score_variance(design, design @ fit.coefficients))
