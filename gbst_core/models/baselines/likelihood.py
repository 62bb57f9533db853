"""Cox's partial likelihood on whole months, in linear time, and the baseline of a risk score."""

from dataclasses import dataclass

import numpy as np

MAX_LOG_RISK = 30.0


@dataclass(frozen=True)
class RiskSet:
    """One cause's `months_at_risk`, and the loans' weights. Ties follow Breslow."""

    months: np.ndarray
    happened: np.ndarray
    weight: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "RiskSet":
        return RiskSet(self.months[rows], self.happened[rows], self.weight[rows])

    @property
    def event_share(self) -> float:
        return float(np.average(self.happened, weights=self.weight))

    @property
    def can_rank(self) -> bool:
        """Whether any loan outlasted an event. If not, there is nothing to learn."""
        order = 2 * self.months + ~self.happened
        return bool(self.happened.any() and order.max() > order[self.happened].min())

    def loss(self, score: np.ndarray) -> float:
        """The negative log partial likelihood of these log risks."""
        score = np.clip(score, -MAX_LOG_RISK, MAX_LOG_RISK)
        events, at_risk = self._totals(np.exp(score))
        return float(events @ np.log(at_risk) - (self.weight * self.happened) @ score)

    def expected(self, score: np.ndarray) -> np.ndarray:
        """Each loan's expected events. The loss has the slope weight * (expected - happened)."""
        risk = relative_risk(score)
        events, at_risk = self._totals(risk)
        return np.asarray(risk * np.cumsum(events / at_risk)[self.months])

    def _totals(self, risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at_risk = np.cumsum(np.bincount(self.months, self.weight * risk)[::-1])[::-1]
        return np.bincount(self.months, self.weight * self.happened), at_risk


def relative_risk(score: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(np.clip(score, -MAX_LOG_RISK, MAX_LOG_RISK)))


def monthly_baseline(risk: np.ndarray, loans: RiskSet, horizon: int) -> np.ndarray:
    """Each month's `matching_hazard`, for loans with these relative risks."""
    baseline = np.zeros(horizon)
    for month in np.unique(loans.months[loans.happened]):
        at_risk = loans.months >= month
        events = loans.weight[loans.happened & (loans.months == month)].sum()
        baseline[month - 1] = matching_hazard(risk[at_risk], loans.weight[at_risk], events)
    return baseline


def matching_hazard(risk: np.ndarray, weight: np.ndarray, events: float) -> float:
    """The hazard h at which the loans' chances 1 - exp(-h·risk) add up to the events.

    Newton's method starts from Breslow's estimate. That is too low when many loans share a month:
    on a one-period book with 22% defaults it would predict under 20%.
    """
    exposure = weight @ risk
    hazard = events / exposure if exposure > 0 else 0.0
    for _ in range(100):
        chances = -np.expm1(-hazard * risk)
        shortfall = events - weight @ chances
        slope = weight @ (risk * (1 - chances))
        if shortfall <= 1e-10 * events or slope <= 0:
            break
        hazard += shortfall / slope
    return float(hazard)
