"""Profile likelihood: how far one parameter can go while the others make up for it."""

from __future__ import annotations

import math

import numpy as np

from casite.analysis.fitting.residuals import Objective, Point
from casite.analysis.fitting.search import descend
from casite.analysis.fitting.uncertainty import Uncertainty
from casite.core.arrays import Floats
from casite.errors import NoAnswerError

# An end is found to this part of its distance, for which the other parameters need only this gain.
_CLOSE, _GAIN = 2e-3, 1e-5
# A profile that has not risen enough after a factor of 10,000 is taken to stay low.
_FARTHEST = math.log(1e4)
# The first trial goes no further than this, and each later one no more than this many times as far.
_FIRST_STEP, _GROWTH = 1.0, 2.0
_MOST_TRIALS = 30


def profile_end(
    objective: Objective,
    best: Point,
    found: Uncertainty,
    box: tuple[Floats, Floats],
    index: int,
    side: int,
) -> float:
    """The coordinate at which the interval ends, below (`side` −1) or above (+1) the optimum.

    It is infinite if the profile stays low, and NaN if it cannot be followed. The root of the rise
    in the sum of squares is nearly linear in the distance, so a secant needs few descents.
    """
    centre, reach, rise = best.x[index], found.reach[index], found.rise[index]
    if rise <= best.blur:  # exact data: the rise would be lost in the solves' error
        return float(centre + side * reach)
    others = np.arange(len(best.x)) != index
    farthest = min(abs(box[side > 0][index] - centre), max(_FARTHEST, abs(centre) + _FIRST_STEP))
    # How the others follow, to first order.
    trend = side * np.nan_to_num(found.covariance[index] / found.covariance[index, index])[others]
    inner, inner_height, inner_x = 0.0, 0.0, best.x[others]
    outer, outer_height = math.inf, math.nan
    distance = min(reach, _FIRST_STEP, farthest)

    def held(moving: Floats) -> Point:
        x = np.full(len(others), centre + side * distance)
        x[others] = moving
        return objective(x).only(others)

    for _ in range(_MOST_TRIALS):
        start = inner_x + np.clip(trend * (distance - inner), -_FIRST_STEP, _FIRST_STEP)
        try:
            point = descend(held, start, box[0][others], box[1][others], _GAIN).point
            height = math.sqrt(max(point.cost - best.cost, 0.0) / rise)
        except NoAnswerError:
            height = math.nan
        if abs(height - 1) < _CLOSE:
            return float(centre + side * distance / height)
        if height < 1:
            if distance >= farthest:
                return side * math.inf
            trend = (point.x - inner_x) / (distance - inner)
            inner, inner_height, inner_x = distance, height, point.x
        else:
            outer, outer_height = distance, height
        if math.isinf(outer):
            distance = min(inner / max(inner_height, 1 / _GROWTH), farthest)
        elif outer - inner < _CLOSE * outer:
            return math.nan if math.isnan(outer_height) else float(centre + side * outer)
        else:
            part = (1 - inner_height) / (outer_height - inner_height)
            # Kept off both ends, so that the bracket always shrinks.
            part = 0.5 if math.isnan(part) else min(max(part, 0.1), 0.98)
            distance = inner + part * (outer - inner)
    return math.nan
