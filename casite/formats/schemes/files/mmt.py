"""Myokit models, and Myokit's expressions and units."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from typing import Any

import myokit
from sympy import Expr, Symbol

from casite.errors import InputError
from casite.formats.schemes.algebra import call, number, power
from casite.formats.schemes.equations import Equations, Unit
from casite.formats.schemes.files import mmt_mending

# The order of `myokit.Unit.exponents`, which gives no names.
_BASE_UNITS = ("gram", "metre", "second", "ampere", "kelvin", "candela", "mole")
_OPERATORS: dict[str, Callable[..., Expr]] = {
    "PrefixPlus": operator.pos,
    "PrefixMinus": operator.neg,
    "Plus": operator.add,
    "Minus": operator.sub,
    "Multiply": operator.mul,
    "Divide": operator.truediv,
    "Power": power,
    "Quotient": lambda a, b: call("floor", a / b),
    "Remainder": lambda a, b: a - b * call("floor", a / b),
}
_COMPARISONS = {
    "Less": "lt",
    "LessEqual": "le",
    "More": "gt",
    "MoreEqual": "ge",
    "Equal": "eq",
    "NotEqual": "ne",
}


def read(text: str) -> Equations:
    """The [[model]] section. The protocol and the script are not even parsed."""
    text = re.split(r"(?m)^\[\[(?!model\]\])\w+\]\]", text)[0]
    if "[[model]]" not in text:
        raise InputError("this is not a valid Myokit model: it must start with [[model]].")
    model, mended = mmt_mending.parse(text.replace("\xa0", " "))
    equations = Equations("Myokit", model.name() or "", flaws=mended.flaws)
    for variable in model.variables(deep=True):
        name, rhs = variable.qname(), variable.rhs()
        literal = rhs.unit() if isinstance(rhs, myokit.Number) and not variable.is_state() else None
        equations.units[name] = unit_of(variable.unit() or literal)
        if variable is model.time() and (unit := equations.units[name]):
            equations.time_scale = unit.scale_as(0, 1)
        if variable.is_bound():
            equations.driven.add(name)
        elif rhs is None or name in mended.lost:
            continue
        elif variable.is_state():
            equations.derivatives[name] = equations.definitions[f"dot({name})"] = expression_of(rhs)
            if name not in mended.unstarted:
                equations.initial[name] = expression_of(variable.initial_value())
        else:
            equations.define(name, expression_of(rhs))
    for part in model.components():
        for variable in model.variables():
            if part.has_alias_for(variable):
                equations.aliases[f"{part.name()}.{part.alias_for(variable)}"] = variable.qname()
    return equations


def unit_of(unit: myokit.Unit | None) -> Unit | None:
    if unit is None:
        return None
    return Unit.from_si(unit.multiplier(), dict(zip(_BASE_UNITS, unit.exponents(), strict=True)))


def expression_of(
    node: myokit.Expression, full_name: Callable[[Any], str] = myokit.Variable.qname
) -> Expr:
    """A Myokit expression as one of ours. `full_name` names the variables that it refers to."""
    kind = type(node).__name__
    if kind == "Number":
        return number(node.eval())
    if kind == "Name":
        return Symbol(full_name(node.var()))
    if kind == "Derivative":
        return Symbol(f"dot({full_name(node.var())})")
    arguments = [expression_of(operand, full_name) for operand in node]
    if kind in _OPERATORS:
        return _OPERATORS[kind](*arguments)
    return call(_COMPARISONS.get(kind, kind.lower()), *arguments)
