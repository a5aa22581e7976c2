"""A stay among hundreds of states, as in a channel of subunits, where all times share one series.

`Dwell` squares a matrix afresh for each time, which takes minutes at this size.
"""

from __future__ import annotations

import math

import numpy as np

from casite.analysis.dwell import Dwell
from casite.core.arrays import Floats

# With at most 1/8 of a jump in a step, the next term of the series is below 1e-60.
_TERMS = 32
# `longest` looks for the time that this share of stays outlasts, so many doublings at a go.
_OUTLASTING, _DOUBLINGS = 1e-6, 16


class LargeDwell(Dwell):
    """The same curves as `Dwell`, also from terms that are never negative."""

    def longest(self) -> float:
        """A time in ms, within a factor of 2, that only one stay in a million outlasts."""
        times = self.mean * 2.0 ** np.arange(_DOUBLINGS)
        while not (past := self.curves(times)[1] <= _OUTLASTING).any():
            times = times * 2.0**_DOUBLINGS
        return float(times[past.argmax()])

    def curves(self, times: Floats) -> tuple[Floats, Floats]:
        """The density per ms and the survival function.

        A time is a sum of powers of two and a short rest. Each power's matrix is the square of the
        last, and moves on those times that have its binary digit.
        """
        size, fastest = len(self.start), self.fastest
        jump = np.zeros((size + 1, size + 1))
        jump[:size] = np.column_stack([self.rates, self.exits]) / fastest
        np.fill_diagonal(jump, np.maximum(1 - jump.sum(axis=1), 0))
        width = math.ldexp(1, -math.frexp(fastest)[1] - 3)
        starts = np.tile(np.append(self.start, 0), (len(times), 1))
        at = _after(starts, jump, fastest * np.fmod(times, width)[:, None])
        power = _after(np.eye(size + 1), jump, fastest * width)
        while width <= times.max(initial=0):
            moving = np.fmod(times, 2 * width) >= width
            at[moving] = _normalised(at[moving] @ power)
            power, width = _normalised(power @ power), 2 * width
        return at[:, :size] @ self.exits, np.minimum(at[:, :size].sum(axis=1), 1)


def _after(rows: Floats, jump: Floats, mean: Floats | float) -> Floats:
    """Each distribution after a Poisson number of jumps."""
    term = total = rows
    for order in range(1, _TERMS):
        term = term @ jump * (mean / order)
        total = total + term
    return _normalised(total)


def _normalised(rows: Floats) -> Floats:
    return rows / rows.sum(axis=1, keepdims=True)
