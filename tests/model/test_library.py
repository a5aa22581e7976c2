import json
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.optimize import minimize_scalar

import casite
from casite.errors import InputError
from casite.model.spec import library
from casite.model.spec.loading import load
from tests.support import SITES, cooperative_cluster, site, stern_channel

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["ca-n2", "ca-n40", "dyad", "small"])
def test_presets_are_the_reference_sites(name):
    assert load(name) == load(ROOT / "tests" / "sites" / f"{name}.toml")


@pytest.mark.parametrize("name", library.names())
def test_every_entry_is_described(name):
    site = load(name)
    assert site.name == name
    assert site.description


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'dyad'"):
        library.path("diad")


def test_listing_the_library_imports_nothing_heavy():
    code = "import sys, casite.model.spec.library; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"numpy", "pandas", "pydantic", "sympy"}.intersection(modules)


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("stern-1999", {}, stern_channel(10)),
        ("two-state", {"channels": 20}, cooperative_cluster(20)),
        # From the papers' constants, by the separate implementation of tests/sites/README.md.
        ("shannon-2004", {}, {"open_probability": 0.0016856085}),
        ("keizer-levine-1996", {}, {"open_probability": 0.004768971}),
        ("walker-2014", {}, {"open_probability": 0.027116793}),
        ("walker-2014", {"lumen.bulk": 1500}, {"open_probability": 0.047836247}),
    ],
)
def test_schemes_give_their_check_values(name, changes, expected):
    result = casite.solve(load(name).replace(changes))
    assert {key: getattr(result, key) for key in expected} == pytest.approx(expected, rel=1e-7)


def test_the_three_state_scheme_gives_an_archived_score():
    """G. D. Smith's lab archived this Score for these positions."""
    cluster = site("extended/spatial-n4").replace({"gating.scheme": "deremigio-smith-2005"})
    assert casite.solve(cluster).score == pytest.approx(0.53584091, rel=1e-7)


def test_the_subunit_cubed_is_bell_shaped():
    subunit = load("de-young-keizer-1992-subunit")
    assert "subunit" in subunit.description
    assert "not a channel" in subunit.description

    def cube(ca, ip3=2):
        return casite.solve(subunit.replace({"cytosol.bulk": ca}, ip3=ip3)).open_probability ** 3

    peak = minimize_scalar(lambda ca: -cube(ca), bounds=(0.01, 2), options={"xatol": 1e-3})
    assert (round(-peak.fun, 3), round(peak.x, 2)) == (0.150, 0.25)
    # The equilibrium formula with the constants of De Young and Keizer 1992.
    # It is exact only in detailed balance.
    ca, ip3, d1, d2, d3, d5 = 0.7, 0.3, 0.13, 1.049, 0.9434, 0.08234
    share = ca * ip3 * d2 / ((ca * ip3 + ip3 * d2 + d1 * d2 + ca * d3) * (ca + d5))
    assert cube(ca, ip3) == pytest.approx(share**3, rel=1e-3)
    # State 110 is left by losing IP3 or calcium, or by binding calcium. The rates are per second.
    leaving = 400 * d1 + 20 * d5 + 0.2 * 0.25
    assert casite.solve(subunit).mean_open_time == pytest.approx(1000 / leaving)


@pytest.mark.parametrize(("name", "file"), [("cardiac", "cardiac"), ("spatial", "spatial-n8")])
def test_ready_sites_are_the_reference_sites(name, file):
    assert load(name) == site(f"extended/{file}")


def test_the_buffered_site_gives_the_reference_values():
    expected = json.loads((SITES / "extended" / "expected.json").read_text())["buffered"]
    found = casite.solve("buffered").to_dict()
    for key in ("states", "open_probability", "score", "release_flux"):
        assert found[key] == pytest.approx(expected[key], rel=1e-6)


def test_the_puff_site_puffs():
    result = casite.solve("puff")
    assert result.site.channels >= 20  # a few independent channels would also score above 0.3
    assert result.score > 0.3
    puffs = result.sparks(threshold=5)
    assert puffs.mean_interval > 3 * puffs.mean_duration
