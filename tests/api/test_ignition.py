"""Ignition, against dense solves, closed forms, the fidelity and differences."""

import json
import math
from fractions import Fraction
from itertools import accumulate, product
from operator import mul

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import casite
from casite.analysis.ignition import chances
from casite.analysis.ignition.tiers import Followed
from casite.cli import main
from casite.model.network.compiling import network_of

SPACE = {"mode": "spatial", "bulk": 0.2, "diffusion": 0.25, "length": 0.5, "offset": 0.015}
FAST = {"mode": "fast", "bulk": 0.2, "volume": 0.001, "tau": 0.01}
CLAMPED = {"mode": "clamped", "bulk": 0.2}
SLOW_LUMEN = {"mode": "continuous", "bulk": 1000.0, "volume": 0.001, "tau": 5.0}
SLOW_CYTOSOL = {"mode": "continuous", "bulk": 0.2, "volume": 0.01, "tau": 0.5}
PLACES = [[0, 0], [0.03, 0], [0.06, 0.01], [0.02, 0.03], [0.1, 0.08]]
OPENING = "a * ca^1.5 * exp(j * (neighbours(O) - neighbours(C)))"
TWO_STATES = ("C", "O", OPENING), ("O", "C", "b * exp(j * neighbours(C))")
TWO_OPEN = (*TWO_STATES, ("C", "P", "a * ca"), ("O", "P", "c * ca"), ("P", "O", "b * count(P)"))
TWO_OPEN += (("P", "C", "c + j * neighbours(O)"),)
PLAIN = ("C", "O", "a * ca^1.5"), ("O", "C", "b")


def site_with(steps=TWO_STATES, channels=5, cytosol=SPACE, gating=(), **tables):
    states = sorted({state for step in steps for state in step[:2]}, reverse=True)
    scheme = {
        "states": states,
        "open": [state for state in states if state != "C"],
        "transitions": [dict(zip(("from", "to", "rate"), step, strict=True)) for step in steps],
        "parameters": {"a": 0.002, "b": 0.5, "c": 0.05, "j": 0.2},
    }
    tables = {"layout": {"positions": PLACES[:channels], "contact": 0.04}} | tables
    tables = {"lumen": {"mode": "clamped", "bulk": 1000}, "permeability": 8e-4} | tables
    return casite.Site(channels=channels, cytosol=cytosol, gating=scheme | dict(gating), **tables)


def counted(steps, channels, **tables):
    return site_with(steps, channels, **{"cytosol": FAST, "layout": None} | tables)


@pytest.fixture(params=["elimination", "iteration"])
def method(request, monkeypatch):
    if request.param == "iteration":
        monkeypatch.setattr(chances, "_SMALL_TIER", 0)
        monkeypatch.setattr(chances, "_LARGEST_TIER", 0)
    return request.param


def dense_two_open(threshold):
    """Each channel's chance and the mean, for TWO_OPEN at PLACES, from the physics itself."""
    places = np.array(PLACES)
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    r, touches = np.hypot(apart, 0.015), (apart > 0) & (apart <= 0.04)
    W = np.exp(-r / 0.5) / (2 * np.pi * 0.25 * r)
    states = {"".join(state): k for k, state in enumerate(product("COP", repeat=5))}
    Q = np.zeros((len(states),) * 2)
    for (state, row), i in product(states.items(), range(5)):
        C, opened, P = (np.array(list(state)) == letter for letter in "COP")
        ca, shut, near = (
            0.2 + 8e-4 * 999.8 * W[i] @ ~C,
            touches[i][C].sum(),
            touches[i][opened].sum(),
        )
        rates = {
            "C": {"O": 0.002 * ca**1.5 * np.exp(0.2 * (near - shut)), "P": 0.002 * ca},
            "O": {"C": 0.5 * np.exp(0.2 * shut), "P": 0.05 * ca},
            "P": {"O": 0.5 * P.sum(), "C": 0.05 + 0.2 * near},
        }
        for target, rate in rates[state[i]].items():
            Q[row, states[state[:i] + target + state[i + 1 :]]] = rate
    n = np.array([5 - state.count("C") for state in states])
    between, h = (n > 0) & (n < threshold), 1.0 * (n >= threshold)
    A = np.diag(Q.sum(axis=1)) - Q
    h[between] = np.linalg.solve(A[between][:, between], Q[between] @ h)
    own = Q[0] * (np.array([list(state) for state in states]) != "C").T
    return own @ h / own.sum(axis=1), Q[0] @ h / Q[0].sum()


def test_several_open_states_match_a_dense_solve(method):
    found, (channels, mean) = casite.ignition(site_with(TWO_OPEN), 4), dense_two_open(4)
    assert found.channels == pytest.approx(channels, rel=max(found.error_estimate, 1e-13), abs=0)
    assert (0 < found.error_estimate < 1e-9) == (method == "iteration")
    assert (found.mean, found.mean_one_lower) == pytest.approx((mean, dense_two_open(3)[1]), 1e-10)
    assert found.states == 5 * 2 + 10 * 4 + 10 * 8


def test_the_bound_holds_where_the_iteration_stops_early(monkeypatch):
    for name, value in {"_SMALL_TIER": 0, "_ACCEPTED": 1}.items():
        monkeypatch.setattr(chances, name, value)
    for name, value in {"_RESIDUAL": 1e-2, "_GOOD_BOUND": 1}.items():
        monkeypatch.setattr(f"casite.analysis.ignition.iteration.{name}", value)
    found = casite.ignition(site_with(TWO_OPEN), 4)
    assert 1e-7 < abs(dense_two_open(4)[0] / found.channels - 1).max() < found.error_estimate < 1


@pytest.mark.parametrize(
    "site",
    [site_with(), site_with().mean_field(), site_with(cytosol=FAST), counted(PLAIN, 12)],
    ids=["space", "mean field", "contacts alone", "no layout"],
)
def test_with_two_states_the_mean_is_the_fidelity(site):
    found = casite.ignition(site, 4)
    assert found.mean == pytest.approx(casite.sparks(site, 4).fidelity, rel=1e-9)
    assert found.mean == pytest.approx(np.average(found.channels, weights=found.opening_rates))
    assert len(found.channels) == site.channels


def ruin(opening, closing, threshold):
    """The gambler's chance, in exact arithmetic."""
    odds = (Fraction(closing(n)) / Fraction(opening(n)) for n in range(1, threshold))
    return float(1 / sum(accumulate(odds, mul, initial=1)))


@pytest.mark.parametrize("a", [1e-120, 1e-3, 30.0])
def test_small_chances_keep_their_digits_among_100_followed_channels(a):
    grid = {"grid": [10, 10], "spacing": 0.03}
    site = counted((("C", "O", "a"), ("O", "C", "b")), 100, layout=grid).replace(a=a)
    found = casite.ignition(site, 3)
    expected = ruin(lambda n: (100 - n) * a, lambda n: n * 0.5, 3)
    assert found.channels == pytest.approx(np.full(100, expected), rel=1e-10, abs=0)


def test_a_chance_that_underflows_draws_a_warning():
    with pytest.warns(casite.CasiteWarning, match="lost its digits"):
        casite.ignition(counted(PLAIN, 5).replace(a=1e-200), 4)


def test_a_site_that_lingers_below_the_threshold():
    """It moves some 1e9 times around 16 open channels, so the gradient needs differences."""
    site = counted((("C", "O", "a"), ("O", "C", "b")), 32, cytosol=CLAMPED).replace(a=0.5)

    def exact(a):
        return ruin(lambda n: (32 - n) * a, lambda n: n * 0.5, 32)

    assert casite.ignition(site, 32).mean == pytest.approx(exact(0.5), rel=1e-12)
    slope = casite.sensitivities(site, "ignition.mean", threshold=32).attrs["derivatives"]
    assert slope["gating.a"] == pytest.approx((exact(0.500001) - exact(0.499999)) / 2e-6, 1e-5)


@settings(max_examples=15)
@given(st.integers(4, 130), st.integers(1, 3), st.integers(1, 3), st.floats(0, 1))
def test_ranks_follow_a_channel_that_opens_and_shuts(channels, kinds, n_open, place):
    rank = int(place * (Followed.size(channels, kinds, n_open) - 1))
    one = Followed(channels, kinds, n_open, np.array([rank]))
    movers = np.flatnonzero(one.closed[0])
    more = Followed(channels, kinds, n_open + 1, one.opened(kinds - 1)[0, movers])
    is_new = more.which == movers[:, None]
    assert more.states[is_new].tolist() == [kinds - 1] * len(movers)
    assert more.shut(kinds - 1)[is_new].tolist() == [rank] * len(movers)


def test_exchangeable_channels_agree_with_followed_ones(method):
    steps = (*PLAIN, ("O", "P", "c * ca"), ("P", "Q", "b"), ("Q", "C", "c * count(O) + b"))
    steps += (("C", "Q", "a"), ("Q", "O", "c"))
    found = casite.ignition(counted(steps, 5), 4)
    assert found.states == 3 + 6 + 10
    assert found.channels == pytest.approx(casite.ignition(site_with(steps, 5, FAST), 4).channels)


def test_subunits_of_which_one_opens_the_channel():
    dimers = counted(PLAIN, 5, gating={"subunits": 2, "opens_with": 1})
    steps = ("C", "O", "2 * a * ca^1.5"), ("O", "P", "a * ca^1.5"), ("P", "O", "2 * b"), PLAIN[1]
    expected = casite.ignition(counted(steps, 5), 4).mean
    assert casite.ignition(dimers, 4).mean == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("domain", ["lumen", "cytosol"])
def test_a_continuous_domain_starts_at_its_bulk(domain, method):
    """At a threshold of 2 the first channel stays open along one solution of an ODE."""
    g = 8e-4
    if domain == "lumen":
        site, start = counted(PLAIN, 5, lumen=SLOW_LUMEN), 1000.0
    else:
        site, start = counted(PLAIN, 5, cytosol=SLOW_CYTOSOL), 0.2

    def slopes(_, y):
        c, surviving, _ = y
        if domain == "lumen":
            ca = (0.1 * 0.2 + g * c) / (0.1 + g)
            speed = (1000 - c) / 5 - g * (c - ca) / 0.001
        else:
            ca, speed = c, (0.2 - c) / 0.5 + g * (1000 - c) / 0.01
        opening = 4 * 0.002 * ca**1.5
        return speed, -(opening + 0.5) * surviving, opening * surviving

    expected = solve_ivp(slopes, (0, 60), [start, 1, 0], "DOP853", rtol=1e-11, atol=1e-14).y[2, -1]
    assert casite.ignition(site, 2).mean == pytest.approx(expected, rel=1e-7)


def test_a_quick_continuous_domain_is_a_fast_one(method):
    quick = SLOW_LUMEN | {"volume": 1e-9, "tau": 1e-6}
    sites = (site_with(cytosol=FAST, lumen=quick | {"mode": m}) for m in ("continuous", "fast"))
    found, expected = (casite.ignition(site, 4).channels for site in sites)
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "site",
    [
        site_with(TWO_OPEN, 4, layout={"grid": [2, 2], "spacing": 0.03, "contact": 0.035}),
        site_with(TWO_OPEN).mean_field(),
        site_with(TWO_STATES, 3, SLOW_CYTOSOL),
    ],
    ids=["space", "mean field", "continuous"],
)
def test_the_gradient_matches_differences(site, method):
    mean, gradient = chances.mean_and_gradient(network := network_of(site), 3)
    direction = np.random.default_rng(0).uniform(0.5, 1.5, len(gradient))
    steps = {
        key: 1e-5 * d * network.parameters[key] for key, d in zip(gradient, direction, strict=True)
    }
    low, high = (
        casite.ignition(
            site.replace({k: site.value(k) + side * s for k, s in steps.items()}), 3
        ).mean
        for side in (-1, 1)
    )
    assert sum(gradient[key] * steps[key] for key in steps) == pytest.approx((high - low) / 2, 1e-6)
    assert low != mean != high


def test_a_parameter_of_zero_has_a_derivative():
    site = site_with().replace(j=0)
    found = casite.sensitivities(site, "ignition.mean", threshold=3)
    low, high = (casite.ignition(site.replace(j=j), 3).mean for j in (-1e-5, 1e-5))
    assert found["gating.j"] == 0
    assert found.attrs["derivatives"]["gating.j"] == pytest.approx((high - low) / 2e-5, 1e-4)
    assert found["gating.a"] + found["gating.b"] == pytest.approx(0, abs=1e-10)  # a unit of time
    assert found["cytosol.diffusion"] == pytest.approx(-found["permeability"])  # only g/D counts
    assert found["permeability"] > 1


def test_traps_and_sites_that_never_open(method):
    # A channel in P stays there, and with all of them in P nothing moves.
    trap = ("C", "O", "a * count(O)"), ("O", "C", "b"), ("O", "P", "c")
    found = casite.ignition(site_with(trap, 3, FAST), 2)
    assert found.mean is None
    assert found.channels == pytest.approx([0.004 / 0.554] * 3)
    blocked = counted((("C", "O", "a * max(2 - n_open, 0)"), PLAIN[1]), 5)
    assert casite.ignition(blocked, 4).mean == 0
    assert casite.ignition(blocked, 1).to_dict()["mean_one_lower"] is None


def test_it_says_when_the_threshold_matters():
    site = counted(PLAIN, 30)
    low, high = (casite.ignition(site, threshold) for threshold in (2, 12))
    assert (low.threshold_matters, high.threshold_matters) == (True, False)
    assert f"matters: {1 - low.mean:.1%} of the openings that reach 1" in repr(low)
    assert "matters little" in repr(high)


@pytest.mark.parametrize(
    ("site", "threshold", "words"),
    [
        (site_with(), 6, "from 1 to 5"),
        (site_with(TWO_OPEN, gating={"open": ["O"]}), 2, r"has 2 \(P, C\)"),
        (counted(PLAIN, 3, gating={"subunits": 4}), 2, "4 subunits"),
        (counted(PLAIN, 3, lumen=SLOW_LUMEN | {"mode": "counted"}), 2, "lumen.mode=continuous"),
        (site_with((("C", "O", "1 - neighbours(O)"), PLAIN[1])), 4, "C -> O.* negative.*O=2"),
        (site_with(PLAIN, 400, layout={"grid": [20, 20], "spacing": 0.03}), 200, "that fits is"),
    ],
)
def test_refusals_give_the_reason(site, threshold, words):
    with pytest.raises(casite.InputError, match=words):
        casite.ignition(site, threshold)


def test_a_sweep_needs_no_whole_chain(tmp_path):
    site = site_with(TWO_STATES, 64, layout={"grid": [8, 8], "spacing": 0.03, "contact": 0.035})
    options = {"threshold": 2, "out": tmp_path / "table.csv"}
    table = casite.sweep(site, {"a": [0.001, -1, 0.003]}, ignition=True, **options)
    assert table["ignition.mean"][2] == casite.ignition(site.replace(a=0.003), 2).mean
    assert "negative" in table["error"][1]
    ax = casite.plot(options["out"], ax=Figure().add_subplot())
    assert ax.get_ylabel() == "Mean ignition"
    assert "--ignition" in casite.sweep(site, {"a": [1]}, threshold=2)["error"][0]
    with pytest.raises(casite.InputError, match="needs a threshold"):
        casite.sweep(site, {"a": [1]}, ignition=True)


def test_the_commands_and_the_figure(tmp_path, monkeypatch):
    def run(line, status=0):
        done = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.output

    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(site_with(cytosol=FAST).to_toml(), encoding="utf-8")
    found = casite.ignition("s.toml", 3)
    dots = found.plot(ax=Figure().add_subplot()).collections[0]
    assert dots.get_array().tolist() == found.channels.tolist()
    assert dots.get_offsets().tolist() == PLACES
    run("ignition s.toml --threshold 3 --out t.csv --plot a.svg")
    run("plot s.toml --kind ignition --threshold 3 --out b.svg")
    assert all("reaches 3" in (tmp_path / n).read_text("utf-8") for n in ("a.svg", "b.svg"))
    pd.testing.assert_frame_equal(pd.read_csv("t.csv"), found.to_frame())
    printed = json.loads(run("sensitivities s.toml --of ignition.mean --threshold 3 --json"))
    assert printed["value"] == found.mean
    assert math.copysign(1, printed["elasticities"]["gating.b"]) == -1
    assert f"{found.mean:.7g}" in run("sweep s.toml --vary b=0.5 --ignition --threshold 3")
    assert "--threshold" in run("sensitivities s.toml --of ignition.mean", 2)
    assert "takes no tol" in run("sweep s.toml --vary b=1 --ignition --threshold 3 --tol 1e-3", 2)
