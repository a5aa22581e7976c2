"""Finding the matrix and its labels among titles, notes, totals and margins."""

from __future__ import annotations

import re

import numpy as np

from casite.formats.readers.options import Reading
from casite.formats.readers.tables import numbered, totals
from casite.formats.readers.tables.axes import direction
from casite.formats.readers.tables.edges import edge_list
from casite.matrix.stored import StoredMatrix
from casite.solvers.recognition.labels import role
from casite.tables.cells import BLANK, DASH, ERROR, NUMBER, TEXT
from casite.tables.grid import Grid, TableError

_CAPTION = re.compile(r"(?i)(table|figure|fig\.) \d+[.:]?")
_PROSE = re.compile(r"(?i)\b(matrix|probabilities|generator|rates|markov|table)\b|[:=]$")


def find_table(grid: Grid, reading: Reading) -> StoredMatrix:
    """The one table in a grid. Raises `TableError` rather than guess."""
    with np.errstate(over="ignore", invalid="ignore"):
        return edge_list(grid, reading) or _Layout(grid, reading.labels).stored()


class _Layout:
    """Narrows `rows` and `columns` of the grid, step by step, to those of the matrix."""

    def __init__(self, grid: Grid, labels: str | None) -> None:
        self.grid = grid
        self.filled = grid.kinds != BLANK
        self.counts = self.filled.sum(axis=1)
        self.notes: list[str] = []
        self.header: int | None = None
        self.shift = 0  # how far left of its columns the header stands
        self.side: int | None = None
        self.rows = self._data_rows()
        used = np.flatnonzero(self.filled[self.rows].any(axis=0))
        self.columns = list(range(used[0], used[-1] + 1))
        self._find_text_side()
        self._find_text_header()
        self._find_right_text()
        if labels is None:
            self._find_numbered()
        else:
            self._take_stated(labels)
        if not (self.columns and self.rows):
            raise TableError("it holds labels, but no numbers.")
        self._settle_columns()
        self._settle_rows()
        self._check_lengths()
        self._drop_totals()

    def _block(self) -> tuple[np.ndarray, np.ndarray]:
        block = np.ix_(self.rows, self.columns)
        return self.grid.kinds[block], self.grid.values[block]

    def _top(self) -> list[str]:
        if self.header is None:
            return []
        return [self.grid.text(self.header, c - self.shift) for c in self.columns]

    def _left(self) -> list[str]:
        return [] if self.side is None else [self.grid.text(r, self.side) for r in self.rows]

    def _data_rows(self) -> list[int]:
        grid, kinds = self.grid, self.grid.kinds
        numbers, texts = (kinds >= DASH).sum(axis=1), (kinds == TEXT).sum(axis=1)
        rows = np.flatnonzero((numbers > 0) & (numbers >= texts - 1))
        if not len(rows):
            row = int(numbers.argmax())
            raise grid.not_a_number(row, int(np.flatnonzero(kinds[row] == TEXT)[-1]))
        # A title or a note may hold a number ("Table 1"), but it does not span the table.
        length = grid.lengths[rows[numbers[rows].argmax()]]
        prose = (texts >= numbers) & (grid.lengths != length) & (not grid.sheet)
        for row in (rows[0], rows[-1]):
            prose[row] |= bool(_CAPTION.fullmatch(" ".join(grid.row(row)).strip()))
        headers = np.flatnonzero((numbers == 0) & (texts >= max(2, numbers.max())))
        if len(headers) and headers[0] < rows[-1]:
            prose[: headers[0]] |= (numbers[: headers[0]] < 2) | (texts[: headers[0]] > 1)
        solid = rows[~prose[rows]]
        return (rows[(rows >= solid[0]) & (rows <= solid[-1])] if len(solid) else rows).tolist()

    def _find_text_side(self) -> None:
        kinds, values = self._block()
        texts = (kinds == TEXT).sum(axis=0)
        # Labels may follow an index, or a title that stands beside them.
        for j in (1, 0):
            if (
                j + 1 < len(self.columns)
                and 2 * texts[j] > len(self.rows)
                and not (j and ((values[:, 0] % 1).any() or texts[1] < len(self.rows) - 1))
            ):
                self.side, self.columns = self.columns[j], self.columns[j + 1 :]
                return

    def _take_side(self) -> None:
        self.side = self.columns.pop(0)

    def _find_text_header(self) -> None:
        grid, first, last = self.grid, self.columns[0], self.columns[-1]
        labels = set(self._left())
        for row in np.flatnonzero(self.counts[: self.rows[0]])[::-1][:5].tolist():
            used = np.flatnonzero(self.filled[row])
            words = [grid.text(row, c) for c in used.tolist()]
            shared = len(labels.intersection(words))
            if _CAPTION.fullmatch(" ".join(words)):
                continue
            if len(used) < min(2, len(self.rows)) or (not shared and _PROSE.search(words[-1])):
                continue
            short = not grid.sheet and grid.lengths[row] < grid.lengths[self.rows[0]]
            shift = int(short and (used[-1] == last - 1 or words[0] in labels) and used[0] < first)
            if self.side is None and short and (used[0], used[-1]) == (first, last - 1):
                shift = int(len(used) == len(self.rows))
            if not grid.sheet and used[-1] > last and set(words[-len(labels) :]) == labels:
                shift = last - used[-1] if len(labels) == len(self.columns) else shift
            covered = np.isin(self.columns, used + shift)
            wanted = self.filled[np.ix_(self.rows, self.columns)].any(axis=0)
            missing = np.flatnonzero(wanted & ~covered).tolist()
            if self.side is None and missing == [0] and len(self.columns) > 1:
                kinds, values = (part[:, 0] for part in self._block())
                if (kinds == BLANK).any() or len(set(values[kinds != TEXT])) < sum(kinds != TEXT):
                    continue
                self._take_side()
            elif missing and shared:
                raise grid.fault(row, self.columns[missing[0]], "this column has no label.")
            elif missing or (not shared and _PROSE.search(" ".join(words[1:]))):
                continue
            self.header, self.shift = row, int(shift)
            start = min(used[0], first) if self.side is None else self.side + 1
            self.columns = list(range(start, min(max(last, used[-1] + shift) + 1, grid.width)))
            return

    def _find_right_text(self) -> None:
        """Words to the right of a square table are its labels, or else remarks."""
        kinds, _ = self._block()
        last = kinds[:, -1]
        if len(self.columns) <= len(self.rows) or len(self.rows) < 2 or last.max() != TEXT:
            return
        if self.side is not None:
            self.notes.append(f"Skipped the words in {self.grid.column_place(self.columns.pop())}.")
        elif last.min() == TEXT:
            self.side = self.columns.pop()

    def _take_stated(self, labels: str) -> None:
        """The numbers that the user says are labels."""
        grid = self.grid
        if labels in ("rows", "both") and self.side is None:
            self._take_side()
        if labels in ("columns", "both") and self.header is None:
            self.header = self.rows.pop(0)
            short = grid.lengths[self.header] < grid.lengths[self.rows].max(initial=0)
            self.shift = int(short and not grid.sheet and self.side is not None)

    def _direction(self) -> str | None:
        """By the corner cell, and any lone word just above or below the header."""
        if self.header is None or self.side is None:
            return None
        grid, start = self.grid, max(self.header - 1, 0)
        corner = grid.text(self.header, self.side - self.shift)
        above, below = (
            " ".join(word for r in span if self.counts[r] == 1 for word in grid.row(r)).strip()
            for span in (range(start, self.header), range(self.header + 1, self.rows[0]))
        )
        if below:  # pandas puts the columns' name in the corner
            return direction(below, corner)
        if corner.lower() == "to":  # which often leads along the header
            return direction(corner, above) if role(above) == "from" else None
        return direction(corner, above if len(above.split()) == 1 else "")

    def _find_numbered(self) -> None:
        grid, row = self.grid, self.rows[0]
        kinds, values = self._block()
        if self.header is not None:
            if self.side is None and len(self.columns) > 1:
                top, side = self._top(), [grid.text(r, self.columns[0]) for r in self.rows]
                total = totals.is_label(top[-1])
                end = len(side) - totals.is_label(side[-1])
                part = np.s_[:end, : len(top) - total]
                if set(side) == set(top[1:]) or (
                    end and numbered.first_row_labels(kinds[part].T, values[part].T)
                ):
                    self._take_side()
            return
        if len(self.rows) < 2:
            return
        words = [grid.text(row, c) for c in range(grid.width) if self.filled[row, c]]
        short = not grid.sheet and grid.lengths[row] == grid.lengths[self.rows[1]] - 1
        corner = self.columns[0] if self.side is None else self.side
        side = [grid.text(r, corner) for r in self.rows[1:]]
        if short and len(set(side)) == len(side) == len(words) and set(words) == set(side):
            self.shift, self.side = 1, corner
            self.columns = [c for c in self.columns if c > corner]
        elif self.side is not None:
            same = set(words[1:]) == set(side) and len(words) > 2
            if self.filled[row, corner] and not (same or numbered.first_row_labels(kinds, values)):
                return
            if not self.filled[row, corner] and len(set(words)) < len(self.columns):
                return
        elif (both := numbered.both_labels(kinds, values)) is None:
            raise TableError(
                f"{grid.row_place(row)} and {grid.column_place(corner)} may be labels or entries. "
                "Give --labels both or --labels none."
            )
        elif both:
            self._take_side()
        elif not numbered.first_row_labels(kinds, values):
            if numbered.first_row_labels(kinds.T, values.T):
                self._take_side()
                self.notes.append(f"Took the numbers in {grid.column_place(corner)} as labels.")
            return
        self.header = self.rows.pop(0)
        self.notes.append(f"Took the numbers in {grid.row_place(row)} as labels.")

    def _settle_columns(self) -> None:
        """An empty column is a spacer, unless it has a label or the square needs it."""
        kinds, _ = self._block()
        used = (kinds != BLANK).any(axis=0)
        if self.header is not None:
            used |= np.array([bool(label) for label in self._top()])
        elif (kinds[:, used] == BLANK).any() or used.sum() == 1:
            start = 0 if self.side is None else self.side + 1
            if used.sum() < len(self.rows) == self.grid.width - start:
                self.columns = list(range(start, self.grid.width))
                return
            if used.sum() < len(used) <= self.rows[-1] - self.rows[0] + 1:
                return
        self.columns = [c for c, keep in zip(self.columns, used, strict=True) if keep]

    def _settle_rows(self) -> None:
        """A row with no numbers is a state with no way out, or a spacer or a note."""
        grid, data, top = self.grid, set(self.rows), set(self._top())
        start = 0 if self.header is None else self.header + 1
        others = [r for r in range(start, len(grid.lines)) if r not in data]
        inside = self.filled[:, self.columns].sum(axis=1)
        for row in others:
            label = "" if self.side is None else grid.text(row, self.side)
            within = self.rows[0] < row < self.rows[-1] and inside[row] > (self.side is None)
            if within or (inside[row] and label and label in top):
                wrong = [c for c in self.columns if grid.kinds[row, c] == TEXT]
                if wrong:
                    raise grid.not_a_number(row, wrong[0])
                raise TableError(f"{grid.row_place(row)} does not line up with the other rows.")
        gaps = bool((self._block()[0] == BLANK).any())
        if self.side is None:
            empty = [r for r in others if not self.counts[r]]
            if gaps and self.header is None and empty:
                self._refuse_doubtful_margins()
        else:
            empty = [r for r in others if self.filled[r, self.side] and not inside[r]]
            known = [r for r in empty if grid.text(r, self.side) in top]
            if top and top.issuperset(self._left()):
                self.rows = sorted(self.rows + known)
                return
        between = [r for r in empty if self.rows[0] < r < self.rows[-1]]
        for extra in (between, empty):
            if gaps and len(self.rows) + len(extra) == len(self.columns):
                self.rows = sorted(self.rows + extra)
                return

    def _refuse_doubtful_margins(self) -> None:
        """Where blanks are zeros, margins of unlike sizes may be states, and move the diagonal."""
        square = len(self.grid.lines) == self.grid.width > len(self.rows) == len(self.columns)
        if square and self.rows[0] != self.columns[0]:
            raise TableError(
                f"the numbers begin in {self.grid.row_place(self.rows[0])}, "
                f"{self.grid.column_place(self.columns[0])}, and the empty rows and columns "
                "around them may be margins or states. Write the zeros, or add labels."
            )

    def _check_lengths(self) -> None:
        """A short line has lost a cell, and nothing says which."""
        lengths = self.grid.lengths[self.rows]
        if self.grid.sheet or lengths.min() > self.columns[-1]:
            return
        tally = np.bincount(lengths)
        usual = lengths[tally[lengths].argmax()]
        for k in np.flatnonzero(lengths != usual)[:1]:
            found = "1 cell" if lengths[k] == 1 else f"{lengths[k]} cells"
            raise TableError(
                f"{self.grid.row_place(self.rows[k])} has {found}, and "
                f"{self.grid.row_place(self.rows[(lengths == usual).argmax()])} has {usual}."
            )
        raise TableError(
            f"{self.grid.row_place(self.rows[0])} has {usual} cells, too few for the header."
        )

    def _drop_totals(self) -> None:
        words = [labels[-1] if len(labels) > 1 else "" for labels in (self._left(), self._top())]
        row, column = map(totals.is_label, words)
        if not (row or column):
            return
        found = totals.confirmed(self._block()[1], row, column)
        if found is None and words[0].lower() != "all":
            raise self.grid.fault(
                self.rows[-1],
                self.side or 0,
                f"{words[0]!r} does not hold the sums of the table. Remove the totals, "
                "or rename it if it is a state.",
            )
        if not found:
            return
        if row:
            self.notes.append(f"Left out the totals in {self.grid.row_place(self.rows.pop())}.")
        if column:
            place = self.grid.column_place(self.columns.pop())
            self.notes.append(f"Left out the totals in {place}.")

    def _labels(self) -> tuple[list[str], list[str]]:
        grid, left, top = self.grid, self._left(), self._top()
        down = [] if self.side is None else [(r, self.side) for r in self.rows]
        across = [(self.header or 0, c - self.shift) for c in self.columns if top]
        for label, cell in zip(left + top, down + across, strict=True):
            if not label:
                raise grid.fault(*cell, "the label is missing.")
            if label.startswith("#") and grid.kinds[cell] == ERROR:
                raise grid.not_a_number(*cell)
        if down and across and all(grid.kinds[cell] >= NUMBER for cell in down + across):
            # One side may have been written as 1 and the other as 1.0.
            spelling = dict(zip((grid.values[cell] for cell in down), left, strict=True))
            if len(spelling) == len(left):
                top = [spelling.get(grid.values[c], t) for c, t in zip(across, top, strict=True)]
        return left, top

    def stored(self) -> StoredMatrix:
        grid = self.grid
        matrix = grid.numbers(self.rows, self.columns)
        left, top = self._labels()
        used = {*self.rows, self.header}
        self.notes += grid.skipped(
            [r for r in np.flatnonzero(self.counts).tolist() if r not in used]
        )
        return StoredMatrix(
            matrix,
            tuple(left) or None,
            tuple(top) or None,
            orientation=self._direction(),
            notes=tuple(self.notes),
            row_place=[grid.row_place(r) for r in self.rows].__getitem__,
            column_place=[grid.column_place(c) for c in self.columns].__getitem__,
        )
