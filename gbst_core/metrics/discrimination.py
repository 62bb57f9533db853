"""AUC, KS and the H measure in one month, with their uncertainty.

Cases had the event by that month and controls did not. Both are weighted for censoring.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics.estimate import (
    Difference,
    Estimate,
    logit_estimate,
    paired_difference,
    plain_estimate,
)
from gbst_core.metrics.inputs import Censoring, as_horizon, as_loans, as_risks, event_code

_STEP = 1e-5
_HALVINGS, _LARGE = 5, 100_000  # a large book is halved only once


def auc_interval(y: Any, risk: Any, horizon: int, cause: str = "default") -> Estimate:
    """The cumulative AUC. Without censoring, its standard error is DeLong's."""
    return Separation(y, risk, horizon, cause).auc()


def delong_test(
    y: Any, risk: Any, other_risk: Any, horizon: int, cause: str = "default"
) -> Difference:
    """The AUC of `risk` minus that of `other_risk`: DeLong's test, weighted for censoring."""
    return paired_difference(*(auc_interval(y, r, horizon, cause) for r in (risk, other_risk)))


def ks_interval(y: Any, risk: Any, horizon: int, cause: str = "default") -> Estimate:
    """The cumulative KS. Like H's, its interval reaches further down, as both are optimistic."""
    return Separation(y, risk, horizon, cause).ks()


def h_measure(
    y: Any, risk: Any, horizon: int, cause: str = "default", severity_ratio: float | None = None
) -> float:
    """Hand's H: the share of the cost of wrong decisions that `risk` saves, from 0 to 1.

    `severity_ratio` is the likeliest cost of refusing a good loan over that of accepting a bad
    one, and by default the odds of the event. The first cost's share of the two has the prior
    Beta(2, 1 + 1 / severity_ratio).
    """
    return h_measure_interval(y, risk, horizon, cause, severity_ratio).value


def h_measure_interval(
    y: Any, risk: Any, horizon: int, cause: str = "default", severity_ratio: float | None = None
) -> Estimate:
    """`h_measure` with its uncertainty."""
    return Separation(y, risk, horizon, cause).h_measure(severity_ratio)


class Separation:
    """Loans sorted once by risk, for all three measures. Tied loans move together."""

    def __init__(self, y: Any, risk: Any, horizon: int, cause: str = "default") -> None:
        outcomes, horizon = as_loans(y), as_horizon(horizon)
        self._censoring = Censoring(outcomes, horizon)
        is_case = (outcomes.event == event_code(cause)) & (self._censoring.last <= horizon)
        weight = self._censoring.weight(horizon)
        cases, controls = weight * is_case, weight * ~is_case
        if not cases.any() or not controls.any():
            raise InputError(
                f"AUC, KS and H need a {cause} by month {horizon} and a loan seen to have none, "
                "and these loans lack one of them. Use another horizon or more loans."
            )
        self._rank = np.unique(as_risks(risk, len(outcomes)), return_inverse=True)[1]
        self._rate = float(cases.sum() / weight.sum())
        # Each loan's share of its class, and then each rank's.
        self._case, self._control = cases / cases.sum(), controls / controls.sum()
        self._cases_at = np.bincount(self._rank, self._case)
        self._controls_at = np.bincount(self._rank, self._control)

    def auc(self) -> Estimate:
        controls_below = np.cumsum(self._controls_at) - self._controls_at / 2
        cases_above = 1 - np.cumsum(self._cases_at) + self._cases_at / 2
        value = 0.5 if len(controls_below) == 1 else np.sum(self._cases_at * controls_below)
        pull = np.zeros(len(self._rank))
        for share, placement in ((self._case, controls_below), (self._control, cases_above)):
            loans = int(np.count_nonzero(share))  # DeLong's variances divide by n - 1
            pull += share * (placement[self._rank] - value) * np.sqrt(loans / max(loans - 1, 1))
        return logit_estimate(value, self._censoring.influence(pull))

    def ks(self) -> Estimate:
        if len(self._cases_at) == 1:
            return self._no_separation()
        cases, controls = np.cumsum(self._cases_at), np.cumsum(self._controls_at)
        cut = np.abs(controls - cases).argmax()
        distance, below = controls[cut] - cases[cut], self._rank <= cut
        pull = self._control * (below - controls[cut]) - self._case * (below - cases[cut])
        influence = self._censoring.influence(np.sign(distance) * pull)
        estimate = plain_estimate(min(abs(distance), 1), influence)
        return self._allowing_for_luck(estimate, lambda a, b: np.abs(np.cumsum(a - b)).max())

    def h_measure(self, severity_ratio: float | None = None) -> Estimate:
        if severity_ratio is not None and not (
            isinstance(severity_ratio, Real) and 0 < severity_ratio < np.inf
        ):
            raise InputError(f"The severity ratio is {severity_ratio}. Give a number above 0.")
        rate = self._rate
        beta = 1 / rate if severity_ratio is None else 1 + 1 / severity_ratio
        starts, cases, controls = _hull(self._cases_at, self._controls_at, rate)
        if len(starts) == 1:
            return self._no_separation()
        left = _cost_left(cases, controls, beta)
        # The cut-offs are optimal, so to first order their own movement changes nothing.
        block = np.maximum(np.searchsorted(starts, self._rank, side="right") - 1, 0)
        of_case, of_control = _costs(cases / (cases + controls), beta)
        blind_case, blind_control = _costs(rate, beta)
        pull = (
            rate * self._case * (left * blind_case - of_case[block])
            + (1 - rate) * self._control * (left * blind_control - of_control[block])
        ) / (rate * blind_case + (1 - rate) * blind_control)
        if severity_ratio is None:  # the prior moves with the observed rate
            by_log_beta = (left - _cost_left(cases, controls, beta * (1 + _STEP))) / _STEP
            pull -= by_log_beta * (1 - rate) * (self._case - self._control)
        estimate = plain_estimate(max(1 - left, 0), self._censoring.influence(pull))
        return self._allowing_for_luck(
            estimate, lambda a, b: 1 - _cost_left(*_hull(a, b, rate)[1:], beta)
        )

    def _allowing_for_luck(
        self, estimate: Estimate, measure: Callable[[np.ndarray, np.ndarray], float]
    ) -> Estimate:
        """Lower the interval's low end by the gain from choosing cut-offs on these same loans.

        That gain shrinks as n^(-2/3), so it can be read from how much more half the loans score.
        """
        if not self._halves:
            return estimate
        excess = np.mean([measure(*half) for half in self._halves]) - estimate.value
        luck = max(float(excess), 0.0) / (2 ** (2 / 3) - 1)
        return replace(estimate, low=max(estimate.low - luck, 0.0))

    @cached_property
    def _halves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each rank's share of the cases and of the controls, in seeded halves of both."""
        random, ranks = np.random.default_rng(0), len(self._cases_at)
        by_class = []
        for share in (self._case, self._control):
            rank, weight = self._rank[share > 0], share[share > 0]
            if len(rank) < 2:
                return []
            order = np.lexsort((weight, rank))  # so that the order of the rows does not matter
            halves = [
                half
                for _ in range(_HALVINGS if len(share) < _LARGE else 1)
                for half in np.array_split(random.permutation(order), 2)
            ]
            by_class.append(
                [np.bincount(rank[at], weight[at], ranks) / weight[at].sum() for at in halves]
            )
        return list(zip(*by_class, strict=True))

    def _no_separation(self) -> Estimate:
        return plain_estimate(0, np.zeros(len(self._rank)))


def _hull(
    case_share: np.ndarray, control_share: np.ndarray, rate: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of the ROC curve's convex hull: each one's first rank, cases and controls."""
    from scipy.optimize import isotonic_regression

    cases, controls = rate * case_share, (1 - rate) * control_share
    seen = np.flatnonzero(cases + controls)
    mass = (cases + controls)[seen]
    starts = seen[isotonic_regression(cases[seen] / mass, weights=mass).blocks[:-1]]
    return starts, np.add.reduceat(cases, starts), np.add.reduceat(controls, starts)


def _cost_left(cases: np.ndarray, controls: np.ndarray, beta: float) -> float:
    """The expected cost with the hull's cut-offs, as a share of that with no model."""
    rate = cases.sum()
    of_case, of_control = _costs(cases / (cases + controls), beta)
    blind_case, blind_control = _costs(rate, beta)
    blind = rate * blind_case + (1 - rate) * blind_control
    return float((cases @ of_case + controls @ of_control) / blind)


def _costs(chance: np.ndarray | float, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """The expected cost of a case and of a control, for c from Beta(2, beta).

    A loan is refused when its chance is above c. A refused control costs c, an accepted case 1 - c.
    """
    from scipy.special import betainc

    return (
        beta / (2 + beta) * betainc(beta + 1, 2, 1 - chance),
        2 / (2 + beta) * betainc(3, beta, chance),
    )
