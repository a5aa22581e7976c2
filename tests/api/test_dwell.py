import numpy as np
import pytest

import casite
from casite.analysis.dwell import Dwell
from tests.support import site, stern_channel


def test_sterns_channel():
    found = casite.dwell_times(site("small"), ca=10)
    for name, value in stern_channel(10).items():
        assert getattr(found, name) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("name", ["small", "two-open-states"])
@pytest.mark.parametrize("ca", [1e-4, 0.1, 1e3])
@pytest.mark.parametrize("kind", ["open", "closed"])
def test_curves_components_and_means_agree(name, ca, kind):
    found = casite.dwell_times(site(name), ca=ca)
    table, (taus, areas) = found.to_frame(), np.transpose(getattr(found, f"{kind}_components"))
    decays = np.exp(-table["time"].to_numpy()[:, None] / taus)
    assert table[f"{kind}_survival"].iloc[-1] < 1e-2  # the default times span the distribution
    np.testing.assert_allclose(table[f"{kind}_survival"], decays @ areas, atol=1e-10)
    density = decays @ (areas / taus)
    np.testing.assert_allclose(table[f"{kind}_density"], density, atol=1e-9 * density.max())
    assert taus @ areas == pytest.approx(getattr(found, f"mean_{kind}_time"), rel=1e-9)


def test_an_erlang_stay_has_a_density_but_no_components():
    stay = Dwell(np.array([1.0, 0]), np.array([[0, 2.0], [0, 0]]), np.array([0, 2.0]), 1.0)
    t = np.array([0, 0.3, 9])
    np.testing.assert_allclose(stay.curves(t)[0], 4 * t * np.exp(-2 * t), rtol=1e-11)
    assert "repeated" in stay.components()


def test_a_channel_that_never_opens():
    found = casite.dwell_times(site("small"), ca=0)
    assert found.mean_open_time is None
    assert "stays closed" in repr(found)


@pytest.mark.parametrize("bad", [{"ca": -1}, {"ca_lumen": np.nan}, {"times": [-1]}, {"times": "x"}])
def test_bad_arguments(bad):
    with pytest.raises(casite.InputError, match=next(iter(bad))):
        casite.dwell_times(site("small"), **bad)


def test_the_lumen_is_clamped_where_it_is_asked_to_be():
    """Walker et al. 2014: two states, whose opening rate is the inverse of the closed time."""
    found = casite.dwell_times("walker-2014", ca=10, ca_lumen=1500)
    opening = 1.107e-4 * (2 - (1000 / 1500) ** 4) * 10**2.1
    assert found.mean_closed_time == pytest.approx(1 / opening, rel=1e-9)


def test_rates_that_name_other_channels_warn():
    with pytest.warns(casite.CasiteWarning, match="depend on the other channels"):
        found = casite.dwell_times(casite.load("two-state").replace(channels=20))
    assert found.mean_closed_time == pytest.approx(1 / (1.5 * 0.05**2))
