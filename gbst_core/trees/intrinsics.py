"""The operations that kernels are built from: short vectors, shared counters and random draws.

numba does not vectorise scattered adds by itself. The vectors here are LLVM's generic ones: they
become AVX, SSE or NEON, whichever the CPU has. Offsets count elements from the start of a C-ordered
array of any shape, and are not checked.

A counter is an element of an int64 array that threads share inside a kernel. A random draw depends
on what it is for, and not on which thread asks first.
"""

import ctypes
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from gbst_core.utils.jit import inlined

_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Return a pointer to the element that an intrinsic's first two arguments name."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(array.data, [offset], inbounds=True)


@intrinsic
def get(typing: Any, array: Any, offset: Any) -> Any:
    """Load one element, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args))

    return array.dtype(array, offset), emit


@intrinsic
def put(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Store a number or a vector, converted to the array's type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = Vector(array.dtype, value.width) if isinstance(value, Vector) else array.dtype
        stored = _convert(context, builder, args[2], value, target)
        place = _address(context, builder, signature, args)
        builder.store(stored, builder.bitcast(place, stored.type.as_pointer()), align=1)

    return types.none(array, offset, value), emit


def _loader(width: int) -> Any:
    """Make an intrinsic that loads a vector of `width` neighbouring elements."""

    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = context.get_value_type(signature.return_type)
            place = _address(context, builder, signature, args)
            return builder.load(builder.bitcast(place, vector.as_pointer()), align=1, typ=vector)

        return Vector(array.dtype, width)(array, offset), emit

    return load


get4, get8 = _loader(4), _loader(8)


def _filler(width: int) -> Any:
    """Make an intrinsic that repeats a number in a vector of `width` floats."""

    @intrinsic
    def fill(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _convert(context, builder, args[0], value, signature.return_type)

        return Vector(types.float64, width)(value), emit

    return fill


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    if source == target:
        return value
    if not isinstance(target, Vector):
        return context.cast(builder, value, source, target)
    vector = context.get_value_type(target)
    if isinstance(source, Vector):
        widens = source.dtype.bitwidth < target.dtype.bitwidth
        return builder.fpext(value, vector) if widens else builder.fptrunc(value, vector)
    blank = ir.Constant(vector, None)
    number = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(blank, number, _INT32(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT32, target.width)(None))


fill4, fill8 = _filler(4), _filler(8)


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start fetching an element that will be read soon."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        place = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        builder.call(function, [place, _INT32(0), _INT32(3), _INT32(1)])

    return types.none(array, offset), emit


def _reducer(instruction: str) -> Any:
    """Make an intrinsic that folds a vector into one number with this LLVM instruction."""

    @intrinsic
    def reduce(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            parts = [builder.extract_element(args[0], _INT32(i)) for i in range(vector.width)]
            while half := len(parts) // 2:
                parts = list(map(getattr(builder, instruction), parts[:half], parts[half:]))
            return parts[0]

        return vector.dtype(vector), emit

    return reduce


total, product = _reducer("fadd"), _reducer("fmul")


@intrinsic
def clip(typing: Any, vector: Any, low: Any, high: Any) -> Any:
    """Hold each element between two numbers or vectors."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = args[0]
        for test, bound, kind in (("<", args[1], low), (">", args[2], high)):
            limit = _convert(context, builder, bound, kind, vector)
            result = builder.select(builder.fcmp_ordered(test, result, limit), limit, result)
        return result

    return vector(vector, low, high), emit


@intrinsic
def count_below(typing: Any, vector: Any, limit: Any) -> Any:
    """Count the elements that are less than a number. None is less than NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.fcmp_ordered(
            "<", args[0], _convert(context, builder, args[1], limit, vector)
        )
        count = builder.ctpop(builder.bitcast(below, ir.IntType(vector.width)))
        return builder.zext(count, context.get_value_type(types.intp))

    return types.intp(vector, limit), emit


def _define_arithmetic(operators: tuple[Callable[..., Any], ...], instruction: str) -> None:
    """Overload operators for vectors and numbers. The result has the first vector's type."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        result = left if isinstance(left, Vector) else right

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(
                _convert(context, builder, args[0], left, result),
                _convert(context, builder, args[1], right, result),
            )

        return result(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # must equal the lambda's signature
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: apply(left, right)
        return None

    for operation in operators:
        overload(operation, jit_options={"forceinline": True, "no_cfunc_wrapper": True})(choose)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub,), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")
_define_arithmetic((operator.truediv,), "fdiv")

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
# Linked by name and not by address, so that kernels which call it can be cached on disk.
binding.add_symbol("gbst_yield_core", ctypes.cast(_yield, ctypes.c_void_p).value)
yield_core = types.ExternalFunction("gbst_yield_core", types.int32())


@intrinsic
def read(typing: Any, counters: Any, position: Any) -> Any:
    """Load a counter. What was written before it got this value is then visible."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _address(context, builder, signature, args)
        return builder.load_atomic(place, "acquire", 8, typ=context.get_value_type(types.int64))

    return types.int64(counters, position), emit


@intrinsic
def increment(typing: Any, counters: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one = context.get_constant(types.int64, 1)
        builder.atomic_rmw("add", _address(context, builder, signature, args), one, "acq_rel")

    return types.none(counters, position), emit


@intrinsic
def claim(typing: Any, counters: Any, position: Any, expected: Any) -> Any:
    """Increment the counter if it still is `expected`, and say whether it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _address(context, builder, signature, args)
        following = builder.add(args[2], args[2].type(1))
        outcome = builder.cmpxchg(place, args[2], following, "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(counters, position, types.int64), emit


@inlined
def draw(stream: int, position: int) -> int:
    """Return 53 random bits: output `position` of the SplitMix64 generator seeded `stream`."""
    bits = np.uint64(stream) + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))  # type: ignore[return-value]


@inlined
def uniform(stream: int, position: int) -> float:
    """Return `draw` as a number from 0 up to 1."""
    return float(draw(stream, position) * 2.0**-53)
