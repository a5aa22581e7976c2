"""The expressions that all formats share: their making, their value and their text.

Sums, products and powers are SymPy's, over exact decimals, so that equal terms cancel. Every other
operation is a `call`, which SymPy carries along without trying to simplify it.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction

import sympy
from sympy import Expr

_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "floor", "ceil")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "exprel": lambda x: math.expm1(x) / x if x else 1.0,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "and": lambda *values: all(values),
    "or": lambda *values: any(values),
    "not": operator.not_,
}


def call(name: str, *arguments: Expr) -> Expr:
    """A function of its arguments, in terms of those that a rate may hold where that can be."""
    if len(arguments) == 1:
        (x,) = arguments
        match name:
            case "sqrt":
                return power(x, number(0.5))
            case "abs":
                return call("max", x, -x)
            case "log10":
                return call("log", x) / call("log", number(10))
            case "sinh" | "cosh":
                return (call("exp", x) + (1 if name == "cosh" else -1) * call("exp", -x)) / 2
            case "tanh":
                return 1 - 2 / (1 + call("exp", 2 * x))
    if name == "log" and len(arguments) == 2:
        return call("log", arguments[0]) / call("log", arguments[1])
    if name == "piecewise":  # condition, value, condition, value, …, otherwise
        if len(arguments) < 3:
            return call("if", *arguments, call("undefined")) if arguments[1:] else arguments[0]
        return call("if", *arguments[:2], call(name, *arguments[2:]))
    return sympy.Function(name)(*arguments)


def called(expression: Expr) -> str:
    """The name of a `call`, or "" for anything else."""
    return expression.func.__name__ if expression.is_Function else ""


def number(value: float) -> Expr:
    if not math.isfinite(value):
        return call("undefined")
    return sympy.Rational(*Fraction(repr(float(value))).as_integer_ratio())


def power(base: Expr, exponent: Expr) -> Expr:
    """base^exponent. Exact arithmetic is kept to small cases: it would never finish 9^9^9."""
    if not exponent.is_Number:
        return base**exponent
    factor = base.as_coeff_Mul()[0]
    if exponent.is_Integer and abs(exponent) <= 100 and 1e-30 < abs(factor) < 1e30:
        return base**exponent
    if base.is_Number:
        return number(value_of(sympy.Pow(base, exponent, evaluate=False), float))
    return base ** sympy.Float(exponent)


def rebuilt(expression: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """The same operation on changed arguments."""
    if not expression.args:
        return expression
    return (power if expression.is_Pow else expression.func)(*map(change, expression.args))


def substituted(expression: Expr, values: Mapping[str, Expr]) -> Expr:
    if expression.is_Symbol:
        return values.get(expression.name, expression)
    return rebuilt(expression, lambda part: substituted(part, values))


def value_of(expression: Expr, variable: Callable[[str], float]) -> float:
    """The value in double precision, or nan where there is none."""
    if expression.is_Symbol:
        return variable(expression.name)
    name = called(expression)
    if name == "if":
        condition = value_of(expression.args[0], variable)
        if math.isnan(condition):
            return condition
        return value_of(expression.args[1 if condition else 2], variable)
    values = [value_of(argument, variable) for argument in expression.args]
    if name in ("and", "or"):  # one known part may decide it
        deciding = name == "or"
        if any(bool(value) == deciding for value in values if not math.isnan(value)):
            return float(deciding)
    if any(map(math.isnan, values)):
        return math.nan
    try:
        if expression.is_Add:
            return math.fsum(values)
        if expression.is_Mul:
            return math.prod(values)
        if expression.is_Pow:
            return math.pow(*values)
        return float(_FUNCTIONS[name](*values) if name else expression)
    except OverflowError:
        return math.inf
    except (KeyError, TypeError, ValueError):
        return math.nan


def names_in(*expressions: Expr) -> list[str]:
    return sorted({symbol.name for each in expressions for symbol in each.free_symbols})


def text_of(expression: Expr) -> str:
    """The expression in the grammar of rates."""
    if expression.is_Symbol:
        return str(expression.name)
    if expression.is_Number:
        return f"{float(expression):.15g}"
    if expression.is_Add:
        terms = sorted(map(text_of, expression.args), key=lambda term: term.startswith("-"))
        return " + ".join(terms).replace("+ -", "- ")
    if name := called(expression):
        return f"{name}({', '.join(map(text_of, expression.args))})"
    factor, rest = expression.as_coeff_Mul()
    above, below = [text_of(abs(factor))] * (abs(float(factor)) != 1), []
    if factor.is_Rational and abs(factor.p) == 1 and 10**15 % factor.q and factor.q < 10**15:
        above, below = [], [str(factor.q)]
    for part in sympy.Mul.make_args(rest):
        base, exponent = part.args if part.is_Pow else (part, sympy.S.One)
        inverse = exponent.could_extract_minus_sign()
        exponent = -exponent if inverse else exponent
        raised = "" if text_of(exponent) == "1" else f"^{_bracketed(exponent)}"
        (below if inverse else above).append(_bracketed(base) + raised)
    return "-" * bool(factor < 0) + " / ".join([" * ".join(above) or "1", *below])


def _bracketed(expression: Expr) -> str:
    text = text_of(expression)
    return f"({text})" if text[0] == "-" or (expression.args and not called(expression)) else text
