"""A protocol as a path follows it: one network, some of whose parameters are switched."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.chain.protocol import Protocol
from casite.model.network.compiling import network_of
from casite.model.network.parts import Network
from casite.model.spec.domain import SPACE_KEYS

_GEOMETRY = ("layout.spacing", *(f"cytosol.{key}" for key in SPACE_KEYS))


class Switch(NamedTuple):
    """At `time`, after so many outputs, the varying parameters take the `values` of a `stage`."""

    time: float
    outputs_before: int
    stage: int
    values: Mapping[str, float]


def switched(protocol: Protocol, times: Floats) -> tuple[Network, list[Switch]]:
    """The network at time 0, and its switches up to the last of these output times."""
    first, *later = stages = protocol.stages_until(times[-1])
    plain, varying = network_of(first.site), set[str]()
    for stage in later:
        for key in (k for k in protocol.keys if stage.values[k] != first.values[k]):
            if key in plain.parameters and key not in _GEOMETRY:
                varying.add(key)
            elif key in plain.parameters or _differ(plain, network_of(stage.site)):
                assert stage.row is not None
                raise InputError(
                    f"{stage.row.place(key)}: a path fixes its geometry, its expressions and what "
                    f"opens a channel at time 0, so {key} cannot change later. Give it a number "
                    "at time 0 if it is an expression, or use transient."
                )
    values = [{key: stage.values[key] for key in varying} for stage in stages]
    return network_of(first.site, frozenset(varying)), [
        Switch(span.begin, span.outputs.start, span.stage, values[span.stage])
        for span in (protocol.spans(times)[1:] if varying else ())
        if span.begin <= times[-1]
    ]


def _differ(one: Network, other: Network) -> bool:
    if (one.formulas, one.pools) != (other.formulas, other.pools):
        return True
    return not all(np.array_equal(x, other.constants[name]) for name, x in one.constants.items())
