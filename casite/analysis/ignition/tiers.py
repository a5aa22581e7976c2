"""The configurations with a given number of open channels, a *tier*, ranked by arithmetic.

A scheme has one closed channel state, and m open ones that are numbered from 0. Followed channels
c_0 < c_1 < … in the open states d_0, d_1, … have the rank

    m^n·Σ_s C(c_s, s + 1) + Σ_s d_s·m^s

so no key has a bit for each channel, and a rank is never larger than its tier.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from casite.core.arrays import Ints
from casite.model.chain.configurations import configuration_count, counts_of

# No tier that fits in memory has a rank as large, so a table of terms can be clipped here.
_LARGEST_TERM = 2**62


@lru_cache(maxsize=8)
def _binomials(most: int, chosen: int) -> Ints:
    """Entry (k, c) is C(c, k)."""
    rows = [[math.comb(c, k) for c in range(most + 1)] for k in range(chosen + 1)]
    return np.array([[min(term, _LARGEST_TERM) for term in row] for row in rows], np.int64)


class Followed:
    """Some configurations of a tier, as rows. Closed movers have a column for every channel, and
    open movers one for each open channel.
    """

    def __init__(self, channels: int, kinds: int, n_open: int, ranks: Ints) -> None:
        self.channels, self.kinds, self.n_open = channels, kinds, n_open
        self._terms = _binomials(channels, n_open + 1)
        self._slots = np.arange(n_open)
        self._ranks, self._places = ranks[:, None], kinds**self._slots
        rest, self._codes = np.divmod(self._ranks, kinds**n_open)
        self.which = np.empty((len(ranks), n_open), np.int64)  # the open channels, in order
        for slot in reversed(range(n_open)):
            found = np.searchsorted(self._terms[slot + 1], rest, side="right") - 1
            self.which[:, slot : slot + 1], rest = found, rest - self._terms[slot + 1].take(found)
        self.states = self._codes // self._places % kinds  # of the open movers

    @staticmethod
    def size(channels: int, kinds: int, n_open: int) -> int:
        return int(math.comb(channels, n_open) * kinds**n_open)

    @cached_property
    def closed(self) -> Ints:
        """How many channels each closed mover stands for."""
        found = np.ones((len(self.which), self.channels), bool)
        np.put_along_axis(found, self.which, False, axis=1)
        return found

    def holding(self, state: int) -> Ints:
        """How many channels in this open state each open mover stands for."""
        return np.asarray(self.states == state)

    def opened(self, state: int) -> Ints:
        """The rank in the next tier, once each closed mover has opened into this state."""
        movers, terms = np.arange(self.channels), self._terms
        ranks, slots = np.zeros((2, *self.closed.shape), np.int64)
        for slot in range(self.n_open):
            channel = self.which[:, slot, None]
            earlier = channel < movers
            ranks += np.where(earlier, terms[slot + 1].take(channel), terms[slot + 2].take(channel))
            slots += earlier
        ranks += terms[slots + 1, movers]
        if self.kinds > 1:
            places = self.kinds**slots
            later, sooner = np.divmod(self._codes, places)
            ranks *= self.kinds ** (self.n_open + 1)
            ranks += (later * self.kinds + state) * places + sooner
        return ranks

    def shut(self, state: int) -> Ints:
        """The rank in the tier below, once each open mover has closed from this state."""
        kept, moved = self._terms[self._slots + 1, self.which], self._terms[self._slots, self.which]
        ranks = (kept - moved).cumsum(axis=1) - kept + moved.sum(axis=1, keepdims=True)
        if self.kinds > 1:
            later, sooner = np.divmod(self._codes, self._places)
            ranks *= self.kinds ** (self.n_open - 1)
            ranks += later // self.kinds * self._places + sooner
        return np.asarray(ranks)

    def changed(self, before: int, after: int) -> Ints:
        """The rank once each open mover has gone from one open state to another."""
        return np.asarray(self._ranks + (after - before) * self._places)

    def total(self, shares: Ints) -> Ints:
        """The sum over the open channels of their state's share, as a column."""
        return np.asarray(shares.take(self.states).sum(axis=1, keepdims=True))


class Counted:
    """As `Followed`, for exchangeable channels: there is one mover for each state."""

    def __init__(self, channels: int, kinds: int, n_open: int, ranks: Ints) -> None:
        self.channels, self.kinds, self.n_open = channels, kinds, n_open
        self._counts = counts_of(n_open, kinds, ranks).astype(np.int64)
        self.states = np.broadcast_to(np.arange(kinds), self._counts.shape)
        self.closed = np.full((len(ranks), 1), channels - n_open)

    @staticmethod
    def size(channels: int, kinds: int, n_open: int) -> int:
        return configuration_count(n_open, kinds)

    def holding(self, state: int) -> Ints:
        return np.asarray(self._counts * (self.states == state))

    def _rank(self, gains: int | None, loses: int | None) -> Ints:
        """The rank that `counts_of` inverts, once these states have gained and lost a channel."""
        states = np.arange(self.kinds)
        counts = np.maximum(self._counts + (states == gains) - (states == loses), 0)
        tails, orders = counts[:, :0:-1].cumsum(axis=1), states[1:]
        terms = _binomials(self.n_open + self.kinds, self.kinds) if len(orders) else counts
        return np.asarray(terms[orders, tails + orders - 1].sum(axis=1, keepdims=True))

    def opened(self, state: int) -> Ints:
        return self._rank(state, None)

    def shut(self, state: int) -> Ints:
        return self._rank(None, state)

    def changed(self, before: int, after: int) -> Ints:
        return self._rank(after, before)

    def total(self, shares: Ints) -> Ints:
        return np.asarray(self._counts @ shares[:, None])


Rows = Followed | Counted
