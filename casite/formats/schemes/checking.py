"""An imported scheme against the file's own equations, over calcium and the voltage."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from casite.errors import InputError, NoAnswerError, warn
from casite.formats.schemes.combining import Channel
from casite.formats.schemes.equations import Equations
from casite.formats.schemes.finding import Scheme
from casite.model.rates.parsing import Rate
from casite.model.spec.gating import Gating

# (ca, ca_lumen) in µM, at which the rates are checked. None is round, as a guarded point would be.
LEVELS = ((0.103, 1010.0), (1.03, 310.0), (10.3, 710.0), (97.0, 1510.0), (0.031, 101.0))
# In mV: all that a cell or a clamp reaches. The fine grid has the round values at which 0/0 lies.
LEAST, GREATEST = -150, 100
_COARSE = np.arange(LEAST + 0.637, GREATEST, 9.9).tolist()
_FINE = np.arange(LEAST * 20, GREATEST * 20 + 1) / 20
# What rounding leaves of terms that cancel, as a fraction of the sum of all rates.
_NOISE = 1e-13
# A held value is moved by this fraction to see what a rate tends to, and a smooth rate by less
# than the second.
_NUDGE, _SMOOTH = 1e-6, 1e-3


class Point(NamedTuple):
    """Where rates are compared: µM, and mV if the voltage is kept."""

    ca: float
    ca_lumen: float
    voltage: float | None = None

    def __str__(self) -> str:
        return f"{self.ca:g} µM" + ("" if self.voltage is None else f" and {self.voltage:g} mV")


def voltage_points(
    thresholds: Collection[float], guarded: Collection[tuple[float, float]]
) -> list[Point]:
    """Across the range, and on and beside each step, but not where a dropped guard held."""
    voltages = [*_COARSE, *(v + gap for v in sorted(thresholds) for gap in (-0.01, 0, 0.01))]
    voltages = [v for v in voltages if not any(low <= v <= high for low, high in guarded)]
    return [Point(*LEVELS[i % len(LEVELS)], voltage) for i, voltage in enumerate(voltages)]


def everywhere(gating: Gating, has_voltage: bool) -> dict[str, Any]:
    """The values that rates name, with a row for each calcium level and a column for each mV."""
    ca, ca_lumen = np.array(LEVELS).T[:, :, None]
    return gating.values(
        {"ca": ca, "ca_lumen": ca_lumen} | ({"voltage": _FINE} if has_voltage else {})
    )


def verify(
    gating: Gating,
    channel: Channel,
    equations: Equations,
    points: Sequence[Point],
    inputs: Callable[[Point], Mapping[str, float]],
    time_scale: float,
) -> None:
    """From each state, the site must fill and empty each gate's states as the file does.

    `inputs` gives the file's variables at a point, and `time_scale` the ms in its unit of time.
    """
    given = {key: np.array([getattr(p, key) for p in points]) for key in Point._fields}
    values = gating.values({key: row for key, row in given.items() if row[0] is not None})
    rates: dict[tuple[str, str], Any] = defaultdict(float)
    for step in gating.transitions:
        rates[step.source, step.target] += step.rate.evaluate(values) * values["ca"] ** step.binds
    for (source, target), rate in rates.items():
        for point in np.flatnonzero(~np.isfinite(rate)).tolist():
            advice = (
                "If a held value makes it 0/0, hold one close by."
                if points[point].voltage is None
                else "Fix the voltage with --hold in place of --voltage."
            )
            raise InputError(
                f"the rate from {source} to {target} is undefined at {points[point]}. {advice}"
            )
    noise = _NOISE * sum(map(abs, rates.values()))
    members = {name: state for state, name in channel.states.items()}
    for index, gate in enumerate(channel.gates):
        explicit = gate.scheme.explicit
        counts = {
            name: np.array([each[index].count(state) for state in explicit])
            for name, each in members.items()
        }
        ours = {name: np.zeros((len(points), len(explicit))) for name in members}
        for (source, target), rate in rates.items():
            ours[source] += np.outer(rate, counts[target] - counts[source])
        flows = {
            source: np.array(
                [_flows(equations, explicit, gate.scheme.total, source, inputs(p)) for p in points]
            )
            for source in gate.labels
        }
        for name, each in members.items():
            theirs = np.sum([flows[source] for source in each[index]], axis=0) / time_scale
            agree = np.isclose(ours[name], theirs, rtol=1e-9, atol=np.reshape(noise, (-1, 1)))
            for point, state in np.argwhere(~agree):
                raise NoAnswerError(
                    f"The imported rates fail their check: at {points[point]} the flow from "
                    f"{name} into {explicit[state]} is {ours[name][point, state]:g} per ms, but "
                    f"{theirs[point, state]:g} in the file."
                )
    for (source, target), rate in rates.items():
        problem = f"the rate from {source} to {target} is negative"
        if np.all(rate < -noise):
            raise InputError(f"these equations are not a Markov scheme: {problem}.")
        if np.any(rate < -noise) and points[0].voltage is None:
            warn(f"At some calcium levels between 0.03 and 100 µM, {problem}.")


def refuse_held_singularity(
    equations: Equations,
    schemes: Sequence[Scheme],
    held: Mapping[str, float],
    inputs: Mapping[str, float],
) -> None:
    """Where a held value makes a rate 0/0, rounding may leave a number that is not its limit."""
    rates = [rate for scheme in schemes for rate in scheme.rates.values()]
    for name, level in held.items():
        step = _NUDGE * (abs(level) or 1)
        values = [equations.evaluator({**inputs, name: level + k * step}) for k in (0, -1, 1, 2)]
        for rate in rates:
            at, limit, *others = (value(rate) for value in values)
            settles = limit > 0 and all(math.isclose(x, limit, rel_tol=_SMOOTH) for x in others)
            if settles and not math.isclose(at, limit, rel_tol=2 * _SMOOTH):
                shown = equations.shown(name)
                raise InputError(
                    f"a rate is undefined at {shown} = {level:g}, where it is 0/0. Hold a value "
                    f"close by; or, if this is the voltage, add --voltage {shown} for the limit."
                )


def _flows(
    equations: Equations,
    states: Sequence[str],
    total: sympy.Expr,
    source: str,
    inputs: Mapping[str, float],
) -> list[float]:
    """The file's rate of change of each state's fraction, with all channels in `source`."""
    amount = equations.evaluator(inputs)(total)
    value = equations.evaluator({**inputs, **{s: amount * (s == source) for s in states}})
    return [value(equations.derivatives[state]) / amount for state in states]


def gaps(rate: Rate, values: Mapping[str, Any]) -> str:
    """The voltages at which a rate has no value, in words, or "". `values` are `everywhere`."""
    return _spans(~np.isfinite(rate.evaluate(values)))


def shortfall(rate: Rate, values: Mapping[str, Any]) -> str | None:
    """None if a rate is never negative. Else where and how far, or "" if only by rounding."""
    found = np.nan_to_num(rate.evaluate(values), posinf=0, neginf=0)
    if (least := found.min()) >= 0:
        return None
    where = _spans(found < -_NOISE * np.median(abs(found)) - math.ulp(1))
    return where and f"{where}, down to {least:.2g}"


def _spans(marked: np.ndarray) -> str:
    columns = np.broadcast_to(marked, (len(LEVELS), len(_FINE))).any(axis=0)
    edges = np.flatnonzero(np.diff(columns, prepend=False, append=False))
    spans = [(_FINE[first], _FINE[last - 1]) for first, last in edges.reshape(-1, 2)[:3]]
    return " and ".join(f"at {a:g} mV" if a == b else f"from {a:g} to {b:g} mV" for a, b in spans)
