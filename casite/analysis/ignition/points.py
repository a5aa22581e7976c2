"""The points that stand for a continuous domain's concentration, on the way to a spark.

The chance of ignition is a smooth function of the concentration, which stays between `bulk` and
its steady value with the most channels open. It is collocated at Chebyshev points of that range.
The drift points inwards at both ends, so there is no boundary condition.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from casite.core.arrays import Floats
from casite.model.network.parts import Drift, Network
from casite.model.network.values import Values

# Points are spaced in log(c + shift), since rates are powers of c. The shift is this share of the
# top of the range, which lets the range begin at 0.
_SHIFT = 1e-4
# A range is at least this wide in that logarithm, or differences over it would be rounding error.
_NARROWEST = 1e-2
_BISECTIONS = 60


@dataclass(frozen=True, eq=False)
class Points:
    """Concentrations `at`, of which the first is the parameter `bulk`, and d/dc on them."""

    drift: Drift
    bulk: str
    at: Floats
    slope: Floats


def points_of(network: Network, most_open: int, count: int) -> Points:
    """This many points for the network's one continuous domain."""
    ((domain, drift),) = network.drifts.items()
    bulks = [network.parameters[f"{name}.bulk"] for name in network.domains]
    bulk, low, high = network.parameters[f"{domain}.bulk"], min(bulks), max(bulks)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        state = {drift.free: middle, network.pools[0].n_open: float(most_open)}
        low, high = (middle, high) if Values(network, state)[drift.speed] > 0 else (low, middle)
    shift = _SHIFT * max(bulk, high) or 1.0
    span = math.log((high + shift) / (bulk + shift))
    if abs(span) < _NARROWEST:
        span = -_NARROWEST if span < 0 else _NARROWEST
    nodes = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    at = np.maximum(bulk + (bulk + shift) * np.expm1(span * nodes), 0)
    # The derivative of the barycentric interpolant, whose weights alternate and halve at the ends.
    weights = (-1.0) ** np.arange(count)
    weights[[0, -1]] /= 2
    slope = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count))
    slope -= np.diag(slope.sum(axis=1))
    return Points(drift, f"{domain}.bulk", at, slope / (span * (at + shift))[:, None])
