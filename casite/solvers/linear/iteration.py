"""Systems whose solution has both signs, by GMRES on the multilevel cycle."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.core.progress import progress
from casite.core.threads import one_blas_thread
from casite.solvers.levels.level import LEAST_WEIGHT, Level
from casite.solvers.linear.cycle import Preconditioner
from casite.solvers.linear.gmres import gmres

_RESTART, _PASSES = 24, 12  # GMRES keeps this many vectors, and starts at most this many times
_AIM = 0.3  # GMRES aims at this share of the tolerance, so that the check after it passes
_PROGRESS = 0.7  # a pass that leaves more of the error than this has met rounding


class Iteration:
    """`centred` takes the stationary part out of a vector, if the level's system is singular."""

    def __init__(self, level: Level, weights: Floats, centred: Callable[[Floats, bool], Floats]):
        self._level, self._weights, self._centred = level, weights, centred
        self._careful = False
        self._preconditioner = Preconditioner(level, weights, careful=False)
        self.steps, self.error_estimate = 0, np.inf

    def solve(self, right: Floats, tol: float, adjoint: bool) -> Floats:
        """The best solution found. Sets its relative `error_estimate`, and the `steps` it took."""
        self.steps = 0
        with one_blas_thread(), np.errstate(all="ignore"):
            return self._iterate(right, tol, adjoint)

    def _iterate(self, right: Floats, tol: float, adjoint: bool) -> Floats:
        """GMRES on the preconditioned system, whose residual is close to the error."""
        size = self._level.size
        require_memory(8 * size * (_RESTART + 16), f"A linear system of {size:,} states")
        scale = np.sqrt(self._weights + LEAST_WEIGHT) if adjoint else 1.0
        basis, x = np.empty((_RESTART + 1, size)), np.zeros(size)

        def correction(residual: Floats) -> Floats:
            self.steps += 1
            bar.advance()
            change = self._preconditioner(self._centred(residual, adjoint), adjoint)
            return np.multiply(self._centred(change, adjoint), scale, out=change)

        def flow(vector: Floats) -> Floats:
            return self._preconditioner.cycle.level(adjoint).net_flow(vector)

        amplification, self.error_estimate = 1.0, np.inf
        with progress("Solving", "cycles") as bar:
            change, length = correction(right.copy()), 0.0
            for _ in range(_PASSES):
                step, inverse, steps = gmres(
                    lambda v: correction(flow(v / -scale)), change, _AIM * tol, length, basis
                )
                x += step / scale
                if steps == _RESTART and not self._careful:
                    self._careful = True
                    self._preconditioner = Preconditioner(self._level, self._weights, careful=True)
                else:
                    amplification = max(amplification, inverse)
                # A cycle can turn a small error into a larger one before it removes it, so the
                # check is made after one more.
                x += correction(flow(x) + right) / scale
                change, length = correction(flow(x) + right), float(np.linalg.norm(x * scale))
                before = self.error_estimate
                self.error_estimate = amplification * float(np.linalg.norm(change)) / length
                if not tol < self.error_estimate < _PROGRESS * before:
                    break
        return x
