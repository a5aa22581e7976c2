"""From the means that a back end has found to the statistics that users read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from casite.errors import InputError
from casite.model.network.parts import Event, Network, Statistic
from casite.model.network.values import Values

OVERFLOW = "The flow of ions overflows: check permeability, and each bulk, volume and tau."
# Rates stay below this, which leaves room to add up those of all channels.
LARGEST_RATE = 1e280
# What a rate calls each concentration, and its quantity.
_SENSED = {"ca": "ca_sensed", "ca_lumen": "ca_lumen"}


def finite(value: Any) -> float | None:
    """A statistic as it is reported: None where it is undefined."""
    return float(value) if math.isfinite(value) else None


def nested(statistics: Iterable[Statistic], values: Mapping[str, Any]) -> dict[str, Any]:
    """Each statistic's value under the keys of its path."""
    record: dict[str, Any] = {}
    for statistic in statistics:
        table = record
        for key in statistic.path[:-1]:
            table = table.setdefault(key, {})
        table[statistic.path[-1]] = finite(values[statistic.name])
    return record


def flatten(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested names dotted, as in "lumen.mean"."""
    flat = {}
    for key, value in record.items():
        is_table = isinstance(value, Mapping)
        flat.update(flatten(value, f"{prefix}{key}.") if is_table else {prefix + key: value})
    return flat


def bad_rate(network: Network, event: Event, state: Mapping[str, Any]) -> InputError:
    """The error for an event whose rate is negative, infinite or undefined at these inputs."""
    values = Values(network, state)
    if event.transition is None or not all(math.isfinite(values[n]) for n in _SENSED.values()):
        return InputError(OVERFLOW)
    rate, step = float(values[event.rate]), event.transition
    fault = "undefined" if math.isnan(rate) else "negative" if rate < 0 else "infinite"
    fault += f" ({rate:.4g} per ms)" if math.isfinite(rate) else ""
    prefix = network.pools[event.pool or 0].prefix
    words = [
        f"{pool.prefix}{name}={state[f'{pool.prefix}count({name})']:.0f}"
        for pool in network.pools
        for name in pool.states
    ]
    words += [f"{name}_ions={state[each.ions]:.0f}" for name, each in network.amounts.items()]
    words += [f"{name}={values[quantity]:.6g} µM" for name, quantity in _SENSED.items()]
    near = (f"neighbours({name})" for name in sorted(step.rate.neighbours))
    words += [f"{name}={float(values[name]):.6g}" for name in near]
    used = sorted(network.inputs([event.rate]).intersection(network.parameters))
    named = (f"{prefix}gating.{name}" for name in sorted(step.rate.parameters))
    used += [key for key in named if key in network.formulas]  # parameters that are expressions
    parameters = [
        f"{key.rpartition('.')[2]} = {float(values[key]):g}"
        for key in used
        if key.startswith(f"{prefix}gating.") or key == "outside.voltage"
    ]
    return InputError(
        f"The rate of {step.source} -> {step.target}{f' in {prefix[:-1]}' * bool(prefix)}, "
        f"{step.rate.text!r}, is {fault} in the state {', '.join(words)}."
        + (f" Its parameters are {', '.join(parameters)}." if parameters else "")
    )
