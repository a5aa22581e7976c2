"""What is written once in the network works in every analysis. docs/architecture.md shows this."""

import math

import numpy as np
import pytest

import casite
from casite.model.network import compiling
from casite.model.network.parts import Statistic

K, VOLUME, TAU, BULK, PUMP = 602.214076, 0.01, 2.0, 3.0, 0.25
SITE = f"""
channels = 2
permeability = 0
lumen = {{ mode = "clamped", bulk = 100 }}
cytosol = {{ mode = "counted", bulk = {BULK}, volume = {VOLUME}, tau = {TAU} }}
[gating]
states = ["C", "O"]
open = ["O"]
transitions = [{{ from = "C", to = "O", rate = 1 }}, {{ from = "O", to = "C", rate = 2 }}]
"""


def add_pump(top):
    top.parameter("pump", PUMP)
    top.event("pumping", "pump * ions", {"cytosol": -1}, ions="cytosol.ions")
    share = Statistic(("pumped_share",), "pumped share", in_course=True)
    means = {"pumped": top.mean("pumping"), "entered": top.mean("x", x="cytosol.refill")}
    top.statistic(share, "pumped / entered", **means)


@pytest.fixture
def site(monkeypatch):
    plain = compiling.add_statistics
    monkeypatch.setattr(
        compiling, "add_statistics", lambda *both: (plain(*both), add_pump(both[0]))
    )
    compiling._compile.cache_clear()
    yield casite.loads(SITE)
    compiling._compile.cache_clear()


def pumped_share(tau):
    """Each ion leaves at 1/tau for the reservoir, and at PUMP through the pump."""
    return PUMP / (PUMP + 1 / tau)


def test_it_is_solved(site):
    result = casite.solve(site)
    assert result.pumped_share == pytest.approx(pumped_share(TAU), rel=1e-9)
    assert result.cytosol.mean == pytest.approx(BULK * (1 - pumped_share(TAU)), rel=1e-9)
    assert result.to_dict()["pumped_share"] == result.pumped_share
    assert "pumped share" in repr(result)


def test_it_is_simulated(site):
    found = casite.simulate(site, 20_000, seed=1).attrs
    error = found["standard_errors"]["pumped_share"]
    assert 0 < error < 0.003
    assert found["pumped_share"] == pytest.approx(pumped_share(TAU), abs=4 * error)


def test_it_is_differentiated(site):
    found = casite.sensitivities(site, "pumped_share")
    expected = 1 - pumped_share(TAU)
    assert found[["pump", "cytosol.tau"]].tolist() == pytest.approx([expected, expected], rel=1e-7)
    assert found["cytosol.volume"] == pytest.approx(0, abs=1e-7)


def test_it_is_swept(site):
    table = casite.sweep(site, {"cytosol.tau": [1, 4]})
    assert table["pumped_share"].tolist() == pytest.approx([pumped_share(1), pumped_share(4)])


def test_it_is_in_time_courses(site):
    table = casite.transient(site, 4, 5, step={"cytosol.bulk": 2 * BULK})
    rising = 1 - 0.5 * np.exp(-(PUMP + 1 / TAU) * table["time"])
    np.testing.assert_allclose(table["pumped_share"], pumped_share(TAU) * rising, rtol=1e-7)


def test_the_integral_of_a_flux_is_exact():
    site = casite.loads(SITE).replace({"permeability": 1e-3, "cytosol.mode": "clamped"})
    opening = {"from": "C", "to": "O", "rate": 4}
    step = {"gating.transitions": [opening, site.gating.transitions[1]]}
    # One channel's open probability relaxes from 1/3 to 2/3, at the rate 6 per ms.
    open_time = 2 / 3 - (1 - math.exp(-6)) / (3 * 6)
    released = casite.transient(site, 1, 2, step=step).attrs["ions_released"]
    assert released == pytest.approx(2 * open_time * K * 1e-3 * (100 - BULK), rel=1e-8)
