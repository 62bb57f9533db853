"""Tables as CSV and Excel files that a spreadsheet can open without running any of them."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping
from itertools import chain, count
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")  # noqa: RUF001
_CONTROL_STARTS = ("\t", "\r", "\n")
_MANY_ROWS, _CELLS_AT_ONCE = 1_000, 1_000_000
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384
_NOT_IN_TITLES = re.compile(r"[\[\]:*?/\\'\x00-\x1f]")


def neutralise(value: Any) -> Any:
    """Put an apostrophe before text that would be taken for a formula. Numbers stay as they are."""
    if not isinstance(value, str):
        return value
    if not value.startswith(_CONTROL_STARTS) and not value.lstrip().startswith(_FORMULA_STARTS):
        return value
    is_negative_number = value[0] == "-" and value[1:].replace(".", "", 1).isdecimal()
    return value if is_negative_number else f"'{value}"


def write_csv(table: pd.DataFrame, stream: IO[bytes], header: bool = True, **options: Any) -> None:
    """Write UTF-8, without the index. Pass `header=False` to add rows to a table begun earlier."""
    if not options and len(table) >= _MANY_ROWS and table.shape[1] > 1:
        write_csv(table.iloc[:0], stream, header)
        step = max(_CELLS_AT_ONCE // table.shape[1], 1)
        for start in range(0, len(table), step):
            rows = table.iloc[start : start + step]
            if (lines := _lines(rows)) is None:
                write_csv(rows, stream, False, encoding="utf-8")
            else:
                stream.write(lines)
        return
    safe = table.rename(columns=neutralise)
    for at, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(at, safe.iloc[:, at].astype(object).map(neutralise))
    # With this line end, a cell that holds either half of it is quoted.
    safe.to_csv(stream, index=False, header=header, lineterminator="\r\n", **options)


def _lines(table: pd.DataFrame) -> pa.Buffer | None:
    """Several times as fast as pandas, for columns of numbers or of text. None for any others."""
    columns = [_cells(column) for _, column in table.items()]
    if any(cells is None for cells in columns):
        return None
    columns[-1] = pc.binary_join_element_wise(columns[-1], "\r\n", "")
    lines = pc.binary_join_element_wise(*columns, ",")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]


def _cells(column: pd.Series) -> pa.Array | None:
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return None
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        texts = pc.fill_null(cells.cast(pa.string()), "")
        odd = pc.match_substring_regex(texts, r'^[^0-9A-Za-z]|[",\r\n]')
        if pc.any(odd).as_py():
            safe = [_quoted(neutralise(text)) for text in texts.filter(odd).to_pylist()]
            texts = pc.replace_with_mask(texts, odd, pa.array(safe, pa.string()))
        return texts
    if not (pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type)):
        return None
    texts = cells.cast(pa.string())
    if pa.types.is_float64(cells.type):  # 1.0 as pandas writes it, so that it is read as a float
        whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 1e10))
        if pc.any(whole).as_py():
            texts = pc.binary_join_element_wise(texts, pc.if_else(whole, ".0", ""), "")
    return pc.fill_null(texts, "")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


def write_excel(sheets: Mapping[str, pd.DataFrame], stream: IO[bytes]) -> None:
    """Write a workbook, without the indices. A table too long for a sheet goes on in the next."""
    import xlsxwriter

    options = {"constant_memory": True, "remove_timezone": True, "use_zip64": True}
    with xlsxwriter.Workbook(stream, {**options, "default_date_format": "yyyy-mm-dd"}) as book:
        heading = book.add_format({"bold": True, "bottom": 1})
        for name, table in sheets.items():
            if table.shape[1] > _SHEET_COLUMNS:
                raise InputError(f"Excel holds {_SHEET_COLUMNS:,} columns. Take the CSV instead.")
            for start in range(0, max(len(table), 1), _SHEET_ROWS):
                sheet = book.add_worksheet(_free_title(name, book.sheetnames))
                sheet.freeze_panes(1, 0)
                for at, column in enumerate(map(str, table.columns)):
                    sheet.set_column(at, at, min(max(len(column) + 2, 12), 40))
                    sheet.write_string(0, at, column, heading)
                rows = table.iloc[start : start + _SHEET_ROWS].itertuples(index=False, name=None)
                for row, cells in enumerate(rows, 1):
                    for at, cell in enumerate(cells):
                        write_cell(sheet, row, at, cell)


def _free_title(name: str, taken: Iterable[str]) -> str:
    """Numbered from 2 where it is in use. Excel ignores case, and keeps 'History' for itself."""
    used = {"history", *(title.lower() for title in taken)}
    title = _NOT_IN_TITLES.sub(" ", name)[:27].strip() or "Table"
    numbered = (f"{title} {number}" for number in count(2))
    return next(each for each in chain([title], numbered) if each.lower() not in used)


def write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    """By type, because the library's own `write` takes some text for a formula or a link."""
    if isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, bool(cell))
    elif isinstance(cell, int | float | np.number) and math.isfinite(cell):
        sheet.write_number(row, column, float(cell))
    elif pd.isna(cell) is True:
        return
    elif isinstance(cell, datetime.date):
        sheet.write_datetime(row, column, cell)
    else:
        sheet.write_string(row, column, str(cell))


def write_table(table: pd.DataFrame, path: Path, stream: IO[bytes]) -> None:
    """Excel if `path` ends in .xlsx, and CSV otherwise."""
    if path.suffix.lower() == ".xlsx":
        write_excel({path.stem: table}, stream)
    else:
        write_csv(table, stream)


def write_blocks(blocks: Iterable[pd.DataFrame], path: Path, stream: IO[bytes]) -> None:
    """`write_table` for a table that comes in parts. Only Excel needs them all in memory."""
    if path.suffix.lower() == ".xlsx":
        write_table(pd.concat(blocks, ignore_index=True), path, stream)
        return
    for at, block in enumerate(blocks):
        write_csv(block, stream, header=at == 0)
