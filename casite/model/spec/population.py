"""Groups of identical channels, and the space beyond the cell membrane."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from casite.errors import InputError
from casite.model.spec.gating import Gating
from casite.model.spec.schema import BadKeyError, Frozen, NonNegative, Real, Table, Whole, shown

# A name is part of dotted keys, of lists of keys, and of KEY=VALUE.
_NAME = r"[^.,=\s]([^.,=]*[^.,=\s])?"


class Channels(Table):
    """Identical channels. `permeability` is that of one open channel, in fL/ms."""

    channels: Whole = Field(ge=1)
    permeability: NonNegative
    gating: Gating


class Population(Channels):
    """Channels beside the site's own, which open into its cytosol from their `source`."""

    source: Literal["lumen", "outside"] = "lumen"


class Outside(Table):
    """Calcium outside the cell, `bulk` in µM; the `voltage` in mV; the `temperature` in K."""

    bulk: NonNegative
    voltage: Real
    temperature: Real = Field(default=310.0, gt=0)


def populations_of(tables: object) -> Frozen:
    """The populations that a [populations] table describes."""
    if not isinstance(tables, Mapping):
        raise InputError(f"must hold tables such as [populations.lcc], not {shown(tables)}.")
    found = {}
    for name, table in tables.items():
        if not isinstance(name, str) or not name.isprintable() or not re.fullmatch(_NAME, name):
            raise InputError(f"{shown(name)} cannot name a population: use no dot, comma or =.")
        if not isinstance(table, Population | Mapping):
            problem = f"must be a table, not {shown(table)}. Name one, as in [populations.lcc]."
            raise BadKeyError(name, problem)
        try:
            found[name] = Population(**{str(key): item for key, item in dict(table).items()})
        except BadKeyError as error:
            raise error.under(name) from None
    return Frozen(found)
