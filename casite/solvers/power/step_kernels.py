"""The compiled loops of the sparse step.

Every kernel forms an entry of PᵀX in the same way: one chain of multiply-adds over the state's
inflows, in P's own order of their sources, and then a flush. So they all agree to the last bit.
"""

from __future__ import annotations

from typing import Any

from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, kernel, unsigned, wide
from casite.core.simd import Lanes, flush, load, multiply_add, splat, store, zeros

# Smaller magnitudes become zero. A survivor times any probability above 1e-57 is still normal.
FLOOR = 1e-250


@kernel
def step_directly(
    starts: Ints,
    sources: Ints,
    weights: Floats,
    block: Floats,
    result: Floats,
    spare: Floats,
    steps: int,
    begin: int,
    end: int,
) -> None:
    """Advance a block of any width as it lies. Several steps need `begin:end` to be all rows."""
    width = block.shape[1]
    old, new, other = (block, result, spare) if steps % 2 else (block, spare, result)
    for _ in range(steps):
        for row in range(unsigned(begin), unsigned(end)):
            first, last = unsigned(starts[row]), unsigned(starts[row + unsigned(1)])
            here, column = int(row) * width, 0
            while column + 8 <= width:
                eight = zeros(8)
                for k in range(first, last):
                    inflow = load(old, sources[k] * width + column, 8)
                    eight = multiply_add(splat(weights[k], 8), inflow, eight)
                store(new, unsigned(here) + unsigned(column), flush(eight, FLOOR))
                column += 8
            while column < width:
                one = zeros(1)
                for k in range(first, last):
                    inflow = load(old, sources[k] * width + column, 1)
                    one = multiply_add(splat(weights[k], 1), inflow, one)
                store(new, unsigned(here) + unsigned(column), flush(one, FLOOR))
                column += 1
        old, new, other = new, other, new


@kernel
def occupied(
    even: Ints, odd: Ints, targets: Ints, columns: int, lanes: int, low: int, high: int
) -> tuple[int, int]:
    """`low:high` without the units at its ends in which neither array has a bit set."""
    while low < high and _blank(even, odd, wide(targets[low]) * columns, lanes):
        low += 1
    while low < high and _blank(even, odd, wide(targets[high - 1]) * columns, lanes):
        high -= 1
    return low, high


@inner_kernel
def _blank(even: Ints, odd: Ints, first: int, count: int) -> bool:
    bits = 0
    for k in range(unsigned(first), unsigned(first + count)):
        bits |= even[k] | odd[k]
    return bits == 0


@kernel
def step_tiles(
    starts: Ints,
    sources: Ints,
    weights: Floats,
    targets: Ints,
    lanes: Lanes,
    even: Floats,
    odd: Floats,
    steps: int,
    tile: int,
    skew: int,
    begin: int,
    begin_drift: int,
    end: int,
    end_drift: int,
) -> None:
    """Advance a range of a `Layout`'s units, whose ends drift by so many units at each step.

    Step 0 reads `even` and writes `odd`, and so on in turn. A tile takes all its steps before the
    next begins, moving back by `skew` at each, so that what it reads is ready and still there.
    """
    count = unsigned(len(lanes))
    for left in range(begin, end + (steps - 1) * (end_drift + skew), tile):
        old, new = even, odd
        for step in range(steps):
            low = max(left - step * skew, begin + step * begin_drift)
            high = max(min(left + tile - step * skew, end + step * end_drift), low)
            k = unsigned(starts[min(low, len(starts) - 1)])
            for unit in range(unsigned(low), unsigned(high)):
                total, last = zeros(lanes), unsigned(starts[unit + unsigned(1)])
                # Rows are short, so a loop over single terms would branch as often as it adds.
                while k + unsigned(4) <= last:
                    for j in range(4):
                        total = _add_term(total, sources, weights, old, k + unsigned(j), lanes)
                    k += unsigned(4)
                if k + unsigned(2) <= last:
                    total = _add_term(total, sources, weights, old, k, lanes)
                    total = _add_term(total, sources, weights, old, k + unsigned(1), lanes)
                    k += unsigned(2)
                if k < last:
                    total = _add_term(total, sources, weights, old, k, lanes)
                    k += unsigned(1)
                target = unsigned(targets[unit]) if weights.ndim == 2 else unit * count
                store(new, target, flush(total, FLOOR))
            old, new = new, old


@kernel
def _add_term(total: Any, sources: Ints, weights: Floats, old: Floats, k: int, lanes: Lanes) -> Any:
    count = unsigned(len(lanes))
    if weights.ndim == 2:
        weight = load(weights, unsigned(sources[k + k + unsigned(1)]), lanes)
        source = unsigned(sources[k + k])
    else:
        weight, source = splat(weights[k], lanes), unsigned(sources[k]) * count
    return multiply_add(weight, load(old, source, lanes), total)
