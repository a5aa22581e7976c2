"""The words that users give to flags, as variables and formulas of a file."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Iterable
from typing import Any

import sympy
from sympy import Expr, Symbol

from casite.errors import InputError
from casite.formats.schemes.algebra import number, power
from casite.formats.schemes.candidates import candidates
from casite.formats.schemes.equations import Equations, component
from casite.formats.schemes.finding import OTHERS

Names = str | Iterable[str] | None

_OPERATORS: dict[type, Callable[[Expr, Expr], Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: power,
}
_OPERAND = re.compile(r"[^-+*/^()\s]([^-+*/^()]*[^-+*/^()\s])?")


def _words(equations: Equations, names: Names) -> list[str]:
    """Commas part the words, except in a display name that has one."""
    entries = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    texts = [str(entry) for entry in entries if entry]
    words = [w for text in texts for w in ([text] if equations.matching(text) else text.split(","))]
    return list(dict.fromkeys(filter(None, map(str.strip, words))))


def variables(equations: Equations, names: Names) -> list[str]:
    found = (full for word in _words(equations, names) for full in equations.named(word))
    return list(dict.fromkeys(found))


def formulas(equations: Equations, names: Names) -> dict[str, Expr]:
    """Each word of `--open`: a variable, or a formula such as 1-C-I."""
    words = [word.replace("−", "-") for word in _words(equations, names)]
    return {word: _formula(equations, word) for word in words}


def _formula(equations: Equations, word: str) -> Expr:
    if equations.matching(word) or _OPERAND.fullmatch(word):
        return Symbol(equations.named(word)[0])
    if word.replace(" ", "") == OTHERS and not equations.matching("others"):
        return _others(equations)
    operands = [match[0] for match in _OPERAND.finditer(word)]
    names = [each for each in operands if not re.fullmatch(r"\d+\.?\d*|\.\d+", each)]
    # C and I may be in many components, and yet together in only one.
    homes = {component(state) for state in equations.derivatives}
    homes = {home for home in homes if all(equations.matching(f"{home}.{n}") for n in names)}
    prefix = f"{homes.pop()}." if len(homes) == 1 else ""
    values = {
        each: Symbol(equations.named(prefix + each)[0]) if each in names else number(float(each))
        for each in operands
    }

    def built(node: Any) -> Expr:
        if isinstance(node, ast.Name):
            return values[operands[int(node.id[1:])]]
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](built(node.left), built(node.right))
        raise SyntaxError

    # Only the operators are parsed as Python's. The operands stand in as x0, x1, …
    skeleton = _OPERAND.sub(lambda match: f"x{operands.index(match[0])}", word).replace("^", "**")
    try:
        return built(ast.parse(skeleton, mode="eval").body)
    except (SyntaxError, MemoryError):
        raise InputError(f"{word!r} is neither a variable nor a formula such as 1-C-I.") from None


def _others(equations: Equations) -> Expr:
    found = [each.states[:-1] for each in candidates(equations) if OTHERS in each.states]
    if len(found) != 1:
        choices = " or ".join("-".join(["1", *states]) for states in found) or "a listed state"
        raise InputError(f"{len(found)} schemes have a state {OTHERS}. Give --open {choices}.")
    return 1 - sympy.Add(*map(Symbol, found[0]))
