"""What Fine-Gray, its boosted form and the pseudo-observation GEE share.

Each cause's cumulative incidence is 1 - exp(-baseline(t)·exp(log risk)).
"""

from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gbst_core.models.base import LifetimeModel
from gbst_core.models.hazards import hazards_from_incidence
from gbst_core.models.holdout import sample_rows
from gbst_core.models.linear.design import (
    NUMBER,
    LinearScore,
    Scaling,
    Term,
    are_numbers,
    learn_terms,
    not_converged_error,
    row_limit,
    standardised_design,
)
from gbst_core.models.linear.fine_gray_likelihood import (
    Diverged,
    Exits,
    FineGrayRiskSet,
    Tick,
    independent_terms,
    select_by_aic,
)
from gbst_core.models.linear.proportional import relative_risk
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.utils.progress import Progress, ProgressCallback, part_of

# Some loans must stay on book, or there would be no curve from a later age.
MAX_PREPAID_SHARE = 0.999

FEW_EVENTS = 10
THIN_PENALTY = 10.0
# Added to every term, one after the other, until the fit converges.
RESCUE_PENALTIES = (0.0, 10.0, 300.0, 10_000.0)


class SubdistributionModel(LifetimeModel):
    """A subclass supplies `_learn`, and this class makes curves of the result."""

    clip_outliers: bool
    learns_hazards = False
    max_loans: int
    random_state: int | None

    @property
    def score_(self) -> LinearScore:
        return self.scaling_.score(self.slopes_)

    def _learn(self, design: np.ndarray, exits: Exits, progress: ProgressCallback) -> None:
        """Set `slopes_` (terms, causes) from the standardised design."""
        raise NotImplementedError

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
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
                    FineGrayRiskSet(exits, cause, events_first=True).baseline(risk[:, cause])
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
        """Return each loan's log risks, (loans, causes)."""
        return self.score_.of(matrix)

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        risk = relative_risk(self._log_risks(matrix))
        cif = -np.expm1(risk[:, :, None] * -self.baseline_.cumsum(axis=1))
        # The causes are fitted apart and can add up to more than one. Default keeps its curve.
        cif[:, 1:] = np.minimum(cif[:, 1:], MAX_PREPAID_SHARE * (1 - cif[:, :1, -1:]))
        return hazards_from_incidence(cif)

    def _state(self) -> dict[str, Any]:
        return self.scaling_.state("spread") | {"slopes": self.slopes_, "baseline": self.baseline_}

    def _restore(self, state: dict[str, Any]) -> None:
        self.scaling_ = Scaling.restore(state, self.n_features_in_, "spread")
        self.slopes_ = saved_array(state["slopes"], (len(self.scaling_.terms), self.n_causes_))
        self.baseline_ = saved_array(state["baseline"], (self.n_causes_, self.horizon_), low=0)


class SubdistributionRegression(SubdistributionModel):
    """Decides which terms enter and which are shrunk. A subclass supplies `_estimate`."""

    penalty: float
    stepwise: bool

    def _estimate(
        self, design: np.ndarray, sets: FineGrayRiskSet, ridge: np.ndarray, tick: Tick
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and standard errors of the design, or raise Diverged."""
        raise NotImplementedError

    @property
    def coef_(self) -> pd.DataFrame:
        """Log subdistribution hazard ratios per unit, (terms, causes). 0 for a term left out."""
        return self.score_.table()

    @property
    def se_(self) -> pd.DataFrame:
        """Robust standard errors of `coef_`. NaN for a term left out."""
        return self.score_.error_table(self.errors_ / self.scaling_.unit[:, None])

    def _learn(self, design: np.ndarray, exits: Exits, progress: ProgressCallback) -> None:
        self.errors_ = np.zeros_like(self.slopes_)
        terms = np.flatnonzero(independent_terms(design))
        if aliased := design.shape[1] - len(terms):
            self.notes_.append(f"Terms left out because they repeat earlier ones: {aliased:,}.")
            design = design[:, terms]
        for cause in range(self.n_causes_):
            sets = FineGrayRiskSet(exits, cause)
            if sets.happened.any():
                self._regress(design, terms, sets, self._ticker(cause, progress))

    def _ticker(self, cause: int, progress: ProgressCallback) -> Tick:
        """Return a callback that reports a step of work whose length is not known beforehand."""
        steps, message = count(1), f"Fitting the {CAUSES[cause]} regression"
        return lambda: progress(
            Progress((cause + 1 - 10 / (10 + next(steps))) / self.n_causes_, message)
        )

    def _regress(
        self, design: np.ndarray, terms: np.ndarray, sets: FineGrayRiskSet, tick: Tick
    ) -> None:
        cause = CAUSES[sets.cause]
        is_number = are_numbers(self.scaling_.terms)[terms]
        columns = np.array([self.scaling_.terms[term].column for term in terms])
        # As in the Cox model, a penalty is on standardised numbers and on 0/1 indicators.
        unit = np.where(is_number, 1.0, self.scaling_.unit[terms]) ** -2.0
        thin = _thin_terms(design, is_number, sets) & (self.penalty < THIN_PENALTY)
        for rescue in RESCUE_PENALTIES:
            ridge = unit * (np.where(thin, THIN_PENALTY, self.penalty) + rescue)
            kept: slice | np.ndarray = slice(None)
            try:
                if self.stepwise:
                    kept = select_by_aic(design, columns, sets, ridge, tick)
                slopes, errors = self._estimate(design[:, kept], sets, ridge[kept], tick)
            except Diverged:
                continue
            self.slopes_[terms[kept], sets.cause] = slopes
            self.errors_[terms[kept], sets.cause] = errors
            if shrunk := int(thin[kept].sum()):
                self.notes_.append(
                    f"Terms of the {cause} regression shrunk towards 0 because they rest on few "
                    f"events: {shrunk:,}."
                )
            if rescue:
                self.notes_.append(
                    f"The {cause} regression converged only with a penalty of {rescue:g} on "
                    "every term."
                )
            if self.stepwise:
                self.notes_.append(
                    f"Stepwise AIC kept {len(set(columns[kept]))} of {len(set(columns))} columns "
                    f"for {cause}. Standard errors do not allow for that choice."
                )
            return
        raise not_converged_error("regression", cause)

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"errors": self.errors_}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.errors_ = saved_array(state["errors"], self.slopes_.shape, low=0)


def _unclipped(term: Term, matrix: np.ndarray) -> Term:
    """Return the term with its fences moved out to hold every value that can be squared."""
    if term.kind != NUMBER:
        return term
    values = matrix[:, term.column]
    low, high = max(float(np.nanmin(values)), -1e100), min(float(np.nanmax(values)), 1e100)
    return replace(term, low=min(term.low, low), high=max(term.high, high))


def _thin_terms(design: np.ndarray, is_number: np.ndarray, sets: FineGrayRiskSet) -> np.ndarray:
    """Mark indicators with few events on one side, and numbers with all events at one end."""
    events = design[sets.happened]
    off_ends = np.minimum(
        (events > design.min(axis=0)).sum(axis=0), (events < design.max(axis=0)).sum(axis=0)
    )
    return np.where(is_number, off_ends == 0, off_ends < FEW_EVENTS)
