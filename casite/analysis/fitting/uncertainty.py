"""Standard errors and goodness of fit, from the Jacobian at an optimum.

The estimate moves by J⁺ times the noise in the residuals, so its covariance is J⁺·Σ·J⁺ᵀ. Σ is 1 for
a measurement with an error, and for the others the variance of their own residuals. J⁺ leaves out
the directions in which the model is flat. That is exact for a parameter with no part in those.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtrit

from casite.analysis.fitting.residuals import Point
from casite.core.arrays import Flags, Floats

CONFIDENCE = 0.95
# A parameter with a larger part in a flat direction cannot be identified. A smaller part may be
# the gradients' error.
_PART = 1e-3
# Fewer degrees of freedom than this are rounding.
_NO_FREEDOM = 1e-6
# Two optima are one if each coordinate agrees to this, or to this part of its standard error,
_SAME_PLACE, _SAME_ERRORS = 1e-2, 0.1
# and their sums of squares to this part.
_SAME_COST = 1e-3


@dataclass(frozen=True)
class Uncertainty:
    """All in the fit's coordinates, and NaN for what the data cannot give."""

    covariance: Floats
    unidentifiable: Flags
    groups: list[list[int]]  # the unidentifiable, by those that can stand in for each other
    reach: Floats  # half the width of each interval
    rise: Floats  # of the sum of squares, at the ends of each interval
    degrees_of_freedom: int
    chi_square: float | None
    p_value: float | None

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def uncertainty_at(point: Point, given: Flags) -> Uncertainty:
    """`given` marks the measurements that have an error."""
    seen, flat = point.directions()
    inverse = seen.T @ np.linalg.pinv(point.jacobian @ seen.T, rcond=0.0)
    freedom = 1 - np.einsum("ij,ji->i", point.jacobian, inverse)  # 1 − leverage
    squares, left = point.residuals**2, freedom[~given].sum()
    variance = squares[~given].sum() / left if left > _NO_FREEDOM else 0.0
    known, guessed = (inverse[:, rows] @ inverse[:, rows].T for rows in (given, ~given))
    covariance, plain = known + variance * guessed, np.diag(known + guessed)

    coupled = np.abs(flat.T @ flat) > _PART**2
    unidentifiable = np.diag(coupled).copy()
    lacking = unidentifiable | ((left <= _NO_FREEDOM) & (np.diag(guessed) > _PART**2 * plain))
    covariance[lacking, :] = covariance[:, lacking] = math.nan
    variances = np.diag(covariance)
    with np.errstate(all="ignore"):
        # Satterthwaite's degrees of freedom: infinite if every error is given, `left` if none is.
        share = variance * np.diag(guessed) / variances
        degrees = np.where(share > 0, left / share**2, math.inf)
        reach = stdtrit(degrees, (1 + CONFIDENCE) / 2) * np.sqrt(variances)
        rise = reach**2 / plain

    chi_square = float(squares[given].sum()) if given.any() else None
    tested = freedom[given].sum()
    p_value = float(chdtrc(tested, squares[given].sum())) if tested > _NO_FREEDOM else None
    groups = _groups(np.abs(flat.T @ flat) > _PART, unidentifiable)
    spare = len(given) - len(seen)
    return Uncertainty(covariance, unidentifiable, groups, reach, rise, spare, chi_square, p_value)


def _groups(coupled: Flags, members: Flags) -> list[list[int]]:
    from scipy.sparse.csgraph import connected_components

    places = np.flatnonzero(members)
    if not len(places):
        return []
    count, labels = connected_components(coupled[np.ix_(places, places)], directed=False)
    return [places[labels == label].tolist() for label in range(count)]


def distinct(points: Sequence[Point], given: Flags) -> list[tuple[Point, int]]:
    """The different optima, best first, each with how many of the points are that one."""
    kept: list[tuple[Point, Floats]] = []
    counts: list[int] = []
    for point in sorted(points, key=lambda each: each.cost):
        found = uncertainty_at(point, given)
        near = np.fmax(_SAME_PLACE, _SAME_ERRORS * found.errors)
        near[found.unidentifiable] = math.inf
        for place, (other, other_near) in enumerate(kept):
            is_level = point.cost - other.cost <= _SAME_COST * other.cost + other.blur
            if is_level and np.all(np.abs(point.x - other.x) <= np.maximum(near, other_near)):
                counts[place] += 1
                break
        else:
            kept.append((point, near))
            counts.append(1)
    return [(point, count) for (point, _), count in zip(kept, counts, strict=True)]
