"""Printed lists of entries: sparse matrices, NetworkX's edge lists and stacked pandas Series."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from casite.formats.readers.options import Reading
from casite.formats.readers.pasted import frames, syntax
from casite.formats.readers.tables.edges import edge_list
from casite.matrix.stored import StoredMatrix
from casite.tables import cells
from casite.tables.grid import Grid, TableError

# SciPy and MATLAB print (1, 2) 0.5, Octave (1, 2) -> 0.5, and Julia [1, 2] = 0.5.
_ENTRY = re.compile(r"\s*[(\[] *(\d+) *, *(\d+) *[)\]]\s*(?:->|=|\s)\s*(\S+)\s*")
_NODE = r"\([^()]*\)|[^\s,;]+"
_EDGE = re.compile(rf"({_NODE})[ ,;\t]({_NODE})[ ,;\t](\{{.*\}})\s*")
_DELIMITED_EDGE = re.compile(r"([^,;\t{]+)[,;\t]([^,;\t{]+)[,;\t](\{.*\})\s*")
_ARROW = re.compile(r"\s*([^\s,;{}]+?) *(?:--?>|→) *([^\s,;:={}]+)[\s,;:=]+(\S+)\s*")

Lines = dict[int, str]


def read(text: list[str], reading: Reading) -> StoredMatrix | None:
    """The chain, if these lines list its entries in one of these ways."""
    lines = {
        number: line.rstrip()
        for number, line in enumerate(text, 1)
        if line.strip() and not line.lstrip().startswith(("#", "```")) and line.strip()[-1] != "="
    }
    if not lines or reading.wants_matrix:
        return None
    first = next(iter(lines.values()))
    if _ENTRY.fullmatch(first) and cells.parse(first.split()[-1])[0] >= cells.ERROR:
        rows = [list(found.groups()) for found in _all(lines, _ENTRY.fullmatch, "(1, 2) 0.5")]
        table = _listed(list(lines), rows, Reading(layout="edges"))
        return replace(table, orientation=None, notes=("Read a printed sparse matrix.",))
    if "# type: sparse matrix" in text[:5]:  # Octave's `save`
        rows = [line.split() for line in lines.values()]
        return replace(_listed(list(lines), rows, Reading(layout="edges")), orientation=None)
    if all(map(_ARROW.fullmatch, lines.values())):
        rows = [list(found.groups()) for found in _all(lines, _ARROW.fullmatch, "A -> B 0.5")]
        if all(cells.parse(row[2])[0] >= cells.NUMBER for row in rows):
            table = _listed(list(lines), rows, Reading(layout="edges"))
            return replace(table, orientation="rows", notes=("Read one arrow a line.",))
    if _edge(first):
        return _networkx(lines, reading)
    return _stacked(lines, reading)


def _edge(line: str) -> re.Match[str] | None:
    return _EDGE.fullmatch(line) or _DELIMITED_EDGE.fullmatch(line)


def _all(
    lines: Lines, match: Callable[[str], re.Match[str] | None], example: str
) -> list[re.Match[str]]:
    matches = []
    for number, line in lines.items():
        if not (found := match(line)):
            raise TableError(f"line {number} is not an entry such as {example}.")
        matches.append(found)
    return matches


def _listed(numbers: list[int], rows: list[list[str]], reading: Reading) -> StoredMatrix:
    table = edge_list(Grid(rows.__getitem__, numbers), reading)
    assert table is not None  # a list that is asked for is read or refused
    return table


def _networkx(lines: Lines, reading: Reading) -> StoredMatrix:
    edges = []
    for number, found in zip(lines, _all(lines, _edge, "A B {'weight': 0.5}"), strict=True):
        attributes = syntax.parse(found[3], number)
        edges.append((found[1], found[2], attributes))
    table = frames.from_edges(edges, reading, list(lines))
    note = "Each line is taken to go one way, from its first node to its second."
    return replace(table, notes=(note,))


def _stacked(lines: Lines, reading: Reading) -> StoredMatrix | None:
    """A Series with two levels, where a line that begins with spaces repeats the first."""
    if not any(line.startswith("  ") for line in lines.values()):
        return None
    numbers: list[int] = []
    rows: list[list[str]] = []
    header: list[str] = []
    inner = None  # where the second level begins
    for number, line in lines.items():
        words = re.split(r" {2,}", line.strip())
        if cells.parse(words[-1])[0] == cells.TEXT and len(words) == 2 and not (rows or header):
            header = [*words, "value"]
            continue
        if len(words) == 3 and not line.startswith(" "):
            rows.append(words)
            inner = line.index(words[1], len(words[0]))
        elif len(words) == 2 and len(line) - len(line.lstrip()) == inner:
            rows.append([rows[-1][0], *words])
        else:
            return None
        numbers.append(number)
    if len({row[0] for row in rows}) == len(rows):
        return None  # no line repeats another, so this may be a matrix
    if header:
        numbers, rows = [next(iter(lines)), *numbers], [header, *rows]
    return _listed(numbers, rows, replace(reading, layout="edges"))
