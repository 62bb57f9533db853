"""A large file's columns, kept on disk and mapped into memory only while they are looked at.

The reader runs the same steps on the same whole columns either way, so it cannot come to another
reading. Unless `allow_streaming` is in force and the file is large, nothing here does anything.
"""

import errno
import mmap
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.errors import InputError

CHUNK_VARIABLE = "GBST_CHUNK_BYTES"
_CHUNK_BYTES = 32 << 20
_PACKING = 8  # a file of an eighth of a chunk may unpack to a whole one
_SEGMENT_BYTES = 256 << 20  # many arrays share a file, because open files are limited
_ALIGNMENT = 64

Values = TypeVar("Values")


@dataclass
class _Scratch:
    """The scratch files of one `allow_streaming` block."""

    folder: Path | None
    chunk_bytes: int
    files: ExitStack
    in_use: bool = False
    maps: list[mmap.mmap] = field(default_factory=list)
    segment: tuple[IO[bytes], mmap.mmap] | None = None
    filled: int = 0

    def new_file(self) -> IO[bytes]:
        """Open a file without a name, so that not even a killed process leaves loans behind."""
        return self.files.enter_context(tempfile.TemporaryFile(dir=self.folder))

    def mapped(self, file: IO[bytes]) -> mmap.mmap:
        self.maps.append(mmap.mmap(file.fileno(), 0))
        return self.maps[-1]

    def store(self, data: Any) -> memoryview:
        """Write bytes and return a view of them. Through the map, a full disk would be a crash."""
        size = memoryview(data).nbytes
        with _reporting_full_disk():
            if self.segment is None or self.filled + size > len(self.segment[1]):
                file = self.new_file()
                file.truncate(max(size, _SEGMENT_BYTES))
                self.segment, self.filled = (file, self.mapped(file)), 0
            (file, pages), start = self.segment, self.filled
            file.seek(start)
            file.write(data)
            file.flush()
        self.filled += size + -size % _ALIGNMENT
        return memoryview(pages)[start : start + size]


_current: ContextVar[_Scratch | None] = ContextVar("scratch", default=None)


@contextmanager
def allow_streaming(folder: Path | None = None) -> Iterator[None]:
    """Within the block, work on a large CSV or Parquet file in scratch files in `folder`."""
    size = os.environ.get(CHUNK_VARIABLE) or str(_CHUNK_BYTES)
    if not (size.isdecimal() and 0 < int(size) <= 1 << 30):
        raise InputError(f"{CHUNK_VARIABLE} is '{size}'. Give a number of bytes, up to 1 GB.")
    pool = pa.default_memory_pool()
    with _reporting_full_disk(), ExitStack() as files:
        token = _current.set(_Scratch(folder, int(size), files))
        try:
            yield
        finally:
            _current.reset(token)
            pa.set_memory_pool(pool)


def wanted_for(file_bytes: int) -> bool:
    """Return whether streaming is allowed and a file of this size is large enough for it."""
    scratch = _current.get()
    return scratch is not None and file_bytes * _PACKING > scratch.chunk_bytes


def begin() -> None:
    """Start to use scratch files, until the `allow_streaming` block ends."""
    cast(_Scratch, _current.get()).in_use = True
    pa.set_memory_pool(pa.system_memory_pool())  # Arrow's own keeps what it has freed


def in_use() -> bool:
    scratch = _current.get()
    return scratch is not None and scratch.in_use


def chunk_bytes() -> int:
    scratch = _current.get()
    return _CHUNK_BYTES if scratch is None else scratch.chunk_bytes


def release() -> None:
    """Give back the pages that were looked at. They come back from disk when they are needed."""
    if (scratch := _current.get()) and hasattr(mmap, "MADV_DONTNEED"):
        for pages in scratch.maps:
            pages.madvise(mmap.MADV_DONTNEED)


def spill(values: Values) -> Values:
    """Return a NumPy, Arrow or pandas array with the same contents, on disk if that is in use."""
    scratch = _current.get()
    if scratch is None or not scratch.in_use:
        return values
    stored = _stored(scratch, values)
    release()
    pa.default_memory_pool().release_unused()
    return cast(Values, stored)


def spill_bytes(blocks: Iterable[bytes]) -> mmap.mmap | bytes:
    """Write blocks to a scratch file of their own, and return it mapped into memory."""
    scratch = cast(_Scratch, _current.get())
    with _reporting_full_disk():
        file = scratch.new_file()
        file.writelines(blocks)
        file.flush()
        return scratch.mapped(file) if file.tell() else b""


def count(data: mmap.mmap | bytes, byte: bytes, start: int, stop: int | None = None) -> int:
    """Count a byte in a text, without keeping a mapped file's pages in memory."""
    stop = len(data) if stop is None else stop
    if isinstance(data, bytes):
        return data.count(byte, start, stop)
    total = 0
    for offset in range(start, stop, _CHUNK_BYTES):
        total += data[offset : min(offset + _CHUNK_BYTES, stop)].count(byte)
        release()
    return total


def _stored(scratch: _Scratch, values: Any) -> Any:
    if values is None or not len(values):
        return values
    if isinstance(values, pd.Series):
        plain = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
        return pd.Series(_stored(scratch, plain), values.index, name=values.name, copy=False)
    if isinstance(values, pd.Categorical):
        codes = _stored(scratch, values.codes)
        return pd.Categorical.from_codes(codes, dtype=values.dtype, validate=False)
    if isinstance(values, pa.ChunkedArray):
        return pa.chunked_array([_stored(scratch, part) for part in values.chunks], values.type)
    if isinstance(values, pa.Array):
        if values.get_total_buffer_size() > 2 * values.nbytes:  # a slice has its whole's buffers
            values = pa.concat_arrays([values])
        buffers = [b and pa.py_buffer(scratch.store(b)) for b in values.buffers()]
        return pa.Array.from_buffers(values.type, len(values), buffers, offset=values.offset)
    if values.dtype.hasobject:
        return values
    return np.frombuffer(scratch.store(np.ascontiguousarray(values).view(np.uint8)), values.dtype)


@contextmanager
def _reporting_full_disk() -> Iterator[None]:
    """Report a full disk as an `InputError`."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(
            "The output's disk is full. A large file needs room there for about seven times its "
            "unpacked size while it is worked on. Free some, or write to another disk."
        ) from None
