"""Open a file of any supported type as a table. The content tells the type, not the suffix."""

import bz2
import datetime
import gzip
import io
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.errors import InputError
from gbst_core.portfolio.book import Log
from gbst_core.portfolio.delimited import NO_TABLE, read_delimited
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.table import TOP_ROWS, Table, find_header, tidy_table

SUFFIXES = (
    *("csv", "tsv", "txt", "gz", "bz2", "xz", "zip"),
    *("xlsx", "xlsm", "xlsb", "xls", "ods", "parquet", "sas7bdat", "xpt", "dta"),
)
MAX_BYTES = 4 << 30  # unpacked
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SAS_MARK = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf"


def read_table(path: str | Path, mapping: Mapping, log: Log) -> Table:
    try:
        _require_size(Path(path).stat().st_size)
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open '{path}': {error.strerror}.") from None
    try:
        data = _unpack(data, mapping, log)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(
            "The file is damaged, cut short or protected by a password. Save or export it again."
        ) from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(data, mapping, log)
    if data.startswith(b"PAR1"):
        return _read_typed(data, "Parquet", log)
    if data[12:20] == _SAS_MARK or data.startswith(b"HEADER RECORD*******LIB"):
        return _read_typed(data, "SAS", log)
    if data.startswith(b"<stata_dta>") or (data[:1] in b"qrs" and data[1:3] in (b"\1\1", b"\2\1")):
        return _read_typed(data, "Stata", log)
    log.reading["format"] = "Text"
    return read_delimited(data, mapping, log)


def _require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file holds more than {MAX_BYTES / 2**30:g} GB when unpacked, which is the limit. "
            "Split it, or leave out columns that you do not need."
        )


def _unpack(data: bytes, mapping: Mapping, log: Log) -> bytes:
    for mark, opener in _PACKED.items():
        if data.startswith(mark):
            with opener(io.BytesIO(data)) as stream:
                unpacked = io.BytesIO()
                while block := stream.read(1 << 24):
                    unpacked.write(block)
                    _require_size(unpacked.tell())
                return unpacked.getvalue()
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _require_size(sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return data
        sizes = {
            member.filename: member.file_size
            for member in archive.infolist()
            if member.filename.lower().rpartition(".")[2] in SUFFIXES
            and not Path(member.filename).name.startswith(".")
        }
        if not sizes:
            raise InputError(NO_TABLE)
        only = next(iter(sizes)) if len(sizes) == 1 else None
        return archive.read(only or _choose(sizes, "file", mapping, log))


def _choose(sizes: dict[str, int], what: str, mapping: Mapping, log: Log) -> str:
    """The sheet or archive member that the mapping names, or else the largest."""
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


def _read_workbook(data: bytes, mapping: Mapping, log: Log) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    log.reading["format"] = "Excel"
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
        sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items()}
        chosen = _choose(sizes, "sheet", mapping, log)
        rows = sheets[chosen].to_python(skip_empty_area=False) if sizes[chosen] else []
    except CalamineError:
        raise InputError(
            "The file is not a workbook that can be opened: it may be damaged or protected by a "
            "password. Save it again as .xlsx or CSV."
        ) from None
    at = find_header(rows[: (mapping.header_row or 0) + TOP_ROWS], mapping.header_row)
    log.reading["header_row"] = str(at + 1)
    if at + 1 == len(rows):
        raise InputError("The file has column names but no loans under them.")
    cells = [_sheet_column(column) for column in zip(*rows[at + 1 :], strict=True)]
    header = [_cell_text(title) for title in rows[at]]
    return tidy_table(header, cells, np.arange(at + 2, len(rows) + 1), log)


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


def _read_typed(data: bytes, kind: str, log: Log) -> Table:
    log.reading["format"] = kind
    try:
        if kind == "Parquet":
            from pyarrow import parquet

            source = parquet.ParquetFile(pa.BufferReader(data))
            groups = map(source.metadata.row_group, range(source.num_row_groups))
            _require_size(sum(group.total_byte_size for group in groups))
            table = source.read()
        else:
            table = pa.Table.from_pandas(_read_statistical(data, kind), preserve_index=False)
    except (InputError, MemoryError):
        raise
    except Exception:  # these parsers raise many types of error for a damaged file
        raise InputError(f"The {kind} file is damaged or cut short. Export it again.") from None
    names = [name for name in table.column_names if not name.startswith("__index_level_")]
    places = [place for place, name in enumerate(table.column_names) if name in names]
    cells = [_plain(table.column(place)) for place in places]
    return tidy_table(names, cells, np.arange(1, table.num_rows + 1), log)


def _read_statistical(data: bytes, kind: str) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind == "Stata":
            frame = pd.read_stata(io.BytesIO(data))
        elif data.startswith(b"HEADER"):
            frame = pd.read_sas(io.BytesIO(data), format="xport", encoding="latin-1")
            numbers = frame.select_dtypes("number")
            frame[numbers.columns] = numbers.mask(numbers.abs() < 1e-70, 0.0)  # pandas' zero
        else:
            frame = pd.read_sas(io.BytesIO(data), format="sas7bdat", encoding="infer")
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), "string"))


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Any Arrow column as whole numbers, floats, days or text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_integer(cells.type):
        return cells
    if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
        return cells.cast(pa.float64())
    if pa.types.is_timestamp(cells.type):
        local = pc.local_timestamp(cells) if cells.type.tz else cells
        return local.cast(pa.date32(), safe=False)
    if isinstance(cells.type, pa.BaseExtensionType) and "period" in cells.type.extension_name:
        return pa.chunked_array([cells.to_pandas().dt.to_timestamp()]).cast(pa.date32())
    try:
        return cells.cast(pa.date32() if pa.types.is_date(cells.type) else pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        texts = [None if value is None else str(value) for value in cells.to_pylist()]
        return pa.chunked_array([texts], pa.string())
