import gzip
import io
import json
import random
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from casite import InputError, save_matrix
from casite.formats.readers import read_stored
from casite.formats.readers.binary import hdf5
from casite.formats.readers.entries import market, number_lines
from solvers.reading import FORMATS, write
from tests.support import dense_gth, shared

P = np.array([[0.25, 0.75], [1.0, 0.0]])
FUZZ_ROUNDS = 150
BANNER = "%%MatrixMarket matrix coordinate real general\n"
DRN = "// Storm\n@type: {}\n@parameters\n\n@reward_models\nr\n@nr_states\n2\n@model\n"
CTMC = DRN.format("CTMC") + "state 0 !{} [0, 1] init\n\taction 0 [0]\n\t\t1 : {}\n"
LAST = 'state 1 !1 "a b"\n\taction go\n\t\t0 : 1\n'


def dense(stored):
    return stored.matrix.toarray() if sparse.issparse(stored.matrix) else stored.matrix


def chain(states=12):
    weights = np.random.default_rng(0).random((states, states)) ** 9
    weights[weights < 0.01] = 0
    weights += np.roll(np.eye(states), 1, axis=1)
    return sparse.csr_array(weights / weights.sum(axis=1, keepdims=True))


@pytest.fixture
def put(tmp_path):
    def put(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return put


@pytest.fixture(params=["own", "scipy"])
def either_parser(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(market, "LARGE", 0)


@pytest.mark.parametrize("form", FORMATS)
def test_every_digit_is_read_under_any_name_and_a_cut_file_is_not(tmp_path, put, monkeypatch, form):
    monkeypatch.setattr(number_lines, "BLOCK", 100)
    write(path := tmp_path / f"p.{form}", form, chain())
    whole = path.read_bytes()
    stored = read_stored(put("unknown.dat", whole))
    assert sparse.issparse(stored.matrix)
    assert np.array_equal(dense(stored), chain().toarray())
    for content in (b"", whole[: len(whole) // 2]):
        with pytest.raises(InputError, match=r"Cannot read .*P\."):
            read_stored(put(f"P.{form.upper()}", content))
    with pytest.raises(InputError, match="no such file"):
        read_stored(tmp_path / f"absent.{form}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.mtx", "2 2 3\n1 1 .25\n1 2 7.5D-1\n\n2 1 1"),
        ("p.mtx", "% saved\n2 2 3\n1.0e+00\t1 .25\n 1 2 .75\n2 1 1\n"),
        ("p.csv", BANNER + "2 2 4\n1 1 .25\n1 2 .5\n1 2 .25\n2 1 1\n"),
        ("p.mtx", "%%MatrixMarket matrix array real general\n2 2\n.25\n1\n.75\n0\n"),
        ("p.tra", "# Transitions (DTMC)\n2 3\n0 0 1/4 a\n0 1 3/4\n1 0 1 b\n"),
        ("p.tra", f"DtMc\n0 0 0.25\n0 1 {3 * 10**400}/{4 * 10**400}\n1 0 1\n"),
        ("p.tra", "0 0 0.25\n0 1 0.75\n1 0 1\n"),
        ("p.tra", "2 3\n0 0.25:0:a 3/4:1\n1 1:0:b\n"),
        (
            "p.txt",
            DRN.format("DTMC").replace("@rew", "@placeholders\n$0 : 1/4\n@rew")
            + "state 0 init\n\taction 0\n\t\t0 : $0\n\t\t1 : 3/4\nstate 1\n\taction 0\n\t\t0 : 1\n",
        ),
    ],
)
def test_text_as_it_is_saved(put, name, text, encoding):
    path = put(name, text.replace("\n", "\r\n").encode(encoding))
    assert np.array_equal(dense(read_stored(path)), P)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("dtype", [int, float])
def test_symmetric_files_from_scipy(put, form, sign, dtype):
    half = np.arange(16, dtype=dtype).reshape(4, 4) ** 2
    mmwrite(stream := io.BytesIO(), form(half + sign * half.T))
    assert b"symmetric" in stream.getvalue()
    assert np.array_equal(dense(read_stored(put("p.mtx", stream.getvalue()))), half + sign * half.T)


@pytest.mark.usefixtures("either_parser")
def test_values_that_scipy_would_misread(put):
    for word, value in {"1D-3": 1e-3, "1/4": 0.25, "-2.5E+1": -25, "5.": 5}.items():
        assert dense(read_stored(put("p.mtx", f"{BANNER}1 1 1\n1 1 {word}\n"))) == value
    for word in ("0,5", "5-3", "1e", ".", "1_0", "nan", "1e999", "1/0", "1 2"):
        with pytest.raises(InputError, match="line 3"):
            read_stored(put("p.mtx", f"{BANNER}1 1 1\n1 1 {word}\n"))


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.mtx", BANNER + "2 2 3\n1 1 1\n", "line 2 declares 3 entries, and the file holds 1"),
        ("p.mtx", BANNER + "2 2 1\n1 1 1\n2 2 1\n", "declares 1 entries, and the file holds 2"),
        ("p.mtx", BANNER + "2 2 2\n1 1 1\n3 1 1\n", "line 4: the index '3' is outside"),
        ("p.mtx", BANNER + "2 2 1\n0 1 1\n", "line 3: the index '0' is below 1"),
        ("p.mtx", BANNER + f"{10**9} {10**9} 1\n1 1 1\n", "line 2 declares .* absurd"),
        ("p.mtx", BANNER + f"{10**9} {10**9} {10**12}\n1 1 1\n", "the file holds 1"),
        ("p.mtx", f"{10**9} {10**9}\n1\n", "the file holds 1"),
        ("p.mtx", BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both sides"),
        ("p.tra", f"{10**9} 2\n0 1 1\n1 0 1\n", "absurd"),
        ("p.tra", f"dtmc\n0 1 1\n{10**9} 0 1\n", "absurd"),
        ("p.tra", "dtmc\n0 1 1\n1 2 1\n", "cut short"),
        ("p.tra", "mdp\n0 0 1 1\n", "type is 'mdp'"),
        ("p.tra", "# Transitions (POMDP)\n2 2 2 1\n", "type is 'POMDP'"),
        ("p.tra", "2 2 2\n0 0 1 1\n1 0 0 1\n", "line 2: .* MDP"),
        ("p.tra", "2 2 2\n0 1:1\n1 1:0\n", "line 1 .* MDP"),
        ("p.tra", "2 2\n0 1:1\n1 1 0\n", "line 3: '1' is not part of a pair"),
        ("p.drn", DRN.format("MDP"), "line 2: .* 'MDP'"),
        ("p.drn", DRN.format("DTMC").replace("\n\n", "\np q\n"), "line 4: .* parametric"),
        ("p.drn", CTMC.format(3, 3), "declares 2 states, and the file holds 1"),
        ("p.drn", CTMC.format(3, 3) + "state 1 !1\n", "line 13: the last state"),
        ("p.drn", CTMC.format(3, 2) + LAST, "line 10: .* exit rate 3, .* sum to 2"),
        ("p.drn", CTMC.format(3, 3) + "\taction 1\n" + LAST, "line 13: .* nondeterministic"),
    ],
)
def test_a_mistake_is_named_with_its_place(put, name, text, message):
    with pytest.raises(InputError, match=message):
        read_stored(put(name, text))


@pytest.mark.parametrize("value", [3, 1])
def test_rates_or_probabilities_beside_exit_rates(put, value):
    stored = read_stored(put("p.drn", CTMC.format(3, value) + LAST))
    assert (stored.kind, stored.orientation) == ("ctmc", "rows")
    assert np.array_equal(dense(stored), [[0, 3], [1, 0]])


@pytest.mark.parametrize("suffix", [".mtx", ".chunks"])
@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
def test_our_own_files_say_what_they_are(tmp_path, suffix, kind):
    save_matrix("small", tmp_path / f"p{suffix}", generator=kind == "ctmc")
    stored = read_stored(tmp_path / f"p{suffix}")
    assert (stored.kind, stored.orientation) == (kind, "rows")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_layouts(tmp_path, layout):
    sparse.save_npz(tmp_path / "p.npz", sparse.csr_array(P).asformat(layout))
    assert np.array_equal(read_stored(tmp_path / "p.npz").matrix.toarray(), P)


def test_numpy_files(tmp_path):
    np.savez(path := tmp_path / "p.npz", P=P, n=2, steps=np.arange(4), odd=np.array([{}]))
    assert read_stored(path).notes == ("Took the array 'P', the only square one.",)
    np.savez(path, A=P, B=P.T)
    assert np.array_equal(dense(read_stored(path, "B")), P.T)
    with pytest.raises(InputError, match=r"'A' \(2 × 2\), 'B' .* --name"):
        read_stored(path)
    matrix = sparse.csr_array(P)
    np.save(tmp_path / "p.npy", matrix)
    with pytest.raises(InputError, match="pickled"):
        read_stored(tmp_path / "p.npy")
    matrix.indices[1] = 7
    sparse.save_npz(path, matrix)
    with pytest.raises(InputError, match="damaged"):
        read_stored(path)
    sparse.save_npz(path, sparse.coo_array(([1.0], ([0], [0])), shape=(10**9, 10**9)))
    with pytest.raises(InputError, match="absurd"):
        read_stored(path)


def nested():
    runs = np.array([None, None])
    runs[:] = "text", {"P": sparse.csc_array(P)}
    return {"n": 2, "model": {"runs": runs, "title": "x"}}


@pytest.mark.parametrize("packed", [False, True])
def test_structs_and_cells(tmp_path, packed):
    savemat(path := tmp_path / "p.mat", nested(), do_compression=packed)
    assert "'model.runs.2.P'" in read_stored(path).notes[0]
    savemat(path, {**nested(), "T": P.T}, do_compression=packed)
    for name in ("model.runs.2.P", "model.runs{2}.P", "P"):
        assert np.array_equal(dense(read_stored(path, name)), P)
    with pytest.raises(InputError, match="--name"):
        read_stored(path)
    savemat(path, {"P": P, "n": 2}, format="4")
    assert np.array_equal(dense(read_stored(path)), P)


def test_version_73_is_transposed_and_stays_within_its_file(tmp_path, put):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["P"] = P
    with h5py.File(path := tmp_path / "p.mat", "w", userblock_size=512) as file:
        file["#refs#/a"] = P.T
        cell = file.create_dataset("s/c", data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = b"cell"
        file["s/loop"] = file["s"]
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "P")
        file.create_dataset("raw", (2, 2), "f8", external=str(put("raw", P.tobytes())))
        file.create_dataset("bomb", (10**5, 10**5), "f8", chunks=(10, 10))
    assert np.array_equal(dense(hdf5.read_here(str(path), "s.c.1")), P)
    for name, message in {"link": "no array", "raw": "another file", "bomb": "absurd"}.items():
        with pytest.raises(ValueError, match=message):
            hdf5.read_here(str(path), name)


@pytest.mark.slow
def test_bombs(put):
    with pytest.raises(InputError, match="absurd"):
        read_stored(put("p.mtx.gz", gzip.compress(b" " * 2**22) * 1000))
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(1000))
    head = b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed))
    with pytest.raises(InputError, match="absurd"):
        read_stored(put("p.mat", head + packed))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("P.npy", b"0")
        archive.filelist[0].file_size = 10**11
    with pytest.raises(InputError, match="absurd"):
        read_stored(put("p.npz", stream.getvalue()))


def damaged(whole, rng):
    data = bytearray(whole)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data))
        if rng.random() < 0.6:
            data[at] = rng.choice([rng.randrange(256), *b"\0\xff9 \n:"])
        else:
            data[at : at + rng.choice([0, 1, 9])] = rng.choice([b"", b"9" * 12, b"-", b"\n", b"/"])
    return bytes(data)


@pytest.mark.parametrize("form", [*FORMATS, "npy", "nested.mat", "packed.mat", "v4.mat"])
@pytest.mark.filterwarnings("ignore:.*created on Python 2")
def test_fuzz(tmp_path, form):
    path, rng = tmp_path / f"p.{form}", random.Random(form)
    if form in FORMATS:
        write(path, form, chain(4))
    elif form == "npy":
        np.save(path, P)
    elif form == "v4.mat":
        savemat(path, {"P": chain(4)}, format="4")
    else:
        savemat(path, nested(), do_compression=form == "packed.mat")
    whole, refused = path.read_bytes(), 0
    for _ in range(
        FUZZ_ROUNDS // 30 if form == "v73.mat" else FUZZ_ROUNDS
    ):  # each starts a process
        path.write_bytes(damaged(whole, rng))
        try:
            assert dense(read_stored(path)).ndim == 2
        except InputError:
            refused += 1
    assert refused


def test_public_files_hold_the_chains_that_their_references_do():
    folder = shared("matrices")
    expected = json.loads((folder / "expected.json").read_text())
    names = [name for name in expected if name.endswith((".mtx", ".tra", ".drn", ".mat", ".npz"))]
    assert names
    for name in names:
        stored, known = read_stored(folder / name), expected[name]
        assert stored.matrix.shape == (known["states"],) * 2
        assert stored.kind in (None, known["kind"])
        if known["stationary"] and known["states"] < 300:
            matrix = dense(stored).T if known["orientation"] == "columns" else dense(stored)
            if known["kind"] == "dtmc":
                matrix = matrix / matrix.sum(axis=1, keepdims=True)
            np.testing.assert_allclose(dense_gth(matrix), known["stationary"], rtol=1e-10)
