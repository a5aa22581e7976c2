"""The multilevel cycle with its weights frozen, which makes it linear: a preconditioner.

For x·A = b, residuals are summed over each group, and a correction is shared out by the weights.
For the adjoint A·h = f it is the other way round, on the transposes of the same levels.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from casite.core.arrays import Floats
from casite.solvers.levels.band import Factors, Ordering
from casite.solvers.levels.level import Coarsening, Level
from casite.solvers.multilevel.hierarchy import LineSums, Stage


def pinned_factors(ordering: Ordering, weights: Floats) -> Factors:
    """A closed level is made regular by a loss at its likeliest state.

    Where the system has a solution, that finds the one that is 0 at that state.
    """
    level = ordering.level
    loss = level.loss
    if not len(loss):
        loss, likeliest = np.zeros(level.size), np.argmax(weights)
        loss[likeliest] = level.exits[likeliest] or 1.0
    return Factors(ordering, loss)


class _Descent:
    """The way to a coarser level and back."""

    def __init__(self, coarsening: Coarsening, weights: Floats, stage: Stage, visits: int) -> None:
        sums = coarsening.gather(weights)
        self._coarsening, self._shares = coarsening, weights / coarsening.scatter(sums)
        self._next, self._visits = Cycle(stage, sums), 1 if stage.ordering else visits

    def correction(self, residual: Floats, adjoint: bool) -> Floats:
        right = self._coarsening.gather(residual * self._shares if adjoint else residual)
        x = np.zeros(len(right))
        for _ in range(self._visits):
            self._next.improve(x, right, adjoint)
        fine = self._coarsening.scatter(x)
        return fine if adjoint else np.multiply(fine, self._shares, out=fine)


class Cycle:
    """One stage, and all that are coarser. The stage must have been built with these weights."""

    def __init__(self, stage: Stage, weights: Floats) -> None:
        self._level = stage.level
        self._factors = pinned_factors(stage.ordering, weights) if stage.ordering else None
        if self._factors is None:
            self._descent = _Descent(stage.coarsening, weights, stage.next, stage.visits)

    @cached_property
    def _transposed(self) -> Level:
        return self._level.transposed()

    def level(self, adjoint: bool) -> Level:
        return self._transposed if adjoint else self._level

    def improve(
        self, x: Floats, right: Floats, adjoint: bool, between: _Descent | None = None
    ) -> None:
        if self._factors is not None:
            x[:] = self._factors.solve(right, adjoint)
            return
        level = self.level(adjoint)
        # Relax first: summing the residual of a fast error would make a large slow one.
        for backward, descent in (
            (False, between),
            (True, self._descent),
            (False, None),
            (True, None),
        ):
            level.relax(x, backward, right, 0.0)
            if descent is not None:
                residual = level.net_flow(x)
                residual += right
                x += descent.correction(residual, adjoint)


class Preconditioner:
    """An approximate inverse of a level's A. A `careful` one is dearer, and closer."""

    def __init__(self, level: Level, weights: Floats, careful: bool) -> None:
        stage = Stage(level, weights, 2 if careful else 3, 0.5 * level.work, twice=careful)
        self.cycle = Cycle(stage, weights)
        self._marginal = None
        if level.length > 1 and stage.ordering is None:
            lines = LineSums(level)
            small = Stage(lines.coarse, lines.restrict(weights), 2, 0.5 * level.work, twice=True)
            self._marginal = _Descent(lines, weights, small, 3)

    def __call__(self, right: Floats, adjoint: bool) -> Floats:
        x = np.zeros(len(right))
        self.cycle.improve(x, right, adjoint, self._marginal)
        return x
