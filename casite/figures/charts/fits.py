"""A fit: the data and the model against a condition, with a panel for each statistic."""

from __future__ import annotations

import textwrap
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from casite.errors import InputError
from casite.figures import panels, style
from casite.figures.charts.sweeps import KeyAxis, value_text
from casite.figures.columns import choose, numbers
from casite.figures.labels import label_of

_PANEL_INCHES, _MARGIN_INCHES = 1.7, 0.7  # the height of a panel, and of the labels below them
_LABEL_WIDTH = 22  # the characters that fit along a panel
_MOST_GROUPS = len(style.COLOURS)  # with more, colours repeat, and a legend could not name them


def fit_chart(
    ax: Axes, table: pd.DataFrame, y: str | None = None, x: str | None = None
) -> tuple[float, float]:
    """`y` names one statistic, and `x` the key along the bottom: by default that of most values.

    `table` has a row for each measurement: its condition's keys, then `statistic`, `data`, `se`
    and `model`. Each combination of the other keys has a colour.
    """
    keys = [str(key) for key in table.columns[: list(table.columns).index("statistic")]]
    names = list(dict.fromkeys(table["statistic"]))
    if y is not None:
        names = [choose("y", y, names)]
        table = table[table["statistic"] == y]
    sizes = {key: table[key].nunique(dropna=False) for key in keys}
    if x is not None and not keys:
        raise InputError(f"Cannot draw x={x!r}: these data have one condition, which sets no key.")
    x = max(keys, key=sizes.__getitem__, default=None) if x is None else choose("x", x, keys)
    along = KeyAxis(pd.Series(["as in the site"] * len(table)) if x is None else table[x])
    others = [key for key in keys if key != x and sizes[key] > 1]
    if len(table[keys].drop_duplicates()) == len(along.levels):
        others = []  # keys that only follow x
    groups = np.array([", ".join(map(value_text, row)) for row in table[others].to_numpy(object)])
    colours = dict(zip(dict.fromkeys(groups.tolist()), cycle(style.COLOURS)))
    axes = [*panels.above(ax, names[:-1], 1.0), ax]
    units = table.attrs.get("units", {})
    for name, panel in zip(names, axes, strict=True):
        chosen = (table["statistic"] == name).to_numpy()
        for group, colour in colours.items():
            if (rows := chosen & (groups == group)).any():
                _draw(panel, along, rows, table, colour)
        shown = np.append(numbers(table, "data")[chosen], numbers(table, "model")[chosen])
        if style.wants_log(shown, None):
            panel.set_yscale("log")
        style.plain_numbers(panel.yaxis)
        bottom = "Condition" if x is None else label_of(x, units.get(x))
        style.finish(panel, bottom if panel is ax else "", _label(name))
    along.mark(ax, "x")
    if along.names is not None:
        ax.set_xlim(*along.edges()[[0, -1]])
    _legend(axes[0], colours, others)
    ax.figure.align_ylabels(axes)
    return style.SIZE[0], max(style.SIZE[1], _MARGIN_INCHES + _PANEL_INCHES * len(names))


def _label(name: str) -> str:
    """A label that is too long for its panel has its unit on a line of its own."""
    label = label_of(name)
    lines = label.replace(" (", "\n(").splitlines() if len(label) > _LABEL_WIDTH else [label]
    return "\n".join(textwrap.fill(line, _LABEL_WIDTH, break_long_words=False) for line in lines)


def _draw(ax: Axes, along: KeyAxis, rows: np.ndarray, table: pd.DataFrame, colour: str) -> None:
    """The model is known only at the conditions, so it is marked there, and joined by lines."""
    at = along.levels[along.codes[rows]]
    data, se, model = (numbers(table, name)[rows] for name in ("data", "se", "model"))
    order = np.argsort(at, kind="stable")
    joined = "-" if along.names is None else "none"
    ax.plot(at[order], model[order], marker="x", linestyle=joined, linewidth=1.2, color=colour)
    ax.errorbar(at, data, se, fmt="o", color=colour, markerfacecolor="none", capsize=2.5)


def _legend(ax: Axes, colours: dict[str, str], keys: list[str]) -> None:
    ink = style.GREY if keys else style.BLUE
    handles = [
        Line2D([], [], color=ink, marker="o", markerfacecolor="none", linestyle="none"),
        Line2D([], [], color=ink, marker="x", linewidth=1.2),
    ]
    labels = ["data", "model"]
    if keys and len(colours) <= _MOST_GROUPS:
        handles += [Line2D([], [], color=colour, linewidth=4) for colour in colours.values()]
        labels += [f"{', '.join(keys)} = {group}" for group in colours]
    for text in ax.legend(handles, labels, frameon=False, fontsize="small").get_texts():
        text.set(**style.LITERAL)
