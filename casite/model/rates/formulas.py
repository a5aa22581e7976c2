"""A SymPy expression as a list of steps, which gives its value and its derivatives on arrays.

No code is generated, so a user's text never becomes source. The simulator runs the same steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy

Lookup = Callable[[str], Any]

Operation = IntEnum(
    "Operation", "ADD MULTIPLY DIVIDE POWER SQRT EXP LOG MIN MAX ABS TANH EXPREL SUM", start=0
)

# Below this the derivative of exprel is its series: the closed form would cancel.
_SERIES_BELOW = 1e-3


class Exprel(sympy.Function):
    """(exp(x) − 1)/x, which is 1 at 0."""


def _exprel(x: Any) -> Any:
    return np.where(x == 0, 1.0, np.expm1(x) / x)


def _exprel_slope(x: Any, value: Any) -> Any:
    series = 1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30))
    return np.where(np.abs(x) < _SERIES_BELOW, series, (np.exp(x) - value) / x)


def product(a: Any, b: Any) -> Any:
    """a·b, but 0 where either is 0: what does not change cannot have an infinite effect."""
    found = a * b
    return found if np.isfinite(found).all() else np.where((a == 0) | (b == 0), 0.0, found)


def _power_slopes(a: Any, b: Any, y: Any) -> tuple[Any, Any]:
    return product(b, np.power(a, b - 1)), product(y, np.log(a))


# For each operation: its value y from its operands, and its partial derivatives from those and y.
_RULES: dict[Operation, tuple[Callable[..., Any], Callable[..., Any]]] = {
    Operation.ADD: (np.add, lambda a, b, y: (1.0, 1.0)),
    Operation.MULTIPLY: (np.multiply, lambda a, b, y: (b, a)),
    Operation.DIVIDE: (np.divide, lambda a, b, y: (np.divide(1, b), -y / b)),
    Operation.POWER: (np.power, _power_slopes),
    Operation.SQRT: (np.sqrt, lambda a, y: (0.5 / y,)),
    Operation.EXP: (np.exp, lambda a, y: (y,)),
    Operation.LOG: (np.log, lambda a, y: (np.divide(1, a),)),
    Operation.MIN: (np.minimum, lambda a, b, y: [np.heaviside(d, 0.5) for d in (b - a, a - b)]),
    Operation.MAX: (np.maximum, lambda a, b, y: [np.heaviside(d, 0.5) for d in (a - b, b - a)]),
    Operation.ABS: (np.abs, lambda a, y: (np.sign(a),)),
    Operation.TANH: (np.tanh, lambda a, y: (np.cosh(a) ** -2,)),
    Operation.EXPREL: (_exprel, lambda a, y: (_exprel_slope(a, y),)),
    Operation.SUM: (np.sum, lambda a, y: (1.0,)),
}
_OPERATIONS = {
    sympy.Add: Operation.ADD,
    sympy.Pow: Operation.POWER,
    sympy.exp: Operation.EXP,
    sympy.log: Operation.LOG,
    sympy.Min: Operation.MIN,
    sympy.Max: Operation.MAX,
    sympy.Abs: Operation.ABS,
    sympy.tanh: Operation.TANH,
    Exprel: Operation.EXPREL,
}

Step = str | float | tuple[Any, ...]


def apply(operation: Operation, *operands: Any) -> Any:
    return _RULES[operation][0](*operands)


@dataclass(frozen=True)
class Formula:
    """Each step is a name, a number, or (operation, *earlier steps). The last gives the value."""

    steps: tuple[Step, ...]

    @classmethod
    def of(cls, expression: sympy.Expr) -> Formula:
        steps: list[Step] = []
        _flatten(expression, steps)
        return cls(tuple(steps))

    @property
    def names(self) -> list[str]:
        return [step for step in self.steps if isinstance(step, str)]

    def renamed(self, rename: Callable[[str], str]) -> Formula:
        return Formula(tuple(rename(s) if isinstance(s, str) else s for s in self.steps))

    def _results(self, lookup: Lookup) -> list[Any]:
        results: list[Any] = []
        for step in self.steps:
            if isinstance(step, tuple):
                results.append(_RULES[step[0]][0](*[results[k] for k in step[1:]]))
            else:
                results.append(lookup(step) if isinstance(step, str) else step)
        return results

    def value(self, lookup: Lookup) -> Any:
        """The value, given each name's. It is nan or inf where undefined, with no warning."""
        with np.errstate(all="ignore"):
            return self._results(lookup)[-1]

    def gradient(
        self, lookup: Lookup, weights: Any, absolute: bool = False
    ) -> list[tuple[str, Any]]:
        """∂(Σ weights·value)/∂name for each use of a name, in the shape of that name's value.

        With `absolute` no terms cancel, which bounds the effect of errors in the weights.
        """
        with np.errstate(all="ignore"):
            results = self._results(lookup)
            adjoints: dict[int, Any] = {len(results) - 1: summed_to(weights, results[-1])}
            for k, step in reversed(list(enumerate(self.steps))):
                if not isinstance(step, tuple):
                    continue
                slopes = _RULES[step[0]][1](*[results[i] for i in step[1:]], results[k])
                outer = adjoints.pop(k)
                for i, slope in zip(step[1:], slopes, strict=True):
                    term = product(outer, np.abs(slope) if absolute else slope)
                    adjoints[i] = adjoints.get(i, 0.0) + summed_to(term, results[i])
        return [(name, adjoints[k]) for k, name in enumerate(self.steps) if isinstance(name, str)]


def summed_to(terms: Any, like: Any) -> Any:
    """The terms, summed over each axis along which `like` was broadcast to meet them."""
    if not np.ndim(like):
        return np.sum(terms)
    terms = np.broadcast_to(terms, np.broadcast_shapes(np.shape(terms), like.shape))
    return terms.sum(tuple(k for k, size in enumerate(like.shape) if size == 1), keepdims=True)


def _flatten(node: sympy.Expr, steps: list[Step]) -> int:
    """Append the steps of a node, and return the place of the last."""

    def add(*step: Any) -> int:
        steps.append(step if len(step) > 1 else step[0])
        return len(steps) - 1

    if node.is_Symbol:
        return add(node.name)
    if node.is_Atom:
        return add(float(node) if node.is_extended_real else math.nan)
    if node.is_Mul:
        # SymPy holds a/b as a·b⁻¹, but 49·(1/49) is not 1, and a rate such as
        # 1 - n_open/channels must reach 0 exactly.
        last = _flatten(node.args[0], steps)
        for factor in node.args[1:]:
            divides = factor.is_Pow and factor.exp is sympy.S.NegativeOne
            operand = _flatten(factor.base if divides else factor, steps)
            last = add(Operation.DIVIDE if divides else Operation.MULTIPLY, last, operand)
        return last
    if node.is_Pow and node.exp.is_Number and float(node.exp) in (2, 0.5):
        base = _flatten(node.base, steps)
        return add(*((Operation.MULTIPLY, base) if node.exp > 1 else (Operation.SQRT,)), base)
    operands, operation = [_flatten(each, steps) for each in node.args], _OPERATIONS[node.func]
    if len(operands) == 1 and node.func not in (sympy.Min, sympy.Max):
        return add(operation, *operands)
    return reduce(partial(add, operation), operands)


def evaluate(formula: Formula, values: Mapping[str, Any]) -> np.ndarray:
    """The value in double precision, as a new array with the shape of the values that it uses."""
    return np.array(formula.value(lambda name: np.asarray(values[name], np.float64)), np.float64)
