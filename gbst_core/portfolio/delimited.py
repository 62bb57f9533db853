"""Text files: their encoding and separator, then their cells, all still as text."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from gbst_core.errors import InputError
from gbst_core.portfolio.book import Log, counted
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.table import TOP_ROWS, Table, find_header, is_remark, tidy_table

NO_TABLE = (
    "The file is not a table. Give a CSV, Excel, Parquet, SAS or Stata file with a row of column "
    "names and a row for each loan."
)
_SEPARATORS = "\t;|,"
_HEAD_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(rb"\r\n|\r|\n")


def read_delimited(data: bytes, mapping: Mapping, log: Log) -> Table:
    data = _as_utf8(data, mapping.encoding, log).removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    data = data.replace(b"\0", b"")  # padding from fixed-width database fields
    if b"\r\r\n" in data[:_HEAD_BYTES]:
        data = data.replace(b"\r\r\n", b"\n")
    head = data[:_HEAD_BYTES].decode("utf-8", "ignore")
    if not head.strip():
        raise InputError("The file is empty. Choose a file with a header and a row for each loan.")
    if re.match(r'\s*(<[?!a-zA-Z]|\{\s*["\\]|\[\s*[\[{]|%PDF)', head):
        raise InputError(NO_TABLE)
    separator = mapping.separator or _find_separator(head)
    top, line_ends = _top_rows(head, separator, (mapping.header_row or 0) + TOP_ROWS)
    at = find_header(top, mapping.header_row)
    log.reading.update(separator=separator, header_row=str(at + 1))
    if any(cell.strip() for row in top[:at] for cell in row):
        log.note(f"The column names are in row {at + 1}; the rows above were skipped.")
    header_end = next(itertools.islice(_LINE_END.finditer(data), line_ends[at] - 1, None), None)
    if header_end is None or header_end.end() == len(data):
        raise InputError("The file has column names but no loans under them.")
    width, start = len(top[at]), header_end.end()
    padded = f'{separator} "' in head  # only the slower parser sees a quote after a space
    fast = None if padded else _parse_fast(data, start, separator, width, log)
    cells, rows = fast or _parse_slowly(data[start:], separator, width, at + 1, log)
    return tidy_table(top[at], cells, rows + at + 1, log)


def _as_utf8(data: bytes, chosen: str | None, log: Log) -> bytes:
    if chosen and not data.isascii() and _is_utf8(data):
        # No other encoding is valid UTF-8 by chance: the mapping was made for another file.
        log.note("The file is in UTF-8, so the mapping's encoding was not needed.")
        chosen = None
    encoding = chosen or _marked_encoding(data)
    if encoding is None:
        if _is_utf8(data):
            log.reading["encoding"] = "utf-8"
            return data
        if _is_mostly_utf8(data):
            log.warn(
                "A few bytes of the file are not UTF-8 like the rest, and were read as \ufffd."
            )
            log.reading["encoding"] = "utf-8"
            return data.decode("utf-8", "replace").encode()
        encoding = _guess_code_page(data, log)
    log.reading["encoding"] = encoding
    try:
        return data.decode(encoding).encode()
    except LookupError:
        problem = f"There is no encoding '{encoding}'"
    except UnicodeError:
        problem = f"The file is not text in the encoding {encoding}"
    raise MappingError(
        f"{problem}. Save the file as UTF-8, or set 'encoding' in the mapping (such as cp1252).",
        "encoding",
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 200:
        raise InputError(NO_TABLE)
    return None


def _is_utf8(data: bytes) -> bool:
    offsets = pa.py_buffer(np.array([0, len(data)], dtype=np.int64))
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _is_mostly_utf8(data: bytes) -> bool:
    text = data[: 16 * _HEAD_BYTES].decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 5 * max(broken, 1)


def _guess_code_page(data: bytes, log: Log) -> str:
    first = next(re.finditer(rb"[\x80-\xff]", data)).start()
    stretch = data[max(0, first - 40) : first + _HEAD_BYTES]
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", stretch)[:2000]
    sample = b" ".join(words)
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Accents stand alone among Latin letters. Other scripts come in runs, for a detector to tell.
    encoding = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    if sum(map(len, runs)) >= 1.9 * len(runs):
        from charset_normalizer import from_bytes

        pages = ["gb18030", "cp1251", "cp932", "big5", "cp1253"]
        matches = from_bytes(sample, cp_isolation=pages)
        best = matches.best()
        if sample.decode("gb2312", "ignore").encode("gb2312") == sample:
            encoding = "gb18030"
        elif best is not None:
            encoding = best.encoding
    log.warn(
        f"The file is not UTF-8 and was read as {encoding}, which gives "
        f"'{words[0].decode(encoding, 'replace')[:30]}'. If that is garbled, set 'encoding' in "
        "the mapping."
    )
    return encoding


def _top_rows(head: str, separator: str, limit: int) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of the line on which each ends."""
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
    """The one that splits the most rows, and a row of names among them, into equally many cells."""
    if declared := re.match(r'"?sep=([\t-~])', head, re.IGNORECASE):
        return declared.group(1)

    def fit(separator: str) -> tuple[float, int]:
        rows = [row for row in _top_rows(head, separator, TOP_ROWS)[0] if "".join(row).strip()]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0.0, 0
        width, agreeing = widths.most_common(1)[0]
        first = next(at for at, row in enumerate(rows) if len(row) > 1 and len(row) >= width - 1)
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
    data: bytes, start: int, separator: str, width: int, log: Log
) -> tuple[list[pa.ChunkedArray], np.ndarray] | None:
    """Cells and their row numbers below the header, or None if the rows are irregular."""
    skipped: list[int] = []
    remarks: list[str] = []

    def on_irregular(row: Any) -> str:
        cells = [text for cell in row.text.split(separator) if (text := cell.strip(' "'))]
        if "\n" in row.text or row.number is None or not is_remark(cells, width):
            return "error"
        skipped.append(row.number)
        remarks.extend(cells[:1])
        return "skip"

    quotes = data.count(b'"', start)
    if quotes % 2:
        return None
    names = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            # One thread, because only then does Arrow know the number of a row.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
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
        log.note(f"Skipped {counted(len(remarks), 'line')} of text, such as '{remarks[0][:60]}'.")
    rows = np.arange(1, table.num_rows + len(skipped) + 1)
    return table.columns, np.delete(rows, np.array(skipped, dtype=int) - 1)


def _parse_slowly(
    body: bytes, separator: str, width: int, header_row: int, log: Log
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """Pads short rows, and names the row that cannot be read."""
    text = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="")
    # Strictness finds a quote that is never closed, but would also refuse a space after a quote.
    strict = body.count(b'"') % 2 == 1
    reader = csv.reader(text, delimiter=separator, skipinitialspace=separator != " ", strict=strict)
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    block: list[list[str]] = []
    short, number = [], 0

    def flush() -> None:
        for place, chunk in enumerate(chunks):
            chunk.append(pa.array([row[place] for row in block], pa.string()))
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
            if len(block) == 50_000:
                flush()
    except csv.Error:
        raise InputError(
            f'Row {header_row + number + 1} has a quote (") that is not closed. Correct the row.'
        ) from None
    flush()
    if short:
        log.warn(
            f"{counted(len(short), 'row')} had fewer cells than there are column names (the first "
            f"is row {short[0]}). The missing cells at the end were read as blank."
        )
    return [pa.chunked_array(chunk) for chunk in chunks], np.arange(1, number + 1)
