"""SBML's formulas as expressions. A truth value is the number 1 or 0, as in Level 3 Version 2."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml
import sympy
from sympy import Expr, S, Symbol

from casite.formats.schemes.algebra import call, called, number, power
from casite.formats.schemes.files.sbml.document import UNREADABLE

TIME = "(time)"

# A factorial is a choice among its values, so that constants can select one. 20! is the last that
# fits in 64 bits, and far more than a count of subunits needs.
_LARGEST_FACTORIAL = 20


class FormulaError(Exception):
    """A formula has no meaning. The message says why."""


def rate_of(name: str) -> str:
    """The variable that stands for rateOf of this one."""
    return f"rateOf({name})"


def _asinh(x: Expr) -> Expr:
    return call("log", x + call("sqrt", x**2 + 1))


def _acosh(x: Expr) -> Expr:
    return call("log", x + call("sqrt", x**2 - 1))


def _atanh(x: Expr) -> Expr:
    return call("log", (1 + x) / (1 - x)) / 2


def _factorial(x: Expr) -> Expr:
    cases = [(number(n), number(math.factorial(n))) for n in range(_LARGEST_FACTORIAL + 1)]
    if x in dict(cases):
        return dict(cases)[x]
    return call("piecewise", *(part for n, value in cases for part in (call("eq", x, n), value)))


def _quotient(a: Expr, b: Expr) -> Expr:
    """Rounded towards zero, so that the remainder has the sign of `a`."""
    return call("if", call("lt", a / b, S.Zero), call("ceil", a / b), call("floor", a / b))


def _as_number(condition: Expr) -> Expr:
    return call("if", condition, S.One, S.Zero)


def _as_condition(value: Expr) -> Expr:
    if called(value) == "if" and value.args[1:] == (S.One, S.Zero):
        return value.args[0]
    return call("ne", value, S.Zero)


def _joined(name: str, conditions: list[Expr]) -> Expr:
    if not conditions:
        return S.One if name == "and" else S.Zero
    return _as_number(call(name, *conditions) if conditions[1:] else conditions[0])


def _xor(a: Expr, b: Expr) -> Expr:
    return _as_number(call("ne", a, _as_number(_as_condition(b))))


def _kind(name: str) -> int:
    return getattr(libsbml, f"AST_FUNCTION_{name.upper()}")


_CONSTANTS = {
    libsbml.AST_CONSTANT_PI: math.pi,  # libSBML's own π and e have only seven or eight digits
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_TRUE: 1,
    libsbml.AST_CONSTANT_FALSE: 0,
}
_COMPARISONS = {
    libsbml.AST_RELATIONAL_LT: "lt",
    libsbml.AST_RELATIONAL_LEQ: "le",
    libsbml.AST_RELATIONAL_GT: "gt",
    libsbml.AST_RELATIONAL_GEQ: "ge",
    libsbml.AST_RELATIONAL_EQ: "eq",
    libsbml.AST_RELATIONAL_NEQ: "ne",
}
_RENAMED = {
    **{_kind(n): n for n in ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{_kind(f"arc{n}"): f"a{n}" for n in ("sin", "cos", "tan")},
    _kind("ceiling"): "ceil",
    _kind("ln"): "log",
}
_OF_ONE_ARGUMENT: dict[int, Callable[[Expr], Expr]] = {
    _kind("sec"): lambda x: 1 / call("cos", x),
    _kind("csc"): lambda x: 1 / call("sin", x),
    _kind("cot"): lambda x: call("cos", x) / call("sin", x),
    _kind("sech"): lambda x: 1 / call("cosh", x),
    _kind("csch"): lambda x: 1 / call("sinh", x),
    _kind("coth"): lambda x: 1 / call("tanh", x),
    _kind("arcsec"): lambda x: call("acos", 1 / x),
    _kind("arccsc"): lambda x: call("asin", 1 / x),
    _kind("arccot"): lambda x: call("atan", 1 / x),
    _kind("arcsinh"): _asinh,
    _kind("arccosh"): _acosh,
    _kind("arctanh"): _atanh,
    _kind("arcsech"): lambda x: _acosh(1 / x),
    _kind("arccsch"): lambda x: _asinh(1 / x),
    _kind("arccoth"): lambda x: _atanh(1 / x),
    _kind("factorial"): _factorial,
    libsbml.AST_MINUS: lambda x: -x,
    libsbml.AST_LOGICAL_NOT: lambda x: _as_number(call("not", _as_condition(x))),
}


def expression_of(
    node: Any, model: Any, scope: Mapping[str, Expr], inside: tuple[str, ...] = ()
) -> Expr:
    """`scope` has local parameters, or the arguments of the last function that we are `inside`."""
    if node is None:
        raise FormulaError("it has no formula that can be read")
    kind, name = node.getType(), (node.getName() or "").strip()  # libSBML keeps a no-break space
    # Level 1 has no constants, but its parser takes a variable called pi for one.
    declared = kind in _CONSTANTS and model.getLevel() == 1
    if kind == libsbml.AST_NAME or (declared and (name in scope or model.getElementBySId(name))):
        if name == UNREADABLE:
            raise FormulaError("its formula is not the MathML that SBML allows")
        if inside and name not in scope:
            raise FormulaError(f"{name!r} is not an argument of the function {inside[-1]!r}")
        return scope.get(name, Symbol(name))
    if kind == libsbml.AST_NAME_TIME:
        return Symbol(TIME)
    if kind == libsbml.AST_RATIONAL and node.getDenominator():
        return sympy.Rational(node.getNumerator(), node.getDenominator())
    if kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        return number(float(f"{node.getMantissa():.17f}e{node.getExponent()}"))
    if node.isNumber() or kind in _CONSTANTS or kind == libsbml.AST_NAME_AVOGADRO:
        return number(_CONSTANTS.get(kind, node.getValue()))
    children = _operands(node)
    parts = [expression_of(child, model, scope, inside) for child in children]
    if kind in _COMPARISONS:
        sides = [_infinity(child) or part for child, part in zip(children, parts, strict=True)]
        return _joined("and", [call(_COMPARISONS[kind], *pair) for pair in pairwise(sides)])
    if kind == libsbml.AST_FUNCTION:
        return _applied(name, parts, model, inside)
    return _operation(node, parts)


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum or product in pairs, too deeply for recursion. This undoes that."""
    kind, found, pending = node.getType(), [], [node]
    while pending:
        part = pending.pop()
        if part is node or (part.getType() == kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)):
            pending += [part.getChild(i) for i in reversed(range(part.getNumChildren()))]
        else:
            found.append(part)
    return found


def _infinity(node: Any) -> Expr | None:
    """Infinity has a meaning as a bound, though in no rate."""
    return S.Infinity if node.isInfinity() else -S.Infinity if node.isNegInfinity() else None


def _applied(name: str, arguments: list[Expr], model: Any, inside: tuple[str, ...]) -> Expr:
    function = model.getFunctionDefinition(name)
    if function is None:
        raise FormulaError(f"the file does not define the function {name!r}")
    if name in inside:
        raise FormulaError(f"the function {name!r} calls itself")
    if function.getBody() is None:
        raise FormulaError(f"the function {name!r} has no formula that can be read")
    if function.getNumArguments() != len(arguments):
        raise FormulaError(f"the function {name!r} does not take {len(arguments)} arguments")
    bound = {function.getArgument(i).getName().strip(): part for i, part in enumerate(arguments)}
    return expression_of(function.getBody(), model, bound, (*inside, name))


def _operation(node: Any, parts: list[Expr]) -> Expr:
    kind, name = node.getType(), node.getName() or node.getOperatorName() or "an operator"
    match kind, parts:
        case _, [a] if kind in _RENAMED:
            return call(_RENAMED[kind], a)
        case _, [a] if kind in _OF_ONE_ARGUMENT:
            return _OF_ONE_ARGUMENT[kind](a)
        case libsbml.AST_PLUS, _:
            return sympy.Add(*parts)
        case libsbml.AST_TIMES, _:
            return sympy.Mul(*parts)
        case libsbml.AST_MINUS, [a, b]:
            return a - b
        case libsbml.AST_DIVIDE, [a, b]:
            return a / b
        case libsbml.AST_POWER | libsbml.AST_FUNCTION_POWER, [a, b]:
            return call("exp", b) if a == number(math.e) else power(a, b)
        case libsbml.AST_FUNCTION_ROOT, [*degree, a] if len(degree) < 2:
            return power(a, 1 / (degree[0] if degree else number(2)))
        case libsbml.AST_FUNCTION_LOG, [*base, a] if len(base) < 2:
            return call("log", a, base[0] if base else number(10))
        case libsbml.AST_FUNCTION_MIN | libsbml.AST_FUNCTION_MAX, [_, *_]:
            extreme = "min" if kind == libsbml.AST_FUNCTION_MIN else "max"
            return reduce(lambda a, b: call(extreme, a, b), parts)
        case libsbml.AST_FUNCTION_QUOTIENT, [a, b]:
            return _quotient(a, b)
        case libsbml.AST_FUNCTION_REM, [a, b]:
            return a - b * _quotient(a, b)
        case libsbml.AST_LOGICAL_AND | libsbml.AST_LOGICAL_OR, _:
            joint = "and" if kind == libsbml.AST_LOGICAL_AND else "or"
            return _joined(joint, [*map(_as_condition, parts)])
        case libsbml.AST_LOGICAL_XOR, _:
            return reduce(_xor, parts, S.Zero)
        case libsbml.AST_LOGICAL_IMPLIES, [a, b]:
            return _joined("or", [call("not", _as_condition(a)), _as_condition(b)])
        case libsbml.AST_FUNCTION_PIECEWISE, [_, *_]:
            for i in range(0, len(parts) - 1, 2):  # MathML has the value before its condition
                parts[i], parts[i + 1] = _as_condition(parts[i + 1]), parts[i]
            return call("piecewise", *parts)
        case libsbml.AST_FUNCTION_RATE_OF, [a] if a.is_Symbol:
            return Symbol(rate_of(a.name))
        case libsbml.AST_FUNCTION_DELAY, [a, lag]:
            return a if lag == 0 or a.is_Number else call("delay", a, lag)
    raise FormulaError(f"casite cannot evaluate {name} of {len(parts)} arguments")
