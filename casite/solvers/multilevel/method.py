"""The multilevel method, for chains too wide to eliminate."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from casite.core.arrays import Floats
from casite.core.kernels import csgraph
from casite.core.memory import available_memory, require_memory
from casite.core.progress import progress
from casite.solvers.levels.level import RESOLVED, USABLE_MEMORY, Level
from casite.solvers.levels.lines import LineLevel
from casite.solvers.levels.points import PointLevel
from casite.solvers.method import Method, Outcome
from casite.solvers.multilevel.adaptive_cycle import PATIENCE, AdaptiveCycle
from casite.solvers.multilevel.anderson import Anderson
from casite.solvers.multilevel.basins import Basins
from casite.solvers.multilevel.precompiling import compiling_ahead
from casite.solvers.multilevel.stopping import Convergence
from casite.solvers.problem import Problem, Watch

_DEPTHS = (8, 5, 3)  # cycles that Anderson acceleration remembers: the most that fit in memory
_BEYOND_CACHE = 3e6  # states, beyond which the longest history costs more time than it saves
_SMALL_BYTES = 2**24  # so little fits without asking the system
_MOST_DOUBTS = 3  # failed checks of the peaks' balance, after which more cycles will not mend it
_NEGLIGIBLE = 1e-30  # a part with less probability than this is a tail, not a peak
_STALLED = "it stopped making progress"
_UNBALANCED = "the flows between the peaks of the distribution do not balance"


def multilevel_memory(states: int, links: int, length: int = 1, depth: int = _DEPTHS[-1]) -> int:
    """Peak bytes, beyond the chain itself, for these states and links between nodes this long."""
    return (64 + 8 * depth) * states + (25 if length == 1 else 100) * links


@dataclass(frozen=True)
class Multilevel(Method):
    """Multilevel aggregation with Anderson acceleration.

    Probabilities below 1e-240 are returned as 0.

    Parameters
    ----------
    tol : float, default 1e-10
        The largest estimated L1 distance from the true π that is accepted.
        The run also goes on until rare states are right to 1000·`tol` of themselves.
    max_steps : int, default 500
        Cycles after which `NotConvergedError` is raised.

    Examples
    --------
    >>> Q = np.array([[-1.0, 1.0], [3.0, -3.0]])
    >>> casite.solvers.stationary(Q, casite.solvers.Multilevel(tol=1e-12)).pi.round(6)
    array([0.75, 0.25])
    """

    tol: float = 1e-10
    max_steps: int = 500

    def run(self, problem: Problem) -> Outcome:
        level = problem.level
        if level.size == 1:
            return Outcome("multilevel", np.ones(1), 0.0)
        if problem.adaptive_cycle is None or problem.adaptive_cycle.level is not level:
            problem.adaptive_cycle = AdaptiveCycle(level, problem.quick_groups())
        with compiling_ahead(level):
            outcome = self.iterate(
                problem.adaptive_cycle, problem.guess, problem.watch, self.max_steps
            )
        if outcome.failure in (_STALLED, _UNBALANCED) and outcome.steps < self.max_steps:
            outcome = self._by_states(problem, outcome)
        outcome.x[outcome.x < RESOLVED] = 0
        if not outcome.failure:
            return outcome
        advice = "Try a larger --max-steps or --tol, or --method gth."
        return replace(
            outcome, failure=f"The multilevel method did not converge: {outcome.failure}. {advice}"
        )

    def _by_states(self, problem: Problem, first: Outcome) -> Outcome:
        """Go on with groups of single states, which cost more but follow any barrier."""
        level = problem.level
        if not isinstance(level, LineLevel):
            return first
        entries = int(level.chain.entries_per_line().sum())
        if 60 * entries + multilevel_memory(level.size, 0) > available_memory():
            return first
        points = PointLevel.of_lines(level.chain)
        second = self.iterate(
            AdaptiveCycle(points), first.x, problem.watch, self.max_steps - first.steps
        )
        passes = first.passes + second.passes
        return replace(second, steps=first.steps + second.steps, matvecs=passes, passes=passes)

    def iterate(
        self, cycle: AdaptiveCycle, guess: Floats | None, watch: Watch | None, most: int
    ) -> Outcome:
        """At most this many cycles on one level, which may have a feed and a loss: see `Level`."""
        level = cycle.level
        anderson = Anderson(level.size, _affordable_depth(level))
        convergence, x = Convergence(level, self.tol, watch), cycle.begin(guess)
        image, failure, doubts = x.copy(), f"it reached its limit of {self.max_steps} cycles", 0
        with progress("Solving", "cycles") as bar, np.errstate(all="ignore"):
            for step in range(1, most + 1):
                if cycle.regroup(x, step, convergence):
                    anderson.restart()
                cycle.apply(image)
                change = anderson.observe(x, image)
                if not math.isfinite(change):
                    image, failure = x, "its numbers left the range of a double"
                    break
                if convergence.done(x, image, change):
                    if len(level.feed):
                        failure = ""
                        break
                    if _balanced(level, image, convergence):
                        failure = _unresolved_barrier(level, image)
                        break
                    if (doubts := doubts + 1) > _MOST_DOUBTS:
                        failure = _UNBALANCED
                        break
                if convergence.stalled((4 if level.length == 1 else 2) * PATIENCE):
                    failure = _STALLED
                    break
                bar.advance(note=f"error {convergence.error:.0e}")
                if step < most:
                    convergence.moved(anderson.advance(x, image))
        error = convergence.error
        if failure:  # any node that still moves may hide a peak of any weight
            error = 2.0 if doubts or "barrier" in failure else convergence.bound
        return Outcome("multilevel", image, error, step, cycle.passes, cycle.passes, failure)


def _balanced(level: Level, x: Floats, convergence: Convergence) -> bool:
    """Whether the flows between the peaks of x balance, as far as the tolerance needs."""
    if not isinstance(level, LineLevel) or (basins := Basins(level, x)).count < 2:
        return True
    trial = x.copy()
    return convergence.confirmed(x, trial, *basins.correct(trial))


def _affordable_depth(level: Level) -> int:
    links = len(level.sources)
    depths = _DEPTHS[level.size > _BEYOND_CACHE :]
    needs = {depth: multilevel_memory(level.size, links, level.length, depth) for depth in depths}
    require_memory(needs[_DEPTHS[-1]], f"Solving {level.size:,} states")
    room = USABLE_MEMORY * available_memory() if needs[depths[0]] > _SMALL_BYTES else math.inf
    return next((depth for depth, need in needs.items() if need < room), _DEPTHS[-1])


def _unresolved_barrier(level: Level, x: Floats) -> str:
    """Why the answer cannot be trusted, if two peaks are joined only by unresolved states."""
    sums, positions = level.node_sums(x), x.reshape(level.nodes, -1).sum(axis=0)
    masses = [np.bincount(np.cumsum(positions < RESOLVED), positions)]
    if sums.min() < RESOLVED:
        kept = np.flatnonzero(sums >= RESOLVED)
        islands = csgraph().connected_components(level.graph()[kept][:, kept], connection="weak")[1]
        masses.append(np.bincount(islands, sums[kept]))
    if all(np.count_nonzero(mass > _NEGLIGIBLE) == 1 for mass in masses):
        return ""
    return f"two peaks lie across a barrier less likely than {RESOLVED:g}, so it cannot weigh them"
