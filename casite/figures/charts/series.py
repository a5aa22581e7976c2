"""Simulated paths and mean time courses."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from casite.core.arrays import Floats
from casite.figures import panels, style
from casite.figures.columns import numbers
from casite.figures.drawing import Size
from casite.figures.labels import label_of

# The height of a protocol's panel: as a share of the response's, and in inches.
_SHARE, _INCHES = 0.45, 1.2
_LABEL_WIDTH = 16  # the characters that fit along a panel


def _panel_label(name: str) -> str:
    return textwrap.fill(label_of(name), _LABEL_WIDTH, break_long_words=False)


def _protocol(ax: Axes, table: pd.DataFrame) -> float:
    """Draws each key of the protocol above `ax`, and returns the inches that they need.

    A table from a file has lost the rows, and knows the values only at its own times.
    """
    keys = [n.removeprefix("protocol.") for n in map(str, table) if n.startswith("protocol.")]
    time, rows = numbers(table, "time"), table.attrs.get("protocol", {})
    for key, panel in zip(keys, panels.above(ax, keys, _SHARE), strict=True):
        times, values = time, numbers(table, f"protocol.{key}")
        if key in rows:  # the table may have been cut to part of the course
            times = np.append(rows["time"], np.inf).clip(np.nanmin(time), np.nanmax(time))
            values = np.append(rows[key], rows[key][-1])
            shown = np.append(np.diff(times) > 0, False)
            times = np.append(times[shown], times[-1])
            values = np.append(values[shown], numbers(table, f"protocol.{key}")[-1])
        style.curve(panel, times, values, None, marker="", drawstyle="steps-post")
        panel.margins(x=0, y=0.1)
        style.finish(panel, "", _panel_label(key))
    if keys:
        ax.figure.align_ylabels([ax, *panels.above(ax, keys, _SHARE)])
    return _INCHES * len(keys)


def path(ax: Axes, table: pd.DataFrame, y: str = "n_open", label: str | None = None) -> Size:
    values = numbers(table, y)
    time = numbers(table, "time")
    is_mean = f"se({y})" in table
    if is_mean:
        style.curve(ax, time, values, label, marker="")
        _band(ax, time, values, numbers(table, f"se({y})"))
    else:
        style.curve(ax, time, values, label, marker="", linewidth=0.9, drawstyle="steps-post")
    if y.rpartition(".")[2] == "n_open" and not is_mean:
        top = max(np.nanmax(style.heights(ax), initial=1), 1)
        ax.set_ylim(-0.04 * top, 1.06 * top)
        style.whole_ticks(ax.yaxis)
    ax.margins(x=0)
    style.finish(ax, label_of("time"), label_of(y))
    return 6.8, 2.6 + _protocol(ax, table)


def _band(ax: Axes, time: Floats, mean: Floats, error: Floats) -> None:
    """One standard error on each side of the last curve. A note explains it once."""
    if not ax.collections:
        ax.set_title("Mean ± 1 standard error", loc="right", fontsize="small", color=style.GREY)
    colour = ax.lines[-1].get_color()
    ax.fill_between(time, mean - error, mean + error, color=colour, alpha=0.25, lw=0)


def course(
    ax: Axes,
    table: pd.DataFrame,
    y: str = "open_probability",
    label: str | None = None,
    log: bool | None = None,
) -> Size:
    _mean(ax, table, y, label, log)
    style.finish(ax, label_of("time"), label_of(y))
    return style.SIZE[0], style.SIZE[1] + _protocol(ax, table)


def mean_spark(
    ax: Axes, table: pd.DataFrame, label: str | None = None, log: bool | None = None
) -> Size:
    """Open channels, the flux, and on `ax` itself the lumen. `log` is for the first two."""
    inches, upper = _protocol(ax, table), ("open_channels", "release_flux")
    stack = [*panels.above(ax, upper, 1), ax]
    for panel, name in zip(stack, (*upper, "lumen.mean"), strict=True):
        _mean(
            panel, table, name, label if panel is stack[0] else None, bool(log) and panel is not ax
        )
        style.finish(panel, label_of("time") if panel is ax else "", _panel_label(name))
    ax.figure.align_ylabels(stack)
    return style.SIZE[0], 5.4 + 2 * inches


def _mean(ax: Axes, table: pd.DataFrame, y: str, label: str | None, log: bool | None) -> None:
    style.curve(ax, numbers(table, "time"), numbers(table, y), label, marker="")
    style.scale_y(ax, log, style.default_floor(style.heights(ax)))
    style.steady(ax)
    ax.margins(x=0)
