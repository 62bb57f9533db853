"""The paths that an analyst starts from: history's worst stretch, a downturn as deep, a file."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from gbst_core.models.economy.drivers import YEAR
from gbst_core.models.economy.effects import Economy
from gbst_core.models.economy.paths import Downturn, FilePath, Replay, on_path
from gbst_core.portfolio.macro import Macro, read_macro_scenarios
from gbst_core.portfolio.macro.series import folded

_RECOVERY_YEARS = 3, 8


def replay_starts(economy: Economy, months: int) -> list[str]:
    """List the months, as YYYY-MM, from which every series has a stretch of this length."""
    history = economy.history.series
    step = max(series.step for series in history)
    calendar = np.arange(max(s.first for s in history), min(s.last for s in history) + 1)
    blanks = np.r_[0, np.isnan([series.at(calendar) for series in history]).any(axis=0).cumsum()]
    # A replay needs the month before it too, from which its moves count.
    places = np.arange(step, len(calendar) - months + 1, step)
    starts = calendar[places[blanks[places + months] == blanks[places - 1]]]
    return [str(month) for month in starts.astype("datetime64[M]")]


def worst_replay(economy: Economy, months: int = Replay.months) -> Replay | None:
    """Return the stretch that raises default most when lived again, or None without one so long.

    If the economy drives only prepayment, it is the stretch that slows that most.
    """
    national = tuple(series for series in economy.history.series if not series.region)
    if len(national) == len(economy.history.names):
        economy = replace(economy, history=Macro(national))
    lag = max(effect.driver.lag for effect in economy.effects)
    ahead = economy.today + np.arange(1, months + lag + 1)

    def severity(replay: Replay) -> tuple[float, float]:
        replayed = on_path(economy, replay)
        assert replayed is not None
        default, prepayment = np.exp(replayed.log_odds(ahead)).mean(axis=1)
        return default, -prepayment

    replays = (Replay(first, months) for first in replay_starts(economy, months))
    return max(replays, key=severity, default=None)


def series_followed(economy: Economy) -> list[str]:
    """List the model's series, those that drive default first."""
    effects = sorted(economy.effects, key=lambda effect: effect.driver.cause != "default")
    return list(dict.fromkeys(effect.driver.series for effect in effects))


def worst_downturn(economy: Economy, name: str) -> Downturn:
    """Return a downturn as deep as a series' worst move on record, in as many months, rounded.

    It recovers no faster than the series ever has.
    """
    effect = min(economy.effects_of(name), key=lambda effect: effect.driver.cause != "default")
    is_index, series = economy.is_index(name), economy.history.find(name)
    series = series or next(s for s in economy.history.series if s.name == effect.driver.series)
    # More default is worse, and so is less prepayment. A gap falls as its series rises.
    signs = (effect.coefficient < 0, effect.driver.cause != "default", effect.driver.form == "gap")
    worse = (-1) ** sum(signs)
    months = np.arange(series.first, series.last + 1)

    def worsenings(span: int) -> np.ndarray:
        now, before = series.at(months), series.at(months - span)
        moves = now / np.where(before > 0, before, np.nan) - 1 if is_index else now - before
        return np.asarray(worse * moves[np.isfinite(moves)])

    moves = worsenings(Downturn.months_to_trough)
    # A history without a downturn lends the size of its largest boom.
    size = moves.max(initial=0)
    if size < (largest := np.abs(moves).max(initial=0)) / 4:
        size = largest
    size = float(np.clip(size, 0.05, 0.5) if is_index else size or 1.0)
    depth = round(size, 2 if is_index else -round(math.log10(depth_step(size))))
    years = np.ceil(depth / max(-worsenings(YEAR).min(initial=0), 1e-12))
    recovery = YEAR * int(np.clip(years, *_RECOVERY_YEARS))
    return Downturn(
        effect.driver.series, worse * depth, Downturn.months_to_trough, recovery, is_index
    )


def depth_step(depth: float) -> float:
    """Return a round step of which a depth has 10 to 99."""
    return float(10.0 ** math.floor(math.log10(abs(depth) / 10)))


def read_scenarios(paths: list[Path]) -> list[Macro]:
    """Read the scenarios of some files. Files that share no series make one scenario together."""
    macros = [macro for path in paths for macro in read_macro_scenarios(path)]
    series = tuple(one for macro in macros for one in macro.series)
    if len({(folded(one.name), folded(one.region)) for one in series}) < len(series):
        return macros
    name = ", ".join(dict.fromkeys(macro.name for macro in macros))
    return [Macro(series, name, tuple(text for macro in macros for text in macro.warnings))]


def file_path(economy: Economy, macro: Macro) -> FilePath:
    """Return a file's path, started at the as-of date if its own dates cannot follow on from it."""
    used = [s for past in economy.history.series if (s := macro.find(past.name, past.region))]
    is_later = any(series.first - series.step > economy.today for series in used)
    return FilePath(macro, is_later)
