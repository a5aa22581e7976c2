"""Which keys it makes sense to vary on a site."""

from __future__ import annotations

from collections.abc import Collection

from casite.errors import InputError
from casite.model.spec.domain import SPACE_KEYS
from casite.model.spec.placing import PLACING
from casite.model.spec.roles import role_of, split_key
from casite.model.spec.site import Site


def why_idle(site: Site, key: str) -> str | None:
    """Why this key changes nothing on this site, if it is plain that it cannot."""
    full, role = site.full_key(key), role_of(site, key)
    if role == "parameter":
        return _why_unused(site, key)
    name, _, part = ("cytosol.holds_ions" if role == "gating.holds_ions" else full).partition(".")
    if name == "outside":
        return _why_shut_out(site, key, part)
    if name == "layout":
        return _why_placeless(site, key, part)
    if name not in ("lumen", "cytosol"):
        return None
    domain = getattr(site, name)
    matters = dict.fromkeys(("volume", "tau"), domain.has_volume)
    matters |= dict.fromkeys(("max_ions", "holds_ions"), domain.mode == "counted")
    matters["buffer"] = domain.mode in ("counted", "continuous")
    matters |= dict.fromkeys(SPACE_KEYS, domain.in_space)
    if matters.get(part.partition(".")[0], True):
        return None
    return f"{key} plays no part while the {name} is {domain.mode}."


def _why_unused(site: Site, key: str) -> str | None:
    full = site.full_key(key)
    gating, name = site.groups()[split_key(full)[0]].gating, full.rpartition(".")[2]
    if name == "voltage" and site.outside is not None:
        return f"{key} plays no part in a site with [outside], whose own is outside.voltage."
    return None if name in gating.named else f"{key} plays no part, since no rate depends on it."


def _why_placeless(site: Site, key: str, part: str) -> str | None:
    if site.gating.neighbours or part not in ("contact", "spacing"):
        return None
    if part == "contact":
        return f"{key} plays no part, since no rate names neighbours()."
    reason = f"no rate names neighbours() and the cytosol is {site.cytosol.mode}"
    return None if site.cytosol.in_space else f"{key} plays no part, since {reason}."


def _why_shut_out(site: Site, key: str, part: str) -> str | None:
    if any(each.source == "outside" for each in site.populations.values()):
        return None
    reason = f'{key} plays no part, since no population has source = "outside"'
    if part != "voltage":
        return f"{reason}."
    is_felt = any("voltage" in group.gating.named for group in site.groups().values())
    return None if is_felt else f"{reason} and no rate names the voltage."


def check_channels(site: Site, keys: Collection[str]) -> None:
    """In space or in a layout, the positions fix the number of channels."""
    if site.layout is not None and "channels" in keys:
        if not any(key in keys for key in PLACING):
            raise InputError(
                "channels cannot be varied alone, because each channel has its place in the "
                "layout. Vary layout.grid, as in 2x2,2x3, or layout.positions: channels follows."
            )
        return
    if site.cytosol.in_space and "channels" in keys and "cytosol.mode" not in keys:
        raise InputError(
            f"channels cannot be varied while the cytosol is {site.cytosol.mode}, because each "
            "channel has its position. Make a site for each size, with its own cytosol.positions."
        )
