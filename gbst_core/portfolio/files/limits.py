"""How large a file may be. Each limit is checked before the memory that it guards is taken."""

import mmap
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from gbst_core.errors import InputError
from gbst_core.portfolio.files import out_of_core

MAX_BYTES = 8 << 30  # packed or unpacked; maxUploadSize in .streamlit/config.toml is the same
MAX_ROWS = 50_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000
MAX_LINE_BYTES = 1 << 20
MAX_EXPANSION = 200  # loan tapes pack about tenfold
_ANY_EXPANSION_BYTES = 128 << 20
_NEGLIGIBLE_BYTES = 1 << 20
_SMALLER = "Split it, or leave out columns that you do not need."


def require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file holds more than {MAX_BYTES / 2**30:g} GB of data, which is the limit. "
            f"{_SMALLER}"
        )


def require_expansion(packed: int, unpacked: int) -> None:
    """Refuse an archive that unpacks to far more than a loan tape would."""
    require_size(unpacked)
    if unpacked > max(_ANY_EXPANSION_BYTES, MAX_EXPANSION * packed):
        raise InputError(
            f"The file unpacks to more than {MAX_EXPANSION} times its size, which is the limit. "
            "If it is a loan tape, unpack it or save it as CSV, and give that file."
        )


def require_shape(rows: int, columns: int, remedy: str = _SMALLER) -> None:
    for what, number, limit in (
        ("columns", columns, MAX_COLUMNS),
        ("rows", rows, MAX_ROWS),
        ("cells", rows * columns, MAX_CELLS),
    ):
        if number > limit:
            raise InputError(
                f"The file has {number:,} {what}, and the limit is {limit:,}. {remedy}"
            )


def require_line_ends(text: bytes | mmap.mmap) -> None:
    """Refuse a text with a line that is too long to be a loan."""
    for start in range(0, len(text) - MAX_LINE_BYTES, MAX_LINE_BYTES):
        out_of_core.release()
        end = start + MAX_LINE_BYTES + 1
        if text.find(b"\n", start, end) < 0 and text.find(b"\r", start, end) < 0:
            line = max(out_of_core.count(text, end, 0, start) for end in (b"\n", b"\r")) + 1
            raise InputError(
                f"Line {line:,} is longer than {MAX_LINE_BYTES >> 20} MB, which is the limit. "
                "Export the file again with each loan on a line of its own."
            )


def require_memory(needed: int, remedy: str = _SMALLER) -> None:
    """Refuse to go on unless `needed` bytes are free.

    Linux ends a process that takes too much, and so do some parsers: neither can be caught.
    """
    _require(needed, lambda: min(_free_memory(), _free_addresses()), remedy)


def require_working_memory(needed: int) -> None:
    """Check memory for a small step, which addresses that are already reserved may cover."""
    _require(needed, _free_memory, _SMALLER)


def _require(needed: int, free_now: Callable[[], float], remedy: str) -> None:
    if needed > _NEGLIGIBLE_BYTES and needed > free_now():
        pa.default_memory_pool().release_unused()
        if needed > (free := free_now()):
            raise InputError(
                f"There is not enough memory to read this file: it needs at least "
                f"{needed >> 20:,} MB more, and {max(free, 0) / 2**20:,.0f} MB is free. {remedy}"
            )


def _free_memory() -> float:
    """Return the bytes that Linux and a container leave. Other systems swap, and get no limit."""
    free = [float("inf")]
    with suppress(OSError, ValueError):
        free.append(1024 * _sum_of("/proc/meminfo", "MemAvailable:", "SwapFree:"))
    with suppress(OSError, ValueError):  # the file says "max" where there is no limit
        ceiling = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free.append(ceiling - _sum_of("/sys/fs/cgroup/memory.stat", "anon"))
    return min(free)


def _free_addresses() -> float:
    """Return the bytes that `ulimit -v` leaves."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            if (ceiling := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
                return ceiling - 1024 * _sum_of("/proc/self/status", "VmSize:")
    return float("inf")


def _sum_of(path: str, *names: str) -> int:
    """Add up the figures that follow some names in one of the kernel's files."""
    words = Path(path).read_text().split()
    return sum(int(words[words.index(name) + 1]) for name in names)
