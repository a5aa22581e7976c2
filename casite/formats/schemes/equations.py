"""A model's equations and units, whatever format they came in."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from sympy import Expr

from casite.errors import InputError, suggestion
from casite.formats.schemes.algebra import names_in, value_of

_CALCIUM = re.compile(r"(?i)c|(c_?|conc_?|free_?)?ca(?!p$|m$|mk).*")
_CALCIUM_IN_WORDS = re.compile(r"(?i).*(\bca\b|\bca2\+|calcium).*")
_OPEN = re.compile(r"(?i)(.*_|p|ryr|[a-z]*r)?o(_?\d+|_.*|ca|na|k[rs])?|.*open.*")
_VOLTAGE = re.compile(r"(?i)v_?m?|e_?m|v_?mem(brane)?|(membrane[_ ])?(voltage|potential)")
# A volt is a kilogram times these. Myokit counts in grams.
_VOLT = {"metre": 2, "second": -3, "ampere": -1}
_MILLIVOLTS = {"kilogram": 1000.0, "gram": 1.0}
_LUMINAL = re.compile(r"(?i)sr|er(?![a-z])|rel|lum|up$|store")


class Unit(NamedTuple):
    """`scale` × µM^`concentration` × ms^`time`. A unit of any other kind is `other`.

    Of those, a unit of voltage has its size in `millivolts`.
    """

    scale: float
    concentration: float = 0
    time: float = 0
    other: bool = False
    millivolts: float | None = None

    @classmethod
    def from_si(cls, scale: float, powers: Mapping[str, float]) -> Unit:
        """The unit that is `scale` times these powers of "mole", "metre", "second" and others."""
        rest = {name: power for name, power in powers.items() if power}
        for mass, size in _MILLIVOLTS.items():
            if rest == {mass: 1, **_VOLT} and 0 < scale < math.inf:
                return cls(1, other=True, millivolts=float(f"{scale * size:.12g}"))
        mole, metre, second = (rest.pop(name, 0) for name in ("mole", "metre", "second"))
        if any(rest.values()) or not math.isclose(metre, -3 * mole) or not 0 < scale < math.inf:
            return OTHER
        # One mole per cubic metre is 1000 µM, and one second is 1000 ms.
        return cls(float(f"{scale * 1000.0 ** (mole + second):.12g}"), mole, second)

    def scale_as(self, concentration: int, time: int) -> float | None:
        """The scale, if the unit is of this kind."""
        return self.scale if self[1:4] == (concentration, time, False) else None


OTHER = Unit(1, other=True)


def bare(name: str) -> str:
    return name.rpartition(".")[2]


def component(name: str) -> str:
    return name.partition(".")[0] if "." in name else ""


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
    initial: dict[str, Expr] = field(default_factory=dict)  # of the states that have one
    # The states whose derivatives are of amounts: the file's value times this.
    weights: dict[str, Expr] = field(default_factory=dict)
    driven: set[str] = field(default_factory=set)  # inputs that need no value, such as time
    # What is wrong with the file, by the variable concerned, or else under any other key.
    flaws: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)  # why, for each file that was not imported

    def define(self, name: str, expression: Expr) -> None:
        if expression.is_Number:
            self.constants[name] = float(expression)
        else:
            self.definitions[name] = expression

    def has_value(self, name: str) -> bool:
        return name in self.constants or name in self.definitions or name in self.derivatives

    def reached(self, expressions: Iterable[Expr], stop: Iterable[str] = ()) -> set[str]:
        """The variables in these expressions and their definitions, up to those in `stop`."""
        found, pending, ends = set(), names_in(*expressions), set(stop)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                if name in self.definitions and name not in ends:
                    pending += names_in(self.definitions[name])
        return found

    def title_of(self, name: str) -> str:
        """Its display name as one printable line, or else its bare name."""
        words = "".join(c if c.isprintable() else " " for c in self.names.get(name, "")).split()
        return " ".join(words) or bare(name)

    def shown(self, name: str) -> str:
        """What a user would type for it: its display name if that stands for it alone."""
        title = self.title_of(name)
        if title == bare(name) or title[0] == "-" or "," in title:
            return name
        return title if self.matching(title) == [name] else name

    def matching(self, name: str) -> list[str]:
        """The variables with this full name; or else this bare name; or else this display name."""
        if name in self.units:
            return [name]
        if name in self.aliases:
            return [self.aliases[name]]
        matches = [full for full in (*self.units, *self.aliases) if full.endswith(f".{name}")]
        title = " ".join(name.split())
        matches = matches or [
            n for n in self.names if n in self.units and self.title_of(n) == title
        ]
        return sorted({self.aliases.get(full, full) for full in matches})

    def named(self, name: str) -> list[str]:
        """The variable that a user's name stands for, or all copies of a local parameter."""
        if not (found := self.matching(name)):
            known = [*self.units, *self.aliases]
            choices = known if "." in name else [*map(self.title_of, known), *map(bare, known)]
            hint = suggestion(name, dict.fromkeys(choices))
            raise InputError(f"there is no variable {name!r}.{hint}")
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
        title = self.title_of(name)
        named = any(_CALCIUM.fullmatch(word) and word != "C" for word in (bare(name), title))
        return bool(fits and (named or (title != bare(name) and _CALCIUM_IN_WORDS.match(title))))

    def voltage_scale(self, name: str) -> float | None:
        """mV in the variable's unit, if the file makes it a voltage."""
        return (self.units.get(name) or OTHER).millivolts

    def looks_like_voltage(self, name: str) -> bool:
        """A guess from name and unit, as for calcium."""
        fits = self.voltage_scale(name) or (self.units.get(name) or Unit(1)).scale_as(0, 0)
        return bool(fits) and any(map(_VOLTAGE.fullmatch, (bare(name), self.title_of(name))))

    def looks_open(self, name: str) -> bool:
        return name in self.units and any(map(_OPEN.fullmatch, (bare(name), self.title_of(name))))

    def looks_luminal(self, name: str) -> bool:
        return any(map(_LUMINAL.search, (bare(name), self.title_of(name))))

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
