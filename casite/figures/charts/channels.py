"""The map of a site's channels."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize

from casite.core.arrays import Floats
from casite.figures import style

_MOST_NUMBERED = 30  # more numbers would hide the channels
_ROUNDING = 1e-6  # open probabilities that differ by this share are drawn as equal


def channel_map(
    ax: Axes,
    positions: Floats,
    opened: Floats | None,
    log: bool | None,
    label: str = "Open probability",
) -> None:
    """Each channel at its [x, y] in µm, numbered from 1, and coloured by a probability."""
    size = float(np.clip(2500 / len(positions), 8, 130))
    x, y = positions.T
    look: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.5}
    if opened is None:
        ax.scatter(x, y, size, style.BLUE, **look)
    else:
        dots = ax.scatter(
            x, y, size, opened, cmap=style.COLOUR_MAP, norm=_norm(opened, log), **look
        )
        style.colour_bar(ax, dots, label)
        if dots.colorbar is not None:
            style.plain_numbers(dots.colorbar.ax.yaxis)
    if len(positions) <= _MOST_NUMBERED:
        places: dict[tuple[float, float], list[str]] = {}
        for number, (left, up) in enumerate(positions.tolist(), start=1):
            places.setdefault((left, up), []).append(str(number))
        for place, numbers in places.items():
            ax.annotate(", ".join(numbers), place, (5, 5), textcoords="offset points", size="small")
    # The view widens to fill the panel, so that a row of channels does not flatten it.
    middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
    reach = 0.62 * np.ptp(positions, axis=0).max() or 0.05
    ax.update_datalim([middle - reach, middle + reach])
    ax.margins(0)
    ax.set_aspect("equal", adjustable="datalim")
    style.finish(ax, "x (µm)", "y (µm)")


def contacts(ax: Axes, positions: Floats, touching: Floats) -> None:
    """A line between each two channels that are neighbours."""
    if len(pairs := np.argwhere(np.triu(touching))):
        lines = LineCollection(list(positions[pairs]), colors="0.6", linewidths=1, zorder=0.9)
        ax.add_collection(lines)


def _norm(opened: Floats, log: bool | None) -> Normalize:
    low, high = float(np.nanmin(opened)), float(np.nanmax(opened))
    if high - low <= _ROUNDING * high:
        return Normalize(0, min(2 * high, 1) or 1)
    return LogNorm() if style.wants_log(opened, log) else Normalize(low, high)
