"""Reading the files whose columns have types: Parquet, SAS and Stata."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from gbst_core.errors import InputError
from gbst_core.portfolio.files import limits, out_of_core
from gbst_core.portfolio.files.table import RawTable, tidy_table
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.portfolio import ReadingLog

_SAS_MARK = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf"
_TRANSPORT_MARK = b"HEADER RECORD*******LIB"
_SHORT_TEXT_BYTES = 1 << 10


def typed_format(data: bytes) -> str | None:
    """Return "Parquet", "SAS" or "Stata" by a file's first bytes, or None for any other."""
    if data.startswith(b"PAR1"):
        return "Parquet"
    if data[12:20] == _SAS_MARK or data.startswith(_TRANSPORT_MARK):
        return "SAS"
    if data.startswith(b"<stata_dta>") or (data[:1] in b"qrs" and data[1:3] in (b"\1\1", b"\2\1")):
        return "Stata"
    return None


def read_typed(data: bytes, kind: str, mapping: Mapping, log: ReadingLog) -> RawTable:
    """Read the bytes of a file whose `typed_format` is `kind`."""
    if kind == "Parquet":
        return read_parquet(pa.py_buffer(data), len(data), log)
    log.reading["format"] = kind
    with _parsing(kind):
        limits.require_memory(2 * len(data))
        frame = _read_sas(data, mapping, log) if kind == "SAS" else _read_stata(data, log)
        limits.require_shape(*frame.shape)
        table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    cells = [_to_plain_type(column) for column in table.columns]
    return tidy_table(table.column_names, cells, np.arange(1, table.num_rows + 1), log)


def read_parquet(source: Path | pa.Buffer, size: int, log: ReadingLog) -> RawTable:
    """Read a Parquet file of `size` bytes into memory, or into scratch files if in use."""
    log.reading["format"] = "Parquet"
    with _parsing("Parquet"):
        with parquet.ParquetFile(source) as file:
            metadata, names = file.metadata, file.schema_arrow.names
        limits.require_shape(metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        stored = sum(group.total_byte_size for group in groups)
        limits.require_expansion(size, stored)
        if out_of_core.in_use():
            rows = out_of_core.chunk_bytes() // (8 * metadata.num_columns)
        else:
            rows = metadata.num_rows
            limits.require_memory(max(stored, 12 * metadata.num_rows * metadata.num_columns))
        kept = [index for index, name in enumerate(names) if not name.startswith("__index_level_")]
        cells = _join_batches(read_batches(source, metadata, max(rows, 1)), kept)
    header = [names[index] for index in kept]
    return tidy_table(header, cells, np.arange(1, metadata.num_rows + 1), log)


def read_batches(source: Path | pa.Buffer, metadata: Any, rows: int) -> Iterator[pa.RecordBatch]:
    """Yield a Parquet file's rows, at most `rows` at a time, in memory that follows that number.

    A text is stored once however often it occurs, so it comes as a dictionary, to be measured
    before it is spelled out.
    """

    def batches(group: int, size: int, coded: list[str], **only: Any) -> Iterator[pa.RecordBatch]:
        options = {"read_dictionary": coded, "pre_buffer": False, "buffer_size": 1 << 16}
        with parquet.ParquetFile(source, metadata=metadata, **options) as file:
            yield from file.iter_batches(size, [group], use_threads=False, **only)

    spelled_out = 0
    # Group by group, because a batch that spans two is cut up into slices of larger arrays.
    for group in range(metadata.num_row_groups):
        coded = _coded_texts(metadata.row_group(group))
        if coded and metadata.row_group(group).num_rows > rows:
            # Each batch would repeat every text of the group so far, such as all of its ids.
            first = next(batches(group, 1, coded, columns=coded))
            short = {name for name in first.schema.names if _has_short_texts(first, name)}
            coded = [name for name in coded if name not in short]
        for batch in batches(group, rows, coded):
            spelled_out += (size := sum(map(_text_bytes, batch.columns)))
            limits.require_size(spelled_out)
            limits.require_memory(size)
            yield batch


def _coded_texts(group: Any) -> list[str]:
    """Return the text columns that Arrow can give as dictionaries: those not delta-encoded."""
    return [
        column.path_in_schema
        for column in map(group.column, range(group.num_columns))
        if column.physical_type == "BYTE_ARRAY"
        and not any(name.startswith("DELTA") for name in column.encodings)
    ]


def _has_short_texts(first_row: pa.RecordBatch, name: str) -> bool:
    """Judge a column by its first row, which comes with its group's whole dictionary."""
    columns = map(first_row.column, first_row.schema.get_all_field_indices(name))
    return all(
        _is_coded_text(cells)
        and (pc.max(pc.binary_length(cells.dictionary)).as_py() or 0) <= _SHORT_TEXT_BYTES
        for cells in columns
    )


def _is_coded_text(cells: pa.Array) -> bool:
    return pa.types.is_dictionary(cells.type) and not pa.types.is_primitive(cells.type.value_type)


def _text_bytes(cells: pa.Array) -> int:
    if _is_coded_text(cells):
        return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
    return cells.nbytes if pa.types.is_string(cells.type) else 0


def _join_batches(batches: Iterator[pa.RecordBatch], kept: list[int]) -> list[pa.ChunkedArray]:
    """Join small batches into larger chunks, because every later step has a cost for each chunk."""
    parts: list[list[pa.Array]] = [[] for _ in kept]
    waiting: list[list[pa.Array]] = [[] for _ in kept]
    size = 0

    def store() -> None:
        for part, pieces in zip(parts, waiting, strict=True):
            if pieces:
                part.append(
                    out_of_core.spill(pa.concat_arrays(pieces) if pieces[1:] else pieces[0])
                )
                pieces.clear()

    for batch in batches:
        columns = [_to_plain_type(pa.chunked_array([batch.column(index)])) for index in kept]
        added = sum(cells.nbytes for cells in columns)
        if size + added > out_of_core.chunk_bytes():
            store()
            size = 0
        size += added
        for pieces, cells in zip(waiting, columns, strict=True):
            pieces += cells.chunks
    store()
    return [pa.chunked_array(part or [pa.array([], pa.string())]) for part in parts]


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    """Silence a parser's warnings, and report its errors as a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception:  # these parsers raise many types of error for a damaged file
        raise InputError(f"The {kind} file is damaged or cut short. Export it again.") from None


def _to_plain_type(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert any Arrow column to whole numbers, floats, days or text."""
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


def _read_stata(data: bytes, log: ReadingLog) -> pd.DataFrame:
    try:
        frame = pd.read_stata(io.BytesIO(data))
    except ValueError:
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        log.warn("Two values share a label in the Stata file, so codes were read, not labels.")
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), "string"))


def _read_sas(data: bytes, mapping: Mapping, log: ReadingLog) -> pd.DataFrame:
    read: Callable[[bytes, str | None], pd.DataFrame]
    read = _read_transport if data.startswith(_TRANSPORT_MARK) else _read_sas7bdat
    try:
        return read(data, mapping.encoding)
    except (UnicodeError, LookupError):
        if mapping.encoding:
            raise MappingError(
                f"The file's text is not in the encoding {mapping.encoding}. Change 'encoding' "
                "in the mapping.",
                "encoding",
            ) from None
    log.warn(
        "The SAS file's encoding is not known, and its text was read as latin-1. If that is "
        "garbled, set 'encoding' in the mapping."
    )
    return read(data, "latin-1")


def _read_sas7bdat(data: bytes, encoding: str | None) -> pd.DataFrame:
    return pd.read_sas(io.BytesIO(data), format="sas7bdat", encoding=encoding or "infer")


def _read_transport(data: bytes, encoding: str | None) -> pd.DataFrame:
    """Read a SAS transport file. pandas reads only version 5, and can lose the last short row."""
    import pyreadstat

    if len(data) % 80:
        raise EOFError  # the format has records of 80 bytes, and no count of its rows
    frame, _ = pyreadstat.read_xport(io.BytesIO(data), encoding="ISO-8859-1")
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) == "string":
            frame[name] = column.str.encode("latin-1").str.decode(encoding or "utf-8")
    return frame
