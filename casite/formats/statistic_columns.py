"""The statistic behind a column's name, for tables that do not carry their site."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache

from casite.model.network.compiling import network_of
from casite.model.network.parts import Statistic
from casite.model.network.statistics import IGNITION, IGNITION_ONE_LOWER
from casite.model.spec.loading import loads

_GATING = """
states = ["STATE", "O"]
open = ["O"]
transitions = [{ from = "STATE", to = "O", rate = "1" }, { from = "O", to = "STATE", rate = "1" }]
"""
# A site with every part that brings statistics. It is compiled for their names, and never solved.
_SPECIMEN = f"""
channels = 1
permeability = 1
lumen = {{ mode = "counted", bulk = 1, volume = 1, tau = 1 }}
cytosol = {{ mode = "counted", bulk = 1, volume = 1, tau = 1 }}
[gating]{_GATING}
[populations.POPULATION]
source = "lumen"
permeability = 1
channels = 1
[populations.POPULATION.gating]{_GATING}
"""
# The parts of a name that are the user's own.
_OWN = re.compile(r"(?<=^populations\.)(?P<POPULATION>[^.]+)|(?<=occupancy\.)(?P<STATE>.+)")


@cache
def _statistics() -> dict[str, Statistic]:
    network = network_of(loads(_SPECIMEN))
    known = *network.statistics, *network.spark_statistics, IGNITION, IGNITION_ONE_LOWER
    return {each.name: each for each in known}


def statistic_named(name: str) -> Statistic | None:
    """The statistic with this dotted name, whatever a site calls its states and populations."""
    found = _statistics().get(_OWN.sub(lambda match: str(match.lastgroup), name))
    if found is None:
        return None
    own = {match.lastgroup: match[0] for match in _OWN.finditer(name)}
    path = tuple(own.get(key, key) for key in found.path)
    return replace(found, path=path, label=" ".join(own.get(w, w) for w in found.label.split()))
