"""Quotients such as x/(exp(x) − 1), which are 0/0 at one voltage, in terms of `exprel`."""

from __future__ import annotations

import math
from collections.abc import Callable

import sympy
from sympy import Expr, S, Symbol

from casite.formats.schemes.algebra import call, called, names_in, power


class Singularities:
    """Rewrites products. `value` evaluates constants, and `expanded` writes out named formulas.

    Afterwards `fixed` has the constants that must keep their values for two zeros to coincide.
    """

    def __init__(
        self, voltage: Symbol, value: Callable[[Expr], float], expanded: Callable[[Expr], Expr]
    ) -> None:
        self.voltage, self.value, self.expanded = voltage, value, expanded
        self.fixed: set[str] = set()

    def removed(self, product: Expr) -> Expr:
        """With exp(z) − 1 as z·exprel(z) wherever that z cancels against another factor."""
        factors = [part.as_base_exp() for part in sympy.Mul.make_args(product)]
        for index, (base, exponent) in enumerate(factors):
            if not exponent.is_Integer or not (difference := self._difference(base)):
                continue
            size, z = difference
            for other, (line, times) in enumerate(factors):
                cancels = times.is_Integer and times / exponent <= -1
                if cancels and (ratio := self._ratio(z, line)) is not None:
                    factors[index] = (size * ratio * call("exprel", z), exponent)
                    factors[other] = (line, times + exponent)
                    return self.removed(sympy.Mul(*(power(*factor) for factor in factors)))
        return product

    def has_zero(self, product: Expr) -> bool:
        """Whether it has a factor that may yet cancel against one in another formula."""
        bases = [part.as_base_exp()[0] for part in sympy.Mul.make_args(product)]
        return any(self._slope(base) is not None or self._difference(base) for base in bases)

    def _slope(self, line: Expr) -> Expr | None:
        """Its slope, if it is a straight line in the voltage."""
        if not line.has(self.voltage) or not line.is_polynomial(self.voltage):
            return None
        slope = line.diff(self.voltage)
        return slope if abs(self.value(slope)) > 0 else None

    def _difference(self, base: Expr) -> tuple[Expr, Expr] | None:
        """(a, z) such that it is a·(exp(z) − 1), with z a straight line in the voltage."""
        if not base.is_Add or len((base := self.expanded(base)).args) != 2 or not base.is_Add:
            return None
        rest, growing = sorted(base.args, key=lambda term: term.has(self.voltage))
        z, factor = S.Zero, S.One
        for part in sympy.Mul.make_args(-growing / rest):
            inner, exponent = part.as_base_exp()
            if called(inner) == "exp":
                z += inner.args[0] * exponent
            elif part.has(self.voltage) and self.value(inner) > 0:  # as in 10^(V/58)
                z += call("log", inner) * exponent
            else:
                factor *= part
        if not self.value(factor) > 0 or self._slope(z) is None:
            return None
        return -rest, z if factor == 1 else z + call("log", factor)

    def _ratio(self, z: Expr, line: Expr) -> Expr | None:
        """z/line, if the two are zero at the same voltage."""
        if (slope := self._slope(line)) is None:
            return None
        ratio = z.diff(self.voltage) / slope
        ours, theirs = (each.subs(self.voltage, 0) for each in (z, ratio * line))
        if sympy.expand(ours - theirs) != 0:
            if not math.isclose(self.value(ours), self.value(theirs), rel_tol=1e-12):
                return None
            self.fixed.update(names_in(ours - theirs))
        return ratio
