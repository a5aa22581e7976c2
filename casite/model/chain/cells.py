"""A true chain on cells of one domain's range, for where signed weights will not do.

Each cell stands for one value of the domain. A step to a neighbouring cell has the rate that gives
the domain its true mean speed, and its true variance where the cells are fine enough for that.
Elsewhere, as always for a continuous domain, the step is upwind: it adds the least variance that
rates without a sign allow. So the error falls in proportion to the width of the cells.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.matrix.lines import LineChain
from casite.model.chain.builder import assemble
from casite.model.chain.chain import Chain
from casite.model.chain.grid import Grid, Span
from casite.model.chain.moves import Move
from casite.model.chain.points import PointSpace
from casite.model.chain.settings import Settings

# Steps against the drift get this part of a line's greatest speed. It changes no digit that the
# cells resolve, and lets the solvers treat each line as a whole.
_BACKFLOW = 1e-9


class GivenGrid(Grid):
    """A grid with these rising points, among which are the breaks of the span."""

    def __init__(self, span: Span, points: Floats) -> None:
        ends = np.searchsorted(points, span.breaks)
        self.span, self.points = span, points
        self.order = int(np.diff(ends).max(initial=0)) + 1
        self._pieces = [slice(first, last + 1) for first, last in pairwise(ends)]


def space_on(like: PointSpace, values: Floats) -> PointSpace:
    """The same lines, with these rising values of the domain along each."""
    span = replace(like.grid.span, breaks=tuple(np.unique(values[[0, -1]]).tolist()))
    return PointSpace(like.site, like.caps, GivenGrid(span, values))


def between(values: Floats, at: Floats) -> tuple[Ints, Floats]:
    """For each of `at`, the place of the value below it, and how far it is towards the next."""
    place = np.interp(at, values, np.arange(len(values)))
    below = np.minimum(place.astype(np.int64), max(len(values) - 2, 0))
    return below, place - below


class CellChain(Chain):
    """An approximation to a site. Its axes are those of a `PointSpace`, so the cells run fastest.

    The site has been checked on its points, and no rate is evaluated until it is needed.
    `moves` are the site's own, whose changes are in ions and not in cells.
    """

    space: PointSpace

    def __init__(self, space: PointSpace) -> None:
        self.space = space

    @cached_property
    def lines(self) -> LineChain:
        """The generator."""
        own = [move for move in self.moves if move.pool is None and not move.change[0]]
        links = [move for move in self.moves if move.pool is not None or move.change[0]]
        pieces = [piece for move in links for piece in self._shared_out(move)]
        return assemble(self.space, [*pieces, *self._steps(own)])

    def _shared_out(self, move: Move) -> Iterator[Move]:
        """A move that ends between two cells goes to each in proportion, which keeps its mean."""
        if not move.change[1]:
            yield move
            return
        values = self.space.grid.points
        below, part = between(values, values + move.change[1])
        shifts = below - np.arange(len(values))
        for shift in np.unique([shifts, shifts + 1]).tolist():
            share = (1 - part) * (shifts == shift) + part * (shifts + 1 == shift)
            if share.any():
                yield replace(move, change=(move.change[0], shift), rates=move.rates * share)

    def _steps(self, own: list[Move]) -> Iterator[Move]:
        """The steps up and down that stand for the drift, or for the moves of ions alone."""
        space, network = self.space, self.space.network
        if space.length == 1:
            return
        drift = network.drifts.get(space.grid.span.domain)
        names = [drift.speed] if drift else [event.rate for move in own for event in move.events]
        settings = Settings(space, network.inputs(names).intersection(network.sums))
        speed, variance = np.zeros((2, settings.count, *space.counts_shape))
        if drift:
            speed += settings.values()[drift.speed]
        for move in own:
            rates, step = move.rates[move.settings.setting[settings.examples]], move.change[1]
            speed += step * rates
            variance += step**2 * rates
        gaps = np.diff(space.grid.points)
        above, below = np.append(gaps, gaps[-1]), np.append(gaps[0], gaps)
        variance = np.maximum(variance, np.maximum(speed * above, -speed * below))
        backflow = _BACKFLOW * np.abs(speed).max(axis=2, keepdims=True)
        up = ((variance + speed * below) / (above + below) + backflow) / above
        down = ((variance - speed * above) / (above + below) + backflow) / below
        up[..., -1] = down[..., 0] = 0
        event = replace(network.events[0], pool=None)  # the builder asks only whether it is gating
        for shift, rates in ((1, up), (-1, down)):
            yield Move([event], settings, settings.sources, (0, shift), 0, rates)

    def column(self, name: str) -> Floats | Ints:
        """One column of `states`: see `Chain.column`."""
        span = self.space.grid.span
        if span.counted and name == f"{span.domain}_ions" and span.breaks[-1] >= 2**31:
            return self.space.ions[span.domain].astype(np.int64)
        return super().column(name)

    @property
    def approximation(self) -> str:
        """What to tell whoever gets this chain."""
        domain = self.space.grid.span.domain
        return f"an approximation on {self.space.length:,} cells of the {domain}"

    def __repr__(self) -> str:
        return f"<Chain of {self.site.name}: {self.size:,} states, {self.approximation}>"
