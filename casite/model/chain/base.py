"""What a site's chain is to an analysis, whether it holds every count or a few points."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.chain.builder import builder_memory
from casite.model.chain.moves import Move, each_move
from casite.model.chain.settings import Groupings
from casite.model.chain.space import StateSpace
from casite.model.network.parts import Flow
from casite.model.network.reporting import OVERFLOW
from casite.model.spec.site import Site

# Concentrations stay below this, so that their squares do not overflow.
_LARGEST_REPORTED = 1e150
# For each configuration of followed channels, which may be a setting of its own.
_GROUPING_BYTES = 150


def check_reported(groupings: Groupings) -> None:
    values = groupings.of(()).values()
    if not all(np.all(values[name] < _LARGEST_REPORTED) for name in values.network.reported):
        raise InputError(OVERFLOW)


class BaseChain:
    """The `moves` over a `space`, and the `groupings` on which quantities are evaluated."""

    def __init__(self, space: StateSpace) -> None:
        for group in space.site.groups().values():
            group.gating.require_one_closed_class()
        self.space = space
        self._prepare()

    def _prepare(self) -> None:
        """Evaluate every quantity and rate, so that a wrong one is reported at once."""
        self.space.require(builder_memory(self.space))
        self.groupings, self.moves = self.groupings, list(each_move(self.space))

    @cached_property
    def groupings(self) -> Groupings:
        if self.space.is_spatial:
            self.space.require(_GROUPING_BYTES * self.space.shape[0])
        groupings = Groupings(self.space)
        check_reported(groupings)
        return groupings

    @cached_property
    def moves(self) -> list[Move]:
        self.space.require(builder_memory(self.space))
        return list(each_move(self.space))

    def flow_rates(self, flow: Flow) -> Floats | None:
        """Each configuration's rate of this flow, if the chain knows that without its moves."""
        return None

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
