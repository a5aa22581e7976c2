"""Writing a .chunks file, a few columns at a time."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from casite.core.arrays import Ints
from casite.core.files import StrPath
from casite.core.progress import progress
from casite.errors import InputError
from casite.formats.chunks.layout import FIELDS, HEADER_BYTES, KINDS, MAGIC, RECORD, VERSION
from casite.formats.targets import open_output
from casite.matrix.lines import LineChain, backwards

# A chunk this long is still in the second-level cache when it has been read.
_CHUNK_ENTRIES = 2**16
_PIECE_ENTRIES = 2**19


def write_chunks(
    path: StrPath, pieces: Iterable[sparse.csr_array], states: int, kind: str, rate: float
) -> int:
    """Write a matrix, given as runs of the rows of its transpose. Returns its nonzeros."""
    if states >= 2**32:
        raise InputError(f"Cannot write {path}: the format holds fewer than 2^32 states.")
    records, nonzeros = [], 0
    with open_output(path) as stream, progress("Writing the matrix", "states", states) as bar:
        stream.write(bytes(HEADER_BYTES))
        for piece in pieces:
            for begin, end in _runs(np.diff(piece.indptr) + 1, _CHUNK_ENTRIES):
                low, high = int(piece.indptr[begin]), int(piece.indptr[end])
                data = b"".join(
                    [
                        piece.data[low:high].astype("<f8").data,
                        piece.indices[low:high].astype("<u4").data,
                        (piece.indptr[begin + 1 : end + 1] - low).astype("<u4").data,
                    ]
                )
                stream.write(data)
                records.append((end - begin, high - low, hashlib.sha256(data).digest()))
                nonzeros += high - low
                bar.advance(end - begin)
        index = np.array(records, RECORD).tobytes()
        stream.write(index)
        fields = FIELDS.pack(
            MAGIC, VERSION, KINDS.index(kind), states, nonzeros, len(records), rate
        )
        stream.seek(0)
        stream.write(fields + hashlib.sha256(fields + index).digest())
    return nonzeros


def transposed_pieces(chain: LineChain, rate: float | None) -> Iterator[sparse.csr_array]:
    """The rows of Qᵀ, or of Pᵀ for P = I + Q/rate, a few lines at a time."""
    turned = backwards(chain)
    sizes = np.maximum(turned.entries_per_line(), chain.entries_per_line())
    for begin, end in _runs(sizes, _PIECE_ENTRIES):
        piece, offset = turned.matrix(rate, begin, end), begin * chain.length
        # The turned chain has exit rates of its own, so its diagonal is exchanged for the true one.
        wrong, right = (
            sparse.diags_array(rows.diagonal(offset), offsets=offset, shape=rows.shape).tocsr()
            for rows in (piece, chain.matrix(rate, begin, end))
        )
        yield piece - wrong + right


def _runs(sizes: Ints, total: int) -> Iterator[tuple[int, int]]:
    """Runs of items whose sizes add up to less than `total` plus the size of their last."""
    before = np.cumsum(sizes) - sizes
    return pairwise([*np.unique(before // total, return_index=True)[1].tolist(), len(sizes)])
