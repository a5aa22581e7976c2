"""CellML 1.0, 1.1 and 2.0.

Many published files break a rule somewhere, and a validating parser refuses them whole. So each
equation is read by itself, with Myokit's MathML parser, and a flaw costs only the variable that has
it: that variable is left without a value, and the reason is kept.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import myokit
import networkx
from myokit.formats.mathml import parse_mathml_etree
from sympy import Expr, S, Symbol

from casite.formats.schemes.algebra import names_in, number, substituted
from casite.formats.schemes.equations import Equations, component
from casite.formats.schemes.files.cellml_files import Component, attribute, gather
from casite.formats.schemes.files.mmt import expression_of, unit_of


@dataclass
class _Variable:
    """A variable of one component. Its formulas are in that component's names and units."""

    unit_name: str = ""
    unit: myokit.Unit | None = None
    receives: bool = False  # it has an interface "in"
    values: list[str] = field(default_factory=list)
    formulas: list[Expr] = field(default_factory=list)
    changes: list[Expr] = field(default_factory=list)
    flaw: str = ""  # why it can have no value


def _pair_extremes(element: Element) -> None:
    """Nests min(a, b, c) as min(a, min(b, c)), because Myokit's parser takes only two values."""
    for each in element.iter():
        if len(each) > 3 and each[0].tag.rpartition("}")[2] in ("min", "max"):
            rest = Element(each.tag)
            rest.extend([each[0], *each[2:]])
            each[2:] = [rest]


def read(root: Element, path: Path) -> Equations:
    return _Reader(root, path).equations


class _Reader:
    def __init__(self, root: Element, path: Path) -> None:
        self.model = model = gather(root, path)
        self.equations = equations = Equations("CellML", attribute(root, "name"))
        self.variables: dict[str, _Variable] = {}
        self.clocks: dict[str, str] = {}  # each component's variable of time
        self.balances: list[Expr] = []  # equations with no single variable on the left
        for name, part in model.components:
            self.declare(name, part)
        for name, part in model.components:
            self.read_mathematics(name, part.element)
        self.groups = self.connected()
        self.solve_balances()
        self.source: dict[str, str] = {}
        for group in self.groups:
            self.source |= dict.fromkeys(group, min(group, key=self.claim))
        self.read_time()
        for group in self.groups:
            self.define(self.source[group[0]], group)
        self.check_borrowed_values()
        equations.unread += dict.fromkeys(model.unread)
        equations.flaws |= {flaw: flaw for flaw in model.flaws}

    def declare(self, name: str, part: Component) -> None:
        for element in part.element.iterfind("{*}variable"):
            full, unit = f"{name}.{attribute(element, 'name')}", attribute(element, "units")
            sides = [attribute(element, f"{side}_interface") for side in ("public", "private")]
            new = _Variable(unit, part.document.unit(unit, part.element), "in" in sides)
            variable = self.variables.setdefault(full, new)
            if variable is not new:
                self.model.flaws.append(f"{full} is declared twice")
                if variable.unit != new.unit:
                    variable.flaw = f"{full} is declared twice, in different units"
            if value := attribute(element, "initial_value"):
                variable.values.append(value)

    def variable(self, name: str) -> _Variable:
        if name not in self.variables:
            self.variables[name] = _Variable(receives=True)
            self.equations.flaws[name] = self.model.absent.get(
                component(name), f"{name} is not declared"
            )
        return self.variables[name]

    def read_mathematics(self, name: str, element: Element) -> None:
        for block in element.findall("{*}math") + element.findall("{*}reaction//{*}math"):
            _tidy(block)
            for equation in block:
                self.read_equation(name, equation)
        for reset in element.iterfind("{*}reset"):
            full = f"{name}.{attribute(reset, 'variable')}"
            self.variable(full).flaw = f"{full} is changed by a reset, which casite does not run"
        for role in element.iterfind("{*}reaction//{*}role[@delta_variable]"):
            full = f"{name}.{attribute(role, 'delta_variable')}"
            if not self.variable(full).formulas:
                self.variable(full).flaw = f"{full} has no equation, only a role in a reaction"

    def read_equation(self, name: str, equation: Element) -> None:
        if len(equation) != 3 or _tag(equation[0]) != "eq":
            self.model.flaws.append(f"{name} has mathematics that is not an equation")
            return
        if clock := equation.findtext(".//{*}bvar/{*}ci", "").strip():
            self.variable(self.clocks.setdefault(name, f"{name}.{clock}"))
        try:
            left, right = (self.expression(name, side) for side in equation[1:])
            if clock and self.clocks[name] != f"{name}.{clock}":
                raise ValueError(f"it is a derivative by {clock}, not by {self.clocks[name]}")
        except (myokit.MyokitError, ValueError, ArithmeticError) as error:
            side, problem = equation[1], str(error).rstrip(".")
            subject = (side.text if _tag(side) == "ci" else side.findtext("{*}ci")) or ""
            if variable := self.variables.get(full := f"{name}.{subject.strip()}"):
                variable.flaw = f"the equation of {full} cannot be read ({problem})"
            else:
                self.model.flaws.append(f"an equation in {name} cannot be read ({problem})")
            return
        if left.is_Symbol:
            self.assign(left.name, right)
        else:
            self.balances.append(left - right)

    def expression(self, name: str, element: Element) -> Expr:
        def full(variable: str) -> str:
            self.variable(f"{name}.{variable}")
            return f"{name}.{variable}"

        _pair_extremes(element)
        tree = parse_mathml_etree(
            element, lambda text, _: myokit.Name(text), lambda value, _: myokit.Number(value)
        )
        return expression_of(tree, full)

    def assign(self, name: str, formula: Expr) -> None:
        variable = self.variables[_undotted(name)]
        formulas = variable.formulas if name == _undotted(name) else variable.changes
        if formula not in formulas:
            formulas.append(formula)

    def connected(self) -> list[list[str]]:
        """The variables, in groups that share one value."""
        graph = networkx.Graph(self.model.connections)
        for name in graph:
            self.variable(name)
        graph.add_nodes_from(self.variables)
        place = {name: i for i, name in enumerate(self.variables)}
        groups = [sorted(g, key=place.__getitem__) for g in networkx.connected_components(graph)]
        return sorted(groups, key=lambda group: place[min(group, key=self.claim)])

    def claim(self, name: str) -> tuple[bool, ...]:
        """Sorts first the variable that gives its group the value."""
        each = self.variables[name]
        defined = bool(each.formulas or each.changes)
        return not defined, not each.flaw, not each.values, each.receives

    def solve_balances(self) -> None:
        """An equation such as C + O = 1, or tau·dx/dt = …, defines its one unknown if linear."""
        fellows = {name: [self.variables[n] for n in g] for g in self.groups for name in g}

        def unknown(name: str) -> bool:
            group = fellows[_undotted(name)]
            if name != _undotted(name):
                return not any(each.changes for each in group)
            given = any(v.formulas or v.changes or v.values or v.flaw for v in group)
            return not given and name not in self.clocks.values()

        for balance in self.balances:
            if len(unknowns := [name for name in names_in(balance) if unknown(name)]) == 1:
                slope = balance.diff(Symbol(unknowns[0]))
                if slope != 0 and unknowns[0] not in names_in(slope):
                    self.assign(unknowns[0], -substituted(balance, {unknowns[0]: S.Zero}) / slope)
                    continue
            flaw = f"an equation among {', '.join(names_in(balance))} is not solved for any of them"
            self.model.flaws.append(flaw)
            # An initial value may be only the first guess at what this equation determines.
            for name in unknowns or names_in(balance):
                group = fellows[_undotted(name)]
                if not any(each.formulas or each.changes for each in group):
                    self.variables[_undotted(name)].flaw = flaw

    def read_time(self) -> None:
        clocks = Counter(self.source[clock] for clock in self.clocks.values())
        self.equations.driven.update(clocks)
        self.clock = max(clocks, key=clocks.__getitem__, default="")
        if self.clock and self.scale(self.clock) is None:
            self.clock = next(filter(self.scale, self.clocks.values()), self.clock)
        self.equations.time_scale = self.scale(self.clock) if self.clock else None

    def scale(self, clock: str) -> float | None:
        unit = unit_of(self.variables[clock].unit)
        return unit and unit.scale_as(0, 1)

    def pace(self, name: str) -> Expr:
        """How many of its component's units of time make one of the model's."""
        clock = self.clocks[component(name)]
        if (factor := self.factor(self.clock, clock)) is None:
            self.equations.flaws[name] = self.mismatch(self.clock, clock) + ", and are taken as one"
        return S.One if factor is None else factor

    def factor(self, source: str, name: str) -> Expr | None:
        """What turns a value in the unit of `source` into one in the unit of `name`."""
        theirs, ours = self.variables[source], self.variables[name]
        if theirs.unit is None or ours.unit is None:
            return S.One if ours.unit_name in ("", theirs.unit_name) else None
        with suppress(myokit.IncompatibleUnitError, ArithmeticError):
            factor = myokit.Unit.conversion_factor(theirs.unit, ours.unit)
            return number(float(f"{float(factor):.12g}"))
        return None

    def mismatch(self, *names: str) -> str:
        units = " and ".join(f"{name} ({self.variables[name].unit_name})" for name in names)
        return f"the units of {units} cannot be converted"

    def symbol(self, name: str) -> Expr:
        """A component's variable in terms of the model's. In another unit, it is a copy."""
        equations, plain = self.equations, _undotted(name)
        source = self.source[plain]
        factor = self.factor(source, plain)
        if name != plain:
            return Symbol(f"dot({source})") * (factor or 1) / self.pace(plain)
        if factor == 1:
            return Symbol(source)
        equations.units[name] = unit_of(self.variables[name].unit)
        if factor is None:
            equations.flaws[name] = self.mismatch(source, name)
            if self.variables[name].unit is None or self.variables[source].unit is None:
                return Symbol(name)
            equations.flaws[name] += ", and are taken as one"
        equations.definitions[name] = Symbol(source) * (factor or 1)
        return Symbol(name)

    def joined(self, formula: Expr) -> Expr:
        return substituted(formula, {name: self.symbol(name) for name in names_in(formula)})

    def define(self, name: str, group: list[str]) -> None:
        equations, variable = self.equations, self.variables[name]
        members = [self.variables[each] for each in group]
        equations.units[name] = unit_of(variable.unit)
        equations.aliases |= {each: name for each in group if each != name}
        flaw = next((each.flaw for each in members if each.flaw), "")
        if sum(len(each.formulas) + len(each.changes) for each in members) > 1:
            flaw = f"{name} has more than one equation"
        values = self.initial_values(name, group)
        if not flaw and not variable.formulas and not variable.changes:
            if len(values) > 1:
                flaw = f"{name} is given different values"
            elif None in values:
                flaw = f"the value of {name}, {variable.values[0]!r}, is not a number"
            elif not values and name not in equations.driven:
                absent = (self.model.absent.get(component(each)) for each in group)
                if why := next(filter(None, absent), ""):
                    flaw = f"{name} has no value, since {why}"
        if flaw:
            equations.flaws[name] = flaw
        elif variable.changes:
            change = self.joined(variable.changes[0]) * self.pace(name)
            equations.derivatives[name] = equations.definitions[f"dot({name})"] = change
            if len(values) == 1 and values[0] is not None:
                equations.initial[name] = values[0]
        elif variable.formulas:
            equations.define(name, self.joined(variable.formulas[0]))
        elif values and values[0] is not None and name not in equations.driven:
            equations.define(name, values[0])

    def initial_values(self, source: str, group: list[str]) -> list[Expr | None]:
        """The different ones, in the unit of `source`, with None for one that is unreadable."""
        givers = defaultdict[bool, list[str]](list)
        for name in group:
            if self.variables[name].values:
                givers[self.variables[name].receives].append(name)
        values: list[Expr | None] = []
        for name in givers[False] or givers[True]:
            for text in self.variables[name].values:
                value = None
                if (other := f"{component(name)}.{text}") in self.variables:
                    value = self.symbol(other)
                with suppress(ValueError):
                    value = number(float(text)) if math.isfinite(float(text)) else value
                values.append(None if value is None else value * (self.factor(name, source) or 1))
        return list(dict.fromkeys(values))

    def check_borrowed_values(self) -> None:
        """A constant whose initial value names a variable must not follow that one's changes."""
        equations = self.equations
        for name, variable in self.variables.items():
            borrowed = name in equations.definitions and self.source[name] == name
            if borrowed and not variable.formulas:
                used = equations.reached([Symbol(name)])
                if not used.isdisjoint({*equations.derivatives, *equations.driven}):
                    del equations.definitions[name]
                    equations.flaws[name] = f"{name} takes its value from a variable that changes"


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _undotted(name: str) -> str:
    return name[4:-1] if name.startswith("dot(") else name


def _tidy(element: Element) -> None:
    """Rewrites in place the MathML that has one plain meaning, but that Myokit refuses."""
    for i, child in enumerate(element):
        _tidy(child)
        if _tag(child) == "semantics" and len(child):
            element[i] = child[0]
        elif (
            _tag(child) == "apply" and len(child) == 2 and _tag(child[0]) in ("times", "and", "or")
        ):
            element[i] = child[1]
        elif _tag(child) == "cn" and attribute(child, "base") in ("", "10"):
            parts = [(text or "").strip() for text in (child.text, *(sep.tail for sep in child))]
            with suppress(ValueError):
                if attribute(child, "type") == "e-notation" and len(parts) == 2:
                    parts = [f"{parts[0]}e{float(parts[1]):g}"]
                (text,) = parts
                value = float(text)
                child.clear()
                child.text = repr(value)
