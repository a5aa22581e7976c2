"""Kinds of flaw and idiom in published files. The right values are closed forms."""

import math
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from casite import CasiteWarning, InputError

pytest.importorskip("myokit")
pytest.importorskip("libsbml")

FAULTS = Path(__file__).parents[1] / "faults" / "schemes"
# At 2 µM, of the scheme in those files: see the README beside them.
OPEN_AND_TIME = pytest.approx((2 / 37, 1 / 0.52), rel=1e-12)
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
VOLUME = '<variable name="volume" units="dimensionless" initial_value="1"/>'
KOFF = '<variable name="koff" units="per_ms" initial_value="0.5"/>'
UP = "up = kon * Ca"


@pytest.fixture
def edited(tmp_path):
    """Writes one of the files with each `old, new` pair replaced, and returns its path."""

    def write(name, *changes, to=None):
        text = (FAULTS / name).read_text(encoding="utf-8")
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (path := tmp_path / (to or name)).parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def gate(edited):
    """The three states in Myokit, with no formula for the open probability."""
    return lambda *changes: edited("four-subunits.mmt", "Po = O^4\nflux = 3 * Po\n", "", *changes)


def imported(path, opened="O", ca="cell.Ca", **flags):
    """The site, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CasiteWarning)
        site = casite.import_scheme(path, opened, ca, **flags)
    return site, " ".join(str(each.message) for each in caught)


def solved(site):
    result = casite.solve(site.replace({"cytosol.bulk": 2}))
    return result.open_probability, result.mean_open_time


def opening_rate(site, ca):
    values = {**site.gating.parameters, "ca": ca}
    steps = [step for step in site.gating.transitions if (step.source, step.target) == ("C", "O")]
    return sum(float(step.rate.evaluate(values)) * ca**step.binds for step in steps)


def equation(left, right):
    return MATH.format(f"<apply><eq/>{left}{right}</apply>")


def volume(right):
    return VOLUME + equation("<ci>volume</ci>", right)


CELLML_FLAWS = {
    "spaces": (['"0.5"', '" 0.5 "', '"ki"', '"ki "'], ""),
    "no value": ([VOLUME, VOLUME.replace('"1"', '""')], "cell.volume has no value"),
    "no number": ([VOLUME, VOLUME.replace('"1"', '"1,5"')], "'1,5', is not a number"),
    "unknown unit": ([VOLUME, VOLUME.replace("dimensionless", "furlong")], ""),
    "declared twice": ([KOFF, KOFF * 2], "declared twice"),
    "undeclared": ([VOLUME, volume("<ci>x</ci>")], "cell.x is not declared"),
    "circular": ([VOLUME, volume("<ci>volume</ci>")], "circular"),
    "operator": ([VOLUME, volume("<apply><int/><ci>Ca</ci></apply>")], "cannot be read"),
    "two equations": ([VOLUME, volume("<cn>1</cn>") + volume("<cn>2</cn>")], "more than one"),
    "interface": (['public_interface="in"', 'public_interface="out"'], ""),
    "value on an input": (
        ['"uM" public_interface="in"', '"uM" initial_value="7" public_interface="in"'],
        "",
    ),
    "dangling": (
        ["</connection>", '<map_variables variable_1="a" variable_2="b"/></connection>'],
        "cell.a",
    ),
    "metadata": (["</model>", "<rdf:RDF><dc:x>&nbsp;</rdf:RDF></model>"], ""),
    "value by name": ([KOFF, KOFF.replace("0.5", "k") + KOFF.replace("koff", "k")], ""),
    "loose number": (
        ["<ci>koff</ci>", '<apply><times/><cn type="e-notation"> 5 <sep/> -1.0 </cn></apply>'],
        "",
    ),
    "implicit": (
        [
            KOFF,
            KOFF.replace('initial_value="0.5"', "")
            + equation("<apply><times/><cn>2</cn><ci>koff</ci></apply>", "<cn>1</cn>"),
        ],
        "",
    ),
}


@pytest.mark.parametrize("flaw", CELLML_FLAWS)
def test_cellml_flaws_that_leave_the_rates_alone(edited, flaw):
    changes, warning = CELLML_FLAWS[flaw]
    site, said = imported(edited("clean.cellml", *changes))
    assert solved(site) == OPEN_AND_TIME
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("koff", "reason"),
    [
        (KOFF.replace("0.5", "half"), "'half', is not a number"),
        (KOFF + KOFF.replace("0.5", "5"), "different values"),
        (KOFF + equation("<ci>koff</ci>", "<apply><int/><cn>1</cn></apply>"), "cannot be read"),
        (KOFF + equation("<ci>koff</ci>", "<ci>koff</ci>"), "circular"),
        (KOFF.replace("0.5", "O"), "a variable that changes"),
        ("", "not declared"),
    ],
    ids=range(6),
)
def test_a_flaw_in_a_rate_is_named_and_can_be_held(edited, koff, reason):
    path = edited("clean.cellml", KOFF, koff)
    with pytest.raises(InputError, match=rf"{reason}.*--hold ryr\.koff=VALUE"):
        imported(path)
    assert solved(imported(path, hold={"koff": 0.5})[0]) == OPEN_AND_TIME


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ([UP, f"{UP}\nx = nowhere + 1"], "ch.x has no equation"),
        ([UP, f"x = (1 +\n{UP}"], "ch.x has no equation"),
        ([UP, f"{UP}\nx = y\ny = x"], "no equation"),
        ([UP, f"{UP}\nx = 1\nx = 2"], "ch.x"),
        ([UP, f"{UP}\ndot(x) = -x"], "ch.x has no initial value"),
        ([UP, f"{UP}\n    desc: a\n    desc: b"], "line 21"),
        ([UP, f"{UP}\n    in [wibble]"], "line 20"),
        (["ch.C = 1", "ch.C = 1\nch.gone = 1"], "line 3"),
        (["ch.O = 0\n", ""], "ch.O has no initial value"),
        (["    bind time\n", ""], "bound to time"),
    ],
    ids=range(10),
)
def test_myokit_flaws_that_leave_the_rates_alone(gate, changes, warning):
    site, said = imported(gate(*changes), time_unit="ms")
    assert solved(site) == OPEN_AND_TIME
    assert warning in said


@pytest.mark.parametrize("second", ["koff = 5", "koff = nowhere"])
def test_a_myokit_rate_defined_twice_is_not_guessed(gate, second):
    with pytest.raises(InputError, match=r"--hold ch\.koff"):
        imported(gate(UP, f"{UP}\n{second}"))


def test_imports_bring_their_own_units_and_inner_components(edited):
    """The part is in seconds, is reached through a third file, and gets koff from a child."""
    child = """<component name="cell">
      <variable name="k" units="per_ms" initial_value="500" public_interface="out"/></component>
      <group><relationship_ref relationship="encapsulation"/>
      <component_ref component="ryr"><component_ref component="cell"/></component_ref></group>
      <connection><map_components component_1="ryr" component_2="cell"/>
      <map_variables variable_1="koff" variable_2="k"/></connection></model>"""
    slow = ['prefix="milli" units="second"', 'units="second"', "0.02", "20", "0.01", "10"]
    inner = ['initial_value="0.5"', 'private_interface="in"', "</model>", child]
    edited("part.cellml", *slow, "0.004", "4", *inner, to="parts/the part.cellml")
    edited("imports.cellml", "part.cellml", "the%20part.cellml", to="parts/middle.cellml")
    own = '<units name="ms"><unit prefix="milli" units="second"/></units>'
    linked = '<import xlink:href="parts/middle.cellml"><units name="ms" units_ref="ms"/></import>'
    site, said = imported(
        edited("imports.cellml", "part.cellml", "parts/middle.cellml", own, linked)
    )
    assert (solved(site), said) == (OPEN_AND_TIME, "")


def test_imports_in_cellml_2(edited):
    two = ["cellml/1.1", "cellml/2.0", 'public_interface="in"', 'interface="public"']
    edited("part.cellml", *two)
    ends = 'component_1="cell" component_2="ryr"'
    changes = [*two[:2], "<connection>", f"<connection {ends}>", f"<map_components {ends}/>", ""]
    assert solved(imported(edited("imports.cellml", *changes))[0]) == OPEN_AND_TIME


@pytest.mark.parametrize(
    ("link", "reason"),
    [
        ("gone.cellml", "'gone.cellml' is missing .casite fetches nothing"),
        ("imports.cellml", "circular"),
        ("names.xml", "is not CellML"),
    ],
)
def test_an_import_that_fails_is_named(edited, link, reason):
    edited("names.xml")
    path = edited("imports.cellml", "part.cellml", link)
    for call in (casite.find_schemes, imported):
        with pytest.raises(InputError, match=reason):
            call(path)


def test_a_missing_import_that_is_not_needed_only_warns(edited):
    link = '<import xlink:href="gone.cellml"><component name="x" component_ref="x"/></import>'
    site, said = imported(edited("clean.cellml", "</model>", f"{link}</model>"))
    assert solved(site) == OPEN_AND_TIME
    assert "'gone.cellml' is missing" in said


@pytest.mark.parametrize(
    ("formula", "rate"),
    [
        ("if(Ca < 1e-10, 0, 0.1 / (1 + 3 / Ca))", lambda c: 0.1 * c / (c + 3)),
        ("if(Ca > 0, 1 / (1 + (3 / Ca)^(kon + 2)), 0)", lambda c: c**2.02 / (c**2.02 + 3**2.02)),
        ("if(Ca == 0, 0, kon * Ca)", lambda c: 0.02 * c),
        ("if(kon * Ca <= 1e-12 or Ca > 1e9, 1, kon * Ca)", lambda c: 0.02 * c),
        (
            "if(abs(Ca - 1) < 1e-7, 1, (Ca - 1) / (1 - exp(1 - Ca)))",
            lambda c: (c - 1) / -math.expm1(1 - c),
        ),
        ("if(kon > 1, cell.time * O, kon * Ca)", lambda c: 0.02 * c),
        ("if(kon > 1 and cell.time > 5, 9, kon * Ca)", lambda c: 0.02 * c),
        ("if(Ca < 2, Ca, Ca^2 / 2)", lambda c: max(c, c**2 / 2)),
        ("piecewise(Ca < 1, 1, Ca < 4, Ca^2, 4 * Ca)", lambda c: 1 if c < 1 else min(c**2, 4 * c)),
    ],
    ids=range(9),
)
def test_guards_switches_and_branches_that_meet(gate, formula, rate):
    site, _ = imported(gate(UP, f"up = {formula}"))
    for ca in (0, 0.01, 0.5, 1.5, 3, 50):
        assert opening_rate(site, ca) == pytest.approx(rate(ca), rel=1e-12, abs=1e-15)


def test_a_held_value_chooses_the_branch(gate):
    path = gate(UP, "mode = 0\nup = if(mode == 0, kon * Ca, 7 * Ca)")
    sites = [imported(path, hold={"mode": mode}) for mode in (0, 1)]
    assert [(opening_rate(site, 1), said) for site, said in sites] == [(0.02, ""), (7, "")]
    assert "mode" not in sites[0][0].gating.parameters


@pytest.mark.parametrize(
    ("condition", "level"),
    [
        ("Ca < 0.3", 0.3),
        ("Ca > 2 and Ca < 2.05", 2),
        ("abs(Ca - 5) < 0.02", 4.98),
        ("Ca < 900", 900),
    ],
)
def test_a_rate_that_jumps_is_named(gate, condition, level):
    with pytest.raises(InputError, match=rf"C to O \(through ch\.up\) jumps .* is {level} µM"):
        imported(gate(UP, f"up = if({condition}, 1, 2)"))


@pytest.mark.parametrize(
    ("lines", "shown", "note"),
    [
        ("Po = O + I", "ch.Po = I + O", ""),
        ("Po = (O + I)^n\nn = 3", "ch.Po = (I + O)^n", "channel of 3 subunits"),
        ("s = O + I\nP_open = s * s", "ch.P_open = s^2", "channel of 2 subunits"),
        ("Po = (0.1 * O + 0.9 * I)^4", "ch.Po = (", "power of a weighted sum"),
        ("Po = O^4 + 4 * O^3 * (1 - O)", "4 * O^3 * (1 - O)", "at least 3 of 4"),
        ("Po = O^4 + O^3 * (1 - O)", "O^3 * (1 - O)", "neither a sum"),
        ("J = (3 * O^3 + 0.1) * (100 - Ca)", "O^3, in ch.J", "channel of 3 subunits"),
    ],
)
def test_the_files_own_open_probability(gate, lines, shown, note):
    path = gate(UP, f"{UP}\n{lines}")
    (found,) = casite.find_schemes(path)
    assert shown in found.open_probability
    assert note in found.note
    assert ("own open probability" in imported(path)[1]) == bool(note) == bool(found.note)


@pytest.mark.parametrize(
    "formula", ["O + I", "1 - C", "(O + I) / (C + O + I)", "(2 * O + 2 * I) / 2"]
)
def test_a_sum_of_states_is_taken(gate, formula):
    assert imported(gate(UP, f"{UP}\nPo = {formula}"), "Po")[0].gating.open == ("O", "I")


@pytest.mark.parametrize(
    ("file", "opened", "reason"),
    [
        ("four-subunits.mmt", "0.5*O", "not a plain sum"),
        ("four-subunits.mmt", "C,O,I", "never shut"),
        ("four-subunits.mmt", "1-(O", "neither a variable nor a formula"),
        ("two-gates.mmt", "m,h", r"independent gates \(ch.m; ch.h\)"),
        ("two-gates.mmt", "m+h", "not a plain sum"),
    ],
)
def test_what_is_not_one_sum_is_refused(file, opened, reason):
    with pytest.raises(InputError, match=reason):
        imported(FAULTS / file, opened)


@pytest.mark.parametrize("opened", ["1-C-I", "1 - I - C", "1-(ch.C+ch.I)"])
def test_an_implied_state_is_open(opened):
    site, _ = imported(FAULTS / "implied.mmt", opened)
    assert (solved(site), site.gating.open) == (OPEN_AND_TIME, ("1-C-I",))


def test_the_implied_state_of_a_large_scheme(edited):
    more = "dot(A) = 1 - A - B - C - I - A\ndot(B) = A - B\ndot(C) = B +"
    changes = ["(1 - C - I)", "(1 - A - B - C - I)", "dot(C) =", more]
    path = edited("implied.mmt", *changes, "ch.I = 0", "ch.I = 0\nch.A = 0\nch.B = 0")
    site, _ = imported(path, "1-others")
    assert site.gating == imported(path, "1-A-B-C-I")[0].gating
    # Relative to the implied state, A = B = 1, C = 1.5/0.04 and I = 0.02/0.004.
    assert solved(site)[0] == pytest.approx(1 / 45.5, rel=1e-12)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.permutations(["Ca0", "Ca", "c", "V", "CaM", "IP3", "x", "O"]))
def test_states_are_told_from_inputs_whatever_their_names(tmp_path_factory, names):
    shut, opened, inactive, calcium = names[:4]
    path = tmp_path_factory.mktemp("names") / "ours.mmt"
    path.write_text(
        "[[model]]\n"
        + "".join(f"ch.{name} = 0.25\n" for name in names[:4])
        + f"""[ch]
t = 0 [ms] bind time
dot({calcium}) = 0.1 - {calcium}
dot({shut}) = 0.5 * {opened} - 0.02 * {calcium} * {shut}
dot({opened}) = -dot({shut}) - dot({inactive})
dot({inactive}) = 0.01 * {calcium} * {opened} - 0.004 * {inactive}
"""
    )
    states = {f"ch.{name}" for name in names[:3]}
    assert states in [set(each.states) for each in casite.find_schemes(path)]
    assert solved(imported(path, opened, calcium, ca_unit="uM")[0]) == OPEN_AND_TIME


def test_units_that_are_declared_wrongly(edited):
    path = edited("wrong-unit.mmt", "[ms]", "[s]", "kon = 0.02", "kon = 0.02 [1/M/s]")
    site, said = imported(path, ca_unit="uM", time_unit="ms")
    assert (solved(site), site.gating.parameters["kon"]) == (OPEN_AND_TIME, 0.02)
    assert "--ca-unit overrides" in said
    assert "--time-unit overrides" in said


def test_each_calcium_may_have_its_own_unit(edited):
    path = edited("wrong-unit.mmt", UP, "sr = 1\nup = kon * Ca * sr")
    site, _ = imported(path, ca_lumen="sr", ca_unit="cell.Ca=uM,sr=mM")
    assert solved(site) == OPEN_AND_TIME
    assert "is kept" in imported(path, ca_lumen="sr", ca_unit="mM")[1]


@pytest.mark.parametrize(
    "changes",
    [
        [],
        ["0.002 * dose", "0.002"],
        ["ch.D = 0", "ch.D = 1e-12"],
        ["0.3 * dose", "if(dose > 0, 1, 0)"],
    ],
    ids=range(4),
)
def test_a_state_that_is_switched_off_is_dropped(edited, changes):
    path = edited("switched-off.mmt", *changes)
    site, said = imported(path)
    assert (solved(site), site.gating.states) == (OPEN_AND_TIME, ("C", "O", "I"))
    assert "D cannot be reached" in said
    assert "D" in imported(path, hold={"dose": 1})[0].gating.states


def test_a_channel_that_starts_where_it_cannot_open(edited):
    with pytest.raises(InputError, match="never open"):
        imported(edited("switched-off.mmt", "ch.C = 1", "ch.C = 0", "ch.D = 0", "ch.D = 1"))


def test_sbml_names_are_accepted_and_kept(edited):
    changes = ['"Open"', '"Open, Ca-bound"', '"Calcium"', '"free Ca2+"', '"Inactive"', '"=1+1"']
    path = edited("names.xml", *changes, '"koff" value="0.5"', '"k off"')
    with pytest.warns(CasiteWarning, match="k off has no value"):
        (found,) = casite.find_schemes(path)
    assert (found.ca, found.names["p5"]) == (("p5",), "free Ca2+")
    units = {"ca_unit": "uM", "time_unit": "ms"}
    site, _ = imported(path, "Open, Ca-bound", "free Ca2+", hold={"k off": 0.5}, **units)
    assert (solved(site), site.gating.states) == (OPEN_AND_TIME, ("Closed", "Open, Ca-bound", "s3"))
    assert set(site.gating.parameters) >= {"kon", "ki", "kr", "p2"}


def test_an_sbml_name_that_is_shared_is_refused(edited):
    with pytest.raises(InputError, match="could be s2 or s3"):
        imported(edited("names.xml", '"Inactive"', '"Open"'), "Open", "Calcium")
