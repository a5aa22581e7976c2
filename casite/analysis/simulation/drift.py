"""Follow a continuous domain from one event to the next, through its `panels`.

The next event comes when the hazard reaches an exponential random number. Every journey starts
from the last event, so that stopping on the way, or taking a sample, does not alter the path.
"""

from __future__ import annotations

import numpy as np

from casite.analysis.simulation.panels import (
    FIRST_MEAN,
    HAS_BAD_RATE,
    HAZARD,
    SERIES,
    TERMS,
    TIME,
    TOO_WIDE,
    VERDICT,
    WIDEST,
    Course,
    Setting,
    concentration_at,
    folds_at,
    panel_entry,
    steady_entry,
)
from casite.core.arrays import Floats
from casite.core.kernels import inner_kernel, ordered_kernel, unsigned, wide

# After so many folds the domain is at its steady value: within 1e-13 of it, or 1e-43 µM if it is 0.
_SETTLED, _EMPTIED = 30.0, 100.0
# Newton's method ends with a step this small beside the answer: the error left is its square.
_LAST_STEP, _MOST_STEPS = 1e-7, 100


@ordered_kernel
def _span(basis: Floats, start: float, length: float) -> None:
    """Set basis[k − 1] = T_k(start + length) − T_k(start), with no cancellation if it is short."""
    end = start + length
    earlier, value, earlier_gain, gain = 1.0, start, 0.0, length
    for k in range(TERMS):
        basis[k] = gain
        earlier_gain, gain = gain, 2 * end * gain + (2 * length * value - earlier_gain)
        earlier, value = value, 2 * start * value - earlier


@inner_kernel
def _integral(course: Course, row: int, integrand: int) -> float:
    """Over the stretch that was last given to `_span`."""
    total, first = 0.0, SERIES + integrand * TERMS
    for k in range(TERMS):
        total += course.basis[k] * course.cache[unsigned(row), unsigned(first + k)]
    return total


@ordered_kernel
def _length(
    course: Course, row: int, integrand: int, start: float, wanted: float, whole: float
) -> float:
    """How far from `start` an integral reaches `wanted`. At the panel's end it is `whole`."""
    if not 0 < wanted < whole:
        return 1 - start if wanted > 0 else 0.0
    low, high, first = 0.0, 1 - start, SERIES + integrand * TERMS
    length = high * (wanted / whole)
    for _ in range(_MOST_STEPS):
        _span(course.basis, start, length)
        excess = _integral(course, row, integrand) - wanted
        slope, earlier, value = 0.0, 0.0, 1.0
        for k in range(TERMS):  # the slope of T_k is k·U_(k−1)
            slope += (k + 1) * course.cache[unsigned(row), unsigned(first + k)] * value
            earlier, value = value, 2 * (start + length) * value - earlier
        low, high = (low, length) if excess > 0 else (length, high)
        step = excess / slope
        if not low <= length - step <= high:
            length = (low + high) / 2
            continue
        length -= step
        if abs(step) <= _LAST_STEP * length:
            break
    return length


@ordered_kernel
def _approach(concentration: float, steady: float, folds: float) -> float:
    """The concentration so many folds later, in the form that does not cancel."""
    if concentration < steady:
        return concentration - (steady - concentration) * np.expm1(-folds)
    return steady + (concentration - steady) * np.exp(-folds)


@ordered_kernel
def travel(
    course: Course,
    setting: Setting,
    key: int,
    hazard: float,
    since: float,
    stop: float,
    sums: Floats,
) -> tuple[float, float]:
    """Go from the last event until the `hazard` is used up, or until the time `stop`.

    Adds to `sums` the integrals of the means from the time `since`. Returns the time of the next
    event, and the concentration reached. The time is infinite if `stop` comes first, and NaN if a
    bad rate does.
    """
    now, origin = course.last_event[0], course.last_event[1]
    of_time, of_hazard = wide(TIME), wide(HAZARD)  # so that callees compile once
    steady = course.cache[steady_entry(course, setting, key), VERDICT]
    if not steady < np.inf:
        return np.nan, origin
    is_below = origin < steady
    folds = first_folds = folds_at(steady, origin)
    last_folds = _SETTLED if steady else _EMPTIED
    halvings, number = wide(0), wide(np.floor(min(folds, last_folds) / WIDEST))
    while folds < last_folds:
        row = panel_entry(course, setting, key, steady, is_below, halvings, number)
        width = WIDEST / (1 << halvings)
        if course.cache[row, VERDICT] == TOO_WIDE:
            halvings, number = halvings + 1, 2 * number + (folds >= (number + 0.5) * width)
            continue
        if course.cache[row, VERDICT] == HAS_BAD_RATE:
            return np.nan, concentration_at(steady, is_below, (number + 1) * width)

        start = 2 * (folds / width - number) - 1
        length = 1 - start
        _span(course.basis, start, length)
        whole_time, whole_hazard = (
            _integral(course, row, of_time),
            _integral(course, row, of_hazard),
        )
        taken, happens = whole_time, hazard < whole_hazard
        if happens:
            length = _length(course, row, of_hazard, start, hazard, whole_hazard)
            _span(course.basis, start, length)
            taken = _integral(course, row, of_time)
        stops = now + taken > stop
        if stops:
            length = _length(course, row, of_time, start, stop - now, whole_time)
        if now + taken >= since and since < stop:
            if stops or now < since:
                counted = _length(course, row, of_time, start, since - now, whole_time)
                _span(course.basis, start + counted, length - counted)
            for k in range(len(course.means)):
                sums[unsigned(course.means[k, 0])] += _integral(course, row, FIRST_MEAN + k)
        if stops or happens:
            reached = _approach(origin, steady, (folds - first_folds) + length * width / 2)
            return np.inf if stops else now + taken, reached

        now, hazard, number = now + taken, hazard - whole_hazard, number + 1
        folds = number * width
        while halvings and number % 2 == 0:  # the widest panel that begins here
            halvings, number = halvings - 1, number // 2

    # Nothing changes any more, so the rest of the wait is one step however long it is.
    row = steady_entry(course, setting, key)
    rate = course.cache[row, SERIES + HAZARD]
    if not rate >= 0:
        return np.nan, steady
    wait = hazard / rate if rate else np.inf
    stay = max(min(wait, stop - now) - max(since - now, 0.0), 0.0)
    for k in range(len(course.means)):
        sums[unsigned(course.means[k, 0])] += stay * course.cache[row, SERIES + FIRST_MEAN + k]
    return now + wait if now + wait <= stop else np.inf, steady
