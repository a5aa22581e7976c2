"""Courses, spectra and noiseless limits on points, against closed forms and whole chains."""

import numpy as np
import pytest

import casite
from casite.analysis import refinement
from casite.api import ways
from tests.api.test_on_points import CLAMPED, COUNTED, FEW_IONS, LUMEN, site

PULSE = {"time": [2, 5, 9], "lumen.bulk": [1800, 300, 1800], "k": [0.2, 1.0, 0.2]}
BUFFERED = site(COUNTED | {"volume": 2e-4, "buffer": {"total": 1000, "kd": 600}}, channels=2)
BOTH = site(COUNTED | {"volume": 1e-4}, FEW_IONS, "k / 50", 1, {"binds": 1}, permeability=3e-5)


def assert_same(few, whole):
    assert few.attrs["collocation_points"]
    assert whole.attrs["collocation_points"] is None
    assert list(few) == list(whole)
    assert few.to_numpy() == pytest.approx(whole.to_numpy(), rel=1e-6, abs=0)
    for name in ("ions_released", "mean_latency"):
        assert (few.attrs[name] or 0) == pytest.approx(whole.attrs[name] or 0, rel=1e-6)


@pytest.mark.parametrize(
    ("counted", "keys"),
    [
        (BUFFERED, {"protocol": PULSE, "threshold": 2}),
        (BUFFERED, {"step": {"lumen.buffer.total": 300}, "threshold": 2, "after_spark": True}),
        (BUFFERED, {"threshold": 2, "from_spark": True}),
        (site(COUNTED, opening="min(ca_lumen / 900, k)", channels=1), {"step": {"k": 0.5}}),
        (BOTH, {"step": {"cytosol.bulk": 5}}),
    ],
    ids=["protocol", "recovery", "mean spark", "moving kink", "both counted"],
)
@pytest.mark.slow
def test_a_course_on_points_is_that_of_the_whole_chain(counted, keys):
    assert_same(
        *(casite.transient(counted, 8, 5, method=m, **keys) for m in ("collocation", "gth"))
    )


def test_a_lumen_that_never_moved_relaxes_to_each_new_bulk():
    rows = {"time": [0, 10], "lumen.bulk": [200, 3000]}
    course = casite.transient(site(permeability=0), 20, 5, protocol=rows)
    falling = 200 + 800 * np.exp(-np.arange(3))
    rising = 3000 + (falling[-1] - 3000) * np.exp(-np.arange(1, 3))
    assert course["lumen.mean"].tolist() == pytest.approx([*falling, *rising], rel=1e-7)


def test_latency_and_recovery_of_a_continuous_site():
    result = casite.solve(site())
    course = casite.transient(result, 1, 2, threshold=2, after_spark=True)
    assert course.attrs["mean_latency"] == pytest.approx(result.sparks(2).mean_interval, rel=1e-6)
    never = casite.transient(result, 1, 2, {"k": 0}, threshold=2)
    assert never.attrs["mean_latency"] == np.inf
    with pytest.raises(casite.NoAnswerError, match=r"^There are no sparks"):
        casite.transient(site(parameters={"k": 0}), 1, threshold=2, from_spark=True)


def test_auto_takes_points_for_a_long_domain_and_falls_back(monkeypatch):
    monkeypatch.setattr(ways, "_MANY_STATES", 0)
    counted, step = site(COUNTED, channels=1), {"k": 1}
    few = casite.transient(counted, 3, 3, step)
    # A given cap that is harmless at rest is part of the model once the step fills it.
    capped = counted.replace({"lumen.max_ions": 500})
    assert casite.solve(capped).report.points
    with pytest.raises(casite.TruncationError):
        casite.transient(capped, 50, 3, {"lumen.bulk": 3000})
    result, continuous = casite.solve(counted), casite.solve(site(channels=1))
    for each in (result, continuous):
        each._solution.ladder.settled = -1.0
    monkeypatch.setattr(refinement, "ORDERS", refinement.ORDERS[:4])
    assert_same(few, casite.transient(result, 3, 3, step))
    with pytest.raises(casite.NoAnswerError, match="columns of the course do not settle"):
        casite.transient(continuous, 3, 3, step)


def test_the_spectrum_of_a_channel_that_ignores_its_continuous_lumen():
    # On polynomials of degree j the generator is that of the channel, less j times each leak rate.
    gating, leaks = np.array([[-0.2, 0.2], [0.7, -0.7]]), np.diag([0.2, 0.8])
    rates = np.sort(np.concatenate([np.linalg.eigvals(j * leaks - gating) for j in range(9)]))
    found = casite.spectrum(site(cytosol=CLAMPED, opening="k", channels=1), 6)
    assert (found.sound, found.time_step) == (6, 1)
    assert found.rates == pytest.approx(rates[1:6], rel=1e-6)
    assert found.eigenvalues == pytest.approx(np.exp(-rates[:6]), rel=1e-6)


def test_modes_that_do_not_settle_are_not_sound():
    with pytest.warns(casite.CasiteWarning, match="may be wrong"):
        found = casite.spectrum(site(channels=1), 40)
    assert 3 < found.sound < len(found.eigenvalues)


def test_a_counted_spectrum_on_points_keeps_the_meaning_of_its_matrix():
    few, whole = (casite.spectrum(BUFFERED, 4, method=m) for m in ("collocation", "gth"))
    assert few.points
    assert (few.time_step, few.sound, few.suggested_block) == (None, 4, whole.suggested_block)
    assert few.rates == pytest.approx(whole.rates, rel=1e-6)
    assert 1 - few.eigenvalues == pytest.approx(1 - whole.eigenvalues, rel=1e-6)


def test_dwell_times_do_not_depend_on_the_domains():
    found = casite.dwell_times(casite.solve(site()), ca=5)
    assert (found.mean_open_time, found.mean_closed_time) == pytest.approx((1 / 0.7, 1 / 0.4))


def test_the_limit_of_noise_says_where_it_comes_from(monkeypatch):
    counted = site(COUNTED | {"max_ions": 900}, channels=1)
    exact = casite.noise(counted, [1])
    assert exact.limit_from == "continuous"
    with pytest.warns(casite.CasiteWarning, match="continuous lumen is the limit already"):
        assert casite.noise(site(LUMEN, channels=1), [1]).limit == exact.limit
    assert "only one domain" in casite.noise(BOTH, [1]).note
    monkeypatch.setattr(refinement, "ORDERS", (3, 4))
    rough = casite.noise(counted, [1, 2, 4])
    assert (rough.limit_from, "no answer" in repr(rough)) == ("extrapolation", True)
    gap = abs(rough.limit["open_probability"] - exact.limit["open_probability"])
    assert 0 < gap < rough.uncertainty["open_probability"]
