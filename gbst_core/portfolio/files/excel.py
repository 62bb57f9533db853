"""Reading Excel and OpenDocument workbooks."""

import datetime
import io
import re
import struct
import zipfile
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa

from gbst_core.errors import InputError
from gbst_core.portfolio.files import limits
from gbst_core.portfolio.files.table import NO_LOANS, TOP_ROWS, RawTable, find_header, tidy_table
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.portfolio import ReadingLog

WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_BYTES_PER_CELL = 48  # the parser's grid and Python's lists, both with the empty cells
_TRUSTED_CELLS = 5_000_000
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^<>/]*>\s*<(?!/)')
_BINARY_DIMENSION = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)
_STRAY = "Delete any stray cells far below or beside the loans, or save the sheet as CSV."


def read_workbook(data: bytes, mapping: Mapping, log: ReadingLog) -> RawTable:
    """Read the sheet that the mapping names, or else the largest."""
    from python_calamine import CalamineError, CalamineWorkbook

    log.reading["format"] = "Excel"
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
        sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items()}
        chosen = choose_part(sizes, "sheet", mapping, log)
        rows = sheets[chosen].to_python(skip_empty_area=False) if sizes[chosen] else []
    except CalamineError:
        raise InputError(
            "The file is not a workbook that can be opened: it may be damaged or protected by a "
            "password. Save it again as .xlsx or CSV."
        ) from None
    header_index = find_header(rows[: (mapping.header_row or 0) + TOP_ROWS], mapping.header_row)
    log.reading["header_row"] = str(header_index + 1)
    if header_index + 1 == len(rows):
        raise InputError(NO_LOANS)
    cells = [_sheet_column(column) for column in zip(*rows[header_index + 1 :], strict=True)]
    header = [_cell_text(title) for title in rows[header_index]]
    return tidy_table(header, cells, np.arange(header_index + 2, len(rows) + 1), log)


def choose_part(sizes: dict[str, int], what: str, mapping: Mapping, log: ReadingLog) -> str:
    """Return the sheet, or the file in a zip, that the mapping names, or else the largest."""
    listed = ", ".join(f"'{name}'" for name in sizes)
    if mapping.sheet is not None and mapping.sheet not in sizes:
        raise MappingError(
            f"There is no {what} '{mapping.sheet}'. Set 'sheet' in the mapping to one of {listed}.",
            "sheet",
        )
    chosen = mapping.sheet or max(sizes, key=lambda name: sizes[name])
    if mapping.sheet is None and sum(size > 0 for size in sizes.values()) > 1:
        log.warn(
            f"Of {listed}, only the largest {what}, '{chosen}', was read. To read another, set "
            "'sheet' in the mapping."
        )
    log.reading["sheet"] = chosen
    return chosen


def require_room(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook whose grid would not fit in memory.

    One stray cell makes the parser lay out a whole grid, and it aborts if that does not fit.
    """
    cells = 0
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.(xml|bin)", name):
            with archive.open(name) as sheet:
                rows, columns = _binary_extent(sheet) if name.endswith("bin") else _extent(sheet)
            limits.require_shape(rows, columns, _STRAY)
            cells += rows * columns
    texts = [part.file_size for part in archive.infolist() if "worksheets/" not in part.filename]
    limits.require_memory(_BYTES_PER_CELL * cells + sum(texts), _STRAY)


def _extent(sheet: IO[bytes]) -> tuple[int, int]:
    """Return the numbers of rows and columns that a sheet's XML fills."""
    block = sheet.read(1 << 16)
    if declared := _DIMENSION.search(block):
        rows, columns = int(declared[2]), _column_number(declared[1])
        if rows * columns <= _TRUSTED_CELLS and columns <= limits.MAX_COLUMNS:
            return rows, columns
    # The declared extent counts cells that are only formatted, which take no room.
    rows = columns = 0
    while block:
        if filled := _FILLED_CELL.findall(block):
            rows = max(rows, int(filled[-1][1]))
            columns = max(columns, *map(_column_number, {letters for letters, _ in filled}))
        more = sheet.read(1 << 22)
        block = block[-200:] + more if more else b""
    return rows, columns


def _binary_extent(sheet: IO[bytes]) -> tuple[int, int]:
    declared = _BINARY_DIMENSION.search(sheet.read(1024))
    _, last_row, _, last_column = struct.unpack("<4I", declared[1] if declared else bytes(16))
    return last_row + 1, last_column + 1


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _sheet_column(cells: Sequence[Any]) -> pa.ChunkedArray:
    types = {type(cell) for cell in cells if cell != ""}
    if types <= {int, float}:
        return pa.chunked_array(
            [[None if cell == "" else float(cell) for cell in cells]], "float64"
        )
    return pa.chunked_array([[_cell_text(cell) for cell in cells]], pa.string())


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        # A number cell is never in doubt, so it must not look like 1.234 with a thousands mark.
        return text + "0" if text[-4:-3] == "." else text
    return str(cell)
