"""A sweep's table, as lines or as a heat map. A point with no answer is a gap."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.figures import style
from casite.figures.columns import choose, numbers
from casite.figures.labels import label_of
from casite.formats.result_tables import varied_keys

_FEW_LINES = 6  # with more, a heat map is easier to read
_MOST_LINES = 24  # with more, the legend would cover the axes


class KeyAxis:
    """A varied key along an axis: the place of each row, and of each distinct value."""

    def __init__(self, column: pd.Series) -> None:
        numeric = is_numeric_dtype(column) and not is_bool_dtype(column)
        numeric = numeric and bool(np.isfinite(column.to_numpy(float)).all())
        self.codes, found = pd.factorize(
            column if numeric else column.map(value_text), sort=numeric
        )
        self.names = None if numeric else list(found)
        self.levels = np.asarray(found if numeric else range(len(found)), float)
        self.log = numeric and _geometric(self.levels)

    def edges(self) -> Floats:
        centres = np.log(self.levels) if self.log else self.levels
        steps = np.diff(centres) if len(centres) > 1 else np.array([abs(centres[0]) or 1.0])
        inner = centres[:-1] + np.diff(centres) / 2
        edges = np.concatenate([centres[:1] - steps[0] / 2, inner, centres[-1:] + steps[-1] / 2])
        return np.exp(edges) if self.log else edges

    def mark(self, ax: Axes, which: str) -> None:
        axis = getattr(ax, f"{which}axis")
        if self.log:
            ax.set(**{f"{which}scale": "log"})
        elif self.names is not None:
            axis.set_ticks(self.levels, self.names, **style.LITERAL)
        elif (self.levels % 1 == 0).all():
            style.whole_ticks(axis)
        else:
            style.plain_numbers(axis)


def _geometric(levels: Floats) -> bool:
    """Whether the values span a decade, and lie more evenly on a log scale."""
    if len(levels) < 3 or levels[0] <= 0 or levels[-1] < 10 * levels[0]:
        return False
    linear, logs = (np.diff(each).max() / np.ptp(each) for each in (levels, np.log(levels)))
    return bool(logs < linear)


def value_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def sweep(
    ax: Axes,
    table: pd.DataFrame,
    kind: str,
    y: str | None = None,
    x: str | None = None,
    label: str | None = None,
    log: bool | None = None,
) -> None:
    """`y` names the statistic, and `x` the key along the bottom: by default that of most values."""
    if y is None:
        y = "ignition.mean" if "ignition.mean" in table else "open_probability"
    keys, units, values = varied_keys(table), table.attrs.get("units", {}), numbers(table, y)
    sizes = {key: table[key].nunique(dropna=False) for key in keys}
    x = max(keys, key=sizes.__getitem__) if x is None else choose("x", x, table.columns)
    others = [key for key in keys if key != x and sizes[key] > 1]
    # Keys that only follow x, as in a list of points, do not make more lines.
    if kind != "heatmap" and not table[x].dropna().duplicated().any():
        others = []
    groups = table.groupby(others, dropna=False, sort=False).ngroup() if others else None
    lines = np.zeros(len(table), int) if groups is None else groups.to_numpy()
    if not kind:
        kind = "heatmap" if len(others) == 1 and lines.max() >= _FEW_LINES else "lines"
    if x not in keys:  # a statistic: a failed point has no place along it
        table = table.assign(**{x: numbers(table, x, "x")})
        placed = table[x].notna().to_numpy()
        table, values, lines = table[placed], values[placed], lines[placed]
        if table.empty:
            raise InputError(f"No point has a value of {x}.")
    names = {name: label_of(name, units.get(name)) for name in (x, y, *keys)}
    if np.isnan(values).all():
        style.remark(ax, f"No point has a value of {y}")
    if kind == "heatmap":
        others = others or [key for key in keys if key != x][:1]
        if len(others) != 1:
            raise InputError(
                f"A heat map needs two varied keys, and this table has {', '.join(keys)}. "
                + ("Select the rows of one value of the others." if others else "Draw lines.")
            )
        _heat_map(ax, KeyAxis(table[x]), KeyAxis(table[others[0]]), values, names[y], log)
        style.finish(ax, names[x], names[others[0]])
    else:
        if lines.max() >= _MOST_LINES:
            raise InputError(
                f"That would be {lines.max() + 1} lines, one for each value of "
                f"{' and '.join(others)}. Select fewer rows, or draw a heat map of two keys."
            )
        along = KeyAxis(table[x])
        for line in np.unique(lines):
            rows = np.flatnonzero(lines == line)
            rows = rows[np.argsort(along.codes[rows], kind="stable")]
            words = [label] * bool(label) + [value_text(table[key].iloc[rows[0]]) for key in others]
            joined = {} if along.names is None else {"linestyle": "none", "markersize": 6}
            name = ", ".join(map(str, words))
            style.curve(ax, along.levels[along.codes[rows]], values[rows], name, **joined)
        if np.isnan(values).any():
            failed = along.levels[along.codes[np.isnan(values)]]
            foot = {"transform": ax.get_xaxis_transform(), "markersize": 4, **style.GUIDE}
            ax.plot(failed, np.full(len(failed), 0.02), "x", **foot)
        along.mark(ax, "x")
        ends = along.levels if along.names is None else along.edges()
        ax.update_datalim([(ends[0], 1), (ends[-1], 1)], updatey=False)
        ax.autoscale(axis="x")
        style.scale_y(ax, log)
        style.steady(ax)
        style.finish(ax, names[x], names[y], ", ".join(names[key] for key in others) or None)


def _heat_map(
    ax: Axes, x: KeyAxis, y: KeyAxis, values: Floats, name: str, log: bool | None
) -> None:
    grid = np.full((len(y.levels), len(x.levels)), np.nan)
    grid[y.codes, x.codes] = values
    norm = LogNorm() if style.wants_log(values, log) else Normalize()
    mesh = ax.pcolormesh(
        x.edges(), y.edges(), np.ma.masked_invalid(grid), cmap=style.COLOUR_MAP, norm=norm
    )
    mesh.set_rasterized(grid.size > style.MOST_VECTOR_CELLS)
    failed = np.isnan(values)
    ax.scatter(x.levels[x.codes[failed]], y.levels[y.codes[failed]], 16, style.GREY, marker="x")
    for key, which, axis in ((x, "x", ax.xaxis), (y, "y", ax.yaxis)):
        key.mark(ax, which)
        if key.names is None and not key.log and len(key.levels) <= 4:
            axis.set_ticks(key.levels)
    ax.set(xlim=x.edges()[[0, -1]], ylim=y.edges()[[0, -1]])
    style.colour_bar(ax, mesh, name)
