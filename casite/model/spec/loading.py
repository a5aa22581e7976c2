"""Sites from files and text, and changes to them from the command line."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from casite.core.files import StrPath, read_text
from casite.errors import InputError
from casite.model.spec.documents import folder_of, locate, naming, parse_toml, resolve_gating
from casite.model.spec.schema import BadKeyError, shown
from casite.model.spec.site import Site


def load(name_or_path: StrPath) -> Site:
    """The site in this file or, if there is no such file, the library entry of this name."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"A site is a library name or a path, not {shown(name_or_path)}.")
    path = locate(name_or_path)
    text = read_text(path)
    with naming(path):
        return _site(text, path)


def loads(text: str) -> Site:
    """The site in the text of a site file.

    Parameters
    ----------
    text : str
        TOML, in µM, ms, fL, µm and mV. A path in it is relative to the working directory.

    Examples
    --------
    >>> text = '''
    ... channels = 3
    ... permeability = 0
    ... lumen = { mode = "clamped", bulk = 1000 }
    ... cytosol = { mode = "clamped", bulk = 10 }
    ... gating = { scheme = "stern-1999" }
    ... '''
    >>> casite.loads(text).gating.states
    ('C', 'O', 'I', 'CI')
    """
    return _site(text.lstrip("\ufeff"), None)


def _site(text: str, path: Path | None) -> Site:
    tables = parse_toml(text)
    if not tables:
        raise InputError("the site file is empty. `casite show small` prints one to start from.")
    Site.check_keys(tables)
    if "gating" in tables:
        tables["gating"] = resolve_gating(tables["gating"], path)
    populations = tables.get("populations")
    for name, table in populations.items() if isinstance(populations, dict) else ():
        if isinstance(table, dict) and "gating" in table:
            try:
                table["gating"] = resolve_gating(table["gating"], path)
            except BadKeyError as error:
                raise error.under(f"populations.{name}") from None
    layout = tables.get("layout")
    if path is not None and isinstance(layout, dict) and isinstance(layout.get("positions"), str):
        layout["positions"] = folder_of(path) / os.path.expanduser(layout["positions"])
    if path is not None:
        tables.setdefault("name", path.stem)
    first_line = text.lstrip().partition("\n")[0]
    if first_line.startswith("#"):
        tables.setdefault("description", first_line.lstrip("#"))
    return Site(**tables)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The changes for `Site.replace` in texts such as "channels=20". The last of a key wins."""
    changes: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(f"A setting is KEY=VALUE, such as channels=20, not {setting!r}.")
        # Moved to the end, so that it also wins over another spelling of the same key.
        changes.pop(key, None)
        value = _value(text)
        is_text = key in ("name", "description") or key.endswith("gating.scheme")
        changes[key] = text if is_text and not isinstance(value, str) else value
    return changes


def _value(text: str) -> object:
    """A number, else a TOML value, else the text itself: a shell has eaten any quotes."""
    for read in (int, float, lambda text: parse_toml(f"value = {text}")["value"]):
        with suppress(ValueError):
            return read(text)
    return text
