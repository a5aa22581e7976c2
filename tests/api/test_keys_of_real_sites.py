"""What is special to the keys of populations, the outside, subunits and expressions."""

import math

import numpy as np
import pytest

import casite
from casite.analysis.dwell import Dwell
from casite.analysis.large_dwell import LargeDwell
from casite.figures.labels import label_of, site_units
from casite.sweeps.keys import why_idle
from casite.sweeps.points import points_of
from tests.kinds import KINDS
from tests.support import site

TRIGGER, EXPRESSIONS = KINDS["trigger"].site, KINDS["expressions"].site


@pytest.mark.parametrize(
    ("kind", "key", "words"),
    [
        ("trigger", "populations.lcc.gating.voltage", "outside.voltage"),
        ("trigger", "populations.lcc.gating.holds_ions", "cytosol is fast"),
        ("voltage", "outside.temperature", "no population"),
        ("trigger of subunits", "voltage", None),
        ("voltage", "voltage", None),
        ("expressions", "k5", None),
    ],
)
def test_idle_keys(kind, key, words):
    reason = why_idle(KINDS[kind].site, key)
    assert words in reason if words else reason is None


def test_numbers_replace_an_expression_and_leave_what_it_named_idle():
    with pytest.warns(casite.CasiteWarning, match="k5 plays no part"):
        table = casite.sweep(EXPRESSIONS, {"k0": "0.4:0.9:2", "k5": [7]})
    assert table["k0"].tolist() == [0.4, 0.9]
    expected = KINDS["plain"].statistics({"gating.k0": 0.9})
    assert table["score"][1] == pytest.approx(expected["score"])


def test_text_values():
    assert points_of(EXPRESSIONS, {"k0": "min(k1, 2), 3"}) == [{"k0": "min(k1, 2)"}, {"k0": 3.0}]
    vary = {"populations.lcc.gating.scheme": "two-state", "populations.lcc.source": "lumen"}
    assert points_of(TRIGGER, vary) == [vary]
    with pytest.raises(casite.InputError, match="must be whole"):
        points_of(TRIGGER, {"populations.lcc.channels": "1:2:3"})


def test_labels_have_units():
    assert label_of("voltage") == label_of("outside.voltage") == "Voltage (mV)"
    assert label_of("populations.lcc.permeability") == "lcc: permeability (fL/ms)"
    assert site_units(TRIGGER)["populations.lcc.gating.k1"] == "ms⁻¹"


def test_sliders_of_expressions_and_words():
    pytest.importorskip("ipywidgets", reason="needs the notebook extra")
    with pytest.raises(casite.InputError, match="Slide a parameter that it names"):
        casite.explore(EXPRESSIONS, "k0")
    assert casite.explore(EXPRESSIONS, k0=(0.1, 0.9)).result.site.value("k0") == 0.9
    controls = casite.explore(TRIGGER, "populations.lcc.source", "voltage").controls
    assert controls["populations.lcc.source"].options == ("lumen", "outside")
    assert (controls["voltage"].min, controls["voltage"].description) == (-100, "voltage (mV)")


def test_dwell_times_say_what_is_wrong():
    with pytest.raises(casite.InputError, match="Did you mean 'lcc'"):
        casite.dwell_times(TRIGGER, population="lc")
    with pytest.raises(casite.InputError, match="finite number of mV"):
        casite.dwell_times(TRIGGER, population="lcc", voltage=math.nan)
    with pytest.warns(casite.CasiteWarning, match="Those of lcc do"):
        casite.dwell_times(TRIGGER, times=[1], voltage=0)
    with pytest.raises(casite.TooLargeError, match=r"6,435 states.*simulate"):
        casite.dwell_times(site("real/tetramer").replace({"gating.subunits": 8}))


def test_a_channel_of_many_subunits_closes_when_its_first_one_does():
    many = KINDS["subunits"].site.replace({"gating.subunits": 20, "gating.opens_with": 20})
    table = casite.dwell_times(many, ca=30).to_frame()
    assert table["open_survival"].to_numpy() == pytest.approx(np.exp(-20 * 0.9 * table["time"]))
    assert 1e-14 < table["closed_survival"].iloc[-1] < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_shared_squares_keep_the_slow_rates_of_a_stiff_scheme(seed):
    rates = 10 ** np.random.default_rng(seed).uniform(-12, 6, (6, 6))
    arguments = rates, np.full(6, 1 / 6), np.arange(6) > 0
    one, other = Dwell.within(*arguments), LargeDwell.within(*arguments)
    times = np.append(0, np.geomspace(1e-9, one.longest(), 12))
    assert other.longest() == one.longest()
    assert np.array(other.curves(times)) == pytest.approx(
        np.array(one.curves(times)), rel=1e-9, abs=0
    )
