import json
import pickle

import pytest
from scipy import constants

import casite
from tests.support import EXPECTED, site


@pytest.fixture(scope="module")
def result():
    return casite.solve("small")


PICOAMPERES = EXPECTED["small"]["release_flux"] * 2 * constants.e * 1e3 * 1e12
PRINTED = {
    "open time": f"{EXPECTED['small']['mean_open_time']:.7g} ms",
    "current": f"({PICOAMPERES:.4g} pA)",
    "cap": "at the cap of 45 ions",
}


def test_repr_begins_with_the_site_and_its_size(result):
    assert repr(result).startswith("small: 6 channels, 3,864 states\n")


@pytest.mark.parametrize("what", PRINTED)
def test_repr_gives_values_with_units(result, what):
    assert PRINTED[what] in repr(result)


def test_repr_says_what_is_undefined():
    assert repr(casite.solve(site("small").replace(ko=0))).count("undefined") == 3


def test_names_stay_text_in_html():
    marked = casite.loads(site("small").to_toml().replace('"CI"', '"<i>CI"'))
    html = casite.solve(marked.replace(name="<b>A & B"))._repr_html_()
    assert "&lt;b&gt;A &amp; B" in html
    assert "&lt;i&gt;CI" in html
    assert "<b>" not in html
    assert "<i>" not in html


def test_to_dict_is_strict_json(result):
    values = result.to_dict()
    assert json.loads(json.dumps(values, allow_nan=False)) == values


@pytest.mark.parametrize(("domain", "more"), [("lumen", ["cap_probability"]), ("cytosol", [])])
def test_to_dict_has_caps_only_where_ions_are_counted(result, domain, more):
    assert set(result.to_dict()[domain]) == {"mean", "sd", *more}


def test_to_dict_says_that_the_solver_converged(result):
    assert result.to_dict()["solver"]["converged"] is True


def test_a_result_is_immutable(result):
    with pytest.raises(AttributeError):
        result.score = 1


def test_a_result_can_come_back_from_another_process(result):
    copy = pickle.loads(pickle.dumps(result))  # noqa: S301 (our own bytes)
    assert copy.to_dict() == result.to_dict()
    assert copy.distribution("ca").equals(result.distribution("ca"))
