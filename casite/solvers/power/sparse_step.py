"""Many steps of X ← PᵀX for a sparse matrix in memory. docs/step.md explains the scheme."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from casite.core import simd
from casite.core.arrays import Floats
from casite.core.threads import spans, spread, threads_for, together
from casite.errors import InputError
from casite.solvers.power.step_kernels import occupied, step_directly, step_tiles
from casite.solvers.power.step_layouts import Layout, by_rows, by_strips

# Columns that are advanced together. Fewer go one by one in strips, while their lanes, idle ones
# included, number less than this for each entry of the matrix.
_PANEL = 32
_STRIP_LANES = 5

# Rearranging a block pays from this many steps, and this many multiply-adds in all.
_FEWEST_STEPS = 16
_LEAST_WORK = 200_000

# Multiply-adds between returns to Python, where Ctrl-C is noticed.
_WORK_PER_CALL = 800_000_000

# Bytes of a tile, and of all that a thread passes over while it takes a tile through a round.
_TILE_BYTES = 64_000
_CACHE_BYTES = 12_000_000

# A round covers the zeros that its steps might reach, up to this share of all states.
_MARGIN = 0.1


class SparseStepper:
    """Advances blocks of vectors under a transition matrix.

    A column's result is the same to the last bit whatever columns are beside it, however many
    threads run, and however the steps are divided among calls. Entries must be finite, and those
    that fall below 1e-250 in magnitude become zero. Several threads may share one stepper.
    """

    def __init__(self, P: sparse.csr_array) -> None:
        inflows = sparse.csr_array(P.T.tocsr(copy=True), dtype=np.float64)
        inflows.sum_duplicates()
        inflows.data[np.abs(inflows.data) < np.finfo(np.float64).tiny] = 0
        inflows.eliminate_zeros()
        self.size: int = P.shape[0]
        if max(self.size, inflows.nnz) < 2**31:
            inflows.indices, inflows.indptr = sparse.safely_cast_index_arrays(inflows, np.int32)
        self._inflows = inflows
        self._arrays = inflows.indptr, inflows.indices, inflows.data

    def advance(self, block: Floats, steps: int) -> Floats:
        """(Pᵀ)^steps·block as a new array, for a block with a row for each state."""
        block = np.ascontiguousarray(block, np.float64)
        if block.ndim != 2 or len(block) != self.size:
            raise InputError(f"The block must have shape ({self.size}, s), not {block.shape}.")
        if steps < 0:
            raise InputError(f"The number of steps must be 0 or more, not {steps}.")
        if steps == 0:
            return block.copy()
        work = len(self._inflows.data) * block.shape[1]
        if work * steps < _LEAST_WORK:
            result = np.empty(block.shape)
            spare = np.empty(block.shape) if steps > 1 else result
            step_directly(*self._arrays, _writable(block), result, spare, steps, 0, self.size)
            return result
        if steps < _FEWEST_STEPS:
            for _ in range(steps):
                old, block = _writable(block), np.empty(block.shape)
                spread(step_directly, self.size, work, *self._arrays, old, block, block, 1)
            return block
        return self._advance_panels(block, steps)

    @cached_property
    def _rows(self) -> Layout:
        return by_rows(self._inflows)

    @cached_property
    def _strips(self) -> Layout | None:
        return by_strips(self._inflows, self._rows)

    def _advance_panels(self, block: Floats, steps: int) -> Floats:
        result = np.empty(block.shape)
        first = 0
        while left := block.shape[1] - first:
            strips = self._strips if left < _STRIP_LANES else None
            if strips and left * strips.terms * strips.strip < _STRIP_LANES * self._rows.terms:
                layout, lanes, width = strips, strips.strip, 1
            else:
                lanes = min(_PANEL, 1 << (left - 1).bit_length())
                if lanes > 8 and left <= lanes * 5 // 8:  # two panels beat one that is half idle
                    lanes //= 2
                layout, width = self._rows, min(lanes, left)
            columns = np.s_[:, first : first + width]
            _advance(layout, lanes, block[columns], result[columns], steps)
            first += width
        return result


def _writable(block: Floats) -> Floats:
    """Nothing is written to it, but Numba would compile a second kernel for a read-only array."""
    return block if block.flags.writeable else block.copy()


def _advance(layout: Layout, lanes: int, panel: Floats, out: Floats, steps: int) -> None:
    """Advance `panel` into `out`, in rounds of as many steps as the cache allows."""
    columns, reach = lanes // layout.strip, layout.reach
    even, odd = (simd.aligned_zeros(layout.length * columns) for _ in range(2))
    even.reshape(-1, columns)[layout.slots, : panel.shape[1]] = panel
    matrix = layout.starts, layout.sources, layout.weights, layout.targets, simd.lanes(lanes)
    low, high = 0, layout.units
    while steps:
        bits = even.view(np.int64), odd.view(np.int64)
        low, high = occupied(*bits, layout.targets, columns, lanes, low, high)
        if low == high:
            break
        threads, now, tile, skew = _schedule(layout, high - low, lanes, steps)
        low, high = max(low - now * reach, 0), min(high + now * reach, layout.units)
        parts = [(low + a, low + b) for a, b in spans(high - low, threads)]
        # A thread's range shrinks away from its neighbours, leaving wedges to be filled in after.
        ranges = [(a, reach * (a > low), b, -reach * (b < high)) for a, b in parts]
        wedges = [(a, -reach, a, reach) for a, _ in parts[1:]]
        common = *matrix, even, odd, now, tile, skew
        together(step_tiles, [(*common, *ends) for ends in ranges])
        if wedges and now > 1:
            together(step_tiles, [(*common, *ends) for ends in wedges])
        if now % 2:
            even, odd = odd, even
        steps -= now
    out[:] = even.reshape(-1, columns).take(layout.slots, axis=0)[:, : panel.shape[1]]


def _schedule(layout: Layout, units: int, lanes: int, steps: int) -> tuple[int, int, int, int]:
    """For a round on so many occupied units: its threads and steps, and a tile's units and skew."""
    reach, whole = max(layout.reach, 1), max(layout.terms, 1) * lanes
    unit_bytes = 16 * lanes + (layout.weights.nbytes + layout.sources.nbytes) // layout.units
    tile, work = max(_TILE_BYTES // unit_bytes, 1), whole * units / layout.units
    longest = max(1, min(steps, _WORK_PER_CALL // whole))
    margin = int(_MARGIN * layout.units)
    if units + margin < layout.units and margin > _FEWEST_STEPS * reach:
        longest = min(longest, margin // reach)
    room = _CACHE_BYTES if reach > tile else _CACHE_BYTES // 8  # a narrow band fits a nearer cache
    depth = max(1, min(longest, room // (reach * unit_bytes)))
    for threads in range(min(threads_for(work * depth), units), 1, -1):
        shared = max(1, min(depth, units // threads // (2 * reach)))  # wedges must not meet
        if threads_for(work * shared / 2) >= threads:
            return threads, shared, tile, reach
    if layout.units * unit_bytes <= room:
        return 1, longest, layout.units, 0
    return 1, depth, tile, reach
