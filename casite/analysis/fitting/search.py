"""One descent to a least sum of squares, by SciPy's trust region."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from casite.analysis.fitting.residuals import Objective, Point
from casite.core.arrays import Flags, Floats
from casite.errors import NoAnswerError

# A descent ends when the next step would be shorter than this, or would gain less than this part
# of the sum of squares: a move of about 1e-4 standard errors.
_LEAST_STEP, _LEAST_GAIN = 1e-7, 1e-9
# A longer step, a factor of 20, is shrunk untried, since it might ask for a far larger chain.
_LONGEST_STEP = 3.0
# A start is moved this far off a bound, on which the trust region would have no proper size.
_INSIDE = 1e-3
# The stiffness, relative to the Jacobian, that keeps a step from drifting where the model is flat.
_STIFFNESS = 1e-5
# A descent has stalled if moving one parameter still promises this part of the sum of squares.
_STALLED = 1e-3
# The optimiser stays strictly inside the bounds, so this near counts as on one.
_ON_BOUND = 1e-4
_TRIALS_A_PARAMETER = 100


class Descent(NamedTuple):
    """Where a descent ended. `trouble` says why that is no optimum, and is empty if it is one."""

    point: Point
    trouble: str = ""


class _ArrivedError(Exception):
    """Ends SciPy's loop, which would solve once more only to learn that it has converged."""


def descend(
    objective: Objective, start: Floats, low: Floats, high: Floats, gain: float = _LEAST_GAIN
) -> Descent:
    """The optimum below `start`. Only a start with no answer raises `NoAnswerError`."""
    from scipy.optimize import least_squares

    margin = _INSIDE * np.minimum(high - low, 1.0)
    start, count = np.clip(start, low + margin, high - margin), len(start)
    here = tried = objective(start)
    if not count:
        return Descent(here)
    # SciPy's first radius is the length of its first point, which this makes 1.
    first = np.full(count, count**-0.5)
    refusal = ""

    def residuals(z: Floats) -> Floats:
        nonlocal tried, refusal
        x, found = start + (z - first), np.full(len(here.residuals) + count, np.inf)
        if np.abs(x - here.x).max() > _LONGEST_STEP:
            return found
        try:
            tried = tried if np.array_equal(x, tried.x) else objective(x)
        except NoAnswerError as error:
            refusal = str(error)
            return found  # SciPy shrinks the step
        return np.concatenate([tried.residuals, np.zeros(count)])

    def jacobian(_: Floats) -> Floats:
        nonlocal here
        here = tried  # SciPy asks only at the point that it has just accepted
        _, flat = here.directions()
        idle = flat.T @ flat
        stiffness = _STIFFNESS * np.linalg.norm(here.jacobian)
        matrix = np.vstack([here.jacobian - here.jacobian @ idle, stiffness * idle])
        step = np.linalg.lstsq(matrix, np.concatenate([here.residuals, np.zeros(count)]))[0]
        if np.abs(step).max() < _LEAST_STEP or np.sum((matrix @ step) ** 2) < gain * here.cost:
            raise _ArrivedError
        return matrix

    with suppress(_ArrivedError):
        found = least_squares(
            residuals,
            first,
            jacobian,
            (low - start + first, high - start + first),
            ftol=gain,
            xtol=_LEAST_STEP,
            gtol=None,
            max_nfev=_TRIALS_A_PARAMETER * count,
        )
        if not found.success:
            return Descent(here, f"It was still moving after {found.nfev} trial points.")
        if _promise(here, low, high) > _STALLED * here.cost + here.blur:
            if refusal:
                return Descent(
                    here, f"Better points seem to lie where there is no answer. {refusal}"
                )
            return Descent(here, "No step lowered the sum of squares, though it still has a slope.")
    return Descent(here)


def _promise(point: Point, low: Floats, high: Floats) -> float:
    """The most that the linear model gains from moving one coordinate by up to 1."""
    slope, curvature = point.residuals @ point.jacobian, np.sum(point.jacobian**2, axis=0)
    step = -slope / np.where(curvature > 0, curvature, 1.0)
    step = np.clip(step, np.maximum(low - point.x, -1), np.minimum(high - point.x, 1))
    return float(np.max(-step * (2 * slope + curvature * step)))


def on_bounds(point: Point, low: Floats, high: Floats) -> Flags:
    """Which coordinates sit on a bound."""
    near = _ON_BOUND * np.minimum(high - low, 1.0)
    return np.logical_or(point.x - low < near, high - point.x < near)
