import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom

import casite
from casite.solvers import BlockPower, stationary
from tests.support import ROOT

SITE = casite.load("small").replace(channels=2)
CLAMPED = {"lumen.mode": "clamped", "cytosol.mode": "clamped"}


@pytest.fixture(scope="module")
def result():
    return casite.solve(SITE)


def table(**keys):
    """A sweep's table over a grid, whose open probability is the product of the keys."""
    frame = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    return frame.assign(states=1, open_probability=frame.prod(axis=1).astype(float), error="")


def test_independent_channels_are_binomial_down_to_a_floor(ax):
    solved = casite.solve(SITE.replace(CLAMPED, channels=20))
    assert solved.plot(ax=ax) is ax
    n, drawn = ax.lines[0].get_data()
    np.testing.assert_allclose(drawn, binom.pmf(n, 20, solved.open_probability), rtol=1e-6)
    assert ax.get_yscale() == "log"
    assert drawn.min() < 1e-40 < 1e-16 < ax.get_ylim()[0] < 1e-12


@pytest.mark.parametrize(
    ("changes", "name", "domain"),
    [
        ({}, "Luminal", "lumen"),
        ({"lumen.mode": "clamped", "cytosol.mode": "counted"}, "Cytosolic", "cytosol"),
    ],
)
def test_the_joint_distribution_has_the_mean_of_its_domain(changes, name, domain, ax):
    solved = casite.solve(SITE.replace(changes))
    mesh = solved.plot("joint", ax).collections[0]
    edges, values = mesh.get_coordinates()[:, 0, 1], mesh.get_array().filled(0)
    mean = (edges[1:] + edges[:-1]) / 2 @ values.sum(axis=1)
    assert mean == pytest.approx(getattr(solved, domain).mean, rel=1e-6)
    assert ax.get_ylabel() == f"{name} Ca²⁺ (µM)"


def test_densities_have_unit_area_on_the_page_and_the_right_mean(result):
    sparks, dwell = result.sparks(2), casite.dwell_times(SITE)
    lines = [line for t in (sparks, dwell) for line in t.plot(ax=Figure().add_subplot()).lines]
    means = sparks.mean_duration, dwell.mean_open_time, dwell.mean_closed_time
    for line, mean in zip(lines, means, strict=True):
        time, height = line.get_data()
        assert np.trapezoid(height, np.log10(time)) == pytest.approx(1, abs=0.02)
        assert np.trapezoid(time * height, np.log10(time)) == pytest.approx(mean, rel=0.01)


def test_sensitivities_are_ranked_from_the_top(ax):
    casite.plot(pd.Series({"a": 0.1, "_$b$": -2, "c": 1, "d": 0}, name="elasticity"), ax=ax, top=3)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["_$b$", "c", "a"]
    assert [bar.get_width() for bar in ax.patches] == [-2, 1, 0.1]
    assert ax.yaxis_inverted()


def test_noise_runs_to_its_limit_with_the_flux_of_one_scale(ax):
    noise = casite.noise(SITE, [1, 2, 4])
    inverse, flux = noise.plot(ax=ax, y="release_flux").lines[0].get_data()
    assert list(inverse) == [1, 0.5, 0.25]
    np.testing.assert_allclose(flux, noise.limit["release_flux"], rtol=0.02)
    low, high = ax.collections[0].get_segments()[0][:, 1]
    assert (high - low) / 2 == pytest.approx(noise.uncertainty["release_flux"])


def test_the_spectrum_of_two_states_is_the_sum_of_their_rates(ax):
    casite.spectrum(np.array([[-2.0, 2], [3, -3]])).plot(ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[2, 5]])


def test_histories_differ_in_more_than_colour(ax):
    P = np.array([[0.95, 0.05], [0.02, 0.98]])
    runs = {"_power": stationary(P, BlockPower(block=1, window=1)), "exact": stationary(P).report}
    power, exact = casite.plot(runs, ax=ax).lines
    np.testing.assert_array_equal(power.get_ydata(), runs["_power"].report.history["residual"])
    assert power.get_marker() != exact.get_marker()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(runs)


def test_series_are_known_by_their_columns(result):
    for frame, y in (
        (casite.simulate(result, 50), "ca"),
        (casite.transient(result, 5), "lumen.mean"),
    ):
        frame.attrs.clear()
        ax = casite.plot(frame, ax=Figure().add_subplot(), y=y)
        np.testing.assert_array_equal(ax.lines[0].get_xydata(), frame[["time", y]])
        assert (ax.get_xlabel(), ax.get_ylabel()[-4:]) == ("Time (ms)", "(µM)")


def test_a_second_curve_crops_neither(ax):
    small, large = (pd.DataFrame({"peak": [1, 2], "probability": [p, p / 2]}) for p in (0.1, 0.6))
    low, high = casite.plot({"small": small, "large": large}, ax=ax).get_ylim()
    assert low < 0.05 < 0.6 < high


def test_a_sweep_has_a_line_for_each_of_a_few_values_and_gaps(ax):
    frame = table(channels=[1, 2], ko=[1e-3, 1e-5, 1e-4])
    frame.loc[2, "open_probability"] = np.nan
    first, second, _ = casite.plot(frame, ax=ax).lines
    np.testing.assert_array_equal(first.get_ydata(), [1e-5, np.nan, 1e-3])
    np.testing.assert_array_equal(second.get_ydata(), [2e-5, 2e-4, 2e-3])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_a_larger_grid_is_a_heat_map(ax):
    frame = table(a=range(1, 8), b=range(1, 10)).sample(frac=1, random_state=0)
    frame.loc[1, "open_probability"] = np.nan
    expected = np.outer(np.arange(1.0, 8), range(1, 10))
    expected[0, 1] = np.nan
    mesh = casite.plot(frame, ax=ax).collections[0]
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), expected)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", "a")


def test_a_saved_sweep_knows_its_units(ax):
    casite.plot(ROOT / "tests/fixtures/sweep-v1.csv", ax=ax, y="score")
    assert ax.get_xlabel() == "ko (µM⁻² ms⁻¹)"
    # The file's own scores, in the order of ko.
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [np.nan, 0.4066288664, 0.5973219060])


def test_degenerate_inputs_draw_labelled_axes():
    never, one = casite.solve(SITE.replace(ko=0)), casite.solve(SITE.replace(CLAMPED, channels=1))
    failed = table(a=[1, 2], b=[1, 2]).assign(open_probability=np.nan)
    cases = [(each, kind) for each in (never, one) for kind in ("open", "joint", "convergence")]
    cases += [(each.sparks(1), kind) for each in (never, one) for kind in ("duration", "peak")]
    cases += [(failed, "lines"), (failed, "heatmap"), (table(a=[1], b=[0]), "heatmap")]
    others = never.sensitivities("score"), casite.noise(never, [1]), casite.dwell_times(never)
    for thing, kind in cases + [(each, None) for each in (*others, casite.spectrum(one, 1))]:
        ax = casite.plot(thing, kind, Figure().add_subplot())
        ax.figure.draw_without_rendering()
        assert "" not in (ax.get_xlabel(), ax.get_ylabel())
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_mistakes_are_named_and_leave_no_figure(result):
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    for thing, options, message in [
        (result, {"kind": "jiont"}, "Choose from open, joint"),
        (result, {"lable": "a"}, "Did you mean 'label'"),
        (result, {"floor": 0}, "floor must be"),
        (result, {"ax": [1]}, "one Matplotlib Axes"),
        ({"a": result}, {"kind": "joint"}, "axes of its own"),
        (table(a=[1]), {"y": "open_prob"}, "Did you mean 'open_probability'"),
        (table(a=[1, 2]), {"kind": "heatmap"}, "two varied keys"),
        (table(a=[]), {}, "empty"),
        (3, {}, "Cannot draw this int"),
    ]:
        with pytest.raises(casite.InputError, match=message):
            casite.plot(thing, **options)
    assert plt.get_fignums() == before


def test_drawing_changes_no_settings(result, ax):
    before = dict(dict.items(matplotlib.rcParams))
    result.plot("joint", ax)
    assert dict(dict.items(matplotlib.rcParams)) == before
