"""The balance between the peaks of a chain of lines.

Groups of whole lines can straddle a barrier that runs aslant to the lines. Then no level sees how
seldom it is crossed, and a cycle leaves the peaks' weights wrong while changing almost nothing.
So states are also grouped by the peak that they climb to, and the flows between those basins,
which are sums over the barriers alone, must balance.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, kernel, unsigned
from casite.core.threads import spread
from casite.solvers.levels.band import eliminate, narrowest_ordering
from casite.solvers.levels.level import FLOOR, RESOLVED
from casite.solvers.levels.lines import LineLevel
from casite.solvers.levels.points import PointLevel, scale_groups

# The lowest peaks beyond this many share one basin.
_MOST = 256


class Basins:
    """`labels[state]` numbers the basins of an iterate from the highest peak down."""

    def __init__(self, level: LineLevel, x: Floats) -> None:
        self._level = level
        index = np.int32 if level.size < 2**31 else np.int64
        parents = np.empty((level.nodes, level.length), index)

        def job(begin: int, end: int) -> None:
            arrays = (level.chain.arrays, level.incoming, x.reshape(parents.shape))
            _climb(*arrays, np.empty(level.length), parents, begin, end)

        spread(job, level.nodes, level.work)
        self.labels = parents.reshape(-1)
        peaks = np.flatnonzero(self.labels < 0)
        peaks = peaks[np.argsort(-x[peaks])]
        # Peaks as low as `RESOLVED` come from the iterate's floor, not from the chain.
        self.count = min(int(np.count_nonzero(x[peaks] > RESOLVED)), _MOST)
        if self.count > 1:
            self.labels[peaks] = -1 - np.minimum(np.arange(len(peaks)), self.count - 1)
            _inherit(self.labels)

    def flows(self, x: Floats) -> Floats:
        """The flows between basins, with each basin's probability on the diagonal."""
        level, shape = self._level, (self._level.nodes, self._level.length)

        def job(begin: int, end: int) -> Floats:
            flows = np.zeros((self.count, self.count))
            arrays = (level.chain.arrays, x.reshape(shape), self.labels.reshape(shape))
            _crossings(*arrays, flows, begin, end)
            return flows

        return np.asarray(np.sum(spread(job, level.nodes, level.work), axis=0))

    def correct(self, x: Floats) -> tuple[float, float]:
        """Scale each basin to balance, in place. Returns the L1 and the largest relative change."""
        flows = self.flows(x)
        masses = flows.diagonal()
        chain = PointLevel.of(sparse.csc_array(flows / masses[:, None]))
        factors = (eliminate(narrowest_ordering(chain, search=False))[0] + FLOOR) / masses
        scale_groups(self.labels, factors, x)
        changes = np.abs(factors - 1)
        return float(masses @ changes), float(changes.max())


@inner_kernel
def _prefer(heights: Floats, first: int, shift: int, best: Floats, parents: Ints) -> None:
    """Make position m + shift of another line the parent of position m, where it is higher."""
    begin = -shift if shift < 0 else 0
    end = len(best) - shift if shift > 0 else len(best)
    for m in range(begin, end):
        i, height = unsigned(m), heights[unsigned(m + shift)]
        higher = height > best[i]
        parents[i] = first + m + shift if higher else parents[i]
        best[i] = height if higher else best[i]


@kernel
def _climb(
    chain: tuple, incoming: tuple, x: Floats, best: Floats, parents: Ints, begin: int, end: int
) -> None:
    """Each state's likeliest neighbour, or −1 at a peak."""
    starts, target, shift = chain[3], chain[4], chain[5]
    in_starts, sources, in_shift = incoming[0], incoming[1], incoming[2]
    length = x.shape[1]
    for c in range(begin, end):
        for m in range(length):
            best[m], parents[c, m] = x[c, m], -1
        outgoing, entering = starts[c + 1] - starts[c], in_starts[c + 1] - in_starts[c]
        for k in range(-2, outgoing + entering):
            if k < 0:  # the steps down and up the line itself
                other, step = c, 2 * k + 3
            elif k < outgoing:
                other, step = target[starts[c] + k], shift[starts[c] + k]
            else:
                link = in_starts[c] + k - outgoing
                other, step = sources[link], -in_shift[link]
            _prefer(x[other], other * length, step, best, parents[c])


@kernel
def _inherit(parents: Ints) -> None:
    """From parents, with −1 − label at each peak, to every state's label."""
    for state in range(len(parents)):
        top = state
        while parents[top] >= 0:
            top = parents[top]
        mark, at = parents[top], state
        while at != top:
            following = parents[at]
            parents[at], at = mark, following
    for state in range(len(parents)):
        parents[state] = -1 - parents[state]


@inner_kernel
def _cross(
    weight: float, rates: Floats, line: Floats, own: Ints, other: Ints, shift: int, flows: Floats
) -> None:
    begin = -shift if shift < 0 else 0
    end = len(line) - shift if shift > 0 else len(line)
    differing = 0
    for m in range(begin, end):
        differing |= own[unsigned(m)] ^ other[unsigned(m + shift)]
    if differing:
        for m in range(begin, end):
            if own[m] != other[m + shift]:
                flows[own[m], other[m + shift]] += weight * rates[m] * line[m]


@kernel
def _crossings(chain: tuple, x: Floats, labels: Ints, flows: Floats, begin: int, end: int) -> None:
    table, up, down, starts, target, shift, row, weight = chain
    for c in range(begin, end):
        line, own = x[c], labels[c]
        label, mass = own[0], 0.0
        for m in range(len(line)):
            if own[m] != label:
                flows[label, label] += mass
                label, mass = own[m], 0.0
            mass += line[m]
        flows[label, label] += mass
        for k in range(starts[c] - 2, starts[c + 1]):
            if k >= starts[c]:
                factor, rates, other, step = weight[k], row[k], target[k], shift[k]
            else:  # the steps down and up the line itself
                step = 2 * (k - starts[c]) + 3
                factor, rates, other = 1.0, up[c] if step > 0 else down[c], c
            _cross(factor, table[rates], line, own, labels[other], step, flows)
