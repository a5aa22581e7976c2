import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from tests.reference import MODES, NaiveChain, random_sites
from tests.support import site


@pytest.mark.parametrize(
    ("name", "states", "nonzeros"), [("ca-n2", 109_690, 680_058), ("ca-n40", 1_246_441, 12_990_481)]
)
def test_presets_have_the_sizes_of_the_paper(name, states, nonzeros):
    Q = casite.build(name).generator
    assert Q.shape == (states, states)
    assert Q.nnz == np.count_nonzero(Q.data) == nonzeros
    assert Q.indices.dtype == Q.indptr.dtype == np.int32
    assert Q.has_canonical_format


@pytest.mark.parametrize("modes", list(itertools.product(MODES, MODES)), ids="-".join)
@settings(max_examples=15)
@given(data=st.data())
def test_matrices_and_states_match_a_naive_builder(modes, data):
    drawn = data.draw(random_sites(modes))
    chain, naive = casite.build(drawn.load()), NaiveChain(drawn)
    Q = chain.generator
    assert Q.has_canonical_format
    assert Q.nnz == np.count_nonzero(naive.generator)
    np.testing.assert_allclose(Q.toarray(), naive.generator, rtol=1e-9)
    P = np.eye(chain.size) + naive.generator / (1.02 * -naive.generator.diagonal().min())
    np.testing.assert_allclose(chain.transition_matrix().toarray(), P, rtol=1e-9)
    assert set(chain.states) == set(naive.states[0])
    for name in chain.states:
        np.testing.assert_allclose(chain.states[name], naive.column(name), rtol=1e-9, err_msg=name)


def with_opening_rate(rate, **changes):
    transitions = [{"from": "C", "to": "O", "rate": rate}, {"from": "O", "to": "C", "rate": 1}]
    gating = {"states": ["C", "O"], "open": ["O"], "transitions": transitions}
    return site("small").replace({"gating": {**gating, "parameters": {"a": 2.5}}, **changes})


@pytest.mark.parametrize(
    ("rate", "fault", "state"),
    [
        ("a - n_open", "negative", "C=3, O=3"),
        ("a / n_open", "infinite", "C=6, O=0"),
        ("a / ca_lumen", "infinite", "lumen_ions=0"),
        ("sqrt(a - count(O))", "undefined", "O=3"),
        ("exp(a * ca_lumen)", "infinite", "lumen_ions=4"),
    ],
)
def test_a_bad_rate_names_its_transition_state_and_parameters(rate, fault, state):
    with pytest.raises(casite.InputError, match=rf"C -> O.*is {fault}.*{state}.*a = 2\.5"):
        casite.build(with_opening_rate(rate))


def test_a_rate_need_not_be_defined_where_no_channel_can_use_it():
    Q = casite.build(with_opening_rate("a / count(C)", **{"lumen.mode": "clamped"})).generator
    np.testing.assert_allclose(Q.diagonal(1), 2.5)


@pytest.mark.parametrize("name", ["lumen_ions", "cytosol_ions"])
def test_a_gating_state_cannot_hide_a_column_of_ions(name):
    with pytest.raises(casite.InputError, match="reserved"):
        casite.loads(site("small").to_toml().replace('"CI"', f'"{name}"'))


@pytest.mark.parametrize("action", [casite.build, casite.solve])
@pytest.mark.parametrize(
    "changes",
    [
        {"channels": 10**9},
        {"channels": 10**15},
        {"channels": 10**5, "lumen.mode": "clamped"},
        {"lumen.max_ions": 10**15},
        {"lumen.volume": 1e30, "lumen.max_ions": "auto"},
        {"lumen.volume": 1e300, "lumen.max_ions": "auto"},
        {"cytosol.mode": "counted", "cytosol.volume": 1e30},
    ],
    ids=str,
)
def test_a_site_too_large_is_refused_before_anything_is_allocated(action, changes):
    action("small")  # imports are not the site's memory
    large = site("small").replace(changes)
    tracemalloc.start()
    try:
        with pytest.raises(casite.TooLargeError, match=r"has \S+ states.*fewer channels"):
            action(large)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "changes", [{"permeability": 1e308}, {"lumen.bulk": 1e308}, {"cytosol.volume": 1e-320}], ids=str
)
def test_overflow_is_bad_input(mode, changes):
    with pytest.raises(casite.InputError):
        casite.solve(site("small").replace({"lumen.mode": mode, "permeability": 1, **changes}))
