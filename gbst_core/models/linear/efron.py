"""Cox's partial likelihood with Efron's ties, late entry and sampling weights, summed by month."""

import numpy as np

from gbst_core.models.linear.proportional import CoxRiskSet, relative_risk
from gbst_core.outcomes import sum_by_borrower


class EfronLikelihood:
    """The likelihood of the design's slopes, as R's `coxph` defines it for (entry, exit].

    Each of a month's d events has its own step, with their mean weight. At step k, from 0, the
    share k/d of every one of them has left the risk set.
    """

    def __init__(self, design: np.ndarray, loans: CoxRiskSet) -> None:
        self.design, self.loans = design, loans
        self.slots = int(loans.months.max()) + 1
        self.month = np.sort(loans.months[loans.happened])
        self.ties = ties = np.bincount(self.month, minlength=self.slots)
        self.gone = (np.arange(len(self.month)) - (ties.cumsum() - ties)[self.month]) / ties[
            self.month
        ]
        events = np.bincount(loans.months, loans.weight * loans.happened)
        self.step_weight = events[self.month] / ties[self.month]

    def loss(self, slopes: np.ndarray) -> float:
        """Return minus the log partial likelihood."""
        loans, risk = self.loans, relative_risk(self.design @ slopes)
        of_events = (loans.weight * loans.happened) @ np.log(risk)
        return float(self.step_weight @ np.log(self._total(risk)) - of_events)

    def derivatives(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the score and the information."""
        risk, hazard, means = self._steps(slopes)
        weight, expected = self.loans.weight, risk * self._accrued(hazard)
        information = (self.design.T * (weight * expected)) @ self.design
        information -= (means.T * self.step_weight) @ means
        return (weight * (self.loans.happened - expected)) @ self.design, information

    def score_variance(self, slopes: np.ndarray) -> np.ndarray:
        """Return the sandwich's middle. Each row or borrower is one observation, of any weight."""
        loans, (risk, hazard, means) = self.loans, self._steps(slopes)
        residuals = loans.happened - risk * self._accrued(hazard)
        scores = np.empty(self.design.shape[::-1])
        for score, values, mean in zip(scores, self.design.T, means.T, strict=True):
            of_month = np.bincount(self.month, mean, self.slots) / np.maximum(self.ties, 1)
            score[:] = values * residuals - loans.happened * of_month[loans.months]
            score += risk * self._accrued(hazard * mean)
        scores = sum_by_borrower(scores * loans.weight, loans.groups)
        return np.asarray(scores @ scores.T)

    def _steps(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each loan's relative risk, and each step's hazard and mean terms."""
        risk = relative_risk(self.design @ slopes)
        total = self._total(risk)
        sums = np.column_stack([self._sum(risk * values) for values in self.design.T])
        return risk, self.step_weight / total, sums / total[:, None]

    def _total(self, risk: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(self._sum(risk), 1e-100))

    def _sum(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the loans' values in each step's risk set."""
        loans = self.loans
        ending = np.bincount(loans.months, loans.weight * loans.happened * values)
        return np.asarray(loans.sum_at_risk(values)[self.month] - self.gone * ending[self.month])

    def _accrued(self, by_step: np.ndarray) -> np.ndarray:
        """Return for each loan the sum over the steps, by its share in their risk sets."""
        whole = self.loans.while_at_risk(np.bincount(self.month, by_step, self.slots))
        missed = np.bincount(self.month, self.gone * by_step, self.slots)
        return np.asarray(whole - self.loans.happened * missed[self.loans.months])
