"""What all figures share: colours, scales, and text that is shown as typed.

Everything is set on the artists, so the user's rcParams are never touched.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from numpy.typing import ArrayLike

# From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE, VERMILION, ORANGE = "#0072B2", "#D55E00", "#E69F00"
COLOURS = (BLUE, VERMILION, "#009E73", "#000000", "#CC79A7", ORANGE, "#56B4E9")
GREY = "#555555"
COLOUR_MAP = "viridis"
SIZE = (5.2, 3.6)  # inches
MOST_VECTOR_CELLS = 500  # a larger mesh is stored as pixels, which keeps SVG and PDF files small
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "label": "_nolegend_"}

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "os^Dv"
_LOG_RANGE = 100  # over a wider ratio, the small values would vanish on a linear axis
_ROUNDING = 1e-7  # a curve that varies by a smaller share of its height is a constant
_UNNAMED = re.compile(r"_child\d+|_nolegend_|")


def curves(ax: Axes) -> list[Line2D]:
    """The lines that show data, and not guides or marks."""
    lines = [line for line in ax.lines if line.get_transform() is ax.transData]
    return [line for line in lines if line.get_label() != GUIDE["label"]]


def curve(ax: Axes, x: ArrayLike, y: ArrayLike, label: str | None, **more: Any) -> None:
    """A line that differs in colour, dashes and marker from those that `ax` already has."""
    count = len(curves(ax))
    look: dict[str, Any] = {
        "color": COLOURS[count % len(COLOURS)],
        "linestyle": _DASHES[count % len(_DASHES)],
        "marker": _MARKERS[count % len(_MARKERS)],
        "markersize": 4 if np.size(x) <= 50 else 2,
        "linewidth": 1.4,
    }
    if np.size(x) == 1:
        more.pop("marker", None)  # one point makes no line
    ax.plot(x, y, label=label, **(look | more))


def finish(ax: Axes, x: str, y: str, legend_title: str | None = None) -> None:
    """Label the axes, and give a legend to the lines that have names."""
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    if np.isfinite(heights(ax)).any():
        for text in [text for text in ax.texts if text.get_gid() == "remark"]:
            text.remove()  # another curve has filled the axes
    named = [line for line in ax.lines if not _UNNAMED.fullmatch(str(line.get_label()))]
    if not named:
        return
    # The names go in afterwards, because Matplotlib drops one that begins with an underscore.
    legend = ax.legend(
        named,
        ["name"] * len(named),
        title=legend_title,
        fontsize="small",
        title_fontsize="small",
        edgecolor="none",
        handlelength=3,
    )
    legend.get_title().set(**LITERAL)
    for text, line in zip(legend.get_texts(), named, strict=True):
        text.set(text=line.get_label(), **LITERAL)


def remark(ax: Axes, text: str) -> None:
    """Say in the middle of the axes why there is nothing to see."""
    centre: dict[str, Any] = {"ha": "center", "va": "center", "transform": ax.transAxes}
    ax.text(0.5, 0.55, text, color=GREY, gid="remark", **centre, **LITERAL)


def colour_bar(ax: Axes, colours: ScalarMappable, label: str) -> None:
    ax.figure.colorbar(colours, ax=ax, pad=0.02).set_label(label, **LITERAL)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def positive(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, float)
    return array[np.isfinite(array) & (array > 0)]


def spans_decades(values: ArrayLike) -> bool:
    kept = positive(values)
    return bool(kept.size and kept.max() / _LOG_RANGE > kept.min())


def wants_log(values: ArrayLike, log: bool | None) -> bool:
    """The user's choice if it can be met. By default, only where no value would be lost."""
    if log is None:
        return spans_decades(values) and not (np.asarray(values, float) <= 0).any()
    return bool(log and positive(values).size)


def default_floor(values: ArrayLike, decades: int = 12) -> float:
    """So many decades below the largest value."""
    kept = positive(values)
    return float((kept.max() if kept.size else 1) / 10**decades)


def heights(ax: Axes) -> np.ndarray:
    """The y of every curve so far, so that a second curve never crops the first."""
    lines = curves(ax)
    return np.concatenate([np.empty(0), *(np.asarray(line.get_ydata(), float) for line in lines)])


def scale_y(ax: Axes, log: bool | None, floor: float = 0.0) -> None:
    """A linear axis, or a logarithmic one that goes no lower than `floor`."""
    values = heights(ax)
    if not wants_log(values, log):
        ax.set_yscale("linear")
        ax.autoscale(axis="y")
        return
    if ax.get_yscale() == "log":
        floor = min(floor, ax.get_ylim()[0])
    kept = positive(values)
    high = kept.max()
    low = min(max(kept.min(), floor), high)
    margin = max((np.log10(high) - np.log10(low)) * 0.05, 0.1) if high > low else 1
    ax.set_ylim(low / 10**margin, high * 10**margin)
    ax.set_yscale("log", nonpositive="mask")


def steady(ax: Axes) -> None:
    """Write values in full, and draw a constant as flat and not as its rounding errors."""
    values = heights(ax)
    values = values[np.isfinite(values)]
    if ax.get_yscale() != "linear" or not values.size:
        return
    if 0 < np.ptp(values) < _ROUNDING * abs(values[0]):
        ax.set_ylim(*sorted(values[0] * np.array([0.95, 1.05])))
    plain_numbers(ax.yaxis)


def plain_numbers(axis: Any) -> None:
    if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)
        formatter.set_powerlimits((-3, 5))
        formatter.set_useMathText(True)
