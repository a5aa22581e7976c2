"""One pass of GMRES on the cycle over dense lines, with each line on a scale of its own."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from casite.core.arrays import Floats
from casite.solvers.collocation.cycle import BlockCycle
from casite.solvers.collocation.level import NOTHING, BlockLevel, masses
from casite.solvers.collocation.tasks import MOVED, RAREST, Task
from casite.solvers.linear.gmres import gmres

RESTART = 30  # GMRES keeps this many vectors
_LEAK = 1e-12  # see `BlockCycle`: rounding leaves no digits to exchanges slower than this


class Passes:
    """The cycles of a level for some weights, built when needed. `steps` counts their uses.

    Weights that are `fixed` do not follow the solution.
    """

    def __init__(
        self, level: BlockLevel, weights: Floats, leak: float = _LEAK, fixed: bool = False
    ) -> None:
        self.level, self._leak, self.steps, self.fixed = level, leak, 0, fixed
        self.tick: Callable[[], None] = lambda: None
        self.reweigh(weights)

    def reweigh(self, weights: Floats) -> None:
        self.weights, self.shares = weights, masses(weights)
        self.shares /= self.shares.sum()
        self._cycles: dict[bool, BlockCycle] = {}

    def follow(self, x: Floats) -> None:
        """Make x the weights, if it has moved far from them."""
        if self.fixed:
            return
        own = masses(x)
        if np.abs(np.log((own / own.sum() + RAREST) / (self.shares + RAREST))).max() > MOVED:
            self.reweigh(x)

    def slowness(self) -> float:
        """How many times a line is left while it settles. Sums of lines do not help with that."""
        level, sizes = self.level, np.abs(self.weights)
        lost = 0.0 if level.loss is None else np.vdot(sizes, level.loss)
        slowness = np.vdot(sizes, level.exits) / (sizes.sum(axis=1) @ level.speeds + lost)
        return float(slowness) if level.length > 1 and slowness > 1 else 1.0

    def change(self, task: Task, x: Floats, grouped: bool, right: Floats | None = None) -> Floats:
        """What one cycle adds to x."""
        if grouped not in self._cycles:
            self._cycles[grouped] = BlockCycle(self.level, self.weights, grouped, self._leak)
        self.steps += 1
        self.tick()
        change, weights = x.copy(), self.weights
        self._cycles[grouped].improve(change, task.right if right is None else right, task.adjoint)
        change -= x
        if self.level.loss is None:
            change -= np.vdot(weights, change) if task.adjoint else change.sum() * weights
        return change

    def improved(
        self,
        task: Task,
        x: Floats,
        change: Floats,
        scale: Floats,
        grouped: bool,
        aim: float,
        damping: float = 0.0,
    ) -> tuple[Floats, float, int]:
        """A better x, how many times its error may exceed a cycle's change, and the steps taken.

        Errors of which a cycle removes less than the share `damping` are left alone.
        """

        def apply(vector: Floats) -> Floats:
            image = self.change(task, vector.reshape(x.shape) * scale, grouped, NOTHING)
            flat = np.divide(image, -scale, out=image).ravel()
            return flat + damping * vector if damping else flat

        right = (change / scale).ravel()
        if not 0 < np.linalg.norm(right) < math.inf:
            return x.copy(), 1.0, 0
        basis = np.empty((RESTART + 1, x.size))
        step, gain, steps = gmres(apply, right, aim, float(np.linalg.norm(x / scale)), basis)
        return x + step.reshape(x.shape) * scale, max(gain, 1.0), steps
