"""Positions of channels: as a list or a table, their unit, and whether that unit is believable."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.errors import InputError
from casite.model.spec.schema import real_number, shown
from casite.tables.units import converted

# Lengths are squared, and must then stay finite.
LONGEST = 1e100
# In µm. A receptor is about 0.03 wide, so nm taken for µm puts neighbours far beyond the second
# of these, and µm taken for nm far below the first.
NEAREST, FARTHEST = 0.002, 5.0
# The nearest neighbours of this many channels tell a typical distance well enough.
_SAMPLE = 64


def _positions(value: object) -> tuple[tuple[float, float], ...] | None:
    if value is None:
        return None
    rows = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(rows, list | tuple):
        raise InputError(f"must be a list with one [x, y] a channel, not {shown(value)}.")
    positions = []
    for number, row in enumerate(rows, start=1):
        try:
            x, y = map(real_number, row)
            if max(abs(x), abs(y)) > LONGEST:
                raise ValueError
        except (TypeError, ValueError):
            raise InputError(f"number {number} must be [x, y] in µm, not {shown(row)}.") from None
        positions.append((x, y))
    return tuple(positions)


Positions = Annotated[tuple[tuple[float, float], ...] | None, PlainValidator(_positions)]


def micrometres(unit: object) -> float:
    """The µm in a unit of length such as "nm", or in a camera's pixel such as "130 nm"."""
    if isinstance(unit, str) and (found := re.fullmatch(r" *([\d.]{1,20})? *(\D+)", unit)):
        with suppress(ValueError):
            if size := converted(np.array([float(found[1] or 1)]), found[2], "µm")[0]:
                return float(size)
    raise InputError(f'must be "nm", "µm", or a pixel\'s size such as "130 nm", not {shown(unit)}.')


def squared_distances(points: Floats) -> Floats:
    """Between each two of these rows of x and y."""
    require_memory(64 * len(points) ** 2, f"The distances between {len(points):,} channels")
    x, y = points.T
    return (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2


def typical_gap(points: Floats) -> float:
    """The median distance from a point to the nearest other one. NaN if there is no other."""
    if len(points) < 2:
        return math.nan
    sample = points[:: math.ceil(len(points) / _SAMPLE)]
    return float(np.median([np.partition(np.hypot(*(points - p).T), 1)[1] for p in sample]))


def first_twins(points: Iterable[Sequence[float]]) -> tuple[int, int] | None:
    """The first two rows, counted from 0, that are at the same place."""
    first: dict[tuple[float, ...], int] = {}
    for row, place in enumerate(map(tuple, points)):
        if first.setdefault(place, row) != row:
            return first[place], row
    return None


def from_table(source: Any, size: float | None) -> Floats:
    """A table's positions in the layout's unit, which is `size` µm; or if that is None, in µm."""
    from casite.tables.positions import read_places

    table, points, stated, in_pixels = read_places(source)
    if twins := first_twins(points.tolist()):
        problem = f"channels {twins[0] + 1} and {twins[1] + 1} are at the same place."
        raise table.fault(twins[1], None, problem)
    if size and stated and not math.isclose(size, stated):
        problem = f"its header's unit is {stated:g} µm long, but layout.unit is {size:g} µm."
        raise table.fault(None, None, f"{problem} Correct the one that is wrong.")
    if in_pixels and not size:
        problem = 'x and y are in camera pixels. Give their size in [layout], as unit = "130 nm".'
        raise table.fault(None, None, problem)
    if not size and not stated and (gap := typical_gap(points)) > FARTHEST:
        raise table.fault(
            None,
            None,
            f"it names no unit, and in µm the nearest channels would be {gap:.3g} µm apart, which "
            'looks like nm. Give the unit in [layout], as unit = "nm".',
        )
    return points if size else points * (stated or 1)
