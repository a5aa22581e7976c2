import pytest

import casite
from casite.analysis.extrapolation import extrapolate, extrapolate_statistic
from casite.analysis.sensitivities import check_statistic
from tests.support import DYNAMICS, site


def test_the_reference_values_and_a_limit_that_larger_scales_bear_out():
    found, further = casite.noise("small"), casite.noise("small", [8, 16, 32])
    for scale, expected in DYNAMICS["noise"].items():
        record = (found.to_dict()["scales"] | further.to_dict()["scales"])[scale]
        assert {key: record[key] for key in expected} == pytest.approx(expected, rel=1e-6)
    for key in ("open_probability", "score", "release_flux"):
        values = [each[key] / k ** (key == "release_flux") for k, each in further.scales.items()]
        limit, doubt = extrapolate([8, 16, 32], values)
        assert abs(found.limit[key] - limit) < doubt < 1e-3 * limit
        assert 0 < found.uncertainty[key] < 1e-6 * limit
    assert list(found.to_frame().index) == [1, 2, 4, 8, float("inf")]


def test_poisson_noise_vanishes():
    found = casite.noise(site("small").replace(channels=1, permeability=0), "1,2,4")
    assert found.scales[4]["lumen"]["sd"] == pytest.approx(found.scales[1]["lumen"]["sd"] / 2)
    assert found.limit["lumen"]["sd"] <= found.uncertainty["lumen"]["sd"] < 0.2
    assert found.limit["lumen"]["mean"] == pytest.approx(1000)


def test_a_polynomial_is_extrapolated_exactly():
    limit, doubt = extrapolate([1, 3, 4, 9], [2 + 5 / k - 7 / k**2 for k in (1, 3, 4, 9)])
    assert limit == pytest.approx(2, abs=1e-12)
    assert doubt < 1e-6


def test_scales_too_large_are_left_out_and_one_scale_cannot_be_extrapolated():
    with pytest.warns(casite.CasiteWarning, match=r"left out: 1e\+12"):
        found = casite.noise(site("both-counted").replace(channels=1), [1, 1e12])
    assert (list(found.scales), found.left_out, found.limit["score"]) == ([1], (1e12,), None)
    assert "undefined" in repr(found)


@pytest.mark.parametrize("scales", ["", "1,x", [0, 1], [float("nan")], 4])
def test_bad_scales(scales):
    with pytest.raises(casite.InputError, match="scales must be"):
        casite.noise("small", scales)


@pytest.mark.parametrize(
    ("name", "values", "limit"),
    [
        ("open_probability", [0.7, 0.9], 1),
        ("score", [0.3, 0.1], 0),
        ("release_flux", [0.3, 0.1], -0.1),
    ],
)
def test_a_limit_stays_within_the_range_of_its_statistic(name, values, limit):
    """The line in 1/scale through scales 1 and 2 ends at twice the second value less the first."""
    statistic = check_statistic(casite.load("small"), name)
    assert extrapolate_statistic(statistic, [1, 2], values)[0] == pytest.approx(limit)
