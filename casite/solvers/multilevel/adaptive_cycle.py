"""The cycle that the multilevel method iterates, and how it adapts as the run goes."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats
from casite.solvers.levels.level import FLOOR, RESOLVED, Level
from casite.solvers.multilevel.hierarchy import Marginal, Stage
from casite.solvers.multilevel.stopping import Convergence

# Cycles in which the error must fall tenfold, or the cycle is made dearer: at first, and later.
_FIRST_PATIENCE, PATIENCE = 5, 25
_DIRECT_SHARE, _DEARER = (
    0.1,
    20,
)  # the direct solve may cost 0.1 relaxation, and 20× more at a stall
_MOVED = 2  # groups no longer suit once the logarithm of a node's probability has moved this far
_LONGEST_WAIT = 20  # cycles between looks at that, each of which is a pass over the iterate
# Grouping more nodes than this costs several cycles, so there this share of them may move.
_MANY_NODES, _TAILS = 200_000, 0.2


class AdaptiveCycle:
    """The hierarchy, which depends on the iterate, and so is rebuilt while that moves far."""

    _stage: Stage

    def __init__(self, level: Level) -> None:
        self.level = level
        self._marginal = Marginal(level) if level.length > 1 and level.nodes > 1 else None
        self._rounds, self._budget = 3, _DIRECT_SHARE * level.work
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
                self._budget, self._marginal = _DEARER * self._budget, None
            self._escalated_at, self._built_from = step, None
            self._rounds = max(self._rounds - 1, 1)
        elif step < self._next_look:
            return False
        self._next_look = step + min(step + 1, _LONGEST_WAIT)
        sums = np.log(self.level.node_sums(x) + RESOLVED)
        few, old = _TAILS * len(sums) if len(sums) > _MANY_NODES else 0, self._built_from
        if old is not None and (np.abs(sums - old) > _MOVED).sum() <= few:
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
