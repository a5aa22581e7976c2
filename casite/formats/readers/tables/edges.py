"""A table with one transition a row: from, to, value."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from casite.formats.readers.tables.cells import BLANK, DASH, NUMBER, TEXT
from casite.formats.readers.tables.grid import Grid, TableError
from casite.matrix.stored import StoredMatrix

_FROM = re.compile(r"(?i)(state.?)?(from|source|src|origin|start|current|before|i|row)(.?state)?")
_TO = re.compile(
    r"(?i)(state.?)?(to|target|dst|dest|destination|end|next|after|j|col|column)(.?state)?"
)
_PLAIN = re.compile(r"(?i)to|target|dst|dest")


def edge_list(grid: Grid) -> StoredMatrix | None:
    """The sparse matrix of a list of transitions, or None if this may be any other table."""
    filled = grid.kinds != BLANK
    wide = np.flatnonzero(filled.sum(axis=1) >= 3)
    if not len(wide):
        return None
    rows = [int(wide[0]), *(r for r in np.flatnonzero(filled.any(axis=1)).tolist() if r > wide[0])]
    while len(rows) > 1 and _is_footer(grid, rows[-1]):
        rows.pop()
    columns = np.flatnonzero(filled[rows].any(axis=0)).tolist()
    names = {grid.text(rows[0], c): c for c in columns[:4]}
    sources = [c for word, c in names.items() if _FROM.fullmatch(word)]
    targets = [c for word, c in names.items() if _TO.fullmatch(word)]
    if len(columns) == 4 and not filled[rows[0], columns[0]]:
        columns = columns[1:] if sources and targets else columns  # the index that pandas adds
    if len(columns) > 3 and sources and targets:  # columns of remarks
        numeric = (grid.kinds[rows] >= DASH).max(axis=0)
        columns = [c for c in columns if c in sources + targets or numeric[c]]
    if len(columns) != 3 or len(rows) < 2:
        return None
    named = len(sources) == len(targets) == 1
    plain = named and bool(_PLAIN.search(grid.text(rows[0], targets[0])))
    headed = plain or bool((grid.kinds[rows[0], columns] == TEXT).all())
    rows = rows[headed:]
    if named and not plain:  # Start and End, or i and j, may be the states of a matrix
        block = np.ix_(rows, sources + targets)
        whole = len(rows) > 3 and not (grid.values[block] % 1).any()
        named = headed and (whole or bool((grid.kinds[block] == TEXT).all()))
    if named and len(rows) <= 3:
        first = int(filled[rows[0]].argmax())
        named = grid.text(wide[0], targets[0]) not in {grid.text(r, first) for r in rows}
    if named:
        columns = [*sources, *targets, *(c for c in columns if c not in sources + targets)]
    elif not _shaped_so(grid, rows, columns, headed):
        return None
    # Row and column numbers do not say which way the chain runs.
    directed = not named or grid.text(wide[0], columns[0]).lower() not in ("i", "row")
    table = _collect(grid, rows, columns[:3], "rows" if directed else None)
    outside = np.flatnonzero(filled.any(axis=1))
    outside = outside[(outside < wide[0]) | (outside > rows[-1])]
    return replace(table, notes=(*table.notes, *grid.skipped(outside.tolist())))


def _is_footer(grid: Grid, row: int) -> bool:
    """A total, or a sentence. A lone word may be what is left of a transition."""
    words = [text for text in map(str.strip, grid.row(row)) if text]
    if len(words) == 1:
        return len(words[0].split()) > 2 or ": " in words[0]
    return len(words) == 2 and words[0].lower() in ("total", "sum")


def _shaped_so(grid: Grid, rows: list[int], columns: list[int], headed: bool) -> bool:
    block = np.ix_(rows, columns)
    kinds, values = grid.kinds[block], grid.values[block]
    if (kinds[:, :2] == BLANK).any() or (kinds[:, 2] < NUMBER).any():
        return False
    if (kinds[:, :2] == TEXT).all():
        return bool(
            {grid.text(r, columns[0]) for r in rows} & {grid.text(r, columns[1]) for r in rows}
        )
    if (kinds[:, :2] != NUMBER).any() or (values[:, :2] % 1).any() or values[:, :2].min() < 0:
        return False
    if values[0, 0] == values[0, 1] == values[:, :2].max() and values[0, 2] == len(rows) - 1 > 3:
        raise TableError(
            f"{grid.row_place(rows[0])} may be a transition, or the sizes of a Matrix Market "
            "file. Add the header from,to,value or name the file .mtx."
        )
    # Four rows may also be a 3 x 3 matrix below numbered columns.
    return len(rows) > 4 or (len(rows) == 4 and (headed or values[0, 2] % 1 != 0))


def _collect(
    grid: Grid, rows: list[int], columns: list[int], orientation: str | None
) -> StoredMatrix:
    from scipy import sparse

    for i, j in np.argwhere(grid.kinds[np.ix_(rows, columns)] == BLANK)[:1]:
        raise grid.fault(rows[i], columns[j], "a transition needs two states and a value.")
    values = grid.numbers(rows, columns[2:])[:, 0]
    ends = [grid.text(row, column) for row in rows for column in columns[:2]]
    labels = list(dict.fromkeys(ends))
    if (grid.kinds[np.ix_(rows, columns[:2])] == NUMBER).all():
        numbers = grid.values[np.ix_(rows, columns[:2])].ravel().tolist()
        number = dict(zip(ends, numbers, strict=True))
        labels.sort(key=number.__getitem__)
    index = {label: i for i, label in enumerate(labels)}
    source, target = np.array([index[end] for end in ends]).reshape(-1, 2).T
    _, firsts = np.unique(source * len(labels) + target, return_index=True)
    for k in np.setdiff1d(np.arange(len(rows)), firsts)[:1]:
        raise TableError(
            f"{grid.row_place(rows[k])} repeats the transition from {ends[2 * k]!r} to "
            f"{ends[2 * k + 1]!r}."
        )
    matrix = sparse.csr_array((values, (source, target)), shape=(len(labels), len(labels)))
    start, end = map(grid.column_place, columns[:2])
    note = f"Read the table as a list of transitions, from {start} to {end}."
    return StoredMatrix(
        matrix, tuple(labels), tuple(labels), orientation=orientation, notes=(note,)
    )
