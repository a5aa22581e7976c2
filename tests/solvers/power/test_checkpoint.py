import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import casite
from tests.solvers.power.test_power import FIVE, FIVE_PI, run
from tests.support import site, solve_truncated

SAVED = Path(__file__).parents[2] / "fixtures" / "checkpoint-v1.npz"


def same_run(one, other):
    counts = [{**each.report.to_dict(), "seconds": 0} for each in (one, other)]
    return one.pi.tolist() == other.pi.tolist() and counts[0] == counts[1]


def seconds(path):
    """When the saved run made its first extraction."""
    with np.load(path) as saved:
        return saved["history"][0, 2]


@pytest.mark.parametrize("wrap", [np.array, aslinearoperator])
@pytest.mark.parametrize("options", [{"block": 2, "tol": 1e-5}, {"block": 1, "window": 3}])
def test_a_stopped_run_resumes_to_the_same_answer(tmp_path, wrap, options):
    path, options = tmp_path / "run", {**options, "check_every": 2 if "window" in options else 500}
    for stop in (5, 7, options["check_every"] * 9 + 1):
        assert not run(wrap(FIVE), checkpoint=path, max_steps=stop, **options).report.converged
    whole, first_seconds = run(wrap(FIVE), **options), seconds(path)
    resumed = run(wrap(FIVE), checkpoint=path, **options)
    assert same_run(resumed, whole)
    # A run that began again would give the same answer, but not the same times.
    assert resumed.report.history.seconds[0] == first_seconds
    assert same_run(run(wrap(FIVE), checkpoint=path, **options), whole)  # when already finished


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_answer(tmp_path):
    path, options = tmp_path / "run.npz", {"block": 1, "check_every": 500}
    code = (
        "from casite.solvers import stationary;"
        f"stationary({FIVE.tolist()}, 'power', checkpoint={str(path)!r}, **{options})"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not path.exists():
            time.sleep(0.001)
        child.kill()
    first_seconds = seconds(path)
    resumed = run(FIVE, checkpoint=path, **options)
    assert same_run(resumed, run(FIVE, **options))
    assert resumed.report.history.seconds[0] == first_seconds


def test_the_first_format_opens(tmp_path):
    path = shutil.copy(SAVED, tmp_path / "run.npz")
    found = run(FIVE, block=2, check_every=1000, checkpoint=path)
    with np.load(SAVED) as saved:
        assert found.report.history.seconds[:3].tolist() == saved["history"][:, 2].tolist()
    np.testing.assert_allclose(found.pi, FIVE_PI, atol=1e-6)


def resumed_site(tmp_path, changes=None, **options):
    """Go on from step 60 of a run that release b725f2d made with `regenerate=True`."""
    path = shutil.copy(SAVED.with_name("checkpoint-v1-regenerated.npz"), tmp_path / "run.npz")
    small = site("small").replace({"channels": 2, "lumen.max_ions": 9, **(changes or {})})
    method = casite.solvers.BlockPower(2, 3, check_every=20, checkpoint=path, **options)
    began = seconds(path)
    found = solve_truncated(small, method)
    assert found.report.history.seconds[0] == began
    return found.pi, solve_truncated(small, "gth").pi


@pytest.mark.filterwarnings("ignore::casite.errors.CasiteWarning")
@pytest.mark.parametrize("regenerate", [True, False])
def test_a_site_resumes_whatever_the_layout_of_its_matrix(tmp_path, regenerate):
    np.testing.assert_allclose(*resumed_site(tmp_path, regenerate=regenerate), atol=1e-6)


@pytest.mark.parametrize("changes", [{"ko": 5.001e-5}, {"lumen.max_ions": 10}])
def test_a_slightly_different_site_is_refused(tmp_path, changes):
    with pytest.raises(casite.InputError, match="another matrix"):
        resumed_site(tmp_path, changes, regenerate=True)


@pytest.mark.parametrize("extract", ["residual", "ritz"])
@pytest.mark.parametrize(("block", "window"), [(1, 1), (3, 1), (1, 6), (4, 4)])
def test_rounding_is_told_from_a_change(tmp_path, block, window, extract):
    rng, path = np.random.default_rng(0), tmp_path / "run.npz"
    P = np.eye(60) + 1e-3 * rng.random((60, 60)) ** 8
    P /= P.sum(axis=1, keepdims=True)
    options = {"block": block, "window": window, "extract": extract, "check_every": 50}
    run(P, checkpoint=path, max_steps=50, **options)
    with np.load(path) as archive:  # another machine's QR acts like a change in the last bits
        arrays = {k: np.nextafter(v, 9) if "block" in k else v for k, v in archive.items()}
    np.savez(path, **arrays)
    with pytest.raises(casite.InputError, match="another matrix"):
        run(P[::-1, ::-1], checkpoint=path, max_steps=51, **options)
    resumed = run(np.nextafter(P, 1), checkpoint=path, max_steps=51, **options)
    assert resumed.report.history.seconds[0] == seconds(path)


def newer(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays["header"] = json.dumps({**json.loads(str(arrays["header"])), "version": 99})
    np.savez(path, **arrays)


@pytest.mark.parametrize(
    ("matrix", "changes", "spoil", "message"),
    [
        (FIVE[::-1, ::-1], {}, None, "another matrix"),
        (FIVE, {"block": 3}, None, "block was 2, not 3"),
        (FIVE, {"seed": 4, "extract": "ritz"}, None, "extract was residual.*seed was 0"),
        (FIVE, {}, newer, "newer casite"),
        (FIVE, {}, lambda path: path.write_bytes(path.read_bytes()[:900]), "damaged"),
        (FIVE, {}, lambda path: path.write_text("my notes"), "not a casite checkpoint"),
    ],
)
def test_a_file_of_another_run_is_refused_and_kept(tmp_path, matrix, changes, spoil, message):
    path = shutil.copy(SAVED, tmp_path / "run.npz")
    if spoil:
        spoil(path)
    before = path.read_bytes()
    with pytest.raises(casite.InputError, match=message):
        run(matrix, **{"block": 2, "check_every": 1000, "checkpoint": path, **changes})
    assert path.read_bytes() == before
