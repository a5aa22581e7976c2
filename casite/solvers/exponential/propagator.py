"""One generator that carries many vectors, each by the cheapest of the methods."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from casite.core.arrays import Flags, Floats
from casite.solvers.exponential import dense
from casite.solvers.exponential.propagation import propagate_onward
from casite.solvers.problem import Problem

# Up to the first size dense exponentials are always the quickest, and above the second never.
_ALWAYS_DENSE, _NEVER_DENSE = 64, 600
# Rough seconds: of one multiply-add in a dense product; and for a chain of a few hundred states,
# of one step of uniformisation and of one Krylov interval.
_MULTIPLY_ADD, _STEP, _KRYLOV = 7e-11, 3e-5, 0.2
# A value is held to the tolerance relative to itself, until it is this part of its largest.
_DEPTH = 1e-4


class Propagator:
    """start·exp(Q·t) for a chain of lines, which is killed on leaving `keep`.

    `weights` gives a distribution that covers where the chain goes, and is called only if needed.
    """

    def __init__(
        self, problem: Problem, weights: Callable[[], Floats], keep: Flags | None = None
    ) -> None:
        self._problem, self._weights, self._keep = problem, weights, keep

    @cached_property
    def _dense(self) -> dense.DenseExponential:
        return dense.DenseExponential(self._problem.chain.matrix().toarray(), self._keep)

    def _prefers_dense(self, times: Floats) -> bool:
        size = self._problem.size
        if not _ALWAYS_DENSE < size <= _NEVER_DENSE:
            return size <= _ALWAYS_DENSE
        jumps = self._problem.rate * times[-1]
        intervals = len(np.unique(np.diff(times, prepend=0.0).astype(np.float32)))
        seconds = intervals * dense.products(jumps) * size**3 * _MULTIPLY_ADD
        return bool(seconds < min(_STEP * (jumps + 12 * math.sqrt(jumps) + 60), _KRYLOV))

    def follow(
        self,
        start: Floats,
        times: Floats,
        observe: Callable[[Floats], Floats],
        floors: Callable[[], tuple[Floats, Floats]],
        onward: bool,
    ) -> tuple[Floats, Floats, Floats]:
        """Linear functions at these rising times, their integrals from 0, and the last vector.

        That vector is accurate only if it is to go `onward`. `floors` gives the sizes below which
        the functions and their integrals need not be right relative to themselves.
        """
        if self._prefers_dense(times):
            vectors, summed = self._dense.follow(start, times)
            if 2 * len(times) > len(start):
                table = np.array([observe(unit) for unit in np.eye(len(start))])
                return vectors @ table, summed @ table, vectors[-1]
            values, integrals = (np.array([*map(observe, each)]) for each in (vectors, summed))
            return values, integrals, vectors[-1]
        sizes = floors()
        found, end = propagate_onward(
            self._problem,
            start,
            times,
            lambda x: np.tile(observe(x), 2),
            self._weights,
            self._keep,
            integrated=np.repeat([False, True], len(sizes[0])),
            floors=np.concatenate(sizes),
            depth=_DEPTH,
            onward=onward,
        )
        values, integrals = np.hsplit(found, 2)
        return values, integrals, end
