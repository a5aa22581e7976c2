"""Rates as functions of a voltage that is kept: named, free of 0/0, and with steps for `if`."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import cache, partial
from itertools import pairwise

import numpy as np
import sympy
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
from casite.formats.schemes.branches import as_limit, crossings
from casite.formats.schemes.finding import Finder
from casite.formats.schemes.singularities import Singularities

# Voltages across a membrane, in mV, with a wide margin. A switch beyond them guards the arithmetic.
REACH = 200
_GRID = np.linspace(-REACH, REACH, 401).tolist()
# A branch that holds over less than this many mV guards a point, as in 0/0.
_NARROW = 0.25
# Rates have no `if`, so a step is a ramp this many mV wide. It lies as far again from the
# threshold, so that the threshold itself has the value and the slope of the file's branch.
_RAMP = sympy.Rational(1, 10**9)


class Curves:
    """Rewrites rates in the file's names and units. `scales` has mV in each voltage's unit.

    The first voltage, `symbol`, stands for all. Afterwards `named` has the formulas that rates
    refer to, `guards` the conditions that were dropped and `guarded` their ranges, `thresholds`
    the voltages of steps, and `fixed` the constants that must keep their values. Ranges are in mV.
    """

    def __init__(self, finder: Finder, scales: Mapping[str, float], calcium: Collection[str]):
        self.finder, self.calcium = finder, set(calcium)
        name, self.scale = next(iter(scales.items()))
        self.symbol = Symbol(name)
        self._copies = {n: self.symbol * number(self.scale / s) for n, s in scales.items()}
        self.named: dict[str, Expr] = {}
        self.guards: set[str] = set()
        self.guarded: set[tuple[float, float]] = set()
        self.thresholds: set[float] = set()
        self._singularities = Singularities(self.symbol, finder.value, self.expanded)
        self.fixed = self._singularities.fixed
        self.rewritten = cache(self._rewritten)
        self._ranges = cache(self._ranges_of)

    def expanded(self, expression: Expr) -> Expr:
        """With the named formulas written out."""
        used = [name for name in names_in(expression) if name in self.named]
        return substituted(expression, {name: self.expanded(self.named[name]) for name in used})

    def value(self, expression: Expr, voltage: float) -> float:
        def variable(name: str) -> float:
            if name in self.named:
                return value_of(self.named[name], variable)
            own = name == self.symbol.name
            return voltage / self.scale if own else self.finder.value(Symbol(name))

        return value_of(expression, variable)

    def _rewritten(self, expression: Expr) -> Expr:
        if expression.is_Symbol:
            if expression.name in self.finder.definitions:
                return self._defined(expression.name)
            return self._copies.get(expression.name, expression)
        if called(expression) == "if":
            return self._switched(*expression.args)
        result = rebuilt(expression, self.rewritten)
        return self._singularities.removed(result) if result.is_Mul else result

    def _defined(self, name: str) -> Expr:
        """The name, if it stands for a curve in the voltage alone. Otherwise its formula."""
        formula = self.rewritten(self.finder.definitions[name])
        used = set(names_in(self.expanded(formula)))
        if (
            self.symbol.name in used
            and used.isdisjoint(self.calcium)  # which `binds` must see
            and formula.atoms(sympy.Function, sympy.Add)  # 4 * alpha is plainer than a name for it
            and not self._singularities.has_zero(formula)
            and self._is_defined(formula)
        ):
            self.named[name] = formula
            return Symbol(name)
        return formula

    def _is_defined(self, formula: Expr) -> bool:
        """Whether it has a value at every voltage, and divides by nothing that passes zero."""
        formula = substituted(formula, dict.fromkeys(self.calcium, S.One))
        divisors = [part.base for part in formula.atoms(sympy.Pow) if part.exp.is_negative]
        grid = _GRID[::20]
        return all(math.isfinite(self.value(formula, v)) for v in grid) and all(
            len({np.sign(self.value(divisor, v)) for v in grid}) == 1 for divisor in divisors
        )

    def _switched(self, condition: Expr, yes: Expr, no: Expr) -> Expr:
        test = substituted(self.finder.inlined(condition), self._copies)
        if not test.has(self.symbol):
            return call("if", test, self.rewritten(yes), self.rewritten(no))
        mixed = not self.calcium.isdisjoint(names_in(test))
        ranges = [] if mixed else self._ranges(test)
        if len(ranges) == 1:
            self.guards.add(text_of(condition))
            return self.rewritten(yes if ranges[0][2] else no)
        yes, no = self.rewritten(yes), self.rewritten(no)
        if (limited := as_limit(self.rewritten(condition), yes, no)) is not None:
            return limited
        if mixed:
            raise InputError(
                f"a rate switches on both calcium and the voltage, at {text_of(condition)}, "
                "which a site's rates cannot. Fix the voltage with --hold in place of --voltage."
            )
        self.fixed.update(set(names_in(test)) - {self.symbol.name})
        holds = S.One if ranges[0][2] else S.Zero
        for low, _, truth in ranges[1:]:
            step = self._step(low, bool(self.value(test, low)) == truth)
            holds += step if truth else -step
        yes, no = (self._confined(f, ranges, truth) for f, truth in ((yes, True), (no, False)))
        return holds * yes + (1 - holds) * no

    def _ranges_of(self, test: Expr) -> list[tuple[float, float, bool]]:
        """From where to where the condition is true and false in turn, but for guarded points."""
        found = crossings(test, lambda gap: partial(self.value, gap), _GRID)
        edges = sorted({-REACH, *(round(voltage, 10) + 0.0 for voltage in found), REACH})
        ranges: list[tuple[float, float, bool]] = []
        for low, high in pairwise(edges):
            if high - low < _NARROW:
                self.guarded.add((low, high))
                continue
            if math.isnan(truth := self.value(test, (low + high) / 2)):
                raise InputError(f"a rate switches on {text_of(test)}, which has no value.")
            if ranges and ranges[-1][2] == bool(truth):
                low = ranges.pop()[0]
            ranges.append((low, high, bool(truth)))
        return ranges

    def _step(self, threshold: float, inclusive: bool) -> Expr:
        """1 above the threshold and 0 below it."""
        level = np.format_float_positional(threshold, trim="-")
        name = f"{'from' if inclusive else 'above'}_{level}_mV"
        name = f"the step.{name.replace('-', 'minus_').replace('.', '_')}"
        distance = self.symbol * number(self.scale) - number(threshold)
        ramp = distance / _RAMP + (2 if inclusive else -1)
        self.named[name] = call("max", S.Zero, call("min", S.One, ramp))
        self.thresholds.add(threshold)
        return Symbol(name)

    def _confined(self, branch: Expr, ranges: list[tuple[float, float, bool]], truth: bool) -> Expr:
        """A branch that would have no value where it does not hold stops at its range's ends."""
        if self._is_defined(branch):
            return branch
        ends = [end for low, high, holds in ranges if holds == truth for end in (low, high)]
        voltage = self.symbol
        for side, end in (("max", ends[0]), ("min", ends[-1])):
            if abs(end) < REACH:
                voltage = call(side, voltage, number(end) / number(self.scale))
        return substituted(self.expanded(branch), {self.symbol.name: voltage})
