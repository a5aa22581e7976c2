"""Distributions of open channels: alone, with calcium, and at the peak of a spark."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from casite.core.arrays import Floats
from casite.figures import style
from casite.figures.columns import numbers
from casite.figures.labels import label_of

# Each peak costs a solve, and no recording would hold one rarer than this.
RAREST_PEAK = 1e-9
# Even bins are at least this many, and of a round width.
_BINS = 100


def counts(
    ax: Axes,
    probability: pd.Series,
    names: tuple[str, str],
    label: str | None,
    log: bool | None,
    floor: float,
) -> None:
    """The probability of each whole number in the index. `names` label the two axes."""
    style.curve(ax, probability.index, probability.to_numpy(), label)
    log = style.spans_decades(style.heights(ax)) if log is None else log
    style.scale_y(ax, log, floor)
    if ax.get_yscale() == "linear":
        ax.set_ylim(-0.03 * ax.get_ylim()[1], ax.get_ylim()[1])
    ends = [(probability.index.min() - 0.2, 1), (probability.index.max() + 0.2, 1)]
    ax.update_datalim(ends, updatey=False)
    ax.autoscale(axis="x")
    style.whole_ticks(ax.xaxis)
    style.finish(ax, *names)


def peaks(
    ax: Axes,
    table: pd.DataFrame | None,
    label: str | None = None,
    log: bool | None = None,
    floor: float = RAREST_PEAK,
) -> None:
    """There is no `table` for a site that never sparks."""
    names = "Most channels open in a spark", "Share of sparks"
    if table is None:
        style.remark(ax, "There are no sparks to show")
        style.finish(ax, *names)
    else:
        shares = pd.Series(numbers(table, "probability"), numbers(table, "peak"))
        counts(ax, shares, names, label, log, floor)


def joint(
    ax: Axes, table: pd.DataFrame, is_range: bool, log: bool | None, floor: float, name: str
) -> None:
    """Open channels are the rows of `table`, and concentrations its columns.

    With `is_range` they fill a range, and are drawn as cells. Other values are drawn as dots.
    `name` is for the colour bar.
    """
    n_open, calcium = table.index.to_numpy(float), table.columns.to_numpy(float)
    values = table.to_numpy()
    floor = min(floor, values.max() / 10)
    shown = np.ma.masked_less(values, floor)
    if style.spans_decades(shown.compressed()) if log is None else log:
        norm: Normalize = LogNorm(min(shown.min(), values.max() / 10), values.max())
    else:
        norm = Normalize(0, values.max())
    colours: ScalarMappable
    if is_range and len(calcium) > 1:
        seen = np.flatnonzero((values >= floor).any(axis=0))
        kept = slice(seen[0], seen[-1] + 1)
        levels = _edges(calcium)[kept.start : kept.stop + 1]
        colours = ax.pcolormesh(
            _edges(n_open), levels, shown[:, kept].T, cmap=style.COLOUR_MAP, norm=norm
        )
        colours.set_rasterized(shown.size > style.MOST_VECTOR_CELLS)
    else:
        rows, columns = np.nonzero(values >= floor)
        order = np.argsort(values[rows, columns])
        rows, columns = rows[order], columns[order]
        colours = ax.scatter(
            n_open[rows], calcium[columns], c=values[rows, columns], cmap=style.COLOUR_MAP,
            norm=norm, edgecolors=style.GREY, linewidths=0.4 * (len(rows) < 200),
        )  # fmt: skip
        ax.set_xlim(n_open[0] - 0.5, n_open[-1] + 0.5)
    style.whole_ticks(ax.xaxis)
    style.colour_bar(ax, colours, name)
    style.finish(ax, label_of(str(table.index.name)), label_of(str(table.columns.name)))


def in_even_bins(table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """The columns shared out among bins of one width, each by its overlap; and that width."""
    values = table.columns.to_numpy(float)
    cells = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    most = (values[-1] - values[0]) / _BINS
    decade = 10 ** np.floor(np.log10(most))
    width = float(max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most))
    edges = width * np.arange(np.floor(values[0] / width), np.ceil(values[-1] / width) + 1)
    edges[[0, -1]] = min(edges[0], values[0]), max(edges[-1], values[-1])
    overlaps = np.diff(np.clip(edges, cells[:-1, None], cells[1:, None]))
    totals = overlaps.sum(axis=1, keepdims=True)
    binned = table.to_numpy() @ (overlaps / np.where(totals > 0, totals, 1))
    centres = pd.Index((edges[1:] + edges[:-1]) / 2, name=table.columns.name)
    return pd.DataFrame(binned, table.index, centres), width


def _edges(centres: Floats) -> Floats:
    """A buffer spaces the concentrations unevenly."""
    half = np.diff(centres) / 2
    return np.concatenate([centres[:1] - half[0], centres[:-1] + half, centres[-1:] + half[-1]])
