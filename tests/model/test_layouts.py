"""[layout] and neighbours(). test_kinds.py and test_varied_sites.py take them through analyses."""

import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import casite
from casite import CasiteWarning, InputError
from casite.model.spec.layout import Layout
from casite.model.spec.loading import load

SITE = """
channels = 3
permeability = 0
lumen = { mode = "clamped", bulk = 1000 }
cytosol = { mode = "clamped", bulk = 0.1 }
[gating]
states = ["C", "O"]
open = ["O"]
transitions = [
  { from = "C", to = "O", rate = "k * exp(J * neighbours(O))" },
  { from = "O", to = "C", rate = 1 },
]
parameters = { k = 0.3, J = 0.8 }
[layout]
contact = 0.04
"""
GRID = "grid = [1, 3]\nspacing = 0.03"
ROW = casite.loads(SITE + GRID)
PLACES = np.array([[12.84, 7.31], [12.8715, 7.31], [12.84, 7.3455]])
IN_NM = "12840,7310\n12871.5,7310\n12840,7345.5\n"


def from_table(folder, text, more=""):
    (folder / "places.csv").write_text(text, encoding="utf-8")
    (folder / "site.toml").write_text(f'{SITE}positions = "places.csv"\n{more}', encoding="utf-8")
    return load(folder / "site.toml")


def test_a_ring_is_the_lattice_gas():
    """A configuration's weight is k^(open channels)·exp(J·open pairs)."""
    ring = ROW.replace({"layout.grid": [2, 2], "channels": 4})
    weights, pairs = np.zeros(5), [(0, 1), (0, 2), (1, 3), (2, 3)]
    for s in itertools.product((0, 1), repeat=4):
        weights[sum(s)] += 0.3 ** sum(s) * math.exp(0.8 * sum(s[i] * s[j] for i, j in pairs))
    found = casite.solve(ring).distribution("n_open").to_numpy()
    assert found == pytest.approx(weights / weights.sum(), rel=1e-10)


def test_the_mean_field_is_exact_where_all_touch_even_with_a_continuous_lumen():
    lumen = {"mode": "continuous", "bulk": 500, "volume": 0.001, "tau": 5}
    cytosol = {"mode": "fast", "bulk": 0.1, "volume": 0.001, "tau": 0.01}
    site = ROW.replace({"layout.contact": 0.06}, lumen=lumen, cytosol=cytosol, permeability=1e-4)
    site = site.replace(k="0.3 * ca")
    whole, mean = casite.solve(site), casite.solve(site.mean_field())
    assert (whole.score, whole.lumen.sd) == pytest.approx((mean.score, mean.lumen.sd), rel=1e-6)


@given(st.integers(1, 7), st.integers(1, 7), st.integers(2, 999), st.integers(0, 50_000))
def test_a_contact_equal_to_the_spacing_touches(rows, columns, nm, origin):
    grid = Layout(grid=(rows, columns), spacing=nm / 1000, contact=nm / 1000)
    listed = Layout(positions=origin + 0.1 + (nm + 1) * grid.coordinates(), unit="nm")
    listed = Layout(**dict(listed) | {"contact": (nm + 1) / 1000})
    for layout in (grid, listed):
        assert layout.touching().sum() == 2 * (2 * rows * columns - rows - columns)


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ('"x [nm]","y [nm]"\n' + IN_NM, ""),
        ("x [nm],y [nm]\n" + IN_NM, 'unit = "nm"'),
        ("X,Y\n" + IN_NM, 'unit = "NM"'),
        (IN_NM, 'unit = "nm"'),
        ("Cell 4\nPosition X (nm)\tPosition Y (nm)\n" + IN_NM.replace(",", "\t"), ""),
        ("x_nm y_nm\n" + IN_NM.replace(",", " "), ""),
        ("x [nm],y [nm]\n-,-\n" + IN_NM + "Mean,7321.8\nSD,20.5\n", ""),
        ("xnm,ynm\n" + IN_NM, ""),
        ("POSITION_X,POSITION_Y\n(nm),(nm)\n" + IN_NM, ""),
        ("id;Y (µm);X (µm);z\n1;7,31;12,84;0\n2;7,31;12,8715;0\n3;7,3455;12,84;0\n", ""),
        (" ,x,y\n1,12.84,7.31\n2,12.8715,7.31\n3,12.84,7.3455\n", ""),
        ("x,y,lpx,lpy\n128.4,73.1,1,1\n128.715,73.1,1,1\n128.4,73.455,1,1\n", 'unit = "100 nm"'),
    ],
)
def test_tables_as_they_are_exported(text, more, tmp_path):
    site = from_table(tmp_path, text, more)
    (tmp_path / "places.csv").unlink()
    assert site.positions == pytest.approx(PLACES, rel=1e-14)
    assert site.layout.touching().sum(axis=0).tolist() == [2, 1, 1]
    assert casite.loads(site.to_toml()) == site


@pytest.mark.parametrize(
    ("text", "more", "words"),
    [
        ("x,y\n" + IN_NM, "", "looks like nm"),
        ("x,y\n0,0\n0.03,0\n0,0.03\n", 'unit = "nm"', "looks like the wrong unit"),
        ("x [nm],y [nm]\n" + IN_NM, 'unit = "um"', "layout.unit is 1 µm"),
        ("x [nm],y [um]\n" + IN_NM, "", "Use one unit"),
        ("x [ms],y [ms]\n" + IN_NM, "", "cannot be converted"),
        ("x [px],y [px]\n" + IN_NM, "", "camera pixels"),
        ("x,y,lpx,lpy\n1,1,1,1\n1,2,1,1\n2,1,1,1\n", "", "camera pixels"),
        ("x,y\n0,0\n1,0\n0,0\n", "", "line 4: channels 1 and 3 are at the same place"),
        ("x,y\n0,0\n1,\n0,1\n", "", "line 3, column 2"),
        ("x,y\n0,0\n1,0\n", "", "2 positions, but channels is 3"),
        ("a,b\n" + IN_NM, "", "columns named 'x' and 'y'"),
    ],
)
def test_bad_tables(text, more, words, tmp_path):
    with pytest.raises(InputError, match=f"layout.positions: .*{words}"):
        from_table(tmp_path, text, more)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"channels": 4}, "1 × 3 makes 3 places, but channels is 4"),
        ({"layout.grid": [10**9, 10**9]}, "but channels is 3"),
        ({"layout.grid": [3, 0]}, "layout.grid: must be [rows, columns]"),
        ({"layout.spacing": 0}, "layout.spacing: must be more than 0"),
        ({"layout.unit": "nm"}, "only positions have a unit"),
        ({"layout.mean_field": 1}, "true or false"),
        ({"layout.positions": [[0, 0], [1, 0], [1, 0]]}, "2 and 3 are at the same place"),
        ({"layout.positions": PLACES, "layout.grid": [1, 3]}, "not both"),
        ({"cytosol.positions": PLACES}, "has a [layout] as well"),
        ({"layout": None}, "neighbours(O) needs a [layout]"),
        ({"k": "neighbours(X)"}, "unknown state 'X'"),
        ({"k": "neighbours(O"}, "needs a gating state in brackets"),
        ({"k": "neighbors(O)"}, "Did you mean 'neighbours'"),
        ({"populations.b": {"channels": 1, "permeability": 0, "gating": ROW.gating}}, "own chan"),
    ],
)
def test_bad_layouts(changes, words):
    with pytest.raises(InputError, match=re.escape(words)):
        ROW.replace(changes)


@pytest.mark.parametrize(
    "change", [{"layout.spacing": 31}, {"layout.contact": 40}, {"layout.positions": 1e3 * PLACES}]
)
def test_lengths_that_look_like_nm(change):
    with pytest.warns(CasiteWarning, match="looks like the wrong unit"):
        ROW.replace(change)


def test_positions_replace_a_grid_and_the_reverse():
    listed = ROW.replace({"layout.positions": pd.DataFrame(1e3 * PLACES, None, ["x/nm", "y/nm"])})
    assert listed.positions == pytest.approx(PLACES)
    assert listed.replace({"layout.grid": "1x3", "layout.spacing": 0.03}) == ROW


def test_parameters_may_have_the_new_names():
    text = re.sub(r"\bk\b", "layout", SITE).replace("J", "neighbours") + GRID
    site = casite.loads(text).replace(layout=0.5, neighbours=0.1)
    assert casite.solve(site).score == casite.solve(ROW.replace(k=0.5, J=0.1)).score


def test_channels_follow_the_layout_in_a_sweep(tmp_path):
    table = casite.sweep(ROW, {"layout.grid": "1x1,[1,2]"}, workers=1)
    assert table["layout.grid"].tolist() == ["1x1", "1x2"]
    both = 0.09 * math.exp(0.8)
    assert table["open_probability"].tolist() == pytest.approx(
        [0.3 / 1.3, (0.3 + both) / (1.6 + both)]
    )
    with pytest.raises(InputError, match="channels cannot be varied alone"):
        casite.sweep(ROW, {"channels": [2, 3]})
    (path := tmp_path / "pair.csv").write_text("x,y\n0,0\n0.03,0\n")
    same = {"vary": {"layout.positions": [path]}, "workers": 1, "out": tmp_path / "sweep.csv"}
    assert casite.sweep(ROW, **same)["score"][0] == pytest.approx(table["score"][1])
    path.write_text("x,y\n0,0\n0.3,0\n")
    with pytest.raises(InputError, match="overwrite"):
        casite.sweep(ROW, **same)


def test_a_protocol_can_part_the_channels_but_not_on_a_path():
    protocol = pd.DataFrame({"time": [1], "layout.contact": [0]})
    course = casite.transient(ROW, 60, points=2, protocol=protocol)
    assert course["open_probability"][1] == pytest.approx(0.3 / 1.3)
    with pytest.raises(InputError, match="fixes its geometry"):
        casite.simulate(ROW, 5, protocol=protocol)
    with pytest.raises(InputError, match=r"cannot change layout\.mean_field"):
        casite.transient(ROW, 1, step={"layout.mean_field": True})


def test_one_channel_has_no_neighbours_and_says_so():
    with pytest.warns(CasiteWarning, match="no neighbours"):
        assert casite.dwell_times(ROW).mean_closed_time == pytest.approx(1 / 0.3)
    assert ROW.gating.cycles(1, 1).of == "channel with no neighbours"


def test_a_bad_rate_names_the_neighbours():
    text = SITE.replace("exp(J * neighbours(O))", "(1.5 - neighbours(O))") + GRID
    with pytest.raises(InputError, match=r"is negative .*neighbours\(O\)=2"):
        casite.solve(casite.loads(text))


def test_the_map_joins_neighbours():
    result, ax = casite.solve(ROW), Figure().subplots()
    table = result.channel_map()
    assert table["x"].tolist() == [0, 0.03, 0.06]
    assert table["open_probability"].idxmax() == 2
    result.plot("map", ax=ax)
    assert [line[:, 0].tolist() for line in ax.collections[0].get_segments()] == [
        [0, 0.03],
        [0.03, 0.06],
    ]
