"""Counters that threads share inside a kernel, as elements of an int64 array."""

import ctypes
import sys
from typing import Any

from llvmlite import binding
from numba import types
from numba.extending import intrinsic

from gbst_core.trees.simd import address

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
# Linked by name and not by address, so that kernels which call it can be cached on disk.
binding.add_symbol("gbst_yield_core", ctypes.cast(_yield, ctypes.c_void_p).value)
yield_core = types.ExternalFunction("gbst_yield_core", types.int32())


@intrinsic
def read(typing: Any, counters: Any, position: Any) -> Any:
    """The counter. What was written before it got this value is then visible."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = address(context, builder, signature, args)
        return builder.load_atomic(place, "acquire", 8, typ=context.get_value_type(types.int64))

    return types.int64(counters, position), emit


@intrinsic
def increment(typing: Any, counters: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one = context.get_constant(types.int64, 1)
        builder.atomic_rmw("add", address(context, builder, signature, args), one, "acq_rel")

    return types.none(counters, position), emit


@intrinsic
def claim(typing: Any, counters: Any, position: Any, expected: Any) -> Any:
    """Increment the counter if it still is `expected`, and say whether it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = address(context, builder, signature, args)
        following = builder.add(args[2], args[2].type(1))
        outcome = builder.cmpxchg(place, args[2], following, "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(counters, position, types.int64), emit
