"""Where the site's own channels are, and which of them touch."""

from __future__ import annotations

import re
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PlainValidator, field_validator, model_validator

from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.errors import InputError
from casite.model.spec.schema import (
    BadKeyError,
    Flag,
    NonNegative,
    Real,
    Table,
    real_number,
    shown,
    whole_number,
)

# Distances that differ by this part of themselves are equal: 3·0.1 − 2·0.1 is more than 0.1.
ROUNDING = 1e-9
# Lengths are squared, and must then be neither infinite nor 0.
_LONGEST, _SHORTEST = 1e100, 1e-100
_LENGTHS = {
    r"nm|nanomet(er|re)s?": 1e-3,
    r"[uµμ]m|microns?|micromet(er|re)s?": 1.0,
    r"mm|millimet(er|re)s?": 1e3,
    r"m|met(er|re)s?": 1e6,
    r"å|[aå]ngstr[oö]ms?": 1e-4,
}


def micrometres(unit: object) -> float:
    """The µm in a unit of length such as "nm", or in a camera's pixel such as "130 nm"."""
    for names, size in _LENGTHS.items() if isinstance(unit, str) else ():
        found = re.fullmatch(rf"(?i) *(\d+\.?\d*|\.\d+)? *(?:{names}) *", str(unit))
        if found and _SHORTEST < (length := size * float(found[1] or 1)) < _LONGEST:
            return length
    raise InputError(f'must be "nm", "µm", or a pixel\'s size such as "130 nm", not {shown(unit)}.')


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
            if max(abs(x), abs(y)) > _LONGEST:
                raise ValueError
        except (TypeError, ValueError):
            raise InputError(f"number {number} must be [x, y] in µm, not {shown(row)}.") from None
        positions.append((x, y))
    return tuple(positions)


Positions = Annotated[tuple[tuple[float, float], ...] | None, PlainValidator(_positions)]


def squared_distances(points: Floats) -> Floats:
    """Between each two of these rows of x and y."""
    require_memory(64 * len(points) ** 2, f"The distances between {len(points):,} channels")
    x, y = points.T
    return (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2


class Layout(Table):
    """A `grid` of rows and columns `spacing` µm apart, or else `positions` in `unit` (µm if None).

    Channels no more than `contact` µm apart are neighbours. With `mean_field` they are
    exchangeable, and each has the mean number of neighbours.
    """

    grid: tuple[int, int] | None = None
    spacing: Real | None = Field(None, gt=0, le=_LONGEST)
    positions: Positions = Field(None, repr=False)
    unit: str | None = None
    contact: NonNegative = 0.0
    mean_field: Flag = False

    @field_validator("grid", mode="plain")
    @classmethod
    def _check_grid(cls, value: object) -> tuple[int, int] | None:
        if value is None:
            return None
        sides = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(sides, str) and re.fullmatch(r"\d{1,9} *[x×] *\d{1,9}", sides):
            sides = [int(side) for side in re.findall(r"\d+", sides)]
        if isinstance(sides, list | tuple) and len(sides) == 2:
            rows, columns = map(whole_number, sides)
            if min(rows, columns) >= 1:
                return rows, columns
        raise InputError(f"must be [rows, columns], each at least 1, not {shown(value)}.")

    @field_validator("unit", mode="plain")
    @classmethod
    def _check_unit(cls, unit: object) -> str | None:
        return str(unit) if unit is not None and micrometres(unit) else None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if (self.grid is None) == (self.positions is None):
            both = ", not both" * (self.grid is not None)
            raise InputError(f"give grid = [rows, columns] with its spacing, or positions{both}.")
        if self.grid is None and self.spacing is not None:
            raise BadKeyError("spacing", "only a grid has a spacing; this layout has positions.")
        if self.grid is not None and self.spacing is None:
            raise BadKeyError("spacing", "this key is required for a grid, in µm.")
        if self.grid is not None and self.unit is not None and micrometres(self.unit) != 1:
            raise BadKeyError("unit", "only positions have a unit. Give a grid's spacing in µm.")
        first: dict[tuple[float, float], int] = {}
        for number, place in enumerate(self.positions or (), start=1):
            if first.setdefault(place, number) != number:
                problem = f"channels {first[place]} and {number} are at the same place"
                raise BadKeyError("positions", f"{problem}, {list(place)}.")
        return self

    @property
    def channels(self) -> int:
        """The number of places."""
        return self.grid[0] * self.grid[1] if self.grid else len(self.positions or ())

    @property
    def scale(self) -> float:
        """The µm in one unit of `coordinates`."""
        return self.spacing or micrometres(self.unit or "µm")

    def coordinates(self) -> Floats:
        """Each channel's x and y, in units of `scale`. In a grid those are its column and row."""
        if self.grid is None:
            return np.array(self.positions, float).reshape(-1, 2)
        require_memory(64 * self.channels, f"The positions of {self.channels:,} channels")
        rows, columns = np.divmod(np.arange(self.channels, dtype=float), self.grid[1])
        return np.column_stack([columns, rows])

    def touching(self) -> Floats:
        """Entry (i, j) is 1 if channels i and j are neighbours, and else 0."""
        apart = np.sqrt(squared_distances(self.coordinates()))
        found = 1.0 * (apart * self.scale <= self.contact * (1 + ROUNDING))
        np.fill_diagonal(found, 0)
        return found
