"""Anderson acceleration of a fixed-point iteration x ← g(x) on positive vectors.

It works on logarithms, so that the result is positive and each entry is treated relative to itself.
With residuals f_k = log(g_k/x_k) it finds the α that minimise Σ_i x_i·(Σ_k α_k·f_ki)² under
Σα = 1, and takes log x = Σ α_k·log g_k. The logarithm is replaced by 2(g − x)/(g + x), which agrees
to third order, vectorises, and is bounded while the iterate is still far off. Only differences are
kept, so single precision is enough for them.
"""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats, Ints, Singles
from casite.core.kernels import kernel
from casite.core.threads import spread

_BLOCK = 512  # states at a time, whose history stays in the first-level cache
_RIDGE = 1e-10  # keeps the least squares regular when residuals are nearly dependent
# Added to each weight, so that rare states get their turn once the likely ones have converged.
_EVEN = 1e-14


class Anderson:
    """Call `observe` with x and g(x), and then `advance` to get the next x."""

    def __init__(self, size: int, depth: int) -> None:
        self._residuals = np.empty((depth, size), np.float32)
        self._jumps = np.empty((depth, size), np.float32)  # log(x_{k+1}/g_k)
        self._slots: list[int] = []
        self._gram = np.zeros((0, 0))

    def restart(self) -> None:
        self._slots = []

    def observe(self, x: Floats, g: Floats) -> float:
        """Record an iterate and its image. Returns the L1 distance between them."""
        depth, size = self._residuals.shape
        slot = self._slots.pop(0) if len(self._slots) == depth else len(self._slots)
        self._slots.append(slot)
        slots = np.array(self._slots)

        def job(begin: int, end: int) -> tuple[float, Floats]:
            gram, scratch = np.zeros((len(slots), len(slots))), np.empty(_BLOCK)
            return _observe(x, g, self._residuals, slots, scratch, gram, begin, end), gram

        totals, grams = zip(*spread(job, size, size * len(slots)), strict=True)
        lower = np.sum(grams, axis=0)
        self._gram = lower + np.tril(lower, -1).T
        return float(sum(totals))

    def advance(self, x: Floats, g: Floats) -> float:
        """Overwrite both x and g with the next iterate. Returns the L1 length of the step."""
        scale = np.sqrt(np.diag(self._gram)) + 1e-150
        gram = self._gram / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
        alpha = np.linalg.solve(gram, scale.min() / scale) / scale
        # Σ α_k·log g_k = log g_n − Σ_{j<n} (α_0 + … + α_j)·(jump_j + f_{j+1})
        weights = -np.cumsum(alpha / alpha.sum())[:-1].astype(np.float32)
        history = (self._residuals, self._jumps, np.array(self._slots), weights)
        return sum(spread(_advance, len(x), len(x) * len(scale), x, g, *history))


@kernel
def _observe(
    x: Floats,
    g: Floats,
    residuals: Singles,
    slots: Ints,
    weighted: Floats,
    gram: Floats,
    begin: int,
    end: int,
) -> float:
    total = 0.0
    for first in range(begin, end, _BLOCK):
        last = first + _BLOCK if first + _BLOCK < end else end
        old, new = x[first:last], g[first:last]
        latest = residuals[slots[-1], first:last]
        for i in range(len(old)):
            latest[i] = 2 * (new[i] - old[i]) / (new[i] + old[i])
            total += abs(new[i] - old[i])
        for a in range(len(slots)):
            one = residuals[slots[a], first:last]
            for i in range(len(old)):
                weighted[i] = (new[i] + _EVEN) * one[i]
            for b in range(a + 1):
                other, product = residuals[slots[b], first:last], 0.0
                for i in range(len(old)):
                    product += weighted[i] * other[i]
                gram[a, b] += product
    return total


@kernel
def _advance(
    x: Floats,
    g: Floats,
    residuals: Singles,
    jumps: Singles,
    slots: Ints,
    weights: Singles,
    begin: int,
    end: int,
) -> float:
    moved = 0.0
    for first in range(begin, end, _BLOCK):
        last = first + _BLOCK if first + _BLOCK < end else end
        old, new, jump = x[first:last], g[first:last], jumps[slots[-1], first:last]
        for i in range(len(old)):
            jump[i] = 0.0
        for j in range(len(weights)):
            earlier, residual = jumps[slots[j], first:last], residuals[slots[j + 1], first:last]
            weight = weights[j]
            for i in range(len(old)):
                jump[i] += weight * (earlier[i] + residual[i])
        for i in range(len(old)):
            step = 1.0 if jump[i] > 1 else -1.0 if jump[i] < -1 else float(jump[i])
            value = new[i] * (2 + step) / (2 - step)
            moved += abs(value - old[i])
            jump[i], old[i], new[i] = step, value, value
    return moved
