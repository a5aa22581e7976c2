"""Where the site's own channels are, and which of them touch."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.errors import InputError, warn
from casite.model.spec import places
from casite.model.spec.schema import (
    BadKeyError,
    Flag,
    NonNegative,
    Real,
    Table,
    at_key,
    shown,
    whole_number,
)

# Distances that differ by this part of themselves are equal: 3·0.1 − 2·0.1 is more than 0.1.
ROUNDING = 1e-9
# The keys that go with each way to place the channels.
FORMS = {"grid": ("grid", "spacing"), "positions": ("positions", "unit")}


def grid_of(value: object) -> tuple[int, int]:
    """The rows and columns in [3, 4], or in text such as "3x4"."""
    sides = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(sides, str) and re.fullmatch(r"\[? *\d{1,9} *[x×,] *\d{1,9} *\]?", sides):
        sides = [int(side) for side in re.findall(r"\d+", sides)]
    if isinstance(sides, list | tuple) and len(sides) == 2:
        rows, columns = map(whole_number, sides)
        if min(rows, columns) >= 1:
            return rows, columns
    raise InputError(f"must be [rows, columns], each at least 1, not {shown(value)}.")


class Layout(Table):
    """A `grid` of rows and columns `spacing` µm apart, or else `positions` in `unit` (µm if None).

    `positions` may be given as the path of a table, or as a DataFrame, and is kept as a list.
    Channels no more than `contact` µm apart are neighbours. With `mean_field` they are
    exchangeable, and each has the mean number of neighbours.
    """

    grid: tuple[int, int] | None = None
    spacing: Real | None = Field(None, gt=0, le=places.LONGEST)
    positions: places.Positions = Field(None, repr=False)
    unit: str | None = None
    contact: NonNegative = 0.0
    mean_field: Flag = False

    def __init__(self, /, **entries: Any) -> None:
        self.check_keys(entries)
        given, unit = entries.get("positions"), entries.get("unit")
        if isinstance(given, str | os.PathLike | Mapping) or hasattr(given, "columns"):
            with at_key("unit"):
                size = None if unit is None else places.micrometres(unit)
            with at_key("positions"):
                entries["positions"] = places.from_table(given, size)
        super().__init__(**entries)
        self._check_lengths()

    def _check_lengths(self) -> None:
        """Say so if a length looks like one in another unit."""
        gap = self.scale * (1 if self.grid else places.typical_gap(self.coordinates()))
        if self.grid and not places.NEAREST <= gap <= places.FARTHEST:
            warn(f"layout.spacing = {gap:g} looks like the wrong unit: it is in µm, not nm or m.")
        elif gap < places.NEAREST:
            raise BadKeyError(
                "positions",
                f"in {self.unit or 'µm'}, the nearest channels are {1000 * gap:.3g} nm apart, and "
                "a channel is about 30 nm wide. That looks like the wrong unit: check layout.unit.",
            )
        elif gap > places.FARTHEST:
            warn(
                f"layout.positions: the nearest channels are {gap:.3g} µm apart, which looks like "
                'the wrong unit. If they are in nm, give unit = "nm" in [layout].'
            )
        elif self.contact > places.FARTHEST:
            warn(
                f"layout.contact = {self.contact:g} looks like the wrong unit. It is in µm, "
                "whatever the unit of the positions: 40 nm is 0.04."
            )

    @field_validator("grid", mode="plain")
    @classmethod
    def _check_grid(cls, value: object) -> tuple[int, int] | None:
        return None if value is None else grid_of(value)

    @field_validator("unit", mode="plain")
    @classmethod
    def _check_unit(cls, unit: object) -> str | None:
        return str(unit) if unit is not None and places.micrometres(unit) else None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if (self.grid is None) == (self.positions is None):
            both = ", not both" * (self.grid is not None)
            raise InputError(f"give grid = [rows, columns] with its spacing, or positions{both}.")
        if self.grid is None and self.spacing is not None:
            raise BadKeyError("spacing", "only a grid has a spacing; this layout has positions.")
        if self.grid is not None and self.spacing is None:
            raise BadKeyError("spacing", "this key is required for a grid, in µm.")
        if self.grid is not None and self.unit is not None and places.micrometres(self.unit) != 1:
            raise BadKeyError("unit", "only positions have a unit. Give a grid's spacing in µm.")
        if twins := places.first_twins(self.positions or ()):
            problem = f"channels {twins[0] + 1} and {twins[1] + 1} are at the same place."
            raise BadKeyError("positions", problem)
        return self

    @property
    def channels(self) -> int:
        """The number of places."""
        return self.grid[0] * self.grid[1] if self.grid else len(self.positions or ())

    @property
    def scale(self) -> float:
        """The µm in one unit of `coordinates`."""
        return self.spacing or places.micrometres(self.unit or "µm")

    def coordinates(self) -> Floats:
        """Each channel's x and y, in units of `scale`. In a grid those are its column and row."""
        if self.grid is None:
            return np.array(self.positions, float).reshape(-1, 2)
        require_memory(64 * self.channels, f"The positions of {self.channels:,} channels")
        rows, columns = np.divmod(np.arange(self.channels, dtype=float), self.grid[1])
        return np.column_stack([columns, rows])

    def touching(self) -> Floats:
        """Entry (i, j) is 1 if channels i and j are neighbours, and else 0."""
        apart = np.sqrt(places.squared_distances(self.coordinates()))
        found = (apart * self.scale <= self.contact * (1 + ROUNDING)).astype(np.float64)
        np.fill_diagonal(found, 0)
        return found
