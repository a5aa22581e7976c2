"""Vectors of doubles for kernels.

These are LLVM's vector types, which it maps on to whatever registers the processor has. Each
operation works lane by lane and is exempt from a kernel's reordering of sums, so a lane's result
does not depend on how many lanes there are.

A vector's length is part of its type. Give it as a literal, `zeros(8)`, or pass `lanes(8)` to the
kernel, which is then compiled once for each length that it meets. Indices count doubles from the
start of a contiguous array of any shape, and are not checked.

Numba's cache does not notice edits to this file: delete `__pycache__` folders after one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from casite.core.arrays import Floats

Lanes: TypeAlias = tuple[bool, ...]

_CACHE_LINE = 64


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
    return a(a, b), lambda _, builder, __, values: builder.fmul(*values)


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
