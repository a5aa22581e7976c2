"""The power family against its theory, the paper's five states, and exact solves."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import casite
from casite.solvers import BlockPower, NotConvergedError, NotUniqueError, stationary
from tests.solvers import chains
from tests.support import EXPECTED, dense_gth, site

EXTRACTIONS = ["residual", "ritz", "schur"]
# The example of Ji, Weinberg and Li, "A Revisit of Block Power Methods for Finite State Markov
# Chain Applications", and the π that they report.
FIVE = np.array(
    [
        [0, 0, 0, 0.909, 0.091],
        [0.0002, 0, 0.9998, 0, 0],
        [0, 0.9998, 0, 0.0002, 0],
        [0.669, 0, 0, 0, 0.331],
        [0.9989, 0.0011, 0, 0, 0],
    ]
)
FIVE_PI = [0.22437156, 0.24186609, 0.24181772, 0.20400211, 0.08794251]


def run(matrix, **settings):
    """The solution, or the exception that carries the best one, without the warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", casite.CasiteWarning)
        try:
            return stationary(matrix, BlockPower(**settings))
        except NotConvergedError as error:
            return error


def known_spectrum():
    """A product of two-state chains: its eigenvalues are the products of theirs."""
    matrix, values = np.ones((1, 1)), np.ones(1)
    for value, share in zip([0.99, 0.97, 0.93, 0.8, 0.6], [0.3, 0.6, 0.45, 0.2, 0.7], strict=True):
        matrix = np.kron(matrix, value * np.eye(2) + (1 - value) * np.array([share, 1 - share]))
        values = np.kron(values, [1, value])
    return matrix, np.sort(values)[::-1]


def measured_rate(history):
    late = history[(history.residual < 1e-7) & (history.residual > 1e-12)]
    return np.exp(np.polyfit(late.step, np.log(late.residual), 1)[0])


@pytest.mark.parametrize("qr", [False, True])
@pytest.mark.parametrize("block", [1, 2, 4, 8])
def test_a_block_converges_at_the_next_eigenvalue(block, qr):
    matrix, values = known_spectrum()
    history = run(matrix, block=block, qr=qr, tol=1e-12, check_every=5).report.history
    assert 1 - measured_rate(history) == pytest.approx(1 - values[block], rel=0.05)


@pytest.mark.parametrize(("block", "window"), [(1, 2), (1, 4), (2, 2), (2, 3)])
def test_a_window_converges_between_its_bounds(block, window):
    matrix, values = known_spectrum()
    history = run(matrix, block=block, window=window, tol=1e-12, check_every=5).report.history
    gap = 1 - measured_rate(history)
    assert 1 - values[block] < gap <= 1.05 * (1 - values[block * window])


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 4), st.integers(1, 30))
def test_the_residual_extraction_leaves_the_least_residual(seed, block, window, steps):
    matrix = chains.scattered(2, 40, seed)
    options = {"block": block, "window": window, "max_steps": steps, "seed": seed}
    least, ritz, schur = (run(matrix, extract=e, **options).report.residual for e in EXTRACTIONS)
    assert least <= min(ritz, schur) * (1 + 1e-9)
    assert ritz == pytest.approx(schur, rel=1e-4)


@pytest.mark.parametrize(
    ("block", "window", "every", "low", "high"),
    [
        (1, 1, 500, 98_000, 116_000),
        (2, 1, 500, 32_000, 40_000),
        (3, 1, 1, 35, 43),
        (1, 3, 1, 47, 54),
        (1, 4, 1, 47, 54),
    ],
)
def test_the_five_state_counts(block, window, every, low, high):
    """The ranges are not the paper's counts. docs/study.md says why ours are lower."""
    found = [run(FIVE, block=block, window=window, check_every=every, seed=s) for s in range(5)]
    assert low <= np.median([each.report.steps for each in found]) <= high
    np.testing.assert_allclose(found[0].pi, FIVE_PI, atol=1e-6)
    report = found[0].report
    assert (report.matvecs, report.passes) == (block * report.steps, report.steps)
    assert 0 < report.extraction_matvecs <= block * window * len(report.history)


def cycle(period, width=3, seed=0):
    rng = np.random.default_rng(seed)
    matrix = np.kron(np.roll(np.eye(period), 1, axis=1), np.ones((width, width)))
    matrix *= rng.uniform(0.1, 1, matrix.shape)
    return matrix / matrix.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("extract", EXTRACTIONS)
@pytest.mark.parametrize(("block", "window"), [(1, 1), (2, 1), (1, 4), (3, 2), (64, 1), (64, 8)])
@pytest.mark.parametrize(
    "matrix",
    [cycle(2), cycle(5), 0.9 * cycle(7) + 0.1 * np.eye(21), np.ones((1, 1))],
    ids=["period 2", "period 5", "complex", "one state"],
)
def test_periods_complex_eigenvalues_and_wide_blocks(matrix, block, window, extract):
    found = run(matrix, block=block, window=window, extract=extract, max_steps=20_000)
    assert found.report.converged
    assert found.report.matvecs == min(block, len(matrix)) * found.report.steps
    np.testing.assert_allclose(found.pi, dense_gth(matrix).astype(float), atol=1e-8)


def uniformised(generator):
    return sparse.eye_array(generator.shape[0]) + generator / (-1.02 * generator.diagonal().min())


HARD = {
    "five": sparse.csr_array(FIVE),
    "weak": uniformised(chains.weakly_coupled(1e-12, 10, 40)),
    "unseen": uniformised(chains.weakly_coupled(1e-20, 10, 20)),
    "wells": uniformised(chains.double_well(6, 12)[0]),
    "drift": uniformised(chains.birth_death([1.0] * 80, [0.5] * 80)[0]),
}


@pytest.mark.parametrize("as_operator", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_the_estimate_is_never_ten_times_too_low(name, as_operator):
    exact = dense_gth(HARD[name].toarray()).astype(float)
    matrix = aslinearoperator(HARD[name]) if as_operator else HARD[name]
    for (block, window), tol in itertools.product([(1, 1), (2, 1), (1, 3), (6, 2)], [1e-5, 1e-10]):
        found = run(matrix, block=block, window=window, tol=tol, max_steps=2000)
        assert found.pi.min() >= 0
        assert np.abs(found.pi - exact).sum() <= 10 * found.report.error_estimate


@pytest.mark.parametrize("window", [3, 4])
@pytest.mark.parametrize("seed", range(8))
def test_a_lasting_rotation_does_not_hide_the_slow_eigenmode_of_an_operator(seed, window):
    """The five states have eigenvalues of −0.9998 and 0.9996, and a window ends before both."""
    found = run(aslinearoperator(FIVE), block=1, window=window, seed=seed, check_every=1)
    assert found.report.error_estimate >= np.abs(found.pi @ FIVE - found.pi).sum() / 4e-4
    assert np.abs(found.pi - dense_gth(FIVE).astype(float)).sum() <= found.report.error_estimate


@pytest.mark.parametrize(("period", "block", "window"), [(2, 3, 1), (5, 3, 3), (7, 13, 1)])
@pytest.mark.parametrize("seed", range(4))
def test_nor_do_rotations_that_just_fill_the_subspace(seed, period, block, window):
    matrix = sparse.block_diag([cycle(period), cycle(period, seed=1)]).toarray()
    matrix[0, -1], matrix[-1, 0] = 1e-6, 2e-6
    matrix /= matrix.sum(axis=1, keepdims=True)
    found = run(aslinearoperator(matrix), block=block, window=window, seed=seed, tol=1e-5)
    assert found.report.converged
    assert np.abs(found.pi - dense_gth(matrix).astype(float)).sum() <= found.report.error_estimate


@pytest.mark.parametrize("wrap", [lambda matrix: matrix, aslinearoperator])
def test_a_small_residual_with_a_large_error_warns(wrap):
    with pytest.warns(casite.CasiteWarning, match="not a small error"):
        stationary(wrap(HARD["weak"]), "power")
    assert stationary(wrap(cycle(1, 30)), "power").report.error_estimate < 1e-10


def test_running_out_of_steps_raises_with_the_best_vector():
    with pytest.raises(NotConvergedError, match="250 steps") as caught:
        stationary(FIVE, "power", max_steps=250, check_every=100)
    report = caught.value.report
    assert report.history.step.tolist() == [100, 200, 250]
    v = caught.value.pi / np.linalg.norm(caught.value.pi)
    assert np.linalg.norm(v @ FIVE - v) == pytest.approx(report.residual)
    assert (report.converged, report.residual) == (False, report.history.residual.min())


@pytest.mark.parametrize("generator", [False, True])
@pytest.mark.parametrize("product", ["rmatvec", "matvec"])
def test_an_operator_needs_only_the_product_that_moves_a_distribution(product, generator):
    matrix = cycle(1, 12)
    moved = 7 * (matrix - np.eye(12)) if generator else matrix
    products = {"matvec": moved.dot, product: moved.T.dot}
    solution = stationary(LinearOperator((12, 12), dtype=float, **products))
    assert solution.kind == ("ctmc" if generator else "dtmc")
    np.testing.assert_allclose(solution.pi, dense_gth(matrix).astype(float), atol=1e-10)


def test_seeds_and_starts():
    first, again, other = (run(FIVE, block=1, max_steps=9, seed=s).pi for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    found = run(FIVE, start=[1, 0, 0, 0, 0], max_steps=7)
    np.testing.assert_allclose(found.pi, np.linalg.matrix_power(FIVE, 7)[0])


def test_transient_states_and_closed_classes():
    assert run([[0.9, 0.1, 0], [0, 0.5, 0.5], [0, 1, 0]], start=[1, 0, 0]).pi[0] == 0
    with pytest.raises(NotUniqueError):
        stationary(np.eye(3), "block")


@pytest.mark.parametrize("regenerate", [False, True])
def test_a_site(regenerate):
    result = casite.solve(site("allosteric"), "window", tol=1e-13, regenerate=regenerate)
    assert result.report.method == "window"
    assert result.score == pytest.approx(EXPECTED["allosteric"]["score"], rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"block": 0}, "block must be"),
        ({"window": 1.5}, "window must be"),
        ({"window": 10**12}, "memory"),
        ({"method": "block", "check_every": 0}, "check_every must be"),
        ({"method": "block", "extract": "rits"}, "Did you mean 'ritz'"),
        ({"method": "block", "seed": -1}, "seed must be"),
        ({"method": "gth", "block": 4}, "belongs to power, block, window"),
        ({"method": "block", "regenerate": True}, "Only a site"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(casite.InputError, match=message):
        stationary(FIVE, **settings)


@pytest.mark.parametrize("start", [[1, 2], [0] * 5, [1, -1, 0, 0, 0], [np.nan] * 5, "abc"])
def test_bad_starts(start):
    with pytest.raises(casite.InputError, match="start"):
        stationary(FIVE, BlockPower(start=start))
