"""Fine and Gray's partial likelihood, Newton's method for it, and the choice of columns by AIC.

The weighted risk sets are summed by month, so that the work is linear in the loans.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbst_core.models.hazards import at_start, monthly_totals, ratio
from gbst_core.models.linear.proportional import matching_hazard
from gbst_core.outcomes import NO_EVENT, Outcomes, sum_by_borrower

MATURED = 3

# Called at each step of a solver, to report progress and to be cancelled.
Tick = Callable[[], None]

# A finite estimate takes under ten. An infinite one must run out before rounding hides it.
MAX_STEPS = 25


@dataclass(frozen=True)
class Exits:
    """How each loan left. `status` is an event code or MATURED; month `horizon` + 1 is "later"."""

    month: np.ndarray
    status: np.ndarray
    term: np.ndarray
    weight: np.ndarray
    entry: np.ndarray
    horizon: int
    groups: np.ndarray | None = None  # each row's borrower, if rows share them

    @classmethod
    def of(cls, outcomes: Outcomes, weight: np.ndarray, causes: int, horizon: int) -> "Exits":
        outcomes = outcomes.with_causes(causes)
        month, way_out = outcomes.last_month, np.where(outcomes.matured, MATURED, outcomes.event)
        status = np.where(month > horizon, NO_EVENT, way_out)
        month = np.minimum(month, horizon + 1)
        entry = np.minimum(outcomes.entry, horizon)
        return cls(
            month, status.astype(np.int64), outcomes.term, weight, entry, horizon, outcomes.groups
        )

    def __getitem__(self, rows: slice | np.ndarray) -> "Exits":
        arrays = (self.month, self.status, self.term, self.weight, self.entry)
        month, status, term, weight, entry = (values[rows] for values in arrays)
        groups = None if self.groups is None else self.groups[rows]
        return Exits(month, status, term, weight, entry, self.horizon, groups)

    def by_month(self, which: np.ndarray) -> np.ndarray:
        """Return the weight of these loans that left in each month, the last being "later"."""
        return np.bincount(self.month - 1, self.weight * which, self.horizon + 1)


def chance_in_view(
    month: np.ndarray, ended: np.ndarray, weight: np.ndarray, entry: np.ndarray, months: int
) -> np.ndarray:
    """Return Geskus's chance that a loan on book is observed in each month, up to a factor.

    It is the product of the curves of entry and of censoring, which comes to the loans in view
    over the share still on book. So a loan that leaves and comes back counts in neither.
    """
    exits, in_view = monthly_totals(month, ended, weight, months, entry)
    staying = 1 - ratio(exits, in_view)
    # If the few loans of an early month all end, later entrants still show that some go on.
    return np.asarray(in_view / at_start(np.cumprod(np.where(staying > 1e-9, staying, 1.0))))


class FineGrayRiskSet:
    """The partial likelihood of one cause (0 default, 1 prepayment), with Breslow's ties.

    A loan that left in another way stays at risk, weighted by the probability that it would still
    be observed. That weight depends only on its cell: its month, and whether it stays.

    As in R's `crr`, a loan with an event counts as exposed to that month's censoring. With
    `events_first` it does not, which is the order that Aalen-Johansen curves assume.

    With late entry the weights are Geskus's, as in R's `finegray`, and events always come first.
    They rise as loans enter, and a cell also has one month of entry.
    """

    def __init__(self, exits: Exits, cause: int, events_first: bool = False) -> None:
        self.exits, self.cause, self.weight = exits, cause, exits.weight
        self.happened = exits.status == cause + 1
        self.censored = exits.status == NO_EVENT
        self.events = exits.by_month(self.happened)
        lost, left = exits.by_month(self.censored), exits.by_month(np.ones(1))
        self.on_book = np.cumsum(left[::-1])[::-1]
        self.censoring = ratio(lost, self.on_book - events_first * (left - lost))
        self.months = months = exits.horizon + 1
        self.has_late_entry = bool(exits.entry.any())
        if self.has_late_entry:
            observed = chance_in_view(exits.month, ~self.censored, self.weight, exits.entry, months)
        else:
            observed = at_start(np.cumprod(1 - self.censoring))
        self.cell = exits.month - 1 + months * ~(self.happened | self.censored)
        present = np.tri(months)
        still_observed = observed / np.where(observed > 0, observed, np.inf)[:, None]
        # (cells, months)
        self.share = np.vstack([present, present + np.triu(still_observed, 1)])
        if self.has_late_entry:
            cells, self.cell = np.unique(self.cell * months + exits.entry, return_inverse=True)
            cell, entry = np.divmod(cells, months)
            self.share = self.share[cell] * (np.arange(months) >= entry[:, None])

    def loss(self, log_risk: np.ndarray) -> float:
        """Return minus the log partial likelihood."""
        risk, total, _ = self._hazard(log_risk)
        of_events = self.weight[self.happened] @ np.log(risk[self.happened])
        return float(self.events @ np.log(total) - of_events)

    def residuals(self, log_risk: np.ndarray) -> np.ndarray:
        """Return observed minus expected events: minus the loss's gradient, per unit of weight."""
        risk, _, hazard = self._hazard(log_risk)
        return np.asarray(self.happened - risk * (self.share @ hazard)[self.cell])

    def derivatives(self, design: np.ndarray, log_risk: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the score and the information of the design's coefficients."""
        risk, total, hazard = self._hazard(log_risk)
        expected = self.weight * risk * (self.share @ hazard)[self.cell]
        means = self.share.T @ self._cell_sums(design, risk) / total[:, None]
        scaled = design * np.sqrt(expected)[:, None]
        information = scaled.T @ scaled - (means.T * self.events) @ means
        return (self.weight * self.happened - expected) @ design, information

    def score_variance(self, design: np.ndarray, log_risk: np.ndarray) -> np.ndarray:
        """Return the sandwich's middle. Each row or borrower is one observation, of any weight.

        It allows for the censoring weights being estimates, but takes Geskus's as known, as R does.
        """
        risk, total, hazard = self._hazard(log_risk)
        sums, month = self._cell_sums(design, risk), self.exits.month - 1
        means = self.share.T @ sums / total[:, None]
        effect = np.zeros_like(means)
        if not self.has_late_entry:
            effect = self._effect_of_censoring(risk, hazard, sums, means)

        # What a loan's score gets from its month alone, if it was neither, an event or censored.
        by_month = -np.cumsum(effect * self.censoring[:, None], axis=0)
        by_exit = np.vstack([by_month, by_month - means, by_month + effect])
        exit_of = month + self.months * (self.happened + 2 * self.censored)
        by_cell, residuals = self.share @ (hazard[:, None] * means), self.residuals(log_risk)
        scores = np.empty(design.shape[::-1])
        for term, values in enumerate(design.T):
            score = values * residuals + risk * by_cell[:, term].take(self.cell)
            scores[term] = (score + by_exit[:, term].take(exit_of)) * self.weight
        scores = sum_by_borrower(scores, self.exits.groups)
        return np.asarray(scores @ scores.T)

    def _effect_of_censoring(
        self, risk: np.ndarray, hazard: np.ndarray, sums: np.ndarray, means: np.ndarray
    ) -> np.ndarray:
        """Return how one loan censored in each month moves the score, (months, terms)."""
        # Censoring in month u reweights the loans that left before u, in the months from u on.
        stayers = slice(self.months, None)
        risks = np.bincount(self.cell, self.weight * risk, len(self.share))[stayers]
        exposure = np.triu(self.share[stayers], 1) * hazard
        from_month = np.triu(np.cumsum(exposure[:, ::-1], axis=1)[:, ::-1], 1)
        before_month = np.triu(np.cumsum(exposure * risks[:, None], axis=0), 1)[:-1]
        effect = from_month.T @ sums[stayers]
        effect[1:] -= before_month @ means
        return np.asarray(effect / np.where(self.on_book > 0, self.on_book, 1.0)[:, None])

    def baseline(self, risk: np.ndarray) -> np.ndarray:
        """Return each month's `matching_hazard`, for loans with these relative risks.

        Loans past their term are left out: their curves are cut at the term, and must not also
        dilute the hazard of the others.
        """
        hazards = np.zeros(self.exits.horizon)
        for month in np.flatnonzero(self.events):
            in_term = (self.exits.term > month + self.cause) | self.happened
            weight = self.weight * self.share[:, month].take(self.cell) * in_term
            hazards[month] = matching_hazard(risk, weight, self.events[month])
        return hazards

    def _hazard(self, log_risk: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each loan's relative risk, each month's total of it, and Breslow's hazard."""
        risk = np.exp(np.maximum(log_risk - log_risk.max(), -300.0))
        total = np.bincount(self.cell, self.weight * risk, len(self.share)) @ self.share
        total[total <= 0] = 1.0
        return risk, total, self.events / total

    def _cell_sums(self, design: np.ndarray, risk: np.ndarray) -> np.ndarray:
        sums, weight = np.empty((len(self.share), design.shape[1])), self.weight * risk
        for term, values in enumerate(design.T):
            sums[:, term] = np.bincount(self.cell, weight * values, len(self.share))
        return sums


class Diverged(Exception):
    """The loss has no minimum, or none that the steps could reach."""


@dataclass(frozen=True)
class Minimum:
    """The point that `minimise` reached. `loss` and `information` include the ridge."""

    coefficients: np.ndarray
    loss: float
    information: np.ndarray

    def errors(self, score_variance: np.ndarray) -> np.ndarray:
        """Return the sandwich standard errors of the coefficients."""
        bread = np.linalg.inv(self.information)
        return np.sqrt(np.maximum(np.diag(bread @ score_variance @ bread), 0.0))


def minimise(
    loss: Callable[[np.ndarray], float],
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, ...]],
    start: np.ndarray,
    ridge: np.ndarray,
    max_steps: int,
    tick: Tick,
) -> Minimum:
    """Minimise loss + ½·Σ ridge·β² by Newton's method with step halving, or raise Diverged.

    `derivatives` gives the score and the information.
    """

    def penalised(point: np.ndarray) -> float:
        return loss(point) + float(ridge @ point**2) / 2

    point, current = start, penalised(start)
    if not len(start):
        return Minimum(start, current, np.zeros((0, 0)))
    for _ in range(max_steps):
        tick()
        score, information = derivatives(point)
        information = information + np.diag(ridge)
        sizes, axes = np.linalg.eigh(information)
        if sizes[0] <= 1e-12 * max(sizes[-1], 1.0):
            raise Diverged
        step = axes @ ((score - ridge * point) @ axes / sizes)
        if np.abs(step).max() < 1e-7:
            return Minimum(point + step, current, information)
        for _ in range(40):
            if (reached := penalised(point + step)) <= current + 1e-13 * abs(current):
                break
            step /= 2
        else:
            raise Diverged
        point, current = point + step, reached
    raise Diverged


def independent_terms(design: np.ndarray) -> np.ndarray:
    """Return a mask of the centred columns that are not combinations of earlier ones."""
    remainder = design.T @ design
    whole = np.diag(remainder).copy()
    kept = np.zeros(len(whole), dtype=bool)
    for term in range(len(whole)):
        if remainder[term, term] > 1e-8 * whole[term]:
            kept[term] = True
            row = remainder[term, term:].copy()
            remainder[term:, term:] -= np.outer(row, row / row[0])
    return kept


def fit_fine_gray(
    design: np.ndarray,
    sets: FineGrayRiskSet,
    ridge: np.ndarray,
    tick: Tick,
    start: np.ndarray | None = None,
) -> Minimum:
    """Return the coefficients that maximise the penalised partial likelihood."""
    return minimise(
        lambda slopes: sets.loss(design @ slopes),
        lambda slopes: sets.derivatives(design, design @ slopes),
        np.zeros(design.shape[1]) if start is None else start,
        ridge,
        MAX_STEPS,
        tick,
    )


def select_by_aic(
    design: np.ndarray, columns: np.ndarray, sets: FineGrayRiskSet, ridge: np.ndarray, tick: Tick
) -> np.ndarray:
    """Return a mask of the terms to keep. From all, drop or add a column's terms while AIC falls.

    A quadratic approximation only orders the moves. Each is judged by a refit, and the search ends
    when every move has been refitted and none helps.
    """
    # Events that each stand for ten loans make chance gains in the likelihood ten times as large.
    events = sets.weight[sets.happened]
    price = 2 * float(events @ events / events.sum())

    def refit(kept: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
        fit = fit_fine_gray(design[:, kept], sets, ridge[kept], tick, start[kept])
        slopes = np.zeros(len(kept))
        slopes[kept] = fit.coefficients
        return 2 * fit.loss + price * int(kept.sum()), slopes

    kept = np.ones(len(columns), dtype=bool)
    aic, slopes = refit(kept, np.zeros(len(kept)))
    while True:
        score, information = sets.derivatives(design, design @ slopes)
        target = score + information @ slopes
        information = information + np.diag(ridge)
        moves = [kept ^ (columns == column) for column in np.unique(columns)]
        starts = np.zeros((len(moves), len(kept)))
        for start, move in zip(starts, moves, strict=True):
            start[move] = np.linalg.solve(information[np.ix_(move, move)], target[move])
        for best in np.argsort([price * move.sum() for move in moves] - starts @ target):
            new_aic, new_slopes = refit(moves[best], starts[best])
            if new_aic < aic - 1e-9:
                kept, aic, slopes = moves[best], new_aic, new_slopes
                break
        else:
            return kept
