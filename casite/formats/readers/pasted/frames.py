"""From rows of values, or edges, that were parsed out of code or JSON to a stored matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from casite.formats.readers.options import Reading
from casite.formats.readers.tables.edges import edge_list
from casite.formats.readers.tables.layout import find_table
from casite.matrix.stored import StoredMatrix
from casite.tables import cells
from casite.tables.grid import Grid, TableError, check_spread


def text(value: Any) -> str:
    """A value as a table's cell. A null is an empty one."""
    return "" if value is None else " ".join(str(value).split())


def is_word(value: Any) -> bool:
    return isinstance(value, str) and cells.parse(value)[0] == cells.TEXT


def _grid(rows: Sequence[Any], headed: bool, lines: Sequence[int] | None = None) -> Grid:
    for number, row in enumerate(rows, not headed):
        if not isinstance(row, list) or len(row) != len(rows[0]):
            raise TableError(f"row {number} is not a list of the same length as the first.")
    places = range(not headed, len(rows) + (not headed)) if lines is None else lines
    unit = "row" if lines is None else "line"
    return Grid(lambda i: [text(value) for value in rows[i]], places, unit=unit)


def from_rows(
    rows: list[Any], reading: Reading, index: Any = None, columns: Any = None
) -> StoredMatrix:
    """A matrix or a list of transitions. The labels, if there are any, are known to be labels."""
    if not (rows and isinstance(rows[0], list) and rows[0]):
        raise TableError("it holds a single list, and a chain is a list of rows.")
    for labels, count in ((index, len(rows)), (columns, len(rows[0]))):
        if labels is not None and not (isinstance(labels, list) and len(labels) == count):
            raise TableError(f"it has {count} rows or columns, and not as many labels.")
    left, top = (None if a is None else tuple(map(text, a)) for a in (index, columns))
    if top and left != top and left == tuple(map(str, range(len(rows)))):
        left = left if set(left) == set(top) else None  # the numbers that pandas gives by default
    words = [j for j, value in enumerate(rows[0]) if is_word(value)]
    grid = _grid([columns, *rows] if top else rows, bool(top))
    if not (left and set(left) & set(top or left)) and (table := edge_list(grid, reading)):
        return table
    if len(rows) != len(rows[0]) and not left and top and len(words) == 1:
        order = [*words, *(j for j in range(len(top)) if j not in words)]  # the states go first
        grid = _grid([[row[j] for j in order] for row in (columns, *rows)], True)
    square = len(rows) == len(rows[0])
    cornered = not (top or left) and (rows[0][0] in (None, "") or is_word(rows[0][0]))
    if reading.labels or (cornered and words) or not (square or left):
        return find_table(grid, replace(reading, layout="matrix"))
    values = grid.numbers(range(bool(top), len(grid.lines)), range(grid.width))
    return StoredMatrix(values, left, top)


def from_records(
    records: list[dict[Any, Any]], reading: Reading, index: Any = None
) -> StoredMatrix:
    """Rows whose values are named. One that is left out is empty."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_spread(len(keys) * len(records), sum(map(len, records)))
    return from_rows(
        [[record.get(key) for key in keys] for record in records], reading, index, keys
    )


def from_edges(
    edges: Sequence[Sequence[Any]], reading: Reading, lines: Sequence[int] | None = None
) -> StoredMatrix:
    """Transitions from, to and a value, or a dict of attributes that holds the value."""
    named = [value if isinstance(value, dict) else {"value": value} for _, _, value in edges]
    keys = list(dict.fromkeys(key for attributes in named for key in attributes))
    if not keys:
        raise TableError("its edges have no weights. Give each its probability or its rate.")
    check_spread(len(keys) * len(named), sum(map(len, named)))
    rows = [[a, b, *map(values.get, keys)] for (a, b, _), values in zip(edges, named, strict=True)]
    grid = _grid([["from", "to", *keys], *rows], True, None if lines is None else [0, *lines])
    table = edge_list(grid, Reading(layout="edges", columns=reading.columns))
    assert table is not None  # a list that is asked for is read or refused
    return replace(table, notes=("Read a list of transitions.", *table.notes[1:]))


def on_states(table: StoredMatrix, states: Sequence[Any]) -> StoredMatrix:
    """A list of transitions, among these states and in their order."""
    names, ends = tuple(map(text, states)), table.row_labels or ()
    place = {name: k for k, name in enumerate(names)}
    if len(place) < len(names):
        raise TableError("it names a state twice.")
    if place.keys().isdisjoint(ends) and "0" in ends:  # edges that count the states from 0
        place = {str(k): k for k in range(len(names))}
    if unknown := [end for end in ends if end not in place]:
        raise TableError(f"a transition has the state {unknown[0]!r}, which is not in its list.")
    at, entries = np.array([place[end] for end in ends]), table.matrix.tocoo()
    shape = len(names), len(names)
    matrix = sparse.csr_array((entries.data, (at[entries.row], at[entries.col])), shape=shape)
    return replace(table, matrix=matrix, row_labels=names, column_labels=names)


def both_ways(table: StoredMatrix) -> StoredMatrix:
    """An undirected graph, whose every edge is listed once or, with one weight, twice."""
    forward, back = table.matrix, table.matrix.T
    twice = forward.multiply(back != 0)
    if (twice != twice.T).nnz:
        raise TableError("the graph is said to be undirected, but an edge has two weights.")
    note = "The graph is undirected, so each edge goes both ways."
    return replace(
        table, matrix=sparse.csr_array(forward + back - twice), notes=(*table.notes, note)
    )
