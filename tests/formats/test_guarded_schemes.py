"""Habits of published models, on the channel C ⇄ O ⇄ I, whose rates are known."""

import pytest

import casite
from casite.model.rates.parsing import parse_rate

pytest.importorskip("myokit")
libsbml = pytest.importorskip("libsbml")

RATES = {("C", "O"): 0.06, ("O", "C"): 0.7, ("O", "I"): 0.02, ("I", "O"): 0.005}  # at 2 µM
MODEL = """[[model]]
r.O = 0
r.I = 0
[r]
time = 0 [ms] in [ms] bind time
Ca = 0.1 [uM] in [uM]
V = -80 [mV] in [mV]
m = 1.5
C = {rest}
up = {up}
change = up * C - (0.7 + 0.01 * Ca) * O + 0.005 * I
dot(O) = {change}
dot(I) = 0.01 * Ca * O - 0.005 * I
"""


def rates_of(site):
    gating = site.gating
    values = gating.values({"ca": 2.0})
    return {
        (step.source, step.target): float(step.rate.evaluate(values)) * 2**step.binds
        for step in gating.transitions
    }


def imported(folder, rest="1 - O - I", up="0.03 * Ca", change="change", **options):
    (path := folder / "m.mmt").write_text(MODEL.format(rest=rest, up=up, change=change))
    return casite.import_scheme(path, open="O", ca="Ca", **options)


@pytest.mark.parametrize(
    "parts",
    [
        {"rest": "if(O + I < 1 and O >= 0, 1 - O - I, 0)"},
        {"rest": "abs(1 - O - I)"},
        {"rest": "if(1 - O - I < 1e-9, 1e-9, 1 - O - I)"},
        {"change": "if(O <= 0 and change < 0, 0, change)"},
        {"up": "0.03 * Ca * floor(m)"},
    ],
)
def test_guards_and_functions_of_constants_leave_the_rates(parts, tmp_path):
    assert rates_of(imported(tmp_path, **parts)) == pytest.approx(RATES, rel=1e-12)


@pytest.mark.parametrize(
    "rest", ["if(O + I < 0.9, 1 - O - I, 0.1)", "if(O > 0.1 and O < 0.2, 0, 1 - O - I)"]
)
def test_a_real_switch_on_a_state_is_refused(rest, tmp_path):
    with pytest.raises(casite.InputError, match="not linear"):
        imported(tmp_path, rest=rest)


def test_a_voltage_held_where_a_rate_is_0_over_0_needs_the_limit(tmp_path):
    up = "Ca * 0.005 * (V + 10) / (1 - exp(-(V + 10) / 6))"
    with pytest.raises(casite.InputError, match=r"0/0.*--voltage r\.V"):
        imported(tmp_path, up=up, hold={"V": -10})
    site = imported(tmp_path, up=up, hold={"V": -10}, voltage="V")
    assert rates_of(site) == pytest.approx(RATES, rel=1e-12)


@pytest.mark.filterwarnings("ignore::casite.CasiteWarning")
@pytest.mark.parametrize("formula", ["W * O / (V * C + W * O + V * I)", "W * O / 2"])
def test_an_open_probability_weighted_by_sizes_and_padded_names(formula, tmp_path):
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    for name, size in (("V", 2), ("W", 5)):
        (room := model.createCompartment()).setId(name)
        room.setSize(size)
    for name, start in (("C", 1), ("O", 0), ("I", 0), ("Ca", 0.1)):
        (species := model.createSpecies()).setId(name)
        species.setCompartment("W" if name == "O" else "V")
        species.setInitialConcentration(start)
        species.setBoundaryCondition(name == "Ca")
    laws = {"CO": "0.03 * Ca * V * C - 0.7 * W * O", "OI": "0.01 * Ca * W * O - 0.005 * V * I"}
    for name, law in laws.items():
        (reaction := model.createReaction()).setId(name)
        reaction.createReactant().setSpecies(name[0])
        reaction.createProduct().setSpecies(name[1])
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
    (result := model.createParameter()).setId("Po")
    result.setConstant(False)
    (rule := model.createAssignmentRule()).setVariable("Po")
    rule.setMath(libsbml.parseL3Formula(formula))
    text = libsbml.writeSBMLToString(document).replace("<ci> O <", "<ci>\xa0O\xa0<")
    (path := tmp_path / "m.xml").write_text(text, encoding="utf-8")
    site = casite.import_scheme(path, open="Po", ca="Ca", ca_unit="uM", time_unit="ms")
    assert list(site.gating.open) == ["O"]
    assert rates_of(site) == pytest.approx(RATES, rel=1e-12)


def test_cellml_takes_the_least_of_several_values(tmp_path):
    numbers = "".join(f"<cn>{value}</cn>" for value in (9, 7, 3, 8))
    (path := tmp_path / "m.cellml").write_text(
        '<model name="m" xmlns="http://www.cellml.org/cellml/2.0#"><component name="r">'
        '<variable name="t" units="second"/>'
        '<variable name="O" units="dimensionless" initial_value="0"/>'
        '<math xmlns="http://www.w3.org/1998/Math/MathML"><apply><eq/>'
        "<apply><diff/><bvar><ci>t</ci></bvar><ci>O</ci></apply><apply><minus/><cn>1</cn>"
        f"<apply><times/><ci>O</ci><apply><min/>{numbers}</apply></apply></apply>"
        "</apply></math></component></model>"
    )
    rates = rates_of(casite.import_scheme(path, open="O"))
    assert rates == pytest.approx({("1-O", "O"): 1e-3, ("O", "1-O"): 2e-3}, rel=1e-12)


def test_a_pasted_dash_is_a_minus_except_in_the_name_of_a_state():
    rate = parse_rate("2e−1 – count(A–B)")
    assert rate.evaluate({"count(A–B)": 1}) == pytest.approx(-0.8)
