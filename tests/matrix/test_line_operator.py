import pickle

import numpy as np
import pytest
from hypothesis import given, settings

import casite
from casite.matrix.lines import backwards
from tests.reference import NaiveChain, random_sites
from tests.support import site


@settings(max_examples=25)
@given(random_sites())
def test_products_match_a_chain_built_state_by_state(random_site):
    chain, Q = casite.build(random_site.load()), NaiveChain(random_site).generator
    P = np.eye(len(Q)) + Q / chain.uniformisation_rate
    operator, identity = chain.transition_operator(), np.eye(len(Q))
    np.testing.assert_allclose(operator.matmat(identity), P, rtol=1e-11)
    np.testing.assert_allclose(operator.rmatmat(identity), P.T, rtol=1e-11)
    turned = backwards(chain.lines).matrix().toarray()
    np.testing.assert_allclose(turned * (1 - identity), Q.T * (1 - identity), rtol=1e-11)


@pytest.mark.parametrize("name", ["ca-n2", "both-counted"])
def test_lines_of_many_tiles(name):
    chain = casite.build(site(name))
    X, P = np.random.default_rng(0).random((chain.size, 3)), chain.transition_matrix()
    np.testing.assert_allclose(chain.transition_operator().rmatmat(X), P.T @ X, rtol=1e-13)
    np.testing.assert_allclose(chain.transition_operator() @ X[:, 0], P @ X[:, 0], rtol=1e-13)


def test_the_fingerprint_follows_the_contents():
    one, same, other = (
        casite.build(site("small").replace(ko=ko)).transition_operator()
        for ko in (5e-5, 5e-5, 5.0001e-5)
    )
    assert one.fingerprint == same.fingerprint != other.fingerprint


def test_the_pickle_holds_only_the_tables():
    chain = casite.build(site("small"))
    operator, x = chain.transition_operator(), np.arange(chain.size)
    y = operator.rmatvec(x)
    assert len(pickle.dumps(operator)) < len(pickle.dumps(chain.lines)) + 200
    assert np.array_equal(pickle.loads(pickle.dumps(operator)).rmatvec(x), y)  # noqa: S301
