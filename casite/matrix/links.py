"""Putting a chain's links in order: by source, then target, then shift."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from casite.core.arrays import Floats, Ints, group_starts
from casite.core.kernels import kernel, unsigned
from casite.core.threads import spread

# NumPy sorts fewer links than this in a small part of the time that compiling the kernels takes.
_FEW_LINKS = 200_000
_PADDING = 8  # keys that are compared at a time, in one or two SIMD instructions


class Links(NamedTuple):
    """Links in any order, with the fields of a `LineChain`. All are int32."""

    source: Ints
    target: Ints
    shift: Ints
    row: Ints
    weight: Ints


def in_order(links: Links, lines: int) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """The `starts`, `target`, `shift`, `row` and `weight` of a `LineChain`."""
    source, target, shift, row, weight = links
    count = len(source)
    if count < _FEW_LINKS:
        order = np.lexsort((shift, source.astype(np.int64) * lines + target))
        kept = target[order], shift[order], row[order], weight[order].astype(float)
        return group_starts(source, lines), *kept
    starts, order = np.zeros(lines + 2, np.int64), np.empty(count, np.int32)
    _by_source(source, starts, order)
    starts, shifts = starts[:-1], 2 * max(int(shift.max()), -int(shift.min())) + 1
    # Shifts that are all 0 are never written, and so take up no memory.
    out = np.empty_like(target), np.zeros(count, np.int32), np.empty_like(row), np.empty(count)
    longest = int(np.diff(starts).max())

    def job(begin: int, end: int) -> None:
        keys = np.empty(longest + _PADDING, np.int64)
        _by_target(tuple(links), shifts, starts, order, keys, out, begin, end)

    spread(job, lines, count)
    return starts, *out


@kernel
def _by_source(source: Ints, starts: Ints, order: Ints) -> None:
    for k in range(len(source)):
        starts[unsigned(source[k] + 2)] += 1
    for line in range(2, len(starts)):
        starts[line] += starts[line - 1]
    for k in range(len(source)):
        line = unsigned(source[k] + 1)
        order[unsigned(starts[line])] = k
        starts[line] += 1


@kernel
def _by_target(
    links: tuple,
    shifts: int,
    starts: Ints,
    order: Ints,
    keys: Ints,
    out: tuple,
    begin: int,
    end: int,
) -> None:
    """A line has few links, so each one's place is found by counting those that come before it."""
    _, target, shift, row, weight = links
    new_target, new_shift, new_row, new_weight = out
    for line in range(begin, end):
        first, count = starts[line], starts[line + 1] - starts[line]
        ordered, last = True, -(2**62)
        for j in range(count):
            k = unsigned(order[unsigned(first + j)])
            key = (target[k] * shifts + (shift[k] if shifts > 1 else 0)) * count + j
            keys[unsigned(j)], ordered, last = key, ordered & (key > last), key
        for j in range(_PADDING):
            keys[unsigned(count + j)] = 2**62
        for j in range(count):
            before = j
            if not ordered:
                before, key, block = 0, keys[unsigned(j)], 0
                while block < count:
                    for i in range(_PADDING):
                        before += keys[unsigned(block + i)] < key
                    block += _PADDING
            k, at = unsigned(order[unsigned(first + j)]), unsigned(first + before)
            new_target[at], new_row[at], new_weight[at] = target[k], row[k], weight[k]
            if shifts > 1:
                new_shift[at] = shift[k]
