"""A few points that stand for a domain's whole range, and calculus on them.

A function is known by its values at the points, and is a polynomial between two breaks. Matrices
here act on those values. The points of a counted domain are whole counts, so a rate is only ever
evaluated in a true state, the boundary at 0 is the chain's own, and enough points are exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from casite.core.arrays import Floats

# Where points are consecutive counts, each one more doubles what an extrapolation makes of an
# error. Beyond this growth, fewer are used. The ends hold no probability, so that costs nothing.
_MOST_GROWTH = 30


@dataclass(frozen=True)
class Span:
    """The range of a `domain`, in ions if it is `counted` and else in µM, cut at the `breaks`.

    The first and last break are its ends, and a single break is a domain that never moves. With a
    `pole` below the range, polynomials are in log(value − pole), which crowds the low end.
    It is `kinked` if a rate is not smooth within it, and `switches` names the parameters that move
    an inner break.
    """

    domain: str
    counted: bool
    breaks: tuple[float, ...]
    pole: float | None = None
    kinked: bool = False
    switches: frozenset[str] = frozenset()

    def most_points(self, order: int) -> int:
        """The size of `Grid(self, order)`."""
        pieces = (min(order - 1, b - a) if self.counted else order - 1 for a, b in self.pieces)
        return int(sum(pieces)) + 1

    @property
    def pieces(self) -> list[tuple[float, float]]:
        return list(pairwise(self.breaks))


class Grid:
    """`order` Chebyshev points in each piece of a span. Neighbouring pieces share their break."""

    def __init__(self, span: Span, order: int) -> None:
        self.span, self.order = span, order
        parts = [self._within(low, high) for low, high in span.pieces]
        self.points = np.concatenate([span.breaks[:1], *(part[1:] for part in parts)])
        ends = np.cumsum([0, *(len(part) - 1 for part in parts)])
        self._pieces = [slice(first, last + 1) for first, last in pairwise(ends)]

    def _within(self, low: float, high: float) -> Floats:
        if self.span.counted:
            return low + _whole_points(int(high - low), self.order)
        shares = np.sin(np.linspace(0, np.pi / 2, self.order)) ** 2
        if (pole := self.span.pole) is None:
            points = low + (high - low) * shares
        else:
            points = low + (low - pole) * np.expm1(np.log1p((high - low) / (low - pole)) * shares)
        points[-1] = high
        return points

    def _gaps(self, at: Floats, nodes: Floats) -> Floats:
        """From each node to each of `at`, in the coordinate of the polynomials."""
        gaps, pole = at[:, None] - nodes, self.span.pole
        return gaps if pole is None else np.log1p(gaps / (nodes - pole))

    @cached_property
    def _barycentric(self) -> list[Floats]:
        """Each piece's weights in the barycentric formula (Berrut and Trefethen 2004)."""
        found = []
        for piece in self._pieces:
            gaps = self._gaps(self.points[piece], self.points[piece])
            np.fill_diagonal(gaps, 1)
            logs = np.log(np.abs(gaps)).sum(axis=1)
            found.append(np.sign(gaps).prod(axis=1) * np.exp(logs.min() - logs))
        return found

    def interpolation(self, at: Floats) -> Floats:
        """Row i gives a function's value at `at[i]`. Beyond the ends it is extrapolated."""
        if not self._pieces:
            return np.ones((len(at), 1))
        found = np.zeros((len(at), len(self.points)))
        homes = np.searchsorted(self.span.breaks[1:-1], at)
        for number, piece in enumerate(self._pieces):
            gaps = self._gaps(at[homes == number], self.points[piece])
            hits = gaps == 0
            terms = self._barycentric[number] / np.where(hits, 1, gaps)
            terms = np.where(hits.any(axis=1, keepdims=True), hits, terms)
            found[homes == number, piece] = terms / terms.sum(axis=1, keepdims=True)
        return found

    def jump(self, step: int) -> Floats:
        """Gives f(m + step) − f(m) at each point m, without subtracting nearly equal numbers."""
        ends = self.points + step
        rows = self.interpolation(ends)
        for row in np.flatnonzero((ends < self.points[0]) | (ends > self.points[-1])):
            if np.abs(rows[row]).sum() > _MOST_GROWTH:
                rows[row] = self._from_nearest(ends[row], self._pieces[0 if step < 0 else -1])
        return _summing_to_zero(rows)

    def _from_nearest(self, at: float, piece: slice) -> Floats:
        """Extrapolates from as many of the nearest points as `_MOST_GROWTH` allows."""
        nearest = piece.start + np.argsort(np.abs(self.points[piece] - at))
        found = np.zeros(len(self.points))
        for count in range(1, len(nearest)):
            nodes = self.points[nearest[:count]]
            gaps = nodes[:, None] - nodes
            np.fill_diagonal(gaps, at - nodes)
            weights = ((at - nodes) / gaps).prod(axis=1)
            if np.abs(weights).sum() > _MOST_GROWTH:
                break
            found[nearest[:count]] = weights
        return found

    def slope(self, rising: bool) -> Floats:
        """Gives df/dc at each point. At a break, that is on the side to which c is moving."""
        found = np.zeros((len(self.points),) * 2)
        pieces = list(zip(self._pieces, self._barycentric, strict=True))
        for piece, weights in pieces if rising else pieces[::-1]:
            gaps = self._gaps(self.points[piece], self.points[piece])
            np.fill_diagonal(gaps, 1)
            found[piece] = 0
            found[piece, piece] = weights / weights[:, None] / gaps
        if self.span.pole is not None:
            found /= self.points[:, None] - self.span.pole
        return _summing_to_zero(found)


def _summing_to_zero(matrix: Floats) -> Floats:
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def _whole_points(last: int, count: int) -> Floats:
    """At most `count` of the numbers 0…last, with both ends, that suit interpolation.

    The inner ones are the rounded zeros of a Hahn polynomial with α = β = 1/2. They are Chebyshev
    points where there is room, and consecutive numbers where those would lie less than 1 apart.
    """
    if count > last:
        return np.arange(last + 1.0)
    inner, k = last - 2.0, np.arange(1, count - 2)
    jacobi = np.diag(np.sqrt((inner + 1 - k) * (inner + k + 2)) / 4, -1)
    zeros = np.linalg.eigvalsh(jacobi) + last / 2
    return np.concatenate([[0], np.floor(zeros + 0.5), [last]])
