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
from gbst_core.models.economy.joining import Joiner, first_forecast_month, from_today, last_value
from gbst_core.portfolio.columns.dates import format_months, month_of
from gbst_core.portfolio.macro.series import Macro, Series, describe_months, folded
from gbst_core.utils.formatting import format_count, format_list
from gbst_core.utils.records import to_record

MAX_PATH_MONTHS = 240
_RANGE_MARGIN = 0.1
_MAX_JOIN_WARNINGS = 5  # each of fifty regions may have its own


@dataclass(frozen=True)
class FilePath:
    """The series of a macro file, read from the as-of date on.

    Parameters
    ----------
    macro : Macro
        A forecast, or a history that holds what really followed.
    start_at_as_of : bool
        Whether to move its first period to the month after the as-of date. Its moves then start
        from each series' value at that date. A file that holds that month is not moved.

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

    def _scenario(self, economy: Economy) -> Macro:
        pairs, joiner = self._pairs(economy), Joiner(economy, self._title, economy.today + 1)
        if self.start_at_as_of and pairs:
            self._move(joiner, [replace(ahead, name=past.name) for past, ahead in pairs])
        if _stand_in(economy.history, self.macro):
            joiner.warnings.append(
                f"The scenario's only series was taken to be '{pairs[0][0].name}', as one of the "
                "two files does not name its own. Check that both are the same series."
            )
        series = tuple(
            replace(joiner.join(past, ahead), name=past.name, region=past.region)
            for past, ahead in pairs
        )
        return Macro(series, warnings=tuple(dict.fromkeys(joiner.warnings))[:_MAX_JOIN_WARNINGS])

    def _move(self, joiner: Joiner, series: list[Series]) -> None:
        """Take the scenario's first month for the one after the as-of date, unless it has that."""
        # All series move together, so that a blank first period does not bring one forward.
        first = min(one.first for one in self.macro.series)
        if first <= joiner.first <= min(one.last for one in series):
            return
        if first == min(one.first for one in series):
            first = first_forecast_month(joiner.economy, series)
        joiner.warnings.append(
            f"{self._title} was moved: its {format_months(first)} is taken as "
            f"{format_months(joiner.first)}, and its moves start from each series' value then."
        )
        joiner.first = first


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

    def _scenario(self, economy: Economy) -> Macro:
        months, replayed = int(month_of(self.first)) + np.arange(-1, self.months), []
        for past in economy.history.series:
            if np.isnan(values := past.at(months)).any():
                raise InputError(
                    f"The model's history of '{past.name}' lacks "
                    f"{describe_months(months[np.isnan(values)])}. Replay months from "
                    f"{format_months(past.first + past.step, past.last)}."
                )
            replayed.append(from_today(economy, past, values[1:], values[0]))
        return Macro(tuple(replayed))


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

    def _scenario(self, economy: Economy) -> Macro:
        if not economy.effects:
            return Macro(())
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
            start = last_value(past.until(economy.today))
            values = start * np.exp(own_move) if economy.is_index(past.name) else start + own_move
            shaped.append(Series(past.name, economy.today + 1, values, 1, past.region))
        return Macro(tuple(shaped))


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
    return economy if path is None else replace(economy, scenario=path._scenario(economy))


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
    warnings = list(economy.scenario.warnings) if economy.scenario else []
    for name in economy.history.names:
        # One warning about range says it for both causes.
        beyond = filter(
            None, (_beyond_range(economy, effect) for effect in economy.effects_of(name))
        )
        warnings += [*islice(beyond, 1), *_gap_before_today(economy, name)]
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
        f"'{driver.series}'{f' in {regions[region]}' if regions[region] else ''} leaves the range "
        f"that {driver.cause} was learned on: "
        f"{driver.format(values[region, month])} in {format_months(months[month] - driver.lag)}, "
        f"against {' to '.join(map(driver.format, ends))}. Its effect there is extrapolated."
    )


def _gap_before_today(economy: Economy, name: str) -> Iterator[str]:
    """Warn if a tape is later than the model's history, and the scenario does not fill that."""
    past = next(s for s in economy.history.series if s.name == name).until(economy.today)
    ahead = economy.scenario.find(name, past.region) if economy.scenario else None
    resumes = min(ahead.first, economy.today + 1) if ahead else economy.today + 1
    if len(stale := np.arange(past.last + 1, resumes)) > past.step:
        yield (
            f"The model's history of '{name}' lacks {describe_months(stale)}, before the as-of "
            "date. Give a scenario that also holds those months, or train again."
        )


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
