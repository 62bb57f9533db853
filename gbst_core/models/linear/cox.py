"""Cause-specific Cox regression: fitted by Newton's method, or by componentwise boosting."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.holdout import EarlyStopping, hold_out, round_limit, sample_rows
from gbst_core.models.linear.design import (
    LinearScore,
    are_numbers,
    design_matrix,
    learn_terms,
    not_converged_error,
    row_limit,
)
from gbst_core.models.linear.efron import EfronLikelihood
from gbst_core.models.linear.fine_gray_likelihood import MAX_STEPS, Diverged, minimise
from gbst_core.models.linear.proportional import CoxRiskSet, LinearCox, LinearRisk
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES
from gbst_core.utils.progress import Progress, ProgressCallback, part_of

# Newton step and multiple of the penalty. lifelines has no line search, so it can overshoot.
ATTEMPTS = ((0.95, 1), (0.2, 1), (0.2, 30), (0.05, 1000))

PATIENCE = 50


class CoxModel(LinearRisk):
    """One proportional-hazards regression for each cause, with Efron's handling of ties.

    `penalty` is a light ridge, ½·penalty·β², on each standardised number and each 0/1 indicator.
    It makes collinear columns and levels without defaults harmless. Past `max_loans`, the
    coefficients come from a sample.

    After fitting, `coef_` and `se_` hold log hazard ratios per unit of each column and their
    standard errors, with a row for each term and a column for each cause. Under sampling weights
    the errors are robust ones, and where rows share borrowers they are clustered by borrower.
    """

    kind = "cox"
    breslow_ties = False
    handles_late_entry = True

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
        """Standard errors of `coef_`, (terms, causes). NaN for a term left out."""
        return self.score_.error_table(self.errors_)

    def _learn(
        self, matrix: np.ndarray, risks: list[CoxRiskSet], progress: ProgressCallback
    ) -> None:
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
        self, design: np.ndarray, is_number: np.ndarray, risk: CoxRiskSet, cause: str
    ) -> np.ndarray:
        """Return coefficients and standard errors, (2, terms): 0 where nothing can be learned."""
        estimates = np.zeros((2, design.shape[1]))
        months, happened = risk.months, risk.happened
        varies = design.max(axis=0) > design.min(axis=0)
        if not varies.any() or not happened.any() or (months >= months[happened].min()).sum() < 2:
            return estimates
        centre, spread = design.mean(axis=0)[varies], design.std(axis=0, ddof=1)[varies]
        standard = (design[:, varies] - centre) / spread
        ridge = self.penalty / np.where(is_number[varies], 1.0, spread**2)
        # lifelines' robust errors take time in the square of the loans and ignore ties, and with
        # late entry it goes through all the loans for every month.
        for step, multiple in ATTEMPTS:
            try:
                if risk.is_plain and risk.groups is None:
                    fitted = _by_lifelines(standard, risk, ridge * multiple, step)
                else:
                    fitted = _by_month(standard, risk, ridge * multiple)
            except Diverged:
                continue
            if multiple > 1:
                self.notes_.append(
                    f"The {cause} regression converged only with {multiple} times the penalty."
                )
            estimates[:, varies] = fitted / spread
            return estimates
        raise not_converged_error("Cox regression", cause)

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"errors": self.errors_}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.errors_ = saved_array(state["errors"], self.score_.coefficients.shape)


class CoxBoost(LinearCox):
    """Componentwise gradient boosting of Cox's partial likelihood.

    Each round moves the one coefficient whose term best fits the residuals. The number of rounds is
    chosen on a fifth of the loans, and the model then boosted on all.
    """

    kind = "cox_boost"
    handles_late_entry = True

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 500,
        learning_rate: float = 0.2,
        early_stopping: bool = True,
        max_loans: int = 100_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.early_stopping = early_stopping
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _regress(
        self, design: np.ndarray, risk: CoxRiskSet, cause: int, progress: ProgressCallback
    ) -> np.ndarray:
        name = CAUSES[cause]
        held = hold_out(risk.happened, self.random_state, risk.groups) & bool(self.early_stopping)
        rounds = round_limit(self.n_estimators, self.early_stopping, held, name, self.notes_)
        if held.any():
            stopping, score = EarlyStopping(PATIENCE), np.zeros(held.sum())
            unseen, validation = np.asfortranarray(design[held]), risk[held]
            trial = self._steps(design[~held], risk[~held], rounds, name, part_of(progress, 0, 0.5))
            for round_, (term, step) in enumerate(trial, start=1):
                score += step * unseen[:, term]
                if stopping.is_over(round_, validation.loss(score)):
                    break
            rounds = stopping.rounds
        coefficients = np.zeros(design.shape[1])
        for term, step in self._steps(design, risk, rounds, name, part_of(progress, 0.5, 1)):
            coefficients[term] += step
        return coefficients

    def _steps(
        self,
        design: np.ndarray,
        risk: CoxRiskSet,
        rounds: int,
        cause: str,
        progress: ProgressCallback,
    ) -> Iterator[tuple[int, float]]:
        """Yield each round's term, and the change in its coefficient."""
        design = np.asfortranarray(design)
        squares = np.maximum(risk.weight @ design**2, 1e-12)
        # Residuals are small where events are rare, and the rate makes up for that.
        rate, score = self.learning_rate / risk.event_share, np.zeros(len(design))
        for round_ in range(rounds):
            if round_ % 20 == 0:
                progress(Progress(round_ / rounds, f"Boosting {cause}: {round_} rounds"))
            expected = risk.expected(score)
            slopes = (risk.weight * (risk.happened - expected)) @ design
            term = int(np.argmax(slopes**2 / squares))
            # Never further than Newton's step, or a term that marks the riskiest would oscillate.
            curvature = (risk.weight * expected) @ design[:, term] ** 2
            step = slopes[term] / max(squares[term] / rate, curvature)
            score += step * design[:, term]
            yield term, step


def _by_lifelines(
    design: np.ndarray, risk: CoxRiskSet, ridge: np.ndarray, step: float
) -> np.ndarray:
    """Return the slopes and their standard errors, for unweighted loans seen from origination."""
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError, ConvergenceWarning

    table = pd.DataFrame(design).add_prefix("x").assign(months=risk.months, happened=risk.happened)
    # lifelines multiplies the penalty by the number of rows.
    fitter = CoxPHFitter(penalizer=ridge / len(table))
    options = {"step_size": step, "max_steps": 100}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", ConvergenceWarning)
            fitter.fit(table, "months", "happened", batch_mode=True, fit_options=options)
    except (ConvergenceError, ConvergenceWarning):
        raise Diverged from None
    return np.array([fitter.params_, fitter.standard_errors_])


def _by_month(design: np.ndarray, risk: CoxRiskSet, ridge: np.ndarray) -> np.ndarray:
    """Return the slopes and their standard errors, which are robust under weights or borrowers."""
    likelihood, start = EfronLikelihood(design, risk), np.zeros(len(ridge))
    fit = minimise(likelihood.loss, likelihood.derivatives, start, ridge, MAX_STEPS, lambda: None)
    variance = fit.information
    if (risk.weight != 1).any() or risk.groups is not None:
        # Without the ridge's share, a term that only the ridge holds would look certain.
        variance = likelihood.score_variance(fit.coefficients) + np.diag(ridge)
    return np.array([fit.coefficients, fit.errors(variance)])
