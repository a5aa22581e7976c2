"""A pool of channels: its sums, and the events of its gating scheme."""

from __future__ import annotations

from casite.model.network.parts import Event, Pool
from casite.model.network.scope import Scope
from casite.model.rates.parsing import Rate
from casite.model.spec.population import Channels


def add_pool(own: Scope, group: Channels, followed: bool) -> None:
    gating, number = group.gating, len(own.network.pools)
    active = tuple(state in gating.open for state in gating.states)
    shape = gating.states, active, gating.subunits, gating.needed_to_open
    own.network.pools.append(Pool(own.prefix, group.channels, *shape, followed))
    own.parameter("permeability", group.permeability)
    own.constant("channels", float(group.channels))
    own.sum("n_open", number)
    for k, state in enumerate(gating.states):
        own.sum(f"count({state})", number, k)


def add_gating(own: Scope, group: Channels, pool: int) -> None:
    """The scheme's parameters, and an event for each transition."""
    network, gating = own.network, group.gating
    names = {"ca": "ca_sensed", "ca_lumen": "ca_lumen"}
    if "outside.voltage" in network.parameters:
        names["voltage"] = "outside.voltage"

    def define(name: str, rate: Rate) -> str:
        return own.define(name, rate.text, **names)

    for name, value in gating.numbers.items():
        if name not in names:
            names[name] = own.parameter(gating.key_of(name), value)
    for name, expression in gating.expressions.items():
        if name not in names:
            names[name] = define(gating.key_of(name), expression)
    is_counted = "cytosol" in network.amounts
    for number, step in enumerate(gating.transitions):
        rate = define(f"transition {number}", step.rate)
        if step.binds:
            factor = "ca" if step.binds == 1 else f"ca^{step.binds}"
            if is_counted:  # the product passes through 0 before any term is negative
                factor = " * ".join(f"abs(ions - {k}) / capacity" for k in range(step.binds))
            inputs = {"ca": "ca_sensed", "ions": "cytosol.ions", "capacity": "cytosol.capacity"}
            rate = own.define(f"binding {number}", f"k * ({factor})", k=rate, **inputs)
        taken = gating.ions_taken(step) * is_counted
        source, target = map(gating.states.index, (step.source, step.target))
        change = {"cytosol": -taken} if taken else {}
        network.events.append(Event(rate, change, pool, source, target, step))
