import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from casite.matrix.orthonormal import basis, orthonormalised, triangle

SIZES = st.sampled_from([3, 40, 30_001])  # the last takes several slabs, and a part of one


def graded(size, width, decades, seed):
    """A matrix whose singular values fall evenly through so many decades."""
    rng, rank = np.random.default_rng(seed), min(size, width)
    left, right = (np.linalg.qr(rng.normal(size=(n, rank)))[0] for n in (size, width))
    return left * np.logspace(0, -decades, rank) @ right.T


@given(size=SIZES, width=st.integers(1, 12), seed=st.integers(0, 99))
def test_the_triangle_is_that_of_a_whole_qr(size, width, seed):
    whole = graded(size, width, 3, seed)
    expected = np.linalg.qr(whole, mode="r")
    found = triangle(*np.array_split(whole, 3, axis=1))
    np.testing.assert_allclose(abs(found[:size]), abs(expected), atol=1e-11)
    assert np.abs(found[size:]).max(initial=0) < 1e-14


@given(size=SIZES, width=st.integers(1, 12), decades=st.integers(0, 30), seed=st.integers(0, 99))
def test_a_basis_is_orthonormal_and_loses_only_rounding(size, width, decades, seed):
    whole = graded(size, width, decades, seed)
    lengths = np.logspace(0, -40, width)
    u = basis([whole * lengths, whole[:, :2], np.zeros((size, 1))])
    np.testing.assert_allclose(u.T @ u, np.eye(u.shape[1]), atol=1e-12)
    lost = np.linalg.norm(whole - u @ (u.T @ whole), axis=0) / np.linalg.norm(whole, axis=0)
    assert lost.max() < 1e-13


@given(width=st.integers(1, 12), decades=st.integers(0, 30), seed=st.integers(0, 99))
def test_orthonormalising_keeps_the_span_of_the_leading_columns(width, decades, seed):
    block = graded(9_000, width, decades, seed)
    q = orthonormalised(block)
    np.testing.assert_allclose(q.T @ q, np.eye(width), atol=1e-13)
    np.testing.assert_allclose(q @ np.triu(q.T @ block), block, atol=1e-14)


@pytest.mark.parametrize("function", [orthonormalised, lambda block: basis([block])])
def test_rows_of_zeros_stay_zero(function):
    block = graded(100, 5, 8, 0)
    block[:50] = 0
    assert not function(block)[:50].any()
