"""Names that look like something else, and schemes at the edge of what a site can be."""

from functools import cache

import pytest

import casite
from tests.support import flat


def cluster(parameter="k", state="O", population="lcc", value=0.7):
    gating = {
        "states": ["C", state],
        "open": [state],
        "transitions": [
            {"from": "C", "to": state, "rate": f"{parameter} * (1 + ca)"},
            {"from": state, "to": "C", "rate": "exprel(ca / 9) * abs(1 + tanh(ca))"},
        ],
        "parameters": {parameter: value},
    }
    channels = {"channels": 2, "permeability": 1e-3, "gating": gating}
    return casite.Site(
        **channels,
        lumen={"mode": "clamped", "bulk": 5},
        cytosol={"mode": "fast", "bulk": 0.3, "volume": 1e-3, "tau": 0.1},
        outside={"bulk": 20, "voltage": -10},
        populations={population: channels | {"source": "outside"}},
    )


@cache
def numbers(site):
    """The statistics, the Score's sensitivities and the width of the table of states."""
    result = casite.solve(site)
    found = [value for key, value in flat(result.to_dict()).items() if "solver." not in key]
    return [*found, *sorted(result.sensitivities("score")), len(result.chain.columns)]


ODD_NAMES = {
    "parameter": ["abs", "tanh", "exprel", "subunits", "outside", "open", "K", "x", "permeability"],
    "state": ["a b", "a.b", 'O"', "k", "voltage"],
    "population": ["a b", "gating", "parameters", "outside", 'µ"', "{x}"],
}


@pytest.mark.parametrize(("kind", "name"), [(k, n) for k in ODD_NAMES for n in ODD_NAMES[k]])
def test_a_name_changes_nothing(kind, name):
    renamed = casite.loads(cluster(**{kind: name}).to_toml())
    assert numbers(renamed) == pytest.approx(numbers(cluster()), rel=1e-9)


def test_a_circle_of_parameters_is_shown():
    circle = {"k": "a", "a": "2 * b", "b": "k"}
    with pytest.raises(casite.InputError, match=r"populations\.lcc.*k -> a -> b -> k"):
        cluster().replace({"populations.lcc.gating.parameters": circle})


def test_a_population_that_never_opens_changes_nothing():
    shut = casite.solve(cluster().replace({"populations.lcc.gating.open": []}))
    alone = casite.solve(cluster().replace(populations={}))
    assert shut.populations["lcc"].mean_open_time is None
    assert shut.score == pytest.approx(alone.score)


def test_subunits_of_one_state_always_conduct():
    gating = {"states": ["O"], "open": ["O"], "transitions": [], "subunits": 3}
    result = casite.solve(cluster().replace(gating=gating))
    assert (result.open_probability, result.occupancy) == (1, {"O": 1})


def test_a_key_that_is_not_text_is_an_unknown_key():
    with pytest.raises(casite.InputError, match=r"populations\.lcc\.1: unknown key"):
        cluster().replace({"populations.lcc": {1: 2}})


@pytest.mark.parametrize("state", ["populations.lcc.C", "populations.lcc.n_open"])
def test_a_state_cannot_take_the_column_of_a_population(state):
    with pytest.raises(casite.InputError, match="reads as a state of a population"):
        cluster(state=state)


def test_a_bad_rate_gives_the_value_of_a_parameter_that_is_an_expression():
    with pytest.raises(casite.InputError, match=r"is negative.*parameters are.* k = -2\b"):
        casite.solve(cluster(value="n_open - 2"))


def test_a_state_cannot_take_the_column_of_a_channel_with_subunits():
    with pytest.raises(casite.InputError, match="'channel 1' is reserved"):
        cluster(state="channel 1").replace({"gating.subunits": 2})
