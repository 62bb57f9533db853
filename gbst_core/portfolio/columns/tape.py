"""A table's columns read as numbers, dates or text. Only distinct values are parsed, on demand."""

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.dates import (
    NO_DATE,
    PLACEHOLDER_NUMBERS,
    ParsedDates,
    dates_from_numbers,
    number_style,
    parse_dates,
)
from gbst_core.portfolio.columns.names import (
    find_column,
    meanings_of,
    names_an_id,
    sounds_like_date,
)
from gbst_core.portfolio.columns.numbers import matches, parse_numbers
from gbst_core.portfolio.files import limits
from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.files.table import RawTable, is_text
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_count

YEARS_TO_MATURITY = 50
_WORKING_BYTES = 100  # for each row of the column that is being parsed


class Tape:
    """A loan tape while it is being read: its columns, its mapping so far, and the log.

    What one column cannot tell, such as what 1.234 or 01/02/2024 means, is settled from the whole
    file. Failing that, a `MappingError` asks the analyst.
    """

    def __init__(self, table: RawTable, mapping: Mapping, log: ReadingLog) -> None:
        self.rows, self.places = table.rows, table.places
        self.mapping = mapping
        self.log = log
        self._assumed_decimal: str | None = None
        self.columns = {name: Column(name, cells) for name, cells in table.columns.items()}
        self._orders = _DateOrderChooser(self)
        self._kinds = {find_column(n, self.columns): kind for n, kind in mapping.kinds.items()}

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def kind(self, name: str) -> str:
        """Return "number", "text" or "date": what the mapping says, or else what the cells show."""
        return self._kinds.get(name) or self[name].kind

    def forget(self, name: str) -> None:
        """Free what was parsed, so that only one column's workings are in memory at a time."""
        self.columns[name] = Column(name, self[name].cells)
        limits.require_working_memory(_WORKING_BYTES * len(self))  # for the next column

    def example(self, name: str, bad: np.ndarray) -> str:
        """Quote the first of the rows that `bad` marks, for a message: '12oo' in row 32."""
        first = int(np.argmax(bad))
        value = self[name].cells[first].as_py()
        shown = f"{value:g}" if isinstance(value, float) else str(value or "").strip()[:40]
        return f"'{shown}' in {self.row(first)}"

    def row(self, position: int) -> str:
        """Say where to find a row: "row 32", or "row 32 of 'may.csv'"."""
        place = "" if self.places is None else f" {self.places[position]}"
        return f"row {self.rows[position]}{place}"

    def plain_cells(self, dates: bool) -> dict[str, pa.ChunkedArray]:
        """Return the columns with the numbers, and perhaps the dates, whose spelling matters read.

        They can then stand beside another file's, which has its own decimal mark and date order.
        """
        columns = {name: column.cells for name, column in self.columns.items()}
        for name, column in self.columns.items():
            if not is_text(column.cells) or name in self.mapping.exclude or names_an_id(name):
                continue
            if self.kind(name) == "number":
                marked = column.plain_mark or matches(column.values, "[.,]").any()
                if marked and (column.plain_mark or column.numbers.units is None):
                    columns[name] = pa.chunked_array(
                        [pa.array(self.numbers(name), from_pandas=True)]
                    )
            elif dates and column.has_date_text and column.dates.numeric.any():
                ahead = YEARS_TO_MATURITY if {"maturity", "close"} & set(meanings_of(name)) else 1
                days = pa.array(self.dates(name, years_ahead=ahead), from_pandas=True)
                columns[name] = pa.chunked_array([days])
        return columns

    def numbers(self, name: str, strict: bool = False) -> np.ndarray:
        """Read a column as floats.

        A cell that is not a number becomes blank with a warning, or is an error if `strict`.
        """
        column = self[name]
        disputed = column.plain_mark and self.mapping.decimal not in (None, column.plain_mark)
        if column.typed_numbers is not None and not disputed:
            if column.plain_mark:
                self.log.reading.setdefault("decimal", column.plain_mark)
            return column.typed_numbers
        parsed = column.numbers
        marks = parsed.marks
        decimal = next(iter(marks)) if len(marks) == 1 else "."
        if self.mapping.decimal and marks and self.mapping.decimal not in marks:
            self.log.warn(
                f"The mapping's decimal mark is '{self.mapping.decimal}', but '{name}' can only "
                f"be read with '{decimal}', and was."
            )
        elif parsed.in_doubt.any() and len(marks) != 1:
            decimal = self.mapping.decimal or self._file_decimal(name, parsed.in_doubt)
        if marks or parsed.in_doubt.any():
            self.log.reading.setdefault("decimal", decimal)
        self._report_unread(name, ~parsed.readable & ~column.no_value, "a number", strict)
        return spill(parsed.read(decimal)[column.codes])

    def dates(self, name: str, strict: bool = False, years_ahead: int = 1) -> np.ndarray:
        """Read a column as datetime64[D]. What is not a date is treated as in `numbers`."""
        column = self[name]
        if pa.types.is_date(column.cells.type):
            days = column.cells.to_numpy().astype("datetime64[D]")
            real = (days > np.datetime64("1900-01-01")) & (days < np.datetime64("2200-01-01"))
            return spill(np.where(real, days, NO_DATE))
        if not column.has_date_text and column.has_numbers:
            return self._dates_from_numbers(name, strict)
        parsed = column.dates if years_ahead == 1 else parse_dates(column.values, years_ahead)
        days = parsed.read(self._orders.choose(column, parsed))
        unread = np.isnat(days) & ~parsed.placeholder & ~column.no_value
        self._report_unread(name, unread, "a date like the others", strict)
        return spill(days[column.codes])

    def text(self, name: str) -> pd.Categorical:
        """Read a column as categories, joining values that differ only in case or spacing."""
        column = self[name]
        labels = pd.Series(column.labels.to_pandas(), dtype=object)
        usual = labels.iloc[np.argsort(-column.counts, kind="stable")].dropna()
        spelling = usual.groupby(usual.str.casefold(), sort=False).transform("first")
        if (spelling != usual).any():
            self.log.note(f"In '{name}', values that differ only in letter case were joined.")
        distinct = pd.Categorical(spelling.reindex(labels.index))
        return pd.Categorical.from_codes(distinct.codes[column.codes], dtype=distinct.dtype)

    def _file_decimal(self, name: str, in_doubt: np.ndarray) -> str:
        """Choose the decimal mark for a column that leaves it in doubt."""
        votes = self._decimal_votes
        for mark, other in (".,", ",."):
            if votes[mark] > 3 * votes[other] and len(self[name].numbers.marks) < 2:
                return mark
        if self._assumed_decimal:
            return self._assumed_decimal
        example = f"'{name}' has {self.example(name, in_doubt[self[name].codes])}"
        by_custom = "." if self.log.reading.get("separator") == "," and not votes[","] else None
        if assumed := self.mapping.last_seen.get("decimal", by_custom):
            self.log.warn(
                f"Nothing in the file shows its decimal mark: {example}. '{assumed}' was taken as "
                "the decimal mark in all such columns; if it separates thousands, set 'decimal' in "
                "the mapping."
            )
            self._assumed_decimal = assumed
            return assumed
        raise MappingError(
            f"Column {example}, where the mark may be a decimal mark or separate thousands. Set "
            "'decimal' in the mapping to '.' or ','.",
            "decimal",
        )

    @cached_property
    def _decimal_votes(self) -> Counter[str]:
        """How many of the file's columns prove each decimal mark."""
        votes: Counter[str] = Counter()
        for column in self.columns.values():
            if is_text(column.cells) and not sounds_like_date(column.name):
                parsed = parse_numbers(column.first_values)
                if parsed.readable.sum() >= 0.5 * len(parsed.readable):
                    votes.update(parsed.marks)
        return votes

    def _dates_from_numbers(self, name: str, strict: bool) -> np.ndarray:
        values = self.numbers(name, strict)
        if not (values > 0).any():
            return np.full(len(self), NO_DATE)
        style = number_style(values)
        if style is None:
            raise MappingError(
                f"Column '{name}' does not hold dates: it has {self.example(name, values > 0)}. "
                "Choose another column, or write dates like 2024-12-31."
            )
        epoch = self._epoch if style == "days" else ""
        days = dates_from_numbers(values, style, epoch)
        unread = np.isnat(days) & (values > 1) & ~np.isin(values, PLACEHOLDER_NUMBERS)
        self._report_rows(name, unread, "a date", strict)
        return spill(days)

    @cached_property
    def _epoch(self) -> str:
        """Whose day numbers these are: recent ones are above 29,000 in Excel, and below in SAS."""
        named = [c for c in self.columns.values() if sounds_like_date(c.name) and c.has_numbers]
        values = [column.rough_numbers for column in named]
        middles = [np.median(v[v > 0]) for v in values if number_style(v) == "days"]
        early = middles and max(middles) < 29_000  # or only dates of birth, in a file to score
        guess = self.mapping.last_seen.get("date_numbers", "sas") if early else "excel"
        epoch = self.log.reading["date_numbers"] = self.mapping.date_numbers or guess
        counting = "Excel's (from 1900)" if epoch == "excel" else "SAS's (from 1960)"
        self.log.note(f"Dates written as day numbers were read as {counting}.")
        return epoch

    def _report_unread(self, name: str, unread: np.ndarray, what: str, strict: bool) -> None:
        if unread.any():
            self._report_rows(name, unread[self[name].codes], what, strict)

    def _report_rows(self, name: str, bad: np.ndarray, what: str, strict: bool) -> None:
        if not bad.any():
            return
        problem = f"Column '{name}' has {self.example(name, bad)}, which is not {what}"
        if strict or (bad.sum() > 1 and bad.sum() == (~self[name].blank_rows).sum()):
            raise MappingError(
                f"{problem} ({format_count(int(bad.sum()), 'such row')}). Correct the file, or "
                "change how the mapping reads this column."
            )
        self.log.warn(f"{problem}. {format_count(int(bad.sum()), 'such value')} became blank.")


class _DateOrderChooser:
    """Decides whether the day, the month or the year comes first, from all of a tape's dates."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self._assumed_year_first: bool | None = None

    def choose(self, column: Column, parsed: ParsedDates) -> str:
        """Return "day_first", "month_first" or "year_first" for a column, or ask the analyst."""
        if not np.isnat(parsed.year_first).all() and self._is_year_first(column, parsed):
            self.tape.log.reading.setdefault("date_order", "year_first")
            return "year_first"
        return self._day_or_month(column.name, parsed)

    def _is_year_first(self, column: Column, parsed: ParsedDates) -> bool:
        """Decide whether 15-03-21 is a day in 2015, and not in 2021."""
        mapping, shown = self.tape.mapping, _shows_year_first(parsed)
        if mapping.date_order and shown in (None, mapping.date_order == "year_first"):
            return mapping.date_order == "year_first"
        short = ~np.isnat(parsed.year_first)[column.codes]
        example = f"Column '{column.name}' has {self.tape.example(column.name, short)}"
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
    def _numeric_dates(self) -> list[ParsedDates]:
        """The file's columns of dates such as 01/02/03, which may show the order for the others."""
        return [
            column.dates
            for column in self.tape.columns.values()
            if is_text(column.cells)
            and matches(column.first_values, r"^\d\d?[/.-]\d\d?[/.-]\d\d").any()
            and column.has_date_text
        ]

    @cached_property
    def _file_years(self) -> set[bool]:
        """What those columns show: True where the year is first, and False where it is last."""
        return {shown for shown in map(_shows_year_first, self._numeric_dates) if shown is not None}

    def _day_or_month(self, name: str, parsed: ParsedDates) -> str:
        if not parsed.orders and not parsed.in_doubt.any():
            return "day_first"  # either order gives the same dates
        order = _unless_year(self.tape.mapping.date_order)
        if order is None and len(parsed.orders) == 2:
            codes = self.tape[name].codes
            day, month = (
                parsed.readable & np.isnat(d) for d in (parsed.month_first, parsed.day_first)
            )
            raise InputError(
                f"Column '{name}' mixes day-first dates ({self.tape.example(name, day[codes])}) "
                f"and month-first dates ({self.tape.example(name, month[codes])}). Write them in "
                "one way."
            )
        if order and parsed.orders and order not in parsed.orders:
            impossible = (parsed.readable & np.isnat(parsed.read(order)))[self.tape[name].codes]
            raise MappingError(
                f"Column '{name}' has {self.tape.example(name, impossible)}, which cannot be "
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

    def _assumed_order(self, name: str, parsed: ParsedDates) -> str:
        """Choose an order that no date proves, with a warning, or ask if nothing hints at one."""
        example = f"'{name}' has {self.tape.example(name, parsed.in_doubt[self.tape[name].codes])}"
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


def _shows_year_first(parsed: ParsedDates) -> bool | None:
    """Return whether a column's year comes first, or None if the column does not show it.

    It goes by which reading gives dates at all, and then by which gives days like a month's.
    """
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
    """Return whether numbers cover a month, or are all its first or last day, as years never do."""
    if len(np.unique(months)) < 6:
        return False
    distinct = set(numbers.tolist())
    spread = min(distinct) <= 4 and 27 <= max(distinct) <= 31 and len(distinct) >= 10
    return spread or distinct == {1} or {30, 31} <= distinct <= {28, 29, 30, 31}
