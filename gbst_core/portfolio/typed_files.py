"""Files whose columns have types: Parquet, SAS and Stata."""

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
    log.reading["format"] = kind
    with _parsing(kind):
        if kind == "Parquet":
            table = _read_parquet(data)
        else:
            limits.require_memory(2 * len(data))
            frame = _read_sas(data, mapping, log) if kind == "SAS" else _read_stata(data, log)
            limits.require_shape(*frame.shape)
            table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    names = [name for name in table.column_names if not name.startswith("__index_level_")]
    places = [place for place, name in enumerate(table.column_names) if name in names]
    cells = [_plain(table.column(place)) for place in places]
    return tidy_table(names, cells, np.arange(1, table.num_rows + 1), log)


def read_large_parquet(path: Path, log: Log) -> Table:
    """The table that `read_typed` gives, in scratch files."""
    from pyarrow import parquet

    log.reading["format"] = "Parquet"
    with _parsing("Parquet"):
        about = parquet.read_metadata(path)
        texts = _check_parquet(about, path.stat().st_size)[1]
        options = {"read_dictionary": texts, "pre_buffer": False, "buffer_size": 1 << 16}
        rows, spelled_out = max(scratch.chunk_bytes() // (8 * about.num_columns), 1), 0
        with parquet.ParquetFile(path, **options) as source:
            names = source.schema_arrow.names
            kept = [at for at, name in enumerate(names) if not name.startswith("__index_level_")]
            parts: list[list[pa.Array]] = [[] for _ in kept]
            for batch in source.iter_batches(rows, use_threads=False):
                spelled_out += (size := sum(map(_text_bytes, batch.columns)))
                limits.require_size(spelled_out)
                limits.require_memory(size)
                for at, part in zip(kept, parts, strict=True):
                    part += scratch.spill(_plain(pa.chunked_array([batch.column(at)]))).chunks
    cells = [pa.chunked_array(part or [pa.array([], pa.string())]) for part in parts]
    return tidy_table([names[at] for at in kept], cells, np.arange(1, about.num_rows + 1), log)


def _check_parquet(about: Any, size: int) -> tuple[int, list[str]]:
    """The bytes that it unpacks to, and its columns of text."""
    limits.require_shape(about.num_rows, about.num_columns)
    stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    limits.require_expansion(size, stored)
    return stored, [column.path for column in about.schema if column.physical_type == "BYTE_ARRAY"]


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


def _read_parquet(data: bytes) -> pa.Table:
    from pyarrow import parquet

    about = parquet.read_metadata(pa.BufferReader(data))
    stored, texts = _check_parquet(about, len(data))
    limits.require_memory(max(stored, 12 * about.num_rows * about.num_columns))
    # A text is stored once however often it occurs, so it is measured before it is spelled out.
    source = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts, pre_buffer=False)
    table = source.read(use_threads=False)
    spelled_out = sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks)
    limits.require_size(spelled_out)
    limits.require_memory(spelled_out)
    return table


def _text_bytes(cells: pa.Array) -> int:
    if not pa.types.is_dictionary(cells.type) or pa.types.is_primitive(cells.type.value_type):
        return 0
    return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0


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
