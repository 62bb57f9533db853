"""A loan's hazards past the model's horizon, learned from the loans that outlived it.

They start from the loan's average over the horizon's last months, and move with the month and with
the share of the term that has gone. Each effect is a random walk, so it bends only where there is
evidence, and stays level past the last month observed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gbst_core.models.hazards import TAIL_MONTHS, monthly_totals, months_at_risk
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import MAX_MONTHS, Outcomes
from gbst_core.utils.jit import bare_kernel

TAIL = "hazards_past_horizon"  # its key in a model's metadata

_MONTH_KNOTS = np.r_[0:36:3, 36:72:6, 72:240:12, 240 : MAX_MONTHS + 1 : 120]  # past the horizon
_SHARE_KNOTS = np.linspace(0, 1, 11)
# The prior standard deviations of log hazards: at the horizon, for a year's drift, for a tenth of
# the term, and for how far the differences between loans fade.
_LEVEL_SD, _YEAR_SD, _TENTH_SD, _SLOPE_SD = 0.1, 0.2, 0.2, 0.2
_RISK_GROUPS, _TERM_GROUPS = 6, 12
_FLOOR = 1e-9
# A month counts as observed while this many loans are still at risk.
_MIN_AT_RISK = 30


@dataclass(frozen=True, eq=False)
class Tail:
    """Log factors on the hazards with which loans leave the horizon. Rows are causes.

    `by_month` has a value at each of `_MONTH_KNOTS`, and `by_share` at each of `_SHARE_KNOTS`.
    `slope` multiplies a loan's log hazard less `centre`. Past `last_month` nothing was observed.
    """

    last_month: int
    by_month: np.ndarray
    by_share: np.ndarray
    slope: np.ndarray
    centre: np.ndarray

    @classmethod
    def learn(
        cls, chances: np.ndarray, outcomes: Outcomes, economy: np.ndarray | None = None
    ) -> "Tail | None":
        """Fit a Poisson regression to the months past the horizon, or return None without any.

        `chances` are the conditional hazards of the loans of `outcomes`, through the cycle.
        `economy` has its factors on them in every month of theirs, (loans, causes, months).
        """
        causes, horizon = chances.shape[1:]
        spells, loans = outcomes.spells()
        span, every = int(spells.last_month.max()), np.ones(len(spells))
        at_risk = monthly_totals(*months_at_risk(spells, 0, span), every, span, spells.entry)[1]
        if not len(observed := np.flatnonzero(at_risk[horizon:] >= _MIN_AT_RISK)):
            return None
        start = np.maximum(_leaving_hazards(chances)[loans], _FLOOR)
        factors = np.ones((len(loans), causes, 1)) if economy is None else economy[loans, :, :span]
        fits = [
            _fit_cause(start[:, cause], factors[:, cause], spells, cause, horizon)
            for cause in range(causes)
        ]
        return cls(horizon + int(observed[-1]) + 1, *map(np.array, zip(*fits, strict=True)))

    def ahead(
        self, chances: np.ndarray, terms: np.ndarray, age: np.ndarray, length: int
    ) -> np.ndarray:
        """Return the hazards of months `age + 1` to `age + length`, as `shift_to_age` does."""
        horizon = chances.shape[2]
        start = np.maximum(_leaving_hazards(chances), _FLOOR)
        start = start * np.exp(self.slope * (np.log(start) - self.centre))
        distinct, term_codes = np.unique(terms, return_inverse=True)
        month = np.arange(horizon + 1, max(age.max(initial=0) + length, horizon) + 1)
        factors = np.empty((len(distinct), len(self.slope), len(month)))
        for cause, (by_month, by_share) in enumerate(
            zip(self.by_month, self.by_share, strict=True)
        ):
            now, then = (
                np.interp(months / distinct[:, None], _SHARE_KNOTS, by_share)
                for months in (month, _reference_month(horizon))
            )
            factors[:, cause] = np.exp(
                np.interp(month - horizon, _MONTH_KNOTS, by_month) + now - then
            )
        hazards = np.empty((*start.shape, length))
        _fill_ahead(chances, start, factors, term_codes, age.astype(np.int64), hazards)
        return hazards

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, saved: dict[str, Any], causes: int) -> "Tail":
        """Undo `to_dict`, or raise ValueError."""
        shapes = {"by_month": (len(_MONTH_KNOTS),), "by_share": (len(_SHARE_KNOTS),)}
        arrays = (
            saved_array(saved[name], (causes, *shapes.get(name, ())), -100, 100)
            for name in ("by_month", "by_share", "slope", "centre")
        )
        return cls(int(saved["last_month"]), *arrays)


@bare_kernel
def _fill_ahead(
    chances: np.ndarray,
    start: np.ndarray,
    factors: np.ndarray,
    term_codes: np.ndarray,
    age: np.ndarray,
    out: np.ndarray,
) -> None:
    horizon = chances.shape[2]
    for loan in range(len(out)):
        for cause in range(out.shape[1]):
            for ahead in range(out.shape[2]):
                month = age[loan] + ahead
                if month < horizon:
                    out[loan, cause, ahead] = chances[loan, cause, month]
                else:
                    factor = factors[term_codes[loan], cause, month - horizon]
                    out[loan, cause, ahead] = min(start[loan, cause] * factor, 1.0)


def _leaving_hazards(chances: np.ndarray) -> np.ndarray:
    return np.asarray(chances[:, :, -TAIL_MONTHS:].mean(axis=2))


def _reference_month(horizon: int) -> float:
    """Return the middle of the months that `_leaving_hazards` averages."""
    return horizon - (min(TAIL_MONTHS, horizon) - 1) / 2


def _fit_cause(
    start: np.ndarray, factors: np.ndarray, spells: Outcomes, cause: int, horizon: int
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return one cause's `by_month`, `by_share`, `slope` and `centre`."""
    span = int(spells.last_month.max())
    months, happened = months_at_risk(spells, cause, span)
    entry = np.minimum(np.maximum(spells.entry, horizon), months)
    outlived = months > entry
    happened &= outlived
    # An event is evidence once, whatever its weight and however many snapshots lead up to it.
    scale = max(spells.count(happened), 1) / max(spells.weight[happened].sum(), 1)
    weight, risk = spells.weight * scale * outlived, np.log(start)
    centre = float(np.average(risk, weights=weight * start + _FLOOR**2))
    group = _grouped(risk, outlived, _RISK_GROUPS) * (_TERM_GROUPS + 1)
    group += _grouped(1 / spells.term, outlived, _TERM_GROUPS)

    month, cells = np.arange(1, span + 1), [np.zeros((0, 5))]
    for rows in (np.flatnonzero(outlived & (group == code)) for code in np.unique(group[outlived])):
        risk_set = months[rows], happened[rows]
        events = monthly_totals(*risk_set, weight[rows], span)[0]
        at_risk = (entry[rows, None] < month) & (month <= months[rows, None])
        expected = (weight * start)[rows] @ (at_risk * factors[rows])
        means = (np.average(by[rows], weights=weight[rows]) for by in (risk, 1 / spells.term))
        cell = np.column_stack(np.broadcast_arrays(events, expected, month, *means))
        cells.append(cell[expected > 0])
    events, expected, month, risk, per_month = np.concatenate(cells).T

    share, reference = month * per_month, _reference_month(horizon) * per_month
    by_month, by_share = _ramps(month - horizon, _MONTH_KNOTS), _ramps(share, _SHARE_KNOTS)
    design = np.column_stack(
        [np.ones(len(month)), by_month, by_share - _ramps(reference, _SHARE_KNOTS), risk - centre]
    )
    month_sd = _YEAR_SD * np.sqrt(np.diff(_MONTH_KNOTS) / 12)
    prior_sd = np.r_[_LEVEL_SD, month_sd, np.full(by_share.shape[1], _TENTH_SD), _SLOPE_SD]
    fitted = poisson_regression(design, events, expected, prior_sd)
    if fitted[-1] > 0:  # a model that has seen these events seems to rank them better than it can
        fitted = np.r_[poisson_regression(design[:, :-1], events, expected, prior_sd[:-1]), 0]
    month_steps, share_steps = np.split(fitted[:-1], [len(_MONTH_KNOTS)])
    return np.cumsum(month_steps), np.r_[0, np.cumsum(share_steps)], float(fitted[-1]), centre


def poisson_regression(
    design: np.ndarray, events: np.ndarray, expected: np.ndarray, prior_sd: np.ndarray
) -> np.ndarray:
    """Return the coefficients of log(events / expected), each with a normal prior about 0."""
    fitted, precision = np.zeros(design.shape[1]), prior_sd**-2.0
    for _ in range(100):
        mean = expected * np.exp(design @ fitted)
        hessian = (design.T * mean) @ design + np.diag(precision)
        step = np.linalg.solve(hessian, design.T @ (events - mean) - precision * fitted)
        largest = np.abs(design @ step).max(initial=0)
        fitted += step / max(largest, 1)  # a full Newton step can overshoot
        if largest < 1e-8:
            break
    return fitted


def _grouped(values: np.ndarray, counted: np.ndarray, groups: int) -> np.ndarray:
    """Number each value's group, of about equal size among those `counted`."""
    if not counted.any():
        return np.zeros(len(values), int)
    edges = np.quantile(values[counted], np.arange(1, groups + 1) / groups, method="lower")
    return np.searchsorted(np.unique(edges), values)


def _ramps(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return how far each value has come through each stretch between two knots, from 0 to 1."""
    return np.asarray(np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1))
