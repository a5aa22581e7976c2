import sys

import pytest

from solvers import stationary, timing


@pytest.mark.parametrize(("part", "name"), [("superlu", "SuperLU"), ("pyamg", "PyAMG")])
def test_each_peer_solves_the_same_problem(part, name, capsys):
    if part == "pyamg":
        pytest.importorskip("pyamg")
    stationary.main(["--tiny", "--repeats", "1", "--only", part])
    lines = capsys.readouterr().out.splitlines()
    (row,) = (line.split("|") for line in lines if line.startswith(f"| {name} "))
    assert float(row[5]) < 1e-6


def test_tables_of_sites(capsys):
    stationary.main(["--tiny", "--repeats", "1", "--only", "build", "sites"])
    assert capsys.readouterr().out.count("| small | 3,864 |") == 3


def test_table_of_subunits_and_populations(capsys):
    stationary.main(["--tiny", "--repeats", "1", "--only", "pools"])
    assert "| 1 release and 6 L-type channels, fast cytosol | 112 |" in capsys.readouterr().out


def test_table_of_lattices(capsys):
    stationary.main(["--tiny", "--repeats", "1", "--only", "lattices"])
    assert "| 2 × 3, in space, no symmetry | 64 |" in capsys.readouterr().out


@pytest.mark.parametrize("peak_memory", [timing.peak_memory, timing.watched_peak])
def test_peak_memory_is_the_command_s_own(peak_memory):
    code = "import time; held = b'x' * {}; time.sleep(0.3)"
    idle, busy = (peak_memory([sys.executable, "-c", code.format(n)]) for n in (0, 100_000_000))
    assert busy - idle == pytest.approx(100e6, rel=0.1)
