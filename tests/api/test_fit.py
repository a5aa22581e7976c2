"""`casite.fit`, against closed forms and the reference values."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import casite
from casite.api.fitting import conditions

# One such channel is open for 1/k_close, and closed for 1/(k_open·ca²).
SITE = casite.load("two-state")
CA = np.array([0.2, 0.5])
DATA = pd.DataFrame(
    {"cytosol.bulk": CA, "mean_open_time": 4.0, "mean_closed_time": 1 / (3 * CA**2)}
)
TRUTH = {"gating.k_open": 3.0, "gating.k_close": 0.25}


def with_errors(data, part=0.1):
    return data.assign(**{f"se({name})": part * data[name] for name in data if "time" in name})


def test_estimates_errors_and_the_written_site(tmp_path):
    found = casite.fit(SITE, with_errors(DATA), "k_open, k_close", out=tmp_path / "fitted.toml")
    assert found.parameters == pytest.approx(TRUTH, rel=1e-6)
    assert found.standard_errors == pytest.approx({k: v * 0.1 / 2**0.5 for k, v in TRUTH.items()})
    assert (found.converged, found.notes, found.degrees_of_freedom) == (True, [], 2)
    assert casite.load(tmp_path / "fitted.toml") == found.site == SITE.replace(found.parameters)
    frame = found.to_frame()
    assert list(frame) == ["cytosol.bulk", "statistic", "data", "se", "model", "residual"]
    np.testing.assert_allclose(frame.model, frame.data, 1e-6)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["unidentifiable"] == []
    assert found.plot(ax=Figure().add_subplot()).figure.axes


def test_a_profile_interval():
    data = pd.DataFrame({"mean_open_time": [4.0], "se(mean_open_time)": [1.0]})
    found = casite.fit(SITE, data, "k_close", profile=True)
    assert found.intervals["gating.k_close"] == pytest.approx((1 / 5.96, 1 / 2.04), rel=2e-3)


def test_a_bound_that_keeps_the_model_from_the_data():
    found = casite.fit(SITE, with_errors(DATA), list(TRUTH), bounds={"k_close": (1, None)})
    assert found.parameters == pytest.approx(TRUTH | {"gating.k_close": 1.0}, rel=1e-4)
    assert found.converged
    assert found.at_bounds == ["gating.k_close"]
    assert "lower bound, 1." in found.notes[0]
    assert "cannot reach the data" in found.notes[1]


def test_what_cannot_be_told_apart_is_one_optimum():
    data = with_errors(pd.DataFrame({"mean_open_time": 4.0, "mean_closed_time": [90.0, 90.0]}))
    found = casite.fit(SITE, data, "k_open,cytosol.bulk,k_close", starts=3)
    assert found.unidentifiable == ["gating.k_open", "cytosol.bulk"]
    assert list(found.standard_errors.values()) == [None, None, pytest.approx(0.025 / 2**0.5)]
    assert [each["starts"] for each in found.optima] == [3]
    assert "cannot tell gating.k_open and cytosol.bulk apart" in repr(found)


def test_a_signed_parameter_crosses_zero():
    steps = [{"from": "C", "to": "O", "rate": "exp(v / 10)"}, {"from": "O", "to": "C", "rate": 1}]
    gating = {"states": ["C", "O"], "open": ["O"], "transitions": steps, "parameters": {"v": -5}}
    site = casite.Site(**dict(SITE) | {"gating": gating})
    found = casite.fit(site, pd.DataFrame({"mean_closed_time": [np.exp(-2)]}), "v")
    assert found.parameters == pytest.approx({"gating.v": 20})
    assert found.standard_errors == {"gating.v": None}
    assert "No measurement is left over" in found.notes[0]


@pytest.mark.slow
def test_an_automatic_cap_may_change_on_the_way():
    site = casite.load("small").replace(
        {"channels": 1, "lumen.mode": "clamped", "cytosol.mode": "counted"}
    )
    truth = site.replace({"cytosol.tau": 3 * site.cytosol.tau})
    assert casite.build(truth).caps != casite.build(site).caps
    data = casite.sweep(truth, {"cytosol.bulk": [0.1, 0.5]})[["cytosol.bulk", "cytosol.mean"]]
    found = casite.fit(site, data, "cytosol.tau")
    assert found.converged
    assert found.parameters["cytosol.tau"] == pytest.approx(truth.cytosol.tau, rel=1e-6)


def test_an_interrupt_keeps_the_best_point(tmp_path, monkeypatch):
    tried, solve = [], conditions.solve_site

    def interrupted(site, *more):
        if len(tried) == 2 * len(CA):
            raise KeyboardInterrupt
        tried.append(site.value("k_open"))
        return solve(site, *more)

    monkeypatch.setattr(conditions, "solve_site", interrupted)
    found = casite.fit(SITE, with_errors(DATA), list(TRUTH), out=tmp_path / "best.toml")
    assert (found.converged, found.interrupted) == (False, True)
    assert casite.load(tmp_path / "best.toml").value("k_open") == tried[-1] != tried[0]
    assert not conditions._continuations


def test_on_threads():
    assert casite.fit(SITE, DATA, list(TRUTH), workers=2).parameters == pytest.approx(TRUTH)


@pytest.mark.slow
def test_on_dask(cluster):
    assert casite.fit(SITE, DATA, list(TRUTH), scheduler=cluster).parameters == pytest.approx(TRUTH)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": DATA[:1], "free": "k_open,k_close,coupling"}, r"fewer measurements \(2\)"),
        ({"free": "channels"}, "no continuous parameter"),
        ({"free": "lumen.tau"}, "no continuous parameter"),
        ({"free": "cytosol.bulk"}, "is a condition"),
        ({"free": "k_open,gating.k_open"}, "twice"),
        ({"free": "k_opn"}, "k_open"),
        ({"free": " "}, "at least one"),
        ({"free": 3}, "list of keys"),
        ({"data": pd.DataFrame({"sparks.frequency": [1.0]})}, "needs a threshold"),
        ({"bounds": {"k_close": (0, 1)}}, "not among the free"),
        ({"bounds": {"k_open": (2, 1)}}, "must be below"),
        ({"bounds": {"k_open": 2}}, r"must be \(low, high\)"),
        ({"starts": 0}, "starts must be"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(casite.InputError, match=message):
        casite.fit(SITE, **{"data": DATA, "free": "k_open"} | changes)


def test_a_first_guess_with_no_answer_names_the_measurement():
    with pytest.raises(casite.NoAnswerError, match=r"cannot start.*release_flux is 0"):
        casite.fit(SITE, pd.DataFrame({"release_flux": [1.0]}), "k_open")
