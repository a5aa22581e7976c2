"""The range that a domain's points must cover, and where a rate has a kink within it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.chain.base import BaseChain
from casite.model.chain.builder import builder_memory
from casite.model.chain.caps import steady_counts
from casite.model.chain.grid import Grid, Span
from casite.model.chain.points import PointSpace
from casite.model.chain.settings import Settings
from casite.model.chain.space import StateSpace
from casite.model.network.parts import Network
from casite.model.network.reporting import OVERFLOW
from casite.model.network.values import Values
from casite.model.rates.formulas import Formula, Operation

# A count's standard deviation is at most the root of its mean. The points reach this many of them
# beyond the steady counts.
_DEVIATIONS = 8
# Steady values closer than this part of themselves differ by little more than rounding.
_ONE_VALUE = 1e-11
# No concentration in µM settles above this.
_HIGHEST = 1e150
# A steady value is looked for at this many values at once, or fewer if that takes more speeds.
_MOST_TRIES, _TRIED_AT_ONCE = 63, 10**4
# A kink is looked for between this many points. More breaks than these cost more than they save.
_SAMPLES, _MOST_KINKS = 129, 12
# Kinks closer than this part of the range, to each other or to an end, count as one.
_APART = 1e-6
# A rate or a buffer is often singular just below the range. Poles are tried at these parts of the
# range below it, on this many points.
_POLES, _TRIAL_POINTS = (1.0, 0.25, 0.06), 12


def span_of(space: StateSpace, domain: str) -> Span:
    """The span of a continuous or a counted domain, for the site and caps of this whole space."""
    least = PointSpace(space.site, space.caps, Grid(Span(domain, domain in space.caps, (0.0,)), 1))
    least.require(builder_memory(least))  # before any configuration is listed
    return with_best_pole(space, split_at_kinks(space, plain_span(space, domain)))


def covering_span(own: Span, spaces: Sequence[StateSpace]) -> Span:
    """One span for all these spaces. The first has the span `own`, which is kept if it will do."""
    low, high = own.breaks[0], own.breaks[-1]
    # Finding a continuous span is slow. In a shuffled order few spaces widen it, even on a ramp.
    for number in np.random.default_rng(0).permutation(len(spaces)):
        if own.counted or not _points_inward(spaces[number], own.domain, low, high):
            ends = plain_span(spaces[number], own.domain).breaks
            low, high = min(low, ends[0]), max(high, ends[-1])
    span = Span(own.domain, own.counted, (low, high) if high > low else (high,))
    kinks: set[float] = set()
    for space in spaces:
        each = split_at_kinks(space, span)
        kinks.update(each.breaks[1:-1])
        if len(kinks) > _MOST_KINKS or (each.kinked and len(each.breaks) == 2):
            span = replace(span, kinked=True)  # too many to split at
            break
    if kinks and not span.kinked:
        inner = np.array(sorted(kinks))
        inner = inner[np.diff(inner, prepend=low) > _APART * (high - low)]
        span = replace(span, breaks=(low, *inner.tolist(), high), kinked=True)
    is_same = (span.breaks, span.kinked) == (own.breaks, own.kinked)
    return own if is_same else with_best_pole(spaces[0], span)


def plain_span(space: StateSpace, domain: str) -> Span:
    """The same without inner breaks. For a counted domain, finding it allocates nothing."""
    if domain in space.network.drifts:
        low, high = _steady_values(space, domain)
        return Span(domain, False, (low, high) if high - low > _ONE_VALUE * high else (high,))
    steady = steady_counts(space.site)[domain]
    low, high = float(steady.min()), float(steady.max())
    first = max(math.floor(low - _DEVIATIONS * math.sqrt(low)), 0)
    last = math.ceil(high + _DEVIATIONS * (math.sqrt(high) + 2))  # 2 for a small mean's long tail
    last = max(min(last, space.caps[domain]), first + 1)
    return Span(domain, True, (float(first), float(last)))


def _speeds(space: StateSpace, domain: str) -> Callable[[Floats], Any]:
    """A continuous domain's speed in each setting, as a function of some values."""
    network, drift = space.network, space.network.drifts[domain]
    inputs = Settings(space, network.inputs([drift.speed]).intersection(network.sums)).values()

    def speeds(free: Floats) -> Any:
        found = Values(network, {**inputs, drift.free: free.reshape(-1, 1, 1, 1)})[drift.speed]
        return found.reshape(len(free), -1).T

    return speeds


def _points_inward(space: StateSpace, domain: str, low: float, high: float) -> bool:
    """Whether no state leaves this range, but for rounding."""
    apart = _ONE_VALUE * high
    below, above = _speeds(space, domain)(np.array([max(low - apart, 0.0), high + apart])).T
    return bool(np.all(below >= 0) and np.all(above <= 0))


def _steady_values(space: StateSpace, domain: str) -> tuple[float, float]:
    """The highest value at which no state falls, and the lowest at which none rises."""
    speeds = _speeds(space, domain)
    lowest, highest = speeds(np.array([0.0, _HIGHEST])).T
    if not (np.all(highest < 0) and np.isfinite(lowest).all()):
        raise InputError(OVERFLOW)
    tries = min(max(_TRIED_AT_ONCE // len(lowest), 1), _MOST_TRIES)
    low, _ = _turning(lambda free: np.any(speeds(free) < 0, axis=0), tries)
    _, high = _turning(lambda free: ~np.any(speeds(free) > 0, axis=0), tries)
    # Below this, a speed underflows to 0.
    return (low if low > 1 / _HIGHEST else 0.0), high


def _turning(holds: Callable[[Floats], Any], tries: int) -> tuple[float, float]:
    """The neighbouring doubles between which a test turns true. Their bits rise as they do."""
    if holds(np.zeros(1))[0]:
        return 0.0, 0.0
    low, high = 0, int(np.float64(_HIGHEST).view(np.int64))
    while high - low > 1:
        step = max((high - low) // (tries + 1), 1)
        inner = np.array(range(low + step, high, step)[:tries], np.int64)
        turn = int(np.argmax(np.append(holds(inner.view(np.float64)), True)))
        low, high = [low, *inner.tolist(), high][turn : turn + 2]
    first, second = np.array([low, high]).view(np.float64).tolist()
    return first, second


def split_at_kinks(space: StateSpace, span: Span) -> Span:
    """The span with a break wherever a rate's min, max or abs switches, if those are few."""
    sample = PointSpace(space.site, space.caps, Grid(span, 3))
    network, variable = sample.network, sample.variable
    switches = {
        event.rate: [s for s in _switches(network, event.rate) if variable in _inputs(network, s)]
        for event in network.events
    }
    if len(span.breaks) == 1 or not any(switches.values()):
        return span
    low, high = span.breaks[0], span.breaks[-1]
    points, apart = Grid(span, _SAMPLES).points, _APART * (high - low)
    kinks, moved_by = set(span.breaks[1:-1]), set(span.switches)
    for move in BaseChain(sample).moves:
        inputs = dict(move.settings.values())
        for switch in (each for event in move.events for each in switches[event.rate]):
            found = _roots(network, switch, inputs, variable, points)
            found = np.floor(found + apart) if span.counted else found
            found = found[(found > low + apart) & (found < high - apart)]
            kinks.update(found.tolist())
            if len(found):
                moved_by |= _inputs(network, switch).intersection(network.parameters)
    inner = np.array(sorted(kinks))
    inner = inner[np.diff(inner, prepend=low) > apart]
    span = replace(span, kinked=bool(len(inner)))
    if len(inner) > _MOST_KINKS:
        return span
    return replace(span, breaks=(low, *inner.tolist(), high), switches=frozenset(moved_by))


def with_best_pole(space: StateSpace, span: Span) -> Span:
    """A continuous span in the coordinate in which a few points best give its rates and speed."""
    if span.counted or len(span.breaks) == 1:
        return span
    low, high = span.breaks[0], span.breaks[-1]
    spans = [span, *(replace(span, pole=low - part * (high - low)) for part in _POLES)]
    fine = Grid(spans[-1], 2 * _TRIAL_POINTS)
    sample = PointSpace(space.site, space.caps, fine)
    network, variable = sample.network, sample.variable
    # The rates that need no other sums than these are sample enough.
    names = [network.drifts[span.domain].speed, *network.reported]
    inputs = Settings(sample, network.inputs(names).intersection(network.sums)).values()
    names += [e.rate for e in network.events if network.inputs([e.rate]) <= inputs.keys()]

    def tables(grid: Grid) -> Floats:
        values = Values(network, {**inputs, variable: grid.points.reshape(1, 1, -1)})
        moving = [values[name] for name in names if variable in network.inputs([name])]
        return np.concatenate([each.reshape(-1, len(grid.points)) for each in moving])

    def misfit(each: Span) -> float:
        grid = Grid(each, _TRIAL_POINTS)
        with np.errstate(all="ignore"):
            gaps = tables(grid) @ grid.interpolation(fine.points).T - exact
            gaps = np.abs(gaps).max(axis=1) / np.abs(exact).max(axis=1)
        return float(np.nan_to_num(gaps).max())

    exact = tables(fine)
    return min(spans, key=misfit)


def _inputs(network: Network, switch: Formula) -> frozenset[str]:
    """What the last step of a formula depends on."""
    used, names = {len(switch.steps) - 1}, []
    for number, step in reversed(list(enumerate(switch.steps))):
        if number in used and isinstance(step, tuple):
            used.update(step[1:])
        elif number in used and isinstance(step, str):
            names.append(step)
    return network.inputs(names)


def _switches(network: Network, name: str) -> Iterator[Formula]:
    """For each min, max and abs under a quantity, a formula that changes sign at its kink."""
    waiting, seen = [name], {name}
    while waiting:
        formula = network.formulas.get(waiting.pop(), Formula(()))
        waiting += set(formula.names) - seen
        seen.update(formula.names)
        for number, step in enumerate(formula.steps):
            if isinstance(step, tuple) and step[0] == Operation.ABS:
                yield Formula(formula.steps[: step[1] + 1])
            elif isinstance(step, tuple) and step[0] in (Operation.MIN, Operation.MAX):
                minus = -1.0, (Operation.MULTIPLY, number, step[2])
                yield Formula(
                    (*formula.steps[:number], *minus, (Operation.ADD, step[1], number + 1))
                )


def _roots(
    network: Network, switch: Formula, inputs: dict[str, Any], variable: str, points: Floats
) -> Floats:
    """Where the switch changes sign in any setting, between two of the points."""

    def positive(at: Floats) -> Any:
        return switch.value(Values(network, {**inputs, variable: at}).__getitem__) > 0

    signs = positive(points.reshape(1, 1, -1))
    changes, found = signs[..., 1:] != signs[..., :-1], [np.zeros(0)]
    for gap in np.flatnonzero(changes.any(axis=(0, 1))):
        before = signs[..., gap : gap + 1]
        low, high = np.full(before.shape, points[gap]), np.full(before.shape, points[gap + 1])
        for _ in range(np.finfo(float).nmant):
            middle = (low + high) / 2
            same = positive(middle) == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found.append(high[changes[..., gap : gap + 1]])
    return np.concatenate(found)
