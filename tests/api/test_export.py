import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io

import casite

SITES = Path(__file__).parents[1] / "sites"


def test_the_comment_gives_the_rate_that_turns_p_into_q(tmp_path):
    site = casite.load("small").replace(channels=2)
    casite.save_matrix(site, tmp_path / "p.mtx")
    casite.save_matrix(casite.build(site), tmp_path / "q.mat", generator=True)
    rate = float(re.search(r"Lambda = (\S+) per ms", (tmp_path / "p.mtx").read_text("utf-8"))[1])
    p, q = io.mmread(tmp_path / "p.mtx").toarray(), io.loadmat(tmp_path / "q.mat")["Q"].toarray()
    np.testing.assert_allclose(p, np.eye(460) + q / rate, rtol=1e-12)
    np.testing.assert_allclose(p.sum(axis=1), 1, rtol=1e-14)


@pytest.mark.parametrize(("name", "file"), [("small", "s.CSV"), ("both-counted", "s.csv.gz")])
def test_the_states_come_back_across_chunks(tmp_path, monkeypatch, name, file):
    monkeypatch.setattr("casite.api.export._STATES_PER_CHUNK", 500)
    chain = casite.build(SITES / f"{name}.toml")
    casite.save_states(chain, tmp_path / file)
    assert list(pd.read_csv(tmp_path / file)) == chain.columns
    assert np.array_equal(np.loadtxt(tmp_path / file, delimiter=",", skiprows=1), chain.states)


def test_state_names_stay_text(tmp_path):
    text = casite.load("small").to_toml().replace('"CI"', '"=SUM(1,2)"').replace('"I"', '"Iβ"')
    casite.save_states(casite.loads(text), tmp_path / "s.csv")
    assert list(pd.read_csv(tmp_path / "s.csv"))[:4] == ["C", "O", "Iβ", "'=SUM(1,2)"]


def test_the_site_file_is_never_overwritten(tmp_path, symlink):
    path, text = tmp_path / "site.toml", casite.load("small").to_toml()
    path.write_text(text, "utf-8")
    symlink(tmp_path / "link.csv", path)
    with pytest.raises(casite.InputError, match="overwrite the input"):
        casite.save_states(path, tmp_path / "link.csv")
    assert path.read_text("utf-8") == text


@pytest.mark.parametrize("save", [casite.save_matrix, casite.save_states])
@pytest.mark.parametrize("path", [None, 3, "", "out.xlsx"])
def test_a_bad_path_is_refused(save, path):
    with pytest.raises(casite.InputError, match="write"):
        save("small", path)
