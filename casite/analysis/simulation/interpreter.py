"""The kernel that runs a `program`'s instructions.

An instruction is a row (operation, result, a, b, c, size), where the middle four are registers.
A register with a number for each channel is padded to whole vectors, and what the padding holds
is never used. A negative size stands for the count of that number: such a register is *packed*,
with a number for each channel that is now in one gating state, in the order of that state's list.
"""

from __future__ import annotations

import numpy as np

from casite.core import simd
from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, unsigned
from casite.model.network.reporting import LARGEST_RATE
from casite.model.rates.formulas import Operation

LANES = 4

ADD, MULTIPLY, DIVIDE, POWER, SQRT, EXP, LOG, MIN, MAX, ABS, TANH, EXPREL, AVERAGE = map(
    int, Operation
)
# Beside the operations of formulas:
LOAD = -1  # count number a
CHECK = -2  # a, or NaN if that cannot be a rate
REPEAT = -3  # the number a, for each channel
AFFINE = -4  # a·b + c, where b and c are single numbers
VARIANCE = -5  # the variance of a over the channels, given its average b
LOOKUP = -6  # entry a of the table b
PACK = -7  # a for the channels in the list that begins at b
UNPACK = -8  # the reverse, with a CHECK; other channels keep what they had


@inner_kernel
def _operate(operation: int, a: float, b: float) -> float:
    if operation == MULTIPLY:
        return a * b
    if operation == ADD:
        return a + b
    if operation == DIVIDE:
        return a / b
    if operation == CHECK:
        return a if (a >= 0) & (a < LARGEST_RATE) else np.nan
    if operation == POWER:
        return a**b
    if operation == SQRT:
        return np.sqrt(a)
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == MIN:
        return a if (a < b) | (a != a) else b
    if operation == MAX:
        return a if (a > b) | (a != a) else b
    if operation == ABS:
        return abs(a)
    if operation == TANH:
        return np.tanh(a)
    if operation == EXPREL:
        return np.expm1(a) / a if a else 1.0
    return a


@inner_kernel
def execute(code: Ints, begin: int, end: int, counts: Ints, lists: Ints, r: Floats) -> None:
    """Run the instructions from `begin` to `end` on the registers r."""
    u = unsigned
    for i in range(u(begin), u(end)):
        operation, size = code[i, 0], code[i, 5]
        y, a, b = u(code[i, 1]), u(code[i, 2]), u(code[i, 3])
        if size == 1:
            if operation == MULTIPLY:
                r[y] = r[a] * r[b]
            elif operation == ADD:
                r[y] = r[a] + r[b]
            elif operation == LOAD:
                r[y] = counts[a]
            elif operation == LOOKUP:
                r[y] = r[b + u(int(r[a]))]
            else:
                r[y] = _operate(operation, r[a], r[b])
            continue

        # The loops over channels are written out here, since a call would cost as much as one.
        size = counts[u(-size)] if size < 0 else size
        j, one, step, length = u(0), u(1), u(LANES), u(size)
        if operation == AFFINE:
            slope, offset = simd.splat(r[b], LANES), simd.splat(r[u(code[i, 4])], LANES)
            while j < length:
                simd.store(r, y + j, simd.multiply_add(simd.load(r, a + j, LANES), slope, offset))
                j += step
        elif operation == MULTIPLY:
            while j < length:
                left, right = simd.load(r, a + j, LANES), simd.load(r, b + j, LANES)
                simd.store(r, y + j, simd.multiply(left, right))
                j += step
        elif operation == ADD:
            while j < length:
                simd.store(
                    r, y + j, simd.add(simd.load(r, a + j, LANES), simd.load(r, b + j, LANES))
                )
                j += step
        elif operation == DIVIDE:
            while j < length:
                left, right = simd.load(r, a + j, LANES), simd.load(r, b + j, LANES)
                simd.store(r, y + j, simd.divide(left, right))
                j += step
        elif operation == CHECK:
            while j < length:
                simd.store(r, y + j, simd.within(simd.load(r, a + j, LANES), 0.0, LARGEST_RATE))
                j += step
        elif operation == REPEAT:
            while j < length:
                simd.store(r, y + j, simd.splat(r[a], LANES))
                j += step
        elif operation == LOOKUP:  # padding holds valid entries too
            while j < length:
                at = a + j
                low = r[b + u(int(r[at]))], r[b + u(int(r[at + one]))]
                high = r[b + u(int(r[at + u(2)]))], r[b + u(int(r[at + u(3)]))]
                simd.store(r, y + j, simd.pack(low + high))
                j += step
        elif operation == PACK:  # padding repeats the last channel
            first = u(int(r[b]))
            last = first + length - one
            while j < length:
                at = first + j
                low = r[a + u(lists[at])], r[a + u(lists[min(at + one, last)])]
                high = r[a + u(lists[min(at + u(2), last)])], r[a + u(lists[min(at + u(3), last)])]
                simd.store(r, y + j, simd.pack(low + high))
                j += step
        elif operation == UNPACK:
            first = u(int(r[b]))
            while j < length:
                rate = r[a + j]
                r[y + u(lists[first + j])] = rate if (rate >= 0) & (rate < LARGEST_RATE) else np.nan
                j += one
        elif operation == AVERAGE:
            sums = simd.zeros(LANES)
            while j + step <= length:
                sums = simd.add(sums, simd.load(r, a + j, LANES))
                j += step
            rest = 0.0
            while j < length:
                rest += r[a + j]
                j += one
            r[y] = (simd.total(sums) + rest) / size
        elif operation == VARIANCE:
            sums, offset = simd.zeros(LANES), simd.splat(-r[b], LANES)
            while j + step <= length:
                gaps = simd.add(simd.load(r, a + j, LANES), offset)
                sums = simd.multiply_add(gaps, gaps, sums)
                j += step
            rest = 0.0
            while j < length:
                rest += (r[a + j] - r[b]) * (r[a + j] - r[b])
                j += one
            r[y] = (simd.total(sums) + rest) / size
        else:
            # The C library takes one number at a time. It is left what the series give up as NaN.
            has_series = (operation == EXP) | (operation == POWER) | (operation == LOG)
            sums = simd.zeros(LANES)
            while has_series & (operation != EXP) & (j < length):
                found = simd.log(simd.load(r, a + j, LANES))
                sums = simd.add(sums, found)
                if operation == POWER:
                    found = simd.multiply(found, simd.load(r, b + j, LANES))
                simd.store(r, y + j, found)
                j += step
            j, exponents = u(0), a if operation == EXP else y
            while has_series & (operation != LOG) & (j < length):
                found = simd.exp(simd.load(r, exponents + j, LANES))
                sums = simd.add(sums, found)
                simd.store(r, y + j, found)
                j += step
            if not has_series or np.isnan(simd.total(sums)):
                for j in range(length):
                    if not has_series or np.isnan(r[y + j]):
                        r[y + j] = _operate(operation, r[a + j], r[b + j])
