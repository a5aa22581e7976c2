"""The coordinates in which a fit moves: 0 at the first guess, and 1 for a sizeable change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from casite.core.arrays import Floats

# Further starts lie within a factor of ten of the first guess, unless bounds give their range.
_SPREAD = math.log(10)


@dataclass(frozen=True)
class Coordinate:
    """log(value / guess), or (value − guess) / `unit` for a parameter that may be 0 or less."""

    key: str
    guess: float
    low: float = -math.inf
    high: float = math.inf
    unit: float | None = None

    def value(self, x: float) -> float:
        if self.unit is not None:
            value = self.guess + self.unit * x
        else:
            with np.errstate(over="ignore"):
                value = self.guess * np.exp(x)
        return float(min(max(value, self.low), self.high))

    def slope(self, x: float) -> float:
        """d value / dx."""
        return self.value(x) if self.unit is None else self.unit

    def place(self, value: float) -> float:
        if self.unit is not None:
            return (value - self.guess) / self.unit
        return math.log(value) - math.log(self.guess) if value > 0 else -math.inf


def box_of(coordinates: Sequence[Coordinate]) -> tuple[Floats, Floats]:
    """The bounds on x."""
    low, high = np.array([(c.place(c.low), c.place(c.high)) for c in coordinates]).T
    return low, high


def starting_points(coordinates: Sequence[Coordinate], count: int, seed: int) -> Floats:
    """The first guess, and then a Latin hypercube, so that each range is covered evenly."""
    low, high = box_of(coordinates)
    closed = np.isfinite(low) & np.isfinite(high)
    low = np.where(closed, low, np.maximum(low, -_SPREAD))
    high = np.where(closed, high, np.minimum(high, _SPREAD))
    random, others = np.random.default_rng(seed), count - 1
    strata = np.array([random.permutation(others) for _ in coordinates]).T
    parts = (strata + random.random(strata.shape)) / max(others, 1)
    return np.vstack([np.zeros(len(coordinates)), low + parts * (high - low)])
