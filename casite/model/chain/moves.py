"""A network's events, between the configurations that they join."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.errors import InputError
from casite.model.chain.settings import Mover, Settings, inputs_at
from casite.model.chain.space import StateSpace
from casite.model.network.parts import Event
from casite.model.network.reporting import LARGEST_RATE, OVERFLOW, bad_rate

# Rates of ions stay below this, so that their squares and sums do not overflow.
_LARGEST_FLOW = 1e150


@dataclass(frozen=True, eq=False)
class Move:
    """Events that make the same change, so that their rates add.

    With the arrays of `settings`, configuration sources[i] goes to `targets[i]` at the rate
    weight[i]·`rates`[setting[i]]. The counts gain `change`, and the pool `opening` open channels.
    """

    events: list[Event]
    settings: Settings
    targets: Ints
    change: tuple[int, int]
    opening: int
    rates: Floats

    @property
    def pool(self) -> int | None:
        return self.events[0].pool

    def gradient(self, weights: Floats, absolute: bool = False) -> Floats:
        """The derivative of Σ weights·rates with respect to each parameter."""
        settings = self.settings
        weights = settings.space.within_caps(weights, self.change)
        seeds = {event.rate: weights for event in self.events}
        return settings.gradient(settings.values(), seeds, absolute)

    def shifted(self, values: Floats, sign: int = 1) -> Floats:
        """A table moved along the counts by `change`. Where that wraps round, the rate is 0."""
        steps = [sign * step for step in self.change]
        return np.roll(values, steps, axis=(1, 2)) if any(steps) else values


def each_move(space: StateSpace) -> Iterator[Move]:
    """The moves of ions, then those of gating, by pair of states and by followed channel."""
    network = space.network
    alike: dict[tuple[int | None, int, int, tuple[int, int]], list[Event]] = {}
    for event in network.events:
        lumen, cytosol = (event.change.get(name, 0) for name in network.domains)
        alike.setdefault((event.pool, event.source, event.target, (lumen, cytosol)), []).append(
            event
        )
    most = 0  # settings of any move so far
    for (*_, change), events in alike.items():
        for settings, targets, opening in _joined(space, events):
            if settings.count > most:
                most = settings.count
                space.require(8 * 8 * len(alike) * most * (space.size // space.shape[0]))
            rates = space.within_caps(rates_of(settings, events), change)
            yield Move(events, settings, targets, change, opening, rates)


def _joined(space: StateSpace, events: list[Event]) -> Iterator[tuple[Settings, Ints, int]]:
    """The configurations before and after these events, apart by the channels that they open."""
    network, number = space.network, events[0].pool
    sums = network.inputs(event.rate for event in events).intersection(network.sums)
    if number is None:
        settings = Settings(space, sums)
        yield settings, settings.sources, 0
        return
    configurations, pool = space.pools[number], network.pools[number]
    before, after, subunits = configurations.channel_steps(events[0].source, events[0].target)
    is_open = configurations.share(None)
    openings = is_open[after] - is_open[before]
    for opening in np.unique(openings).tolist():
        chosen = openings == opening
        for channel in range(pool.channels) if pool.followed else [None]:
            sources, targets, channels, states = configurations.steps(
                before[chosen], after[chosen], subunits[chosen], channel
            )
            settings = Settings(
                space,
                sums | {pool.n_open} if opening else sums,  # flows are told apart by it
                space.combined(number, sources),
                space.repeated(number, channels),
                Mover(space.repeated(number, states), channel),
            )
            yield settings, space.combined(number, targets), opening


def rates_of(settings: Settings, events: list[Event]) -> Floats:
    """The total rate of the events, each of which is checked."""
    space, values = settings.space, settings.values()
    total = np.zeros((settings.count, *space.counts_shape))
    for event in events:
        rates = np.broadcast_to(values[event.rate], total.shape)
        if event.pool is None and not np.all(rates < _LARGEST_FLOW):
            raise InputError(OVERFLOW)
        wrong = ~((rates >= 0) & (rates < LARGEST_RATE))
        if wrong.any():
            row, *counts = np.unravel_index(np.argmax(wrong), total.shape)
            mover = settings.mover and Mover(settings.mover.states[[row]], settings.mover.channel)
            sums = [n for n, each in space.network.sums.items() if mover or each.view == "total"]
            state = inputs_at(space, (settings.examples[row], *counts), sums, mover)
            raise bad_rate(space.network, event, state)
        total += rates
    return total
