"""When an iteration has converged, and how large its error still is.

The change that a cycle makes understates the error by the factor 1/(1 − ρ), with ρ the rate of its
slowest eigenmode. That factor is measured during the run: the distance that an iterate still had to
travel, over the change that its cycle made. The largest seen is used.
"""

from __future__ import annotations

import math

import numpy as np

from casite.core.arrays import Floats
from casite.solvers.levels.level import RESOLVED, Level
from casite.solvers.problem import Watch

_SAFETY = 2.0  # the measured factor is only a lower bound
_MEMORY = 40  # cycles whose factors count: earlier ones say little of the present
_ROUNDING = 5e-16  # the L1 change that rounding alone makes in a cycle
_LINEAR = 1e-3  # with larger changes the iteration is not yet linear, and has no factor
# Relative errors are held to this many times the L1 tolerance: 1e-7 by default. Rounding
# would never let them meet less than the second number.
_RELATIVE, _FINEST = 1e3, 1e-11
# Watched values are held to this however loose the tolerance is.
_WATCHED = 1e-7
# Beyond a barrier, a peak of any weight may still be growing until every node moves less than this.
_SHAPED = 1e-4


def relative_change(old: Floats, new: Floats) -> float:
    """The largest change of an entry relative to itself, among those that are resolved."""
    sizes = np.abs(old) + np.abs(new)
    ratios = np.divide(np.abs(new - old), sizes, out=np.zeros(len(old)), where=sizes > RESOLVED)
    return 2 * float(ratios.max(initial=0))


class Convergence:
    """Follows a run. It is done when the L1 error, each node and each watched value are right."""

    def __init__(self, level: Level | None, tol: float, watch: Watch | None) -> None:
        """Without a `level`, each state is a node."""
        self._level, self._tol, self._watch = level, tol, watch
        self._relative_tol = max(_RELATIVE * tol, _FINEST)
        self._watched_tol = min(self._relative_tol, _WATCHED)
        self._changes: list[float] = []
        self._steps: list[float] = []
        self._distances: list[float] = []
        self._met_at: int | None = None
        self.node_change = math.inf
        self.least_amplification = _SAFETY  # which an earlier run of the same cycle may raise

    @property
    def amplification(self) -> float:
        """The factor by which a cycle's change understates the error."""
        remaining = np.cumsum(self._steps[::-1])[::-1]
        changes = np.array(self._changes[: len(remaining)]) + _ROUNDING
        near = changes < _LINEAR
        near[:-_MEMORY] = False
        measured = _SAFETY * float((remaining / changes)[near].max(initial=1))
        return max(measured, self.least_amplification)

    @property
    def error(self) -> float:
        """The estimated L1 error of the last image."""
        if not self._changes or self._changes[-1] >= _LINEAR:
            return 2.0
        return min(2.0, self.amplification * (self._changes[-1] + _ROUNDING))

    @property
    def bound(self) -> float:
        """The error that the least settled node would imply."""
        return min(2.0, max(self.error, self.amplification * self.node_change))

    @property
    def tails_are_right(self) -> bool:
        """Whether every node is right relative to itself, which `done` does not wait long for."""
        return self.amplification * self.node_change <= self._relative_tol

    def moved(self, step: float) -> None:
        self._steps.append(step)

    def done(self, x: Floats, image: Floats, change: float) -> bool:
        """Record a cycle from x to its image, `change` apart in L1."""
        self._changes.append(change)
        cycles, factor, error = len(self._changes), self.amplification, self.error
        level = self._level
        sums = map(level.node_sums, (x, image)) if level and level.length > 1 else (x, image)
        self.node_change = relative_change(*sums)
        nodes = factor * self.node_change
        self._distances.append(max(change / self._tol, self.node_change / self._relative_tol))
        # One or two cycles say nothing of the amplification, unless only rounding is left.
        if error > self._tol or (cycles < 3 and change > 10 * _ROUNDING):
            return False
        self._met_at = self._met_at or cycles
        # Far tails that nothing depends on get as many cycles again, but no more.
        if nodes > self._relative_tol and (nodes > _SHAPED or cycles < 2 * self._met_at):
            return False
        return factor * self._watched_change(x, image) <= self._watched_tol

    def confirmed(self, x: Floats, trial: Floats, change: float, relative: float) -> bool:
        """Whether an independent correction of x, of these sizes, leaves the run done."""
        if _SAFETY * change <= self._tol and relative <= _SHAPED:
            plain = relative <= self._watched_tol
            if plain or self._watched_change(x, trial) <= self._watched_tol:
                self._changes[-1] = max(self._changes[-1], _SAFETY * change / self.amplification)
                return True
        return False

    def _watched_change(self, old: Floats, new: Floats) -> float:
        return 0.0 if self._watch is None else relative_change(self._watch(old), self._watch(new))

    def stalled(self, cycles: int) -> bool:
        """Whether the last so many cycles gained less than a factor of ten."""
        recent, earlier = self._distances[-cycles:], self._distances[:-cycles]
        return bool(earlier) and min(recent) > 0.1 * min(earlier)
