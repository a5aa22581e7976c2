"""What a user asked to import, and the units of its time, calcium and voltage."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sympy import Expr, Symbol

from casite.errors import InputError, warn
from casite.formats.schemes.algebra import number
from casite.formats.schemes.equations import Equations, Unit

# In mV, where the file gives the voltage no value: a cell at rest.
_RESTING = -80.0
# A voltage with no unit whose size is below this, but not 0, may be in volts.
_MAYBE_VOLTS = 0.2


@dataclass(frozen=True)
class Request:
    """What the user said, by full names. Scales are µM, ms and mV in the file's units.

    `open` has each word's formula. `ca_scales` has the scale for all calcium under "".
    `default_voltage` is in the file's unit.
    """

    open: Mapping[str, Expr]
    ca: Sequence[str]
    ca_lumen: Sequence[str]
    hold: Mapping[str, float]
    ca_scales: Mapping[str, float]
    time_scale: float | None
    voltage: Sequence[str]
    voltage_scale: float | None
    default_voltage: float | None


class Notes(list[str]):
    """The comments at the top of the site file."""

    def say(self, message: str) -> None:
        """Now, and in the site file."""
        warn(message)
        self.append(message)


class Scales:
    """The `milliseconds` in the file's time, and each variable's `micromolar` or `millivolts`.

    `voltage` is the default in mV, if it is kept. `overridden` has the fields of `Unit` that the
    file has wrong. `calcium` gives each calcium variable's name in a site.
    """

    def __init__(
        self, equations: Equations, request: Request, calcium: Mapping[str, str], notes: Notes
    ) -> None:
        self.equations, self.request, self.calcium, self.notes = equations, request, calcium, notes
        self.overridden: set[str] = set()
        self.milliseconds = self._time_scale()
        self.micromolar = {name: self._calcium_scale(name) for name in calcium}
        self.millivolts = {name: self._voltage_scale(name) for name in request.voltage}
        self.voltage = self._default_voltage() if request.voltage else None

    def _time_scale(self) -> float:
        declared, given = self.equations.time_scale, self.request.time_scale
        if self.equations.time_is_default:
            if not given:
                self.notes.append("The file declares no unit of time; SBML's default is seconds.")
            return given or 1000
        return self._chosen("time", declared, given, "time")

    def _calcium_scale(self, name: str) -> float:
        scales, declared = self.request.ca_scales, self.equations.concentration_scale(name)
        given, shown = scales.get(name, scales.get("")), self.equations.shown(name)
        lacking = [n for n in self.calcium if not self.equations.concentration_scale(n)]
        if declared and given and name not in scales and set(lacking) - set(scales):
            if not math.isclose(declared, given):
                warn(
                    f"The file's unit for {shown} is {declared:g} uM, and is kept: --ca-unit "
                    f"supplies the one that is missing. --ca-unit {shown}=UNIT would override it."
                )
            given = None
        scale = self._chosen(shown, declared, given, "concentration")
        self.notes.append(f"{self.calcium[name]} is {shown}, whose unit is {scale:g} µM.")
        return scale

    def _start(self, name: str) -> float:
        """A voltage's held or initial value in the file's unit, or nan."""
        if self.request.default_voltage is not None:
            return self.request.default_voltage
        equations, value = self.equations, self.equations.evaluator(self.request.hold)
        start = {state: value(each) for state, each in equations.initial.items()}
        inputs = {**dict.fromkeys(equations.driven, 0.0), **start, **self.request.hold}
        return equations.evaluator(inputs)(Symbol(name))

    def _voltage_scale(self, name: str) -> float:
        declared, given = self.equations.voltage_scale(name), self.request.voltage_scale
        shown, unit = self.equations.shown(name), self.equations.units.get(name) or Unit(1)
        could_be_volts = 0 < abs(self._start(name)) < _MAYBE_VOLTS
        if not (declared or given or could_be_volts) and unit.scale_as(0, 0):
            self.notes.say(
                f"{shown} has no unit, and is taken to be in mV. If not: --voltage-unit V."
            )
            given = 1
        scale = self._chosen(shown, declared, given, "millivolts")
        self.notes.append(f"voltage, in mV, is {shown}, whose unit is {scale:g} mV.")
        return scale

    def _default_voltage(self) -> float:
        name, scale = next(iter(self.millivolts.items()))
        if math.isfinite(start := self._start(name)):
            return float(number(start) * number(scale))
        shown = self.equations.shown(name)
        self.notes.say(
            f"{shown} has no initial value, so voltage is {_RESTING:g} mV until it is set."
        )
        return _RESTING

    def _chosen(self, of: str, declared: float | None, given: float | None, kind: str) -> float:
        """`kind` is a field of `Unit`."""
        flag, unit = {
            "time": ("--time-unit", "ms"),
            "concentration": ("--ca-unit", "uM"),
            "millivolts": ("--voltage-unit", "mV"),
        }[kind]
        if declared and given and not math.isclose(declared, given):
            self.overridden.add(kind)
            self.notes.say(
                f"The file's unit for {of} is {declared:g} {unit}, but {flag} overrides it with "
                f"{given:g} {unit}."
            )
        if scale := given or declared:
            return scale
        raise InputError(f"the file has no usable unit for {of}. Give one, as in {flag} {unit}.")
