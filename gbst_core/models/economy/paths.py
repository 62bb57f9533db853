"""Paths of the economy after the as-of date: from a file, replayed from history, or shaped."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.economy.drivers import KINDS, YEAR, kind_of
from gbst_core.models.economy.effects import REVERSION_MONTHS, Economy, Effect
from gbst_core.portfolio.columns.dates import format_months, month_of
from gbst_core.portfolio.macro.series import Macro, Series, describe_months, folded
from gbst_core.utils.formatting import format_count, format_list
from gbst_core.utils.records import to_record

MAX_PATH_MONTHS = 240
START_AT_AS_OF = "start it at the as-of date (a box on the page, or --start-at-as-of)"
# Where history and scenario meet, an index may move so far, or thrice its largest move in history.
_MAX_INDEX_JUMP = 0.2
_MAX_UNIT_RATIO, _ODD_STEPS = 30, 6
_RANGE_MARGIN = 0.1


@dataclass(frozen=True)
class FilePath:
    """The series of a macro file, read from the as-of date on.

    Parameters
    ----------
    macro : Macro
        A forecast, or a history that holds what really followed.
    start_at_as_of : bool
        Whether to move its first period to the month after the as-of date. Its moves then start
        from each series' value at that date.

    Examples
    --------
    >>> print(FilePath(Macro((Series("Jobless", 600, np.array([5.0, 7.0])),), "Adverse")))
    the economy follows 'Adverse'
    """

    kind: ClassVar[str] = "file"
    macro: Macro
    start_at_as_of: bool = False

    def __str__(self) -> str:
        moved = ", started at the as-of date" if self.start_at_as_of else ""
        return (
            f"the economy follows {repr(self.macro.name) if self.macro.name else 'a file'}{moved}"
        )

    @property
    def _title(self) -> str:
        return f"The scenario '{self.macro.name}'" if self.macro.name else "The scenario"

    def _pairs(self, economy: Economy) -> list[tuple[Series, Series]]:
        """Match each series of the model's history with the file's."""
        title = self._title
        stand_in = _stand_in(economy.history, self.macro)
        pairs = [
            (past, self.macro.find(stand_in or past.name, past.region))
            for past in economy.history.series
        ]
        if lacking := {past.name for past, ahead in pairs if ahead is None}:
            regions = [past.region for past, ahead in pairs if ahead is None and past.region]
            where = (
                f" for {format_list(regions, most=3)} or for the whole country" if regions else ""
            )
            raise InputError(
                f"{title} lacks {format_list(map(repr, sorted(lacking)))}{where}, which the model "
                f"follows. It has {format_list(map(repr, self.macro.names), most=5)}. Name its "
                "series as the history does."
            )
        return [(past, ahead) for past, ahead in pairs if ahead is not None]

    def _series(self, economy: Economy) -> list[Series]:
        title, stand_in, joined = self._title, _stand_in(economy.history, self.macro), []
        for past, ahead in self._pairs(economy):
            # A region that the scenario lacks takes the national moves.
            is_rebased = bool(past.region and not ahead.region)
            path = self._join(economy, past, ahead, title, is_rebased)
            joined.append(
                replace(path, name=past.name, region=past.region, is_unnamed=bool(stand_in))
            )
        return joined

    def _join(
        self, economy: Economy, past: Series, ahead: Series, title: str, is_rebased: bool
    ) -> Series:
        """Check one series against its history, and move it if that was asked for."""
        past, today = past.until(economy.today), economy.today
        # All series move together, so that a blank first period does not bring one forward.
        first = min(one.first for one in self.macro.series) if self.start_at_as_of else today + 1
        months = np.arange(first, ahead.last + 1)
        if not len(months):
            raise InputError(
                f"{title} ends in {format_months(ahead.last)}, and the forecast starts in "
                f"{format_months(first)}. Give later periods, or {START_AT_AS_OF}."
            )
        values = ahead.at(months)
        # A scenario by quarters may begin with the first whole one.
        gaps = months[
            np.isnan(values) & ((months >= ahead.first) | (ahead.first - first >= ahead.step))
        ]
        if len(gaps):
            remedy = (
                f", or {START_AT_AS_OF}" if ahead.first > first and not self.start_at_as_of else ""
            )
            raise InputError(
                f"{title} lacks '{ahead.name}' for {describe_months(gaps)}. Add those "
                f"periods{remedy}."
            )
        is_index = economy.is_index(past.name)
        if is_index and not (values[~np.isnan(values)] > 0).all():
            raise InputError(
                f"{title} has '{ahead.name}' at 0 or less. Give the index's level, as the history "
                "does."
            )
        base = ahead.at(np.array(first - 1))
        month, value = economy.latest.get(past.name, (None, np.nan))
        if np.isnan(base) and month == first - 1 and not ahead.region:
            base = np.array(value)
        if not (is_index and (is_rebased or self.start_at_as_of)):
            _check_join(past, ahead, values, is_index, title)
        if self.start_at_as_of and is_index and abs(np.log(values[0] / base)) > _index_limit(past):
            base = np.array(np.nan)  # another base year than the history's
        if self.start_at_as_of or is_rebased:
            return _from_today(economy, past, values, float(base))
        return ahead


@dataclass(frozen=True)
class Replay:
    """A stretch of the model's own macro history, lived again from the as-of date.

    Parameters
    ----------
    first : str
        Its first month, as YYYY-MM.
    months : int
        Its length.

    Examples
    --------
    >>> print(Replay("2007-07", 36))
    the economy moves as it did from July 2007 to June 2010
    """

    kind: ClassVar[str] = "replay"
    first: str
    months: int = 36

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", str(self.first)):
            raise InputError(f"The replay starts in '{self.first}'. Write the month like 2007-07.")
        _check_months(self.months)

    def __str__(self) -> str:
        first = month_of(self.first)
        return f"the economy moves as it did from {format_months(first, first + self.months - 1)}"

    def _series(self, economy: Economy) -> list[Series]:
        months, replayed = int(month_of(self.first)) + np.arange(-1, self.months), []
        for past in economy.history.series:
            if np.isnan(values := past.at(months)).any():
                raise InputError(
                    f"The model's history of '{past.name}' lacks "
                    f"{describe_months(months[np.isnan(values)])}. Replay months from "
                    f"{format_months(past.first + past.step, past.last)}."
                )
            replayed.append(_from_today(economy, past, values[1:], values[0]))
        return replayed


@dataclass(frozen=True)
class Downturn:
    """One series moves in a straight line to a trough, and back to today's value.

    The model's other series move with it, as their yearly changes did in history.

    Parameters
    ----------
    series : str
        One that the model follows.
    depth : float
        Its change at the trough.
    months_to_trough, months_to_recover : int
        The lengths of the two legs.
    is_share : bool
        Whether the depth is a share, such as -0.25, as it must be for an index.

    Examples
    --------
    >>> print(Downturn("Unemployment rate", 4, 12, 36))
    Unemployment rate moves by +4 over 12 months, and recovers over 36
    """

    kind: ClassVar[str] = "downturn"
    series: str
    depth: float
    months_to_trough: int = 18
    months_to_recover: int = 36
    is_share: bool = False

    def __post_init__(self) -> None:
        _check_months(self.months_to_trough, self.months_to_recover)
        if (
            not isinstance(self.depth, int | float)
            or not np.isfinite(self.depth)
            or (self.is_share and self.depth <= -1)
        ):
            raise InputError("Give the downturn's depth as a number. An index cannot fall by 100%.")

    def __str__(self) -> str:
        depth = f"{100 * self.depth:+g}%" if self.is_share else f"{self.depth:+g}"
        down, up = format_count(self.months_to_trough, "month"), self.months_to_recover
        return f"{self.series} moves by {depth} over {down}, and recovers over {up}"

    def _series(self, economy: Economy) -> list[Series]:
        if not economy.effects:
            return []
        if not (own := economy.effects_of(self.series)):
            raise InputError(
                f"The scenario moves '{self.series}', and the model follows "
                f"{format_list(map(repr, economy.history.names))}. Shape one of those."
            )
        name, end = own[0].driver.series, self.months_to_trough + self.months_to_recover
        if self.is_share != economy.is_index(name):
            raise InputError(
                f"Give the depth of '{name}' {'in its unit' if self.is_share else 'as a share'}."
            )
        depth = np.log1p(self.depth) if self.is_share else self.depth
        move = np.interp(np.arange(1, end + 1), [0, self.months_to_trough, end], [0, depth, 0])
        lead = next(series for series in economy.history.series if series.name == name)
        shaped = []
        for past in economy.history.series:
            own_move = move * (1.0 if past.name == name else _slope(economy, past, lead))
            start = _last_value(past.until(economy.today))
            values = start * np.exp(own_move) if economy.is_index(past.name) else start + own_move
            shaped.append(Series(past.name, economy.today + 1, values, 1, past.region))
        return shaped


MacroPath = FilePath | Replay | Downturn


def on_path(
    economy: Economy | None, path: MacroPath | None, as_of: str | None = None
) -> Economy | None:
    """Return an economy on a path, for `LifetimeModel.following`.

    Parameters
    ----------
    economy : Economy or None
        A model's `economy_`.
    path : FilePath, Replay, Downturn or None
        None keeps the path that it is on.
    as_of : str, optional
        The date of the loans to forecast, as YYYY-MM-DD, if it is not the training file's.

    Returns
    -------
    Economy or None

    Raises
    ------
    InputError
        If the model was trained without the economy, or the path lacks a series or a period that
        it needs, or jumps in unit or level where it meets the history.

    Examples
    --------
    >>> from gbst_core.models.economy import Driver, Effect
    >>> effect = Effect(Driver("Jobless", "level"), 0.1, 0.0, mean=5.0, lowest=4.0, highest=7.0)
    >>> economy = Economy((effect,), Macro((Series("Jobless", 0, np.array([4.0, 5.0])),)), today=1)
    >>> on_path(economy, Downturn("Jobless", 4, 2, 1)).driver_path(effect, np.arange(1, 5))
    array([5., 7., 9., 5.])
    """
    if economy is None:
        if path is not None:
            raise InputError(
                "The scenario is a path of the economy, and this model does not follow the "
                "economy. "
                "Train GBST with a macro file (--macro)."
            )
        return None
    if as_of:
        economy = replace(economy, today=int(month_of(as_of)))
    return (
        economy if path is None else replace(economy, scenario=Macro(tuple(path._series(economy))))
    )


def check_path(economy: Economy | None, path: MacroPath | None) -> None:
    """Refuse what is wrong with a path at any as-of date, so before the loans are read."""
    if economy is not None and isinstance(path, FilePath):
        path._pairs(economy)
    else:
        on_path(economy, path)


def describe_path(economy: Economy) -> str:
    """State the path that an economy is on, and how it ends."""
    if not economy.effects:
        return "No economic driver earned its place, so the model gives the same on every path."
    end = min(path.last for s in economy.history.series if (path := economy.path(s.name, s.region)))
    start = (
        "The scenario ends"
        if economy.scenario
        else "No scenario is given, and the macro history ends"
    )
    steady = (
        " A market rate stays as it is."
        if any(e.driver.form == "gap" for e in economy.effects)
        else ""
    )
    return (
        f"{start} in {format_months(end)}. From there, each driver returns to its long-run mean "
        f"over {REVERSION_MONTHS} months.{steady}"
    )


def path_warnings(economy: Economy) -> list[str]:
    """List the reasons to doubt a forecast along the path that an economy is on."""
    if not economy.effects:
        return [describe_path(economy)] if economy.scenario else []
    warnings = []
    for name in economy.history.names:
        # One warning about range says it for both causes.
        beyond = filter(
            None, (_beyond_range(economy, effect) for effect in economy.effects_of(name))
        )
        warnings += [*islice(beyond, 1), *_doubts_about_join(economy, name)]
    return warnings


def path_to_dict(path: MacroPath) -> dict[str, Any]:
    return {"kind": path.kind, **to_record(path)}


def path_from_dict(saved: Any) -> MacroPath:
    """Undo `path_to_dict`. Anything else raises `InputError`."""
    kinds: dict[str, Any] = {kind.kind: kind for kind in (FilePath, Replay, Downturn)}
    try:
        given = {**saved}
        if "macro" in given:
            given["macro"] = Macro.from_dict(given["macro"])
        path: MacroPath = kinds[given.pop("kind")](**given)
    except (KeyError, TypeError):
        raise InputError(
            "The scenario's 'economy' has a missing or unknown key. Its 'kind' is one of: "
            f"{', '.join(kinds)}."
        ) from None
    return path


def _stand_in(history: Macro, scenario: Macro) -> str | None:
    """Return a scenario's only series, if it must be the model's only one under another name."""
    if len(history.names) != 1 or len(scenario.names) != 1:
        return None
    past, ahead = history.series[0], scenario.series[0]
    kinds = {kind_of(past.name), kind_of(ahead.name)} & KINDS.keys()
    is_open = (past.is_unnamed or ahead.is_unnamed) and len(kinds) < 2
    return ahead.name if is_open and folded(past.name) != folded(ahead.name) else None


def _beyond_range(economy: Economy, effect: Effect) -> str | None:
    """Warn if an estimated effect's driver goes well past its range in training."""
    driver, margin = effect.driver, _RANGE_MARGIN * (effect.highest - effect.lowest)
    regions = [series.region for series in economy.history.series if series.name == driver.series]
    end = max(path.last for region in regions if (path := economy.path(driver.series, region)))
    months = np.arange(economy.today + 1, end + driver.lag + 1)[:MAX_PATH_MONTHS]
    values = np.array([economy.driver_path(effect, months, region) for region in regions])
    beyond = np.maximum(effect.lowest - values, values - effect.highest)
    if not effect.standard_error or beyond.max(initial=0) <= margin:
        return None
    region, month = divmod(int(beyond.argmax()), len(months))
    ends = sorted((effect.lowest, effect.highest), key=driver.shown)
    return (
        f"'{driver.series}' leaves the range that {driver.cause} was learned on: "
        f"{driver.format(values[region, month])} in {format_months(months[month] - driver.lag)}, "
        f"against {' to '.join(map(driver.format, ends))}. Its effect there is extrapolated."
    )


def _doubts_about_join(economy: Economy, name: str) -> Iterator[str]:
    """Warn of a guessed match, a gap or a jump where one series' history and scenario meet."""
    past = next(s for s in economy.history.series if s.name == name).until(economy.today)
    ahead = economy.scenario.find(name, past.region) if economy.scenario else None
    if ahead and ahead.is_unnamed:
        yield (
            f"The scenario's only series was taken to be '{name}', as one of the two files does "
            "not name its own. Check that both are the same series."
        )
    resumes = min(ahead.first, economy.today + 1) if ahead else economy.today + 1
    if len(stale := np.arange(past.last + 1, resumes)) > past.step:
        yield (
            f"The model's history of '{name}' lacks {describe_months(stale)}, before the as-of "
            "date. Give a scenario that also holds those months, or train again."
        )
    if not ahead or ahead.first <= past.last or economy.is_index(name) or len(past.values) <= YEAR:
        return
    # A path that goes on as steeply as it starts has made no jump.
    steps = [np.nanquantile(np.abs(np.diff(past.values)), 0.95), *np.abs(np.diff(ahead.values[:2]))]
    usual = np.nanmax(steps) * (ahead.first - past.last) ** 0.5
    if abs(ahead.values[0] - _last_value(past)) > _ODD_STEPS * max(usual, 1e-12):
        yield (
            f"'{name}' jumps from {_last_value(past):g} to {ahead.values[0]:g} where the scenario "
            "meets the history. Check that both are the same series."
        )


def _from_today(economy: Economy, past: Series, values: np.ndarray, base: float) -> Series:
    """Return monthly values as moves from today's. `base` is the one before them, if known."""
    base = values[~np.isnan(values)][0] if np.isnan(base) else base
    start = _last_value(past.until(economy.today))
    if economy.is_index(past.name):
        values = values * start / base
    elif not all(effect.driver.form == "average" for effect in economy.effects_of(past.name)):
        values = values + start - base  # a rate of growth needs no rebasing
    return Series(past.name, economy.today + 1, values, 1, past.region)


def _check_join(
    past: Series, ahead: Series, values: np.ndarray, is_index: bool, title: str
) -> None:
    """Refuse another unit than the history's, or another base for an index."""
    last = _last_value(past)
    if is_index:
        met = ahead.at(np.array(past.last))
        met = values[~np.isnan(values)][0] if np.isnan(met) else met
        years = max((ahead.first - past.last) / YEAR, 0)
        is_jump = abs(np.log(met / last)) > _index_limit(past) + _MAX_INDEX_JUMP * years
    else:
        met, recent = values[~np.isnan(values)][0], past.values[-10 * YEAR // past.step :]
        sizes = [np.sqrt(np.nanmean(part**2)) for part in (values, recent)]
        is_jump = min(sizes) > 0 and max(sizes) > _MAX_UNIT_RATIO * min(sizes)
    if is_jump:
        raise InputError(
            f"{title} has '{ahead.name}' at {met:g} where it meets the history, which ends at "
            f"{last:g} in {format_months(past.last)}. Give both in the same unit and on the same "
            "base."
        )


def _index_limit(past: Series) -> float:
    steps = np.abs(np.diff(np.log(past.values[past.values > 0])))
    return float(max(_MAX_INDEX_JUMP, 3 * steps.max(initial=0)))


def _last_value(past: Series) -> float:
    if not len(known := past.values[~np.isnan(past.values)]):
        raise InputError(
            f"The model's history of '{past.name}' starts after the loans' as-of date."
        )
    return float(known[-1])


def _slope(economy: Economy, series: Series, lead: Series) -> float:
    """Return by how much a series changed in a year, for each unit by which `lead` did."""
    months = np.arange(lead.first + YEAR, lead.last + 1)
    changes = []
    for one in (series, lead):
        now, before = one.at(months), one.at(months - YEAR)
        changes.append(np.log(now / before) if economy.is_index(one.name) else now - before)
    own, leading = np.array(changes)[:, ~np.isnan(changes).any(axis=0)]
    return (
        float(np.cov(own, leading)[0, 1] / leading.var(ddof=1))
        if len(own) > YEAR and leading.std()
        else 0.0
    )


def _check_months(*months: Any) -> None:
    if not all(isinstance(count, int) and 1 <= count <= MAX_PATH_MONTHS for count in months):
        raise InputError(
            f"Give the lengths of a path as whole months, from 1 to {MAX_PATH_MONTHS}."
        )
