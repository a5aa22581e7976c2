import hashlib
import os
import pickle
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import casite
from tests.reference import NaiveChain, random_sites
from tests.support import ROOT, site

Q = np.array([[-1.0, 1.0, 0.0], [0.0, -2.0, 2.0], [3.0, 1.0, -4.0]])


def by_the_manual(values=(0.5, 1.0, 0.5), rows=(0, 1, 0), ends=(2, 3), version=1):
    """A file of one chunk, made from docs/out-of-core.md alone."""
    chunk = struct.pack(f"<{len(values)}d{len(rows) + len(ends)}I", *values, *rows, *ends)
    index = struct.pack("<II", len(ends), len(values)) + hashlib.sha256(chunk).digest()
    fields = b"\x89casite\n" + struct.pack("<IIQQQd", version, 0, len(ends), len(values), 1, 1.0)
    return fields + hashlib.sha256(fields + index).digest() + chunk + index


@pytest.fixture
def path(tmp_path):
    return tmp_path / "m.chunks"


def test_the_format_is_as_documented(path):
    casite.save_matrix([[0.5, 0.5], [1, 0]], path)
    assert path.read_bytes() == by_the_manual()


def test_a_file_of_version_1_still_opens():
    kept = ROOT / "tests" / "fixtures" / "generator-v1.chunks"
    assert np.array_equal(casite.read_matrix(kept).toarray(), Q)
    np.testing.assert_allclose(casite.open_matrix(kept) @ np.eye(3), np.eye(3) + Q / 4.08)


@settings(max_examples=15)
@given(random_sites())
def test_a_site_comes_back_across_pieces_and_chunks(tmp_path_factory, random_site):
    chain, expected = casite.build(random_site.load()), NaiveChain(random_site).generator
    path, identity = tmp_path_factory.mktemp("disk") / "m.CHUNKS", np.eye(chain.size)
    P = identity + expected / chain.uniformisation_rate
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("casite.formats.chunks.writing._CHUNK_ENTRIES", 40)
        patch.setattr("casite.formats.chunks.writing._PIECE_ENTRIES", 150)
        for generator, stored in ((False, P), (True, expected)):
            casite.save_matrix(chain, path, generator)
            np.testing.assert_allclose(casite.read_matrix(path).toarray(), stored, rtol=1e-11)
            np.testing.assert_allclose(casite.open_matrix(path).matmat(identity), P, rtol=1e-11)
            np.testing.assert_allclose(casite.open_matrix(path).rmatmat(identity), P.T, rtol=1e-11)


def test_empty_columns_and_one_longer_than_a_chunk(path, monkeypatch):
    monkeypatch.setattr("casite.formats.chunks.writing._CHUNK_ENTRIES", 4)
    P = sparse.coo_array((np.ones(30), (np.arange(30), np.full(30, 11))), shape=(30, 30))
    casite.save_matrix(P, path)
    assert np.array_equal(casite.open_matrix(path).rmatmat(np.eye(30)), P.T.toarray())


def test_only_a_chain_is_written(path):
    with pytest.raises(casite.InputError, match="sum"):
        casite.save_matrix(np.full((2, 2), 0.4), path)
    assert not list(path.parent.iterdir())


def test_neither_writing_nor_a_pass_holds_the_matrix(path, monkeypatch):
    monkeypatch.setattr("casite.formats.chunks.writing._PIECE_ENTRIES", 2**16)
    casite.save_matrix("small", path)
    casite.open_matrix(path).rmatvec(np.ones(3864))  # loads the kernels
    chain = casite.build(site("ca-n40").replace(channels=24))
    monkeypatch.setattr("casite.core.threads.threads_for", lambda work: 2)
    tracemalloc.start()
    try:
        casite.save_matrix(chain, path)
        casite.open_matrix(path).rmatvec(np.ones(chain.size))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 3


@pytest.mark.parametrize("read", [casite.open_matrix, casite.read_matrix])
def test_every_truncation_and_every_changed_byte_is_refused(path, read):
    whole = by_the_manual()
    for at in range(len(whole)):
        path.write_bytes(whole[:at])
        with pytest.raises(casite.InputError, match=r"m\.chunks: the file is truncated"):
            read(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(casite.InputError, match=r"damaged|not a \.chunks file|Upgrade"):
            read(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2 .* Upgrade"),
        ({"rows": (0, 2, 0)}, "index out of range"),
        ({"ends": (4, 3)}, "index out of range"),
        ({"ends": (2, 4)}, "index out of range"),
        ({"values": (0.5, np.nan, 0.5)}, "column 0 of P"),
        ({"values": (1.5, 1.0, -0.5)}, "column 1 of P"),
        ({"values": (0.5, 0.9, 0.5)}, "row 1 of P"),
    ],
)
def test_a_wrong_file_with_right_checksums_is_refused(path, change, message):
    path.write_bytes(by_the_manual(**change))
    with pytest.raises(casite.InputError, match=message):
        casite.open_matrix(path)


def test_an_open_matrix_and_its_pickle_follow_the_file(path, monkeypatch):
    casite.save_matrix(Q, path)
    monkeypatch.chdir(path.parent)
    operator, x = casite.open_matrix(path.name), np.arange(3.0)
    sent, y = pickle.dumps(operator), operator.rmatvec(x)
    assert len(sent) < 200 + len(str(path))
    monkeypatch.chdir(ROOT)
    casite.save_matrix(Q, path)
    assert np.array_equal(operator.rmatvec(x), y)
    assert np.array_equal(pickle.loads(sent).rmatvec(x), y)  # noqa: S301

    with path.open("r+b") as stream:
        stream.seek(80)
        stream.write(b"\x01")
    os.utime(path, (1, 1))  # a file system's clock may be too coarse to tell
    with pytest.raises(casite.InputError, match="fails its checksum"):
        operator.rmatvec(x)
    casite.save_matrix(2 * Q, path)
    for stale in (operator, pickle.loads(sent)):  # noqa: S301
        with pytest.raises(casite.InputError, match="another matrix"):
            stale.rmatvec(x)
    path.unlink()
    with pytest.raises(casite.InputError, match="no such file"):
        operator.rmatvec(x)
