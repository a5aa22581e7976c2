"""Simulated paths and mean time courses."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from casite.figures import style
from casite.figures.columns import numbers
from casite.figures.drawing import Size
from casite.figures.labels import label_of


def path(ax: Axes, table: pd.DataFrame, y: str = "n_open", label: str | None = None) -> Size:
    values = numbers(table, y)
    time = numbers(table, "time")
    style.curve(ax, time, values, label, marker="", linewidth=0.9, drawstyle="steps-post")
    if y == "n_open":
        top = max(np.nanmax(style.heights(ax), initial=1), 1)
        ax.set_ylim(-0.04 * top, 1.06 * top)
        style.whole_ticks(ax.yaxis)
    ax.margins(x=0)
    style.finish(ax, label_of("time"), label_of(y))
    return 6.8, 2.6


def course(
    ax: Axes,
    table: pd.DataFrame,
    y: str = "open_probability",
    label: str | None = None,
    log: bool | None = None,
) -> None:
    style.curve(ax, numbers(table, "time"), numbers(table, y), label, marker="")
    style.scale_y(ax, log, style.default_floor(style.heights(ax)))
    style.steady(ax)
    ax.margins(x=0)
    style.finish(ax, label_of("time"), label_of(y))
