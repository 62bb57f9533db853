"""The decorators of every numba kernel."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    return _cached(function)


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so is spared counting references to its arrays."""
    return _cached(function, _nrt=False)


def subroutine(function: Callable[..., Any]) -> Any:
    """A part of a kernel. It allocates nothing and cannot be called from Python."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A subroutine of an inner loop, where a call would cost more than its work."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def _cached(function: Callable[..., Any], **options: bool) -> Any:
    # numba checks only a kernel's own file, and would keep stale code after an update that
    # changes a subroutine in the next one. The name, which keys the cache, covers the folder.
    function.__qualname__ += "_" + _folder_digest(Path(function.__code__.co_filename).parent)
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        # Neither the installation nor the user's cache folder is writable.
        return numba.njit(**_OPTIONS, **options)(function)


@cache
def _folder_digest(folder: Path) -> str:
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    compiled = [text for text in sources if __name__.encode() in text or b"numba" in text]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]
