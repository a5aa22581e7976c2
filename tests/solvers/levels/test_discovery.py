import numpy as np
import pytest
from scipy import sparse

import casite
from casite.solvers import stationary
from casite.solvers.levels.discovery import find_lines
from tests.solvers import chains
from tests.support import site


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return sparse.csr_array(matrix[order][:, order]), order


@pytest.mark.parametrize(("name", "channels"), [("ca-n40", 14), ("dyad", 12), ("ca-n2", 2)])
def test_the_lines_of_a_shuffled_site_are_found(name, channels):
    chain = casite.build(site(name).replace(channels=channels))
    matrix, order = shuffled(chain.generator)
    lines, numbers = find_lines(matrix)
    assert lines.length == chain.lines.length
    assert abs(lines.matrix() - matrix[numbers][:, numbers]).max() < 1e-14 * abs(matrix).max()
    assert np.abs(stationary(matrix).pi - casite.solve(chain).pi[order]).sum() < 2e-10


def test_a_grid_has_lines_until_one_entry_spoils_it():
    matrix, exact = chains.double_well(2, side=230)
    assert find_lines(matrix)[0].length == 230
    assert np.abs(stationary(matrix).pi - exact).sum() < 1e-10
    stray = sparse.csr_array(([1e-9], ([40_000], [1234])), matrix.shape)
    assert find_lines(chains.generator(matrix + stray)) is None


def test_other_graphs_have_none():
    assert find_lines(chains.scattered(1, size=60_000)) is None
    i = np.arange(60_000)
    ring = sparse.csr_array((np.ones(len(i)), (i, np.roll(i, 1))))
    assert find_lines(chains.generator(ring + ring.T)) is None
