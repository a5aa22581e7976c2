"""A file's rates in the terms of a site: µM and ms, and `binds`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

import sympy
from sympy import Expr, S, Symbol

from casite.formats.schemes.algebra import names_in, power, rebuilt

CA = Symbol("ca")


def gathered(expression: Expr) -> Expr:
    """With the factors that units leave taken out of sums, so that they cancel."""

    def split(part: Expr) -> tuple[Expr, Expr]:
        if part.is_Number and part != 0:
            return abs(part), sympy.sign(part)
        if part.is_Mul or part.is_Add:
            factors, rests = zip(*map(split, part.args), strict=True)
            if part.is_Mul:
                return sympy.Mul(*factors), sympy.Mul(*rests)
            if len(set(factors)) == 1:
                return factors[0], sympy.Add(*rests)
            return S.One, sympy.Add(*map(sympy.Mul, factors, rests))
        if part.is_Pow and part.exp.is_Number:
            factor, rest = split(part.base)
            return power(factor, part.exp), power(rest, part.exp)
        return S.One, rebuilt(part, gathered)

    return sympy.Mul(*split(expression))


def binding_exponents(rate: Expr, calcium: Collection[str]) -> list[Expr]:
    """The exponents of calcium in the terms that are a power of it times something else."""
    exponents = []
    for term in _terms(rate, calcium):
        parts = [p.as_base_exp() for p in sympy.Mul.make_args(term) if _has(p, calcium)]
        if all(not _has(exponent, calcium) and _is_simple(b, calcium) for b, exponent in parts):
            exponents += [exponent for _, exponent in parts]
    return exponents


def by_ions_bound(rate: Expr) -> dict[int, Expr]:
    """{k: r} such that the rate is the sum of r·ca^k. Calcium that saturates stays in r."""
    groups: dict[int, Expr] = defaultdict(lambda: S.Zero)
    for term in _terms(rate, ["ca"]):
        rest, factor = term.as_independent(CA, as_Add=False)
        base, exponent = factor.as_base_exp()
        if base == CA and exponent.is_Integer and 0 < exponent <= 100:
            groups[int(exponent)] += rest
        else:
            groups[0] += term
    if not any(groups):
        return {0: rate}
    return {binds: part for binds, part in sorted(groups.items()) if part != 0}


def _has(expression: Expr, names: Collection[str]) -> bool:
    return any(name in names for name in names_in(expression))


def _is_simple(base: Expr, calcium: Collection[str]) -> bool:
    return all(part.is_Symbol or not _has(part, calcium) for part in sympy.Mul.make_args(base))


def _terms(rate: Expr, calcium: Collection[str]) -> list[Expr]:
    """The rate as a sum, with only the brackets that hold calcium multiplied out."""
    if rate.is_Add and _has(rate, calcium):
        return [term for part in rate.args for term in _terms(part, calcium)]
    if rate.is_Mul:
        terms = [S.One]
        for part in rate.args:
            terms = [term * each for each in _terms(part, calcium) for term in terms]
        return terms
    return [rate]
