import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import casite
from casite.analysis.simulation.path import Path
from casite.analysis.simulation.state import State
from casite.model.network.compiling import network_of
from tests.reference import NaiveChain, random_sites
from tests.support import EXPECTED, flat, site


def two_states(opening, closing, channels=3):
    steps = [{"from": "C", "to": "O", "rate": opening}, {"from": "O", "to": "C", "rate": closing}]
    gating = {"states": ["C", "O"], "open": ["O"], "transitions": steps}
    return site("allosteric").replace(gating=gating, channels=channels)


def assert_agrees(found, exact, precision):
    values, errors = flat(found), flat(found["standard_errors"])
    assert found["long_enough"]
    assert errors["open_probability"] < precision * values["open_probability"]
    for key, error in errors.items():
        if "cap_probability" not in key:
            assert abs(values[key] - exact[key]) <= 4.5 * (error or 0), key


@pytest.mark.parametrize(
    ("name", "duration"), [("both-counted", 1e5), ("allosteric", 1e5), ("two-open-states", 4e6)]
)
def test_averages_agree_with_the_solve(name, duration):
    result = casite.solve(site(name))
    assert_agrees(casite.simulate(result, duration).attrs, flat(result.to_dict()), 0.1)


@pytest.mark.parametrize(("name", "duration"), [("small", 2e6), ("ca-n40", 1e6)])
def test_sparks_agree_with_the_reference(name, duration):
    threshold = EXPECTED[name]["sparks"]["threshold"]
    found = casite.simulate(site(name), duration, threshold=threshold).attrs
    assert_agrees(found, flat(EXPECTED[name]), 0.1)


@settings(max_examples=25)
@given(random_sites())
def test_events_are_the_rows_of_the_generator(random_site):
    naive, network = NaiveChain(random_site), network_of(random_site.load())
    names, random = network.pools[0].states, np.random.default_rng(0)
    columns = [*names, *(f"{name}_ions" for name in naive.counted)]
    number = {tuple(s[c] for c in columns): i for i, s in enumerate(naive.states)}
    events = sorted(network.events, key=lambda event: event.pool is not None)
    for i in random.permutation(len(number))[:4]:
        s, found = naive.states[i], np.zeros(len(number))
        state = State(
            [np.array([[s[n] for n in names]])], {n: s[f"{n}_ions"] for n in naive.counted}
        )
        path = Path(network, state, random)
        path.follow("", 0, 1)
        tails = path._events.memory.tails
        for event, rate in zip(events, -np.diff(tails), strict=True):
            change = {f"{name}_ions": n for name, n in event.change.items()}
            change |= (
                {} if event.pool is None else {names[event.source]: -1, names[event.target]: 1}
            )
            if (target := tuple(s[c] + change.get(c, 0) for c in columns)) in number:
                found[number[target]] += rate
        found[i] -= found.sum()
        # The rates are read back as differences of running totals.
        np.testing.assert_allclose(found, naive.generator[i], rtol=1e-9, atol=1e-14 * tails[0])


def test_every_function_and_counts_in_a_rate():
    opening = "min(2, max(0.3, log(1 + count(C)))) * sqrt(1 + ca) / (2 + count(O))^1.5"
    model = two_states(opening, "exp(-n_open / channels)", channels=8)
    assert_agrees(casite.simulate(model, 1e5).attrs, flat(casite.solve(model).to_dict()), 0.01)


def test_standard_errors_match_the_closed_form():
    runs = [casite.simulate(two_states(1, 1, 1), 4000, 2, seed).attrs for seed in range(10)]
    errors = [run["standard_errors"]["open_probability"] for run in runs]
    assert np.mean(errors) == pytest.approx(np.sqrt(0.25 / 4000), rel=0.15)


def test_the_path_depends_on_the_seed_alone():
    coarse, fine = (casite.simulate(site("small"), 8192, points) for points in (9, 8193))
    np.testing.assert_array_equal(coarse, fine[::1024])
    assert coarse.attrs == fine.attrs
    np.testing.assert_array_equal(casite.simulate(site("small"), 16384, 17)[:9], coarse)
    assert not coarse.equals(casite.simulate(site("small"), 8192, 9, seed=1))


def test_a_step_relaxes_as_independent_channels_do():
    model = two_states("ca", 1, 50_000)
    model = model.replace({"cytosol.mode": "clamped", "cytosol.bulk": 0.25})
    path = casite.simulate(model, 1, 6, step={"cytosol.bulk": 3})
    exact = 0.75 - 0.55 * np.exp(-4 * path.time)
    np.testing.assert_allclose(path.n_open / 50_000, exact, atol=0.01)
    assert (path.ca == 3).all()


def test_a_site_far_too_large_to_solve():
    changes = {"channels": 5000, "lumen.volume": 0.2, "lumen.tau": 5, "cytosol.volume": 40}
    changes |= {"cytosol.tau": 5, "lumen.max_ions": "auto", "cytosol.max_ions": "auto"}
    path = casite.simulate(site("both-counted").replace(changes), 10, burn_in=0)
    assert path.attrs["events"] == pytest.approx(4 * 602.2 * 200 / 5 * 10, rel=0.02)
    assert path.attrs["cytosol"]["mean"] == pytest.approx(5, rel=0.02)
    assert not path.attrs["long_enough"]


def test_a_given_cap_binds():
    model = site("small").replace({"lumen.max_ions": 10})
    with pytest.raises(casite.TruncationError):
        casite.simulate(model, 1000)
    with pytest.warns(casite.CasiteWarning, match="truncated"):
        found = casite.simulate(model, 1e6, allow_truncation=True).attrs
    with pytest.warns(casite.CasiteWarning, match="truncated"):
        exact = casite.solve(model, allow_truncation=True)
    assert_agrees(found, flat(exact.to_dict()), 0.1)


def test_a_state_with_no_way_out_stays():
    path = casite.simulate(two_states(1, 0), 100, burn_in=100, threshold=2)
    assert (path.n_open == 3).all()
    assert path.attrs["events"] == 0
    assert path.attrs["mean_open_time"] is None
    assert path.attrs["standard_errors"]["sparks"]["frequency"] is None


@pytest.mark.parametrize(
    ("rate", "fault"),
    [
        ("1.5 - n_open", "negative"),
        ("1 / (2 - n_open)", "infinite"),
        ("sqrt(1.5 - n_open)", "undefined"),
    ],
)
def test_a_bad_rate_names_its_transition_and_state(rate, fault):
    with pytest.raises(casite.InputError, match=f"C -> O.*{fault}.*C=1, O=2"):
        casite.simulate(two_states(rate, 1), 1000)


def test_a_rate_does_not_matter_where_no_channel_has_it():
    assert casite.simulate(two_states(1, "1 / n_open"), 100).attrs["events"] > 50


@pytest.mark.parametrize(
    "bad",
    [
        {"duration": 0},
        {"duration": np.nan},
        {"duration": "5"},
        {"duration": 1e90},
        {"duration": 1e300},
        {"points": 1},
        {"points": 1e15},
        {"seed": -1},
        {"burn_in": -1},
        {"threshold": 7},
        {"step": {"channels": 2}},
    ],
)
def test_bad_arguments(bad):
    with pytest.raises(casite.InputError, match=next(iter(bad))):
        casite.simulate(site("small"), **{"duration": 10, **bad})


def test_out_holds_the_table(tmp_path):
    path = casite.simulate(site("small"), 100, out=tmp_path / "path.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "path.csv"), path)


def test_where_a_path_starts():
    """At rest the channels are closed. By detailed balance, all are open 99.7% of the time."""
    model = two_states("0.01 + 500 * n_open", 1)
    starts = [(model, 0), (model, 1000), (casite.solve(model), 0)]
    paths = [casite.simulate(start, 1, 2, burn_in=burn_in) for start, burn_in in starts]
    assert [path.n_open[0] for path in paths] == [0, 3, 3]
