"""Kernels for the small dense matrix of one line."""

from __future__ import annotations

from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel


@inner_kernel
def invert(matrix: Floats, exits: Floats, spare: Floats, order: Ints) -> None:
    """Replace a block B by the inverse of diag(exits) − B. B's diagonal is not read.

    Exits can be smaller than the rounding of B, so they must not be known only as a part of the
    diagonal. They are the matrix's product with a constant, and so they replace its first column:
    a change of basis, which is undone at the end. `spare` has room for one row.
    """
    size = len(matrix)
    for i in range(size):
        row = matrix[i]
        row[i] = 0.0
        total, length = exits[i], abs(exits[i])
        for j in range(size):
            total += row[j]
            length += abs(row[j])
        spare[i] = 1 / length
        for j in range(size):
            row[j] *= -spare[i]
        row[i] = total * spare[i]
        row[0] = exits[i] * spare[i]
    _gauss_jordan(matrix, order)
    first = matrix[0]
    for j in range(size):
        first[j] *= spare[j]
    for i in range(1, size):
        row = matrix[i]
        for j in range(size):
            row[j] = row[j] * spare[j] + first[j]


@inner_kernel
def _gauss_jordan(matrix: Floats, order: Ints) -> None:
    size = len(matrix)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        order[k] = best
        pivot, other = matrix[k], matrix[best]
        if best != k:
            for j in range(size):
                pivot[j], other[j] = other[j], pivot[j]
        inverse = 1 / pivot[k]
        pivot[k] = 1.0
        for j in range(size):
            pivot[j] *= inverse
        for i in range(size):
            if i != k:
                row = matrix[i]
                factor = row[k]
                row[k] = 0.0
                for j in range(size):
                    row[j] -= factor * pivot[j]
    for k in range(size - 1, -1, -1):
        if order[k] != k:
            for i in range(size):
                matrix[i, k], matrix[i, order[k]] = matrix[i, order[k]], matrix[i, k]


@inner_kernel
def add_left(vector: Floats, matrix: Floats, begin: int, out: Floats) -> None:
    """out += vector·matrix[:, begin:begin + len(out)]."""
    size, end = len(vector), begin + len(out)
    whole = size - size % 4
    for i in range(0, whole, 4):
        a, b, c, d = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        if a != 0 or b != 0 or c != 0 or d != 0:
            p, q = matrix[i][begin:end], matrix[i + 1][begin:end]
            r, s = matrix[i + 2][begin:end], matrix[i + 3][begin:end]
            for j in range(len(out)):
                out[j] += a * p[j] + b * q[j] + c * r[j] + d * s[j]
    for i in range(whole, size):
        a, p = vector[i], matrix[i][begin:end]
        for j in range(len(out)):
            out[j] += a * p[j]


@inner_kernel
def add_right(vector: Floats, matrix: Floats, begin: int, out: Floats) -> None:
    """out += matrix[:, begin:begin + len(vector)]·vector."""
    for i in range(len(out)):
        row, total = matrix[i][begin : begin + len(vector)], 0.0
        for j in range(len(vector)):
            total += row[j] * vector[j]
        out[i] += total
