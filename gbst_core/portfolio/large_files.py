"""A large text, gzipped text or Parquet file, brought onto scratch files a chunk at a time."""

import codecs
import gzip
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from gbst_core.errors import InputError
from gbst_core.portfolio import limits, scratch
from gbst_core.portfolio.book import Log
from gbst_core.portfolio.delimited import HEAD_BYTES, parse_text
from gbst_core.portfolio.encoding import choose_encoding, decoding
from gbst_core.portfolio.mapping import Mapping
from gbst_core.portfolio.table import Table
from gbst_core.portfolio.typed_files import read_parquet, typed_format

DAMAGED = "The file is damaged, cut short or protected by a password. Save or export it again."
_GZIP = b"\x1f\x8b"


def read_large(path: Path, not_text: tuple[bytes, ...], mapping: Mapping, log: Log) -> Table | None:
    """None for a file that is to be read whole: a small one, a pipe, or another format."""
    try:
        if not path.is_file() or not scratch.wanted_for(size := path.stat().st_size):
            return None
        with path.open("rb") as file:
            mark = file.read(4)
    except OSError:
        return None  # reading it whole says what is wrong
    limits.require_size(size)
    if typed_format(mark) == "Parquet":
        scratch.begin()
        return read_parquet(path, size, log)
    packed = mark.startswith(_GZIP)
    head = next(_blocks(path, packed, 64), b"")
    if head.startswith(not_text) or typed_format(head):
        return None
    scratch.begin()
    log.reading["format"] = "Text"
    size = scratch.chunk_bytes()
    encoding, errors = choose_encoding(_blocks(path, packed, size), mapping.encoding, log)
    with decoding(encoding):
        b"a".decode(encoding, "ignore")  # refuses a codec that is not for text
        texts = codecs.iterdecode(_blocks(path, packed, size), encoding, errors)
        data = scratch.spill_bytes(_cleaned(text.encode() for text in texts))
    return parse_text(data, mapping, log)


def _blocks(path: Path, packed: bool, size: int) -> Iterator[bytes]:
    try:
        with path.open("rb") as file, gzip.open(file) if packed else file as stream:
            while block := stream.read(size):
                limits.require_expansion(file.tell(), stream.tell())
                yield block
    except (OSError, EOFError, zlib.error):
        raise InputError(DAMAGED) from None


def _cleaned(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """As `read_delimited` cleans the whole text. What may go on in the next block is held back."""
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
