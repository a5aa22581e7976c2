"""A wide matrix as R, pandas, MATLAB and Octave print it: in blocks of columns."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np

from casite.formats.readers.tables.axes import direction
from casite.matrix.stored import StoredMatrix
from casite.tables import cells
from casite.tables.grid import Grid, TableError

_COLUMNS = re.compile(r"\s*Columns? (\d+)(?: (?:through|and) (\d+))?:?\s*")
_POSITION = re.compile(r"\[\d+,\]|\[,\d+\]|\d+:")
_MISSING = ("NA", "NaN", "nan", "Inf", "inf", "<NA>")
_TALLEST = 5000  # more rows than a console is ever asked to print

Line = tuple[int, str]


def joined(text: list[str]) -> StoredMatrix | None:
    """The matrix whose blocks these lines hold, or None if they are not in blocks."""
    lines = _filled(text)
    if any(_COLUMNS.fullmatch(line) for _, line in lines):
        return _numbered(lines)
    if len(lines) < 4 or not _spaced(lines[-1][1]):
        return None
    first = [line.split(maxsplit=1)[0] for _, line in lines]
    for height in range(2, min(len(lines) // 2, _TALLEST) + 1):
        # Each block ends with the same row.
        count = len(list(takewhile(first[-1].__eq__, first[::-height][: len(lines) // height])))
        for blocks in range(count, max(1, count - 2), -1):
            start = len(lines) - blocks * height
            if first[-height - 2] == first[-2] and (table := _labelled(lines, start, height)):
                return table
    for number, line in lines:
        if line.endswith("  \\"):
            raise TableError(f"line {number} is continued, but the other columns do not fit it.")
    return None


def single(text: list[str]) -> StoredMatrix | None:
    """One block whose labels hold spaces, so that only its alignment shows the columns."""
    lines = _filled(text)
    if not 3 <= len(lines) <= _TALLEST or not _spaced(lines[-1][1]):
        return None
    for start in range(min(3, len(lines) - 2)):
        table = _labelled(lines, start, len(lines) - start)
        if table and table.row_labels and set(table.row_labels) == set(table.column_labels or ()):
            return table
    return None


def without_positions(table: StoredMatrix) -> StoredMatrix:
    """R's [1,] and [,1] are positions, not labels."""
    rows, columns = (
        None if labels and all(map(_POSITION.fullmatch, labels)) else labels
        for labels in (table.row_labels, table.column_labels)
    )
    for labels, kept in ((table.row_labels, rows), (table.column_labels, columns)):
        if labels and kept is None:
            for place, label in enumerate(labels, 1):
                if label.strip("[],:") != str(place):
                    raise TableError(f"{label} stands where number {place} should: part is lost.")
    return replace(table, row_labels=rows, column_labels=columns)


def _filled(text: list[str]) -> list[Line]:
    lines = ((k, line.rstrip()) for k, line in enumerate(text, 1))
    return [(k, line) for k, line in lines if line and not line.startswith(("```", "#"))]


def _spaced(line: str) -> bool:
    return " " in line.strip() and "\t" not in line and _trailing_numbers(line.split()) > 0


def _trailing_numbers(words: list[str]) -> int:
    numbers = takewhile(lambda w: w in _MISSING or cells.parse(w)[0] >= cells.DASH, words[::-1])
    return len(list(numbers))


def _values(numbers: list[int], rows: list[list[str]]) -> np.ndarray:
    grid = Grid(rows.__getitem__, numbers)
    for k in np.flatnonzero(grid.lengths != grid.width)[:1]:
        raise TableError(f"line {numbers[k]} has {len(rows[k])} numbers, and not {grid.width}.")
    return grid.numbers(range(len(rows)), range(grid.width))


def _numbered(lines: list[Line]) -> StoredMatrix:
    """MATLAB's blocks, each below a line such as "Columns 1 through 6"."""
    heads = [(k, found) for k, (_, line) in enumerate(lines) if (found := _COLUMNS.fullmatch(line))]
    ends = [k for k, _ in heads[1:]] + [len(lines)]
    blocks: list[np.ndarray] = []
    done = 0
    for (k, head), end in zip(heads, ends, strict=True):
        place, body = f"line {lines[k][0]}", lines[k + 1 : end]
        if int(head[1]) != done + 1:
            raise TableError(f"{place} begins at column {head[1]}, where {done + 1} is due.")
        block = _values([number for number, _ in body], [line.split() for _, line in body])
        shape = len(blocks[0] if blocks else block), int(head[2] or head[1]) - done
        if block.shape != shape:
            raise TableError(f"the block below {place} is not {shape[0]} × {shape[1]}.")
        blocks.append(block)
        done += shape[1]
    return StoredMatrix(np.hstack(blocks), notes=(f"Joined {len(blocks)} blocks of columns.",))


@dataclass
class _Block:
    """Rows that end in `width` numbers, below a header and perhaps the name of an axis."""

    header: str
    rows: list[Line]
    width: int

    def labels(self) -> list[str]:
        return [" ".join(line.split()[: -self.width]) for _, line in self.rows]

    def values(self) -> np.ndarray:
        texts = [line.split()[-self.width :] for _, line in self.rows]
        return _values([number for number, _ in self.rows], texts)

    def names(self) -> tuple[str, list[str]] | None:
        """The corner, and the label of each column."""
        header, row = self.header, self.rows[0][1]
        words, gapped = header.split(), re.split(r"\s{2,}", header.strip())
        if len(words) == self.width:
            return "", words
        # Labels end where their numbers do. A paste often loses its first indent.
        header = header.rjust(len(row))
        ends = [word.end() for word in re.finditer(r"\S+", row)][-self.width :]
        margin = max(len(re.sub(rf"(\s+\S+){{{self.width}}}$", "", r)) for _, r in self.rows)
        if len(header) == len(row) and not any(header[end : end + 1].strip() for end in ends):
            margin = header.find(" ", margin) if header[:1].strip() else margin
            names = [" ".join(header[a:b].split()) for a, b in pairwise([margin, *ends])]
            if all(names):
                return header[:margin].strip(), names
        for parts in (gapped, words):
            if len(parts) - self.width in (0, 1):
                return "".join(parts[: -self.width]), parts[-self.width :]
        return None


def _labelled(lines: list[Line], start: int, height: int) -> StoredMatrix | None:
    """Blocks of this many lines, if each repeats the row labels and together they are square."""
    parts = [lines[k : k + height] for k in range(start, len(lines), height)]
    # R's table() names the columns' axis above the header; pandas names the rows' below it.
    tops = [parts[0][k][1].removesuffix("\\").split() for k in (0, 1)]
    axis = next((k for k in (1, 0) if len(tops[k]) == 1 and not _trailing_numbers(tops[k])), None)
    if len({part[axis or 0][1].removesuffix("\\").strip() for part in parts}) > 1:
        axis = None
    above = 1 if axis is None else 2
    size = height - above
    if size < 2 or size < len(parts):
        return None
    counts = []
    for part in parts:
        counts.append(min(_trailing_numbers(line.split()) for _, line in part[above:]))
        if not counts[-1]:
            return None
    # A label may itself end in a number: in no block, in all, or in all but the first.
    for first, later in ((0, 0), (1, 1), (0, 1)):
        widths = [counts[0] - first, *(count - later for count in counts[1:])]
        if sum(widths) != size or min(widths) < 1:
            continue
        blocks = [
            _Block(part[axis == 0][1].removesuffix("\\").rstrip(), part[above:], width)
            for part, width in zip(parts, widths, strict=True)
        ]
        if table := _side_by_side(blocks, None if axis is None else (axis, tops[axis][0])):
            skipped = (f"Skipped what stands above line {lines[start][0]}.",) * bool(start)
            return replace(table, notes=skipped + table.notes)
    return None


def _side_by_side(blocks: list[_Block], axis: tuple[int, str] | None) -> StoredMatrix | None:
    labels, repeated = blocks[0].labels(), blocks[-1].labels()
    if not all(repeated) or any(block.labels() != repeated for block in blocks[1:]):
        return None
    if labels != repeated:  # a data frame's row numbers, and then its column of states
        if not all(a.startswith(f"{b} ") for a, b in zip(labels, repeated, strict=True)):
            return None
        labels = [a[len(b) + 1 :] for a, b in zip(labels, repeated, strict=True)]
    headers = [names for block in blocks if (names := block.names())]
    if len(headers) < len(blocks) or len(set(labels)) < len(labels):
        return None
    corner, columns = headers[0][0], [name for _, names in headers for name in names]
    axes = (corner, "") if axis is None else (axis[1], corner) if axis[0] else (corner, axis[1])
    table = StoredMatrix(
        np.hstack([block.values() for block in blocks]),
        tuple(labels),
        tuple(columns),
        orientation=direction(*axes),
        notes=(f"Joined {len(blocks)} blocks of columns.",) * (len(blocks) > 1),
    )
    return without_positions(table)
