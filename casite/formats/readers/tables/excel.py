"""The matrix in an Excel workbook (.xlsx)."""

from __future__ import annotations

import warnings
from contextlib import closing
from dataclasses import replace

from casite.core.sources import check_archive, open_input
from casite.errors import suggestion
from casite.formats.readers.options import Reading
from casite.formats.readers.tables.layout import find_table
from casite.matrix.stored import StoredMatrix
from casite.tables.grid import Grid, TableError, check_spread
from casite.tables.sheets import open_book, rows_of


def read(path: str, reading: Reading) -> StoredMatrix:
    """The table on the sheet called `name`, or on the only visible sheet with a square one."""
    name = reading.name
    with open_input(path) as stream, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose in saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        check_archive(stream)
        with closing(open_book(stream, values=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if name is not None and name not in sheets:
                raise TableError(f"it has no sheet {name!r}.{suggestion(name, sheets)}")
            visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
            found: dict[str, StoredMatrix | TableError] = {}
            for title in (visible or sheets) if name is None else [name]:
                if rows := rows_of(sheets[title], stream):
                    found[title] = _table(rows, reading)
        return _choose(found, list(sheets))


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
