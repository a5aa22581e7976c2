import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.optimize import minimize_scalar

import casite
from casite.errors import InputError
from casite.model.spec import library
from casite.model.spec.loading import load
from tests.support import SITES, cooperative_cluster, flat, site, stern_channel

ROOT = Path(__file__).parents[2]
REAL = json.loads((SITES / "real" / "expected.json").read_text(encoding="utf-8"))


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


@pytest.mark.parametrize("name", ["couplon", "calsequestrin"])
def test_life_size_sites_are_the_reference_sites(name):
    assert load(name) == site(f"real/{name}")


def test_the_lattice_is_the_reference_site():
    assert load("lattice") == site("real/lattice-3x4")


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


def assert_gives(result, case):
    """The stationary statistics of a reference case."""
    expected = flat({key: value for key, value in REAL[case]["gives"].items() if key != "sparks"})
    found = flat(result.to_dict())
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_hinch_unit_gives_the_reference_values():
    assert_gives(casite.solve("hinch-2004"), "hinch at rest")
    assert_gives(casite.solve(load("hinch-2004").replace(voltage=0)), "hinch at 0 mV")


@pytest.mark.parametrize(
    ("voltage", "flux"),
    [(-80, 1.25867), (-30, 185.147), (-10, 38.9809), (10, 14.5234), (30, 12.4894)],
)
def test_the_hinch_unit_with_fast_gating_is_the_authors_model(voltage, flux):
    """The steady release, in ions per ms, of the four states in the model's CellML file."""
    unit = load("hinch-2004")
    fast = {key: 1e-7 * unit.value(key) for key in ("gating.t_R", "populations.lcc.gating.t_L")}
    result = casite.solve(unit.replace(fast, voltage=voltage))
    assert result.release_flux == pytest.approx(flux, rel=1e-5)


@pytest.mark.parametrize("voltage", [-40, 0, 30])
def test_the_l_type_scheme_has_its_closed_form(voltage):
    """I - C - O is a chain, so each state's weight is a ratio of the published rates."""
    e, ca = math.exp((voltage + 2) / 7), 0.1
    opened = e / (e + 1) / 2.35
    inactivated = ca / 0.22 * (14 * e + 0.0625) / (14 * (e + 1))
    result = casite.solve(load("hinch-2004-lcc").replace(voltage=voltage))
    assert result.open_probability == pytest.approx(opened / (1 + opened + inactivated))
    assert result.mean_open_time == pytest.approx(1 / 2.35)


def test_the_small_couplon_in_the_reference_geometry_gives_its_values():
    dyad = site("real/counted-dyad")
    keys = ["channels", "permeability", "lumen", "cytosol", "outside.voltage"]
    keys += ["populations.lcc.channels", "populations.lcc.permeability"]
    couplon = load("small-couplon").replace({key: dyad.value(key) for key in keys})
    assert_gives(casite.solve(couplon), "counted dyad")


def test_the_small_couplon_is_quiet_at_rest_and_amplifies_a_trigger():
    course = casite.transient("small-couplon", duration=50, points=11, step={"voltage": 0})
    assert course.open_probability[0] < 1e-3 < 0.05 < course.open_probability.max()
    assert course.attrs["ions_released"] > 3 * course.attrs["ions_entered"]


def test_the_ip3_receptor_as_a_tetramer_gives_the_reference_values():
    changes = {
        "gating.scheme": "de-young-keizer-1992",
        "gating.subunits": 4,
        "gating.opens_with": 3,
    }
    result = casite.solve(site("real/tetramer").replace(changes))
    expected = REAL["tetramer"]["gives"]
    for key in ("open_probability", "mean_open_time", "mean_closed_time", "release_flux"):
        assert getattr(result, key) == pytest.approx(expected[key], rel=1e-6)


@pytest.mark.parametrize("scheme", ["de-young-keizer-1992", "ip3-puff"])
def test_the_ip3_receptors_have_the_published_bell(scheme):
    channel = load("de-young-keizer-1992").replace({"gating.scheme": scheme})

    def opened(ca):
        return casite.solve(channel.replace({"cytosol.bulk": ca})).open_probability

    peak = minimize_scalar(lambda ca: -opened(ca), bounds=(0.01, 2), options={"xatol": 1e-3})
    assert (round(-peak.fun, 3), round(peak.x, 2)) == (0.150, 0.25)


@pytest.mark.parametrize(("ca", "ip3"), [(0.02, 0.1), (0.3, 0.5), (5, 10)])
def test_merging_the_subunit_keeps_a_clamped_channel(ca, ip3):
    """To three times the 3.6e-4 by which one subunit misses detailed balance."""
    channel = load("de-young-keizer-1992").replace({"cytosol.bulk": ca})
    full, merged = (
        casite.solve(channel.replace({"gating.scheme": scheme}, ip3=ip3))
        for scheme in ("de-young-keizer-1992", "ip3-puff")
    )
    for key in ("open_probability", "mean_open_time", "mean_closed_time"):
        assert getattr(merged, key) == pytest.approx(getattr(full, key), rel=3 * 3.6e-4)


def test_merging_the_subunit_keeps_the_puffs_of_two_channels():
    pair = load("ip3-puff").replace(channels=2)
    merged = casite.sparks(pair, threshold=2)
    full = casite.sparks(pair.replace({"gating.scheme": "de-young-keizer-1992"}), threshold=2)
    assert merged.frequency == pytest.approx(full.frequency, rel=0.02)
    assert merged.mean_duration == pytest.approx(full.mean_duration, rel=0.02)


def test_the_ip3_site_puffs():
    result = casite.solve("ip3-puff")
    assert result.score > 2 / result.site.channels  # independent channels score below 1/N
    puffs = result.sparks(threshold=3)
    assert puffs.mean_interval > 10 * puffs.mean_duration
    assert puffs.non_spark_leak < result.release_flux / 2
