"""The noiseless limit of statistics that approach it like 1/scale."""

from __future__ import annotations

import math
from collections.abc import Sequence

from casite.model.network.parts import Statistic

# Higher orders would gain little, and would amplify the solver's error.
_MOST_POINTS = 4
_SOLVER_ERROR = 1e-8


def _at_zero(scales: Sequence[float], values: Sequence[float]) -> tuple[float, float]:
    """The polynomial in 1/scale through the points, at 0; and the sum of its terms' sizes."""
    terms = [
        value * math.prod(scale / (scale - other) for other in scales if other != scale)
        for scale, value in zip(scales, values, strict=True)
    ]
    return sum(terms), sum(map(abs, terms))


def extrapolate(scales: Sequence[float], values: Sequence[float]) -> tuple[float, float]:
    """The limit and its uncertainty, by Richardson's method, from two or more rising scales.

    The uncertainty is the most that the limit moves when the first or the last point is left out.
    """
    scales, values = scales[-_MOST_POINTS:], values[-_MOST_POINTS:]
    if len(set(values)) == 1:
        return values[0], 0.0
    limit, size = _at_zero(scales, values)
    parts = [slice(1, None), slice(-1)] if len(scales) > 2 else [slice(1, None)]
    moved = max(abs(limit - _at_zero(scales[part], values[part])[0]) for part in parts)
    return limit, moved + _SOLVER_ERROR * size


def extrapolate_statistic(
    statistic: Statistic, scales: Sequence[float], values: Sequence[float]
) -> tuple[float, float]:
    """The same within the statistic's range. Of a deviation it is the variance that is smooth."""
    if statistic.path[-1] == "sd":
        variance, doubt = extrapolate(scales, [value * value for value in values])
        limit = math.sqrt(max(variance, 0))
        above, below = (math.sqrt(max(max(variance, 0) + side, 0)) for side in (doubt, -doubt))
        return limit, max(above - limit, limit - below)
    limit, doubt = extrapolate(scales, values)
    bounded = min(max(limit, statistic.least), statistic.largest)
    return bounded, doubt + abs(bounded - limit)
