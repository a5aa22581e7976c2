"""An SBML model's variables, reactions and rules as equations.

A flaw costs only the variable that it touches: that is left without a value, and a scheme
that does not depend on it still imports.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import networkx
from sympy import Expr, S, Symbol

from casite.formats.schemes.algebra import names_in, number, value_of
from casite.formats.schemes.equations import Equations, Unit
from casite.formats.schemes.files.sbml import balances, sizes
from casite.formats.schemes.files.sbml.document import Document
from casite.formats.schemes.files.sbml.mathml import TIME, FormulaError, expression_of, rate_of
from casite.formats.schemes.files.sbml.units import Units


class Reader:
    """Has the model's `equations`."""

    def __init__(self, document: Document) -> None:
        self.model = model = document.sbml.getModel()
        self.equations = Equations("SBML", model.getName() or model.getId())
        self.names: dict[str, str] = {}
        self.flaws: dict[str, str] = {}  # why a variable has no value
        for remark in document.remarks:
            self.remark(remark)
        unusable_units = set()
        for (kind, name), reason in document.misread.items():
            if kind == "unitDefinition":
                self.remark(f"the unit {name} is left out, since {reason}")
                unusable_units.add(name)
            else:
                self.flaws[name] = reason
        self.units = Units(model, unusable_units)
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.spaces = [each.getId() for each in model.getListOfCompartments()]
        self.may_vary: set[str] = set()  # what the file does not call constant
        self.jumping = {
            assignment.getVariable()
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self.reacting = {
            reference.getSpecies()
            for reaction in model.getListOfReactions()
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        }
        self.sides: list[sizes.Sides] = []
        self.weights: dict[str, Expr] = {}  # a species' value times this is its amount

        self.read_time_unit()
        self.read_variables()
        algebraic = self.read_rules()
        starts = self.read_initial_assignments()
        self.read_reactions({*starts, *self.jumping, *names_in(*algebraic)})
        unsolved = self.solve(algebraic, starts)
        self.settle_values(starts, unsolved)
        self.read_species_units()
        self.finish()

    def remark(self, flaw: str, on: str = "") -> None:
        """Notes a flaw that takes no variable's value away."""
        self.equations.flaws[on or flaw] = flaw

    def read_time_unit(self) -> None:
        name = self.model.getTimeUnits() or "time"
        unit = self.units.of((name, 1))
        self.equations.time_scale = unit and unit.scale_as(0, 1)
        self.equations.time_is_default = self.model.getLevel() < 3 and not self.units.defines(name)

    def declare(self, name: str, element: Any, value: float, unit: Unit | None = None) -> None:
        if name in self.equations.units:
            self.flaws[name] = "two elements have this id"
        self.equations.units[name] = unit
        if math.isfinite(value):
            self.equations.constants[name] = value
        if (shown := " ".join(element.getName().split())) and shown != element.getId():
            self.names[name] = shown

    def declare_parameter(self, name: str, parameter: Any) -> None:
        value = parameter.getValue() if parameter.isSetValue() else math.nan
        self.declare(name, parameter, value, self.units.of((parameter.getUnits(), 1)))

    def read_variables(self) -> None:
        model = self.model
        self.equations.units[TIME] = None
        for space in model.getListOfCompartments():
            known = space.isSetSize() or model.getLevel() == 1  # only Level 1 has a default
            self.declare(space.getId(), space, space.getSize() if known else math.nan)
        for parameter in model.getListOfParameters():
            self.declare_parameter(parameter.getId(), parameter)
        for species in model.getListOfSpecies():
            self.declare(species.getId(), species, math.nan)  # its value may need a size
        lists = model.getListOfCompartments(), model.getListOfParameters(), self.species.values()
        for element in (each for elements in lists for each in elements):
            if model.getLevel() == 1 or not element.getConstant():
                self.may_vary.add(element.getId())

    def formula(self, owner: str, node: Any, scope: Mapping[str, Expr]) -> Expr:
        """A formula of this variable. One with no meaning is noted as the variable's flaw."""
        try:
            return expression_of(node, self.model, scope)
        except FormulaError as error:
            self.flaws.setdefault(owner, str(error))
            return S.Zero

    def read_rules(self) -> list[Expr]:
        """Returns the algebraic ones."""
        equations, algebraic = self.equations, []
        for place, rule in enumerate(self.model.getListOfRules(), 1):
            if _is_blank(rule):
                continue
            if rule.isAlgebraic():
                try:
                    algebraic.append(expression_of(rule.getMath(), self.model, {}))
                except FormulaError as error:
                    self.remark(f"rule {place}, an algebraic one, is left out, since {error}")
                    self.flaws |= dict.fromkeys(self.maybe_determined(), f"rule {place} may set it")
                continue
            name = rule.getVariable()
            if name in equations.derivatives or name in equations.definitions:
                self.flaws[name] = "two rules set it"
            table = equations.derivatives if rule.isRate() else equations.definitions
            table[name] = self.formula(name, rule.getMath(), {})
        return algebraic

    def maybe_determined(self) -> set[str]:
        """What an algebraic rule could determine, since nothing else does."""
        moved = {n for n, s in self.species.items() if n in self.reacting and not _is_boundary(s)}
        ruled = {rule.getVariable() for rule in self.model.getListOfRules() if rule.isSetMath()}
        return self.may_vary - moved - ruled - self.jumping

    def read_initial_assignments(self) -> dict[str, Expr]:
        starts: dict[str, Expr] = {}
        for assignment in self.model.getListOfInitialAssignments():
            if not _is_blank(assignment):
                if (name := assignment.getSymbol()) in starts:
                    self.flaws[name] = "two initial assignments set it"
                starts[name] = self.formula(name, assignment.getMath(), {})
        return starts

    def read_reactions(self, assigned: set[str]) -> None:
        """`assigned` has the names that something other than a plain rule may set."""
        equations = self.equations
        ruled = {*equations.derivatives, *equations.definitions}
        for reaction in self.model.getListOfReactions():
            name, law = reaction.getId(), reaction.getKineticLaw()
            if name in equations.units:
                self.flaws[name] = "two elements have this id"
            equations.units[name] = None
            equations.definitions[name] = self.flux(reaction)
            net = Counter[str]()
            for sign, references in (
                (-1, reaction.getListOfReactants()),
                (1, reaction.getListOfProducts()),
            ):
                for reference in references:
                    count = self.stoichiometry(name, reference, ruled | assigned)
                    key = reference.getSpecies()
                    if (species := self.species.get(key)) is None:
                        self.remark(f"the reaction {name} has the unknown species {key!r}", name)
                        continue
                    if key in ruled or not _is_boundary(species):
                        net[key] += sign
                        self.weights[key] = self.size(species) / self.conversion(species, law)
                    if _is_boundary(species):
                        continue
                    if key in ruled:
                        self.flaws[key] = f"both a rule and the reaction {name} change it"
                    change = sign * count * Symbol(name) * self.to_model_units(name, law)
                    change /= self.weights[key]
                    equations.derivatives[key] = equations.derivatives.get(key, 0) + change
            self.sides.append(([*-net], [*+net]))

    def flux(self, reaction: Any) -> Expr:
        name, law, scope = reaction.getId(), reaction.getKineticLaw(), {}
        if law is None:
            self.flaws[name] = "it has no kinetic law"
            return S.Zero
        if reaction.isSetFast() and reaction.getFast():
            self.flaws[name] = "it is marked fast, so it is at equilibrium and has no finite rate"
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            full = f"{name}.{parameter.getId()}"
            self.declare_parameter(full, parameter)
            self.equations.local.add(full)
            scope[parameter.getId()] = Symbol(full)
        return self.formula(name, law.getMath(), scope)

    def to_model_units(self, reaction: str, law: Any) -> Expr:
        """Up to Level 2 Version 1, a law may have its own units. This brings it to the model's."""
        if law is None:
            return S.One
        time = self.ratio(reaction, "time", law.getTimeUnits() or "time")
        return time * self.ratio(reaction, law.getSubstanceUnits() or "substance", "substance")

    def conversion(self, species: Any, law: Any) -> Expr:
        """The amount of the species that one unit of a reaction's extent makes."""
        if factor := species.getConversionFactor() or self.model.getConversionFactor():
            return Symbol(factor)
        if law is not None and law.getSubstanceUnits():
            return self.ratio(species.getId(), "substance", self.units.of_substance(species))
        return S.One

    def ratio(self, owner: str, first: str, second: str) -> Expr:
        if (ratio := self.units.ratio(first, second)) is None:
            self.flaws[owner] = f"the units {first} and {second} cannot be converted to each other"
        return number(ratio or 1)

    def stoichiometry(self, reaction: str, reference: Any, assigned: set[str]) -> Expr:
        key, count = reference.getId(), reference.getStoichiometry()
        # libSBML moves a rational stoichiometryMath into the stoichiometry and the denominator.
        value = number(count) / (reference.getDenominator() or 1)
        if reference.isSetStoichiometryMath():
            value = self.formula(reaction, reference.getStoichiometryMath().getMath(), {})
        elif math.isnan(count) and key not in assigned:
            lack = f"{reference.getSpecies()} has no stoichiometry in {reaction}, so 1 is used"
            self.remark(lack, reaction)
            value = S.One
        if not key:
            return value
        self.declare(key, reference, float(value) if value.is_Number else math.nan)
        if reference.isSetStoichiometryMath() and not value.is_Number:
            self.equations.definitions[key] = value
        if reference.getLevel() > 2 and not reference.getConstant():
            self.may_vary.add(key)
        return Symbol(key) if key in assigned else value

    def room(self, species: Any) -> Expr:
        """Its compartment's size, in the unit that the species' concentration is per."""
        name = species.getCompartment()
        space, own = self.model.getCompartment(name), species.getSpatialSizeUnits()
        if space is not None and own:
            return Symbol(name) * self.ratio(species.getId(), self.units.of_size(space), own)
        return Symbol(name) if name else S.One

    def is_amount(self, species: Any) -> bool:
        space = self.model.getCompartment(species.getCompartment())
        point = space is not None and space.getSpatialDimensionsAsDouble() == 0
        return bool(point or species.getHasOnlySubstanceUnits())

    def size(self, species: Any) -> Expr:
        """The species' amount over what its id stands for in a formula."""
        return S.One if self.is_amount(species) else self.room(species)

    def sizes_of(self, name: str) -> list[str]:
        """The compartment whose size this variable is per, if it is a concentration."""
        return names_in(self.size(self.species[name])) if name in self.species else []

    def solve(self, algebraic: list[Expr], starts: Mapping[str, Expr]) -> set[str]:
        """Returns the variables that algebraic rules set, but that cannot be solved for."""
        equations = self.equations
        self.break_circles()
        unknowns = self.maybe_determined() if algebraic else set()
        valued = {*equations.constants, *starts}
        valued.update(n for n, species in self.species.items() if _has_initial_value(species))
        likelier = [unknowns - valued, unknowns & self.reacting]
        return balances.solve(algebraic, unknowns, likelier, equations.definitions)

    def settle_values(self, starts: dict[str, Expr], unsolved: set[str]) -> None:
        """Gives each variable that never changes the value that it starts with."""
        equations = self.equations
        constants, definitions = equations.constants, equations.definitions
        moving = {TIME, *equations.derivatives, *self.jumping, *unsolved}
        converted = {}
        for name, species in self.species.items():
            if name not in starts and _has_initial_value(species):
                if species.isSetInitialAmount():
                    converted[name] = number(species.getInitialAmount()) / self.size(species)
                else:
                    amount = number(species.getInitialConcentration()) * self.room(species)
                    converted[name] = amount / self.size(species)
        initial = {name: number(value) for name, value in constants.items()} | converted | starts
        start_of = _starting_values(
            {TIME: S.Zero} | {n: e for n, e in initial.items() if n not in unsolved} | definitions,
            self.flaws,
        )
        equations.initial = {n: number(start_of(n)) for n in equations.derivatives if n in initial}
        fixed = {
            name: start
            for name, start in (converted | starts).items()
            if name not in moving and name not in definitions
        }
        # What a species keeps is its amount, so its concentration follows its compartment.
        uses = _graph((definitions | fixed).items())
        uses.add_edges_from((space, name) for name in fixed for space in self.sizes_of(name))
        changing = _downstream(uses, moving)
        # What is assigned from calcium at the start would be another number at another level.
        unsettled = _downstream(uses, set(filter(equations.looks_like_calcium, changing)))
        for name in fixed.keys() & starts.keys() & changing - unsettled:
            if math.isfinite(value := start_of(name)):
                fixed[name] = number(value)
                uses.remove_edges_from((used, name) for used in names_in(starts[name]))
                uses.add_edges_from((space, name) for space in self.sizes_of(name))
        changing = _downstream(uses, moving)
        # Having no value is no flaw in these, nor in a compartment.
        equations.driven = {*changing, *self.spaces}.difference(equations.derivatives)
        for name in {*moving, *definitions, *fixed}:
            constants.pop(name, None)
        for name, start in fixed.items():
            if start.is_Number and name not in changing:
                constants[name] = float(start)
            elif name not in changing:
                definitions[name] = start
            elif name in converted and self.species[name].isSetInitialAmount():
                definitions[name] = start  # the amount over the size, which holds at all times
        for name in self.flaws:
            for table in (constants, definitions):
                table.pop(name, None)
        self.break_circles()
        value_now = equations.evaluator({})
        for name in converted.keys() & fixed.keys() & definitions.keys():
            if math.isfinite(known := value_now(Symbol(name))):
                constants[name] = known
                del definitions[name]
        for name in equations.units.keys() - changing:
            definitions[rate_of(name)] = S.Zero
        for name, change in equations.derivatives.items():
            # Derivatives leave out dilution by a growing compartment, which moves no channel
            # between states. rateOf would have to include it.
            if changing.isdisjoint(self.sizes_of(name)) and name not in self.flaws:
                definitions[rate_of(name)] = change

    def break_circles(self) -> None:
        definitions = self.equations.definitions
        uses = _graph(definitions.items())
        for circle in networkx.strongly_connected_components(uses):
            for name in circle:
                if len(circle) > 1 or uses.has_edge(name, name):
                    self.flaws.setdefault(name, "it is defined in terms of itself")
                    del definitions[name]

    def read_species_units(self) -> None:
        """An amount in a compartment of a known size is a concentration in a unit of its own."""
        value = self.equations.evaluator({})
        for name, species in self.species.items():
            space = self.model.getCompartment(species.getCompartment())
            substance = self.units.of_substance(species)
            # Levels 1 and 2 default to moles, but files that rely on that seldom mean it: we ask.
            if space is None or (substance == "substance" and not self.units.defines(substance)):
                continue
            per = species.getSpatialSizeUnits() or self.units.of_size(space)
            share = value(self.size(species) / self.room(species))
            if space.getSpatialDimensionsAsDouble() != 0 and share > 0:
                self.equations.units[name] = self.units.of((substance, 1), (per, -1), times=share)

    def finish(self) -> None:
        equations = self.equations
        definitions, derivatives = equations.definitions, equations.derivatives
        rates = set(map(rate_of, equations.units))
        used = names_in(*definitions.values(), *derivatives.values())
        for name in rates.intersection(definitions).difference(used):
            del definitions[name]
        self.break_circles()
        for name in [*used, *definitions, *derivatives]:
            known = name in definitions or name in derivatives or name in rates
            if name not in equations.units and not known:
                self.flaws[name] = "a formula uses it, but the file does not declare it"
            equations.units.setdefault(name, None)
        for name, reason in self.flaws.items():
            equations.flaws[name] = f"{name} has no value, since {reason}"
            for table in (equations.constants, definitions, derivatives):
                table.pop(name, None)
        equations.names = self.names
        self.take_out_sizes()
        for name, change in derivatives.items():
            definitions[f"dot({name})"] = change

    def take_out_sizes(self) -> None:
        equations = self.equations
        definitions, derivatives = equations.definitions, equations.derivatives
        reactions = {reaction.getId() for reaction in self.model.getListOfReactions()}
        in_use = reactions.intersection(names_in(*derivatives.values()))
        sizes.count_alike(equations, self.sides, self.weights)
        value = equations.evaluator({})
        sizes.cancel(equations, [n for n in self.spaces if not value(Symbol(n)) > 0], reactions)
        # A law that is now written out would look like something that the scheme gates.
        for name in in_use.difference(names_in(*derivatives.values(), *definitions.values())):
            definitions.pop(name, None)
            del equations.units[name]


def _is_blank(element: Any) -> bool:
    """Level 3 Version 2 lets a rule or an assignment have no formula, and so no effect."""
    return not element.isSetMath() and (element.getLevel(), element.getVersion()) >= (3, 2)


def _is_boundary(species: Any) -> bool:
    """Whether reactions leave it unchanged."""
    return bool(species.getBoundaryCondition() or species.getConstant())


def _has_initial_value(species: Any) -> bool:
    return bool(species.isSetInitialAmount() or species.isSetInitialConcentration())


def _starting_values(
    formulas: Mapping[str, Expr], flawed: Collection[str]
) -> Callable[[str], float]:
    """Gives a variable's value at time 0, or nan."""
    values = dict.fromkeys(flawed, math.nan)

    def start_of(name: str) -> float:
        if name not in values:
            values[name] = math.nan  # which stands if the formula leads back here
            if name in formulas:
                values[name] = value_of(formulas[name], start_of)
        return values[name]

    return start_of


def _downstream(uses: networkx.DiGraph, names: set[str]) -> set[str]:
    """These variables, and all that depend on them."""
    return names.union(*(networkx.descendants(uses, name) for name in names if name in uses))


def _graph(formulas: Iterable[tuple[str, Expr]]) -> networkx.DiGraph:
    """Has an edge from each variable to those whose formulas use it."""
    return networkx.DiGraph([(used, name) for name, each in formulas for used in names_in(each)])
