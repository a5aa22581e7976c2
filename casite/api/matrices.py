"""Chains that come from a file of their matrix."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from casite import solvers
from casite.core.files import StrPath
from casite.core.memory import available_memory
from casite.core.sources import input_name, open_input
from casite.errors import InputError, warn
from casite.formats.chunks import layout as disk
from casite.formats.readers import read_stored
from casite.formats.readers.options import Reading
from casite.solvers import Auto, BlockPower, Solution
from casite.solvers.driver import choose_method, solve_matrix
from casite.solvers.method import Method
from casite.solvers.recognition.inputs import by_position
from casite.solvers.recognition.interpretation import Say

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# A generous bound on the bytes that the default solver takes for each nonzero and each state.
_SOLVER_BYTES = 80


def open_matrix(path: StrPath) -> LinearOperator:
    """A .chunks file as a `LinearOperator` for P, which streams the file at each product.

    A file of a generator gives P = I + Q/Λ too. Opening reads the file once, to check it.

    Parameters
    ----------
    path : str or path
        A .chunks file, as `save_matrix` writes it.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        The transition probabilities, which have no unit. Each row sums to 1.

    Examples
    --------
    >>> casite.save_matrix(np.array([[0.75, 0.25], [0.5, 0.5]]), "chain.chunks")
    >>> np.array([1.0, 0.0]) @ casite.open_matrix("chain.chunks")
    array([0.75, 0.25])
    """
    from casite.formats.chunks.operator import DiskOperator

    operator = DiskOperator(path)
    operator.verify()
    return operator


def read_matrix(
    path: StrPath,
    name: str | None = None,
    *,
    encoding: str | None = None,
    layout: str | None = None,
    labels: str | None = None,
    columns: str | Sequence[str | int] | None = None,
) -> Any:
    """The matrix in a file, as it is stored: dense, sparse, or a DataFrame if it has labels.

    Parameters
    ----------
    path : str or path
        A table, a printed matrix, JSON, or a file in one of the matrix formats.
    name : str, optional
        Which of several arrays, sheets or JSON keys to read.
    encoding : str, optional
        That of a text file, such as "cp1251" or "gbk". By default it is recognised or guessed.
    layout : {"matrix", "edges"}, optional
        Whether a table is a matrix or a list of transitions.
    labels : {"none", "rows", "columns", "both"}, optional
        Which of a matrix's sides have numbers as their labels.
    columns : str or sequence, optional
        The source, target and value of a list of transitions, by heading or by number from 1.

    Examples
    --------
    >>> np.savetxt("chain.csv", [[0.75, 0.25], [0.5, 0.5]], delimiter=",")
    >>> casite.read_matrix("chain.csv").shape
    (2, 2)
    """
    stored = read_stored(
        path, name, encoding=encoding, layout=layout, labels=labels, columns=columns
    )
    if stored.row_labels is None and stored.column_labels is None:
        return stored.matrix
    import pandas as pd

    axes = {"index": stored.row_labels, "columns": stored.column_labels}
    if isinstance(stored.matrix, np.ndarray):
        return pd.DataFrame(stored.matrix, **axes)
    # Column by column, because pandas would take a sparse matrix's zeros for missing values.
    matrix = stored.matrix.tocsc()
    arrays = (
        pd.arrays.SparseArray(matrix[:, [j]].toarray()[:, 0], fill_value=0.0)
        for j in range(matrix.shape[1])
    )
    frame = pd.DataFrame(dict(enumerate(arrays)), index=stored.row_labels)
    return frame.set_axis(stored.column_labels or frame.columns, axis=1)


def stationary(
    chain: Any,
    method: Method | str | None = None,
    *,
    kind: str | None = None,
    orientation: str | None = None,
    name: str | None = None,
    start: Any = None,
    match: str | None = None,
    encoding: str | None = None,
    layout: str | None = None,
    labels: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    **settings: Any,
) -> Solution:
    """The stationary distribution of a Markov chain.

    Parameters
    ----------
    chain : array, sparse array, DataFrame, LinearOperator or path
        Probabilities, or rates in any one unit.
    method : str or Method, optional
        The solver, whose `settings` may follow. By default it is picked by estimated cost.
    kind : {"dtmc", "ctmc", "counts"}, optional
        Whether the entries are probabilities, rates or counts of moves. By default the sums tell.
    orientation : {"rows", "columns"}, optional
        Which holds the moves out of a state. By default the sums tell.
    start : label, int or weights, optional
        Where the long run begins, if there are several closed classes.
    match : {"labels", "position"}, optional
        How columns are paired with rows. By default, by their labels.
    name, encoding, layout, labels, columns : optional
        How to read a file: see `read_matrix`. With any other chain they give a warning.
    **settings
        Those of the method, such as `tol` and `max_steps`.

    Examples
    --------
    >>> casite.stationary([[0.75, 0.25], [0.5, 0.5]]).pi.round(3)
    array([0.667, 0.333])
    """
    reading: dict[str, Any] = {
        "encoding": encoding,
        "layout": layout,
        "labels": labels,
        "columns": columns,
    }
    if isinstance(chain, str | os.PathLike):
        chosen = choose_method(method, **settings)
        return solve_file(chain, chosen, kind, orientation, name, start, match=match, **reading)
    chain = given_matrix(chain, name, match, **reading)
    return solvers.stationary(
        chain, method, kind=kind, orientation=orientation, start=start, **settings
    )


def given_matrix(chain: Any, name: str | None, match: str | None = None, **reading: Any) -> Any:
    """The matrix itself, or the one in the file that `chain` names."""
    if isinstance(chain, str | os.PathLike):
        chain = read_stored(chain, name, **reading)
    else:
        Reading(name, **reading).warn_unused("the chain is not a file")
    return by_position(chain, match)


def solve_file(
    path: StrPath,
    method: Method,
    kind: str | None = None,
    orientation: str | None = None,
    name: str | None = None,
    start: Any = None,
    listener: Say | None = None,
    match: str | None = None,
    **reading: Any,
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
            Reading(name, **reading).warn_unused(f"{path} holds one matrix, with no labels")
            return replace(solve_matrix(open_matrix(path), method, None, None, start), kind=kind)
    stored = given_matrix(path, name, match, **reading)
    try:
        return solve_matrix(stored, method, kind, orientation, start, listener)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
