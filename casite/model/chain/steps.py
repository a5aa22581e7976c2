"""A step: a change of the site that keeps its states."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from casite.errors import InputError
from casite.model.network.compiling import network_of
from casite.model.spec.schema import shown
from casite.model.spec.site import Site


def stepped(site: Site, step: Mapping[str, Any] | None) -> Site:
    """The site after the step."""
    if step is not None and not isinstance(step, Mapping):
        raise InputError(
            f'A step maps keys to new values, as in {{"cytosol.bulk": 10}}, not {shown(step)}.'
        )
    after = site.replace(step) if step else site
    check_step(site, after, "step")
    return after


def check_step(site: Site, after: Site, what: str, keys: Collection[str] | None = None) -> None:
    """Refuse a change of the states. `keys`, if known, are the only full keys that may differ."""
    network = network_of(site)
    fixed = [f"{name}.mode" for name in network.domains]
    fixed += [key for each in network.amounts.values() for key in each.fixed_keys]
    if site.is_followed != after.is_followed:
        fixed += ["layout.mean_field", "layout"]
    if list(site.populations) != list(after.populations):
        fixed.append("populations")
    shape = ("channels", "gating.states", "gating.subunits")
    fixed += [pool.prefix + key for pool in network.pools for key in shape]
    for key in fixed:
        if (keys is None or key in keys) and site.value(key) != after.value(key):
            raise InputError(
                f"A {what} cannot change {key}, because the site keeps its states through it. "
                "To change it for the whole course, use --set (site.replace)."
            )
