import pandas as pd
import pytest

import casite
from casite.figures.labels import label_of
from casite.formats import statistic_columns
from casite.formats.result_tables import varied_keys
from casite.model.network import compiling
from casite.model.network.parts import Statistic
from tests.support import site


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("release_flux", "Release flux (ions/ms)"),
        ("cytosol.sd", "SD of cytosolic Ca²⁺ (µM)"),
        ("occupancy.my state.1", "Occupancy of my state.1"),
        ("sparks.mean_duration", "Sparks: mean duration (ms)"),
        ("populations.lcc.occupancy.POPULATION", "lcc occupancy of POPULATION"),
        ("populations.lcc.channels", "lcc: channels"),
    ],
)
def test_labels(name, label):
    assert label_of(name) == label


@pytest.mark.parametrize("name", ["small", "spatial", "buffered", "real/counted-dyad"])
def test_every_statistic_is_known_by_its_name_alone(name):
    network = compiling.network_of(site(name) if "/" in name else casite.load(name))
    for each in (*network.statistics, *network.spark_statistics):
        found = statistic_columns.statistic_named(each.name)
        assert (found.path, found.label, found.unit) == (each.path, each.label, each.unit)


def test_a_new_statistic_is_labelled_and_is_no_key(monkeypatch, ax):
    usual = compiling.add_statistics

    def with_one_more(top, site):
        usual(top, site)
        top.statistic(Statistic(("load",), "store load", "µM"), "x", x=top.mean("ca_lumen"))

    monkeypatch.setattr(compiling, "add_statistics", with_one_more)
    monkeypatch.setattr(compiling, "_compile", compiling._compile.__wrapped__)
    monkeypatch.setattr(statistic_columns, "_statistics", statistic_columns._statistics.__wrapped__)
    table = pd.DataFrame({"load": [5, 6], "ko": [1, 2], "states": 3, "open_probability": 0.5})
    assert varied_keys(table) == ["ko"]
    assert casite.plot(table, ax=ax, y="load").get_ylabel() == "Store load (µM)"


def test_a_saved_site_with_populations_opens_and_draws(tmp_path, ax):
    result = casite.solve(site("real/counted-dyad").replace(channels=1), allow_truncation=True)
    result.save(tmp_path / "dyad.npz")
    drawn = casite.plot(tmp_path / "dyad.npz", ax=ax).lines[0].get_ydata()
    assert drawn[1] == pytest.approx(result.open_probability)
