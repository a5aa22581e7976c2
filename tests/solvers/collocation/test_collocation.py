"""The solvers for dense lines, against dense solves in extended precision and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from casite.errors import NoAnswerError
from casite.solvers import NotUniqueError
from casite.solvers.collocation import (
    BlockProblem,
    BlockSystem,
    block_decay_constants,
    choice,
    cycle,
    propagate_blocks,
)
from casite.solvers.collocation.level import only_links
from tests.solvers.block_chains import cluster, generator, release, solved, weights_of


def only_iterate(patch):
    """As if the chain were far too wide to eliminate, and needed several levels."""
    patch.setattr(choice, "_SET_UP_STEPS", -np.inf)
    patch.setattr(choice, "_LAST_RESORT", 0)
    patch.setattr(cycle, "_DIRECT", 10)


@pytest.fixture(params=["elimination", "iteration"])
def method(request, monkeypatch):
    if request.param == "iteration":
        only_iterate(monkeypatch)
    return request.param


def sums(chain, x):
    return np.reshape(x, (chain.lines, chain.length)).sum(axis=1)


def worst_line(chain, x, exact):
    errors, sizes = (sums(chain, np.abs(v)) for v in (x - exact, exact))
    return (errors[sizes > 1e-28] / sizes[sizes > 1e-28]).max()


def weighted_error(chain, weights, h, exact):
    sizes = np.repeat(sums(chain, np.abs(weights)), chain.length)
    return np.sqrt((sizes @ (h - exact) ** 2) / (sizes @ exact**2))


CHAINS = {
    "plain": lambda: release(5, 10, 3),
    "jumps": lambda: release(3, 8, 4, jump=0.05),
    "rare": lambda: release(5, 8, 3, rest=1e-6, gain=0.01),
    "slow lines": lambda: release(6, 12, 3, speed=1e-3),
    "nearly no blocks": lambda: release(4, 8, 3, speed=1e-6),
    "stiff": lambda: release(3, 8, 4, gain=8, slow=1e-7),
}


@pytest.mark.parametrize("name", CHAINS)
def test_weights_are_right_in_every_line(name, method):
    chain = CHAINS[name]()
    outcome, exact = BlockProblem(chain).stationary(1e-9), weights_of(chain)
    assert (outcome.method, outcome.failure) == (method, "")
    assert np.abs(outcome.x - exact).sum() < 1e-9 * np.abs(exact).sum()
    assert worst_line(chain, outcome.x, exact) < 1e-6


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(2, 5), st.integers(4, 9), st.floats(-2, 2), st.floats(-5, 0), st.floats(0, 6))
def test_iteration_is_within_its_tolerance(channels, count, speed, rest, gain):
    chain = release(channels, count, 3, 10**speed, 10**rest, gain)
    with pytest.MonkeyPatch.context() as patch:
        only_iterate(patch)
        outcome, exact = BlockProblem(chain).stationary(1e-8), weights_of(chain)
    assert not outcome.failure
    assert np.abs(outcome.x - exact).sum() < 1e-8 * np.abs(exact).sum()


@pytest.mark.parametrize("opening", [1e-20, 0.3, 1e12])
def test_independent_channels_are_binomial_however_fast_the_lines(opening, method):
    moves = [(0, 1, lambda n, c: opening), (1, 0, lambda n, c: 1.0)]
    chain = cluster(40, 12, moves, lambda n, c: 1e4 * (1 - c - c * n / 10), 0.2)
    found = sums(chain, BlockProblem(chain).stationary().x)
    exact = stats.binom.pmf(np.arange(41), 40, min(opening, 1) / (1 + opening))
    exact = exact[::-1] if opening > 1 else exact
    assert found[exact > 1e-30] == pytest.approx(exact[exact > 1e-30], rel=1e-7, abs=0)


def test_peaks_that_seldom_exchange_are_weighed(monkeypatch):
    def rate(sign, n):
        return np.exp(sign * 8 * ((n + sign / 2) / 40 - 0.5))

    moves = [(0, 1, lambda n, c: rate(1, n) * (0.99 + 0.02 * c)), (1, 0, lambda n, c: rate(-1, n))]
    chain = cluster(40, 8, moves, lambda n, c: 3 * (1 - c - c * n / 10), 0.2)
    direct = sums(chain, BlockProblem(chain).stationary().x)
    assert direct[20] < 1e-18 < 1e-4 < min(direct[:20].sum(), direct[21:].sum())
    only_iterate(monkeypatch)
    outcome = BlockProblem(chain).stationary()
    assert not outcome.failure
    assert sums(chain, outcome.x) == pytest.approx(direct, rel=1e-6, abs=0)


def test_a_guess_pays_and_may_have_fewer_points(monkeypatch):
    only_iterate(monkeypatch)
    chain = release(8, 12, 3, speed=0.1)
    cold = BlockProblem(chain).stationary()
    assert BlockProblem(chain, guess=cold.x).stationary().steps < cold.steps / 2
    fewer = BlockProblem(release(8, 8, 3, speed=0.1)).stationary().x
    assert BlockProblem(chain, guess=fewer).stationary().x == pytest.approx(cold.x, abs=1e-9)


def test_iteration_that_fails_gives_way_to_elimination_or_says_so(monkeypatch):
    chain = release(12, 12, 3, speed=1e-3)
    monkeypatch.setattr(choice, "_SET_UP_STEPS", -np.inf)
    rescued = BlockProblem(chain).stationary(1e-11, max_steps=1)
    assert (rescued.method, rescued.failure) == ("elimination", "")
    only_iterate(monkeypatch)
    assert "failed: its error is about" in BlockProblem(chain).stationary(1e-17, 1).failure
    with pytest.raises(NoAnswerError, match="did not converge"):
        BlockSystem(BlockProblem(chain), rescued.x).solve(np.arange(chain.size) % 7.0, 1e-19)


def test_lines_that_are_left_for_good_and_several_classes():
    chain = release(3, 6)
    source = np.repeat(np.arange(chain.lines), np.diff(chain.starts))
    closing = BlockProblem(only_links(chain, chain.target < source))
    assert closing.stationary().x == pytest.approx(np.eye(chain.size)[5])  # closed, and full
    assert block_decay_constants(closing, 3).values == pytest.approx([0, 1, 1], abs=1e-7)
    apart = BlockProblem(replace(chain, weight=chain.weight * np.isin(source, [1, 2])))
    assert [lines.tolist() for lines in apart.classes] == [[0], [3]]
    with pytest.raises(NotUniqueError, match="2 closed classes"):
        apart.stationary()
    with pytest.raises(NoAnswerError, match="never left"):
        BlockSystem(apart, np.ones(chain.size), np.repeat(chain.kind > 0, 6))


def test_a_link_may_stay_on_its_line():
    chain = release(3, 6, jump=0.1)
    assert chain.transfer[3]
    chain.target[3] = 2  # the third channel never opens, but trying lowers the level
    assert BlockProblem(chain).stationary().x == pytest.approx(weights_of(chain), abs=1e-12)


@pytest.mark.parametrize("name", ["jumps", "rare", "slow lines"])
@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_systems_on_a_part(name, shift, method):
    chain = CHAINS[name]()
    problem, weights, matrix = BlockProblem(chain), weights_of(chain), generator(chain)
    keep = np.repeat(chain.kind > 0, chain.length)
    part = shift * np.eye(keep.sum()) - matrix[keep][:, keep]
    system, feed = BlockSystem(problem, weights, keep, shift), problem.flow_into(weights * ~keep)
    assert system.eliminated == (method == "elimination")
    into = (matrix[~keep][:, keep].sum(axis=1)).astype(float)
    assert problem.rate_into(1.0 * keep)[~keep] == pytest.approx(into, rel=1e-12, abs=0)
    exact = np.zeros(chain.size)
    exact[keep] = solved(part.T, feed[keep])
    assert worst_line(chain, system.occupation(feed), exact) < 1e-6
    right = np.random.default_rng(0).normal(size=chain.size)
    exact[keep] = solved(part.T, right[keep])
    assert np.linalg.norm(system.solve(right) - exact) < 1e-8 * np.linalg.norm(exact)
    exact[keep] = solved(part, right[keep])
    assert weighted_error(chain, weights, system.solve_adjoint(right), exact) < 1e-8


@pytest.mark.parametrize("name", ["jumps", "slow lines"])
def test_singular_systems_leave_out_the_stationary_part(name, method):
    chain = CHAINS[name]()
    weights, right = weights_of(chain), np.cos(np.arange(chain.size) / 5)
    system, regular = BlockSystem(BlockProblem(chain), weights), weights - generator(chain)
    exact = solved(regular.T, right - right.sum() * weights).astype(float)
    assert np.linalg.norm(system.solve(right) - exact) < 1e-8 * np.linalg.norm(exact)
    exact = solved(regular, right - weights @ right).astype(float)
    assert weighted_error(chain, weights, system.solve_adjoint(right), exact) < 1e-8


def test_a_tail_is_right_relative_to_itself(method):
    chain = CHAINS["plain"]()
    problem, weights = BlockProblem(chain), weights_of(chain)
    keep = np.repeat(chain.kind > 0, chain.length)
    start, part = problem.flow_into(weights * ~keep), generator(chain)[keep][:, keep].astype(float)
    times, integrated = np.array([25, 0, 0.01, 1, 5, 12.0]), np.array([False, True])
    course = problem, start, times, lambda x: np.full(2, x.sum()), weights, keep
    found, end = propagate_blocks(*course, integrated=integrated, final=True)
    exact = np.array([start[keep] @ linalg.expm(part * time) for time in times])
    assert exact[0].sum() < 1e-5 * exact[1].sum()
    assert found[:, 0] == pytest.approx(exact.sum(axis=1), rel=1e-7, abs=0)
    integrals = (exact - start[keep]) @ np.linalg.solve(part, np.ones(len(part)))
    assert found[:, 1] == pytest.approx(integrals, rel=1e-7, abs=0)
    assert np.abs(end[keep] - exact[0]).sum() < 1e-7 * np.abs(exact[0]).sum()


def test_a_rare_opening_rises_as_its_closed_form(method):
    moves = [(0, 1, lambda n, c: 1e-12), (1, 0, lambda n, c: 1.0)]
    chain = cluster(4, 8, moves, lambda n, c: 1 - c - c * n, 0.2)
    problem, start, times = BlockProblem(chain), np.eye(chain.size)[0], np.array([0.1, 1, 1e3])
    opened = np.repeat(chain.kind, chain.length)[None] / 4
    found = propagate_blocks(problem, start, times, opened.dot, problem.stationary().x)
    assert found[:, 0] == pytest.approx(-1e-12 * np.expm1(-times), rel=1e-7, abs=0)


def test_the_slowest_eigenvalues(method):
    chain = release(6, 8, 3)
    exact = np.sort_complex(-np.linalg.eigvals(generator(chain).astype(float)))[:4]
    found = block_decay_constants(BlockProblem(chain), 4)
    assert (np.abs(found.values - exact) <= found.errors + 1e-12).all()
    assert found.errors.max() < 1e-6
