"""GTH elimination in a band (Grassmann, Taksar and Heyman 1985).

Removing state k leaves the chain as it is seen on the later states:

    s_k = Σ_{j>k} q_kj,    q_ij ← q_ij + q_ik·q_kj / s_k

and, going back from the last state, x_k = Σ_{i>k} x_i·q_ik / s_k.
Nothing is subtracted, so each probability is accurate relative to itself, however small.
"""

from __future__ import annotations

from bisect import bisect
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from casite.core import simd
from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, kernel, unsigned
from casite.core.memory import available_memory
from casite.core.progress import progress
from casite.solvers.levels.classes import breadth_first_order, least_band_width
from casite.solvers.levels.level import MANY_LINKS, NONE, USABLE_MEMORY, Level

# A pivot below this may have lost terms to underflow.
_SMALLEST_PIVOT = 1e-290
# The vector can span more than a double does, so an entry is a mantissa times a power of this.
_RADIX = 2.0**200
# Multiply-adds between two returns to Python, where Ctrl-C is heard.
_CHUNK = 5e8
_SMALL_BYTES = 2**26  # a band this small fits without asking the system
_SEARCH, _SEARCH_OVERHEAD = 20, 1e6  # a search for an order costs these relaxations, plus these ns
_TINY = 1e-300  # smaller values count as 0, since subnormal numbers are slow
_MASK = np.repeat([1.0, 0.0], 16)


@dataclass(frozen=True, eq=False)
class Ordering:
    """An order of a level's states, as `Level.fill_band` takes it, and the band that it gives."""

    level: Level
    rank: Ints
    across: bool
    width: int

    @property
    def work(self) -> float:
        """Roughly the time of an elimination, in nanoseconds."""
        return _work(self.level.size, self.width)

    @property
    def memory(self) -> int:
        return 8 * self.level.size * (2 * self.width + 4)

    @property
    def fits(self) -> bool:
        return self.memory < _SMALL_BYTES or self.memory < USABLE_MEMORY * available_memory()

    def band(self) -> Floats:
        band = np.zeros((self.level.size, 2 * self.width + 1))
        self.level.fill_band(band, self.rank, self.across)
        return band

    def to_band(self, values: Floats) -> Floats:
        """From the order of the level to that of the band, as a new array."""
        rows = np.empty((self.level.nodes, self.level.length))
        rows[self.rank] = values.reshape(rows.shape)
        return rows.T.ravel() if self.across else rows.ravel()

    def to_states(self, values: Floats) -> Floats:
        """From the order of the band to that of the level."""
        level = self.level
        if self.across:
            return values.reshape(level.length, level.nodes).T[self.rank].ravel()
        return values.reshape(level.nodes, level.length)[self.rank].ravel()


def _work(size: int, width: int) -> float:
    return (size - 2 * width / 3) * (0.15 * width * width + 8 * width + 20)


def is_surely_wide(level: Level, nanoseconds: float) -> bool:
    """Whether elimination takes longer than this in any order, if that is quick to show."""
    if level.length > 1 or len(level.sources) < MANY_LINKS:
        return False
    enough = bisect(range(level.size), nanoseconds, key=partial(_work, level.size))
    return least_band_width(level, enough) > enough


def narrowest_ordering(level: Level, search: bool = True) -> Ordering:
    """The best of the given order, across the lines, and (if `search`) a breadth-first one."""
    natural = np.arange(level.nodes, dtype=np.int32)
    options = [
        Ordering(level, natural, across, level.band_width(natural, across))
        for across in ((False, True) if level.length > 1 else (False,))
    ]
    best = min(options, key=lambda option: option.width)
    if search and best.work > _SEARCH * level.work + _SEARCH_OVERHEAD and level.nodes > 2:
        rank = np.empty_like(natural)
        rank[breadth_first_order(level)] = natural
        other = replace(options[0], rank=rank, width=level.band_width(rank, False))
        best = other if other.width < best.width else best
    return best


def eliminate(ordering: Ordering, reverse: bool = False) -> tuple[Floats, bool]:
    """The stationary vector of an irreducible level, and whether a double could hold it all."""
    level, width, band = ordering.level, ordering.width, ordering.band()
    if reverse:
        band = band[::-1, ::-1].copy()
    _factor(band, NONE)
    sound = bool(band[:-1, width].min(initial=1.0) > _SMALLEST_PIVOT)
    x, exponents = np.empty(level.size), np.empty(level.size, np.int32)
    _substitute(band, x, exponents)
    total = x.sum()
    if not np.isfinite(total):
        return np.full(level.size, 1 / level.size), False
    x /= total
    return ordering.to_states(x[::-1] if reverse else x), sound


class Factors:
    """The elimination of A = diag(loss) − Q, kept for solving with it and with its transpose.

    For a right side that is not negative, solving subtracts nothing either.
    """

    def __init__(self, ordering: Ordering, loss: Floats) -> None:
        self._ordering, self._band = ordering, ordering.band()
        _factor(self._band, ordering.to_band(loss))
        self.sound = bool(self._band[:, ordering.width].min() > _SMALLEST_PIVOT)

    def solve(self, right: Floats, adjoint: bool = False) -> Floats:
        """x with x·A = right, or if `adjoint` with A·x = right."""
        values = self._ordering.to_band(right)
        (_solve_adjoint if adjoint else _solve)(self._band, values)
        return self._ordering.to_states(values)


def _factor(band: Floats, loss: Floats) -> None:
    size, width = len(band), band.shape[1] // 2
    step = max(1, int(_CHUNK / (width * width + 1)))
    if step >= size:
        _remove_states(band, loss, 0, size)
        return
    with progress("Eliminating", "states", size) as bar:
        for begin in range(0, size, step):
            _remove_states(band, loss, begin, min(begin + step, size))
            bar.advance(step)


@kernel
def _remove_states(band: Floats, loss: Floats, begin: int, end: int) -> None:
    """Leaves s_k on the diagonal, q_kj/s_k to its right, and q_ik to its left."""
    size, width = len(band), band.shape[1] // 2
    for k in range(begin, end):
        later = width if k + width < size else size - 1 - k
        leaving = band[k, width + 1 : width + 1 + later]
        lost = loss[k] if len(loss) else 0.0
        total = lost
        for j in range(later):
            total += leaving[j]
        if total < _SMALLEST_PIVOT:
            total = _SMALLEST_PIVOT
        band[k, width] = total
        inverse = 1 / total
        if 8 <= width <= 16 and lost == 0 and k + width + 2 < size:
            # A row fits one vector. The lanes beyond the band are 0, and add nothing.
            at, stride = k * (2 * width + 1) + width + 1, 2 * width
            shares = simd.multiply(simd.load(band, at, 16), simd.load(_MASK, 16 - width, 16))
            shares = simd.multiply(shares, simd.splat(inverse, 16))
            for i in range(1, width + 1):
                factor = simd.splat(band[unsigned(k + i), unsigned(width - i)], 16)
                others = simd.load(band, at + i * stride, 16)
                simd.store(band, at + i * stride, simd.multiply_add(factor, shares, others))
            for j in range(width):
                leaving[j] *= inverse
            continue
        for j in range(later):
            leaving[j] *= inverse
        for i in range(1, later + 1):
            entering = band[unsigned(k + i), unsigned(width - i)]
            if entering != 0:
                if lost != 0:
                    loss[k + i] += entering * (lost * inverse)
                row = band[unsigned(k + i), width - i + 1 :]
                for j in range(later):
                    row[j] += entering * leaving[j]


@kernel
def _substitute(band: Floats, x: Floats, exponents: Ints) -> None:
    size, width = len(band), band.shape[1] // 2
    x[size - 1], exponents[size - 1] = 1.0, 0
    top = 0
    for k in range(size - 2, -1, -1):
        later = width if k + width < size else size - 1 - k
        total, exponent = 0.0, exponents[k + 1]
        for i in range(later, 0, -1):  # the newest entry last, so that less waits for it
            term = x[unsigned(k + i)] * band[unsigned(k + i), unsigned(width - i)]
            other = exponents[unsigned(k + i)]
            if other == exponent:
                total += term
            elif term > 0:
                if total == 0:
                    total, exponent = term, other
                elif other > exponent:
                    total, exponent = term + _lowered(total, other - exponent), other
                else:
                    total += _lowered(term, exponent - other)
        while band[k, width] * _RADIX < total < np.inf:
            total, exponent = total / _RADIX, exponent + 1
        total /= band[k, width]
        while 0 < total < 1:
            total, exponent = total * _RADIX, exponent - 1
        x[k], exponents[k] = total, exponent
        if exponent > top and total > 0:
            top = exponent
    for k in range(size):
        x[k] = _lowered(x[k], top - exponents[k])


@kernel
def _solve(band: Floats, x: Floats) -> None:
    size, width = len(band), band.shape[1] // 2
    for k in range(size):
        later, value = width if k + width < size else size - 1 - k, x[k]
        if abs(value) > _TINY:
            for j in range(1, later + 1):
                x[unsigned(k + j)] += value * band[k, unsigned(width + j)]
    for k in range(size - 1, -1, -1):
        later, total = width if k + width < size else size - 1 - k, x[k]
        for i in range(1, later + 1):
            total += x[unsigned(k + i)] * band[unsigned(k + i), unsigned(width - i)]
        x[k] = 0.0 if abs(total) < _TINY else total / band[k, width]


@kernel
def _solve_adjoint(band: Floats, x: Floats) -> None:
    size, width = len(band), band.shape[1] // 2
    for k in range(size):
        later, value = width if k + width < size else size - 1 - k, x[k] / band[k, width]
        x[k] = value
        for i in range(1, later + 1):
            x[unsigned(k + i)] += value * band[unsigned(k + i), unsigned(width - i)]
    for k in range(size - 1, -1, -1):
        later, total = width if k + width < size else size - 1 - k, x[k]
        for j in range(1, later + 1):
            total += x[unsigned(k + j)] * band[unsigned(k), unsigned(width + j)]
        x[k] = total


@inner_kernel
def _lowered(value: float, powers: int) -> float:
    """value / radix^powers, or 0 where that would be subnormal."""
    while powers > 0 and 0 < value < np.inf:
        value = value / _RADIX if value > 1e-307 * _RADIX else 0.0
        powers -= 1
    return value
