"""A network's statistics under a distribution, from sums that are no larger than a rate table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from casite.core.arrays import Floats
from casite.model.chain.base import BaseChain
from casite.model.chain.means import Means, Parts, origins_at
from casite.model.network.reporting import finite, nested
from casite.model.network.values import Values

# A net flux can be 0 by cancellation, so it is resolved only to this part of its one-way fluxes.
NET_FLUX_FLOOR = 1e-5


class Measurement:
    """Some statistics of a chain, with the `means` that they are made of and their `values`."""

    def __init__(self, chain: BaseChain, parts: Parts, statistics: Iterable[str]) -> None:
        network = chain.space.network
        origins = origins_at(chain, parts[None]) if None in parts else {}
        self.names = network.observables_of(statistics)
        self.means = Means(chain, [network.observables[name] for name in self.names], origins)
        self._network = network
        self.take(parts)

    def take(self, parts: Parts) -> None:
        """Measure these parts instead, from the same origins."""
        found = self.means(parts, exact_sum=True)
        self.values = Values(self._network, dict(zip(self.names, found, strict=True)))


def statistics(chain: BaseChain, pi: Floats) -> dict[str, Any]:
    """The stationary statistics, nested as `casite solve --json` has them. None is undefined."""
    wanted = chain.space.network.statistics
    values = Measurement(chain, {None: pi}, (each.name for each in wanted)).values
    return {"states": chain.space.states, **nested(wanted, values)}


class Watcher:
    """Gives the values that a solve must get right relative to themselves, for any π of a chain."""

    def __init__(self, chain: BaseChain) -> None:
        self._chain, network = chain, chain.space.network
        self._wanted = [each for each in network.statistics if not each.diagnostic]
        self._names = [name for each in self._wanted for name in (each.name, each.gross) if name]
        self._likeliest = -1  # the tables are measured from this state, and last as long as it does

    def __call__(self, pi: Floats) -> Floats:
        if (likeliest := int(np.argmax(pi))) != self._likeliest:
            self._measured = Measurement(self._chain, {None: pi}, self._names)
            self._likeliest = likeliest
        else:
            self._measured.take({None: pi})
        values, wanted = self._measured.values, self._wanted
        floors = [NET_FLUX_FLOOR * values[each.gross] if each.gross else 0.0 for each in wanted]
        return np.abs([finite(values[each.name]) or 0.0 for each in wanted]) + floors


def watched_statistics(chain: BaseChain, pi: Floats) -> Floats:
    """The values of a `Watcher`, for one π."""
    return Watcher(chain)(pi)


def channel_open_probabilities(chain: BaseChain, pi: Floats) -> Floats:
    """Each channel's own open probability. Exchangeable channels all have the same."""
    space, own = chain.space, chain.space.pools[0]
    weights = np.einsum("cm->c", pi.reshape(own.size, -1))
    is_open, channels = own.share(None), own.pool.channels
    if not space.is_spatial:
        return np.full(channels, weights @ own.totals(is_open) / channels)
    weights, found = own.expanded(weights), np.empty(channels)
    for j in range(channels):  # the first channel is the slowest digit, and is then summed away
        by_state = weights.reshape(own.channel_states, -1)
        found[j], weights = by_state.sum(axis=1) @ is_open, by_state.sum(axis=0)
    return found
