"""The states that a channel can reach from the file's initial state."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping

import networkx
from sympy import Expr

from casite.formats.schemes.finding import Scheme

# Files start from a saved steady state, in which an unused state may hold a trace this small.
_TRACE = 1e-6


def reachable(
    scheme: Scheme,
    live: Collection[tuple[str, str]],
    initial: Mapping[str, Expr],
    value: Callable[[Expr], float],
    opened: Collection[str],
) -> set[str]:
    """Along the `live` transitions. With no initial state, those joined to an open state."""
    graph = networkx.DiGraph(list(live))
    graph.add_nodes_from(scheme.states)
    start = {s: value(initial[s]) if s in initial else math.nan for s in scheme.explicit}
    if scheme.implied:
        start[scheme.implied] = value(scheme.total) - sum(start.values())
    total = sum(start.values())
    if not total > 0:
        return {s for state in opened for s in networkx.shortest_path(graph.to_undirected(), state)}
    occupied = [state for state, amount in start.items() if amount > _TRACE * total]
    return {s for state in occupied for s in (state, *networkx.descendants(graph, state))}
