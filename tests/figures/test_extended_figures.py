import numpy as np
import pytest
from matplotlib.figure import Figure

import casite
from casite.figures.stationary import overview
from tests.support import site

SPATIAL = site("extended/spatial-n4")


def test_the_map_shows_each_channel(ax):
    result = casite.solve(SPATIAL)
    (dots,), table = result.plot("map", ax).collections, result.channel_map()
    np.testing.assert_array_equal(dots.get_offsets(), table[["x", "y"]])
    np.testing.assert_array_equal(dots.get_array(), table["open_probability"])
    assert (ax.get_aspect(), ax.get_xlabel()) == (1, "x (µm)")


def test_a_site_has_positions_alone(ax):
    stacked = SPATIAL.replace({"cytosol.positions": [[1, 2]] * 4})
    assert casite.plot(stacked, "map", ax).collections[0].get_array() is None
    assert [text.get_text() for text in ax.texts] == ["1, 2, 3, 4"]
    with pytest.raises(casite.InputError, match="needs channels in space"):
        casite.plot(site("small"), "map", ax)


def test_rounding_is_not_coloured(ax):
    pair = SPATIAL.replace({"channels": 2, "cytosol.positions": [[0, 0], [0.1, 0]]})
    (dots,) = casite.solve(pair).plot("map", ax).collections
    assert dots.norm(dots.get_array()).tolist() == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("mode", ["spatial", "mean-field"])
def test_the_overview_has_a_map_where_channels_differ(mode):
    figure = Figure()
    overview(figure, casite.solve(SPATIAL.replace({"cytosol.mode": mode})))
    assert ("x (µm)" in [ax.get_xlabel() for ax in figure.axes]) == (mode == "spatial")


def test_a_buffered_cell_lies_at_its_free_concentration(ax):
    changes = {"channels": 2, "lumen.volume": 1e-5, "lumen.max_ions": "auto"}
    result = casite.solve(site("extended/buffered").replace(changes))
    (mesh,) = result.plot("joint", ax).collections
    edges = mesh.get_coordinates()[:, 0, 1]
    levels = result.distribution("ca_lumen").index.to_numpy()
    assert (np.histogram(levels, edges)[0] == 1).all()
    assert np.diff(edges)[-1] > 2 * np.diff(edges)[0]
