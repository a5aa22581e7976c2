"""The reversal of a chain of lines, against the transpose of its dense generator."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

import casite
from casite.core.arrays import group_starts
from casite.matrix.lines import LineChain, backwards
from casite.solvers.levels.lines import LineLevel
from tests.support import site

LINES, LENGTH, FARTHEST = 3, 7, 2
line, shift = st.integers(0, LINES - 1), st.integers(-FARTHEST, FARTHEST)
LINKS = st.sets(st.tuples(line, line, shift).filter(lambda k: k[0] != k[1]), min_size=1)


def sharing_rows(links):
    """A chain of these (source, target, shift), whose two rows serve every kind of move."""
    rng = np.random.default_rng(0)
    table = np.zeros((2, LENGTH))
    table[:, FARTHEST:-FARTHEST] = rng.uniform(1, 2, (2, LENGTH - 2 * FARTHEST))
    source, target, shifts = np.array(sorted(links), np.int32).T.copy()
    up, down = np.array([[0, 1, 0], [0, 0, 1]], np.int32)
    weight = rng.uniform(1, 2, len(source))
    return LineChain(
        table, up, down, group_starts(source, LINES), target, shifts, source % 2, weight
    )


@given(LINKS)
@example({(0, 1, -2), (0, 1, 1), (1, 2, 0), (2, 0, 2)})
def test_a_row_may_serve_several_shifts(links):
    chain = sharing_rows(links)
    q, turned = chain.matrix().toarray(), backwards(chain).matrix()
    off_diagonal = ~np.eye(chain.size, dtype=bool)
    assert turned.has_canonical_format
    assert np.array_equal(turned.toarray()[off_diagonal], q.T[off_diagonal])
    h = np.linspace(1, 2, chain.size)
    with np.errstate(all="ignore"):
        product = LineLevel(chain).transposed().net_flow(h)
    np.testing.assert_allclose(product, q @ h, atol=1e-13)


def test_the_adjoint_where_each_row_serves_one_shift():
    chain = casite.build(site("small").replace({"channels": 2, "lumen.max_ions": 9}))
    h, q = np.linspace(1, 2, chain.size), chain.generator.toarray()
    product = LineLevel(chain.lines).transposed().net_flow(h)
    np.testing.assert_allclose(product, q @ h, atol=1e-13 * np.abs(q).max())
