"""Probabilities along a domain that was solved on points, whose own weights have both signs.

The sum of a line's weights is its probability. How that is spread along the line comes from a true
chain on cells. For a counted domain a second, lumped chain then resolves the single counts.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.model.chain.cells import CellChain, between, space_on
from casite.model.chain.moves import rates_of
from casite.model.chain.points import PointChain
from casite.model.chain.settings import Settings
from casite.solvers.auto import Auto
from casite.solvers.driver import solve_problem
from casite.solvers.problem import Problem

# A chain on cells has about this many states, which are solved in a second or two.
_STATES = 400_000
_FEWEST_CELLS, _MOST_CELLS = 48, 2048
# Cells save nothing unless each stands for several counts.
_COUNTS_A_CELL = 8
# Far below the error of the cells themselves.
_TOLERANCE = 1e-7
# A lumped chain with more states would take longer than all the rest.
_MOST_LUMPED = 4_000_000


def shares(table: Floats, axis: int = -1) -> Floats:
    """The table scaled to sum to 1 along an axis. Where it is all 0, the shares are equal."""
    totals = table.sum(axis=axis, keepdims=True)
    equal = np.full(table.shape, 1 / table.shape[axis])
    return np.divide(table, totals, out=equal, where=totals > 0)


def summed_by(bins: Ints, table: Floats) -> Floats:
    """The sum of the rows in each bin."""
    gather = sparse.csr_array((np.ones(len(bins)), (bins, np.arange(len(bins)))))
    return np.reshape(gather @ table.reshape(len(bins), -1), (-1, *table.shape[1:]))


def _interpolated(table: Floats, values: Floats, at: Floats) -> Floats:
    """Linearly along the last axis, and constant beyond its ends."""
    below, part = between(values, at)
    return table[..., below] * (1 - part) + table.take(below + 1, -1, mode="clip") * part


class Cells:
    """Tables have the axes of the points: configuration, the other domain's count, the domain."""

    def __init__(self, points: PointChain, weights: Floats) -> None:
        self._points, self._weights = points, weights.reshape(points.space.shape)

    @cached_property
    def of_lines(self) -> Floats:
        """Each line's probability. Only rounding makes a sum negative."""
        sums = self._weights.sum(axis=2, keepdims=True).clip(0)
        return np.asarray(sums / sums.sum())

    @cached_property
    def chain(self) -> CellChain:
        return CellChain(space_on(self._points.space, self._values()))

    def _values(self) -> Floats:
        """Half of the cells are spaced as the points are, and half go where the probability is."""
        space = self._points.space
        points, span = space.grid.points, space.grid.span
        if space.length == 1:
            return points
        count = min(_STATES // max(space.lines, len(self._points.blocks.table)), _MOST_CELLS)
        if span.counted:
            count = min(count, int(points[-1] - points[0]) // _COUNTS_A_CELL)
        held = np.abs(self._weights.sum(axis=(0, 1)))
        # Spacing by the root of the density makes the mean width of a cell least.
        wanted = shares(np.sqrt((held[1:] + held[:-1]) * np.diff(points))) + 1 / (len(points) - 1)
        places = np.append(0, np.cumsum(wanted))
        values = np.interp(np.linspace(0, places[-1], max(count, _FEWEST_CELLS)), places, points)
        return np.unique(values.round() if span.counted else values)

    def restore(self, values: Floats, pi: Floats) -> None:
        """Take cells and their probabilities from a file, in place of finding them."""
        self.chain, self.pi = CellChain(space_on(self._points.space, values)), pi

    @cached_property
    def pi(self) -> Floats:
        """The probability of each state of `chain`. Each line has its exact sum."""
        chain, points = self.chain, self._points.space.grid.points
        if len(points) == 1:
            return self.of_lines.ravel()
        values = chain.space.grid.points
        density = _interpolated(np.abs(self._weights) / np.gradient(points), points, values)
        guess = (shares(density * np.gradient(values)) * self.of_lines).ravel()
        problem = Problem(chain.lines, name=chain.describe_state, guess=guess)
        found = np.reshape(solve_problem(problem, Auto(_TOLERANCE)).pi, chain.space.shape)
        return (shares(found) * self.of_lines).ravel()

    @cached_property
    def _groups(self) -> Settings:
        """Configurations in which the ions move alike, and as many channels are open."""
        network = self.chain.space.network
        names = [event.rate for event in network.events if event.pool is None]
        names += [pool.n_open for pool in network.pools]
        return Settings(self.chain.space, network.inputs(names).intersection(network.sums))

    @cached_property
    def finest(self) -> CellChain:
        """The states that `table` resolves: every count if those are few enough, or the cells."""
        space = self.chain.space
        counts = space.caps.get(space.grid.span.domain, np.inf) + 1
        if counts * self._groups.count * space.shape[1] > _MOST_LUMPED:
            return self.chain
        return CellChain(space_on(space, np.arange(float(counts))))

    def table(self, bins: Ints) -> Floats:
        """The probabilities of `finest`, summed over the configurations in each bin."""
        on_cells = self.pi.reshape(self.chain.space.shape)
        if self.finest is self.chain:
            return summed_by(bins, on_cells)
        group, groups = self._groups.setting, self._groups.count
        pairs, pair = np.unique(bins.astype(np.int64) * groups + group, return_inverse=True)
        space = self.finest.space
        space.require(4 * 8 * len(pairs) * space.shape[1] * space.length)
        parts = self._per_group(summed_by(pair, on_cells), pairs % groups)
        found = shares(parts * self._lumped[pairs % groups]) * summed_by(pair, self.of_lines)
        return summed_by(pairs // groups, found)

    @cached_property
    def _held(self) -> Floats:
        """The probability of each group in each cell."""
        return self._groups.totals(self.pi)

    def _per_group(self, table: Floats, groups: Ints) -> Floats:
        """Each row over the probability of its group in each cell, interpolated to every count."""
        held = self._held[groups]
        # Where a group's probability underflows, its mean over all cells stands in.
        totals = held.sum(axis=2, keepdims=True)
        mean = table.sum(axis=2, keepdims=True) / np.where(totals > 0, totals, 1)
        ratios = np.divide(table, held, out=mean + 0 * table, where=held > 0)
        return _interpolated(ratios, self.chain.space.grid.points, self.finest.space.grid.points)

    @cached_property
    def _lumped(self) -> Floats:
        """π of a chain of the groups and every count, whose gating rates are means on the cells.

        With the true means, it would be the counted chain's π summed over each group.
        """
        space, groups = self.finest.space, self._groups
        shape = groups.count, *space.counts_shape
        states, size = np.arange(np.prod(shape)).reshape(shape), int(np.prod(shape))
        on_cells, exact = self.pi.reshape(self.chain.space.shape), Settings(space, groups.sums)
        rates = sparse.csr_array((size, size))
        for move in self.chain.moves:
            if move.pool is None:
                source = target = np.arange(groups.count)
                table = rates_of(exact, move.events)
            else:
                each = move.settings
                ends = groups.setting[each.sources] * np.int64(groups.count)
                pairs, pair = np.unique(ends + groups.setting[move.targets], return_inverse=True)
                source, target = np.divmod(pairs, groups.count)
                flows = on_cells[each.sources] * move.rates[each.setting]
                table = self._per_group(summed_by(pair, flows * each.weight[:, None, None]), source)
            for axis, step in enumerate(move.change, start=1):  # no count leaves its range
                after = np.arange(shape[axis]) + step
                table = table * np.expand_dims((after >= 0) & (after < shape[axis]), 2 - axis)
            begin, end = states[source], states[target] + move.change[0] * shape[2] + move.change[1]
            kept = (table > 0) & (begin != end)
            rates += sparse.csr_array((table[kept], (begin[kept], end[kept])), (size, size))
        generator = sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))
        return np.reshape(solve_problem(Problem(generator), Auto(_TOLERANCE)).pi, shape)

    def whole_guess(self) -> Floats:
        """A start for the solve of a counted site's whole chain, in that chain's order."""
        space, values = self.chain.space, self.chain.space.grid.points
        if self.finest is self.chain:
            density = self.pi.reshape(space.shape) / np.gradient(values)
            counts = np.arange(space.caps[space.grid.span.domain] + 1, dtype=float)
            found = _interpolated(density, values, counts)
        else:
            found = self.table(np.arange(space.shape[0]))
        return (found.swapaxes(1, 2) if space.grid.span.domain == "lumen" else found).ravel()
