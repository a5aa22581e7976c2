"""A followed pool's configurations, with those that a symmetry maps to each other as one *orbit*.

Every member of an orbit has the same rates into each other orbit, so the orbits make a Markov
chain. It has the same means and flows, and π shares an orbit's probability evenly.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.model.chain.configurations import Configurations, Steps
from casite.model.chain.space import StateSpace
from casite.model.chain.symmetry import Symmetry
from casite.model.network.parts import Pool
from casite.model.spec.site import Site

# Measured peak bytes for each configuration while orbits are found, and for each generator.
_EACH_CONFIGURATION, _EACH_GENERATOR = 32, 4


def orbits_memory(configurations: int, symmetry: Symmetry) -> int:
    return (_EACH_CONFIGURATION + _EACH_GENERATOR * len(symmetry.generators)) * configurations


class Orbits(Configurations):
    """Orbit k stands for its least member, `members[k]`, and has `orbit_of[member] = k`.

    They come in order of the channels that have left the first state: those with n such channels
    are `layers[n]` up to `layers[n + 1]`.
    """

    def __init__(self, pool: Pool, symmetry: Symmetry) -> None:
        super().__init__(pool)
        self._all = Configurations(pool)
        least = self._least_members(symmetry)
        members = np.flatnonzero(least == np.arange(len(least), dtype=np.int32)).astype(np.int32)
        moved = self._all.totals(np.sign(np.arange(self.channel_states, dtype=np.int32)))[members]
        self.members = members[np.argsort(moved.astype(np.uint8), kind="stable")]
        self.layers = np.concatenate([[0], np.cumsum(np.bincount(moved))])
        self.size = len(members)
        numbers = np.empty(len(least), np.int32)
        numbers[self.members] = np.arange(self.size, dtype=np.int32)
        self.orbit_of = numbers[least]

    def _least_members(self, symmetry: Symmetry) -> Ints:
        """For each configuration, the least in its orbit."""
        least = np.arange(self._all.size, dtype=np.int32)
        images = [self._images(each) for each in symmetry.generators]
        while images:
            before = least
            for image in images:
                least = np.minimum(least, least[image])
            if np.array_equal(least, before):
                break
        return least

    def _images(self, permutation: Ints) -> Ints:
        """Each configuration's rank once its channels are permuted."""
        states = np.arange(self.channel_states, dtype=np.int32)
        images = np.zeros(1, np.int32)
        for place in permutation[::-1].tolist():
            images = np.add.outer(states * self.place(place), images).ravel()
        return images

    @cached_property
    def sizes(self) -> Ints:
        """The configurations in each orbit."""
        return np.bincount(self.orbit_of)

    @property
    def moves_per_transition(self) -> int:
        return -(-self._all.moves_per_transition * self.size // self._all.size)

    def digits(self, ranks: Ints) -> Ints:
        return self.members.take(ranks)

    def expanded(self, x: Floats) -> Floats:
        return (x.reshape(self.size, -1) / self.sizes[:, None]).take(self.orbit_of, axis=0).ravel()

    def steps(self, before: Ints, after: Ints, subunits: Ints, channel: int | None) -> Steps:
        assert channel is not None
        place, states = self.place(channel), self.channel_states
        own = self.members // place
        own -= own // states * states
        found = [np.flatnonzero(own == state).astype(np.int32) for state in before.tolist()]
        sources, counts = np.concatenate(found), [len(each) for each in found]

        def each(values: Ints) -> Ints:
            if len(values) == 1:
                return np.broadcast_to(values.astype(np.int32), sources.shape)
            return np.repeat(values.astype(np.int32), counts)

        targets = self.orbit_of.take(self.members.take(sources) + each((after - before) * place))
        return Steps(sources, targets, each(subunits), each(before))

    def totals(self, share: Ints) -> Ints:
        return self._all.totals(share)[self.members]

    def patterns(self, share: Ints) -> Ints:
        return self._all.patterns(share)[self.members]


class OrbitSpace(StateSpace):
    """The states of a site, with orbits for its own channels. `states` counts the whole chain's."""

    def __init__(self, site: Site, caps: Mapping[str, int], symmetry: Symmetry) -> None:
        super().__init__(site, caps)
        self._whole = StateSpace(site, caps)
        self.pools[0] = self.orbits = Orbits(self.network.pools[0], symmetry)
        self.shape = math.prod(pool.size for pool in self.pools), *self.counts_shape
        self.size = math.prod(self.shape)
        self.lines = self.size // self.length

    def require(self, size: float) -> None:
        self._whole.require(size)
