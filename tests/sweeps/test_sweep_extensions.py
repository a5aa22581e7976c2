import pytest

import casite
from tests.support import site

SMALL = {"channels": 2, "lumen.volume": 1e-5, "lumen.max_ions": "auto"}


@pytest.mark.parametrize(
    ("name", "changes", "key", "values"),
    [
        ("buffered", SMALL, "lumen.buffer.total", [0, 1e3, 3e4]),
        ("holds-ions", {"channels": 4}, "gating.holds_ions", [True, False]),
        ("spatial-n4", {}, "cytosol.diffusion", [0.1, 0.2, 0.3]),
        ("spatial-n4", {}, "cytosol.mode", ["spatial", "mean-field", "clamped"]),
    ],
)
def test_each_point_is_its_own_solve_and_resumes(name, changes, key, values, tmp_path, monkeypatch):
    model = site(f"extended/{name}").replace(changes)
    exact = [casite.solve(model.replace({key: value})).score for value in values]
    for _ in range(2):
        table = casite.sweep(model, {key: values}, out=tmp_path / "sweep.csv")
        assert table[key].tolist() == values
        assert table["score"].tolist() == pytest.approx(exact, rel=1e-7)
        monkeypatch.setattr(
            "casite.sweeps.sweep.solve_point", lambda *_: pytest.fail("not resumed")
        )


def test_keys_that_cannot_act_in_space():
    model = site("extended/spatial-n4")
    with pytest.raises(casite.InputError, match="each channel has its position"):
        casite.sweep(model, {"channels": [2, 4]})
    with pytest.warns(casite.CasiteWarning, match="no part while the cytosol is spatial"):
        casite.sweep(model, {"cytosol.tau": [1, 2]})
