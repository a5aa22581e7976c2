"""Matching a table's columns to its rows by their labels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from casite.errors import InputError, warn


def listing(first: Sequence[str], count: int) -> str:
    """The first few of `count` names."""
    return ", ".join(first) + (f" and {count - len(first):,} more" if count > len(first) else "")


def _quoted(labels: Sequence[str]) -> str:
    return listing([repr(label[:60]) for label in labels[:6]], len(labels))


def column_order(rows: Sequence[str], columns: Sequence[str]) -> list[int] | None:
    """For each row, the column of the same state; None where they go by position."""
    if list(rows) == list(columns):
        return None
    for side, labels in (("row", rows), ("column", columns)):
        if repeated := [label for label, times in Counter(labels).items() if times > 1]:
            raise InputError(f"More than one {side} has the label {_quoted(repeated)}.")
    place = {label: index for index, label in enumerate(columns)}
    no_column = [label for label in rows if label not in place]
    no_row = sorted(place.keys() - set(rows), key=place.__getitem__)
    if not no_column and not no_row:
        return [place[label] for label in rows]
    unmatched = [f"no column for the row {_quoted(no_column)}"] * bool(no_column)
    unmatched += [f"no row for the column {_quoted(no_row)}"] * bool(no_row)
    if len(rows) != len(columns) or any(place.get(name, i) != i for i, name in enumerate(rows)):
        raise InputError(
            f"This is not a complete chain: there is {', and '.join(unmatched)}. "
            "Each state needs a row and a column; an absorbing state's row may be all zeros."
        )
    warn(
        f"The labels differ, so columns are matched to rows by position: the row "
        f"{_quoted(no_column)} with the column {_quoted(no_row)}."
    )
    return None
