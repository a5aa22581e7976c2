"""A formula for the open probability, as a product of powers of sums of states."""

from __future__ import annotations

import math
import random
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations, product

import sympy
from sympy import Expr, S, Symbol

from casite.errors import InputError
from casite.formats.schemes.algebra import names_in, substituted, text_of
from casite.formats.schemes.equations import Unit, bare, component
from casite.formats.schemes.finding import Finder, Scheme

_OPEN_PROBABILITY = re.compile(
    r"(?i)(.*[_ ])?p[_ ]?(o|open)([_ ].*|ryr|ip3r?)?|.*open.*(prob|frac).*|.*(prob|frac).*open.*"
)

# The most subunits that a formula for "k of n" is tried with. Connexons have six, gap junctions 12.
_MOST_SUBUNITS = 12


@dataclass(frozen=True)
class Factor:
    """(Σ weight × the fraction of channels in that state)^power. The greatest weight is 1.

    With `needed`, it is the chance that at least so many of `power` copies are in those states.
    """

    scheme: Scheme
    weights: dict[str, float]
    power: float
    needed: int | None = None

    @property
    def is_sum(self) -> bool:
        return self.power == 1 and set(self.weights.values()) == {1}


@dataclass(frozen=True)
class Opening:
    """`scale` times the factors. The scale is nan where it varies, as with calcium.

    With no factors, it stands for a formula that is no such product.
    """

    factors: tuple[Factor, ...]
    scale: float

    @property
    def is_sum(self) -> bool:
        """Whether it counts some states of one scheme alike, whatever its scale."""
        return len(self.factors) == 1 and self.factors[0].is_sum

    @property
    def is_channel(self) -> bool:
        """Whether, but for its scale, it is the chance that some whole gates are all open."""
        schemes = {factor.scheme.explicit for factor in self.factors}
        return 0 < len(schemes) == len(self.factors) and all(
            factor.power % 1 == 0 and set(factor.weights.values()) == {1} for factor in self.factors
        )

    def states_in(self, scheme: Scheme) -> list[str]:
        """Those that it counts. If it counts them all, those that it counts in full."""
        weights = {s: w for factor in self.factors for s, w in factor.weights.items()}
        states = [state for state in scheme.states if state in weights]
        return (
            states if len(states) < len(scheme.states) else [s for s in states if weights[s] == 1]
        )

    @property
    def kind(self) -> str:
        """What it is, in words that follow "is"."""
        if not self.factors:
            return "neither a sum of states nor a power of one"
        first, *others = self.factors
        if any(factor.scheme != first.scheme for factor in others):
            return "a product of independent gates"
        if others:
            return "a product of different sums of states"
        total = "sum" if set(first.weights.values()) == {1} else "weighted sum"
        if first.power == 1:
            return f"a {total} of states"
        if first.needed:
            return f"the chance that at least {first.needed} of {first.power:g} subunits are active"
        subunits = f", as for a channel of {first.power:g} subunits"
        return f"a power of a {total} of states" + subunits * (first.power % 1 == 0)


@dataclass(frozen=True)
class Formula:
    """How the file itself counts open channels: in a variable, or in a factor of one."""

    variable: str
    is_whole: bool
    text: str
    opening: Opening


def opening_of(finder: Finder, formula: Expr, schemes: Sequence[Scheme]) -> Opening | None:
    """The formula in terms of these schemes, if it is such a product."""
    weights = finder.equations.weights
    if weighted := finder.sources(formula) & weights.keys():  # the scheme counts these as amounts
        values = {name: Symbol(name) / weights[name] for name in weighted}
        opening = _opening_of(finder, substituted(finder.inlined(formula), values), schemes)
        if opening and opening.is_channel and _is_fraction(finder, opening):
            return opening
    return _opening_of(finder, formula, schemes)


def _opening_of(finder: Finder, formula: Expr, schemes: Sequence[Scheme]) -> Opening | None:
    opening = _product(finder, formula, schemes)
    if len(schemes) == 1 and not (opening and opening.is_channel):
        factor = _at_least(finder, schemes[0], formula)
        return Opening((factor,), 1) if factor else opening
    return opening


def _at_least(finder: Finder, scheme: Scheme, formula: Expr) -> Factor | None:
    """The formula as "k of n subunits", such as x^4 + 4·x^3·(1 − x), however it is arranged."""
    total, draw = finder.value(scheme.total), random.Random(0)

    def value(shares: dict[str, float]) -> float:
        return finder.value_at(formula, {s: total * shares.get(s, 0) for s in scheme.explicit})

    active = [state for state in scheme.states if math.isclose(value({state: 1}), 1)]
    if not 0 < len(active) < len(scheme.states):
        return None
    samples = []
    for x in (0.13, 0.37, 0.61, 0.89):
        parts = {state: draw.uniform(0.1, 1) for state in scheme.states}
        on = sum(parts[state] for state in active)
        off = sum(parts.values()) - on
        shares = {s: p * (x / on if s in active else (1 - x) / off) for s, p in parts.items()}
        samples.append((x, value(shares)))
    for k, n in combinations(range(1, _MOST_SUBUNITS + 1), 2):
        tails = (
            (sum(math.comb(n, i) * x**i * (1 - x) ** (n - i) for i in range(k, n + 1)), found)
            for x, found in samples
        )
        if all(math.isclose(tail, found) for tail, found in tails):
            return Factor(scheme, dict.fromkeys(active, 1), n, k)
    return None


def _product(finder: Finder, formula: Expr, schemes: Sequence[Scheme]) -> Opening | None:
    value, factors, scale = finder.value, list[Factor](), 1.0
    pending = [(formula, 1.0)]
    for part, power in pending:  # grows as we go
        used = [each for each in schemes if not finder.sources(part).isdisjoint(each.explicit)]
        if not used:
            scale *= _raised(value(part), power)
        elif part.is_Symbol and part.name in finder.definitions:
            pending.append((finder.definitions[part.name], power))
        elif part.is_Mul:
            pending += [(each, power) for each in part.args]
        elif part.is_Pow and math.isfinite(exponent := value(part.exp)):
            pending.append((part.base, power * exponent))
        elif used[1:]:
            return None
        elif (weights := finder.weights(used[0], part)) is None:
            if power != 1 or not (factor := _at_least(finder, used[0], part)):
                return None
            factors.append(factor)
        else:
            size = max(weights.values(), key=abs)
            scale *= _raised(size, power)
            weights = {s: w for s, each in weights.items() if (w := round(each / (size or 1), 12))}
            if weights and weights != dict.fromkeys(used[0].states, 1):  # or else it is constant
                same = [
                    f
                    for f in factors
                    if (f.scheme, f.weights, f.needed) == (used[0], weights, None)
                ]
                factors = [f for f in factors if f not in same]
                factors.append(Factor(used[0], weights, power + sum(f.power for f in same)))
    if not factors or any(f.power <= 0 or min(f.weights.values()) < 0 for f in factors):
        return None
    return Opening(tuple(factors), scale)


def _raised(base: float, power: float) -> float:
    try:
        return math.pow(base, power)
    except (ValueError, OverflowError):
        return math.nan


def chosen(finder: Finder, formulas: dict[str, Expr]) -> Sequence[Factor]:
    """The gates and open states that a user's words stand for, each word with its formula."""
    shown, schemes = finder.equations.shown, list[Scheme]()
    for word, formula in formulas.items():
        schemes += finder.schemes_in(word, formula)
    schemes = finder.merged(schemes)
    opened: set[str] = set()
    for word, formula in formulas.items():
        # The implied state is named 1-O-C even where the states add up to some other total.
        if implied := [s.implied for s in schemes if formula == _rest(s) and s.implied]:
            opened.update(implied)
            continue
        opening = opening_of(finder, formula, schemes)
        if opening and opening.is_channel:
            _require_independent(finder, [factor.scheme for factor in opening.factors])
        if opening is None or not opening.is_channel or not _is_fraction(finder, opening):
            raise InputError(_refusal(finder, word, formula, opening, schemes))
        if not opening.is_sum:
            if len(formulas) > 1:
                raise InputError(f"{word} is {opening.kind}, so it must be all that --open names.")
            order = list(finder.equations.derivatives)
            return sorted(opening.factors, key=lambda f: order.index(f.scheme.explicit[0]))
        opened.update(opening.factors[0].weights)
    if schemes[1:]:
        _require_independent(finder, schemes)
        gates = "; ".join(", ".join(map(shown, scheme.explicit)) for scheme in schemes)
        factors = [Factor(s, {n: 1 for n in s.states if n in opened}, 1) for s in schemes]
        raise InputError(
            f"--open names independent gates ({gates}), with no transitions between them. For a "
            f"channel that needs them all open, give {_flag(finder, factors)}."
        )
    if opened == set(schemes[0].states):
        raise InputError("--open names every state of the scheme, so the channel would never shut.")
    return [Factor(schemes[0], {state: 1 for state in schemes[0].states if state in opened}, 1)]


def drives(finder: Finder, schemes: Sequence[Scheme]) -> Iterator[tuple[list[str], Scheme]]:
    """The states of one scheme that another's rates depend on, with that other."""
    for driven, other in permutations(schemes, 2):
        sources = {name for rate in driven.rates.values() for name in finder.sources(rate)}
        if drivers := [state for state in other.explicit if state in sources]:
            yield drivers, driven


def _require_independent(finder: Finder, schemes: Sequence[Scheme]) -> None:
    shown = finder.equations.shown
    for drivers, driven in drives(finder, schemes):
        raise InputError(
            "--open names separate schemes, of which one drives another: the rates of "
            f"{', '.join(map(shown, driven.explicit))} depend on {', '.join(map(shown, drivers))}. "
            "That is a mean over many channels, and does not say how one channel behaves. "
            "Import one at a time, or leave the driven one out of the product."
        )


def _rest(scheme: Scheme) -> Expr:
    return 1 - sympy.Add(*map(Symbol, scheme.explicit))


def _is_fraction(finder: Finder, opening: Opening) -> bool:
    """Whether each factor is the open states' amount, or that over the total."""
    choices = []
    for factor in opening.factors:
        scheme = factor.scheme
        if math.isnan(total := finder.value(scheme.total) or 1):
            return True
        start = sum(finder.value(finder.equations.initial.get(s, S.Zero)) for s in scheme.explicit)
        choices.append({_raised(each, factor.power) for each in (1, 1 / total, start / total)})
    return any(math.isclose(opening.scale * math.prod(each), 1) for each in product(*choices))


def _refusal(
    finder: Finder, word: str, formula: Expr, opening: Opening | None, schemes: Sequence[Scheme]
) -> str:
    if formula.is_Symbol and formula.name in finder.definitions:
        word = f"{word} = {_text(finder, finder.definitions[formula.name])}"
    if opening is None:
        states = ", ".join(typed(finder, each, s) for each in schemes for s in each.states)
        return (
            f"{word} is not a plain sum of states, nor a product or power of such sums. "
            f"Give --open some of {states}."
        )
    if opening.is_channel:
        flag = _flag(finder, opening.factors)
        if math.isnan(opening.scale):
            return (
                f"{word} has a factor that varies but is no state, such as an instantaneous gate, "
                f"which has no rates to import. {flag} imports the channel without it."
            )
        return (
            f"{word} is not a plain sum or product of states, but {opening.scale:g} times one, "
            f"and a channel is either open or shut. Give {flag}, and put the factor in the "
            "permeability."
        )
    first = {factor.scheme.explicit: factor for factor in reversed(opening.factors)}
    whole = [
        Factor(f.scheme, dict.fromkeys(opening.states_in(f.scheme), 1), math.ceil(f.power))
        for f in first.values()
    ]
    if any(set(factor.weights.values()) != {1} for factor in opening.factors):
        why = "It weights some states, and a site's channel is either fully open or shut"
    elif len(first) < len(opening.factors):
        why = "Its factors share a scheme, so they are not independent gates"
    else:
        why = "A power that is not whole is no number of subunits"
    advice = f" The nearest channel is {_flag(finder, whole)}." * all(f.weights for f in whole)
    return f"{word} is {opening.kind}. {why}.{advice}"


def _flag(finder: Finder, factors: Sequence[Factor]) -> str:
    return shlex.join(["--open", typed_product(finder, factors)])


def typed_product(finder: Finder, factors: Sequence[Factor]) -> str:
    """What `--open` takes for a channel of these gates."""
    terms = []
    for factor in factors:
        states = [typed(finder, factor.scheme, state) for state in factor.weights]
        x, n = "+".join(states), int(factor.power)
        if factor.is_sum and not factors[1:]:
            return ",".join(states)
        x = f"({x})" if states[1:] or x.startswith("1-") else x
        if factor.needed:
            tail = (f"{math.comb(n, i)}*{x}^{i}*(1-{x})^{n - i}" for i in range(factor.needed, n))
            terms.append(f"({x}^{n}+{'+'.join(tail)})")
        else:
            terms.append(x if n == 1 else f"{x}^{n}")
    return "*".join(sorted(terms, key=lambda term: (term[0] == "(", term)))


def typed(finder: Finder, scheme: Scheme, state: str) -> str:
    """What `--open` takes for a state."""
    equations = finder.equations
    if state in equations.units:
        return equations.shown(state)
    short = all(equations.matching(bare(name)) == [name] for name in scheme.explicit)
    return "-".join(["1", *map(bare if short else str, scheme.explicit)])


def own_formula(finder: Finder, scheme: Scheme) -> Formula | None:
    """The file's formula for the open probability of this scheme's channel, if it has one.

    That is a variable with such a name. Failing that, it is the factor by which the scheme gates
    something else, as O^4 does in flux = g·O^4·(Ca_sr − Ca).
    """
    equations, found = finder.equations, list[tuple[tuple[bool, ...], Formula]]()
    own = {f"dot({state})" for state in scheme.explicit}
    own |= equations.reached(equations.derivatives[state] for state in scheme.explicit)
    for name, definition in finder.definitions.items():
        if name == scheme.implied or name in equations.aliases:
            continue
        is_variable, titles = not name.startswith("dot("), (bare(name), equations.title_of(name))
        named = is_variable and any(map(_OPEN_PROBABILITY.fullmatch, titles))
        parts = [*_gating_factors(finder, scheme, definition)] if named or name not in own else []
        if not parts or not (
            read := _first_opening(finder, scheme, [definition] if named else parts)
        ):
            continue
        part, opening = read
        whole = is_variable and part == definition and (named or not opening.is_sum)
        states = opening.states_in(scheme) or finder.sources(part)
        # A formula may count other states than the open ones, such as those that bind a drug.
        counts = any(map(equations.looks_open, states))
        if named or counts or not any(map(equations.looks_open, scheme.states)):
            # A sum is often only a step on the way to a power or product.
            rank = (not named, not counts, not opening.factors, opening.is_sum, not whole)
            found.append((rank, Formula(name, whole, _text(finder, part), opening)))
    return min(found, key=lambda each: each[0])[1] if found else None


def _first_opening(
    finder: Finder, scheme: Scheme, parts: list[Expr]
) -> tuple[Expr, Opening] | None:
    """The first part that is a product of sums. Failing that, the last if it is not linear."""
    for part in parts:
        schemes = [scheme]
        for gate in finder.gates_in(part):
            if all(set(gate.explicit).isdisjoint(each.explicit) for each in schemes):
                schemes.append(gate)
        if (opening := opening_of(finder, part, schemes)) and opening.states_in(scheme):
            return part, opening
    if finder.is_affine(scheme, parts[-1]):
        return None
    return parts[-1], Opening((), math.nan)


def _gating_factors(finder: Finder, scheme: Scheme, part: Expr) -> Iterator[Expr]:
    """The parts of a formula that hold this scheme's states and vary with gates alone.

    The largest come first. One that combines several gates or terms is not taken apart.
    """

    def is_gating(each: Expr) -> bool:
        sources = finder.sources(each)
        return bool(sources) and all(s in scheme.explicit or finder.gate(s) for s in sources)

    def is_fraction(each: Expr) -> bool:
        """Not a conductance or a current, whose own definition has the factor."""
        units = [finder.equations.units.get(n) for n in names_in(each) if n in finder.definitions]
        return all((unit or Unit(1)).scale_as(0, 0) for unit in units)

    if finder.sources(part).isdisjoint(scheme.explicit):
        return
    factor = sympy.Mul(*(each for each in sympy.Mul.make_args(part) if is_gating(each)))
    if not finder.sources(factor).isdisjoint(scheme.explicit) and is_fraction(factor):
        yield factor
        if sum(map(is_gating, factor.args)) > 1:
            return
    for each in part.args:
        yield from _gating_factors(finder, scheme, each)


def _text(finder: Finder, formula: Expr) -> str:
    """With short names, unless those would be the same for two variables."""
    titles = {name: finder.equations.title_of(name) for name in names_in(formula)}
    if len(set(titles.values())) < len(titles):
        titles = {name: name if component(name) else title for name, title in titles.items()}
    return text_of(substituted(formula, {name: Symbol(title) for name, title in titles.items()}))
