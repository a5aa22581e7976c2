"""Weighted sums over the channels of a followed pool, in many configurations at once.

A rank is split into the digits of the earlier channels and those of the later ones. A sum is then
two look-ups in small tables, and no array has an entry for each configuration and each channel.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.model.chain.configurations import Configurations
from casite.model.network.parts import Network, Sum

# Up to this many configurations, one product with all their shares is quicker than the tables.
FEW = 2**13
_PIECE = 2**12  # configurations whose sums for every channel stay in the cache


def whole_weights(network: Network, each: Sum) -> Ints | None:
    """The weights of a local sum, if they are constant whole numbers that are not negative."""
    weights = network.constants.get(each.weights) if each.view == "local" else None
    if weights is None or not np.array_equal(weights, np.abs(np.rint(weights))):
        return None
    return np.asarray(weights, np.int64)


class Shares:
    """Stands for the matrix whose entry (k, i) is channel i's share of a sum at `ranks[k]`."""

    def __init__(self, pool: Configurations, state: int | None, ranks: Ints) -> None:
        self._count, share = len(ranks), pool.share(state).astype(float)
        # Each part has some of the channels: a table of their shares, and its row for each rank.
        self._parts: list[tuple[slice, Floats, Ints]]
        if self._count <= FEW:
            self._parts = [(slice(None), share[pool.states_at(ranks)], np.arange(self._count))]
            return
        channels, states, digits = pool.pool.channels, len(share), pool.digits(ranks)
        middle = channels // 2
        place = states ** (channels - middle)
        earlier = digits // place
        later = digits - earlier * place  # quicker than a remainder

        def table(count: int) -> Floats:
            return share[np.indices((states,) * count).reshape(count, states**count).T]

        self._parts = [
            (slice(middle), table(middle), earlier.astype(np.intp)),
            (slice(middle, None), table(channels - middle), later.astype(np.intp)),
        ]

    def times(self, weights: Floats | Ints) -> Floats:
        """The product with a vector or a matrix that has a row for each channel."""
        found, *others = (
            (table @ weights[channels]).take(rows, axis=0) for channels, table, rows in self._parts
        )
        for other in others:
            found += other
        return found

    def weighted(self, values: Floats) -> Floats:
        """For each channel, the sum over the ranks of its share times these values."""
        return np.concatenate(
            [np.bincount(rows, values, len(table)) @ table for _, table, rows in self._parts]
        )

    def mean(self, weights: Floats) -> Floats:
        """The mean over the channels of what each one sees."""
        if self._count <= FEW:
            return self.times(weights).mean(axis=1)
        return self.times(weights.mean(axis=1))

    def variance(self, weights: Floats) -> Floats:
        """The variance over the channels of what each one sees."""
        if self._count <= FEW:
            return self.times(weights).var(axis=1)
        squares = [np.einsum("kj,kj->k", seen, seen) for _, seen in self._deviations(weights)]
        return np.concatenate(squares) / len(weights)

    def variance_gradient(self, weights: Floats, values: Floats, absolute: bool) -> Floats:
        """The derivative of Σ values·`variance` with respect to each weight."""
        found = np.zeros(weights.shape)
        for piece, seen in self._deviations(weights):
            seen = values[piece, None] * (np.abs(seen) if absolute else seen)
            for channels, table, rows in self._parts:
                found[channels] += table[rows[piece]].T @ seen
        return 2 * found / len(weights)

    def _deviations(self, weights: Floats) -> Iterator[tuple[slice, Floats]]:
        """Piece by piece, what each channel sees less the mean over the channels."""
        centred = weights - weights.mean(axis=1, keepdims=True)
        tables = [(table @ centred[channels], rows) for channels, table, rows in self._parts]
        for begin in range(0, self._count, _PIECE):
            piece = slice(begin, begin + _PIECE)
            seen, *others = (table.take(rows[piece], axis=0) for table, rows in tables)
            yield piece, sum(others, seen)
