"""The points of a sweep, from a grid or a list, checked before any work."""

from __future__ import annotations

import itertools
import math
import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from casite.core.checks import is_number
from casite.errors import InputError
from casite.model.spec.layout import grid_of
from casite.model.spec.roles import role_of
from casite.model.spec.schema import at_key
from casite.model.spec.site import Site

Value = int | float | str | bool
Point = dict[str, Value]

# The points and their rows are all held in memory.
MOST_POINTS = 1_000_000
_PATHS = ("gating.scheme", "layout.positions")
_WHOLE = ("channels", "gating.subunits", "gating.opens_with", "lumen.max_ions", "cytosol.max_ions")


def parse_vary(texts: Iterable[str]) -> dict[str, str]:
    """From texts such as "channels=2:40:20" to a grid that `points_of` takes."""
    grid: dict[str, str] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not values:
            raise InputError(f"Give KEY=a,b,c or KEY=start:stop:count[:log], not {text!r}.")
        if key in grid:
            raise InputError(f"{key} is varied twice.")
        grid[key] = values
    return grid


def points_of(site: Site, vary: Any) -> list[Point]:
    """Every point, with every varied key. In a grid the last key runs fastest."""
    if hasattr(vary, "columns"):
        vary = vary.to_dict("records")
    if isinstance(vary, Mapping):
        _check_keys(site, vary)
        axes = [_axis(site, key, values) for key, values in vary.items()]
        _check_count(math.prod(map(len, axes)))
        return [dict(zip(vary, values, strict=True)) for values in itertools.product(*axes)]
    listed: list[Any] = (
        list(itertools.islice(vary, MOST_POINTS + 1)) if isinstance(vary, Iterable) else [0]
    )
    if not all(isinstance(point, Mapping) for point in listed):
        raise InputError("Vary a mapping of keys to values, or a list of points that are mappings.")
    _check_count(len(listed))
    keys = dict.fromkeys(key for point in listed for key in point)
    _check_keys(site, keys)
    return [
        {key: _value(site, key, point[key] if key in point else site.value(key)) for key in keys}
        for point in listed
    ]


def _check_count(count: int) -> None:
    if not 0 < count <= MOST_POINTS:
        raise InputError(f"A sweep has from 1 to {MOST_POINTS:,} points, and this has {count:,}.")


def _check_keys(site: Site, keys: Iterable[str]) -> None:
    spellings: dict[str, str] = {}
    for key in keys:
        if (other := spellings.setdefault(site.full_key(key), key)) != key:
            raise InputError(f"{other} and {key} are the same key, and it is varied twice.")
    if not spellings:
        raise InputError("Name at least one key to vary.")


def is_whole(site: Site, key: str) -> bool:
    """Whether the key takes whole numbers only."""
    return role_of(site, key) in _WHOLE


def _axis(site: Site, key: str, values: Any) -> list[Value]:
    if isinstance(values, str):
        is_range = ":" in values and role_of(site, key) not in _PATHS
        values = _range(site, key, values) if is_range else _listed(values)
    elif not isinstance(values, Iterable):
        values = [values]
    return [_value(site, key, value) for value in itertools.islice(values, MOST_POINTS + 1)]


def _listed(text: str) -> list[str]:
    """The values between commas. Those in brackets, as in max(a, b), belong to one value."""
    values, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += letter
    return [value.strip() for value in values]


def _range(site: Site, key: str, text: str) -> list[float]:
    fault = f"{key}={text} is not start:stop:count or start:stop:count:log"
    parts = [part.strip() for part in text.split(":")]
    try:
        start, stop, count = map(float, parts[:3])
    except ValueError:
        raise InputError(f"{fault}.") from None
    if parts[3:] not in ([], ["log"]) or not math.isfinite(stop - start):
        raise InputError(f"{fault}.")
    if not (count.is_integer() and 1 + (start != stop) <= count <= MOST_POINTS):
        raise InputError(f"{fault}: the count is a whole number from 2 to {MOST_POINTS:,}.")
    if parts[3:] and not (min(start, stop) > 0 or max(start, stop) < 0):
        raise InputError(f"{fault}: a log range cannot reach or cross 0.")
    spaced = (np.geomspace if parts[3:] else np.linspace)(start, stop, int(count))
    values = [float(f"{value:.14g}") for value in spaced]  # 0.3, not 0.30000000000000004
    if is_whole(site, key) and not all(value.is_integer() for value in values):
        odd = next(value for value in values if not value.is_integer())
        raise InputError(f"{key}={text} gives {odd:g}, and {key} must be whole. List the values.")
    return values


def _grid(value: Any) -> str:
    """As "3x4", which one cell of a table can hold."""
    with at_key("layout.grid"):
        return "{}x{}".format(*grid_of(value))


def _value(site: Site, key: str, value: Any) -> Value:
    """A plain number or text. Whether it is in range is a matter for its point alone."""
    value = value.item() if isinstance(value, np.generic) else value
    role = role_of(site, key)
    if role.endswith(".max_ions") and value in (None, "auto"):
        return "auto"
    if role == "gating.opens_with" and value is None:
        raise InputError(f"Give {key} at every point, since the site leaves it to its default.")
    if role == "layout.grid":
        return _grid(value)
    if role == "layout.positions" and not isinstance(value, str | os.PathLike):
        raise InputError(f"The values of {key} in a sweep are the paths of tables.")
    is_text = role in (*_PATHS, "layout.unit") or isinstance(site.value(key), str)
    if is_text and role != "parameter":
        return str(value)
    if isinstance(site.value(key), bool) and str(value).lower() in ("true", "false"):
        return str(value).lower() == "true"
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    if is_text and isinstance(value, str):  # an expression, in place of an expression
        return value
    if not (is_number(value) and abs(value) <= sys.float_info.max):
        raise InputError(f"The values of {key} must be finite numbers, and one is {value!r}.")
    return int(value) if is_whole(site, key) and value == int(value) else float(value)
