"""Panels above an Axes that share its time axis, and take their room from it."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpecBase

_GAP = 0.12  # between panels, as a share of their mean height


def above(ax: Axes, names: Sequence[str], height: float) -> list[Axes]:
    """A panel for each name, from the top down, each `height` times as tall as `ax` becomes.

    A panel that `ax` already has is used again, so that drawings can be overlaid.
    """
    known = _panels(ax)
    if new := [name for name in names if name not in known]:
        ratios, figure = [height] * len(new) + [1], ax.figure
        grid: GridSpecBase
        if place := ax.get_subplotspec():
            grid = place.subgridspec(len(ratios), 1, height_ratios=ratios)
        else:
            left, bottom, right, top = ax.get_position().extents
            edges = {"left": left, "bottom": bottom, "right": right, "top": top}
            grid = figure.add_gridspec(len(ratios), 1, height_ratios=ratios, hspace=_GAP, **edges)
        ax.set_subplotspec(grid[-1])
        for row, name in enumerate(new):
            known[name] = figure.add_subplot(grid[row], sharex=ax, label=f"{id(ax)} {name}")
            known[name].tick_params(labelbottom=False)
    return [known[name] for name in names]


def topmost(ax: Axes) -> Axes:
    """Where the title of `ax` goes."""
    return next(iter(_panels(ax).values()), ax)


def _panels(ax: Axes) -> dict[str, Axes]:
    labels = ((str(each.get_label()).partition(" "), each) for each in ax.figure.axes)
    return {name: each for (owner, _, name), each in labels if owner == str(id(ax))}
