import json
from functools import cache
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import sparse

import casite
from casite.cli import main
from casite.cli.options import solver_options
from tests.support import each_value, flat

SITES = Path(__file__).parents[1] / "sites"
EXPECTED = json.loads((SITES / "expected.json").read_text())


@cache
def printed(method):
    arguments = ["solve", str(SITES / "small.toml"), "--method", method, "--json"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return flat(json.loads(result.stdout))


STATIONARY = {key: value for key, value in EXPECTED["small"].items() if key != "sparks"}


@each_value({"auto": STATIONARY, "gth": STATIONARY})
def test_solve_gives_the_reference_values(name, key, value):
    assert printed(name)[key] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "gth"])
def test_solve_says_that_it_converged(method):
    assert printed(method)["solver.converged"] is True


def test_channels_that_never_open_have_null_statistics(run):
    found = json.loads(run("solve", "small", "--set", "ko=0", "--json").stdout)
    assert (found["open_probability"], found["mean_open_time"]) == (0, None)


def test_a_small_cap_is_no_answer_unless_allowed(run):
    arguments = ("solve", "small", "--set", "lumen.max_ions=12", "--json")
    refused = run(*arguments, status=3)
    assert not refused.stdout
    assert "max_ions" in refused.stderr
    allowed = run(*arguments, "--allow-truncation")
    assert allowed.stderr.startswith("warning: ")
    assert json.loads(allowed.stdout)["states"] == 84 * 13


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("slove small", "Did you mean 'solve'"),
        ("solve smal", "Did you mean 'small'"),
        ("solve small --set chanels=2", "Did you mean 'channels'"),
        ("solve small --set channels", "KEY=VALUE"),
        ("solve small --set channels=100000", "states"),
        ("solve small --tol nan", "tol"),
        ("solve small --method lu", "--method"),
        ("build small", "--out"),
        ("build small --set channels=100000 --out p.txt", ".npz"),
        ("build small --out p.npz --states no/s.csv", "does not exist"),
        ("build small --out p.npz --states p.npz", ".csv"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(run, arguments, message):
    result = run(*arguments.split(), status=2)
    assert message in result.stderr
    assert not result.stdout
    assert not list(Path().iterdir())


def test_only_the_solver_flags_given_are_passed_on():
    seen = []
    command = click.command()(solver_options(lambda solver: seen.append(solver)))
    for arguments in ([], ["--max-steps", "0", "--allow-truncation"]):
        command.main(arguments, standalone_mode=False)
    assert seen == [{}, {"max_steps": 0, "allow_truncation": True}]


def test_show_prints_the_changed_site(run):
    arguments = ("show", "dyad", "--set", "channels=3", "--set", "ko=1e-4")
    assert casite.loads(run(*arguments).stdout) == casite.load("dyad").replace(channels=3, ko=1e-4)
    assert json.loads(run(*arguments, "--json").stdout)["gating"]["parameters"]["ko"] == 1e-4


def test_models_lists_the_sizes(run):
    assert "1,246,441" in run("models").stdout
    listed = json.loads(run("models", "--json").stdout)["models"]
    assert {entry["name"]: entry["states"] for entry in listed}["ca-n2"] == 109_690


def test_build_reports_what_it_wrote(run):
    result = run("build", "small", "--out", "q.npz", "--generator", "--states", "s.csv", "--json")
    report, matrix = json.loads(result.stdout), sparse.load_npz("q.npz")
    assert (report["matrix"], report["nonzeros"]) == ("Q", matrix.nnz)
    assert report["uniformisation_rate"] == pytest.approx(-1.02 * matrix.diagonal().min())
    assert np.abs(matrix.sum(axis=1)).max() < 1e-12
    assert len(pd.read_csv("s.csv")) == report["states"] == 3864


@pytest.mark.parametrize(("flag", "name"), [("--out", "p.mtx"), ("--states", "s.csv")])
def test_build_writes_either_file_alone(run, flag, name):
    assert name in run("build", "small", flag, name).stdout
    assert list(Path().iterdir()) == [Path(name)]
