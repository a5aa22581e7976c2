import json
from functools import partial

import pytest

import casite
from casite import InputError
from tests.support import shared

pytest.importorskip("myokit")
libsbml = pytest.importorskip("libsbml")

MMT = """[[model]]
name: ours
{initial}
[cell]
time = 0 bind time
    in [s]
dot(V) = -V
    in [mV]
dot(Ca) = -Ca
    in [mM]
[ryr]
use cell.Ca, cell.V
kon = 2000 [1/mM/s]
koff = 500 [1/s]
K = 0.002 [mM]
n = 2
{equations}
[[script]]
raise SystemExit("never run")
"""


@pytest.fixture
def mmt(tmp_path):
    def write(equations, encoding="utf-8"):
        lines = [line.strip() for line in equations.split(";")]
        states = [line[4 : line.index(")")] for line in lines if line.startswith("dot(")]
        initial = ["cell.V = 0", "cell.Ca = 0", *(f"ryr.{state} = 0" for state in states)]
        path = tmp_path / "ours.mmt"
        text = MMT.format(initial="\n".join(initial), equations="\n".join(lines))
        path.write_text(text, encoding=encoding)
        return path

    return write


def rates(site, ca):
    """Out of and into the open states of a two-state scheme, per ms, opening first."""
    values, both = {**site.gating.parameters, "ca": ca}, [0.0, 0.0]
    for step in site.gating.transitions:
        both[step.source in site.gating.open] += float(step.rate.evaluate(values)) * ca**step.binds
    return both


@pytest.mark.parametrize("number", range(6))
def test_published_files(number, tmp_path):
    folder = shared("schemes")
    name, expected = list(json.loads((folder / "expected.json").read_text()).items())[number]
    prefix = "" if expected["format"] == "sbml" else f"{expected['component']}."
    opened = [prefix + state for state in expected["open"]]
    ca, out = [expected["ca"], *expected.get("ca_also", [])], tmp_path / "site.toml"
    casite.import_scheme(folder / name, opened, ca, expected["ca_lumen"], expected["held"], out=out)
    site = casite.load(out)
    assert set(site.gating.states) == set(expected["states"])
    for level, fraction in expected["open_fraction"].items():
        result = casite.solve(site.replace({"cytosol.bulk": float(level)}))
        assert result.open_probability == pytest.approx(fraction, rel=1e-6, abs=0)
        assert result.mean_open_time == pytest.approx(expected["mean_open_time_ms"][level], 1e-6)
    listed = {frozenset(each.open): each for each in casite.find_schemes(folder / name)}
    found = listed[frozenset(opened)]
    assert (set(found.ca), set(found.hold)) == (set(ca), set(expected["held"]))


@pytest.mark.parametrize(
    ("equations", "opening", "closing", "binds"),
    [
        ("dot(O) = kon*Ca*(1 - O) - koff*O", 0.006, 0.5, {1}),
        ("dot(O) = kon*Ca*C - koff*O; C = 1 - O", 0.006, 0.5, {1}),
        ("dot(O) = kon*Ca*C - koff*O; dot(C) = -dot(O)", 0.006, 0.5, {1}),
        ("dot(C) = koff*O - kon*Ca*C; O = 1 - C", 0.006, 0.5, {1}),
        ("dot(O) = kon*Ca*(7 - O) - koff*O", 0.006, 0.5, {1}),
        ("dot(O) = (inf - O)*koff; inf = Ca^n/(Ca^n + K^n)", 0.5 * 9 / 13, 0.5 * 4 / 13, set()),
        ("dot(O) = koff*((Ca/K)^n + 1)*(1 - O) - koff*O", 0.5 * 3.25, 0.5, {2}),
        ("dot(O) = koff*(Ca/K)^2.5*(1 - O) - koff*O", 0.5 * 1.5**2.5, 0.5, set()),
        ("dot(O) = if(Ca < K, kon*Ca, kon*K)*(1 - O) - koff*O", 0.004, 0.5, set()),
        ("dot(O) = if(kon*Ca > 9, kon*Ca, 9)*(1 - O) - koff*O", 0.009, 0.5, set()),
        ("dot(O) = if(n > 1, kon*Ca*(1 - O), 0) - koff*O", 0.006, 0.5, {1}),
        ("dot(O) = ca*Ca*(1 - O) - channels*O; ca = 2000; channels = 500", 0.006, 0.5, {1}),
    ],
)
def test_ways_of_writing_a_gate(mmt, equations, opening, closing, binds):
    site = casite.import_scheme(mmt(equations), "O", "ryr.Ca")
    assert rates(site, 3) == pytest.approx([opening, closing], rel=1e-12)
    assert {step.binds for step in site.gating.transitions} - {0} == binds


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_constants_keep_their_names_in_our_units(mmt, encoding):
    site = casite.import_scheme(mmt("dot(O) = kon*Ca*(1 - O) - koff*O", encoding), "O", "Ca")
    assert site.gating.parameters == {"kon": 0.002, "koff": 0.5}
    assert rates(site.replace(koff=3), 1) == [0.002, 3]


def test_voltage_is_named_and_held(mmt):
    path = mmt("dot(O) = kon*Ca*(1 - O) - koff*2^(V/10)*O")
    with pytest.raises(InputError, match=r"--hold cell\.V=VALUE"):
        casite.import_scheme(path, "O", "Ca")
    site = casite.import_scheme(path, "O", "Ca", hold={"V": 20})
    assert (rates(site, 1)[1], rates(site.replace(V=30), 1)[1]) == (2, 4)


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ("dot(O) = kon*Ca*(1 - O) - koff*O^2", "not linear"),
        ("dot(O) = kon*Ca*C^2 - koff*O; dot(C) = -dot(O)", "not linear"),
        ("dot(O) = kon*Ca*C - koff*O; dot(C) = -kon*Ca*C", "not conserved"),
        ("dot(O) = kon*Ca*(1 - O) + koff*O", "negative"),
        ("dot(O) = if(Ca < K, 1, 2)*(1 - O) - koff*O", "switches"),
        ("dot(O) = (2 + sin(Ca))*(1 - O) - koff*O", "cannot hold"),
        ("dot(O) = 9^9^9^9^9*Ca*(1 - O) - koff*O", "cannot hold"),
        ("dot(O) = koff*(1 - O) - koff*O", "do not depend"),
        ("dot(O) = (", "ryr.O has no equation, since line 19 is not valid Myokit"),
    ],
)
def test_refusals(mmt, equations, reason):
    with pytest.raises(InputError, match=reason):
        casite.import_scheme(mmt(equations), "O", "Ca")


def test_a_wrong_translation_is_caught(mmt, monkeypatch, tmp_path):
    monkeypatch.setattr("casite.formats.schemes.rewriting.gathered", lambda rate: 2 * rate)
    out = tmp_path / "site.toml"
    with pytest.raises(casite.NoAnswerError, match="fail their check"):
        casite.import_scheme(mmt("dot(O) = kon*Ca*(1 - O) - koff*O"), "O", "Ca", out=out)
    assert not out.exists()


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1]


def cellml(version):
    """The cell is in mM and ms, and the gate in µM and seconds."""
    two = version == "2.0"
    into, out = (
        ['interface="public"'] * 2 if two else ['public_interface="in"', 'public_interface="out"']
    )
    ends = 'component_1="cell" component_2="gate"'
    change = mathml("x == k * c * (1 - O) - b * O").replace(
        "<ci> x </ci>", "<apply><diff/><bvar><ci>t</ci></bvar><ci>O</ci></apply>"
    )
    per_litre = '<unit units="litre" exponent="-1"/>'
    change = change.replace('type="integer"', 'cellml:units="dimensionless"')
    space = f"http://www.cellml.org/cellml/{version}#"
    return f"""<model name="ours" xmlns="{space}" xmlns:cellml="{space}">
    <units name="ms"><unit units="second" prefix="milli"/></units>
    <units name="mM"><unit units="mole" prefix="milli"/>{per_litre}</units>
    <units name="uM"><unit units="mole" prefix="micro"/>{per_litre}</units>
    <units name="on"><unit units="uM" exponent="-1"/><unit units="hertz"/></units>
    <component name="cell"><variable name="time" units="ms" {out}/>
      <variable name="Ca" units="mM" initial_value="0.001" {out}/></component>
    <component name="gate"><variable name="t" units="second" {into}/>
      <variable name="c" units="uM" {into}/><variable name="k" units="on" initial_value="2"/>
      <variable name="b" units="hertz" initial_value="500"/>
      <variable name="O" units="dimensionless" initial_value="0"/>{change}</component>
    {f"<connection {ends}>" if two else f"<connection><map_components {ends}/>"}
      <map_variables variable_1="time" variable_2="t"/>
      <map_variables variable_1="Ca" variable_2="c"/></connection></model>"""


@pytest.mark.parametrize("ca", ["cell.Ca", "gate.c"])
@pytest.mark.parametrize("version", ["1.0", "1.1", "2.0"])
def test_cellml_connections_convert_units(tmp_path, version, ca):
    (path := tmp_path / "ours.cellml").write_text(cellml(version))
    site = casite.import_scheme(path, "O", ca)
    assert rates(site, 3) == pytest.approx([0.006, 0.5], rel=1e-12)
    assert site.gating.parameters == {"k": 0.002, "b": 0.5}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('<!DOCTYPE model [<!ENTITY a SYSTEM "a.txt">]><model>&a;</model>', "entities"),
        ('<!DOCTYPE model SYSTEM "a.dtd"><model/>', "fetches nothing"),
        ("<model", "well-formed"),
        ("<html/>", "neither"),
        ("", "not a CellML"),
    ],
    ids=range(5),
)
def test_files_that_are_not_read(tmp_path, text, reason):
    (path := tmp_path / "ours.xml").write_text(text)
    with pytest.raises(InputError, match=reason):
        casite.find_schemes(path)


def sbml(level, version):
    """C + Ca = O in a compartment of size 4, and a gate h by a rate rule. There are no units."""
    document = libsbml.SBMLDocument(level, version)
    model, parse = document.createModel(), libsbml.parseL3Formula
    model.setName("ours\nchannels = 9")
    space = model.createCompartment()
    space.setId("cell"), space.setSize(4)
    for name in ("C", "O", "Ca"):
        species = model.createSpecies()
        species.setId(name), species.setCompartment("cell"), species.setInitialConcentration(1)
    for name, value in {"kon": 2, "koff": 500, "h": 1, "Po": 0}.items():
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(value), parameter.setConstant(value > 1)
    function = model.createFunctionDefinition()
    function.setId("net"), function.setMath(parse("lambda(koff, kon, koff - kon)"))
    reaction = model.createReaction()
    reaction.setId("binding")
    for name in ("C", "Ca"):
        reaction.addReactant(model.getSpecies(name), 1)
    reaction.addProduct(model.getSpecies("O"), 1)
    reaction.createKineticLaw().setMath(parse("cell * net(kon * Ca * C, koff * O)"))
    rule = model.createAssignmentRule()
    rule.setVariable("Po"), rule.setMath(parse("O"))
    rule = model.createRateRule()
    gate = "log10(100) * sqrt(Ca) * (1 - h) - piecewise(ln(exp(koff)), kon > 1, 0) * h"
    rule.setVariable("h"), rule.setMath(parse(gate))
    return libsbml.writeSBMLToString(document)


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
def test_sbml_without_units(tmp_path, level):
    (path := tmp_path / "ours.xml").write_text(sbml(*level))
    assert sorted((each.open, each.ca) for each in casite.find_schemes(path)) == [
        (("O",), ("Ca",)),
        (("h",), ("Ca",)),
    ]
    with pytest.raises(InputError, match="--ca-unit"):
        casite.import_scheme(path, "O", "Ca", time_unit="s")
    out, units = tmp_path / "site.toml", {"ca_unit": "uM", "time_unit": "s"}
    site = casite.import_scheme(path, "Po", "Ca", out=out, **units)
    assert casite.load(out) == site
    assert rates(site, 3) == pytest.approx([0.006, 0.5], rel=1e-12)
    assert rates(casite.import_scheme(path, "h", "Ca", **units), 9) == pytest.approx([0.006, 0.5])


@pytest.mark.filterwarnings("ignore::casite.errors.CasiteWarning")
def test_an_undeclared_sbml_name_is_refused(tmp_path):
    (path := tmp_path / "ours.xml").write_text(sbml(2, 4).replace('id="kon"', 'id="k_on"'))
    with pytest.raises(InputError, match="--hold kon=VALUE"):
        casite.import_scheme(path, "O", "Ca", ca_unit="uM")
    path.write_text(sbml(2, 4).replace("<ci> koff </ci>", "<ci> a </ci>", 1))
    with pytest.raises(InputError):
        casite.import_scheme(path, "O", "Ca", ca_unit="uM")


def test_every_local_copy_of_calcium_is_set():
    path = shared("schemes") / "BIOMD0000000060.xml"
    with pytest.raises(InputError, match=r"--ca Open_state_2\.Ca"):
        casite.import_scheme(path, "Po1,Po2", "Closed_state_1.Ca")
    site = casite.import_scheme(path, "Open_probability", "Ca")
    assert casite.solve(site).open_probability == pytest.approx(0.004768971, rel=1e-6)


def test_a_cellml_variable_without_a_value_is_not_taken_for_zero(tmp_path):
    (path := tmp_path / "ours.cellml").write_text(cellml("1.0").replace('initial_value="500"', ""))
    with pytest.raises(InputError, match=r"--hold gate\.b"):
        casite.import_scheme(path, "O", "Ca")


def sbml_gate(folder, change):
    """dO/dt = kon·Ca·C − koff·O, where `change` must say what C is, and may alter the rest."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    for name, value in {"kon": 2, "koff": 500, "K": 250, "O": 0, "C": 1, "Ca": 1}.items():
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(value), parameter.setConstant(value > 1)
    for line in ["rate O kon*Ca*C-koff*O", "rate Ca -Ca", *change.split("; ")]:
        kind, name, formula = line.split()
        if kind == "initial":
            (part := model.createInitialAssignment()).setSymbol(name)
        elif kind == "event":
            (event := model.createEvent()).setUseValuesFromTriggerTime(True)
            event.createTrigger().setMath(libsbml.parseL3Formula("time > 1"))
            (part := event.createEventAssignment()).setVariable(name)
        else:
            part = getattr(model, f"create{kind.capitalize()}Rule")()
            part.setVariable(name)
        part.setMath(libsbml.parseL3Formula(formula))
    (path := folder / "gate.xml").write_text(libsbml.writeSBMLToString(document))
    return partial(casite.import_scheme, path, "O", "Ca", ca_unit="uM", time_unit="s")


@pytest.mark.parametrize(
    ("change", "opening", "closing"),
    [
        ("algebraic - C+O-1", 0.006, 0.5),
        ("algebraic - 2-2*O-2*C", 0.006, 0.5),
        ("algebraic - C+O-K", 0.006, 0.5),
        ("assignment C 1-O; initial koff 700", 0.006, 0.7),
        ("assignment C 1-O; initial kon koff/K*3", 0.018, 0.5),
        ("assignment C 1-O; initial kon koff/K; initial koff 4*K", 0.012, 1),
        ("assignment C 1-O; initial O 0.3; event Ca 10", 0.006, 0.5),
    ],
)
def test_sbml_rules_and_assignments(tmp_path, change, opening, closing):
    assert rates(sbml_gate(tmp_path, change)(), 3) == pytest.approx([opening, closing])


@pytest.mark.parametrize("change", ["event koff 900", "initial koff 500*Ca"])
def test_an_sbml_rate_with_no_one_value_must_be_held(tmp_path, change):
    imported = sbml_gate(tmp_path, f"assignment C 1-O; {change}")
    with pytest.raises(InputError, match="--hold koff"):
        imported()
    assert rates(imported(hold={"koff": 800}), 3) == pytest.approx([0.006, 0.8])


@pytest.mark.parametrize("balance", ["C^2+O-1", "C*(1+O)-1", "C+C^2+O-1"])
def test_an_sbml_balance_that_is_not_linear_is_refused(tmp_path, balance):
    with pytest.raises(InputError):
        sbml_gate(tmp_path, f"algebraic - {balance}")()


def test_a_held_total_is_still_a_total(mmt):
    path = mmt("T = 2; C = T - O; dot(O) = 0.3 * cell.Ca * C - 0.7 * O")
    with pytest.warns(casite.CasiteWarning, match="do not depend on ryr.T"):
        site = casite.import_scheme(path, open="O", ca="cell.Ca", hold={"ryr.T": 0.5})
    assert rates(site, 1.0) == pytest.approx([0.3e-6, 0.7e-3])  # the file is in mM and s
