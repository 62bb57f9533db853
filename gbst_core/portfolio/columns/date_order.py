"""Whether the day, the month or the year comes first: from the whole file, or by asking."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.dates import Dates
from gbst_core.portfolio.columns.numbers import matches
from gbst_core.portfolio.files.table import is_text
from gbst_core.portfolio.mapping import MappingError

if TYPE_CHECKING:
    from gbst_core.portfolio.columns.tape import Tape


class DateOrders:
    def __init__(self, tape: "Tape") -> None:
        self.tape = tape
        self._assumed_year_first: bool | None = None

    def of(self, column: Column, parsed: Dates) -> str:
        if not np.isnat(parsed.year_first).all() and self._is_year_first(column, parsed):
            self.tape.log.reading.setdefault("date_order", "year_first")
            return "year_first"
        return self._day_or_month(column.name, parsed)

    def _is_year_first(self, column: Column, parsed: Dates) -> bool:
        """15-03-21 is a day in 2015 or in 2021."""
        mapping, shown = self.tape.mapping, _shows_year_first(parsed)
        if mapping.date_order and shown in (None, mapping.date_order == "year_first"):
            return mapping.date_order == "year_first"
        short = ~np.isnat(parsed.year_first)
        example = f"Column '{column.name}' has {self.tape.where(column.name, short[column.codes])}"
        if mapping.date_order:
            self.tape.log.warn(
                f"{example}. The year seems to come {'first' if shown else 'last'}, but the dates "
                f"were read {mapping.date_order.replace('_', ' ')}, as the mapping says."
            )
            return mapping.date_order == "year_first"
        if shown is None and len(self._file_years) == 1:
            shown = next(iter(self._file_years))
        if shown is False:
            return False
        if self._assumed_year_first is not None and shown in (None, self._assumed_year_first):
            return self._assumed_year_first
        why = "the other way would not give likely days and years"
        if shown is None and "date_order" in mapping.last_seen:
            shown, why = mapping.last_seen["date_order"] == "year_first", "the file before did so"
        if shown is None:
            raise MappingError(
                f"{example}, and no date in the file shows which part is the year. Set "
                "'date_order' in the mapping to 'day_first', 'month_first' or 'year_first'.",
                "date_order",
            )
        self.tape.log.warn(
            f"{example}. In such dates the year was taken to come {'first' if shown else 'last'}, "
            f"because {why}. If that is wrong, set 'date_order' in the mapping."
        )
        self._assumed_year_first = shown
        return shown

    @cached_property
    def _numeric_dates(self) -> list[Dates]:
        return [
            column.dates
            for column in self.tape.columns.values()
            if is_text(column.cells)
            and matches(column.first_values, r"^\d\d?[/.-]\d\d?[/.-]\d\d").any()
            and column.has_date_text
        ]

    @cached_property
    def _file_years(self) -> set[bool]:
        return {shown for shown in map(_shows_year_first, self._numeric_dates) if shown is not None}

    def _day_or_month(self, name: str, parsed: Dates) -> str:
        if not parsed.orders and not parsed.in_doubt.any():
            return "day_first"  # either order gives the same dates
        order = _unless_year(self.tape.mapping.date_order)
        if order is None and len(parsed.orders) == 2:
            codes = self.tape[name].codes
            day, month = (
                parsed.readable & np.isnat(d) for d in (parsed.month_first, parsed.day_first)
            )
            raise InputError(
                f"Column '{name}' mixes day-first dates ({self.tape.where(name, day[codes])}) and "
                f"month-first dates ({self.tape.where(name, month[codes])}). Write them in one way."
            )
        if order and parsed.orders and order not in parsed.orders:
            impossible = (parsed.readable & np.isnat(parsed.read(order)))[self.tape[name].codes]
            raise MappingError(
                f"Column '{name}' has {self.tape.where(name, impossible)}, which cannot be "
                f"{order.replace('_', ' ')}. Change 'date_order' in the mapping.",
                "date_order",
            )
        if order is None:
            orders = parsed.orders or self._file_orders
            order = next(iter(orders)) if len(orders) == 1 else self._assumed_order(name, parsed)
        self.tape.log.reading.setdefault("date_order", order)
        return order

    @cached_property
    def _file_orders(self) -> set[str]:
        year_last = (dates for dates in self._numeric_dates if not _shows_year_first(dates))
        return {order for dates in year_last for order in dates.orders}

    def _assumed_order(self, name: str, parsed: Dates) -> str:
        example = f"'{name}' has {self.tape.where(name, parsed.in_doubt[self.tape[name].codes])}"
        order = _unless_year(self.tape.mapping.last_seen.get("date_order"))
        why = "as in the file before"
        if matches(self.tape[name].values.filter(parsed.in_doubt), r"^\d+\.").all():
            order, why = "day_first", "as is the custom with dots"
        for candidate in ("day_first", "month_first"):
            days = parsed.read(candidate)[parsed.readable]
            months = days.astype("datetime64[M]")
            # The other order would put several years' loans into the first days of January.
            monthly = (days == months).all() and len(np.unique(months)) > 12
            if monthly:
                order, why = candidate, "which makes each the first of a month"
        if order is None:
            raise MappingError(
                f"Column {example}, and no date in the file shows whether the day or the month "
                "comes first. Set 'date_order' in the mapping to 'day_first' or 'month_first'.",
                "date_order",
            )
        self.tape.log.warn(
            f"Column {example}. Such dates, in any column, were read {order.replace('_', ' ')}, "
            f"{why}. If that is wrong, set 'date_order' in the mapping."
        )
        self._file_orders = {order}  # the other columns follow, without a warning each
        return order


def _unless_year(order: str | None) -> str | None:
    return None if order == "year_first" else order


def _shows_year_first(parsed: Dates) -> bool | None:
    """By which reading gives dates at all, and then by which gives days like a month's."""
    first = ~np.isnat(parsed.year_first)
    last = parsed.numeric & ~(np.isnat(parsed.day_first) & np.isnat(parsed.month_first))
    only_first, only_last = (first & ~last).sum(), (last & ~first).sum()
    if max(only_first, only_last) > 0.1 * (first | last).sum() and only_first != only_last:
        return bool(only_first > only_last)
    days = parsed.year_first[first]
    months = days.astype("datetime64[M]").astype(int)
    leading, middle = (months // 12 + 70) % 100, months % 12 + 1
    trailing = (days - days.astype("datetime64[M]")).astype(int) + 1
    year_last = _are_days(leading, middle) or _are_days(middle, leading)
    return None if year_last == _are_days(trailing, middle) else not year_last


def _are_days(numbers: np.ndarray, months: np.ndarray) -> bool:
    """Spread over a whole month, or all its first or its last day, as no tape's years are."""
    if len(np.unique(months)) < 6:
        return False
    distinct = set(numbers.tolist())
    spread = min(distinct) <= 4 and 27 <= max(distinct) <= 31 and len(distinct) >= 10
    return spread or distinct == {1} or {30, 31} <= distinct <= {28, 29, 30, 31}
