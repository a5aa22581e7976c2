"""Elimination of whole lines in a band.

As in GTH, the rate of leaving a line is always a sum of its links and losses, never a difference.
So rare lines, and the weights of peaks that seldom exchange anything, keep their digits.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.core.kernels import kernel, wide
from casite.core.memory import available_memory
from casite.core.progress import progress
from casite.solvers.collocation.dense import add_left, add_right, invert
from casite.solvers.collocation.level import BlockLevel, Links
from casite.solvers.levels.classes import breadth_first_order
from casite.solvers.levels.level import USABLE_MEMORY

_CHUNK = 2e9  # multiply-adds between two returns to Python, where Ctrl-C is heard
_SMALL_BYTES = 2**26  # a band this small fits without asking the system
_NARROW = 2  # lines: no search will find a band much narrower than this


class Band:
    """An order of the lines. No link, and no fill, joins place k to a place beyond `last[k]`."""

    def __init__(self, level: BlockLevel, rank: Ints) -> None:
        self.level, self.rank = level, rank
        ends, places = (rank[level.source], rank[level.chain.target]), np.arange(level.lines)
        last = places.copy()
        np.maximum.at(last, np.minimum(*ends), np.maximum(*ends).astype(last.dtype))
        self.last = np.maximum.accumulate(last)
        widths = self.last - places
        self.width = int(widths.max())
        self.work = float(((widths + 1.0) ** 2).sum()) * level.length**3  # multiply-adds
        self.memory = 8 * level.lines * (2 * self.width + 1) * level.length**2

    @classmethod
    def narrowest(cls, level: BlockLevel) -> Band:
        """The given order, or a breadth-first one if that is better."""
        given = cls(level, np.arange(level.lines))
        if given.width <= _NARROW:
            return given
        searched = cls(level, np.argsort(breadth_first_order(level.graph)))
        return min(given, searched, key=lambda band: band.work)

    @property
    def fits(self) -> bool:
        return self.memory < _SMALL_BYTES or self.memory < USABLE_MEMORY * available_memory()

    def reversed(self) -> Band:
        return Band(self.level, self.level.lines - 1 - self.rank)


class BlockFactors:
    """The elimination of A. A closed level is made regular by a loss from the line `pinned`.

    Where its system has a solution, that finds one of them.
    """

    def __init__(self, band: Band, pinned: int | None = None) -> None:
        level, self._band = band.level, band
        length, width, lines = level.length, band.width, level.lines
        self._rows = rows = np.zeros((lines, length, (2 * width + 1) * length))
        _fill(level.outward, level.chain.blocks, level.chain.kind, band.rank, rows)
        loss = np.zeros(level.shape) if level.loss is None else self._ordered(level.loss)
        if pinned is not None:
            # A loss in proportion to the first point alone: a change of rank one.
            rate = level.exits[pinned].mean() or 1.0
            loss[band.rank[pinned]] += rate
            rows[band.rank[pinned], :, width * length] -= rate
        spare = np.empty((3, length)), np.empty(length, np.int64), np.empty((length, length))
        room = np.empty((length, width * length))

        def remove(begin: int, end: int) -> None:
            _remove_lines(rows, loss, band.last, *spare, room, begin, end)

        _in_chunks(remove, lines, band.work)

    def _ordered(self, values: Floats) -> Floats:
        moved = np.empty(self._band.level.shape)
        moved[self._band.rank] = values
        return moved

    def solve(self, right: Floats, adjoint: bool = False) -> Floats:
        """x with x·A = right, or if `adjoint` with A·x = right."""
        x, spare = self._ordered(right), np.empty(right.shape[1])
        if adjoint:
            _solve_adjoint(self._rows, x.ravel(), spare)
        else:
            _push_forward(self._rows, x.ravel())
            _push_back(self._rows, x.ravel(), spare, np.zeros(0))
        return x[self._band.rank]

    @classmethod
    def null_vector(cls, band: Band) -> Floats:
        """The weights of a closed level, which sum to 1. They are not finite if A is not sound."""
        factors = cls(band, int(np.argmax(band.rank)))
        x, powers = np.zeros(band.level.shape), np.zeros(band.level.lines)
        x[-1, 0] = 1
        _push_back(factors._rows, x.ravel(), np.empty(x.shape[1]), powers)
        with np.errstate(all="ignore"):
            x *= np.exp2(powers - powers.max())[:, None]
            return np.asarray(x[band.rank] / x.sum())


def _in_chunks(job: Callable[[int, int], None], lines: int, work: float) -> None:
    if work < _CHUNK:
        job(0, lines)
        return
    step = max(1, int(lines * _CHUNK / work))
    with progress("Eliminating", "lines", lines) as bar:
        for begin in range(0, lines, step):
            job(begin, min(begin + step, lines))
            bar.advance(step)


@kernel
def _fill(links: Links, blocks: Floats, kind: Ints, rank: Ints, rows: Floats) -> None:
    length = rows.shape[1]
    middle = (rows.shape[2] - length) // 2
    for line in range(len(rank)):
        own = rows[rank[line]]
        for i in range(length):
            for j in range(length):
                own[i, middle + j] = blocks[kind[line], i, j]
        for k in range(links.starts[line], links.starts[line + 1]):
            at = middle + (rank[links.other[k]] - rank[line]) * length
            for i in range(length):
                rate = links.weight[k] * links.table[links.row[k], i]
                for j in range(length):
                    own[i, at + j] += rate * links.transfers[links.transfer[k], i, j]


@kernel
def _remove_lines(
    rows: Floats, loss: Floats, last: Ints, spare: Floats, order: Ints, pivot: Floats,
    room: Floats, begin: int, end: int,
) -> None:  # fmt: skip
    """Leaves the pivot's inverse on the diagonal, and its product with the links to the right."""
    length = rows.shape[1]
    middle = (rows.shape[2] - length) // 2
    right, exits, lost = middle + length, spare[0], spare[1]
    for k in range(begin, end):
        own, span = rows[k], (last[k] - k) * length
        for i in range(length):
            total, leaving, copy = loss[k, i], own[i][right:], room[i]
            for j in range(span):
                total += leaving[j]
                copy[j], leaving[j] = leaving[j], 0.0
            exits[i], lost[i] = total, 0.0
            for j in range(length):
                pivot[i, j] = own[i, middle + j]
        invert(pivot, exits, spare[2], order)
        add_right(loss[k], pivot, wide(0), lost)
        for i in range(length):
            add_left(pivot[i], room, wide(0), own[i][right : right + span])
            for j in range(length):
                own[i, middle + j] = pivot[i, j]
        for later in range(k + 1, last[k] + 1):
            at = middle - (later - k) * length
            add_right(lost, rows[later], at, loss[later])
            for i in range(length):
                row = rows[later, i]
                add_left(row[at : at + length], own, right, row[at + length : at + length + span])


@kernel
def _push_forward(rows: Floats, x: Floats) -> None:
    length = rows.shape[1]
    middle = (rows.shape[2] - length) // 2
    for k in range(len(rows)):
        at = (k + 1) * length
        add_left(x[at - length : at], rows[k], middle + length, x[at : at + middle])


@kernel
def _push_back(rows: Floats, x: Floats, spare: Floats, powers: Floats) -> None:
    """If there are `powers`, line k is left as a multiple of 2^powers[k], so nothing overflows."""
    length = rows.shape[1]
    middle, power = (rows.shape[2] - length) // 2, 0.0
    for k in range(len(rows) - 1, -1, -1):
        at = k * length
        span = middle if middle < at else at
        own, window = x[at : at + length], x[at - span : at + length]
        for i in range(length):
            spare[i], own[i] = own[i], 0.0
        add_left(spare, rows[k], middle, own)
        if len(powers):
            total = 0.0
            for j in range(len(window)):
                total += abs(window[j])
            if 0 < total < np.inf:
                more = np.floor(np.log2(total))
                power, factor = power + more, 2.0**-more
                for j in range(len(window)):
                    window[j] *= factor
            powers[k] = power
        add_left(own, rows[k], middle - span, window[:span])


@kernel
def _solve_adjoint(rows: Floats, x: Floats, spare: Floats) -> None:
    length = rows.shape[1]
    middle = (rows.shape[2] - length) // 2
    for k in range(len(rows)):
        at = k * length
        span, own = middle if middle < at else at, x[at : at + length]
        for i in range(length):
            spare[i], own[i] = own[i], 0.0
        add_right(x[at - span : at], rows[k], middle - span, spare)
        add_right(spare, rows[k], middle, own)
    for k in range(len(rows) - 1, -1, -1):
        at = (k + 1) * length
        add_right(x[at : at + middle], rows[k], middle + length, x[at - length : at])
