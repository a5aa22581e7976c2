"""A ladder's equations by iteration, with a bound on the relative error of every entry.

With P the matrix of jumps, the equations are x = c + P·x. GMRES solves them, preconditioned by a
relaxation through the tiers, and scaled by x itself so that small entries keep their digits.

Let x have the residual |c + P·x − x| ≤ ε·x, and let w satisfy w − P·w ≥ θ·x. P has no negative
entry, so the iterates from x − (ε/θ)·w rise, those from x + (ε/θ)·w fall, and the solution lies
between. A rough w will do: w/x is about the number of jumps on the way to a spark.
"""

from __future__ import annotations

import math
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from casite.analysis.ignition.ladder import Tier
from casite.core.arrays import Flags, Floats

# Probabilities below this are near underflow, and their relative error is not controlled.
SMALLEST = 1e-280
# The relative residual that is aimed for, and the bound beyond which it is pushed further.
_RESIDUAL, _GOOD_BOUND = 1e-12, 1e-9
# w is solved until θ is at least 1 less this.
_ROUGH = 0.25
# The most that one round of GMRES is asked to gain, since its scaling is renewed only after it.
_GAIN = 1e-7
# GMRES keeps as many vectors as make this many numbers, within these limits.
_BASIS, FEWEST_VECTORS, _MOST_VECTORS = 2**24, 20, 150
# The iteration has stalled after so many rounds in which the residual did not halve.
_PATIENCE = 4


class Iteration:
    """Solves −Q·x = b, or its transpose, on the states that are `live` or on all."""

    def __init__(
        self, tiers: list[Tier], transposed: bool = False, live: list[Flags] | None = None
    ) -> None:
        ends = [0, *accumulate(tier.size for tier in tiers)]
        self._size, self._spans = ends[-1], [slice(*span) for span in pairwise(ends)]
        self._depth = 1 if tiers[0].drift is None else len(tiers[0].drift)
        self._holds = [_holding_times(tier, transposed) for tier in tiers]
        if live is not None and self._depth == 1:
            self._holds = [hold * flags for hold, flags in zip(self._holds, live, strict=True)]
        self._links: list[list[tuple[slice, LinearOperator]]] = [[] for _ in tiers]
        for n, tier in enumerate(tiers):
            for way, link in tier.links.items():
                if transposed:
                    self._links[n + way].append((self._spans[n], link.T))
                else:
                    self._links[n].append((self._spans[n + way], link))
        # Chances are known at the top and spread down; visits begin at the bottom.
        self._order = range(len(tiers))[:: 1 if transposed else -1]
        terms = max(sum(int(np.diff(m.indptr).max()) for m in t.links.values()) for t in tiers)
        self._rounding = (terms + 4) * float(np.finfo(float).eps)

    def _held(self, n: int, rates: Floats) -> Floats:
        if self._depth == 1:
            return self._holds[n] * rates
        return np.ravel(self._holds[n] @ rates.reshape(-1, self._depth, 1))

    def _jumped(self, n: int, x: Floats) -> Floats:
        """Tier n's part of P·x."""
        terms = [link @ x[span] for span, link in self._links[n]] or [0 * x[self._spans[n]]]
        return self._held(n, sum(terms[1:], terms[0]))

    def _relaxed(self, x: Floats, c: Floats | None = None) -> Floats:
        """One relaxation, in place."""
        for n in self._order:
            span = self._spans[n]
            x[span] = self._jumped(n, x) if c is None else self._jumped(n, x) + c[span]
        return x

    def _residual(self, x: Floats, c: Floats) -> Floats:
        return np.concatenate([self._jumped(n, x) for n in range(len(self._spans))]) + c - x

    def _scale(self, x: Floats) -> Floats:
        """The size of each entry, or with points, of the largest in its configuration."""
        largest = np.abs(x).reshape(-1, self._depth).max(axis=1)
        return np.repeat(np.maximum(largest, SMALLEST), self._depth)

    def _correction(self, residual: Floats, scale: Floats, gain: float) -> Floats:
        def apply(y: Floats) -> Floats:
            return y - self._relaxed(y * scale) / scale

        operator = LinearOperator((self._size, self._size), apply, dtype=float)
        vectors = min(max(_BASIS // self._size, FEWEST_VECTORS), _MOST_VECTORS)
        rhs = self._relaxed(np.zeros(self._size), residual) / scale
        return np.asarray(gmres(operator, rhs, rtol=gain, restart=vectors, maxiter=1)[0] * scale)

    def _refined(
        self, x: Floats, c: Floats, goal: float, against: Floats | None = None
    ) -> tuple[Floats, float]:
        """A better x, and its largest residual relative to itself or to `against`."""
        best, idle = math.inf, 0
        while True:
            residual, scale = self._residual(x, c), self._scale(x)
            size = float(np.max(np.abs(residual) / (scale if against is None else against)))
            best, idle = (size, 0) if size < best / 2 else (best, idle + 1)
            if size <= goal or idle >= _PATIENCE or not math.isfinite(size):
                return x, size
            better = x + self._correction(residual, scale, max(_GAIN, goal / size / 10))
            x = better if self._depth > 1 else np.where(better > 0, better, x)

    def solve(self, b: list[Floats]) -> tuple[list[Floats], float]:
        """x, and the bound on its relative error. With points that is only an estimate."""
        c = np.concatenate([self._held(n, each) for n, each in enumerate(b)])
        x, reached = self._relaxed(np.zeros(self._size), c), 0
        while reached < (reached := int(np.count_nonzero(x))):  # until every entry has a scale
            self._relaxed(x, c)
        x, residual = self._refined(x, c, _RESIDUAL)
        scale = self._scale(x)
        source = np.where(scale > SMALLEST, scale, 0.0)
        w, shortfall = self._refined(source.copy(), source, _ROUGH, scale)
        jumps = float(np.max(np.abs(w) / scale))
        theta = 1 - shortfall - self._rounding * jumps
        growth = jumps / theta if theta > 0 else math.inf
        if _GOOD_BOUND < residual * growth < math.inf:
            x, residual = self._refined(x, c, self._rounding / 4)
        return [x[span] for span in self._spans], (residual + self._rounding) * growth


def _holding_times(tier: Tier, transposed: bool) -> Floats:
    """The mean time until a channel moves: in each state, or between a configuration's points."""
    leaving = tier.totals[-1] + tier.totals[0] + tier.totals[1]
    if tier.drift is None:
        return np.divide(1, leaving, out=np.zeros(tier.size), where=leaving > 0)
    depth = len(tier.drift)
    blocks = leaving.reshape(-1, depth, 1) * np.eye(depth)
    blocks -= tier.drift.T if transposed else tier.drift
    return np.asarray(np.linalg.inv(blocks))
