"""The derivatives of the statistics of sparks, and the Jacobian that a fit uses."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import casite
from casite.api.solved.gradients import values_and_gradients
from casite.cli import main
from tests.reference import NaiveChain, random_sites
from tests.support import dense_gth, flat, site, solve_truncated

NAMES = ["frequency", "mean_duration", "mean_interval", "mean_ions_released", "fidelity"]
NAMES = [f"sparks.{name}" for name in (*NAMES, "non_spark_leak")]
REAL = Path(__file__).parents[1] / "sites" / "real"
STEP = 1e-5


@pytest.fixture
def no_differences(monkeypatch):
    monkeypatch.delattr("casite.api.solved.gradients._by_differences")


def assert_matches_differences(model, threshold, names, keys):
    def read(changes):
        found = flat(solve_truncated(model.replace(changes)).sparks(threshold).to_dict())
        return np.array([found[name] for name in names])

    values, jacobian = values_and_gradients(solve_truncated(model), names, threshold, keys)
    assert values == pytest.approx(read({}), rel=1e-7, abs=0)
    for key, column in zip(keys, jacobian.T, strict=True):
        size = model.value(key)
        up, down = (read({key: size * np.exp(step)}) for step in (10 * STEP, -10 * STEP))
        expected = np.log(up / down) / (20 * STEP)
        assert column * size / values == pytest.approx(expected, rel=1e-5, abs=1e-5), key


@pytest.mark.slow
@settings(max_examples=15)
@given(random_sites(), st.data())
def test_random_sites_against_a_chain_built_state_by_state(made, data):
    def read(changed):
        chain = NaiveChain(changed)
        found = chain.sparks(dense_gth(chain.generator).astype(float), threshold)
        return np.array([found[name.removeprefix("sparks.")] for name in NAMES])

    threshold = made.tables["channels"]
    result = solve_truncated(made.load())
    assume(not result.sparks(threshold).reason)
    sizes = result.sensitivities().attrs["parameters"]
    key = data.draw(st.sampled_from([key for key in sizes if sizes[key]]))
    values, jacobian = values_and_gradients(result, NAMES, threshold, [key])
    up, down = (read(made.replace(key, sizes[key] * np.exp(step))) for step in (STEP, -STEP))
    clear = np.abs(values) > 1e-9  # not a 0 that is left by cancellation
    found = jacobian[clear, 0] * sizes[key] / values[clear]
    assert found == pytest.approx((up - down)[clear] / (2 * STEP * values[clear]), 1e-4, 1e-5)


@pytest.mark.parametrize("direct", [True, False])
def test_very_rare_sparks_keep_their_digits(monkeypatch, no_differences, direct):
    """Each of the three openings that make a spark is in proportion to ko."""
    result = casite.solve(site("small").replace(channels=3, ko=1e-30))
    if not direct:
        monkeypatch.setattr("casite.solvers.linear.system.LinearSystem._band_fits", lambda _: False)
    sparks = result.sparks(3)
    assert 0 < sparks.frequency < 1e-60
    for of, power in (("frequency", 3), ("fidelity", 2), ("mean_interval", -3)):
        assert sparks.sensitivities(of)["gating.ko"] == pytest.approx(power, abs=1e-7)


def test_stationary_and_spark_statistics_together_on_points(no_differences):
    model = casite.load(REAL / "walker-49.toml").replace(channels=8)
    keys = ["lumen.volume", "gating.k_close"]
    assert_matches_differences(model, 3, ["score", *NAMES, "lumen.sd"], keys)


def test_orbits_of_a_lattice(no_differences, monkeypatch):
    monkeypatch.setattr("casite.analysis.orbits._FEW_STATES", 0)
    model = casite.load(REAL / "lattice-3x3.toml")
    assert casite.solve(model)._solution.chain.size < 2**9
    assert_matches_differences(model, 3, NAMES, ["permeability"])


def test_a_spoilt_adjoint_gives_way_to_differences(monkeypatch):
    result = casite.solve(site("small").replace(channels=2))
    expected = values_and_gradients(result, NAMES, 2, ["gating.kom"])[1]
    monkeypatch.setattr("casite.analysis.sensitivities._ROUNDING", 1.0)
    solved, changed = [], type(result._solution).changed
    monkeypatch.setattr(
        type(result._solution), "changed", lambda own, to: solved.append(to) or changed(own, to)
    )
    assert values_and_gradients(result, NAMES, 2, ["gating.kom"])[1] == pytest.approx(expected)
    assert [list(each) for each in solved] == [["gating.kom"]] * 4  # shared by all the statistics


def test_a_site_without_sparks():
    result = casite.solve(site("small").replace(channels=2, ko=0))
    values, jacobian = values_and_gradients(result, NAMES[:2], 1, ["gating.kom", "gating.ko"])
    assert values[0] == jacobian[0, 0] == 0
    assert np.isnan([values[1], *jacobian[1]]).all()
    nearby = casite.sparks(result.site.replace(ko=1e-14), 1)
    assert jacobian[0, 1] == pytest.approx(nearby.frequency / 1e-14, rel=1e-4)


@pytest.mark.parametrize("of", ["sparks.mean_ions_released", "sparks.non_spark_leak"])
def test_a_flux_of_zero_still_has_derivatives(of):
    """With both sides clamped, and gating that ignores the lumen, a flux is linear in its load."""
    model = site("small").replace({"lumen.mode": "clamped", "cytosol.mode": "clamped"})
    model = model.replace({"channels": 2, "cytosol.bulk": 1})
    level, raised = (
        casite.sensitivities(model.replace({"lumen.bulk": load}), of, threshold=2).attrs
        for load in (1, 2)
    )
    assert level["value"] == 0 < raised["value"]
    assert level["derivatives"]["lumen.bulk"] == pytest.approx(raised["value"])


@pytest.mark.parametrize(
    ("of", "threshold", "words"),
    [
        ("sparks.frequency", None, "needs a threshold"),
        ("sparks.frequency", 99, "from 1 to 6"),
        ("sparks.frequency", 2.5, "whole number"),
        ("sparks.frequncy", 3, "Did you mean 'sparks.frequency'"),
        ("score", 3, "not with 'score'"),
    ],
)
def test_bad_requests(of, threshold, words):
    with pytest.raises(casite.InputError, match=words):
        casite.sensitivities("small", of, threshold=threshold)


def test_an_unknown_key_is_named():
    with pytest.raises(casite.InputError, match=r"Did you mean 'gating\.kom'"):
        values_and_gradients(casite.solve("small"), ["score"], None, ["gating.komm"])


def test_the_commands(tmp_path):
    def run(line, *more):
        return CliRunner().invoke(main, [*line.split(), *more])

    asked, figure = "small --set channels=2 --of sparks.fidelity", tmp_path / "bars.svg"
    printed = json.loads(run(f"sensitivities {asked} --threshold 2 --json").stdout)
    sparks = casite.sparks(site("small").replace(channels=2), 2)
    assert printed["value"] == pytest.approx(sparks.fidelity)
    assert printed["elasticities"] == pytest.approx(sparks.sensitivities(NAMES[4]).to_dict())
    plot = f"plot {asked} --kind sensitivities"
    assert run(f"{plot} --threshold 2 --out", str(figure)).exit_code == 0
    assert "d log(sparks.fidelity)" in figure.read_text("utf-8")
    for refused in (run(f"sensitivities {asked}"), run(f"{plot} --out", str(figure))):
        assert refused.exit_code == 2
        assert "needs a threshold" in refused.output
