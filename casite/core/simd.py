"""Vectors of doubles for kernels.

These are LLVM's vector types, which it maps on to whatever registers the processor has. Each
operation but `total` and `count_at_least` works lane by lane, and is exempt from a kernel's
reordering of sums, so a lane's result does not depend on how many lanes there are.

A vector's length is part of its type. Give it as a literal, `zeros(8)`, or pass `lanes(8)` to the
kernel, which is then compiled once for each length that it meets. Indices count doubles from the
start of a contiguous array of any shape, and are not checked.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from casite.core.arrays import Floats

Lanes: TypeAlias = tuple[bool, ...]

_CACHE_LINE = 64
# Numba gives a kernel's freedom to reorder to every instruction that has no flags of its own.
_IN_ORDER = ("contract",)
# The series of exp(r) for |r| ≤ ln(2)/2, and of 2·artanh(s)/s in s² for |s| ≤ 0.172, to 1e-14.
_EXP_SERIES = [1 / math.factorial(k) for k in range(12)]
_LOG_SERIES = [2 / k for k in range(1, 19, 2)]
# Within these, arguments and results are normal numbers.
_LARGEST_EXPONENT, _LARGEST_NUMBER = 700.0, 1e300
# A double has 52 bits of fraction below an exponent that is offset by 1023. Adding this number to
# a small one rounds it, and leaves it in the last bits with that offset.
_FRACTION, _OFFSET = 52, 1023
_ROUNDER = 2.0**_FRACTION + _OFFSET


def lanes(count: int) -> Lanes:
    """A kernel argument that carries a vector length in its type. `len` gives the count back."""
    return (False,) * count


def aligned_zeros(count: int) -> Floats:
    """Zeros that start on a cache line, so that no vector needlessly straddles two."""
    room = np.zeros(count + _CACHE_LINE // 8)
    skip = -room.ctypes.data % _CACHE_LINE // 8
    return room[skip : skip + count]


class _Vector(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"float64x{count}")

    def llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.DoubleType(), self.count)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm())


def _operation(typer: Callable[..., Any]) -> Callable[..., Any]:
    """`typer` takes Numba's types and returns a signature and its code, or None to refuse them."""
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(typer))


def _vector_of(length: Any) -> _Vector | None:
    if isinstance(length, types.IntegerLiteral):
        return _Vector(length.literal_value)
    return _Vector(len(length)) if isinstance(length, types.BaseTuple) else None


def _addressable(array: Any, index: Any) -> bool:
    doubles = isinstance(array, types.Array) and array.dtype == types.float64
    return doubles and array.layout == "C" and isinstance(index, types.Integer)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: _Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), vector.llvm().as_pointer())


def _repeated(builder: Any, value: Any, vector: _Vector) -> Any:
    empty = ir.Constant(vector.llvm(), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    pattern = ir.Constant(ir.VectorType(ir.IntType(32), vector.count), None)
    return builder.shuffle_vector(first, empty, pattern)


def _call(builder: Any, name: str, vector: _Vector, values: Any) -> Any:
    kind = ir.FunctionType(vector.llvm(), [vector.llvm()] * len(values))
    name = f"llvm.{name}.v{vector.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@_operation
def zeros(_: Any, length: Any) -> Any:
    """`zeros(length)`: a vector of zeros."""
    if (vector := _vector_of(length)) is None:
        return None
    return vector(length), lambda *_: ir.Constant(vector.llvm(), None)


@_operation
def splat(_: Any, value: Any, length: Any) -> Any:
    """`splat(value, length)`: one number in every lane."""
    if (vector := _vector_of(length)) is None:
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, values[0], vector)

    return vector(types.float64, length), code


@_operation
def load(_: Any, array: Any, index: Any, length: Any) -> Any:
    """`load(array, index, length)`: the adjacent doubles from `index` on."""
    if (vector := _vector_of(length)) is None or not _addressable(array, index):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, vector)
        return builder.load(address, align=8, typ=vector.llvm())

    return vector(array, index, length), code


@_operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """`store(array, index, vector)`: overwrite the adjacent doubles from `index` on."""
    if not (isinstance(vector, _Vector) and _addressable(array, index) and array.mutable):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=8)
        return context.get_dummy_value()

    return types.none(array, index, vector), code


@_operation
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`multiply_add(a, b, c)`: a·b + c, rounded once where the processor can fuse the two."""
    if not (isinstance(a, _Vector) and a == b == c):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "fmuladd", a, values)

    return a(a, b, c), code


@_operation
def flush(_: Any, vector: Any, floor: Any) -> Any:
    """`flush(vector, floor)`: zero in each lane whose magnitude is below `floor`. NaNs stay."""
    if not isinstance(vector, _Vector):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        magnitude = _call(builder, "fabs", vector, values[:1])
        tiny = builder.fcmp_ordered("<", magnitude, _repeated(builder, values[1], vector))
        return builder.select(tiny, ir.Constant(vector.llvm(), None), values[0])

    return vector(vector, types.float64), code


@_operation
def multiply(_: Any, a: Any, b: Any) -> Any:
    """`multiply(a, b)`: a·b."""
    if not (isinstance(a, _Vector) and a == b):
        return None
    return a(a, b), lambda _, builder, __, values: builder.fmul(*values, flags=_IN_ORDER)


@_operation
def add(_: Any, a: Any, b: Any) -> Any:
    """`add(a, b)`: a + b."""
    if not (isinstance(a, _Vector) and a == b):
        return None
    return a(a, b), lambda _, builder, __, values: builder.fadd(*values, flags=_IN_ORDER)


@_operation
def divide(_: Any, a: Any, b: Any) -> Any:
    """`divide(a, b)`: a/b."""
    if not (isinstance(a, _Vector) and a == b):
        return None
    return a(a, b), lambda _, builder, __, values: builder.fdiv(*values, flags=_IN_ORDER)


@_operation
def pack(_: Any, numbers: Any) -> Any:
    """`pack(numbers)`: a tuple of doubles as a vector."""
    if not (isinstance(numbers, types.UniTuple) and numbers.dtype == types.float64):
        return None
    vector = _Vector(len(numbers))

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = ir.Constant(vector.llvm(), ir.Undefined)
        for k, number in enumerate(cgutils.unpack_tuple(builder, values[0])):
            packed = builder.insert_element(packed, number, ir.IntType(32)(k))
        return packed

    return vector(numbers), code


@_operation
def total(_: Any, vector: Any) -> Any:
    """`total(vector)`: the sum of the lanes, a number."""
    if not isinstance(vector, _Vector):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], ir.IntType(32)(k)) for k in range(vector.count)]
        while len(terms) > 1:
            terms = [*terms[2:], builder.fadd(*terms[:2], flags=_IN_ORDER)]
        return terms[0]

    return types.float64(vector), code


@_operation
def count_at_least(_: Any, vector: Any, floor: Any) -> Any:
    """`count_at_least(vector, floor)`: how many lanes reach `floor`. There are fewer than 64."""
    if not isinstance(vector, _Vector):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        reach = builder.fcmp_ordered(">=", values[0], _repeated(builder, values[1], vector))
        bits = builder.bitcast(reach, ir.IntType(vector.count))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(vector, types.float64), code


def _each(like: Any, number: float) -> Any:
    return ir.Constant(like.type, [number] * like.type.count)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "fmuladd", _Vector(a.type.count), [a, b, c])


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """By Estrin's scheme, whose steps need not wait for each other as Horner's do."""
    terms = [_each(x, coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
        terms = [_fused(builder, x, high[0], low) if high else low for low, *high in pairs]
        x = builder.fmul(x, x, flags=_IN_ORDER)
    return terms[0]


def _if_within(builder: Any, x: Any, low: Any, high: Any, result: Any) -> Any:
    inside = builder.and_(builder.fcmp_ordered(">=", x, low), builder.fcmp_ordered("<", x, high))
    return builder.select(inside, result, _each(x, math.nan))


def _bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, ir.VectorType(ir.IntType(64), x.type.count))


@_operation
def within(_: Any, vector: Any, low: Any, high: Any) -> Any:
    """`within(vector, low, high)`: NaN in each lane but those where low ≤ lane < high."""
    if not isinstance(vector, _Vector):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low, high = (_repeated(builder, bound, vector) for bound in values[1:])
        return _if_within(builder, values[0], low, high, values[0])

    return vector(vector, types.float64, types.float64), code


@_operation
def exp(_: Any, vector: Any) -> Any:
    """`exp(x)`: as 2^k·exp(x − k·ln 2), to 1e-13. It is NaN beyond ±700."""
    if not isinstance(vector, _Vector):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (x,) = values
        rounded = _fused(builder, x, _each(x, 1 / math.log(2)), _each(x, _ROUNDER))
        k, bits = (
            builder.fsub(rounded, _each(x, _ROUNDER), flags=_IN_ORDER),
            _bits(builder, rounded),
        )
        scale = builder.bitcast(builder.shl(bits, _each(bits, _FRACTION)), x.type)
        scale = _if_within(
            builder, x, _each(x, -_LARGEST_EXPONENT), _each(x, _LARGEST_EXPONENT), scale
        )
        rest = _fused(builder, k, _each(x, -math.log(2)), x)
        return builder.fmul(_polynomial(builder, rest, _EXP_SERIES), scale, flags=_IN_ORDER)

    return vector(vector), code


@_operation
def log(_: Any, vector: Any) -> Any:
    """`log(x)`: k·ln 2 + 2·artanh((m − 1)/(m + 1)), where x = 2^k·m with m near 1.

    It is good to 1e-14, and NaN outside 1e-300 to 1e300.
    """
    if not isinstance(vector, _Vector):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (x,) = values
        bits = _bits(builder, x)
        of_one, of_root, of_power = np.array([1, 0.5**0.5, 2.0**_FRACTION]).view(np.int64).tolist()
        shift = _each(bits, _FRACTION)
        exponent = builder.lshr(builder.add(bits, _each(bits, of_one - of_root)), shift)
        rounded = builder.bitcast(builder.or_(exponent, _each(bits, of_power)), x.type)
        k = builder.fsub(rounded, _each(x, _ROUNDER), flags=_IN_ORDER)
        k = _if_within(builder, x, _each(x, 1 / _LARGEST_NUMBER), _each(x, _LARGEST_NUMBER), k)
        m = builder.sub(builder.add(bits, _each(bits, of_one)), builder.shl(exponent, shift))
        m = builder.bitcast(m, x.type)
        below, above = (builder.fadd(m, _each(x, c), flags=_IN_ORDER) for c in (-1.0, 1.0))
        s = builder.fdiv(below, above, flags=_IN_ORDER)
        series = _polynomial(builder, builder.fmul(s, s, flags=_IN_ORDER), _LOG_SERIES)
        return _fused(builder, s, series, builder.fmul(k, _each(x, math.log(2)), flags=_IN_ORDER))

    return vector(vector), code


@_operation
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)`: start bringing that entry into the cache. Any index is safe."""
    if not (isinstance(array, types.Array) and _addressable(array.copy(types.float64), index)):
        return None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        address = builder.bitcast(
            _address(context, builder, signature, values, _Vector(1)), pointer
        )
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(0), word(3), word(1)])  # to read, to keep, as data
        return context.get_dummy_value()

    return types.none(array, index), code
