"""Compartments' sizes in the equations of states: where they cancel, and where they differ."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from itertools import product

import sympy
from sympy import Expr, S, Symbol

from casite.formats.schemes.algebra import called, names_in, substituted
from casite.formats.schemes.equations import Equations
from casite.formats.schemes.files.sbml.balances import written_in

# The species that a reaction uses up, and those that it makes.
Sides = tuple[list[str], list[str]]


def count_alike(equations: Equations, sides: Sequence[Sides], weights: Mapping[str, Expr]) -> None:
    """Rewrites for amounts the equations of species that turn into each other but differ in weight.

    A species' weight times its value is its amount. Reactions conserve amounts, so only these can
    be a scheme's states when some species are concentrations and some are not, or when they are in
    several compartments. Only the group's own derivatives change. Everywhere else a species keeps
    the file's meaning, which is the one that `--ca` and `--hold` need when it drives another group.
    """
    for group in _groups(equations, sides, weights):
        if len({weights[name] for name in group}) > 1:
            states = group & equations.derivatives.keys()
            values = {name: Symbol(name) / weights[name] for name in states}
            for name in states:
                change = written_in(states, equations.derivatives[name], equations.definitions)
                terms = sympy.Add.make_args(substituted(change, values))
                equations.derivatives[name] = sympy.Add(*(weights[name] * term for term in terms))
                equations.weights[name] = weights[name]
                if name in equations.initial:
                    equations.initial[name] *= weights[name]


def _groups(
    equations: Equations, sides: Sequence[Sides], weights: Mapping[str, Expr]
) -> list[set[str]]:
    """The species that turn into each other. In C + Ca → O these are C and O, and not the ligand.

    Telling which is the ligand is a guess, but two species that bind are never in one group. So a
    wrong guess leaves a scheme with only some of its equations rewritten, and it is then refused
    as not conserved.
    """
    unconserved = {name for used, made in sides if not (used and made) for name in used + made}
    binding = [side for pair in sides for side in pair if side[1:]]
    bindings = Counter(name for side in binding for name in side)
    groups = {name: {name} for name in weights}

    def unlikeliness(pair: tuple[str, str]) -> tuple[int | str, ...]:
        first, second = pair
        return (
            second not in groups[first],
            len(unconserved.intersection(pair)),
            sum(map(equations.looks_like_calcium, pair)),
            bindings[first] + bindings[second],
            weights[first] != weights[second],
            *sorted(pair),
        )

    # Reactions of one species into one other leave no doubt, so they come first.
    for used, made in sorted(sides, key=lambda pair: len(pair[0]) * len(pair[1])):
        for first, second in sorted(product(used, made), key=unlikeliness):
            joined = groups[first] | groups[second]
            if all(len(joined.intersection(side)) < 2 for side in binding):
                groups |= dict.fromkeys(joined, joined)
                break
    return [group for name, group in groups.items() if name == min(group)]


def cancel(equations: Equations, sizes: Collection[str], reactions: Collection[str]) -> None:
    """Takes these sizes out of every term of a derivative whose value does not depend on them."""
    definitions = equations.definitions
    laws = {name: definitions[name] for name in reactions if name in definitions}

    def without(size: str, term: Expr) -> Expr:
        # Variables keep their names if they can, since the user may yet give one to a flag.
        plain = substituted(term, laws)
        if size in names_in(plain) and _degree(size)(plain) == 0:
            return substituted(plain, {size: S.One})
        if size in names_in(term) and size not in names_in(plain):
            return plain
        whole = written_in([size], term, definitions)
        if size in names_in(whole) and _degree(size)(whole) == 0:
            return substituted(whole, {size: S.One})
        return whole if size in names_in(term) and size not in names_in(whole) else term

    for name, change in equations.derivatives.items():
        for size in sorted(set(sizes).intersection(names_in(substituted(change, laws), change))):
            change = sympy.Add(*(without(size, term) for term in sympy.Add.make_args(change)))
        equations.derivatives[name] = change


def _degree(size: str) -> Callable[[Expr], Expr]:
    """Gives n if an expression is proportional to size^n, and otherwise nan."""

    def common(parts: Sequence[Expr]) -> Expr:
        degrees = {degree(part) for part in parts if part != 0 and called(part) != "undefined"}
        return S.NaN if len(degrees) > 1 else next(iter(degrees), S.Zero)

    @cache
    def degree(part: Expr) -> Expr:
        if not part.args:
            return S.One if part == Symbol(size) else S.Zero
        if part.is_Mul:
            return sympy.Add(*map(degree, part.args))
        if part.is_Pow and degree(part.exp) == 0:
            return degree(part.base) * part.exp
        if part.is_Add or called(part) in ("min", "max"):
            return common(part.args)
        if called(part) == "if" and degree(part.args[0]) == 0:
            return common(part.args[1:])
        if called(part) in ("lt", "le", "gt", "ge", "eq", "ne"):  # a size is positive
            return S.NaN if common(part.args) is S.NaN else S.Zero
        return S.Zero if all(degree(each) == 0 for each in part.args) else S.NaN

    return degree
