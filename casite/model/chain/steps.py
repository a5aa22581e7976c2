"""A step: a change of the site at time 0 that keeps its states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from casite.errors import InputError
from casite.model.chain.caps import starting_caps
from casite.model.chain.space import StateSpace
from casite.model.network.compiling import network_of
from casite.model.spec.schema import shown
from casite.model.spec.site import Site


def stepped_spaces(site: Site, step: Mapping[str, Any] | None) -> tuple[StateSpace, StateSpace]:
    """The states before and after the step. An automatic cap is the larger of the two sites'."""
    if step is not None and not isinstance(step, Mapping):
        raise InputError(
            f'A step maps keys to new values, as in {{"cytosol.bulk": 10}}, not {shown(step)}.'
        )
    after = site.replace(step) if step else site
    network = network_of(site)
    fixed = [f"{name}.mode" for name in network.domains]
    fixed += [key for each in network.amounts.values() for key in each.fixed_keys]
    if list(site.populations) != list(after.populations):
        fixed.append("populations")
    shape = ("channels", "gating.states", "gating.subunits")
    fixed += [pool.prefix + key for pool in network.pools for key in shape]
    for key in fixed:
        if site.value(key) != after.value(key):
            raise InputError(
                f"A step cannot change {key}, because the site keeps its states through it. "
                "To change it for the whole course, use --set (site.replace)."
            )
    first, second = starting_caps(site), starting_caps(after)
    caps = {name: max(first[name], second[name]) for name in first}
    return StateSpace(site, caps), StateSpace(after, caps)
