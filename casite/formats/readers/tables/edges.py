"""A table with one transition a row: from, to, value."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from casite.errors import suggestion, warn
from casite.formats.readers.options import Reading
from casite.formats.readers.tables import headings
from casite.formats.readers.tables.numbered import balanced
from casite.matrix.stored import StoredMatrix
from casite.solvers.recognition.labels import look_alikes, role, same_but_for_spelling
from casite.tables.cells import BLANK, DASH, NUMBER, TEXT
from casite.tables.grid import Grid, TableError

_NAME_THEM = "Name the source, the target and the value with --columns, as in from,to,rate."


def edge_list(grid: Grid, reading: Reading) -> StoredMatrix | None:
    """The sparse matrix of a list of transitions, or None if this may be any other table."""
    if reading.wants_matrix:
        return None
    filled = (grid.kinds != BLANK).sum(axis=1)
    table = _List(grid, filled, reading).stored() if filled.max() >= 3 else None
    if table is None and reading.wants_edges:
        raise TableError(f"it has no three columns that are plainly transitions. {_NAME_THEM}")
    return table


def unnamed_direction(matrix: Any) -> str:
    """The source comes first, unless these are plainly probabilities by the second state."""
    into, out = (np.allclose(matrix.sum(axis=axis), 1, atol=1e-3) for axis in (0, 1))
    return "columns" if into and not out and matrix.diagonal().any() else "rows"


class _List:
    """The `rows` and `columns` of a grid that may list transitions, and the columns' `names`."""

    def __init__(self, grid: Grid, filled: np.ndarray, reading: Reading) -> None:
        self.grid, self.reading, self.filled = grid, reading, filled
        self.top = int(np.argmax(filled >= 3))
        rows = [r for r in np.flatnonzero(filled).tolist() if r >= self.top]
        while len(rows) > 1 and _is_footer(grid, rows[-1]):
            rows.pop()
        self.columns: list[int] = np.flatnonzero(grid.kinds[rows].any(axis=0)).tolist()
        # R and pandas print no heading above the row numbers.
        lengths = grid.lengths[rows[:2]]
        shift = int(not grid.sheet and lengths[0] == lengths[-1] - 1)
        names = {c: grid.text(self.top, c - shift) for c in self.columns}
        kinds = grid.kinds[self.top]
        headed = bool(headings.ends_among(list(names.values()))) and len(rows) > 1
        if headed and grid.kinds[self.top].max() >= NUMBER:  # pandas heads a Series with 0
            headed = "0" in names.values() or not reading.wants_edges
        self.headed = headed or bool(kinds.max() <= TEXT and len(rows) > 1)
        self.names = names if self.headed else dict.fromkeys(self.columns, "")
        self.rows = rows[self.headed :]
        self.notes: list[str] = []

    def _kinds(self, *columns: int) -> np.ndarray:
        return self.grid.kinds[np.ix_(self.rows, columns)]

    def _values(self, *columns: int) -> np.ndarray:
        return self.grid.values[np.ix_(self.rows, columns)]

    def _whole(self, *columns: int) -> bool:
        values = self._values(*columns)
        return bool((self._kinds(*columns) == NUMBER).all() and not (values % 1).any())

    def stored(self) -> StoredMatrix | None:
        directed = True
        if self.reading.columns is not None:
            columns = [self._column(name) for name in self.reading.column_names]
            if len(set(columns)) < 3:
                raise TableError("--columns names a column twice.")
        else:
            self._drop_row_numbers()
            ends = headings.ends_among([self.names[c] for c in self.columns])
            found = self._named(*ends) if ends else self._unnamed()
            if found is None:
                return None
            columns = found
            directed = ends[2] if ends else any(role(self.names[c]) for c in columns[:2])
        table = _collect(self.grid, self.rows, columns)
        outside = np.flatnonzero(self.filled)
        outside = outside[(outside < self.top) | (outside > self.rows[-1])]
        return replace(
            table,
            orientation="rows" if directed else self._direction(table.matrix),
            notes=(*table.notes, *self.notes, *self.grid.skipped(outside.tolist())),
        )

    def _direction(self, matrix: Any) -> str | None:
        """Row and column numbers, and a generator's diagonal, leave the direction to the sums."""
        axes = headings.ends_among([self.names[c] for c in self.columns])
        return None if axes or matrix.diagonal().min() < 0 else unnamed_direction(matrix)

    def _column(self, name: str) -> int:
        found = [c for c in self.columns if self.names[c].casefold() == name.casefold()]
        if len(found) == 1:
            return found[0]
        if name.isdecimal() and int(name[:9]) - 1 in self.columns:
            return int(name[:9]) - 1
        hint = suggestion(name, filter(None, self.names.values()))
        raise TableError(f"it has no one column {name!r}.{hint}")

    def _drop_row_numbers(self) -> None:
        first = self.columns[0]
        if len(self.columns) < 4 or not headings.is_index(self.names[first]):
            return
        labels = {self.grid.text(row, first).removesuffix(":") for row in self.rows}
        numbered = len(labels) == len(self.rows) and all(map(str.isdecimal, labels))
        named = headings.ends_among([self.names[c] for c in self.columns])
        if named and 0 in named[:2]:
            return
        if numbered and (self.headed or (self._kinds(*self.columns[1:3]) == TEXT).all()):
            self.columns.pop(0)

    def _named(self, source: int, target: int, _: bool) -> list[int] | None:
        """The columns, unless headings such as Start and End are the states of a matrix."""
        ends = [self.columns[source], self.columns[target]]
        rest = [c for c in self.columns if c not in ends and (self._kinds(c) >= DASH).any()]
        if not rest:
            return None
        best = 0 if len(rest) == 1 else headings.value_among([self.names[c] for c in rest])
        if not self.reading.wants_edges and not (self._kinds(ends[1]) == TEXT).any():
            first = self.columns[0]
            worded = [r for r in self.rows if self.grid.kinds[r, first] == TEXT]
            if {self.grid.text(r, first) for r in worded} & set(self.names.values()):
                return None
            plain = self.names[ends[1]].lower() in ("to", "target", "dst", "dest", "destination")
            valued = best is not None and headings.is_value(self.names[rest[best]])
            if not (plain and (valued or len(rest) == 1)):
                if not self._whole(ends[1]):
                    return None
                if not valued and len(self.rows) == len(rest) + 2:
                    self._refuse_doubt([*ends, *rest])
                    return None
        if not self.grid.sheet and rest[-1] > self.grid.lengths[self.top]:
            raise TableError(
                f"{self.grid.row_place(self.rows[0])} has more cells than the header. "
                "Quote any label that holds a space."
            )
        if best is None:
            if (self._kinds(*ends) == BLANK).any():
                return None
            listed = ", ".join(repr(self.names[c]) for c in rest[:8])
            raise TableError(f"the value of a transition may be any of {listed}. {_NAME_THEM}")
        if rest[1:] and (back := [n for c in rest if headings.is_reverse(n := self.names[c])]):
            raise TableError(
                f"{back[0]!r} may hold the transitions back. Give each of those a row of its own. "
                f"Or leave them out: {_NAME_THEM[0].lower()}{_NAME_THEM[1:]}"
            )
        if len(rest) > 1:
            self.notes.append(f"Took the values from {self.names[rest[best]]!r}.")
        return [*ends, rest[best]]

    def _unnamed(self) -> list[int] | None:
        """Three columns whose cells show them to be two states and a value."""
        columns = list(self.columns)
        if len(columns) != 3:
            return None
        kinds = self._kinds(*columns)
        if (kinds[:, 1:] == TEXT).all() and (kinds[:, 0] >= NUMBER).all():
            columns = [*columns[1:], columns[0]]
        first, second = (role(self.names[c]) for c in columns[:2])
        if first != second and (first == "to" or second == "from"):
            columns[:2] = columns[1::-1]
        return columns if self.reading.wants_edges or self._shaped_so(columns) else None

    def _shaped_so(self, columns: list[int]) -> bool:
        grid, rows = self.grid, self.rows
        kinds, values = self._kinds(*columns), self._values(*columns)
        if (kinds[:, :2] == BLANK).any() or (kinds[:, 2] < NUMBER).any() or len(rows) < 2:
            return False
        if (kinds[:, :2] == TEXT).any(axis=0).all():
            sources, targets = ([grid.text(r, c) for r in rows] for c in columns[:2])
            if (kinds[1:, 1] != TEXT).all():
                return False  # a header, one of whose labels is a number
            return bool(set(sources) & set(targets) or _respelled(sources, targets))
        if not self._whole(*columns[:2]) or values[:, :2].min() < 0:
            return False
        if (
            values[0, 0] == values[0, 1] == values[:, :2].max()
            and values[0, 2] == len(rows) - 1 > 3
        ):
            raise TableError(
                f"{grid.row_place(rows[0])} may be a transition, or the sizes of a Matrix Market "
                "file. Give --layout edges, or name the file .mtx."
            )
        # Four rows may also be a 3 x 3 matrix below numbered columns.
        if len(rows) > 4 or (len(rows) == 4 and (self.headed or values[0, 2] % 1 != 0)):
            return True
        names = [self.names[c] for c in columns]
        if headings.is_value(names[2]) and len(names[2]) > 1 and not headings.is_value(names[1]):
            return True
        self._refuse_doubt(columns)
        return False

    def _refuse_doubt(self, columns: list[int]) -> None:
        """A few rows of numbers that make a whole chain as a list, and an odd one as a matrix."""
        if len(columns) != 3 or not self._whole(*columns[:2]):
            return
        values = self._values(*columns)
        size = min(len(values), 3)
        square = values[-size:, -size:]
        sources, targets = values[:, 0].tolist(), values[:, 1].tolist()
        listed = len(set(zip(sources, targets, strict=True))) == len(values) and values[:, 2].all()
        connected = set(sources) <= set(targets) or len(set(sources) - set(targets)) == 1
        moves = (values[:, 0] != values[:, 1]).all() or set(sources) == set(targets)
        states = sorted({*sources, *targets})
        counted = states[0] in (0, 1) and states[-1] - states[0] == len(states) - 1
        likely = set(sources) == set(targets) or (counted and connected and moves)
        if listed and likely and square.diagonal().any() and not balanced(square):
            raise TableError(
                f"its {len(values)} rows may be transitions (from, to, value) or a matrix. "
                "Give --layout edges or --layout matrix."
            )


def _is_footer(grid: Grid, row: int) -> bool:
    """A total, or a sentence. A lone word may be what is left of a transition."""
    words = [text for text in map(str.strip, grid.row(row)) if text]
    if len(words) == 1:
        return len(words[0].split()) > 2 or ": " in words[0]
    return len(words) == 2 and words[0].lower() in ("total", "sum")


def _respelled(sources: list[str], targets: list[str]) -> dict[str, str]:
    """The source that each target stands for, if all are spelt otherwise, as 1.0 for 1."""
    left, right = list(dict.fromkeys(sources)), list(dict.fromkeys(targets))
    order = same_but_for_spelling(left, right) if set(left).isdisjoint(right) else None
    return {} if order is None else {right[j]: a for a, j in zip(left, order, strict=True)}


def _collect(grid: Grid, rows: list[int], columns: list[int]) -> StoredMatrix:
    for i, j in np.argwhere(grid.kinds[np.ix_(rows, columns)] == BLANK)[:1]:
        raise grid.fault(rows[i], columns[j], "a transition needs two states and a value.")
    values = grid.numbers(rows, columns[2:])[:, 0]
    ends = [grid.text(row, column) for row in rows for column in columns[:2]]
    spelling = _respelled(ends[::2], ends[1::2])
    ends = [spelling.get(end, end) for end in ends]
    labels = list(dict.fromkeys(ends))
    if stray := set(ends[::2]) ^ set(ends[1::2]):  # never left, or never entered
        for label, other in look_alikes(labels, stray)[:1]:
            warn(f"{label!r} and {other!r} are read as two states. If one, spell them alike.")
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
    return StoredMatrix(matrix, tuple(labels), tuple(labels), notes=(note,))
