import json
from pathlib import Path

import numpy as np
import pytest

import casite
from tests.support import dense_gth


def answer(run, *arguments):
    return json.loads(run("stationary", *arguments, "--json").stdout)


@pytest.mark.parametrize(
    ("text", "kind", "flags"),
    [
        ("0.7,0.3\n0.1,0.9", "dtmc", []),
        ("0.7,0.1\n0.3,0.9", "dtmc", ["--orientation", "columns"]),
        ("-3,3\n1,-1", "ctmc", ["--kind", "ctmc", "--method", "window"]),
    ],
)
def test_two_states(run, text, kind, flags):
    Path("m.csv").write_text(text)
    found = answer(run, "m.csv", *flags)
    assert found.pop("solver")["converged"]
    pi = pytest.approx([0.25, 0.75])
    assert found == {"states": 2, "kind": kind, "labels": None, "stationary": pi}
    assert run("stationary", "m.csv").stdout.split()[-4:] == ["0", "0.25", "1", "0.75"]


@pytest.mark.parametrize("suffix", [".mtx", ".mtx.gz", ".npz", ".mat", ".chunks"])
@pytest.mark.parametrize(("flags", "kind"), [([], "dtmc"), (["--generator"], "ctmc")])
def test_whatever_build_writes(run, suffix, flags, kind):
    run("build", "small", "--set", "channels=1", "--out", f"m{suffix}", *flags)
    exact = dense_gth(casite.build(casite.load("small").replace(channels=1)).generator)
    found = answer(run, f"m{suffix}")
    assert found["kind"] == kind
    np.testing.assert_allclose(found["stationary"], exact, rtol=1e-9)


def test_chunks_are_streamed_on_request_or_for_want_of_memory(run, monkeypatch):
    casite.save_matrix([[-3, 3], [1, -1]], "q.chunks")
    monkeypatch.setattr("casite.api.matrices.read_stored", None)  # what loads a whole matrix
    found = answer(run, "q.chunks", "--method", "power", "--check-every", 50)
    assert (found["kind"], found["stationary"]) == ("ctmc", pytest.approx([0.25, 0.75]))
    monkeypatch.setattr("casite.api.matrices.available_memory", lambda: 100)
    result = run("stationary", "q.chunks", "--json")
    assert "too large to solve in memory" in result.stderr
    assert json.loads(result.stdout)["stationary"] == pytest.approx([0.25, 0.75])
    assert "holds a ctmc" in run("stationary", "q.chunks", "--kind", "dtmc", status=2).stderr


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ("1,0\n0,1", 3, "2 closed classes"),
        ("0.5,0.4,0\n1,0,0\n0,1,0", 2, "m.csv: "),
        ("1,0", 2, "square"),
    ],
)
def test_no_answer(run, text, status, message):
    Path("m.csv").write_text(text)
    result = run("stationary", "m.csv", status=status)
    assert message in result.stderr
    assert not result.stdout
