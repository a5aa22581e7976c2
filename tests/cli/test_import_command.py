import json
from pathlib import Path

import pytest

pytest.importorskip("myokit")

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
