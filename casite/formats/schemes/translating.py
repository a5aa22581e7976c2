"""A scheme in a file's equations as a one-channel site, checked against those equations."""

from __future__ import annotations

import math
import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from casite.errors import InputError, warn
from casite.formats.schemes import bounds, checking, rewriting
from casite.formats.schemes.algebra import (
    call,
    called,
    names_in,
    number,
    rebuilt,
    substituted,
    text_of,
)
from casite.formats.schemes.branches import HIGHEST, LOWEST, Branches
from casite.formats.schemes.candidates import needs, written
from casite.formats.schemes.checking import LEVELS, Point
from casite.formats.schemes.combining import Channel, Gate
from casite.formats.schemes.equations import Equations, Unit, bare, component
from casite.formats.schemes.finding import Finder, Scheme
from casite.formats.schemes.flaws import explained, warn_of_flaws
from casite.formats.schemes.opening import Factor, chosen, own_formula
from casite.formats.schemes.reachable import reachable
from casite.formats.schemes.scales import Notes, Request, Scales
from casite.formats.schemes.switches import settled
from casite.formats.schemes.voltage import REACH, Curves
from casite.model.rates.parsing import RESERVED, is_name, parse_rate
from casite.model.spec.gating import Gating
from casite.model.spec.site import Site

# A parameter with one of a site's own keys could not be reached by `--set NAME=`.
_TAKEN = RESERVED | {*Site.file_keys(), "states", "open", "scheme", "lumen_ions", "cytosol_ions"}
_SITE_FUNCTIONS = ("exp", "exprel", "log", "min", "max")

# By the index of a gate, and the states that the transition leaves and enters.
Rates = dict[tuple[int, str, str], Expr]


class Translation:
    """Has the `site`, and `notes` on how it was made."""

    def __init__(self, equations: Equations, request: Request) -> None:
        self.equations, self.request = equations, request
        self.notes = Notes()
        self.calcium = dict.fromkeys(request.ca, "ca") | dict.fromkeys(request.ca_lumen, "ca_lumen")
        varying = [*self.calcium, *request.voltage]
        live, switches = settled(equations, request.hold, varying)
        self.finder = Finder(live, varying, request.hold)
        factors = chosen(self.finder, dict(request.open))
        self.schemes = [factor.scheme for factor in factors]
        states = [state for scheme in self.schemes for state in scheme.explicit]
        changes = [Symbol(f"dot({state})") for state in states]
        used = {*live.reached(changes, stop=self.finder.given), *states}
        # The constants that are written as numbers, because the rates' form rests on their values.
        self.fixed = {name for variable in used for name in switches.get(variable, ())}
        self._check_inputs()
        self.values = {**equations.constants, **request.hold}
        self.scales = Scales(equations, request, self.calcium, self.notes)
        millivolts = self.scales.millivolts
        self.curves = Curves(self.finder, millivolts, self.calcium) if millivolts else None
        self.gates = [self._gate(factor) for factor in factors]
        rates = self._unbranched_rates()
        self.points = (
            checking.voltage_points(self.curves.thresholds, self.curves.guarded)
            if self.curves
            else [Point(*level) for level in LEVELS]
        )
        checking.refuse_held_singularity(
            live, self.schemes, request.hold, self._inputs(self.points[0])
        )
        gating = self._gating(self._within_reach(rates))
        tables: dict[str, Any] = {
            "lumen": {"mode": "clamped", "bulk": 1000},
            "cytosol": {"mode": "clamped", "bulk": 0.1},
            "gating": gating,
        }
        self.site = Site(channels=1, permeability=0, **tables)
        self._compare_opening(factors)
        warn_of_flaws(equations, used | self.fixed)

    def _gating(self, rates: Rates) -> Gating:
        """The product of the gates in the site's terms, once it has passed its check."""
        rates, parameters = self._in_site_terms(*self._plain(rates))
        channel = Channel(self.gates)
        if len(channel.open) == len(channel.states):
            raise InputError("the channel would never shut: none of its gates can.")
        table: dict[str, Any] = {
            "states": list(channel.states.values()),
            "open": channel.open,
            "parameters": parameters,
            "subunits": channel.subunits,
            "opens_with": channel.opens_with,
        }
        values = checking.everywhere(Gating(**table, transitions=()), bool(self.curves))
        parts = {key: _parts(rate, values) for key, rate in rates.items()}
        if self.curves:  # 1/tau − inf/tau reads, and rounds, better as (1 − inf)/tau
            parts = {key: {k: _factored(r) for k, r in each.items()} for key, each in parts.items()}

        def built() -> Gating:
            transitions: Any = [
                {"from": source, "to": target, "rate": text_of(copies * part), "binds": binds}
                for source, target, key, copies in channel.moves()
                for binds, part in parts.get(key, {}).items()
            ]
            return Gating(**table, transitions=transitions)

        gating = built()
        equations = self.equations
        if guards := {key: kept for each in self.schemes for key, kept in each.guards.items()}:
            equations = bounds.unguarded(self.finder.equations, guards)
            self.notes.append(
                "These only keep states within their bounds, and are dropped: "
                f"{'; '.join(sorted(map(text_of, guards)))}."
            )
        checking.verify(
            gating, channel, equations, self.points, self._inputs, self.scales.milliseconds
        )
        if self.gates[1:]:
            self.notes.append(
                "Each state is one state of every independent gate, and x=2 means that two copies "
                "of the gate x are in the state that the file's x counts."
            )
        if not self.curves:
            return gating
        for key, each in parts.items():
            parts[key] = {binds: self._usable(key, part, values) for binds, part in each.items()}
        return built()

    def _usable(self, key: tuple[int, str, str], rate: Expr, values: Mapping[str, Any]) -> Expr:
        """Cut off at 0, if some voltages make it negative, as where a fitted x_inf passes 1."""
        parsed, what = parse_rate(text_of(rate)), f"The rate {self._ends(key)}"
        if gaps := checking.gaps(parsed, values):
            self.notes.say(f"{what} has no value {gaps}, so the site cannot be solved there.")
        if (where := checking.shortfall(parsed, values)) is None:
            return rate
        if where:
            self.notes.say(f"{what} is negative in the file {where} per ms. The site has 0 there.")
        return call("max", sympy.S.Zero, rate)

    def _ends(self, key: tuple[int, str, str]) -> str:
        index, source, target = key
        return f"from {self.gates[index].labels[source]} to {self.gates[index].labels[target]}"

    def _gate(self, factor: Factor) -> Gate:
        opened = [state for state in factor.scheme.states if state in factor.weights]
        copies, labels = int(factor.power), self._state_labels(factor.scheme)
        return Gate(factor.scheme, opened, copies, factor.needed or copies, labels)

    def _state_labels(self, scheme: Scheme) -> dict[str, str]:
        equations = self.equations
        states = dict.fromkeys(state for each in self.schemes for state in each.states)
        labels = _labels(list(states), self._state_title)
        labels = {state: labels[state] for state in scheme.states}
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
        if self.curves and name in self.curves.named and name.count(".") > 1:
            title = "_".join(name.split(".")[1:])  # Myokit nests every gate's inf and tau in it
        return title if is_name(title) else bare(name)

    def _compare_opening(self, factors: Sequence[Factor]) -> None:
        """Says so if the file's channel is more than what was chosen."""
        formula = own_formula(self.finder, self.schemes[0])
        if formula is None or formula.opening.is_sum:
            return
        opening, text = formula.opening, written(self.equations, formula)
        has_gates = opening.is_channel and all(factor in factors for factor in opening.factors)
        if has_gates and not (formula.is_whole and math.isnan(opening.scale)):
            return
        message = (
            f"The file's own open probability is {text}: {opening.kind}. "
            f"This site's is only {' + '.join(self.request.open)}."
        )
        # Whole-cell models multiply most currents by some other gate, which is no surprise.
        own = [factor for factor in opening.factors if factor.scheme in self.schemes]
        is_simple = bool(own) and all(factor.is_sum or factor in factors for factor in own)
        (self.notes.append if is_simple and not formula.is_whole else self.notes.say)(message)

    def _check_inputs(self) -> None:
        finder, request = self.finder, self.request
        rest, shown = needs(finder, self.schemes), self.equations.shown
        owners = {name: scheme for scheme in self.schemes for name in finder.inputs(scheme)}
        if inputs := sorted(owners):
            problem = f"the rates depend on {', '.join(map(shown, inputs))}."
            for name in inputs:
                feeds = finder.sources(self.equations.derivatives.get(name, sympy.S.Zero))
                scheme = owners[name]
                state = scheme.explicit[0]
                fellow = component(name) == component(state) and not finder.is_driver(name, state)
                if fellow and not feeds.isdisjoint(scheme.explicit):
                    problem = (
                        f"the equations are not linear in {name} and {state} together, so these "
                        f"are not states of one Markov scheme; the rates depend on {name}."
                    )
            flags = [("--ca", shown(name)) for name in rest.ca if name in inputs]
            flags += [("--ca-lumen", shown(name)) for name in rest.ca_lumen if name in inputs]
            voltage = [shown(name) for name in rest.voltage if name in inputs]
            flags += [("--voltage", name) for name in voltage]
            flags += [("--hold", f"{n}=VALUE") for n in map(shown, rest.hold) if n not in voltage]
            raise InputError(
                f"{problem}{explained(self.equations, inputs)} Name calcium with --ca or "
                "--ca-lumen and the voltage with --voltage, and fix anything else with --hold, in "
                f"the file's units: add {' '.join(map(shlex.join, flags))}"
                + "".join(f" (or --hold {name}=VALUE, for one voltage)" for name in voltage)
            )
        used = sorted(self.fixed.union(*map(finder.constants, self.schemes)))
        for name in sorted(set(used) - finder.given):
            if name in self.equations.local and bare(name) in map(bare, self.calcium):
                raise InputError(
                    f"{name} is another reaction's own copy of {bare(name)}. Add --ca {name}, "
                    f"or --hold {name}={self.equations.constants[name]:g} to keep it fixed."
                )
        for flag, named in (("--ca", request.ca), ("--voltage", request.voltage)):
            if named and not set(named) & set(used):
                raise InputError(
                    f"the rates do not depend on {' or '.join(map(shown, named))}. "
                    f"Leave out {flag}, or give it one of "
                    f"{', '.join(map(shown, used)) or 'their variables'}."
                )
        for name in sorted(finder.given.difference(used)):
            warn(f"The rates do not depend on {shown(name)}.")
        if not request.ca and rest.ca:
            names = ", ".join(map(shown, rest.ca))
            warn(f"{names} stays constant. If it is calcium, give it to --ca.")

    def _unbranched_rates(self) -> Rates:
        """Free of branches, but still in the file's names and units.

        Of the intermediate variables, only curves in the voltage are left.
        """
        written_out = self.curves.rewritten if self.curves else self.finder.inlined
        # A rate to the implied state is made of the others, so a jump is better named in those.
        originals = {
            (index, *ends): scheme.rates[ends]
            for index, scheme in enumerate(self.schemes)
            for ends in sorted(scheme.rates, key=lambda ends: ends[1] == scheme.implied)
        }
        rates = {key: written_out(rate) for key, rate in originals.items()}
        curves = self._curves_at_default()
        sides = {name: (side, self.scales.micromolar[name]) for name, side in self.calcium.items()}
        branches = Branches(sides, {**self.values, **curves})
        for key, rate in originals.items():
            switching = [
                self.equations.shown(name)
                for name in sorted(self.finder.equations.reached([rate], stop=self.finder.given))
                if name in self.finder.definitions and _switches(self.finder.definitions[name])
            ]
            through = f" (through {', '.join(switching)})" if switching else ""
            rates[key] = branches.removed(rates[key], f"the rate {self._ends(key)}{through}")
        self.fixed |= branches.fixed - curves.keys()
        if branches.guards:
            self.notes.append(
                f"These conditions do not change between {LOWEST:g} and {HIGHEST:g} µM, unless at "
                f"a point, so only the branch that holds there is kept: "
                f"{'; '.join(sorted(branches.guards))}."
            )
        return rates

    def _curves_at_default(self) -> dict[str, float]:
        """The voltage and the curves in it, once the rates are rewritten. Notes how they were."""
        if (curves := self.curves) is None or self.scales.voltage is None:
            return {}
        self.fixed |= curves.fixed
        if curves.guards:
            self.notes.append(
                f"These conditions do not change within ±{REACH} mV, unless at a point, so only "
                f"the branch that holds there is kept: {'; '.join(sorted(curves.guards))}."
            )
        if curves.thresholds:
            listed = ", ".join(f"{voltage:g}" for voltage in sorted(curves.thresholds))
            self.notes.append(
                f"The file's formulas switch at {listed} mV. Each parameter named from_… or "
                "above_… is a step from 0 to 1 there, which takes 1e-9 mV."
            )
        names = [curves.symbol.name, *curves.named]
        return {name: curves.value(Symbol(name), self.scales.voltage) for name in names}

    def _within_reach(self, rates: Rates) -> Rates:
        """Without the states that the file's values switch off. They leave the labels too."""
        extremes = [
            Point(*ends, self.scales.voltage) for ends in ((LOWEST, HIGHEST), (HIGHEST, LOWEST))
        ]
        values = [self.equations.evaluator(self._inputs(p)) for p in (*self.points, *extremes)]
        for index, gate in enumerate(self.gates):
            own = {
                key[1:]: self.curves.expanded(rate) if self.curves else rate
                for key, rate in rates.items()
                if key[0] == index
            }
            live = [ends for ends, rate in own.items() if any(value(rate) != 0 for value in values)]
            self._drop_unreached(gate, own, live)
        return {k: r for k, r in rates.items() if self.gates[k[0]].labels.keys() >= set(k[1:])}

    def _drop_unreached(
        self, gate: Gate, rates: Mapping[tuple[str, str], Expr], live: Collection[tuple[str, str]]
    ) -> None:
        opened = gate.opened
        kept = reachable(gate.scheme, live, self.equations.initial, self.finder.value, opened)
        if not (lost := [label for state, label in gate.labels.items() if state not in kept]):
            return
        exits = [rate for (a, b), rate in rates.items() if a in kept and b not in kept]
        zeros = [name for name in names_in(*exits) if self.finder.value(Symbol(name)) == 0]
        self.fixed.update(zeros)
        problem = f"{', '.join(lost)} cannot be reached from the file's initial state"
        if zeros:
            problem += f", with {self._listed(zeros)}"
        advice = "To switch a transition on, give its constant another value with --hold."
        if kept.isdisjoint(opened) or (kept <= set(opened) and not self.gates[1:]):
            never = "open" if kept.isdisjoint(opened) else "shut"
            raise InputError(f"the channel would never {never}: {problem}. {advice}")
        self.notes.say(f"Dropped: {problem}. {advice}")
        gate.labels = {state: label for state, label in gate.labels.items() if state in kept}

    def _inputs(self, point: Point) -> dict[str, float]:
        """The file's given variables at this point, in its units."""
        calcium = {
            n: getattr(point, side) / self.scales.micromolar[n] for n, side in self.calcium.items()
        }
        voltage = {n: (point.voltage or 0) / scale for n, scale in self.scales.millivolts.items()}
        return {**self.request.hold, **calcium, **voltage}

    def _plain(self, rates: Rates) -> tuple[Rates, dict[str, Expr]]:
        """With numbers for the fixed constants, and only the functions that a site has.

        The curves that they name come with them.
        """
        value, fixed = self.finder.value, self.fixed
        for rate in rates.values():
            for exponent in rewriting.binding_exponents(rate, self.request.ca):
                if not set(names_in(exponent)) & set(self.calcium) and value(exponent) % 1 == 0:
                    fixed.update(names_in(exponent))
        constants = self.values.keys() - {*self.calcium, *self.request.voltage}
        for formula in (*rates.values(), *(self.curves.named.values() if self.curves else ())):
            for part in formula.atoms(sympy.Function):
                if called(part) not in _SITE_FUNCTIONS and constants.issuperset(names_in(part)):
                    fixed.update(names_in(part))
        if held := self.request.hold:
            self.notes.append(f"Held, in the file's units: {self._listed(held)}.")
        if fixed:
            self.notes.append(
                "Written as numbers, since they set `binds` or choose formulas or states (import "
                f"again with --hold to change them): {self._listed(fixed)}."
            )
        numbers = {name: number(self.values[name]) for name in fixed}

        def plain(part: Expr) -> Expr:
            if called(part) in ("", *_SITE_FUNCTIONS):
                return rebuilt(part, plain)
            if part.free_symbols or not math.isfinite(value(part)):
                raise InputError(f"a rate has {text_of(part)}, which a site's rates cannot hold.")
            return number(value(part))

        rates = {ends: plain(substituted(rate, numbers)) for ends, rate in rates.items()}
        if any(rate.has(sympy.zoo, sympy.nan, sympy.I) for rate in rates.values()):
            raise InputError("a rate divides by zero or is undefined at the values held.")
        named = self.curves.named if self.curves else {}
        used = set(names_in(*rates.values()))
        for name, formula in reversed(named.items()):  # each comes after those that it names
            used.update(names_in(formula) if name in used else ())
        curves = {n: plain(substituted(each, numbers)) for n, each in named.items() if n in used}
        return {ends: rate for ends, rate in rates.items() if rate != 0}, curves

    def _listed(self, names: Collection[str]) -> str:
        shown = self.equations.shown
        return ", ".join(f"{shown(name)} = {self.values[name]:g}" for name in sorted(names))

    def _in_site_terms(
        self, rates: Rates, curves: Mapping[str, Expr]
    ) -> tuple[Rates, dict[str, float | str]]:
        """Each variable is replaced by its converted self over the factor, so no rate changes."""
        changes = {
            n: Symbol(side) / number(self.scales.micromolar[n]) for n, side in self.calcium.items()
        }
        changes |= {
            n: Symbol("voltage") / number(scale) for n, scale in self.scales.millivolts.items()
        }
        used = names_in(*rates.values(), *curves.values())
        constants = [name for name in used if name not in changes and name not in curves]
        # Reactions often repeat a local parameter; equal copies are one parameter.
        copies = {
            name: (bare(name), self.values[name], self.equations.units[name])
            if name in self.equations.local
            else name
            for name in constants
        }
        first = {key: name for name, key in reversed(copies.items())}
        parameters: dict[str, float | str] = {}
        if self.scales.voltage is not None:
            parameters["voltage"] = self.scales.voltage
        labels = _labels([*sorted(first.values()), *curves], self._parameter_title, parameters)
        if "voltage" in labels.values():
            self.notes.say(
                "The constant named voltage keeps the file's unit, and a site with [outside] "
                "would replace it with mV. Give it to --voltage to have it converted."
            )
        kept = []
        for name in constants:
            unit, label = self.equations.units.get(name), labels[first[copies[name]]]
            if unit and any(getattr(unit, kind) for kind in self.scales.overridden):
                unit = None  # it may be as wrong as the unit that was overridden
            if unit is None or unit.other:
                kept.append(label)
            scale = number((unit or Unit(1)).scale)
            parameters[label] = float(number(self.values[name]) * scale)
            changes[name] = Symbol(label) / scale
            if label != bare(name):
                self.notes.append(f"{label} is {name}.")
        changes |= {name: Symbol(labels[name]) for name in curves}
        for name, formula in curves.items():
            parameters[labels[name]] = text_of(rewriting.gathered(substituted(formula, changes)))
        if not self.equations.units.keys().isdisjoint(curves):
            self.notes.append("The file's variables that are formulas keep its units.")
        self.notes.append(
            f"The file's unit of time is {self.scales.milliseconds:g} ms. Rates here are per ms, "
            "and constants with units of concentration and time are converted to µM and ms."
        )
        if kept:
            self.notes.append(
                "These have no such unit, or one in doubt, and keep the file's values, with any "
                f"conversion as a factor in the rates: {', '.join(dict.fromkeys(kept))}."
            )
        per_ms = 1 / number(self.scales.milliseconds)
        return {
            ends: rewriting.gathered(substituted(rate, changes) * per_ms)
            for ends, rate in rates.items()
        }, parameters


def _parts(rate: Expr, values: Mapping[str, Any]) -> dict[int, Expr]:
    """The rate for each `binds`. It is split only into parts that are rates themselves."""
    parts = rewriting.by_ions_bound(rate)
    if any(np.any(parse_rate(text_of(part)).evaluate(values) < 0) for part in parts.values()):
        parts = {0: rate}
    return {
        binds: min(part, sympy.expand_mul(part, deep=False), key=lambda e: e.count(Symbol))
        for binds, part in parts.items()
    }


def _factored(rate: Expr) -> Expr:
    """With the factors that all its terms share taken out."""
    terms = sympy.Add.make_args(rate)
    shared = sympy.Mul(*set.intersection(*(set(sympy.Mul.make_args(term)) for term in terms)))
    return shared * sympy.Add(*(term / shared for term in terms))


def _switches(expression: Expr) -> bool:
    return called(expression) == "if" or any(map(_switches, expression.args))


def _labels(
    names: Sequence[str], title: Callable[[str], str], taken: Collection[str] = ()
) -> dict[str, str]:
    """Titles, but full identifiers where those would clash or are reserved."""
    times, labels = Counter(map(title, names)), dict[str, str]()
    reserved = _TAKEN.union(taken)
    for name in names:
        label = title(name)
        if times[label] > 1 or label in reserved:
            label = re.sub(r"\W", "_", name)
            while label in reserved or label in times or label in labels.values():
                label += "_"
        labels[name] = label
    return labels
