import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

SITE = "small", "--set", "channels=2"


@pytest.mark.parametrize(("name", "mark"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_suffix_chooses_the_format(run, name, mark):
    run("plot", *SITE, "--kind", "scheme", "--out", name)
    assert Path(name).read_bytes().startswith(mark)
    assert os.listdir() == [name]


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("", "Luminal Ca²⁺ (µM)"),
        ("--set lumen.mode=clamped --set cytosol.mode=clamped", "Open channels"),
        ("--kind sensitivities --y score", "d log(score)"),
        ("--kind noise --scales 1,2 --y mean_open_time", "Mean open time (ms)"),
        ("--kind spectrum --modes 5", "Decay rate (1/ms)"),
        ("--kind sparks --threshold 2", "Spark duration (ms)"),
        ("--kind peak --threshold 1", "Share of sparks"),
        ("--kind dwell", "Dwell time (ms)"),
    ],
)
def test_each_kind(run, flags, text):
    run("plot", *SITE, *flags.split(), "--out", "a.svg")
    assert text in Path("a.svg").read_text(encoding="utf-8")


def test_saved_results_and_tables(run):
    run("solve", *SITE, "--out", "r.npz")
    run("transient", "r.npz", "--duration", 1, "--out", "t.csv.gz")
    for source, text in [
        ("r.npz", "Open channels"),
        ("t.csv.gz", "Time (ms)"),
        (ROOT / "tests/fixtures/sweep-v1.csv", "Open probability"),
    ]:
        run("plot", source, "--out", "a.svg")
        assert text in Path("a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out a.jpg", ".png, .svg, .pdf"),
        ("--out none/a.png", "does not exist"),
        ("--out a.png --kind sparks", "needs --threshold"),
        ("--out a.png --kind noise --y scor", "Did you mean 'score'"),
        ("--out a.png --kind joint --y lumen", "ca_lumen"),
        ("--out a.png --kind heatmap", "table of a sweep"),
        ("--out a.png --modes 3", "but with spectrum"),
    ],
)
def test_mistakes_are_found_before_solving(run, flags, message):
    # Solving this site would be refused, with another message.
    failed = run("plot", "ca-n40", "--set", "channels=9000", *flags.split(), status=2)
    assert message in failed.stderr
    assert os.listdir() == []


def test_no_display_is_needed_whatever_the_backend(tmp_path):
    command = [sys.executable, "-m", "casite", "plot", "small", "--kind", "scheme", "--out"]
    environment = {**os.environ, "MPLBACKEND": "missing", "DISPLAY": ""}
    subprocess.run([*command, tmp_path / "a.svg"], env=environment, check=True, timeout=100)
    assert "<svg" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_modes_limits_the_spectrum(run):
    for modes in (3, 20):
        run("plot", *SITE, "--kind", "spectrum", "--modes", modes, "--out", f"{modes}.svg")
    few, many = (Path(f"{modes}.svg").read_bytes().count(b"<use") for modes in (3, 20))
    assert few < many
