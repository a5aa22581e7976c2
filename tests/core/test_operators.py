"""What the regenerated and the streamed matrix both promise."""

import numpy as np
import pytest

import casite
from tests.support import site


@pytest.fixture(scope="module")
def chain():
    return casite.build(site("small"))


@pytest.fixture(params=["regenerated", "P on disk", "Q on disk"])
def operator(request, chain, tmp_path, monkeypatch):
    if request.param == "regenerated":
        return chain.transition_operator()
    monkeypatch.setattr("casite.formats.chunks.writing._CHUNK_ENTRIES", 3000)
    casite.save_matrix(chain, tmp_path / "m.chunks", generator=request.param == "Q on disk")
    return casite.open_matrix(tmp_path / "m.chunks")


@pytest.mark.parametrize("product", ["matmat", "rmatmat"])
def test_a_column_does_not_depend_on_its_block_or_the_threads(operator, product, monkeypatch):
    multiply = getattr(operator, product)
    X = np.random.default_rng(1).normal(size=(operator.shape[0], 31))
    monkeypatch.setattr("casite.core.threads.threads_for", lambda work: 1)
    whole = multiply(X)
    monkeypatch.setattr("casite.core.threads.threads_for", lambda work: 5)
    for width in (1, 2, 3, 4, 7, 8, 16, 31):
        assert np.array_equal(multiply(X[:, -width:]), whole[:, -width:])


def test_any_array_is_taken_and_left_as_it_is(operator, chain):
    P, whole = chain.transition_matrix(), np.arange(2 * chain.size).reshape(2, -1).T
    for X in (whole, whole[:, 0], whole * 1.0, whole.astype("f4"), whole * (1 + 2j), whole[:, :1]):
        before = X.copy()
        np.testing.assert_allclose(operator @ X, P @ X, rtol=1e-13)
        np.testing.assert_allclose(operator.T @ X, P.T @ X, rtol=1e-13)
        assert X.flags.writeable
        assert np.array_equal(X, before)


def test_subnormals_never_appear(operator):
    x = np.zeros(operator.shape[0])
    x[0] = 1e-270
    for _ in range(40):
        x = operator.rmatvec(x)
        assert x[x != 0].min() > 1e-290
    assert x.sum() == pytest.approx(1e-270, rel=1e-6, abs=0)
