"""Storm's direct encoding, after its DirectEncodingParser (https://github.com/moves-rwth/storm)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from casite.core.sources import open_input
from casite.formats.readers.arrays import refuse_name
from casite.formats.readers.entries import number_lines as text
from casite.formats.readers.entries.tra import chain_kind
from casite.matrix.stored import StoredMatrix

# Storm may print as few as six digits.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class _Header:
    kind: str
    states: int
    line: int
    placeholders: Mapping[str, float]
    end: int


def read(path: str, name: str | None = None) -> StoredMatrix:
    with open_input(path) as stream:
        refuse_name(name)
        data, notes = text.read_lines(stream)
        header = _header(data)
        transitions, states, actions, seen = [], [], [], 0
        for words in text.blocks(data, header.end, b"/", colons=True):
            is_state, is_action = (words.equal(words.first, w) for w in (b"state", b"action"))
            owners = seen - 1 + np.cumsum(is_state)
            words.refuse(words.first[owners < 0], "{} comes before any state")
            states.append(_states(words, is_state, seen, header))
            actions.append((owners[is_action], words.lines[is_action]))
            moves = ~(is_state | is_action)
            transitions.append((owners[moves], *_transitions(words, moves, header)))
            seen += int(is_state.sum())
        del data
        text.check_count(seen, header.states, header.line, "states")
        rows, columns, values = text.joined(transitions)
        del transitions
        lines, exits = text.joined(states)
        acting, action_lines = (np.concatenate(part) for part in zip(*actions, strict=True))
        for line in action_lines[1:][np.diff(acting) == 0][:1]:
            raise ValueError(f"line {line}: a second action makes the model nondeterministic.")
        if rows[-1] < seen - 1 and exits[-1] != 0:
            raise ValueError(f"line {lines[-1]}: the last state has no transitions. Is it cut off?")
        if header.kind == "ctmc" and _are_jumps(np.bincount(rows, values, seen), exits, lines):
            values *= exits[rows]
            notes += ("The values are jump probabilities: multiplied them by the exit rates.",)
        matrix = text.assemble(rows, columns, values, (seen, seen))
    return StoredMatrix(
        matrix,
        kind=header.kind,
        orientation="rows",
        notes=notes,
        row_place=lambda row: f"line {lines[row]}",
    )


def _header(data: bytes) -> _Header:
    kind, states, section, placeholders = None, None, "", {}
    for number, line, _, end in text.header_lines(data):
        if line.startswith("@"):
            section, _colon, line = (part.strip() for part in line.partition(":"))
        if section == "@model":
            if kind is None or states is None:
                raise ValueError(f"line {number}: @type and @nr_states must come before @model.")
            return _Header(kind, *states, placeholders, end)
        if not line or line.startswith("//"):
            continue
        if section == "@type":
            kind = chain_kind(line, number)
        elif section == "@parameters":
            raise ValueError(
                f"line {number}: the model is parametric, in {line[:40]!r}. "
                "Give the parameters values, and export it again."
            )
        elif section == "@value_type" and "interval" in line.lower():
            raise ValueError(f"line {number}: the values are intervals, so it is not one chain.")
        elif section == "@placeholders":
            key, _colon, value = line.partition(":")
            placeholders[key.strip()] = text.number(value.replace(" ", ""))
        elif section == "@nr_states":
            if len(counts := text.whole_numbers(line)) != 1:
                raise ValueError(f"line {number}: {line[:40]!r} is not a number of states.")
            states = counts[0], number
        elif not section:
            raise ValueError(f"line {number}: {line[:40]!r} is not a section such as @type.")
    raise ValueError("it ends before its @model section.")


def _states(words: text.Words, chosen: Any, seen: int, header: _Header) -> tuple[Any, Any]:
    """The line and the exit rate, or NaN, of each `state 7 !rate [rewards] labels`."""
    first, counts = words.first[chosen], words.counts[chosen]
    words.refuse(first[counts < 2], "the state has no number")
    numbers = words.indices(first + 1, 0, header.states)
    words.refuse(first[numbers != seen + np.arange(len(first))] + 1, "state {} is out of order")
    exits = np.full(len(first), np.nan)
    if header.kind == "ctmc":
        rated = np.flatnonzero(counts > 2)
        rated = rated[words.initials(first[rated] + 2) == ord("!")]
        words.starts[first[rated] + 2] += 1
        exits[rated] = words.numbers(first[rated] + 2, header.placeholders)
    return words.lines[chosen], exits


def _transitions(words: text.Words, chosen: Any, header: _Header) -> tuple[Any, Any]:
    first, counts = words.first[chosen], words.counts[chosen]
    wrong = counts < 2
    wrong[counts > 2] = words.initials(first[counts > 2] + 2) != ord("[")
    words.refuse(first[wrong], "this is not a state, an action or 'target : value'")
    return words.indices(first, 0, header.states), words.numbers(first + 1, header.placeholders)


def _are_jumps(sums: Any, exits: Any, lines: Any) -> bool:
    """Storm's values are rates, which sum to the exit rate. Probabilities show by summing to 1."""
    differ = ~np.isnan(exits) & ~np.isclose(sums, exits, rtol=_ROUNDING, atol=0)
    if not differ.any():
        return False
    off_one = np.isnan(exits) | ((np.abs(sums - 1) > _ROUNDING) & (exits != 0))
    if not off_one.any():
        return True
    state = np.argmax(off_one if off_one.sum() < differ.sum() else differ)
    raise ValueError(
        f"line {lines[state]}: state {state} has the exit rate {exits[state]:g}, "
        f"but its transitions sum to {sums[state]:g}."
    )
