"""The Markov scheme that some variables belong to.

Its equations are dx/dt = f(x), with f affine, on states that add up to a total T. One state may be
only implied, as T minus the others. With every channel in state j, what flows into state i is the
rate from j to i: f_i(T·e_j) / T.
"""

from __future__ import annotations

import math
import random
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import sympy
from sympy import Expr, S, Symbol

from casite.errors import InputError
from casite.formats.schemes import bounds
from casite.formats.schemes.algebra import call, called, names_in, rebuilt
from casite.formats.schemes.equations import Equations, Unit, bare, component
from casite.formats.schemes.flaws import explained

# The coefficient of each state, with the constant term under "".
Form = dict[str, Expr]

OTHERS = "1-others"  # the implied state of a scheme with too many states to name them
_DRIVER = re.compile(r"(?i)v_?m?|e_?m|(ip_?3|mg|atp)_?(i|c|cyt)?")


class _NotLinearError(Exception):
    pass


@dataclass(frozen=True)
class Scheme:
    """Rates are in the file's names and units."""

    explicit: tuple[str, ...]
    implied: str | None
    total: Expr
    rates: dict[tuple[str, str], Expr]
    is_closed: bool  # the file conserves the states, or writes out what is left of the total
    guards: dict[Expr, Expr] = field(default_factory=dict)  # on states, with the branch kept

    @property
    def states(self) -> tuple[str, ...]:
        return (*self.explicit, self.implied) if self.implied else self.explicit


class Finder:
    """Looks for schemes. `given` and `held` variables are inputs, whatever the file says."""

    def __init__(
        self,
        equations: Equations,
        given: Collection[str] = (),
        held: Mapping[str, float] | None = None,
    ) -> None:
        self.equations, self.given = equations, frozenset([*given, *(held or ())])
        self._inputs = {**dict.fromkeys(given, math.nan), **(held or {})}
        self.value = equations.evaluator(self._inputs)
        self._varying = frozenset(given)  # a held variable is a constant, and can be a total
        self.scheme_of = cache(self._scheme_of)
        self.gate = cache(self._gate)
        self.definitions = {n: e for n, e in equations.definitions.items() if n not in self.given}
        self.sources = cache(self._sources)
        self.inlined = cache(self._inlined)

    def value_at(self, formula: Expr, states: Mapping[str, float]) -> float:
        return self.equations.evaluator({**self._inputs, **states})(formula)

    def _sources(self, expression: Expr) -> frozenset[str]:
        """The states and inputs that it depends on, other than the given ones."""
        if not expression.is_Symbol:
            return frozenset().union(*map(self.sources, expression.args))
        name = expression.name
        if name in self.definitions:
            return self.sources(self.definitions[name])
        return frozenset(() if name in self.given or name in self.equations.constants else [name])

    def _inlined(self, expression: Expr) -> Expr:
        if expression.is_Symbol and expression.name in self.definitions:
            return self.inlined(self.definitions[expression.name])
        return rebuilt(expression, self.inlined)

    def _former(
        self, states: Collection[str], guards: dict[Expr, Expr] | None = None
    ) -> Callable[[Expr], Form]:
        """Takes formulas apart by state. `guards` receives the branches that it assumed."""

        @cache
        def form(expression: Expr) -> Form:
            if self.sources(expression).isdisjoint(states):
                return {"": expression}
            if expression.is_Symbol:
                name = expression.name
                return {name: S.One} if name in states else form(self.definitions[name])
            inner = [part for part in expression.args if not self.sources(part).isdisjoint(states)]
            if expression.is_Mul and len(inner) == 1:
                factor = sympy.Mul(*(part for part in expression.args if part != inner[0]))
                return {key: _times(factor, term) for key, term in form(inner[0]).items()}
            if expression.is_Add:
                return _combined(sympy.Add, [form(part) for part in expression.args])
            if called(expression) == "if" and expression.args[0] not in inner:
                condition, *branches = expression.args
                return _combined(lambda *x: call("if", condition, *x), [*map(form, branches)])
            if called(expression) and (taken := self._likely_branch(expression)) is not None:
                if guards is not None:
                    guards[expression] = taken
                return form(taken)
            raise _NotLinearError

        return form

    def _likely_branch(self, switch: Expr) -> Expr | None:
        """The branch that a guard on states takes while none of them is empty or full."""
        states = self.sources(switch) & self.equations.derivatives.keys()
        if all(map(self.looks_like_driver, states)):
            return None
        probe = dict.fromkeys(states - self.given, bounds.PROBE)
        return bounds.branch(switch, self.equations.evaluator({**self._inputs, **probe}))

    def _always_taken(self, guards: Mapping[Expr, Expr], scheme: Scheme) -> bool:
        if not guards:
            return True
        total = self.value(scheme.total)
        if not scheme.implied:  # the states keep the sum that they start with
            initial = self.equations.initial
            total = sum(self.value(initial.get(state, S.Zero)) for state in scheme.explicit) or 1
        values = [
            self.equations.evaluator({**self._inputs, **{s: spread[s] for s in scheme.explicit}})
            for spread in bounds.corners(scheme.states, total)
        ]
        return all(bounds.always_takes(*guard, values) for guard in guards.items())

    def _is_linear(self, states: Sequence[str]) -> bool:
        form = self._former(states)
        try:
            for state in reversed(states):
                form(self.equations.derivatives[state])
        except _NotLinearError:
            return False
        return True

    def looks_like_driver(self, name: str) -> bool:
        words = (bare(name), self.equations.title_of(name))
        return self.equations.looks_like_calcium(name) or any(map(_DRIVER.fullmatch, words))

    def is_driver(self, name: str, state: str) -> bool:
        """Whether it looks like something that drives gating, and not like the state's fellow."""
        units = [(self.equations.units.get(each) or Unit(1))[1:] for each in (name, state)]
        return self.looks_like_driver(name) or units[0] != units[1]

    def _members(self, seeds: Sequence[str]) -> tuple[list[str], list[str]]:
        """The seeds and every state that they reach while the equations stay linear; the rest."""
        derivatives, members, refused = self.equations.derivatives, list(seeds), list[str]()
        if not self._is_linear(members):
            raise self._refusal(members, f"the equations are not linear in {', '.join(seeds)}")
        while reached := {
            name
            for member in members
            for name in self.sources(derivatives[member])
            if name in derivatives and name not in members and name not in refused
        }:
            # In k·Ca·C either factor alone is linear, so the likelier state is tried first.
            home = component(seeds[0])
            name = min(
                reached, key=lambda n: (self.is_driver(n, seeds[0]), component(n) != home, n)
            )
            (members if self._is_linear([*members, name]) else refused).append(name)
        return members, refused

    def _scheme_of(self, *seeds: str) -> Scheme:
        """Names only order the search. Whichever choice of states is closed is the scheme."""
        members, refused = self._members(seeds)
        with suppress(InputError):
            if (scheme := self._scheme(members)).is_closed:
                return scheme
        for rival in refused if members[len(seeds) :] else ():
            with suppress(InputError):
                if (scheme := self._scheme(self._members([*seeds, rival])[0])).is_closed:
                    return scheme
        return self._scheme(members)

    def _gate(self, state: str) -> Scheme | None:
        """The state's scheme, unless it is a pool, a buffer, or only follows another scheme."""
        equations = self.equations
        if state not in equations.derivatives:
            return None
        try:
            scheme = self.scheme_of(state)
        except InputError:
            return None
        others = [name for name in scheme.explicit if name != state]
        if others and not any(state in self.sources(equations.derivatives[n]) for n in others):
            return None
        if not scheme.is_closed and any(self.is_driver(name, state) for name in scheme.explicit):
            # Any linear equation reads as a gate, so here there are only names to go by.
            units = equations.units.get(state) or Unit(1)
            driven = any(map(equations.looks_like_calcium, self.inputs(scheme)))
            if others or not (driven and equations.units.get(state) and units.scale_as(0, 0)):
                return None
        unit = equations.units.get(state)
        has_size = unit and equations.format != "SBML" and (unit.concentration or unit.other)
        return None if not others and (has_size or scheme.total != 1) else scheme

    def gates_in(self, formula: Expr) -> list[Scheme]:
        return [gate for state in sorted(self.sources(formula)) if (gate := self.gate(state))]

    def schemes_in(self, word: str, formula: Expr) -> list[Scheme]:
        """The schemes of the states that a formula is made of, which the user wrote as `word`."""
        sources = self.sources(formula)
        if not (states := sorted(sources & self.equations.derivatives.keys())):
            why = explained(self.equations, sources)
            raise InputError(f"{word} is not a state of a scheme, nor made of such states.{why}")
        gates = self.gates_in(formula) if states[1:] else []
        return gates or [self.scheme_of(state) for state in states]

    def merged(self, schemes: Sequence[Scheme]) -> list[Scheme]:
        """With those that share a state made one. What is left has no transitions between."""
        separate: list[Scheme] = []
        for scheme in schemes:
            for other in [each for each in separate if set(each.explicit) & set(scheme.explicit)]:
                separate.remove(other)
                states = dict.fromkeys([*other.explicit, *scheme.explicit])
                scheme = other if len(states) == len(other.explicit) else self.scheme_of(*states)
            separate.append(scheme)
        return separate

    def _scheme(self, members: list[str]) -> Scheme:
        derivatives = self.equations.derivatives
        explicit = tuple(state for state in derivatives if state in members)
        guards: dict[Expr, Expr] = {}
        form = self._former(members, guards)
        forms = {state: form(derivatives[state]) for state in members}
        implied, total, is_written = self._implied(list(explicit), form, guards)
        rates: dict[tuple[str, str], sympy.Expr] = {}
        for source in members:
            flows = {
                state: terms.get(source, S.Zero) + _times(1 / total, terms.get("", S.Zero))
                for state, terms in forms.items()
            }
            rates |= {(source, target): flows[target] for target in members if target != source}
            rates[source, implied] = -sympy.Add(*flows.values())
            rates[implied, source] = _times(1 / total, forms[source].get("", S.Zero))
        rates = {ends: rate for ends, rate in rates.items() if not self._cancels(rate)}
        leaking = [source for source, target in rates if target == implied]
        if not leaking:
            rates = {ends: rate for ends, rate in rates.items() if implied not in ends}
        elif not any(source == implied for source, _ in rates):
            lost = self.equations.shown(leaking[0])
            raise self._refusal(members, f"they are not conserved: what leaves {lost} is lost")
        if not rates:
            raise self._refusal(members, "there are no transitions")
        is_closed = is_written or not leaking
        scheme = Scheme(explicit, implied if leaking else None, total, rates, is_closed, guards)
        if not self._always_taken(guards, scheme):
            raise self._refusal(members, "the equations are not linear, for they switch on a state")
        return scheme

    def _refusal(self, states: Sequence[str], reason: str) -> InputError:
        equations = self.equations
        sources = {name for state in states for name in self.sources(equations.derivatives[state])}
        names, why = ", ".join(map(equations.shown, states)), explained(equations, sources)
        return InputError(f"there is no Markov scheme in {names}: {reason}.{why}")

    def _implied(
        self, members: list[str], form: Callable[[Expr], Form], guards: Mapping[Expr, Expr]
    ) -> tuple[str, Expr, bool]:
        """The name of the state that would be implied, the total, and whether the file has it."""
        unnamed = "-".join(["1", *map(bare, members)]) if len(members) <= 3 else OTHERS
        pending = [self.equations.derivatives[state] for state in members]
        own = form(pending[0])
        for part in pending:  # grows as we go, so a variable comes before its definition
            if part in guards:
                pending.append(guards[part])
            if self.sources(part).isdisjoint(members) or called(part):
                continue
            terms = form(part)
            total = terms.get("", S.Zero)
            is_rest = total != 0 and all(terms.get(state) == -1 for state in members)
            fixed = not self.sources(total) and self._varying.isdisjoint(
                names_in(self.inlined(total))
            )
            # In (x_inf − x)/tau, x_inf is no total: nothing would ever leave x.
            if is_rest and fixed and (members[1:] or own[members[0]] + own[""] / total != 0):
                return (part.name if part.is_Symbol else unnamed), total, True
            inner = [self.definitions.get(part.name, S.Zero)] if part.is_Symbol else part.args
            pending += [each for each in inner if each not in pending]
        for name, definition in self.definitions.items():
            if definition == 1 - sympy.Add(*map(Symbol, members)):
                return name, S.One, True
        return unnamed, S.One, False

    def _cancels(self, rate: Expr) -> bool:
        """Whether the terms cancel, as they may under different names for one value."""
        terms = sympy.Add.make_args(rate)
        if len(terms) == 1:
            return bool(rate == 0)
        draw = random.Random(0)
        for size in (1e-4, 1e-2, 1, 100):
            inputs = sorted(self.sources(rate) | self.given)
            value = self.equations.evaluator({n: size * draw.uniform(0.5, 2) for n in inputs})
            values = [value(term) for term in terms]
            if abs(sum(values)) > 1e-14 * sum(map(abs, values)):
                return False
            if size == 1 and not sum(map(abs, values)) > 0:
                return False
        return True

    def inputs(self, scheme: Scheme) -> list[str]:
        """What the rates depend on that is neither constant nor given, as a user would name it."""
        homes = {component(state) for state in scheme.explicit}

        def walk(expression: Expr) -> Iterator[str]:
            for name in names_in(expression):
                if not (sources := self.sources(Symbol(name))):
                    continue
                unit = self.equations.units.get(name) or Unit(1)
                foreign = component(name) not in homes and unit.other and len(sources) > 1
                whole = foreign or self.equations.looks_like_calcium(name)
                if name in self.definitions and (name in self.equations.aliases or not whole):
                    yield from walk(self.definitions[name])
                else:
                    yield name

        return sorted({name for rate in scheme.rates.values() for name in walk(rate)})

    def constants(self, scheme: Scheme) -> list[str]:
        """The constants and given variables in the rates."""
        stopped = Finder(self.equations, [*self.given, *self.inputs(scheme)])
        names = names_in(*map(stopped.inlined, scheme.rates.values()))
        return [name for name in names if not self.sources(Symbol(name))]

    def is_affine(self, scheme: Scheme, formula: Expr) -> bool:
        guards: dict[Expr, Expr] = {}
        try:
            self._former(scheme.explicit, guards)(formula)
        except _NotLinearError:
            return False
        return self._always_taken(guards, scheme)

    def weights(self, scheme: Scheme, formula: Expr) -> dict[str, float] | None:
        """The formula's value with all channels in each state, if it is a fixed sum of states."""
        if not self.is_affine(scheme, formula):
            return None
        terms = self._former(scheme.explicit)(formula)
        rest = terms.get("", S.Zero) / scheme.total
        weights = {state: self.value(terms.get(state, S.Zero) + rest) for state in scheme.states}
        if not all(map(math.isfinite, weights.values())):
            return None
        total = self.value(scheme.total)  # if it has no value, it is asked for later
        return {s: weight * (total if total > 0 else 1) for s, weight in weights.items()}


def _times(factor: Expr, terms: Expr) -> Expr:
    return sympy.Add(*(factor * term for term in sympy.Add.make_args(terms)))


def _combined(function: Callable[..., Expr], forms: list[Form]) -> Form:
    keys = dict.fromkeys(key for form in forms for key in form)
    return {key: function(*(form.get(key, S.Zero) for form in forms)) for key in keys}
