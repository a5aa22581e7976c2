"""Reading back the tables that casite wrote, also after a spreadsheet has saved them."""

from __future__ import annotations

import csv
import gzip
import io
import json
import os
import re
import zlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

from casite.core.files import StrPath, decode, read_text, spreadsheet_safe
from casite.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# The columns by which each analysis's table is known.
_MARKS = {
    "simulate": {"time", "n_open"},
    "transient": {"time", "open_probability"},
    "spark_durations": {"time", "density", "survival"},
    "spark_peaks": {"peak", "probability"},
    "dwell_times": {"time", "open_density", "closed_density"},
    "sweep": {"states", "open_probability"},
}
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DECIMAL_POINT = re.compile(r"[+-]?(0?\.\d+|\d+\.(\d{1,2}|\d{4,}))([eE][+-]?\d+)?")
# Columns that are neither keys nor statistics. "Unnamed" is the index that pandas saves.
_BOOKKEEPING = re.compile(r"|Unnamed: \d+|error|states|(sparks|ignition)\.threshold")
# Room for a title and notes above the header. A file with none by then is no table of ours.
_MOST_LINES_ABOVE = 50
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null")


def names_a_table(path: StrPath) -> bool:
    return os.fspath(path).lower().endswith((".csv", ".csv.gz", ".tsv"))


def _known(columns: Iterable[str]) -> str | None:
    names = set(columns)
    if {"states", "ignition.mean"} <= names:
        return "sweep"
    return next((analysis for analysis, marks in _MARKS.items() if marks <= names), None)


def analysis_of(table: pd.DataFrame) -> str | None:
    """The analysis that made a table: by its `attrs`, or by its columns where those are lost."""
    return table.attrs.get("analysis") or _known(table.columns)


def varied_keys(table: pd.DataFrame) -> list[str]:
    """The keys of a sweep: what is no statistic, and by preference comes before them."""
    from casite.formats.statistic_columns import statistic_named

    names = [name for name in table.columns if isinstance(name, str)]
    others = [name for name in names if not (_BOOKKEEPING.fullmatch(name) or statistic_named(name))]
    first = names[: names.index("states")] if "states" in names else []
    recorded = [key for key in table.attrs.get("keys", ()) if key in names]
    keys = recorded or [key for key in first if key in others] or others
    if not keys:
        raise InputError("This table has lost the columns of the keys that its sweep varied.")
    return keys


def read_table(path: StrPath) -> pd.DataFrame:
    """The table under the first line that is the header of one of casite's tables."""
    text = _text(os.path.expanduser(path))
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                header = [_plain(cell) for cell in row]
                if _known(header):
                    rows = [(reader.line_num, list(map(_plain, each))) for each in reader]
                    return _frame(path, header, dict(rows))
                if reader.line_num > _MOST_LINES_ABOVE:
                    break
        except csv.Error:
            continue
    raise InputError(
        f"{path} is not a table of casite sweep, simulate, transient, sparks or dwell: "
        "no line has the names of their columns."
    )


def swept_site(path: StrPath) -> str:
    """The text of the site in the file that a sweep keeps beside its table."""
    companion = f"{os.path.expanduser(path)}.json"
    try:
        return str(json.loads(read_text(companion))["sweep"]["site"][0])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{companion} does not describe a sweep.") from None


def _text(path: str) -> str:
    if not path.lower().endswith(".gz"):
        return read_text(path)
    try:
        with gzip.open(path) as stream:
            return decode(stream.read(), source=path)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {error}") from None


def _plain(cell: str) -> str:
    cell = cell.strip()
    return cell[1:] if spreadsheet_safe(cell[1:]) == cell and cell else cell


def _frame(path: StrPath, header: list[str], rows: dict[int, list[str]]) -> pd.DataFrame:
    import pandas as pd

    rows = {line: row for line, row in rows.items() if any(row) and row != header}
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    needed = max(place for place, name in enumerate(header) if name not in ("", "error")) + 1
    for line, row in rows.items():
        if len(row) < needed or any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: there are {len(row)} cells, and {len(header)} in the header."
            )
    # Among decimal points, the comma of 1,000 is no decimal mark, and such a cell stays text.
    every = [cell for row in rows.values() for cell in row]
    points = any(map(_DECIMAL_POINT.fullmatch, every))
    commas = not points or any(
        _DECIMAL_COMMA.fullmatch(cell) and not _GROUPED.fullmatch(cell) for cell in every
    )
    columns = {}
    for place, name in enumerate(header):
        if name in columns:
            raise InputError(f"{path} has two columns named {name!r}.")
        if name:
            cells = [row[place] if place < len(row) else "" for row in rows.values()]
            columns[name] = _column(cells, commas)
    return pd.DataFrame(columns)


def _column(cells: list[str], commas: bool) -> list[float | str | None]:
    def value(cell: str) -> float | str | None:
        if cell.lower() in _MISSING:
            return None
        number = cell.replace("−", "-")
        if commas and _DECIMAL_COMMA.fullmatch(number):
            number = number.replace(",", ".")
        try:
            return float(number)
        except ValueError:
            return cell

    return list(map(value, cells))
