"""Regression on jackknife pseudo-observations of each cause's cumulative incidence."""

from typing import Any

import numpy as np

from gbst_core.models.checks import require_choice, require_counts
from gbst_core.models.regressions.gee import CORRELATIONS, solve_gee
from gbst_core.models.regressions.newton import Tick
from gbst_core.models.regressions.pseudo_values import pseudo_values
from gbst_core.models.regressions.regression import Regression
from gbst_core.models.regressions.risk_sets import Exits, RiskSets
from gbst_core.outcomes import CAUSES
from gbst_core.progress import ProgressCallback


class PseudoGEE(Regression):
    """One GEE for each cause, on pseudo-observations at up to `n_points` months.

    `correlation` is independent, exchangeable, ar1 or unstructured. A GEE has no likelihood, so
    `stepwise` takes the columns that AIC chooses for Fine-Gray. After fitting, `coef_` and `se_`
    have a row for each term and a column for each cause, and `months_` lists each cause's months.
    """

    kind = "pseudo_gee"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        correlation: str = "independent",
        n_points: int = 6,
        stepwise: bool = False,
        penalty: float = 0.0,
        clip_outliers: bool = False,
        max_loans: int = 200_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.correlation = correlation
        self.n_points = n_points
        self.stepwise = stepwise
        self.penalty = penalty
        self.clip_outliers = clip_outliers
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        require_choice(self, "correlation", CORRELATIONS)
        require_counts(self, "n_points")

    def _learn(self, design: np.ndarray, exits: Exits, progress: ProgressCallback) -> None:
        self.months_: dict[str, list[int]] = {cause: [] for cause in CAUSES[: self.n_causes_]}
        super()._learn(design, exits, progress)

    def _estimate(
        self, design: np.ndarray, sets: RiskSets, ridge: np.ndarray, tick: Tick
    ) -> tuple[np.ndarray, np.ndarray]:
        months = _equal_event_months(sets.events, self.n_points)
        values = pseudo_values(sets.exits, months)[:, sets.cause]
        # The link is infinite where a curve is at 0 or 1.
        mean = np.average(values, axis=0, weights=sets.weight)
        usable = (mean > 1e-9) & (mean < 1 - 1e-9)
        self.months_[CAUSES[sets.cause]] = months[usable].tolist()
        if not usable.any():
            return np.zeros(len(ridge)), np.zeros(len(ridge))
        return solve_gee(design, values[:, usable], sets.weight, self.correlation, ridge, tick)

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"months": self.months_}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        causes = CAUSES[: self.n_causes_]
        self.months_ = {cause: [int(month) for month in state["months"][cause]] for cause in causes}


def _equal_event_months(events: np.ndarray, points: int) -> np.ndarray:
    """The months by which 1/points, 2/points, ... of the events have happened."""
    so_far = np.cumsum(events)
    targets = so_far[-1] * np.arange(1, points + 1) / points
    return np.unique(np.searchsorted(so_far, targets * (1 - 1e-12))) + 1
