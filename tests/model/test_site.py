import copy
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from casite.errors import InputError
from casite.model.spec.loading import load, loads
from casite.model.spec.site import Domain, Site

SITES = Path(__file__).parents[1] / "sites"
SMALL = load("small")


@pytest.mark.parametrize("path", sorted(SITES.glob("*.toml")), ids=lambda path: path.stem)
def test_copies_are_equal(path):
    site = load(path)
    unpickled = pickle.loads(pickle.dumps(site))  # noqa: S301
    copies = [loads(site.to_toml()), unpickled, copy.deepcopy(site)]
    assert {site, *copies} == {site}
    assert {each.description for each in copies} == {site.description}


def test_the_text_is_laid_out_as_the_samples_are():
    assert load(SITES / "small.toml").to_toml() == (SITES / "small.toml").read_text("utf-8")


def test_labels_are_not_part_of_equality():
    assert SMALL.replace(name="other", description="two\nlines") == SMALL
    assert SMALL.replace(ko=1) != SMALL
    assert repr(SMALL).startswith("<Site 'small': 6 channels")


def test_sites_are_frozen():
    with pytest.raises(ValueError, match="frozen"):
        SMALL.lumen.tau = 1


def test_derived_quantities():
    domain = Domain(mode="fast", bulk=0, volume=2, tau=4)
    assert (domain.ions_per_micromolar, domain.conductance) == (1204.428152, 0.5)


@pytest.mark.parametrize("key", ["ko", "gating.ko", "gating.parameters.ko"])
def test_every_spelling_of_a_parameter(key):
    site = SMALL.replace({key: np.float32(0.5)})
    assert site.value(key) == site.gating.parameters["ko"] == 0.5
    assert site.full_key(key) == "gating.ko"
    assert SMALL.value(key) == 3.5e-5


def test_numpy_scalars_become_plain():
    site = SMALL.replace({"lumen.max_ions": np.float64(50)}, channels=np.int32(20))
    assert repr([site.value("channels"), site.value("lumen.max_ions")]) == "[20, 50]"


def test_changes_are_applied_together():
    bare = SMALL.replace(lumen=Domain(mode="clamped", bulk=1000))
    site = bare.replace({"lumen.mode": "counted", "lumen.volume": 2e-5, "lumen.tau": 5})
    assert site == SMALL.replace({"lumen.max_ions": "auto"})
    with pytest.raises(InputError, match=r"lumen\.volume: this key is required"):
        bare.replace({"lumen.mode": "fast"})


def test_a_new_scheme_brings_its_parameters():
    site = SMALL.replace({"k_open": 2, "gating.scheme": SITES / "bistable.toml"})
    assert site.gating.parameters == {"k_open": 2, "k_close": 1}


def test_parameters_may_share_a_name_with_a_key():
    site = SMALL.replace({"gating.parameters": {**SMALL.gating.parameters, "open": 7}})
    assert site.full_key("open") == "gating.parameters.open"
    assert (site.value("open"), site.value("gating.open")) == (7, ("O",))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("chanels", 2, "Did you mean 'channels'?"),
        ("lumen.tua", 2, "Did you mean 'lumen.tau'?"),
        ("gating.kon", 2, "Did you mean 'gating.ko'?"),
        ("KO", 2, "Did you mean 'ko'?"),
        ("tau", 2, "'lumen.tau' or 'cytosol.tau'"),
        ("channels", 0, "channels: must be at least 1, not 0"),
        ("channels", 2.5, "channels: must be a whole number"),
        ("channels", np.True_, "channels: must be a number, not true"),
        ("channels", 1e300, "too large"),
        ("permeability", -1, "permeability: must be at least 0"),
        ("lumen", 3, "lumen: must be a table"),
        ("lumen.bulk", np.nan, "lumen.bulk: must be a finite number"),
        ("lumen.tau", 0, "lumen.tau: must be more than 0"),
        ("lumen.tau", 1e-320, "out of range"),
        ("lumen.max_ions", -1, "lumen.max_ions: must be a whole number of at least 0"),
        ("cytosol.mode", "fats", "Did you mean 'fast'?"),
        ("ko", "x", "ko: unknown parameter 'x'"),
    ],
)
def test_refused_changes(key, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        SMALL.replace({key: value})


def test_bad_construction_is_an_input_error():
    with pytest.raises(InputError, match="permeability: this key is required"):
        Site(channels=1)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    state=st.text("01*'\"\\#é", min_size=1, max_size=4),
    number=st.floats(0, allow_infinity=False),
    description=st.text(max_size=8),
)
def test_any_site_survives_its_text(state, number, description):
    steps = [{"from": "C", "to": state, "rate": number}, {"from": state, "to": "C", "rate": "α"}]
    gating = {"states": ["C", state], "open": [], "transitions": steps}
    changes = {"gating": gating, "gating.parameters": {"α": -number}, "permeability": number}
    site = SMALL.replace(changes, description=description)
    again = loads(site.to_toml())
    assert (again, again.description) == (site, site.description)
