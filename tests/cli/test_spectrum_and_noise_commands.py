import json
from pathlib import Path

import pytest


def test_the_spectrum_of_a_site_its_saved_result_and_its_matrix_agree(run):
    small = ["small", "--set", "channels=2"]
    run("solve", *small, "--out", "result.npz")
    run("build", *small, "--generator", "--out", "q.npz")
    found = [
        json.loads(run("spectrum", *source, "--modes", 4, "--json").stdout)
        for source in (small, ["result.npz"], ["q.npz"])
    ]
    assert found[0]["eigenvalues"][0] == [1, 0]
    for other in found[1:]:
        assert other["rates"] == pytest.approx(found[0]["rates"], rel=1e-7)


def test_a_matrix_takes_no_settings(run):
    Path("p.csv").write_text("0,1\n1,0\n")
    assert json.loads(run("spectrum", "p.csv", "--json").stdout)["eigenvalues"] == [[1, 0], [-1, 0]]
    assert "--set" in run("spectrum", "p.csv", "--set", "ko=1", status=2).stderr


def test_noise(run):
    found = json.loads(run("noise", "small", "--scales", "1,2", "--json").stdout)
    chosen = json.loads(
        run("noise", "small", "--scales", 1, "--method", "multilevel", "--json").stdout
    )
    assert chosen["scales"]["1"]["solver"]["method"] == "multilevel"
    scores = [found["scales"][scale]["score"] for scale in "12"]
    assert found["limit_from"] == "continuous"
    assert abs(found["limit"]["score"] - (2 * scores[1] - scores[0])) < abs(scores[1] - scores[0])
