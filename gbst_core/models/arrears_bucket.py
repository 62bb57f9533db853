"""The baseline that knows only how late a loan is, and the buckets in which that is counted."""

from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.hazards import average_hazards, monthly_totals, months_at_risk, ratio
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio.history.summaries import ARREARS
from gbst_core.utils.progress import ProgressCallback

LATE_DAYS = 30
# The first day of each. The last runs up to default, which a mapping may put past 90 days.
BUCKETS = {"Current": 0, "1-29 days": 1, "30-59 days": LATE_DAYS, "60+ days": 60}


def arrears_buckets(days: Any) -> pd.Categorical:
    """Return the bucket of each number of days past due. A blank is current."""
    codes = np.searchsorted([*BUCKETS.values()][1:], np.nan_to_num(days), side="right")
    return pd.Categorical.from_codes(codes, pd.Index(BUCKETS))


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
                self.notes_.append(f"No training snapshot was at {name}: it has the curve before.")

    def _buckets(self, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(arrears_buckets(matrix[:, self.schema_.names.index(ARREARS)]).codes)

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(self.hazards_[self._buckets(matrix)])

    def _state(self) -> dict[str, Any]:
        return {"hazards": self.hazards_}

    def _restore(self, state: dict[str, Any]) -> None:
        shape = (len(BUCKETS), self.n_causes_, self.horizon_)
        self.hazards_ = saved_array(state["hazards"], shape, 0, 1)
