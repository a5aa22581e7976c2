import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import casite
from casite.analysis.sparks import split
from tests.reference import NaiveChain, random_sites
from tests.support import EXPECTED, dense_gth, each_value, site, solve_truncated

REFERENCE = [n for n, e in EXPECTED.items() if "sparks" in e and e["states"] < 200_000]


def independent(channels, opening, closing):
    return casite.loads(f"""
        channels = {channels}
        permeability = 0.01
        lumen = {{ mode = "clamped", bulk = 100 }}
        cytosol = {{ mode = "clamped", bulk = 1 }}
        [gating]
        states = ["C", "O"]
        open = ["O"]
        transitions = [{{from="C", to="O", rate={opening}}}, {{from="O", to="C", rate={closing}}}]
    """)


def reaching(channels, odds, level):
    """The gambler's ruin: the chance that one open channel becomes `level` before none."""
    return 1 / sum(odds**-j / math.comb(channels - 1, j) for j in range(level))


@cache
def reference_sparks(name):
    return casite.sparks(site(name), EXPECTED[name]["sparks"]["threshold"]).to_dict()["sparks"]


@each_value({name: EXPECTED[name]["sparks"] for name in REFERENCE})
def test_reference_values(name, key, value):
    assert reference_sparks(name)[key] == pytest.approx(value, rel=1e-6, abs=0)


def test_the_record_has_no_other_keys():
    assert set(reference_sparks("small")) == set(EXPECTED["small"]["sparks"])


@pytest.mark.parametrize("odds", [1e-9, 0.3, 1e6])
@pytest.mark.parametrize("threshold", [1, 4, 12])
def test_independent_channels_however_rare(odds, threshold):
    found = casite.sparks(independent(12, odds, 1), threshold)
    fidelity = reaching(12, odds, threshold)
    assert found.fidelity == pytest.approx(fidelity, rel=1e-9, abs=0)
    openings = 12 * odds / (1 + odds) ** 12
    assert found.frequency == pytest.approx(1000 * openings * fidelity, rel=1e-9, abs=0)
    tails = [reaching(12, odds, k) / fidelity for k in range(threshold, 13)]
    np.testing.assert_allclose(found.peak_distribution()["at_least"], tails, rtol=1e-9)
    if threshold == 1:
        assert found.mean_interval == pytest.approx(1 / (12 * odds), rel=1e-9, abs=0)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(random_sites(), st.integers(1, 3))
def test_against_a_chain_that_remembers_the_spark(drawn, threshold):
    threshold = min(threshold, drawn.tables["channels"])
    naive = NaiveChain(drawn)
    n = np.array([sum(s[o] for o in drawn.tables["gating"]["open"]) for s in naive.states])
    Q = naive.generator - np.diag(np.diag(naive.generator))
    both = np.block([[Q * (n < threshold), Q * (n >= threshold)], [Q * (n == 0), Q * (n > 0)]])
    possible = np.append(n < threshold, n > 0)
    pi = np.zeros(2 * len(n))
    pi[possible] = dense_gth(both[np.ix_(possible, possible)])
    outside, inside = pi.reshape(2, -1)
    rate = inside @ Q @ (n == 0)
    found = solve_truncated(drawn.load()).sparks(threshold)
    np.testing.assert_allclose(found.frequency, 1000 * rate, rtol=1e-7)
    if rate:
        times = [found.mean_duration, found.mean_interval]
        np.testing.assert_allclose(times, [inside.sum() / rate, outside.sum() / rate], rtol=1e-7)


@pytest.mark.parametrize(
    ("opening", "closing", "why"), [(0, 1, "never open"), (1, 0, "never ends")]
)
def test_no_sparks(opening, closing, why):
    found = casite.sparks(independent(3, opening, closing), 2)
    assert (found.frequency, found.mean_duration, found.non_spark_leak) == (0, None, 0)
    with pytest.raises(casite.NoAnswerError, match=why):
        found.peak_distribution()


@pytest.mark.parametrize("threshold", [0, -1, 41, 2.5, math.nan, "3", True, None, 10**400])
def test_bad_thresholds(threshold):
    with pytest.raises(casite.InputError, match="from 1 to 40"):
        casite.sparks("ca-n40", threshold)


def test_a_wrong_pi_is_caught():
    result = casite.solve(independent(4, 1, 1))
    with pytest.raises(casite.NoAnswerError, match="must be equal"):
        split(result.chain, np.full(5, 0.2), 2)


def test_the_power_family_warns():
    with pytest.warns(casite.CasiteWarning, match="carries over"):
        casite.sparks(independent(4, 1, 1), 2, method="power")


def test_peaks_say_what_is_left_out():
    found = casite.sparks(independent(12, 0.01, 1), 2)
    whole, short = found.peak_distribution(), found.peak_distribution(tail=1e-4)
    assert 0 < short.attrs["left_out"] <= 1e-4
    assert short.attrs["left_out"] == pytest.approx(whole["at_least"][len(short)])
    np.testing.assert_allclose(short["at_least"], whole["at_least"][: len(short)], rtol=1e-9)


def test_durations_against_the_dense_exponential():
    found, times = casite.sparks(independent(4, 0.2, 1), 2), [3.0, 0.0, 0.5, 3.0]
    Q, n = found.result.chain.generator.toarray(), found.result.chain.space.n_open
    A = Q[np.ix_(n > 0, n > 0)]
    at = np.array([(n[n > 0] == 2) @ expm(A * t) for t in times])
    table = found.duration_distribution(times)
    np.testing.assert_allclose(table["survival"], at.sum(axis=1), atol=1e-7)
    np.testing.assert_allclose(table["density"], -at @ A.sum(axis=1), atol=1e-7)


def test_the_default_durations_hold_the_mean():
    found = casite.sparks(site("small"), 3)
    table = found.duration_distribution()
    for column, total in (("survival", found.mean_duration), ("density", 1)):
        assert np.trapezoid(table[column], table["time"]) == pytest.approx(total, rel=2e-3)
