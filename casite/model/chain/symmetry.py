"""The symmetries of a followed pool: the permutations of its channels that keep every weight.

They are found from the network's constant matrices, so they hold at any values of its parameters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.model.network.parts import Network

# Constants this close, relative to themselves, differ by the rounding of coordinates.
_SAME = 2e-14
# Channels placed in one search. Giving up then only leaves a symmetry unused.
_MOST_TRIALS = 500


class Symmetry(NamedTuple):
    """A group of `order` permutations, all products of the `generators`. Channel j goes to g[j]."""

    generators: list[Ints]
    order: int


def symmetry_of(network: Network, pool: int) -> Symmetry:
    channels = network.pools[pool].channels
    weights = [each.weights for each in network.sums.values() if each.pool == pool and each.weights]
    kinds = np.eye(channels, dtype=np.int64)
    for name in sorted(network.inputs(weights).intersection(network.constants)):
        constant = np.asarray(network.constants[name], float)
        if constant.ndim:
            pairs = kinds * kinds.size + _kinds(np.broadcast_to(constant, kinds.shape))
            kinds = np.unique(pairs, return_inverse=True)[1].reshape(kinds.shape)
    return symmetry_keeping(kinds)


def _kinds(matrix: Floats) -> Ints:
    """The same number for entries that are equal but for rounding."""
    values, places = np.unique(matrix, return_inverse=True)
    numbers, first = np.zeros(len(values), np.int64), 0
    for k in range(1, len(values)):
        if values[k] - values[first] > _SAME * abs(values[k]):
            first = k
        numbers[k] = first
    return numbers[places].reshape(matrix.shape)


def symmetry_keeping(kinds: Ints) -> Symmetry:
    """The permutations g with kinds[g[i], g[j]] = kinds[i, j], found without listing them.

    From the last channel to the first, those that fix all earlier channels are extended, until
    they take this one to every place that it can go (Sims 1970).
    """
    count = len(kinds)
    profiles = np.column_stack([kinds.diagonal(), np.sort(kinds, axis=1), np.sort(kinds.T, axis=1)])
    alike = (profiles[:, None] == profiles).all(axis=2)
    generators, order = list[Ints](), 1
    for channel in range(count - 1, -1, -1):
        reached = _places(channel, generators)
        for place in range(channel + 1, count):
            if alike[channel, place] and place not in reached:
                found = _completed(kinds, alike, [*range(channel), place])
                if found is not None:
                    generators.append(found)
                    reached = _places(channel, generators)
        order *= len(reached)
    return Symmetry(generators, order)


def _places(channel: int, generators: list[Ints]) -> set[int]:
    """Where products of these permutations can take a channel."""
    reached = {channel}
    while more := {int(g[j]) for g in generators for j in reached} - reached:
        reached |= more
    return reached


def _completed(kinds: Ints, alike: np.ndarray, start: list[int]) -> Ints | None:
    """A symmetry that takes the first channels to these places, by backtracking."""

    def narrowed(allowed: np.ndarray, channel: int, place: int) -> np.ndarray:
        """Entry (j, p) says whether channel j may still go to place p."""
        allowed = allowed & (kinds[channel, :, None] == kinds[place])
        allowed &= kinds[:, channel, None] == kinds[:, place]
        allowed[channel + 1 :, place] = False
        return allowed

    allowed = alike
    for channel, place in enumerate(start):
        if not allowed[channel, place]:
            return None
        allowed = narrowed(allowed, channel, place)
    waiting = [(start, allowed)]
    for _ in range(_MOST_TRIALS):
        if not waiting:
            break
        places, allowed = waiting.pop()
        if (channel := len(places)) == len(kinds):
            return np.array(places)
        if allowed[channel:].any(axis=1).all():
            for place in np.flatnonzero(allowed[channel])[::-1].tolist():
                waiting.append(([*places, place], narrowed(allowed, channel, place)))
    return None
