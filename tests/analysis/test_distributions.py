import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from tests.reference import random_sites
from tests.support import solve_truncated


@settings(max_examples=60)
@given(random_sites(), st.data())
def test_a_distribution_is_pi_grouped_by_the_table_of_states(drawn, data):
    result = solve_truncated(drawn.load())
    states = result.chain.states
    column = st.sampled_from(list(states))
    names = data.draw(st.lists(column, min_size=1, max_size=3, unique=True))
    expected = states.assign(probability=result.pi).groupby(names)["probability"].sum()
    found = result.distribution(*names)
    if len(names) == 1:
        pd.testing.assert_series_equal(found, expected, rtol=1e-12, atol=0)
    else:
        pd.testing.assert_frame_equal(found, expected.unstack(fill_value=0.0), rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ((), "one or more"),
        (("ca", "ca"), "different"),
        (("nopen",), "Did you mean 'n_open'"),
        (("cytosol_ions",), "cytosol is fast"),
        ((["n_open", "ca"],), "separate arguments"),
        ((3,), "separate arguments"),
    ],
)
def test_bad_columns(names, message):
    with pytest.raises(casite.InputError, match=message):
        casite.solve("small").distribution(*names)
