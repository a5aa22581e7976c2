"""Piecewise rates whose branch is chosen by calcium. A site's rates have only min and max."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise

import numpy as np
import sympy
from scipy.optimize import brentq
from sympy import Expr, S, Symbol

from casite.errors import InputError
from casite.formats.schemes.algebra import (
    call,
    called,
    names_in,
    number,
    rebuilt,
    substituted,
    text_of,
    value_of,
)

# Calcium in a cell, in µM, with a wide margin. A switch beyond it only guards the arithmetic.
LOWEST, HIGHEST = 1e-3, 1e5
# A branch that holds over less than this fraction of its calcium level guards a point, as in 0/0.
_NARROW = 1e-3
# Branches meet if they agree to the precision of the import's own check.
_MEETS = 1e-9
# Where a guard's formula has no value at zero, calcium counts as at least this, in µM.
_FLOOR = 1e-9
# While one kind of calcium is scanned, the other is at each of these levels, in µM.
_OTHER_LEVELS = (0.13, 13.0, 1300.0)
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")


class Branches:
    """Rewrites rates. `calcium` has each variable's side and µM in its unit; `values` the rest.

    Afterwards `guards` has the conditions that were dropped, and `fixed` the constants that must
    keep their values for a rewritten rate to hold.
    """

    def __init__(self, calcium: Mapping[str, tuple[str, float]], values: Mapping[str, float]):
        self.calcium, self.values = calcium, values
        self.guards: set[str] = set()
        self.fixed: set[str] = set()
        self._breaks: dict[tuple[Expr, str, float], list[float]] = {}
        self._dropped = 0

    def value(self, expression: Expr, side: str, other: float, level: float) -> float:
        """With this side's calcium at `level` and the other's at `other`, in µM."""

        def variable(name: str) -> float:
            if name not in self.calcium:
                return self.values.get(name, math.nan)
            own, scale = self.calcium[name]
            return (level if own == side else other) / scale

        return value_of(expression, variable)

    def removed(self, rate: Expr, what: str) -> Expr:
        """The rate with no `if`. It is refused, under the name `what`, if it jumps."""
        before = self._dropped
        rate = self._simplified(rate)
        if switches := [part for part in _parts(rate) if called(part) == "if"]:
            self.fixed.update(set(names_in(*switches)) - set(self.calcium))
            rate = self._joined(rate, [switch.args[0] for switch in switches], what)
        return self._defined_at_zero(rate) if self._dropped > before else rate

    def _sides(self, *expressions: Expr) -> list[str]:
        return sorted({self.calcium[n][0] for n in names_in(*expressions) if n in self.calcium})

    def _simplified(self, expression: Expr) -> Expr:
        if called(expression) != "if":
            return rebuilt(expression, self._simplified)
        condition, yes, no = expression.args
        if (truth := self._throughout(condition)) is not None:
            self.guards.add(text_of(condition))
            self._dropped += 1
            return self._simplified(yes if truth else no)
        condition, yes, no = map(self._simplified, expression.args)
        if yes == no:
            return yes
        limited = as_limit(condition, yes, no)
        return call("if", condition, yes, no) if limited is None else limited

    def _throughout(self, condition: Expr) -> bool | None:
        """The condition's truth, if it is the same at all the calcium of a cell."""
        sides = self._sides(condition)
        truths = {
            self.value(condition, side, other, math.sqrt(low * high))
            for side in sides or ["ca"]
            for other in (_OTHER_LEVELS if sides[1:] else _OTHER_LEVELS[:1])
            for low, high in pairwise([LOWEST, *self._crossings(condition, side, other), HIGHEST])
            if high > low * (1 + _NARROW)
        }
        if any(map(math.isnan, truths)):
            raise InputError(f"a rate switches on {text_of(condition)}, which has no value.")
        return bool(truths.pop()) if len(truths) == 1 else None

    def _crossings(self, condition: Expr, side: str, other: float) -> list[float]:
        if (key := (condition, side, other)) not in self._breaks:
            grid = np.geomspace(LOWEST, HIGHEST, 161).tolist()
            self._breaks[key] = crossings(
                condition, lambda gap: partial(self.value, gap, side, other), grid
            )
        return self._breaks[key]

    def _joined(self, rate: Expr, conditions: list[Expr], what: str) -> Expr:
        """A rate whose branches meet, as the sum of their rises, each over its own range."""
        side, *more = self._sides(*conditions)
        if more:
            raise InputError(
                f"{what} switches on both cytosolic and luminal calcium, at "
                f"{text_of(conditions[0])}, and a site's rates can switch only by min and max."
            )
        other = _OTHER_LEVELS[0]
        levels = [LOWEST]
        for level in sorted(x for each in conditions for x in self._crossings(each, side, other)):
            if levels[-1] * (1 + _MEETS) < level < HIGHEST:
                levels.append(level)

        def branch(part: Expr, level: float) -> Expr:
            if called(part) == "if":
                return branch(
                    part.args[1 if self.value(part.args[0], side, other, level) else 2], level
                )
            return rebuilt(part, lambda inner: branch(inner, level))

        pieces: list[tuple[float, Expr]] = []
        for low, high in pairwise([*levels, HIGHEST]):
            formula = branch(rate, math.sqrt(low * high))
            if not pieces or formula != pieces[-1][1]:
                pieces.append((low, formula))
        for (_, below), (level, above) in pairwise(pieces):
            for other_level in _OTHER_LEVELS:
                value = partial(self.value, side=side, other=other_level)
                a, b = value(below, level=level), value(above, level=level)
                size = abs(value(below, level=0.9 * level)) + abs(value(above, level=1.1 * level))
                if not abs(a - b) <= _MEETS * size:
                    names = [n for n in names_in(*conditions) if n in self.calcium]
                    raise InputError(
                        f"{what} jumps from {a:g} to {b:g}, in the file's units, where "
                        f"{' or '.join(names)} is {level:g} µM. It switches between formulas "
                        "there, and a site's rates must be continuous in calcium."
                    )

        def at(formula: Expr, low: float | None, high: float | None) -> Expr:
            values = {}
            for name, (own, scale) in self.calcium.items():
                if own == side:
                    x = call("max", Symbol(name), number(low / scale)) if low else Symbol(name)
                    x = call("min", x, number(high / scale)) if high else x
                    values[name] = number(low / scale) if low and low == high else x
            return substituted(formula, values)

        ends = [None, *(level for level, _ in pieces[1:]), None]
        return sympy.Add(
            *(
                at(formula, low, high) - (at(formula, low, low) if low else 0)
                for (_, formula), (low, high) in zip(pieces, pairwise(ends), strict=True)
            )
        )

    def _defined_at_zero(self, rate: Expr) -> Expr:
        """A counted domain can be empty, so what the guard kept from 1/0 must still be kept."""
        for form in (rate, sympy.together(rate)):
            at_zero = [self.value(form, side, 1, 0) for side in self._sides(form)]
            if all(map(math.isfinite, at_zero)):
                return form
        floors = {
            name: call("max", Symbol(name), number(_FLOOR / scale))
            for name, (_, scale) in self.calcium.items()
        }
        return substituted(rate, floors)


def crossings(
    condition: Expr, curve: Callable[[Expr], Callable[[float], float]], grid: list[float]
) -> list[float]:
    """Where a comparison in the condition changes, or a min or max bends.

    `curve` makes an expression a function of the quantity on the grid.
    """
    found: list[float] = []
    # Inner parts come first, so that the tip of |x − K| is on the grid for |x − K| < ε.
    for part in _parts(condition):
        if called(part) in (*_COMPARISONS, "min", "max"):
            for a, b in pairwise(part.args):
                found += _roots(curve(a - b), sorted(grid + found))
    return sorted(set(found))


def _parts(expression: Expr) -> Iterator[Expr]:
    return iter(dict.fromkeys(sympy.postorder_traversal(expression)))


def _roots(function: Callable[[float], float], grid: list[float]) -> list[float]:
    points = [(x, function(x)) for x in grid]
    roots = [x for x, y in points if y == 0]
    for (a, below), (b, above) in pairwise(points):
        if min(below, above) < 0 < max(below, above) and math.isfinite(below - above):
            try:
                roots.append(float(brentq(function, a, b, xtol=1e-300, rtol=1e-15, disp=False)))
            except ValueError:  # it has no value somewhere between them
                roots.append(math.sqrt(a * b))
    return roots


def as_limit(condition: Expr, yes: Expr, no: Expr) -> Expr | None:
    """The switch as one min or max, if it is that whatever the constants are."""
    if called(condition) not in ("lt", "le", "gt", "ge") or len(condition.args) != 2:
        return None
    low, high = condition.args[:: 1 if called(condition)[0] == "l" else -1]
    for sign in (S.One, -S.One):
        slope = sympy.factor_terms(yes - no) / sympy.factor_terms(sign * (low - high))
        if slope.is_Number:
            return call("min" if sign * slope > 0 else "max", yes, no)
    # f(x) on one side of a limit and f(limit) on the other.
    for x, limit, sides in ((low, high, ("min", "max")), (high, low, ("max", "min"))):
        for side, free, capped in zip(sides, (yes, no), (no, yes), strict=True):
            if x.is_Symbol and substituted(free, {x.name: limit}) == capped:
                return substituted(free, {x.name: call(side, x, limit)})
    return None
