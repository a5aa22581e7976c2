"""The linear solver, direct and iterative, against dense solves."""

import numpy as np
import pytest
from hypothesis import given, settings

import casite
from casite.solvers.linear import LinearSystem, flow_into, rate_into
from casite.solvers.problem import Problem
from tests.reference import random_sites
from tests.solvers import chains
from tests.support import site, solve_truncated

SITES = {
    "lumen": ("small", {"channels": 5, "lumen.max_ions": 24}),
    "both": ("both-counted", {"channels": 2, "lumen.max_ions": 9, "cytosol.max_ions": 11}),
    "neither": ("small", {"channels": 16, "lumen.mode": "fast"}),
}


@pytest.fixture(scope="module", params=SITES)
def case(request):
    name, changes = SITES[request.param]
    result = solve_truncated(site(name).replace(changes))
    chain = result.chain
    n_open = chain.states["n_open"].to_numpy()
    return Problem(chain.lines), chain.generator.toarray(), result.pi, n_open


def close(found, exact, weights=1.0):
    return np.linalg.norm((found - exact) * weights) <= 1e-7 * np.linalg.norm(exact * weights)


def test_flows(case):
    problem, q, pi, _ = case
    rates = q - np.diag(q.diagonal())
    np.testing.assert_allclose(flow_into(problem, pi), pi @ rates, rtol=1e-12)
    np.testing.assert_allclose(rate_into(problem, pi), rates @ pi, rtol=1e-12)


@pytest.mark.parametrize("method", ["gth", "multilevel"])
@pytest.mark.parametrize("part", ["shifted", "lines", "ragged"])
def test_regular_systems(case, part, method):
    problem, q, pi, n_open = case
    rng = np.random.default_rng(0)
    keep = {"shifted": None, "lines": n_open < 2, "ragged": rng.random(len(pi)) < 0.9}[part]
    shift = 0.01 if keep is None else 0.0
    system = LinearSystem(problem, pi, keep, shift, method=method)
    keep = np.ones(len(pi), bool) if keep is None else keep
    matrix = shift * np.eye(keep.sum()) - q[keep][:, keep]
    signed, feed = rng.normal(size=len(pi)), pi * (n_open == 1)
    x = system.solve(signed * pi, tol=1e-7)
    assert not x[~keep].any()
    assert close(x[keep], np.linalg.solve(matrix.T, (signed * pi)[keep]))
    exact = np.linalg.solve(matrix, signed[keep])
    assert close(system.solve_adjoint(signed, tol=1e-7)[keep], exact, np.sqrt(pi[keep]))
    assert close(system.occupation(feed)[keep], np.linalg.solve(matrix.T, feed[keep]))


@pytest.mark.parametrize("method", ["gth", "multilevel"])
def test_the_singular_system_gives_the_group_inverse(case, method):
    problem, q, pi, n_open = case
    stationary = np.outer(np.ones(len(pi)), pi)
    inverse = np.linalg.inv(stationary - q) - stationary
    system = LinearSystem(problem, pi, method=method)
    assert close(system.solve(pi * n_open), (pi * n_open) @ inverse)
    assert close(system.solve_adjoint(n_open), inverse @ n_open, np.sqrt(pi))


@pytest.mark.parametrize("method", ["gth", "multilevel"])
def test_a_constant_is_all_stationary_part(case, method):
    problem, _, pi, _ = case
    system = LinearSystem(problem, pi, method=method)
    for value in np.random.default_rng(0).random(20):
        assert not system.solve_adjoint(np.full(len(pi), value)).any()


@pytest.mark.parametrize("method", ["gth", "multilevel"])
def test_an_occupation_is_right_where_it_is_tiny(method):
    """Started beside one end of a corridor, against a drift: the gambler's ruin."""
    size, up = 6000, 0.98
    matrix, pi = chains.birth_death([up] * size, [1.0] * size)
    keep, feed = np.ones(size + 1, bool), np.zeros(size + 1)
    keep[[0, -1]], feed[1] = False, 1
    x = LinearSystem(Problem(matrix), pi, keep, method=method).occupation(feed)
    assert x[-2] * up == pytest.approx((1 / up - 1) / (up**-size - 1), rel=1e-6)


@settings(max_examples=30)
@given(random_sites())
def test_random_sites(made):
    result = solve_truncated(made.load())
    q = result.chain.generator.toarray()
    shift, right = 1e-3 * (1 - q.diagonal().min()), np.linspace(-1, 2, len(q))
    system = LinearSystem(Problem(result.chain.lines), result.pi, shift=shift)
    assert close(system.solve(right), np.linalg.solve(shift * np.eye(len(q)) - q.T, right))


def test_failure_raises():
    matrix, pi = chains.double_well(3, 80)
    with pytest.raises(casite.NoAnswerError, match="did not converge"):
        LinearSystem(Problem(matrix), pi, method="multilevel").solve_adjoint(pi, tol=1e-20)
    trap = Problem(chains.generator([[0, 1.0, 1.0], [0, 0, 0], [1.0, 0, 0]]))
    with pytest.raises(casite.NoAnswerError, match="never left"):
        LinearSystem(trap, np.ones(3), np.array([True, True, False]))
