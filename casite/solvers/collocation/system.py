"""Linear systems with a `BlockChain`."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Flags, Floats
from casite.errors import NoAnswerError
from casite.solvers.collocation.band import Band, BlockFactors
from casite.solvers.collocation.choice import elimination_pays, patience, within_reach
from casite.solvers.collocation.iteration import Iteration
from casite.solvers.collocation.level import masses
from casite.solvers.collocation.problem import BlockProblem
from casite.solvers.collocation.tasks import Function, Measure, Signed, Task
from casite.solvers.levels.classes import reachable
from casite.solvers.levels.level import FLOOR
from casite.solvers.problem import Watch

_OCCUPATION_TOL = 1e-9
_NEVER_LEFT = "Some states are never left, or too seldom for double precision."


class BlockSystem:
    """A = shift·I − L on the unknowns `keep`, or on all: as `LinearSystem` is for a true chain.

    `keep` is constant along a line. Unknowns outside it are ignored, and come back as 0. `weights`
    are the stationary ones, or others that cover where solutions lie. `uses` says how many solves
    are coming. A solve that fails its own check of the error raises `NoAnswerError`.

    With neither `keep` nor `shift`, A is −L on the closed class, and `weights` must be stationary.
    Then their part is taken out of the right side and of the solution: Σx = 0, and weights·h = 0.
    """

    def __init__(
        self,
        problem: BlockProblem,
        weights: Floats,
        keep: Flags | None = None,
        shift: float = 0.0,
        uses: int = 1,
    ) -> None:
        self._problem, self.shift, whole = problem, shift, problem.whole
        self._singular = keep is None and not shift
        if self._singular:
            self._lines, self._level = problem.closed, problem.level
        else:
            self._lines = np.ones(whole.lines, bool) if keep is None else keep[:: whole.length]
            if keep is not None and (keep.reshape(whole.shape) != self._lines[:, None]).any():
                raise ValueError("keep must be constant along each line")
            self._level = whole.part(self._lines, shift)
            if not shift and any(self._lines[lines].all() for lines in problem.classes):
                raise NoAnswerError(_NEVER_LEFT)
        self._weights = self._kept(weights)
        self._weights /= (self._weights if self._singular else abs(self._weights)).sum() or 1.0
        self.steps, self.error_estimate = 0, 0.0
        self._factors: BlockFactors | None = None
        self._iteration: Iteration | None = None
        if self._level.lines:
            self._band = Band.narrowest(self._level)
            if elimination_pays(self._band, uses=uses):
                self._eliminate()

    @property
    def eliminated(self) -> bool:
        """Whether solves are exact but for rounding, whatever tolerance they are given."""
        return self._factors is not None

    def _eliminate(self) -> None:
        pinned = int(np.argmax(masses(self._weights))) if self._singular else None
        self._iteration, self._factors = None, BlockFactors(self._band, pinned)

    def _kept(self, vector: Floats) -> Floats:
        return np.asarray(vector, float).reshape(self._problem.whole.shape)[self._lines]

    def _centred(self, x: Floats, adjoint: bool = False) -> Floats:
        if self._singular:
            x -= np.vdot(self._weights, x) if adjoint else x.sum() * self._weights
        return x

    def solve(self, right: Floats, tol: float = 1e-8) -> Floats:
        """x with x·A = right, to `tol` of its 2-norm."""
        return self._solved(Signed(self._level, self._centred(self._kept(right))), tol)

    def solve_adjoint(self, right: Floats, tol: float = 1e-8) -> Floats:
        """h with A·h = right, to `tol` of its root mean square under the masses of the lines."""
        kept = self._kept(right)
        if self._singular:
            # Centring a constant would leave its rounding: another constant, which has no solution.
            kept -= kept.flat[np.argmax(self._weights)]
        return self._solved(Function(self._level, self._centred(kept, True)), tol)

    def occupation(self, feed: Floats, watch: Watch | None = None) -> Floats:
        """x with x·A = feed: the time spent at each unknown. Rare lines are right as π's are.

        `watch` gives values of x that must be right relative to themselves.
        """
        if self._singular:
            raise NoAnswerError(_NEVER_LEFT)
        right = self._kept(feed)
        if right.any() and not self.eliminated:
            reached = reachable(self._level.graph.graph().T.tocsr(), np.flatnonzero(right.any(1)))
            if not reached.all():  # an iterate of factors cannot reach the 0 of lines never fed
                lines = self._lines.copy()
                lines[lines] = reached
                keep = np.repeat(lines, self._level.length)
                weights = self._problem.expand(self._weights, self._lines)
                part = BlockSystem(self._problem, weights, keep, self.shift)
                x = part.occupation(feed, watch)
                self.steps, self.error_estimate = self.steps + part.steps, part.error_estimate
                return x
        task = Measure(self._level, right, self._problem.watching(watch, self._lines))
        return self._solved(task, _OCCUPATION_TOL)

    def _solved(self, task: Task, tol: float) -> Floats:
        if not task.right.any():
            return np.zeros(self._problem.size)
        x = None if self.eliminated else self._iterated(task, tol)
        if x is None:
            assert self._factors is not None
            x, self.error_estimate = self._factors.solve(task.right, task.adjoint), 0.0
        if not np.isfinite(x.sum()):
            raise NoAnswerError(_NEVER_LEFT)
        return self._problem.expand(self._centred(x, task.adjoint), self._lines)

    def _iterated(self, task: Task, tol: float) -> Floats | None:
        """The solution; or nothing, if elimination has had to take over."""
        if isinstance(task, Measure):  # it renews the weights, so it has its own
            iteration = Iteration(self._level, self._weights + FLOOR)
        else:
            iteration = self._iteration or Iteration(self._level, self._weights + FLOOR)
            self._iteration = iteration
        x = iteration.solve(task, tol, patience(self._band))
        self.steps, self.error_estimate = self.steps + iteration.steps, iteration.errors.whole
        if not (reason := iteration.errors.shortfall(tol)):
            return x
        if not within_reach(self._band):
            raise NoAnswerError(f"A linear system with the generator did not converge: {reason}.")
        del iteration
        self._eliminate()
        return None
