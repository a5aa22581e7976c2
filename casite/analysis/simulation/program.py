"""A network's formulas as instructions on registers, for the `interpreter`.

A new site is then new data: nothing is compiled for it, and no text of a user becomes source.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from casite.analysis.simulation.interpreter import (
    ADD,
    AFFINE,
    AVERAGE,
    CHECK,
    EXP,
    EXPREL,
    LANES,
    LOAD,
    LOG,
    LOOKUP,
    MULTIPLY,
    PACK,
    POWER,
    REPEAT,
    TANH,
    UNPACK,
    VARIANCE,
)
from casite.core.arrays import Floats
from casite.model.network.reporting import LARGEST_RATE
from casite.model.network.values import Values
from casite.model.rates.formulas import Operation, apply

# Whole powers up to this are products, which are quicker and lose only a few bits.
_LARGEST_PRODUCT = 8
# Each of these takes longer than packing its operands does.
_COSTLY = POWER, EXP, LOG, TANH, EXPREL


class Register(NamedTuple):
    """One number, or one for each of `size` channels, which depends on the counts in `inputs`.

    If it is packed, `movers` is the count of the channels that it has at present.
    """

    start: int
    size: int
    inputs: frozenset[int]
    movers: int = 0


def padded(size: int) -> int:
    """The room that so many channels take, in whole vectors."""
    return size + -size % LANES


class Program:
    """Each register is a constant, or has an instruction, or is kept up to date by events."""

    def __init__(self, constants: Values) -> None:
        self.values: list[float] = []  # what the registers hold at first
        self._constants = constants
        self._instructions: dict[int, tuple[int, ...]] = {}
        self._tables: dict[Register, tuple[Register, Floats]] = {}  # what each lookup reads
        self._products: dict[Register, tuple[Register, Register]] = {}  # channels times a number
        self._known: dict[object, Register] = {}

    def register(self, values: Any, inputs: Iterable[int] = ()) -> Register:
        """A new register. An array begins and ends with a whole vector."""
        size, is_array = np.size(values), np.ndim(values) > 0
        self.values += [0.0] * (-len(self.values) % LANES * is_array)
        start = len(self.values)
        self.values += np.ravel(values).tolist() + [0.0] * (-size % LANES * is_array)
        return Register(start, size, frozenset(inputs))

    def constant(self, value: float) -> Register:
        if (key := float(value).hex()) not in self._known:
            self._known[key] = self.register(float(value))
        return self._known[key]

    def count(self, number: int) -> Register:
        source = Register(number, 1, frozenset([number]))
        return self._instruction(LOAD, source)

    def compile(self, name: str, names: dict[str, Register]) -> Register:
        """The register of a quantity. `names` has those of the variables, and gains the rest."""
        network = self._constants.network
        if name in names:
            return names[name]
        if network.inputs([name]).isdisjoint(names):
            return self.constant(self._constants[name])
        found: list[Register] = []
        for step in network.formulas[name].steps:
            if isinstance(step, tuple):
                found.append(self.apply(step[0], *(found[k] for k in step[1:])))
            else:
                found.append(
                    self.compile(step, names) if isinstance(step, str) else self.constant(step)
                )
        return names.setdefault(name, found[-1])

    def apply(self, operation: int, *operands: Register) -> Register:
        """The register of one operation: an old one if it has been asked for before."""
        a, b = operands[0], operands[-1]
        if operation >= 0 and not a.inputs | b.inputs:
            return self.constant(_value(operation, *(self.values[x.start] for x in operands)))
        # What depends on one small whole number alone is worked out now, for all its values.
        sources = {self._tables[x][0] if x in self._tables else None for x in operands if x.inputs}
        if len(sources) == 1 and (index := sources.pop()):
            known = (self._tables[x][1] if x.inputs else self.values[x.start] for x in operands)
            return self.lookup(index, _value(operation, *known))
        if operation in (ADD, MULTIPLY) and (idle := self.constant(operation != ADD)) in (a, b):
            return a if b == idle else b
        power = 0.0 if operation != POWER or b.inputs else self.values[b.start]
        if power in range(1, _LARGEST_PRODUCT + 1):
            half = self.apply(POWER, a, self.constant(power // 2)) if power > 1 else None
            even = self.apply(MULTIPLY, half, half) if half else self.constant(1)
            return self.apply(MULTIPLY, even, a) if power % 2 else even
        if a.size == b.size:
            return self._instruction(operation, a, b)
        many, one = (a, b) if a.size > b.size else (b, a)
        if operation == ADD:
            return self._instruction(
                AFFINE, *self._products.get(many, (many, self.constant(1))), one
            )
        if operation == MULTIPLY:
            product = self._instruction(AFFINE, many, one, self.constant(0))
            self._products[product] = many, one
            return product
        if one.inputs:
            one = self._instruction(REPEAT, one, like=many)
        else:
            one = self.register(np.full(many.size, self.values[one.start]))
        return self._instruction(operation, *((a, one) if a == many else (one, b)), like=many)

    def lookup(self, index: Register, table: Floats) -> Register:
        """The entry of the table at `index`, which may differ between channels."""
        if (key := table.tobytes()) not in self._known:
            self._known[key] = self.register(table)
        result = self._instruction(LOOKUP, index, self._known[key])
        self._tables[result] = index, table
        return result

    def moments(self, a: Register) -> tuple[Register, Register]:
        """The average and the variance over the channels."""
        if a.size == 1:
            return a, self.constant(0)
        average = self._instruction(AVERAGE, a)
        return average, self._instruction(VARIANCE, a, average)

    def pack(self, a: Register, movers: int, start: int) -> Register:
        """`a` for the channels that count `movers` counts, whose list begins at `start`."""
        if a in self._tables:
            index, table = self._tables[a]
            return self.lookup(self.pack(index, movers, start), table)
        return self._instruction(PACK, a, self.constant(start), like=a._replace(movers=movers))

    def unpack(self, rates: Register, start: int) -> Register:
        """Packed rates, checked and put back at their channels."""
        return self._instruction(UNPACK, rates, self.constant(start))

    def is_costly(self, a: Register) -> bool:
        """Whether it pays to work this out only for the channels that need it."""
        return any(row[0] in _COSTLY and row[-1] != 1 for row in self.code([a]))

    def _instruction(
        self, operation: int, *operands: Register, like: Register | None = None
    ) -> Register:
        """It runs over the channels of `like`, by default the first operand."""
        _, size, _, movers = like or operands[0]
        starts = [each.start for each in (*operands, *operands[-1:] * 2)[:3]]
        if (key := (operation, *starts, -movers or size)) not in self._known:
            is_number = size == 1 or operation in (AVERAGE, VARIANCE)
            inputs = (number for each in operands for number in each.inputs)
            result = self.register(0.0 if is_number else np.zeros(size), inputs)
            self._known[key] = result._replace(movers=0 if operation == UNPACK else movers)
            self._instructions[result.start] = operation, result.start, *key[1:]
        return self._known[key]

    def code(self, outputs: Iterable[Register]) -> list[tuple[int, ...]]:
        """The instructions that give these registers."""
        needed, rows = {each.start for each in outputs}, list[tuple[int, ...]]()
        for result, row in reversed(self._instructions.items()):
            if result in needed:
                rows.append(row)
                needed.update(row[2:5] if row[0] != LOAD else ())
        return rows[::-1]


def _value(operation: int, *operands: Any) -> Any:
    with np.errstate(all="ignore"):
        if operation == CHECK:
            (rate,) = operands
            return np.where((rate >= 0) & (rate < LARGEST_RATE), rate, np.nan)
        return apply(Operation(operation), *operands)
