"""Plain derivatives, above all where a parameter or the statistic is 0. All are closed forms."""

import json
import math

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import casite
from casite.analysis.differences import slope_from_zero
from casite.cli import main
from tests.reference import K
from tests.support import site

# One channel C ⇌ O ⇌ I. By detailed balance it is open with probability a / (b + a + a·c/d).
LINE = """
channels = 1
permeability = 0.002
lumen = { mode = "clamped", bulk = 100 }
cytosol = { mode = "clamped", bulk = 1 }
[gating]
states = ["C", "O", "I"]
open = ["O"]
transitions = [
  { from = "C", to = "O", rate = "a" },
  { from = "O", to = "C", rate = "b" },
  { from = "O", to = "I", rate = "c" },
  { from = "I", to = "O", rate = "d" },
]
parameters = { a = 1, b = 3, c = 0, d = 0.5 }
"""


def derivatives(of="open_probability", **changes):
    return casite.sensitivities(casite.loads(LINE).replace(changes), of).attrs["derivatives"]


@pytest.mark.parametrize("a", [1, 0])
@pytest.mark.parametrize("c", [0, 0.2])
@pytest.mark.parametrize("d", [1e-9, 0.5, 1e5])
def test_each_rate_of_a_line_of_states(a, c, d):
    found, square = derivatives(a=a, c=c, d=d), (3 + a + a * c / d) ** 2
    expected = {"a": 3, "b": -a, "c": -a * a / d, "d": a * a * c / d**2}
    for name, numerator in expected.items():
        assert found[f"gating.{name}"] == pytest.approx(numerator / square, rel=1e-5, abs=0), name


def test_a_flux_of_zero_has_derivatives():
    """The flux is K·g·(lumen − cytosol) times the open probability, which is 1/4."""
    assert derivatives("release_flux", permeability=0)["permeability"] == pytest.approx(K * 99 / 4)
    level = derivatives("release_flux", **{"lumen.bulk": 1})
    slope = K * 0.002 / 4
    expected = dict.fromkeys(level, 0) | {"lumen.bulk": slope, "cytosol.bulk": -slope}
    assert level == pytest.approx(expected)


def test_an_empty_lumen_fills_as_a_poisson_count():
    """The mean is the bulk, and the deviation goes as its root."""
    empty = {"channels": 1, "permeability": 0, "lumen.bulk": 0, "lumen.max_ions": "auto"}
    result = casite.solve(site("small").replace(empty))
    for of, slope in (("lumen.mean", 1), ("lumen.sd", math.inf)):
        assert result.sensitivities(of).attrs["derivatives"]["lumen.bulk"] == pytest.approx(slope)


def test_an_undefined_statistic_has_no_derivatives():
    assert all(map(math.isnan, derivatives("mean_open_time", a=0).values()))


@given(st.floats(-12, 5), st.floats(-4, 2), st.sampled_from([0, 1, -7]))
def test_a_saturating_effect_of_any_scale_and_size(log_scale, log_size, value):
    scale, size = 10**log_scale, 10**log_size
    found = slope_from_zero(lambda x: value + size * x / (scale + x), value)
    assert found == pytest.approx(size / scale, rel=1e-3)


@pytest.mark.parametrize("value", [0, 2])
@pytest.mark.parametrize(
    ("change", "slope"),
    [
        (lambda x: 0, 0),
        (lambda x: x**2, 0),
        (lambda x: x**3, 0),
        (lambda x: max(0, x - 0.5), 0),
        (lambda x: -math.sqrt(x), -math.inf),
        (lambda x: 1, math.inf),
    ],
)
def test_flat_and_steep_starts(value, change, slope):
    assert slope_from_zero(lambda x: value + change(x), value) == slope


def test_a_step_that_makes_a_rate_negative_is_passed_over():
    text = LINE.replace('rate = "a"', 'rate = "a - 1e8 * e"').replace("c = 0,", "c = 0, e = 0,")
    found = casite.sensitivities(casite.loads(text)).attrs["derivatives"]
    assert found["gating.e"] == pytest.approx(-1e8 * 3 / 16, rel=1e-5)


@pytest.fixture
def line_file(tmp_path):
    path = tmp_path / "line.toml"
    path.write_text(LINE)
    return str(path)


def test_a_parameter_of_zero_has_a_derivative_in_json(line_file):
    record = json.loads(CliRunner().invoke(main, ["sensitivities", line_file, "--json"]).stdout)
    assert record["elasticities"]["gating.c"] == record["parameters"]["gating.c"] == 0
    assert record["derivatives"]["gating.c"] == pytest.approx(-1 / 8)


def test_a_parameter_of_zero_is_printed_with_no_elasticity(line_file):
    lines = CliRunner().invoke(main, ["sensitivities", line_file]).stdout.splitlines()
    assert ["gating.c", "n/a", "-0.125", "0"] in [line.split() for line in lines]
    assert ["gating.a", "+0.75000", "+0.1875", "1"] in [line.split() for line in lines]


def test_a_parameter_of_zero_is_plotted_with_its_derivative(line_file):
    ax = casite.plot(casite.sensitivities(line_file), ax=Figure().add_subplot(), top=1)
    assert [text.get_text() for text in ax.get_yticklabels()][1:] == ["gating.c"]
    assert ax.texts[1].get_text() == "is 0; derivative −0.125"
