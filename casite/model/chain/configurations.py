"""The configurations of one pool of channels, ranked by arithmetic.

With s_j the number of channels in states j and later, of M, the rank of a configuration is

    Σ_{j=1}^{M−1} C(s_j + M − 1 − j, M − j)

so rank 0 has every channel in the first state, and the last rank every channel in the last.
Channels that are followed one by one are the digits of the rank instead, in base M.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.model.network.parts import Pool

# Configurations are unranked this many at a time, to bound the memory.
_PIECE = 2**14


def configuration_count(channels: int, states: int) -> int:
    """The ways to share exchangeable channels among states."""
    return math.comb(channels + states - 1, states - 1)


def _terms(channels: int, states: int) -> Ints:
    """Entry (j, s) is the term of the rank for s_j = s. Each row is the running sum of the next."""
    terms = np.zeros((states, channels + 1), np.int64)
    for j in range(states - 1, 0, -1):
        terms[j] = np.arange(channels + 1) if j == states - 1 else np.cumsum(terms[j + 1])
    return terms


def _tails(channels: int, states: int, ranks: Ints) -> Ints:
    """s_0 … s_M of the configurations with these ranks, as rows."""
    terms, rest = _terms(channels, states), ranks.astype(np.int64)
    tails = np.zeros((states + 1, len(ranks)), np.int32)
    tails[0] = channels
    for j in range(1, states):
        tails[j] = np.searchsorted(terms[j], rest, side="right") - 1
        rest -= terms[j][tails[j]]
    return tails


def _all_tails(channels: int, states: int) -> Ints:
    """`_tails` of every rank, without a search: each value of s_j is followed by 0 … s_j."""
    terms = _terms(channels + 1, states)
    tails = np.zeros((states + 1, configuration_count(channels, states)), np.int32)
    tails[0] = channels
    values = np.array([channels])
    for j in range(1, states):
        ends = np.cumsum(values + 1)
        values = np.arange(ends[-1]) - np.repeat(ends - values - 1, values + 1)
        tails[j] = np.repeat(values, np.diff(terms[j]).take(values))
    return tails


def counts_of(channels: int, states: int, ranks: Ints | None = None) -> Ints:
    """The channels in each state, with a row for each of these configurations, or for all."""
    tails = _all_tails(channels, states) if ranks is None else _tails(channels, states, ranks)
    return -np.diff(tails, axis=0).T


class Steps(NamedTuple):
    """Each of `sources` goes to its target when one of `weight` subunits moves, of a channel that
    is in one of `states`.
    """

    sources: Ints
    targets: Ints
    weight: Ints
    states: Ints


class Configurations:
    """A pool's configurations. A *channel state* is the number of subunits in each gating state."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.channel_states = configuration_count(pool.subunits, len(pool.states))
        self.size, self._others = self._count(pool.channels), self._count(pool.channels - 1)

    def _count(self, channels: int) -> int:
        states = self.channel_states
        return states**channels if self.pool.followed else configuration_count(channels, states)

    @property
    def moves_per_transition(self) -> int:
        """The pairs of configurations that one transition of the scheme joins."""
        pool = self.pool
        able = configuration_count(pool.subunits - 1, len(pool.states))
        return able * self._others * (pool.channels if pool.followed else 1)

    @cached_property
    def composition(self) -> Ints:
        """Entry (a, s) is the number of subunits in gating state s, of a channel in state a."""
        return counts_of(self.pool.subunits, len(self.pool.states))

    def share(self, state: int | None) -> Ints:
        """For each channel state: its subunits in this gating state, or if None, 1 if open."""
        if state is not None:
            return self.composition[:, state]
        active = self.composition[:, list(self.pool.active)].sum(axis=1)
        return (active >= self.pool.opens_with).astype(np.int32)

    @cached_property
    def _subunit_added(self) -> tuple[Ints, Ints]:
        return _one_more(self.pool.subunits, len(self.pool.states))

    def channel_steps(self, source: int, target: int) -> tuple[Ints, Ints, Ints]:
        """The channel states before and after a subunit's step, and how many can take it."""
        states, subunits = self._subunit_added
        return states[source], states[target], subunits[source]

    @cached_property
    def _channel_added(self) -> tuple[Ints, Ints]:
        return _one_more(self.pool.channels, self.channel_states)

    def place(self, channel: int) -> int:
        """The value of a followed channel's digit."""
        return int(self.channel_states ** (self.pool.channels - 1 - channel))

    def digits(self, ranks: Ints) -> Ints:
        """The numbers whose digits are the states of the followed channels, at these ranks."""
        return ranks

    def expanded(self, x: Floats) -> Floats:
        """A distribution whose slowest axis has these ranks, over every configuration."""
        return x

    def steps(self, before: Ints, after: Ints, subunits: Ints, channel: int | None) -> Steps:
        """Wherever a channel makes one of these `channel_steps`.

        In a followed pool, `channel` says which one is meant.
        """
        if channel is None:
            ranks, counts = self._channel_added
            sources, targets, weight = ranks[before], ranks[after], counts[before]
            weight *= subunits[:, None]
        else:
            place = self.place(channel)
            others = np.arange(self._others, dtype=np.int32)
            others += others // place * (place * (self.channel_states - 1))
            sources, targets = (
                others + place * s.astype(np.int32)[:, None] for s in (before, after)
            )
            weight = np.broadcast_to(subunits.astype(np.int32)[:, None], sources.shape)
        states = np.broadcast_to(before[:, None], sources.shape)
        return Steps(*(each.reshape(-1) for each in (sources, targets, weight, states)))

    def totals(self, share: Ints) -> Ints:
        """For each configuration, the sum over its channels of their state's share."""
        if self.pool.followed:
            totals = np.zeros(1, np.int32)
            for _ in range(self.pool.channels):
                totals = np.add.outer(share, totals).ravel()
            return totals
        totals, (ranks, counts) = np.zeros(self.size, np.int32), self._channel_added
        for state in np.flatnonzero(share):
            np.add.at(totals, ranks[state], int(share[state]) * counts[state])
        return totals

    def lumped_ranks(self, kinds: Ints) -> Ints:
        """Each counted configuration's rank in a pool whose channel states are these kinds."""
        terms = _terms(self.pool.channels, int(kinds.max()) + 1).astype(np.int32)
        ranks = np.zeros(self.size, np.int32)
        for kind in range(1, len(terms)):
            ranks += terms[kind].take(self.totals((kinds >= kind).astype(np.int32)))
        return ranks

    def states_at(self, ranks: Ints) -> Ints:
        """Each channel's state, in a row for each rank. Counted channels come in order of state."""
        channels, states = self.pool.channels, self.channel_states
        if self.pool.followed:
            return self.digits(ranks)[:, None] // states ** np.arange(channels - 1, -1, -1) % states
        counts = counts_of(channels, states, ranks)
        return np.repeat(np.tile(np.arange(states), len(ranks)), counts.ravel()).reshape(
            -1, channels
        )

    @cached_property
    def states(self) -> Ints:
        """`states_at` for every rank."""
        pieces = np.array_split(np.arange(self.size), 1 + self.size // _PIECE)
        return np.concatenate([self.states_at(ranks).astype(np.int16) for ranks in pieces])

    def patterns(self, share: Ints) -> Ints:
        """In a followed pool, a label that is the same where each channel has the same share."""
        kinds, digits = np.unique(share, return_inverse=True)
        labels = np.zeros(1, np.int64)
        for later in range(self.pool.channels):
            labels = np.add.outer(digits * len(kinds) ** later, labels).ravel()
        return labels


def _one_more(count: int, states: int) -> tuple[Ints, Ints]:
    """Entry (a, r): the rank once one more joins configuration r of count − 1 in state a; and how
    many are then in that state.
    """
    ranks = np.arange(configuration_count(count - 1, states))
    tails, rises = _all_tails(count - 1, states), np.diff(_terms(count, states), axis=1)
    joined = np.empty((states, len(ranks)), np.int32)
    for state in range(states):  # joining a state raises s_j by one for each j up to it
        ranks += rises[state].take(tails[state])
        joined[state] = ranks
    counts = tails[:-1] - tails[1:]
    counts += 1
    return joined, counts
