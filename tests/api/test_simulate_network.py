"""Paths of populations and subunits, and of parts that are added to a network."""

import re

import numpy as np
import pytest

import casite
from casite.analysis.simulation import events
from casite.analysis.simulation.path import Path
from casite.analysis.simulation.start import stationary_state
from casite.analysis.simulation.state import State, inputs_in
from casite.cli.commands.simulate import _summary
from casite.model.network import compiling
from casite.model.network.parts import Statistic
from casite.model.network.values import Values
from tests.api.test_simulate import assert_agrees, two_states
from tests.model.test_extensions import extended
from tests.support import flat, site

STEPS = [
    {"from": "R", "to": "A", "rate": "0.6 + 0.1 * ca^1.3"},
    {"from": "A", "to": "R", "rate": "1 + count(A) / 10"},
]
TRIMER = {"subunits": 3, "opens_with": 2, "states": ["R", "A"], "open": ["A"], "transitions": STEPS}
QUICK_DYAD = {"kim": 0.5, "kom": 1, "ko": 0.01, "populations.lcc.gating.tau_L": 5}


def agrees_from_rest_and_from_pi(model, duration):
    result = casite.solve(model)
    exact = flat(result.to_dict()) | flat(result.sparks(1).to_dict())
    exact["sparks.fidelity"] = 1  # every opening reaches a threshold of 1
    for start in (model, result):
        found = casite.simulate(start, duration, threshold=1).attrs
        assert_agrees(found, exact, 0.1)
        assert set(flat(result._statistics)) - set(flat(found)) == {"states"}
    return found


@pytest.mark.parametrize(
    ("name", "changes", "duration"),
    [
        ("hinch-2004", {"outside.voltage": 0}, 2e6),
        ("counted-dyad", QUICK_DYAD, 2e4),
        ("tetramer", {}, 3e6),
        ("subunit-puff", {}, 5e6),
    ],
)
def test_populations_and_subunits(name, changes, duration):
    agrees_from_rest_and_from_pi(site(f"real/{name}").replace(changes), duration)


@pytest.mark.parametrize("mode", ["spatial", "mean-field"])
def test_subunits_in_space(mode):
    model = extended("spatial-n4").replace({"gating": TRIMER, "cytosol.mode": mode})
    agrees_from_rest_and_from_pi(model, 1e4)


@pytest.mark.parametrize("rate", ["ca^2.1", "exp(-300 * ca)", "(0 * n_open - ca)^-2", "ca^-40.5"])
def test_rates_of_followed_channels_are_those_of_numpy(rate):
    model = extended("spatial-n8").replace(gating=two_states(rate, 1).gating)
    network, random = compiling.network_of(model), np.random.default_rng(0)
    state = State([np.eye(2, dtype=int)[[0, 1, 0, 0, 1, 0, 0, 0]]], {})
    path = Path(network, state, random)
    path.follow("", 0, 1)
    rates = Values(network, inputs_in(network, state))[network.events[0].rate]
    total = rates @ state.pools[0][:, 0] + 2
    assert path._events.memory.tails[0] == pytest.approx(total, rel=1e-12)


def test_a_start_from_pi_has_every_pool():
    result, random = casite.solve(site("real/counted-dyad")), np.random.default_rng(0)
    starts = [stationary_state(result.chain.space, result.pi, random) for _ in range(400)]
    shares = np.mean([start.pools[1][0] for start in starts], axis=0) / 2
    np.testing.assert_allclose(shares, [*result.populations["lcc"].occupancy.values()], atol=0.06)


@pytest.fixture
def add_to_networks(monkeypatch):
    def add(more):
        usual = compiling.add_statistics
        monkeypatch.setattr(compiling, "add_statistics", lambda t, s: (usual(t, s), more(t)))
        compiling._compile.cache_clear()

    yield add
    compiling._compile.cache_clear()


def test_a_new_statistic_is_printed(add_to_networks):
    cubed = Statistic(("cubed",), "cubed openings", "channels³")
    add_to_networks(lambda top: top.statistic(cubed, "m", m=top.mean("n_open^3")))
    model = two_states(1, 1, channels=2)
    found = casite.simulate(model, 1e4).attrs
    assert found["cubed"] == pytest.approx(2.5, abs=4 * found["standard_errors"]["cubed"])
    assert re.search(
        r"cubed openings +2\.\d+ ± 0\.0\d+ channels³", _summary(found, compiling.network_of(model))
    )


@pytest.mark.parametrize("name", ["both-counted", "extended/spatial-n8", "real/subunit-puff"])
def test_the_size_of_the_caches_does_not_matter(name, monkeypatch):
    usual = casite.simulate(site(name), 2000, threshold=1)
    monkeypatch.setattr(events, "_ENTRY_BITS", 1)
    cramped = casite.simulate(site(name), 2000, threshold=1)
    np.testing.assert_array_equal(cramped, usual)
    for key in flat(usual.attrs["standard_errors"]):
        assert flat(cramped.attrs)[key] == pytest.approx(flat(usual.attrs)[key], rel=1e-9), key


def test_new_sums_events_and_statistics_need_no_change(add_to_networks):
    def more(top):
        ring = top.constant("ring", np.roll(np.eye(4), 1, axis=0) + 2 * np.roll(np.eye(4), 2, 0))
        for view in ("local", "mean", "variance"):
            top.sum(f"near_{view}", 0, 1, view, ring)
        top.sum("mine", 0, 1, "own")
        top.define("transition 0", "0.3 * exp(0.2 * near_local) + tanh(mine) / exprel(near_mean)")
        top.event("pump", "0.5 * (1 + near_variance)", {"lumen": 2})
        means = {"a": top.variance("near_variance"), "b": top.flow(0, 0, 1, "inside")}
        top.statistic(Statistic(("unevenness",), "unevenness"), "a", **means)
        top.statistic(Statistic(("sparks", "silent"), "silent steps", "per ms"), "b", **means)

    add_to_networks(more)
    lumen = {"mode": "counted", "bulk": 500, "volume": 1e-5, "tau": 0.5, "max_ions": 30}
    model = extended("spatial-n4").replace(gating=TRIMER, lumen=lumen, permeability=1e-5)
    errors = agrees_from_rest_and_from_pi(model, 1e4)["standard_errors"]
    assert errors["unevenness"] > 0 < errors["sparks"]["silent"]
