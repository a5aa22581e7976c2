"""The cycle that the multilevel method iterates, and how it adapts as the run goes."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.solvers.levels.level import FLOOR, MANY_LINKS, RESOLVED, Level
from casite.solvers.multilevel.hierarchy import LineSums, Marginal, Stage
from casite.solvers.multilevel.stopping import Convergence

# Cycles in which the error must fall tenfold, or the cycle is made dearer: at first, and later.
_FIRST_PATIENCE, PATIENCE = 5, 25
# The direct solve may cost this share of a relaxation, and this many times more at a stall.
_DIRECT_SHARE, _DEARER = 0.1, 20
_MOVED = 2  # groups no longer suit once the logarithm of a node's probability has moved this far
_LONGEST_WAIT = 20  # cycles between looks at that, each of which is a pass over the iterate
# Grouping more nodes than this costs several cycles, so there this share of them may move.
_MANY_NODES, _TAILS = 200_000, 0.2
# On a large level of single states, smoothings in a row cost less each, so a cycle has this many.
_IN_A_ROW = 4
_GROUP_CYCLES = 2  # on the chain of given groups, which nothing else corrects
_GROUP_ROUNDS = 3  # of pairing on that chain: larger groups there save more than they cost


class AdaptiveCycle:
    """The hierarchy, which depends on the iterate, and so is rebuilt while that moves far.

    Given `groups` of states that mix quickly, it needs a hierarchy only on the chain of those.
    They are given up at the first stall.
    """

    _stage: Stage

    def __init__(self, level: Level, groups: Ints | None = None) -> None:
        self.level, self._marginal = level, None
        self._grouped = (
            None if groups is None else Marginal(level.coarsening(groups), _GROUP_ROUNDS)
        )
        if level.length > 1 and level.nodes > 1:
            self._marginal = Marginal(LineSums(level), 2)
        self._in_a_row = level.length == 1 and len(level.sources) >= MANY_LINKS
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
            if self._grouped is not None:
                self._grouped.correct(x, _GROUP_CYCLES)
                self._smooth(x)
            if self._marginal is not None:
                for _ in range(3):
                    self._marginal.correct(x, 3)
                    self._marginal.regroup()
                self._smooth(x)
        return x if np.isfinite(x.sum()) else np.ones(len(x))

    def _smooth(self, x: Floats) -> None:
        self.level.recycle(x)
        self.level.smooth(x, _IN_A_ROW if self._in_a_row else 1)
        self.passes += _IN_A_ROW + 1 if self._in_a_row else 2

    def regroup(self, x: Floats, step: int, convergence: Convergence) -> bool:
        """Rebuild the hierarchy if it is due, and say whether it was."""
        patience = PATIENCE if self._escalated_at else _FIRST_PATIENCE
        if step - self._escalated_at > patience + 4 and convergence.stalled(patience):
            # Dearer cycles converge more surely: first smaller groups, then a larger direct solve.
            if self._escalated_at:
                self._budget, self._marginal = _DEARER * self._budget, None
            self._escalated_at, self._built_from, self._grouped = step, None, None
            self._rounds = max(self._rounds - 1, 1)
        elif step < self._next_look:
            return False
        self._next_look = step + min(step + 1, _LONGEST_WAIT)
        sums = self.level.node_sums(x) if self._grouped is None else self._grouped.totals(x)
        sums = np.log(sums + RESOLVED)
        few, old = _TAILS * len(sums) if len(sums) > _MANY_NODES else 0, self._built_from
        if old is not None and (np.abs(sums - old) > _MOVED).sum() <= few:
            return False
        vars(self).pop("_stage", None)  # two hierarchies need not fit at once
        self._built_from = sums
        if self._grouped is not None:
            self._grouped.regroup()
            return True
        self._stage = Stage(self.level, x, self._rounds, self._budget, bool(self._escalated_at))
        if self._marginal is not None:
            self._marginal.regroup()
        return True

    def apply(self, x: Floats) -> None:
        if self._marginal is not None:
            self._marginal.correct(x, 4)
        self.level.recycle(x)
        if self._grouped is not None:
            self._grouped.correct(x, _GROUP_CYCLES)
            self.level.smooth(x, _IN_A_ROW)
        elif self._in_a_row and not self._escalated_at:
            self._stage.cycle(x, 0, _IN_A_ROW)
        else:
            self._stage.cycle(x)
        x *= 1 / x.sum()
        self.passes += 5 + (self._marginal is not None)
