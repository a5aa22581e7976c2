"""The x and y in a table that microscopy software has exported."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from casite.core.arrays import Floats
from casite.tables.columns import Column, NamedTable, having, read_columns
from casite.tables.units import converted

# What a header may put before or after the letter of its axis, as in "Position X".
_WORDS = ("position", "pos", "coordinate", "coord", "centroid", "centre", "center", "location")
_PIXELS = re.compile(r"(?i)px|pix|(camera )?pixels?")
# Picasso's x and y are in camera pixels, and only its columns of precision give that away.
_PICASSO = ("lpx", "lpy")


class Places(NamedTuple):
    """A row of x and y for each row of the `table`, in the unit of its header.

    That unit is `size` µm long. If `size` is None it is not stated, or is the camera's pixel.
    """

    table: NamedTable
    points: Floats
    size: float | None
    in_pixels: bool


def _names(axis: str) -> dict[str, str | None]:
    """The headers of an axis, the plainest first, each with the unit that it implies."""
    joined = [
        gap.join(pair)
        for w in _WORDS
        for gap in (" ", "_", "", ".")
        for pair in ((w, axis), (axis, w))
    ]
    names: dict[str, str | None] = dict.fromkeys([axis, *joined])
    names |= {f"{axis}{unit}": unit for unit in ("nm", "um")}
    return names | {
        f"{axis}{gap}{px}": px for gap in " _" for px in ("px", "pix", "pixel", "pixels")
    }


def _column(table: NamedTable, axis: str) -> Column:
    for name, implied in _names(axis).items():
        if found := table.find([name]):
            return Column(found.number, found.unit or implied)
    raise table.fault(None, None, f"no column is named {axis!r}.")


def _size(table: NamedTable, column: Column) -> float | None:
    if column.unit is None or _PIXELS.fullmatch(column.unit):
        return None
    try:
        return float(converted(np.ones(1), column.unit, "µm")[0])
    except ValueError as error:
        raise table.fault(None, column.number, str(error)) from None


def read_places(source: Any) -> Places:
    """From a file, a DataFrame or a mapping of columns. Other columns are passed over."""
    has_x, has_y = having(*_names("x")), having(*_names("y"))
    needs = "columns named 'x' and 'y'"
    table = read_columns(source, "the table", lambda h: has_x(h) and has_y(h), needs, ["x", "y"])
    table.drop_summaries()
    x, y = _column(table, "x"), _column(table, "y")
    sizes = {_size(table, column) for column in (x, y) if column.unit}
    if len(sizes) > 1:
        raise table.fault(None, y.number, f"x is in {x.unit} and y in {y.unit}. Use one unit.")
    points = np.column_stack(table.numbers({Column(x.number): None, Column(y.number): None}))
    for row, axis in np.argwhere(~np.isfinite(points)).tolist():
        raise table.fault(row, (x, y)[axis].number, "each channel needs a finite x and y.")
    is_picasso = not sizes and all(table.find([name]) for name in _PICASSO)
    return Places(table, points, next(iter(sizes), None), is_picasso or None in sizes)
