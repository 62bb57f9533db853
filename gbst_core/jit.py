"""The decorator of every numba kernel."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
