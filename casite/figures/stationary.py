"""The figures of a site, of its stationary distribution, and of the solve."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.figures import style
from casite.figures.charts import distributions
from casite.figures.charts.channels import channel_map, contacts
from casite.figures.charts.numerics import convergence
from casite.figures.charts.scheme import scheme
from casite.figures.columns import choose
from casite.figures.drawing import Drawing, Figures, Size
from casite.figures.labels import label_of
from casite.model.spec.roles import group_of, prefix_of
from casite.model.spec.site import Site
from casite.solvers.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CALCIUM = ("ca_lumen", "ca")


class Solved(Protocol):
    """What the figures read of a solved site."""

    @property
    def site(self) -> Site: ...
    @property
    def report(self) -> Report: ...
    def distribution(self, *columns: str) -> pd.Series | pd.DataFrame: ...
    def channel_map(self) -> pd.DataFrame: ...


def of_site(site: Site) -> Figures:
    kinds = {"scheme": partial(_scheme, site=site), "map": partial(_map, thing=site)}
    return Figures("a site that is not solved", kinds)


def of_ignition(site: Site, chances: Floats, threshold: int) -> Figures:
    drawing = partial(_ignition, site=site, chances=chances, threshold=threshold)
    return Figures("ignition", {"ignition": drawing})


def of_report(report: Report) -> Figures:
    return Figures("a solver's report", {"convergence": partial(convergence, report=report)})


def of_result(result: Solved) -> Figures:
    kinds: dict[str, Drawing] = {
        "open": partial(_open, result=result),
        "joint": partial(_joint, result=result),
        "scheme": partial(_scheme, site=result.site),
        "map": partial(_map, thing=result),
    }
    return Figures("a result", {**kinds, **of_report(result.report).kinds})


def check_positions(site: Site) -> None:
    if site.positions is None:
        raise InputError(
            f"A map needs channels in space or a [layout]. {site.name} has no layout, and its "
            f"cytosol is {site.cytosol.mode}."
        )


def overview(figure: Figure, result: Solved, title: str = "", **options: Any) -> None:
    """The scheme, the distribution of open channels, the joint distribution, and a map in space."""
    figure.set_layout_engine("constrained")
    axes = [figure.add_subplot(1, 4, place) for place in (1, 2)]
    width, height = _scheme(axes[0], result.site, options.get("population"))
    _open(axes[1], result, **options)
    # With a clamped lumen, and a cytosol that is clamped or in space, the joint one adds little.
    lumen, cytosol = result.site.lumen.mode, result.site.cytosol.mode
    has_map = result.site.is_followed
    if lumen != "clamped" or not (cytosol == "clamped" or (cytosol == "spatial" and has_map)):
        axes.append(figure.add_subplot(1, 4, 3))
        _joint(axes[-1], result, **options)
    if has_map:
        axes.append(figure.add_subplot(1, 4, 4))
        _map(axes[-1], result)
    panels = [4.0, 4.6, 4.6][: len(axes) - 1]
    if len(axes) == 4:
        # The map's ticks change as its panel settles, and need room to spare.
        figure.set_layout_engine("constrained", w_pad=0.15)
        grid = figure.add_gridspec(
            2, 2, width_ratios=[max(width, 4.6), 4.6], height_ratios=[max(height, 3), 3]
        )
        cells, size = [grid[k] for k in range(4)], (max(width, 4.6) + 4.6, max(height, 3) + 4.2)
    elif width < 5 and height < 4:
        grid = figure.add_gridspec(1, len(axes), width_ratios=[width, *panels])
        cells, size = [grid[0, k] for k in range(len(axes))], (width + sum(panels), 3.5)
    else:
        grid = figure.add_gridspec(2, len(panels), height_ratios=[height, 3])
        cells = [grid[0, :], *(grid[1, k] for k in range(len(panels)))]
        size = max(width, sum(panels)), height + 3.7
    for ax, cell in zip(axes, cells, strict=True):
        ax.set_subplotspec(cell)
    figure.set_size_inches(size)
    figure.suptitle(title, **style.LITERAL)


def _scheme(ax: Axes, site: Site, population: str | None = None) -> Size:
    return scheme(ax, group_of(site, population).gating, site.outside is not None)


def _map(ax: Axes, thing: Site | Solved, log: bool | None = None) -> Size:
    site = thing if isinstance(thing, Site) else thing.site
    check_positions(site)
    opened = None if isinstance(thing, Site) else thing.channel_map()["open_probability"].to_numpy()
    positions = np.asarray(site.positions)
    if site.layout is not None:
        contacts(ax, positions, site.layout.touching())
    channel_map(ax, positions, opened, log)
    return 3.9 if opened is None else 4.8, 3.7


def _ignition(
    ax: Axes, site: Site, chances: Floats, threshold: int, log: bool | None = None
) -> Size:
    check_positions(site)
    if np.isnan(chances).all():
        raise InputError("There is nothing to draw: no channel can open at rest.")
    label = f"Chance that an opening reaches {threshold} open"
    channel_map(ax, np.asarray(site.positions), chances, log, label)
    return 4.8, 3.7


def _floor(result: Solved, table: pd.Series | pd.DataFrame, decades: int) -> float:
    """`decades` below the likeliest state with a channel open, so that rare openings show."""
    # The power family spreads its error over all states, so smaller probabilities are noise.
    noise = result.report.error_estimate / table.size if result.report.checks else 0.0
    return max(style.default_floor(table.iloc[1:], decades), noise)


def _open(
    ax: Axes,
    result: Solved,
    label: str | None = None,
    log: bool | None = None,
    floor: float | None = None,
    population: str | None = None,
) -> None:
    column = prefix_of(result.site, population) + "n_open"
    names, table = (label_of(column), "Probability"), result.distribution(column)
    distributions.counts(ax, table, names, label, log, floor or _floor(result, table, 12))


def _joint(
    ax: Axes,
    result: Solved,
    y: str | None = None,
    log: bool | None = None,
    floor: float | None = None,
    population: str | None = None,
) -> None:
    site = result.site
    if y is None:
        y = "ca" if site.lumen.mode == "clamped" and site.cytosol.mode != "clamped" else "ca_lumen"
    domain = site.cytosol if choose("y", y, CALCIUM) == "ca" else site.lumen
    table = result.distribution(prefix_of(site, population) + "n_open", y)
    is_range, per = domain.mode in ("counted", "continuous"), ""
    # Cells are uneven, so their own probabilities would show how they were placed.
    if is_range and table.attrs.get("cells", 0) > 1:
        table, width = distributions.in_even_bins(table)
        per = f" per {width:g} µM"
    floor = floor or _floor(result, table, 8)
    distributions.joint(ax, table, is_range, log, floor, f"Probability{per}")
    if y == "ca" and domain.in_space:
        ax.set_ylabel("Ca²⁺, mean over channels (µM)")
