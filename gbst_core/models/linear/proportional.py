"""Proportional hazards: each loan has one log risk for each cause, which scales a monthly baseline.

Cox's partial likelihood is taken on whole months, so that the work is linear in the loans.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gbst_core.models.base import LifetimeModel
from gbst_core.models.hazards import months_at_risk
from gbst_core.models.holdout import sample_rows
from gbst_core.models.linear.design import LinearScore, learn_terms, row_limit, scaled_design
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.utils.progress import ProgressCallback, nth_part

# Past this share of loans ending in one month, Breslow's ties visibly flatten the risks.
HEAVY_TIES = 0.1

MAX_LOG_RISK = 30.0


@dataclass(frozen=True)
class CoxRiskSet:
    """One cause's `months_at_risk`, and the loans' weights. Ties follow Breslow.

    A loan is at risk only after its `entry`, which is at most its `months`. None is no late entry.
    `groups` numbers each row's borrower, if rows share them.
    """

    months: np.ndarray
    happened: np.ndarray
    weight: np.ndarray
    entry: np.ndarray | None = None
    groups: np.ndarray | None = None

    @classmethod
    def of(cls, outcomes: Outcomes, weight: np.ndarray, cause: int, horizon: int) -> "CoxRiskSet":
        months, happened = months_at_risk(outcomes, cause, horizon)
        entry = np.minimum(outcomes.entry, months) if outcomes.entry.any() else None
        return cls(months, happened, weight, entry, outcomes.groups)

    def __getitem__(self, rows: np.ndarray | slice) -> "CoxRiskSet":
        entry, groups = (None if part is None else part[rows] for part in (self.entry, self.groups))
        return CoxRiskSet(self.months[rows], self.happened[rows], self.weight[rows], entry, groups)

    @property
    def is_plain(self) -> bool:
        """Whether every loan counts once, and from origination."""
        return self.entry is None and bool((self.weight == 1).all())

    @property
    def event_share(self) -> float:
        return float(np.average(self.happened, weights=self.weight))

    @property
    def can_rank(self) -> bool:
        """Whether any loan outlasted an event. If not, there is nothing to learn."""
        order = 2 * self.months + ~self.happened
        return bool(self.happened.any() and order.max() > order[self.happened].min())

    def loss(self, score: np.ndarray) -> float:
        """Return the negative log partial likelihood of these log risks."""
        score = np.clip(score, -MAX_LOG_RISK, MAX_LOG_RISK)
        events, at_risk = self._totals(np.exp(score))
        return float(events @ np.log(at_risk) - (self.weight * self.happened) @ score)

    def expected(self, score: np.ndarray) -> np.ndarray:
        """Return each loan's expected events. The loss's slope is weight·(expected - happened)."""
        risk = relative_risk(score)
        events, at_risk = self._totals(risk)
        return np.asarray(risk * self.while_at_risk(events / at_risk))

    def at_risk(self, month: int) -> np.ndarray:
        """Return which loans are at risk in the month."""
        reached = self.months >= month
        return reached if self.entry is None else reached & (self.entry < month)

    def sum_at_risk(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the values of the loans at risk, for each month from 0."""
        weighted = self.weight * values
        leaving = np.bincount(self.months, weighted)
        if self.entry is not None:
            leaving -= np.bincount(self.entry, weighted, len(leaving))
        return np.cumsum(leaving[::-1])[::-1]

    def while_at_risk(self, by_month: np.ndarray) -> np.ndarray:
        """Return each loan's sum, over its months at risk, of a figure for each month from 0."""
        so_far = np.cumsum(by_month)
        return np.asarray(so_far[self.months] - (0 if self.entry is None else so_far[self.entry]))

    def _totals(self, risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        events = np.bincount(self.months, self.weight * self.happened)
        # With late entry a month can be empty, and its sum then cancels only to within rounding.
        return events, np.maximum(self.sum_at_risk(risk), 1e-100)


class ProportionalModel(LifetimeModel):
    """A subclass learns the log risks, perhaps on a sample. The baseline comes from all loans."""

    breslow_ties: ClassVar[bool] = True
    max_loans: int
    random_state: int | None

    def _learn(
        self, matrix: np.ndarray, risks: list[CoxRiskSet], progress: ProgressCallback
    ) -> None:
        """Learn what `_log_risks` needs, from each cause's risk set."""
        raise NotImplementedError

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        """Return each loan's log risks, (loans, causes)."""
        raise NotImplementedError

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        causes = range(self.n_causes_)
        risks = [CoxRiskSet.of(outcomes, weight, cause, self.horizon_) for cause in causes]
        # The matrix products are small: threads gain little, and crawl on a busy machine.
        with threadpool_limits(1, user_api="blas"):
            self._learn(matrix, risks, progress)
            by_cause = zip(relative_risk(self._log_risks(matrix)).T, risks, strict=True)
            self.baseline_ = np.array(
                [monthly_baseline(ratios, risk, self.horizon_) for ratios, risk in by_cause]
            )
        busiest = np.bincount(risks[0].months, weight * risks[0].happened).max()
        if self.breslow_ties and busiest > HEAVY_TIES * weight.sum():
            self.notes_.append(
                f"{busiest / weight.sum():.0%} of the loans default in the same month. This model "
                "then understates how far PD differs between loans."
            )

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        hazards = relative_risk(self._log_risks(matrix))[:, :, None] * -self.baseline_
        return np.asarray(np.negative(np.expm1(hazards, out=hazards), out=hazards))

    def _state(self) -> dict[str, Any]:
        return {"baseline": self.baseline_}

    def _restore(self, state: dict[str, Any]) -> None:
        self.baseline_ = saved_array(state["baseline"], (self.n_causes_, self.horizon_), low=0)


class LinearRisk(ProportionalModel):
    """Log risks that are linear in the terms. A subclass's `_learn` sets `score_`."""

    score_: LinearScore

    @property
    def coef_(self) -> pd.DataFrame:
        """Log hazard ratios per unit of each column, (terms, causes)."""
        return self.score_.table()

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        return self.score_.of(matrix)

    def _state(self) -> dict[str, Any]:
        return super()._state() | self.score_.state()

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.score_ = LinearScore.restore(state, self.n_features_in_, self.n_causes_)


class LinearCox(LinearRisk):
    """A subclass finds each cause's slopes on the scaled design."""

    def _regress(
        self, design: np.ndarray, risk: CoxRiskSet, cause: int, progress: ProgressCallback
    ) -> np.ndarray:
        """Return one cause's slope for each column of the design."""
        raise NotImplementedError

    def _learn(
        self, matrix: np.ndarray, risks: list[CoxRiskSet], progress: ProgressCallback
    ) -> None:
        terms = learn_terms(matrix, self.schema_)
        limit = row_limit(self.max_loans, terms)
        rows = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        design, scaling = scaled_design(terms, matrix[rows], risks[0].weight[rows])
        slopes = np.zeros((len(terms), self.n_causes_))
        for cause, risk in enumerate(risks):
            if not risk[rows].can_rank:
                self.notes_.append(f"Too few loans to learn who is at risk of {CAUSES[cause]}.")
            elif design.any():
                step = nth_part(progress, cause, self.n_causes_)
                slopes[:, cause] = self._regress(design, risk[rows], cause, step)
        self.score_ = scaling.score(slopes)


def relative_risk(score: np.ndarray) -> np.ndarray:
    """Return the exponential of log risks, which are first held within `MAX_LOG_RISK`."""
    return np.asarray(np.exp(np.clip(score, -MAX_LOG_RISK, MAX_LOG_RISK)))


def monthly_baseline(risk: np.ndarray, loans: CoxRiskSet, horizon: int) -> np.ndarray:
    """Return each month's `matching_hazard`, for loans with these relative risks."""
    baseline = np.zeros(horizon)
    for month in np.unique(loans.months[loans.happened]):
        at_risk = loans.at_risk(month)
        events = loans.weight[loans.happened & (loans.months == month)].sum()
        baseline[month - 1] = matching_hazard(risk[at_risk], loans.weight[at_risk], events)
    return baseline


def matching_hazard(risk: np.ndarray, weight: np.ndarray, events: float) -> float:
    """Return the hazard h at which the loans' probabilities 1 - exp(-h·risk) add up to the events.

    Newton's method starts from Breslow's estimate. That is too low when many loans share a month:
    on a one-period book with 22% defaults it would predict under 20%.
    """
    exposure = weight @ risk
    hazard = events / exposure if exposure > 0 else 0.0
    for _ in range(100):
        probability = -np.expm1(-hazard * risk)
        shortfall = events - weight @ probability
        slope = weight @ (risk * (1 - probability))
        if shortfall <= 1e-10 * events or slope <= 0:
            break
        hazard += shortfall / slope
    return float(hazard)
