"""Paths with a buffer, held ions and channels in space, against the builder and closed forms."""

import numpy as np
import pytest

import casite
from casite.analysis.simulation.path import Path
from casite.analysis.simulation.start import Rest, stationary_state
from casite.model.network.compiling import network_of
from tests.api.test_simulate import assert_agrees
from tests.model.test_extensions import COUNTED, extended
from tests.support import flat, solve_truncated

SLOW = {"ka": 1.5, "kam": 1, "kb": 3, "kbm": 1.5, "cytosol.bulk": 0.3}
DRAINED = COUNTED | {"tau": 0.02, "max_ions": "auto", "buffer": {"total": 2000, "kd": 630}}
CASES = {
    "buffer": (
        "buffered",
        {"channels": 6, "k_open": 0.3, "lumen.volume": 2e-5, "lumen.tau": 0.1},
        2e4,
    ),
    "held": ("holds-ions", {"channels": 5}, 2e5),
    "held, both counted": ("holds-ions", {"channels": 3, "lumen": COUNTED | {"tau": 5}}, 2e5),
    "space": ("spatial-n4", {}, 2e5),
    "space, fast": ("spatial-n4", {"lumen": COUNTED | {"mode": "fast"}, **SLOW}, 3e4),
    "space, buffered": ("spatial-n4", {"lumen": DRAINED, **SLOW}, 2e3),
    "mean field": ("spatial-n4", {"cytosol.mode": "mean-field"}, 2e5),
    "mean field, buffered": (
        "spatial-n4",
        {"cytosol.mode": "mean-field", "lumen": DRAINED, **SLOW},
        2e3,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_averages_agree_with_the_solve(case):
    name, changes, duration = CASES[case]
    model = extended(name).replace(changes)
    exact = flat(casite.solve(model).sparks(2).to_dict())
    assert_agrees(casite.simulate(model, duration, threshold=2).attrs, exact, 0.08)


def test_ions_are_not_given_back_past_a_cap():
    result = solve_truncated(extended("holds-ions").replace({"cytosol.max_ions": 3}))
    with pytest.warns(casite.CasiteWarning, match="truncated"):
        assert_agrees(casite.simulate(result, 3e5).attrs, flat(result.to_dict()), 0.05)


def test_fifty_channels_in_one_place_are_their_mean_field():
    changes = {"channels": 50, "cytosol.positions": np.zeros((50, 2)), "permeability": 2e-6, **SLOW}
    model = extended("spatial-n4").replace(changes)
    exact = flat(casite.solve(model.mean_field()).to_dict())
    assert_agrees(casite.simulate(model, 3e3).attrs, exact, 0.05)


def test_no_rounding_builds_up_in_the_field():
    """The kernel adds and takes away each channel's terms; the start sums them afresh."""
    model = extended("spatial-n8").replace(SLOW)
    network, random = network_of(model), np.random.default_rng(0)
    path = Path(network, Rest(model).draw(random), random)
    path.follow("", 1e4, 1)
    fresh = Path(network, path.state, random)
    start, size = path._events.tables.fields[0, :2]
    fields = [each._events.memory.registers[start : start + size] for each in (path, fresh)]
    np.testing.assert_array_equal(*fields)
    assert path.happened > 1e4


def test_a_start_from_pi_tells_the_channels_apart():
    row = {"channels": 3, "cytosol.positions": [[0, 0], [0.02, 0], [9, 0]]}
    result = casite.solve(extended("spatial-n4").replace(row))
    random = np.random.default_rng(0)
    starts = [stationary_state(result.chain.space, result.pi, random) for _ in range(2000)]
    opened = np.mean(
        [start.pools[0][:, result.site.gating.states.index("O")] for start in starts], axis=0
    )
    np.testing.assert_allclose(opened, result.channel_map().open_probability, atol=0.04)
    assert opened[0] > 5 * opened[2]
    assert casite.simulate(result, 1, step={"cytosol.diffusion": 1}).attrs["start"] == "stationary"


@pytest.mark.parametrize("volume", [2e-7, 2e-4, 2e3])
def test_a_buffered_rest(volume):
    changes = {"channels": 1, "permeability": 0, "lumen.volume": volume, "lumen.max_ions": "auto"}
    model = extended("buffered").replace(changes)
    rest, random = Rest(model), np.random.default_rng(0)
    counts = np.array([rest.draw(random).ions["lumen"] for _ in range(500)])
    ions = 602.214076 * volume * 1000
    mean, variance = ions * (1 + 30000 / 1630), ions * (1 + 30000 * 630 / 1630**2)
    if volume < 1:
        exact = casite.solve(model).distribution("lumen_ions")
        mean = exact @ exact.index
        variance = exact @ (exact.index - mean) ** 2
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / 500))
    assert counts.var() == pytest.approx(variance, rel=0.25)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("buffered", {"channels": 1}),
        ("holds-ions", {"channels": 40, "cytosol.tau": 50, "cytosol.max_ions": "auto"}),
    ],
)
def test_the_relaxation_time_allows_for_bound_ions(name, changes):
    model = extended(name).replace(changes).replace(permeability=0)
    slowest = casite.spectrum(model, 2).time_constants[0]
    assert 0.9 * slowest < Rest(model).slowest < 3 * slowest


def test_a_bad_rate_in_space_names_what_its_channel_senses():
    steps = [{"from": "C", "to": "O", "rate": 1}, {"from": "O", "to": "C", "rate": "1 - ca"}]
    gating = {"states": ["C", "O"], "open": ["O"], "transitions": steps}
    with pytest.raises(casite.InputError, match=r"O -> C.*negative \(-2\.\d.*O=\d, ca=3\.\d"):
        casite.simulate(extended("spatial-n4").replace(gating=gating), 10)
