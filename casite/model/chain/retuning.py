"""The chain of a site that differs from another's only in its numbers.

The configurations, their settings and the links between them stay. Only the tables of the rates
that depend on a changed number are evaluated again.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from casite.model.chain.base import check_reported
from casite.model.chain.builder import assemble
from casite.model.chain.chain import Chain
from casite.model.chain.moves import Move, rates_of
from casite.model.chain.points import PointChain, PointSpace
from casite.model.chain.space import StateSpace
from casite.model.spec.site import Site

C = TypeVar("C", bound=Chain | PointChain)


def rebuilt(chain: C, site: Site) -> C:
    """The chain of another site, with the same caps and points."""
    if isinstance(chain, PointChain):
        return cast(C, PointChain(PointSpace(site, chain.caps, chain.space.grid)))
    return cast(C, Chain(StateSpace(site, chain.caps)))


def retuned(chain: C, site: Site, values: Mapping[str, Any]) -> C:
    """The chain of `site`, which is the chain's own site with `values` at these full keys.

    Caps and points stay. If a changed value is not one of the network's numbers, it is built anew.
    """
    network = chain.space.network
    changed = {
        key: value
        for key, value in values.items()
        if value
        != (network.parameters[key] if key in network.parameters else chain.site.value(key))
    }
    if not changed:
        return chain
    if not all(network.can_take(key, value) for key, value in changed.items()):
        return rebuilt(chain, site)
    space = copy(chain.space)
    space.site, space.network = site, network.with_parameters(changed)

    def moved(move: Move) -> Move:
        settings, rates = move.settings.within(space), move.rates
        weights = [each.weights for each in settings.sums.values() if each.weights]
        if network.inputs([*weights, *(event.rate for event in move.events)]) & changed.keys():
            rates = space.within_caps(rates_of(settings, move.events), move.change)
        return replace(move, settings=settings, rates=rates)

    new: Any = object.__new__(type(chain))  # a copy would bring the old matrices along
    new.space, new.groupings = space, chain.groupings.within(space)
    check_reported(new.groupings)
    if isinstance(chain, PointChain):
        new.place([moved(move) for move in chain.events])
        return cast(C, new)
    new.moves = [moved(move) for move in chain.moves]
    old = chain.lines.table
    table = np.concatenate([old[:1], *(m.rates.reshape(-1, space.length) for m in new.moves)])
    # A row of zeros has no links, so the links stay unless a rate has come or gone.
    is_same = np.array_equal(table.any(axis=1), old.any(axis=1))
    new.lines = replace(chain.lines, table=table) if is_same else assemble(space, new.moves)
    return cast(C, new)
