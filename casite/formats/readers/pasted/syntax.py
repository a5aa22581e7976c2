"""Literals of JSON, Python, NumPy, MATLAB, Julia, Mathematica and R, parsed and never run."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from casite.formats.readers.pasted import calls
from casite.formats.readers.pasted.console import shortened
from casite.tables import cells
from casite.tables.grid import TableError

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:`[\d.]*)?(?:(?:[eEdDf]|\*\^)[-+]?\d+)?"
_NAME = r"(?:[^\W\d]|\.[A-Za-z])[\w.]*"
_TOKEN = re.compile(
    r"(?P<space>[^\S\n]+|[#%].*|```.*|\(\*.*?\*\)|\\\n)"
    rf"|(?P<number>(?>[-+−]?{_DECIMAL}(?: ?//? ?{_DECIMAL})?%?L?)(?!-(?!>)|[\w+*/^(]))"
    r"""|(?P<text>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`[^`\n]*`)"""
    r"|(?P<dots>\.\.\.|[…⋮⋱]|<<\d+>>)"
    rf"|(?P<name>{_NAME})"
    r"|(?P<mark>->|=>|<-|//|[\n,;:=()\[\]{}])|(?P<other>.)"
)
_START = re.compile(
    rf"(?:\s|[#%].*+|```.*+)*+(?:{_NAME} *(?:=|<-)\s*)?"
    rf"(?:\[(?!,\d+\])|[{{(]|(?:\w+\.)*(?:{'|'.join(map(re.escape, calls.NAMES))})[(\[])"
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_CONSTANTS = {
    **dict.fromkeys(("null", "None", "NULL"), None),
    **dict.fromkeys(("true", "True", "TRUE", "T"), True),
    **dict.fromkeys(("false", "False", "FALSE", "F"), False),
}
_DEEPEST = 30  # far more brackets than any matrix is wrapped in
_LONGEST_RANGE = 100_000  # R's 1:n stands for labels or sizes, so it is never long


def begins_literal(text: str) -> bool:
    return bool(_START.match(text))


def parse(text: str, line: int = 1) -> Any:
    """Numbers, text, lists and dicts. Several values make a list; named ones, a dict."""
    with suppress(json.JSONDecodeError, RecursionError):
        return json.loads(text, object_pairs_hook=_mapping)
    return _Parser(text, line).statements()


def _mapping(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    found = {}
    for key, value in pairs:
        key = tuple(map(str, key)) if isinstance(key, list) else str(key)
        if key in found:
            raise TableError(f"the key {key!r} is given twice.")
        found[key] = value
    return found


class _Parser:
    def __init__(self, text: str, line: int) -> None:
        self.text, self.first_line, self.at = text, line, 0
        self.tokens = [
            (found.lastgroup, found[0], found.start())
            for found in _TOKEN.finditer(text)
            if found.lastgroup != "space"
        ] + [("end", "", len(text))] * 2
        self.named: dict[str, Any] = {}

    def _peek(self, ahead: int = 0) -> str:
        return self.tokens[self.at + ahead][1]

    def _take(self, *marks: str) -> bool:
        found = self._peek() in marks
        self.at += found
        return found

    def _fault(self) -> TableError:
        kind, _, start = self.tokens[self.at]
        line = self.first_line + self.text.count("\n", 0, start)
        if kind == "end":
            return TableError("a bracket is never closed. It may have been cut short.")
        if kind == "dots":
            return shortened(line)
        found = self.text[start : start + 20].partition("\n")[0]
        return TableError(
            f"line {line}: cannot read {found!r}. Only plain numbers are read: nothing is computed."
        )

    def statements(self) -> Any:
        values = []
        while self._peek():
            if self._take("\n", ";", ","):
                continue
            name = self._keyword("=", "<-")
            values.append(self._value(0))
            if self._take("//") and not self._take("MatrixForm", "TableForm", "N"):
                raise self._fault()
            if self._peek() not in ("", "\n", ";", ",") or name in self.named:
                raise self._fault()
            if name is not None:
                self.named[name] = values[-1]
        if len(values) == 1:
            return values[0]
        if self.named and len(self.named) < len(values):
            raise TableError("it holds several values, and only some have names.")
        return self.named or values

    def _keyword(self, *marks: str) -> str | None:
        kind, word, _ = self.tokens[self.at]
        if kind not in ("name", "text") or self._peek(1) not in marks:
            return None
        self.at += 2
        return word if kind == "name" else word[1:-1]

    def _value(self, depth: int, keys: bool = False) -> Any:
        while self._take("\n"):
            pass
        kind, word, _ = self.tokens[self.at]
        if depth > _DEEPEST or not (kind in ("number", "text", "name") or word in _CLOSERS):
            raise self._fault()
        self.at += 1
        if kind == "number":
            if self._peek() == ":" and self.tokens[self.at + 1][0] == "number" and not keys:
                return self._range(word)
            return _number(word)
        if kind == "text":
            with suppress(ValueError):
                return json.loads(f'"{word[1:-1]}"')
            return word[1:-1].replace("\\'", "'")
        if kind == "name":
            if (opener := self._peek()) not in ("(", "["):
                return _CONSTANTS.get(word, self.named.get(word, word))
            self.at += 1
            rows, keyed = self._items(opener, depth)
            return calls.value(word, [item for row in rows for item in row], _mapping(keyed))
        start = self.at
        rows, keyed = self._items(word, depth)
        items = [item for row in rows for item in row]
        if keyed and items:
            self.at = start
            raise self._fault()
        if keyed or (word == "{" and not items):
            return _mapping(keyed)
        # In MATLAB and Julia a line ends a row. Within NumPy's inner brackets it only wraps one.
        flat = not any(isinstance(item, list | dict) for item in items)
        semicolons = any(token[1] == ";" for token in self.tokens[start : self.at]) if flat else 0
        by_lines = depth == 0 and not any(isinstance(item, str) for item in items[:1])
        return (
            rows if flat and word == "[" and len(rows) > 1 and (semicolons or by_lines) else items
        )

    def _range(self, first: str) -> list[int]:
        low, high = _number(first), _number(self._peek(1))
        if not (isinstance(low, int) and isinstance(high, int) and low < high < _LONGEST_RANGE):
            raise self._fault()
        self.at += 2
        return list(range(low, high + 1))

    def _items(self, opener: str, depth: int) -> tuple[list[list[Any]], list[tuple[Any, Any]]]:
        """What stands before the closing bracket: plain values by row, and those with keys."""
        rows: list[list[Any]] = [[]]
        keyed = []
        while not self._take(_CLOSERS[opener]):
            if self._take("\n", ";"):
                rows.append([])
            elif self._peek() == "..." and self._peek(1) == "\n" and self._peek(-1) != "\n":
                self.at += 2  # MATLAB continues the line
            elif self._take(","):
                continue
            elif (key := self._keyword("=")) is not None:
                keyed.append((key, self._value(depth + 1)))
            else:
                value = self._value(depth + 1, keys=opener == "{")
                if self._take("->", "=>") or (opener == "{" and self._take(":")):
                    keyed.append((value, self._value(depth + 1)))
                else:
                    rows[-1].append(value)
        return [row for row in rows if row], keyed


def _number(word: str) -> int | float | str:
    """The value; or the word itself if it has none, as 1/0, to be refused in its place."""
    word = re.sub(r"`[\d.]*|L", "", word).replace("*^", "e").replace("f", "e").replace("//", "/")
    if word.isdecimal() and len(word) < 16:
        return int(word)
    kind, value = cells.parse(word)
    return value if kind == cells.NUMBER else word
