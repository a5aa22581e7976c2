"""The three kinds of solution that are iterated towards, and how each is measured."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from casite.core.arrays import Floats
from casite.solvers.collocation.accuracy import Errors
from casite.solvers.collocation.coarsening import LineSums
from casite.solvers.collocation.level import BlockLevel, masses
from casite.solvers.levels.level import RESOLVED
from casite.solvers.problem import Watch

RAREST = 1e-30  # lines with less of the mass share a scale, unless a watched value is as small
MOVED = 1.0  # a mass whose logarithm changes less than this has hardly moved
_BELOW_WATCHED = 1e-8  # the share of the least watched value that a line must have to count
_CUT_OFF = 1e-4  # a set of lines that sends less of its flow elsewhere is a peak of its own
_BALANCINGS = 10  # the most rounds that are spent on masses that still move


class Task(ABC):
    """x·A = right, or A·x = right if `adjoint`. `shares` are the masses of the weights' lines."""

    adjoint = False

    def __init__(self, level: BlockLevel, right: Floats) -> None:
        self.level, self.right = level, right

    def relaxed(self, x: Floats) -> Floats:
        for backward in (False, True):
            self.level.relax(x, self.right, self.adjoint, backward)
        return x

    @abstractmethod
    def sizes(self, x: Floats, shares: Floats) -> Floats:
        """The share of the mass against which each line is measured."""

    def scale(self, sizes: Floats, power: float) -> Floats:
        """What GMRES divides each line by."""
        return sizes[:, None] ** power

    @abstractmethod
    def errors(self, x: Floats, change: Floats, sizes: Floats) -> Errors:
        """Those of an x that is wrong by `change`."""


class Function(Task):
    """A function of the state, right in its root mean square under the weights."""

    adjoint = True

    def sizes(self, x: Floats, shares: Floats) -> Floats:
        return shares + RAREST

    def scale(self, sizes: Floats, power: float) -> Floats:
        return np.asarray(1 / np.sqrt(sizes[:, None]))

    def errors(self, x: Floats, change: Floats, sizes: Floats) -> Errors:
        wrong, whole = (sizes @ np.einsum("cm,cm->c", each, each) for each in (change, x))
        return Errors(math.sqrt(wrong / whole))


class Signed(Task):
    """Weights of any sum, right in the 2-norm, and also in the one that time courses use."""

    def sizes(self, x: Floats, shares: Floats) -> Floats:
        own = masses(x)
        return np.asarray(own / own.sum() + shares + RAREST)

    def errors(self, x: Floats, change: Floats, sizes: Floats) -> Errors:
        wrong, whole = (np.einsum("cm,cm->c", each, each) for each in (change, x))
        ratios = wrong.sum() / whole.sum(), (wrong / sizes).sum() / (whole / sizes).sum()
        return Errors(math.sqrt(max(ratios)))


class Measure(Task):
    """Weights that stand for a positive measure: stationary ones, or an occupation."""

    def __init__(self, level: BlockLevel, right: Floats, watch: Watch | None) -> None:
        super().__init__(level, right)
        self._watch = watch

    def sizes(self, x: Floats, shares: Floats) -> Floats:
        own, rarest = masses(x), RAREST
        if self._watch is not None:
            seen = np.abs(self._watch(x))
            least = seen.min(initial=math.inf, where=seen > RESOLVED) / own.sum()
            rarest = min(rarest, _BELOW_WATCHED * least)
        return np.asarray(own / own.sum() + rarest)

    def errors(self, x: Floats, change: Floats, sizes: Floats) -> Errors:
        return Errors.of_measure(x, change, sizes, self._watch)

    def normalised(self, x: Floats) -> Floats:
        if self.level.loss is None:
            x /= x.sum()
        return x

    def balance(self, x: Floats, exact: bool = False, power: float = 1.0) -> float:
        """Scale each line so that flows balance, and say how far the logarithm of a mass moved."""
        sums = LineSums(self.level, x)
        better = sums.balanced(None if self.level.loss is None else self.right.sum(axis=1), exact)
        if not 0 < better.sum() < math.inf:
            return 0.0
        x *= (better / sums.masses)[:, None] ** power
        self.normalised(x)
        floor = RAREST * better.sum()
        return float(np.abs(np.log((better + floor) / (sums.masses + floor))).max())

    def roughly(self, x: Floats) -> Floats:
        """Mend masses that may be wrong by many orders, as only factors can."""
        for done in range(_BALANCINGS):
            x *= self.level.signs(self.relaxed(self.relaxed(x)))
            # Shapes lag behind masses, so whole factors would overshoot.
            if self.balance(x, power=0.5 if done else 1.0) < MOVED:
                break
        return self.normalised(self.relaxed(self.relaxed(x)))

    def negative_share(self, x: Floats) -> float:
        """The share of the mass in negative lines: usually tails that the points do not resolve."""
        own = masses(x)
        return float(own @ (self.level.signs(x)[:, 0] < 0) / own.sum())

    def has_negative_peak(self, x: Floats) -> bool:
        """Whether the negative lines hardly touch the rest. Rounding makes such a peak."""
        level, negative = self.level, self.level.signs(x)[:, 0] < 0
        flows = level.link_flows(np.abs(x)) * negative[level.source]
        return bool(flows @ ~negative[level.chain.target] < _CUT_OFF * flows.sum())
