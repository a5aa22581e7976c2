import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import casite
from casite.sweeps import sweep as module
from casite.sweeps.points import points_of
from tests.support import flat, site

SMALL = site("small").replace(channels=3)
SAVED = Path(__file__).parents[1] / "fixtures" / "sweep-v1.csv"


def test_a_grid_has_the_values_of_separate_solves():
    table = casite.sweep(SMALL, {"ko": [1e-5, 1e-4], "channels": range(2, 5)}, threshold=2)
    assert list(table.columns[:4]) == ["ko", "channels", "states", "open_probability"]
    assert (table.columns[-1], table.channels.tolist()) == ("error", [2, 3, 4, 2, 3, 4])
    for row in table.to_dict("records"):
        changes = {key: row.pop(key) for key in ("ko", "channels")}
        expected = flat(casite.sparks(SMALL.replace(changes), 2).to_dict())
        assert row.pop("error") == ""
        assert row == pytest.approx({name: expected[name] for name in row}, rel=1e-9)


def test_a_list_of_points_may_change_modes():
    points = [{"lumen.mode": "fast"}, {"lumen.max_ions": "auto", "ki": np.float64(1e-3)}]
    table = casite.sweep(SMALL, points)
    assert table["lumen.mode"].tolist() == ["fast", "counted"]
    assert table["lumen.cap_probability"].isna().tolist() == [True, False]
    assert table.score[1] == pytest.approx(casite.solve(SMALL.replace(points[1])).score)


def test_a_point_with_no_answer_has_its_reason():
    points = [{"ko": -1}, {"lumen.max_ions": 5}, {"channels": 10**6}, {"lumen.tau": -1}, {}]
    table = casite.sweep(SMALL, points)
    for error, word in zip(table.error, ["negative", "auto", "memory", "tau", ""], strict=True):
        assert word in error
    assert table.score.notna().tolist() == [False] * 4 + [True]


def test_a_warning_names_its_point():
    with pytest.warns(casite.CasiteWarning, match="At lumen.max_ions=28: "):
        casite.sweep(SMALL, {"lumen.max_ions": [28, 45]})


def test_ranges():
    points = points_of(SMALL, {"channels": "1:64:7:log", "ko": "0.1:0.3:3"})
    assert [point["channels"] for point in points[::3]] == [1, 2, 4, 8, 16, 32, 64]
    assert [point["ko"] for point in points[:3]] == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"chanels": [1]}, "Did you mean 'channels'"),
        ({"ko": "1:2"}, "start:stop:count"),
        ({"ko": "1:2:3:lin"}, "start:stop:count"),
        ({"ko": "1:2:0"}, "count is a whole"),
        ({"ko": "1:2:1e12"}, "count is a whole"),
        ({"ko": "0:2:3:log"}, "cross 0"),
        ({"ko": "1,,2"}, "finite numbers"),
        ({"ko": "1,nan"}, "finite numbers"),
        ({"channels": "1:2:3"}, "must be whole"),
        ({"ko": [1], "gating.ko": [2]}, "twice"),
        ({"ko": []}, "has 0"),
        ({"ko": range(2000), "ki": range(2000)}, "4,000,000"),
        ({"lumen.mode": "fats"}, "Did you mean 'fast'"),
        ({}, "at least one"),
        ("ko", "mapping"),
    ],
)
def test_refused_before_any_work(tmp_path, vary, message):
    with pytest.raises(casite.InputError, match=message):
        casite.sweep(SMALL, vary, out=tmp_path / "table.csv")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def solved(monkeypatch):
    points, solve = [], module.solve_point
    monkeypatch.setattr(
        module, "solve_point", lambda job, p, worker: points.append(p) or solve(job, p, worker)
    )
    return points


def test_the_first_format_resumes_after_a_torn_row(tmp_path, solved):
    path = tmp_path / "table.csv"
    shutil.copy(f"{SAVED}.json", f"{path}.json")
    path.write_bytes(SAVED.read_bytes()[:-30])
    table = casite.sweep(SMALL, {"ko": [1e-5, -1, 1e-4]}, out=path)
    assert solved == [{"ko": 1e-4}]
    for other in (pd.read_csv(path), pd.read_csv(SAVED)):
        pd.testing.assert_frame_equal(other.fillna({"error": ""}), table, rtol=1e-9, atol=0)


@pytest.mark.slow
def test_a_killed_sweep_loses_nothing(tmp_path, solved):
    path, vary = tmp_path / "table.csv", {"ko": "1e-5:1e-4:80"}
    flags = ["small", "--set", "channels=3", "--vary", f"ko={vary['ko']}", "--out", str(path)]
    with subprocess.Popen([sys.executable, "-m", "casite", "sweep", *flags]) as child:
        while child.poll() is None and (not path.exists() or path.read_text().count("\n") < 4):
            time.sleep(0.002)
        child.kill()
    saved = path.read_text().count("\n") - 1
    table = casite.sweep(SMALL, vary, out=path)
    assert (saved >= 3, len(solved)) == (True, 80 - saved)
    pd.testing.assert_frame_equal(table, casite.sweep(SMALL, vary), rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    ("changes", "options", "spoil", "message"),
    [
        ({"ki": 1e-3}, {}, None, "differs in its site"),
        ({}, {"vary": {"ko": [1e-5, 2e-5]}}, None, "differs in its points"),
        ({}, {"allow_truncation": True}, None, "differs in its allow.truncation"),
        ({}, {"tol": 1e-6}, None, "differs in its method"),
        ({}, {}, lambda path: Path(f"{path}.json").unlink(), "exists"),
        ({}, {}, lambda path: path.write_text("my,own\n1,2\n"), "edited"),
    ],
)
def test_another_table_is_kept_unless_asked(tmp_path, changes, options, spoil, message):
    path = tmp_path / "table.csv"
    casite.sweep(SMALL, {"ko": [1e-5]}, out=path)
    if spoil:
        spoil(path)
    before, options = path.read_bytes(), {"vary": {"ko": [1e-5]}, "out": path, **options}
    with pytest.raises(casite.InputError, match=message):
        casite.sweep(SMALL.replace(changes), **options)
    assert path.read_bytes() == before
    table = casite.sweep(SMALL.replace(changes), overwrite=True, **options)
    np.testing.assert_allclose(pd.read_csv(path).score, table.score)


def test_no_cell_becomes_a_formula(tmp_path):
    casite.sweep(SMALL, {"lumen.mode": ["fast", "=1+1", "@x"]}, out=tmp_path / "t.csv")
    with open(tmp_path / "t.csv", encoding="utf-8") as stream:
        assert [row[0] for row in csv.reader(stream)][1:] == ["fast", "'=1+1", "'@x"]


@pytest.mark.slow
def test_on_dask_with_a_worker_killed_midway(cluster, tmp_path):
    path, vary = tmp_path / "table.csv", {"ko": "1e-5:1e-4:40"}
    victim, rows_then = next(iter(cluster.run(os.getpid).values())), []

    def kill():
        deadline = time.monotonic() + 100
        while time.monotonic() < deadline and not rows_then:
            if path.exists() and (rows := path.read_text().count("\n")) > 4:
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
                rows_then.append(rows)
            time.sleep(0.002)

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    table = casite.sweep(SMALL, vary, out=path, client=cluster)
    killer.join()
    assert rows_then[0] < 40
    pd.testing.assert_frame_equal(table, casite.sweep(SMALL, vary), rtol=1e-9, atol=0)


def test_the_command(tmp_path):
    from click.testing import CliRunner

    from casite.cli import main

    flags = ["sweep", "small", "--vary", "channels=1,2", "--vary", "ko=0,1e-4"]
    points = json.loads(CliRunner().invoke(main, [*flags, "--json"]).stdout)["points"]
    assert [point["score"] is None for point in points] == [True, False, True, False]
    text = CliRunner().invoke(main, [*flags, "--out", str(tmp_path / "t.csv")]).stdout
    assert f"{points[3]['score']:.7g}" in text


def test_a_table_is_not_resumed_at_another_threshold(tmp_path):
    options = {"vary": {"ko": [1e-5]}, "out": tmp_path / "table.csv"}
    casite.sweep(SMALL, threshold=2, **options)
    with pytest.raises(casite.InputError, match="differs in its threshold"):
        casite.sweep(SMALL, threshold=3, **options)
