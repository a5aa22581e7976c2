"""From an array, a DataFrame or a stored matrix to a square sparse matrix with named states."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from casite.core.memory import require_memory
from casite.errors import InputError
from casite.matrix.stored import StoredMatrix
from casite.solvers.recognition.labels import column_order, columns_are_sources


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are in the order of the rows. `stored` still says where each lies in its file."""

    matrix: sparse.csr_array
    stored: StoredMatrix
    labels: Sequence[str] | None
    order: Sequence[int] | None
    index: Any = None  # the labels as a DataFrame had them
    blank: tuple[int, int] | None = None  # a DataFrame's first missing value, which became 0

    def state(self, state: int) -> str:
        return str(state) if self.labels is None else self.labels[state]

    def place(self, side: str, state: int) -> str:
        """A state's row or column, for a message."""
        where: Callable[[int], str] | None = getattr(self.stored, f"{side}_place")
        stored = state if side == "row" or self.order is None else self.order[state]
        if self.labels is None:
            return f"{side} {state}" if where is None else where(stored)
        return f"{side} {self.labels[state]!r}" + ("" if where is None else f" ({where(stored)})")

    def cell(self, row: int, column: int) -> str:
        return f"{self.place('row', row)}, {self.place('column', column)}"

    def labelled(self, pi: np.ndarray) -> Any:
        """π as a Series, if there are labels to give it."""
        if self.labels is None and self.index is None:
            return pi
        import pandas as pd

        index = pd.Index(self.labels, name="state") if self.index is None else self.index
        return pd.Series(pi, index, name="probability")


def as_table(chain: Any) -> Table:
    index = blank = None
    if hasattr(chain, "columns") and hasattr(chain, "index"):
        chain, index, blank = _from_frame(chain)
    stored = chain if isinstance(chain, StoredMatrix) else StoredMatrix(chain)
    matrix, rows, columns = _compressed(stored.matrix), stored.row_labels, stored.column_labels
    # A DataFrame's maker has put its columns in order; a file may come from anywhere.
    strict = index is None
    order = None if rows is None or columns is None else column_order(rows, columns, strict=strict)
    if columns_are_sources(rows, columns):
        stored = replace(stored, orientation="columns")
    elif columns_are_sources(columns, rows):
        stored = replace(stored, orientation="rows") if stored.orientation else stored
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(
            f"A chain is a square matrix, and this has {matrix.shape[0]:,} rows and "
            f"{matrix.shape[1]:,} columns."
        )
    if order is not None:
        matrix = matrix[:, order]
        matrix.sort_indices()
        blank = blank and (blank[0], order.index(blank[1]))
    return Table(matrix, stored, columns if rows is None else rows, order, index, blank)


def by_position(chain: Any, match: str | None) -> Any:
    """The chain, with its rows' labels on its columns too if `match` is "position"."""
    if match not in (None, "labels", "position"):
        raise InputError(f"Unknown match {match!r}. Choose from labels, position.")
    if match != "position":
        return chain
    if isinstance(chain, StoredMatrix):
        if columns_are_sources(chain.row_labels, chain.column_labels):
            chain = replace(chain, orientation="columns")
        return replace(chain, column_labels=None) if chain.row_labels else chain
    if hasattr(chain, "set_axis") and len(set(chain.shape)) == 1:
        return chain.set_axis(chain.index, axis=1)
    return chain


def _from_frame(frame: Any) -> tuple[StoredMatrix, Any, tuple[int, int] | None]:
    import pandas as pd

    rows, columns = (tuple(map(str, axis)) for axis in frame.axes)
    # The numbers that pandas gives an axis by default are labels only if the other has them too.
    bare = [
        axis.equals(pd.RangeIndex(len(axis))) and set(rows) != set(columns) for axis in frame.axes
    ]
    blank = None
    if frame.size and all(getattr(kind, "fill_value", None) == 0 for kind in frame.dtypes):
        values = frame.sparse.to_coo()
    else:
        missing = frame.isna().to_numpy()
        values = np.where(missing, 0, frame.to_numpy(dtype=object if missing.any() else None))
        blank = tuple(np.argwhere(missing)[0].tolist()) if missing.any() else None
    stored = StoredMatrix(values, None if bare[0] else rows, None if bare[1] else columns)
    return stored, frame.columns if bare[0] else frame.index, blank


def _compressed(matrix: Any) -> sparse.csr_array:
    """The matrix in canonical compressed rows of doubles. The caller's is never changed."""
    if isinstance(matrix, str | os.PathLike):
        raise InputError("This takes a matrix. For a file, use casite.stationary(path).")
    try:
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if matrix.dtype.kind == "c":
            if abs(matrix.imag).max() > 0:
                raise ValueError("it has complex entries")
            matrix = matrix.real
        matrix = matrix.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"A chain is a square matrix of real numbers: {error}.") from None
    if matrix.ndim != 2:
        raise InputError(f"A chain is a square matrix, and this has the shape {matrix.shape}.")
    entries = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    require_memory(40 * entries + 60 * max(matrix.shape), f"A chain of {matrix.shape[0]:,} states")
    rows = sparse.csr_array(matrix)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows
