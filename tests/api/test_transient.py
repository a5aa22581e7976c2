import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import casite
from casite.errors import InputError, NoAnswerError, TruncationError
from casite.model.chain.caps import starting_caps
from tests.reference import NaiveChain, RandomSite, random_sites
from tests.support import DYNAMICS, dense_gth, site

CHANNELS = casite.loads("""
channels = 1
permeability = 0
lumen = { mode = "clamped", bulk = 1000 }
cytosol = { mode = "clamped", bulk = 1 }
[gating]
states = ["C", "O"]
open = ["O"]
transitions = [{ from = "C", to = "O", rate = "a" }, { from = "O", to = "C", rate = "b" }]
parameters = { a = 0.1, b = 2.0 }
""")
COUNTED = CHANNELS.replace(lumen={"mode": "counted", "bulk": 1000, "volume": 1e-4, "tau": 2})


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    """The reference course, and the file that it wrote."""
    out = tmp_path_factory.mktemp("course") / "course.csv"
    return casite.transient(site("small"), 40, 5, {"cytosol.bulk": 10}, 3, out=out), out


@pytest.mark.parametrize("column", DYNAMICS["course"])
def test_reference_course(course, column):
    np.testing.assert_allclose(course[0][column], DYNAMICS["course"][column], rtol=1e-6)


def test_reference_latency(course):
    assert course[0].attrs["mean_latency"] == pytest.approx(DYNAMICS["mean_latency"], rel=1e-6)


def test_the_columns_of_a_course(course):
    assert list(course[0]) == [*DYNAMICS["course"], "release_flux"]


def test_the_file_holds_the_course(course):
    table, out = course
    pd.testing.assert_frame_equal(pd.read_csv(out), table)


def test_recovery_takes_the_mean_interval():
    result = casite.solve(site("small"))
    table = casite.transient(result, 1e5, 11, threshold=3, after_spark=True)
    assert table.attrs["mean_latency"] == pytest.approx(result.sparks(3).mean_interval, rel=1e-7)
    assert table["open_probability"].iloc[0] == 0
    assert table["open_probability"].iloc[-1] == pytest.approx(result.open_probability, rel=1e-7)


@pytest.mark.parametrize("opening", [3.0, 1e-7, 1e-25])
@pytest.mark.parametrize("duration", [2, 1e4, 1e9])
def test_one_channel(opening, duration):
    table = casite.transient(COUNTED.replace(a=opening / 10), duration, 9, {"a": opening}, 1)
    time, first, final = table["time"], opening / (opening + 20), opening / (opening + 2)
    relaxing = final + (first - final) * np.exp(-(opening + 2) * time)
    np.testing.assert_allclose(table["open_probability"], relaxing, rtol=1e-6)
    np.testing.assert_allclose(table["spark_probability"], -np.expm1(-opening * time), rtol=1e-6)
    assert table.attrs["mean_latency"] == pytest.approx(1 / opening)


@pytest.mark.parametrize("bulk", [100, 3000])
def test_a_large_lumen_drifts_to_its_new_bulk(bulk):
    table = casite.transient(COUNTED.replace({"lumen.volume": 2e-3}), 40, 21, {"lumen.bulk": bulk})
    expected = bulk + (1000 - bulk) * np.exp(-table["time"] / 2)
    np.testing.assert_allclose(table["lumen.mean"], expected, rtol=1e-6)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(random_sites(), st.sampled_from([0.3, 30.0, 1000.0]))
def test_against_a_dense_exponential(drawn, duration):
    gating = drawn.tables["gating"]
    rate = gating["parameters"]["k0"] * 7
    gating = {**gating, "parameters": {**gating["parameters"], "k0": rate}}
    after = NaiveChain(RandomSite({**drawn.tables, "gating": gating}))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\w+\.max_ions = ", casite.CasiteWarning)
        table = casite.transient(drawn.load(), duration, 4, {"k0": rate}, allow_truncation=True)
    pi, jump = dense_gth(NaiveChain(drawn).generator), expm(after.generator * duration / 3)
    jump /= jump.sum(axis=1, keepdims=True)
    course = np.array([pi @ np.linalg.matrix_power(jump, k) for k in range(4)])
    table["n_open"] = table["open_probability"] * drawn.tables["channels"]
    for name, column in [("n_open", "n_open"), ("lumen.mean", "ca_lumen"), ("cytosol.mean", "ca")]:
        expected = course @ after.column(column)
        np.testing.assert_allclose(table[name], expected, atol=1e-6 * expected.max() + 1e-14)


def test_a_spark_that_never_comes():
    table = casite.transient(CHANNELS, 1e5, 3, {"a": 0}, threshold=1)
    assert table.attrs["mean_latency"] == math.inf
    assert not table["spark_probability"].any()
    with pytest.raises(NoAnswerError, match="no spark ever ends"):
        casite.transient(CHANNELS.replace(a=0), 1, threshold=1, after_spark=True)


def test_a_cap_is_watched_during_the_course():
    with pytest.raises(TruncationError, match=r"lumen\.max_ions = 130"):
        casite.transient(COUNTED.replace({"lumen.max_ions": 130}), 20, step={"lumen.bulk": 3000})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": 0}, "duration must be more than 0"),
        ({"duration": math.nan}, "duration must be a finite"),
        ({"points": 1}, "at least 2"),
        ({"after_spark": True}, "needs --threshold"),
        ({"threshold": 2}, "threshold"),
        ({"step": "a=2"}, "maps keys"),
        ({"step": {"channels": 2}}, "cannot change channels"),
        ({"step": {"lumen.mode": "fast"}}, "cannot change lumen.mode"),
        ({"step": {"lumen.volume": 1}}, "cannot change lumen.volume"),
        ({"step": {"lumen.max_ions": 500}}, "cannot change lumen.max_ions"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        casite.transient(COUNTED, **{"duration": 1, **change})


def test_an_automatic_cap_grows_to_hold_an_overshoot():
    """A store that refills slowly empties into the cytosol, far above either steady state."""
    lumen = {"mode": "counted", "bulk": 50, "volume": 1e-3, "tau": 1000}
    cytosol = {"mode": "counted", "bulk": 0, "volume": 0.1, "tau": 5}
    model, step = CHANNELS.replace(lumen=lumen, cytosol=cytosol, b=0), {"permeability": 1e-3}
    table = casite.transient(model, 8, 5, step)
    ions = table["cytosol.mean"] * 60.2214076
    assert ions.max() > starting_caps(model.replace(step))["cytosol"]
    assert table.attrs["cap_probability"]["cytosol"] < 1e-10
    # The channel stays open, so the means obey linear equations: (lumen, cytosol, 1).
    rates = np.array([[-1.001, 1, 0.05], [0.01, -0.21, 0], [0, 0, 0]])
    exact = np.array([expm(rates * t) @ [50, 0, 1] for t in table["time"]])
    np.testing.assert_allclose(table[["lumen.mean", "cytosol.mean"]], exact[:, :2], rtol=1e-6)


@pytest.mark.parametrize("total", [0, 60_000])
def test_a_step_of_the_buffer_keeps_the_count_and_ends_at_the_new_site(total):
    changes = {"channels": 2, "lumen.volume": 1e-5, "lumen.max_ions": "auto"}
    model, step = site("extended/buffered").replace(changes), {"lumen.buffer.total": total}
    free = casite.transient(model, 1e5, 2, step)["lumen.mean"]
    assert free[1] == pytest.approx(casite.solve(model.replace(step)).lumen.mean, rel=1e-6)
    assert free[0] < 500 if total else free[0] > 15_000


def test_a_full_sized_site_whose_channels_are_cut_loose():
    """With no release each channel gates by itself, and the lumen refills at its own rate."""
    result, ca = casite.solve("ca-n2"), 30
    step = {"permeability": 0, "cytosol.bulk": ca}
    course = casite.transient(result, duration=1000, step=step)
    gating = result.chain.site.gating
    names, Q = list(gating.states), np.zeros((4, 4))
    for move in gating.transitions:
        rate = float(move.rate.evaluate(gating.parameters)) * ca**move.binds
        Q[names.index(move.source), names.index(move.target)] = rate
    Q -= np.diag(Q.sum(axis=1))
    start = np.array([result.occupancy[name] for name in names])
    opened = [(start @ expm(Q * time))[names.index("O")] for time in course["time"]]
    np.testing.assert_allclose(course["open_probability"], opened, rtol=1e-8)
    refilled = 1000 + (result.lumen.mean - 1000) * np.exp(-course["time"])
    np.testing.assert_allclose(course["lumen.mean"], refilled, rtol=1e-8)
