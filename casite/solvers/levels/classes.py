"""Closed classes: the sets of states that a chain can never leave."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from casite.core.arrays import Flags, Ints, owners
from casite.core.kernels import csgraph, kernel, unsigned
from casite.matrix.lines import LineChain
from casite.solvers.levels.level import MANY_LINKS, Level

_WIDEST_BALL = 12  # links: a ball that grows more slowly than this shows nothing in time
_MOST_SCANS = 6  # of the nodes, after which the search for strong components is left to decide


def closed_classes(level: Level) -> list[Ints]:
    """The nodes of each closed class of the level's graph, in order of their first nodes."""
    if len(level.sources) >= MANY_LINKS and _is_plainly_irreducible(level):
        return [np.arange(level.nodes)]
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


def _is_plainly_irreducible(level: Level) -> bool:
    """Whether a few scans of the nodes find paths from the first to all others, and back."""
    reached, reaching = np.zeros((2, level.nodes), np.int8)
    reached[0] = reaching[0] = 1
    for scan in range(_MOST_SCANS):
        _scan(level.starts, level.sources, reached, reaching, scan % 2 == 1)
        if reached.all() and reaching.all():
            return True
    return False


def least_band_width(level: Level, enough: int) -> int:
    """A half-width that no order of the nodes can beat, sought until it exceeds `enough`.

    The nodes within r links of one node lie within r half-widths of it, on either side.
    """
    seen, width = np.zeros(level.nodes, bool), 0
    front, found = np.array([np.argmax(np.diff(level.starts))]), 0
    seen[front] = True
    for radius in range(1, _WIDEST_BALL + 1):
        counts = level.starts[front + 1] - level.starts[front]
        offsets = np.repeat(level.starts[front + 1] - np.cumsum(counts), counts)
        near = level.sources[offsets + np.arange(len(offsets))]
        front = np.unique(near[~seen[near]])
        seen[front], found = True, found + len(front)
        if (width := max(width, found // (2 * radius))) > enough:
            break
    return width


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
def _scan(starts: Ints, sources: Ints, reached: Ints, reaching: Ints, backward: bool) -> None:
    """A node whose sources have been marked as `reaching` has the mark 3."""
    for step in range(len(reached)):
        node = len(reached) - 1 - step if backward else step
        k, stop = starts[node], starts[node + 1]
        while k < stop and not reached[node]:
            reached[node] = reached[unsigned(sources[unsigned(k)])]
            k += 1
        if reaching[node] == 1:
            reaching[node] = 3
            for k in range(starts[node], stop):
                reaching[unsigned(sources[unsigned(k)])] |= 1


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
