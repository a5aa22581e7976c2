"""The chain on a few points, solved densely, against the whole chain and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from casite.analysis.statistics import watched_statistics
from casite.api.solving import state_space
from casite.model.chain.grid import Grid, Span
from casite.model.chain.points import PointChain, PointSpace
from casite.model.chain.spans import span_of


def on_points(site, domain, order):
    space = state_space(site)
    return PointChain(PointSpace(space.site, space.caps, Grid(span_of(space, domain), order)))


def dense_weights(chain):
    b = chain.blocks
    matrix = np.zeros((b.lines, b.length, b.lines, b.length))
    for c in range(b.lines):
        matrix[c, :, c] = b.blocks[b.kind[c]]
        for k in range(b.starts[c], b.starts[c + 1]):
            rates = b.weight[k] * b.table[b.row[k]]
            matrix[c, :, b.target[k]] += rates[:, None] * b.transfers[b.transfer[k]]
            matrix[c, :, c] -= np.diag(rates)
    matrix = matrix.reshape(b.size, b.size)
    matrix[:, 0] = 1
    return np.linalg.solve(matrix.T, np.eye(b.size)[0])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 50), st.integers(1, 30000), st.integers(3, 64), st.sampled_from([-2, -1, 1]))
def test_jumps_between_whole_points_are_exact_for_a_parabola(low, width, order, step):
    span = Span("lumen", True, (low, low + width + 1))
    grid = Grid(span, order)
    m = grid.points
    assert len(m) == span.most_points(order)
    assert (np.diff(m) >= 1).all()
    inside = (m + step >= low) & (m + step <= m[-1])
    expected = (2 * m + step) * step
    assert (grid.jump(step) @ m**2)[inside] == pytest.approx(
        expected[inside], abs=1e-9 * m[-1] ** 2
    )


@pytest.mark.parametrize("pole", [None, -1.0])
@pytest.mark.parametrize("rising", [True, False])
def test_the_slope_at_a_break_is_on_the_side_moved_to(pole, rising):
    grid = Grid(Span("lumen", False, (0.0, 1.0, 3.0), pole), 16)
    c = grid.points
    expected = np.where(c == 1, 1 if rising else -1, np.sign(c - 1))
    assert grid.slope(rising) @ np.abs(c - 1) == pytest.approx(expected, abs=1e-9)


def test_points_give_the_statistics_of_the_counted_chain():
    site = casite.load("small").replace({"channels": 3, "lumen.volume": 1e-3})
    site = site.replace({"lumen.max_ions": "auto"})
    chain, whole = on_points(site, "lumen", 24), casite.solve(site, "gth")
    expected = watched_statistics(whole.chain, whole.pi)
    assert watched_statistics(chain, dense_weights(chain)) == pytest.approx(expected, rel=1e-7)
