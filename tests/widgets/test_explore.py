import sys

import pytest

import casite
from casite.errors import InputError
from casite.widgets.explore import explore
from tests.support import site

widgets = pytest.importorskip("ipywidgets", reason="needs the notebook extra")

TWO_STATES = """
channels = 3
permeability = 1e-3
lumen = { mode = "clamped", bulk = 1000 }
cytosol = { mode = "clamped", bulk = 1 }
[gating]
states = ["<b>C", "O"]
open = ["O"]
transitions = [{ from = "<b>C", to = "O", rate = "a" }, { from = "O", to = "<b>C", rate = "b" }]
parameters = { a = 0.3, b = 0.7, spare = 0 }
"""


@pytest.fixture
def pair():
    return casite.loads(TWO_STATES)


def text(panel):
    return panel._message.value + panel._table.value


def test_a_move_gives_the_closed_form_and_a_new_picture(pair):
    panel = casite.explore(pair, "a", b=(0.1, 1))
    assert panel.site == pair
    assert panel.result.open_probability == pytest.approx(0.3, rel=1e-12)
    picture = bytes(panel._image.value)
    assert picture.startswith(b"\x89PNG")
    panel.controls["a"].value = 2.1
    assert panel.site == panel.result.site == pair.replace(a=2.1)
    assert panel.result.open_probability == pytest.approx(0.75, rel=1e-12)
    assert ">0.75<" in text(panel)
    assert ">a = 2.1<" in text(panel)
    assert bytes(panel._image.value) != picture


def test_the_usual_sliders_start_at_the_site_and_leave_out_what_has_no_effect(pair):
    panel = explore(site("small"))
    assert panel.site == site("small")
    gating = [f"gating.{name}" for name in ("ko", "kom", "ki", "kim")]
    domains = ["lumen.bulk", "lumen.tau", "lumen.max_ions", "cytosol.bulk", "cytosol.tau"]
    assert list(panel.controls) == ["channels", "permeability", *gating, *domains]
    ko = panel.controls["gating.ko"]
    assert (10**ko.min, 10**ko.max) == pytest.approx((3.5e-6, 3.5e-4))
    clamped = explore(pair)
    assert clamped.site == pair
    assert not [key for key in clamped.controls if "tau" in key]


@pytest.mark.parametrize(
    ("key", "values", "kind", "start"),
    [
        ("channels", (5, 9), "IntSlider", 5),
        ("a", (0.1, 10), "FloatLogSlider", 0.3),
        ("a", (0.001, 0.1), "FloatLogSlider", 0.1),
        ("a", (0, 1), "FloatSlider", 0.3),
        ("a", (0.1, 10, 0.1), "FloatSlider", 0.3),
        ("a", [0.1, 0.3], "SelectionSlider", 0.3),
        ("spare", None, "FloatSlider", 0),
        ("lumen.tau", (1, 2), "FloatSlider", 2),
        ("lumen.mode", None, "Dropdown", "clamped"),
        ("lumen.mode", ("fast", "clamped"), "Dropdown", "clamped"),
    ],
)
@pytest.mark.filterwarnings("ignore:lumen.tau plays no part")
@pytest.mark.filterwarnings("ignore:spare plays no part")
def test_each_kind_of_range(pair, key, values, kind, start):
    panel = explore(pair, {key: values})
    assert type(panel.controls[key]).__name__ == kind
    assert panel.result.site == pair.replace({key: start})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["chanels"], "Did you mean 'channels'"),
        (["a", "gating.a"], "given twice"),
        ([3], "Give keys"),
        (["gating.states"], "not a number or a word"),
        (["lumen.tau"], "no number to start from"),
        ([{"a": (2, 1)}], "low is below high"),
        ([{"a": (0, 1, 0)}], "step fits"),
        ([{"a": (0, float("inf"))}], "finite"),
        ([{"a": (1, 2, 3, 4)}], "in a list"),
        ([{"a": 1}], "site.replace"),
        ([{"a": ["x", "y"]}], "finite numbers"),
        ([{"channels": (1, 2.5)}], "whole number"),
        ([{"lumen.mode": (1, 2)}], "list of its values"),
    ],
)
def test_a_bad_request_is_refused_at_once(pair, keys, message):
    with pytest.raises(InputError, match=message):
        explore(pair, *keys)


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        ("channels", [3, 0], "channels: must be at least 1"),
        ("channels", [3, 10**9], "1,000,000,001 states, and sliders stop at"),
        ("lumen.mode", ["clamped", "<img src=x>"], "&lt;img src=x&gt;"),
    ],
)
def test_a_bad_value_replaces_the_answer_until_it_is_mended(pair, key, values, message):
    panel = explore(pair, {key: values})
    panel.controls[key].value = values[1]
    assert message in text(panel)
    assert "open probability" not in text(panel)
    assert (panel.result, panel._image.layout.display) == (None, "none")
    panel.controls[key].value = values[0]
    assert "Error" not in text(panel)
    assert "&lt;b&gt;C" in text(panel)
    assert (panel.result.site, panel._image.layout.display) == (pair, None)


def test_a_warning_stands_beside_its_answer():
    panel = explore(site("small"), {"lumen.max_ions": [45, 10]}, allow_truncation=True)
    panel.controls["lumen.max_ions"].value = 10
    assert "Warning:</b> lumen.max_ions = 10 holds" in text(panel)
    assert panel.result.chain.caps == {"lumen": 10}
    panel.controls["lumen.max_ions"].value = 45
    assert "Warning" not in text(panel)


def test_an_interrupt_leaves_no_stale_numbers(pair, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    panel = explore(pair, "a")
    monkeypatch.setattr("casite.widgets.panel.solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        panel.controls["a"].value = 1
    assert panel.result is None
    assert "KeyboardInterrupt" in text(panel)
    assert "open probability" not in text(panel)


def test_sparks_show_while_there_are_channels_enough(pair):
    panel = explore(pair, "channels", threshold=2)
    assert f"{casite.sparks(pair, 2).frequency:.7g} per s" in text(panel)
    panel.controls["channels"].value = 1
    assert "No spark statistics" in text(panel)
    assert "open probability" in text(panel)


def test_a_missing_extra_is_named(pair, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(InputError, match=r"need ipywidgets.*\[notebook\]"):
        explore(pair)


def test_the_default_controls_of_extended_sites():
    panel = explore(site("extended/spatial-n4"))
    assert not {"channels", "cytosol.tau"} & panel.controls.keys()
    assert panel.controls["cytosol.diffusion"].description.endswith("(µm²/ms)")
    panel.controls["cytosol.diffusion"].value = 0.1
    before = 0.53584091  # archived by G. D. Smith's lab: see tests/sites/README.md
    assert panel.result.score == casite.solve(panel.site).score != pytest.approx(before)
    assert "lumen.buffer.total" in explore(site("extended/buffered").replace(channels=1)).controls


def test_menus_of_held_ions_and_of_space():
    panel = explore(site("extended/holds-ions"), "gating.holds_ions", "cytosol.mode")
    assert panel.controls["cytosol.mode"].options == ("counted", "fast", "clamped", "continuous")
    panel.controls["gating.holds_ions"].value = False
    assert panel.result.site.gating.holds_ions is False
    panel = explore(site("extended/spatial-n4"), "cytosol.mode")
    for mode in panel.controls["cytosol.mode"].options:
        panel.controls["cytosol.mode"].value = mode
        assert panel.result.site.cytosol.mode == mode


def test_keys_that_cannot_act_in_space():
    with pytest.raises(InputError, match="has its position"):
        explore(site("extended/spatial-n4"), "channels")
    for key in ({"cytosol.tau": (1, 2)}, "gating.holds_ions"):
        with pytest.warns(casite.CasiteWarning, match="no part while the cytosol is spatial"):
            explore(site("extended/spatial-n4"), key)
