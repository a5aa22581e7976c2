"""A generator stored as lines of states: what the builder hands to the solvers.

State (c, m) is position m on line c, and has the number c·length + m. Rates are rows of one
table, indexed by the position that is left:

    (c, m) → (c, m + 1)                 table[up[c], m]
    (c, m) → (c, m − 1)                 table[down[c], m]
    (c, m) → (target[k], m + shift[k])  weight[k] · table[row[k], m], for each link k of line c

Many lines share a row, so the whole is far smaller than the matrix. A row is 0 wherever its move
would leave the line. A line's links are sorted by target and shift, and no two are alike; a link
from a line to itself has a shift of 2 or more either way.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.core.kernels import kernel, unsigned
from casite.core.memory import require_memory
from casite.core.threads import spread

# P = I + Q/Λ takes Λ this much above the largest exit rate, so that P is aperiodic.
UNIFORMISATION_MARGIN = 1.02


def uniformisation_rate(largest_exit_rate: float) -> float:
    """Λ. A chain that never moves gets 1, which leaves P = I."""
    return UNIFORMISATION_MARGIN * largest_exit_rate or 1.0


@dataclass(frozen=True, eq=False, repr=False)
class LineChain:
    """See the module. `starts` is int64, and the other indices are int32."""

    table: Floats
    up: Ints
    down: Ints
    starts: Ints
    target: Ints
    shift: Ints
    row: Ints
    weight: Floats

    @property
    def lines(self) -> int:
        return len(self.up)

    @property
    def length(self) -> int:
        return self.table.shape[1]

    @property
    def size(self) -> int:
        return self.lines * self.length

    @property
    def arrays(self) -> tuple[Floats, Ints, Ints, Ints, Ints, Ints, Ints, Floats]:
        """The fields in order, as one argument for a kernel."""
        return (
            self.table,
            self.up,
            self.down,
            self.starts,
            self.target,
            self.shift,
            self.row,
            self.weight,
        )

    def same_pattern(self, other: LineChain) -> bool:
        """Whether only the table's values differ."""
        rest = zip(self.arrays[1:], other.arrays[1:], strict=True)
        return self.table.shape == other.table.shape and all(np.array_equal(*two) for two in rest)

    def largest_exit_rate(self) -> float:
        def job(begin: int, end: int) -> float:
            return _largest_exit(self.arrays, np.empty(self.length), begin, end)

        return max(spread(job, self.lines, len(self.row) * self.length / 4))

    def entries_per_line(self) -> Ints:
        """Stored entries of each line's rows of the matrix, the diagonal included."""
        filled = np.count_nonzero(self.table, axis=1)
        links = np.concatenate([[0], np.cumsum(filled[self.row])])
        return np.diff(links[self.starts]) + filled[self.up] + filled[self.down] + self.length

    def matrix(
        self, rate: float | None = None, begin: int = 0, end: int | None = None
    ) -> sparse.csr_array:
        """Q, or P = I + Q/rate; with `begin` and `end`, only the rows of those lines."""
        end = self.lines if end is None else end
        offsets = np.concatenate([[0], np.cumsum(self.entries_per_line()[begin:end])])
        entries, rows = int(offsets[-1]), (end - begin) * self.length
        index = np.int32 if max(entries, self.size) < 2**31 else np.int64
        require_memory(
            (8 + np.dtype(index).itemsize) * (entries + rows),
            f"A matrix of {self.size:,} states and {entries:,} nonzeros",
        )
        pointers = np.zeros(rows + 1, index)
        columns, values = np.empty(entries, index), np.empty(entries)
        scale, identity = (1.0, 0.0) if rate is None else (1 / rate, 1.0)
        arguments = (self.arrays, scale, identity, begin, offsets, pointers, columns, values)
        spread(_write_rows, end - begin, entries, *arguments)
        result = sparse.csr_array((values, columns, pointers), shape=(rows, self.size))
        if np.count_nonzero(values) < entries:  # the diagonal of Q where there is no way out
            result.eliminate_zeros()
        return result


def without_repeats(chain: LineChain) -> LineChain:
    """The chain with each run of links that are alike as one link, which gets a row of its own."""
    repeats = np.flatnonzero(chain.target[1:] == chain.target[:-1]) + 1
    is_first = chain.starts[np.searchsorted(chain.starts, repeats)] == repeats
    repeats = repeats[~is_first & (chain.shift[repeats] == chain.shift[repeats - 1])]
    if not len(repeats):
        return chain
    runs = np.flatnonzero(np.diff(repeats, prepend=-1) > 1)
    heads = repeats[runs] - 1

    def rates(links: Ints) -> Floats:
        return chain.weight[links, None] * chain.table[chain.row[links]]

    table = np.concatenate([chain.table, rates(heads) + np.add.reduceat(rates(repeats), runs)])
    kept = np.ones(len(chain.row), bool)
    kept[repeats] = False
    target, shift, row = (each[kept] for each in (chain.target, chain.shift, chain.row))
    weight = chain.weight[kept]
    heads -= np.searchsorted(repeats, heads)
    row[heads], weight[heads] = np.arange(len(chain.table), len(table)), 1.0
    starts = chain.starts - np.searchsorted(repeats, chain.starts)
    return LineChain(table, chain.up, chain.down, starts, target, shift, row, weight)


def backwards(chain: LineChain) -> LineChain:
    """The chain with every move turned round: off the diagonal, its generator is Qᵀ.

    A row is indexed by the position that is left, which is now the move's other end, so it slides
    along by the move's shift. If no row serves two shifts, rows keep their numbers, and `up` and
    `down` are the chain's own arrays, exchanged.
    """
    target, shift, row = (np.empty_like(array) for array in (chain.target, chain.shift, chain.row))
    weight = np.empty_like(chain.weight)
    table, starts = np.zeros(chain.table.shape), np.zeros(chain.lines + 2, np.int64)
    slides = np.zeros(len(table), np.int32)
    slides[chain.down], slides[chain.up] = -1, 1
    if not _turn(chain.arrays, slides, (table, starts, target, shift, row, weight)):
        return backwards(_with_a_row_for_each_shift(chain))
    return LineChain(table, chain.down, chain.up, starts[:-1], target, shift, row, weight)


def _with_a_row_for_each_shift(chain: LineChain) -> LineChain:
    rows, count = np.concatenate([chain.down, chain.up, chain.row]), len(chain.table)
    shifts = np.concatenate([np.repeat([-1, 1], chain.lines), chain.shift], dtype=np.int64)
    keys, rows = np.unique(shifts * count + rows, return_inverse=True)
    down, up, row = np.split(rows.astype(np.int32), [chain.lines, 2 * chain.lines])
    return replace(chain, table=chain.table[keys % count], up=up, down=down, row=row)


@kernel
def _turn(chain: tuple, slides: Ints, out: tuple) -> bool:
    """Fill `out` by a counting sort on the targets; or False, if a row serves two shifts."""
    table, up, down, starts, target, shift, row, weight = chain
    new_table, new_starts, new_target, new_shift, new_row, new_weight = out
    for link in range(len(row)):
        slides[unsigned(row[link])] = shift[link]
        new_starts[unsigned(target[link] + 2)] += 1
    for c in range(len(up)):
        new_starts[c + 2] += new_starts[c + 1]
    for c in range(len(up)):
        if slides[up[c]] != 1 or slides[down[c]] != -1:
            return False
        for link in range(starts[c + 1] - 1, starts[c] - 1, -1):  # so that −shift ascends
            k = unsigned(link)
            if slides[unsigned(row[k])] != shift[k]:
                return False
            at = unsigned(new_starts[unsigned(target[k] + 1)])
            new_starts[unsigned(target[k] + 1)] += 1  # it ends as the start of the next line
            new_target[at], new_shift[at] = c, -shift[k]
            new_row[at], new_weight[at] = row[k], weight[k]
    for r in range(len(table)):
        old, new = table[r, max(-slides[r], 0) :], new_table[r, max(slides[r], 0) :]
        for m in range(table.shape[1] - abs(slides[r])):
            new[m] = old[m]
    return True


@kernel
def _largest_exit(chain: tuple, exits: Floats, begin: int, end: int) -> float:
    table, up, down, starts, _, _, row, weight = chain
    largest = 0.0
    for c in range(begin, end):
        rising, falling = table[up[c]], table[down[c]]
        for m in range(len(exits)):
            exits[m] = rising[m] + falling[m]
        for k in range(starts[c], starts[c + 1]):
            rates, factor = table[row[k]], weight[k]
            for m in range(len(exits)):
                exits[m] += factor * rates[m]
        for m in range(len(exits)):
            if exits[m] > largest:
                largest = exits[m]
    return largest


@kernel
def _write_rows(
    chain: tuple,
    scale: float,
    identity: float,
    first: int,
    offsets: Ints,
    pointers: Ints,
    columns: Ints,
    values: Floats,
    begin: int,
    end: int,
) -> None:
    """Rows of identity·I + scale·Q for lines first+begin … first+end, with sorted columns."""
    table, up, down, starts, target, shift, row, weight = chain
    length = table.shape[1]
    for line in range(begin, end):
        c = first + line
        at = offsets[line]
        middle = starts[c]  # the line's own three entries go before this link
        while middle < starts[c + 1] and (
            target[middle] < c or (target[middle] == c and shift[middle] < 0)
        ):
            middle += 1
        for m in range(length):
            state = c * length + m
            total, diagonal = 0.0, 0
            for k in range(starts[c], starts[c + 1] + 1):
                if k == middle:
                    falling, rising = table[down[c], m], table[up[c], m]
                    total += falling + rising
                    if falling != 0:
                        columns[at], values[at] = state - 1, scale * falling
                        at += 1
                    columns[at], diagonal = state, at
                    at += 1
                    if rising != 0:
                        columns[at], values[at] = state + 1, scale * rising
                        at += 1
                if k < starts[c + 1] and table[row[k], m] != 0:
                    rate = weight[k] * table[row[k], m]
                    total += rate
                    columns[at], values[at] = target[k] * length + m + shift[k], scale * rate
                    at += 1
            values[diagonal] = identity - scale * total
            pointers[line * length + m + 1] = at
