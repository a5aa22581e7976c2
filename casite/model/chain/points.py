"""A site's chain with a few points in place of one domain's range: see `casite.matrix.blocks`.

Vectors over it are quadrature weights, of either sign. They give the mean of any quantity that is
smooth along the points, so `Settings`, `Means` and the moves serve as they do on the whole chain.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.core.memory import amount, require_memory
from casite.errors import InputError
from casite.matrix.blocks import BlockChain
from casite.model.chain.base import BaseChain
from casite.model.chain.builder import assemble
from casite.model.chain.grid import Grid
from casite.model.chain.moves import Move
from casite.model.chain.settings import Settings
from casite.model.chain.space import StateSpace
from casite.model.network.parts import Event
from casite.model.network.reporting import OVERFLOW
from casite.model.spec.site import Site


class PointSpace(StateSpace):
    """The axes are the configuration, the other domain's count, and the points of `grid`.

    So its network lists the domains in that order. `caps` and `states` are the whole chain's.
    """

    def __init__(self, site: Site, caps: Mapping[str, int], grid: Grid) -> None:
        super().__init__(site, caps)
        self.grid, along = grid, grid.span.domain
        (other,) = set(self.network.domains) - {along}
        self.network = replace(self.network, domains=(other, along))
        self.line_axis, self.length = 1, len(grid.points)
        self.counts_shape = caps.get(other, 0) + 1, self.length
        self.shape = self.shape[0], *self.counts_shape
        self.size = math.prod(self.shape)
        self.lines = self.size // self.length

    @property
    def variable(self) -> str:
        """The network's input that takes the values of the points."""
        span, network = self.grid.span, self.network
        return (
            network.amounts[span.domain].ions if span.counted else network.drifts[span.domain].free
        )

    @property
    def hidden_parameters(self) -> frozenset[str]:
        """Those that move a break, or a single point. Fixed points do not show their effect."""
        return frozenset(self.network.parameters) if self.length == 1 else self.grid.span.switches

    def require(self, size: float) -> None:
        require_memory(
            size,
            f"This site has {amount(self.lines)} lines of points along the {self.grid.span.domain} "
            f"({amount(self.shape[0])} configurations), and with {self.length} on each it",
            "To shrink it, use fewer channels or gating states. "
            "It can still be simulated as it is.",
        )

    @cached_property
    def ions(self) -> dict[str, Ints]:
        axes: Any = np.arange(self.shape[1]).reshape(1, -1, 1), self.grid.points.reshape(1, 1, -1)
        return dict(zip(self.network.domains, axes, strict=True))

    @cached_property
    def amounts(self) -> dict[str, Any]:
        return {**super().amounts, self.variable: self.ions[self.grid.span.domain]}

    def within_caps(self, rate: Floats, change: tuple[int, int]) -> Floats:
        """The points know the boundary at 0, and no cap."""
        rate = super().within_caps(rate, (change[0], 0))
        return np.where(self.grid.points + change[1] >= 0, rate, 0.0) if change[1] < 0 else rate


@dataclass(frozen=True, eq=False)
class PointMove(Move):
    """A move that changes a function f along the points by `gain` @ f.

    For a drift that is the slope of f, and the `rates` are the speed, of either sign.
    """

    gain: Floats

    def shifted(self, values: Floats, sign: int = 1) -> Floats:
        """Weights as they are after the move, or with the sign −1, a function as it is then."""
        values = values + values @ (self.gain if sign > 0 else self.gain.T)
        return np.roll(values, sign * self.change[0], axis=1) if self.change[0] else values


class PointChain(BaseChain):
    """A site's moves on the points of a `PointSpace`, and its generator there as `blocks`."""

    space: PointSpace

    def __init__(self, space: PointSpace) -> None:
        super().__init__(space)
        self.place(self.moves)

    def place(self, moves: list[Move]) -> None:
        """Set `moves` and `blocks` from the moves of the network's events, kept as `events`."""
        space, grid = self.space, self.space.grid
        self.moves = self.events = moves
        jumps = {step: grid.jump(step) for step in {move.change[1] for move in self.moves} - {0}}
        links = [move for move in self.moves if move.pool is not None or move.change[0]]
        self.moves = [
            PointMove(**vars(move), gain=jumps[move.change[1]]) if move.change[1] else move
            for move in self.moves
        ]
        own = [
            (move.settings, move.rates, jumps[move.change[1]])
            for move in self.moves
            if move.pool is None and not move.change[0]
        ]
        if not grid.span.counted:
            drift = _drift(space)
            self.moves.append(drift)
            own.append((drift.settings, np.maximum(drift.rates, 0), grid.slope(rising=True)))
            own.append((drift.settings, np.minimum(drift.rates, 0), grid.slope(rising=False)))
        lines = assemble(space, links)
        transfer = np.zeros(len(lines.shift), np.int32)
        for number, step in enumerate(jumps, start=1):
            transfer[lines.shift == step] = number
        transfers = np.array([np.zeros((space.length,) * 2), *jumps.values()])
        transfers += np.eye(space.length)
        blocks, kind = _own_blocks(space, own)
        joined = lines.table, lines.starts, lines.target, transfer, lines.row, lines.weight
        self.blocks = BlockChain(grid.points, blocks, kind, transfers, *joined)

    def describe_state(self, state: int) -> str:
        """The counts that an unknown belongs to, as text."""
        space, network = self.space, self.space.network
        configuration, count, _ = np.unravel_index(state, space.shape)
        names = [pool.prefix + each for pool in network.pools for each in pool.states]
        words = [f"{n}={c}" for n, c in zip(names, space.counts[configuration], strict=True)]
        other = network.domains[0]
        return " ".join(words + [f"{other}_ions={count}"] * (other in space.caps))


def _drift(space: PointSpace) -> PointMove:
    network = space.network
    speed = network.drifts[space.grid.span.domain].speed
    settings = Settings(space, network.inputs([speed]).intersection(network.sums))
    rates = np.broadcast_to(settings.values()[speed], (settings.count, *space.counts_shape))
    if not np.isfinite(rates).all():
        raise InputError(OVERFLOW)
    events, slope = [Event(speed, {})], space.grid.slope(rising=True)
    return PointMove(events, settings, settings.sources, (0, 0), 0, rates, slope)


def _own_blocks(
    space: PointSpace, terms: list[tuple[Settings, Floats, Floats]]
) -> tuple[Floats, Ints]:
    """Σ diag(rates)·matrix for each kind of line, and each line's kind."""
    kinds = Settings(space, {name for settings, _, _ in terms for name in settings.sums})
    depth, length = space.counts_shape
    space.require(2 * 8 * kinds.count * depth * length**2)
    blocks = np.zeros((kinds.count * depth, length, length))
    for settings, rates, matrix in terms:
        blocks += rates[settings.setting[kinds.examples]].reshape(-1, length, 1) * matrix
    return blocks, (kinds.setting[:, None] * depth + np.arange(depth)).astype(np.int32).ravel()
