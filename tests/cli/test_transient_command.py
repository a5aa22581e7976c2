import json

import pandas as pd
import pytest

from tests.support import DYNAMICS, SITES

SMALL = SITES / "small.toml"
COURSE = ("--duration", 40, "--points", 5, "--step", "cytosol.bulk=10", "--threshold", 3)


def test_a_saved_result_gives_a_table_and_the_latency(run):
    run("solve", SMALL, "--out", "small.npz")
    record = json.loads(run("transient", "small.npz", *COURSE, "--out", "t.csv", "--json").stdout)
    assert record["mean_latency"] == pytest.approx(DYNAMICS["mean_latency"])
    assert list(pd.read_csv("t.csv")["spark_probability"]) == pytest.approx(
        DYNAMICS["course"]["spark_probability"]
    )


def test_the_table_is_printed_without_out(run):
    text = run("transient", SMALL, *COURSE).stdout
    assert f"{DYNAMICS['course']['open_probability'][-1]:.7g}" in text
    assert f"mean latency  {DYNAMICS['mean_latency']:.7g} ms" in text


def test_no_threshold(run):
    record = json.loads(run("transient", SMALL, "--duration", 1, "--json").stdout)
    assert record["mean_latency"] is None
    refusal = run("transient", SMALL, "--duration", 1, "--after-spark", status=2)
    assert "needs --threshold" in refusal.stderr
