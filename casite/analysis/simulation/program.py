"""A network's formulas as instructions on registers, which one kernel interprets.

A new site is then new data: nothing is compiled for it, and no text of a user becomes source.
Numba does not recompile `machine` when only this file changes: see the note there.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, ordered_kernel, unsigned
from casite.model.network.reporting import LARGEST_RATE
from casite.model.network.values import Values
from casite.model.rates.formulas import Operation, apply

# Beside the operations of formulas: read a count; repeat a number for each channel; and turn what
# cannot be a rate into NaN.
LOAD, REPEAT, CHECK = -1, -2, -3
ADD, MULTIPLY, DIVIDE, POWER, SQRT, EXP, LOG, MIN, MAX, ABS, TANH, EXPREL, AVERAGE = map(
    int, Operation
)
# Whole powers up to this are products, which are quicker and lose only a few bits.
_LARGEST_PRODUCT = 8
# The C library takes exp and log one number at a time. These series are good to about 1e-13 and
# are quicker. They hold for exponents up to ±700, where results are still normal numbers.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))
_LARGEST_EXPONENT, _LN2, _ROOT_HALF = 700.0, math.log(2), int(np.sqrt(0.5).view(np.int64))


class Register(NamedTuple):
    """One number, or one for each of `size` channels, which depends on the counts in `inputs`."""

    start: int
    size: int
    inputs: frozenset[int]


class Program:
    """Each register is a constant, or has an instruction, or is kept up to date by events."""

    def __init__(self, constants: Values) -> None:
        self.values: list[float] = []  # what the registers hold at first
        self._constants = constants
        self._instructions: dict[int, tuple[int, int, int, int, int]] = {}
        self._known: dict[object, Register] = {}

    def register(self, values: Any, inputs: Iterable[int] = ()) -> Register:
        start = len(self.values)
        self.values += np.ravel(values).tolist()
        return Register(start, len(self.values) - start, frozenset(inputs))

    def constant(self, value: float) -> Register:
        if (key := float(value).hex()) not in self._known:
            self._known[key] = self.register(float(value))
        return self._known[key]

    def count(self, number: int) -> Register:
        source = Register(number, 1, frozenset([number]))
        return self._instruction(LOAD, source, source, 1)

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
            numbers = (self.values[each.start] for each in operands)
            with np.errstate(all="ignore"):
                return self.constant(apply(Operation(operation), *numbers))
        if operation in (ADD, MULTIPLY) and (idle := self.constant(operation != ADD)) in (a, b):
            return a if b == idle else b
        power = 0.0 if operation != POWER or b.inputs else self.values[b.start]
        if power in range(1, _LARGEST_PRODUCT + 1):
            half = self.apply(POWER, a, self.constant(power // 2)) if power > 1 else None
            even = self.apply(MULTIPLY, half, half) if half else self.constant(1)
            return self.apply(MULTIPLY, even, a) if power % 2 else even
        size = max(a.size, b.size)
        a, b = (x if x.size == size else self._instruction(REPEAT, x, x, size) for x in (a, b))
        return self._instruction(operation, a, b, size)

    def _instruction(self, operation: int, a: Register, b: Register, size: int) -> Register:
        if (key := (operation, a.start, b.start, size)) not in self._known:
            first = np.full(
                1 if operation == AVERAGE else size, 0 if a.inputs else self.values[a.start]
            )
            self._known[key] = result = self.register(first, a.inputs | b.inputs)
            if operation != REPEAT or a.inputs:
                self._instructions[result.start] = operation, result.start, a.start, b.start, size
        return self._known[key]

    def code(self, outputs: Iterable[Register]) -> list[tuple[int, ...]]:
        """The instructions that give these registers."""
        needed, rows = {each.start for each in outputs}, list[tuple[int, ...]]()
        for result, row in reversed(self._instructions.items()):
            if result in needed:
                rows.append(row)
                needed.update(row[2:4] if row[0] != LOAD else ())
        return rows[::-1]


@ordered_kernel
def _exp(x: float) -> float:
    """2^k·exp(x − k·ln 2), or NaN out of range."""
    k, total = np.floor(x * (1 / _LN2) + 0.5), 0.0
    for term in _EXP_SERIES:
        total = total * (x - k * _LN2) + term
    # Adding 2⁵² puts a whole number in the last bits.
    scale = np.int64(np.float64(k + (2.0**52 + 1023)).view(np.int64) << 52).view(np.float64)
    return total * scale if abs(x) < _LARGEST_EXPONENT else np.nan


@ordered_kernel
def _log(x: float) -> float:
    """k·ln 2 + 2·artanh((m − 1)/(m + 1)), where x = 2^k·m with m near 1; or NaN out of range."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> 52
    m, total = np.int64(bits - (k << 52)).view(np.float64), 0.0
    s = (m - 1) / (m + 1)
    for term in _LOG_SERIES:
        total = total * (s * s) + term
    return np.int32(k) * _LN2 + s * total if (x > 1e-300) & (x < 1e300) else np.nan


@inner_kernel
def _operate(operation: int, a: float, b: float) -> float:
    if operation == MULTIPLY:
        return a * b
    if operation == ADD:
        return a + b
    if operation == DIVIDE:
        return a / b
    if operation == CHECK:
        return a if (a >= 0) & (a < LARGEST_RATE) else np.nan
    if operation == POWER:
        return a**b
    if operation == SQRT:
        return np.sqrt(a)
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == MIN:
        return a if (a < b) | (a != a) else b
    if operation == MAX:
        return a if (a > b) | (a != a) else b
    if operation == ABS:
        return abs(a)
    if operation == TANH:
        return np.tanh(a)
    if operation == EXPREL:
        return np.expm1(a) / a if a else 1.0
    return a


@inner_kernel
def execute(code: Ints, begin: int, end: int, counts: Ints, r: Floats) -> None:
    """Run rows `begin` to `end`, each (operation, result, operand, operand, size), on registers r.

    The common operations have loops of their own, which the compiler vectorises.
    """
    for i in range(unsigned(begin), unsigned(end)):
        operation, size = code[i, 0], unsigned(code[i, 4])
        y, a, b = unsigned(code[i, 1]), unsigned(code[i, 2]), unsigned(code[i, 3])
        if operation == LOAD:
            r[y] = counts[a]
        elif size == 1 and operation == MULTIPLY:
            r[y] = r[a] * r[b]
        elif size == 1 and operation == ADD:
            r[y] = r[a] + r[b]
        elif size == 1:
            r[y] = _operate(operation, r[a], r[b])
        elif operation == MULTIPLY:
            for j in range(size):
                r[y + j] = r[a + j] * r[b + j]
        elif operation == ADD:
            for j in range(size):
                r[y + j] = r[a + j] + r[b + j]
        elif operation == CHECK:
            for j in range(size):
                r[y + j] = _operate(operation, r[a + j], 0.0)
        elif operation == REPEAT:
            value = r[a]
            for j in range(size):
                r[y + j] = value
        elif operation == AVERAGE:
            value = 0.0
            for j in range(size):
                value += r[a + j]
            r[y] = value / size
        else:
            has_series = (operation == EXP) | (operation == POWER)
            if operation == EXP:
                for j in range(size):
                    r[y + j] = _exp(r[a + j])
            elif operation == POWER:
                for j in range(size):
                    r[y + j] = _exp(r[b + j] * _log(r[a + j]))
            for j in range(size):
                if not has_series or np.isnan(r[y + j]):
                    r[y + j] = _operate(operation, r[a + j], r[b + j])
