import pytest
from scipy import stats

import casite
from casite.model.chain import caps
from tests.reference import K
from tests.support import EXPECTED, site


def poisson(mean, cap="auto"):
    """One channel beside a lumen whose count is Poisson."""
    lumen = {"lumen.bulk": mean, "lumen.volume": 1 / K, "lumen.max_ions": cap}
    return site("small").replace(lumen, channels=1, permeability=0)


def test_a_cap_below_a_hidden_mode_warns_though_it_holds_nothing():
    with pytest.warns(casite.CasiteWarning, match='below the mean count.*"auto"') as caught:
        result = casite.solve(site("hidden-well").replace({"cytosol.max_ions": 64}))
    assert caught[0].filename == __file__
    assert result.cytosol.cap_probability < 1e-10
    # The truncated site's value, as docs/model.md gives it.
    assert result.open_probability == pytest.approx(0.00016, rel=0.05)
    assert EXPECTED["hidden-well"]["open_probability"] > 0.8


@pytest.mark.parametrize("mean", [0, 1e-9, 0.01, 1, 30, 2000])
def test_an_automatic_cap_holds_next_to_nothing(mean):
    result = casite.solve(poisson(mean))
    assert result.chain.caps["lumen"] >= mean + 8 * mean**0.5
    assert result.lumen.cap_probability < 1e-10
    assert result.lumen.mean == pytest.approx(mean, rel=1e-8, abs=0)


def test_an_automatic_cap_grows_until_it_holds_next_to_nothing(monkeypatch):
    monkeypatch.setattr("casite.api.solving.starting_caps", lambda site: {"lumen": 5})
    result = casite.solve(poisson(30))
    assert result.lumen.cap_probability < 1e-10
    assert result.lumen.mean == pytest.approx(30, rel=1e-8)


def test_only_automatic_caps_grow():
    both = site("both-counted").replace({"lumen.max_ions": 9, "cytosol.max_ions": "auto"})
    grown = caps.grown_caps(both, {"lumen": 9, "cytosol": 20}, {"lumen": 0.5, "cytosol": 1e-9})
    assert grown == {"lumen": 9, "cytosol": 30}


def test_a_cap_that_holds_little_is_silent():
    held = stats.poisson.pmf(30, 10) / stats.poisson.cdf(30, 10)
    assert casite.solve(poisson(10, 30)).lumen.cap_probability == pytest.approx(held, rel=1e-8)


def test_a_cap_that_holds_more_warns():
    with pytest.warns(casite.CasiteWarning, match=r"lumen.max_ions = 25 holds .* 2\.9e-05"):
        casite.solve(poisson(10, 25))


def test_a_cap_that_shapes_the_answer_needs_permission():
    with pytest.raises(casite.TruncationError, match=r'max_ions = "auto".*allow_truncation'):
        casite.solve(poisson(10, 12))
    with pytest.warns(casite.CasiteWarning, match="truncated"):
        result = casite.solve(poisson(10, 12), allow_truncation=True)
    assert result.chain.caps == {"lumen": 12}


def test_a_cap_is_ignored_unless_the_domain_is_counted():
    result = casite.solve(site("small").replace({"cytosol.max_ions": 0}))
    assert result.cytosol.cap_probability is None
    assert result.states == EXPECTED["small"]["states"]


def test_a_first_cap_leaves_room_for_the_ions_that_a_channel_binds():
    """Otherwise a nearly empty cytosol would never hold enough, and the channel never open."""
    steps = [{"from": "C", "to": "O", "rate": 1, "binds": 4}, {"from": "O", "to": "C", "rate": 1}]
    gating = {"states": ["C", "O"], "open": ["O"], "transitions": steps}
    cytosol = {"mode": "counted", "bulk": 1e-6, "volume": 1 / K, "tau": 1}
    result = casite.solve(poisson(0).replace(gating=gating, cytosol=cytosol))
    # The fourth factorial moment of a Poisson count is its mean to the fourth.
    assert result.open_probability * result.mean_closed_time == pytest.approx(1, rel=1e-3)
    assert result.chain.caps["cytosol"] > 4
