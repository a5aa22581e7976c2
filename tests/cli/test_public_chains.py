"""Other people's files, from the command line to the vector."""

import json

import numpy as np
import pytest

import casite
from tests.support import shared


def test_every_public_file(run):
    folder = shared("matrices")
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        classes = expected["closed_classes"]
        done = run("stationary", folder / name, "--json", status={None: 2, 1: 0}.get(classes, 3))
        if classes == 1:
            found = json.loads(done.stdout)
            assert found["kind"] == expected["kind"], name
            assert f"by {expected['orientation']}" in done.stderr, name
            np.testing.assert_allclose(
                found["stationary"], expected["stationary"], rtol=1e-10, err_msg=name
            )
        elif classes:
            assert f"{classes} closed classes" in done.stderr, name


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("credit_percent_signs.csv", 2, ["'D'"]),
        ("supermarket_semicolon.csv", 2, ["'checkout'", "'entrance'"]),
        ("pingpong_bad_rows.csv", 2, ["LB_2", "1.1", "CB_2", "E/N_1", "P_1"]),
        ("dunex_blank_cells.csv", 0, ["warning", "by position"]),
        ("jlt_credit.csv", 0, ["absorbing state 7"]),
        ("deeptime_double_well.npz", 0, ["'P'"]),
    ],
)
def test_what_is_said_of_them(run, name, status, words):
    said = run("stationary", shared("matrices") / name, status=status).stderr
    assert [word for word in words if word not in said] == []


def test_a_fair_die_from_its_start(run, tmp_path):
    out = tmp_path / "die.npy"
    run("stationary", str(shared("matrices") / "storm_die.tra"), "--start", "0", "--out", str(out))
    np.testing.assert_allclose(np.load(out), [0] * 7 + [1 / 6] * 6, rtol=1e-14)


def test_labels_in_python():
    path = shared("matrices") / "supermarket_label_order.csv"
    assert casite.read_matrix(path).loc["fruit", "fruit"] == 0.5970938956013583  # the cell
    assert casite.stationary(path).pi.idxmax() == "checkout"
