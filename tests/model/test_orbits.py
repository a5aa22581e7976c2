"""Followed channels solved on orbits and by layers, against elimination of the whole chain."""

import itertools
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casite
from casite.analysis import orbits
from casite.api.solving import state_space
from casite.model.chain import settings as grouping
from casite.model.chain import shares
from casite.model.chain.symmetry import symmetry_keeping, symmetry_of

REAL = Path(__file__).parents[1] / "sites" / "real"
THREE_STATES = {
    "states": ["C", "O", "I"],
    "open": ["O"],
    "transitions": [
        {"from": "C", "to": "O", "rate": "1e-3 * ca^2 * exp(0.3 * neighbours(O))"},
        {"from": "O", "to": "C", "rate": "0.5"},
        {"from": "O", "to": "I", "rate": "0.1 * (1 + neighbours(I))"},
        {"from": "I", "to": "C", "rate": "0.002"},
    ],
}


def lattice(kind, rows, columns, **changes):
    site = casite.load(REAL / f"lattice-{'3x4' if kind == 'space' else '3x3'}.toml")
    return site.replace({"layout.grid": [rows, columns], "channels": rows * columns, **changes})


def placed(kind, positions, **changes):
    layout = {"positions": (0.031 * np.array(positions)).tolist(), "contact": 0.035}
    return lattice(kind, 1, 1).replace({"layout": layout, "channels": len(positions), **changes})


UNEVEN = [(0, 0), (1, 0), (2, 0.1), (0, 1), (1, 1.05), (3.05, 0), (1.1, 2), (4, 0.3)]
APART = [(x + 40 * far, y) for far in (0, 1) for x in (0, 1) for y in (0, 1)]
SITES = {
    "in space": lambda: lattice("space", 2, 4),
    "one dyad": lambda: lattice("dyad", 3, 3),
    "rare": lambda: lattice("space", 3, 3, k_open=1e-12),
    "bistable": lambda: lattice("dyad", 3, 3, coupling=1.5, k_open=3e-5),
    "bistable in space": lambda: lattice("space", 2, 4, coupling=1.0, permeability=0.004),
    "nearly always open": lambda: lattice("space", 2, 4, k_open=1e6),
    "uneven": lambda: placed("space", UNEVEN),
    "two clusters": lambda: placed("space", [*APART, (42, 0)], coupling=4.0, k_open=0.01),
    "three states": lambda: lattice("space", 2, 2, gating=THREE_STATES),
    "subunits": lambda: lattice("dyad", 2, 2, **{"gating.subunits": 2, "k_open": 0.01}),
    "counted": lambda: lattice(
        "dyad", 2, 2, **{"cytosol.mode": "counted", "cytosol.max_ions": 12, "permeability": 2e-4}
    ),
}


@pytest.fixture(autouse=True)
def small_sites_go_the_way_of_large_ones(monkeypatch):
    monkeypatch.setattr(orbits, "_FEW_STATES", 0)
    monkeypatch.setattr(orbits, "_FEW_ORBITS", 0)


def both(site, monkeypatch):
    exact = casite.solve(site, "gth", allow_truncation=True)
    for module in (shares, grouping):
        monkeypatch.setattr(module, "FEW", 0)
    return casite.solve(site, allow_truncation=True), exact


@pytest.mark.parametrize("name", SITES)
def test_every_state_and_statistic_is_that_of_elimination(name, monkeypatch):
    found, exact = both(SITES[name](), monkeypatch)
    assert isinstance(found._solution, orbits.OnOrbits)
    assert found.pi == pytest.approx(exact.pi, rel=1e-7, abs=0)
    assert abs(found.pi - exact.pi).sum() <= found.report.error_estimate + 1e-14 < 1e-10
    assert found.states == exact.states == len(found.chain.states)
    for key in ("open_probability", "score", "mean_open_time", "mean_closed_time", "release_flux"):
        assert getattr(found, key) == pytest.approx(getattr(exact, key), rel=1e-8, abs=0)
    assert found.cytosol.sd == pytest.approx(exact.cytosol.sd, rel=1e-8)
    assert found._each_channel() == pytest.approx(exact._each_channel(), rel=1e-8, abs=0)
    assert (
        abs(found.chain.generator - exact.chain.generator).max()
        <= 1e-13 * abs(exact.chain.generator).max()
    )


@pytest.mark.parametrize(
    ("name", "of"),
    [("in space", "cytosol.sd"), ("one dyad", "mean_open_time"), ("three states", "score")],
)
def test_sparks_and_sensitivities_are_those_of_the_whole_chain(name, of, monkeypatch):
    exact = casite.solve(SITES[name](), "gth")
    sparks, slopes = exact.sparks(3).to_dict()["sparks"], exact.sensitivities(of)
    found = both(exact.site, monkeypatch)[0]
    assert found.sparks(3).to_dict()["sparks"] == pytest.approx(sparks, rel=1e-7, abs=0)
    assert found.sensitivities(of).to_dict() == pytest.approx(slopes.to_dict(), rel=1e-6, abs=1e-9)


def test_a_lattice_is_solved_without_links_unless_a_barrier_lies_within_a_layer():
    def has_links(name):
        result = casite.solve(SITES[name]())
        return any(
            {"moves", "lines"} & set(vars(c)) for c in (result._solution.chain, result.chain)
        )

    assert not any(map(has_links, ["in space", "bistable", "uneven"]))
    assert has_links("two clusters")


def test_a_saved_result_holds_the_whole_chain(tmp_path):
    result = casite.solve(SITES["in space"]())
    result.save(tmp_path / "lattice.npz")
    opened = casite.load_result(tmp_path / "lattice.npz")
    assert (opened.pi == result.pi).all()
    assert opened.score == pytest.approx(result.score, rel=1e-12)


def test_closed_classes_that_a_symmetry_exchanges_are_still_several():
    rates = "max(1 - neighbours(O), 0)", "neighbours(O)"  # one of a pair opens, and stays open
    steps = [{"from": a, "to": b, "rate": r} for (a, b), r in zip(("CO", "OC"), rates, strict=True)]
    gating = {"states": ["C", "O"], "open": ["O"], "transitions": steps}
    with pytest.raises(casite.solvers.NotUniqueError):
        casite.solve(lattice("dyad", 1, 2, gating=gating))


def test_a_run_that_stops_short_hands_over_a_vector_for_every_state():
    with pytest.raises(casite.solvers.NotConvergedError) as caught:
        casite.solve(SITES["one dyad"](), "multilevel", max_steps=1, tol=1e-18)
    assert caught.value.pi.shape == (512,)


@pytest.mark.parametrize(
    ("site", "order"),
    [
        (lambda: lattice("space", 4, 5), 4),
        (lambda: lattice("space", 5, 5), 8),
        (lambda: lattice("dyad", 4, 5, **{"layout.contact": 0}), math.factorial(20)),
        (lambda: placed("dyad", APART), 8 * 8 * 2),
        (lambda: placed("space", APART), 4),
        (lambda: placed("space", [(0, 0), (1, 0), (2 + 1e-11, 0)]), 1),
    ],
)
def test_the_symmetries_of_layouts(site, order):
    assert symmetry_of(state_space(site()).network, 0).order == order


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 1), min_size=25, max_size=25), st.booleans())
def test_the_search_finds_every_symmetry(entries, mirrored):
    kinds = np.reshape(entries, (5, 5))
    kinds = kinds * kinds.T if mirrored else kinds

    def keeps(permutation):
        return (kinds[np.ix_(permutation, permutation)] == kinds).all()

    found = symmetry_keeping(kinds)
    assert all(map(keeps, found.generators))
    assert found.order == sum(map(keeps, itertools.permutations(range(5))))


def test_the_memory_estimate_holds():
    site = lattice("space", 1, 16)
    casite.solve(SITES["in space"]())  # loads the kernels
    tracemalloc.start()
    casite.solve(site)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    space = state_space(site)
    assert 0.5 < peak / orbits.orbit_solve_memory(space, symmetry_of(space.network, 0)) <= 1


@pytest.mark.parametrize("side", [5, 7])
def test_a_lattice_that_does_not_fit_is_refused_with_what_will_do(side, monkeypatch):
    monkeypatch.setattr("casite.core.memory.available_memory", lambda: 10**9)
    with pytest.raises(casite.TooLargeError, match=r"mean_field.*simulated.*casite ignition"):
        casite.solve(lattice("space", side, side))
