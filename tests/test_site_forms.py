"""Whatever takes a site takes every form of one, and gives the same answer for each."""

import inspect
import json
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import casite
from casite.cli import main
from tests.support import flat

NAME = "keizer-levine-1996"  # a library entry of four states
OTHER_NAMES = {"ignition": "two-state"}  # for what refuses that one


def files(name):
    return {
        "name": name,
        "site file": f"{name}.toml",
        "site file with another suffix": f"{name}.txt",
        "saved result": "result.npz",
        "saved result without a suffix": "result",
        "saved result at home": "~/result.npz",
    }


def objects(name):
    return {
        "Path of a site file": Path(f"{name}.toml"),
        "Path of a saved result": Path("result.npz"),
        "Site": casite.load(name),
        "Chain": casite.build(name),
        "Result": casite.solve(name),
    }


def written(save, name):
    def call(site):
        save(site, name)
        return Path(name).read_text(encoding="utf-8")

    return call


def drawn(site):
    return [text.get_text() for text in casite.plot(site, "scheme", Figure().add_subplot()).texts]


def explored(site):
    pytest.importorskip("ipywidgets")
    widget = casite.explore(site, "cytosol.bulk")
    widget.close()
    return widget.site


FUNCTIONS = {
    "build": lambda site: casite.build(site).generator.toarray().tolist(),
    "dwell_times": lambda site: casite.dwell_times(site, times=[1]).mean_open_time,
    "explore": explored,
    "fit": lambda site: casite.fit(site, pd.DataFrame({"mean_open_time": [9.0]}), "kam").parameters,
    "ignition": lambda site: casite.ignition(site, 1).to_dict(),
    "load": casite.load,
    "noise": lambda site: casite.noise(site, [1]).scales[1]["score"],
    "plot": drawn,
    "save_matrix": written(casite.save_matrix, "p.mtx"),
    "save_states": written(casite.save_states, "states.csv"),
    "sensitivities": lambda site: casite.sensitivities(site).to_dict(),
    # A result starts the path from its π, so the paths themselves differ.
    "simulate": lambda site: casite.simulate(site, 1, 3, burn_in=0).ca.tolist(),
    "solve": lambda site: casite.solve(site).pi.tolist(),
    "sparks": lambda site: casite.sparks(site, 1, allow_truncation=True).frequency,
    "spectrum": lambda site: casite.spectrum(site, 3).rates.tolist(),
    "sweep": lambda site: casite.sweep(site, {"channels": [2]}).score.tolist(),
    "transient": lambda site: casite.transient(site, 1, 2, {"cytosol.bulk": 1}).to_dict(),
}
FUNCTIONS_OF_NO_SITE = {
    *("find_schemes", "import_scheme", "load_result", "loads", "models"),
    *("open_matrix", "read_matrix", "stationary"),
}
COMMANDS = {
    "build": "--out p.mtx --json",
    "dwell": "--json",
    "fit": "--data data.csv --free kam --json",
    "ignition": "--threshold 1 --json",
    "noise": "--scales 1 --json",
    "plot": "--kind scheme --out scheme.svg",
    "sensitivities": "--json",
    "show": "--json",
    "simulate": "--duration 1 --burn-in 0 --json",
    "solve": "--json",
    "sparks": "--threshold 1 --json",
    "spectrum": "--json",
    "sweep": "--vary channels=2 --json",
    "transient": "--duration 1 --points 2 --json",
}
COMMANDS_OF_NO_SITE = {"import", "models", "stationary"}

pytestmark = pytest.mark.filterwarnings("ignore:No domain is counted")


@pytest.fixture(autouse=True)
def entry(request, tmp_path, monkeypatch):
    """The library entry for this test, with its files."""
    tested = getattr(request.node, "callspec", None)
    entry = OTHER_NAMES.get(tested and tested.params.get("name"), NAME)
    monkeypatch.chdir(tmp_path)
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    result = casite.solve(entry)
    for name in (f"{entry}.toml", f"{entry}.txt"):
        Path(name).write_text(result.site.to_toml(), encoding="utf-8")
    for name in ("result.npz", "result"):
        result.save(name)
    return entry


def test_the_tables_leave_nothing_out():
    """A new function or command goes in its table above, or among those that take no site."""
    functions = {name for name in casite.__all__ if not inspect.isclass(getattr(casite, name))}
    assert functions == FUNCTIONS.keys() | FUNCTIONS_OF_NO_SITE
    for name in FUNCTIONS_OF_NO_SITE:
        assert "site" not in inspect.signature(getattr(casite, name)).parameters
    assert set(main.list_commands(click.Context(main))) == COMMANDS.keys() | COMMANDS_OF_NO_SITE


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_every_form(name, entry):
    forms = files(entry) | objects(entry)
    answers = {form: FUNCTIONS[name](site) for form, site in forms.items()}
    assert answers["Site"]
    assert answers == dict.fromkeys(forms, answers["Site"])


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("given", [None, 3, {"channels": 3}, "missing.toml"], ids=str)
def test_a_function_refuses_what_is_no_site(name, given):
    with pytest.raises(casite.InputError):
        FUNCTIONS[name](given)


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("settings", ["", "--set cytosol.bulk=0.5"])
def test_a_command_takes_every_form(name, settings, entry):
    def answer(site):
        arguments = [name, site, *COMMANDS[name].split(), *settings.split()]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        if name == "plot":
            return Path("scheme.svg").read_bytes().count(b"<path")
        record = flat(json.loads(result.stdout))
        if name == "simulate":
            return record["site"], record["cytosol.mean"]
        return {key: value for key, value in record.items() if not key.endswith("seconds")}

    Path("data.csv").write_text("mean_open_time\n9\n", encoding="utf-8")
    answers = {form: answer(site) for form, site in files(entry).items()}
    assert answers["name"]
    assert answers == dict.fromkeys(files(entry), answers["name"])


@pytest.mark.filterwarnings("ignore:This result was saved with an error")
def test_a_result_is_solved_again_only_on_request():
    rough = casite.solve(NAME, "block", block=2, tol=1e-3)
    assert casite.solve(rough) is rough
    rough.save("rough.npz")
    assert casite.solve("rough.npz").report.method == "block"
    for given in (rough, "rough.npz"):
        assert casite.solve(given, "gth").report.method == "gth"
        np.testing.assert_allclose(casite.solve(given, tol=1e-12).pi, casite.solve(NAME).pi, 1e-9)


def test_a_result_is_exported_with_the_caps_that_it_was_solved_with(monkeypatch):
    site = casite.load("small").replace({"channels": 1, "lumen.max_ions": "auto"})
    monkeypatch.setattr("casite.api.solving.starting_caps", lambda _: {"lumen": 15})
    result = casite.solve(site)
    assert result.states > casite.build(site).size
    result.save("grown.npz")
    assert casite.build(result) is result.chain
    assert casite.build("grown.npz").caps == result.chain.caps
    CliRunner().invoke(main, ["build", "grown.npz", "--states", "s.csv"], catch_exceptions=False)
    assert result.pi @ pd.read_csv("s.csv").ca_lumen == pytest.approx(result.lumen.mean)
