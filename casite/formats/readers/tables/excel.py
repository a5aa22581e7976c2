"""Excel workbooks (.xlsx), by the values that were saved with them."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, BinaryIO

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from casite.errors import suggestion
from casite.formats.readers.options import Reading
from casite.formats.readers.tables.cells import UNSAVED
from casite.formats.readers.tables.grid import Grid, TableError, check_spread
from casite.formats.readers.tables.layout import find_table
from casite.formats.sources import check_archive, open_input, parsing
from casite.matrix.stored import StoredMatrix

_LAST_ROW = 1_048_576
_WHAT = "an Excel .xlsx workbook"


def read(path: str, reading: Reading) -> StoredMatrix:
    """The table on the sheet called `name`, or on the only visible sheet with a square one."""
    name = reading.name
    with open_input(path) as stream, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose in saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        check_archive(stream)
        with closing(_open(stream, values=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if name is not None and name not in sheets:
                raise TableError(f"it has no sheet {name!r}.{suggestion(name, sheets)}")
            visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
            found: dict[str, StoredMatrix | TableError] = {}
            for title in (visible or sheets) if name is None else [name]:
                if rows := _rows(sheets[title], stream):
                    found[title] = _table(rows, reading)
        return _choose(found, list(sheets))


def _open(stream: BinaryIO, *, values: bool) -> Any:
    stream.seek(0)
    with parsing(_WHAT):
        return openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)


def _cells(sheet: Any) -> Iterator[tuple[int, int, Any]]:
    """The cells that are in the file, whatever size the sheet declares."""
    sheet.reset_dimensions()
    spanned = written = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise ValueError(f"a sheet has more than {_LAST_ROW:,} rows")
        spanned += len(row)
        check_spread(spanned, written)
        for column, cell in enumerate(row):
            if cell is not EMPTY_CELL:
                written += 1
                yield number, column, cell


def _rows(sheet: Any, stream: BinaryIO) -> dict[int, dict[int, str]]:
    rows: dict[int, dict[int, str]] = {}
    valueless = set()
    with parsing(_WHAT):
        for number, column, cell in _cells(sheet):
            if cell.value is not None:
                rows.setdefault(number, {})[column] = _text(cell.value)
            elif cell.data_type != "str":  # which is a formula whose value is ""
                valueless.add((number, column))
    if valueless:  # a formula that was never calculated must not pass for a zero
        with closing(_open(stream, values=False)) as book, parsing(_WHAT):
            for number, column, cell in _cells(book[sheet.title]):
                if cell.data_type == "f" and (number, column) in valueless:
                    rows.setdefault(number, {})[column] = UNSAVED
    return rows


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value).upper() if isinstance(value, bool) else str(value)


def _table(rows: dict[int, dict[int, str]], reading: Reading) -> StoredMatrix | TableError:
    lines = range(min(rows), max(rows) + 1)

    def row(index: int) -> list[str]:
        texts = rows.get(lines[index], {})
        return [texts.get(column, "") for column in range(max(texts, default=-1) + 1)]

    try:
        check_spread(len(lines) * max(map(max, rows.values())), sum(map(len, rows.values())))
        return find_table(Grid(row, lines, sheet=True), reading)
    except TableError as error:
        return error


def _choose(found: dict[str, StoredMatrix | TableError], titles: list[str]) -> StoredMatrix:
    if not found:
        raise TableError(f"it holds no numbers. Its sheets: {', '.join(map(repr, titles))}.")
    tables = {title: table for title, table in found.items() if isinstance(table, StoredMatrix)}
    square = [title for title, table in tables.items() if len(set(table.matrix.shape)) == 1]
    # A lone number on a sheet of notes is no rival to a matrix.
    square = [title for title in square if tables[title].matrix.shape[0] > 1] or square
    if len(found) > 1 and len(square) != 1:
        listed = "; ".join(f"{title!r} ({_describe(table)})" for title, table in found.items())
        raise TableError(f"choose one of its sheets with --name: {listed}.")
    title = square[0] if square else next(iter(found))
    if title not in tables:
        raise TableError(f"sheet {title!r}, {found[title]}")
    notes = [f"Read the sheet {title!r}."] if len(titles) > 1 else []
    notes += [
        f"Passed over the sheet {other!r} ({_describe(table)})."
        for other, table in found.items()
        if other != title
    ]
    return replace(tables[title], notes=(*notes, *tables[title].notes))


def _describe(table: StoredMatrix | TableError) -> str:
    if isinstance(table, TableError):
        return str(table).rstrip(".")
    return " × ".join(map(str, table.matrix.shape))


def visible_sheets(path: str) -> dict[str, dict[int, list[str]]]:
    """The text of the cells of each sheet that is not hidden, by the number of their row."""
    found = {}
    with open_input(path) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        check_archive(stream)
        with closing(_open(stream, values=True)) as book:
            for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
                found[sheet.title] = {
                    number: [texts.get(column, "") for column in range(max(texts) + 1)]
                    for number, texts in sorted(_rows(sheet, stream).items())
                }
    return found
