"""Which keys it makes sense to vary on a site."""

from __future__ import annotations

from collections.abc import Collection

from casite.errors import InputError
from casite.model.spec.domain import SPACE_KEYS
from casite.model.spec.site import Site


def why_idle(site: Site, key: str) -> str | None:
    """Why this key changes nothing on this site, if a domain's mode leaves it out."""
    full = site.full_key(key)
    name, _, part = ("cytosol.holds_ions" if full == "gating.holds_ions" else full).partition(".")
    if name not in ("lumen", "cytosol"):
        return None
    domain = getattr(site, name)
    matters = dict.fromkeys(("volume", "tau"), domain.has_volume)
    matters |= dict.fromkeys(("max_ions", "buffer", "holds_ions"), domain.mode == "counted")
    matters |= dict.fromkeys(SPACE_KEYS, domain.in_space)
    if matters.get(part.partition(".")[0], True):
        return None
    return f"{key} plays no part while the {name} is {domain.mode}."


def check_channels(site: Site, keys: Collection[str]) -> None:
    """In space, the positions fix the number of channels."""
    if site.cytosol.in_space and "channels" in keys and "cytosol.mode" not in keys:
        raise InputError(
            f"channels cannot be varied while the cytosol is {site.cytosol.mode}, because each "
            "channel has its position. Make a site for each size, with its own cytosol.positions."
        )
