"""From a site's moves to its generator, as lines of counts."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Ints, group_starts
from casite.matrix.lines import LineChain
from casite.model.chain.moves import Move
from casite.model.chain.space import StateSpace


def builder_memory(space: StateSpace) -> int:
    """Peak bytes of building, for rates that name no count(STATE)."""
    network, configurations = space.network, space.shape[0]
    settings = 1
    for pool in network.pools:
        settings *= min(2**pool.channels, configurations) if pool.followed else pool.channels + 1
        settings *= pool.channels if pool.followed else 1
    grid = settings * (space.size // configurations)
    transitions = sum(event.pool is not None for event in network.events)
    per_configuration = 16 * sum(len(pool.states) for pool in network.pools)
    return 100 * space.links + per_configuration * configurations + 24 * (transitions + 8) * grid


def assemble(space: StateSpace, moves: list[Move]) -> LineChain:
    """The generator of the site."""
    # With both domains counted, a configuration has one line for each luminal count.
    depth = space.lines // space.shape[0]

    def spread(numbers: Ints) -> Ints:
        """From configurations to their lines, or from settings to their rows."""
        return (numbers[:, None] * depth + np.arange(depth)).astype(np.int32).ravel()

    tables = [np.zeros((1, space.length))]
    links: list[tuple[Ints, ...]] = [(np.zeros(0, np.int32),) * 5]
    neighbours = {shift: np.zeros(space.lines, np.int32) for shift in (1, -1)}
    for move in moves:
        settings = move.settings
        row = sum(map(len, tables)) + spread(settings.setting)
        tables.append(move.rates.reshape(-1, space.length))
        shift, step = move.change[space.line_axis], move.change[0] * space.line_axis
        if move.pool is None and not step and shift in neighbours:
            neighbours[shift] = row
        else:
            ends = spread(settings.sources), spread(move.targets) + step
            shifts = np.full(len(row), shift, np.int32)
            links.append((*ends, shifts, row, np.repeat(settings.weight, depth)))
    table = np.concatenate(tables)
    source, target, shifts, row, weight = map(np.concatenate, zip(*links, strict=True))
    live = np.flatnonzero(np.count_nonzero(table, axis=1)[row])
    pair = source[live].astype(np.int64) * space.lines + target[live]
    order = live[np.lexsort((shifts[live], pair))]
    kept = target[order], shifts[order], row[order], weight[order] * 1.0
    starts = group_starts(source[live], space.lines)
    return LineChain(table, neighbours[1], neighbours[-1], starts, *kept)
