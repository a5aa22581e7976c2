"""Two smaller problems that correct what relaxation cannot.

`LineSums` makes each line one state of a true chain, which is nearly exact where lines settle
faster than they are left. `Groups` merges lines and keeps their points, which is nearly exact where
they are left faster than they settle.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints, group_starts, owners
from casite.core.kernels import kernel
from casite.matrix.blocks import BlockChain
from casite.solvers.collocation.level import BlockLevel, Links, masses
from casite.solvers.levels.aggregation import aggregate
from casite.solvers.levels.level import FLOOR
from casite.solvers.levels.points import PointLevel
from casite.solvers.linear.cycle import Cycle
from casite.solvers.multilevel.adaptive_cycle import AdaptiveCycle
from casite.solvers.multilevel.hierarchy import Stage
from casite.solvers.multilevel.method import Multilevel

_DIRECT_SHARE = 0.2  # of a relaxation of the lines, for the direct solve under their sums
_LEAST_RATE = 1e-200  # so that a flow that has underflowed does not cut the chain of sums
_EXACT, _MOST_CYCLES = 1e-13, 80  # the error of an exact balance, and the cycles that it may take
_NO_GAIN = 0.9  # groups this nearly as many as the lines show that flows have underflowed
_SETTLING, _DAMPING = 6, 0.7  # Jacobi steps that bring the shares of neighbours into balance


class LineSums:
    """The chain of the lines' sums, if each line keeps the shape that it has in x.

    Corrections are made as if this share of what leaves a line were to `leak` away.
    """

    def __init__(self, level: BlockLevel, x: Floats, leak: float = 0.0) -> None:
        self._leak = leak
        self._level, self.masses, graph = level, masses(x), level.graph
        self._shapes = shapes = (x + FLOOR / level.length) / self.masses[:, None]
        rates = level.between_lines(level.link_flows(shapes))
        chain = PointLevel(graph.starts, graph.sources, np.abs(rates) + _LEAST_RATE)
        if len(bad := np.flatnonzero(rates < 0)):
            # A line that the points do not resolve can send a negative flow. Adding twice its size
            # both ways makes it positive, and keeps the balance.
            ends, shape = (owners(graph.starts)[bad], graph.sources[bad]), (level.lines,) * 2
            back = -2 * rates[bad] * self.masses[ends[1]] / self.masses[ends[0]]
            matrix = sparse.csc_array((chain.rates, graph.sources, graph.starts), shape)
            chain = PointLevel.of(matrix + sparse.csc_array((back, ends), shape))
        if level.loss is not None:
            self._loss = np.einsum("cm,cm->c", shapes, level.loss)
            chain.loss = np.abs(self._loss)
            chain.rates_changed()
        self._chain = chain

    def _stage(self, chain: PointLevel, sums: Floats) -> Stage:
        return Stage(chain, sums, 2, _DIRECT_SHARE * self._level.work, twice=True)

    @cached_property
    def _cycle(self) -> Cycle:
        exits, loss = self._chain.exits, self._chain.loss
        chain = PointLevel(self._chain.starts, self._chain.sources, self._chain.rates)
        chain.loss = self._leak * exits + (loss if len(loss) else 0.0)
        if not len(loss):
            busiest = np.argmax(self.masses * exits)
            chain.loss[busiest] = exits[busiest] or 1.0
        chain.rates_changed()
        return Cycle(self._stage(chain, self.masses), self.masses)

    def correct(self, x: Floats, residual: Floats, adjoint: bool) -> None:
        """Add the change of each line's scale, or if `adjoint` of its mean, that this calls for."""
        shapes = self._shapes
        right = np.einsum("cm,cm->c", residual, shapes) if adjoint else np.einsum("cm->c", residual)
        change = np.zeros(len(right))
        self._cycle.improve(change, right, adjoint)
        x += change[:, None] if adjoint else change[:, None] * shapes

    def balanced(self, feed: Floats | None, exact: bool = False) -> Floats:
        """The masses at which flows balance. Nothing is subtracted, so rare ones keep digits."""
        sums, chain = self.masses.copy(), self._chain
        if feed is not None:  # a negative feed is a loss, and a negative loss a feed
            chain = PointLevel(chain.starts, chain.sources, chain.rates)
            chain.loss = np.maximum(self._loss, 0) + np.maximum(-feed, 0) / sums
            feed = np.maximum(feed, 0) + np.maximum(-self._loss, 0) * sums + FLOOR
            chain.feed = feed.copy()
            chain.rates_changed()
        stage = self._stage(chain, sums)
        if exact and stage.ordering is None:
            sums = Multilevel(_EXACT).iterate(AdaptiveCycle(chain), sums, None, _MOST_CYCLES).x
        else:
            for _ in range(1 if stage.ordering else 2):
                stage.cycle(sums)
        if feed is None:
            return np.asarray(sums * (self.masses.sum() / sums.sum()))
        return np.asarray(sums * (feed.sum() / (sums @ chain.loss + FLOOR)))


class Groups:
    """Lines merged by their flows. At each point, a line has a positive share of its group.

    The shares are not those of the weights: these have both signs, and would leave a group with no
    net drift at all. They are those at which the links balance while the point stands still.
    `loss` stands in for the level's own.
    """

    def __init__(self, level: BlockLevel, x: Floats, rounds: int, loss: Floats | None) -> None:
        graph = level.graph
        flows = level.between_lines(level.link_flows(np.abs(x) + FLOOR))
        groups = aggregate(graph.starts, graph.sources, flows, rounds)
        if groups.max() + 1 > _NO_GAIN * level.lines:
            groups = aggregate(graph.starts, graph.sources, graph.rates, rounds)
        self._groups, each = groups, np.arange(level.lines)
        self._members = sparse.csr_array((np.ones(level.lines), (groups, each)))
        self.weights = self._members @ x
        # A line that settles before it is left keeps the share of its mass.
        mass, speed = masses(x)[:, None], level.speeds[:, None]
        sizes = np.repeat(mass, level.length, axis=1)
        for _ in range(_SETTLING):
            settled = (level.across(sizes, False) + speed * mass) / (level.exits + speed + FLOOR)
            sizes += _DAMPING * (settled - sizes)
        self._shares = shares = sizes / (self._members @ sizes)[groups]
        loss = None if loss is None else self._members @ (shares * loss)
        self.coarse = BlockLevel.of(_merged(level, groups, shares), loss)

    def restrict(self, residual: Floats, adjoint: bool) -> Floats:
        return np.asarray(self._members @ (residual * self._shares if adjoint else residual))

    def prolong(self, change: Floats, adjoint: bool) -> Floats:
        fine = change.take(self._groups, axis=0)
        return fine if adjoint else np.multiply(fine, self._shares, out=fine)


def _merged(level: BlockLevel, groups: Ints, shares: Floats) -> BlockChain:
    chain, count = level.chain, int(groups.max()) + 1
    source, target, kinds = groups[level.source], groups[chain.target], len(chain.transfers)
    kept = np.flatnonzero((source != target) | (chain.transfer != 0))
    keys = (source[kept].astype(np.int64) * count + target[kept]) * kinds + chain.transfer[kept]
    places = np.full(len(source), -1)
    keys, places[kept] = np.unique(keys, return_inverse=True)
    table, blocks = np.zeros((len(keys), level.length)), np.zeros((count, *chain.blocks.shape[1:]))
    _average(level.outward, chain.blocks, chain.kind, groups, places, shares, table, blocks)
    return BlockChain(
        points=chain.points,
        blocks=blocks,
        kind=np.arange(count),
        transfers=chain.transfers,
        table=table,
        starts=group_starts(keys // (kinds * count), count),
        target=keys // kinds % count,
        transfer=keys % kinds,
        row=np.arange(len(keys)),
        weight=np.ones(len(keys)),
    )


@kernel
def _average(
    links: Links, blocks: Floats, kind: Ints, groups: Ints, places: Ints, shares: Floats,
    table: Floats, merged: Floats,
) -> None:  # fmt: skip
    for line in range(len(groups)):
        share = shares[line]
        for i in range(len(share)):
            own, out = blocks[kind[line], i], merged[groups[line], i]
            for j in range(len(share)):
                out[j] += share[i] * own[j]
        for k in range(links.starts[line], links.starts[line + 1]):
            if places[k] >= 0:
                weight, own, out = links.weight[k], links.table[links.row[k]], table[places[k]]
                for i in range(len(share)):
                    out[i] += weight * share[i] * own[i]
