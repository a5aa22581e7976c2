import itertools
import json
import math

import networkx
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from casite.cli.commands.show import command as show
from casite.model.spec.gating import Gating

RING = [("A", "B", 2), ("B", "C", 3), ("C", "A", 5)]
BACK = [("B", "A", 1), ("C", "B", 1), ("A", "C", 10)]


def scheme(steps):
    states = sorted({state for step in steps for state in step[:2]})
    keys = ("from", "to", "rate", "binds")
    transitions = [dict(zip(keys, step, strict=False)) for step in steps]
    return Gating(states=states, open=states[:1], transitions=transitions)


def only_cycle(steps, ca=2):
    (cycle,) = scheme(steps).cycles(ca, 500).cycles
    return cycle


def test_the_ratio_is_forward_over_backward_and_twins_add():
    assert only_cycle(RING + BACK) == (("A", "B", "C"), pytest.approx(3), False)
    assert only_cycle([*RING, *BACK, ("A", "B", 4)]).ratio == pytest.approx(9)


@pytest.mark.parametrize(
    ("twin", "ratio"), [((1, 2), 9), (("ca",), 6), (("ca_lumen / 250",), 6), (("ca - 2 + 0",), 3)]
)
def test_a_ratio_that_depends_on_calcium_says_so(twin, ratio):
    cycle = only_cycle([*RING, *BACK, ("A", "B", *twin)])
    assert cycle.ratio == pytest.approx(ratio)
    assert "depends on calcium" in str(cycle)


def test_rates_see_one_channel():
    twin = ("A", "B", "n_open + count(A) + 7 * count(B) + 2 * channels")
    assert only_cycle([*RING, *BACK, twin]).ratio == pytest.approx(9)


def test_one_way_steps():
    assert only_cycle(RING + BACK[:2]).ratio == math.inf
    assert only_cycle(RING[:2] + BACK).ratio == 0
    assert "not balanced" in repr(scheme(RING).cycles(1, 1))


@pytest.mark.parametrize("steps", [RING[:2] + BACK[2:], [*RING, *BACK, ("A", "B", "1 / (ca - 2)")]])
def test_an_undefined_ratio_is_not_called_balanced(steps):
    found = scheme(steps).cycles(2, 1)
    assert math.isnan(found.cycles[0].ratio)
    assert not found.balanced
    assert "cannot be judged" in repr(found)


def test_a_step_that_is_switched_off_closes_no_cycle():
    found = scheme([*RING[:2], *BACK[:2], ("A", "C", 0)]).cycles(1, 1)
    assert (found.cycles, found.balanced) == ((), True)


@pytest.mark.parametrize(("miss", "balanced"), [(9e-4, True), (11e-4, False), (-11e-4, False)])
def test_the_tolerance(miss, balanced):
    steps = [*RING, *BACK[:2], ("A", "C", 30 / (1 + miss))]
    assert scheme(steps).cycles(1, 1).balanced is balanced


@pytest.mark.parametrize("ca", [0, 0.1, 1e200])
@pytest.mark.parametrize("name", ["stern-1999", "shannon-2004"])
def test_calcium_cancels_in_the_ryanodine_receptors(name, ca):
    (cycle,) = casite.load(name).gating.cycles(ca, 700).cycles
    assert cycle == (("C", "O", "I", "CI"), pytest.approx(1), False)


def test_the_subunit_misses_by_its_rounding():
    """In balance, De Young and Keizer's d1·d2 would equal their d3·d4."""
    found = casite.load("de-young-keizer-1992-subunit").gating.cycles(ca=0.25, ca_lumen=1000)
    assert [len(cycle.states) for cycle in found.cycles] == [4] * 5
    miss = max(abs(math.log(cycle.ratio)) for cycle in found.cycles)
    assert miss == pytest.approx(math.log(0.13 * 1.049 / (0.9434 * 0.1445)))
    assert found.balanced


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.sampled_from([4, 6, 9, 14, 70]), st.integers(0, 1000))
def test_rates_from_energies_are_balanced_until_one_is_changed(size, seed):
    graph, random = networkx.gnm_random_graph(size, 2 * size, seed), np.random.default_rng(seed)
    energy = random.normal(size=size)
    steps = [
        (f"S{a}", f"S{b}", math.exp(energy[a] - barrier))
        for edge, barrier in zip(graph.edges, random.normal(size=graph.size()), strict=True)
        for a, b in itertools.permutations(edge)
    ]
    found = scheme(steps).cycles(1, 1)
    assert found.balanced
    assert len(found.cycles) == graph.size() - size + networkx.number_connected_components(graph)
    assert not scheme([*steps, (*found.cycles[-1].states[:2], 100)]).cycles(1, 1).balanced


@pytest.mark.parametrize("ca", [-1, math.nan, "high"])
def test_a_bad_concentration_is_named(ca):
    with pytest.raises(casite.InputError, match="ca_lumen: "):
        scheme(RING).cycles(1, ca)


def test_show_reports_the_cycles_and_still_loads(tmp_path):
    ring = casite.load("two-state").replace(gating=scheme(RING))
    (tmp_path / "ring.toml").write_text(ring.to_toml(), encoding="utf-8")
    text = CliRunner().invoke(show, [str(tmp_path / "ring.toml")]).stdout
    assert "#   A -> B -> C -> A: inf (one way)\n# The scheme is not balanced" in text
    assert casite.loads(text) == ring
    found = json.loads(CliRunner().invoke(show, [str(tmp_path / "ring.toml"), "--json"]).stdout)
    cycle = {"states": list("ABC"), "ratio": None, "depends_on_calcium": False, "one_way": True}
    assert found["balance"] == {"ca": 0.05, "ca_lumen": 1000, "cycles": [cycle], "balanced": False}
