"""One column of a tape as its distinct values and a code for each row, and what kind they are."""

import unicodedata
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.portfolio.columns.dates import MONTH_AND_YEAR, ParsedDates, number_style, parse_dates
from gbst_core.portfolio.columns.names import meanings_of, sounds_like_date
from gbst_core.portfolio.columns.numbers import (
    ParsedNumbers,
    is_among,
    matches,
    parse_numbers,
    parse_plain_cells,
)
from gbst_core.portfolio.files import out_of_core
from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.files.table import BLANKS, NO_VALUE

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_FORMS = _FULL_WIDTH | str.maketrans("’–", "'-")  # as a word processor replaces them
_GLANCE = 200  # distinct values tried before all of them are
_TOP_CELLS, _MANY = 4_000, 2_000  # with so many values in so many cells, few will repeat
_MEASURES = {
    *("amount", "balance", "principal", "payment", "term", "duration", "months", "days"),
    *("years", "age", "score", "rate", "total", "mob", "dpd", "economy"),
}


class Column:
    """What one column's cells show by themselves. Each property is worked out on first use.

    Nothing here raises an error or asks a question: `Tape` does that, for the columns that are
    really used.
    """

    def __init__(self, name: str, cells: pa.ChunkedArray) -> None:
        self.name = name
        self.cells = cells

    @cached_property
    def _encoded(self) -> tuple[np.ndarray, pa.Array]:
        return _encode_cells(self.cells)

    @cached_property
    def codes(self) -> np.ndarray:
        """For each row, the position of its value in `values`."""
        return self._encoded[0]

    @cached_property
    def values(self) -> pa.Array:
        """The distinct cells as trimmed text, in the order in which they first appear."""
        distinct = self._encoded[1]
        if pa.types.is_floating(distinct.type):  # Arrow would write a long id as 1.2e+11
            numbers = distinct.to_numpy(zero_copy_only=False)
            whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < 2**63)
            digits = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.string())
            distinct = pc.if_else(pa.array(whole), digits, distinct.cast(pa.string()))
        texts = pc.utf8_trim_whitespace(pc.fill_null(distinct.cast(pa.string()), ""))
        if not pc.all(pc.string_is_ascii(texts)).as_py():  # ü in one piece, full-width digits
            texts = pa.array([_normalise(text) for text in texts.to_pylist()], pa.string())
        if pc.any(pc.starts_with(texts, '="')).as_py():  # how exports keep zeros from Excel
            texts = pc.replace_substring_regex(texts, '^="(.*)"$', r"\1")
        return spill(texts)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of rows that have each of `values`."""
        return spill(np.bincount(self.codes, minlength=len(self.values)))

    @cached_property
    def labels(self) -> pa.Array:
        """The `values` as categories: null where blank, with single spaces, and 1.0 as 1."""
        texts = pc.replace_substring_regex(self.values, r"[\s\p{Zs}]+", " ")
        texts = pc.replace_substring_regex(texts, r"^(-?\d+)[.,]00?$", r"\1")
        return pc.if_else(pa.array(is_among(texts, BLANKS)), pa.scalar(None, pa.string()), texts)

    @cached_property
    def no_value(self) -> np.ndarray:
        """Which of `values` are blank in a column of numbers or dates."""
        return is_among(self.values, NO_VALUE)

    @property
    def blank_rows(self) -> np.ndarray:
        """Whether each row has one of the values that `no_value` marks."""
        return self.no_value[self.codes]

    @cached_property
    def distinct(self) -> int:
        """The number of different values, blanks aside."""
        if self.typed_numbers is None or pa.types.is_integer(self.cells.type):
            return int((~self.no_value).sum())
        ordered = np.sort(self.typed_numbers)  # much quicker than writing each value as text
        known = ordered[: np.searchsorted(ordered, np.nan)]
        return int(np.count_nonzero(known[1:] != known[:-1])) + (len(known) > 0)

    @cached_property
    def typed_numbers(self) -> np.ndarray | None:
        """The rows as numbers if that is beyond doubt, by their type or as plain decimals."""
        numbers = None
        if pa.types.is_integer(self.cells.type) or pa.types.is_floating(self.cells.type):
            numbers = self.cells.cast(pa.float64(), safe=False).to_numpy()
        elif self.plain_mark:
            numbers = parse_plain_cells(self.cells, self.plain_mark, self._top_blanks)
        return None if numbers is None else spill(np.where(np.isfinite(numbers), numbers, np.nan))

    @cached_property
    def plain_mark(self) -> str | None:
        """The decimal mark of a column that starts with many different plain decimals."""
        if not pa.types.is_string(self.cells.type) or sounds_like_date(self.name):
            return None
        top = pc.drop_null(self.cells.slice(0, _TOP_CELLS).unique())
        if len(top) < _MANY:
            return None
        some = top[:_GLANCE].filter(~is_among(top[:_GLANCE], NO_VALUE))
        if not matches(some, r"^-?\d*[.,]?\d+([eE][-+]?\d+)?$").all():
            return None
        marks = parse_numbers(some).marks
        return marks.pop() if len(marks) == 1 else None

    @property
    def _top_blanks(self) -> list[str]:
        top = self.cells.slice(0, _TOP_CELLS)
        return ["", *top.filter(is_among(top, NO_VALUE)).unique().to_pylist()]

    @cached_property
    def numbers(self) -> ParsedNumbers:
        """The `values` read as numbers, with either decimal mark."""
        parsed = parse_numbers(self.values)
        return ParsedNumbers(
            spill(parsed.with_point), spill(parsed.with_comma), spill(parsed.units)
        )

    @cached_property
    def rough_numbers(self) -> np.ndarray:
        """The rows as numbers, good enough to judge a column by. What 1.234 means is left open."""
        if self.typed_numbers is not None:
            return self.typed_numbers
        return spill(self.numbers.read("," if self.numbers.marks == {","} else ".")[self.codes])

    @cached_property
    def dates(self) -> ParsedDates:
        """The `values` read as dates, in each order of day, month and year."""
        return parse_dates(self.values)

    @property
    def short_years(self) -> np.ndarray:
        """Which rows have a date without its century."""
        return ~matches(self.values, r"\d{4}")[self.codes]

    @property
    def first_values(self) -> pa.Array:
        """Enough of a text column's values to see how the file spells things."""
        return pc.utf8_trim_whitespace(self.cells.slice(0, _TOP_CELLS).drop_null().unique())

    @cached_property
    def _glance(self) -> pa.Array:
        return self.values.take(np.flatnonzero(~self.no_value)[:_GLANCE])

    def _mostly(self, readable: np.ndarray, blank: np.ndarray) -> bool:
        """Return whether unreadable cells are slips or words for "not given", not categories."""
        unread = ~readable & ~blank
        share = self.counts[unread].sum() / max(1, self.counts[~blank].sum())
        many = readable.sum() >= 10
        return bool(share <= 0.01 or (many and (share <= 0.05 or unread.sum() <= 2)))

    @cached_property
    def has_numbers(self) -> bool:
        """Whether nearly every filled row is a number. That holds for an empty column too."""
        if self.typed_numbers is not None or self.distinct == 0:
            return True
        if parse_numbers(self._glance).readable.mean() < 0.3:
            return False
        return self._mostly(self.numbers.readable, self.no_value)

    @cached_property
    def has_date_text(self) -> bool:
        """Whether nearly every filled row is a date written as text."""
        if self.typed_numbers is not None or self.distinct == 0:
            return False
        # 12.2007 and 122007 are months only under the name of a date.
        spelling = rf"^\d\d\.\d{{4}}$|{MONTH_AND_YEAR}"
        months = sounds_like_date(self.name) and matches(self._glance, spelling).all()
        if matches(self._glance, r"^-?[\d,]*\.?\d*$").all() and not months:
            return False
        glance = parse_dates(self._glance)
        if glance.readable.sum() < max(1, 0.5 * (~glance.placeholder).sum()):
            return False
        blank = self.no_value | self.dates.placeholder
        unread = self.counts[~self.dates.readable & ~blank].sum()
        return bool(unread <= max(1, 0.1 * self.counts[~blank].sum()))

    @cached_property
    def kind(self) -> str:
        """What the column seems to hold: "number", "text" or "date"."""
        if pa.types.is_date(self.cells.type):
            return "date"
        named_date = sounds_like_date(self.name)
        if (named_date or not self.has_numbers) and self.has_date_text:
            return "date"
        if not self.has_numbers:
            return "text"
        some = self.rough_numbers[:: max(1, len(self.cells) // 20_000)]
        style = number_style(self.rough_numbers if named_date else some)
        if (named_date and style) or (style == "calendar" and self._spans_years(some)):
            return "date"
        return "text" if self._is_code(some) or self.mixes_units else "number"

    @staticmethod
    def _spans_years(numbers: np.ndarray) -> bool:
        """Return whether numbers such as 200712 are many, and spread over more than one year."""
        distinct = np.unique(numbers[numbers > 0])
        return len(distinct) >= 12 and distinct[-1] - distinct[0] > 88

    @property
    def mixes_units(self) -> bool:
        """Whether the cells name more than one unit of time, such as months and years."""
        units = None if self.typed_numbers is not None else self.numbers.units
        return units is not None and len(set(np.unique(units)) - {""}) > 1

    def _is_code(self, numbers: np.ndarray) -> bool:
        """Return whether whole numbers are labels: postcodes, or codes with leading zeros."""
        meanings = set(meanings_of(self.name))
        if meanings & _MEASURES or (numbers % 1 > 0).any():
            return False
        if "postcode" in meanings:
            return True
        return self.typed_numbers is None and bool(matches(self.values[:20_000], r"^0\d+$").any())


def _normalise(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)


def _encode_cells(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Return a code for each row, and the distinct cells in the order in which they appear."""
    if out_of_core.in_use() and pa.types.is_string(cells.type):
        top = cells.slice(0, _TOP_CELLS)
        if len(top.unique()) > 0.9 * len(top):
            return _encode_ids(cells)
    codes, distinct = _encode(cells)
    return spill(codes), spill(distinct)


def _encode(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    parts = cells.dictionary_encode(null_encoding="encode").chunks
    codes = pa.chunked_array([part.indices for part in parts], pa.int32()).to_numpy()
    # Every part has the whole dictionary, and joining the parts would compare each with each.
    return codes, parts[-1].dictionary if parts else pa.array([], cells.type)


def _encode_ids(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Encode a column whose values are nearly all different, in little memory.

    Arrow's table of ten million ids takes over 1 GB, so it gets only those that may repeat.
    """
    shared = _share_a_hash(cells)
    rows, codes = np.flatnonzero(shared), _encode(_filtered(cells, shared))[0]
    earliest = rows[np.unique(codes, return_index=True)[1]]
    first = ~shared
    first[earliest] = True
    numbers = np.cumsum(first, dtype=np.int32) - 1
    numbers[rows] = numbers[earliest][codes]
    return spill(numbers), spill(_filtered(cells, first).combine_chunks())


def _share_a_hash(cells: pa.ChunkedArray) -> np.ndarray:
    """Return which rows have the same hash as another, and so may repeat it."""
    hashes, start = np.empty(len(cells), np.int64), 0
    for part in cells.chunks:
        hashes[start : start + len(part)] = [*map(hash, part.to_numpy(zero_copy_only=False))]
        start += len(part)
        out_of_core.release()
    ordered = np.sort(hashes)
    return pd.Series(hashes).isin(ordered[1:][ordered[1:] == ordered[:-1]]).to_numpy()


def _filtered(cells: pa.ChunkedArray, wanted: np.ndarray) -> pa.ChunkedArray:
    parts, start = [], 0
    for part in cells.chunks:
        parts.append(spill(part.filter(wanted[start : start + len(part)])))
        start += len(part)
    return pa.chunked_array(parts, cells.type)
