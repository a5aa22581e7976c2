"""A model's equations and units, whatever format they came in."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from sympy import Expr

from casite.errors import InputError, suggestion
from casite.formats.schemes.algebra import value_of

_CALCIUM = re.compile(r"(?i)c|(c_?|conc_?|free_?)?ca(?!p$|m$|mk).*")
_LUMINAL = re.compile(r"(?i)sr|er(?![a-z])|rel|lum|up$|store")


class Unit(NamedTuple):
    """`scale` × µM^`concentration` × ms^`time`. A unit of any other kind is `OTHER`."""

    scale: float
    concentration: float = 0
    time: float = 0
    other: bool = False

    @classmethod
    def from_si(cls, scale: float, powers: Mapping[str, float]) -> Unit:
        """The unit that is `scale` times these powers of "mole", "metre", "second" and others."""
        rest = dict(powers)
        mole, metre, second = (rest.pop(name, 0) for name in ("mole", "metre", "second"))
        if any(rest.values()) or not math.isclose(metre, -3 * mole) or not 0 < scale < math.inf:
            return OTHER
        # One mole per cubic metre is 1000 µM, and one second is 1000 ms.
        return cls(float(f"{scale * 1000.0 ** (mole + second):.12g}"), mole, second)

    def scale_as(self, concentration: int, time: int) -> float | None:
        """The scale, if the unit is of this kind."""
        return self.scale if self[1:] == (concentration, time, False) else None


OTHER = Unit(1, other=True)


def bare(name: str) -> str:
    return name.rpartition(".")[2]


def component(name: str) -> str:
    return name.partition(".")[0] if "." in name else ""


def looks_luminal(name: str) -> bool:
    return _LUMINAL.search(bare(name)) is not None


@dataclass
class Equations:
    """Variables by full name. One that is in none of the first three tables is an input."""

    format: str
    title: str = ""
    constants: dict[str, float] = field(default_factory=dict)
    definitions: dict[str, Expr] = field(default_factory=dict)
    derivatives: dict[str, Expr] = field(default_factory=dict)
    units: dict[str, Unit | None] = field(default_factory=dict)  # has every variable
    aliases: dict[str, str] = field(default_factory=dict)  # other names, and converted copies
    local: set[str] = field(default_factory=set)  # the parameters of single reactions
    names: Mapping[str, str] = field(default_factory=dict)  # what to call those with opaque ids
    time_scale: float | None = None  # ms in the file's unit of time
    time_is_default: bool = False

    def named(self, name: str) -> list[str]:
        """The variable that a user's name stands for, or all copies of a local parameter."""
        if name in self.units:
            return [name]
        if name in self.aliases:
            return [self.aliases[name]]
        known = [*self.units, *self.aliases]
        matches = [full for full in known if full.endswith(f".{name}")]
        found = sorted({self.aliases.get(full, full) for full in matches})
        if not found:
            choices = known if "." in name else list(dict.fromkeys(map(bare, known)))
            raise InputError(f"there is no variable {name!r}.{suggestion(name, choices)}")
        if len(found) > 1 and not self.local.issuperset(found):
            raise InputError(f"{name!r} could be {' or '.join(found)}. Give the full name.")
        return found

    def concentration_scale(self, name: str) -> float | None:
        """µM in the variable's unit, if the file makes it a concentration."""
        return (self.units.get(name) or OTHER).scale_as(1, 0)

    def looks_like_calcium(self, name: str) -> bool:
        """A guess from name and unit. It shapes advice, and never a rate."""
        unit = self.units.get(name) or Unit(1)
        fits = unit.scale_as(1, 0) or unit.scale_as(0, 0)
        return bool(fits and _CALCIUM.fullmatch(bare(name)) and bare(name) != "C")

    def evaluator(self, given: Mapping[str, float]) -> Callable[[Expr], float]:
        """Evaluates expressions in the file's units, with these variables set."""

        @cache
        def variable(name: str) -> float:
            if name in given:
                return given[name]
            if name in self.definitions:
                return value_of(self.definitions[name], variable)
            return self.constants.get(name, math.nan)

        return lambda expression: value_of(expression, variable)
