"""The paths that large chains of single states take, on chains small enough for GTH."""

import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import casite
from casite.api.solving import solve_memory, state_space
from casite.errors import TooLargeError
from casite.matrix import links
from casite.model.chain import labels
from casite.model.chain.builder import builder_memory
from casite.model.chain.lumping import quick_groups
from casite.solvers.levels.band import narrowest_ordering
from casite.solvers.levels.classes import closed_classes, least_band_width
from casite.solvers.levels.level import NONE, Level
from casite.solvers.levels.points import PointLevel
from casite.solvers.levels.triangles import Triangles
from tests.reference import varied_site

REAL = Path(__file__).parents[2] / "sites" / "real"


def treat_all_as_large(monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith("casite.solvers") and hasattr(module, "MANY_LINKS"):
            monkeypatch.setattr(module, "MANY_LINKS", 0)
    monkeypatch.setattr(links, "_FEW_LINKS", 1)
    monkeypatch.setattr(labels, "_MANY", 0)


def uncounted_site(seed):
    """A puff site, a couplon or a bistable cluster, whose rates each vary by up to 1000 times."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        site = casite.load(REAL / "subunit-puff.toml").replace(channels=4)
        keys = [f"gating.{name}" for name in ("k_on", "k_off", "k_inhibit", "k_recover")]
    else:
        shape = {"channels": 7, "populations.lcc.channels": 3}
        if seed % 4:  # many channels that open each other, beside one trigger
            shape = {"channels": 12, "populations.lcc.channels": 1, "gating.ko": 1e-3}
        site = casite.load(REAL / "counted-dyad.toml").replace(shape | {"cytosol.mode": "fast"})
        keys = [f"gating.{name}" for name in ("ko", "kom", "ki", "kim")]
        keys += [f"populations.lcc.{key}" for key in ("gating.t_L", "gating.tau_L", "permeability")]
    decades = rng.choice([1, 3])
    return site.replace(
        {key: site.value(key) * 10 ** rng.uniform(-decades, decades) for key in keys}
    )


@pytest.mark.parametrize("seed", range(12))
def test_multilevel_agrees_with_gth_and_knows_its_error(seed, monkeypatch):
    site = uncounted_site(seed)
    exact = casite.solve(site, "gth")
    treat_all_as_large(monkeypatch)
    found = casite.solve(site, "multilevel")
    assert np.abs(found.pi - exact.pi).sum() <= max(found.report.error_estimate, 1e-13) <= 1e-10
    assert found.open_probability == pytest.approx(exact.open_probability, rel=1e-7, abs=0)


@pytest.mark.parametrize("seed", range(14))
def test_both_sorts_give_the_same_chain(seed, monkeypatch):
    site = varied_site(seed).load()
    few = casite.build(site).lines
    treat_all_as_large(monkeypatch)
    many = casite.build(site).lines
    for one, other in zip(few.arrays, many.arrays, strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


def test_a_level_needs_no_matrix(monkeypatch):
    chain = casite.build(uncounted_site(1))
    expected = PointLevel.of(chain.generator)
    treat_all_as_large(monkeypatch)
    monkeypatch.delattr(type(chain.lines), "matrix")
    for one, other in zip(PointLevel.of_lines(chain.lines).arrays, expected.arrays, strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


def test_triangles_relax_as_whole_rows_do():
    rng = np.random.default_rng(0)
    level = PointLevel.of(casite.build(uncounted_site(0)).generator)
    level = level.subset(rng.permutation(level.nodes))  # which leaves its rows unsorted
    for feed in (NONE, rng.random(level.size)):
        level.feed = feed
        x = rng.random(level.size)
        expected = x.copy()
        Level.smooth(level, expected, 3)
        Triangles(level.arrays).smooth(x, level.feed, 3)
        np.testing.assert_allclose(x, expected, rtol=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_shortcuts_agree_with_the_full_searches(seed, monkeypatch):
    level = PointLevel.of(sparse.csr_array(np.random.default_rng(seed).random((40, 40)) < 0.11))
    expected = [nodes.tolist() for nodes in closed_classes(level)]
    treat_all_as_large(monkeypatch)
    assert [nodes.tolist() for nodes in closed_classes(level)] == expected
    rank = np.random.default_rng(seed).permutation(40).astype(np.int32)
    least = min(narrowest_ordering(level).width, level.band_width(rank, False))
    assert 0 < least_band_width(level, 40) <= least


def test_a_band_is_its_own_least_width():
    band = sparse.diags_array([1.0] * 6, offsets=[-3, -2, -1, 1, 2, 3], shape=(200, 200))
    assert least_band_width(PointLevel.of(band), 200) == 3


def test_groups_hide_the_fastest_exchange_and_no_feedback():
    site = casite.load(REAL / "counted-dyad.toml")
    chain = casite.build(site.replace({"cytosol.mode": "fast", "populations.lcc.channels": 4}))
    # The L-type channels flicker between C and O: all else tells groups apart.
    apart = chain.states.groupby(["C", "O", "I", "populations.lcc.I"]).ngroup()
    groups = quick_groups(chain)
    assert len(set(zip(groups, apart, strict=True))) == groups.max() + 1 == apart.nunique()
    puff = casite.build(casite.load(REAL / "subunit-puff.toml").replace(channels=4))
    assert puff.states.groupby(quick_groups(puff))[["I", "n_open"]].nunique().max(axis=None) == 1
    assert quick_groups(casite.build(site)) is None


def test_the_memory_estimates_hold():
    site = casite.load(REAL / "subunit-puff.toml").replace(channels=8)
    casite.solve(site)  # loads the kernels
    jobs = (lambda site: casite.build(site).lines, builder_memory), (casite.solve, solve_memory)
    for job, estimate in jobs:
        tracemalloc.start()
        job(site)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert 0.5 < peak / estimate(state_space(site)) <= 1


def test_a_huge_site_is_refused_with_its_cause():
    site = casite.load(REAL / "tetramer.toml").replace(channels=20)
    with pytest.raises(TooLargeError, match=r"4 subunits give each of 20 .* still be simulated"):
        casite.solve(site)
