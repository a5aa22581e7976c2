"""The buffer, held ions and channels in space, through the builder and the analyses."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import casite
from tests.api.test_sensitivities import STATISTICS, differences
from tests.support import SITES, each_value, flat, site, solve_truncated

EXPECTED = json.loads((SITES / "extended" / "expected.json").read_text())


def extended(name):
    return site(f"extended/{name}")


def numbers(result):
    found = flat(result.to_dict())
    skipped = ("solver", "states", "channel_")
    return {key: value for key, value in found.items() if not key.startswith(skipped)}


@cache
def record(name):
    return flat(casite.solve(extended(name)).to_dict())


@each_value(EXPECTED)
def test_the_reference_values(name, key, value):
    assert record(name)[key] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_site_file_comes_back(name):
    assert casite.loads(extended(name).to_toml()) == extended(name)


COUNTED = {"mode": "counted", "bulk": 1000, "volume": 2e-5, "tau": 0.01, "max_ions": 45}
VARIANTS = {
    "buffer": ("buffered", {"channels": 3, "lumen.volume": 1e-5, "lumen.max_ions": "auto"}),
    "held": ("holds-ions", {"channels": 4, "cytosol.max_ions": 3}),
    "held, both counted": (
        "holds-ions",
        {"channels": 2, "lumen": COUNTED | {"max_ions": 12}, "cytosol.max_ions": 9},
    ),
    "space": ("spatial-n4", {"lumen.mode": "fast", "lumen.volume": 0.01, "lumen.tau": 5}),
    "space, counted": ("spatial-n4", {"lumen": COUNTED | {"max_ions": 8}}),
    "mean field": ("spatial-n4", {"cytosol.mode": "mean-field", "lumen": COUNTED}),
}


@pytest.fixture(scope="module", params=VARIANTS)
def result(request):
    name, changes = VARIANTS[request.param]
    return solve_truncated(extended(name).replace(changes))


def test_the_multilevel_method_agrees(result):
    other = solve_truncated(result.chain, "multilevel")
    assert numbers(other) == pytest.approx(numbers(result), rel=1e-7)


def test_sensitivities(result):
    expected = differences(result)
    for of in expected.index.intersection(STATISTICS):
        wanted = pytest.approx(expected.loc[of].to_dict(), rel=1e-5, abs=1e-6)
        assert result.sensitivities(of).to_dict() == wanted, of


def test_sparks_against_a_dense_solve(result):
    q, n = result.chain.generator.toarray(), result.chain.states["n_open"].to_numpy()
    w, middle = result.pi * (n >= 2), n == 1
    w[middle] = np.linalg.solve(-q[middle][:, middle].T, w @ q[:, middle])
    assert result.sparks(2).frequency == pytest.approx(1000 * (w @ q)[n == 0].sum(), rel=1e-7)


@pytest.mark.filterwarnings("ignore::casite.errors.CasiteWarning")
def test_a_time_course_against_the_dense_exponential(result):
    step = {"cytosol.bulk": 0.3}
    course = casite.transient(result.site, 3, points=2, step=step, allow_truncation=True)
    caps = {f"{name}.max_ions": cap for name, cap in result.chain.caps.items()}
    after = casite.build(result.site.replace(step | caps))
    end = result.pi @ expm(3 * after.generator.toarray())
    assert course["cytosol.mean"][1] == pytest.approx(end @ after.states["ca"], rel=1e-6)


@pytest.mark.filterwarnings("ignore::casite.errors.CasiteWarning")
def test_saving(result, tmp_path):
    result.save(tmp_path / "result.npz")
    assert casite.load_result(tmp_path / "result.npz").to_dict() == result.to_dict()


def test_a_buffer_holds_its_share_and_an_empty_one_changes_nothing():
    buffered = extended("buffered").replace({"channels": 2, "lumen.max_ions": "auto"})
    states = casite.build(buffered).states
    whole = states.ca_lumen + 30000 * states.ca_lumen / (630 + states.ca_lumen)
    np.testing.assert_allclose(whole * 602.214076 * 2e-4, states.lumen_ions, rtol=1e-12)
    empty, bare = (buffered.replace(c) for c in ({"lumen.buffer.total": 0}, {"lumen.buffer": None}))
    assert numbers(casite.solve(empty)) == pytest.approx(numbers(casite.solve(bare)), rel=1e-9)


def test_held_ions_keep_detailed_balance():
    """With no release, the count is Poisson and the channels are independent.

    Each opens at 0.8 × 0.1² and closes at 0.1 per ms.
    """
    result = casite.solve(extended("holds-ions").replace(permeability=0))
    assert result.open_probability == pytest.approx(0.008 / 0.108, rel=1e-12)
    assert result.score == pytest.approx((1 - result.open_probability) / 10, rel=1e-12)


def test_the_mean_field_is_exact_where_positions_coincide():
    stacked = extended("spatial-n4").replace({"cytosol.positions": np.ones((4, 2)), "ka": 0.5})
    for each in (stacked, stacked.replace(channels=2, **{"cytosol.positions": [[0, 0], [0.1, 0]]})):
        exact, mean = casite.solve(each), casite.solve(each.mean_field())
        assert exact.states > mean.states
        assert numbers(exact) == pytest.approx(numbers(mean), rel=1e-10)


def test_the_map_and_what_a_random_channel_senses():
    row = extended("spatial-n4").replace(
        {"channels": 3, "cytosol.positions": [[0, 0], [0.1, 0], [0.2, 0]]}
    )
    result = casite.solve(row)
    ends, middle, other = result.channel_map().open_probability
    assert middle > ends == pytest.approx(other)
    assert (ends + middle + other) / 3 == pytest.approx(result.open_probability)
    r = np.hypot(0.1 * np.subtract.outer(range(3), range(3)), 0.05)
    terms = row.permeability * 1000 * np.exp(-r / 5) / (2 * np.pi * 0.25 * r)
    sensed = 0.05 + (result.chain.states.filter(like="channel") == 2).to_numpy() @ terms
    assert result.cytosol.mean == pytest.approx(result.pi @ sensed.mean(axis=1))
    spread = result.pi @ ((sensed - result.cytosol.mean) ** 2).mean(axis=1)
    assert result.cytosol.sd == pytest.approx(np.sqrt(spread))


def test_noise_keeps_the_field_of_a_spatial_site():
    found = casite.noise(extended("spatial-n4").replace(lumen=COUNTED | {"tau": 1e-4}), [1, 2])
    assert found.scales[2]["cytosol"]["mean"] == pytest.approx(
        found.scales[1]["cytosol"]["mean"], rel=0.1
    )


def test_too_many_channels_in_space_are_offered_the_mean_field():
    positions = np.random.default_rng(0).random((60, 2))
    many = extended("spatial-n4").replace({"channels": 60, "cytosol.positions": positions})
    with pytest.raises(casite.TooLargeError, match="mean-field site of 1,891 states"):
        casite.solve(many)
    assert casite.solve(many.mean_field()).states == 1891


def ring(*binds):
    steps = zip("ABC", "BCA", binds, strict=True)
    transitions = [{"from": a, "to": b, "rate": 1, "binds": k} for a, b, k in steps]
    return {
        "gating": {
            "states": [*"ABC"],
            "open": ["B"],
            "transitions": transitions,
            "holds_ions": True,
        }
    }


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("buffered", {"lumen.buffer.kd": 0}, "lumen.buffer.kd: must be more than 0"),
        ("buffered", {"lumen.buffer.totl": 1}, "Did you mean 'lumen.buffer.total'"),
        ("cardiac", {"lumen.buffer.total": 1}, "lumen.buffer.kd: this key is required"),
        ("holds-ions", {"cytosol.buffer": {"total": 1, "kd": 1}}, "only the lumen"),
        ("holds-ions", {"gating.holds_ions": "yes"}, "true or false"),
        ("holds-ions", ring(2, 0, 0), "would create or destroy 2 ions"),
        ("spatial-n4", {"channels": 5}, "4 positions for 5 channels"),
        ("spatial-n4", {"cytosol.positions": [[0, 0], [1], 2, 3]}, r"number 2 must be \[x, y\]"),
        ("spatial-n4", {"cytosol.offset": 0}, "cytosol.offset: must be more than 0"),
        ("buffered", {"cytosol.mode": "spatial"}, "cytosol.diffusion: this key is required"),
    ],
)
def test_bad_input(name, changes, message):
    with pytest.raises(casite.InputError, match=message):
        extended(name).replace(changes)
