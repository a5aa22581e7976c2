"""Orthonormal bases of blocks with far more rows than columns.

LAPACK's QR of a whole such matrix waits on memory. Here it is given a slab of rows at a time, and
only R is kept (TSQR). A basis is then a combination of the blocks' own columns, so the blocks are
never copied whole, and rows of zeros stay zero.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from casite.core.arrays import Floats

# Directions this much shorter than the longest are rounding. Nothing larger may be dropped, since
# successive iterates differ only by their residual.
_RANK = 1e-15

# Up to this condition number, X·R⁻¹ is so nearly orthonormal that one more pass makes it so.
_INVERTIBLE = 1e12

# A direction that should have length 1, and has less than this, has cancelled to nothing.
_CANCELLED = 0.1


def _slabs(blocks: Sequence[Floats]) -> Iterator[slice]:
    size, width = len(blocks[0]), sum(block.shape[1] for block in blocks)
    rows = max(8 * width, 65_536 // width)
    return (slice(first, min(first + rows, size)) for first in range(0, size, rows))


def triangle(*blocks: Floats) -> Floats:
    """The square R of a QR factorisation of the blocks, side by side."""
    slabs, width = list(_slabs(blocks)), sum(block.shape[1] for block in blocks)
    work = np.zeros((width + slabs[0].stop, width), order="F")
    panel = min(width, max(16, width // 8))
    for rows in slabs:
        end = width + rows.stop - rows.start
        np.concatenate([block[rows] for block in blocks], axis=1, out=work[width:end])
        work[end:] = 0
        # The reflectors are zero below R's diagonal, so R is ready for the next slab as it lies.
        work = scipy.linalg.lapack.dgeqrt(panel, work, overwrite_a=True)[0]
    return np.triu(work[:width])


def _combined(blocks: Sequence[Floats], weights: Floats, out: Floats | None = None) -> Floats:
    """The blocks side by side, times `weights`. `out` may be the only block."""
    out = np.empty((len(blocks[0]), weights.shape[1])) if out is None else out
    for rows in _slabs(blocks):
        np.matmul(np.concatenate([block[rows] for block in blocks], axis=1), weights, out=out[rows])
    return out


def _straightened(u: Floats) -> Floats:
    """Gram-Schmidt in place, on columns that are orthonormal but for rounding in the later ones.

    The first that has cancelled is nothing but rounding, and goes with all that follow it.
    """
    r, failed = scipy.linalg.lapack.dpotrf(u.T @ u)
    sound = r.diagonal()[: failed - 1 if failed else None] > _CANCELLED
    width = int(np.logical_and.accumulate(sound).sum())
    weights = np.linalg.inv(r[:width, :width])
    return _combined([u[:, :width]], weights, u if width == u.shape[1] else None)


def orthonormalised(block: Floats) -> Floats:
    """The Q of a QR factorisation. Columns that have merged are replaced by new directions."""
    if block.shape[1] == 1:
        return block / np.linalg.norm(block)
    r = triangle(block)
    values = scipy.linalg.svdvals(r)
    if not values[0] < _INVERTIBLE * values[-1]:
        return np.ascontiguousarray(scipy.linalg.qr(block, mode="economic", check_finite=False)[0])
    return _straightened(_combined([block], np.asarray(np.linalg.inv(r))))


def basis(blocks: Sequence[Floats]) -> Floats:
    """An orthonormal basis of the blocks' columns, as wide as their numerical rank."""
    if sum(block.shape[1] for block in blocks) == 1:
        return orthonormalised(blocks[0])
    r = triangle(*blocks)
    lengths = np.linalg.norm(r, axis=0)
    lengths[lengths == 0] = 1
    _, values, right = np.linalg.svd(r / lengths)
    kept = values > _RANK * values[0]
    return _straightened(_combined(blocks, right[kept].T / values[kept] / lengths[:, None]))
