"""The cycle of multilevel aggregation (Horton and Leutenegger 1994; De Sterck et al. 2008).

Relax, merge the nodes into groups weighted by the iterate, solve that smaller chain in the same
way, scale each group to its new total, and relax again. Every step keeps the vector positive.
"""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats, group_starts, owners
from casite.solvers.levels.aggregation import aggregate
from casite.solvers.levels.band import Factors, Ordering, eliminate, narrowest_ordering
from casite.solvers.levels.level import FLOOR, Coarsening, Level
from casite.solvers.levels.points import PointLevel
from casite.solvers.multilevel.anderson import Anderson

# Nanoseconds that Python spends on one visit to a level: an elimination this short is free.
_VISIT = 2e5
_MOST_DIRECT = 5000  # nodes: a larger level is not worth measuring for elimination
_NO_GAIN = 0.95  # a coarse level with this share of the nodes shows that flows have underflowed
_TWICE = 0.4  # a coarse level with less of the work than this is visited twice: the sum is bounded
_MARGINAL_SHARE = 0.005  # of a relaxation, for the small chain's direct solve, which runs often


class Stage:
    """A level and all that are coarser. The last one has an `ordering`, and is solved directly.

    `rounds` of pairing make the next level, and elimination takes over once it costs no more than
    `budget` nanoseconds. Coarse levels may visit the next one `twice` a cycle.
    """

    def __init__(self, level: Level, x: Floats, rounds: int, budget: float, twice: bool = False):
        self.level = level
        self.ordering: Ordering | None = None
        if level.nodes < _MOST_DIRECT:
            ordering = narrowest_ordering(level, search=False)
            if ordering.work < max(budget, _VISIT) or level.nodes <= 4:
                self.ordering = ordering
                return
        groups = aggregate(level.starts, level.sources, level.inflows(x), rounds)
        if groups.max() + 1 > _NO_GAIN * level.nodes:  # then go by the graph alone
            groups = aggregate(level.starts, level.sources, np.ones(len(level.sources)), 1)
        self.coarsening = level.coarsening(groups)
        coarse = self.coarsening.coarse
        self.visits = 2 if twice and coarse.work < _TWICE * level.work else 1
        sums = self.coarsening.restrict(x)
        self.next = Stage(coarse, sums, min(rounds, 2), budget / self.visits, twice=True)
        if self.next.ordering is not None:
            self.visits = 1

    def cycle(self, x: Floats, before: int = 1, after: int = 1) -> None:
        """Improve x in place, smoothing so many times before and after the coarse correction."""
        if self.ordering is not None:
            level = self.level
            if len(level.feed):
                np.add(Factors(self.ordering, level.loss).solve(level.feed), FLOOR, out=x)
            else:
                np.add(eliminate(self.ordering)[0], FLOOR, out=x)
            return
        self.level.smooth(x, before)
        sums = self.coarsening.restrict(x)
        better = sums.copy()
        for _ in range(self.visits):
            self.next.cycle(better)
        better /= sums
        self.coarsening.correct(x, better)
        self.level.smooth(x, after)


class LineSums(Coarsening):
    """Each line merged into one state. That chain is so small that it can be solved well."""

    coarse: PointLevel

    def __init__(self, fine: Level) -> None:
        targets = owners(fine.starts)
        self.fine, self._outer = fine, fine.sources != targets
        starts = group_starts(targets[self._outer], fine.nodes)
        self.coarse = PointLevel(starts, fine.sources[self._outer], np.ones(starts[-1]))

    def _average_rates(self, x: Floats) -> Floats:
        sums, coarse = self.gather(x), self.coarse
        np.divide(self.fine.inflows(x)[self._outer], sums[coarse.sources], out=coarse.rates)
        return sums

    def gather(self, values: Floats) -> Floats:
        return self.fine.node_sums(values)

    def scatter(self, values: Floats) -> Floats:
        return np.repeat(values, self.fine.length)

    def correct(self, x: Floats, factors: Floats) -> None:
        self.fine.scale_nodes(x, factors)


class Marginal:
    """The correction by fixed groups, such as `LineSums`.

    It is nearly exact where groups settle faster than they are left. `rounds` are as in `Stage`.
    """

    def __init__(self, sums: Coarsening, rounds: int) -> None:
        self._sums, self._rounds = sums, rounds
        self._anderson = Anderson(sums.coarse.nodes, 6)
        self._stage: Stage | None = None

    def regroup(self) -> None:
        self._stage = None

    def totals(self, x: Floats) -> Floats:
        return self._sums.gather(x)

    def correct(self, x: Floats, cycles: int) -> None:
        """Scale each group of x to its probability in the small chain, in place."""
        sums, chain = self._sums.restrict(x), self._sums.coarse
        iterate = sums / sums.sum()
        image = iterate.copy()
        self._anderson.restart()
        if self._stage is None:
            budget = _MARGINAL_SHARE * self._sums.fine.work
            self._stage = Stage(chain, iterate, self._rounds, budget)
        for _ in range(1 if self._stage.ordering else cycles):
            chain.recycle(image)
            self._stage.cycle(image)
            image /= image.sum()
            self._anderson.observe(iterate, image)
            self._anderson.advance(iterate, image)
        self._sums.correct(x, iterate / sums)
