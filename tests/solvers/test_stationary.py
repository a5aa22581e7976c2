"""One table of methods × problems, against closed forms and a dense exact solve."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import casite
from casite.solvers import GTH, Multilevel, NotConvergedError, NotUniqueError, stationary
from tests.solvers import chains
from tests.support import dense_gth, site

METHODS = ["auto", "gth", "multilevel"]


def with_exact(matrix):
    return matrix, np.asarray(dense_gth(matrix.toarray()), float)


PROBLEMS = {
    "flat": lambda: chains.double_well(0),
    "wells": lambda: chains.double_well(30),
    "rough": lambda: chains.landscape(3 * np.random.default_rng(1).normal(size=(40, 40))),
    "steep queue": lambda: chains.birth_death([1e-3] * 70, [1.0] * 70),
    "long path": lambda: chains.birth_death([1.0] * 8000, [1.001] * 8000),
    "weak pairs": lambda: with_exact(chains.weakly_coupled(1e-14, 2)),
    "weak blocks": lambda: with_exact(chains.weakly_coupled(1e-30, 20)),
    "scattered": lambda: with_exact(chains.scattered(5)),
    "star": lambda: with_exact(chains.star(300)),
    "two states": lambda: chains.birth_death([2.0], [3.0]),
    "one state": lambda: (sparse.csr_array([[1.0]]), np.ones(1)),
}


@cache
def problem(name):
    return PROBLEMS[name]()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_entry_is_right_and_the_estimate_is_honest(name, method):
    matrix, exact = problem(name)
    solution = stationary(matrix, method)
    report = solution.report
    np.testing.assert_allclose(solution.pi, exact, rtol=1e-11 if report.method == "gth" else 1e-6)
    assert report.converged
    assert np.abs(solution.pi - exact).sum() <= 10 * report.error_estimate <= 1e-9


@pytest.mark.parametrize("name", ["flat", "wells", "rough", "long path", "scattered"])
@pytest.mark.parametrize("steps", [1, 3, 8])
def test_an_unconverged_vector_is_raised_with_an_honest_estimate(name, steps):
    matrix, exact = problem(name)
    with pytest.raises(NotConvergedError, match="--max-steps") as caught:
        stationary(matrix, Multilevel(max_steps=steps))
    error = pickle.loads(pickle.dumps(caught.value))  # noqa: S301 (as a worker would return it)
    assert (error.report.converged, error.report.steps) == (False, steps)
    assert error.pi.min() >= 0
    assert np.abs(error.pi - exact).sum() <= 10 * error.report.error_estimate


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-13])
def test_the_tolerance_bounds_the_error(tol):
    matrix, exact = problem("rough")
    assert np.abs(stationary(matrix, "multilevel", tol=tol).pi - exact).sum() <= tol


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_below_rounding_is_not_claimed(method):
    with pytest.raises(NotConvergedError):
        stationary(problem("scattered")[0], method, tol=1e-20)


def test_the_residual_is_that_of_p():
    matrix, _ = problem("rough")
    p = sparse.eye_array(matrix.shape[0]) + matrix / (1.02 * -matrix.diagonal().min())
    for given_as in (matrix, p):
        solution = stationary(given_as, "multilevel", tol=1e-2)
        v = solution.pi / np.linalg.norm(solution.pi)
        assert solution.report.residual == pytest.approx(np.linalg.norm(v @ p - v), rel=1e-3)


def test_peaks_beyond_the_range_of_a_double_are_weighed_or_refused():
    up = [1e-3] * 200 + [1.0] * 200 + [2.0]
    matrix, exact = chains.birth_death(up, [1.0] * 200 + [1e-3] * 200 + [1.0])
    np.testing.assert_allclose(stationary(matrix).pi, exact, rtol=1e-10, atol=1e-300)
    with pytest.raises(NotConvergedError, match="barrier"):
        stationary(matrix, "multilevel")


@pytest.mark.parametrize("method", METHODS)
def test_transient_states_get_exactly_zero(method):
    inner, exact = problem("scattered")
    rates = sparse.block_array([[[[0, 1], [1, 0]], np.ones((2, len(exact)))], [None, inner]])
    pi = stationary(chains.generator(rates), method).pi
    assert pi[:2].tolist() == [0, 0]
    np.testing.assert_allclose(pi[2:], exact, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_several_closed_classes_are_named(method):
    with pytest.raises(NotUniqueError, match=r"2 closed classes.*\{1\}; \{2, 3\}") as caught:
        stationary([[0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]], method)
    assert [members.tolist() for members in caught.value.classes] == [[1], [2, 3]]


def test_auto_goes_by_cost_and_finds_a_hidden_band():
    matrix, exact = chains.birth_death([1.0] * 20_000, [1.0001] * 20_000)
    order = np.random.default_rng(0).permutation(len(exact))
    solution = stationary(matrix[order][:, order])
    assert solution.report.method == "gth"
    np.testing.assert_allclose(solution.pi, exact[order], rtol=1e-10)
    assert stationary(chains.scattered(1, size=20_000)).report.method == "multilevel"


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 150), st.floats(0, 10), st.sampled_from(METHODS))
def test_random_chains(seed, size, spread, method):
    matrix, exact = with_exact(chains.scattered(spread, size, seed))
    solution = stationary(matrix, method)
    np.testing.assert_allclose(solution.pi, exact, rtol=1e-6)
    assert np.abs(solution.pi - exact).sum() <= 10 * solution.report.error_estimate


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GTH(tol=0), "tol must be a positive"),
        (lambda: Multilevel(tol=float("nan")), "tol must be a positive"),
        (lambda: Multilevel(max_steps=2.5), "max_steps must be a whole"),
        (lambda: stationary([[1.0]], "multilevl"), "Did you mean 'multilevel'"),
        (lambda: stationary([[1.0]], tolerance=1), "no setting 'tolerance'"),
        (lambda: stationary([[1.0]], GTH(), tol=1), "to GTH"),
        (lambda: stationary([[0.5, 0.5]]), "square"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(casite.InputError, match=message):
        make()


@pytest.mark.parametrize(("tau", "k_open"), [(2.83, 0.86), (2.5, 0.86), (3.2, 0.9), (30, 0.3)])
def test_peaks_across_a_barrier_aslant_to_the_lines(tau, k_open):
    lumen = {"mode": "counted", "bulk": 1000, "volume": 1e-4, "tau": tau, "max_ions": 120}
    changes = {"lumen": lumen, "cytosol.tau": 0.1913, "channels": 159, "k_open": k_open}
    chain = casite.build(site("bistable").replace(changes))
    exact, found = (casite.solve(chain, method) for method in ("gth", "multilevel"))
    assert np.abs(found.pi - exact.pi).sum() <= 10 * found.report.error_estimate + 1e-13
    assert found.lumen.sd == pytest.approx(exact.lumen.sd, rel=1e-7)


def test_rates_beyond_the_range_of_a_double_end_in_an_answer_or_a_refusal():
    matrix, exact = chains.birth_death([1e270, 1e-10, 1.0], [1e250, 1e270, 1e-10])
    try:
        np.testing.assert_allclose(stationary(matrix, "gth").pi, exact, rtol=1e-10)
    except NotConvergedError as error:
        assert "more than a double" in str(error)  # noqa: PT017
