"""A backward generator on a few points of each line, which stand for a long range of values.

Unknown (c, i) is point i of line c, and has the number c·length + i. For a function f of them,

    (L f)[c] = blocks[kind[c]] @ f[c]
               + Σ_k rates_k·(transfers[transfer[k]] @ f[target[k]] − f[c])

over the links k of line c, where rates_k = weight[k]·table[row[k]] is not negative.
The rows of a block sum to 0, and those of
a transfer to 1, but their entries have both signs. Transfer 0 is the identity: most links keep the
point. So the rows of L sum to 0, and its left null vector is a set of quadrature weights, which sum
over a line to that line's probability.
"""

from __future__ import annotations

from dataclasses import dataclass

from casite.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class BlockChain:
    """See the module. `starts` is int64, the other indices are int32, and `points` rise."""

    points: Floats
    blocks: Floats
    kind: Ints
    transfers: Floats
    table: Floats
    starts: Ints
    target: Ints
    transfer: Ints
    row: Ints
    weight: Floats

    @property
    def lines(self) -> int:
        return len(self.kind)

    @property
    def length(self) -> int:
        return len(self.points)

    @property
    def size(self) -> int:
        return self.lines * self.length
