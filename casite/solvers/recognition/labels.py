"""Matching a table's columns to its rows by their labels."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import takewhile

from casite.errors import InputError, warn

_ROLES = {
    **dict.fromkeys(("from", "source", "src", "origin", "start", "current", "before"), "from"),
    **dict.fromkeys(("previous", "prev", "initial", "old", "today", "von", "pre", "lag"), "from"),
    **dict.fromkeys(("to", "target", "tgt", "dst", "dest", "destination", "end", "next"), "to"),
    **dict.fromkeys(("after", "final", "new", "tomorrow", "nach", "post"), "to"),
}
_WORD = re.compile(r"\d+(?:\.\d+)?|[^\W\d_]+")
_STEP = re.compile(r"(?i)(?<![a-z])t ?([-+−]) ?1(?!\d)")  # state(t+1)
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")
# The names that R, pandas, MATLAB and Julia make up for rows and columns that have none.
_AUTOMATIC = re.compile(r"(?i)(?:|v|x|p|var|col|column|row|unnamed:|\.\.\.)[ _]?(\d{1,9})")
_MOST_ABBREVIATED = 300  # every pair is compared, and nobody abbreviates more labels


def listing(first: Sequence[str], count: int) -> str:
    """The first few of `count` names."""
    return ", ".join(first) + (f" and {count - len(first):,} more" if count > len(first) else "")


def _quoted(labels: Sequence[str]) -> str:
    return listing([repr(label[:60]) for label in labels[:6]], len(labels))


def _words(label: str) -> list[str]:
    words = _WORD.findall(_CAMEL.sub(" ", unicodedata.normalize("NFKC", label)).casefold())
    return [word.removesuffix(".0") for word in words]


def role(name: str) -> str | None:
    """The end of a move, "from" or "to", that a heading such as "Next state" names."""
    roles = {_ROLES[word] for word in _words(name) if word in _ROLES}
    if step := _STEP.search(name):
        roles.add("to" if step[1] == "+" else "from")
    return roles.pop() if len(roles) == 1 else None


def _shared_role(labels: Sequence[str] | None) -> str | None:
    if not labels or len(labels) < 2:
        return None
    return role(" ".join(set(_words(labels[0])).intersection(*map(_words, labels[1:50]))))


def columns_are_sources(rows: Sequence[str] | None, columns: Sequence[str] | None) -> bool:
    """Whether the labels say so, as when every column is "From …" or every row "To …"."""
    down, across = _shared_role(rows), _shared_role(columns)
    return down != across and (down == "to" or across == "from")


def _folded(labels: Sequence[str]) -> list[str]:
    return ["".join(unicodedata.normalize("NFKC", label).casefold().split()) for label in labels]


def look_alikes(labels: Sequence[str], suspects: Collection[str]) -> list[tuple[str, str]]:
    """Each suspect with another label that differs only in case, spaces or a closing full stop."""
    groups: dict[str, list[str]] = {}
    for label, key in zip(labels, _folded(labels), strict=True):
        groups.setdefault(key.removesuffix("."), []).append(label)
    return [
        (label, group[label == group[0]])
        for group in groups.values()
        for label in group
        if group[1:] and label in suspects
    ]


def _letters(labels: Sequence[str]) -> list[str]:
    """With no punctuation, which R turns into dots."""
    return ["".join(f"{w} " if w[0].isdigit() else w for w in _words(label)) for label in labels]


def _cores(labels: Sequence[str]) -> list[str]:
    """With the words that all the labels begin or end with taken off, as "To" or "(t+1)"."""
    words = [_words(label) for label in labels]
    for _ in range(2):
        alike = takewhile(lambda column: len(set(column)) == 1, zip(*words, strict=False))
        shared = min(len(list(alike)), min(map(len, words)) - 1)
        words = [each[max(shared, 0) :][::-1] for each in words]
    return _letters([" ".join(each) for each in words])


def _trimmed(labels: Sequence[str]) -> list[str]:
    """As `_cores`, but with the case and the signs that tell Aa from aa, and A+ from A-."""
    for _ in range(2):
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*labels, strict=False))
        shared = re.sub(r"[^\s_.:→>()]*\Z", "", "".join(letters[0] for letters in alike))
        labels = [label[len(shared) :][::-1] for label in labels]
    return list(labels)


def _r_names(labels: Sequence[str]) -> list[str]:
    """Without the X that R puts before a name that begins with no letter."""
    return _letters([re.sub(r"^X(?=[\d.])", "", label) for label in labels])


_SPELLINGS: tuple[Callable[[Sequence[str]], list[str]], ...] = (list, _folded, _letters, _r_names)


def _by_spelling(rows: Sequence[str], columns: Sequence[str]) -> dict[int, int]:
    """The column of each row that has one, by ever looser spellings that leave no choice."""
    found: dict[int, int] = {}
    for spelling in _SPELLINGS:
        taken = set(found.values())
        left = {i: key for i, key in enumerate(spelling(rows)) if i not in found}
        right = {j: key for j, key in enumerate(spelling(columns)) if j not in taken}
        times = Counter(left.values()), Counter(right.values())
        place = {key: j for j, key in right.items() if key}
        found |= {
            i: place[k] for i, k in left.items() if k in place and times[0][k] == times[1][k] == 1
        }
    return found


def same_but_for_spelling(rows: Sequence[str], columns: Sequence[str]) -> list[int] | None:
    """Each row's column, if they differ only in case, punctuation, or words such as "To"."""
    if len(rows) != len(columns):
        return None
    found = _by_spelling(rows, columns)
    if len(found) < len(rows) and len(rows) > 1:
        for left in (rows, _trimmed(rows), _cores(rows)):
            for right in (columns, _trimmed(columns), _cores(columns)):
                found = max(found, _by_spelling(left, right), key=lambda f: len(f) == len(rows))
    return [found[i] for i in range(len(rows))] if len(found) == len(rows) else None


def _abbreviates(a: list[str], b: list[str], loosely: bool) -> bool:
    """Whether one is the other's beginning or initials; or, loosely, any of its letters."""
    a, b = sorted((a, b), key=lambda words: len("".join(words)))
    short, long = "".join(a), "".join(b)
    if not short or [w for w in a if w[0].isdigit()] != [w for w in b if w[0].isdigit()]:
        return False
    if long.startswith(short) or short == "".join(w if w[0].isdigit() else w[0] for w in b):
        return True
    letters = iter(long)
    return loosely and short[0] == long[0] and all(letter in letters for letter in short)


def _by_abbreviation(rows: Sequence[str], columns: Sequence[str]) -> list[int] | None:
    """The order, if there is just one way to pair each label with its abbreviation."""
    for left, right in ((rows, columns), (_cores(rows), _cores(columns))):
        down, across = list(map(_words, left)), list(map(_words, right))
        for loosely in (False, True):
            found = _by_spelling(left, right)
            free = set(range(len(right))) - set(found.values())
            if len(free) > _MOST_ABBREVIATED:
                return None
            choices = {
                i: {j for j in free if _abbreviates(down[i], across[j], loosely)}
                for i in range(len(left))
                if i not in found
            }
            while forced := [i for i, options in choices.items() if len(options) == 1]:
                found[forced[0]] = taken = choices.pop(forced[0]).pop()
                for options in choices.values():
                    options.discard(taken)
            if not choices:
                return [found[i] for i in range(len(rows))]
    return None


def _automatic(labels: Sequence[str]) -> bool:
    """Whether these only count the rows or columns, from 0, 1 or (past a column of labels) 2."""
    numbers = [int(found[1]) for label in labels if (found := _AUTOMATIC.fullmatch(label))]
    first = numbers[0] if numbers else 0
    starts = (0, 1) if labels[0].isdecimal() else (0, 1, 2)
    return first in starts and numbers == list(range(first, first + len(labels)))


def _numbered_out_of_order(labels: Sequence[str]) -> bool:
    cores = [core.strip() for core in _cores(labels)]
    return all(map(str.isdecimal, cores)) and cores != sorted(cores, key=lambda c: (len(c), c))


def column_order(
    rows: Sequence[str], columns: Sequence[str], *, strict: bool = True
) -> list[int] | None:
    """For each row, the column of the same state; None where they go by position.

    Labels that cannot be matched are refused. If not `strict`, they go by position with a
    warning, unless some that can be matched contradict that.
    """
    if list(rows) == list(columns):
        return None
    for side, labels in (("row", rows), ("column", columns)):
        if repeated := [label for label, times in Counter(labels).items() if times > 1]:
            raise InputError(f"More than one {side} has the label {_quoted(repeated)}.")
    place = {label: index for index, label in enumerate(columns)}
    if place.keys() == set(rows):
        return [place[label] for label in rows]
    found = _by_spelling(rows, columns)
    square, moved = len(rows) == len(columns), any(i != j for i, j in found.items())
    if square:
        order = same_but_for_spelling(rows, columns) or _by_abbreviation(rows, columns)
        shuffled = _numbered_out_of_order(rows) or _numbered_out_of_order(columns)
        counted = [_automatic(rows), _automatic(columns)]
        # Row numbers beside S2, S3, S1 may be the states, or only their places.
        if order and shuffled and any(counted) and len(found) < len(rows):
            order = order if _shared_role(rows) or _shared_role(columns) else None
        unrelated = not moved and not (shuffled and any(counted))
        if order or (unrelated and ((any(counted) and not found) or not strict)):
            return _warned(rows, columns, order or list(range(len(rows))))
        if all(counted) and place.keys().isdisjoint(rows):  # 0, 1, 2 beside V1, V2, V3
            return _warned(rows, columns, list(range(len(rows))))
    no_column = [label for i, label in enumerate(rows) if i not in found]
    no_row = [columns[j] for j in sorted(set(range(len(columns))) - set(found.values()))]
    unmatched = [f"no column for the row {_quoted(no_column)}"] * bool(no_column)
    unmatched += [f"no row for the column {_quoted(no_row)}"] * bool(no_row)
    if square and not moved:
        raise InputError(
            f"The labels do not show which column is which state: there is "
            f"{', and '.join(unmatched)}. If the columns are in the order of the rows, give "
            '--match position (match="position"); if not, label both alike.'
        )
    raise InputError(
        f"This is not a complete chain: there is {', and '.join(unmatched)}. "
        "Each state needs a row and a column; an absorbing state's row may be all zeros."
        + " If the columns are in the rows' order after all, give --match position."
        * square
    )


def _warned(rows: Sequence[str], columns: Sequence[str], order: list[int]) -> list[int] | None:
    pairs = [(row, columns[j]) for row, j in zip(rows, order, strict=True) if row != columns[j]]
    in_place = order == sorted(order)
    warn(
        f"The labels differ, so columns are matched to rows by "
        f"{'position' if in_place else 'their likeness'}: the row "
        f"{_quoted([row for row, _ in pairs])} with the column {_quoted([c for _, c in pairs])}."
    )
    return None if in_place else order
