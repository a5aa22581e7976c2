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

from casite.core.arrays import Floats
from casite.core.progress import progress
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
        logs = np.append(0, np.cumsum(np.log(rising[:-1]) - np.log(falling[1:])))
        top = int(np.argmax(logs))  # products of ratios from there keep digits that logs lose
        ratios = rising[:-1] / falling[1:]
        wanted = np.concatenate([np.cumprod(1 / ratios[:top][::-1])[::-1], [1], ratios[top:]])
        np.cumprod(wanted[top:], out=wanted[top:])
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


def solve_by_layers(
    chain: FlipChain, sizes: Floats, tol: float, most: int, watch: Watch | None
) -> tuple[Floats, Report] | None:
    """π and a report without its time, or None if this cycle does not suit the chain.

    State k stands for `sizes[k]` strings. There are at most `most` cycles.
    """
    if not all(rates.min() > 0 for rates in chain.rates):  # it may have several closed classes
        return None
    cycle, anderson = LayeredCycle(chain), Anderson(chain.size, _DEPTH)
    image, first, steps = sizes * cycle.inverse_exits, None, 0
    with progress("Solving", "cycles") as bar, np.errstate(all="ignore"):
        for is_last in (False, True):
            cycle.balance(image)
            x, convergence = image.copy(), Convergence(None, tol, watch if is_last else None)
            anderson.restart()
            while True:
                cycle.apply(image)
                change, steps = anderson.observe(x, image), steps + 1
                if not math.isfinite(change) or steps > most:
                    return None
                is_done = convergence.done(x, image, change)
                if is_done if is_last else convergence.bound < _FIRST:
                    break
                if convergence.stalled(_PATIENCE):
                    return None
                bar.advance(note=f"error {convergence.error:.0e}")
                convergence.moved(anderson.advance(x, image))
            if not is_last:
                first = image
                image = first * np.random.default_rng(0).lognormal(size=chain.size)
    assert first is not None
    resolved = np.flatnonzero(cycle.totals(image) >= RESOLVED)
    if relative_change(first, image) > _AGREED or np.ptp(resolved) >= len(resolved):
        return None
    image[image < RESOLVED] = 0
    flow = chain.net_flow(image) / uniformisation_rate(float(chain.exits.sum(axis=0).max()))
    residual = math.sqrt(
        np.einsum("i,i", flow, flow / sizes) / np.einsum("i,i", image, image / sizes)
    )
    passes = math.ceil(cycle.passes)
    return image, Report(
        "multilevel", True, residual, convergence.error, steps, passes, passes, 0.0
    )
