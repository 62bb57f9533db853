"""The model without covariates."""

from dataclasses import replace
from typing import Any

import numpy as np

from gbst_core.models.base import LifetimeModel
from gbst_core.models.hazards import (
    at_start,
    average_hazards,
    hazards_from_incidence,
    incidence,
    monthly_totals,
    ratio,
)
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import NO_EVENT, Outcomes, as_terms
from gbst_core.utils.progress import ProgressCallback


class ReferenceModel(LifetimeModel):
    """The Aalen-Johansen curves of the training loans, for every loan.

    Those curves already allow for loans that matured. A loan whose term is given gets the rates of
    the loans still on book instead, up to its term, so that maturity is not counted twice.

    Parameters
    ----------
    horizon : int, optional
        Months to predict. None takes 24, or fewer where the loans are younger.
    competing : bool
        Whether to model prepayment too. False treats it as censoring, which overstates PD.
    n_jobs, random_state : int, optional
        Taken like every model's, and not used.

    Attributes
    ----------
    on_book_, any_term_ : ndarray of shape (causes, horizon)
        The conditional hazards of a loan whose term is known, and of one whose term is not.

    Examples
    --------
    >>> outcomes = {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
    >>> ReferenceModel(2).fit([[1], [2], [3], [4]], outcomes).predict([[1], [4]]).round(2)
    array([0.5, 0.5])
    """

    kind = "reference"
    handles_late_entry = True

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
        self.on_book_ = average_hazards(outcomes, weight, self.n_causes_, self.horizon_)
        # A loan matures at the end of a month that it came through.
        ended = (outcomes.event != NO_EVENT) & (outcomes.event <= self.n_causes_)
        months = np.minimum(last - ended, self.horizon_)
        matured = outcomes.matured & (last <= self.horizon_)
        maturing = ratio(*monthly_totals(months, matured, weight, self.horizon_, outcomes.entry))
        not_matured = at_start(np.cumprod(1 - maturing))
        termless = replace(outcomes, duration=last, term=as_terms(None, len(last)))
        pooled = average_hazards(termless, weight, self.n_causes_, self.horizon_)
        self.any_term_ = hazards_from_incidence(incidence(pooled, not_matured))

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        return np.tile(self.on_book_, (len(matrix), 1, 1))

    def _conditional_hazards_for_terms(self, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(terms)[:, None, None], self.any_term_, self.on_book_)

    def _state(self) -> dict[str, Any]:
        return {"on_book": self.on_book_, "any_term": self.any_term_}

    def _restore(self, state: dict[str, Any]) -> None:
        shape = (self.n_causes_, self.horizon_)
        self.on_book_ = saved_array(state["on_book"], shape, 0, 1)
        self.any_term_ = saved_array(state["any_term"], shape, 0, 1)
