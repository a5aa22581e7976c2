"""The kernels of a chain of lines. `chain` is `LineChain.arrays`, and vectors have a row a line.

Within a line, x_m·d_m − x_{m−1}·up_{m−1} − x_{m+1}·down_{m+1} = b_m, where b is the inflow from
other lines and d = up + down + leak. It is eliminated in the manner of GTH, without subtracting:

    e_0 = leak_0,    p_m = up_m + e_m,    e_{m+1} = leak_{m+1} + down_{m+1}·e_m/p_m
"""

from __future__ import annotations

from casite.core import simd
from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, kernel, ordered_kernel, unsigned
from casite.solvers.levels.level import FLOOR

# Pivots of this many lines are found side by side, since each waits on a division.
INTERLEAVED = 8


@inner_kernel
def _add_scaled(total: Floats, factor: float, values: Floats) -> None:
    for m in range(len(values)):
        total[m] += factor * values[m]


@inner_kernel
def _add_product(total: Floats, factor: float, first: Floats, second: Floats) -> None:
    for m in range(len(first)):
        total[m] += factor * first[m] * second[m]


@inner_kernel
def _clear(values: Floats) -> None:
    for m in range(len(values)):
        values[m] = 0.0


@inner_kernel
def _leak(chain: tuple, c: int, leak: Floats) -> None:
    """The total rate of line c's links."""
    table, _, _, starts, _, _, row, weight = chain
    _clear(leak)
    for k in range(starts[c], starts[c + 1]):
        _add_scaled(leak, weight[k], table[row[k]])


@inner_kernel
def _inflow(table: Floats, incoming: tuple, x: Floats, c: int, buffer: Floats) -> int:
    """Put the flow along the links into line c in the buffer, and return where it begins."""
    starts, sources, shift, row, weight = incoming
    margin = (len(buffer) - x.shape[1]) // 2
    length = x.shape[1]
    if margin == 0 and length >= 16:  # sums stay in registers; the last vector overlaps the others
        for first in range(0, length, 16):
            m, total = first if first + 16 <= length else length - 16, simd.zeros(16)
            for k in range(unsigned(starts[c]), unsigned(starts[c + 1])):
                rates = simd.load(table, row[k] * length + m, 16)
                rates = simd.multiply(simd.splat(weight[k], 16), rates)
                total = simd.multiply_add(rates, simd.load(x, sources[k] * length + m, 16), total)
            simd.store(buffer, m, total)
        return 0
    _clear(buffer)
    for k in range(starts[c], starts[c + 1]):
        _add_product(buffer[margin + shift[k] :], weight[k], table[row[k]], x[sources[k]])
    return margin


@kernel
def factor(
    chain: tuple, loss: Floats, pivots: Floats, escape: Floats, begin: int, end: int
) -> None:
    table, up, down = chain[0], chain[1], chain[2]
    for first in range(begin, end, INTERLEAVED):
        count = INTERLEAVED if first + INTERLEAVED <= end else end - first
        for i in range(count):
            _leak(chain, first + i, pivots[first + i])
            if len(loss):
                _add_scaled(pivots[first + i], 1.0, loss[first + i])
            escape[i] = 0.0
        for m in range(table.shape[1]):
            for i in range(count):
                c = unsigned(first + i)
                e = pivots[c, m] + table[unsigned(down[c]), m] * escape[i]
                inverse = 1 / (table[unsigned(up[c]), m] + e + 1e-300)
                pivots[c, m], escape[i] = inverse, e * inverse


@kernel
def relax(
    chain: tuple,
    incoming: tuple,
    pivots: Floats,
    x: Floats,
    backward: bool,
    right: Floats,
    floor: float,
    buffer: Floats,
    begin: int,
    end: int,
) -> None:
    table, up, down = chain[0], chain[1], chain[2]
    starts, sources, length = incoming[0], incoming[1], x.shape[1]
    for step in range(begin, end):
        c = begin + end - 1 - step if backward else step
        b = buffer[_inflow(table, incoming, x, c, buffer) :]
        if len(right):
            _add_scaled(b, 1.0, right[c])
        # The next line's pivots, and its two farthest sources, are fetched while this one waits.
        after = c if step + 1 == end else c - 1 if backward else c + 1
        low = high = after
        if starts[after] < starts[after + 1]:
            low, high = sources[starts[after]], sources[starts[after + 1] - 1]
        ahead = (after * length, low * length, high * length)
        _solve_line(table[up[c]], table[down[c]], pivots, c, b, floor, x, ahead)


@ordered_kernel
def _solve_line(
    rising: Floats,
    falling: Floats,
    pivots: Floats,
    c: int,
    b: Floats,
    floor: float,
    x: Floats,
    ahead: tuple[int, int, int],
) -> None:
    """Each recurrence takes two positions a step, which halves its chain of dependent sums."""
    inverse, line = pivots[c], x[c]
    length, one = len(line), unsigned(1)
    y, carry = 0.0, 0.0
    for pair in range(length // 2):
        m = unsigned(2 * pair)
        simd.prefetch(pivots, ahead[0] + 2 * pair)
        simd.prefetch(x, ahead[1] + 2 * pair)
        inner, first = rising[m] * inverse[m], y * carry + b[m]
        y = y * (carry * inner) + (b[m] * inner + b[m + one])
        carry = rising[m + one] * inverse[m + one]
        b[m], b[m + one] = first * inverse[m] + floor, y * inverse[m + one] + floor
    value, rate = 0.0, 0.0
    if length % 2:
        value, rate = (y * carry + b[length - 1]) * inverse[-1] + floor, falling[-1]
        line[-1] = value
    for pair in range(length // 2):
        m = unsigned(2 * (length // 2 - 1 - pair))
        simd.prefetch(x, ahead[0] + 2 * pair)
        simd.prefetch(x, ahead[2] + 2 * pair)
        outer, inner = rate * inverse[m + one], falling[m + one] * inverse[m]
        line[m + one] = value * outer + b[m + one]
        value = value * (outer * inner) + (b[m + one] * inner + b[m])
        line[m], rate = value, falling[m]


@kernel
def exit_rates(chain: tuple, exits: Floats, begin: int, end: int) -> None:
    table, up, down = chain[0], chain[1], chain[2]
    for c in range(begin, end):
        _leak(chain, c, exits[c])
        _add_scaled(exits[c], 1.0, table[up[c]])
        _add_scaled(exits[c], 1.0, table[down[c]])


@kernel
def product(
    chain: tuple,
    incoming: tuple,
    buffer: Floats,
    x: Floats,
    exits: Floats,
    flow: Floats,
    begin: int,
    end: int,
) -> None:
    table, up, down = chain[0], chain[1], chain[2]
    for c in range(begin, end):
        at, line, net = _inflow(table, incoming, x, c, buffer), x[c], flow[c]
        _clear(net)
        _add_scaled(net, 1.0, buffer[at : at + len(net)])
        _add_product(net[1:], 1.0, table[up[c]][:-1], line)
        _add_product(net, 1.0, table[down[c]][1:], line[1:])
        if len(exits):
            _add_product(net, -1.0, exits[c], line)


@kernel
def inflows(table: Floats, incoming: tuple, x: Floats, flows: Floats, begin: int, end: int) -> None:
    _, sources, _, row, weight = incoming
    for k in range(begin, end):
        rates, line, total = table[row[k]], x[sources[k]], 0.0
        for m in range(len(line)):
            total += rates[m] * line[m]
        flows[k] = weight[k] * total


@kernel
def restrict(
    fine: tuple,
    grouping: tuple,
    coarse: tuple,
    x: Floats,
    sums: Floats,
    scratch: Floats,
    begin: int,
    end: int,
) -> None:
    table, up, down, starts, _, _, row, weight = fine
    first, members, places = grouping
    new_table, new_up, new_starts = coarse[0], coarse[1], coarse[3]
    inverse, share = scratch[0], scratch[1]
    for group in range(begin, end):
        total, top = sums[group], new_up[group]
        _clear(total)
        for member in range(first[group], first[group + 1]):
            _add_scaled(total, 1.0, x[members[member]])
        for m in range(len(total)):
            inverse[m] = 1 / total[m]
        for new_row in range(top, top + 2 + new_starts[group + 1] - new_starts[group]):
            _clear(new_table[new_row])
        for member in range(first[group], first[group + 1]):
            c = members[member]
            line = x[c]
            for m in range(len(line)):
                share[m] = line[m] * inverse[m]
            _add_product(new_table[top], 1.0, table[up[c]], share)
            _add_product(new_table[top + 1], 1.0, table[down[c]], share)
            for k in range(starts[c], starts[c + 1]):
                if places[k] >= 0:
                    _add_product(new_table[places[k]], weight[k], table[row[k]], share)


@kernel
def correct(groups: Ints, factors: Floats, x: Floats, begin: int, end: int) -> None:
    for c in range(begin, end):
        line, scale = x[c], factors[groups[c]]
        for m in range(len(line)):
            line[m] = line[m] * scale[m] + FLOOR


@kernel
def scale_lines(factors: Floats, x: Floats, begin: int, end: int) -> None:
    for c in range(begin, end):
        line, scale = x[c], factors[c]
        for m in range(len(line)):
            line[m] = line[m] * scale + FLOOR


@kernel
def fill_band(
    chain: tuple, rank: Ints, per_line: int, per_step: int, band: Floats, begin: int, end: int
) -> None:
    table, up, down, starts, target, shift, row, weight = chain
    width = band.shape[1] // 2
    for m in range(begin, end):
        for c in range(len(rank)):
            entries = band[rank[c] * per_line + m * per_step]
            entries[width + per_step] += table[up[c], m]
            entries[width - per_step] += table[down[c], m]
            for k in range(starts[c], starts[c + 1]):
                offset = (rank[target[k]] - rank[c]) * per_line + shift[k] * per_step
                entries[width + offset] += weight[k] * table[row[k], m]
