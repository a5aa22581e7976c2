"""A .chunks file as a `LinearOperator`, which reads it once a product."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from casite.core.arrays import Floats
from casite.core.files import StrPath
from casite.core.kernels import strict_kernel, unsigned
from casite.core.progress import progress
from casite.core.sources import open_input
from casite.core.threads import spread
from casite.formats.chunks.layout import Chunk, Layout, damaged
from casite.matrix.operators import BlockOperator, combine, flush

_ROW_SUM_TOLERANCE = 1e-6


class DiskOperator(BlockOperator):
    """P, from a file of P or of Q. `layout.kind` says which is stored."""

    def __init__(self, path: StrPath) -> None:
        with open_input(path) as stream:
            self.layout = Layout.read(stream)
        super().__init__(self.layout.states)
        self.path = os.path.abspath(os.path.expanduser(path))
        self.fingerprint = self.layout.fingerprint
        self._verified: tuple[int, ...] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.path, self.fingerprint)

    def _stamp(self, status: os.stat_result) -> tuple[int, ...]:
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def verify(self) -> None:
        """Check every byte, unless the file is untouched since that was last done."""
        with open_input(self.path) as stream:
            stamp = self._stamp(os.fstat(stream.fileno()))
            if stamp == self._verified:
                return
            layout = Layout.read(stream)
            if layout.fingerprint != self.fingerprint:
                raise ValueError("it now holds another matrix than the one that was opened.")
            sums = np.zeros(layout.states)
            with progress("Checking the matrix", "states", layout.states) as bar:
                for chunk in layout.chunks(stream, verify=True):
                    column = _add_row_sums(*chunk, *self._form, sums)
                    if column >= 0:
                        raise damaged(f"column {column} of P has an entry that is no probability")
                    bar.advance(len(chunk.ends))
            sums += self._form[0] - 1
            worst = int(np.argmax(np.abs(sums, out=sums)))
            if sums[worst] > _ROW_SUM_TOLERANCE:
                raise damaged(f"row {worst} of P misses a sum of 1 by {sums[worst]:.3g}")
            self.layout, self._verified = layout, stamp

    @property
    def _form(self) -> tuple[float, float]:
        """P is the first times I, plus the second times the stored matrix."""
        return (1.0, 1 / self.layout.rate) if self.layout.kind == "ctmc" else (0.0, 1.0)

    def chunks(self, begin: int = 0, end: int | None = None) -> Iterator[Chunk]:
        """The chunks of the file that `verify` has passed, through a handle of their own."""
        with open_input(self.path) as stream:
            yield from self.layout.chunks(stream, begin, end)
            if self._stamp(os.fstat(stream.fileno())) != self._verified:
                self._verified = None
                self.verify()  # a new time or owner does no harm

    def _pass(self, x: Floats, y: Floats, width: int, transposed: bool) -> None:
        self.verify()
        identity, scale = self._form
        if not transposed:  # every chunk may add to every row, so this takes one thread
            np.multiply(x, identity, out=y)
            for chunk in self.chunks():
                _scatter(*chunk, scale, x, y, width)
            flush(y, 0, len(y))
            return

        def job(begin: int, end: int) -> None:
            for chunk in self.chunks(begin, end):
                _gather(*chunk, identity, scale, x, y, width)

        spread(job, len(self.layout.index), self.layout.nonzeros * (width + 1))


def _reopen(path: str, fingerprint: str) -> DiskOperator:
    """The first product checks that the file is still the one with this fingerprint."""
    operator = DiskOperator(path)
    operator.fingerprint = fingerprint
    return operator


@strict_kernel
def _add_row_sums(
    first: int, values: Floats, rows: Any, ends: Any, identity: float, scale: float, sums: Floats
) -> int:
    """Returns the first column with an entry of P below 0 or not finite, or else −1."""
    begin = 0
    for i in range(len(ends)):
        for k in range(begin, ends[i]):
            value = scale * values[k]
            least = -identity - _ROW_SUM_TOLERANCE if rows[k] == first + i else 0.0
            if not least <= value < np.inf:
                return first + i
            sums[rows[k]] += value
        begin = ends[i]
    return -1


@strict_kernel
def _gather(
    first: int,
    values: Floats,
    rows: Any,
    ends: Any,
    identity: float,
    scale: float,
    x: Floats,
    y: Floats,
    width: int,
) -> None:
    """The chunk's rows of y = identity·x + scale·Aᵀx."""
    low, high = first * width, (first + len(ends)) * width
    begin = 0
    for i in range(len(ends)):
        combine(y, first + i, x, width, values, rows, begin, ends[i], scale)
        begin = ends[i]
    if identity:
        for j in range(unsigned(low), unsigned(high)):
            y[j] += identity * x[j]
    flush(y, low, high)


@strict_kernel
def _scatter(
    first: int, values: Floats, rows: Any, ends: Any, scale: float, x: Floats, y: Floats, width: int
) -> None:
    """Add the chunk's share of scale·Ax to y."""
    begin = 0
    for i in range(len(ends)):
        for k in range(begin, ends[i]):
            factor, to, start = scale * values[k], rows[k] * width, (first + i) * width
            for j in range(width):
                y[unsigned(to + j)] += factor * x[unsigned(start + j)]
        begin = ends[i]
