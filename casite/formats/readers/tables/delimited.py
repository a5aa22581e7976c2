"""Tables in text: finding the separator, and cutting lines into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

from casite.formats.readers.options import Reading
from casite.formats.readers.tables import cells
from casite.formats.readers.tables.grid import Grid, TableError
from casite.formats.readers.tables.layout import find_table
from casite.matrix.stored import StoredMatrix

_SPACE, _GAP = " ", "  "
# In order of precedence: a comma or a space may also stand inside a cell.
_SEPARATORS = ("\t", ";", "|", ",", _SPACE, _GAP)
_DECLARED = re.compile(r'(?i)"?sep=([^"])"?[,;\t]*')
_R_ROW = re.compile(r" *\[\d+,\] ")
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')


def table(text: str, reading: Reading) -> StoredMatrix:
    """The table in some text, with its labels."""
    lines, comments = _lines(text)
    declared = _DECLARED.fullmatch(next(iter(lines.values()), "").rstrip(" "))
    if declared:
        del lines[next(iter(lines))]
    separator = declared[1] if declared else _separator(list(lines.values()))
    if separator == _SPACE:
        return _aligned(lines, comments, reading)
    return _table(lines, comments, separator, reading)


def _lines(text: str) -> tuple[dict[int, str], dict[int, str]]:
    """The lines that hold cells, and the comments above them, by line number."""
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    source = text.split("\n")
    end = 0
    for index, line in enumerate(source):
        bare = line.strip(" ")
        if index < end or not bare or _is_rule(bare):
            continue
        if bare.startswith(("#", "% ", "%%")) and not cells.SPREADSHEET_ERROR.match(bare):
            if not lines:
                comments = {index + 1: bare[1:].lstrip(" ")}
            continue
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):  # a cell with line breaks in it
            ahead = range(index + 1, min(index + 50, len(source)))
            end = next((k for k in ahead if source[k].count('"') % 2), index) + 1
            line = " ".join(source[index:end])
        lines[index + 1] = line
    return lines, comments


def _is_rule(line: str) -> bool:
    """Whether the line only decorates a table, as in Markdown."""
    if line.strip("-=+:| "):
        return line.startswith("```")
    return any(mark in line for mark in ("---", "===", ":-", "-:"))


def _split(line: str, separator: str) -> list[str]:
    if separator == _GAP:
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == "|":
        line = line.strip().removeprefix("|").removesuffix("|").replace("**", "")
    if separator == _SPACE:
        line = line.rstrip().removesuffix(";")
        if '"' not in line:
            return (line.replace(" %", "%") if "%" in line else line).split()
        line = " ".join(line.split())
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into numbers, after a label or two."""
    sample = lines[:: max(1, len(lines) // 40)]
    if sample and _R_ROW.match(sample[-1]):
        return _SPACE

    def score(separator: str) -> tuple[int, int]:
        clean = partly = 0
        for line in sample:
            texts = _split(line[:4000], separator)
            texts = texts[:-1] if len(line) > 4000 else texts
            kinds = [cells.parse(text)[0] for text in texts]
            numbers = sum(kind >= cells.DASH for kind in kinds)
            if len(kinds) < 2 or not numbers or texts[0].rstrip().endswith((",", ";")):
                continue
            words = [kind == cells.TEXT for kind in kinds if kind != cells.BLANK]
            clean += not any(words[2 if words[0] else 1 :]) and (words[0] or not any(words))
            partly += 1
        return clean + partly, clean

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return _SPACE if best == _GAP else best


def _aligned(lines: dict[int, str], comments: dict[int, str], reading: Reading) -> StoredMatrix:
    """Any space separates, unless only wider gaps give a square: labels may hold spaces."""
    failure = table = None
    try:
        table = _table(lines, comments, _SPACE, reading)
        if _square(table) and (table.column_labels or not table.row_labels):
            return table
    except TableError as error:
        failure = error
    with suppress(TableError):
        wide = _table(lines, comments, _GAP, reading)
        labels = (*(wide.row_labels or ()), *(wide.column_labels or ()))
        if _square(wide) and len(labels) > 1 and any(" " in label for label in labels):
            return wide
    if table is None:
        raise TableError(str(failure))
    return table


def _word(text: str) -> bool:
    return cells.parse(text)[0] == cells.TEXT


def _square(table: StoredMatrix) -> bool:
    return bool(table.matrix.shape[0] == table.matrix.shape[1])


def _table(
    lines: dict[int, str], comments: dict[int, str], separator: str, reading: Reading
) -> StoredMatrix:
    first = _split(next(iter(lines.values()), ""), separator)
    for number, comment in comments.items():
        # numpy.savetxt writes its header as a comment.
        kinds = [cells.parse(text)[0] for text in _split(comment, separator)]
        headless = sum(map(_word, first)) < 2
        fits = len(kinds) == len(first) > 1 and cells.TEXT in kinds
        fits = fits and (headless or len(first) == 3) and max(kinds) <= cells.TEXT
        if fits or (
            headless and first and first[0] in _split(comment, separator) and _word(first[0])
        ):
            lines = {number: comment} | lines
    texts = list(lines.values())
    grid = Grid(lambda i: _split(texts[i], separator), list(lines), decimal_comma=separator == ";")
    return find_table(grid, reading)


def cuttings(text: str) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """For each separator that the text may have, the cells of its lines, with their numbers.

    A comment just above the table comes too, since numpy.savetxt writes its header as one.
    """
    lines, comments = _lines(text)
    declared = _DECLARED.fullmatch(next(iter(lines.values()), "").rstrip(" "))

    def cut(separator: str) -> Iterator[tuple[int, list[str]]]:
        for number, line in (comments | lines).items():
            texts = _split(line, separator)
            while separator == _SPACE and (units := _units_in(texts)):
                texts[units - 1 : units + 1] = [" ".join(texts[units - 1 : units + 1])]
            yield number, texts

    for separator in [declared[1]] if declared else _SEPARATORS[:-1]:
        yield separator, cut(separator)


def _units_in(texts: list[str]) -> int:
    """The place of a word in brackets that belongs to the name before it, or 0."""
    named = texts and not texts[0].startswith(("(", "["))
    return next((k for k, text in enumerate(texts) if named and text.startswith(("(", "["))), 0)
