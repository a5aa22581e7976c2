"""Paths of channels that each have rates of their own, and tables that many paths share."""

import math

import numpy as np
import pytest

import casite
from casite.analysis.simulation import path as path_module
from casite.analysis.simulation.events import Events
from casite.analysis.simulation.path import Path
from casite.analysis.simulation.start import Rest
from casite.analysis.simulation.state import inputs_in
from casite.analysis.simulation.trial import LeadIn, Trial
from casite.model.network.compiling import network_of
from casite.model.network.values import Values
from tests.api.test_simulate import assert_agrees
from tests.support import flat, site

SPACE = {
    "permeability": 0.0008,
    "lumen": {"mode": "clamped", "bulk": 1000},
    "cytosol": {"mode": "spatial", "bulk": 0.1, "diffusion": 0.25, "length": 0.5, "offset": 0.015},
}
LIVELY = {"gating.coupling": 0.3, "cytosol.bulk": 60}
RATES = [
    "ca^2.1 * exp(0.2 * (neighbours(O) - neighbours(C))) / 1e4",
    "log(2 + ca) / (1 + neighbours(I)) + tanh(n_open / 9)",
    "(neighbours(O) * ca / 99)^1.5 + 0.1",  # a power of 0, which the series leave to the C library
    "2^-neighbours(C) + max(ca, 70) / (50 + count(I))",
]


def lattice(kind, rows, columns):
    shape = {"channels": rows * columns, "layout.grid": [rows, columns]}
    model = site("real/lattice-3x3").replace(shape | (SPACE if kind == "space" else {}))
    return model.replace(LIVELY)


@pytest.mark.parametrize("mean_field", [False, True])
@pytest.mark.parametrize("name", ["space", "dyad"])
def test_a_small_lattice_agrees_with_its_exact_solve(name, mean_field):
    model = lattice(name, 2, 3)
    model = model.mean_field() if mean_field else model
    result = casite.solve(model)
    exact = flat(result.to_dict()) | flat(result.sparks(2).to_dict())
    assert_agrees(casite.simulate(model, 1e5, threshold=2).attrs, exact, 0.1)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 3), (2, 4), (7, 7)])
def test_the_total_rate_is_that_of_numpy_along_a_path(rows, columns):
    pairs = zip(["CO", "OI", "IC", "OC"], RATES, strict=True)
    steps = [{"from": a, "to": b, "rate": rate} for (a, b), rate in pairs]
    gating = {"states": ["C", "O", "I"], "open": ["O"], "transitions": steps}
    model = lattice("space", rows, columns).replace(gating=gating)
    network, random = network_of(model), np.random.default_rng(0)
    state = Rest(model).draw(random)
    events, happened = Events(network, state), 0
    for _ in range(10):
        path = Path(network, state, random, events=events)
        path.follow("", 20, 1)
        state, happened = path.state, happened + path.happened
        values = Values(network, inputs_in(network, state))
        total = sum(np.sum(values[e.rate] * state.pools[0][:, e.source]) for e in network.events)
        assert events.memory.tails[0] == pytest.approx(total, rel=1e-12)
    assert happened > 20


def test_a_path_on_a_lattice_does_not_depend_on_its_points():
    few, many = (casite.simulate(lattice("space", 7, 7), 100, n, 1) for n in (11, 101))
    np.testing.assert_array_equal(few["n_open"], np.asarray(many["n_open"])[::10])
    assert few.attrs["events"] == many.attrs["events"] > 100


@pytest.mark.parametrize("name", ["both-counted", "real/lattice-3x3", "real/couplon"])
def test_earlier_paths_leave_no_trace_in_shared_tables(name):
    model = lattice("dyad", 3, 3) if "lattice" in name else site(name)
    model = model.replace({"outside.voltage": 0}) if model.outside else model
    lead = LeadIn.from_rest(model, 5.0)
    trial = Trial(lead, network_of(model), [], np.linspace(0, 200, 5), 1)
    typical = lead.rest.draw(np.random.default_rng(0))
    used = trial.tables(typical)
    trial.run(np.random.default_rng(1), None, 1, used)
    again, fresh = (
        trial.run(np.random.default_rng(2), None, 1, tables)
        for tables in (used, trial.tables(typical))
    )
    assert fresh.events > 0
    for one, other in zip(again, fresh, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("name", ["mean field", "real/hinch-2004"])
def test_the_table_of_jumps_continues_the_same_path(name, monkeypatch):
    if name == "mean field":
        model, duration = lattice("space", 2, 3).mean_field(), 3e4
    else:
        model, duration = site(name).replace({"outside.voltage": 0}), 2e6
    found = []
    for events in (math.inf, 1):
        monkeypatch.setattr(path_module, "pays_after", lambda _, events=events: events)
        found.append(casite.simulate(model, duration, threshold=1, burn_in=0))
    usual, quick = (flat(each.attrs) for each in found)
    assert quick["events"] == usual["events"] > 2**15  # beyond the first random numbers
    np.testing.assert_allclose(*found, rtol=1e-12)
    for key in flat(found[0].attrs["standard_errors"]):
        assert quick[key] == pytest.approx(usual[key], rel=1e-9), key
