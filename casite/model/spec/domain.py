"""The lumen and the cytosol."""

from __future__ import annotations

import math
from typing import Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from casite.errors import InputError, suggestion
from casite.model.spec.places import Positions
from casite.model.spec.schema import (
    BadKeyError,
    NonNegative,
    Table,
    shown,
    whole_number,
)

IONS_PER_FL_UM = 602.214076
"""K: the ions in one fL at 1 µM."""

Mode = Literal["counted", "fast", "clamped", "spatial", "mean-field", "continuous"]
DOMAINS = ("lumen", "cytosol")
IN_SPACE = ("spatial", "mean-field")
SPACE_KEYS = ("diffusion", "length", "offset")


class Buffer(Table):
    """A buffer in rapid equilibrium: its `total` sites and their `kd`, in µM."""

    total: NonNegative
    kd: NonNegative

    @model_validator(mode="after")
    def _check_kd(self) -> Self:
        if self.kd == 0:
            raise BadKeyError("kd", "must be more than 0.")
        return self


class Domain(Table):
    """The lumen or the cytosol: `bulk` in µM, `volume` in fL and `tau` in ms.

    `max_ions` is the largest count that a counted domain keeps, or None for an automatic cap. A
    cytosol in space has `diffusion` in µm²/ms, and `length`, `offset` and `positions` in µm.
    """

    mode: Mode
    bulk: NonNegative
    volume: NonNegative | None = None
    tau: NonNegative | None = None
    max_ions: int | None = None
    buffer: Buffer | None = None
    diffusion: NonNegative | None = None
    length: NonNegative | None = None
    offset: NonNegative | None = None
    positions: Positions = Field(None, repr=False)

    @field_validator("mode", mode="before")
    @classmethod
    def _check_mode(cls, mode: object) -> str:
        if not isinstance(mode, str) or mode not in get_args(Mode):
            raise InputError(f"unknown mode {shown(mode)}.{suggestion(str(mode), get_args(Mode))}")
        return str(mode)

    @field_validator("max_ions", mode="before")
    @classmethod
    def _check_cap(cls, cap: object) -> int | None:
        if cap is None or (isinstance(cap, str) and cap == "auto"):
            return None
        if isinstance(cap, str) or whole_number(cap) < 0:
            raise InputError(f'must be a whole number of at least 0, or "auto", not {shown(cap)}.')
        return whole_number(cap)

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if self.in_space:
            for key in SPACE_KEYS:
                self._positive(key)
        elif self.has_volume and not (
            0 < self.conductance < math.inf and self.ions_per_micromolar < math.inf
        ):
            raise InputError(f"volume = {self.volume} with tau = {self.tau} is out of range.")
        return self

    def _positive(self, key: str) -> float:
        value = getattr(self, key)
        when = f"when the mode is {self.mode}" if self.in_space else "unless the mode is clamped"
        if value is None:
            raise BadKeyError(key, f"this key is required {when}.")
        if value == 0:
            raise BadKeyError(key, f"must be more than 0 {when}.")
        return value

    @property
    def in_space(self) -> bool:
        return self.mode in IN_SPACE

    @property
    def has_volume(self) -> bool:
        """Whether `volume` and `tau` play a part."""
        return self.mode in ("counted", "fast", "continuous")

    @property
    def is_buffered(self) -> bool:
        """A buffer in rapid equilibrium changes nothing in a domain that settles at once."""
        return self.mode in ("counted", "continuous") and self.buffer is not None

    @property
    def ions_per_micromolar(self) -> float:
        """K·V: the ions that the domain holds at 1 µM."""
        return IONS_PER_FL_UM * self._positive("volume")

    @property
    def conductance(self) -> float:
        """G = V/tau: the conductance to the reservoir, in fL/ms."""
        return self._positive("volume") / self._positive("tau")

    def ions_at(self, free: float) -> float:
        """The count, free and bound, at this free concentration in µM."""
        buffer = self.buffer if self.is_buffered else None
        bound = 0.0 if buffer is None else buffer.total * (free / (buffer.kd + free))
        return (free + bound) * self.ions_per_micromolar
