"""Parses a Myokit model, setting aside the statements that Myokit refuses."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import myokit

from casite.errors import InputError

# Each flaw costs one more parse. A file with more than this is not a model with a few flaws.
_MOST_FLAWS = 40
_VARIABLE = re.compile(r"(dot\(\s*(\w+)\s*\)|(\w+))\s*(=(?!=)|$)")
_COMPONENT = re.compile(r"\[(\w+)\]")
_ANNOTATION = re.compile(r"\s*((in|label|bind)\b|[\w:]+\s*:)")
_CLOCK = "casite_clock"  # the component that is added to a model with no variable of time


@dataclass
class Mended:
    """Variables in `lost` have a stand-in for their equation, and `unstarted` for their value."""

    lines: list[str]
    flaws: dict[str, str] = field(default_factory=dict)
    lost: set[str] = field(default_factory=set)
    unstarted: list[str] = field(default_factory=list)


def parse(text: str) -> tuple[myokit.Model, Mended]:
    mended, first = Mended([*text.splitlines(), ""]), None
    lines = mended.lines
    header = next(i for i, line in enumerate(lines) if line.lstrip().startswith("[[model]]")) + 1
    for _ in range(_MOST_FLAWS):
        added = [f"{name} = 0" for name in mended.unstarted]
        try:
            return myokit.parse_model("\n".join(lines[:header] + added + lines[header:])), mended
        except myokit.ParseError as error:
            first = first or error
            if isinstance(error.cause, myokit.MissingTimeVariableError):
                lines += [f"[{_CLOCK}]", "time = 0 bind time", ""]
                mended.flaws[_CLOCK] = "no variable is bound to time"
                continue
            row = min(error.line - len(added), len(lines)) - 1
            if row < header or not _set_aside(mended, row, error):
                break
        except myokit.MyokitError as error:
            first = first or error
            break
    raise InputError(f"this is not a valid Myokit model: {first}")


def _set_aside(mended: Mended, row: int, error: myokit.ParseError) -> bool:
    """Removes what is wrong at this row. False if it cannot be told from what is around it."""
    lines = mended.lines
    starts = _statements(lines)
    start = max(i for i in starts if i <= row)
    # A bracket that is left open is noticed only in the next statement.
    if start > starts[0] and _is_open(lines[(before := starts[starts.index(start) - 1]) : start]):
        start = row = before
    end = next((i for i in starts if i > start), len(lines))
    headings = [found[1] for i in starts if i < start and (found := _COMPONENT.match(lines[i]))]
    problem = " ".join(str(error.desc or error.name).split()).rstrip(".")
    flaw = f"line {row + 1} is not valid Myokit ({problem})"
    variable = _VARIABLE.match(lines[start])
    if lines[start].startswith("["):
        return False
    if not variable or not headings:
        mended.flaws[flaw] = flaw
        lines[start:end] = [""] * (end - start)
        return True
    name = f"{headings[-1]}.{variable[2] or variable[3]}"
    if error.name == "Missing initial value" and name not in mended.unstarted:
        mended.unstarted.append(name)
        mended.flaws[name] = f"{name} has no initial value"
    elif row > start and _ANNOTATION.match(lines[row]):
        last = row
        if lines[row].count('"""') == 1:
            last = next((i for i in range(row + 1, end) if '"""' in lines[i]), row)
        lines[row : last + 1] = [""] * (last + 1 - row)
        mended.flaws[name] = f"{flaw}, so that line of {name} is left out"
    else:
        stand_in = f"{variable[1]} = 0"
        lines[start:end] = [stand_in * (lines[start] != stand_in)] + [""] * (end - start - 1)
        if name not in mended.lost:
            mended.flaws[name] = f"{name} has no equation, since {flaw}"
        mended.lost.add(name)
    return True


def _statements(lines: list[str]) -> list[int]:
    """The rows at which a heading, a variable or another unindented statement starts."""
    starts, quoted = list[int](), False
    for row, line in enumerate(lines):
        if not quoted and line[:1].strip() and not line.startswith("#"):
            continued = starts and _is_open(lines[starts[-1] : row])
            if not continued or re.match(r"\[|[\w.()]+\s*=(?!=)", line):
                starts.append(row)
        quoted ^= not line.lstrip().startswith("#") and line.count('"""') % 2 == 1
    return starts


def _is_open(lines: list[str]) -> bool:
    code = re.sub(r'(?s:""".*?""")|[#:](?!\s*""").*', "", "\n".join(lines)).rstrip()
    return code.count("(") > code.count(")") or code.endswith("\\")
