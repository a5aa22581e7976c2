"""A scheme in a file's equations as a one-channel site, checked against those equations."""

from __future__ import annotations

import math
import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import sympy
from sympy import Expr, Symbol

from casite.errors import InputError, NoAnswerError, warn
from casite.formats.schemes import rewriting
from casite.formats.schemes.algebra import (
    called,
    names_in,
    number,
    rebuilt,
    substituted,
    text_of,
    value_of,
)
from casite.formats.schemes.branches import HIGHEST, LOWEST, Branches
from casite.formats.schemes.candidates import describe, written
from casite.formats.schemes.equations import Equations, Unit, bare, component
from casite.formats.schemes.finding import Finder
from casite.formats.schemes.flaws import explained, warn_of_flaws
from casite.formats.schemes.opening import chosen, own_formula
from casite.formats.schemes.reachable import reachable
from casite.formats.schemes.switches import settled
from casite.model.rates.parsing import RESERVED, is_name
from casite.model.spec.site import Site

# (ca, ca_lumen) in µM, at which the rates are checked. None is round, as a guarded point would be.
_LEVELS = ((0.103, 1010.0), (1.03, 310.0), (10.3, 710.0), (97.0, 1510.0), (0.031, 101.0))
# A parameter with one of a site's own keys could not be reached by `--set NAME=`.
_TAKEN = RESERVED | {*Site.file_keys(), "states", "open", "scheme", "lumen_ions", "cytosol_ions"}


@dataclass(frozen=True)
class Request:
    """What the user said, by full names. Scales are µM and ms in the file's units.

    `open` has each word's formula. `ca_scales` has the scale for all calcium under "".
    """

    open: Mapping[str, Expr]
    ca: Sequence[str]
    ca_lumen: Sequence[str]
    hold: Mapping[str, float]
    ca_scales: Mapping[str, float]
    time_scale: float | None


class Translation:
    """Has the `site`, and `notes` on how it was made."""

    def __init__(self, equations: Equations, request: Request) -> None:
        self.equations, self.request = equations, request
        self.notes: list[str] = []
        self.calcium = dict.fromkeys(request.ca, "ca") | dict.fromkeys(request.ca_lumen, "ca_lumen")
        live, switches = settled(equations, request.hold, self.calcium)
        self.finder = Finder(live, self.calcium, request.hold)
        self.scheme, opened = chosen(self.finder, dict(request.open))
        changes = [Symbol(f"dot({state})") for state in self.scheme.explicit]
        used = {*live.reached(changes, stop=self.finder.given), *self.scheme.explicit}
        # The constants that are written as numbers, because the rates' form rests on their values.
        self.fixed = {name for variable in used for name in switches.get(variable, ())}
        self._check_inputs()
        self.overridden: set[str] = set()  # the fields of `Unit` that the file has wrong
        self.time_scale = self._time_scale()
        self.scales = {name: self._calcium_scale(name) for name in self.calcium}
        self.values = {**equations.constants, **request.hold}
        self.labels = self._state_labels()
        rates = self._within_reach(self._unbranched_rates(), opened)
        rates, parameters = self._in_site_terms(self._plain(rates))
        gating = {
            "states": list(self.labels.values()),
            "open": [label for state, label in self.labels.items() if state in opened],
            "transitions": [
                {"from": self.labels[source], "to": self.labels[target], "rate": text, "binds": k}
                for source, target in permutations(self.labels, 2)
                if (rate := rates.get((source, target))) is not None
                for k, text in _parts(rate, parameters).items()
            ],
            "parameters": parameters,
        }
        tables: dict[str, Any] = {
            "lumen": {"mode": "clamped", "bulk": 1000},
            "cytosol": {"mode": "clamped", "bulk": 0.1},
            "gating": gating,
        }
        self.site = Site(channels=1, permeability=0, **tables)
        self._verify()
        self._compare_opening(opened)
        warn_of_flaws(equations, used | self.fixed)

    def _say(self, message: str) -> None:
        """Now, and in the site file."""
        warn(message)
        self.notes.append(message)

    def _state_labels(self) -> dict[str, str]:
        equations, scheme = self.equations, self.scheme
        labels = _labels(scheme.states, self._state_title)
        if scheme.implied == "-".join(["1", *map(bare, scheme.explicit)]):
            labels[scheme.implied] = "-".join(["1", *(labels[s] for s in scheme.explicit)])
        self.notes += [
            f"{label} is {state}."
            for state, label in labels.items()
            if label != bare(state) and state in equations.units
        ]
        return labels

    def _state_title(self, name: str) -> str:
        title = self.equations.title_of(name)
        return title if title[0].isalnum() or title[0] in "[(" else bare(name)

    def _parameter_title(self, name: str) -> str:
        title = self.equations.title_of(name)
        return title if is_name(title) else bare(name)

    def _compare_opening(self, opened: Sequence[str]) -> None:
        """Says so if the file's channel is more than the states that were chosen."""
        formula = own_formula(self.finder, self.scheme)
        if formula is None or formula.opening.is_sum:
            return
        opening, text = formula.opening, written(self.equations, formula)
        message = (
            f"The file's own open probability is {text}: {opening.kind}. "
            f"This site's is only {' + '.join(self.labels[s] for s in opened if s in self.labels)}."
        )
        # Whole-cell models multiply most currents by some other gate, which is no surprise.
        own = [factor for factor in opening.factors if factor.scheme == self.scheme]
        is_simple = bool(own) and all(factor.is_sum for factor in own)
        (self.notes.append if is_simple and not formula.is_whole else self._say)(message)

    def _check_inputs(self) -> None:
        finder, scheme, request = self.finder, self.scheme, self.request
        rest, shown = describe(finder, scheme), self.equations.shown
        if inputs := finder.inputs(scheme):
            problem = f"the rates depend on {', '.join(map(shown, inputs))}."
            for name in inputs:
                feeds = finder.sources(self.equations.derivatives.get(name, sympy.S.Zero))
                state = scheme.explicit[0]
                fellow = component(name) == component(state) and not finder.is_driver(name, state)
                if fellow and not feeds.isdisjoint(scheme.explicit):
                    problem = (
                        f"the equations are not linear in {name} and {state} together, so these "
                        f"are not states of one Markov scheme; the rates depend on {name}."
                    )
            flags = [("--ca", shown(name)) for name in rest.ca if name in inputs]
            flags += [("--ca-lumen", shown(name)) for name in rest.ca_lumen if name in inputs]
            flags += [("--hold", f"{shown(name)}=VALUE") for name in rest.hold]
            raise InputError(
                f"{problem}{explained(self.equations, inputs)} Name calcium with --ca or "
                "--ca-lumen, and fix anything else with --hold, in the file's units: add "
                + " ".join(map(shlex.join, flags))
            )
        used = sorted({*finder.constants(scheme), *self.fixed})
        for name in sorted(set(used) - finder.given):
            if name in self.equations.local and bare(name) in map(bare, self.calcium):
                raise InputError(
                    f"{name} is another reaction's own copy of {bare(name)}. Add --ca {name}, "
                    f"or --hold {name}={self.equations.constants[name]:g} to keep it fixed."
                )
        if request.ca and not set(request.ca) & set(used):
            raise InputError(
                f"the rates do not depend on {' or '.join(map(shown, request.ca))}. "
                "Leave out --ca, or give it one of "
                f"{', '.join(map(shown, used)) or 'their variables'}."
            )
        for name in sorted(finder.given.difference(used)):
            warn(f"The rates do not depend on {shown(name)}.")
        if not request.ca and rest.ca:
            names = ", ".join(map(shown, rest.ca))
            warn(f"{names} stays constant. If it is calcium, give it to --ca.")

    def _time_scale(self) -> float:
        declared, given = self.equations.time_scale, self.request.time_scale
        if self.equations.time_is_default:
            if not given:
                self.notes.append("The file declares no unit of time; SBML's default is seconds.")
            return given or 1000
        return self._chosen("time", declared, given, "time")

    def _calcium_scale(self, name: str) -> float:
        scales, declared = self.request.ca_scales, self.equations.concentration_scale(name)
        given, shown = scales.get(name, scales.get("")), self.equations.shown(name)
        lacking = [n for n in self.calcium if not self.equations.concentration_scale(n)]
        if declared and given and name not in scales and set(lacking) - set(scales):
            if not math.isclose(declared, given):
                warn(
                    f"The file's unit for {shown} is {declared:g} uM, and is kept: --ca-unit "
                    f"supplies the one that is missing. --ca-unit {shown}=UNIT would override it."
                )
            given = None
        scale = self._chosen(shown, declared, given, "concentration")
        self.notes.append(f"{self.calcium[name]} is {shown}, whose unit is {scale:g} µM.")
        return scale

    def _chosen(self, of: str, declared: float | None, given: float | None, kind: str) -> float:
        flag, unit = ("--time-unit", "ms") if kind == "time" else ("--ca-unit", "uM")
        if declared and given and not math.isclose(declared, given):
            self.overridden.add(kind)
            self._say(
                f"The file's unit for {of} is {declared:g} {unit}, but {flag} overrides it with "
                f"{given:g} {unit}."
            )
        if scale := given or declared:
            return scale
        raise InputError(f"the file has no usable unit for {of}. Give one, as in {flag} {unit}.")

    def _unbranched_rates(self) -> dict[tuple[str, str], Expr]:
        """Free of intermediate variables and branches, but still in the file's names and units."""
        sides = {name: (side, self.scales[name]) for name, side in self.calcium.items()}
        branches, rates = Branches(sides, self.values), {}
        # A rate to the implied state is made of the others, so a jump is better named in those.
        for ends in sorted(self.scheme.rates, key=lambda ends: ends[1] == self.scheme.implied):
            rate, (source, target) = self.scheme.rates[ends], map(self.labels.get, ends)
            switching = [
                self.equations.shown(name)
                for name in sorted(self.finder.equations.reached([rate], stop=self.finder.given))
                if name in self.finder.definitions and _switches(self.finder.definitions[name])
            ]
            through = f" (through {', '.join(switching)})" if switching else ""
            what = f"the rate from {source} to {target}{through}"
            rates[ends] = branches.removed(self.finder.inlined(rate), what)
        self.fixed |= branches.fixed
        if branches.guards:
            self.notes.append(
                f"These conditions do not change between {LOWEST:g} and {HIGHEST:g} µM, unless at "
                f"a point, so only the branch that holds there is kept: "
                f"{'; '.join(sorted(branches.guards))}."
            )
        return rates

    def _within_reach(
        self, rates: dict[tuple[str, str], Expr], opened: Sequence[str]
    ) -> dict[tuple[str, str], Expr]:
        """Without the states that the file's values switch off. They leave `labels` too."""
        values = [
            self.equations.evaluator({**self.request.hold, **self._calcium_at(ca, ca_lumen)})
            for ca, ca_lumen in (*_LEVELS, (LOWEST, HIGHEST), (HIGHEST, LOWEST))
        ]
        live = [ends for ends, rate in rates.items() if any(value(rate) != 0 for value in values)]
        kept = reachable(self.scheme, live, self.equations.initial, self.finder.value, opened)
        if not (lost := [label for state, label in self.labels.items() if state not in kept]):
            return rates
        exits = [rate for (a, b), rate in rates.items() if a in kept and b not in kept]
        zeros = [n for n in names_in(*exits) if n not in self.calcium and self.values[n] == 0]
        self.fixed.update(zeros)
        problem = f"{', '.join(lost)} cannot be reached from the file's initial state"
        if zeros:
            problem += f", with {self._listed(zeros)}"
        advice = "To switch a transition on, give its constant another value with --hold."
        if kept.isdisjoint(opened) or kept <= set(opened):
            never = "open" if kept.isdisjoint(opened) else "shut"
            raise InputError(f"the channel would never {never}: {problem}. {advice}")
        self._say(f"Dropped: {problem}. {advice}")
        self.labels = {state: label for state, label in self.labels.items() if state in kept}
        return {ends: rate for ends, rate in rates.items() if kept.issuperset(ends)}

    def _calcium_at(self, ca: float, ca_lumen: float) -> dict[str, float]:
        """The file's calcium variables in its units, at these levels in µM."""
        levels = {"ca": ca, "ca_lumen": ca_lumen}
        return {name: levels[side] / self.scales[name] for name, side in self.calcium.items()}

    def _plain(self, rates: dict[tuple[str, str], Expr]) -> dict[tuple[str, str], Expr]:
        """With numbers for the fixed constants, and only the functions that a site has."""
        value, fixed = self.equations.evaluator(self.request.hold), self.fixed
        for rate in rates.values():
            for exponent in rewriting.binding_exponents(rate, self.request.ca):
                if not set(names_in(exponent)) & set(self.calcium) and value(exponent) % 1 == 0:
                    fixed.update(names_in(exponent))
        if held := self.request.hold:
            self.notes.append(f"Held, in the file's units: {self._listed(held)}.")
        if fixed:
            self.notes.append(
                "Written as numbers, since they set `binds` or choose formulas or states (import "
                f"again with --hold to change them): {self._listed(fixed)}."
            )
        numbers = {name: number(self.values[name]) for name in fixed}

        def plain(part: Expr) -> Expr:
            if called(part) in ("", "exp", "log", "min", "max"):
                return rebuilt(part, plain)
            if part.free_symbols or not math.isfinite(value(part)):
                raise InputError(f"a rate has {text_of(part)}, which a site's rates cannot hold.")
            return number(value(part))

        rates = {ends: plain(substituted(rate, numbers)) for ends, rate in rates.items()}
        if any(rate.has(sympy.zoo, sympy.nan, sympy.I) for rate in rates.values()):
            raise InputError("a rate divides by zero or is undefined at the values held.")
        return {ends: rate for ends, rate in rates.items() if rate != 0}

    def _listed(self, names: Collection[str]) -> str:
        shown = self.equations.shown
        return ", ".join(f"{shown(name)} = {self.values[name]:g}" for name in sorted(names))

    def _in_site_terms(
        self, rates: dict[tuple[str, str], Expr]
    ) -> tuple[dict[tuple[str, str], Expr], dict[str, float]]:
        """Each variable is replaced by its converted self over the factor, so no rate changes."""
        changes = {n: Symbol(side) / number(self.scales[n]) for n, side in self.calcium.items()}
        constants = [name for name in names_in(*rates.values()) if name not in changes]
        # Reactions often repeat a local parameter; equal copies are one parameter.
        copies = {
            name: (bare(name), self.values[name], self.equations.units[name])
            if name in self.equations.local
            else name
            for name in constants
        }
        first = {key: name for name, key in reversed(copies.items())}
        labels = _labels(sorted(first.values()), self._parameter_title)
        parameters, kept = {}, []
        for name in constants:
            unit, label = self.equations.units.get(name), labels[first[copies[name]]]
            if unit and any(getattr(unit, kind) for kind in self.overridden):
                unit = None  # it may be as wrong as the unit that was overridden
            if unit is None or unit.other:
                kept.append(label)
            scale = number((unit or Unit(1)).scale)
            parameters[label] = float(number(self.values[name]) * scale)
            changes[name] = Symbol(label) / scale
            if label != bare(name):
                self.notes.append(f"{label} is {name}.")
        self.notes.append(
            f"The file's unit of time is {self.time_scale:g} ms. Rates here are per ms, and "
            "constants with units of concentration and time are converted to µM and ms."
        )
        if kept:
            self.notes.append(
                "These have no such unit, or one in doubt, and keep the file's values, with any "
                f"conversion as a factor in the rates: {', '.join(dict.fromkeys(kept))}."
            )
        per_ms = 1 / number(self.time_scale)
        return {
            ends: rewriting.gathered(substituted(rate, changes) * per_ms)
            for ends, rate in rates.items()
        }, parameters

    def _verify(self) -> None:
        """With all channels in each state in turn, the site and the file must flow alike."""
        gating, scheme, negative = self.site.gating, self.scheme, Counter[tuple[str, str]]()
        total = self.equations.evaluator(self.request.hold)(scheme.total)
        for ca, ca_lumen in _LEVELS:
            here = {**gating.parameters, "ca": ca, "ca_lumen": ca_lumen}
            rates: dict[tuple[str, str], float] = dict.fromkeys(
                ((step.source, step.target) for step in gating.transitions), 0.0
            )
            for step in gating.transitions:
                rates[step.source, step.target] += float(step.rate.evaluate(here)) * ca**step.binds
            for (source, target), rate in rates.items():
                if not math.isfinite(rate):
                    raise InputError(
                        f"the rate from {source} to {target} is undefined at {ca:g} µM. "
                        "If a held value makes it 0/0, hold one close by."
                    )
            noise = 1e-13 * sum(map(abs, rates.values()))
            negative.update(ends for ends, rate in rates.items() if rate < -noise)
            given = self._calcium_at(ca, ca_lumen)
            for source, label in self.labels.items():
                corner = {state: total * (state == source) for state in scheme.explicit}
                value = self.equations.evaluator({**self.request.hold, **given, **corner})
                leaving = sum(rate for ends, rate in rates.items() if ends[0] == label)
                for state in scheme.explicit:
                    entering = rates.get((label, self.labels.get(state, "")), 0)
                    ours = -leaving if state == source else entering
                    theirs = value(self.equations.derivatives[state]) / total / self.time_scale
                    if not math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=noise):
                        raise NoAnswerError(
                            f"The imported rates fail their check: at {ca:g} µM the flow from "
                            f"{source} into {state} is {ours:g} per ms, but {theirs:g} in the file."
                        )
        for (source, target), times in negative.items():
            problem = f"the rate from {source} to {target} is negative"
            if times == len(_LEVELS):
                raise InputError(f"these equations are not a Markov scheme: {problem}.")
            warn(f"At some calcium levels between 0.03 and 100 µM, {problem}.")


def _parts(rate: Expr, parameters: Mapping[str, float]) -> dict[int, str]:
    """The text for each `binds`. A rate is split only into parts that are rates themselves."""
    parts = rewriting.by_ions_bound(rate)
    for ca, ca_lumen in _LEVELS:
        here = {**parameters, "ca": ca, "ca_lumen": ca_lumen}
        if any(value_of(part, here.__getitem__) < 0 for part in parts.values()):
            parts = {0: rate}
    return {
        binds: text_of(min(part, sympy.expand_mul(part, deep=False), key=lambda e: e.count(Symbol)))
        for binds, part in parts.items()
    }


def _switches(expression: Expr) -> bool:
    return called(expression) == "if" or any(map(_switches, expression.args))


def _labels(names: Sequence[str], title: Callable[[str], str]) -> dict[str, str]:
    """Titles, but full identifiers where those would clash or are reserved."""
    times, labels = Counter(map(title, names)), dict[str, str]()
    for name in names:
        label = title(name)
        if times[label] > 1 or label in _TAKEN:
            label = re.sub(r"\W", "_", name)
            while label in _TAKEN or label in times or label in labels.values():
                label += "_"
        labels[name] = label
    return labels
