"""What a continuous domain does while the counts stay as they are, as tables made on demand.

The concentration then approaches one steady value, at which the net flow of ions changes sign. Its
progress is measured in *folds*: each shrinks the distance left by a factor of e. A fold takes the
time distance/speed, which is smooth and finite right up to the steady value. So time, the *hazard*
(the integral of the total rate) and the integrals of the means are plain integrals over folds, and
a stiff domain is no different from a slow one.

The folds are cut into *panels*, which are halved until a Chebyshev series fits each integrand. A
panel depends on the counts and its place alone, so what the cache forgets does not alter a path.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from casite.analysis.simulation.interpreter import execute
from casite.analysis.simulation.tables import MOVERS, PER_CHANNEL, SOURCES, Tables
from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, ordered_kernel, unsigned, wide

# The error of a series, as a part of its integrand's largest value in the panel.
TOLERANCE = 1e-9
TERMS = 16
# The folds in a panel that has not been halved. The square of a concentration just fits.
WIDEST = 2.0
# After this many halvings a panel is as narrow as rounding allows, and counts as one point.
_MOST_HALVINGS = 40
# A panel with a kink is halved at least to this width, to find what may hide between its nodes.
# From there on the error is judged by the integral, so it may grow as the width shrinks.
_NARROW = 2.0**-10
# Means are smooth, so what does not fit at this width is the rounding in a difference.
_NARROWEST_FOR_MEANS = 2.0**-4
# An error in a panel's hazard changes the chance of an event by as much. This one cannot be seen.
_NEGLIGIBLE_HAZARD = 1e-14
# What rounding may do to a concentration in the course of a formula, as a part of it.
_ROUNDING = 4e-15
# The search for the steady value ends at once for a linear flow. These bound it for any other.
_WIDENING, _MOST_TRIALS = 1024.0, 200

# The integrands: these two, and then the means.
TIME, HAZARD, FIRST_MEAN = range(3)
# An entry has a key, a verdict on its panel, and then TERMS coefficients for each integrand. That
# of a steady value has the concentration in place of the verdict, and one number for each.
VERDICT, SERIES = 1, 2
FITS, TOO_WIDE, HAS_BAD_RATE = range(3)
# The stages of a course's code, by what they compute. The first does not read the concentration.
_CONSTANT, _NET_FLOW, _ALL_THAT_VARIES = range(3)

_NODES = -np.cos(np.linspace(0, np.pi, TERMS))
# From values at the nodes to the coefficients of T₁, T₂, … in their integral.
_INTEGRATE = np.ascontiguousarray(
    np.polynomial.chebyshev.chebint(
        np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, TERMS - 1))
    )[1:]
)


class Course(NamedTuple):
    """A continuous domain's part of the tables and of the memory."""

    free: int  # the register of the concentration
    speed: int  # that of its speed
    net: int  # that of the net flow of ions
    moves: int  # a count that goes up whenever the concentration is set, and stands for it in keys
    bulk: int  # the register of the concentration at which the search for a steady value begins
    code: Ints
    stages: Ints  # where each ends in `code`
    rates: Ints  # each event's register
    means: Ints  # rows of (observable, register)
    kinks: Ints  # pairs of registers: a rate has a kink where they cross
    salts: Ints  # for a panel's side, halvings and number
    last_event: Floats  # its time, and the concentration then
    cache: Floats  # a row for each entry
    keys: Ints  # the cache, read as integers
    values: Floats  # room for each integrand at each node
    basis: Floats  # room for TERMS numbers


class Setting(NamedTuple):
    """All of the state but the concentration, with the registers that formulas work in."""

    events: Ints
    counts: Ints
    lists: Ints
    registers: Floats


@inner_kernel
def key_of(course: Course, tables: Tables, counts: Ints, lists: Ints) -> int:
    """Stands for the counts, and for which channels can move where their rates differ."""
    events, salts, key = tables.events, tables.salts, 0
    for k in range(len(counts)):
        key += counts[k] * salts[k] * (k != course.moves)
    for e in range(len(events)):
        movers = events[e, MOVERS]
        for j in range(counts[movers] * events[e, PER_CHANNEL]):
            key += salts[movers] * salts[len(counts) + lists[events[e, SOURCES] + j]]
    return key


@inner_kernel
def _row(course: Course, key: int) -> int:
    return (key >> 32) & (len(course.cache) - 1)


@inner_kernel
def _run(course: Course, setting: Setting, stage: int, concentration: float) -> None:
    setting.registers[course.free] = concentration
    begin = course.stages[stage - 1] if stage else 0
    _, counts, lists, registers = setting
    execute(course.code, begin, course.stages[stage], counts, lists, registers)


@inner_kernel
def _evaluate(course: Course, setting: Setting, concentration: float, node: int) -> None:
    """Put 1, the total rate and the observed quantities in a column of `values`."""
    events, counts, lists, registers = setting
    _run(course, setting, wide(_ALL_THAT_VARIES), concentration)
    total = 0.0
    for e in range(len(events)):
        movers, rate = counts[events[e, MOVERS]], course.rates[e]
        if events[e, PER_CHANNEL]:
            for j in range(movers):
                total += registers[rate + lists[events[e, SOURCES] + j]]
        elif movers:
            total += movers * registers[rate]
    course.values[TIME, node], course.values[HAZARD, node] = 1.0, total
    for k in range(len(course.means)):
        course.values[FIRST_MEAN + k, node] = registers[course.means[k, 1]]


@inner_kernel
def _net(course: Course, setting: Setting, concentration: float) -> float:
    _run(course, setting, wide(_NET_FLOW), concentration)
    return setting.registers[course.net]


@ordered_kernel
def _steady_value(course: Course, setting: Setting) -> float:
    """Where the net flow is 0, by false position (the Illinois rule); NaN if it overflows."""
    bulk = setting.registers[course.bulk]
    low, high = 0.0, bulk if bulk > 0 else 1.0
    at_low, at_high = _net(course, setting, low), _net(course, setting, high)
    if at_low <= 0:
        return 0.0
    while at_high > 0 and high < np.inf:
        low, at_low, high = high, at_high, high * _WIDENING
        at_high = _net(course, setting, high)
    found, was_below = high, False
    for trial in range(_MOST_TRIALS):
        gap = at_low - at_high
        before, found = found, low * (-at_high / gap) + high * (at_low / gap)
        if not abs(found - before) > _ROUNDING * found:
            break
        net = _net(course, setting, found)
        shrink = 0.5 if trial and (net > 0) == was_below else 1.0
        was_below = net > 0
        if was_below:
            low, at_low, at_high = found, net, at_high * shrink
        else:
            high, at_high, at_low = found, net, at_low * shrink
    # A rate such as sqrt(ca - bulk) is defined at rest, but not a rounding error away.
    return bulk if abs(found - bulk) <= _ROUNDING * found else found


@inner_kernel
def steady_entry(course: Course, setting: Setting, key: int) -> int:
    """The row of the cache that has the steady value, and the integrands per ms there."""
    row, first = _row(course, key), wide(0)
    if course.keys[row, 0] != key:
        _run(course, setting, wide(_CONSTANT), 0.0)
        course.keys[row, 0], steady = key, _steady_value(course, setting)
        _evaluate(course, setting, steady, first)
        course.cache[row, VERDICT] = steady
        for k in range(len(course.values)):
            course.cache[row, SERIES + k] = course.values[k, first]
    return row


@ordered_kernel
def concentration_at(steady: float, is_below: bool, folds: float) -> float:
    """Folds are counted from 0 µM below the steady value, and from twice that value above it."""
    if is_below:
        return -steady * np.expm1(-folds)
    return steady + (steady if steady else 1.0) * np.exp(-folds)


@ordered_kernel
def folds_at(steady: float, concentration: float) -> float:
    if concentration < steady:
        return -np.log1p(-concentration / steady)
    return np.log(steady if steady else 1.0) - np.log(concentration - steady)


@inner_kernel
def panel_entry(
    course: Course,
    setting: Setting,
    key: int,
    steady: float,
    is_below: bool,
    halvings: int,
    number: int,
) -> int:
    """The row of the cache that has the panel from `number` widths to `number` + 1."""
    salts = course.salts
    key += (1 + is_below) * salts[0] + halvings * salts[1] + number * salts[2]
    row = _row(course, key)
    if course.keys[row, 0] != key:
        course.keys[row, 0] = key
        course.cache[row, VERDICT] = _fit(course, setting, row, steady, is_below, halvings, number)
    return row


@inner_kernel
def _fit(
    course: Course,
    setting: Setting,
    row: int,
    steady: float,
    is_below: bool,
    halvings: int,
    number: int,
) -> int:
    """Fill a panel's series, in a variable that runs from -1 to 1. Returns the verdict."""
    values, registers, series = course.values, setting.registers, course.cache[row, SERIES:]
    width, is_point = WIDEST / (1 << halvings), halvings == _MOST_HALVINGS
    _run(course, setting, wide(_CONSTANT), 0.0)
    first_branches, has_kink, distance = 0, False, 0.0
    for node in range(TERMS):
        folds = (number + (1.0 if is_point else (1 + _NODES[node]) / 2)) * width
        concentration = concentration_at(steady, is_below, folds)
        _evaluate(course, setting, concentration, node)
        distance = abs(steady - concentration)
        time = width / 2 * distance / abs(registers[course.speed])
        if not values[HAZARD, node] * time < np.inf:
            return HAS_BAD_RATE if is_point else TOO_WIDE
        for k in range(len(values)):
            values[k, node] *= time
        branches = 0  # stands for the side of each kink that this node is on
        for k in range(len(course.kinks)):
            is_above = registers[course.kinks[k, 0]] > registers[course.kinks[k, 1]]
            branches = (branches + is_above) * course.salts[0]
        if node == 0:
            first_branches = branches
        has_kink |= branches != first_branches
        if has_kink and width > _NARROW:
            return TOO_WIDE

    tolerance = TOLERANCE
    if width <= _NARROW:
        # What is rough here without a kink is usually rounding, as in 1 - exp(-1e-9), which no
        # halving would smooth. Its integral need only be as good as that of a whole fold.
        tolerance *= (_NARROW if has_kink else 1.0) / width
    # Close to the steady value, the rounding of the concentration is a large part of the distance.
    tolerance = max(tolerance, _ROUNDING * steady / distance)
    for k in range(len(values)):
        largest, end = 0.0, (k + 1) * TERMS
        for term in range(TERMS):
            total = 0.0
            for node in range(TERMS):
                total += _INTEGRATE[term, node] * values[k, node]
            series[unsigned(k * TERMS + term)], largest = total, max(largest, abs(values[k, term]))
        # The integrand's last two coefficients, which integration has divided by about 2·TERMS.
        error = 2 * TERMS * (abs(series[end - 1]) + abs(series[end - 2]))
        is_excused = is_point or (k >= FIRST_MEAN and width <= _NARROWEST_FOR_MEANS)
        if error > tolerance * largest + _NEGLIGIBLE_HAZARD * (k == HAZARD) and not is_excused:
            return TOO_WIDE
    return FITS
