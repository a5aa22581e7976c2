"""The dotted keys of `--set`, and changes to a site's tables through them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from casite.errors import suggestion
from casite.model.spec.documents import resolve_gating
from casite.model.spec.domain import DOMAINS, Buffer, Domain
from casite.model.spec.gating import GATING_KEYS, Gating
from casite.model.spec.layout import FORMS, Layout
from casite.model.spec.population import Outside, Population
from casite.model.spec.schema import BadKeyError, Table, shown

Path = tuple[str, ...]

# A gating parameter with one of these names is what the short key means.
_YIELDING = ("outside", "populations", "layout", "subunits", "opens_with")
_TABLE_KEYS = [
    *(f"{domain}.{name}" for domain in DOMAINS for name in Domain.file_keys()),
    *(f"{domain}.buffer.{name}" for domain in DOMAINS for name in Buffer.file_keys()),
    *(f"gating.{name}" for name in Gating.file_keys()),
    *(f"outside.{name}" for name in Outside.file_keys()),
    *(f"layout.{name}" for name in Layout.file_keys()),
]
_POPULATION_KEYS = [*Population.file_keys(), *(f"gating.{name}" for name in Gating.file_keys())]


def _entries(key: str, table: object) -> dict[str, Any]:
    if table is not None and not isinstance(table, Table | Mapping):
        raise BadKeyError(key, f"must be a table, not {shown(table)}.")
    return {str(name): value for name, value in dict(table or {}).items()}


def key_path(site: Mapping[str, Any], key: str) -> Path:
    """The nested keys that a dotted or short key stands for, among a site's tables."""
    key, keys, groups = str(key), [*site, *_TABLE_KEYS], {"": site}
    for name, table in _entries("populations", site["populations"]).items():
        groups[f"populations.{name}."] = _entries(f"populations.{name}", table)
        keys += [f"populations.{name}.{each}" for each in _POPULATION_KEYS]
    start, dot, name = key.rpartition(".")
    if key == "voltage" and site["outside"] is not None:
        return ("outside", "voltage")
    if key in keys and name not in _YIELDING:
        return tuple(key.split("."))
    choices = []
    for prefix, group in groups.items():
        gating = _entries(f"{prefix}gating", group.get("gating"))
        parameters = _entries(f"{prefix}gating.parameters", gating.get("parameters"))
        is_near = start + dot in (prefix, f"{prefix}gating.", f"{prefix}gating.parameters.")
        if is_near and name in parameters:
            return (*prefix.split(".")[:-1], "gating", "parameters", name)
        choices += [(start + dot if is_near else f"{prefix}gating.") + each for each in parameters]
    if key in keys or start == "populations":
        return tuple(key.split("."))
    if meant := [full for full in (*keys, *choices) if full.endswith(f".{key}")]:
        meant = [full for full in meant if site[full.partition(".")[0]] is not None] or meant
        raise BadKeyError(key, f"unknown key. Did you mean {' or '.join(map(repr, meant))}?")
    raise BadKeyError(key, f"unknown key.{suggestion(key, [*choices, *keys])}")


def full_key(path: Path) -> str:
    """The shortest spelling of a path that has all its tables but "parameters"."""
    if path[-3:-1] == ("gating", "parameters") and path[-1] not in GATING_KEYS:
        path = (*path[:-2], path[-1])
    return ".".join(path)


def changed_tables(site: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The site's tables with these changes, not yet checked."""

    def turn(key: str) -> tuple[bool, int, bool]:
        """Whole tables go first, because they decide which parameters the other keys can name."""
        is_scheme = str(key).endswith("gating.scheme")
        is_table = is_scheme or isinstance(changes[key], Table | Mapping)
        return not is_table, is_table * str(key).count("."), not is_scheme

    if isinstance(layout := site["layout"], Layout):  # a grid replaces positions, and the reverse
        had, other = ("grid", "positions") if layout.grid else ("positions", "grid")
        if changes.get(f"layout.{other}") is not None:
            site["layout"] = {key: value for key, value in layout if key not in FORMS[had]}
    for key in sorted(changes, key=turn):
        path, value, table = key_path(site, key), changes[key], site
        if path[-2:] == ("gating", "scheme"):
            path, value = path[:-1], {"scheme": value}
        for depth, part in enumerate(path[:-1], start=1):
            table[part] = _entries(".".join(path[:depth]), table.get(part))
            table = table[part]
        table[path[-1]] = _with_schemes(path, value)
    return site


def _with_schemes(path: Path, value: Any) -> Any:
    """A value for this path, with the scheme read for each gating table that names one."""
    if not isinstance(value, Mapping):
        return value
    if path == ("gating",) or (path[0] == "populations" and path[2:] == ("gating",)):
        try:
            return resolve_gating(value, None) if "scheme" in value else value
        except BadKeyError as error:
            raise error.under(".".join(path[:-1])) from None
    if path[0] == "populations" and len(path) < 3:
        return {name: _with_schemes((*path, name), each) for name, each in value.items()}
    return value
