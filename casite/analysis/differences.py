"""Derivatives from solves at nearby values of a parameter, for where the adjoint gives none."""

from __future__ import annotations

import math
from collections.abc import Callable

from casite.errors import CasiteError

# The statistic, as a function of one parameter.
Curve = Callable[[float], float]

# The relative error at which a derivative is accepted.
TOLERANCE = 1e-5
# Relative steps for central differences. Below the last, a solver's error would show.
_CENTRAL_STEPS = (1e-3, 1e-4, 1e-5)
# A relative change of a statistic that may be only the solver's error, and one well clear of it.
_SOLVER_NOISE, _CLEAR_CHANGE = 1e-10, 1e-3
# A parameter of 0 has no scale, so these steps are tried until the statistic clearly moves.
_PROBES = (1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4, 1e6)
# From a statistic of 0 nothing is subtracted, so the first step can be tiny.
_STEP_FROM_NOTHING = 1e-12
# Each is a tenth of the last. A statistic that has not come back after so many jumps at 0.
_MOST_STEPS = 30


def log_slope(curve: Curve, at: float, scale: float) -> float:
    """θ·dS/dθ at θ = `at`, by central differences. NaN if no two step sizes agree.

    The error is measured against the slope itself, or against `scale` if that is larger.
    """

    def central(step: float) -> float:
        return (curve(at * math.exp(step)) - curve(at * math.exp(-step))) / (2 * step)

    fine = central(_CENTRAL_STEPS[0])
    for step in _CENTRAL_STEPS[1:]:
        coarse, fine = fine, central(step)
        # The error falls with the square of the step, so that of `fine` is 1/99 of the gap.
        correction = (fine - coarse) / 99
        if abs(correction) <= TOLERANCE * max(scale, abs(fine)):
            return fine + correction
    return math.nan


def slope_from_zero(curve: Curve, value: float) -> float:
    """dS/dθ as θ rises from 0, where S is `value`. Infinite for a root, such as √θ, or a jump.

    Forward differences at ever smaller steps are extrapolated to a step of 0, three at a time. It
    is NaN if the site has no answer just above 0.
    """
    step = _clear_step(curve, value) if value else _STEP_FROM_NOTHING
    quotients: list[float] = []
    for _ in range(_MOST_STEPS):
        quotients.append(_change(curve, step, value) / step)
        if len(quotients) >= 3:
            first, second, third = quotients[-3:]
            found = _limit(first, second, third, _SOLVER_NOISE * abs(value) / step)
            if found is not None:
                return found
        step /= 10
    return quotients[-1] * math.inf


def _change(curve: Curve, step: float, value: float) -> float:
    """NaN where the step leaves the site invalid, as by making a rate negative."""
    try:
        return curve(step) - value
    except CasiteError:
        return math.nan


def _clear_step(curve: Curve, value: float) -> float:
    for step in _PROBES:
        if not abs(_change(curve, step, value)) < _CLEAR_CHANGE * abs(value):
            break
    return step


def _limit(first: float, second: float, third: float, blur: float) -> float | None:
    """Where three quotients tend, if that can be told. `blur` is the solver's error in the last."""
    coarse, fine = (10 * second - first) / 9, (10 * third - second) / 9
    correction = (fine - coarse) / 99
    best = fine + correction
    if abs(correction) <= TOLERANCE * abs(best):
        return best if abs(best) > blur else 0.0
    growth = third / second if second else 0.0
    # S − value = θ^p makes the quotients grow by a steady 10^(1 − p). Growth by nearly 10 is
    # no root, but an effect that has saturated at these steps.
    if first and math.isclose(growth, second / first, rel_tol=0.01):
        if 1.1 < growth < 9:
            return math.copysign(math.inf, third)
        if 0 <= growth < 0.9 and not blur:
            return 0.0
    if abs(correction) <= blur and (growth < 1.1 or abs(third) <= blur):
        return best if abs(best) > 10 * blur else 0.0
    return None
