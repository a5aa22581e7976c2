import io
import json
import random
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings

import casite
from casite.formats.results import is_saved_result
from tests.reference import random_sites
from tests.support import ROOT, dense_gth, site, solve_truncated

FIXTURE = ROOT / "tests" / "fixtures" / "result-v1.npz"


def edited(path, header=(), **changes):
    """The fixture with entries of its header replaced, and functions applied to its arrays."""
    with np.load(FIXTURE) as saved:
        arrays = dict(saved)
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | dict(header))
    arrays |= {name: change(arrays[name]) for name, change in changes.items()}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    return path


def test_version_1_opens_without_a_solve(monkeypatch):
    monkeypatch.setattr("casite.api.solving.solve_problem", None)
    result = casite.load_result(FIXTURE)
    assert (result.site.name, result.site.channels) == ("fixture µ", 2)
    assert result.pi == pytest.approx(dense_gth(result.chain.generator), rel=1e-10, abs=0)
    assert result.distribution("n_open") @ np.arange(3) / 2 == pytest.approx(
        result.open_probability
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(random_sites())
@pytest.mark.filterwarnings("ignore:.*max_ions = ")
def test_any_site_comes_back_the_same(tmp_path_factory, drawn):
    path = tmp_path_factory.mktemp("saved") / "result"
    result = solve_truncated(drawn.load())
    result.save(path)
    again = casite.load_result(path)
    assert (again.site, again.to_dict(), repr(again)) == (
        result.site,
        result.to_dict(),
        repr(result),
    )
    assert np.array_equal(again.pi, result.pi)


@pytest.mark.filterwarnings("ignore::casite.CasiteWarning")
def test_the_history_comes_back(tmp_path):
    result = casite.solve(site("allosteric"), "block", tol=1e-6)
    result.save(tmp_path / "r.npz")
    history = casite.load_result(tmp_path / "r.npz").report.history
    assert len(history)
    assert history.equals(result.report.history)


def test_a_small_cap_is_warned_of_again(tmp_path):
    solve_truncated(site("small").replace({"lumen.max_ions": 3})).save(tmp_path / "r.npz")
    with pytest.warns(casite.CasiteWarning, match="truncated site"):
        casite.load_result(tmp_path / "r.npz")


def test_a_rough_result_says_so(tmp_path):
    casite.solve(site("small"), "multilevel", tol=1e-3).save(tmp_path / "r.npz")
    with pytest.warns(casite.CasiteWarning, match="error estimate"):
        casite.load_result(tmp_path / "r.npz")


def test_the_manual_reads_it_with_numpy_alone(tmp_path, monkeypatch):
    result = casite.solve(site("small"))
    monkeypatch.chdir(tmp_path)
    result.save("result.npz")
    manual = (ROOT / "docs" / "saved-results.md").read_text(encoding="utf-8")
    found = {}
    exec(manual.split("```python")[-1].split("```")[0], found)  # noqa: S102 (our own manual)
    assert found["of_luminal_ions"] == pytest.approx(result.distribution("lumen_ions").to_numpy())
    shares = found["mean_channels"] / result.site.channels
    assert dict(zip(found["header"]["gating_states"], shares, strict=True)) == pytest.approx(
        result.occupancy
    )


def replacing(old, new):
    return {"site": lambda text: text.item().replace(old, new)}


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"header": {"version": 3}}, "newer casite"),
        ({"header": {"version": "1"}}, "no valid format version"),
        ({"header": {"format": "other"}}, "not a saved result"),
        ({"header": {"solver": {}}}, "solver.method"),
        ({"header": {"caps": {}}}, "caps"),
        ({"header": {"caps": {"lumen": 10**15}}}, "not what it declares"),
        ({"header": {"extractions": 10**15}}, "history has the shape"),
        ({"header": {"statistics": {}}}, "open_probability"),
        ({"pi": lambda pi: None}, "no array named pi"),
        ({"pi": lambda pi: pi[1:]}, "pi has the shape"),
        ({"pi": lambda pi: pi * np.nan}, "NaN"),
        ({"pi": lambda pi: -pi}, "negative"),
        ({"pi": lambda pi: pi / 2}, "sum to 1"),
        ({"pi": lambda pi: pi[::-1]}, "do not give"),
        ({"pi": lambda pi: pi.astype(object)}, "wrong type"),
        ({"configurations": lambda counts: counts[::-1]}, "order"),
        (replacing("channels = 2", "channels = 2000000000"), "not what it declares"),
        (replacing("channels = 2", "channels ="), "site is not valid"),
        (replacing("[gating]", '[gating]\nscheme = "small"'), "another file"),
        (replacing("tau = 7\n", "tau = 8\n"), "not stationary"),
    ],
)
def test_an_edited_file_is_refused(tmp_path, changes, why):
    with pytest.raises(casite.InputError, match=rf"r\.npz: .*{why}"):
        casite.load_result(edited(tmp_path / "r.npz", **changes))


def test_an_absurd_size_is_refused_unread(tmp_path):
    shape = [10, 10**14 + 1, 1]
    path = edited(
        tmp_path / "r.npz", {"caps": {"lumen": 10**14}, "shape": shape}, pi=lambda pi: None
    )
    start = io.BytesIO()
    declared = {"descr": "<f8", "fortran_order": False, "shape": (10 * shape[1],)}
    np.lib.format.write_array_header_1_0(start, declared)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("pi.npy", start.getvalue())
    with pytest.raises(casite.InputError, match="not as long as it declares"):
        casite.load_result(path)


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path, rng = FIXTURE.read_bytes(), tmp_path / "r.npz", random.Random(0)
    right, refused = casite.load_result(FIXTURE), 0
    for trial in range(400):
        data = bytearray(whole)
        # Half go to the archive's directory, at the end, which no checksum covers.
        at = rng.randrange(len(data) - 320 if trial % 2 else 0, len(data))
        data[at] ^= rng.randrange(1, 256)
        path.write_bytes(data if trial % 5 else data[:at])
        try:
            result = casite.load_result(path)
        except casite.InputError:
            refused += 1
        else:
            assert result.to_dict() == right.to_dict()
            assert np.array_equal(result.pi, right.pi)
    assert refused > 200


def test_which_files_are_saved_results(tmp_path):
    casite.save_matrix("small", tmp_path / "P.npz")
    assert is_saved_result(FIXTURE)
    assert is_saved_result(edited(tmp_path / "newer.npz", {"version": 9}))
    checkpoint = FIXTURE.with_name("checkpoint-v1.npz")
    for other in (tmp_path / "P.npz", checkpoint, tmp_path, ROOT / "README.md", "small"):
        assert not is_saved_result(other)
        with pytest.raises(casite.InputError, match="Cannot read"):
            casite.load_result(other)


def test_noise_and_sweep_take_the_site_of_a_saved_result():
    saved = casite.load_result(FIXTURE)
    assert casite.sweep(FIXTURE, {"channels": [2]})["score"][0] == pytest.approx(saved.score)
    assert casite.noise(FIXTURE, (1, 2)).limit == casite.noise(saved.site, (1, 2)).limit
