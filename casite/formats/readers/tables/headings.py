"""What the headings of a list of transitions say that its columns hold."""

from __future__ import annotations

import re
from collections.abc import Sequence

from casite.solvers.recognition.labels import role

# Pairs of headings that number a matrix's two axes, and so do not say which is the source.
_AXES = (
    ("i", "j"),
    ("row", "col"),
    ("row", "column"),
    ("rows", "cols"),
    ("var1", "var2"),  # R
    ("level0", "level1"),  # pandas
    ("index", "variable"),
    ("u", "v"),
    ("1", "2"),  # state1 and state2, node1 and node2
)
_MEASURE = re.compile(r"(?i)(.*[ _.])?(rates?|prob\w*|p|q|k)([ _.(\[/].*)?|transition ?prob\w*")
_AMOUNT = re.compile(r"(?i)weights?|w|values?|val|freq\w*|counts?|n|x|data|percent\w*|prop\w*")
_SPREAD = re.compile(r"(?i).*(?<![a-z])(se|sd|std\w*|err\w*|ci|lower|upper|log\w*)(?![a-z]).*")
_REVERSE = re.compile(r"(?i).*(?<![a-z])k?(rev(erse)?|back(wards?)?|bwd)(?![a-z]).*|k_?[rb]")
_INDEX = re.compile(r"(?i)|unnamed: 0|\.\.\.1|x|v1|index|id|key|no\.?|#|row")


def ends_among(names: Sequence[str]) -> tuple[int, int, bool] | None:
    """The places of the source and the target, and whether the names say which way they run."""
    roles = [role(name) for name in names]
    if roles.count("from") == roles.count("to") == 1:
        return roles.index("from"), roles.index("to"), True
    bare = [
        re.sub(r"[\W_]|(endnodes|state|node)(?=.)|(?<=.)state", "", name.lower()) for name in names
    ]
    for first, second in _AXES:
        if bare.count(first) == bare.count(second) == 1:
            places = bare.index(first), bare.index(second)
            if first != "1" or not any(names[place].isdecimal() for place in places):
                return *places, False
    return None


def is_value(name: str) -> bool:
    return bool(_MEASURE.fullmatch(name) or _AMOUNT.fullmatch(name))


def is_reverse(name: str) -> bool:
    return bool(_REVERSE.fullmatch(name))


def is_index(name: str) -> bool:
    return bool(_INDEX.fullmatch(name))


def value_among(names: Sequence[str]) -> int | None:
    """The only rate or probability among these headings, or else the only weight or count."""
    for kind in (_MEASURE, _AMOUNT):
        if found := [k for k, n in enumerate(names) if kind.fullmatch(n) and not _SPREAD.match(n)]:
            return found[0] if len(found) == 1 else None
    return None
