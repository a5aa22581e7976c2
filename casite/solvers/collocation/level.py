"""A `BlockChain`, or a part of one, as the matrix A = diag(loss) − L.

Vectors here have a row for each line. Nothing multiplies by a block: its entries are large and
cancel, and their rounding would swamp the flows of a line that is seldom left.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casite.core.arrays import Flags, Floats, Ints, owners
from casite.core.kernels import inner_kernel, kernel, wide
from casite.core.threads import relaxation_phases, spread, together
from casite.matrix.blocks import BlockChain
from casite.solvers.collocation.dense import add_left, add_right, invert
from casite.solvers.levels.aggregation import contract, members_of, sum_at
from casite.solvers.levels.level import FLOOR
from casite.solvers.levels.points import PointLevel

NOTHING: Floats = np.zeros((0, 0))  # stands for a right side of zeros


class Links(NamedTuple):
    """The links out of each line, or into it. `other` is the line at the far end."""

    starts: Ints
    other: Ints
    transfer: Ints
    row: Ints
    weight: Floats
    table: Floats
    transfers: Floats


def only_links(chain: BlockChain, kept: Flags) -> BlockChain:
    """The chain with just these links."""
    if kept.all():
        return chain
    starts = np.append(0, np.cumsum(kept))[chain.starts]
    links = {name: getattr(chain, name)[kept] for name in ("target", "transfer", "row", "weight")}
    return replace(chain, starts=starts, **links)


class BlockLevel:
    """`loss` is None for a closed level. No link may lead from a line to itself."""

    def __init__(self, chain: BlockChain, loss: Floats | None = None) -> None:
        self.chain, self.loss = chain, loss
        self.lines, self.length = self.shape = chain.lines, chain.length
        self.source = owners(chain.starts)
        self.outward = Links(
            chain.starts, chain.target, chain.transfer, chain.row, chain.weight,
            chain.table, chain.transfers,
        )  # fmt: skip

    @classmethod
    def of(cls, chain: BlockChain, loss: Floats | None = None) -> BlockLevel:
        """Without links that have no rate, and with those that stay on a line put in its block."""
        floats = ("blocks", "transfers", "table", "weight")
        types: dict[str, type] = {}
        types |= dict.fromkeys(floats, np.float64) | {"starts": np.int64}
        types |= dict.fromkeys(("kind", "target", "transfer", "row"), np.int32)
        plain = {name: np.require(getattr(chain, name), t, ["C", "W"]) for name, t in types.items()}
        chain = replace(chain, **plain)
        source = owners(chain.starts)
        inner = source == chain.target
        if len(moving := np.flatnonzero(inner & (chain.transfer != 0))):
            blocks = chain.blocks[chain.kind]
            _add_inner(cls(chain).outward, moving, blocks)
            chain = replace(chain, blocks=blocks, kind=np.arange(chain.lines, dtype=np.int32))
        live = (chain.weight > 0) & (chain.table.max(axis=1, initial=0) > 0)[chain.row]
        return cls(only_links(chain, live & ~inner), loss)

    def part(self, kept: Flags, shift: float = 0.0, closed: bool = False) -> BlockLevel:
        """The lines `kept`. Unless they are `closed`, leaving them is a loss, as `shift` is."""
        chain, loss = self.chain, None
        if not closed:
            loss = np.full((int(kept.sum()), self.length), float(shift))
            if self.loss is not None:
                loss += self.loss[kept]
        if kept.all():
            return self if closed else BlockLevel(chain, loss)
        if loss is not None:
            loss += self.across(np.repeat(1.0 * ~kept, self.length), adjoint=True)[kept]
        chain = only_links(chain, kept[self.source] & kept[chain.target])
        starts = np.append(chain.starts[:-1][kept], chain.starts[-1])
        target = (np.cumsum(kept, dtype=np.int32) - 1)[chain.target]
        return BlockLevel(replace(chain, kind=chain.kind[kept], starts=starts, target=target), loss)

    @cached_property
    def arrivals(self) -> tuple[Ints, Ints]:
        """The numbers of the links in order of their targets, and where each target's begin."""
        starts, order = members_of(self.chain.target, self.lines)
        return order, starts

    @cached_property
    def inward(self) -> Links:
        (order, starts), chain = self.arrivals, self.chain
        moved = (values[order] for values in (self.source, chain.transfer, chain.row, chain.weight))
        return Links(starts, *moved, chain.table, chain.transfers)  # type: ignore[call-arg,arg-type]

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Ints]:
        (order, starts), each = self.arrivals, np.arange(self.lines, dtype=np.int32)
        starts, sources, inward = contract(starts, self.source[order], each, self.lines)
        places = np.empty_like(inward)
        places[order] = inward
        return starts, sources, places

    @cached_property
    def graph(self) -> PointLevel:
        """The lines as single states, linked once wherever there is any link."""
        starts, sources, _ = self._pairs
        return PointLevel(starts, sources, np.ones(len(sources)))

    def between_lines(self, values: Floats) -> Floats:
        """From a value for each link to their sum for each link of `graph`."""
        return sum_at(values, self._pairs[2], len(self._pairs[1]))

    @cached_property
    def reach(self) -> int:
        """The greatest distance between the numbers of two linked lines."""
        return int(np.abs(self.source - self.chain.target).max(initial=0))

    @cached_property
    def work(self) -> float:
        """The multiply-adds of a relaxation."""
        dense = self.lines + np.count_nonzero(self.chain.transfer)
        return float(self.length * (dense * self.length + 2 * len(self.source)))

    @cached_property
    def exits(self) -> Floats:
        """The rate of leaving the line, from each point."""
        exits = np.zeros(self.shape) if self.loss is None else self.loss.copy()
        _add_exits(self.outward, exits)
        return exits

    @cached_property
    def speeds(self) -> Floats:
        """How fast each line's block alone draws its two ends together: a rate."""
        chain = self.chain
        gaps = (chain.blocks[:, 0] - chain.blocks[:, -1]) @ (chain.points - chain.points[0])
        return np.asarray(np.abs(gaps) / (np.ptp(chain.points) or 1.0))[chain.kind]

    @cached_property
    def inverses(self) -> Floats:
        """The inverse of each line's own part of A."""
        inverses, exits = self.chain.blocks.take(self.chain.kind, axis=0), self.exits

        def job(begin: int, end: int) -> None:
            spare, order = np.empty(self.length), np.empty(self.length, np.int64)
            _invert_all(inverses[begin:end], exits[begin:end], spare, order)

        spread(job, self.lines, inverses.size * self.length / 8)
        return inverses

    def across(self, x: Floats, adjoint: bool, onto: Floats | None = None) -> Floats:
        """The flow of x into each line from the others; or if `adjoint`, Σ rates·x at the targets.

        It is added to `onto`, in place, if that is given.
        """
        links = self.outward if adjoint else self.inward
        out = np.zeros(self.shape) if onto is None else onto
        x = np.require(x, float, ["C", "W"]).reshape(self.shape)

        def job(begin: int, end: int) -> None:
            _across(links, x, adjoint, out, np.empty(self.length), begin, end)

        spread(job, self.lines, len(self.source) * self.length / 4)
        return out

    def relax(self, x: Floats, right: Floats, adjoint: bool, backward: bool) -> Floats:
        """Gauss-Seidel on x·A = right, or A·x = right: solve for each line in turn, in place.

        Returns minus what each line took from the others: with `across` added, it is the residual.
        """
        links, taken = self.outward if adjoint else self.inward, np.zeros(self.shape)
        shared = links, self.inverses, x, right, taken, adjoint, backward
        phases = relaxation_phases(self.lines, self.reach, self.work / 4)
        for phase in phases[::-1] if backward else phases:
            together(_relax, [(*shared, np.empty(self.length), *span) for span in phase])
        return taken

    def signs(self, x: Floats) -> Floats:
        """A column: −1 for each line from which x sends a negative flow, and 1 for the others."""
        return np.where(np.einsum("cm,cm->c", x, self.exits) < 0, -1.0, 1.0)[:, None]

    def link_flows(self, x: Floats) -> Floats:
        """What x sends along each link."""
        flows = np.empty(len(self.source))
        _link_flows(self.outward, x, flows)
        return flows


def masses(x: Floats) -> Floats:
    """The size of each line: its sum, were no weight negative. It is never 0."""
    return np.asarray(np.einsum("cm->c", np.abs(x)) + FLOOR)


@kernel
def _add_inner(links: Links, chosen: Ints, blocks: Floats) -> None:
    for k in chosen:
        block, transfer = blocks[links.other[k]], links.transfers[links.transfer[k]]
        for i in range(len(block)):
            rate = links.weight[k] * links.table[links.row[k], i]
            for j in range(len(block)):
                block[i, j] += rate * transfer[i, j]
            block[i, i] -= rate


@kernel
def _add_exits(links: Links, exits: Floats) -> None:
    for line in range(len(exits)):
        out = exits[line]
        for k in range(links.starts[line], links.starts[line + 1]):
            weight, rates = links.weight[k], links.table[links.row[k]]
            for i in range(len(out)):
                out[i] += weight * rates[i]


@kernel
def _link_flows(links: Links, x: Floats, flows: Floats) -> None:
    for line in range(len(x)):
        own = x[line]
        for k in range(links.starts[line], links.starts[line + 1]):
            total, rates = 0.0, links.table[links.row[k]]
            for i in range(len(own)):
                total += own[i] * rates[i]
            flows[k] = total * links.weight[k]


@kernel
def _invert_all(blocks: Floats, exits: Floats, spare: Floats, order: Ints) -> None:
    for line in range(len(blocks)):
        invert(blocks[line], exits[line], spare, order)


@inner_kernel
def _gather(links: Links, x: Floats, line: int, adjoint: bool, out: Floats, spare: Floats) -> None:
    for k in range(links.starts[line], links.starts[line + 1]):
        weight, rates, far = links.weight[k], links.table[links.row[k]], x[links.other[k]]
        if links.transfer[k]:
            transfer = links.transfers[links.transfer[k]]
            for i in range(len(out)):
                spare[i] = 0.0 if adjoint else weight * rates[i] * far[i]
            if not adjoint:
                add_left(spare, transfer, wide(0), out)
                continue
            add_right(far, transfer, wide(0), spare)
            far = spare
        for i in range(len(out)):
            out[i] += weight * rates[i] * far[i]


@kernel
def _across(
    links: Links, x: Floats, adjoint: bool, out: Floats, spare: Floats, begin: int, end: int
) -> None:
    for line in range(begin, end):
        _gather(links, x, line, adjoint, out[line], spare)


@kernel
def _relax(
    links: Links, inverses: Floats, x: Floats, right: Floats, taken: Floats, adjoint: bool,
    backward: bool, spare: Floats, begin: int, end: int,
) -> None:  # fmt: skip
    for step in range(end - begin):
        line = end - 1 - step if backward else begin + step
        own, inflow = x[line], taken[line]
        _gather(links, x, line, adjoint, inflow, spare)
        for i in range(len(own)):
            spare[i] = inflow[i] + right[line, i] if len(right) else inflow[i]
            own[i], inflow[i] = 0.0, -inflow[i]
        if adjoint:
            add_right(spare, inverses[line], wide(0), own)
        else:
            add_left(spare, inverses[line], wide(0), own)
