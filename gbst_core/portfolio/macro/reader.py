"""Reading macro files as a history, or as scenarios."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.dates import format_months
from gbst_core.portfolio.files.sources import SUFFIXES, Paths, list_sources
from gbst_core.portfolio.macro.layout import read_cells
from gbst_core.portfolio.macro.periods import is_month_finished, to_periods
from gbst_core.portfolio.macro.series import Macro, Series, folded
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_list

_ACTUAL = re.compile("|actuals?|histor(y|ic|ical)|observed")  # or blank
_FREQUENCIES = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


def read_macro(paths: Paths) -> Macro:
    """Read the economy's history from one macro file, or from several.

    Dates may run down or across, from daily to yearly. Days and weeks are averaged by month. A
    series with a heading such as "value" takes its file's name.

    Parameters
    ----------
    paths : str, Path or sequence of them
        Files, or a folder of them. Of a file that also has scenarios, only the rows named "Actual"
        are read.

    Returns
    -------
    Macro
        Its `warnings` say what was left out or assumed.

    Raises
    ------
    InputError
        If a file has no dates, a cell cannot be read, or a period has two different values.

    Examples
    --------
    >>> read_macro("data_samples/simulated_macro_history.csv").names[:2]
    ['Unemployment rate', 'Market rate']
    """
    log = ReadingLog()
    merged: dict[tuple[str, str], tuple[Series, Path]] = {}
    for path in (source.path for source in list_sources(paths, unzip=False)):
        parts = _read_file(path, log)
        if scenarios := format_list(repr(name) for name in parts if name):
            if "" not in parts and len(parts) > 1:
                raise InputError(
                    f"'{path.name}' holds the scenarios {scenarios}, and no history. Give what "
                    "happened here, and this file as a scenario."
                )
            log.warn(
                f"Only the actual values of '{path.name}' are history, and not {scenarios}."
                if "" in parts
                else f"'{path.name}' holds the scenario {scenarios}, which was taken as history."
            )
        for series in parts.get("") or next(iter(parts.values())):
            key = folded(series.name), folded(series.region)
            merged[key] = (_merge(*merged[key], series, path) if key in merged else series), path
    return Macro(tuple(series for series, _ in merged.values()), warnings=tuple(log.warnings))


def read_macro_scenarios(path: str | Path) -> list[Macro]:
    """Read each scenario of a macro file.

    Parameters
    ----------
    path : str or Path
        A file as for `read_macro`. A column such as "Scenario Name" may divide it into several.

    Returns
    -------
    list of Macro
        Each has its name in the file, or else the file's. Rows named "Actual" are left out, unless
        the file has no others.

    Raises
    ------
    InputError
        As `read_macro` does.

    Examples
    --------
    >>> [one.name for one in read_macro_scenarios("data_samples/simulated_macro_severe.csv")]
    ['Simulated severe']
    """
    log, path = ReadingLog(), Path(path)
    parts = _read_file(path, log)
    return [
        Macro(series, name or _stem(path), tuple(log.warnings))
        for name, series in parts.items()
        if name or len(parts) == 1
    ]


def _stem(path: Path) -> str:
    return re.sub(rf"(?i)(?<=.)(\.({'|'.join(SUFFIXES)}))+$", "", path.name)


def _read_file(path: Path, log: ReadingLog) -> dict[str, tuple[Series, ...]]:
    """Return the series of each scenario in a file. What really happened has a blank name."""
    own, parts = ReadingLog(), {}
    try:
        cells = read_cells(path, own)
        actual = [name for name in cells["scenario"].unique() if _ACTUAL.fullmatch(folded(name))]
        cells.loc[cells["scenario"].isin(actual), "scenario"] = ""
        for name, part in cells.groupby("scenario", sort=False):
            groups = part.groupby(["series", "region"], sort=False)
            read = (_series(rows, _stem(path)) for _, rows in groups)
            if series := tuple(one for one in read if len(one.values)):
                parts[str(name)] = series
        if not parts:
            raise InputError("It has less than one whole month of values. Add the other months.")
    except InputError as error:
        raise InputError(f"Cannot read the macro file '{path.name}'. {error}") from None
    for warning in own.warnings:
        log.warn(f"In '{path.name}': {warning}")
    return parts


def _series(cells: pd.DataFrame, stem: str) -> Series:
    """Return one series from its cells, without the last month if that is unfinished."""
    name, region = cells["series"].iloc[0], cells["region"].iloc[0]
    title = _title(name or stem, region)
    if len(steps := cells.drop_duplicates("step")) > 1:
        one, other = (f"'{cell.date}' in row {cell.row}" for cell in steps[:2].itertuples())
        raise InputError(
            f"{title} has periods of different kinds: {one} and {other}. Keep to one kind."
        )
    days = cells["day"].to_numpy().astype("datetime64[D]")
    months, step, is_averaged = to_periods(days, int(cells["step"].iloc[0]))
    cells = cells.assign(month=months, key=days if is_averaged else months)
    cells = cells.drop_duplicates(["key", "value"])
    if len(repeated := cells[cells.duplicated("key", keep=False)].sort_values(["key", "row"])):
        one, other = (f"{cell.text} in row {cell.row}" for cell in repeated[:2].itertuples())
        raise InputError(
            f"{title} has two values for {repeated['date'].iloc[0]}: {one} and {other}. Delete "
            "one, or tell them apart in a column named Region, Series or Scenario."
        )
    means = cells.groupby("month")["value"].mean()
    if is_averaged and not is_month_finished(days):
        means = means.iloc[:-1]
    first = int(months.min())
    values = means.reindex(range(first, max(means.index, default=first - 1) + 1, step))
    return Series(name or stem, first, values.to_numpy(float), step, region, is_unnamed=not name)


def _title(name: str, region: str) -> str:
    return f"'{name}' in {region}" if region else f"'{name}'"


def _merge(one: Series, its_path: Path, other: Series, other_path: Path) -> Series:
    """Join the periods that two files have of one series."""
    title = f"{_title(one.name, one.region)} is in both '{its_path.name}' and '{other_path.name}'"
    if one.step != other.step or (one.first - other.first) % one.step:
        raise InputError(
            f"{title}, by {_FREQUENCIES[one.step]} and by {_FREQUENCIES[other.step]}. "
            "Leave one out, or rename it."
        )
    months = np.arange(min(one.first, other.first), max(one.last, other.last) + 1, one.step)
    ours, theirs = one.at(months), other.at(months)
    if (differs := np.abs(ours - theirs) > 1e-9 * np.abs(ours)).any():
        at = int(differs.argmax())
        raise InputError(
            f"{title}, and they disagree: {ours[at]:g} and {theirs[at]:g} for "
            f"{format_months(months[at], months[at] + one.step - 1)}. Leave one out, or rename it."
        )
    return replace(one, first=int(months[0]), values=np.where(np.isnan(ours), theirs, ours))
