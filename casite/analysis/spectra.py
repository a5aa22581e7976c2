"""A site's slowest eigenmodes on more and more points, for as long as more of them settle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from casite.analysis.refinement import ORDERS, Ladder, UnsettledError
from casite.errors import NoAnswerError, TooLargeError
from casite.solvers.collocation import BlockProblem, block_decay_constants
from casite.solvers.eigenmodes import Eigenvalues

# An eigenvalue has settled if the next fewer points gave it to this part of itself.
_SETTLED = 1e-6
# Fast eigenmodes are steep, and rounding spoils them as points are added. So the search ends once
# this many numbers of points in a row have brought no gain.
_PATIENCE = 2
# Without one more settled eigenvalue, it is a gain if the first other changes this much less.
_GAIN = 2


class Eigenmodes(NamedTuple):
    """Decay constants per ms, of which the first `settled` are those of the site itself."""

    found: Eigenvalues
    settled: int
    points: int


def eigenmodes_on_points(ladder: Ladder, count: int) -> Eigenmodes:
    """The best that any rung gives. Raises `UnsettledError` if no two can be compared."""
    best, last, trouble = None, None, "too few points are allowed"
    least_change, idle = np.inf, 0
    for number in range(ladder.first, len(ORDERS)):
        points = ladder.span.most_points(ORDERS[number])
        if points > ladder.most_points or idle == _PATIENCE:
            break
        idle += 1
        try:
            rung = ladder.rung(number)
            found = block_decay_constants(BlockProblem(rung.chain.blocks), count, rung.outcome.x)
        except (NoAnswerError, TooLargeError) as error:
            trouble = f"on {points} points, {str(error).rstrip('.')}"
            continue
        if points == ladder.span.most_points(ORDERS[-1] + 1):  # there are no others
            return Eigenmodes(found, len(found), points)
        before, last = last, found
        if before is None:
            idle = 0
            continue
        changes = _changes(found, before, count)
        settled = int(np.logical_and.accumulate(changes <= _SETTLED).sum())
        if settled == count:
            return Eigenmodes(found, settled, points)
        is_closer = _GAIN * changes[settled] < least_change or np.isinf(least_change)
        if best is None or settled > best.settled or (settled == best.settled and is_closer):
            best, least_change, idle = Eigenmodes(found, settled, points), changes[settled], 0
    if best is None:
        raise UnsettledError(
            f"The modes do not settle on points of the {ladder.span.domain}: {trouble}."
        )
    return best


def _changes(found: Eigenvalues, before: Eigenvalues, count: int) -> np.ndarray:
    """Each one's relative change: infinite if one is missing. A complex pair has no order."""
    shared = min(len(found), len(before))
    new, old = (x.values[:shared].real + 1j * abs(x.values[:shared].imag) for x in (found, before))
    changes = np.abs(new - old) / np.maximum(np.abs(new), np.finfo(float).tiny)
    return np.append(changes, [np.inf] * (count - shared))
