"""Tables in text: finding the separator that gives a matrix."""

from __future__ import annotations

import re
from contextlib import suppress

from casite.formats.readers.options import Reading
from casite.formats.readers.tables.layout import find_table
from casite.matrix.stored import StoredMatrix
from casite.tables import cells
from casite.tables.grid import Grid, TableError
from casite.tables.splitting import DECLARED, GAP, SEPARATORS, SPACE, lines_of, split

_R_ROW = re.compile(r" *\[\d+,\] ")
# What stands before the decimal comma of a line such as 1;a;b;0,5.
_ENDS_IN_UNITS = re.compile(r"[;\t|] *-?\d+$")


def table(text: str, reading: Reading) -> StoredMatrix:
    """The table in some text, with its labels."""
    lines, comments = lines_of(text)
    declared = DECLARED.fullmatch(next(iter(lines.values()), "").rstrip(" "))
    if declared:
        del lines[next(iter(lines))]
    separator = declared[1] if declared else _separator(list(lines.values()))
    if separator == SPACE:
        return _aligned(lines, comments, reading)
    return _table(lines, comments, separator, reading)


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into numbers, after a label or two."""
    sample = lines[:: max(1, len(lines) // 40)]
    if sample and _R_ROW.match(sample[-1]):
        return SPACE

    def score(separator: str) -> tuple[int, int]:
        clean = partly = 0
        for line in sample:
            texts = split(line[:4000], separator)
            texts = texts[:-1] if len(line) > 4000 else texts
            kinds = [cells.parse(text)[0] for text in texts]
            numbers = sum(kind >= cells.DASH for kind in kinds)
            if len(kinds) < 2 or not numbers or texts[0].rstrip().endswith((",", ";")):
                continue
            if separator == "," and len(texts) == 2 and _ENDS_IN_UNITS.search(texts[0]):
                continue
            words = [kind == cells.TEXT for kind in kinds if kind != cells.BLANK]
            clean += not any(words[2 if words[0] else 1 :]) and (words[0] or not any(words))
            partly += 1
        return clean + partly, clean

    scores = {separator: score(separator) for separator in SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return SPACE if best == GAP else best


def _aligned(lines: dict[int, str], comments: dict[int, str], reading: Reading) -> StoredMatrix:
    """Any space separates, unless only wider gaps give a square: labels may hold spaces."""
    failure = table = None
    try:
        table = _table(lines, comments, SPACE, reading)
        if _square(table) and (table.column_labels or not table.row_labels):
            return table
    except TableError as error:
        failure = error
    with suppress(TableError):
        wide = _table(lines, comments, GAP, reading)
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
    first = split(next(iter(lines.values()), ""), separator)
    for number, comment in comments.items():
        # numpy.savetxt writes its header as a comment.
        kinds = [cells.parse(text)[0] for text in split(comment, separator)]
        headless = sum(map(_word, first)) < 2
        fits = len(kinds) == len(first) > 1 and cells.TEXT in kinds
        fits = fits and (headless or len(first) == 3) and max(kinds) <= cells.TEXT
        if fits or (
            headless and first and first[0] in split(comment, separator) and _word(first[0])
        ):
            lines = {number: comment} | lines
    texts = list(lines.values())
    grid = Grid(lambda i: split(texts[i], separator), list(lines), decimal_comma=separator == ";")
    return find_table(grid, reading)
