"""The exponential of a small generator, by uniformisation and squaring.

Nothing is subtracted, so every entry is right relative to itself, however small or stiff.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from casite.core.arrays import Flags, Floats

# The first interval holds at most this many jumps on average. Then more than `_TERMS` have a
# probability of 1e-22.
_JUMPS, _TERMS = 0.25, 14
# A state that is many jumps away is reached through the squarings, so there are always some.
_FEWEST_SQUARINGS = 4
# Intervals that agree in this many digits share their exponential, of which a few are kept.
_DIGITS, _KEPT = 12, 8


def products(mean_jumps: float) -> int:
    """The products of two matrices that one exponential costs."""
    return _TERMS + 2 * _squarings(mean_jumps)


def _squarings(mean_jumps: float) -> int:
    return max(math.frexp(mean_jumps / _JUMPS)[1], _FEWEST_SQUARINGS)


class DenseExponential:
    """Carries vectors by the `generator`. With `keep`, the chain is killed on leaving it."""

    def __init__(self, generator: Floats, keep: Flags | None = None) -> None:
        rates = generator.copy()
        np.fill_diagonal(rates, 0)
        self._keep = np.ones(len(rates), bool) if keep is None else keep
        rates[~self._keep] = 0  # what leaves stays where it lands, and is not counted
        exits = rates.sum(axis=1)
        self._rate = 2 * float(exits.max()) or 1.0  # doubled, so that the diagonal cannot cancel
        self._step = (rates + np.diag(self._rate - exits)) / self._rate
        self._known: dict[str, tuple[Floats, Floats]] = {}

    def _over(self, interval: float) -> tuple[Floats, Floats]:
        """exp(Q·t) at the end of the interval, and its mean over the interval."""
        key = f"{interval:.{_DIGITS}g}"
        if key in self._known:
            return self._known[key]
        squarings = _squarings(self._rate * interval)
        mean = max(math.ldexp(self._rate * interval, -squarings), 1e-300)
        jumps = np.arange(_TERMS + 1)
        powers = np.empty((_TERMS + 1, *self._step.shape))
        powers[0] = np.eye(len(self._step))
        for k in range(_TERMS):
            np.matmul(powers[k], self._step, out=powers[k + 1])
        exactly = math.exp(-mean) * mean**jumps / special.gamma(jumps + 1)
        end, average = np.tensordot([exactly, special.pdtrc(jumps, mean) / mean], powers, 1)
        for _ in range(squarings):
            average = (average + end @ average) / 2
            end = end @ end
            end /= end.sum(axis=1, keepdims=True)  # or each squaring would double the rounding
        if len(self._known) == _KEPT:
            del self._known[next(iter(self._known))]
        self._known[key] = end, average
        return end, average

    def follow(self, start: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The vector at each of these rising times, and its integral from 0, as rows."""
        x, summed = start * self._keep, np.zeros(len(start))
        vectors, integrals = np.empty((2, len(times), len(start)))
        for row, interval in enumerate(np.diff(times, prepend=0.0).tolist()):
            if interval > 0:
                end, average = self._over(interval)
                x, summed = x @ end, summed + interval * (x @ average)
            vectors[row], integrals[row] = x, summed
        return vectors * self._keep, integrals * self._keep
