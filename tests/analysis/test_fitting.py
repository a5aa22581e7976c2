"""The mathematics of a fit, on models whose answers are known in closed form."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from casite.analysis.fitting.coordinates import Coordinate, starting_points
from casite.analysis.fitting.profiles import profile_end
from casite.analysis.fitting.residuals import compare
from casite.analysis.fitting.search import descend, on_bounds
from casite.analysis.fitting.uncertainty import distinct, uncertainty_at
from casite.errors import NoAnswerError


def everywhere(count):
    return np.full(count, -np.inf), np.full(count, np.inf)


def power_law(design, data, errors):
    """A model whose logarithm is linear in x."""

    def objective(x):
        model = np.exp(design @ x)
        return compare(x, model, model[:, None] * design, data, errors)

    return objective


def curve(function, slope, data, error):
    def objective(x):
        return compare(x, function(x), slope(x)[:, None], np.array([data]), np.array([error]))

    return objective


def optimum(objective, count):
    point, trouble = descend(objective, np.zeros(count), *everywhere(count))
    assert not trouble
    return point


def test_without_errors_it_is_linear_regression():
    t = np.linspace(0, 1, 6)
    logs = 0.3 + 2 * t + 0.1 * np.random.default_rng(0).standard_normal(6)
    objective = power_law(np.c_[np.ones(6), t], np.exp(logs), np.full(6, np.nan))
    point, line = optimum(objective, 2), stats.linregress(t, logs)
    found = uncertainty_at(point, np.zeros(6, bool))
    assert point.x == pytest.approx([line.intercept, line.slope], abs=1e-6)
    assert found.errors == pytest.approx([line.intercept_stderr, line.stderr])
    assert (found.chi_square, found.p_value, found.degrees_of_freedom) == (None, None, 4)
    end = profile_end(objective, point, found, everywhere(2), 1, +1)
    assert end - line.slope == pytest.approx(stats.t.ppf(0.975, 4) * line.stderr, rel=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.05, 20))
def test_a_flat_direction_spoils_only_its_own_parameters(seed, ratio):
    random = np.random.default_rng(seed)
    design = random.standard_normal((8, 2))
    data, given = np.exp(0.1 * random.standard_normal(8)), np.ones(8, bool)
    doubled = np.c_[design, ratio * design[:, 1], np.zeros(8)]
    whole = uncertainty_at(optimum(power_law(doubled, data, data / 10), 4), given)
    reduced = uncertainty_at(optimum(power_law(design, data, data / 10), 2), given)
    assert whole.groups == [[1, 2], [3]]
    assert np.isnan(whole.errors[1:]).all()
    assert whole.errors[0] == pytest.approx(reduced.errors[0], rel=1e-4)
    assert whole.p_value == pytest.approx(stats.chi2.sf(reduced.chi_square, 6), rel=1e-4)


@pytest.mark.parametrize("with_errors", [6, 3, 0])
def test_the_intervals_cover_the_truth(with_errors):
    design, given = np.c_[np.ones(6), [-1, 0, 1] * 2], np.arange(6) < with_errors
    random, hits, sets = np.random.default_rng(2), np.zeros(2), 200
    for _ in range(sets):
        noise = 0.1 * random.standard_normal(6)
        data, errors = np.where(given, 1 + noise, np.exp(noise)), np.where(given, 0.1, np.nan)
        point = optimum(power_law(design, data, errors), 2)
        hits += np.abs(point.x) <= uncertainty_at(point, given).reach
    assert hits / sets == pytest.approx([0.95, 0.95], abs=3 * math.sqrt(0.95 * 0.05 / sets))


def test_a_profile_follows_the_curve_and_may_be_open():
    for error, lower in ((0.3, math.log(1 - 1.959964 * 0.3)), (0.6, -math.inf)):
        objective = curve(np.exp, np.exp, 1.0, error)
        point = optimum(objective, 1)
        found = uncertainty_at(point, np.ones(1, bool))
        ends = [profile_end(objective, point, found, everywhere(1), 0, side) for side in (-1, 1)]
        assert ends == pytest.approx([lower, math.log(1 + 1.959964 * error)], rel=3e-3)


@pytest.mark.parametrize("wall", [0.6, 0.3])
def test_a_point_with_no_answer_shrinks_the_step(wall):
    refused = []

    def walled(x):
        if x[0] > wall:
            refused.append(x)
            raise NoAnswerError("A wall.")
        return np.exp(x)

    objective = curve(walled, np.exp, math.exp(0.5), 0.01)
    point, trouble = descend(objective, np.zeros(1), *everywhere(1))
    assert refused
    assert point.x == pytest.approx([min(wall, 0.5)], abs=1e-5)
    assert ("A wall." in trouble) if wall < 0.5 else not trouble


@pytest.mark.parametrize(("data", "end"), [(5.0, 1.0), (0.2, 0.0), (2.0, math.log(2))])
def test_a_descent_from_a_bound(data, end):
    box = np.zeros(1), np.ones(1)
    point, trouble = descend(curve(np.exp, np.exp, data, 0.1), np.zeros(1), *box)
    assert not trouble
    assert point.x == pytest.approx([end], abs=1e-6)
    assert on_bounds(point, *box).tolist() == [data != 2]


def test_two_optima_with_the_same_residuals_are_distinct():
    objective = curve(lambda x: 1 + (x - 0.5) ** 2, lambda x: 2 * (x - 0.5), 2.0, 0.1)
    starts = starting_points([Coordinate("k", 1.0)], 7, seed=0)
    optima = distinct(
        [descend(objective, x, *everywhere(1)).point for x in starts], np.ones(1, bool)
    )
    assert sorted(point.x[0] for point, _ in optima) == pytest.approx([-0.5, 1.5], abs=1e-5)
    assert sum(count for _, count in optima) == 7
