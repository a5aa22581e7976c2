"""A table of named columns, from delimited text, an Excel workbook or a DataFrame.

The caller says how to recognise its header. What stands above that is a title, and is skipped.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casite.core.arrays import Floats
from casite.core.decoding import decode
from casite.core.sources import input_name, open_input, read_bytes
from casite.errors import InputError
from casite.tables import cells
from casite.tables.grid import Grid, TableError
from casite.tables.splitting import cuttings
from casite.tables.units import converted, is_unit, readings

if TYPE_CHECKING:
    import pandas as pd

# The text of each cell, under the number of its line.
Rows = Mapping[int, list[str]]
HeaderTest = Callable[[list[str]], bool]

MISSING = ("", "na", "n/a", "#n/a", "nan", "null")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Instruments write long preambles, but a header is not sought through a whole recording.
_LONGEST_TITLE = 200
_UNNAMED = re.compile(r"Unnamed: \d+")  # what pandas calls a column that has no name
_SUMMARY = re.compile(r"(?i)((grand )?total|sum|mean|average|median|sd|std|min|max|count):?")
_NOTES = re.compile(r"(?i)(note|comment|remark)s?")


class Column(NamedTuple):
    """A column's place from 0, and the unit that its header gives."""

    number: int
    unit: str | None = None


class NamedTable:
    """`headers` has the name of each column that holds data, under its place from 0.

    Errors begin with `source`, and give the line or row that an editor would show.
    """

    def __init__(self, source: str, header: list[str], rows: Rows, row_word: str, comma: bool):
        self.source, self._row_word, self._comma = source, row_word, comma
        header = ["" if _UNNAMED.fullmatch(name) else name for name in header]
        rows = {line: row for line, row in rows.items() if any(row) and row != header}
        self.lines, self._rows, self._header = list(rows), list(rows.values()), header
        self._take_units()
        while self._rows and _is_note(self._rows[-1]) and sum(map(bool, header)) > 1:
            del self._rows[-1], self.lines[-1]
        if not self._rows:
            raise InputError(f"{source} has a header but no rows.")
        self.headers = {k: n for k, n in enumerate(header) if n and not _NOTES.fullmatch(n)}
        for column in range(max(map(len, self._rows))):
            if column >= len(header) or not header[column]:
                self._check_unnamed(column)

    def _take_units(self) -> None:
        """Units may have a row of their own, under the names."""
        first = self._rows[0] if self._rows else []
        units = [text[1:-1] if text[:1] + text[-1:] in ("()", "[]") else text for text in first]
        has_none = bool(first) and not any(unit.strip("-") for unit in units)
        if (has_none or any(map(is_unit, units))) and not any(map(_is_number, first)):
            for k, unit in enumerate(units[: len(self._header)]):
                if unit.strip("-") and self._header[k]:
                    self._header[k] += f" ({unit})"
            del self._rows[0], self.lines[0]

    def _check_unnamed(self, column: int) -> None:
        """It may number the rows, as pandas and R do, or hold remarks. Other numbers are data."""
        texts = self.texts(column)
        if column == 0 and all(map(str.isdecimal, texts)):
            return
        for row in (row for row, text in enumerate(texts) if _is_number(text)):
            hint = " With decimal commas, separate cells by semicolons." * (
                self._row_word == "line"
            )
            raise self.fault(row, column, f"{texts[row]!r} is under no name in the header.{hint}")

    def drop_summaries(self) -> None:
        """Leave out the last rows, as far as they are labelled as totals, means and the like."""
        while len(self._rows) > 1 and any(map(_SUMMARY.fullmatch, self._rows[-1][:2])):
            del self._rows[-1], self.lines[-1]

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """The words for a row, a column or a cell. Rows count from 0, below the header."""
        parts = [self.source]
        if row is not None:
            parts.append(f"{self._row_word} {self.lines[row]}")
        if column is not None:
            name = self.headers.get(column)
            parts.append(f"column {column + 1}" + (f" ({name!r})" if name else ""))
        return ", ".join(parts)

    def fault(self, row: int | None, column: int | None, what: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {what}")

    def texts(self, column: int) -> list[str]:
        """The cells of a column as they were typed."""
        return [row[column] if column < len(row) else "" for row in self._rows]

    def find(self, names: Sequence[str]) -> Column | None:
        """The column with the first of these names that any has, in whatever letter case."""
        for name in names:
            found = [
                Column(number, units[0])
                for number, header in self.headers.items()
                if (units := _units_after(header, [name]))
            ]
            if len(found) > 1:
                problem = f"column {found[0].number + 1} already gives {name}."
                raise self.fault(None, found[1].number, problem)
            if found:
                return found[0]
        return None

    def numbers(self, wanted: Mapping[Column, str | None]) -> list[Floats]:
        """Each column in the unit asked for, as `converted` takes it, with NaN for empty cells.

        They are read together, since one column's decimal mark tells what another's means.
        """
        numbers = [column.number for column in wanted]
        texts = [self.texts(number) for number in numbers]
        rows = [
            ["" if t.lower() in MISSING else t for t in row] for row in zip(*texts, strict=True)
        ]
        # A last row of zeros keeps a table of nothing but text from being refused as a whole.
        rows.append(["0"] * len(numbers))
        grid = _Block(rows.__getitem__, range(len(rows)), decimal_comma=self._comma)
        grid.blame = lambda row, k, what: self.fault(row, numbers[k], what)
        values = grid.numbers(range(len(self)), range(len(numbers)))
        values[grid.kinds[:-1] < cells.NUMBER] = np.nan
        found = []
        for (column, unit), each in zip(wanted.items(), values.T, strict=True):
            try:
                found.append(each if column.unit is None else converted(each, column.unit, unit))
            except ValueError as error:
                raise self.fault(None, column.number, str(error)) from None
        return found


class _Block(Grid):
    """Some columns of a table, whose faults are placed in the whole."""

    blame: Callable[[int, int, str], InputError]

    def fault(self, row: int, column: int, what: str) -> TableError:
        raise self.blame(row, column, what)


def _is_number(text: str) -> bool:
    return cells.parse(text)[0] >= cells.NUMBER


def _is_note(row: list[str]) -> bool:
    """Whether a last row is a remark in the margin."""
    return not any(row[1:]) and not _is_number(row[0])


def _units_after(header: str, names: Iterable[str]) -> list[str | None]:
    wanted = {name.casefold() for name in names}
    return [unit for name, unit in readings(header) if name.casefold() in wanted]


def having(*names: str) -> HeaderTest:
    """The test for a header with one of these names, in any letter case and with any unit."""
    return lambda header: any(_units_after(cell, names) for cell in header)


def read_columns(
    source: Any, what: str, is_header: HeaderTest, needs: str, bare: Sequence[str] = ()
) -> NamedTable:
    """The table in a file, a DataFrame or a mapping of columns.

    For messages, `what` names the table ("the protocol"), and `needs` says what its header must
    have ("a column named 'time'"). Text with nothing but numbers may have the columns `bare`.
    """
    if not isinstance(source, str | os.PathLike):
        return _from_frame(_frame(source, what), what, is_header, needs)
    name = input_name(source)
    with open_input(name) as stream:
        data = read_bytes(stream)
        if data.startswith(_OLD_EXCEL):
            raise ValueError("it is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        if not data.startswith(_ZIP):
            try:
                text = decode(data, source=name)
            except InputError as error:
                raise ValueError(str(error)) from None
            for separator, rows in cuttings(text):
                if found := _under_header(rows, is_header):
                    return NamedTable(name, *found, "line", separator == ";")
            for separator, rows in cuttings(text) if bare else ():
                if numbers := _only_numbers(rows, len(bare)):
                    return NamedTable(name, list(bare), numbers, "line", separator == ";")
            cells = [line.strip() for line in text.splitlines()]  # it may be a single column
            found = _under_header(((k, [c]) for k, c in enumerate(cells, start=1)), is_header, 1)
            if found and all(_is_number(row[0]) for row in found[1].values() if row[0]):
                return NamedTable(name, *found, "line", False)
            raise InputError(f"{name} has no header with {needs}.")
    return _from_workbook(name, is_header, needs)


def _under_header(
    rows: Iterator[tuple[int, list[str]]], is_header: HeaderTest, fewest: int = 2
) -> tuple[list[str], Rows] | None:
    """The header and the rows below it. A title may pass the test too, so the last one counts."""
    header: list[str] = []
    below: dict[int, list[str]] = {}
    tidy = ((line, [" ".join(cell.split()) for cell in row]) for line, row in rows)
    for count, (line, row) in enumerate(tidy):
        if sum(map(bool, row)) >= fewest and not any(map(_is_number, row)) and is_header(row):
            header, below = row, {}
        elif header:
            below[line] = row
            if sum(map(_is_number, row)) > 1:
                break
        elif count > _LONGEST_TITLE:
            break
    return (header, below | dict(tidy)) if header else None


def _only_numbers(rows: Iterator[tuple[int, list[str]]], width: int) -> Rows:
    """The rows, if each is this many numbers, and else none."""
    found = {}
    for line, row in rows:
        if len(row) != width or not all(map(_is_number, row)):
            return {}
        found[line] = [cell.strip() for cell in row]
    return found


def _from_workbook(name: str, is_header: HeaderTest, needs: str) -> NamedTable:
    from casite.tables.sheets import visible_sheets

    sheets = visible_sheets(name)
    tables = {title: _under_header(iter(rows.items()), is_header) for title, rows in sheets.items()}
    found = {title: table for title, table in tables.items() if table}
    if not found:
        raise InputError(f"No sheet of {name} has a header with {needs}.")
    if len(found) > 1:
        raise InputError(
            f"{name} has such a table on each of the sheets {', '.join(map(repr, found))}. "
            "Hide the others, or save the one that is meant as a file of its own."
        )
    [(title, table)] = found.items()
    return NamedTable(f"{name}, sheet {title!r}" if len(sheets) > 1 else name, *table, "row", False)


def _frame(source: Any, what: str) -> pd.DataFrame:
    import pandas as pd

    if not isinstance(source, pd.DataFrame | pd.Series | Mapping):
        raise InputError(f"Give {what} as a DataFrame or a path, not {type(source).__name__}.")
    try:
        frame = pd.DataFrame(source)
        named = [name for name in frame.index.names if name and name not in frame.columns]
        return frame.reset_index(named) if named else frame
    except (ValueError, TypeError) as error:
        raise InputError(f"The columns of {what} do not make a table: {error}.") from None


def _from_frame(frame: pd.DataFrame, what: str, is_header: HeaderTest, needs: str) -> NamedTable:
    """Rows are numbered by position, as `iloc` does."""
    source, header = what[:1].upper() + what[1:], [str(name).strip() for name in frame.columns]
    if not is_header(header):
        raise InputError(
            f"{source} needs {needs}. It has {', '.join(map(repr, header)) or 'none'}."
        )
    values = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = {number: [str(cell).strip() for cell in row] for number, row in enumerate(values)}
    return NamedTable(source, header, rows, "row", False)
