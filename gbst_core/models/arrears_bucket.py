"""The baseline that knows only how late a loan is."""

from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.hazards import average_hazards, monthly_totals, months_at_risk, ratio
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio.history.buckets import BUCKETS, arrears_buckets
from gbst_core.portfolio.history.summaries import ARREARS
from gbst_core.utils.progress import ProgressCallback


class ArrearsBucket(LifetimeModel):
    """The observed hazards of the training snapshots in each arrears bucket.

    In a month in which a bucket had no snapshot at risk, it takes the hazard of the bucket before.
    """

    kind = "arrears_bucket"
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
        if ARREARS not in self.schema_.names:
            raise InputError(
                f"The arrears bucket needs the feature '{ARREARS}', which the snapshots of a "
                "history with arrears have. Read the file as behavioural, or choose another model."
            )
        buckets, horizon = self._buckets(matrix), self.horizon_
        hazards = average_hazards(outcomes, weight, self.n_causes_, horizon)
        self.hazards_ = np.empty((len(BUCKETS), *hazards.shape))
        for code, name in enumerate(BUCKETS):
            members = outcomes[buckets == code]
            for cause in range(self.n_causes_):
                risk = months_at_risk(members, cause, horizon)
                events, seen = monthly_totals(
                    *risk, weight[buckets == code], horizon, members.entry
                )
                hazards[cause] = np.where(seen > 0, ratio(events, seen), hazards[cause])
            self.hazards_[code] = hazards
            if code and not len(members):
                self.notes_.append(
                    f"No training snapshot was {name} late, so that bucket has the curves of the "
                    "one before."
                )

    def _buckets(self, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(arrears_buckets(matrix[:, self.schema_.names.index(ARREARS)]).codes)

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(self.hazards_[self._buckets(matrix)])

    def _state(self) -> dict[str, Any]:
        return {"hazards": self.hazards_}

    def _restore(self, state: dict[str, Any]) -> None:
        shape = (len(BUCKETS), self.n_causes_, self.horizon_)
        self.hazards_ = saved_array(state["hazards"], shape, 0, 1)
