"""Linear systems with a `BlockChain`."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Flags, Floats
from casite.core.memory import require_memory
from casite.errors import NoAnswerError
from casite.solvers.collocation.band import Band, BlockFactors
from casite.solvers.collocation.problem import BlockProblem
from casite.solvers.problem import Watch


class BlockSystem:
    """A = shift·I − L on the unknowns `keep`, or all: as `LinearSystem` is for a true chain."""

    def __init__(
        self,
        problem: BlockProblem,
        weights: Floats,
        keep: Flags | None = None,
        shift: float = 0.0,
        uses: int = 1,
    ) -> None:
        self._problem, self.shift = problem, shift
        self._singular, whole = keep is None and not shift, problem.whole
        if self._singular:
            self._lines, self._level = problem.closed, problem.level
        else:
            self._lines = np.ones(whole.lines, bool) if keep is None else keep[:: whole.length]
            self._level = whole.part(self._lines, shift)
        self._weights = self._kept(weights)
        self.steps, self.error_estimate, self.eliminated = 0, 0.0, True
        if self._level.lines:
            band = Band.narrowest(self._level)
            require_memory(band.memory, f"Eliminating {problem.size:,} unknowns")
            pinned = int(np.argmax(self._weights.sum(axis=1))) if self._singular else None
            self._factors = BlockFactors(band, pinned)

    def _kept(self, vector: Floats) -> Floats:
        return np.asarray(vector, float).reshape(self._problem.whole.shape)[self._lines]

    def solve(self, right: Floats, tol: float = 1e-8) -> Floats:
        return self._signed(right, False)

    def solve_adjoint(self, right: Floats, tol: float = 1e-8) -> Floats:
        return self._signed(right, True)

    def occupation(self, feed: Floats, watch: Watch | None = None) -> Floats:
        return self._signed(feed, False)

    def _centred(self, x: Floats, adjoint: bool) -> Floats:
        if self._singular:
            x -= np.vdot(self._weights, x) if adjoint else x.sum() * self._weights
        return x

    def _signed(self, whole: Floats, adjoint: bool) -> Floats:
        right = self._centred(self._kept(whole), adjoint)
        if not right.any():
            return np.zeros(self._problem.size)
        x = self._centred(self._factors.solve(right, adjoint), adjoint)
        if not np.isfinite(x.sum()):
            raise NoAnswerError("Some states are never left, or too seldom for double precision.")
        return self._problem.expand(x, self._lines)
