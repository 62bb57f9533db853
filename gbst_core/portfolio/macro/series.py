"""Economic series by calendar month: a history, or the path of a scenario."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.dates import format_months
from gbst_core.portfolio.columns.names import words_of
from gbst_core.utils.formatting import format_list

STEPS = (1, 3, 6, 12)


@dataclass(frozen=True, eq=False)
class Series:
    """One economic series, for the whole country or for one region.

    Parameters
    ----------
    name : str
        As its file has it.
    first : int
        The first month of its first period, counted from January 1970.
    values : ndarray of float
        One for each period, and NaN for one that is missing.
    step : {1, 3, 6, 12}
        The months in a period. Weeks and days are averaged by month.
    region : str
        Blank for a national series.
    is_unnamed : bool
        Whether its heading says nothing, as "value" does, so that it has its file's name.

    Examples
    --------
    >>> Series("Unemployment rate", 600, np.array([4.0, 13.0]), step=3).at(np.arange(602, 607))
    array([ 4., 13., 13., 13., nan])
    """

    name: str
    first: int
    values: np.ndarray
    step: int = 1
    region: str = ""
    is_unnamed: bool = False

    @property
    def last(self) -> int:
        """The last month of its last period."""
        return self.first + self.step * len(self.values) - 1

    def at(self, months: np.ndarray) -> np.ndarray:
        """Return the value of the period that holds each month, or NaN.

        Parameters
        ----------
        months : ndarray of int
            Counted from January 1970.

        Returns
        -------
        ndarray of float
            Nothing is interpolated, as that would let a later period into an earlier month.
        """
        period = (np.asarray(months) - self.first) // self.step
        is_inside = (period >= 0) & (period < len(self.values))
        return np.asarray(np.append(self.values, np.nan)[np.where(is_inside, period, -1)])

    def after(self, month: int) -> Series:
        """Return the periods that `until` leaves out.

        Parameters
        ----------
        month : int
            Counted from January 1970.

        Returns
        -------
        Series
        """
        known = len(self.until(month).values)
        return replace(self, first=self.first + self.step * known, values=self.values[known:])

    def until(self, month: int) -> Series:
        """Return the periods that had ended by the end of a month.

        Parameters
        ----------
        month : int
            Counted from January 1970.

        Returns
        -------
        Series
        """
        return replace(self, values=self.values[: max((month + 1 - self.first) // self.step, 0)])


@dataclass(frozen=True, eq=False)
class Macro:
    """The series of a macro file, or of several.

    Parameters
    ----------
    series : tuple of Series
        At most one for each name and region.
    name : str
        The scenario's name, if it is one.
    warnings : tuple of str
        What reading its files left out or assumed. They are not saved.

    Examples
    --------
    >>> macro = Macro((Series("Unemployment rate", 600, np.array([4.0, 13.0]), step=3),))
    >>> macro.find("unemployment_rate").last, Macro.from_dict(macro.to_dict()).names
    (605, ['Unemployment rate'])
    """

    series: tuple[Series, ...]
    name: str = ""
    warnings: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Macro) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> str:
        return json.dumps(self.to_dict())

    @cached_property
    def _by_key(self) -> dict[tuple[str, str], Series]:
        return {(folded(series.name), folded(series.region)): series for series in self.series}

    @property
    def names(self) -> list[str]:
        """The names of the series, each once."""
        return list(dict.fromkeys(series.name for series in self.series))

    @property
    def regions(self) -> list[str]:
        """The regions that have a series of their own."""
        return list(dict.fromkeys(series.region for series in self.series if series.region))

    def find(self, name: str, region: str = "") -> Series | None:
        """Return a region's series, or else the national one, whatever the case and spacing.

        Parameters
        ----------
        name, region : str
            A blank region asks for the national series.

        Returns
        -------
        Series or None
        """
        key = folded(name)
        return self._by_key.get((key, folded(region))) or self._by_key.get((key, ""))

    def until(self, month: int) -> Macro:
        """Return what was known at the end of a month.

        Parameters
        ----------
        month : int
            Counted from January 1970.

        Returns
        -------
        Macro
            Without the periods that end later, and the series that have no other.
        """
        known = (series.until(month) for series in self.series)
        return replace(self, series=tuple(series for series in known if len(series.values)))

    def to_dict(self) -> dict[str, Any]:
        """Return the series as JSON values, with None for a missing period."""
        return {
            "name": self.name,
            "series": [
                vars(series)
                | {"values": [None if np.isnan(v) else v for v in series.values.tolist()]}
                for series in self.series
            ],
        }

    @classmethod
    def from_dict(cls, saved: Any) -> Macro:
        """Read what `to_dict` gave. Anything else raises `InputError`."""
        try:
            series = tuple(
                Series(
                    str(one["name"]),
                    int(one["first"]),
                    np.array(one["values"], float).reshape(-1),
                    STEPS[STEPS.index(one["step"])],
                    str(one["region"]),
                    bool(one.get("is_unnamed")),
                )
                for one in saved["series"]
            )
            if any(
                np.isinf(one.values).any() or max(-one.first, one.last) > 6000 for one in series
            ):
                raise ValueError("a value or a date is impossible")
            return cls(series, str(saved["name"]))
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError(
                "The record of economic series is damaged. Read their file again."
            ) from None


def folded(name: str) -> str:
    """Return a series' or a region's name without case, spacing or punctuation."""
    return "".join(words_of(name))


def describe_months(months: np.ndarray) -> str:
    """Name some months, as runs such as "March to May 2020"."""
    months = np.unique(months)
    runs = np.split(months, np.flatnonzero(np.diff(months) > 1) + 1)
    return format_list((format_months(run[0], run[-1]) for run in runs), most=4)
