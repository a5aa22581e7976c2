"""Relaxing single states back and forth with half the sums (Eisenstat 1981).

A forward relaxation finds the states above as the backward one left them, and the other way round.
So the inflow from that side is remembered, and each relaxation reads one triangle of the matrix.
"""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.core.kernels import kernel, unsigned
from casite.core.threads import relaxation_phases, spread, together
from casite.solvers.levels.level import FLOOR


class Triangles:
    """A copy of a `PointLevel`'s links. Those from lower states fill it from the front, and those
    from higher states from the back, so that either relaxation reads its own in ascending order.
    """

    def __init__(self, level: tuple[Ints, Ints, Floats, Floats]) -> None:
        starts, sources, rates, self._exits = level
        self._bounds = np.empty((2, len(starts)), np.int64)
        self._links = np.empty_like(sources), np.empty_like(rates)
        self._reach = _split(level, self._bounds, *self._links)
        self._remembered = np.empty(len(starts) - 1)

    def smooth(self, x: Floats, right: Floats, times: int) -> None:
        """Threads relax spans out of turn, which leaves some inflows older but still valid."""
        nodes, work = len(x), len(self._links[0]) / 2
        phases = relaxation_phases(nodes, self._reach, work)
        arguments = (self._bounds, *self._links, self._exits, self._remembered, right, x)
        spread(_relax, nodes, work, *arguments, True, False)
        for backward in (False, True) * times:
            for phase in phases[::-1] if backward else phases:
                together(_relax, [(*arguments, backward, True, *span) for span in phase])


@kernel
def _split(level: tuple, bounds: Ints, new_sources: Ints, new_rates: Floats) -> int:
    """Returns the greatest distance between the numbers of two linked states."""
    starts, sources, rates, _ = level
    low, high, reach = 0, len(sources), 0
    bounds[0, 0], bounds[1, 0] = low, high
    for i in range(len(starts) - 1):
        k, stop = starts[i], starts[i + 1]
        while k < stop:
            source = sources[unsigned(k)]
            is_lower = source < i
            at = unsigned(low if is_lower else high - 1)
            new_sources[at], new_rates[at] = source, rates[unsigned(k)]
            low, high, k = low + is_lower, high - 1 + is_lower, k + 1
            reach = abs(source - i) if abs(source - i) > reach else reach
        bounds[0, i + 1], bounds[1, i + 1] = low, high
    return reach


@kernel
def _relax(
    bounds: Ints,
    sources: Ints,
    rates: Floats,
    exits: Floats,
    remembered: Floats,
    right: Floats,
    x: Floats,
    backward: bool,
    solving: bool,
    begin: int,
    end: int,
) -> None:
    """Remember the inflow from the side already passed, in place of that from the other."""
    firsts, stops = (bounds[1, 1:], bounds[1]) if backward else (bounds[0], bounds[0, 1:])
    for step in range(begin, end):
        i = unsigned(begin + end - 1 - step if backward else step)
        inflow, k, stop = 0.0, firsts[i], stops[i]
        while k < stop:
            inflow += rates[unsigned(k)] * x[unsigned(sources[unsigned(k)])]
            k += 1
        if solving:
            rest = remembered[i] + right[i] if len(right) else remembered[i]
            x[i] = (inflow + rest) * (1 / exits[i]) + FLOOR
        remembered[i] = inflow
