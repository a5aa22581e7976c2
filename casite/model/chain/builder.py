"""From a site's moves to its generator, as lines of counts."""

from __future__ import annotations

import math

import numpy as np

from casite.core.arrays import Ints
from casite.matrix.lines import LineChain, without_repeats
from casite.matrix.links import Links, in_order
from casite.model.chain.moves import Move
from casite.model.chain.shares import whole_weights
from casite.model.chain.space import StateSpace
from casite.model.network.parts import Network

# Measured bytes for each link between single states, and for each between lines.
_SINGLE_LINK, _LINE_LINK = 70, 100
# Measured bytes for each entry of a followed channel's tables, and of the one being evaluated.
_TABLE_ENTRY, _EVALUATED_ENTRY = 17, 100
_SAMPLE = 1000  # links of a move, which are enough to tell its direction


def builder_memory(space: StateSpace) -> int:
    """Peak bytes of building, for rates that name no count(STATE)."""
    network, configurations = space.network, space.shape[0]
    counts = space.size // configurations
    settings = math.prod(pool.channels + 1 for pool in network.pools if not pool.followed)
    transitions = sum(event.pool is not None for event in network.events)
    per_configuration = 16 * sum(len(pool.states) for pool in network.pools)
    links = (_SINGLE_LINK if space.length == 1 else _LINE_LINK) * space.links
    links += per_configuration * configurations
    if not space.is_spatial:
        return links + 24 * (transitions + 8) * settings * counts
    # Each followed channel has tables of its own, and they are evaluated one at a time.
    channels, own = network.pools[0].channels, space.pools[0]
    grid = settings * counts * min(_followed_settings(network), own.size)
    rows = min(transitions * channels * grid, space.links * space.length)
    return links + _TABLE_ENTRY * rows + _EVALUATED_ENTRY * grid


def _followed_settings(network: Network) -> int:
    """The most settings that the sums over the site's own channels tell apart."""
    pool, used = network.pools[0], network.inputs(event.rate for event in network.events)
    count = pool.channels + 1
    for name, each in network.sums.items():
        if (weights := whole_weights(network, each)) is not None:
            count *= int(weights.sum(axis=0).max()) * pool.subunits + 1 if name in used else 1
    # A sum with any other weights tells apart every pattern of open channels.
    has_field = any(each.view == "mean" for each in network.sums.values())
    return count // (pool.channels + 1) * 2**pool.channels if has_field else count


def assemble(space: StateSpace, moves: list[Move]) -> LineChain:
    """The generator of the site."""
    # With both domains counted, a configuration has one line for each luminal count.
    depth = space.lines // space.shape[0]

    def spread(numbers: Ints) -> Ints:
        """From configurations to their lines, or from settings to their rows."""
        return numbers if depth == 1 else (numbers[:, None] * depth + np.arange(depth)).ravel()

    table = np.concatenate(
        [np.zeros((1, space.length)), *(move.rates.reshape(-1, space.length) for move in moves)]
    )
    live = np.count_nonzero(table, axis=1) > 0
    firsts = np.cumsum([1, *(move.settings.count * depth for move in moves)]).tolist()
    most = depth * sum(len(move.targets) for move in moves)
    links, count = Links(*(np.zeros(most, np.int32) for _ in Links._fields)), 0
    neighbours = {shift: np.zeros(space.lines, np.int32) for shift in (1, -1)}
    # In this order, the links of most lines need no more sorting.
    for number in sorted(range(len(moves)), key=lambda number: _direction(moves[number])):
        move, first = moves[number], firsts[number]
        settings = move.settings
        shift, step = move.change[space.line_axis], move.change[0] * space.line_axis
        if move.pool is None and not step and shift in neighbours:
            neighbours[shift][:] = first + spread(settings.setting)
            continue
        source, target, row = map(spread, (settings.sources, move.targets, settings.setting))
        weight = settings.weight if depth == 1 else np.repeat(settings.weight, depth)
        if not (has_rate := live[first : firsts[number + 1]]).all():
            kept = np.flatnonzero(has_rate.take(row))
            source, target, row, weight = (each[kept] for each in (source, target, row, weight))
        span = slice(count, count := count + len(row))
        links.source[span], links.weight[span] = source, weight
        np.add(target, step, out=links.target[span])
        np.add(row, first, out=links.row[span])
        if shift:
            links.shift[span] = shift
    links = Links(*(field[:count] for field in links))
    chain = LineChain(table, neighbours[1], neighbours[-1], *in_order(links, space.lines))
    # Only where states stand for several can two moves lead to the same place.
    return without_repeats(chain) if space.is_spatial and space.size != space.states else chain


def _direction(move: Move) -> float:
    """How far the move takes a configuration's number, on average over a sample."""
    sample = slice(None, None, len(move.targets) // _SAMPLE + 1)
    distances = move.targets[sample] - move.settings.sources[sample]
    return float(distances.sum() / max(len(distances), 1))
