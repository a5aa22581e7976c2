"""What a site's keys stand for: their group of channels, their kind of value and their unit."""

from __future__ import annotations

import re

from casite.errors import InputError, suggestion
from casite.model.spec.domain import DOMAINS
from casite.model.spec.keys import key_path
from casite.model.spec.population import Channels
from casite.model.spec.site import Site

_POPULATION = re.compile(r"^populations\.[^.]+\.")
_UNITS = {"permeability": "fL/ms", "lumen.buffer.total": "µM", "lumen.buffer.kd": "µM"}
_UNITS |= {"cytosol.diffusion": "µm²/ms", "cytosol.length": "µm", "cytosol.offset": "µm"}
_UNITS |= {"layout.spacing": "µm", "layout.contact": "µm"}
_UNITS |= {"outside.bulk": "µM", "outside.temperature": "K"}
_UNITS |= dict.fromkeys(("outside.voltage", "gating.voltage", "voltage"), "mV")
_UNITS |= {
    f"{domain}.{key}": unit
    for domain in DOMAINS
    for key, unit in (("bulk", "µM"), ("volume", "fL"), ("tau", "ms"))
}


def split_key(key: str) -> tuple[str, str]:
    """The prefix of a key's population, as in `Site.groups`, and the rest of the key."""
    rest = _POPULATION.sub("", key)
    return key.removesuffix(rest), rest


def unit_of(key: str) -> str | None:
    """The unit that a full key has on every site."""
    return _UNITS.get(split_key(key)[1])


def role_of(site: Site, key: str) -> str:
    """A key's full spelling without its population. Any gating parameter is "parameter"."""
    path = key_path(dict(site), key)
    return "parameter" if path[-3:-1] == ("gating", "parameters") else split_key(".".join(path))[1]


def prefix_of(site: Site, population: str | None) -> str:
    """The prefix of a population's keys and columns. None stands for the site's own channels."""
    if population is None:
        return ""
    if not isinstance(population, str) or population not in site.populations:
        advice = suggestion(str(population), site.populations)
        advice = advice or " It has only its own channels, so name none."
        raise InputError(f"{site.name} has no population {population!r}.{advice}")
    return f"populations.{population}."


def group_of(site: Site, population: str | None) -> Channels:
    """A population by its name, or else the site's own channels."""
    return site.groups()[prefix_of(site, population)]
