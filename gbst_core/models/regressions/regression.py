"""A regression for each cause: which terms enter, which are shrunk, and the tables of results."""

from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.baselines.linear import are_numbers, not_converged
from gbst_core.models.checks import require_between, require_choice, saved_array
from gbst_core.models.regressions.newton import Diverged, Tick, independent_terms
from gbst_core.models.regressions.risk_sets import Exits, RiskSets
from gbst_core.models.regressions.stepwise import select_by_aic
from gbst_core.models.regressions.subdistribution import SubdistributionModel
from gbst_core.outcomes import CAUSES
from gbst_core.progress import Progress, ProgressCallback

FEW_EVENTS = 10
THIN_PENALTY = 10.0
# Added to every term, one after the other, until the fit converges.
RESCUE_PENALTIES = (0.0, 10.0, 300.0, 10_000.0)


class Regression(SubdistributionModel):
    """A subclass supplies `_estimate`."""

    penalty: float
    stepwise: bool

    def _estimate(
        self, design: np.ndarray, sets: RiskSets, ridge: np.ndarray, tick: Tick
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and standard errors of the design's columns, or Diverged."""
        raise NotImplementedError

    @property
    def coef_(self) -> pd.DataFrame:
        """Log subdistribution hazard ratios per unit, (terms, causes). 0 for a term left out."""
        return self.score_.table()

    @property
    def se_(self) -> pd.DataFrame:
        """Robust standard errors of `coef_`. NaN for a term left out."""
        return self.score_.error_table(self.errors_ / self.scaling_.unit[:, None])

    def _check_settings(self) -> None:
        require_choice(self, "stepwise", (False, True))
        require_between(self, "penalty", 0)

    def _learn(self, design: np.ndarray, exits: Exits, progress: ProgressCallback) -> None:
        self.errors_ = np.zeros_like(self.slopes_)
        terms = np.flatnonzero(independent_terms(design))
        if aliased := design.shape[1] - len(terms):
            self.notes_.append(f"Terms left out because they repeat earlier ones: {aliased:,}.")
            design = design[:, terms]
        for cause in range(self.n_causes_):
            sets = RiskSets(exits, cause)
            if sets.happened.any():
                self._regress(design, terms, sets, self._ticker(cause, progress))

    def _ticker(self, cause: int, progress: ProgressCallback) -> Tick:
        """Reports a step of work whose length is not known beforehand."""
        steps, message = count(1), f"Fitting the {CAUSES[cause]} regression"
        return lambda: progress(
            Progress((cause + 1 - 10 / (10 + next(steps))) / self.n_causes_, message)
        )

    def _regress(self, design: np.ndarray, terms: np.ndarray, sets: RiskSets, tick: Tick) -> None:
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
        raise not_converged("regression", cause)

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"errors": self.errors_}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.errors_ = saved_array(state["errors"], self.slopes_.shape, low=0)


def _thin_terms(design: np.ndarray, is_number: np.ndarray, sets: RiskSets) -> np.ndarray:
    """Indicators with few events on one side, and numbers with all events at one end."""
    events = design[sets.happened]
    weight = sets.weight[sets.happened]
    off_ends = np.minimum(
        weight @ (events > design.min(axis=0)), weight @ (events < design.max(axis=0))
    )
    return np.where(is_number, off_ends == 0, off_ends < FEW_EVENTS)
