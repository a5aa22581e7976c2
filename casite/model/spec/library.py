"""The sites that ship with casite."""

from __future__ import annotations

from pathlib import Path

from casite.errors import InputError, suggestion


def _folder() -> Path:
    package = Path(__file__).resolve().parents[2]
    # A wheel carries the library inside the package; a checkout keeps it at the top level.
    shipped = package / "models"
    return shipped if shipped.is_dir() else package.parent / "models"


def names() -> list[str]:
    """The names of the library's entries, sorted."""
    return sorted(file.stem for file in _folder().glob("*.toml"))


def path(name: str) -> Path:
    """The file of a library entry."""
    if name not in names():
        raise InputError(f"The library has no entry {name!r}.{suggestion(name, names())}")
    return _folder() / f"{name}.toml"
