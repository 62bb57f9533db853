"""A file's cells as a table: finding the header, and dropping the rows that are not loans."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.errors import InputError
from gbst_core.portfolio.files import out_of_core
from gbst_core.portfolio.mapping import MappingError
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_count

NO_TABLE = (
    "The file is not a table. Give a CSV, Excel, Parquet, SAS or Stata file with a row of column "
    "names and a row for each loan."
)
EMPTY = "The file is empty. Choose a file with a header and a row for each loan."
NO_LOANS = "The file has column names but no loans under them."
TOP_ROWS = 100  # the header is looked for in these
_BOTTOM_ROWS = 20
_TOTAL = (
    r"^\s*((grand |sub-?)?totals?|totaal|totale|sum|summe|summa|gesamt\w*|итого|合计|总计)(\s|:|$)"
)
_VALUE = re.compile(r"[-+(<>$€£ ]*\d[\d\s.,:/'%)+$€£-]*|[A-Za-z]{3}-\d{2,4}")
_MONTH = re.compile(
    r"[A-Za-z]{3}-\d{2,4}|(19|20)\d\d[-/.]?[01]\d([-/.]?\d\d)?|(\d\d?[-/.]){1,2}(19|20)\d\d"
)

# Blank in any column. NA and None are not here: they can be a country or a kind of housing.
BLANKS = ("", "n/a", "#n/a", "null", "(null)", "nan", "nat", "<na>", "\\n", "#nv")
NO_VALUE = (
    *BLANKS,
    *("na", "n.a.", "n.a", "none", "nil", "missing", "unknown", "-", "--", "–", "—", ".", "?"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "inf", "-inf", "infinity", "-infinity"),
)


@dataclass(frozen=True)
class RawTable:
    """Columns of text, numbers or dates, and each row's number as a spreadsheet would show it.

    Where a number is not enough to find a row, `places` has the rest, such as "of 'may.csv'".
    """

    columns: dict[str, pa.ChunkedArray]
    rows: np.ndarray
    places: pd.Categorical | None = None

    def __len__(self) -> int:
        return len(self.rows)


def find_header(top: Sequence[Sequence[Any]], header_row: int | None) -> int:
    """Return the position of the row of column names among the first rows of a file."""
    if header_row is not None:
        if header_row > len(top):
            raise MappingError(f"The file has no row {header_row} for a header.", "header_row")
        return header_row - 1
    rows = [[text for cell in row if (text := str(cell).strip())] for row in top]
    width = max(map(len, rows), default=0)
    if width == 0:
        raise InputError(EMPTY)
    wide = [index for index, row in enumerate(rows) if len(row) >= max(0.6 * width, min(width, 2))]
    for place, index in enumerate(wide[:10]):
        if _names_months(rows[index], rows[index + 1 : index + 4]):
            return index
        if _count_values(rows[index]) > 0.4 * len(rows[index]):
            if len(rows[index]) == width:
                break  # the loans have begun
            continue
        below = [rows[later] for later in wide[place + 1 : place + 7]]
        if not _is_title(rows[index], below):
            return index
    raise MappingError(
        "The file has no row of column names above its values. Add one, or set 'header_row' in "
        "the mapping.",
        "header_row",
    )


def tidy_table(
    header: Sequence[Any], cells: Sequence[pa.ChunkedArray], rows: np.ndarray, log: ReadingLog
) -> RawTable:
    """Name the columns, and drop empty rows, repeated headers, headings and totals."""
    titles = [" ".join(str(title).replace("\ufeff", "").split()) for title in header]
    kept = [
        (title or f"column {place}", column)
        for place, (title, column) in enumerate(zip(titles, cells, strict=True), start=1)
        if title or not is_blank(column).all()
    ]
    if not kept:
        raise InputError(EMPTY)
    titles, columns = [title for title, _ in kept], [column for _, column in kept]
    keep = ~_all_blank(columns, np.arange(len(rows)))
    extra = keep & _repeated_headers(titles, columns)
    extra |= keep & _not_loans(columns, keep & ~extra)
    extra[:1] |= _starts_with_units(columns)
    if extra.any():
        log.note(
            f"Skipped {format_count(int(extra.sum()), 'row')} of totals, units, headings or column "
            f"names (the first is row {rows[extra][0]})."
        )
    keep &= ~extra
    if not keep.any():
        raise InputError(NO_LOANS)
    if not keep.all():
        last = int(keep.sum())  # slicing copies nothing, and totals are usually at the end
        mask = pa.array(keep)
        columns = [
            c.slice(0, last) if keep[:last].all() else out_of_core.spill(c.filter(mask))
            for c in columns
        ]
    return RawTable(
        dict(zip(_unique_names(titles, log), columns, strict=True)), out_of_core.spill(rows[keep])
    )


def is_remark(cells: Sequence[str], width: int) -> bool:
    """Return whether the filled cells of a row are a line of prose, and not a loan."""
    if len(cells) > max(1, min(3, width // 4)) or width < 3:
        return False
    if not cells or not any(letter.isalnum() for letter in "".join(cells)):
        return True
    return (" " in cells[0] and not _VALUE.fullmatch(cells[0])) or cells[0].endswith(":")


def is_text(cells: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(cells.type))


def _count_values(row: Sequence[str]) -> int:
    """Count the cells that look like numbers or dates."""
    return sum(bool(_VALUE.fullmatch(cell)) for cell in row)


def _names_months(row: list[str], below: list[list[str]]) -> bool:
    """Return whether a row's values are all months, such as Jan-23, unlike those under it."""
    months = [cell for cell in row if _MONTH.fullmatch(cell)]
    if not (3 <= len(set(months)) == _count_values(row) < len(row) and below):
        return False
    return all(2 * sum(bool(_MONTH.fullmatch(c)) for c in loan) < len(months) for loan in below)


def _is_title(row: list[str], below: list[list[str]]) -> bool:
    """Return whether a row is a title or a line of group names, with a better header under it."""
    if len(below) < 2:
        return False
    names, loans = below[0], below[1:]
    distinct_words = _count_values(names) == 0 and len(set(names)) == len(names) >= len(row)
    return distinct_words and all(_count_values(loan) >= 2 for loan in loans[:2])


def _unique_names(titles: list[str], log: ReadingLog) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for title in titles:
        seen[title] += 1
        name = title
        while seen[title] > 1 and (name in titles or name in names):
            name = f"{name} ({seen[title]})"
        if name != title:
            log.warn(f"Two columns are named '{title}'. The later one is called '{name}' here.")
        names.append(name)
    return names


def _test_texts(cells: pa.ChunkedArray, test: Callable[[pa.Array], pa.Array]) -> np.ndarray:
    """Apply a test to each text, a chunk at a time, because trimming makes a copy."""
    results = [np.zeros(0, dtype=bool)]
    for part in cells.chunks:
        results.append(np.asarray(test(pc.fill_null(part, ""))))
        out_of_core.release()
    return np.concatenate(results)


def _matching(cells: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return _test_texts(
        cells,
        lambda part: pc.match_substring_regex(
            pc.utf8_trim(part, " \t\ufeff"), pattern, ignore_case=True
        ),
    )


def _equal_to(cells: pa.ChunkedArray, title: str) -> np.ndarray:
    return _test_texts(
        cells, lambda part: pc.equal(pc.utf8_lower(pc.utf8_trim(part, ' \t\ufeff"')), title.lower())
    )


def take_cells(cells: pa.ChunkedArray, positions: np.ndarray) -> pa.ChunkedArray:
    """Return the cells at `positions`, and a blank for -1, without joining the chunks."""
    order = np.argsort(positions, kind="stable")
    starts = np.cumsum([0, *map(len, cells.chunks)])
    blanks, *wanted = np.split(positions[order], np.searchsorted(positions[order], starts[:-1]))
    parts = [pa.nulls(len(blanks), cells.type)]
    for chunk, start, rows in zip(cells.chunks, starts, wanted, strict=False):
        parts.append(chunk.take(rows - start))
        out_of_core.release()
    return pa.chunked_array(parts, cells.type).take(np.argsort(order))


def join_cells(pieces: Sequence[pa.ChunkedArray | int]) -> pa.ChunkedArray:
    """Return columns one under the other, as text if their types differ. A number is of blanks."""
    types = {p.type for p in pieces if not isinstance(p, int) and p.null_count < len(p)}
    kind = types.pop() if len(types) == 1 else pa.string()
    chunks = []
    for piece in pieces:
        if isinstance(piece, int) or piece.null_count == len(piece):
            chunks.append(pa.nulls(piece if isinstance(piece, int) else len(piece), kind))
        elif piece.type == kind:
            chunks += piece.chunks
        else:
            chunks += [out_of_core.spill(_as_text(chunk)) for chunk in piece.chunks]
    return pa.chunked_array(chunks, kind)


def _as_text(cells: pa.Array) -> pa.Array:
    texts = cells.cast(pa.string())
    if not pa.types.is_floating(cells.type):
        return texts
    # A long id must not become 1.2e+11, nor 1.234 look as if it had a thousands mark.
    whole = pc.and_(pc.equal(cells, pc.floor(cells)), pc.less(pc.abs(cells), 2.0**63))
    digits = pc.if_else(whole, cells, 0.0).cast(pa.int64(), safe=False).cast(pa.string())
    return pc.if_else(whole, digits, pc.replace_substring_regex(texts, r"\.\d{3}$", r"\00"))


def is_blank(cells: pa.ChunkedArray) -> np.ndarray:
    out_of_core.release()
    if is_text(cells):
        return _test_texts(cells, lambda part: pc.equal(pc.utf8_trim_whitespace(part), ""))
    return np.asarray(pc.is_null(cells, nan_is_null=True))


def _all_blank(columns: Sequence[pa.ChunkedArray], positions: np.ndarray) -> np.ndarray:
    """Return a mask of the rows, among those at `positions`, that are blank in every column.

    Each column is looked at only in the rows that were blank so far, which soon are none.
    """
    blank = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        if len(positions):
            some = column if len(positions) == len(column) else column.take(positions)
            positions = positions[is_blank(some)]
    blank[positions] = True
    return blank


def _repeated_headers(titles: list[str], columns: list[pa.ChunkedArray]) -> np.ndarray:
    """Return which rows repeat the header.

    Two columns must agree, because a value can be its column's name: grade 'a' under 'A'.
    """
    repeated = np.zeros(len(columns[0]), dtype=bool)
    named = [index for index, title in enumerate(titles) if not re.fullmatch(r"column \d+", title)]
    if named and all(is_text(columns[index]) for index in named[:2]):
        repeated[:] = True
        for index in named[:2]:
            if repeated.any():
                repeated &= _equal_to(columns[index], titles[index])
    return repeated


def _not_loans(columns: list[pa.ChunkedArray], filled: np.ndarray) -> np.ndarray:
    """Return which rows are headings, totals, or remarks at the bottom."""

    def cells_at(position: int) -> list[str]:
        values = (column[position].as_py() for column in columns)
        return [text for value in values if value is not None and (text := str(value).strip())]

    extra = np.zeros(len(filled), dtype=bool)
    if is_text(columns[0]):
        if len(columns) >= 4:
            sentences = np.flatnonzero(_matching(columns[0], r"\pL \S+ \S"))
            extra |= _all_blank(columns[1:], sentences)
        totals = _matching(columns[0], _TOTAL)
        for position in np.flatnonzero(totals)[:1000]:
            extra[position] |= len(cells_at(position)) <= 0.6 * len(columns)
    for position in np.flatnonzero(filled & ~extra)[::-1][:_BOTTOM_ROWS]:
        cells = cells_at(position) or [""]
        total = len(cells) < len(columns) and re.match(_TOTAL, cells[0], re.IGNORECASE)
        if not (total or is_remark(cells, len(columns))):
            break
        extra[position] = True
    return extra


def _starts_with_units(columns: list[pa.ChunkedArray]) -> bool:
    """Return whether the first row has only words, such as EUR or %, where the next have values."""
    tops = [[str(cell or "").strip() for cell in column[:4].to_pylist()] for column in columns]
    if len(tops[0]) < 4 or any(re.search(r"\d", top[0]) for top in tops):
        return False
    if all(top[0].lower() in NO_VALUE for top in tops):
        return any(top[0] for top in tops)
    above_values = [top[0].lower() for top in tops if _count_values(top[1:]) == 3]
    return len(above_values) >= 2 and any(cell not in NO_VALUE for cell in above_values)
