"""A table's columns as numbers, dates or text. Only distinct values are parsed, on demand."""

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.portfolio.columns import dates
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.date_order import DateOrders
from gbst_core.portfolio.columns.dates import dates_from_numbers, number_style, parse_dates
from gbst_core.portfolio.columns.names import find_column, sounds_like_date
from gbst_core.portfolio.columns.numbers import parse_numbers
from gbst_core.portfolio.files import limits
from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.files.table import Table, is_text
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.portfolio import Log
from gbst_core.utils.formatting import format_count

_WORKING_BYTES = 100  # for each row of the column that is being parsed


class Tape:
    """Settles what one column cannot tell (1.234, 01/02/2024) from the whole file, or asks."""

    def __init__(self, table: Table, mapping: Mapping, log: Log) -> None:
        self.rows = table.rows
        self.mapping = mapping
        self.log = log
        self._assumed_decimal: str | None = None
        self.columns = {name: Column(name, cells) for name, cells in table.columns.items()}
        self._orders = DateOrders(self)
        self._kinds = {find_column(n, self.columns): kind for n, kind in mapping.kinds.items()}

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def kind(self, name: str) -> str:
        return self._kinds.get(name) or self[name].kind

    def forget(self, name: str) -> None:
        """Free what was parsed, so that only one column's workings are in memory at a time."""
        self.columns[name] = Column(name, self[name].cells)
        limits.require_working_memory(_WORKING_BYTES * len(self))  # for the next column

    def where(self, name: str, bad: np.ndarray) -> str:
        """The first of some rows, for a message."""
        first = int(np.argmax(bad))
        value = self[name].cells[first].as_py()
        shown = f"{value:g}" if isinstance(value, float) else str(value or "").strip()[:40]
        return f"'{shown}' in row {self.rows[first]}"

    def numbers(self, name: str, strict: bool = False) -> np.ndarray:
        """Floats. What is not a number becomes blank with a warning, or an error if `strict`."""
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

    def _file_decimal(self, name: str, in_doubt: np.ndarray) -> str:
        votes = self._decimal_votes
        for mark, other in (".,", ",."):
            if votes[mark] > 3 * votes[other] and len(self[name].numbers.marks) < 2:
                return mark
        if self._assumed_decimal:
            return self._assumed_decimal
        example = f"'{name}' has {self.where(name, in_doubt[self[name].codes])}"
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
        votes: Counter[str] = Counter()
        for column in self.columns.values():
            if is_text(column.cells) and not sounds_like_date(column.name):
                parsed = parse_numbers(column.first_values)
                if parsed.readable.sum() >= 0.5 * len(parsed.readable):
                    votes.update(parsed.marks)
        return votes

    def dates(self, name: str, strict: bool = False, years_ahead: int = 1) -> np.ndarray:
        """Days (datetime64[D]). What is not a date is treated as in `numbers`."""
        column = self[name]
        if pa.types.is_date(column.cells.type):
            days = column.cells.to_numpy().astype("datetime64[D]")
            real = (days > np.datetime64("1900-01-01")) & (days < np.datetime64("2200-01-01"))
            return spill(np.where(real, days, dates.NO_DATE))
        if not column.has_date_text and column.has_numbers:
            return self._dates_from_numbers(name, strict)
        parsed = column.dates if years_ahead == 1 else parse_dates(column.values, years_ahead)
        days = parsed.read(self._orders.of(column, parsed))
        unread = np.isnat(days) & ~parsed.placeholder & ~column.no_value
        self._report_unread(name, unread, "a date like the others", strict)
        return spill(days[column.codes])

    def _dates_from_numbers(self, name: str, strict: bool) -> np.ndarray:
        values = self.numbers(name, strict)
        if not (values > 0).any():
            return np.full(len(self), dates.NO_DATE)
        style = number_style(values)
        if style is None:
            raise MappingError(
                f"Column '{name}' does not hold dates: it has {self.where(name, values > 0)}. "
                "Choose another column, or write dates like 2024-12-31."
            )
        epoch = self._epoch if style == "days" else ""
        days = dates_from_numbers(values, style, epoch)
        unread = np.isnat(days) & (values > 1) & ~np.isin(values, (99991231, 999912, 2958465))
        self._report_rows(name, unread, "a date", strict)
        return spill(days)

    @cached_property
    def _epoch(self) -> str:
        """Recent dates are above 29,000 as Excel counts days, and below it as SAS does."""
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
        found = f"Column '{name}' has {self.where(name, bad)}, which is not {what}"
        if strict or (
            bad.sum() > 1 and bad.sum() == (~self[name].no_value[self[name].codes]).sum()
        ):
            raise MappingError(
                f"{found} ({format_count(int(bad.sum()), 'such row')}). Correct the file, or change "
                "how the mapping reads this column."
            )
        self.log.warn(f"{found}. {format_count(int(bad.sum()), 'such value')} became blank.")

    def text(self, name: str) -> pd.Categorical:
        """Categories. Values that differ only in case or spacing take their usual spelling."""
        column = self[name]
        labels = pd.Series(column.labels.to_pandas(), dtype=object)
        usual = labels.iloc[np.argsort(-column.counts, kind="stable")].dropna()
        spelling = usual.groupby(usual.str.casefold(), sort=False).transform("first")
        if (spelling != usual).any():
            self.log.note(f"In '{name}', values that differ only in letter case were joined.")
        distinct = pd.Categorical(spelling.reindex(labels.index))
        return pd.Categorical.from_codes(distinct.codes[column.codes], dtype=distinct.dtype)
