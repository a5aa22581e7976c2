"""How the program starts, prints and ends."""

import errno
import io
import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pytest
from click.testing import CliRunner

import casite
from casite.cli import main, output
from casite.cli.output import print_json

ROOT = Path(__file__).parents[2]


def python(*arguments, encoding="utf-8", stdout=subprocess.PIPE):
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env={**os.environ, "PYTHONIOENCODING": encoding},
        stdout=stdout,
        stderr=subprocess.PIPE,
        check=False,
    )


@pytest.mark.parametrize("arguments", ["-h", "--version", "solve --help"])
def test_help_imports_nothing_heavy(arguments):
    done = python("-X", "importtime", "-m", "casite", *arguments.split())
    imported = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert done.returncode == 0
    assert "click" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "sympy", "networkx", "numba"}


def test_the_version_is_the_projects(run):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert run("--version").stdout == f"casite {version}\n"


@pytest.mark.parametrize(
    ("encoding", "expected"), [("ascii", "2 x 3 uM pi \\u03b2"), ("cp1252", "2 × 3 µM pi \\u03b2")]
)
def test_characters_that_a_stream_lacks_are_spelt_out(encoding, expected):
    code = (
        "from casite.cli import output; output.tolerate_any_encoding(); "
        f"output.print_text({'2 × 3 µM π β'!a})"
    )
    assert python("-c", code, encoding=encoding).stdout.decode(encoding).strip() == expected


def test_show_is_utf8_on_any_stream(tmp_path):
    text = casite.load("small").to_toml().replace('"CI"', '"Cβµ"')
    (tmp_path / "site.toml").write_text(text, "utf-8")
    done = python("-m", "casite", "show", tmp_path / "site.toml", encoding="cp1252")
    assert casite.loads(done.stdout.decode()) == casite.loads(text)


def test_a_broken_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    done = python("-m", "casite", "show", "small", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


def test_a_broken_pipe_is_known_by_its_name_on_windows(monkeypatch):
    class Closed(io.StringIO):
        def flush(self):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(output, "sys", SimpleNamespace(platform="win32", stdout=Closed()))
    with pytest.raises(BrokenPipeError):
        output.print_text("a result")


def test_a_star_is_no_wildcard_on_windows(tmp_path, monkeypatch, capsys):
    (tmp_path / "Other").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["casite", "O*"])
    with pytest.raises(SystemExit):
        main(prog_name="casite")
    assert "No such command 'O*'" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp1251", "cp1252", "cp932", "gbk"])
def test_help_and_a_result_are_readable_in_a_windows_code_page(encoding):
    for arguments in (["solve", "small"], *([name, "-h"] for name in main.list_commands(None))):
        result = CliRunner(charset=encoding).invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0
        assert not re.search(r"\\(u|x)[0-9a-f]{2}", result.output), arguments
        assert arguments != ["solve", "small"] or re.search(r"\d [uµ]M", result.stdout)


def test_json_is_strict(capsys):
    print_json({"a": np.array([1, np.inf]), "b": {2: (float("nan"), np.int32(3), np.True_)}})
    assert json.loads(capsys.readouterr().out) == {"a": [1, None], "b": {"2": [None, 3, True]}}


def wrapped_interrupt():
    error = SystemError("returned a result with an exception set")
    error.__context__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (wrapped_interrupt(), 130, "interrupted"),
        (MemoryError(), 2, "out of memory"),
    ],
)
def test_a_run_that_is_cut_short_ends_cleanly(run, monkeypatch, error, status, message):
    def fail(*_):
        raise error

    monkeypatch.setattr("casite.api.solving.solve", fail)
    result = run("solve", "small", status=status)
    assert message in result.stderr
    assert not result.stdout
