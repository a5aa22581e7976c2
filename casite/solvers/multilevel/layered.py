"""The stationary distribution of a `FlipChain`, with its layers as the only coarse level.

Moves join only neighbouring layers. So Gauss-Seidel takes a whole layer at a time, and the chain
of the layers is one of births and deaths, which is solved by a product.

That cycle cannot see a barrier within a layer, such as that between two clusters which open apart.
So the answer is scrambled, state by state, and found again. A barrier would keep the scrambled
weights of its sides, and the two answers would differ. The caller then needs the full hierarchy.
"""

from __future__ import annotations

import math

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.core.kernels import clock
from casite.core.progress import Progress, progress
from casite.matrix.flips import FlipChain
from casite.matrix.lines import uniformisation_rate
from casite.solvers.levels.level import FLOOR, RESOLVED
from casite.solvers.multilevel.anderson import Anderson
from casite.solvers.multilevel.stopping import Convergence, relative_change
from casite.solvers.problem import Watch
from casite.solvers.report import Report

_DEPTH = 6  # cycles that Anderson acceleration remembers
_IN_A_ROW = 2  # smoothings in a cycle, which share one extra half of a pass
_PATIENCE = 12  # cycles in which the error must fall tenfold, or a hierarchy is quicker
# Scrambling moves the weight of a million states by 1e-3 of itself, and that of fewer by more. The
# answers must agree far better than that, in every state, and so the first is found better still.
_AGREED, _FIRST = 1e-5, 2e-6
LAYERED_BYTES = 90 + 8 * _DEPTH  # for each state, beyond its rates


class LayeredCycle:
    """Balances the layers, and relaxes them upwards and downwards."""

    def __init__(self, chain: FlipChain) -> None:
        self.chain, self.passes = chain, 0.0
        self.inverse_exits = 1 / chain.exits.sum(axis=0)
        self._inflows = np.zeros((2, chain.size))  # from the layer above, and from that below
        self._layers = list(map(slice, chain.layers[:-1], chain.layers[1:]))

    def totals(self, x: Floats) -> Floats:
        return np.add.reduceat(x, self.chain.layers[:-1])

    def balance(self, x: Floats) -> None:
        """Scale the layers so that equal flows pass each way between them, and x sums to 1."""
        masses, exits = self.totals(x), self.chain.exits
        falling, rising = (
            np.array([np.einsum("i,i", x[at], rates[at]) for at in self._layers]) / masses
            for rates in exits
        )
        ratios = rising[:-1] / falling[1:]
        # Products that start from the likeliest layer cannot overflow.
        top = int(np.argmax(np.append(0, np.cumsum(np.log(ratios)))))
        below, above = np.cumprod(1 / ratios[:top][::-1])[::-1], np.cumprod(ratios[top:])
        wanted = np.concatenate([below, [1], above])
        for at, factor in zip(self._layers, wanted / wanted.sum() / masses, strict=True):
            x[at] *= factor
        x += FLOOR

    def apply(self, x: Floats) -> None:
        top, (from_above, from_below) = self.chain.bits, self._inflows
        for layer in range(top, 0, -1):
            self.chain.push(x, False, layer, from_above)
        for rising in (True, False) * _IN_A_ROW:
            for layer in range(top + 1) if rising else range(top, -1, -1):
                at = self._layers[layer]
                np.add(from_above[at], from_below[at], out=x[at])
                x[at] *= self.inverse_exits[at]
                x[at] += FLOOR
                if layer != (top if rising else 0):
                    self.chain.push(x, rising, layer, self._inflows[int(rising)])
        self.balance(x)
        self.passes += _IN_A_ROW + 0.5


class _Run:
    """Cycles with Anderson acceleration, at most `most` of them over all its starts."""

    def __init__(self, cycle: LayeredCycle, most: int, bar: Progress) -> None:
        self._cycle, self._most, self._bar, self.steps = cycle, most, bar, 0
        self._anderson = Anderson(cycle.chain.size, _DEPTH)

    def settle(self, image: Floats, convergence: Convergence, roughly: bool) -> bool:
        """Improve a vector in place, and say whether it converged."""
        self._cycle.balance(image)
        self._anderson.restart()
        x = image.copy()
        while self.steps < self._most and not convergence.stalled(_PATIENCE):
            self._cycle.apply(image)
            self.steps += 1
            if not math.isfinite(change := self._anderson.observe(x, image)):
                break
            is_done = convergence.done(x, image, change) and convergence.tails_are_right
            if convergence.bound < _FIRST and (is_done or roughly):
                return True
            self._bar.advance(note=f"error {convergence.error:.0e}")
            convergence.moved(self._anderson.advance(x, image))
        return False


def solve_by_layers(
    chain: FlipChain, sizes: Ints, tol: float, most: int, watch: Watch | None
) -> tuple[Floats, Report] | None:
    """π and its report, or None if this cycle does not suit the chain.

    State k stands for `sizes[k]` strings. There are at most `most` cycles.
    """
    began = clock()
    if not all(rates.min() > 0 for rates in chain.rates):  # it may have several closed classes
        return None
    with progress("Solving", "cycles") as bar, np.errstate(all="ignore"):
        cycle = LayeredCycle(chain)
        run, first = _Run(cycle, most, bar), sizes * cycle.inverse_exits
        rough, fine = Convergence(None, _FIRST, None), Convergence(None, tol, watch)
        if not run.settle(first, rough, roughly=True):
            return None
        x = first * np.random.default_rng(0).lognormal(size=chain.size)
        fine.least_amplification = rough.amplification
        if not run.settle(x, fine, roughly=False) or relative_change(first, x) > _AGREED:
            return None
    resolved = np.flatnonzero(cycle.totals(x) >= RESOLVED)
    if np.ptp(resolved) >= len(resolved):  # peaks lie across layers too unlikely to weigh them
        return None
    x[x < RESOLVED] = 0
    flow = chain.net_flow(x) / uniformisation_rate(float(1 / cycle.inverse_exits.min()))
    residual = math.sqrt(np.einsum("i,i", flow, flow / sizes) / np.einsum("i,i", x, x / sizes))
    effort = run.steps, math.ceil(cycle.passes), math.ceil(cycle.passes)
    return x, Report("multilevel", True, residual, fine.error, *effort, clock() - began)
