"""Guards that keep states within their bounds, such as max(0, 1 − O − I).

They protect a solver from its own rounding. A chain never leaves the bounds, so where one branch
holds however the channels are spread over the states, that branch is the equation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import sympy
from sympy import Expr

from casite.formats.schemes.algebra import called, rebuilt
from casite.formats.schemes.equations import Equations

# Each state's value where a guard's branch is first chosen: above any floor, below any total.
PROBE = 1e-4
# A branch that holds only this near to an empty state, as a fraction of the total, is a floor.
_EDGE = 1e-6

Value = Callable[[Expr], float]


def branch(switch: Expr, value: Value) -> Expr | None:
    """The argument that an if, min or max takes, or None if that is not known."""
    name = called(switch)
    if name == "if":
        truth = value(switch.args[0])
        return None if math.isnan(truth) else switch.args[1 if truth else 2]
    if name not in ("min", "max") or any(math.isnan(value(each)) for each in switch.args):
        return None
    return (min if name == "min" else max)(switch.args, key=value)


def corners(states: Sequence[str], total: float) -> Iterator[dict[str, float]]:
    """Spreads with nearly every channel in one state, and then the even spread."""
    for full in states:
        yield {s: total * (1 - _EDGE * (len(states) - 1) if s == full else _EDGE) for s in states}
    yield dict.fromkeys(states, total / len(states))


def always_takes(switch: Expr, taken: Expr, values: Sequence[Value]) -> bool:
    """Whether it takes this branch at all the corners, and no comparison changes between them."""
    tests = sympy.preorder_traversal(switch.args[0]) if called(switch) == "if" else ()
    for test in (each for each in tests if called(each) in ("lt", "le", "gt", "ge", "eq", "ne")):
        gaps = [value(test.args[0] - test.args[1]) for value in values]
        if any(gap < 0 for gap in gaps) and any(gap > 0 for gap in gaps):
            return False
    return all(branch(switch, value) == taken for value in values)


def unguarded(equations: Equations, guards: Mapping[Expr, Expr]) -> Equations:
    """With each guard replaced by its branch."""

    def visit(part: Expr) -> Expr:
        return visit(guards[part]) if part in guards else rebuilt(part, visit)

    return replace(
        equations,
        definitions={name: visit(each) for name, each in equations.definitions.items()},
        derivatives={name: visit(each) for name, each in equations.derivatives.items()},
    )
