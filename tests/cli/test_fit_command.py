"""`casite fit`, on a channel whose open probability is a / (a + b) in closed form."""

import json
from pathlib import Path

import pytest

import casite

SITE = """
channels = 1
permeability = 1e-6
lumen = { mode = "clamped", bulk = 1000 }
cytosol = { mode = "clamped", bulk = 1 }
[gating]
states = ["C", "O"]
open = ["O"]
transitions = [{ from = "C", to = "O", rate = "a * ca" }, { from = "O", to = "C", rate = "b" }]
parameters = { a = 1, b = 1 }
"""
# From a = 2 and b = 4.
DATA = "cytosol.bulk,open_probability,mean_open_time\n2,0.5,0.25\n6,0.75,\n8,0.8,\n"
FIT = ("fit", "site.toml", "--data", "data.csv", "--workers", 1, "--free", "a,b")


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "data.csv").write_text(DATA)


def test_the_truth_is_found_written_and_drawn(run):
    found = json.loads(run(*FIT, "--out", "fitted.toml", "--plot", "fit.svg", "--json").stdout)
    assert found["converged"]
    assert found["parameters"] == pytest.approx({"gating.a": 2, "gating.b": 4}, rel=1e-6)
    assert casite.load("fitted.toml").value("b") == found["parameters"]["gating.b"]
    assert "<svg" in Path("fit.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(("bounds", "b"), [("b=:3", 3), ("gating.b=0.5:2", 2), ("b=0.5:", 4)])
def test_a_bound_holds_and_may_have_one_end(run, bounds, b):
    found = json.loads(run(*FIT, "--bounds", bounds, "--json").stdout)
    assert found["parameters"]["gating.b"] == pytest.approx(b, rel=1e-5)


def test_starts_and_profiles_are_passed_on(run):
    Path("data.csv").write_text("mean_open_time,se(mean_open_time)\n0.25,0.01\n")
    answer = run(*FIT[:-1], "b", "--starts", 2, "--seed", 1, "--profile", "--json")
    ends = [1 / (0.25 + side * 1.959964 * 0.01) for side in (1, -1)]
    assert json.loads(answer.stdout)["intervals"]["gating.b"] == pytest.approx(ends, rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--bounds", "b=3"), "KEY=LOW:HIGH"),
        (("--bounds", "b=1:x"), "KEY=LOW:HIGH"),
        (("--bounds", "b=1:2", "--bounds", "b=1:3"), "twice"),
        (("--out", "data.csv"), "data.csv"),
        (("--out", "site.toml"), "site.toml"),
        (("--plot", "fit.doc"), ".png"),
        (("--free", "lumen.blk"), "lumen.bulk"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(run, flags, message):
    assert message in run(*FIT, *flags, status=2).stderr
    assert {p.name: p.read_text() for p in Path().iterdir()} == {
        "site.toml": SITE,
        "data.csv": DATA,
    }


def test_an_interrupted_fit_gives_its_best_point_and_no_success(run, monkeypatch):
    from casite.api.fitting.run import Run

    usual, costs = Run.objective, []

    def interrupted(self, x):
        if len(costs) == 2:
            raise KeyboardInterrupt
        point = usual(self, x)
        costs.append(point.cost)
        return point

    monkeypatch.setattr(Run, "objective", interrupted)
    answer = run(*FIT, "--out", "fitted.toml", "--json", status=3)
    found = json.loads(answer.stdout)
    assert not found["converged"]
    assert found["sum_of_squares"] == min(costs) < costs[0]
    assert casite.load("fitted.toml").value("b") == found["parameters"]["gating.b"]
    assert "best point" in answer.stderr
