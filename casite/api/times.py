"""The times, durations and concentrations that a user asks for."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.spec.schema import real_number

# In ms. Between these, a duration times a rate, and its square, stay within double precision.
_SHORTEST, _LONGEST = 1e-100, 1e100


def check_quantity(name: str, value: object, unit: str) -> float:
    """A finite number that is not negative."""
    number = _number(name, value)
    if number < 0:
        raise InputError(f"{name} must be at least 0 {unit}, not {number:g}.")
    return number


def check_duration(duration: object) -> float:
    """The length of a path or a course, in ms."""
    end = _number("duration", duration)
    if end <= 0:
        raise InputError(f"duration must be more than 0 ms, not {end:g}.")
    if not _SHORTEST < end < _LONGEST:
        raise InputError(f"duration must be between 1e-100 and 1e100 ms, not {end:g}.")
    return end


def _number(name: str, value: object) -> float:
    try:
        return real_number(value)
    except InputError as error:
        raise InputError(f"{name} {error}") from None


def check_times(times: ArrayLike) -> Floats:
    """One or more finite times in ms, none negative, in any order."""
    try:
        values = np.array(times, ndmin=1)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise InputError("times must be a list of one or more numbers, in ms.")
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        raise InputError(f"times must be finite and at least 0 ms, not {values[wrong][0]:g}.")
    return values.astype(float)
