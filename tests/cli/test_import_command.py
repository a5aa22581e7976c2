import json
import shutil
from pathlib import Path

import pytest

pytest.importorskip("myokit")

FAULTS = Path(__file__).parents[1] / "faults" / "schemes"
CASES = json.loads((FAULTS / "expected.json").read_text(encoding="utf-8"))
MODEL = """[[model]]
ryr.O = 0
[ryr]
t = 0 [ms] bind time
Ca = 1 [uM]
kon = 2 [1/uM/ms]
dot(O) = kon * Ca * (1 - O) - O
"""


def test_from_listing_to_a_cluster(run):
    Path("ours.mmt").write_text(MODEL)
    (found,) = json.loads(run("import", "ours.mmt", "--json").stdout)["schemes"]
    assert found["flags"] in run("import", "ours.mmt").stdout
    run("import", "ours.mmt", *found["flags"].split(), "--out", "ryr.toml")
    assert "ours.mmt" in Path("ryr.toml").read_text("utf-8").splitlines()[0]
    changes = ["gating.scheme=ryr.toml", "kon=5", "channels=4"]
    solved = run("solve", "ryr.toml", "--json", *(f"--set={change}" for change in changes))
    assert json.loads(solved.stdout)["open_probability"] == pytest.approx(0.5 / 1.5)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--open O", "Give --out"),
        ("--out a.toml", "Give --open"),
        ("--open O --out ours.mmt", "overwrite"),
        ("--open O --ca Cai --out a.toml", "Did you mean 'Ca'"),
        ("--open O --hold kon --out a.toml", "VAR=VALUE"),
        ("--open O --hold kon=x --out a.toml", "a number"),
        ("--open O --ca-unit mV --out a.toml", "not a unit"),
        ("--open kon --out a.toml", "not a state"),
    ],
)
def test_mistakes(run, flags, reason):
    Path("ours.mmt").write_text(MODEL)
    assert reason in run("import", "ours.mmt", *flags.split(), status=2).stderr
    assert not Path("a.toml").exists()


@pytest.mark.parametrize("name", CASES)
def test_files_with_common_faults(run, name):
    """The values are closed forms, derived in the folder's README."""
    case = CASES[name]
    shutil.copytree(FAULTS, ".", dirs_exist_ok=True)
    *first, last = case["run"]
    for command in first:
        run(*command)
    output = run(*last, "--json").stdout
    assert case.get("says", "") in output
    for key, value in case.get("gives", {}).items():
        if key == "schemes":
            assert [{"states": each["states"]} for each in json.loads(output)[key]] == value
        else:
            assert json.loads(output)[key] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("file", "lines"),
    [
        ("four-subunits.mmt", ["ch.Po = O^4 (a power of a sum", "4 subunits", "--open ch.Po "]),
        ("two-gates.mmt", ["ch.Po = h * m (a product of independent gates)"]),
        ("implied.mmt", ["ch.C, ch.I, 1-C-I", "--open 1-C-I --ca cell.Ca"]),
        ("names.xml", ["Closed (s1), Open (s2), Inactive (s3)", "--open Open --ca Calcium"]),
    ],
)
def test_what_the_listing_shows(run, file, lines):
    listing = run("import", str(FAULTS / file)).stdout
    assert [line for line in lines if line not in listing] == []
