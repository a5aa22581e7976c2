"""Groups of configurations that mix quickly, for a solver to use as its first coarse level.

The gating states that exchange fastest are *lumped*, and configurations form one group if they
look alike once lumped states are not told apart. They must also agree in each sum that the rates
within a lump depend on. So there is no feedback within a group, and hence no barrier.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.model.chain.chain import Chain
from casite.model.chain.configurations import configuration_count
from casite.model.chain.labels import refined

_MOST_STATES = 32  # of a scheme, beyond which choosing lumps takes too long
_GAIN = 3  # configurations for each group, with fewer of which the coarse level costs too much
_ALIKE = 2  # a lump that mixes within this factor of the last one is made too
_SLOWEST = 1e-4  # of the largest rate: a relaxation would hardly move a lump that mixes more slowly

Lump = frozenset[int]


def quick_groups(chain: Chain) -> Ints | None:
    """The group of each state, or None if the site has counts, or has no such groups."""
    space, pools = chain.space, chain.space.network.pools
    if space.caps or any(pool.followed or len(pool.states) > _MOST_STATES for pool in pools):
        return None
    least, largest = _gating_rates(chain)
    lumps = [[frozenset([state]) for state in range(len(pool.states))] for pool in pools]

    @cache
    def speed(pool: int, lump: Lump) -> float:
        return _mixing_rate(least[pool][np.ix_(sorted(lump), sorted(lump))])

    last = math.inf
    while True:
        options = [
            (speed(pool, one | other), pool, i, j)
            for pool, each in enumerate(lumps)
            for j, other in enumerate(each)
            for i, one in enumerate(each[:j])
        ]
        best, pool, i, j = max(options, default=(0.0, 0, 0, 0))
        is_slow = best <= _SLOWEST * largest
        if is_slow or _ALIKE * best < last < math.inf:
            groups, count = _groups(chain, lumps)
            if _GAIN * count <= space.size:
                return groups if count > 1 else None
            if is_slow:
                return None
        lumps[pool][i] |= lumps[pool].pop(j)
        last = best


def _gating_rates(chain: Chain) -> tuple[list[Floats], float]:
    """For each pool, the least rate from each gating state to each other; and the largest rate."""
    least = [np.full((len(pool.states),) * 2, np.inf) for pool in chain.space.network.pools]
    for move in chain.moves:
        if move.pool is not None:
            rates, place = least[move.pool], (move.events[0].source, move.events[0].target)
            rates[place] = move.rates.min(initial=rates[place])
    largest = max((move.rates.max(initial=0) for move in chain.moves), default=0)
    return [np.where(np.isinf(rates), 0, rates) for rates in least], float(largest)


def _mixing_rate(rates: Floats) -> float:
    """The spectral gap of a small chain."""
    return float(np.sort(np.linalg.eigvals(np.diag(rates.sum(axis=1)) - rates).real)[1])


def _groups(chain: Chain, lumps: list[list[Lump]]) -> tuple[Ints, int]:
    """The group of each configuration, and their number."""
    space, network = chain.space, chain.space.network
    groups, count = np.zeros(1, np.int32), 1
    for pool, own in zip(space.pools, lumps, strict=True):
        subunits = np.array([pool.composition[:, sorted(lump)].sum(axis=1) for lump in own])
        kinds = np.unique(subunits, axis=1, return_inverse=True)[1].ravel()
        ranks = pool.lumped_ranks(kinds)
        size = configuration_count(pool.pool.channels, int(kinds.max()) + 1)
        groups, count = np.add.outer(groups * size, ranks).ravel(), count * size
    inner = [
        event.rate
        for event in network.events
        if event.pool is not None
        and any({event.source, event.target} <= lump for lump in lumps[event.pool])
    ]
    for name in sorted(network.inputs(inner).intersection(network.sums)):
        if network.sums[name].view == "total":
            groups, count = refined(groups, count, space.total(name))
    return groups, count
