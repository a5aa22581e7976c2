"""A whole .chunks file, loaded into memory."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from casite.core.memory import require_memory
from casite.core.sources import open_input
from casite.formats.chunks.layout import Layout
from casite.formats.readers.arrays import refuse_name
from casite.matrix.stored import StoredMatrix


def read(path: str, name: str | None = None) -> StoredMatrix:
    with open_input(path) as stream:
        refuse_name(name)
        layout = Layout.read(stream)
        states, nonzeros = layout.states, layout.nonzeros
        index = np.dtype(np.int32 if max(states, nonzeros) < 2**31 else np.int64)
        require_memory(
            8 * nonzeros + index.itemsize * (nonzeros + states),
            f"Loading {path}",
            "Stream it with --method block, or casite.open_matrix.",
        )
        values, rows = np.empty(nonzeros), np.empty(nonzeros, index)
        pointers = np.zeros(states + 1, index)
        for chunk in layout.chunks(stream, verify=True):
            at, count = int(pointers[chunk.first]), len(chunk.values)
            values[at : at + count], rows[at : at + count] = chunk.values, chunk.rows
            pointers[chunk.first + 1 :][: len(chunk.ends)] = chunk.ends.astype(index) + at
    matrix = sparse.csc_array((values, rows, pointers), shape=(states, states))
    return StoredMatrix(matrix, kind=layout.kind, orientation="rows")
