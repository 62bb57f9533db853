"""Files whose columns have types: Parquet, SAS and Stata."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.errors import InputError
from gbst_core.portfolio import limits, scratch
from gbst_core.portfolio.book import Log
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.table import Table, tidy_table

_SAS_MARK = b"\xc2\xea\x81\x60\xb3\x14\x11\xcf"
_TRANSPORT_MARK = b"HEADER RECORD*******LIB"


def typed_format(data: bytes) -> str | None:
    if data.startswith(b"PAR1"):
        return "Parquet"
    if data[12:20] == _SAS_MARK or data.startswith(_TRANSPORT_MARK):
        return "SAS"
    if data.startswith(b"<stata_dta>") or (data[:1] in b"qrs" and data[1:3] in (b"\1\1", b"\2\1")):
        return "Stata"
    return None


def read_typed(data: bytes, kind: str, mapping: Mapping, log: Log) -> Table:
    if kind == "Parquet":
        return read_parquet(pa.py_buffer(data), len(data), log)
    log.reading["format"] = kind
    with _parsing(kind):
        limits.require_memory(2 * len(data))
        frame = _read_sas(data, mapping, log) if kind == "SAS" else _read_stata(data, log)
        limits.require_shape(*frame.shape)
        table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    cells = [_plain(column) for column in table.columns]
    return tidy_table(table.column_names, cells, np.arange(1, table.num_rows + 1), log)


def read_parquet(source: Path | pa.Buffer, size: int, log: Log) -> Table:
    """Into memory, or into scratch files where those are in use."""
    from pyarrow import parquet

    from gbst_core.portfolio.parquet_batches import read_batches

    log.reading["format"] = "Parquet"
    with _parsing("Parquet"):
        with parquet.ParquetFile(source) as file:
            about, names = file.metadata, file.schema_arrow.names
        limits.require_shape(about.num_rows, about.num_columns)
        stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.require_expansion(size, stored)
        if scratch.in_use():
            rows = scratch.chunk_bytes() // (8 * about.num_columns)
        else:
            rows = about.num_rows
            limits.require_memory(max(stored, 12 * about.num_rows * about.num_columns))
        kept = [at for at, name in enumerate(names) if not name.startswith("__index_level_")]
        cells = _joined(read_batches(source, about, max(rows, 1)), kept)
    return tidy_table([names[at] for at in kept], cells, np.arange(1, about.num_rows + 1), log)


def _joined(batches: Iterator[pa.RecordBatch], kept: list[int]) -> list[pa.ChunkedArray]:
    """Small batches are stored together, because every later step has a cost for each part."""
    parts: list[list[pa.Array]] = [[] for _ in kept]
    waiting: list[list[pa.Array]] = [[] for _ in kept]
    size = 0

    def store() -> None:
        for part, pieces in zip(parts, waiting, strict=True):
            if pieces:
                part.append(scratch.spill(pa.concat_arrays(pieces) if pieces[1:] else pieces[0]))
                pieces.clear()

    for batch in batches:
        columns = [_plain(pa.chunked_array([batch.column(at)])) for at in kept]
        added = sum(cells.nbytes for cells in columns)
        if size + added > scratch.chunk_bytes():
            store()
            size = 0
        size += added
        for pieces, cells in zip(waiting, columns, strict=True):
            pieces += cells.chunks
    store()
    return [pa.chunked_array(part or [pa.array([], pa.string())]) for part in parts]


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception:  # these parsers raise many types of error for a damaged file
        raise InputError(f"The {kind} file is damaged or cut short. Export it again.") from None


def _read_stata(data: bytes, log: Log) -> pd.DataFrame:
    try:
        frame = pd.read_stata(io.BytesIO(data))
    except ValueError:
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        log.warn("Two values share a label in the Stata file, so codes were read, not labels.")
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), "string"))


def _read_sas(data: bytes, mapping: Mapping, log: Log) -> pd.DataFrame:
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
    """Not with pandas, which reads only version 5, and can lose the last of short rows."""
    import pyreadstat

    if len(data) % 80:
        raise EOFError  # the format has records of 80 bytes, and no count of its rows
    frame, _ = pyreadstat.read_xport(io.BytesIO(data), encoding="ISO-8859-1")
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) == "string":
            frame[name] = column.str.encode("latin-1").str.decode(encoding or "utf-8")
    return frame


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
