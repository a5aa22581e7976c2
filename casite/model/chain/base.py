"""What a site's chain is to an analysis, whether it holds every count or a few points."""

from __future__ import annotations

import numpy as np

from casite.errors import InputError
from casite.model.chain.builder import builder_memory
from casite.model.chain.moves import moves_of
from casite.model.chain.settings import Groupings
from casite.model.chain.space import StateSpace
from casite.model.network.reporting import OVERFLOW
from casite.model.spec.site import Site

# Concentrations stay below this, so that their squares do not overflow.
_LARGEST_REPORTED = 1e150


def check_reported(groupings: Groupings) -> None:
    values = groupings.of(()).values()
    if not all(np.all(values[name] < _LARGEST_REPORTED) for name in values.network.reported):
        raise InputError(OVERFLOW)


class BaseChain:
    """The `moves` over a `space`, and the `groupings` on which quantities are evaluated."""

    def __init__(self, space: StateSpace) -> None:
        for group in space.site.groups().values():
            group.gating.require_one_closed_class()
        space.require(builder_memory(space))
        self.space, self.groupings = space, Groupings(space)
        check_reported(self.groupings)
        self.moves = moves_of(space)

    @property
    def site(self) -> Site:
        return self.space.site

    @property
    def size(self) -> int:
        """The number of states."""
        return self.space.size

    @property
    def caps(self) -> dict[str, int]:
        """The largest ion count of each counted domain."""
        return dict(self.space.caps)
