"""Distributions of times: of sparks, and of a channel's open and closed stays."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from casite.figures import style
from casite.figures.columns import choose, numbers

CURVES = ("density", "survival")


def spark_durations(
    ax: Axes, table: pd.DataFrame, y: str = "density", label: str | None = None
) -> None:
    _durations(ax, table, {"": label}, "Spark duration", y)


def dwell_times(
    ax: Axes, table: pd.DataFrame, y: str = "density", label: str | None = None
) -> None:
    curves = {f"{k}_": f"{label}, {k}" if label else k.capitalize() for k in ("open", "closed")}
    _durations(ax, table, curves, "Dwell time", y)


def _durations(
    ax: Axes, table: pd.DataFrame, curves: Mapping[str, str | None], what: str, y: str
) -> None:
    """`curves` maps a prefix of the columns `density` and `survival` to its label.

    The density is that of log₁₀ t, which is ln 10·t·f(t): each exponential component then peaks at
    its time constant, and areas on the page are probabilities.
    """
    choose("y", y, CURVES)
    time = numbers(table, "time")
    later = time > 0
    for prefix, label in curves.items():
        values = numbers(table, prefix + y) * (np.log(10) * time if y == "density" else 1)
        if np.isfinite(values[later]).any():
            style.curve(ax, time[later], values[later], label, marker="")
    if style.curves(ax):
        ax.set_xscale("log")
        ax.set_ylim(0, 1.05 * np.nanmax(style.heights(ax)) or 1)
    else:
        style.remark(ax, f"There is no {what.lower()} to show")
    name = "Probability per decade of time" if y == "density" else "Probability of lasting longer"
    style.finish(ax, f"{what} (ms)", name)
