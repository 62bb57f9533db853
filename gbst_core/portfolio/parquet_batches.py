"""A Parquet file's rows, a batch at a time, in time and memory that follow the batch's size."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from gbst_core.portfolio import limits

_SHORT_TEXT_BYTES = 1 << 10


def read_batches(source: Path | pa.Buffer, about: Any, rows: int) -> Iterator[pa.RecordBatch]:
    """At most `rows` in each. `about` is the file's metadata.

    A text is stored once however often it occurs, so it comes as a dictionary, to be measured
    before it is spelled out.
    """

    def batches(group: int, size: int, coded: list[str], **only: Any) -> Iterator[pa.RecordBatch]:
        options = {"read_dictionary": coded, "pre_buffer": False, "buffer_size": 1 << 16}
        with parquet.ParquetFile(source, metadata=about, **options) as file:
            yield from file.iter_batches(size, [group], use_threads=False, **only)

    spelled_out = 0
    # Group by group, because a batch that spans two is cut up into slices of larger arrays.
    for group in range(about.num_row_groups):
        coded = _coded_texts(about.row_group(group))
        if coded and about.row_group(group).num_rows > rows:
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
    """Arrow cannot give delta-encoded text, which newer writers use, as a dictionary."""
    return [
        column.path_in_schema
        for column in map(group.column, range(group.num_columns))
        if column.physical_type == "BYTE_ARRAY"
        and not any(name.startswith("DELTA") for name in column.encodings)
    ]


def _has_short_texts(first_row: pa.RecordBatch, name: str) -> bool:
    """The first row comes with the whole of its group's stored dictionary."""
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
