"""How much a few calendar periods say about drivers, when neighbouring periods are much alike.

A period's log ratio of observed to expected events is a constant, the drivers' part, the noise of
a count, and a slow drift that nothing explains. Regions share one drift and each adds its own. The
drift's size and persistence are averaged over a grid, so that a driver earns nothing for a trend.

The marginal likelihood of a set of drivers is the product of its forecasts of each period from the
periods before. Comparing two sets by it is therefore a forward test within the training dates.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

# The drift's standard deviation in log hazard, and its correlation from one quarter to the next.
_DRIFT_SIZES, _PERSISTENCES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8), (0.0, 0.7, 0.9, 0.97)
_REGION_SHARE, _REGION_LEVEL_SD = 0.5, 0.3
# A usual swing of a driver moves the log hazard by about this much, and seldom by twice as much.
PRIOR_SD = 0.3
_LEVEL_SD = 3.0


class Posterior(NamedTuple):
    """Some drivers' coefficients, and the log Bayes factor for them against no driver."""

    mean: np.ndarray
    sd: np.ndarray
    log_bayes_factor: float


@dataclass(frozen=True, eq=False)
class PeriodEvidence:
    """The generalised inner products of the log ratios, a constant and every driver, by drift."""

    products: np.ndarray  # (drifts, 2 + drivers, 2 + drivers)
    log_determinants: np.ndarray  # (drifts,)

    @classmethod
    def of(
        cls, observed: np.ndarray, expected: np.ndarray, drivers: np.ndarray
    ) -> "PeriodEvidence":
        """Take counts (regions, periods), and standardised drivers (regions, periods, drivers)."""
        periods = observed.shape[1]
        apart = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
        # Counts are linearised about a smooth fit, since the logarithm of a small count is biased.
        near = 0.5**apart
        national = (observed.sum(axis=0) @ near + 0.5) / (expected.sum(axis=0) @ near + 0.5)
        smooth = national * (observed @ near + 5) / ((expected * national) @ near + 5)
        weight = expected * smooth
        response = np.log(smooth) + np.divide(
            observed - weight, weight, out=0 * weight, where=weight > 0
        )
        columns = np.concatenate(
            [response[..., None], np.ones((*weight.shape, 1)), drivers], axis=2
        )
        whitened = [
            _inner_products(columns, weight, size**2 * persistence**apart)
            for size, persistence in product(_DRIFT_SIZES, _PERSISTENCES)
        ]
        return cls(*map(np.array, zip(*whitened, strict=True)))

    def posterior(self, drivers: list[int], signs: list[int]) -> Posterior:
        """Weigh some drivers together. A sign other than 0 rules out effects of the other sign."""
        mean, variance, log_likelihood = self._by_drift(drivers)
        for place, sign in enumerate(signs):
            if sign:
                log_likelihood += np.log(2) + log_ndtr(
                    sign * mean[:, place] / variance[:, place] ** 0.5
                )
        share = softmax(log_likelihood)
        average = share @ mean
        sd = np.sqrt(share @ (variance + (mean - average) ** 2))
        return Posterior(
            average, sd, float(logsumexp(log_likelihood) - logsumexp(self._by_drift([])[2]))
        )

    def _by_drift(self, drivers: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        used = np.array([1, *(2 + driver for driver in drivers)])
        prior = np.r_[_LEVEL_SD, np.full(len(drivers), PRIOR_SD)] ** 2
        precision = self.products[:, used[:, None], used] + np.diag(1 / prior)
        covariance, score = np.linalg.inv(precision), self.products[:, 0, used]
        mean = np.einsum("dij,dj->di", covariance, score)
        misfit = self.products[:, 0, 0] - (mean * score).sum(axis=1)
        spread = self.log_determinants + np.linalg.slogdet(precision)[1] + np.log(prior).sum()
        return mean[:, 1:], np.diagonal(covariance, 0, 1, 2)[:, 1:], -(misfit + spread) / 2


def _inner_products(
    columns: np.ndarray, weight: np.ndarray, drift: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return `columns' V⁻¹ columns` and log |V|, less a constant, by Woodbury's identity.

    V has the counts' variances `1 / weight`, each region's own drift and the common `drift`.
    """
    identity = np.eye(len(drift))
    own = (_REGION_SHARE**2 * drift + _REGION_LEVEL_SD**2) * (len(weight) > 1)
    scaled = identity + weight[:, :, None] * own
    precision = np.linalg.solve(scaled, weight[:, :, None] * identity)
    weighted = precision @ columns
    by_period, common = weighted.sum(axis=0), identity + drift @ precision.sum(axis=0)
    products = np.tensordot(columns, weighted, ([0, 1], [0, 1]))
    products -= by_period.T @ np.linalg.solve(common, drift @ by_period)
    return products, float(np.linalg.slogdet(scaled)[1].sum() + np.linalg.slogdet(common)[1])
