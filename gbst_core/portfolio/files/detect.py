"""Opening a file of any supported type as a table. The content tells the type, not the suffix."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from gbst_core.errors import InputError
from gbst_core.portfolio.files import limits, out_of_core
from gbst_core.portfolio.files.agency import find_agency_layout
from gbst_core.portfolio.files.columnar import read_parquet, read_typed, typed_format
from gbst_core.portfolio.files.delimited import HEAD_BYTES, parse_text, read_delimited
from gbst_core.portfolio.files.encoding import choose_encoding, decoding
from gbst_core.portfolio.files.excel import choose_part, read_workbook, require_room
from gbst_core.portfolio.files.sources import SUFFIXES as SUFFIXES
from gbst_core.portfolio.files.sources import WORKBOOKS, ZIP, Source, is_workbook, members
from gbst_core.portfolio.files.table import NO_TABLE, RawTable
from gbst_core.portfolio.mapping import Mapping
from gbst_core.portfolio.portfolio import ReadingLog

# The bytes with which each kind of file starts.
_GZIP, _OLD_EXCEL = b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_PACKED: dict[bytes, Any] = {
    _GZIP: gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGED = "The file is damaged, cut short or protected by a password. Save or export it again."
_READ_ERRORS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
CUT_SHORT = "cut_short"  # in a log's reading, if only the top of the file was read
_MAX_LAYERS = 3  # such as a workbook in a zip, or a gzipped file in a zip
_BLOCK_BYTES = 1 << 24


def read_table(path: str | Path | Source, mapping: Mapping, log: ReadingLog) -> RawTable:
    """Unpack a file if need be, and read it with the parser for its type."""
    source = path if isinstance(path, Source) else Source(Path(path))
    if (table := _read_large(source, mapping, log)) is not None:
        return table
    data, mapping = _unpack(source, mapping, log)
    if data.startswith((ZIP, _OLD_EXCEL)):
        return read_workbook(data, mapping, log)
    if kind := typed_format(data):
        return read_typed(data, kind, mapping, log)
    log.reading["format"] = "Text"
    return read_delimited(data, mapping, log)


def read_top(source: Source, mapping: Mapping, log: ReadingLog) -> RawTable:
    """Read only the first rows of a long text file, and all of any other."""
    head = _head(source, HEAD_BYTES)
    if len(head) < HEAD_BYTES or b"\0" in head or not _is_text(head):
        return read_table(source, mapping, log)
    log.reading.update({"format": "Text", CUT_SHORT: "yes"})
    return read_delimited(head[: head.rfind(b"\n") + 1 or None], mapping, log)


def is_agency_file(source: Source) -> bool:
    """Return whether a file is one of Fannie Mae's, without a header."""
    lines = _head(source, 1 << 12).decode("utf-8-sig", "ignore").splitlines()
    return find_agency_layout([line.split("|") for line in lines[:1]]) is not None


def sheet_names(path: str | Path) -> list[str]:
    """Return what the mapping's `sheet` can be: a workbook's sheets, or the files in a zip."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with Path(path).open("rb") as file:
            mark = file.read(4)
        if mark not in (ZIP, _OLD_EXCEL):
            return []
        if mark == ZIP:
            with zipfile.ZipFile(path) as archive:
                names = [] if is_workbook(archive) else list(members(archive))
            if len(names) > 1:
                return names
            if names and not names[0].lower().endswith(WORKBOOKS):
                return []
        data, _ = _unpack(Source(Path(path)), Mapping(), ReadingLog())
        return CalamineWorkbook.from_filelike(io.BytesIO(data)).sheet_names
    except (*_READ_ERRORS, InputError, CalamineError, MemoryError):
        return []


def _unpack(source: Source, mapping: Mapping, log: ReadingLog) -> tuple[bytes, Mapping]:
    """Return the file's content, and the mapping without a `sheet` that named a file in a zip."""
    try:
        size = source.size
        limits.require_size(size)
        limits.require_memory(size)
        with source.open() as file:
            data = file.read()
    except _READ_ERRORS as error:
        if source.member or not isinstance(error, OSError):
            raise InputError(_DAMAGED) from None
        raise InputError(f"Cannot open '{source.path}': {error.strerror}.") from None
    size = len(data)  # a pipe has no size until it is read
    try:
        for _ in range(_MAX_LAYERS):
            if opener := next((_PACKED[mark] for mark in _PACKED if data.startswith(mark)), None):
                packed = io.BytesIO(data)
                data = _drain(opener(packed), packed)
                continue
            if not data.startswith(ZIP):
                return data, mapping
            with zipfile.ZipFile(packed := io.BytesIO(data)) as archive:
                if is_workbook(archive):
                    limits.require_expansion(size, sum(m.file_size for m in archive.infolist()))
                    require_room(archive)
                    return data, mapping
                sizes = members(archive)
                if not sizes:
                    break
                name = next(iter(sizes))
                if len(sizes) > 1:
                    name = choose_part(sizes, "file", mapping, log)
                    mapping = mapping.replace(sheet=None)
                limits.require_expansion(size, sizes[name])
                data = _drain(archive.open(name), packed)
    except _READ_ERRORS:
        raise InputError(_DAMAGED) from None
    raise InputError(NO_TABLE)


def _drain(stream: Any, packed: io.BytesIO) -> bytes:
    """Unpack a stream, checking the limits after each block."""
    unpacked = io.BytesIO()
    with stream:
        while block := stream.read(_BLOCK_BYTES):
            unpacked.write(block)
            limits.require_expansion(packed.tell(), unpacked.tell())
            limits.require_memory(unpacked.tell())  # its cells will take at least as much again
    return unpacked.getvalue()


def _read_large(source: Source, mapping: Mapping, log: ReadingLog) -> RawTable | None:
    """Bring a large text, gzipped text or Parquet file onto scratch files, a chunk at a time.

    Return None for a file that is to be read whole: a small one, a pipe, or another format.
    """
    try:
        if not source.path.is_file() or not out_of_core.wanted_for(size := source.size):
            return None
        with source.open() as file:
            mark = file.read(4)
    except _READ_ERRORS:
        return None  # reading it whole says what is wrong
    limits.require_size(size)
    if typed_format(mark) == "Parquet":
        out_of_core.begin()
        return None if source.member else read_parquet(source.path, size, log)
    packed = mark.startswith(_GZIP)
    if not _is_text(next(_blocks(source, packed, 64), b"")):
        return None
    out_of_core.begin()
    log.reading["format"] = "Text"
    size = out_of_core.chunk_bytes()
    encoding, errors = choose_encoding(_blocks(source, packed, size), mapping.encoding, log)
    with decoding(encoding):
        b"a".decode(encoding, "ignore")  # refuses a codec that is not for text
        texts = codecs.iterdecode(_blocks(source, packed, size), encoding, errors)
        data = out_of_core.spill_bytes(_clean_blocks(text.encode() for text in texts))
    return parse_text(data, mapping, log)


def _is_text(head: bytes) -> bool:
    return not (head.startswith((*_PACKED, ZIP, _OLD_EXCEL)) or typed_format(head))


def _head(source: Source, size: int) -> bytes:
    """Return a file's first bytes, without any gzip, or none if it cannot be read."""
    try:
        packed = next(_blocks(source, False, 2), b"") == _GZIP
        return next(_blocks(source, packed, size), b"")
    except InputError:
        return b""


def _blocks(source: Source, packed: bool, size: int) -> Iterator[bytes]:
    try:
        with source.open() as file, gzip.open(file) if packed else file as stream:
            while block := stream.read(size):
                limits.require_expansion(file.tell(), stream.tell())
                yield block
    except _READ_ERRORS:
        raise InputError(_DAMAGED) from None


def _clean_blocks(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Clean blocks as `read_delimited` cleans a text, holding back what may go on in the next."""
    blocks, head = iter(blocks), bytearray()
    for block in blocks:
        head += block
        if len(head) > HEAD_BYTES:
            break
    held = bytes(head).removeprefix(codecs.BOM_UTF8).replace(b"\0", b"")
    doubled = b"\r\r\n" in held[:HEAD_BYTES]
    for block in blocks:
        ready = held.rstrip(b"\r\x1a")
        held = held[len(ready) :] + block.replace(b"\0", b"")
        yield ready.replace(b"\r\r\n", b"\n") if doubled else ready
    held = held.rstrip(b"\x1a")
    yield held.replace(b"\r\r\n", b"\n") if doubled else held
