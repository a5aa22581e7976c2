"""What users see of a site that was solved on points."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import casite
from casite.analysis import cells, probabilities
from casite.analysis.simulation.start import stationary_state
from casite.api.sizes import cost_of
from casite.errors import InputError, TooLargeError
from casite.solvers.auto import Auto
from casite.sweeps.keys import why_idle
from tests.api.test_on_points import CLAMPED, COUNTED, FEW_IONS, LUMEN, numbers, site
from tests.support import ROOT

FIXTURE = ROOT / "tests" / "fixtures" / "result-v2.npz"
BUFFER = {"buffer": {"total": 1000, "kd": 600}}


@pytest.fixture(autouse=True)
def few_cells(monkeypatch):
    monkeypatch.setattr(cells, "_MOST_CELLS", 300)


@pytest.fixture
def slow_whole_chain(monkeypatch):
    monkeypatch.setattr(probabilities, "QUICK_STATES", 0)


def test_one_channel_spreads_a_continuous_lumen_as_a_beta_distribution():
    result = casite.solve(site(cytosol=CLAMPED, opening="k", channels=1))
    low = (0.2 * 1000 + 0.6 * 0.1) / 0.8
    exact = stats.beta(0.7 / 0.8 + 1, 0.2 / 0.2, low, 1000 - low)  # while the channel is closed
    closed = result.distribution("n_open", "ca_lumen").loc[0]
    middles = (closed.index[1:] + closed.index[:-1]) / 2
    assert closed.sum() == pytest.approx(7 / 9, rel=1e-9)
    assert closed.cumsum().to_numpy()[:-1] * 9 / 7 == pytest.approx(exact.cdf(middles), abs=5e-3)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(0.5, 50), st.integers(1, 3), st.booleans())
def test_pi_on_cells_is_a_distribution_with_the_exact_sums(tau, channels, buffered):
    result = casite.solve(
        site(LUMEN | {"tau": tau} | (BUFFER if buffered else {}), channels=channels)
    )
    pi, states = result.pi, result.chain.states
    assert pi.min() >= 0
    assert pi @ states["n_open"] / channels == pytest.approx(result.open_probability, rel=1e-9)
    error = result.distribution("ca_lumen").attrs["error"]
    assert abs(pi @ states["ca_lumen"] - result.lumen.mean) / result.lumen.sd <= error + 1e-9 < 0.02
    moved = pi @ result.chain.transition_matrix() - pi
    assert np.abs(moved).sum() < 1e-4


@pytest.mark.parametrize(
    ("counted", "column"),
    [
        (site(COUNTED | BUFFER), "lumen_ions"),
        (site(COUNTED, FEW_IONS | {"volume": 1e-5, "tau": 0.001}, channels=1), "lumen_ions"),
        (
            site(
                CLAMPED | {"bulk": 1000},
                FEW_IONS | {"volume": 5e-3, "tau": 0.5},
                "k / 50",
                2,
                {"binds": 2},
            ),
            "cytosol_ions",
        ),
    ],
    ids=["buffered", "both counted", "binding"],
)
def test_counts_need_no_whole_chain(counted, column, slow_whole_chain, monkeypatch):
    few, whole = casite.solve(counted, "collocation"), casite.solve(counted)
    found, exact = few.distribution("O", column), whole.distribution("O", column)
    assert "whole" not in vars(few._solution)
    assert found.columns.equals(exact.columns)
    assert np.abs(found - exact).to_numpy().sum() < 2e-3
    assert found.sum(axis=1).tolist() == pytest.approx(exact.sum(axis=1).tolist(), rel=1e-6)
    assert np.abs(few._solution.cells.whole_guess() - whole.pi).sum() < 2e-3
    assert "at most" in repr(few)
    assert "at most" not in repr(whole)
    monkeypatch.setattr("casite.analysis.stationary.solve_memory", lambda space: 10**18)
    with pytest.raises(TooLargeError, match=r"result\.distribution"):
        _ = few.pi


def test_rough_cells_are_said_to_be_rough(monkeypatch):
    monkeypatch.setattr(cells, "_MOST_CELLS", 4)
    monkeypatch.setattr(cells, "_FEWEST_CELLS", 4)
    with pytest.warns(casite.CasiteWarning, match="along the lumen is rough"):
        casite.solve(site()).distribution("ca_lumen")


@pytest.mark.parametrize(
    "solved",
    [
        site(COUNTED),
        site(COUNTED | {"volume": 1e-5}, FEW_IONS | {"mode": "continuous"}, channels=2),
        site(permeability=0),
    ],
    ids=["counted", "beside a counted lumen", "one point"],
)
def test_a_solution_on_points_comes_back_from_its_file(solved, slow_whole_chain, tmp_path):
    result = casite.solve(solved, "collocation")
    result.save(tmp_path / "r.npz")
    again = casite.load_result(tmp_path / "r.npz")
    assert "whole" not in vars(result._solution)
    assert (again.to_dict(), repr(again)) == (result.to_dict(), repr(result))
    assert again.distribution("ca_lumen").equals(result.distribution("ca_lumen"))
    assert numbers(again.sparks(2)) == pytest.approx(numbers(result.sparks(2)), rel=1e-6)


def test_a_quick_whole_chain_is_saved_as_version_1(tmp_path):
    casite.solve(site(COUNTED), "collocation").save(tmp_path / "r.npz")
    with np.load(tmp_path / "r.npz") as saved:
        assert json.loads(saved["header"].item())["version"] == 1


def test_version_2_opens_without_a_solve(monkeypatch):
    fresh = casite.solve(casite.load(FIXTURE))
    with monkeypatch.context() as patch:
        patch.setattr("casite.analysis.cells.solve_problem", None)
        patch.setattr("casite.analysis.refinement.Ladder.rung", None)
        result = casite.load_result(FIXTURE)
        assert result.pi @ result.chain.states["ca_lumen"] == pytest.approx(fresh.lumen.mean, 5e-3)
    assert numbers(result) == pytest.approx(numbers(fresh), rel=1e-6)
    expected = fresh.sensitivities().to_dict()
    assert result.sensitivities().to_dict() == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert "an approximation on" in repr(casite.build(FIXTURE))
    assert casite.solve(result.chain).report.points


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("signed_weights", lambda w: w[::-1], "not those of its weights"),
        ("signed_weights", lambda w: w * np.nan, "infinite or NaN"),
        ("signed_weights", lambda w: w.reshape(4, -1)[:, ::-1].ravel(), "do not belong together"),
        ("points", lambda p: p[::-1], "do not rise"),
        ("points", lambda p: p + 1, "do not fit their breaks"),
        ("cells", lambda c: c[1:], "has the shape"),
        ("pi", lambda pi: -pi, "negative"),
    ],
)
def test_a_damaged_version_2_is_refused(name, change, message, tmp_path):
    with np.load(FIXTURE) as saved:
        np.savez(tmp_path / "r.npz", **dict(saved) | {name: change(saved[name])})
    with pytest.raises(InputError, match=message):
        casite.load_result(tmp_path / "r.npz")


def test_the_joint_figure_holds_all_the_probability_in_even_bins():
    ax = Figure().add_subplot()
    casite.load_result(FIXTURE).plot("joint", ax=ax, floor=1e-300)
    mesh = ax.collections[0]
    widths = np.diff(mesh.get_coordinates()[:, 0, 1])
    assert mesh.get_array().sum() == pytest.approx(1)
    assert mesh.colorbar.ax.get_ylabel() == f"Probability per {widths[0]:g} µM"
    assert np.allclose(widths, widths[0])


def test_a_path_starts_at_a_concentration_drawn_from_pi():
    result, random = casite.load_result(FIXTURE), np.random.default_rng(0)
    states = probabilities.states_to_draw(result._solution)
    drawn = [stationary_state(*states, random).concentrations["lumen"] for _ in range(400)]
    assert np.mean(drawn) == pytest.approx(result.lumen.mean, abs=4 * result.lumen.sd / 20)


def test_sites_on_points_are_sized_by_their_points():
    counted = casite.load("calsequestrin")
    continuous = counted.replace({"lumen.mode": "continuous"})
    whole = cost_of(counted, casite.solvers.Multilevel())
    assert cost_of(counted, Auto()) == cost_of(continuous, Auto())
    assert 20 * cost_of(counted, Auto()).states < whole.states
    assert why_idle(continuous, "lumen.buffer.total") is None
    assert why_idle(continuous, "lumen.max_ions")
