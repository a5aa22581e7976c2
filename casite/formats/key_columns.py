"""Columns that are headed by a site's keys."""

from __future__ import annotations

import re
from collections.abc import Iterator

from casite.errors import InputError
from casite.model.network.compiling import network_of
from casite.model.spec.site import Site
from casite.tables.columns import Column, NamedTable
from casite.tables.units import readings

# By the last part of a key. Other keys are plain numbers, or the parameters of a scheme.
_UNITS = {
    **dict.fromkeys(("bulk", "total", "kd"), "µM"),
    **dict.fromkeys(("length", "offset"), "µm"),
    "volume": "fL",
    "tau": "ms",
    "permeability": "fL/ms",
    "diffusion": "µm²/ms",
    "voltage": "mV",
    "temperature": "K",
}
# What electrophysiologists call the voltage.
_VOLTAGE = re.compile(r"(?i)[ve][ _]?m|v|(membrane[ _])?(voltage|potential)")


def unit_of(key: str) -> str | None:
    """The unit of a full key: "" for a plain number, and None for a scheme's own parameter."""
    *tables, name = key.split(".")
    return None if "gating" in tables and name != "voltage" else _UNITS.get(name, "")


def key_of(site: Site, table: NamedTable, number: int) -> tuple[str, Column]:
    """The full key that heads a column. The exact spelling goes first, since K and k may differ."""
    spellings = list(readings(table.headers[number]))
    loose = [(each, unit) for name, unit in spellings for each in _meant(site, name)]
    faults = []
    for name, unit in (*spellings, *loose):
        try:
            key = site.full_key(name)
        except InputError as error:
            faults.append(error)
            continue
        if len(loose) > 1 and len(faults) >= len(spellings):
            keys = {site.full_key(each) for each, _ in loose if _is_key(site, each)}
            if len(keys) > 1:
                raise table.fault(None, number, f"this could be {' or '.join(sorted(keys))}.")
        return key, Column(number, unit)
    raise table.fault(None, number, str(faults[min(1, len(spellings) - 1)]))


def _is_key(site: Site, name: str) -> bool:
    try:
        site.full_key(name)
    except InputError:
        return False
    return True


def _meant(site: Site, name: str) -> Iterator[str]:
    """What a name may stand for, if letter case, spaces and underscores are overlooked."""

    def folded(text: str) -> str:
        return re.sub(r"[ _.]+", ".", text.casefold())

    for key in network_of(site).parameters:
        if folded(name) in (folded(key), folded(key.removeprefix("gating."))):
            yield key
    if _VOLTAGE.fullmatch(name):
        yield "voltage"
    elif not any(key.casefold() == name.casefold() for key in site.gating.parameters):
        yield name.lower()
