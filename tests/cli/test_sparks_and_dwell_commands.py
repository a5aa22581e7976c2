import json

import pandas as pd
import pytest

from tests.support import EXPECTED, SITES, stern_channel

SMALL = SITES / "small.toml"


def test_sparks_of_a_saved_result(run):
    run("solve", SMALL, "--out", "r.npz")
    printed = run("sparks", "r.npz", "--threshold", 3, "--peaks", "p.csv", "--json").stdout
    assert json.loads(printed)["sparks"] == pytest.approx(EXPECTED["small"]["sparks"], rel=1e-6)
    assert pd.read_csv("p.csv")["probability"].sum() == pytest.approx(1)
    assert "from 1 to 6" in run("sparks", SMALL, "--threshold", 7, status=2).stderr


def test_durations(run):
    assert "pA" in run("sparks", SMALL, "--threshold", 3, "--durations", "d.csv").stdout
    assert pd.read_csv("d.csv")["survival"][0] == pytest.approx(1)


def test_dwell(run):
    exact = stern_channel(10)
    printed = run("dwell", SMALL, "--ca", 10, "--out", "d.csv", "--json").stdout
    assert json.loads(printed)["mean_closed_time"] == pytest.approx(exact["mean_closed_time"])
    assert pd.read_csv("d.csv")["open_density"][0] == pytest.approx(1 / exact["mean_open_time"])


def test_a_tail_shortens_the_peaks(run):
    printed = run("sparks", SMALL, "--threshold", 3, "--peaks", "p.csv", "--tail", 0.5)
    assert 0.5 <= pd.read_csv("p.csv")["probability"].sum() < 0.999
    assert "left out" in printed.stderr


def test_dwell_takes_the_luminal_calcium(run):
    assert "lumen 250 µM" in run("dwell", SMALL, "--ca-lumen", 250).stdout
