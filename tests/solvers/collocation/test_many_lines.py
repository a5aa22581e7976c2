"""The way for very many lines, on chains that are small enough for an independent answer."""

import numpy as np
import pytest
from scipy import stats

from casite.solvers.collocation import BlockProblem, choice, problem
from casite.solvers.collocation.level import BlockLevel
from casite.solvers.collocation.tails import likely_lines
from tests.solvers.block_chains import cluster, release, weights_of

CHANNELS, POINTS = 40, 8


@pytest.fixture(autouse=True)
def as_if_many(monkeypatch):
    monkeypatch.setattr(problem, "_MANY_LINES", 0)
    monkeypatch.setattr(choice, "_SET_UP_STEPS", -np.inf)
    monkeypatch.setattr(choice, "_LAST_RESORT", 0)


def independent(opening):
    moves = [(0, 1, lambda n, c: opening), (1, 0, lambda n, c: 1.0)]
    chain = cluster(CHANNELS, POINTS, moves, lambda n, c: 1 - c - c * n / 10, 0.2)
    return chain, stats.binom.pmf(np.arange(CHANNELS + 1), CHANNELS, opening / (1 + opening))


def spread(masses):
    return np.repeat(masses[:, None] / POINTS, POINTS, axis=1)


@pytest.mark.parametrize("speed", [1e-3, 1.0])
def test_guided_weights_match_a_dense_solve_from_any_start(speed):
    chain = release(6, 12, 3, speed=speed)
    exact, fewer = weights_of(chain), weights_of(release(6, 8, 3, speed=speed))
    for guess in (None, fewer):
        outcome = BlockProblem(chain, guess=guess).stationary(1e-9)
        assert (outcome.method, outcome.failure) == ("iteration", "")
        assert np.abs(outcome.x - exact).sum() < 1e-9 * np.abs(exact).sum()


def test_what_is_left_out_is_within_the_tolerance_and_the_estimate():
    chain, exact = independent(0.05)
    kept = likely_lines(BlockLevel.of(chain), spread(exact), 1e-10, None)
    assert exact[~kept].sum() <= 1e-11 < exact[~kept].sum() + exact[kept].min()
    outcome = BlockProblem(chain).stationary()
    assert not outcome.failure
    assert np.abs(outcome.x.reshape(-1, POINTS).sum(axis=1) - exact).sum() < 1e-10
    assert exact[~kept].sum() / 2 < outcome.error_estimate < 1e-10


@pytest.mark.parametrize("line", [14, 20, CHANNELS])
def test_a_watched_value_in_the_tail_keeps_its_digits(line):
    def watch(x):
        return x.reshape(-1, POINTS)[line].sum(keepdims=True)

    chain, exact = independent(0.05)
    outcome = BlockProblem(chain, watch=watch).stationary()
    assert not outcome.failure
    assert watch(outcome.x) == pytest.approx(exact[line], rel=1e-7, abs=0)


def test_the_way_between_two_peaks_is_not_left_out():
    chain, exact = independent(0.05)
    assert likely_lines(BlockLevel.of(chain), spread(exact + exact[::-1]) / 2, 1e-9, None).all()
