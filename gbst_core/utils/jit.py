"""The decorators of every numba kernel, and the key under which its machine code is kept."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (gbst_core[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_HAS_COMPILED_CODE = re.compile(rf"^(from|import) (numba|{re.escape(__name__)})\b", re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    return _cached(function)


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Make a kernel that allocates nothing, and so need not count references to its arrays."""
    return _cached(function, _nrt=False)


def subroutine(function: Callable[..., Any]) -> Any:
    """Make a part of a kernel. It allocates nothing and cannot be called from Python."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Make a subroutine of an inner loop, where a call would cost more than its work."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def source_files(path: Path) -> set[Path]:
    """Return the files whose code or constants can be compiled into a kernel of this file.

    They are the file itself, the project's modules that it imports from, and so on through every
    module that has compiled code.
    """
    files, waiting = set(), [path]
    while waiting:
        if (file := waiting.pop()) in files:
            continue
        files.add(file)
        source = file.read_text(encoding="utf-8")
        for module, names in _IMPORT.findall(source) if _HAS_COMPILED_CODE.search(source) else ():
            base = _ROOT.joinpath(*module.split("."))
            # An imported name may itself be a module.
            stems = [base, *(base / name for name in ["__init__", *re.findall(r"\w+", names)])]
            waiting += filter(Path.is_file, (stem.with_suffix(".py") for stem in stems))
    return files


def _cached(function: Callable[..., Any], **options: bool) -> Any:
    # numba checks only a kernel's own file, and would keep stale code after an update that
    # changes a subroutine in another. The name, which keys the cache, covers them all.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename))
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        # Neither the installation nor the user's cache folder is writable.
        return numba.njit(**_OPTIONS, **options)(function)


@cache
def _source_digest(path: Path) -> str:
    sources = sorted(file.read_bytes() for file in source_files(path))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
