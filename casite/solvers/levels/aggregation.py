"""Choosing which nodes to merge, from the probability flows between them.

Once relaxed, a node's relative error is the mean of its neighbours', weighted by their flows into
it. So a node is paired with a neighbour that sends it much, and the pairs are paired in turn.
"""

from __future__ import annotations

import numpy as np

from casite.core import simd
from casite.core.arrays import Flags, Floats, Ints
from casite.core.kernels import kernel, unsigned, wide

# A partner must send at least this share of the node's largest inflow.
_STRONG = 0.25
# Relaxing cannot balance two halves of a group that hardly exchange any flow, and the coarse level
# cannot see them. So a link must also carry this share of the largest inflows of all the members.
_COHESIVE = 0.02
_ENOUGH = (
    0.75  # pairs that leave more of the nodes than this are too few, so the round is `chained`
)
# Negative places, which are summed into spare entries. With one, each sum would wait for the last.
SPARE = 8
_AHEAD = 6  # nodes, whose links are fetched while earlier ones are worked on


def aggregate(starts: Ints, sources: Ints, flows: Floats, rounds: int) -> Ints:
    """The group of each node, after some rounds of pairing. Groups keep the order of the nodes."""
    nodes = len(starts) - 1
    groups = np.arange(nodes, dtype=np.int32)
    scale: Floats = np.zeros(nodes)
    for done in range(1, rounds + 1):
        for chained in (False, True):
            pairs = np.full(nodes, -1, np.int32)
            count = _pair(starts, sources, flows, scale, pairs, np.zeros(nodes, bool), chained)
            if count < _ENOUGH * nodes:
                break
        if count < 2 and done > 1:
            break
        groups = pairs[groups]
        if done < rounds:
            scale = sum_at(scale, pairs, count)
            starts, sources, places = contract(starts, sources, pairs, count)
            flows = sum_at(flows, places, len(sources))
            nodes = count
    return groups


def members_of(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """The nodes of group g are `members[first[g]:first[g + 1]]`. Returns (first, members)."""
    first, members = np.zeros(count + 2, np.int64), np.empty(len(groups), np.int32)
    _sort_by_group(groups, first, members)
    return first[:-1], members


def contract(starts: Ints, ends: Ints, groups: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """The compressed graph between groups, and the place in it of each link.

    A link within a group gets a negative place.
    """
    first, members = members_of(groups, count)
    new_starts, new_ends = np.zeros(count + 1, np.int64), np.empty(len(ends), np.int32)
    places, seen = np.empty(len(ends), np.int32), np.full(count, -1, np.int32)
    _contract(starts, ends, groups, first, members, seen, new_starts, new_ends, places)
    return new_starts, new_ends[: new_starts[-1]], places


def sum_at(values: Floats, places: Ints, count: int) -> Floats:
    """The sum of the values at each of `count` places."""
    sums = np.zeros(SPARE + count)
    _add_at(values, places, sums)
    return sums[SPARE:]


@kernel
def _add_at(values: Floats, places: Ints, sums: Floats) -> None:
    for k in range(len(values)):
        sums[unsigned(SPARE + places[k])] += values[k]


@kernel
def _sort_by_group(groups: Ints, first: Ints, members: Ints) -> None:
    for node in range(len(groups)):
        first[groups[node] + 2] += 1
    for group in range(2, len(first)):
        first[group] += first[group - 1]
    for node in range(len(groups)):
        members[first[groups[node] + 1]] = node
        first[groups[node] + 1] += 1


@kernel
def _pair(
    starts: Ints,
    sources: Ints,
    flows: Floats,
    scale: Floats,
    groups: Ints,
    late: Flags,
    chained: bool,
) -> int:
    """One round. A `scale` of 0 marks a single node, and is set to its largest inflow.

    A node with no partner left joins a neighbour's group. Unless `chained`, it does not join
    through one that came `late` itself, or a whole steep tail would become one group.
    """
    count = 0
    for node in range(len(groups)):
        if groups[node] >= 0 and scale[node] > 0:
            continue
        largest, to_free, to_taken, free, taken = 0.0, 0.0, 0.0, -1, -1
        for k in range(unsigned(starts[node]), unsigned(starts[node + 1])):
            other, flow = sources[k], flows[k]
            if other == node:
                continue
            if flow > largest:
                largest = flow
            group = groups[unsigned(other)]
            if group < 0:
                if flow > to_free:
                    to_free, free = flow, other
            elif flow > to_taken and (chained or not late[unsigned(other)]):
                to_taken, taken = flow, group
        if scale[node] == 0:
            scale[node] = largest
        if groups[node] >= 0:
            continue
        enough = _COHESIVE * scale[node]
        if _STRONG * largest > enough:
            enough = _STRONG * largest
        if free >= 0 and to_free >= enough:
            groups[node], groups[free] = count, count
            count += 1
        elif taken >= 0 and to_taken >= enough:
            groups[node], late[node] = taken, True
        else:
            groups[node] = count
            count += 1
    return count


@kernel
def _contract(
    starts: Ints,
    ends: Ints,
    groups: Ints,
    first: Ints,
    members: Ints,
    seen: Ints,
    new_starts: Ints,
    new_ends: Ints,
    places: Ints,
) -> None:
    at = 0
    for group in range(len(seen)):
        begin, seen[group] = at, at  # so the group itself is never new
        for member in range(first[group], first[group + 1]):
            node = members[member]
            if member + 2 * _AHEAD < len(members):  # members may lie far apart
                simd.prefetch(starts, members[member + 2 * _AHEAD])
                for ahead in range(2):
                    link = starts[members[member + _AHEAD] + ahead] - ahead
                    simd.prefetch(ends, link)
                    simd.prefetch(places, link)
            for k in range(unsigned(starts[node]), unsigned(starts[node + 1])):
                other = groups[unsigned(ends[k])]
                place = seen[unsigned(other)]
                if place < begin:
                    place, seen[unsigned(other)], new_ends[unsigned(at)] = at, at, other
                    at += 1
                places[k] = place if other != group else -1 - (wide(k) & (SPARE - 1))
        new_starts[group + 1], seen[group] = at, -1
