"""The cells of an Excel workbook (.xlsx), by the values that were saved with it."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any, BinaryIO

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from casite.core.sources import check_archive, open_input, parsing
from casite.tables.cells import UNSAVED
from casite.tables.grid import check_spread

_LAST_ROW = 1_048_576
_WHAT = "an Excel .xlsx workbook"


def open_book(stream: BinaryIO, *, values: bool) -> Any:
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


def rows_of(sheet: Any, stream: BinaryIO) -> dict[int, dict[int, str]]:
    rows: dict[int, dict[int, str]] = {}
    valueless = set()
    with parsing(_WHAT):
        for number, column, cell in _cells(sheet):
            if cell.value is not None:
                rows.setdefault(number, {})[column] = _text(cell.value)
            elif cell.data_type != "str":  # which is a formula whose value is ""
                valueless.add((number, column))
    if valueless:  # a formula that was never calculated must not pass for a zero
        with closing(open_book(stream, values=False)) as book, parsing(_WHAT):
            for number, column, cell in _cells(book[sheet.title]):
                if cell.data_type == "f" and (number, column) in valueless:
                    rows.setdefault(number, {})[column] = UNSAVED
    return rows


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value).upper() if isinstance(value, bool) else str(value)


def visible_sheets(path: str) -> dict[str, dict[int, list[str]]]:
    """The text of the cells of each sheet that is not hidden, by the number of their row."""
    found = {}
    with open_input(path) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        check_archive(stream)
        with closing(open_book(stream, values=True)) as book:
            for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
                found[sheet.title] = {
                    number: [texts.get(column, "") for column in range(max(texts) + 1)]
                    for number, texts in sorted(rows_of(sheet, stream).items())
                }
    return found
