"""The cycle that the multilevel method iterates, and how it adapts as the run goes."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats
from casite.solvers.levels.level import FLOOR, RESOLVED, Level
from casite.solvers.multilevel.hierarchy import Marginal, Stage
from casite.solvers.multilevel.stopping import Convergence

# Cycles in which the error must fall tenfold, or the method changes its ways.
_FIRST_PATIENCE, PATIENCE = 5, 25


class AdaptiveCycle:
    """The hierarchy, which depends on the iterate, and so is rebuilt while that moves far."""

    _stage: Stage

    def __init__(self, level: Level) -> None:
        self.level = level
        self._marginal = Marginal(level) if level.length > 1 and level.nodes > 1 else None
        self._rounds, self._budget = 3, 0.1 * level.work
        self._built_from: Floats | None = None
        self._next_look = self._escalated_at = self.passes = 0

    def begin(self, guess: Floats | None) -> Floats:
        """The first iterate of a run. A hierarchy from an earlier run stays while it suits."""
        self._next_look, self._escalated_at, self.passes = 1, min(self._escalated_at, 1), 0
        x = self._guess() if guess is None else guess + FLOOR
        x /= x.sum()
        return x

    def _guess(self) -> Floats:
        x = np.full(self.level.size, 1 / self.level.size)
        if self.level.nodes == 1:
            return x
        with np.errstate(all="ignore"):
            self._smooth(x)
            if self._marginal is not None:
                for _ in range(3):
                    self._marginal.correct(x, 3)
                    self._marginal.regroup()
                self._smooth(x)
        return x if np.isfinite(x.sum()) else np.ones(len(x))

    def _smooth(self, x: Floats) -> None:
        self.level.recycle(x)
        self.level.smooth(x)
        self.passes += 2

    def regroup(self, x: Floats, step: int, convergence: Convergence) -> bool:
        """Rebuild the hierarchy if it is due, and say whether it was."""
        patience = PATIENCE if self._escalated_at else _FIRST_PATIENCE
        if step - self._escalated_at > patience + 4 and convergence.stalled(patience):
            # Dearer cycles converge more surely: first smaller groups, then a larger direct solve.
            if self._escalated_at:
                self._budget, self._marginal = 20 * self._budget, None
            self._escalated_at, self._built_from = step, None
            self._rounds = max(self._rounds - 1, 1)
        elif step < self._next_look:
            return False
        self._next_look = step + min(step + 1, 20)
        sums = np.log(self.level.node_sums(x) + RESOLVED)
        # Grouping millions of nodes costs several cycles, so there a few tails do not call for it.
        few = 0.2 * len(sums) if len(sums) > 200_000 else 0
        if self._built_from is not None and (np.abs(sums - self._built_from) > 2).sum() <= few:
            return False
        vars(self).pop("_stage", None)  # two hierarchies need not fit at once
        self._built_from = sums
        self._stage = Stage(self.level, x, self._rounds, self._budget, bool(self._escalated_at))
        if self._marginal is not None:
            self._marginal.regroup()
        return True

    def apply(self, x: Floats) -> None:
        if self._marginal is not None:
            self._marginal.correct(x, 4)
        self.level.recycle(x)
        self._stage.cycle(x)
        x *= 1 / x.sum()
        self.passes += 5 + (self._marginal is not None)
