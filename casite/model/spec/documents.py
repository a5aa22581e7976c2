"""Finding and parsing TOML files, and following `scheme =` from one to the next."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from casite.core.files import StrPath, read_text
from casite.errors import InputError, suggestion
from casite.model.spec import library
from casite.model.spec.gating import Gating
from casite.model.spec.schema import BadKeyError, shown

# What word processors and web pages put in place of the characters that TOML needs.
_LOOKALIKES = {"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "–": "-", "\xa0": " "}


def locate(name: StrPath, folder: Path = Path()) -> Path:
    """The file at this path, relative to `folder`, or else the library entry of this name."""
    text = os.fspath(name)
    path = folder / os.path.expanduser(text)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if text in library.names():
        return library.path(text)
    if text and os.path.isdir(path):
        raise InputError(f"{path} is a directory, not a site file.")
    choices = [] if os.path.dirname(text) else library.names()
    if os.path.isdir(path.parent):
        choices += sorted(file.name for file in path.parent.glob("*.toml"))
    advice = suggestion(path.name, choices)
    raise InputError(f"There is no file or library entry named {text!r}.{advice}")


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Put the file's name before the message of an `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        if path is None:
            raise
        raise InputError(f"{path}: {error}") from None


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text. A syntax error quotes its line."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(str(error), text)) from None
    except (ValueError, RecursionError):
        raise InputError("not valid TOML: a number is too long or a value too nested.") from None


def _syntax_message(problem: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+)", problem)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    problem = problem.replace("at end of document", f"at line {number}, the end of the file")
    line = lines[number - 1]
    advice = "".join(
        f" Type {plain!r} in place of {odd!r}." for odd, plain in _LOOKALIKES.items() if odd in line
    )
    if re.search(r"=\s*\d+,\d+\s*$", line):
        advice += " Write numbers with a decimal point and no commas."
    if re.search(r"=\s*-?\.\d", line):
        advice += " A number needs a digit before its point, as in 0.5."
    quoted = "".join(c if c.isprintable() else " " for c in line.strip()[:120])
    return f"not valid TOML: {problem}.{advice}\n    {quoted}"


def resolve_gating(table: object, path: Path | None, visited: tuple[Path, ...] = ()) -> Gating:
    """The scheme that the [gating] table of the file at `path` describes or refers to."""
    try:
        if table is None:
            raise BadKeyError("", "this table is required.")
        if not isinstance(table, Mapping):
            raise BadKeyError("", f"must be a table, not {shown(table)}.")
        if "scheme" not in table:
            return Gating(**table)
        Gating.check_keys(table)
        for key in table:
            if key not in ("scheme", "parameters", "subunits", "opens_with"):
                raise BadKeyError(key, "cannot be given together with scheme, which supplies it.")
        scheme = _read_scheme(table["scheme"], path, visited)
        return _override(scheme, table)
    except BadKeyError as error:
        raise error.under("gating") from None


def _read_scheme(name: object, referrer: Path | None, visited: tuple[Path, ...]) -> Gating:
    if referrer is not None:
        visited = (*visited, referrer.resolve())
    try:
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"must be a name or a path in quotes, not {shown(name)}.")
        path = locate(name, Path() if referrer is None else folder_of(referrer))
        if path.resolve() in visited:
            cycle = " -> ".join(file.name for file in (*visited, path))
            raise InputError(f"the schemes refer to each other in a cycle: {cycle}.")
        text = read_text(path)
        with naming(path):
            return resolve_gating(parse_toml(text).get("gating"), path, visited)
    except InputError as error:
        raise BadKeyError("scheme", str(error)) from None


def folder_of(file: Path) -> Path:
    """Where the paths in a file start. For a link, that is beside the file that it points to."""
    return (file.resolve() if file.is_symlink() else file).parent


def _override(scheme: Gating, table: Mapping[str, Any]) -> Gating:
    values = table.get("parameters", {})
    if not isinstance(values, Mapping):
        raise BadKeyError("parameters", f"must be a table, not {shown(values)}.")
    # A new parameter is a mistake, unless an expression among the others names it.
    texts = [value for value in values.values() if isinstance(value, str)]
    named = set(re.findall(r"\w+", " ".join(texts)))
    for name in values:
        if name not in scheme.parameters and name not in named:
            advice = suggestion(str(name), scheme.parameters)
            raise BadKeyError(f"parameters.{name}", f"the scheme has no such parameter.{advice}")
    shape = {key: table[key] for key in ("subunits", "opens_with") if key in table}
    return Gating(**{**dict(scheme), **shape, "parameters": {**scheme.parameters, **values}})
