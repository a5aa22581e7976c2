"""Writing CSV: every number at full precision, and no text that a spreadsheet would run."""

from __future__ import annotations

import codecs
import csv
import io
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.core.files import StrPath, spreadsheet_safe
from casite.formats.targets import check_outputs, format_suffix, open_output

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".csv.gz")
# So many rows are held as text at once, which takes a few megabytes.
_ROWS_AT_ONCE = 20_000


def cell(value: Any) -> Any:
    """Text made safe, a missing value as empty text, and a number as it is."""
    if isinstance(value, str):
        return spreadsheet_safe(value)
    return "" if value is None or value != value else value


def csv_lines(rows: Iterable[Iterable[Any]], quoting: Any = csv.QUOTE_MINIMAL) -> bytes:
    """The rows in UTF-8."""
    return _lines((map(cell, row) for row in rows), quoting)


def _lines(rows: Iterable[Iterable[Any]], quoting: Any) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n", quoting=quoting).writerows(rows)
    return buffer.getvalue().encode(errors="backslashreplace")


def excel_mark(texts: Iterable[str]) -> bytes:
    """How to begin a file of these texts. Without it, Excel takes UTF-8 for the local code page."""
    return b"" if all(map(str.isascii, texts)) else codecs.BOM_UTF8


def write_columns(
    path: StrPath, head: bytes, columns: Sequence[Any], quoting: Any = csv.QUOTE_MINIMAL
) -> None:
    """A file of `head`, then the rows of these arrays."""

    def lines(start: int) -> bytes:
        parts = [column[start : start + _ROWS_AT_ONCE] for column in columns]
        cells = [p.tolist() if _is_plain(p) else map(cell, p.tolist()) for p in parts]
        return _lines(zip(*cells, strict=True), quoting)

    _write(path, head, map(lines, range(0, max(map(len, columns), default=0), _ROWS_AT_ONCE)))


def _is_plain(values: Any) -> bool:
    return values.dtype.kind in "biuf" and not np.isnan(values).any()


def check_table_path(path: StrPath, source: StrPath | None = None) -> None:
    """Refuse a path that `write_table` could not write, before any long work."""
    format_suffix(path, TABLE_SUFFIXES)
    check_outputs(path, source=source)


def write_table(path: StrPath, table: pd.DataFrame) -> None:
    """The columns, without the index."""
    columns = [values.to_numpy() for _, values in table.items()]
    write_columns(path, csv_lines([map(str, table.columns)]), columns)


def write_state_table(
    path: StrPath, columns: Sequence[str], chunks: Iterable[pd.DataFrame]
) -> None:
    """A long table of numbers, in which a column has few values, so each is formatted once."""

    def texts(values: pd.Series) -> list[str]:
        codes, distinct = values.factorize(use_na_sentinel=False)
        return np.array([repr(value) for value in distinct.tolist()], object)[codes].tolist()

    def lines(chunk: pd.DataFrame) -> bytes:
        rows = zip(*(texts(values) for _, values in chunk.items()), strict=True)
        return "\n".join([*map(",".join, rows), ""]).encode()

    # A spreadsheet may split at a semicolon or a tab, which would start a new cell inside a name.
    risky = any(mark in name for name in columns for mark in ";\t\r")
    head = csv_lines([columns], csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL)
    _write(path, excel_mark(columns) + head, map(lines, chunks))


def _write(path: StrPath, head: bytes, blocks: Iterable[bytes]) -> None:
    with open_output(path) as stream:
        for block in chain([head], blocks):
            stream.write(block)
