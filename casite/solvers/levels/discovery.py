"""Finding lines in a bare matrix, whatever the order of its states.

Many large chains are a count times something else: a queue and its server's phase, or ions and
channels. Their graph is the product of a path and another graph, in which every two steps in
different directions close a square. So a line is a path that closes none, and each neighbouring
line follows from it square by square. Every entry is checked as it is copied, so a chain that is
not such a product is left as it was.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints, owners
from casite.core.kernels import csgraph, inner_kernel, kernel, unsigned, wide
from casite.core.threads import spread
from casite.matrix.lines import LineChain

# Smaller chains are quick anyway, shorter lines gain nothing, and denser graphs cost too much.
_FEWEST_STATES, _SHORTEST, _MOST_NEIGHBOURS = 50_000, 8, 64


def find_lines(matrix: sparse.csr_array) -> tuple[LineChain, Ints] | None:
    """The chain as lines, and the matrix's number for each of their states; or None."""
    size, degrees = matrix.shape[0], np.diff(matrix.indptr)
    if size < _FEWEST_STATES or degrees.max() > _MOST_NEIGHBOURS or matrix.nnz >= 2**31:
        return None
    graph = tuple(part.astype(np.int32, copy=False) for part in (matrix.indptr, matrix.indices))
    seed = int(np.argmax(degrees))  # the most neighbours, so away from any edge
    own = slice(*graph[0][seed : seed + 2])
    buffer = np.empty(size, np.int32)
    for other in graph[1][own][np.argsort(-matrix.data[own])].tolist():  # the fastest way first
        behind = buffer[: _walk(graph, other, seed, buffer)][::-1].copy()
        line = np.concatenate([behind, buffer[: _walk(graph, seed, other, buffer)]])
        if len(line) < _SHORTEST or size % len(line) or len(np.unique(line)) < len(line):
            continue
        states = np.empty((size // len(line), len(line)), np.int32)
        states[0], taken = line, np.zeros(size, np.uint8)
        taken[line] = 1
        complete = _propagate(graph, states, taken, len(behind) - 1)
        if complete and (found := _tabulate(matrix, graph, states, len(behind) - 1)):
            return found
    return None


def _tabulate(
    matrix: sparse.csr_array, graph: tuple[Ints, ...], states: Ints, middle: int
) -> tuple[LineChain, Ints] | None:
    count, length = states.shape
    places = np.empty((states.size, 2), np.int32)  # each state's line and position
    places[states, 0], places[states, 1] = np.arange(count)[:, None], np.arange(length)
    rows = matrix[states[:, middle]]
    source, target = owners(rows.indptr), places[rows.indices, 0]
    outer = source != target
    links = sparse.csr_array((np.ones(outer.sum()), (source[outer], target[outer])), (count, count))
    order = csgraph().reverse_cuthill_mckee(links)
    links, states = links[order][:, order], states[order]
    links.sort_indices()
    places[states, 0] = np.arange(count)[:, None]
    starts, source = links.indptr.astype(np.int64), owners(links.indptr)
    up = (starts[:-1] + 2 * np.arange(count)).astype(np.int32)
    chain = LineChain(
        table=np.zeros((links.nnz + 2 * count, length)),
        up=up,
        down=up + 1,
        starts=starts,
        target=links.indices.astype(np.int32),
        shift=np.zeros(links.nnz, np.int32),
        row=np.arange(links.nnz, dtype=np.int32) + 2 * source + 2,
        weight=np.ones(links.nnz),
    )

    def job(begin: int, end: int) -> bool:
        slots = np.full(count, -1, np.int32)
        return _copy_rates(graph, matrix.data, states, places, chain.arrays, slots, begin, end)

    if (
        not all(spread(job, count, matrix.nnz))
        or chain.table.max(axis=1)[chain.row].min(initial=1) <= 0
    ):
        return None
    return chain, states.ravel()


@inner_kernel
def _linked(graph: tuple, source: int, target: int) -> bool:
    starts, ends = graph
    k, stop = starts[source], starts[source + 1]
    while k < stop and ends[unsigned(k)] != target:
        k += 1
    return k < stop


@kernel
def _walk(graph: tuple, previous: int, here: int, path: Ints) -> int:
    """Go straight on from `here`, for as long as just one way does. Returns the path's length."""
    starts, ends = graph
    length = 0
    while previous != here and length < len(path):
        path[length] = here
        length += 1
        ways, onward = 0, here
        for k in range(starts[here], starts[here + 1]):
            other = wide(ends[k])
            straight = other != here and other != previous and _linked(graph, other, here)
            for j in range(starts[other], starts[other + 1]):
                corner = wide(ends[j])
                if straight and corner != here:
                    straight = corner != previous and not _linked(graph, previous, corner)
            if straight:
                ways, onward = ways + 1, other
        previous, here = here, onward if ways == 1 else here
    return length


@inner_kernel
def _corner(graph: tuple, taken: Ints, beside: int, ahead: int) -> int:
    """The free neighbour of `beside` that is linked with `ahead`, or −1."""
    starts, ends = graph
    for backwards in range(2):  # links the other way cost more to find, and are seldom needed
        for k in range(starts[beside], starts[beside + 1]):
            other = wide(ends[k])
            joined = _linked(graph, other, ahead) if backwards else _linked(graph, ahead, other)
            if joined and not taken[other]:
                return other
    return -1


@kernel
def _propagate(graph: tuple, states: Ints, taken: Ints, middle: int) -> bool:
    """Fill `states` line by line from its first. Returns whether every state found a place."""
    starts, ends = graph
    count, length = states.shape
    found = 1
    for known in range(count):
        if known == found:
            return False
        anchor = states[known, middle]
        for k in range(starts[anchor], starts[anchor + 1]):
            if taken[ends[k]]:
                continue
            if found == count:
                return False
            states[found, middle], taken[ends[k]] = ends[k], 1
            for step in range(1, length):
                m = middle + step if middle + step < length else length - 1 - step
                beside = wide(states[found, m - 1 if m > middle else m + 1])
                state = _corner(graph, taken, beside, wide(states[known, m]))
                if state < 0:
                    return False
                states[found, m], taken[state] = state, 1
            found += 1
    return True


@kernel
def _copy_rates(
    graph: tuple,
    rates: Floats,
    states: Ints,
    places: Ints,
    chain: tuple,
    slots: Ints,
    begin: int,
    end: int,
) -> bool:
    """Returns whether the lines have a place for every rate."""
    pointers, ends = graph
    table, up, down, starts, target, _, row, _ = chain
    for c in range(begin, end):
        for k in range(starts[c], starts[c + 1]):
            slots[target[k]] = row[k]
        for m in range(states.shape[1]):
            state = states[c, m]
            for k in range(pointers[state], pointers[state + 1]):
                line, shift = places[ends[k], 0], places[ends[k], 1] - m
                if line != c and shift == 0 and slots[line] > down[c]:
                    table[slots[line], m] += rates[k]
                elif line == c and abs(shift) == 1:
                    table[up[c] if shift > 0 else down[c], m] += rates[k]
                elif rates[k] != 0 and ends[k] != state:
                    return False
    return True
