"""Joining a scenario's series to the history that a model holds, and what can go wrong there."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.economy.drivers import YEAR
from gbst_core.models.economy.effects import Economy
from gbst_core.portfolio.columns.dates import format_months
from gbst_core.portfolio.macro.series import Series, describe_months

START_AT_AS_OF = "start it at the as-of date (a box on the page, or --start-at-as-of)"
# Where history and scenario meet, an index may move so far, or thrice its largest move in history.
_MAX_INDEX_JUMP = 0.2
_MAX_UNIT_RATIO, _ODD_STEPS, _ODD_INDEX_STEPS = 30, 6, 2
_REVISION = 0.02  # of an index, by which two releases of one period may differ unremarked


@dataclass
class Joiner:
    """Joins the series of one scenario, whose month `first` is to follow the as-of date."""

    economy: Economy
    title: str
    first: int
    warnings: list[str] = field(default_factory=list)

    def join(self, past: Series, ahead: Series) -> Series:
        """Return a scenario's series on the dates and the base of its history."""
        past, is_index = past.until(self.economy.today), self.economy.is_index(past.name)
        values = self._values(ahead)
        if is_index and not (ahead.values[~np.isnan(ahead.values)] > 0).all():
            raise InputError(
                f"{self.title} has '{ahead.name}' at 0 or less. Give the index's level, as the "
                "history does."
            )
        if not is_index:
            recent = past.values[-10 * YEAR // past.step :]
            sizes = [np.sqrt(np.nanmean(part**2)) for part in (values, recent)]
            if min(sizes) > 0 and max(sizes) > _MAX_UNIT_RATIO * min(sizes):
                raise self._jump(past, ahead, _first_value(values))
        # A region that the scenario lacks takes the national moves.
        if self.first != self.economy.today + 1 or (past.region and not ahead.region):
            return from_today(self.economy, past, values, self._base(past, ahead, values))
        met = float(ahead.at(np.array(past.last)))
        if np.isnan(met):
            self._check_first_move(past, ahead, values)
            return ahead
        return self._on_same_base(past, ahead, met)

    def _values(self, ahead: Series) -> np.ndarray:
        """Return a series by month from `first` on, or name the periods that it lacks."""
        months = np.arange(self.first, ahead.last + 1)
        if not len(months):
            raise InputError(
                f"{self.title} ends in {format_months(ahead.last)}, and the forecast starts in "
                f"{format_months(self.first)}. Give later periods, or {START_AT_AS_OF}."
            )
        values = ahead.at(months)
        # A scenario by quarters may begin with the first whole one.
        starts_late = ahead.first - self.first >= ahead.step
        if len(gaps := months[np.isnan(values) & ((months >= ahead.first) | starts_late)]):
            remedy = ""
            if starts_late and self.first == self.economy.today + 1:
                remedy = f", give a later as-of date if the loans have one, or {START_AT_AS_OF}"
            raise InputError(
                f"{self.title} lacks '{ahead.name}'{_where(ahead)} for {describe_months(gaps)}. "
                f"Add those periods{remedy}."
            )
        return values

    def _base(self, past: Series, ahead: Series, values: np.ndarray) -> float:
        """Return the value from which the scenario's first period moves."""
        economy, before, opening = self.economy, np.array(self.first - 1), _first_value(values)
        if not np.isnan(base := float(ahead.at(before))):
            return base
        known = [macro.find(past.name, ahead.region) for macro in (economy.history, economy.later)]
        bases = [float(s.at(before)) for s in known if s and bool(s.region) == bool(ahead.region)]
        if self.first == economy.today + 1:  # the nation is as it was last seen, or as its regions
            own = [s.until(economy.today) for s in economy.history.series if s.name == past.name]
            nation = [series for series in own if not series.region] or own
            bases.append(float(np.mean([last_value(series) for series in nation])))
        for base in filter(np.isfinite, bases):
            if not economy.is_index(past.name) or abs(np.log(opening / base)) <= _index_limit(past):
                return base
        self.warnings.append(
            f"Nothing gives '{past.name}' for {format_months(self.first - 1)} on the scenario's "
            "base, so any move in its first period is lost. Train with a macro file that reaches "
            "that month, or put that period in the scenario."
        )
        return opening

    def _on_same_base(self, past: Series, ahead: Series, met: float) -> Series:
        """Move a series that has the history's last period too, so that the two agree there."""
        last = last_value(past)
        if is_index := self.economy.is_index(past.name):
            if abs(np.log(met / last)) > _index_limit(past):
                raise self._jump(past, ahead, met)
            is_marked = abs(np.log(met / last)) > _REVISION
        else:
            is_marked = abs(met - last) > _usual_step(past)
        if is_marked:
            self.warnings.append(
                f"For {format_months(past.last)}, '{past.name}'{_where(past)} is {met:g} in the "
                f"scenario and {last:g} in the history. The scenario's moves were put on the "
                "history's base. Check that both are the same series."
            )
        return replace(
            ahead, values=ahead.values * (last / met) if is_index else ahead.values + (last - met)
        )

    def _check_first_move(self, past: Series, ahead: Series, values: np.ndarray) -> None:
        """Refuse an index that starts on another base, and warn of a smaller jump."""
        last, opening = last_value(past), _first_value(values)
        periods = max((ahead.first - past.last) / past.step, 1)
        if self.economy.is_index(past.name):
            move = abs(np.log(opening / last))
            if move > _index_limit(past) + _MAX_INDEX_JUMP * (ahead.first - past.last - 1) / YEAR:
                raise self._jump(past, ahead, opening)
            limit = _ODD_INDEX_STEPS * _largest_index_step(past) * periods
        else:
            move, limit = abs(opening - last), _ODD_STEPS * _usual_step(past) * periods**0.5
        if move > limit * max(ahead.step / past.step, 1):
            self.warnings.append(
                f"'{past.name}'{_where(past)} jumps from {last:g} to {opening:g} where the "
                "scenario "
                "meets the history. Check that both are the same series."
            )

    def _jump(self, past: Series, ahead: Series, met: float) -> InputError:
        return InputError(
            f"{self.title} has '{ahead.name}'{_where(ahead)} at {met:g} where it meets the "
            "history, "
            f"which ends at {last_value(past):g} in {format_months(past.last)}. Give both in the "
            "same unit and on the same base."
        )


def first_forecast_month(economy: Economy, series: list[Series]) -> int:
    """Return a scenario's first month, after any periods of history that lead up to it."""
    first, last = min(one.first for one in series), min(one.last for one in series)
    months = np.arange(first, last + 1)
    is_history = np.full(len(months), True)
    for one in series:
        known = np.full(len(months), np.nan)
        for macro in (economy.history, economy.later):
            if (actual := macro.find(one.name, one.region)) is not None:
                known = np.where(np.isnan(known), actual.at(months), known)
        is_history &= np.isclose(one.at(months), known, rtol=1e-4)
    return first + int(np.argmin(is_history)) if len(months) else first


def from_today(economy: Economy, past: Series, values: np.ndarray, base: float) -> Series:
    """Return monthly values as moves from today's. `base` is the value before them."""
    start = last_value(past.until(economy.today))
    if economy.is_index(past.name):
        values = values * start / base
    elif not all(effect.driver.form == "average" for effect in economy.effects_of(past.name)):
        values = values + start - base  # a rate of growth needs no rebasing
    return Series(past.name, economy.today + 1, values, 1, past.region)


def last_value(past: Series) -> float:
    if not len(known := past.values[~np.isnan(past.values)]):
        raise InputError(
            f"The model's history of '{past.name}' starts after the loans' as-of date."
        )
    return float(known[-1])


def _first_value(values: np.ndarray) -> float:
    return float(values[~np.isnan(values)][0])


def _where(series: Series) -> str:
    return f" in {series.region}" if series.region else ""


def _usual_step(past: Series) -> float:
    steps = np.abs(np.diff(past.values[~np.isnan(past.values)]))
    return float(np.quantile(steps, 0.95)) if len(steps) >= YEAR else np.inf


def _largest_index_step(past: Series) -> float:
    return float(np.abs(np.diff(np.log(past.values[past.values > 0]))).max(initial=0))


def _index_limit(past: Series) -> float:
    return max(_MAX_INDEX_JUMP, 3 * _largest_index_step(past))
