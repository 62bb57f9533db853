"""Reading text files: first their separator, then their cells, all still as text."""

import codecs
import csv
import io
import itertools
import mmap
import re
from array import array
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from gbst_core.errors import InputError
from gbst_core.portfolio.files import limits, out_of_core
from gbst_core.portfolio.files.agency import find_agency_layout
from gbst_core.portfolio.files.encoding import as_utf8
from gbst_core.portfolio.files.table import (
    EMPTY,
    NO_LOANS,
    NO_TABLE,
    TOP_ROWS,
    RawTable,
    find_header,
    is_remark,
    tidy_table,
)
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_count

_SEPARATORS = "\t;|,"
HEAD_BYTES = 1 << 20
_MIN_BLOCK_BYTES = 1 << 11  # Arrow needs a whole row in a block
_BYTES_PER_CELL = 6  # beside its text: where that starts, and for some a number
_LINE_END = re.compile(rb"\r\n|\r|\n")


def read_delimited(data: bytes, mapping: Mapping, log: ReadingLog) -> RawTable:
    """Read the bytes of a text file in any encoding."""
    data = as_utf8(data, mapping.encoding, log).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    data = data.replace(b"\0", b"")  # padding from fixed-width database fields
    if b"\r\r\n" in data[:HEAD_BYTES]:
        data = data.replace(b"\r\r\n", b"\n")
    return parse_text(data, mapping, log)


def parse_text(data: bytes | mmap.mmap, mapping: Mapping, log: ReadingLog) -> RawTable:
    """Read clean UTF-8, which is in memory or in a scratch file."""
    head = data[:HEAD_BYTES].decode("utf-8", "ignore")
    if not head.strip():
        raise InputError(EMPTY)
    if re.match(r'\s*(<[?!a-zA-Z]|\{\s*["\\]|\[\s*[\[{]|%PDF)', head):
        raise InputError(NO_TABLE)
    limits.require_line_ends(data)
    separator = mapping.separator or _find_separator(head)
    top, line_ends = _top_rows(head, separator, (mapping.header_row or 0) + TOP_ROWS)
    log.reading["separator"] = separator
    if agency := None if mapping.header_row else find_agency_layout(top):
        header, width, start = -1, max(map(len, top[:3])), 0
    else:
        header = find_header(top, mapping.header_row)
        log.reading["header_row"] = str(header + 1)
        if any(cell.strip() for row in top[:header] for cell in row):
            log.note(f"The column names are in row {header + 1}; the rows above were skipped.")
        end = next(itertools.islice(_LINE_END.finditer(data), line_ends[header] - 1, None), None)
        if end is None or end.end() == len(data):
            raise InputError(NO_LOANS)
        width, start = len(top[header]), end.end()
    lines = max(
        out_of_core.count(data, b"\n", start),
        0 if "\n" in head else out_of_core.count(data, b"\r", start),
    )
    limits.require_shape(lines, width)
    if not out_of_core.in_use():
        limits.require_memory(len(data) + _BYTES_PER_CELL * lines * width)
    padded = f'{separator} "' in head  # only the slower parser sees a quote after a space
    body, quotes = pa.py_buffer(data).slice(start), out_of_core.count(data, b'"', start)
    fast = None if padded else _parse_fast(body, quotes, separator, width, log)
    cells, rows = fast or _parse_slowly(body, quotes, separator, width, header + 1, log)
    rows += header + 1
    if agency:
        named = agency.name_columns(cells, log)
        return tidy_table(list(named), list(named.values()), rows, log)
    return tidy_table(top[header], cells, rows, log)


def _top_rows(head: str, separator: str, limit: int) -> tuple[list[list[str]], list[int]]:
    """Return the first rows, and the number of the line on which each ends."""
    reader = csv.reader(
        io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=separator != " "
    )
    rows, line_ends = [], []
    try:
        for row in itertools.islice(reader, limit):
            rows.append([] if reader.line_num == 1 and row[:1] in (["sep="], ["SEP="]) else row)
            line_ends.append(reader.line_num)
    except csv.Error:
        pass  # a runaway quote: the rows before it are enough here, and parsing reports it
    return rows, line_ends


def _find_separator(head: str) -> str:
    """Return the separator that splits the most rows, the names among them, into equal numbers."""
    if declared := re.match(r'"?sep=([\t-~])', head, re.IGNORECASE):
        return declared.group(1)

    def fit(separator: str) -> tuple[float, int]:
        rows = [row for row in _top_rows(head, separator, TOP_ROWS)[0] if "".join(row).strip()]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0.0, 0
        width, agreeing = widths.most_common(1)[0]
        first = next(index for index, row in enumerate(rows) if len(row) >= max(2, width - 1))
        body = rows[first:]
        split = sum(len(row) > 1 for row in body)
        if split < 0.6 * len(body) and agreeing < 2:
            return 0.0, 0
        prose = sum(len(cell.split()) for cell in rows[first]) > 5 * len(rows[first])
        if prose and agreeing < 0.8 * len(body):
            return 0.0, 0
        return (split + agreeing) / (2 * len(rows)), width

    fits = {separator: fit(separator) for separator in _SEPARATORS}
    best = max(share for share, _ in fits.values())
    if best < 0.25:
        raise MappingError(f"{NO_TABLE} If it is one, set 'separator' in the mapping.", "separator")
    close = [separator for separator in _SEPARATORS if fits[separator][0] >= 0.75 * best]
    # Decimal commas can split the rows evenly too, but never the column names.
    named = [s for s in close if _splits_names(head, s, fits[s][1])] or close
    return max(named, key=lambda separator: fits[separator][1])


def _splits_names(head: str, separator: str, width: int) -> bool:
    rows = _top_rows(head, separator, TOP_ROWS)[0]
    return any(
        len(row) >= width and sum(cell.strip()[:1].isdigit() for cell in row) <= 0.2 * width
        for row in rows
    )


def _parse_fast(
    body: pa.Buffer, quotes: int, separator: str, width: int, log: ReadingLog
) -> tuple[list[pa.ChunkedArray], np.ndarray] | None:
    """Return the cells and their row numbers below the header, or None if rows are irregular."""
    skipped: list[int] = []
    remarks: list[str] = []

    def on_irregular(row: Any) -> str:
        cells = [text for cell in row.text.split(separator) if (text := cell.strip(' "'))]
        if "\n" in row.text or row.number is None or not is_remark(cells, width):
            return "error"
        skipped.append(row.number)
        remarks.extend(cells[:1])
        return "skip"

    if quotes % 2:
        return None
    names = [str(place) for place in range(width)]
    read, block = arrow_csv.read_csv, 1 << 24
    if out_of_core.in_use():
        read, block = _read_to_scratch, max(out_of_core.chunk_bytes(), _MIN_BLOCK_BYTES)
    try:
        table = read(
            pa.BufferReader(body),
            # One thread, because only then does Arrow know the number of a row.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quotes > 0,
                ignore_empty_lines=False,
                invalid_row_handler=on_irregular,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if remarks:
        log.note(
            f"Skipped {format_count(len(remarks), 'line')} of text, such as '{remarks[0][:60]}'."
        )
    rows = np.arange(1, table.num_rows + len(skipped) + 1)
    return table.columns, np.delete(rows, np.array(skipped, dtype=int) - 1)


def _read_to_scratch(*arguments: Any) -> pa.Table:
    with arrow_csv.open_csv(*arguments) as reader:
        batches = [
            pa.record_batch(
                [out_of_core.spill(cells) for cells in batch.columns], schema=reader.schema
            )
            for batch in reader
        ]
        return pa.Table.from_batches(batches, reader.schema)


def _parse_slowly(
    body: pa.Buffer, quotes: int, separator: str, width: int, header_row: int, log: ReadingLog
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """Parse what Arrow cannot, padding short rows and naming any row that cannot be read."""
    text = io.TextIOWrapper(pa.BufferReader(body), encoding="utf-8", newline="")
    # Strictness finds a quote that is never closed, but would also refuse a space after a quote.
    strict = quotes % 2 == 1
    reader = csv.reader(text, delimiter=separator, skipinitialspace=separator != " ", strict=strict)
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    block: list[list[str]] = []
    short, number = array("q"), 0

    def flush() -> None:
        for place, chunk in enumerate(chunks):
            chunk.append(out_of_core.spill(pa.array([row[place] for row in block], pa.string())))
        block.clear()

    try:
        for number, row in enumerate(reader, start=1):
            if any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"Row {header_row + number} has {len(row)} cells under {width} column names. "
                    f"Put quotes around values that contain '{separator}', or correct the row."
                )
            if len(row) < width and not is_remark([cell for cell in row if cell.strip()], width):
                short.append(header_row + number)
            block.append(row[:width] + [""] * (width - len(row)))
            if len(block) * width >= max(out_of_core.chunk_bytes() // 16, 1_000):
                flush()
    except csv.Error:
        raise InputError(
            f'Row {header_row + number + 1} has a quote (") that is not closed. Correct the row.'
        ) from None
    flush()
    if short:
        log.warn(
            f"{format_count(len(short), 'row')} had fewer cells than there are column names (the "
            f"first is row {short[0]}). The missing cells at the end were read as blank."
        )
    return [pa.chunked_array(chunk) for chunk in chunks], np.arange(1, number + 1)
