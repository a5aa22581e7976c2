"""Paths with a continuous domain, against SciPy's integrator, closed forms and reference values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import casite
from casite.analysis.simulation import course, path
from casite.analysis.simulation.path import Path
from casite.analysis.simulation.state import State
from casite.model.network.compiling import network_of
from casite.model.network.parts import Mean
from tests.api.test_simulate import assert_agrees, two_states
from tests.api.test_simulate_network import TRIMER
from tests.model.test_extensions import extended
from tests.reference import K
from tests.support import SITES, flat, site

LUMEN = {"mode": "continuous", "bulk": 1000, "volume": 1e-3, "tau": 2}
BUFFER = {"total": 3000, "kd": 630}
# From a separate implementation of the model: see sites/README.md.
NAMES = "open_probability score release_flux lumen.mean cytosol.mean cytosol.sd sparks.frequency"
NAMES += " sparks.mean_duration sparks.mean_ions_released sparks.fidelity sparks.non_spark_leak"
REFERENCE = {
    "walker-49": "3.16006166e-5 0.313049131 0.387320687 997.387158 0.103858967 0.417193717 "
    "0.0206970993 8.86323693 14196.0181 0.48093383 0.0935042913",
    "couplon": "0.010554201 0.0795203904 95.496431 355.78681 3.01056601 6.16093722 "
    "4.44578121 6.14077925 4834.56566 0.0731857084 74.0030098",
    "slow-cytosol": "4.09718036e-5 0.327220171 0.0270878199 1000 0.111245096 0.963639824 "
    "0.0027827476 51.6119931 8478.66571 0.486038488 0.00349383327",
}


def one_channel(opening, closing, permeability=2e-3, **lumen):
    """It drains a continuous lumen into a cytosol that is clamped at 0."""
    changes = {"lumen": LUMEN | lumen, "cytosol": {"mode": "clamped", "bulk": 0}}
    return two_states(opening, closing, 1).replace(changes, permeability=permeability)


def assert_within_errors(found, exact):
    values, errors = flat(found), flat(found["standard_errors"])
    for key, value in exact.items():
        assert abs(values[key] - value) <= 4.5 * (errors[key] or 1e-10 * value), key
        assert (errors[key] or 0) <= 0.06 * value, key


@pytest.mark.parametrize(
    ("name", "changes", "threshold", "duration"),
    [
        ("walker-49", {}, 5, 1e8),
        ("couplon", {"outside.voltage": -10}, 5, 3e5),
        ("slow-cytosol", {}, 3, 5e8),
    ],
)
def test_the_reference_values(name, changes, threshold, duration):
    found = casite.simulate(site(f"real/{name}").replace(changes), duration, threshold=threshold)
    exact = dict(zip(NAMES.split(), map(float, REFERENCE[name].split()), strict=True))
    assert_within_errors(found.attrs, exact)


def integrated(rates, buffer, times):
    """The path of `one_channel` from 900 µM with the same draws, and the integral of c."""
    hazards = iter(np.random.default_rng(0).standard_exponential(path._DRAWS))
    now, c, area, is_open, samples = 0.0, 900.0, 0.0, 0, []

    def slopes(_, y):
        capacity = 1e-3 * (1 + buffer["total"] * buffer["kd"] / (buffer["kd"] + y[0]) ** 2)
        net = 5e-4 * (1000 - y[0]) - 2e-3 * is_open * y[0]
        return net / capacity, rates[is_open](y[0]), y[0]

    def event(_, y):
        return y[1]

    event.terminal = True
    while now < times[-1]:
        options = {"events": event, "dense_output": True, "rtol": 1e-13, "atol": 1e-13}
        start = c, -next(hazards), area
        found = solve_ivp(slopes, (now, times[-1]), start, "DOP853", max_step=0.05, **options)
        now, (c, _, area), is_open = found.t[-1], found.y[:, -1], 1 - is_open
        samples += [found.sol(time)[0] for time in times[len(samples) :] if time <= now]
    return samples, area


@pytest.mark.parametrize(
    ("opening", "function", "buffer"),
    [
        ("(ca_lumen / 800)^4.5", lambda c: (c / 800) ** 4.5, BUFFER),
        ("max(ca_lumen - 700, 0) / 100", lambda c: max(c - 700, 0) / 100, BUFFER),
        ("1 + tanh(ca_lumen / 5 - 150)", lambda c: 1 + np.tanh(c / 5 - 150), None),
        (
            "0.4 + max(20 - 4 * abs(ca_lumen - 610), 0)",
            lambda c: 0.4 + max(20 - 4 * abs(c - 610), 0),
            BUFFER,
        ),
    ],
)
def test_a_path_is_that_of_a_general_integrator(opening, function, buffer):
    model = one_channel(opening, "min(300 / ca_lumen, 0.6)", **{"buffer": buffer} if buffer else {})
    state, times = State([np.array([[1, 0]])], {}, {"lumen": 900.0}), np.linspace(0, 30, 41)
    wanted = {"observables": [Mean("ca_lumen")], "columns": ["ca_lumen"], "times": times}
    ours = Path(network_of(model), state, np.random.default_rng(0), **wanted)
    area = ours.follow("", 30, 7).sum()
    rates = function, lambda c: min(300 / c, 0.6)
    samples, expected = integrated(rates, buffer or BUFFER | {"total": 0}, times)
    assert ours.happened >= 6
    np.testing.assert_allclose(ours.samples[0], samples, rtol=1e-8)
    assert area == pytest.approx(expected, rel=1e-9)
    assert ours.state.concentrations == {"lumen": ours.samples[0, -1]}


@pytest.mark.parametrize("domain", ["lumen", "cytosol"])
def test_one_channel_with_constant_rates_gives_a_beta_distribution(domain):
    """Its two relaxation rates, 0.5 and 2.5 per ms, mix two Beta distributions."""
    model, shut, opened = one_channel(0.8, 3), 1000, 200
    if domain == "cytosol":
        changes = {"lumen": {"mode": "clamped", "bulk": 1000}, "cytosol": LUMEN | {"bulk": 0}}
        model, shut, opened = model.replace(changes), 0, 800
    table = casite.simulate(model, 1e5, 5001)
    share = (table[{"lumen": "ca_lumen", "cytosol": "ca"}[domain]] - shut) / (opened - shut)
    a, b = 0.8 / 0.5, 3 / 2.5
    laws = stats.beta(a, b + 1), stats.beta(a + 1, b)
    for n_open, law in enumerate(laws):
        assert stats.kstest(share[table.n_open == n_open], law.cdf).pvalue > 1e-3
    mean = shut + (opened - shut) * (3 * laws[0].mean() + 0.8 * laws[1].mean()) / 3.8
    assert_within_errors(table.attrs, {f"{domain}.mean": mean, "open_probability": 0.8 / 3.8})


@pytest.mark.parametrize("domain", ["lumen", "cytosol"])
def test_a_stiff_domain_is_a_fast_one(domain):
    fast = two_states("0.2 + ca_lumen * ca / 1e5", 1).replace(
        lumen=LUMEN | {"mode": "fast"},
        cytosol=LUMEN | {"mode": "fast", "bulk": 0.1, "tau": 0.2},
        permeability=2e-4,
    )
    scaled = {f"{domain}.{key}": fast.value(f"{domain}.{key}") * 1e-14 for key in ("tau", "volume")}
    stiff = fast.replace({f"{domain}.mode": "continuous", **scaled})
    assert_agrees(casite.simulate(stiff, 2e4).attrs, flat(casite.solve(fast).to_dict()), 0.02)


def test_a_very_slow_domain_keeps_the_times_of_events():
    model = one_channel("ca_lumen / 1000", 2, volume=1e12, tau=1e15)
    state = State([np.array([[1, 0]])], {}, {"lumen": 500.0})
    ours = Path(network_of(model), state, np.random.default_rng(0), observables=[Mean("n_open")])
    waits = np.random.default_rng(0).standard_exponential(200).reshape(-1, 2) / [0.5, 2]
    assert ours.follow("", waits.sum(), 1).sum() == pytest.approx(waits[:, 1].sum(), rel=1e-9)


@pytest.mark.parametrize("mode", ["spatial", "mean-field"])
@pytest.mark.parametrize("subunits", [False, True])
def test_in_space_a_stiff_lumen_is_a_fast_one(mode, subunits):
    changes = {"gating": TRIMER} if subunits else {"ka": 1.5, "kam": 1, "kb": 3, "kbm": 1.5}
    fast = extended("spatial-n4").replace({"cytosol.mode": mode, "cytosol.bulk": 0.3, **changes})
    lumen = LUMEN | {"tau": 1e-9, "volume": 2e-9 * fast.permeability}
    exact = casite.solve(fast.replace(lumen=lumen | {"mode": "fast"}))
    found = casite.simulate(fast.replace(lumen=lumen), 1000).attrs
    assert_agrees(found, flat(exact.to_dict()), 0.1)


@pytest.mark.parametrize("counted", ["lumen", "cytosol"])
def test_the_other_domain_may_be_counted(counted):
    """With constant rates the means obey linear equations, whether ions are counted or not."""
    domains = {"lumen": LUMEN | {"volume": 2e-5}, "cytosol": LUMEN | {"volume": 1e-4, "bulk": 1}}
    domains[counted]["mode"] = "counted"
    found = casite.simulate(two_states(1, 2, 1).replace(domains, permeability=2e-5), 8000).attrs
    # The unknowns are the means of the two concentrations, times being shut and times being open.
    pores = np.array([[-1, 1], [0.2, -0.2]])
    matrix = np.kron([[-1, 2], [1, -2]], np.eye(2)) + np.kron([[0, 0], [0, 1]], pores)
    means = np.linalg.solve(np.eye(4) / 2 - matrix, np.kron([2 / 3, 1 / 3], [500, 0.5]))
    exact = dict(zip(("lumen.mean", "cytosol.mean"), means[:2] + means[2:], strict=True))
    assert_within_errors(found, exact | {"release_flux": K * 2e-5 * (means[2] - means[3])})


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(0, 1e3), st.floats(-3, 3))
def test_a_step_relaxes_exponentially(tau, bulk, duration):
    tau, duration = 10**tau, 10**duration
    model = one_channel(1, 1, permeability=0, tau=tau)
    table = casite.simulate(model, duration, 9, step={"lumen.bulk": bulk}, burn_in=0)
    exact = bulk + (1000 - bulk) * np.exp(-table.time / tau)
    np.testing.assert_allclose(table.ca_lumen, exact, rtol=1e-9, atol=1e-30)
    mean = bulk - (1000 - bulk) * np.expm1(-duration / tau) * tau / duration
    assert table.attrs["lumen"]["mean"] == pytest.approx(mean, rel=1e-9)


def test_the_path_depends_on_the_seed_alone(monkeypatch):
    model = site("real/couplon").replace({"outside.voltage": -10})
    usual, fine = (casite.simulate(model, 512, points, burn_in=0) for points in (33, 1025))
    np.testing.assert_array_equal(fine[::32], usual)
    assert fine.attrs == usual.attrs
    np.testing.assert_array_equal(casite.simulate(model, 1024, 65, burn_in=0)[:33], usual)
    assert not casite.simulate(model, 512, 33, seed=1, burn_in=0).equals(usual)
    monkeypatch.setattr(course, "_CACHE_BITS", 1)
    np.testing.assert_array_equal(casite.simulate(model, 512, 33, burn_in=0), usual)


def test_a_rate_is_bad_only_where_the_path_goes():
    found = casite.simulate(one_channel("1 + sqrt(1000 - ca_lumen)", "sqrt(ca_lumen - 199)"), 100)
    assert found.ca_lumen.between(200, 1000).all()
    assert found.attrs["events"] > 100
    with pytest.raises(casite.InputError, match=r"O -> C.* is negative.*ca_lumen=500 µM"):
        casite.simulate(one_channel(1, "(ca_lumen - 500) / 1000"), 100)


def test_rounding_in_a_rate_does_not_stall_the_path():
    rates = "1e9 * (1 - exp(-1e-12 * ca_lumen))", "ca_lumen / 1000"
    rough, smooth = (casite.simulate(one_channel(rate, 1), 8, 9, burn_in=0) for rate in rates)
    assert rough.attrs["events"] > 2
    np.testing.assert_allclose(rough, smooth, rtol=1e-5)


def test_the_burn_in_allows_for_a_buffer():
    found = casite.simulate(one_channel(1, 1, buffer=BUFFER), 1).attrs
    assert found["burn_in"] == pytest.approx(5 * 2 * (1 + 3000 / 1630))


@pytest.mark.slow
def test_a_continuous_lumen_beside_a_counted_cytosol_is_solved_as_it_is_simulated():
    changes = {"lumen.mode": "continuous", "channels": 2, "populations.lcc.channels": 1}
    dyad = casite.load(SITES / "real" / "counted-dyad.toml")
    dyad = dyad.replace(changes | {"cytosol.max_ions": 50, "ko": 0.05, "kom": 2, "ki": 0})
    result, path = casite.solve(dyad), casite.simulate(dyad, 5000, burn_in=2000).attrs
    for name in ("lumen", "cytosol"):
        error = path["standard_errors"][name]["mean"]
        assert getattr(result, name).mean == pytest.approx(path[name]["mean"], abs=4 * error)
