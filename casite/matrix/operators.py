"""What the matrices that are never held in memory share: their interface and their arithmetic.

A block is row-major, so that one entry of the matrix serves a run of adjacent numbers. Each column
goes through the same operations in the same order, so its result is the same to the last bit
whatever the width of the block, the number of threads or the processor.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from casite.core.arrays import Floats
from casite.core.kernels import strict_kernel, unsigned

# Smaller results become 0. The margin keeps their products with entries clear of the subnormals.
TINY = 1e-280


class BlockOperator(LinearOperator):
    """A transition matrix P, known by its products. `fingerprint` is a hash of its contents."""

    fingerprint: str

    def __init__(self, states: int) -> None:
        super().__init__(np.float64, (states, states))

    def _pass(self, x: Floats, y: Floats, width: int, transposed: bool) -> None:
        """Set y to Px, or Pᵀx. Both are blocks of `width` columns, flattened."""
        raise NotImplementedError

    def _product(self, block: Any, transposed: bool) -> NDArray[Any]:
        dtype = complex if np.iscomplexobj(block) else float
        x = np.require(block, dtype, ["C", "A", "E"])
        y = np.empty(x.shape, dtype)
        if x.size:
            flat = x.reshape(-1).view(float)  # a complex column is two real ones
            flat.flags.writeable = False  # one compiled signature serves read-only blocks too
            self._pass(flat, y.reshape(-1).view(float), len(flat) // self.shape[0], transposed)
        return y

    def _matmat(self, block: Any) -> NDArray[Any]:
        return self._product(block, False)

    def _rmatmat(self, block: Any) -> NDArray[Any]:
        return self._product(block, True)

    _matvec, _rmatvec = _matmat, _rmatmat


def _emit_combine(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    to, _, width, _, _, begin, end, scale = arguments[1:]
    y, x, values, rows = (
        context.make_array(signature.args[i])(context, builder, arguments[i]).data
        for i in (0, 2, 4, 5)
    )
    number = width.type

    def columns(lanes: int, first: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), lanes)

        def place(block: Any, row: Any) -> Any:
            offset = builder.add(builder.mul(row, width), first)
            return builder.bitcast(builder.gep(block, [offset]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, vector([0.0] * lanes))
        with cgutils.for_range(builder, end, start=begin) as loop:
            factor = builder.fmul(scale, builder.load(builder.gep(values, [loop.index])))
            factors = vector(ir.Undefined)
            for lane in range(lanes):
                factors = builder.insert_element(factors, factor, ir.IntType(32)(lane))
            row = builder.zext(builder.load(builder.gep(rows, [loop.index])), number)
            term = builder.fmul(factors, builder.load(place(x, row), align=8))
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), place(y, to), align=8)

    with cgutils.for_range(builder, builder.lshr(width, number(4))) as group:
        columns(16, builder.shl(group.index, number(4)))
    for lanes in (8, 4, 2, 1):
        wanted = builder.icmp_unsigned("!=", builder.and_(width, number(lanes)), number(0))
        with builder.if_then(wanted):
            columns(lanes, builder.and_(width, number(-2 * lanes)))


@intrinsic
def _combine(
    _: Any, y: Any, to: Any, x: Any, width: Any, values: Any, rows: Any, a: Any, b: Any, scale: Any
) -> Any:
    whole = types.intp
    return types.void(y, whole, x, whole, values, rows, whole, whole, types.float64), _emit_combine


# In a kernel, combine(y, to, x, width, values, rows, a, b, scale) sets row `to` of y to the sum of
# scale·values[k] times row rows[k] of x, for k from a up to b. It keeps the sums in vector
# registers, which the compiler's own loops over a width that it does not know cannot do.
combine: Any = _combine


@strict_kernel
def flush(y: Floats, begin: int, end: int) -> None:
    """Set the tiny numbers of y[begin:end] to 0."""
    for i in range(unsigned(begin), unsigned(end)):
        y[i] = 0.0 if abs(y[i]) < TINY else y[i]
