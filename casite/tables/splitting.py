"""Cutting text into lines, and lines into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

from casite.tables import cells

SPACE, GAP = " ", "  "
# In order of precedence: a comma or a space may also stand inside a cell.
SEPARATORS = ("\t", ";", "|", ",", SPACE, GAP)
DECLARED = re.compile(r'(?i)"?sep=([^"])"?[,;\t]*')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')


def lines_of(text: str) -> tuple[dict[int, str], dict[int, str]]:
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


def split(line: str, separator: str) -> list[str]:
    if separator == GAP:
        return re.split(r"\s{2,}|\t", line.strip())
    if separator == "|":
        line = line.strip().removeprefix("|").removesuffix("|").replace("**", "")
    if separator == SPACE:
        line = line.rstrip().removesuffix(";")
        if '"' not in line:
            return (line.replace(" %", "%") if "%" in line else line).split()
        line = " ".join(line.split())
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def cuttings(text: str) -> Iterator[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """For each separator that the text may have, the cells of its lines, with their numbers.

    A comment just above the table comes too, since numpy.savetxt writes its header as one.
    """
    lines, comments = lines_of(text)
    declared = DECLARED.fullmatch(next(iter(lines.values()), "").rstrip(" "))

    def cut(separator: str) -> Iterator[tuple[int, list[str]]]:
        for number, line in (comments | lines).items():
            texts = split(line, separator)
            while separator == SPACE and (units := _units_in(texts)):
                texts[units - 1 : units + 1] = [" ".join(texts[units - 1 : units + 1])]
            yield number, texts

    for separator in [declared[1]] if declared else SEPARATORS[:-1]:
        yield separator, cut(separator)


def _units_in(texts: list[str]) -> int:
    """The place of a word in brackets that belongs to the name before it, or 0."""
    named = texts and not texts[0].startswith(("(", "["))
    return next((k for k, text in enumerate(texts) if named and text.startswith(("(", "["))), 0)
