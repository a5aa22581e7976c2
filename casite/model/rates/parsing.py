"""Rate text, parsed into SymPy expressions by this grammar and no other means.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom [("^" | "**") signed]
    atom    = number | name | tally "(" state ")" | function "(" sum {"," sum} ")" | "(" sum ")"
    tally   = "count" | "neighbours"

SymPy is never allowed to simplify: it would turn ca/ca into 1, and work on 9^9^9^9 for ever.
Parts without a symbol are computed here instead, in double precision.
"""

from __future__ import annotations

import math
import numbers
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np
import sympy

from casite.errors import InputError, suggestion
from casite.model.rates.formulas import Exprel, Formula, evaluate

_FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "min": sympy.Min,
    "max": sympy.Max,
}
VARIABLES = frozenset({"ca", "ca_lumen", "n_open", "channels"})
RESERVED = VARIABLES | {"count", *_FUNCTIONS}
# These are functions only before a bracket, so a parameter may have the same name.
_FUNCTIONS |= {"tanh": sympy.tanh, "abs": sympy.Abs, "exprel": Exprel}

# Far beyond any published rate, and within what SymPy's recursion can differentiate.
_MAX_LENGTH = 10_000
_MAX_DEPTH = 32

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?:count|neighbours)\ ?\(
        (?P<tally>\ ?"[^"]*"\ ?|\ ?'[^']*'\ ?|(?:[^()]|\([^()]*\))*)\)
      | (?P<name>[^\W\d]\w*)
      | (?P<sign>\*\*|\S)""",
    re.VERBOSE,
)


@dataclass(frozen=True, repr=False)
class Rate:
    """The rate of a transition, per ms. Made by `parse_rate`; equal when the texts are."""

    text: str
    expression: sympy.Expr = field(compare=False)
    formula: Formula = field(compare=False)
    parameters: frozenset[str] = field(compare=False)
    variables: frozenset[str] = field(compare=False)
    counts: frozenset[str] = field(compare=False)
    neighbours: frozenset[str] = field(compare=False)

    def evaluate(self, values: Mapping[str, Any]) -> np.ndarray:
        """The rate on whole arrays; nan or inf where undefined. A tally's key is as "count(O)"."""
        return evaluate(self.formula, values)

    def __repr__(self) -> str:
        return f"Rate({self.text!r})"

    def __str__(self) -> str:
        return self.text

    def __reduce__(self) -> tuple[Callable[[str], Rate], tuple[str]]:
        # SymPy would simplify the expression as it unpickled it.
        return parse_rate, (self.text,)


def is_name(text: str) -> bool:
    """Whether a rate would read this text as one name."""
    return text.isidentifier() and re.fullmatch(r"\w+", text) is not None


def parse_rate(rate: object) -> Rate:
    """The `Rate` for a number or for the text of an expression."""
    if isinstance(rate, Rate):
        return rate
    if isinstance(rate, str):
        text = " ".join(rate.split())  # a dash pasted from a paper is a minus, but not in a tally
        return _parse(_TOKEN.sub(lambda token: "-" if token[0] in "–−" else token[0], text))
    if isinstance(rate, bool) or not isinstance(rate, numbers.Real):
        shown = textwrap.shorten(repr(rate), 60)
        raise InputError(f"a rate is a number or an expression in quotes, not {shown}.")
    try:
        number = float(rate)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"a rate must be finite, not {number}.")
    return _parse(repr(number).removesuffix(".0"))


@lru_cache(maxsize=1024)  # a sweep validates the same rates at every point
def _parse(text: str) -> Rate:
    if not text:
        raise InputError("the rate is empty.")
    if len(text) > _MAX_LENGTH:
        raise InputError(f"the rate has {len(text):,} characters; the limit is {_MAX_LENGTH:,}.")
    parser = _Parser(text)
    expression = parser.whole()
    names = frozenset(parser.names)
    used = names - VARIABLES, names & VARIABLES, *map(frozenset, parser.tallies.values())
    return Rate(text, expression, Formula.of(expression), *used)


def _constant(expression: sympy.Expr) -> float:
    return float(evaluate(Formula.of(expression), {}))


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Recursive descent, with one method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(str(match.lastgroup), match[str(match.lastgroup)], match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.depth = 0
        self.names: set[str] = set()
        self.tallies: dict[str, set[str]] = {"count": set(), "neighbours": set()}

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *signs: str) -> str:
        """Pass the next token and return it if it is one of these signs, else return ""."""
        if self.token.kind != "sign" or self.token.text not in signs:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def fail(self, problem: str, token: _Token, advice: str = "") -> NoReturn:
        shown = self.text if len(self.text) <= 120 else f"{self.text[:120]}…"
        place = "at the end" if token.kind == "end" else f"at character {token.start + 1}"
        raise InputError(f"{problem} {place} of {shown!r}.{advice}")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.token
        if token.kind == "end":
            self.fail(f"{wanted} is missing", token)
        found = self.tally_name(token) if token.kind == "tally" else token.text[:40]
        self.fail(f"expected {wanted} but found {found!r}", token)

    def node(self, start: _Token, function: Callable, *arguments: sympy.Expr) -> sympy.Expr:
        """An unsimplified node, or its value if its arguments are numbers."""
        expression = function(*arguments, evaluate=False)
        if all(argument.is_Number for argument in arguments):
            return self.number(_constant(expression), start)
        return expression

    def number(self, value: float, start: _Token) -> sympy.Expr:
        if not math.isfinite(value):
            self.fail(f"the value is {'undefined' if math.isnan(value) else 'infinite'}", start)
        return sympy.Float(value)

    def whole(self) -> sympy.Expr:
        expression = self.sum()
        if self.token.kind != "end":
            self.unexpected("one of + - * / ^")
        return expression

    def sum(self) -> sympy.Expr:
        start, terms = self.token, [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else self.negative(start, term))
        return self.node(start, sympy.Add, *terms)

    def negative(self, start: _Token, term: sympy.Expr) -> sympy.Expr:
        return self.node(start, sympy.Mul, sympy.S.NegativeOne, term)

    def product(self) -> sympy.Expr:
        start, factors = self.token, [self.signed()]
        constant = factors[0].is_Number
        while sign := self.take("*", "/"):
            token, factor = self.token, self.signed()
            constant = constant and factor.is_Number
            if sign == "/":
                if factor.is_Number and factor.is_zero:
                    self.fail("division by zero", token)
                factor = sympy.Pow(factor, sympy.S.NegativeOne, evaluate=False)
            factors.append(factor)
        expression = sympy.Mul(*factors, evaluate=False)
        return self.number(_constant(expression), start) if constant else expression

    def signed(self) -> sympy.Expr:
        start = self.token
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            self.fail(f"the nesting is more than {_MAX_DEPTH} deep", start)
        if sign := self.take("+", "-"):
            expression = self.signed() if sign == "+" else self.negative(start, self.signed())
        else:
            expression = self.atom()
            if self.take("^", "**"):
                expression = self.node(start, sympy.Pow, expression, self.signed())
        self.depth -= 1
        return expression

    def atom(self) -> sympy.Expr:
        token = self.token
        if self.take("("):
            expression = self.sum()
            self.close()
            return expression
        if token.kind in ("sign", "end") or (token.kind == "name" and not is_name(token.text)):
            self.unexpected("a number, a name or '('")
        self.position += 1
        if token.kind == "number":
            return self.number(float(token.text), token)
        if token.kind == "tally":
            return self.tally(token)
        if token.text == "count" or (token.text == "neighbours" and self.take("(")):
            self.fail(f"{token.text} needs a gating state in brackets", token)
        if self.take("("):
            return self.call(token)
        if token.text in _FUNCTIONS and token.text in RESERVED:
            self.fail(f"the function {token.text} needs brackets", token)
        self.names.add(token.text)
        return sympy.Symbol(token.text)

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("')'")

    def tally_name(self, token: _Token) -> str:
        return next(name for name in self.tallies if self.text.startswith(name, token.start))

    def tally(self, token: _Token) -> sympy.Expr:
        name, state = self.tally_name(token), token.text.strip()
        if len(state) > 1 and state[0] == state[-1] and state[0] in "'\"":
            state = state[1:-1]
        if not state:
            self.fail(f"{name} needs a gating state in brackets", token)
        self.tallies[name].add(state)
        return sympy.Symbol(f"{name}({state})")

    def call(self, token: _Token) -> sympy.Expr:
        name = token.text
        if name not in _FUNCTIONS:
            advice = suggestion(name, [*_FUNCTIONS, *self.tallies])
            self.fail(f"unknown function {name[:40]!r}", token, advice)
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        several = name in ("min", "max")
        if several != (len(arguments) > 1):
            wanted = "two or more arguments" if several else "one argument"
            self.fail(f"{name} takes {wanted}", token)
        return self.node(token, _FUNCTIONS[name], *arguments)
