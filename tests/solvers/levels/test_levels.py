"""The kernels of both kinds of level, against their plain NumPy equivalents."""

import numpy as np
import pytest

import casite
from casite.core.arrays import owners
from casite.core.threads import relaxation_phases
from casite.solvers.levels.aggregation import aggregate
from casite.solvers.levels.lines import LineLevel
from casite.solvers.levels.points import PointLevel
from tests.support import site


@pytest.fixture(params=["lines", "points"])
def case(request):
    changes = {"channels": 2, "lumen.max_ions": 3, "cytosol.max_ions": 18}
    chain = casite.build(site("both-counted").replace(changes))
    level = LineLevel(chain.lines) if request.param == "lines" else PointLevel.of(chain.generator)
    return level, chain.generator.toarray(), np.random.default_rng(0).uniform(1, 2, chain.size)


def test_products_and_flows(case):
    level, q, x = case
    np.testing.assert_allclose(level.net_flow(x), x @ q, atol=1e-12 * np.abs(q).max())
    flows = np.zeros((level.nodes, level.nodes))
    np.add.at(flows, (level.sources, owners(level.starts)), level.inflows(x))
    expected = (x[:, None] * q).reshape(level.nodes, level.length, level.nodes, -1).sum(axis=(1, 3))
    np.fill_diagonal(expected, 0)
    np.testing.assert_allclose(flows, expected)


@pytest.mark.parametrize("backward", [False, True])
def test_a_relaxation_solves_each_node_in_turn(case, backward):
    level, q, x = case
    expected = x.copy()
    for node in range(level.nodes)[:: -1 if backward else 1]:
        own = slice(node * level.length, (node + 1) * level.length)
        expected[own] = 0
        expected[own] = np.linalg.solve(-q[own, own].T, expected @ q[:, own])
    level.relax(x, backward)
    np.testing.assert_allclose(x, expected, rtol=1e-9)


def test_the_coarse_chain_is_the_weighted_lumping(case):
    level, q, x = case
    groups = aggregate(level.starts, level.sources, level.inflows(x), 2)
    coarsening = level.coarsening(groups)
    lump = np.kron(np.eye(groups.max() + 1)[groups], np.eye(level.length))
    sums = coarsening.restrict(x)
    assert len(sums) < len(x) / 2
    np.testing.assert_allclose(sums, x @ lump)
    factors = np.linspace(1, 3, len(sums))
    expected = x * (lump @ factors)
    flow = coarsening.coarse.net_flow(sums * factors)
    np.testing.assert_allclose(flow, expected @ q @ lump, atol=1e-11 * np.abs(q).max())
    coarsening.correct(x, factors)
    np.testing.assert_allclose(x, expected)


@pytest.mark.parametrize("reach", [1, 240, 260, 900])
def test_spans_that_run_together_are_out_of_reach(monkeypatch, reach):
    monkeypatch.setattr("casite.core.threads.cores", lambda: 8)
    phases = relaxation_phases(1000, reach, 1e9)
    assert sorted(i for phase in phases for span in phase for i in range(*span)) == [*range(1000)]
    assert (len(phases[0]) > 1) == (reach <= 250)  # four spans must each be as long as the reach
    for phase in phases:
        assert all(b[0] - a[1] >= reach for a, b in zip(phase, phase[1:], strict=False))  # noqa: RUF007
