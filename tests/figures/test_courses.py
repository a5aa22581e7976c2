import pandas as pd
from matplotlib.figure import Figure

import casite


def test_the_protocol_is_drawn_above_the_response(tmp_path):
    pulse, out = {"time": [1, 1.5], "cytosol.bulk": [0.5, 0.1]}, tmp_path / "course.csv"
    course = casite.transient("puff", 4, 5, protocol=pulse, out=out)
    ax = casite.plot({"rows": course, "file": out}, ax=Figure().add_subplot(), title="Pulse")
    _, panel = ax.figure.axes
    assert panel.get_position().y0 > ax.get_position().y1
    assert panel.get_title() == "Pulse"
    assert [list(line.get_xdata()) for line in panel.lines] == [[0, 1, 1.5, 4], [0, 1, 2, 3, 4]]


def test_the_mean_spark_has_three_panels():
    spark = casite.transient("puff", 4, 5, threshold=2, from_spark=True)
    ax = casite.plot(spark, ax=Figure().add_axes((0.2, 0.1, 0.7, 0.8)))
    for panel, name in zip(
        ax.figure.axes, ("lumen.mean", "open_channels", "release_flux"), strict=True
    ):
        assert pd.Series(panel.lines[0].get_ydata()).equals(spark[name])
