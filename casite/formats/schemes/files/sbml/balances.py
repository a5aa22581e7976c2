"""Algebraic rules, each an expression that equals zero, solved for the variables they determine."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cache

import sympy
from sympy import Expr, S, Symbol

from casite.formats.schemes.algebra import names_in, rebuilt, substituted


def written_in(names: Collection[str], expression: Expr, definitions: Mapping[str, Expr]) -> Expr:
    """With those definitions written out that depend on the named variables."""

    @cache
    def visit(part: Expr) -> Expr:
        if part.is_Symbol and part.name in definitions and part.name not in names:
            inner = visit(definitions[part.name])
            return inner if any(name in names for name in names_in(inner)) else part
        return rebuilt(part, visit)

    return visit(expression)


def solve(
    balances: Sequence[Expr],
    unknowns: Collection[str],
    likelier: Sequence[Collection[str]],
    definitions: dict[str, Expr],
) -> set[str]:
    """Adds to `definitions` what can be solved for, and returns the unknowns that cannot.

    Where rules have more unknowns than they can determine, SBML does not say which are meant. They
    are then those in the first set of `likelier` that leaves as many unknowns as rules.
    """
    pending, free, unsolved = list(balances), set(unknowns), set[str]()
    while pending:
        pending = [written_in(free, balance, definitions) for balance in pending]
        pending.sort(key=lambda balance: len(free.intersection(names_in(balance))))
        held = [free.intersection(names_in(balance)) for balance in pending]
        linked = held[0]
        if len(linked) > 1:
            while (wider := linked.union(*(each for each in held if each & linked))) != linked:
                linked = wider
            rules = sum(bool(each & linked) for each in held)
            if len(linked) > rules:
                choices = (linked.intersection(each) for each in likelier)
                meant = next((each for each in choices if len(each) == rules), set())
                unsolved |= set() if meant else linked
                free -= linked - meant
                continue
        balance = pending.pop(0)
        for name in sorted(held[0]):
            if (solution := _solved(balance, name)) is not None:
                definitions[name] = solution
                pending = [substituted(each, {name: solution}) for each in pending]
                free.remove(name)
                break
        else:
            unsolved |= linked
            free -= linked
    return unsolved


def _solved(balance: Expr, name: str) -> Expr | None:
    """The one root, if the balance or its numerator is linear in the variable."""
    for form in (balance, balance.as_numer_denom()[0]):
        slope = sympy.diff(form, Symbol(name))
        if name not in names_in(slope) and sympy.expand_mul(slope) != 0:
            return -substituted(form, {name: S.Zero}) / slope
    return None
