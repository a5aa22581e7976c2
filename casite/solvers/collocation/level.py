"""A `BlockChain`, or a part of one, as the matrix A = diag(loss) − L.

Vectors here have a row for each line. Nothing multiplies by a block: its entries are large and
cancel, and their rounding would swamp the flows of a line that is seldom left.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casite.core.arrays import Flags, Floats, Ints, group_starts, owners
from casite.core.kernels import inner_kernel, kernel, wide
from casite.core.threads import spread
from casite.matrix.blocks import BlockChain
from casite.solvers.collocation.dense import add_left, add_right, invert
from casite.solvers.levels.aggregation import members_of
from casite.solvers.levels.points import PointLevel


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
        types = dict.fromkeys(floats, np.float64) | {"starts": np.int64}
        types |= dict.fromkeys(("kind", "target", "transfer", "row"), np.int32)
        plain = {name: np.require(getattr(chain, name), t, "CW") for name, t in types.items()}
        chain = replace(chain, **plain)
        source = owners(chain.starts)
        inner = source == chain.target
        if len(moving := np.flatnonzero(inner & (chain.transfer != 0))):
            blocks = chain.blocks[chain.kind]
            _add_inner(cls(chain).outward, moving, blocks)
            chain = replace(chain, blocks=blocks, kind=np.arange(chain.lines, dtype=np.int32))
        live = (chain.weight > 0) & chain.table.any(axis=1)[chain.row]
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
    def graph(self) -> PointLevel:
        """The lines as single states, linked once wherever there is any link."""
        pairs = np.unique(self.chain.target.astype(np.int64) * self.lines + self.source)
        starts = group_starts(pairs // self.lines, self.lines)
        return PointLevel(starts, (pairs % self.lines).astype(np.int32), np.ones(len(pairs)))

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
    def inverses(self) -> Floats:
        """The inverse of each line's own part of A."""
        inverses, exits = self.chain.blocks.take(self.chain.kind, axis=0), self.exits

        def job(begin: int, end: int) -> None:
            spare, order = np.empty(self.length), np.empty(self.length, np.int64)
            _invert_all(inverses[begin:end], exits[begin:end], spare, order)

        spread(job, self.lines, inverses.size * self.length / 8)
        return inverses

    def across(self, x: Floats, adjoint: bool, side: int = 0) -> Floats:
        """The flow of x into each line from the others; or if `adjoint`, Σ rates·x at the targets.

        A `side` of 1 counts only later lines, and one of −1 only earlier ones.
        """
        links, out = self.outward if adjoint else self.inward, np.zeros(self.shape)
        x = np.ascontiguousarray(x, float).reshape(self.shape)

        def job(begin: int, end: int) -> None:
            _across(links, x, adjoint, side, out, np.empty(self.length), begin, end)

        spread(job, self.lines, len(self.source) * self.length)
        return out

    def relax(self, x: Floats, right: Floats, adjoint: bool, backward: bool) -> None:
        """Gauss-Seidel on x·A = right, or A·x = right: solve for each line in turn, in place."""
        links = self.outward if adjoint else self.inward
        spare = np.empty((2, self.length))
        _relax(links, self.inverses, x, right, adjoint, backward, spare, 0, self.lines)

    def link_flows(self, x: Floats) -> Floats:
        """What x sends along each link."""
        flows = np.empty(len(self.source))
        _link_flows(self.outward, x, flows)
        return flows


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
def _gather(
    links: Links, x: Floats, line: int, adjoint: bool, side: int, out: Floats, spare: Floats
) -> None:
    for k in range(links.starts[line], links.starts[line + 1]):
        if (links.other[k] - line) * side < 0:
            continue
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
    links: Links, x: Floats, adjoint: bool, side: int, out: Floats, spare: Floats, begin: int,
    end: int,
) -> None:  # fmt: skip
    for line in range(begin, end):
        _gather(links, x, line, adjoint, side, out[line], spare)


@kernel
def _relax(
    links: Links, inverses: Floats, x: Floats, right: Floats, adjoint: bool, backward: bool,
    spare: Floats, begin: int, end: int,
) -> None:  # fmt: skip
    total = spare[0]
    for step in range(end - begin):
        line = end - 1 - step if backward else begin + step
        own = x[line]
        for i in range(len(own)):
            total[i], own[i] = right[line, i], 0.0
        _gather(links, x, line, adjoint, wide(0), total, spare[1])
        if adjoint:
            add_right(total, inverses[line], wide(0), own)
        else:
            add_left(total, inverses[line], wide(0), own)
