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


def write_table(table: pd.DataFrame, path: Path, stream: IO[bytes]) -> None:
    """Write a table as Excel if `path` ends in .xlsx, and as CSV otherwise."""
    if path.suffix.lower() == ".xlsx":
        write_excel({path.stem: table}, stream)
    else:
        write_csv(table, stream)


def write_blocks(blocks: Iterable[pd.DataFrame], path: Path, stream: IO[bytes]) -> None:
    """Write a table that comes in parts, as `write_table` does. Only Excel holds them all."""
    if path.suffix.lower() == ".xlsx":
        write_table(pd.concat(blocks, ignore_index=True), path, stream)
        return
    for index, block in enumerate(blocks):
        write_csv(block, stream, header=index == 0)


def write_csv(table: pd.DataFrame, stream: IO[bytes], header: bool = True, **options: Any) -> None:
    """Write UTF-8, without the index. Pass `header=False` to add rows to a table begun earlier."""
    if not options and len(table) >= _MANY_ROWS and table.shape[1] > 1:
        write_csv(table.iloc[:0], stream, header)
        step = max(_CELLS_AT_ONCE // table.shape[1], 1)
        for start in range(0, len(table), step):
            rows = table.iloc[start : start + step]
            if (lines := _csv_lines(rows)) is None:
                write_csv(rows, stream, False, encoding="utf-8")
            else:
                stream.write(lines)
        return
    safe = table.rename(columns=neutralise)
    for index, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(index, safe.iloc[:, index].astype(object).map(neutralise))
    # With this line end, a cell that holds either half of it is quoted.
    safe.to_csv(stream, index=False, header=header, lineterminator="\r\n", **options)


def write_excel(sheets: Mapping[str, pd.DataFrame], stream: IO[bytes]) -> None:
    """Write a workbook, without the indices. A table too long for a sheet goes on in the next."""
    import xlsxwriter

    options = {"constant_memory": True, "remove_timezone": True, "use_zip64": True}
    with xlsxwriter.Workbook(stream, {**options, "default_date_format": "yyyy-mm-dd"}) as workbook:
        heading = workbook.add_format({"bold": True, "bottom": 1})
        for name, table in sheets.items():
            if table.shape[1] > _SHEET_COLUMNS:
                raise InputError(f"Excel holds {_SHEET_COLUMNS:,} columns. Take the CSV instead.")
            for start in range(0, max(len(table), 1), _SHEET_ROWS):
                sheet = workbook.add_worksheet(_free_title(name, workbook.sheetnames))
                sheet.freeze_panes(1, 0)
                for column, label in enumerate(map(str, table.columns)):
                    sheet.set_column(column, column, min(max(len(label) + 2, 12), 40))
                    sheet.write_string(0, column, label, heading)
                rows = table.iloc[start : start + _SHEET_ROWS].itertuples(index=False, name=None)
                for row, cells in enumerate(rows, 1):
                    for column, cell in enumerate(cells):
                        write_cell(sheet, row, column, cell)


def write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    """Write a cell by its type: XlsxWriter's `write` takes some text for a formula or a link."""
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


def neutralise(value: Any) -> Any:
    """Put an apostrophe before text that would be taken for a formula. Numbers stay as they are."""
    if not isinstance(value, str):
        return value
    if not value.startswith(_CONTROL_STARTS) and not value.lstrip().startswith(_FORMULA_STARTS):
        return value
    is_negative_number = value[0] == "-" and value[1:].replace(".", "", 1).isdecimal()
    return value if is_negative_number else f"'{value}"


def _csv_lines(table: pd.DataFrame) -> pa.Buffer | None:
    """Write rows several times as fast as pandas, or return None if a column's type is unusual."""
    columns = [_csv_cells(column) for _, column in table.items()]
    if any(cells is None for cells in columns):
        return None
    columns[-1] = pc.binary_join_element_wise(columns[-1], "\r\n", "")
    lines = pc.binary_join_element_wise(*columns, ",")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]


def _csv_cells(column: pd.Series) -> pa.Array | None:
    """Return a column of text, integers or doubles as CSV cells, and None for any other."""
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
        suspect = pc.match_substring_regex(texts, r'^[^0-9A-Za-z]|[",\r\n]')
        if pc.any(suspect).as_py():
            safe = [_quoted(neutralise(text)) for text in texts.filter(suspect).to_pylist()]
            texts = pc.replace_with_mask(texts, suspect, pa.array(safe, pa.string()))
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


def _free_title(name: str, taken: Iterable[str]) -> str:
    """Return a sheet's title, numbered from 2 if taken. Excel ignores case and keeps 'History'."""
    used = {"history", *(title.lower() for title in taken)}
    title = _NOT_IN_TITLES.sub(" ", name)[:27].strip() or "Table"
    numbered = (f"{title} {number}" for number in count(2))
    return next(choice for choice in chain([title], numbered) if choice.lower() not in used)
