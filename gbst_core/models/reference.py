"""The model without covariates."""

from typing import Any

import numpy as np

from gbst_core.models import hazards
from gbst_core.models.base import LifetimeModel
from gbst_core.models.params import saved_array
from gbst_core.outcomes import NO_EVENT, Outcomes, as_terms
from gbst_core.utils.progress import ProgressCallback


class ReferenceModel(LifetimeModel):
    """The Aalen-Johansen curves of the training loans, for every loan.

    Those curves already allow for loans that matured. A loan whose term is given gets the rates of
    the loans still on book instead, up to its term, so that maturity is not counted twice.
    """

    kind = "reference"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        last = outcomes.last_month
        self.on_book_ = hazards.average_chances(outcomes, weight, self.n_causes_, self.horizon_)
        # A loan matures at the end of a month that it came through.
        ended = (outcomes.event != NO_EVENT) & (outcomes.event <= self.n_causes_)
        months = np.minimum(last - ended, self.horizon_)
        matured = outcomes.matured & (last <= self.horizon_)
        maturing = hazards.ratio(*hazards.monthly_totals(months, matured, weight, self.horizon_))
        not_matured = hazards.at_start(np.cumprod(1 - maturing))
        termless = Outcomes(last, outcomes.event, as_terms(None, len(last)))
        pooled = hazards.average_chances(termless, weight, self.n_causes_, self.horizon_)
        self.any_term_ = hazards.chances_of(hazards.incidence(pooled, not_matured))

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        return np.tile(self.on_book_, (len(matrix), 1, 1))

    def _chances_for_terms(self, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(terms)[:, None, None], self.any_term_, self.on_book_)

    def _state(self) -> dict[str, Any]:
        return {"on_book": self.on_book_, "any_term": self.any_term_}

    def _restore(self, state: dict[str, Any]) -> None:
        shape = (self.n_causes_, self.horizon_)
        self.on_book_ = saved_array(state["on_book"], shape, 0, 1)
        self.any_term_ = saved_array(state["any_term"], shape, 0, 1)
