import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import casite
from tests.reference import MODES, K, NaiveChain, random_sites
from tests.support import cooperative_cluster, dense_gth, flat, site, solve_truncated, stern_channel

CLAMPED = {"lumen.mode": "clamped", "cytosol.mode": "clamped"}


def two_states(opening, closing, channels):
    steps = [{"from": "C", "to": "O", "rate": opening}, {"from": "O", "to": "C", "rate": closing}]
    gating = {"states": ["C", "O"], "open": ["O"], "transitions": steps}
    return site("small").replace(CLAMPED, gating=gating, channels=channels)


@pytest.mark.parametrize("modes", list(itertools.product(MODES, MODES)), ids="-".join)
@settings(max_examples=15)
@given(data=st.data())
def test_statistics_match_a_dense_exact_solve(modes, data):
    drawn = data.draw(random_sites(modes))
    result, naive = solve_truncated(drawn.load()), NaiveChain(drawn)
    pi = dense_gth(naive.generator)
    assert abs(result.pi - pi).sum() < 1e-9
    assert ((result.pi == 0) == (pi == 0)).all()
    found, expected = flat(result.to_dict()), naive.statistics(pi)
    # The naive sums leave rounding where the true value is 0.
    rounding = {f"{name}.sd": 1e-13 * expected[f"{name}.mean"] for name in ("lumen", "cytosol")}
    rounding["release_flux"] = 1e-12 * pi @ abs(naive.flux)
    for key, value in expected.items():
        assert found[key] == pytest.approx(value, rel=1e-6, abs=rounding.get(key, 0)), key


@pytest.mark.parametrize("name", ["lumen", "cytosol"])
def test_a_sealed_domain_is_poisson(name):
    domain = {"mode": "counted", "bulk": 3, "volume": 0.004, "tau": 2, "max_ions": 12}
    sealed = site("small").replace(CLAMPED).replace({name: domain}, permeability=0)
    expected = stats.poisson.pmf(np.arange(13), K * 0.004 * 3)
    found = solve_truncated(sealed).distribution(f"{name}_ions")
    np.testing.assert_allclose(found, expected / expected.sum(), rtol=1e-8)


def test_uncoupled_channels_are_binomial_with_the_constants_of_stern_1999():
    result = casite.solve(site("small").replace({**CLAMPED, "cytosol.bulk": 10}))
    for name, value in stern_channel(10).items():
        assert getattr(result, name) == pytest.approx(value, rel=1e-7)
    assert result.score == pytest.approx((1 - stern_channel(10)["open_probability"]) / 6, rel=1e-7)
    assert result.lumen.sd == result.cytosol.sd == 0
    binomial = stats.binom.pmf(np.arange(7), 6, result.open_probability)
    np.testing.assert_allclose(result.distribution("n_open"), binomial, rtol=1e-8)


def test_release_equals_refill_and_each_gating_state_is_in_balance():
    result = casite.solve(site("small").replace({"lumen.max_ions": 70}))
    lumen, chain = result.site.lumen, result.chain
    refill = K * lumen.volume / lumen.tau * (lumen.bulk - result.lumen.mean)
    assert result.release_flux == pytest.approx(refill, rel=1e-6)
    for name in result.occupancy:
        drift = chain.generator @ chain.states[name].to_numpy(float)
        assert abs(result.pi @ drift) < 1e-7 * result.pi @ abs(drift)


def test_counting_channels_equals_tracking_each():
    channels = 5
    patterns = np.array(list(itertools.product([0, 1], repeat=channels)))
    n = patterns.sum(axis=1)
    adjacent = abs(patterns[:, None] - patterns).sum(axis=2) == 1
    pi = dense_gth(adjacent * np.where(n > n[:, None], 0.1 + 0.3 * n[:, None] ** 2, 2))
    result = casite.solve(two_states("0.1 + 0.3 * n_open^2", 2, channels))
    np.testing.assert_allclose(result.distribution("n_open"), np.bincount(n, pi), rtol=1e-10)


def test_cooperative_opening():
    result = casite.solve(two_states("1.5 * (0.05 + 0.06 * n_open)^2", 0.5, 20))
    for name, value in cooperative_cluster(20).items():
        assert getattr(result, name) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("opening", [1e-200, 1e-30, 1e30])
def test_extreme_odds_keep_their_digits(opening):
    result = casite.solve(two_states(opening, 1, 8))
    found = [result.open_probability, result.score, result.mean_open_time, result.mean_closed_time]
    expected = [opening / (1 + opening), 1 / (8 * (1 + opening)), 1, 1 / opening]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("changes", [{"ko": 0}, {"cytosol.bulk": 0}, {"gating.open": []}], ids=str)
def test_channels_that_never_open(changes):
    result = casite.solve(site("small").replace(changes))
    values = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert values["open_probability"] == values["release_flux"] == 0
    assert values["score"] is values["mean_open_time"] is values["mean_closed_time"] is None
    assert result.lumen.mean == pytest.approx(1000)


@pytest.mark.parametrize(
    "changes",
    [{"kom": 0, "ki": 0}, {"gating.open": ["C", "O", "I", "CI"]}],
    ids=["trapped", "all open"],
)
def test_channels_that_never_close(changes):
    result = casite.solve(site("small").replace(changes))
    assert (result.open_probability, result.score) == (1, 0)
    assert result.mean_open_time is result.mean_closed_time is None


def test_a_scheme_of_one_state():
    gating = {"states": ["O"], "open": ["O"], "transitions": []}
    result = casite.solve(site("small").replace(CLAMPED, gating=gating))
    assert result.pi.tolist() == [1]
    assert result.release_flux == pytest.approx(K * 6 * 2e-6 * (1000 - 2))
