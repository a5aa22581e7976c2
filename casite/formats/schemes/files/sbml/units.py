"""SBML's units, with the defaults of each level."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection
from functools import cache
from typing import Any

import libsbml

from casite.formats.schemes.equations import Unit

_AVOGADRO = 6.02214076e23  # per mole, exact in the SI
# libSBML's conversion to SI keeps items apart from moles, and has an older Avogadro constant.
_COUNTS = {"item": (1 / _AVOGADRO, {"mole": 1.0}), "avogadro": (_AVOGADRO, {})}
# What Levels 1 and 2 mean by these names, unless the file redefines them. libSBML tells this only
# of a species or a compartment, not of a name.
_DEFAULTS = {
    "substance": ("mole", 1),
    "time": ("second", 1),
    "volume": ("litre", 1),
    "area": ("metre", 2),
    "length": ("metre", 1),
}


class Units:
    """The units of one model. The definitions named in `unusable` are taken to be missing."""

    def __init__(self, model: Any, unusable: Collection[str]) -> None:
        self.model, self.unusable = model, unusable

    def defines(self, name: str) -> bool:
        return self.model.getUnitDefinition(name) is not None

    def of(self, *factors: tuple[str, int], times: float = 1) -> Unit | None:
        """The product of these powers of named units, if the file defines them all."""
        scale, powers = times, defaultdict[str, float](float)
        for name, outer in factors:
            if not (parts := self._parts(name)):
                return None
            for kind, size, exponent in parts:
                multiple, bases = _COUNTS.get(kind) or _in_si(kind)
                try:
                    scale *= abs(size * multiple) ** (exponent * outer)
                except ArithmeticError:
                    return None
                for base, inner in bases.items():
                    powers[base] += inner * exponent * outer
        return Unit.from_si(scale, powers)

    def _parts(self, name: str) -> list[tuple[str, float, float]]:
        """The kind, size and exponent of each factor."""
        if name in self.unusable:
            return []
        if self.defines(name):
            return [
                (
                    libsbml.UnitKind_toString(part.getKind()),
                    # Level 3 requires all three, but files leave out those that change nothing.
                    _or_one(part.getMultiplier())
                    * float(f"1e{part.getScale() if part.isSetScale() else 0}"),
                    _or_one(part.getExponentAsDouble()),
                )
                for part in self.model.getUnitDefinition(name).getListOfUnits()
            ]
        if libsbml.UnitKind_forName(name) != libsbml.UNIT_KIND_INVALID:
            return [(name, 1, 1)]
        if name in _DEFAULTS and self.model.getLevel() < 3:
            return [(_DEFAULTS[name][0], 1, _DEFAULTS[name][1])]
        return []

    def ratio(self, first: str, second: str) -> float | None:
        """How many of the second unit make one of the first, if they are of one kind."""
        if first == second:
            return 1
        unit = self.of((first, 1), (second, -1))
        return unit and unit.scale_as(0, 0)

    def of_substance(self, species: Any) -> str:
        return species.getSubstanceUnits() or self.model.getSubstanceUnits() or "substance"

    def of_size(self, compartment: Any) -> str:
        model = self.model
        default = {1: model.getLengthUnits() or "length", 2: model.getAreaUnits() or "area"}.get(
            compartment.getSpatialDimensionsAsDouble(), model.getVolumeUnits() or "volume"
        )
        return compartment.getUnits() or default


@cache
def _in_si(kind: str) -> tuple[float, dict[str, float]]:
    """A kind of unit as a multiple of powers of the base units."""
    unit = libsbml.Unit(3, 1)
    unit.initDefaults()
    # Level 1 also spells "liter" and "meter".
    if unit.setKind(libsbml.UnitKind_forName(re.sub("ter$", "tre", kind))):
        return 1, {kind: 1}  # not a kind of Level 3, such as Celsius
    definition = libsbml.Unit.convertToSI(unit)
    scale, powers = 1.0, {}
    for part in definition.getListOfUnits():
        scale *= (part.getMultiplier() * 10.0 ** part.getScale()) ** part.getExponentAsDouble()
        if not part.isDimensionless():
            powers[libsbml.UnitKind_toString(part.getKind())] = part.getExponentAsDouble()
    return scale, powers


def _or_one(value: float) -> float:
    return 1 if math.isnan(value) else value
