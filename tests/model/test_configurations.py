import itertools

import numpy as np
import pytest

from casite.model.chain.configurations import Configurations, configuration_count, counts_of
from casite.model.network.parts import Pool

SIZES = [(1, 1), (5, 1), (1, 2), (7, 2), (4, 3), (3, 5), (1, 9), (2, 8)]


@pytest.mark.parametrize(("channels", "states"), SIZES)
def test_every_configuration_appears_once_in_falling_order(channels, states):
    everything = itertools.product(range(channels + 1), repeat=states)
    expected = sorted((list(c) for c in everything if sum(c) == channels), reverse=True)
    assert counts_of(channels, states).tolist() == expected
    assert configuration_count(channels, states) == len(expected)


@pytest.mark.parametrize(("channels", "states"), [*SIZES, (40, 4), (2, 40)])
def test_a_move_changes_two_counts_by_one(channels, states):
    pool = Pool("", channels, ("S",) * states, (False,) * states, 1, 1, False)
    counts, unit = counts_of(channels, states), np.eye(states, dtype=int)
    each = np.arange(states)
    steps = Configurations(pool).steps(each, each, np.ones(states, np.int32), None)
    ranks, held = steps.sources.reshape(states, -1), steps.weight.reshape(states, -1)
    for source, target in itertools.permutations(range(states), 2):
        assert sorted(ranks[source]) == np.flatnonzero(counts[:, source]).tolist()
        assert (held[source] == counts[ranks[source], source]).all()
        assert (counts[ranks[target]] == counts[ranks[source]] - unit[source] + unit[target]).all()
