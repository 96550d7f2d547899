"""Vectors for Numba kernels: a strip of neighbouring outputs, held in registers.

Numba will not keep a strip in registers across a loop over the probe by itself. A `Vector` is a generic
LLVM vector, which LLVM lowers to whatever the processor has (SSE, AVX, NEON). Inside a kernel:

    load(array, i), store(array, i, v)   the LANES elements of a flat array from index i
    splat(x, array)                      x in every lane, in the array's element type
    a + b, a - b, a << n, a >> n         lane by lane, wrapping
    a * b, a / b, absolute(a)            of floats, rounded as NumPy rounds them
    square_root(a), power_of_two(n)      the same; n is whole, from -126 to 127
    scaled(a, n)                         a * n >> 15, of 16-bit integers, with no overflow on the way
    a & b, a | b                         bit by bit, or flag by flag
    a > b                                a vector of flags
    maximum, minimum, where              as in NumPy
    bits(flags)                          an integer with one bit per lane; 0 if no flag is set
    count_greater(counts, a, b)          counts + (a > b), with each byte taken as a signed lane of its own
    item(array, i), put(array, i, x)     array[i], without the cost of allowing a negative i

Loads and stores honour NUMBA_BOUNDSCHECK.
"""

import operator
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_name
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

# A power of two: other counts are many times slower.
LANES = 32
_CACHE_LINE = 64

Vec = Any  # How kernels annotate a Vector.


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` to run without the GIL, cached on disk where there is a place to write."""
    # Kernels allocate nothing, so they can do without reference counts, which threads would contend for.
    options = {"nogil": True, "_nrt": False, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def cache_stamp() -> Path | None:
    """A path in Numba's cache, if it has one, whose name changes with all that makes it compile again."""
    if not (folder := kernel(aligned).stats.cache_path):
        return None
    written = max(path.stat().st_mtime_ns for path in Path(__file__).parent.glob("*.py"))
    return Path(
        folder, f"{sys.implementation.cache_tag}-numba{numba.__version__}-{get_host_cpu_name()}-{written}"
    )


#: Compiles a part of a kernel.
inlined = numba.njit(_nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True)


def aligned(size: int, dtype: Any) -> Any:
    """An array that starts on a cache line, so that no vector in it straddles two."""
    spare = np.empty(size + _CACHE_LINE, dtype)
    start = -spare.ctypes.data % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


class Vector(types.Type):
    """The Numba type of LANES integers, each `width` bits wide, or of LANES float32."""

    def __init__(self, width: int, is_float: bool = False) -> None:
        self.width, self.is_float = width, is_float
        super().__init__(name=f"Vector({LANES} x {'if'[is_float]}{width})")

    @classmethod
    def of(cls, array: Any) -> "Vector":
        return cls(array.dtype.bitwidth, array.dtype == types.float32)

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(self.width), LANES)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to represent a `Vector` as an LLVM vector."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_FLAGS = Vector(1)


def address(context: Any, builder: Any, signature: Any, args: Any, count: int) -> Any:
    """The address of args[0][args[1]], where `count` elements must exist."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.gep(array.data, [index], inbounds=True)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    value = context.cast(
        builder, value, kind, types.float32 if vector.is_float else types.Integer.from_bitwidth(vector.width)
    )
    first = builder.insert_element(vector.llvm(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, Vector(32).llvm(None))


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, signature, args, 1))

    return array.dtype(array, index), emit


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.cast(builder, args[2], signature.args[2], array.dtype)
        builder.store(element, address(context, builder, signature, args, 1))

    return types.void(array, index, value), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    vector = Vector.of(array)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, signature, args, LANES)
        return builder.load(builder.bitcast(first, vector.llvm.as_pointer()), align=1)

    return vector(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, signature, args, LANES)
        builder.store(args[2], builder.bitcast(first, vector.llvm.as_pointer()), align=1)

    return (types.void(array, index, vector), emit) if vector == Vector.of(array) else None


@intrinsic
def splat(_: Any, value: Any, array: Any) -> Any:
    vector = Vector.of(array)
    return vector(value, array), lambda c, b, s, args: _broadcast(c, b, args[0], s.args[0], vector)


@intrinsic
def bits(_: Any, flags: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(flags), emit


@intrinsic
def lowest_bit(_: Any, value: Any) -> Any:
    return value(value), lambda c, builder, s, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def count_greater(_: Any, counters: Any, values: Any, level: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        in_bytes = ir.VectorType(ir.IntType(8), LANES * counters.width // 8)
        counts, a, b = (builder.bitcast(arg, in_bytes) for arg in args)
        return builder.bitcast(
            builder.sub(counts, builder.sext(builder.icmp_signed(">", a, b), in_bytes)), counters.llvm
        )

    return counters(counters, values, level), emit


@intrinsic
def where(_: Any, flags: Any, a: Any, b: Any) -> Any:
    return a(flags, a, b), lambda c, builder, s, args: builder.select(*args)


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = Vector(32).llvm
        return builder.bitcast(
            builder.and_(builder.bitcast(args[0], words), words([2**31 - 1] * LANES)), vector.llvm
        )

    return vector(vector), emit


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(vector.llvm, [vector.llvm])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), args
        )

    return vector(vector), emit


@intrinsic
def power_of_two(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = Vector(32).llvm
        exponents = builder.add(builder.fptosi(args[0], words), words([127] * LANES))
        return builder.bitcast(builder.shl(exponents, words([23] * LANES)), vector.llvm)

    return vector(vector), emit


@intrinsic
def scaled(_: Any, vector: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = Vector(32)
        factors = _broadcast(context, builder, args[1], signature.args[1], words)
        product = builder.mul(builder.sext(args[0], words.llvm), factors)
        return builder.trunc(builder.ashr(product, words.llvm([15] * LANES)), vector.llvm)

    return vector(vector, factor), emit


def _compared(builder: Any, symbol: str, a: Any, b: Any) -> Any:
    return (builder.fcmp_ordered if a.type.element == ir.FloatType() else builder.icmp_signed)(symbol, a, b)


def _lanewise(emit: Any, of_floats: Any = None, result: Vector | None = None) -> Any:
    """An operation on a vector and either another or a number, which stands for every lane."""

    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            right = args[1] if b == a else _broadcast(context, builder, args[1], signature.args[1], a)
            return (of_floats if a.is_float and of_floats else emit)(builder, args[0], right)

        return (result or a)(a, b), lower

    return operation


def _as_operator(operation: Any, *symbols: Any) -> None:
    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(
            lambda a, b: (lambda a, b: operation(a, b)) if isinstance(a, Vector) else None
        )


maximum = _lanewise(lambda builder, a, b: builder.select(_compared(builder, ">", a, b), a, b))
minimum = _lanewise(lambda builder, a, b: builder.select(_compared(builder, "<", a, b), a, b))
_as_operator(_lanewise(ir.IRBuilder.add, ir.IRBuilder.fadd), operator.add, operator.iadd)
_as_operator(_lanewise(ir.IRBuilder.sub, ir.IRBuilder.fsub), operator.sub, operator.isub)
_as_operator(_lanewise(ir.IRBuilder.fmul), operator.mul)
_as_operator(_lanewise(ir.IRBuilder.fdiv), operator.truediv)
_as_operator(_lanewise(ir.IRBuilder.shl), operator.lshift)
_as_operator(_lanewise(ir.IRBuilder.ashr), operator.rshift)
_as_operator(_lanewise(ir.IRBuilder.or_), operator.or_)
_as_operator(_lanewise(ir.IRBuilder.and_), operator.and_)
_as_operator(_lanewise(lambda builder, a, b: _compared(builder, ">", a, b), result=_FLAGS), operator.gt)
