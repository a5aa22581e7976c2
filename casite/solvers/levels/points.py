"""A chain with no known structure: every state is a node, and every rate is stored."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints, owners
from casite.core.kernels import kernel, unsigned
from casite.core.threads import relaxation_phases, spread, together
from casite.matrix.lines import LineChain
from casite.solvers.levels.aggregation import SPARE, contract, sum_at
from casite.solvers.levels.level import FLOOR, MANY_LINKS, NONE, Coarsening, Level
from casite.solvers.levels.triangles import Triangles


class PointLevel(Level):
    """`rates[k]` is the rate from `sources[k]` into the state that link k belongs to."""

    length = 1

    def __init__(self, starts: Ints, sources: Ints, rates: Floats) -> None:
        self.starts, self.sources, self.rates = starts, sources, rates
        self._exits = np.empty(self.nodes)
        self.rates_changed()

    @classmethod
    def of(cls, matrix: sparse.sparray) -> PointLevel:
        """From the off-diagonal entries of Q or P."""
        columns = sparse.csc_array(matrix)
        columns.sum_duplicates()
        keep = (columns.indices != owners(columns.indptr)) & (columns.data != 0)
        dropped = np.flatnonzero(~keep)
        starts = columns.indptr - np.searchsorted(dropped, columns.indptr)
        return cls(
            starts.astype(np.int64),
            columns.indices[keep].astype(np.int32, copy=False),
            columns.data[keep].astype(float, copy=False),
        )

    @classmethod
    def of_lines(cls, chain: LineChain) -> PointLevel:
        """From a chain of lines. If each is a single state, no matrix is formed on the way."""
        if chain.length > 1 or len(chain.row) < MANY_LINKS:
            return cls.of(chain.matrix())
        starts = np.zeros(chain.lines + 2, np.int64)
        sources, rates = np.empty(len(chain.row), np.int32), np.empty(len(chain.row))
        _by_target(chain.arrays, starts, sources, rates)
        return cls(starts[:-1], sources, rates)

    def subset(self, nodes: Ints) -> PointLevel:
        rank = np.full(self.nodes, -1, np.int32)
        rank[nodes] = np.arange(len(nodes))
        starts = np.zeros(len(nodes) + 1, np.int64)
        most = int(np.diff(self.starts)[nodes].sum())
        sources, rates = np.empty(most, np.int32), np.empty(most)
        _select(self.arrays, nodes.astype(np.int32), rank, starts, sources, rates)
        return PointLevel(starts, sources[: starts[-1]], rates[: starts[-1]])

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats, Floats]:
        return self.starts, self.sources, self.rates, self._exits

    def rates_changed(self) -> None:
        self._triangles: Triangles | None = None
        self._exits[:] = self.loss if len(self.loss) else 0
        _add_exits(self.arrays)

    @property
    def exits(self) -> Floats:
        return self._exits

    def transposed(self) -> PointLevel:
        shape = (self.nodes, self.nodes)
        other = PointLevel.of(sparse.csr_array((self.rates, self.sources, self.starts), shape))
        other._exits = self._exits
        return other

    @property
    def work(self) -> float:
        return 0.8 * len(self.sources) + 4 * self.nodes

    def largest_exit_rate(self) -> float:
        return float(self.exits.max())

    def scale_nodes(self, x: Floats, factors: Floats) -> None:
        x *= factors
        x += FLOOR

    def product(self, x: Floats, exits: Floats = NONE) -> Floats:
        flow = np.empty(self.nodes)
        spread(_product, self.nodes, self.work, self.arrays, x, exits, flow)
        return flow

    def inflows(self, x: Floats) -> Floats:
        flows = np.empty(len(self.sources))
        spread(_inflows, len(flows), self.work, self.arrays, x, flows)
        return flows

    def relax(self, x: Floats, backward: bool, right: Floats = NONE, floor: float = FLOOR) -> None:
        phases = relaxation_phases(self.nodes, self.reach, self.work)
        for phase in phases[::-1] if backward else phases:
            together(_relax, [(self.arrays, x, backward, right, floor, *span) for span in phase])

    def smooth(self, x: Floats, times: int = 1) -> None:
        if times < 2 or len(self.sources) < MANY_LINKS:
            return super().smooth(x, times)
        self._triangles = self._triangles or Triangles(self.arrays)
        return self._triangles.smooth(x, self.feed, times)

    def coarsening(self, groups: Ints) -> Coarsening:
        return _PointCoarsening(self, groups)

    def band_width(self, rank: Ints, across: bool) -> int:
        return _band_width(self.arrays, rank)

    def fill_band(self, band: Floats, rank: Ints, across: bool) -> None:
        _fill_band(self.arrays, rank, band)


class _PointCoarsening(Coarsening):
    fine: PointLevel
    coarse: PointLevel

    def __init__(self, fine: PointLevel, groups: Ints) -> None:
        count = int(groups.max()) + 1
        starts, sources, self._places = contract(fine.starts, fine.sources, groups, count)
        self.fine, self.groups = fine, groups
        self.coarse = PointLevel(starts, sources.copy(), np.zeros(len(sources)))

    def gather(self, values: Floats) -> Floats:
        return sum_at(values, self.groups, self.coarse.nodes)

    def _average_rates(self, x: Floats) -> Floats:
        fine, coarse = self.fine, self.coarse
        sums = self.gather(x)

        def job(begin: int, end: int) -> Floats:
            flows = np.zeros(SPARE + len(coarse.rates))
            _add_flows(fine.arrays, self._places, x, flows, begin, end)
            return flows

        flows, *others = spread(job, len(fine.rates), len(fine.rates) / 4)
        for other in others:
            flows += other
        _set_rates(coarse.arrays, flows[SPARE:], 1 / sums)
        return sums

    def correct(self, x: Floats, factors: Floats) -> None:
        scale_groups(self.groups, factors, x)


def scale_groups(groups: Ints, factors: Floats, x: Floats) -> None:
    """Multiply each entry of x by the factor of its group, in place."""
    spread(_correct, len(x), len(x), groups, factors, x)


@kernel
def _by_target(chain: tuple, starts: Ints, sources: Ints, rates: Floats) -> None:
    table, _, _, firsts, target, _, row, weight = chain
    for k in range(len(target)):
        starts[unsigned(target[k] + 2)] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for i in range(len(firsts) - 1):
        for k in range(unsigned(firsts[i]), unsigned(firsts[i + 1])):
            free = unsigned(target[k] + 1)
            at = unsigned(starts[free])
            sources[at], rates[at] = i, weight[k] * table[unsigned(row[k]), 0]
            starts[free] += 1


@kernel
def _add_exits(level: tuple) -> None:
    _, sources, rates, exits = level
    for k in range(len(sources)):
        exits[unsigned(sources[k])] += rates[k]


@kernel
def _select(
    level: tuple, states: Ints, rank: Ints, new_starts: Ints, new_sources: Ints, new_rates: Floats
) -> None:
    starts, sources, rates, _ = level
    at = 0
    for new in range(len(states)):
        for k in range(unsigned(starts[states[new]]), unsigned(starts[states[new] + 1])):
            source = rank[unsigned(sources[k])]
            if source >= 0:
                new_sources[at], new_rates[at] = source, rates[k]
                at += 1
        new_starts[new + 1] = at


@kernel
def _product(level: tuple, x: Floats, exits: Floats, flow: Floats, begin: int, end: int) -> None:
    starts, sources, rates, _ = level
    for i in range(begin, end):
        inflow = 0.0
        for k in range(unsigned(starts[i]), unsigned(starts[i + 1])):
            inflow += rates[k] * x[unsigned(sources[k])]
        flow[i] = inflow - exits[i] * x[i] if len(exits) else inflow


@kernel
def _inflows(level: tuple, x: Floats, flows: Floats, begin: int, end: int) -> None:
    _, sources, rates, _ = level
    for k in range(unsigned(begin), unsigned(end)):
        flows[k] = rates[k] * x[unsigned(sources[k])]


@kernel
def _relax(
    level: tuple, x: Floats, backward: bool, right: Floats, floor: float, begin: int, end: int
) -> None:
    starts, sources, rates, exits = level
    for step in range(begin, end):
        i = begin + end - 1 - step if backward else step
        inflow = right[unsigned(i)] if len(right) else 0.0
        k, stop = starts[unsigned(i)], starts[unsigned(i + 1)]
        while k < stop:  # rows are short: a loop that LLVM vectorises with gathers is slower
            inflow += rates[unsigned(k)] * x[unsigned(sources[unsigned(k)])]
            k += 1
        x[unsigned(i)] = inflow * (1 / exits[unsigned(i)]) + floor


@kernel
def _add_flows(level: tuple, places: Ints, x: Floats, flows: Floats, begin: int, end: int) -> None:
    """One flat loop without a branch: negative places are spare entries at the start of `flows`."""
    _, sources, rates, _ = level
    for k in range(unsigned(begin), unsigned(end)):
        flows[unsigned(SPARE + places[k])] += rates[k] * x[unsigned(sources[k])]


@kernel
def _set_rates(level: tuple, flows: Floats, inverse_sums: Floats) -> None:
    _, sources, rates, _ = level
    for k in range(len(rates)):
        rates[k] = flows[k] * inverse_sums[unsigned(sources[k])]


@kernel
def _correct(groups: Ints, factors: Floats, x: Floats, begin: int, end: int) -> None:
    for i in range(unsigned(begin), unsigned(end)):
        x[i] = x[i] * factors[unsigned(groups[i])] + FLOOR


@kernel
def _band_width(level: tuple, rank: Ints) -> int:
    starts, sources, _, _ = level
    width = 0
    for i in range(len(rank)):
        for k in range(starts[i], starts[i + 1]):
            distance = abs(rank[i] - rank[sources[k]])
            if distance > width:
                width = distance
    return width


@kernel
def _fill_band(level: tuple, rank: Ints, band: Floats) -> None:
    starts, sources, rates, _ = level
    width = band.shape[1] // 2
    for i in range(len(rank)):
        for k in range(starts[i], starts[i + 1]):
            source = rank[sources[k]]
            band[source, width + rank[i] - source] += rates[k]
