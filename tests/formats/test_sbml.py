"""SBML against its specification: closed forms, and libRoadRunner as an independent reader."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from casite.errors import CasiteWarning, InputError
from casite.formats.schemes.files.reading import read_equations

libsbml = pytest.importorskip("libsbml")

FAULTS = Path(__file__).parents[1] / "faults" / "sbml"
EXPECTED = json.loads((FAULTS / "expected.json").read_text(encoding="utf-8"))["files"]
CA = 2  # µM, at which rates are compared

# It opens at 6 and closes at 5 per ms. `sbml` explains the notation.
GATE = {
    "V": "compartment size=2",
    "C": "species compartment=V initialConcentration=1",
    "O": "species compartment=V initialConcentration=0",
    "Ca": "species compartment=V initialConcentration=2 boundaryCondition=true",
    "kon": "parameter value=3",
    "koff": "parameter value=5",
    "on": "reaction C > O: V*kon*Ca*C",
    "off": "reaction O > C: V*koff*O",
}
UNITS = {
    "substance": ("mole", -6),
    "time": ("second", -3),
    "nmol": ("mole", -9),
    "ml": ("litre", -3),
}


def mathml(formula):
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1]


def sbml(level=(3, 2), model="", **changes):
    """GATE with some parts changed or added, in µmol, litres and ms.

    A part is a variable ("species key=value …"), a rule ("rate x: formula", and likewise
    assignment, algebraic, initial and function), or "reaction A + B key=value > C: law: k=1".
    """
    three = level[0] == 3
    required = {
        "compartment": "constant=true spatialDimensions=3",
        "parameter": "constant=true",
        "species": "constant=false boundaryCondition=false hasOnlySubstanceUnits=false",
        "speciesReference": "constant=true stoichiometry=1",
        "reaction": "reversible=true" + " fast=false" * (level == (3, 1)),
        "model": "substanceUnits=substance extentUnits=substance timeUnits=time volumeUnits=litre",
    }

    def tag(kind, words="", inner=""):
        pairs = dict(
            word.split("=") for word in f"{required.get(kind, '') * three} {words}".split()
        )
        attributes = "".join(f' {key}="{value}"' for key, value in pairs.items() if value)
        return f"<{kind}{attributes}>{inner}</{kind}>\n"

    def listed(name, items):
        return tag(f"listOf{name}", "", "".join(items)) if items else ""

    def references(side):
        for entry in filter(str.strip, side.split(" + ")):
            words, _, formula = entry.strip().partition(" * ")
            inner = formula and tag("stoichiometryMath", "", mathml(formula))
            yield tag("speciesReference", f"species={words}", inner)

    order = "FunctionDefinitions UnitDefinitions Compartments Species Parameters"
    lists = {name: [] for name in f"{order} InitialAssignments Rules Reactions".split()}
    for name, (kind, scale) in UNITS.items():
        unit = tag("unit", f"kind={kind} scale={scale} exponent=1 multiplier=1")
        lists["UnitDefinitions"] += [tag("unitDefinition", f"id={name}", listed("Units", [unit]))]
    for name, part in (GATE | changes).items():
        head, formula, local, own = [*part.split(": "), "", "", ""][:4]
        kind, _, words = head.partition(" ")
        inner = formula and mathml(formula)
        if kind == "reaction":
            used, made = ([*references(s)] for s in re.split(r"(?<!\S)>(?!\S)", words))
            element = "localParameter" if three else "parameter"
            values = [tag(element, f"id={each.replace('=', ' value=')}") for each in local.split()]
            law = tag("kineticLaw", own, inner + listed(f"{'Local' * three}Parameters", values))
            inner = listed("Reactants", used) + listed("Products", made) + law * bool(formula)
            lists["Reactions"] += [tag(kind, f"id={name}", inner)]
        elif kind == "function":
            lists["FunctionDefinitions"] += [tag("functionDefinition", f"id={name}", inner)]
        elif kind == "initial":
            lists["InitialAssignments"] += [tag("initialAssignment", f"symbol={words}", inner)]
        elif formula:
            lists["Rules"] += [tag(f"{kind}Rule", f"variable={words}", inner)]
        else:
            lists[f"{kind.title().removesuffix('s')}s"] += [tag(kind, f"id={name} {words}")]
    space = "http://www.sbml.org/sbml/level" + (
        "2" if level == (2, 1) else f"{level[0]}/version{level[1]}" + "/core" * three
    )
    body = tag("model", f"id=m {model}", "".join(listed(*each) for each in lists.items()))
    return tag("sbml", f"xmlns={space} level={level[0]} version={level[1]}", body)


def generator(site, states):
    """The rates per ms from each of these states to each other."""
    values, matrix = {**site.gating.parameters, "ca": CA}, np.zeros((len(states), len(states)))
    for step in site.gating.transitions:
        rate = float(step.rate.evaluate(values)) * CA**step.binds
        matrix[states.index(step.source), states.index(step.target)] += rate
    return matrix


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    path = tmp_path_factory.mktemp("sbml") / "model.xml"

    def site(text, **flags):
        path.write_text(text, encoding="utf-8")
        return casite.import_scheme(path, "O", "Ca", **flags)

    return site


@pytest.fixture
def rates(imported):
    def opening_and_closing(text, **flags):
        site = imported(text, **flags)
        matrix = generator(site, sorted(site.gating.states, key=lambda state: state == "O"))
        return pytest.approx([matrix[0, 1], matrix[1, 0]], rel=1e-12)

    return opening_and_closing


@pytest.fixture(scope="module")
def roadrunner():
    return pytest.importorskip("roadrunner", reason="libRoadRunner is not installed")


def generator_by(roadrunner, text, states, factors=None):
    """Puts an amount in each state in turn, and sees how fast it arrives in the others."""
    runner, factors = roadrunner.RoadRunner(text), factors or {}
    matrix = np.zeros((len(states), len(states)))
    for i, source in enumerate(states):
        for state in states:
            runner[state] = factors.get(state, 1) * (state == source)
        for j, target in enumerate(states):
            matrix[i, j] = (i != j) * runner[f"{target}'"] / factors.get(target, 1)
    return matrix


@pytest.mark.parametrize("name", EXPECTED)
def test_files_with_known_answers(name):
    case = EXPECTED[name]
    keys = (flag[2:].replace("-", "_") for flag in case["flags"][::2])
    site = casite.import_scheme(FAULTS / name, **dict(zip(keys, case["flags"][1::2], strict=True)))
    result = casite.solve(site.replace({"cytosol.bulk": CA}))
    assert result.open_probability == pytest.approx(case["open_probability"], rel=1e-9)
    assert result.mean_open_time == pytest.approx(case["mean_open_time"], rel=1e-9)


def test_roadrunner_agrees_on_amounts_beside_concentrations(roadrunner):
    text = (FAULTS / "amount-and-concentration.xml").read_text(encoding="utf-8")
    matrix = generator_by(roadrunner, text.replace('"0.1"', f'"{CA}"'), ["C", "O"])
    assert matrix == pytest.approx(np.array([[0, 6], [5, 0]]))


def test_names_are_read_where_they_add_to_the_id():
    text = sbml(O=f"{GATE['O']} name=Open", C=f"{GATE['C']} name=C", V="compartment name=cell")
    assert read_equations(text).names == {"O": "Open", "V": "cell"}


MG = {
    "Mg": "species compartment=V initialAmount=8 boundaryCondition=true constant=true",
    "off": "reaction O > C: V*koff*Mg*O",
}
FREE = "compartment size=1 constant=false"
X = {"x": "parameter constant=false", "off": "reaction O > C: V*x*O"}
ELSEWHERE = {"W": "compartment size=8", "O": "species compartment=W initialAmount=0"}
HALF = '<cn type="rational">1<sep/>2</cn>'
# The rates of opening and closing, worked out by hand from the specification.
MODELS = {
    "a size from an initial assignment": (6, 8, MG | {"i": "initial V: koff"}),
    "a size from a rule": (6, 5, MG | {"V": FREE, "r": "assignment V: kon + koff"}),
    "an amount given as a concentration": (
        6,
        120,
        MG
        | {"Mg": "species compartment=V initialConcentration=8 hasOnlySubstanceUnits=true"}
        | {"i": "initial V: kon"},
    ),
    "an initial assignment from a rule": (
        6,
        9,
        {"x": X["x"], "r": "assignment x: kon^2", "i": "initial koff: x"},
    ),
    "an initial assignment from a state": (6, 4, {"i": "initial koff: kon + C + time"}),
    "an initial assignment to a species": (6, 15, MG | {"i": "initial Mg: kon"}),
    "a law that leaves out the size": (6, 2.5, {"off": "reaction O > C: koff*O"}),
    "a local parameter hides a global": (6, 7, {"off": "reaction O > C: V*koff*O: koff=7"}),
    "a local parameter hides a size": (6, 20, {"off": "reaction O > C: V*koff*O: V=8"}),
    "a function's argument hides a global": (
        6,
        16,
        {
            "f": "function: lambda(kon, koff, kon - koff)",
            "g": "function: lambda(a, f(a, 1)^2)",
            "off": "reaction O > C: V*g(koff)*O",
        },
    ),
    "the model's conversion factor": (18, 15, {"model": "conversionFactor=kon"}),
    "a species' conversion factor": (6, 15, {"O": f"{GATE['O']} conversionFactor=kon"}),
    "two compartments": (6, 1.25, ELSEWHERE),
    "calcium that is used up, in another compartment": (
        6,
        1.25,
        ELSEWHERE
        | {"U": "compartment size=7", "Ca": "species compartment=U initialConcentration=2"}
        | {"on": "reaction Ca + C > O: V*kon*Ca*C", "off": "reaction O > Ca + C: V*koff*O"},
    ),
    "calcium that moves between compartments": (
        6,
        5,
        {"W": "compartment size=8", "S": "species compartment=W initialConcentration=9"}
        | {"Ca": "species compartment=V initialConcentration=2", "leak": "reaction S > Ca: S - Ca"},
    ),
    "a species on both sides": (6, 5, {"off": "reaction O stoichiometry=2 > O + C: V*koff*O"}),
    "a reference's id in a formula": (
        6,
        20,
        {"off": "reaction O id=n stoichiometry=2 > C stoichiometry=2: V*n*koff*O"},
    ),
    "an assigned stoichiometry": (
        6,
        15,
        {"off": "reaction O id=n > C stoichiometry=3: V*koff*O", "i": "initial n: kon"},
    ),
    "stoichiometryMath": (
        6,
        15,
        {"level": (2, 4), "off": "reaction O * kon > C * kon: V*koff*O"},
    ),
    "a reaction's id in a formula": (6, 10, {"again": "reaction O > C: off"}),
}
# libRoadRunner solves no algebraic rule, converts no unit, and drops a denominator.
BEYOND_ROADRUNNER = {
    "a rational stoichiometry": (
        6,
        2.5,
        {"level": (2, 4), "off": f"reaction O * {HALF} > C * {HALF}: V*koff*O"},
    ),
    "an algebraic size": (6, 10, MG | {"V": FREE, "r": "algebraic: 1/V - 0.25"}),
    "an algebraic rule with a constant slope": (6, 4, X | {"r": "algebraic: kon*x - 12"}),
    "algebraic rules that must be solved together": (
        6,
        4,
        X | {"y": X["x"], "r": "algebraic: x + y - koff", "s": "algebraic: x - y - kon"},
    ),
    "an algebraic rule through an assignment": (
        6,
        4,
        X | {"y": X["x"], "r": "assignment y: 2*x", "s": "algebraic: y - 8"},
    ),
    "an algebraic rule that has calcium in it": (6, 8, X | {"r": "algebraic: x - 4*Ca"}),
    "an implied state in another compartment": (
        6,
        1.25,
        ELSEWHERE
        | {"C": "species compartment=V boundaryCondition=true", "r": "assignment C: (7 - W*O)/V"},
    ),
    "a total that is set at the start": (
        6,
        5,
        {"C": "species compartment=V boundaryCondition=true", "r": "assignment C: T - O"}
        | {"T": "parameter", "i": "initial T: 7 + O"},
    ),
    "a law's own time unit": (
        6,
        0.005,
        {"level": (2, 1), "off": "reaction O > C: V*koff*O: : timeUnits=second"},
    ),
    "a law's own substance unit": (
        6,
        0.005,
        {"level": (2, 1), "off": "reaction O > C: V*koff*O: : substanceUnits=nmol"},
    ),
    "calcium per millilitre": (
        0.006,
        5,
        {"level": (2, 1), "Ca": f"{GATE['Ca']} spatialSizeUnits=ml"},
    ),
    "a constant amount per millilitre": (
        6,
        0.02,
        MG | {"level": (2, 2), "Mg": f"{MG['Mg']} spatialSizeUnits=ml"},
    ),
    "calcium as an amount": (12, 5, {"Ca": f"{GATE['Ca']} hasOnlySubstanceUnits=true"}),
    "the rate of a constant": (6, 5, {"off": "reaction O > C: V*(koff + rateOf(kon))*O"}),
    "a size that grows": (6, 5, {"V": FREE, "r": "rate V: 1"}),
}


@pytest.mark.parametrize("name", MODELS | BEYOND_ROADRUNNER)
def test_rates_follow_the_specification(rates, name):
    opening, closing, changes = (MODELS | BEYOND_ROADRUNNER)[name]
    assert rates(sbml(**changes)) == [opening, closing]


@pytest.mark.parametrize("name", MODELS)
def test_roadrunner_reads_the_specification_as_we_do(roadrunner, name):
    opening, closing, changes = MODELS[name]
    factors = {"O": 3} if name == "a species' conversion factor" else {}
    matrix = generator_by(roadrunner, sbml(**changes), ["C", "O"], factors)
    assert [matrix[0, 1], matrix[1, 0]] == pytest.approx([opening, closing], rel=1e-12)


@pytest.mark.parametrize("ligand", ["A", "Z"])
@pytest.mark.parametrize("spaces", ["VVW", "WWV", "VWW", "UVW"])
def test_a_ligand_with_an_opaque_id_is_never_counted_as_a_state(tmp_path, ligand, spaces):
    parts = {
        name: f"species compartment={space} initialConcentration=1"
        for name, space in zip((ligand, "C", "O"), spaces, strict=True)
    }
    parts |= {"W": "compartment size=8", "U": "compartment size=5"}
    parts["on"] = f"reaction {ligand} + C > O: {spaces[1]}*kon*{ligand}*C"
    parts["off"] = f"reaction O > C + {ligand}: {spaces[2]}*koff*O"
    (path := tmp_path / "model.xml").write_text(sbml(**parts))
    if ligand == "A" and spaces != "VWW":  # nothing tells it from C, and the guess is wrong
        with pytest.raises(InputError, match="not conserved"):
            casite.import_scheme(path, "O", ligand)
    else:
        site = casite.import_scheme(path, "O", ligand)
        assert generator(site, ["C", "O"]) == pytest.approx(np.array([[0, 6], [5, 0]]))


def test_level_1(rates):
    text = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="m">
      <listOfCompartments><compartment name="V"/></listOfCompartments>
      <listOfSpecies><species name="C" compartment="V" initialAmount="1"/>
        <species name="O" compartment="V" initialAmount="0"/></listOfSpecies>
      <listOfParameters><parameter name="Ca" value="1"/><parameter name="pi" value="3"/>
        <parameter name="k" value="0"/></listOfParameters>
      <listOfRules><parameterRule name="k" formula="sqr(pi) * log(exp(2))"/></listOfRules>
      <listOfReactions><reaction name="r">
        <listOfReactants><speciesReference species="C" denominator="2"/></listOfReactants>
        <listOfProducts><speciesReference species="O" denominator="2"/></listOfProducts>
        <kineticLaw formula="pi * Ca * C - k * O"/></reaction></listOfReactions></model></sbml>"""
    assert rates(text, ca_unit="uM") == [0.003, 0.009]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"off": "reaction O > C: O*(2*V + kon*V)"},
        {"off": "reaction O > C: piecewise(V*koff*O, kon > 1, 0)"},
        X | {"off": "reaction O > C: x*O", "r": "assignment x: V*koff"},
        {"O": f"{GATE['O']} hasOnlySubstanceUnits=true", "off": "reaction O > C: koff*O"},
        ELSEWHERE | {"W": "compartment", "off": "reaction O > C: W*koff*O"},
    ],
)
def test_a_missing_size_cancels(rates, changes):
    assert rates(sbml(V="compartment", **changes)) == [6, 5]


@pytest.mark.parametrize(
    ("changes", "closing"), [({"off": "reaction O > C: koff*O"}, 1.25), (MG, 10)]
)
def test_a_missing_size_that_does_not_cancel_must_be_held(rates, changes, closing):
    text = sbml(V="compartment", **changes)
    with pytest.raises(InputError, match="--hold V=VALUE"):
        rates(text)
    assert rates(text, hold={"V": 4}) == [6, closing]


@pytest.mark.parametrize(
    "changes",
    [
        X | {"r": "algebraic: x^2 - 4"},
        X | {"y": X["x"], "r": "algebraic: x + y - 4"},
        X | {"x": "species compartment=V initialConcentration=1", "V": FREE, "r": "rate V: 1"},
    ],
)
def test_a_variable_with_no_one_value_must_be_held(rates, changes):
    with pytest.raises(InputError, match="--hold x=VALUE"):
        rates(sbml(**changes))


def test_calcium_on_a_membrane_is_no_concentration(rates):
    with pytest.raises(InputError, match="--ca-unit"):
        rates(sbml((2, 4), V="compartment size=2 spatialDimensions=2"))


FORMULAS = {
    "pi": math.pi,
    "exponentiale": math.e,
    "exponentiale^(1/(1 + Ca))": math.exp(1 / 3),
    "avogadro/1e23": 6.02214179,
    "root(3, 4*Ca) + sqrt(8*Ca) + abs(-Ca)": 8,
    "log(2, 8) + log10(98 + Ca) + ln(1 + Ca)": 5 + math.log(3),
    "min(7, Ca, koff) + max(1, Ca, kon)": 5,
    "floor(2.5) + ceil(2.5)": 5,
    "factorial(4) + factorial(kon)": 30,
    "quotient(7, 2) + 10*rem(7, 4)": 33,
    "sin(1) + 2*cos(1) + 4*tan(1)": math.sin(1) + 2 * math.cos(1) + 4 * math.tan(1),
    "sec(1) + 2*csc(1) + 4*cot(1)": 1 / math.cos(1) + 2 / math.sin(1) + 4 / math.tan(1),
    "sinh(kon) + 2*cosh(kon) + 4*tanh(Ca)": math.sinh(3) + 2 * math.cosh(3) + 4 * math.tanh(2),
    "sech(kon) + 2*csch(kon) + 4*coth(kon)": 1 / math.cosh(3) + 2 / math.sinh(3) + 4 / math.tanh(3),
    "arcsin(0.5) + 2*arccos(0.5) + 4*arctan(1)": 11 * math.pi / 6,
    "arccsc(2) + 2*arcsec(2) + 4*arccot(2)": 5 * math.pi / 6 + 4 * math.atan(0.5),
    "arcsinh(Ca) + 2*arccosh(kon)": math.asinh(2) + 2 * math.acosh(3),
    "arccsch(kon) + 2*arcsech(0.5)": math.asinh(1 / 3) + 2 * math.acosh(2),
    "arctanh(0.5) + 2*arccoth(kon)": math.atanh(0.5) + 2 * math.atanh(1 / 3),
    "piecewise(1, kon > 4, 2, kon > 2, 3)": 2,
    "sin(kon) + floor(koff/2) + rem(koff, kon)": math.sin(3) + 4,
    "1 + (kon > 2) + 2*(kon > 4)": 2,
}
CONDITIONS = {
    "lt(1, kon, 4)": True,
    "lt(1, kon, 2)": False,
    "geq(koff, kon, 3)": True,
    "eq(kon, 3, koff)": False,
    "kon != 3": False,
    "xor(kon > 1, koff > 1)": False,
    "xor(kon > 1, koff > 1, true)": True,
    "implies(kon > 4, false)": True,
    "implies(kon > 1, false)": False,
    "!(kon > 1) || (koff > 1 && kon <= 3)": True,
    "and()": True,
    "or()": False,
    "kon < INF": True,
}
FORMULAS |= {f"piecewise(1, {text}, 2)": 2 - holds for text, holds in CONDITIONS.items()}


def closing_at(formula):
    return sbml(off=f"reaction O > C: V*O*({formula})")


@pytest.mark.parametrize("formula", FORMULAS)
def test_every_operator(rates, formula):
    assert rates(closing_at(formula)) == [6, FORMULAS[formula]]


FLAWS = {
    "does not declare it": "missing",
    "does not define the function 'g'": "g(1)",
    "does not take 2 arguments": "f(1, 2)",
    "'kon' is not an argument": "f(1)",
    "calls itself": "loop(1)",
    "not the MathML that SBML allows": "<apply><gcd/><cn>4</cn><cn>6</cn></apply>",
    "formula is not the MathML": "<apply><times/><cn>1,5</cn><cn>6</cn></apply>",
    "its formula is not": '<cn type="integer">1.5</cn>',
    "in terms of itself": "x + 1",
}


@pytest.mark.parametrize("reason", FLAWS)
def test_a_flawed_formula_costs_only_what_depends_on_it(rates, reason):
    flawed = {"f": "function: lambda(a, a*kon)", "loop": "function: lambda(a, loop(a))"}
    flawed |= {"x": X["x"], "r": f"assignment x: {FLAWS[reason]}"}
    with pytest.warns(CasiteWarning, match=re.escape(reason)):
        assert rates(sbml(**flawed)) == [6, 5]
    with pytest.raises(InputError, match=re.escape(reason)):
        rates(sbml(**flawed | X))


@pytest.mark.parametrize(
    ("reaction", "reason"),
    [
        ("reaction {} >", "no kinetic law"),
        ("reaction {} stoichiometry=1,5 > C: 0", "stoichiometry='1,5' cannot be read"),
    ],
)
def test_a_flawed_reaction_costs_only_its_species(rates, reaction, reason):
    outside = reaction.format("Ca").replace("> C", ">")
    with pytest.warns(CasiteWarning, match=reason):
        assert rates(sbml((2, 4), bad=outside)) == [6, 5]
    with pytest.raises(InputError, match=reason):
        rates(sbml((2, 4), bad=reaction.format("O")))


def test_a_missing_stoichiometry_is_said_to_be_1(rates):
    with pytest.warns(CasiteWarning, match="O has no stoichiometry in off"):
        assert rates(sbml(off="reaction O stoichiometry= > C: V*koff*O")) == [6, 5]


@pytest.mark.parametrize("start", [{}, ELSEWHERE])
def test_a_state_that_is_switched_off_is_dropped(rates, start):
    idle = {"I": "species compartment=V initialAmount=0", "never": "reaction O > I: k*(O - I): k=0"}
    with pytest.warns(CasiteWarning, match="reach"):
        assert rates(sbml(**idle | start)) == [6, 1.25 if start else 5]


def test_another_levels_local_parameter_is_not_replaced_by_a_global(rates):
    text = sbml(off="reaction O > C: V*koff*O: koff=7")
    with pytest.raises(InputError, match="cannot have a listOfParameters"):
        rates(text.replace("LocalParameters", "Parameters").replace("localParameter", "parameter"))


def test_a_long_sum(rates):
    terms = "<ci>kon</ci>" * 1500
    assert rates(sbml(**X, r=f"assignment x: <apply><plus/>{terms}</apply>")) == [6, 4500]


def test_an_unknown_level_is_refused(rates):
    with pytest.raises(InputError, match="Level 9"):
        rates(sbml((9, 1)))


def test_a_fast_reaction_has_no_rate(rates):
    with pytest.raises(InputError, match=r"off .* marked fast"):
        rates(sbml((2, 4)).replace('id="off"', 'id="off" fast="true"'))


def with_package(text, name):
    space = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return text.replace("<sbml ", f'<sbml xmlns:{name}="{space}" {name}:required="true" ')


def test_submodels_are_merged_but_never_fetched(tmp_path):
    text = with_package(sbml((3, 1)), "comp")
    opening, inner = re.search(r"<model( [^>]*>)(.*)</model>", text, re.DOTALL).groups()
    main = opening.replace('id="m"', 'id="main"') + inner[: inner.index("<listOfCompartments")]
    main += """<comp:listOfSubmodels><comp:submodel comp:id="a" comp:modelRef="m"/>
        </comp:listOfSubmodels></model>"""
    start, path = f"{text[: text.index('<model')]}<model{main}", tmp_path / "parts.xml"
    path.write_text(f"""{start}<comp:listOfModelDefinitions><comp:modelDefinition{opening}{inner}
        </comp:modelDefinition></comp:listOfModelDefinitions></sbml>""")
    site = casite.import_scheme(path, "a__O", "a__Ca")
    assert generator(site, ["a__C", "a__O"]) == pytest.approx(np.array([[0, 6], [5, 0]]))
    path.write_text(f"""{start}<comp:listOfExternalModelDefinitions><comp:externalModelDefinition
        comp:id="m" comp:source="other.xml"/></comp:listOfExternalModelDefinitions></sbml>""")
    with pytest.raises(InputError, match=r"other\.xml.*fetches nothing"):
        casite.find_schemes(path)


def test_a_package_that_changes_the_meaning_is_refused(rates):
    with pytest.raises(InputError, match="package arrays"):
        rates(with_package(sbml((3, 1)), "arrays"))


@st.composite
def schemes(draw):
    """A ring of states, with a draw of all that bears on how SBML turns laws into rates."""
    level = draw(st.sampled_from([(2, 4), (3, 1), (3, 2)]))
    values = st.sampled_from([0.25, 0.5, 1.5, 3, 7])
    states = ["C", "O", "I", "J"][: draw(st.integers(2, 4))]
    parts, factors = {"f": "function: lambda(koff, kon, koff/(1 + kon))"}, {}
    for space in "VW":
        how = draw(st.sampled_from(["", "initial", "assignment"]))
        parts[space] = f"compartment size={draw(values)}" + " constant=false" * (how[:1] == "a")
        if how:
            parts[f"set{space}"] = f"{how} {space}: kon*{draw(values)}"
    for name in [*states, "Mg"]:
        parts[name] = (
            f"species compartment={draw(st.sampled_from('VW'))} "
            f"initial{draw(st.sampled_from(['Amount', 'Concentration']))}={draw(values)} "
            f"hasOnlySubstanceUnits={draw(st.sampled_from(['false', 'true']))}"
        )
        if level[0] == 3 and name != "Mg" and draw(st.booleans()):
            factors[name] = draw(values)
            parts[f"per{name}"] = f"parameter value={factors[name]}"
            parts[name] += f" conversionFactor=per{name}"
    terms = st.sampled_from(["V", "W", "Mg", "Ca", "Ca^2", "f(Ca, koff)", "kon", "koff", "pi"])
    for i, (source, target) in enumerate(zip(states, [*states[1:], "C"], strict=True)):
        forward, back = ("*".join(draw(st.lists(terms, min_size=1, max_size=3))) for _ in "12")
        count = draw(st.sampled_from([" stoichiometry=", " * kon*" if level[0] == 2 else ""]))
        count += str(draw(values)) * bool(count)
        law = f"{forward}*{source}*{'Ca' if i == 0 else 1} - {back}*{target}"
        local = f"koff={draw(values)}" * draw(st.booleans())
        parts[["on", "off", "third", "fourth"][i]] = (
            f"reaction {source}{count} > {target}{count}: {law}: {local}"
        )
    return sbml(level, **parts), states, factors


@settings(max_examples=40)
@given(schemes())
def test_generated_schemes_have_roadrunners_rates(roadrunner, imported, scheme):
    text, states, factors = scheme
    expected = generator_by(roadrunner, text, states, factors)
    assert generator(imported(text), states) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("first", "second", "ratio"),
    [("liter", "litre", 1), ("meter", "metre", 1), ("gram", "kilogram", 1e-3),
     ("hertz", "becquerel", 1), ("mole", "item", 6.02214076e23), ("steradian", "dimensionless", 1),
     ("Celsius", "second", None), ("litre", "metre", None)],
)  # fmt: skip
def test_the_kinds_of_unit_have_their_sizes_in_the_si(first, second, ratio):
    import libsbml

    from casite.formats.schemes.files.sbml.units import Units

    found = Units(libsbml.Model(3, 1), ()).ratio(first, second)
    assert found == (ratio and pytest.approx(ratio, rel=1e-11))
