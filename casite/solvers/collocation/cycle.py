"""The multilevel cycle over dense lines. Its weights are frozen, so it is linear."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.solvers.collocation.band import Band, BlockFactors
from casite.solvers.collocation.coarsening import Groups, LineSums
from casite.solvers.collocation.level import BlockLevel, masses

_DIRECT = 300  # the last level's elimination may have this many times the work of a relaxation
_LONGEST = 2e10  # but no more multiply-adds than this: seconds, where one more level costs little
_MOST_DIRECT = 3000  # lines: a larger level is not worth measuring for elimination
# A flow that winds through the lines is carried only so far by a relaxation, and no correction
# follows it. So a cycle relaxes once more each way per this many lines on the edge of their cube.
_CARRIED = 20
_ROUNDS = 2  # of pairing, from one level to the next


class BlockCycle:
    """Relaxations, with corrections by the sums of lines and, if `grouped`, by groups of lines.

    A correction multiplies the rounding in a residual by the slowest time. A `leak` bounds that:
    corrections leave out exchanges that are slower than this share of a line's own rates.
    """

    def __init__(self, level: BlockLevel, x: Floats, grouped: bool, leak: float) -> None:
        self._level, self._sums = level, LineSums(level, x * level.signs(x), leak)
        self._descent = None
        if grouped and len(level.source):
            # The blocks of all coarser levels, with their inverses, are about as large as its own.
            size = level.chain.size
            require_memory(8 * size * level.length, f"Grouping the lines of {size:,} unknowns")
            loss = leak * np.minimum(level.exits, level.speeds[:, None])
            loss += 0.0 if level.loss is None else level.loss
            budget = min(_DIRECT * level.work, _LONGEST)
            self._descent = _Descent(level, x, loss, level.loss is None, budget)

    def improve(self, x: Floats, right: Floats, adjoint: bool) -> None:
        """One cycle on x·A = right, or A·x = right, in place."""
        level, descent = self._level, self._descent
        for correction in (self._sums,) if descent is None else (self._sums, descent, self._sums):
            taken = level.relax(x, right, adjoint, backward=correction is descent)
            correction.correct(x, level.across(x, adjoint, taken), adjoint)
        level.relax(x, right, adjoint, backward=True)
        for _ in range(int(np.cbrt(level.lines) / _CARRIED)):
            for backward in (False, True):
                level.relax(x, right, adjoint, backward)


class _Descent:
    """The way to the level of groups, and back. That is eliminated if the `budget` allows."""

    def __init__(
        self, level: BlockLevel, x: Floats, loss: Floats | None, closed: bool, budget: float
    ) -> None:
        self._groups = groups = Groups(level, x, _ROUNDS, loss)
        coarse, self._factors = groups.coarse, None
        if coarse.lines < _MOST_DIRECT or not len(coarse.source):
            band = Band.narrowest(coarse)
            if band.work < budget or band.width <= 1:
                pinned = int(np.argmax(masses(groups.weights))) if closed else None
                self._factors = BlockFactors(band, pinned)
                return
        self._next = _Descent(coarse, groups.weights, coarse.loss, closed, budget)

    def correct(self, x: Floats, residual: Floats, adjoint: bool) -> None:
        coarse, right = self._groups.coarse, self._groups.restrict(residual, adjoint)
        if self._factors is not None:
            change = self._factors.solve(right, adjoint)
        else:
            change = np.zeros(coarse.shape)
            taken = coarse.relax(change, right, adjoint, backward=False)
            self._next.correct(change, coarse.across(change, adjoint, taken), adjoint)
            coarse.relax(change, right, adjoint, backward=True)
        x += self._groups.prolong(change, adjoint)
