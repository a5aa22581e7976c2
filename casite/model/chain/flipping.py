"""The chain of followed channels of two states, in which every move flips one bit of a rank."""

from __future__ import annotations

from casite.core.arrays import Floats
from casite.matrix.flips import FlipChain, FlipWriter
from casite.model.chain.chain import DeferredChain
from casite.model.chain.moves import each_move
from casite.model.chain.orbits import OrbitSpace
from casite.model.chain.space import StateSpace
from casite.model.network.parts import Flow


def only_flips(space: StateSpace) -> bool:
    """Whether a state is no more than a bit for each channel, which moves can set and clear."""
    own, steps = space.pools[0], {(event.source, event.target) for event in space.network.events}
    is_plain = len(space.pools) == 1 and not space.caps and own.pool.subunits == 1
    return is_plain and own.pool.followed and own.channel_states == 2 and steps == {(0, 1), (1, 0)}


class OrbitChain(DeferredChain):
    """The chain of a site's orbits. It serves any analysis that does not tell channels apart."""

    space: OrbitSpace
    _exits: Floats | None = None

    def flips(self) -> FlipChain:
        """The generator of a site that has `only_flips`. No move outlives its turn."""
        orbits = self.space.orbits
        chain = FlipChain.empty(orbits.members, orbits.orbit_of, orbits.layers)
        writers = [FlipWriter(chain, rising) for rising in (False, True)]
        for move in each_move(self.space):
            settings = move.settings
            writers[move.events[0].target].write(
                settings.sources, settings.setting, move.rates.ravel()
            )
        self._exits = chain.exits
        return chain

    def flow_rates(self, flow: Flow) -> Floats | None:
        if self._exits is None:
            return None
        shut, opened = self.space.orbits.share(None).tolist()
        if abs(flow.step) != abs(opened - shut):
            return None
        rates = self._exits[int(flow.step == opened - shut)]
        return rates if flow.start is None else rates * (self.space.n_open == flow.start)
