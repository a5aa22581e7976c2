"""The mean of many paths: against exact courses, and the same on any workers."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import casite
from casite.analysis.simulation import repeats
from casite.cli import main
from tests.kinds import KINDS

TRIGGER = KINDS["trigger"]
CLAMP = pd.DataFrame({"time": [0, 1, 2], "voltage": [-90, 40, -60]})


def test_the_mean_under_a_protocol_is_the_exact_course():
    mean = casite.simulate(TRIGGER.result, 3, 7, protocol=CLAMP, repeats=250)
    exact = casite.transient(TRIGGER.result, 3, 7, protocol=CLAMP)
    for column, values in (
        ("n_open", 2 * exact["open_probability"]),
        ("populations.lcc.n_open", 2 * exact["populations.lcc.open_probability"]),
        ("ca", exact["cytosol.mean"]),
    ):
        assert (abs(mean[column] - values) < 4 * mean[f"se({column})"]).all()
    assert mean["protocol.outside.voltage"].tolist() == [-90, -90, 40, 40, -60, -60, -60]
    error = mean.attrs["standard_errors"]["influx"]
    assert abs(mean.attrs["influx"] - exact.attrs["ions_entered"] / 3) < 4 * error
    assert error < 0.1 * mean.attrs["influx"]


def test_errors_are_those_of_a_mean_with_groups_of_unequal_size(monkeypatch):
    monkeypatch.setattr(repeats, "_GROUPS", 7)
    mean = casite.simulate(TRIGGER.site.replace(channels=1), 5, 4, repeats=30)
    share = mean["n_open"].to_numpy()  # of paths that are open, so its variance is known
    assert mean["se(n_open)"].to_numpy() == pytest.approx(np.sqrt(share * (1 - share) / 29))
    sizes, means = np.array([2.0, 3, 2, 3]), np.array([1.0, 4, 2, 8])
    without = (sizes @ means - sizes * means) / (10 - sizes)
    variance = sizes @ (means - sizes @ means / 10) ** 2 / 3 / 10
    assert repeats._error(without, sizes) == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize("start", ["site", "result"])
def test_workers_change_no_bit(start, cluster):
    def run(seed=3, **where):
        site = getattr(TRIGGER, start)
        return casite.simulate(site, 3, 5, seed, threshold=2, protocol=CLAMP, repeats=20, **where)

    alone = run(workers=1)
    for other in (run(workers=3), run(scheduler=cluster)):
        pd.testing.assert_frame_equal(other, alone, check_exact=True)
        assert other.attrs == alone.attrs
    assert not run(4, workers=1).equals(alone)


def test_the_command_writes_a_table_that_is_drawn_with_a_band(tmp_path):
    out = tmp_path / "mean.csv"
    line = ["simulate", "two-state", "--set", "cytosol.bulk=1", "--duration", "20", "--points", "5"]
    line += ["--repeats", "12", "--workers", "2"]
    printed = json.loads(CliRunner().invoke(main, [*line, "--out", str(out), "--json"]).stdout)
    assert printed["repeats"] == 12
    assert "12 paths of 20 ms" in CliRunner().invoke(main, line).stdout
    table, ax = pd.read_csv(out), casite.plot(out, ax=Figure().add_subplot())
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((table["n_open"] + table["se(n_open)"]).max())


@pytest.mark.parametrize("bad", [{"repeats": 0}, {"repeats": 2.5}, {"workers": 0}])
def test_bad_counts_are_named(bad):
    with pytest.raises(casite.InputError, match=next(iter(bad))):
        casite.simulate("two-state", 1, **bad)
