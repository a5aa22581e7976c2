"""All the cells of a text file or a sheet, with their places."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from casite.tables import cells


class TableError(ValueError):
    """What is wrong with a table, and where. The reader adds the file's name."""


def check_spread(spanned: int, written: int) -> None:
    """Keep memory linear in the file, whatever rectangle its cells span."""
    if spanned > max(30_000_000, 20 * written):
        raise TableError(f"its {written:,} cells are scattered too widely to be one table.")


class Grid:
    """`row(i)` gives the text of the cells on line `lines[i]`, so that it need not be kept."""

    def __init__(
        self,
        row: Callable[[int], list[str]],
        lines: Sequence[int],
        *,
        sheet: bool = False,
        decimal_comma: bool = False,
        unit: str = "line",
    ) -> None:
        self.row = lru_cache(maxsize=4)(row)
        self.lines, self.sheet, self.decimal_comma = lines, sheet, decimal_comma
        self.unit = "row" if sheet else unit
        parse = lru_cache(maxsize=1 << 14)(cells.parse)
        values, kinds, lengths = array("d"), bytearray(), []
        for index in range(len(lines)):
            texts = row(index)
            lengths.append(len(texts))
            rest = cells.plain(texts[1:-1])
            if rest:
                (head, first), (tail, last) = parse(texts[0]), parse(texts[-1])
                kinds += bytes([head]) + bytes([cells.NUMBER]) * len(rest) + bytes([tail])
                values.fromlist([first, *rest, last])
            else:
                for kind, value in map(parse, texts):
                    kinds.append(kind)
                    values.append(value)
        self.lengths = np.array(lengths, dtype=int)
        self.width = max(lengths, default=0)
        check_spread(len(lines) * self.width, len(kinds))
        written = np.arange(self.width) < self.lengths[:, None]
        self.values, self.kinds = np.zeros(written.shape), np.zeros(written.shape, np.uint8)
        self.values[written] = np.frombuffer(values)
        self.kinds[written] = np.frombuffer(kinds, np.uint8)
        if not (self.kinds >= cells.ERROR).any():
            raise TableError("it holds no numbers.")

    def text(self, row: int, column: int) -> str:
        texts = self.row(row)
        return " ".join(texts[column].split()) if 0 <= column < len(texts) else ""

    def row_place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def column_place(self, column: int) -> str:
        return f"column {_letters(column) if self.sheet else column + 1}"

    def skipped(self, rows: list[int]) -> list[str]:
        """The note, if one is due, that these rows were left out."""
        places = ", ".join(map(self.row_place, rows[:5]))
        more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
        return [f"Skipped as titles or notes: {places}{more}."] if rows else []

    def fault(self, row: int, column: int, what: str) -> TableError:
        if self.sheet:
            return TableError(f"cell {_letters(column)}{self.lines[row]}: {what}")
        return TableError(f"{self.row_place(row)}, {self.column_place(column)}: {what}")

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        """The values of a block, each of whose cells must be a number beyond doubt, or empty."""
        block = np.ix_(rows, columns)
        kinds, values = self.kinds[block], self.values[block]
        bad = (kinds == cells.TEXT) | (kinds == cells.ERROR)
        if bad.any():
            i, j = divmod(int(bad.argmax()), len(columns))
            raise self.not_a_number(rows[i], columns[j])
        if (kinds == cells.COMMA).any():
            suspects = (kinds == cells.NUMBER) & (np.abs(values) >= 1) & (not self.sheet)
        elif not (kinds == cells.DOUBTFUL).any():
            return values
        else:
            points = ((kinds == cells.NUMBER) & (values % 1 != 0)).any()
            suspects = (kinds == cells.DOUBTFUL) & (points or not self.decimal_comma)
        for i, j in np.argwhere(suspects):
            text = self.text(rows[i], columns[j])
            if kinds[i, j] == cells.DOUBTFUL or cells.GROUPED.fullmatch(text):
                raise self.fault(
                    rows[i],
                    columns[j],
                    f"{text!r} is not a number that can be read safely: its mark may set off "
                    "decimals or thousands. Use decimal points, and no thousands separators.",
                )
        return values

    def not_a_number(self, row: int, column: int) -> TableError:
        text = self.text(row, column)
        if text == cells.UNSAVED:
            what = "its formula has no saved value. Open the file in a spreadsheet and save it."
            return self.fault(row, column, what)
        return self.fault(row, column, f"{text[:40]!r} is not a number.")


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
