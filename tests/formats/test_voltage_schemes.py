"""Imports that keep the voltage, or have several gates, against closed forms and Myokit."""

import json
import math
import shlex
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from casite import CasiteWarning, InputError, NoAnswerError
from casite.cli.commands.import_ import command
from casite.formats.schemes.voltage import Curves
from tests.support import shared

myokit = pytest.importorskip("myokit")

MMT = """[[model]]
{initial}
[cell]
time = 0 bind time
    in [ms]
{voltage}
Ca = 0.1
    in [uM]
[ch]
use cell.Ca, cell.V
{equations}
"""
GATES = (
    "dot(m) = 0.3*Ca*(1 - m) - 0.9*m; dot(h) = 0.01*(1 - h) - 0.02*Ca*h; "
    "dot(A) = 0.4*(1 - A - B) - 0.3*A + 0.2*B; dot(B) = 0.1*A - 0.2*B"
)
# At 2 µM: each gate's open probability, and the rate at which it closes while open.
M, H, AB = (0.4, 0.9), (0.2, 0.04), (0.75, 0.2 * 2 / 3)


@pytest.fixture(scope="module")
def mmt(tmp_path_factory):
    def write(equations, voltage="V = -80; in [mV]"):
        lines = [line.strip() for line in equations.split(";")]
        states = [f"ch.{line[4 : line.index(')')]} = 0" for line in lines if line[:4] == "dot("]
        states += ["cell.V = -72.5"] * ("dot(V)" in voltage)
        parts = {"initial": "\n".join(states), "equations": "\n".join(lines)}
        path = tmp_path_factory.mktemp("model") / "ours.mmt"
        path.write_text(MMT.format(voltage=voltage.replace("; ", "\n    "), **parts))
        return path

    return write


@pytest.fixture(scope="module")
def gate(mmt):
    return lambda lines, *voltage: mmt(f"dot(x) = a*(1 - x) - 0.5*x; {lines}", *voltage)


def imported(path, opened="x", ca=None, **flags):
    """The site as it is read back from its file, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CasiteWarning)
        casite.import_scheme(path, opened, ca, **{"out": path.with_suffix(".toml"), **flags})
    site = casite.load(flags.get("out", path.with_suffix(".toml")))
    return site, " ".join(str(each.message) for each in caught)


def opening(site, voltage, ca=2.0):
    values = site.gating.values({"voltage": voltage, "ca": ca})
    steps = [step for step in site.gating.transitions if step.target in site.gating.open]
    return float(sum(step.rate.evaluate(values) * ca**step.binds for step in steps))


def linoid(v):
    return (v + 47) / -math.expm1(-(v + 47) / 10) if v != -47 else 10


@pytest.mark.parametrize(
    "lines",
    [
        "a = (V + 47) / (1 - exp(-(V + 47)/10))",
        "a = -(V + 47) / (exp(-0.1*V - 4.7) - 1)",
        "a = if(V == -47, 10, (V + 47) / (1 - exp(-(V + 47)/10)))",
        "a = if(abs(u) < 1e-6, 10, 10*u / (1 - exp(-u))); u = (V + 47)/10",
        "a = if(u > -1e-7 and u < 1e-7, 10 + 5*u, 10*u / (1 - exp(-u))); u = (V + 47)/10",
        "a = top/bottom; top = V + 47; bottom = 1 - e; e = exp(-(V + 47)/10)",
        "a = 1/tau; tau = (1 - exp((half - V)/k)) / (V - half); half = -47; k = 10",
        "a = (V - p) / (1 - exp((q - V)/10)); p = -47; q = -47",
        "a = (V + 47)*exp(u) / (exp(u) - exp(-u)); u = (V + 47)/20",
        "a = (V + 47) / (1 - exp(-4.7)*exp(-V/10))",
        "a = (W + 47) / (1 - exp(-(W + 47)/10)); W = if(abs(V + 47) < 1e-4, -46.9999, V)",
    ],
)
def test_no_voltage_is_zero_over_zero(gate, lines):
    site, said = imported(gate(lines), voltage="cell.V")
    for v in (-120, -47 - 1e-11, -47, -47 + 1e-7, 0, 60):
        assert opening(site, v) == pytest.approx(linoid(v), rel=1e-12)
    assert not said


@pytest.mark.parametrize(
    ("lines", "exact"),
    [
        ("a = if(V < -40, exp(V/20), 3)", lambda v: math.exp(v / 20) if v < -40 else 3),
        ("a = if(V <= -40, 1, 0)", lambda v: float(v <= -40)),
        ("a = if(V > -40 and V < 10, 3, Ca)", lambda v: 3 if -40 < v < 10 else 2),
        ("a = piecewise(V < -40, 1, V <= 10, 2, 3)", lambda v: 1 + (v >= -40) + (v > 10)),
        ("a = if(V >= 10, sqrt(V), 1)", lambda v: math.sqrt(v) if v >= 10 else 1),
        ("a = if(V < -40, -1/V, 1)", lambda v: -1 / v if v < -40 else 1),
        ("a = if(b < 1, 1, b); b = exp(V/30)", lambda v: max(1, math.exp(v / 30))),
    ],
)
def test_piecewise_rates_keep_each_branch(gate, lines, exact):
    site, _ = imported(gate(lines), ca="cell.Ca" if "Ca" in lines else None, voltage="cell.V")
    for v in (-90, -40 - 1e-7, -40, -40 + 1e-7, 0, 10 - 1e-7, 10, 10 + 1e-7, 55):
        assert opening(site, v) == pytest.approx(exact(v), rel=1e-12, abs=0)


def test_a_threshold_has_the_slope_of_its_branch(gate):
    site, _ = imported(gate("a = if(V < -40, 7, exp(V/20))"), voltage="cell.V")
    found = casite.sensitivities(site.replace(voltage=-40), of="mean_closed_time")
    assert found["gating.voltage"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("voltage", "rate", "flags", "default", "says"),
    [
        ("dot(V) = 1; in [mV]", "V/20", {}, -72.5, ""),
        ("dot(V) = 1; in [mV]", "V/20", {"hold": {"cell.V": 5}}, 5, ""),
        ("V = -0.07; in [V]", "V/0.02", {}, -70, ""),
        ("V = -0.07", "V/0.02", {"voltage_unit": "V"}, -70, ""),
        ("V = -0.07; in [mV]", "V/0.02", {"voltage_unit": "V"}, -70, "overrides"),
        ("V = -60", "V/20", {}, -60, "taken to be in mV"),
        ("V = if(time < 5, -90, 0); in [mV]", "V/20", {}, -90, ""),
    ],
)
def test_the_voltage_is_in_millivolts(gate, voltage, rate, flags, default, says):
    site, said = imported(gate(f"a = exp({rate})", voltage), voltage="cell.V", **flags)
    assert site.gating.parameters == {"voltage": default, "a": "exp(0.05 * voltage)"}
    assert says in said
    assert bool(said) == bool(says)


def test_a_rate_that_turns_negative_is_cut_off(gate):
    site, said = imported(gate("a = 0.01*(V + 100)"), voltage="cell.V")
    assert "negative in the file from -150 to -100.05 mV, down to -0.5 per ms" in said
    assert [opening(site, v) for v in (-120, 0)] == [0, 1]


def test_a_pole_is_named(gate):
    assert "has no value at -30 mV" in imported(gate("a = 1/(V + 30)^2"), voltage="cell.V")[1]


def test_the_check_covers_voltages_far_from_the_default(gate, monkeypatch):
    monkeypatch.setattr(Curves, "_ranges_of", lambda *_: [(-200, 200, True)])
    with pytest.raises(NoAnswerError, match=r"fail their check: at .* and 68\.\d+ mV"):
        imported(gate("a = if(V < 60, exp(V/20), 1)"), voltage="cell.V")


@pytest.mark.parametrize(
    ("lines", "voltage", "flags", "reason"),
    [
        ("a = exp(V)", "V = -0.08", {}, "--voltage-unit mV"),
        ("a = exp(V)", "V = 1; in [mV]", {"voltage_unit": "kV"}, "not a unit of voltage"),
        ("a = 2", "V = 1; in [mV]", {}, "Leave out --voltage"),
        ("a = sqrt(V)", "V = 1; in [mV]", {}, r"undefined at .* -149\.\d+ mV"),
        ("a = if(V > Ca, 1, 2)", "V = 1; in [mV]", {"ca": "cell.Ca"}, "calcium and the voltage"),
        ("a = V", "V = 1; in [mV]", {"ca": "cell.V"}, "only one of"),
    ],
)
def test_refused_voltages(gate, lines, voltage, flags, reason):
    with pytest.raises(InputError, match=reason):
        imported(gate(lines, voltage), voltage="cell.V", **flags)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(0, 2), st.integers(0, 2))
def test_products_and_powers(mmt, m, h, ab):
    site, said = imported(mmt(f"{GATES}; Po = m^{m} * h^{h} * (A + B)^{ab}"), "Po", "cell.Ca")
    result = casite.solve(site.replace({"cytosol.bulk": 2}))
    both = [(m, M), (h, H), (ab, AB)]
    assert result.open_probability == pytest.approx(math.prod(p**n for n, (p, _) in both), 1e-9)
    assert 1 / result.mean_open_time == pytest.approx(sum(n * k for n, (_, k) in both), 1e-9)
    assert (site.gating.subunits, said) == (math.gcd(m, h, ab), "")


@pytest.mark.parametrize(
    ("formula", "share", "opens_with"),
    [
        ("m^4 + 4*m^3*(1 - m)", 0.4**4 + 4 * 0.4**3 * 0.6, 3),
        ("m^3 * (4 - 3*m)", 0.4**4 + 4 * 0.4**3 * 0.6, 3),
        ("1 - (1 - m)^3", 1 - 0.6**3, 1),
        ("h * (m^3 + 3*m^2*(1 - m))", 0.2 * (0.4**3 + 3 * 0.4**2 * 0.6), None),
    ],
)
def test_some_of_the_subunits_suffice(mmt, formula, share, opens_with):
    site, _ = imported(mmt(f"{GATES}; Po = {formula}"), "Po", "cell.Ca")
    assert casite.solve(site.replace({"cytosol.bulk": 2})).open_probability == pytest.approx(share)
    assert site.gating.opens_with == opens_with


@pytest.mark.parametrize(
    ("lines", "opened", "reason"),
    [
        ("Po = 0.5*m^3*h", "Po", r"0.5 times one.* --open 'ch.h\*ch.m\^3'"),
        ("Po = (i*h)^3; i = Ca/(Ca + 1)", "Po", r"instantaneous.* --open 'ch.h\^3'"),
        ("Po = m*(0.1*A + 0.9*B)^4", "Po", r"weights some.* 'ch.m\*\(ch.A\+ch.B\)\^4'"),
        ("Po = m^2.5", "Po", "not whole"),
        ("Po = A*B", "Po", "share a scheme"),
        ("Po = m*(0.3*h + 0.7*A)", "Po", "not a plain sum"),
        ("Po = m*y; dot(y) = m*(1 - y) - y", "Po", "ch.y depend on ch.m"),
        ("Po = 2*m*y; dot(y) = m*(1 - y) - y", "Po", "one drives another"),
        ("Po = m*h", "Po,A", "all that --open names"),
        ("Po = m^40*h^41", "Po", "1,722 states"),
        ("Po = m^101", "Po", "subunits"),
    ],
)
def test_what_is_no_channel_is_explained(mmt, lines, opened, reason):
    with pytest.raises(InputError, match=reason):
        imported(mmt(f"{GATES}; {lines}"), opened, "cell.Ca")


def test_the_listed_flags_import_the_whole_channel(mmt):
    path = mmt("dot(m) = exp(V/9)*(1 - m) - m; dot(h) = 1 - h - Ca*h; I = m^2*h*V", "dot(V) = 1")
    found = casite.find_schemes(path)[-1]
    assert found.flags == "--open ch.m --voltage cell.V"
    words = [str(path), *shlex.split(found.channel_flags), "--out", str(path) + ".toml", "--json"]
    with pytest.warns(CasiteWarning, match="taken to be in mV"):
        answer = json.loads(CliRunner().invoke(command, words, catch_exceptions=False).stdout)
    assert (len(answer["states"]), answer["open"]) == (6, ["m=2 h=1"])


def myokit_steady(model, gates, inputs):
    """The product over gates of the steady share of their open states, by Myokit's derivatives."""
    share, names = 1.0, [state.qname() for state in model.states()]
    for home, states, weights in gates:
        states = [f"{home}.{state}" for state in states.split()]
        flows = []
        for source in [None, *states]:
            values = {**inputs, **{state: float(state == source) for state in states}}
            start = zip(names, model.initial_values(True), strict=True)
            at = {myokit.Name(model.get(name)): values.get(name, value) for name, value in start}
            flows.append([model.get(state).rhs().eval(dict(at)) for state in states])
        constant, matrix = np.array(flows[0]), (np.array(flows[1:]) - flows[0]).T
        if not constant.any():  # no state is implied
            matrix[0], constant[0] = 1, -1
        steady = dict(zip(states, np.linalg.solve(matrix, -constant), strict=True))
        share *= sum(w * steady.get(f"{home}.{state}", 1) for state, w in weights.items())
    return share


IYER = "C0 C1 C2 C3 C4 CCa0 CCa1 CCa2 CCa3 CCa4 O"
BONDARENKO, MATSUOKA = "L_type_calcium_current", "L_type_Ca_channel"
# The voltage, calcium and its µM, and each gate's component, states and open weights.
PUBLISHED = {
    "bondarenko*": (
        f"{BONDARENKO}.O",
        ("membrane.V", "calcium_concentration.Cass", 1),
        [(BONDARENKO, "O C2 C3 C4 I1 I2 I3", {"O": 1})],
    ),
    "iyer*": (
        "ical.O*ical.y",
        ("membrane.V", "calcium.CaSS", 1000),
        [("ical", IYER, {"O": 1}), ("ical", "y", {"y": 1})],
    ),
    "grandi*": (
        "ical.d*ical.f*(1-ical.fCa_jn)",
        ("membrane.V", "calcium.Ca_jn", 1000),
        [
            ("ical", "d", {"d": 1}),
            ("ical", "f", {"f": 1}),
            ("ical", "fCa_jn", {"1": 1, "fCa_jn": -1}),
        ],
    ),
    "shannon*": (
        "ICaL_d_gate.d*ICaL_f_gate.f*ICaL_fCa_gate.fCa_jct",
        ("cell.V", "Ca_buffer.Ca_jct", 1000),
        [
            ("ICaL_d_gate", "d", {"d": 1}),
            ("ICaL_f_gate", "f", {"f": 1}),
            ("ICaL_fCa_gate", "fCaB_jct", {"1": 1, "fCaB_jct": -1}),
        ],
    ),
    "matsuoka*": (
        f"p_AP_CaL*{MATSUOKA}_ultra_slow_gate.y",
        ("membrane.Vm", None, 1),
        [
            (f"{MATSUOKA}_voltage_dependent_gate", "p_AP_CaL p_RP_CaL p_AI_CaL", {"p_AP_CaL": 1}),
            (f"{MATSUOKA}_ultra_slow_gate", "y", {"y": 1}),
        ],
    ),
}
POPULATION = """channels = 1
permeability = 0
lumen = { mode = "clamped", bulk = 1000 }
cytosol = { mode = "clamped", bulk = 3 }
outside = { bulk = 1800, voltage = -80 }
gating = { scheme = "stern-1999" }
[populations.lcc]
channels = 2
permeability = 1e-3
source = "outside"
gating = { scheme = "lcc.toml" }
"""


@pytest.mark.parametrize("pattern", PUBLISHED)
def test_published_l_type_channels_as_populations(pattern, tmp_path):
    from myokit.formats.cellml import CellMLImporter

    (path,) = shared("schemes").glob(pattern)
    opened, (voltage, ca, micromolar), gates = PUBLISHED[pattern]
    imported(path, opened, ca, voltage=voltage, out=tmp_path / "lcc.toml")
    (tmp_path / "site.toml").write_text(POPULATION)
    site = casite.load(tmp_path / "site.toml")
    with warnings.catch_warnings(action="ignore"):
        if path.suffix == ".mmt":  # Myokit would read it in the system's encoding
            model = myokit.parse_model(myokit.split(path.read_text("utf-8"))[0].splitlines())
        else:
            model = CellMLImporter().model(path)
    for level in (-50, -20, 0, 30):
        found = casite.solve(site.replace(voltage=level)).populations["lcc"].open_probability
        expected = myokit_steady(model, gates, {voltage: level, ca: 3 / micromolar})
        assert found == pytest.approx(expected, rel=1e-6, abs=0)
    for singular in (-14.5, -5):
        assert 0 < casite.solve(site.replace(voltage=singular)).influx < math.inf


def test_a_constant_named_voltage_is_warned_of(gate):
    _, said = imported(gate("voltage = -0.08; a = Ca*exp(voltage)"), ca="cell.Ca")
    assert "Give it to --voltage" in said
