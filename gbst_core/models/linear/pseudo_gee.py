"""Regression on jackknife pseudo-observations of each cause's Aalen-Johansen curve.

The estimating equations have a complementary log-log link and a constant variance.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbst_core.models.hazards import at_start
from gbst_core.models.linear.fine_gray_likelihood import (
    MATURED,
    Diverged,
    Exits,
    FineGrayRiskSet,
    Tick,
    minimise,
)
from gbst_core.models.linear.subdistribution import SubdistributionRegression
from gbst_core.outcomes import CAUSES, sum_by_borrower
from gbst_core.utils.progress import ProgressCallback

MAX_STEPS, MAX_ROUNDS = 60, 50
# The least eigenvalue of a working correlation, so that it can be inverted.
MIN_EIGENVALUE = 1e-3

STATUSES = MATURED + 1


class PseudoGEE(SubdistributionRegression):
    """One GEE for each cause, on pseudo-observations at up to `n_points` months.

    `correlation` is independent, exchangeable, ar1 or unstructured. A GEE has no likelihood, so
    `stepwise` takes the columns that AIC chooses for Fine-Gray. After fitting, `coef_` and `se_`
    have a row for each term and a column for each cause, and `months_` lists each cause's months.

    It cannot allow for late entry, under which pseudo-observations are biased given the columns.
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

    def _learn(self, design: np.ndarray, exits: Exits, progress: ProgressCallback) -> None:
        self.months_: dict[str, list[int]] = {cause: [] for cause in CAUSES[: self.n_causes_]}
        super()._learn(design, exits, progress)

    def _estimate(
        self, design: np.ndarray, sets: FineGrayRiskSet, ridge: np.ndarray, tick: Tick
    ) -> tuple[np.ndarray, np.ndarray]:
        months = _equal_event_months(sets.events, self.n_points)
        values = pseudo_values(sets.exits, months)[:, sets.cause]
        # The link is infinite where a curve is at 0 or 1.
        mean = np.average(values, axis=0, weights=sets.weight)
        usable = (mean > 1e-9) & (mean < 1 - 1e-9)
        self.months_[CAUSES[sets.cause]] = months[usable].tolist()
        if not usable.any():
            return np.zeros(len(ridge)), np.zeros(len(ridge))
        return solve_gee(
            design, values[:, usable], sets.weight, self.correlation, ridge, tick, sets.exits.groups
        )

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"months": self.months_}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        causes = CAUSES[: self.n_causes_]
        self.months_ = {cause: [int(month) for month in state["months"][cause]] for cause in causes}


@dataclass(frozen=True)
class EstimatingEquations:
    """The GEE at one working `precision`, for pseudo-observations `values` (loans, months).

    A point holds an intercept for each month, then the slopes.
    """

    design: np.ndarray
    values: np.ndarray
    weight: np.ndarray
    precision: np.ndarray
    ridge: np.ndarray

    def residuals(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return values minus means, and the means' derivatives by the linear predictor."""
        hazard = self._hazard(point)
        survival = np.exp(-hazard)
        return self.values - 1 + survival, hazard * survival

    def loss(self, point: np.ndarray) -> float:
        residuals, _ = self.residuals(point)
        return float((self.weight @ (residuals @ self.precision * residuals)).sum()) / 2

    def derivatives(self, point: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the score, and the loss's curvature where that is positive, else the information.

        Pseudo-observations lie far from their means, so the information alone converges slowly.
        """
        residuals, slope = self.residuals(point)
        scores = residuals @ self.precision * slope * self.weight[:, None]
        score = np.concatenate([scores.sum(axis=0), scores.sum(axis=1) @ self.design])
        curvature = self.information(point, scores * (1 - self._hazard(point)))
        if np.linalg.eigvalsh(curvature + np.diag(self.ridge))[0] > 1e-6:
            return score, curvature
        return score, self.information(point)

    def information(self, point: np.ndarray, bend: np.ndarray | None = None) -> np.ndarray:
        """Return the expected curvature, less the part `bend` (loans, months) from residuals."""
        _, slope = self.residuals(point)
        weighted = slope * self.weight[:, None]
        by_loan = slope @ self.precision * weighted
        intercepts = self.precision * (weighted.T @ slope)
        if bend is not None:
            by_loan, intercepts = by_loan - bend, intercepts - np.diag(bend.sum(axis=0))
        cross = self.design.T @ by_loan
        slopes = (self.design.T * by_loan.sum(axis=1)) @ self.design
        return np.block([[intercepts, cross.T], [cross, slopes]])

    def _hazard(self, point: np.ndarray) -> np.ndarray:
        months = self.values.shape[1]
        predictor = (self.design @ point[months:])[:, None] + point[:months]
        return np.exp(np.clip(predictor, -100.0, 5.0))

    def score_variance(self, point: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        residuals, slope = self.residuals(point)
        by_month = residuals @ self.precision * slope
        scores = np.hstack([by_month, self.design * by_month.sum(axis=1, keepdims=True)])
        scores = sum_by_borrower(scores.T * self.weight, groups)
        return np.asarray(scores @ scores.T)


def solve_gee(
    design: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray,
    structure: str,
    ridge: np.ndarray,
    tick: Tick,
    groups: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return slopes and their sandwich errors. Each month's mean value is between 0 and 1."""
    months = values.shape[1]
    mean = np.average(values, axis=0, weights=weight)
    point = np.concatenate([np.log(-np.log1p(-mean)), np.zeros(design.shape[1])])
    ridge = np.concatenate([np.zeros(months), ridge])
    spread = _covariance(values - mean, weight)
    correlation = np.eye(months)
    for _ in range(MAX_ROUNDS):
        precision = np.linalg.inv(correlation)
        # Scaled like a log-likelihood, so that a ridge is about as strong as in Fine-Gray.
        precision *= precision.sum() / max((precision @ spread @ precision).sum(), 1e-12)
        equations = EstimatingEquations(design, values, weight, precision, ridge)
        fit = minimise(equations.loss, equations.derivatives, point, ridge, MAX_STEPS, tick)
        point, previous = fit.coefficients, correlation
        residuals, _ = equations.residuals(point)
        correlation = working_correlation(_covariance(residuals, weight), structure)
        if np.abs(correlation - previous).max() < 1e-7:
            fit = replace(fit, information=equations.information(point) + np.diag(ridge))
            return point[months:], fit.errors(equations.score_variance(point, groups))[months:]
    raise Diverged


def working_correlation(covariance: np.ndarray, structure: str) -> np.ndarray:
    """Return the structure's least-squares fit to the products of residuals."""
    months = len(covariance)
    if structure == "independent" or months == 1 or np.diag(covariance).min() <= 0:
        return np.eye(months)
    lags = np.abs(np.subtract.outer(np.arange(months), np.arange(months)))
    products = covariance / np.diag(covariance).mean()
    if structure == "exchangeable":
        correlation = np.where(lags > 0, products[lags > 0].mean(), 1.0)
    elif structure == "ar1":
        correlation = _autocorrelation(products, lags) ** lags
    else:
        # Variance grows by the month, so one pooled variance would give correlations above 1.
        deviation = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(deviation, deviation)
    lift = max(MIN_EIGENVALUE - np.linalg.eigvalsh(correlation)[0], 0.0)
    return np.asarray((correlation + lift * np.eye(months)) / (1 + lift))


def pseudo_values(exits: Exits, months: np.ndarray) -> np.ndarray:
    """Return pseudo-observations (loans, 3, months): of default, prepayment and survival from both.

    Loans that left in the same month and way share their values, so the curves are recomputed
    once for each such cell, not once for each loan. A weight of 2 is two loans.
    """
    cell = exits.status * (exits.horizon + 1) + exits.month - 1
    counts = np.bincount(cell, exits.weight, STATUSES * (exits.horizon + 1))
    total = counts.sum()
    # One loan is left out, or less where weights are fractions.
    unit = min(1.0, max(exits.weight.min(), 1e-9 * total))
    whole = _aalen_johansen(counts)[:, months - 1]
    values = np.zeros((len(counts), *whole.shape))
    for position in np.flatnonzero(counts):
        without = counts.copy()
        without[position] -= unit
        values[position] = whole + (total / unit - 1) * (
            whole - _aalen_johansen(without)[:, months - 1]
        )
    return np.asarray(values[cell])


def _equal_event_months(events: np.ndarray, points: int) -> np.ndarray:
    """Return the months by which 1/points, 2/points, ... of the events have happened."""
    so_far = np.cumsum(events)
    targets = so_far[-1] * np.arange(1, points + 1) / points
    return np.unique(np.searchsorted(so_far, targets * (1 - 1e-12))) + 1


def _autocorrelation(products: np.ndarray, lags: np.ndarray) -> float:
    products, lags = products[lags > 0], lags[lags > 0]
    alpha = 0.5
    for _ in range(100):
        slope = lags * alpha ** (lags - 1)
        step = slope @ (products - alpha**lags) / (slope @ slope)
        alpha = float(np.clip(alpha + step, -0.999, 0.999))
    return alpha


def _covariance(residuals: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.asarray((residuals.T * weight) @ residuals / weight.sum())


def _aalen_johansen(counts: np.ndarray) -> np.ndarray:
    by_status = counts.reshape(STATUSES, -1)
    on_book = np.cumsum(by_status.sum(axis=0)[::-1])[::-1]
    hazards = by_status[1:] / np.where(on_book > 0, on_book, np.inf)
    cif = np.cumsum(at_start(np.cumprod(1 - hazards.sum(axis=0))) * hazards[:2], axis=1)
    return np.vstack([cif, 1 - cif.sum(axis=0)])
