"""Choosing one cause's drivers, and weighing them, from its events by calendar period."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.economy.drivers import MAX_DRIVERS, YEAR, Candidate, Driver, list_candidates
from gbst_core.models.economy.effects import Effect
from gbst_core.models.economy.evidence import PeriodEvidence
from gbst_core.models.economy.settings import EconomySettings
from gbst_core.portfolio.macro.series import Series, describe_months
from gbst_core.utils.formatting import format_list

QUARTER = 3
# The odds, after the evidence, at which a kind of series earns its place.
MIN_ODDS = 3.0
MIN_QUARTERS = 8
_LONG_RUN_MONTHS = 25 * YEAR
# A series may lack the months of this share of the events, as its last may be unpublished.
_MAX_UNCOVERED = 0.15
_DOWNTURN_SDS = 1.0
_CONTRARY_FACTOR = 100


@dataclass(frozen=True, eq=False)
class CalendarEvents:
    """One cause's events by region and calendar month, and those expected in an average month.

    Both are (regions, months), on the scale of independent events.
    """

    cause: str
    regions: list[str]
    months: np.ndarray
    observed: np.ndarray
    expected: np.ndarray

    def by_quarter(self, values: np.ndarray) -> np.ndarray:
        quarter = self.months // QUARTER
        return np.add.reduceat(values, np.flatnonzero(np.diff(quarter, prepend=-(10**6))), axis=1)


@dataclass
class Selection:
    """One cause's effects, with what is to be said of them."""

    effects: list[Effect] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Column:
    """A candidate in the training months, (regions, months), and its long-run mean and spread."""

    candidate: Candidate
    values: np.ndarray
    mean: float
    sd: float


def select_drivers(
    events: CalendarEvents, settings: EconomySettings, features: list[str]
) -> Selection:
    """Weigh the analyst's drivers for this cause, or else choose those that earn their place."""
    selection, history = Selection(), settings.history.until(int(events.months[-1]))
    candidates = list_candidates(history, events.cause, features)
    if is_given := settings.drivers is not None:
        signs = {(c.driver.series, c.driver.form == "gap"): c.sign for c in candidates}
        candidates = [
            Candidate(
                driver, driver.series, signs.get((driver.series, driver.form == "gap"), 0), 1.0
            )
            for driver in settings.drivers or ()
            if driver.cause == events.cause
        ]
    columns: list[_Column] = []
    unusable: dict[str, str] = {}
    for candidate in candidates:
        name = candidate.driver.series
        column = _column(
            candidate, [history.find(name, region) for region in events.regions], events
        )
        lacking = np.isnan(column.values) & (events.expected > 0)
        is_covered = events.expected[lacking].sum() <= _MAX_UNCOVERED * events.expected.sum()
        if candidate.driver.factor is not None or (is_covered and column.sd > 0):
            columns.append(column)
        else:
            unusable.setdefault(name, _describe_gaps(candidate.driver, column, events))
    usable = {column.candidate.driver.series for column in columns}
    problems = [problem for name, problem in unusable.items() if name not in usable]
    if problems and (is_given or not columns):
        raise InputError(
            f"{' '.join(problems[:3])} Give a macro file that covers the loans' months."
        )
    selection.warnings += [f"{problem} It was left out." for problem in problems]

    own = [column for column in columns if column.candidate.driver.factor is not None]
    free = [column for column in columns if column.candidate.driver.factor is None]
    for column in own:
        driver = column.candidate.driver
        selection.effects.append(_effect(column, np.log(driver.factor or 1) / driver.unit, 0.0))
    quarters = int(np.sum(events.by_quarter(events.expected).sum(axis=0) >= 1))
    if free and (is_given or quarters >= MIN_QUARTERS):
        _estimate(selection, events, own, free, quarters, is_given)
    elif free:
        selection.findings.append(
            f"{events.cause.capitalize()} does not follow the economy: the loans span {quarters} "
            f"quarters with events, and choosing a driver takes {MIN_QUARTERS}. Enter your own "
            "sensitivities."
        )
    for column in (column for column in columns if _is_used(column, selection)):
        if len(
            gaps := events.months[(np.isnan(column.values) & (events.expected > 0)).any(axis=0)]
        ):
            selection.warnings.append(
                f"'{column.candidate.driver.series}' does not give its driver for "
                f"{describe_months(gaps)}, so those months say nothing of its effect."
            )
    return selection


def _estimate(
    selection: Selection,
    events: CalendarEvents,
    own: list[_Column],
    free: list[_Column],
    quarters: int,
    is_given: bool,
) -> None:
    """Add the effects of the `free` columns, or of those among them that earn their place."""
    expected = events.expected.copy()
    for column, effect in zip(own, selection.effects, strict=True):
        expected *= np.exp(effect.coefficient * np.nan_to_num(column.values - column.mean))
    totals, drivers = events.by_quarter(expected), []
    for column in free:
        filled = (
            pd.DataFrame(column.values).ffill(axis=1).bfill(axis=1).fillna(column.mean).to_numpy()
        )
        standard = events.by_quarter(expected * (filled - column.mean) / column.sd)
        drivers.append(np.divide(standard, totals, out=0 * totals, where=totals > 0))
    evidence = PeriodEvidence.of(events.by_quarter(events.observed), totals, np.stack(drivers, 2))
    candidates, cause = [column.candidate for column in free], events.cause
    chosen = list(range(len(free)))
    if not is_given:
        chosen, best = _choose(evidence, candidates)
        selection.warnings += _contrary(evidence, candidates, cause) if not chosen else []
        names = len({candidate.driver.series for candidate in candidates})
        tested = f"{names} series were" if names > 1 else f"'{candidates[0].driver.series}' was"
        selection.findings.append(
            f"For {cause}, {tested} tested by forecasting each of {quarters} quarters from those "
            "before. "
            + (
                f"The odds on {format_list(repr(candidates[c].driver.series) for c in chosen[:1])} "
                f"are {format_odds(best[1])} to 1."
                if chosen
                else f"No driver earned its place: the best, '{best[0]}', has odds of "
                f"{format_odds(best[1])} to 1, and {MIN_ODDS:g} are needed."
            )
        )
    posterior = evidence.posterior(chosen, [0] * len(chosen))
    for place, mean, sd in zip(chosen, posterior.mean, posterior.sd, strict=True):
        column = free[place]
        selection.effects.append(effect := _effect(column, mean / column.sd, sd / column.sd))
        series = effect.driver.series
        if effect.sign * mean < 0:
            selection.warnings.append(
                f"The effect of '{series}' on {cause} has the opposite sign to what economics "
                "expects. Choose another driver, or enter your own sensitivity."
            )
        worst = np.sign(mean) * (np.array([effect.lowest, effect.highest]) - column.mean)
        if cause == "default" and worst.max() < _DOWNTURN_SDS * column.sd:
            selection.warnings.append(
                f"The training months hold no downturn in '{series}', so its effect in one is an "
                "extrapolation."
            )


def _choose(
    evidence: PeriodEvidence, candidates: list[Candidate]
) -> tuple[list[int], tuple[str, float]]:
    """Add drivers of other kinds while they earn their place. Also return the first's odds."""
    chosen: list[int] = []
    first, so_far = None, 0.0
    while len(chosen) < MAX_DRIVERS:
        taken, factors = {candidates[place].kind for place in chosen}, {}
        for place in (place for place, c in enumerate(candidates) if c.kind not in taken):
            signs = [candidates[c].sign for c in (*chosen, place)]
            posterior = evidence.posterior([*chosen, place], signs)
            is_plausible = (posterior.mean * signs >= 0).all()
            factors[place] = posterior.log_bayes_factor if is_plausible else -np.inf
        if not factors:
            break
        odds = pd.Series(
            {p: candidates[p].odds * np.exp(min(f - so_far, 600)) for p, f in factors.items()}
        )
        # The forms and lags of one kind of series are one idea, and share their evidence.
        by_kind = odds.groupby(lambda place: candidates[place].kind).sum()
        best = int(odds[[candidates[p].kind == by_kind.idxmax() for p in odds.index]].idxmax())
        first = first or (candidates[best].driver.series, float(by_kind.max()))
        if by_kind.max() < MIN_ODDS:
            break
        chosen, so_far = [*chosen, best], factors[best]
    assert first is not None  # there is a candidate
    return chosen, first


def _contrary(evidence: PeriodEvidence, candidates: list[Candidate], cause: str) -> list[str]:
    """Warn of a series that was ruled out only by its sign, since its name may have misled."""
    for place, candidate in enumerate(candidates):
        free = evidence.posterior([place], [0])
        if free.mean[0] * candidate.sign < 0 and free.log_bayes_factor > np.log(_CONTRARY_FACTOR):
            return [
                f"'{candidate.driver.series}' moves with {cause}, but the other way than a series "
                f"of {candidate.kind} should, so it was not used. If it is something else, name it "
                "as your own driver."
            ]
    return []


def _column(
    candidate: Candidate, by_region: list[Series | None], events: CalendarEvents
) -> _Column:
    last = int(events.months[-1])
    months = np.arange(min(last - _LONG_RUN_MONTHS, events.months[0]), last + 1)
    values = np.array(
        [
            np.full(len(months), np.nan) if s is None else candidate.driver.values(s, months)
            for s in by_region
        ]
    )
    if not len(known := values[~np.isnan(values)]):
        return _Column(candidate, values[:, -len(events.months) :], 0.0, 0.0)
    values = values[:, -len(events.months) :]
    mean, sd = float(known.mean()), float(known.std())
    if candidate.driver.form == "gap":
        mean = float(pd.DataFrame(values).ffill(axis=1).iloc[:, -1].fillna(mean).mean())
    return _Column(candidate, values, mean, sd * (sd > 1e-9 * max(abs(mean), 1e-9)))


def _effect(column: _Column, coefficient: float, standard_error: float) -> Effect:
    seen = column.values[~np.isnan(column.values)]
    ends = (float(end(seen)) if len(seen) else column.mean for end in (np.min, np.max))
    driver, sign = column.candidate.driver, column.candidate.sign
    lowest, highest = ends
    return Effect(
        driver, float(coefficient), float(standard_error), column.mean, lowest, highest, sign
    )


def _is_used(column: _Column, selection: Selection) -> bool:
    driver = column.candidate.driver
    return driver.factor is None and any(effect.driver == driver for effect in selection.effects)


def _describe_gaps(driver: Driver, column: _Column, events: CalendarEvents) -> str:
    gaps = events.months[(np.isnan(column.values) & (events.expected > 0)).any(axis=0)]
    if not len(gaps):
        return f"'{driver.series}' never moves."
    needs = "" if driver.form in ("level", "gap") else ", or the year before"
    return f"'{driver.series}' lacks {describe_months(gaps - driver.lag)}{needs}."


def format_odds(odds: float) -> str:
    return "over 1,000" if odds > 1000 else f"{odds:.1f}" if odds < 10 else f"{odds:.0f}"
