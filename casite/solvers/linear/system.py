"""The one linear solver under sparks, sensitivities, time courses and the spectrum."""

from __future__ import annotations

from functools import partial

import numpy as np

from casite.core.arrays import Flags, Floats, Ints
from casite.core.memory import require_memory
from casite.errors import NoAnswerError
from casite.solvers.levels.band import Factors, narrowest_ordering
from casite.solvers.levels.classes import reachable
from casite.solvers.levels.level import FLOOR, NONE, RESOLVED, Level
from casite.solvers.levels.lines import LineLevel
from casite.solvers.levels.points import PointLevel
from casite.solvers.linear.cycle import pinned_factors
from casite.solvers.linear.iteration import Iteration
from casite.solvers.multilevel.adaptive_cycle import AdaptiveCycle
from casite.solvers.multilevel.basins import Basins
from casite.solvers.multilevel.method import Multilevel
from casite.solvers.problem import Problem, Watch

# An iterative solve costs about this many relaxations, plus this many nanoseconds.
_RELAXATIONS, _OVERHEAD = 150, 1e8
# A peak that is left this much more seldom than any line needs groups of single states.
_DEEP = 1e-4
_LAST_RESORT = 3e11  # the longest elimination, in ns, that is worth trying once iteration fails


def flow_into(problem: Problem, x: Floats) -> Floats:
    """Σ_{i≠j} x_i·q_ij for each state j. Nothing is subtracted."""
    return _on_whole(problem, problem.whole, x)


def rate_into(problem: Problem, values: Floats) -> Floats:
    """Σ_{j≠i} q_ij·values_j for each state i: for a 0/1 vector, the rate into those states."""
    return _on_whole(problem, problem.whole.transposed(), values)


def _on_whole(problem: Problem, level: Level, x: Floats) -> Floats:
    states, result = problem.states_of(np.arange(level.nodes)), np.empty(problem.size)
    result[states] = level.product(np.asarray(x, float)[states])
    return result


class LinearSystem:
    """A = shift·I − Q on the states `keep`, or on all; for a "dtmc", Q is P − I.

    Vectors have an entry for every state of the chain: those outside `keep` are ignored, and come
    back as 0. `weights` is π, or another distribution that covers where solutions lie. The set-up
    is made once for all solves; `uses` says how many are coming, so that elimination is chosen
    where it pays. `method` forces "gth" or "multilevel". A solve that fails its own check of the
    error raises `NoAnswerError`.

    With neither `keep` nor `shift`, A is −Q on the closed class and `weights` must be π. Then the
    stationary part is taken out of the right side and of the solution: Σx = 0, and π·h = 0.
    """

    def __init__(
        self,
        problem: Problem,
        weights: Floats,
        keep: Flags | None = None,
        shift: float = 0.0,
        uses: int = 1,
        method: str = "auto",
    ) -> None:
        self._problem, self._uses, self._method = problem, uses, method
        self._all_weights, self._keep, self.shift = weights, keep, shift
        self._singular = keep is None and not shift
        self._use(problem.whole, problem.states_of(np.arange(problem.whole.nodes)))
        self.steps, self.error_estimate = 0, 0.0
        self._factors: Factors | None = None
        if not self._level.size:
            return
        ordering = self._ordering = narrowest_ordering(self._level)
        direct = ordering.work + uses * 2 * self._level.size * ordering.width
        cheap = direct < uses * _RELAXATIONS * self._level.work + _OVERHEAD
        if method == "gth" or (method == "auto" and cheap and self._band_fits()):
            self._eliminate()
        elif isinstance(problem.whole, LineLevel) and self._has_deep_barriers():
            self._by_states()

    @property
    def eliminated(self) -> bool:
        """Whether solves are exact but for rounding, whatever tolerance they are given."""
        return self._factors is not None

    def _use(self, whole: Level, numbers: Ints) -> None:
        """Take the kept part of `whole`, whose states have these numbers in the chain."""
        keep, shift = self._keep, self.shift
        if self._singular:
            keep = self._problem.expand(np.ones(self._problem.level.size)) > 0
        kept = np.ones(whole.size, bool) if keep is None else keep[numbers]
        by_node = kept.reshape(whole.nodes, -1)
        if isinstance(whole, LineLevel) and (by_node != by_node[:, :1]).any():
            self._use(PointLevel.of(whole.chain.matrix()), numbers)
            return
        self._whole, self._numbers, self._states = whole, numbers, numbers[kept]
        level = self._level = whole.subset(np.flatnonzero(by_node[:, 0]))
        if not self._singular:
            leaving = 0.0 if kept.all() else whole.transposed().product((~kept).astype(float))[kept]
            level.loss = np.full(level.size, float(shift)) + leaving
            level.rates_changed()
        weights = self._all_weights[self._states]
        self._weights = weights / (weights.sum() or 1.0) + FLOOR
        self._iteration: Iteration | None = None

    def _by_states(self) -> None:
        assert isinstance(self._whole, LineLevel)
        self._use(PointLevel.of(self._whole.chain.matrix()), self._numbers)

    def _has_deep_barriers(self) -> bool:
        """Whether groups of whole lines might straddle a barrier, and so hide it."""
        level, x = self._level, self._weights
        if not isinstance(level, LineLevel) or not len(level.sources):
            return False
        if (basins := Basins(level, x)).count < 2:
            return False
        flows = basins.flows(x)
        masses = flows.diagonal().copy()
        np.fill_diagonal(flows, 0)
        leaks = np.bincount(level.sources, level.inflows(x), level.nodes) / level.node_sums(x)
        return bool((flows.sum(axis=1) / masses).min() < _DEEP * leaks.min() > self.shift)

    def _band_fits(self) -> bool:
        return self._ordering.fits

    def _eliminate(self) -> None:
        require_memory(self._ordering.memory, f"Eliminating {self._level.size:,} states")
        self._factors = pinned_factors(self._ordering, self._weights)
        if not self._factors.sound:
            raise NoAnswerError("Some states are never left, or too seldom for double precision.")

    def _last_resort(self, reason: str) -> None:
        """Turn to elimination if that is within reach, and else give up."""
        self._ordering = narrowest_ordering(self._level)
        if self._method != "auto" or self._ordering.work > _LAST_RESORT or not self._band_fits():
            raise NoAnswerError(f"A linear system with the generator did not converge: {reason}.")
        self._eliminate()

    def _expand(self, x: Floats) -> Floats:
        if not np.isfinite(x.sum()):
            raise NoAnswerError("The solution of a linear system is beyond double precision.")
        whole = np.zeros(self._problem.size)
        whole[self._states] = x
        return whole

    def solve(self, right: Floats, tol: float = 1e-8) -> Floats:
        """x with x·A = right, to `tol` of its 2-norm."""
        return self._signed(right, tol, adjoint=False)

    def solve_adjoint(self, right: Floats, tol: float = 1e-8) -> Floats:
        """h with A·h = right, to `tol` of its root mean square under the weights."""
        return self._signed(right, tol, adjoint=True)

    def occupation(self, feed: Floats, watch: Watch | None = None) -> Floats:
        """x with x·A = feed ≥ 0: the time spent in each state. Rare parts are right as π's are.

        `watch` gives values of x that must be right relative to themselves.
        """
        right = feed[self._states]
        if not right.any():
            return np.zeros(self._problem.size)
        if self._factors is not None:
            return self._expand(self._factors.solve(right))
        level, reached = self._level, self._reached(right)
        if not reached.all():  # a positive iterate cannot reach the 0 of states that are never fed
            keep = np.zeros(self._problem.size, bool)
            keep[self._states] = np.repeat(reached, level.length)
            settings = self.shift, self._uses, self._method
            part = LinearSystem(self._problem, self._all_weights, keep, *settings)
            return part.occupation(feed, watch)

        def watched(x: Floats) -> Floats:
            lost = np.einsum("i,i", x, level.loss)
            return np.append([] if watch is None else watch(self._expand(x)), lost)

        level.feed = right / right.sum()
        outcome = Multilevel(tol=1e-9).iterate(
            AdaptiveCycle(level), self._weights, watched, Multilevel.max_steps
        )
        level.feed = NONE
        self.steps += outcome.steps
        if outcome.failure:
            self._last_resort(outcome.failure)
            return self.occupation(feed)
        x, self.error_estimate = outcome.x * (outcome.x > RESOLVED), outcome.error_estimate
        with np.errstate(all="ignore"):
            return self._expand(x * (right.sum() / np.einsum("i,i", x, level.loss)))

    def _reached(self, feed: Floats) -> Flags:
        fed = np.flatnonzero(self._level.node_sums(feed))
        return reachable(self._level.graph().T.tocsr(), fed)

    def _signed(self, whole: Floats, tol: float, adjoint: bool) -> Floats:
        centred = partial(_centred, self._weights if self._singular else None)
        right = np.asarray(whole, float)[self._states]
        if adjoint and self._singular:
            # Centring a constant would leave its rounding: another constant, which has no solution.
            right -= right[np.argmax(self._weights)]
        right = centred(right, adjoint)
        if not right.any():
            return np.zeros(self._problem.size)
        if self._factors is None:
            self._iteration = self._iteration or Iteration(self._level, self._weights, centred)
            x = self._iteration.solve(right, tol, adjoint)
            self.steps += self._iteration.steps
            self.error_estimate = self._iteration.error_estimate
            if self.error_estimate <= tol:
                return self._expand(x)
            self._last_resort(f"its error is about {self.error_estimate:.0e}, not {tol:g}")
        assert self._factors is not None
        self.error_estimate = 0.0
        return self._expand(centred(self._factors.solve(right, adjoint), adjoint))


def _centred(pi: Floats | None, vector: Floats, adjoint: bool) -> Floats:
    """With the π of a singular system, the vector without its stationary part, in place."""
    if pi is not None:
        vector -= np.einsum("i,i", pi, vector) if adjoint else vector.sum() * pi
    return vector
