"""Chains that come from a file of their matrix."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from casite import solvers
from casite.core.files import StrPath
from casite.core.memory import available_memory
from casite.errors import InputError, warn
from casite.formats.chunks import layout as disk
from casite.formats.readers import read_stored
from casite.formats.sources import input_name, open_input
from casite.solvers import Auto, BlockPower, Solution
from casite.solvers.driver import choose_method, solve_matrix
from casite.solvers.method import Method
from casite.solvers.recognition.interpretation import Say

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# A generous bound on the bytes that the default solver takes for each nonzero and each state.
_SOLVER_BYTES = 80


def open_matrix(path: StrPath) -> LinearOperator:
    """A .chunks file as a `LinearOperator` for P, which streams the file at each product.

    A file of a generator gives P = I + Q/Λ too. Opening reads the file once, to check it.
    """
    from casite.formats.chunks.operator import DiskOperator

    operator = DiskOperator(path)
    operator.verify()
    return operator


def read_matrix(path: StrPath, name: str | None = None) -> Any:
    """The matrix in a file, as it is stored: dense, sparse, or a DataFrame if it has labels.

    `name` picks one of several arrays or sheets.
    """
    stored = read_stored(path, name)
    if stored.row_labels is None and stored.column_labels is None:
        return stored.matrix
    import pandas as pd

    labels = {"index": stored.row_labels, "columns": stored.column_labels}
    if isinstance(stored.matrix, np.ndarray):
        return pd.DataFrame(stored.matrix, **labels)
    # Column by column, because pandas would take a sparse matrix's zeros for missing values.
    matrix = stored.matrix.tocsc()
    columns = (
        pd.arrays.SparseArray(matrix[:, [j]].toarray()[:, 0], fill_value=0.0)
        for j in range(matrix.shape[1])
    )
    frame = pd.DataFrame(dict(enumerate(columns)), index=stored.row_labels)
    return frame.set_axis(stored.column_labels or frame.columns, axis=1)


def stationary(
    chain: Any,
    method: Method | str | None = None,
    *,
    kind: str | None = None,
    orientation: str | None = None,
    name: str | None = None,
    start: Any = None,
    **settings: Any,
) -> Solution:
    """`casite.solvers.stationary`, which here also takes the path of a file.

    `name` picks one of several arrays or sheets in it.
    """
    if isinstance(chain, str | os.PathLike):
        return solve_file(chain, choose_method(method, **settings), kind, orientation, name, start)
    return solvers.stationary(
        chain, method, kind=kind, orientation=orientation, start=start, **settings
    )


def solve_file(
    path: StrPath,
    method: Method,
    kind: str | None = None,
    orientation: str | None = None,
    name: str | None = None,
    start: Any = None,
    listener: Say | None = None,
) -> Solution:
    """π of the chain in a file. A .chunks file is streamed if the method or the memory says so."""
    path = input_name(path)
    if path.lower().endswith(disk.SUFFIX):
        with open_input(path) as stream:
            layout = disk.Layout.read(stream)
        if kind not in (None, layout.kind) or orientation not in (None, "rows"):
            raise InputError(
                f"{path} says that it holds a {layout.kind} by rows. "
                "Leave out --kind and --orientation."
            )
        kind, orientation = layout.kind, "rows"
        needed = _SOLVER_BYTES * (layout.nonzeros + layout.states)
        if isinstance(method, Auto) and needed > available_memory():
            warn(
                f"{path} is too large to solve in memory, so it is streamed by the block power "
                "method, which may take very long."
            )
            limited = method.max_steps != Auto.max_steps
            method = BlockPower(
                tol=method.tol, max_steps=(method if limited else BlockPower).max_steps
            )
        if isinstance(method, BlockPower):
            return replace(solve_matrix(open_matrix(path), method, None, None, start), kind=kind)
    stored = read_stored(path, name)
    try:
        return solve_matrix(stored, method, kind, orientation, start, listener)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
