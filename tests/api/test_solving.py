from functools import cache

import numpy as np
import pytest

import casite
from casite.solvers import NotConvergedError
from tests.support import EXPECTED, SITES, each_value, flat, site


@cache
def summary(name):
    """What the tests need of a reference site's result, without its large arrays."""
    result = casite.solve(site(name))
    return flat(result.to_dict()) | {"least": result.pi.min(), "total": result.pi.sum()}


@each_value({n: {k: v for k, v in e.items() if k != "sparks"} for n, e in EXPECTED.items()})
def test_reference_values(name, key, value):
    assert summary(name)[key] == pytest.approx(value, rel=1e-6, abs=0)


@pytest.mark.parametrize("name", EXPECTED)
def test_pi_is_a_distribution(name):
    assert summary(name)["least"] >= 0
    assert summary(name)["total"] == pytest.approx(1, abs=1e-12)


def test_a_name_a_path_a_site_and_a_chain_give_one_answer():
    path = SITES / "small.toml"
    expected = casite.solve("small").pi
    for given in (path, str(path), casite.load(path), casite.build(path)):
        np.testing.assert_array_equal(casite.solve(given).pi, expected)


@pytest.mark.parametrize("action", [casite.build, casite.solve])
@pytest.mark.parametrize("given", [None, 3, np.eye(2)], ids=["None", "number", "matrix"])
def test_what_is_not_a_site_is_bad_input(action, given):
    with pytest.raises(casite.InputError):
        action(given)


def test_an_unconverged_solve_raises():
    with pytest.raises(NotConvergedError) as caught:
        casite.solve("small", "multilevel", max_steps=1)
    assert not caught.value.report.converged


@pytest.mark.parametrize(
    "changes", [{"ki": 0, "kim": 0}, {"cytosol.bulk": 0, "permeability": 0, "kim": 0}], ids=str
)
def test_rates_of_zero_can_leave_several_closed_classes(changes):
    with pytest.raises(casite.NoAnswerError, match=r"closed classes.*CI"):
        casite.solve(site("small").replace(changes))


def test_states_that_cannot_be_returned_to_get_exactly_zero():
    result = casite.solve(site("small").replace(ki=0))
    inactivated = result.chain.states.eval("I + CI > 0").to_numpy()
    assert (result.pi[inactivated] == 0).all()
    assert (result.pi[~inactivated] > 0).all()


@pytest.mark.parametrize(
    ("verb", "changes"), [("open", {"ko": 1e-260}), ("close", {"kom": 1e-260, "ki": 0})]
)
def test_events_too_rare_for_double_precision_warn(verb, changes):
    with pytest.warns(casite.CasiteWarning, match=f"do {verb}.*too rarely"):
        casite.solve(site("small").replace(changes))
