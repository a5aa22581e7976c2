"""Piecewise formulas whose branch is chosen by constants and held values."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from sympy import Expr

from casite.formats.schemes.algebra import called, rebuilt
from casite.formats.schemes.equations import Equations


def settled(
    equations: Equations, hold: Mapping[str, float], varying: Collection[str]
) -> tuple[Equations, dict[str, set[str]]]:
    """The equations without dead branches, and for each variable the constants that chose.

    This comes before the search for a scheme, so that nothing in a dead branch is asked for, or
    counts against linearity. A constant in `varying` chooses nothing.
    """
    value = equations.evaluator({**dict.fromkeys(varying, math.nan), **hold})
    known = {*equations.constants, *hold}.difference(varying)
    switches: dict[str, set[str]] = {}

    def visit(expression: Expr, name: str) -> Expr:
        if called(expression) == "if":
            condition, yes, no = expression.args
            if not math.isnan(truth := value(condition)):
                used = equations.reached([condition], stop=[*hold, *varying])
                switches.setdefault(name, set()).update(used & known)
                return visit(yes if truth else no, name)
        return rebuilt(expression, lambda part: visit(part, name))

    definitions = {name: visit(each, name) for name, each in equations.definitions.items()}
    derivatives = {
        name: definitions.get(f"dot({name})", each) for name, each in equations.derivatives.items()
    }
    return replace(equations, definitions=definitions, derivatives=derivatives), switches
