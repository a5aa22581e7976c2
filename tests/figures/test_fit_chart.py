"""The chart of a fit puts each number where it belongs."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

from casite import InputError
from casite.figures.charts.fits import fit_chart

TABLE = pd.DataFrame(
    [
        (900, "score", 0.3, 0.1, 0.35),
        (600, "score", 0.2, None, 0.25),
        (600, "sparks.frequency", 2.0, 0.5, 2.5),
    ],
    columns=["lumen.bulk", "statistic", "data", "se", "model"],
)


def test_each_statistic_has_a_panel_with_its_data_and_model():
    figure = Figure()
    fit_chart(figure.add_subplot(), TABLE)
    frequency, score = figure.axes
    assert (score.get_ylabel(), frequency.get_xlabel()) == ("Score", "Bulk luminal Ca²⁺ (µM)")
    assert score.lines[0].get_xydata().tolist() == [[600, 0.25], [900, 0.35]]
    points, _, (bars,) = frequency.containers[0]
    assert points.get_xydata().tolist() == [[600, 2]]
    assert bars.get_segments()[0].tolist() == [[600, 1.5], [600, 2.5]]


def test_one_statistic_is_drawn_even_with_no_condition():
    ax = Figure().add_subplot()
    fit_chart(ax, TABLE.drop(columns="lumen.bulk"), y="sparks.frequency")
    assert ax.figure.axes == [ax]
    assert list(ax.lines[0].get_ydata()) == [2.5]
    with pytest.raises(InputError, match=r"lumen\.bulk"):
        fit_chart(ax, TABLE, x="lumen.blk")
