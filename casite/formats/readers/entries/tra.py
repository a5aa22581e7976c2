"""Transition files of PRISM and Storm, in triplet and row form, and PRISM's combined .pexp.

After https://www.prismmodelchecker.org/manual/Appendices/ExplicitModelFiles.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from casite.core.sources import open_input
from casite.formats.readers.arrays import check_size, refuse_name
from casite.formats.readers.entries import number_lines as text
from casite.matrix.stored import StoredMatrix

_TYPE = re.compile(r"#\s*transitions\s*\((\w+)\).*|([a-z]\w*)", re.IGNORECASE)
_OTHER_SECTION = re.compile(
    rb"\n# *(?:States|Labels|Observations|(?:State|Transition) rewards|Reward structure.*) *\n"
)
_TRANSITIONS = re.compile(rb"^# *Transitions\b", re.MULTILINE)
_CHOICES = "as in an MDP. Only a DTMC or a CTMC has a stationary distribution of its own"


@dataclass
class _Header:
    start: int
    kind: str | None = None
    states: int | None = None
    transitions: int = 0
    line: int = 0


def read(path: str, name: str | None = None) -> StoredMatrix:
    with open_input(path) as stream:
        refuse_name(name)
        data, notes = text.read_lines(stream)
        data, passed = _transitions_only(data)
        notes += passed
        header = _header(data)
        by_rows = re.compile(rb"^[ \t]*\d+[ \t]+[^\s:]+:\d", re.MULTILINE)
        in_rows = data.find(b":", header.start) >= 0 and bool(by_rows.search(data, header.start))
        parse = _row_form if in_rows else _triplets
        pieces = [parse(w, header.states) for w in text.blocks(data, header.start, b"#", in_rows)]
        del data
        rows, columns, values = text.joined(pieces)
        del pieces
        if header.states is None:
            states = _count_states(rows, columns)
        else:
            states = header.states
            text.check_count(len(values), header.transitions, header.line, "transitions")
        matrix = text.assemble(rows, columns, values, (states, states))
    return StoredMatrix(matrix, kind=header.kind, orientation="rows", notes=notes)


def _transitions_only(data: bytes) -> tuple[bytes, tuple[str, ...]]:
    """A combined file less its other sections, with every line still at its number."""
    if not _OTHER_SECTION.search(data) or not (start := _TRANSITIONS.search(data)):
        return data, ()
    end = _OTHER_SECTION.search(data, start.end())
    section = data[start.start() : end.start() + 1 if end else None]
    note = "Read the transitions of PRISM's combined file, and passed over its other sections."
    return b"\n" * data.count(b"\n", 0, start.start()) + section, (note,)


def chain_kind(word: str, line: int) -> str:
    """The kind of chain that a model type names."""
    if word.lower() not in ("dtmc", "ctmc"):
        raise ValueError(
            f"line {line}: the model's type is {word[:40]!r}. Only a DTMC or a CTMC has a "
            "stationary distribution of its own."
        )
    return word.lower()


def _header(data: bytes) -> _Header:
    header = _Header(len(data))
    for number, line, start, end in text.header_lines(data):
        if match := _TYPE.fullmatch(line):
            header.kind = chain_kind(match[1] or match[2], number)
        elif not line.startswith("#"):
            counts = text.whole_numbers(line)
            header.start = start
            if len(counts) == 2:
                check_size(counts[0], counts[1], f"line {number} declares")
                return _Header(end, header.kind, counts[0], counts[1], number)
            if len(counts) > 2 and counts[0] > 0 and b":" in data[end : end + 200]:
                raise ValueError(f"line {number} counts choices, {_CHOICES}.")
            break
    return header


def _triplets(words: text.Words, states: int | None) -> tuple[Any, ...]:
    first, counts = words.first, words.counts
    fourth = first[counts > 3] + 3
    numeric = np.isin(words.initials(fourth), list(b"0123456789."))
    words.refuse(fourth[numeric], f"a fourth number, {{}}, means choices, {_CHOICES}")
    words.refuse(
        first[(counts < 3) | (counts > 4)],
        "a transition must be a source, a target, a value and perhaps an action",
    )
    rows, columns = (words.indices(first + k, 0, states) for k in (0, 1))
    return rows, columns, words.numbers(first + 2)


def _row_form(words: text.Words, states: int | None) -> tuple[Any, ...]:
    """Lines of `source value:target value:target:action`."""
    every, colon = words.every(), ord(":")
    sources = np.repeat(words.indices(words.first, 0, states), words.counts)
    opens = words.bytes[words.starts[every] - 1] != colon
    continues = words.bytes[words.ends[every]] == colon
    leads = every == np.repeat(words.first, words.counts)
    followed = np.append(~opens[1:] & ~leads[1:], False)[: len(every)]
    is_value = opens & ~leads
    wrong = (continues != followed) | (is_value & ~continues) | (leads & continues)
    words.refuse(every[wrong], "{} is not part of a pair value:target")
    values = every[is_value]
    return sources[is_value], words.indices(values + 1, 0, states), words.numbers(values)


def _count_states(rows: Any, columns: Any) -> int:
    """With no count line, the one sign of a lost end is a target beyond the last source."""
    last, states = int(rows.max()), int(max(rows.max(), columns.max())) + 1
    check_size(states, len(rows), "its indices imply")
    if last + 1 < states:
        raise ValueError(
            f"it leads to state {states - 1}, but its transitions end with state {last}, so it "
            f"may have been cut short. If it is whole, add the line '{states - 1} {states - 1} 1'."
        )
    return states
