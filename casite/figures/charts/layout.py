"""Where the states of a scheme go: on a lattice if they fit one, as such schemes are drawn."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product

import networkx as nx
import numpy as np

Places = dict[str, complex]

_TRIES = 4000  # for each shape of lattice, because the search can take exponential time
_LARGEST_LATTICE = 40  # states; for more, the search would run out of tries
_CLEARANCE = 0.45  # an arrow that passes nearer to a state's centre seems to touch it


def layout(graph: nx.Graph) -> Places:
    """Points in the complex plane, the nearest two of which are 1 apart."""
    if len(graph) == graph.size() == 3:  # a triangle has one shape, so nothing is searched
        return next(_free(graph))
    return _on_lattice(graph) or min(_free(graph), key=lambda places: _clutter(graph, places))


def distance(point: complex, start: complex, end: complex) -> float:
    """From a point to a segment."""
    along = min(max(((point - start) / (end - start)).real, 0), 1)
    return abs(point - start - along * (end - start))


def _on_lattice(graph: nx.Graph) -> Places | None:
    """Every transition joins neighbours, in the most compact box where that can be done."""
    size = len(graph)
    if (
        size > _LARGEST_LATTICE
        or not nx.is_bipartite(graph)
        or max(dict(graph.degree).values()) > 4
    ):
        return None
    if len(graph.edges) > 2 * size - 2 * size**0.5:  # more edges than a square lattice has
        return None
    order = list(nx.dfs_preorder_nodes(graph))
    boxes = [(r, c) for r in range(1, 7) for c in range(r, 13) if size <= r * c <= 3 * size]
    boxes.sort(key=lambda box: (max(box[1], 1.4 * box[0], 6), box[0] * box[1], box[0]))
    for rows, columns in boxes:
        cells = [complex(column, -row) for row, column in product(range(rows), range(columns))]
        places: Places = {}
        if _extend(graph, order, cells, places, iter(range(_TRIES))):
            return places
    return None


def _extend(
    graph: nx.Graph, order: list[str], cells: list[complex], places: Places, tries: Iterator[int]
) -> bool:
    if len(places) == len(order):
        return True
    state = order[len(places)]
    near = [places[other] for other in graph[state] if other in places]
    for cell in [near[0] + step for step in (1, -1, -1j, 1j)] if near else cells:
        if next(tries, None) is None:
            return False
        if cell in cells and cell not in places.values() and all(abs(cell - n) == 1 for n in near):
            places[state] = cell
            if _extend(graph, order, cells, places, tries):
                return True
            del places[state]
    return False


def _candidates(graph: nx.Graph) -> Iterator[dict[str, np.ndarray]]:
    yield (ring := nx.circular_layout(list(nx.dfs_preorder_nodes(graph))))
    if nx.is_connected(graph):
        starts = [ring, *(nx.random_layout(graph, seed=seed) for seed in range(8))]
        yield from (nx.kamada_kawai_layout(graph, pos=start) for start in starts)
    yield from (nx.spring_layout(graph, iterations=150, seed=seed) for seed in range(4))


def _free(graph: nx.Graph) -> Iterator[Places]:
    for each in _candidates(graph):
        points = np.array([complex(*each[state]) for state in graph])
        points -= points.mean()
        nearest = min(abs(a - b) for a, b in combinations(points, 2))
        if nearest > 1e-6:
            # The long axis lies along the page; a round scheme rests on its first transition.
            moment, first = (points**2).sum(), points[1] - points[0]
            round_ = abs(moment) < 0.05 * (abs(points) ** 2).sum()
            points *= np.exp(-1j * (np.angle(first) if round_ else np.angle(moment) / 2)) / nearest
            yield dict(zip(graph, -points if points[0].real > 0 else points, strict=True))


def _clutter(graph: nx.Graph, places: Places) -> float:
    """Arrows through states count most, then arrows that cross, then the size of the whole."""
    edges = [(places[a], places[b]) for a, b in graph.edges]
    through = sum(
        max(0.0, _CLEARANCE - distance(point, *edge))
        for edge in edges
        for point in places.values()
        if point not in edge
    )
    crossings = sum(_splits(*a, *b) and _splits(*b, *a) for a, b in combinations(edges, 2))
    return 30 * through + crossings + 2 * max(map(abs, places.values()))


def _splits(start: complex, end: complex, one: complex, other: complex) -> bool:
    return ((one - start) / (end - start)).imag * ((other - start) / (end - start)).imag < -1e-9
