"""Courses and paths under a protocol, and the mean spark."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import casite
from casite.analysis import courses
from casite.core.threads import one_blas_thread
from casite.errors import InputError, NoAnswerError, TruncationError
from casite.model.chain.retuning import retuned
from casite.solvers.exponential import propagation, propagator
from tests.support import SITES, dense_gth, site

REAL = SITES / "real"
HINCH = casite.load(REAL / "hinch-2004.toml")
ONE = casite.loads("""
channels = 1
permeability = 1e-3
lumen = { mode = "clamped", bulk = 1000 }
cytosol = { mode = "clamped", bulk = 1 }
[gating]
states = ["C", "O"]
open = ["O"]
transitions = [{ from = "C", to = "O", rate = "a" }, { from = "O", to = "C", rate = "b" }]
parameters = { a = 0.1, b = 2.0 }
""")
COUNTED = ONE.replace(
    channels=2, lumen={"mode": "counted", "bulk": 300, "volume": 2e-5, "tau": 2, "max_ions": 24}
)


@pytest.fixture(params=["dense", "uniformised", "krylov"])
def method(request, monkeypatch):
    monkeypatch.setattr(
        propagator.Propagator, "_prefers_dense", lambda *_: request.param == "dense"
    )
    if request.param == "krylov":
        monkeypatch.setattr(propagation, "_DIRECT", 1e-9)


def plainly(model, rows, times, start=None):
    """Means and their integrals, with a new chain and SciPy's exponential for each interval."""
    chain = casite.build(model)
    x = dense_gth(chain.generator.toarray()) if start is None else start
    found, summed, now, size = [], 0.0, 0.0, chain.size
    for time in sorted({*times, *(t for t in rows if t <= times[-1])}):
        bordered = np.zeros((size + 1, size + 1))
        bordered[:size, :size] = chain.generator.toarray()
        states = chain.states
        pores = 602.214076 * model.permeability * states["n_open"]
        bordered[:size, size] = pores * (states["ca_lumen"] - states["ca"])
        with one_blas_thread():
            *x, released = np.append(x, 0) @ expm((time - now) * bordered)
        summed, now, model = summed + released, time, model.replace(rows.get(time, {}))
        chain = casite.build(model)
        if time in times:
            found.append(x @ chain.states[["n_open", "ca_lumen", "ca"]] / [model.channels, 1, 1])
    return np.array(found), summed


def as_table(rows):
    return pd.DataFrame([{"time": time, **changes} for time, changes in rows.items()])


def means_of(course):
    return course[["open_probability", "lumen.mean", "cytosol.mean"]]


def test_the_reference_step():
    course = casite.transient(HINCH, 40, 9, protocol=REAL / "voltage-step.csv")
    assert course.attrs["ions_released"] == pytest.approx(28525.7699, rel=1e-7)
    assert course.attrs["ions_entered"] == pytest.approx(1970.33744, rel=1e-7)
    influx = [0.0213052199, 0.00322287364, 100.871642, 93.8064007, 87.0949829, 271.724544]
    np.testing.assert_allclose(course.influx[:6], influx, rtol=1e-7)
    assert course["protocol.outside.voltage"].tolist() == [-80, 0, 0, 0, 0, -40, -80, -80, -80]


def test_against_dense_exponentials(method):
    rows = {
        0.5: {"a": 3, "lumen.bulk": 100},
        2.0: {"permeability": 0},
        2.25: {"a": 0, "permeability": 2e-3},
        6.0: {"a": 3, "permeability": 1e-3},
        8.0: {"cytosol.bulk": 5},
        9.0: {"b": 7},
    }
    course = casite.transient(COUNTED, 8, 9, protocol=as_table(rows))
    expected, released = plainly(COUNTED, rows, list(course.time))
    np.testing.assert_allclose(means_of(course), expected, rtol=1e-7)
    assert course.attrs["ions_released"] == pytest.approx(released, rel=1e-7)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 24), st.sampled_from([-90, -30, 0, 45]), min_size=1))
def test_any_voltages(voltages):
    rows = {k / 2: {"voltage": voltages[k]} for k in sorted(voltages)}
    course = casite.transient(HINCH, 10, 6, protocol=as_table(rows))
    np.testing.assert_allclose(means_of(course), plainly(HINCH, rows, list(course.time))[0], 1e-8)


@pytest.mark.parametrize("points", [2, 31])
def test_a_tail_is_right_relative_to_itself(method, points):
    model = COUNTED.replace(a=2.0)
    course = casite.transient(model, 6, points, protocol={"time": [0], "a": [1e-9]})
    expected = 5e-10 + (0.5 - 5e-10) * np.exp(-(2 + 1e-9) * course.time)
    np.testing.assert_allclose(course.open_probability, expected, rtol=1e-6)


def test_a_stiff_site_settles_exactly():
    fast = HINCH.replace({"gating.t_R": 1.17e-7, "populations.lcc.gating.t_L": 1e-7})
    course = casite.transient(fast, 1e6, 2, protocol={"time": [1], "voltage": [-10]})
    assert course.release_flux.iloc[-1] == pytest.approx(38.980889, rel=1e-7)


def test_the_wait_goes_through_the_whole_protocol(method):
    rows = {"time": [1, 3, 7], "a": [0.5, 0, 0.25]}
    course = casite.transient(ONE, 4, 5, threshold=1, protocol=rows)
    hazard = np.array([0, 0.1, 0.6, 1.1, 1.1])
    np.testing.assert_allclose(course.spark_probability, -np.expm1(-hazard), rtol=1e-8)
    first, second = np.exp(-hazard[[1, 3]])
    latency = (1 - first) / 0.1 + (first - second) / 0.5 + second * (4 + 1 / 0.25)
    assert course.attrs["mean_latency"] == pytest.approx(latency, rel=1e-8)
    ended = casite.transient(ONE, 4, 5, threshold=1, protocol={"time": [3], "a": [0]})
    assert ended.attrs["mean_latency"] == np.inf


def test_a_row_holds_at_an_output_that_rounding_puts_before_it():
    times = np.round(np.arange(11) * 0.07, 2)
    assert (np.linspace(0, 0.7, 11) < times).any()
    course = casite.transient(ONE, 0.7, 11, protocol={"time": times, "cytosol.bulk": range(11)})
    assert course["cytosol.mean"].tolist() == list(range(11))


def test_a_step_comes_before_the_rows():
    both = casite.transient(ONE, 4, 5, {"b": 1}, protocol={"time": [2], "a": [3]})
    rows = casite.transient(ONE, 4, 5, protocol=as_table({0: {"b": 1}, 2: {"a": 3}}))
    np.testing.assert_allclose(both.open_probability, rows.open_probability, rtol=1e-12)
    with pytest.raises(InputError, match=r"row 0, column 2 .*the step also sets gating.a"):
        casite.transient(ONE, 4, 5, {"a": 1}, protocol={"time": [0], "a": [3]})


def test_equal_rows_share_their_chain(monkeypatch):
    built = []
    monkeypatch.setattr(courses, "retuned", lambda *given: built.append(1) or retuned(*given))
    casite.transient(ONE, 100, protocol={"time": range(1, 100), "a": [1, 2, 3] * 33})
    assert len(built) == 3


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("real/counted-dyad", {"outside.voltage": 10.0}),
        ("small", {"gating.ki": 0.0, "lumen.tau": 3.0}),
        ("extended/spatial-n4", {"cytosol.diffusion": 0.1}),
    ],
)
def test_a_retuned_chain_is_the_one_built_anew(name, changes):
    old = casite.build(SITES / f"{name}.toml")
    before = old.generator.copy()
    new = retuned(old, old.site.replace(changes), changes)
    built = type(old)(type(old.space)(new.site, old.caps))
    assert (new.generator != built.generator).nnz == 0
    np.testing.assert_array_equal(new.column("ca"), built.column("ca"))
    assert (old.lines.matrix() != before).nnz == 0


def test_an_automatic_cap_suits_every_row():
    model = COUNTED.replace({"lumen.max_ions": "auto", "permeability": 0})
    rows = {"time": [1, 5], "lumen.bulk": [3000, 300]}
    course = casite.transient(model, 5, 6, protocol=rows)
    expected = 3000 - 2700 * np.exp(-(course.time - 1).clip(0) / 2)
    np.testing.assert_allclose(course["lumen.mean"], expected, rtol=1e-7)
    with pytest.raises(TruncationError, match="max_ions = 24"):
        casite.transient(COUNTED, 5, 6, protocol=rows)


def test_the_mean_puff():
    course = casite.transient(REAL / "subunit-puff.toml", 200, 5, threshold=3, from_spark=True)
    opened = [0.5, 0.0329118571, 0.00168603835, 0.000556023173, 0.000497168056]
    np.testing.assert_allclose(course.open_probability, opened, rtol=1e-7)
    assert course.open_channels[0] == pytest.approx(3)
    assert course.attrs["ions_released"] == pytest.approx(8070.83424, rel=1e-7)


def test_a_spark_under_a_protocol():
    course = casite.transient(ONE, 2, 3, None, 1, from_spark=True, protocol={"time": [0], "a": [0]})
    np.testing.assert_allclose(course.open_channels, np.exp(-2 * course.time), rtol=1e-10)


def test_a_mean_spark_needs_sparks():
    with pytest.raises(InputError, match="needs --threshold"):
        casite.transient(ONE, 1, from_spark=True)
    with pytest.raises(InputError, match="only one"):
        casite.transient(ONE, 1, threshold=1, from_spark=True, after_spark=True)
    with pytest.raises(NoAnswerError, match="no mean spark"):
        casite.transient(
            ONE.replace({"cytosol.bulk": 0, "a": "ca"}), 1, 2, None, 1, from_spark=True
        )


def test_a_path_follows_the_exact_course():
    # Independent channels: one path of many is the mean of many paths of one.
    many, rows = 20_000, {"time": [1, 2, 2.5, 4], "a": [3, 0, 3, 1], "cytosol.bulk": [1, 9, 1, 4]}
    exact = casite.transient(ONE, 4, 9, protocol=rows)
    path = casite.simulate(ONE.replace(channels=many), 4, 9, protocol=rows)
    p = exact.open_probability
    assert (abs(path.n_open / many - p) < 4 * np.sqrt(p * (1 - p) / many)).all()
    assert path.ca.tolist() == exact["cytosol.mean"].tolist() == [1, 1, 1, 1, 9, 1, 1, 1, 4]
    assert path.attrs["cytosol"] == pytest.approx({"mean": 2, "sd": np.sqrt(7)})
    released = 4 * path.attrs["release_flux"] / many
    assert released == pytest.approx(exact.attrs["ions_released"], rel=0.02)
    assert path.attrs["standard_errors"]["release_flux"] is None


def test_rows_that_outnumber_the_events_do_not_bias_a_path():
    rows = {"time": np.arange(12_000) / 8, "a": [0, 4] * 6000}
    path = casite.simulate(ONE, 1500, protocol=rows)
    # The mean over one period of 0.25 ms, once the start is forgotten.
    period = casite.transient(ONE, 20, 2001, protocol=rows).open_probability[-25:].mean()
    assert path.attrs["open_probability"] == pytest.approx(period, abs=0.04)


def test_a_path_cannot_change_its_geometry():
    rows = {"time": [1], "cytosol.diffusion": [0.1]}
    with pytest.raises(InputError, match=r"row 0, column 2 .*use transient"):
        casite.simulate(site("extended/spatial-n4"), 2, protocol=rows)


@pytest.mark.parametrize("analysis", [casite.transient, casite.simulate])
def test_the_protocol_is_not_overwritten(analysis, tmp_path):
    (path := tmp_path / "protocol.csv").write_text("time,a\n1,2\n")
    with pytest.raises(InputError, match="overwrite the input"):
        analysis(ONE, 2, protocol=path, out=path)
