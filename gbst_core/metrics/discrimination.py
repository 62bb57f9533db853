"""AUC, KS and the H measure: how well a risk separates the loans with an event from the rest.

Cases had the event by the month in question and controls did not. Both are weighted for censoring.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics.censoring import Censoring
from gbst_core.metrics.estimate import (
    Difference,
    Estimate,
    logit_estimate,
    paired_difference,
    plain_estimate,
)
from gbst_core.metrics.inputs import as_curves, as_horizon, as_loans, as_risks, event_code

_UNSEEN = "No loan was observed."
_STEP = 1e-5
_HALVINGS = 5
_LARGE_BOOK = 100_000  # from this many loans, one halving is enough


def auc_interval(y: Any, risk: Any, horizon: int, cause: str = "default") -> Estimate:
    """Return the cumulative AUC: how often a case was given a higher risk than a control.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    risk : array-like of shape (loans,)
        A score on any scale, higher where the event is likelier.
    horizon : int
        The last month on book that counts.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    Estimate
        0.5 is chance and 1 is perfect. Without censoring, the standard error is DeLong's.

    Examples
    --------
    >>> y = {"duration": [1, 2, 3, 3], "event": [1, 1, 0, 0]}
    >>> auc_interval(y, [0.4, 0.2, 0.3, 0.1], horizon=3).value
    0.75
    """
    return Separation(y, risk, horizon, cause).auc()


def delong_test(
    y: Any, risk: Any, other_risk: Any, horizon: int, cause: str = "default"
) -> Difference:
    """Test the gap between two AUCs on the same loans: DeLong's test, weighted for censoring.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    risk, other_risk : array-like of shape (loans,)
        Two models' scores on any scale, higher where the event is likelier.
    horizon : int
        The last month on book that counts.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    Difference
        The AUC of `risk` minus that of `other_risk`.

    Examples
    --------
    >>> y = {"duration": [1, 2, 3, 3], "event": [1, 1, 0, 0]}
    >>> gap = delong_test(y, [4, 3, 2, 1], [4, 2, 3, 1], horizon=3)
    >>> gap.value, round(gap.p_value, 2)
    (0.25, 0.48)
    """
    return paired_difference(*(auc_interval(y, r, horizon, cause) for r in (risk, other_risk)))


def ks_interval(y: Any, risk: Any, horizon: int, cause: str = "default") -> Estimate:
    """Return the cumulative KS: how far the best single cut-off separates cases from controls.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    risk : array-like of shape (loans,)
        A score on any scale, higher where the event is likelier.
    horizon : int
        The last month on book that counts.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    Estimate
        0 is chance and 1 is perfect. The interval reaches further down than up, because a cut-off
        chosen on these same loans is optimistic.

    Examples
    --------
    >>> y = {"duration": [1, 2, 3, 3], "event": [1, 1, 0, 0]}
    >>> ks_interval(y, [0.4, 0.2, 0.3, 0.1], horizon=3).value
    0.5
    """
    return Separation(y, risk, horizon, cause).ks()


def h_measure(
    y: Any, risk: Any, horizon: int, cause: str = "default", severity_ratio: float | None = None
) -> float:
    """Return Hand's H measure: the share of the cost of wrong decisions that `risk` saves.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    risk : array-like of shape (loans,)
        A score on any scale, higher where the event is likelier.
    horizon : int
        The last month on book that counts.
    cause : {"default", "prepayment"}
        The event that is measured.
    severity_ratio : float, optional
        The likeliest cost of refusing a good loan over that of accepting a bad one, and by default
        the odds of the event. The first cost's share of the two has the prior
        Beta(2, 1 + 1 / severity_ratio).

    Returns
    -------
    float
        0 is chance and 1 is perfect.

    Examples
    --------
    >>> y = {"duration": [1, 2, 3, 3], "event": [1, 1, 0, 0]}
    >>> round(h_measure(y, [0.4, 0.2, 0.3, 0.1], horizon=3), 3)
    0.5
    """
    return h_measure_interval(y, risk, horizon, cause, severity_ratio).value


def h_measure_interval(
    y: Any, risk: Any, horizon: int, cause: str = "default", severity_ratio: float | None = None
) -> Estimate:
    """Return `h_measure` with its uncertainty.

    Parameters
    ----------
    y, risk, horizon, cause, severity_ratio
        As for `h_measure`.

    Returns
    -------
    Estimate
        Like that of KS, its interval reaches further down than up.

    Examples
    --------
    >>> y = {"duration": [1, 2, 3, 3], "event": [1, 1, 0, 0]}
    >>> h = h_measure_interval(y, [0.4, 0.2, 0.3, 0.1], horizon=3)
    >>> h.low < h.value < h.high
    True
    """
    return Separation(y, risk, horizon, cause).h_measure(severity_ratio)


def by_month(y: Any, pd_curves: Any, cause: str = "default") -> pd.DataFrame:
    """Return the AUC, KS and Brier score of each month on book.

    Parameters
    ----------
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    pd_curves : array-like of shape (loans, months)
        The predicted probability of the event by each month on book, from month 1.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    DataFrame
        A row for each month t, indexed from 1. Both forms rank by the prediction for month t.

        - auc, ks, brier: loans with the event by month t against the rest, weighted for censoring.
        - auc_at_risk, ks_at_risk: loans with the event in month t against the others then on book.
        - at_risk, events: the loans in view in month t, and the events among them, unweighted.
        - gap, gap_at_risk: why that form's AUC and KS are NaN, or empty.

    Examples
    --------
    >>> y = {"duration": [2, 2], "event": [1, 0]}
    >>> by_month(y, [[0.0, 0.5], [0.0, 0.0]])[["auc", "brier", "gap"]]
           auc  brier                         gap
    month
    1      NaN  0.000  No loan had defaulted yet.
    2      1.0  0.125
    """
    outcomes, code = as_loans(y), event_code(cause)
    curves = as_curves(pd_curves, len(outcomes))
    censoring = Censoring(outcomes, curves.shape[1], must_reach=False)
    table, last, is_event = censoring.table, censoring.last, outcomes.event == code
    rows = []
    for month, predicted in enumerate(curves.T, start=1):
        rank = np.unique(predicted, return_inverse=True)[1]
        happened, weight = is_event & (last <= month), censoring.weight(month)
        auc, ks = _auc_and_ks(rank, weight * happened, weight * ~happened)
        brier = np.sum(weight * (happened - predicted) ** 2) / censoring.loans
        at_risk = censoring.at_risk(month)
        rows.append((auc, ks, brier, *_auc_and_ks(rank, at_risk * happened, at_risk * ~happened)))
    result = pd.DataFrame(
        rows,
        columns=["auc", "ks", "brier", "auc_at_risk", "ks_at_risk"],
        index=pd.RangeIndex(1, len(rows) + 1, name="month"),
    )
    unseen, in_view = ~table.observed | table.blind, table.loans_in_view
    result.loc[~table.observed] = np.nan
    result.loc[table.blind, ["auc", "ks", "brier"]] = np.nan
    events = np.bincount(last[is_event & outcomes.seen], minlength=len(rows) + 1)[1 : len(rows) + 1]
    verb = "defaulted" if cause == "default" else "prepaid"
    return result.assign(
        at_risk=in_view,
        events=events,
        gap=np.select(
            [unseen, np.cumsum(events) == 0, result["auc"].isna()],
            [_UNSEEN, f"No loan had {verb} yet.", f"Every loan observed had {verb}."],
            "",
        ),
        gap_at_risk=np.select(
            [unseen & (in_view == 0), in_view == 0, events == 0, events == in_view],
            [
                _UNSEEN,
                "No loan was still on book.",
                f"No loan {verb}.",
                f"Every loan on book {verb}.",
            ],
            "",
        ),
    )


class Separation:
    """The AUC, KS and H of one month, from a single sort by risk. Tied loans move together."""

    def __init__(self, y: Any, risk: Any, horizon: int, cause: str = "default") -> None:
        outcomes, horizon = as_loans(y), as_horizon(horizon)
        self._censoring, self._groups = Censoring(outcomes, horizon), outcomes.groups
        is_case = (outcomes.event == event_code(cause)) & (self._censoring.last <= horizon)
        weight = self._censoring.weight(horizon)
        cases, controls = weight * is_case, weight * ~is_case
        if not cases.any() or not controls.any() or self._censoring.table.blind[-1]:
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
        return self._allow_for_optimism(estimate, lambda a, b: np.abs(np.cumsum(a - b)).max())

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
        cost_left = _cost_left(cases, controls, beta)
        # The cut-offs are optimal, so to first order their own movement changes nothing.
        block = np.maximum(np.searchsorted(starts, self._rank, side="right") - 1, 0)
        of_case, of_control = _costs(cases / (cases + controls), beta)
        blind_case, blind_control = _costs(rate, beta)
        pull = (
            rate * self._case * (cost_left * blind_case - of_case[block])
            + (1 - rate) * self._control * (cost_left * blind_control - of_control[block])
        ) / (rate * blind_case + (1 - rate) * blind_control)
        if severity_ratio is None:  # the prior moves with the observed rate
            by_log_beta = (cost_left - _cost_left(cases, controls, beta * (1 + _STEP))) / _STEP
            pull -= by_log_beta * (1 - rate) * (self._case - self._control)
        estimate = plain_estimate(max(1 - cost_left, 0), self._censoring.influence(pull))
        return self._allow_for_optimism(
            estimate, lambda a, b: 1 - _cost_left(*_hull(a, b, rate)[1:], beta)
        )

    def _allow_for_optimism(
        self, estimate: Estimate, measure: Callable[[np.ndarray, np.ndarray], float]
    ) -> Estimate:
        """Lower the interval's low end by the gain from choosing cut-offs on these same loans.

        That gain shrinks as n^(-2/3), so it can be read from how much more half the loans score.
        """
        if not self._halves:
            return estimate
        excess = np.mean([measure(*half) for half in self._halves]) - estimate.value
        optimism = max(float(excess), 0.0) / (2 ** (2 / 3) - 1)
        return replace(estimate, low=max(estimate.low - optimism, 0.0))

    @cached_property
    def _halves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each rank's share of the cases and of the controls, in seeded halves of both."""
        random, ranks = np.random.default_rng(0), len(self._cases_at)
        if self._groups is not None:
            return self._halves_of_borrowers(self._groups, random)
        by_class = []
        for share in (self._case, self._control):
            rank, weight = self._rank[share > 0], share[share > 0]
            if len(rank) < 2:
                return []
            order = np.lexsort((weight, rank))  # so that the order of the rows does not matter
            halves = [
                half
                for _ in range(_HALVINGS if self._censoring.loans < _LARGE_BOOK else 1)
                for half in np.array_split(random.permutation(order), 2)
            ]
            by_class.append(
                [
                    np.bincount(rank[rows], weight[rows], ranks) / weight[rows].sum()
                    for rows in halves
                ]
            )
        return list(zip(*by_class, strict=True))

    def _halves_of_borrowers(
        self, groups: np.ndarray, random: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        has_case, halves = np.bincount(groups, self._case) > 0, []
        for _ in range(_HALVINGS):
            dealt = np.argsort(np.lexsort((random.random(len(has_case)), has_case)))[groups] % 2
            for rows in (dealt == 0, dealt == 1):
                cases, controls = (
                    np.bincount(self._rank, share * rows) for share in (self._case, self._control)
                )
                if cases.any() and controls.any():
                    halves.append((cases / cases.sum(), controls / controls.sum()))
        return halves

    def _no_separation(self) -> Estimate:
        return plain_estimate(0, self._censoring.influence(np.zeros(len(self._rank))))


def _auc_and_ks(rank: np.ndarray, cases: np.ndarray, controls: np.ndarray) -> tuple[float, float]:
    """Measure both from each loan's weight as a case and as a control. Tied loans move together."""
    if not cases.any() or not controls.any():
        return np.nan, np.nan
    case_share = np.bincount(rank, cases) / cases.sum()
    control_share = np.bincount(rank, controls) / controls.sum()
    controls_up_to = np.cumsum(control_share)
    auc = np.sum(case_share * (controls_up_to - control_share / 2))
    ks = np.abs(controls_up_to - np.cumsum(case_share)).max()
    return min(float(auc), 1.0), min(float(ks), 1.0)


def _hull(
    case_share: np.ndarray, control_share: np.ndarray, rate: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first rank, cases and controls of each edge of the ROC curve's convex hull."""
    from scipy.optimize import isotonic_regression

    cases, controls = rate * case_share, (1 - rate) * control_share
    seen = np.flatnonzero(cases + controls)
    mass = (cases + controls)[seen]
    starts = seen[isotonic_regression(cases[seen] / mass, weights=mass).blocks[:-1]]
    return starts, np.add.reduceat(cases, starts), np.add.reduceat(controls, starts)


def _cost_left(cases: np.ndarray, controls: np.ndarray, beta: float) -> float:
    """Return the expected cost with the hull's cut-offs, as a share of that with no model."""
    rate = cases.sum()
    of_case, of_control = _costs(cases / (cases + controls), beta)
    blind_case, blind_control = _costs(rate, beta)
    blind = rate * blind_case + (1 - rate) * blind_control
    return float((cases @ of_case + controls @ of_control) / blind)


def _costs(chance: np.ndarray | float, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected cost of a case and of a control, for c from Beta(2, beta).

    A loan is refused when its chance is above c. A refused control costs c, an accepted case 1 - c.
    """
    from scipy.special import betainc

    return (
        beta / (2 + beta) * betainc(beta + 1, 2, 1 - chance),
        2 / (2 + beta) * betainc(3, beta, chance),
    )
