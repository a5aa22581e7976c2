"""A site's matrix and table of states, written for other programs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from casite.api.sites import SiteLike, path_of
from casite.api.solving import build
from casite.core.files import StrPath
from casite.core.progress import progress
from casite.formats.chunks import layout as disk
from casite.formats.csv_writing import TABLE_SUFFIXES, write_state_table
from casite.formats.matrix_writing import MATRIX_SUFFIXES, check_capacity, write_matrix
from casite.formats.targets import check_outputs, format_suffix
from casite.matrix.lines import uniformisation_rate
from casite.model.chain.cells import CellChain
from casite.model.chain.chain import Chain
from casite.solvers.problem import generator_of
from casite.solvers.recognition.inputs import as_table
from casite.solvers.recognition.interpretation import interpret

if TYPE_CHECKING:
    import pandas as pd

_STATES_PER_CHUNK = 100_000  # rows of the table of states that are in memory at once
_ROUNDING = 1e-12  # a diagonal of P that was found as 1 − Σ may be this far below 0
_SUFFIXES = (*MATRIX_SUFFIXES, disk.SUFFIX)


def save_matrix(site: SiteLike | Any, path: StrPath, generator: bool = False) -> None:
    """Write the transition matrix P of a site, or its generator Q.

    Parameters
    ----------
    site : str, path, Site, Chain, Result or matrix
        A site in any form. Any dense or sparse P or Q is written as the kind that it is.
    path : str or path
        The suffix chooses the format: Matrix Market (.mtx, .mtx.gz), SciPy (.npz), MATLAB (.mat),
        or .chunks, which is written without holding the matrix and which `open_matrix` streams.
    generator : bool
        Write Q, in events per ms, in place of P = I + Q/Λ.

    Examples
    --------
    >>> import scipy.sparse
    >>> casite.save_matrix("puff", "Q.npz", generator=True)
    >>> scipy.sparse.load_npz("Q.npz").shape
    (231, 231)
    """
    format_suffix(path, _SUFFIXES)
    if hasattr(site, "shape") or isinstance(site, list):
        _write_given(site, path, generator)
    else:
        export(site, path, None, generator)


def save_states(site: SiteLike, path: StrPath) -> None:
    """Write the table `chain.states`, in the matrix's order. Concentrations are in µM.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        The site, in any form that `load` takes.
    path : str or path
        A .csv or .csv.gz file.

    Examples
    --------
    >>> import pandas as pd
    >>> casite.save_states("puff", "states.csv")
    >>> len(pd.read_csv("states.csv"))
    231
    """
    format_suffix(path, TABLE_SUFFIXES)
    export(site, None, path)


def check_targets(site: SiteLike, matrix: StrPath | None, states: StrPath | None) -> None:
    """Refuse, before any work, the paths that `export` could not or should not write."""
    for path, suffixes in ((matrix, _SUFFIXES), (states, TABLE_SUFFIXES)):
        if path is not None:
            format_suffix(path, suffixes)
    check_outputs(matrix, states, source=path_of(site))


def export(
    site: SiteLike, matrix: StrPath | None, states: StrPath | None, generator: bool = False
) -> tuple[Chain, int | None]:
    """Write either file or both. Returns the chain, and the nonzeros of the matrix if written."""
    check_targets(site, matrix, states)
    chain = build(site)
    nonzeros = None if matrix is None else _write_matrix(chain, matrix, generator)
    if states is not None:
        write_state_table(states, chain.columns, _chunks(chain))
    return chain, nonzeros


def _write_given(matrix: Any, path: StrPath, generator: bool) -> None:
    check_outputs(path)
    table = as_table(matrix)
    # There is no report in which to state a guess, so only a negative diagonal means rates.
    kind = "ctmc" if generator or table.matrix.diagonal().min() < -_ROUNDING else "dtmc"
    rows, kind = interpret(table, kind, None, lambda _: None)
    if kind == "ctmc":
        rows = generator_of(rows)
    if format_suffix(path, _SUFFIXES) != disk.SUFFIX:
        write_matrix(path, rows, "Q" if kind == "ctmc" else "P")
        return
    from casite.formats.chunks.writing import write_chunks

    columns = rows.T.tocsr()
    columns.sum_duplicates()
    rate = uniformisation_rate(-rows.diagonal().min()) if kind == "ctmc" else 1.0
    write_chunks(path, [columns], rows.shape[0], kind, rate)


def _write_matrix(chain: Chain, path: StrPath, generator: bool) -> int:
    if format_suffix(path, _SUFFIXES) == disk.SUFFIX:
        from casite.formats.chunks.writing import transposed_pieces, write_chunks

        rate = chain.uniformisation_rate
        pieces = transposed_pieces(chain.lines, None if generator else rate)
        return write_chunks(path, pieces, chain.size, "ctmc" if generator else "dtmc", rate)
    check_capacity(path, chain.size, int(chain.lines.entries_per_line().sum()))
    if generator:
        name, matrix = "Q", chain.lines.matrix()  # chain.generator would stay in memory
        what = "Generator Q (ctmc): entry (i, j) is the rate per ms from state i to state j."
    else:
        name, matrix = "P", chain.transition_matrix()
        what = "Transition matrix P (dtmc): entry (i, j) is the probability of a step from i to j."
    comment = [
        f"The release site {chain.site.name}, written by casite.",
        what,
        f"P = I + Q/Lambda, with Lambda = {float(chain.uniformisation_rate)!r} per ms.",
    ]
    if isinstance(chain, CellChain):
        comment.append(f"It is {chain.approximation}.")
    write_matrix(path, matrix, name, comment)
    return matrix.nnz


def _chunks(chain: Chain) -> Iterator[pd.DataFrame]:
    configurations = chain.space.shape[0]
    step = max(1, _STATES_PER_CHUNK * configurations // chain.size)
    with progress("Writing the states", "states", chain.size) as bar:
        for begin in range(0, configurations, step):
            table = chain.state_table(begin, begin + step)
            yield table
            bar.advance(len(table))
