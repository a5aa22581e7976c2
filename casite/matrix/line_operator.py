"""P = I + Q/Λ of a `LineChain`, regenerated from its tables at each pass and never stored."""

from __future__ import annotations

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.core.kernels import strict_kernel, unsigned
from casite.core.threads import spread
from casite.matrix.lines import LineChain, backwards
from casite.matrix.operators import BlockOperator, combine, flush

# The entries of this many states are regenerated at a time, and stay in the first-level cache.
_TILE = 128


class LineOperator(BlockOperator):
    """P = I + Q/rate as a `LinearOperator`. `rate` is at least the chain's largest exit rate."""

    def __init__(self, chain: LineChain, rate: float) -> None:
        super().__init__(chain.size)
        self.chain, self.rate = chain, float(rate)
        digest = hashlib.sha256(f"lines {chain.table.shape} {self.rate!r}".encode())
        for array in chain.arrays:
            digest.update(np.ascontiguousarray(array).data)
        self.fingerprint = digest.hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, self.rate)

    @cached_property
    def _backwards(self) -> LineChain:
        return backwards(self.chain)

    def _pass(self, x: Floats, y: Floats, width: int, transposed: bool) -> None:
        chain = self.chain
        moves = self._backwards if transposed else chain

        terms = _TILE * (int(np.diff(moves.starts).max()) + 3)

        def job(begin: int, end: int) -> None:
            scratch = np.empty(_TILE), np.empty(terms), np.empty(terms, np.int64)
            _multiply(chain.arrays, moves.arrays, 1 / self.rate, *scratch, x, y, width, begin, end)

        spread(job, chain.size, (len(chain.row) * chain.length + 3 * chain.size) * width)


@strict_kernel
def _term(moves: tuple, c: int, k: int) -> tuple[int, int, float]:
    """Move k of line c: the change in the state's number, the row of the table, and its weight."""
    table, up, down, starts, target, shift, row, weight = moves
    if k == 0:
        return -1, down[c], 1.0
    if k == 1:
        return 1, up[c], 1.0
    link = starts[c] + k - 2
    return (target[link] - c) * table.shape[1] + shift[link], row[link], weight[link]


@strict_kernel
def _multiply(
    chain: tuple,
    moves: tuple,
    scale: float,
    scratch: Floats,
    values: Floats,
    sources: Ints,
    x: Floats,
    y: Floats,
    width: int,
    begin: int,
    end: int,
) -> None:
    """Rows begin … end of y = Ax. A has the diagonal of P, and scale times `moves` off it.

    A move that would leave its line has a rate of 0, so any row of x will do for it.
    """
    table, starts = moves[0], moves[3]
    length, states = table.shape[1], len(x) // width
    while begin < end:
        c, first = divmod(begin, length)
        count = min(length - first, len(scratch), end - begin)
        terms = starts[c + 1] - starts[c] + 3
        diagonal = scratch[:count]
        _diagonal(chain, scale, c, first, diagonal)
        if width == 1:  # the vectors run along the line, in place of across the block
            sums, own = y[begin:], x[begin:]
            for m in range(count):
                sums[m] = diagonal[m] * own[m]
        else:
            for m in range(count):
                values[unsigned(m * terms)], sources[unsigned(m * terms)] = diagonal[m], begin + m
        for k in range(1, terms):
            step, row, weight = _term(moves, c, k - 1)
            rates, factor, start = table[row, first:], scale * weight, begin + step
            if width == 1:
                low = max(-start, 0)
                sums, others, rates = y[begin + low :], x[start + low :], rates[low:]
                for m in range(min(count, states - start) - low):
                    sums[m] += (factor * rates[m]) * others[m]
            else:
                for m in range(count):
                    at = unsigned(m * terms + k)
                    values[at], sources[at] = factor * rates[m], min(max(start + m, 0), states - 1)
        if width > 1:
            for m in range(count):
                combine(y, begin + m, x, width, values, sources, m * terms, (m + 1) * terms, 1.0)
        flush(y, begin * width, (begin + count) * width)
        begin += count


@strict_kernel
def _diagonal(chain: tuple, scale: float, c: int, first: int, values: Floats) -> None:
    """P's diagonal on line c, from position `first` on."""
    table, up, down, starts, _, _, row, weight = chain
    rising, falling = table[up[c], first:], table[down[c], first:]
    for m in range(len(values)):
        values[m] = rising[m] + falling[m]
    for k in range(starts[c], starts[c + 1]):
        rates, factor = table[row[k], first:], weight[k]
        for m in range(len(values)):
            values[m] += factor * rates[m]
    for m in range(len(values)):
        values[m] = 1.0 - scale * values[m]
