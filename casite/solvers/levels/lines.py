"""A chain of lines: a relaxation solves each line exactly, and coarsening merges whole lines.

Merged lines are lines again, with a row of rates for each link, so one set of kernels serves every
level, every inner loop runs along a line, and set-up sees only the graph between lines.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from casite.core.arrays import Floats, Ints, group_starts, owners
from casite.core.threads import relaxation_phases, spread, together
from casite.matrix.lines import LineChain, backwards
from casite.solvers.levels import line_kernels
from casite.solvers.levels.aggregation import members_of
from casite.solvers.levels.level import FLOOR, NONE, Coarsening, Level


class LineLevel(Level):
    """The chain, and as `incoming` its links by target: starts, source, shift, row and weight."""

    def __init__(self, chain: LineChain, incoming: tuple[Any, ...] | None = None) -> None:
        self.chain, self.length = chain, chain.length
        if incoming is None:
            starts, links = members_of(chain.target, chain.lines)
            by_link = owners(chain.starts), chain.shift, chain.row, chain.weight
            incoming = (starts, *(array[links] for array in by_link))
        self.incoming, self.starts, self.sources = incoming, incoming[0], incoming[1]
        self._margin = int(np.abs(chain.shift).max(initial=0))
        self._pivots: Floats | None = None
        self._exits: Floats | None = None
        self._stale = True

    def rates_changed(self) -> None:
        self._stale, self._exits = True, None

    @property
    def exits(self) -> Floats:
        if self._exits is None:
            self._exits = np.empty(self.size)
            spread(
                line_kernels.exit_rates,
                self.nodes,
                self.work,
                self.chain.arrays,
                self._rows(self._exits),
            )
            if len(self.loss):
                self._exits += self.loss
        return self._exits

    def transposed(self) -> LineLevel:
        chain, turned = self.chain, backwards(self.chain)
        # The links out of a line now lead into it. If rows kept their numbers, that saves a sort.
        incoming = chain.starts, chain.target, -chain.shift, chain.row, chain.weight
        other = LineLevel(turned, incoming if turned.up is chain.down else None)
        other._pivots, other._stale, other._exits = self.pivots, False, self.exits
        return other

    def _rows(self, x: Floats) -> Floats:
        return x.reshape(-1, self.length)

    def _inflow_buffer(self) -> Floats:
        """Room for a line's inflow, and for the zeros that shifted links spill off its ends."""
        return np.zeros(self.length + 2 * self._margin)

    @property
    def pivots(self) -> Floats:
        """The reciprocals of the pivots of each line's tridiagonal system."""
        if self._pivots is None:
            self._pivots = np.empty((self.nodes, self.length))
        pivots = self._pivots
        if self._stale:

            def job(begin: int, end: int) -> None:
                line_kernels.factor(
                    self.chain.arrays,
                    self._rows(self.loss),
                    pivots,
                    np.empty(line_kernels.INTERLEAVED),
                    begin,
                    end,
                )

            spread(job, self.nodes, self.work)
            self._stale = False
        return pivots

    @property
    def work(self) -> float:
        return (0.2 * self.length + 5) * len(self.sources) + 2.5 * self.size

    def largest_exit_rate(self) -> float:
        return self.chain.largest_exit_rate()

    def subset(self, nodes: Ints) -> LineLevel:
        chain = self.chain
        rank = np.full(self.nodes, -1, np.int32)
        rank[nodes] = np.arange(len(nodes))
        source, target = rank[owners(chain.starts)], rank[chain.target]
        kept = np.flatnonzero((source >= 0) & (target >= 0))
        kept = kept[np.lexsort((target[kept], source[kept]))]
        links = (target[kept], chain.shift[kept], chain.row[kept], chain.weight[kept])
        starts = group_starts(source[kept], len(nodes))
        return LineLevel(LineChain(chain.table, chain.up[nodes], chain.down[nodes], starts, *links))

    def scale_nodes(self, x: Floats, factors: Floats) -> None:
        spread(line_kernels.scale_lines, self.nodes, self.size, factors, self._rows(x))

    def product(self, x: Floats, exits: Floats = NONE) -> Floats:
        flow = np.empty(self.size)

        def job(begin: int, end: int) -> None:
            arrays = (self.chain.arrays, self.incoming, self._inflow_buffer())
            line_kernels.product(
                *arrays, self._rows(x), self._rows(exits), self._rows(flow), begin, end
            )

        spread(job, self.nodes, self.work)
        return flow

    def inflows(self, x: Floats) -> Floats:
        flows = np.empty(len(self.sources))
        arguments = (self.chain.table, self.incoming, self._rows(x), flows)
        spread(line_kernels.inflows, len(flows), self.work, *arguments)
        return flows

    def relax(self, x: Floats, backward: bool, right: Floats = NONE, floor: float = FLOOR) -> None:
        phases = relaxation_phases(self.nodes, self.reach, self.work)
        arguments = (
            self.chain.arrays,
            self.incoming,
            self.pivots,
            self._rows(x),
            backward,
            self._rows(right),
            floor,
        )
        for phase in phases[::-1] if backward else phases:
            together(
                line_kernels.relax, [(*arguments, self._inflow_buffer(), *span) for span in phase]
            )

    def coarsening(self, groups: Ints) -> Coarsening:
        return _LineCoarsening(self, groups)

    def _strides(self, across: bool) -> tuple[int, int]:
        return (1, self.nodes) if across else (self.length, 1)

    def band_width(self, rank: Ints, across: bool) -> int:
        per_line, per_step = self._strides(across)
        lines = rank[self.chain.target].astype(np.int64) - rank[owners(self.chain.starts)]
        distances = lines * per_line + self.chain.shift.astype(np.int64) * per_step
        return max(per_step, int(np.abs(distances).max(initial=0)))

    def fill_band(self, band: Floats, rank: Ints, across: bool) -> None:
        arguments = (self.chain.arrays, rank, *self._strides(across), band)
        spread(line_kernels.fill_band, self.length, band.size / 2, *arguments)


class _LineCoarsening(Coarsening):
    """The coarse table has, for each line in turn, its rows up and down and then its links."""

    fine: LineLevel
    coarse: LineLevel

    def __init__(self, fine: LineLevel, groups: Ints) -> None:
        chain, count = fine.chain, int(groups.max()) + 1
        source, target = groups[owners(chain.starts)], groups[chain.target]
        outer = (source != target) | (np.abs(chain.shift) > 1)
        shifts = 2 * fine._margin + 1
        keys = (source.astype(np.int64) * count + target) * shifts + chain.shift + fine._margin
        keys, link = np.unique(keys[outer], return_inverse=True)
        pair, shift = np.divmod(keys, shifts)
        new_source, new_target = np.divmod(pair, count)
        starts = group_starts(new_source, count)
        up = (starts[:-1] + 2 * np.arange(count)).astype(np.int32)
        row = (np.arange(len(keys)) + 2 * new_source + 2).astype(np.int32)
        # A link within a group becomes a step up or down its line, or nothing.
        places = np.where(chain.shift == 0, -1, up[source] + (chain.shift < 0)).astype(np.int32)
        places[outer] = row[link]
        self.fine, self.groups = fine, groups
        self._grouping = (*members_of(groups, count), places)
        self.coarse = LineLevel(
            LineChain(
                table=np.empty((len(keys) + 2 * count, chain.length)),
                up=up,
                down=up + 1,
                starts=starts,
                target=new_target.astype(np.int32),
                shift=(shift - fine._margin).astype(np.int32),
                row=row,
                weight=np.ones(len(keys)),
            )
        )

    def _average_rates(self, x: Floats) -> Floats:
        fine, coarse = self.fine, self.coarse
        sums = np.empty(coarse.size)

        def job(begin: int, end: int) -> None:
            arrays = (fine.chain.arrays, self._grouping, coarse.chain.arrays)
            scratch = np.empty((2, fine.length))
            line_kernels.restrict(*arrays, fine._rows(x), fine._rows(sums), scratch, begin, end)

        spread(job, coarse.nodes, fine.work)
        return sums

    def correct(self, x: Floats, factors: Floats) -> None:
        rows = self.fine._rows
        spread(line_kernels.correct, len(self.groups), len(x), self.groups, rows(factors), rows(x))
