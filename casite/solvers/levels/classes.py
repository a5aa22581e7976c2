"""Closed classes: the sets of states that a chain can never leave."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from casite.core.arrays import Flags, Ints, owners
from casite.core.kernels import csgraph, kernel, unsigned
from casite.matrix.lines import LineChain
from casite.solvers.levels.level import Level


def closed_classes(level: Level) -> list[Ints]:
    """The nodes of each closed class of the level's graph, in order of their first nodes."""
    count, labels = csgraph().connected_components(level.graph(), connection="strong")
    if count == 1:
        return [np.arange(level.nodes)]
    left = labels[level.sources]
    closed = np.ones(count, bool)
    closed[left[left != labels[owners(level.starts)]]] = False
    nodes = np.flatnonzero(closed[labels])
    nodes = nodes[np.argsort(labels[nodes], kind="stable")]
    classes = np.split(nodes, np.flatnonzero(np.diff(labels[nodes])) + 1)
    return sorted(classes, key=lambda members: members[0])


def reachable(links: sparse.csr_array, origins: Ints) -> Flags:
    """Which nodes a path from one of `origins` reaches, where entry (i, j) leads from i to j."""
    return np.isfinite(csgraph().dijkstra(links, indices=origins, unweighted=True, min_only=True))


def period(matrix: sparse.csr_array) -> int:
    """The greatest common divisor of the lengths of an irreducible chain's cycles."""
    links = matrix > 0
    depth = csgraph().dijkstra(links, indices=0, unweighted=True).astype(np.int64)
    source, target = links.nonzero()
    return int(np.gcd.reduce(depth[source] + 1 - depth[target]))


def lines_are_connected(chain: LineChain) -> bool:
    """Whether each state can reach every other on its line without leaving it."""
    rises, falls = chain.table[:, :-1].min(axis=1), chain.table[:, 1:].min(axis=1)
    return bool(rises[chain.up].min() > 0 and falls[chain.down].min() > 0)


def breadth_first_order(level: Level) -> Ints:
    """A level's nodes by distance from a far one, as Cuthill and McKee order them."""
    order, root = np.empty(level.nodes, np.int32), 0
    for _ in range(2):
        _search(level.starts, level.sources, root, np.zeros(level.nodes, np.uint8), order)
        root = int(order[-1])
    return order


@kernel
def _search(starts: Ints, sources: Ints, root: int, seen: Ints, order: Ints) -> None:
    order[0], seen[root] = root, 1
    found, unseen = 1, 0
    for done in range(len(order)):
        if done == found:  # the rest cannot be reached, so start again among them
            while seen[unseen]:
                unseen += 1
            order[found], seen[unseen] = unseen, 1
            found += 1
        node = order[done]
        for k in range(unsigned(starts[node]), unsigned(starts[node + 1])):
            other = sources[k]
            if not seen[unsigned(other)]:
                seen[unsigned(other)], order[found] = 1, other
                found += 1
