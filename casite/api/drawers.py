"""Which figures each kind of result has, and the data that it hands to `casite.figures`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from casite.analysis.sensitivities import check_statistic
from casite.api.dwell import DwellTimes
from casite.api.noise import Noise
from casite.api.result import Result
from casite.api.sparks import Sparks
from casite.api.spectrum import Spectrum
from casite.errors import InputError
from casite.figures import distributions, durations, numerics, parameters, series, style, sweeps
from casite.figures.channels import channel_map
from casite.figures.columns import choose, numbers
from casite.figures.scheme import scheme
from casite.formats.result_tables import (
    analysis_of,
    varied_keys,
)
from casite.model.network.reporting import flatten
from casite.model.spec.site import Site
from casite.solvers.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Size = tuple[float, float]
# Takes the axes, the thing and its options, and may return the size in inches that suits it.
Drawer = Callable[..., Size | None]

_CALCIUM = ("ca_lumen", "ca")


def check_axes(site: Site, kind: str, options: Mapping[str, Any]) -> None:
    """Refuse, before the site is solved, what its figure would refuse."""
    if kind == "map":
        _check_positions(site)
    if "x" in options:
        choose("x", options["x"], numerics.EFFORTS)
    if "y" not in options:
        return
    if kind in ("noise", "sensitivities"):
        check_statistic(site, options["y"])
    else:
        choose("y", options["y"], _CALCIUM if kind == "joint" else durations.CURVES)


def _check_positions(site: Site) -> None:
    if not site.cytosol.in_space:
        raise InputError(
            f"A map needs channels in space, and the cytosol of {site.name} is {site.cytosol.mode}."
        )


def overview(figure: Figure, result: Result, title: str | None = None, **options: Any) -> None:
    """The scheme, the distribution of open channels, the joint distribution, and a map in space."""
    figure.set_layout_engine("constrained")
    axes = [figure.add_subplot(1, 4, place) for place in (1, 2)]
    width, height = _scheme(axes[0], result)
    _open(axes[1], result, **options)
    # With these modes the joint distribution would say little more than its neighbour.
    lumen, cytosol = result.site.lumen.mode, result.site.cytosol.mode
    if lumen != "clamped" or cytosol not in ("clamped", "spatial"):
        axes.append(figure.add_subplot(1, 4, 3))
        _joint(axes[-1], result, **options)
    if cytosol == "spatial":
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
    figure.suptitle(result._table()[0] if title is None else title, **style.LITERAL)


def figures_of(thing: Any) -> tuple[str, dict[str, Drawer]]:
    """What to call the thing, and its figures by kind, with the default first."""
    for cls, found in _OBJECTS.items():
        if isinstance(thing, cls):
            return found
    if isinstance(thing, pd.Series | pd.DataFrame) and thing.empty:
        raise InputError("There is nothing to draw: the table is empty.")
    if isinstance(thing, pd.Series):
        if thing.attrs.get("analysis") == "sensitivities" or thing.name == "elasticity":
            return "sensitivities", {"sensitivities": _sensitivities}
    elif isinstance(thing, pd.DataFrame):
        if thing.columns.has_duplicates:
            raise InputError("Cannot draw a table in which two columns have the same name.")
        if (analysis := analysis_of(thing)) in _TABLES:
            return _TABLES[analysis]
    raise InputError(
        f"Cannot draw this {type(thing).__name__}. Give a site, a result, or what sweep, simulate, "
        "transient, sensitivities, noise, spectrum, sparks, dwell_times or stationary returned."
    )


def _scheme(ax: Axes, thing: Site | Result) -> Size:
    return scheme(ax, (thing if isinstance(thing, Site) else thing.site).gating)


def _map(ax: Axes, thing: Site | Result, log: bool | None = None) -> Size:
    site = thing if isinstance(thing, Site) else thing.site
    _check_positions(site)
    opened = None if isinstance(thing, Site) else thing.channel_map()["open_probability"].to_numpy()
    channel_map(ax, np.array(site.cytosol.positions), opened, log)
    return 3.9 if opened is None else 4.8, 3.7


def _floor(result: Result, table: pd.Series | pd.DataFrame, decades: int) -> float:
    """Measured from the open states, so that they show however rare they are."""
    # The power family's error lands on every state: what lies under it is noise.
    noise = result.report.error_estimate / table.size if result.report.checks else 0.0
    return max(style.default_floor(table.iloc[1:], decades), noise)


def _open(
    ax: Axes,
    result: Result,
    label: str | None = None,
    log: bool | None = None,
    floor: float | None = None,
) -> None:
    names = "Open channels", "Probability"
    table = result.distribution("n_open")
    distributions.counts(ax, table, names, label, log, floor or _floor(result, table, 12))


def _joint(
    ax: Axes,
    result: Result,
    y: str | None = None,
    log: bool | None = None,
    floor: float | None = None,
) -> None:
    site = result.site
    if y is None:
        y = "ca" if site.lumen.mode == "clamped" and site.cytosol.mode != "clamped" else "ca_lumen"
    domain = site.cytosol if choose("y", y, _CALCIUM) == "ca" else site.lumen
    table = result.distribution("n_open", y)
    distributions.joint(ax, table, domain.mode == "counted", log, floor or _floor(result, table, 8))
    if y == "ca" and domain.in_space:
        ax.set_ylabel("Ca²⁺, mean over channels (µM)")


def _convergence(
    ax: Axes, thing: Report | Result, x: str = "matvecs", label: str | None = None
) -> None:
    numerics.convergence(ax, thing if isinstance(thing, Report) else thing.report, x, label)


def _duration(
    ax: Axes, thing: Sparks | pd.DataFrame, y: str = "density", label: str | None = None
) -> None:
    if not isinstance(thing, Sparks):
        table = thing
    elif thing.reason:
        table = pd.DataFrame(columns=["time", "density", "survival"])
    else:
        table = thing.duration_distribution()
    durations.durations(ax, table, {"": label}, "Spark duration", y)


def _peak(
    ax: Axes,
    thing: Sparks | pd.DataFrame,
    label: str | None = None,
    log: bool | None = None,
    floor: float = 1e-9,
) -> None:
    names = "Most channels open in a spark", "Share of sparks"
    if isinstance(thing, Sparks) and thing.reason:
        style.remark(ax, "There are no sparks to show")
        style.finish(ax, *names)
        return
    # Each peak costs a solve, so those that would lie under the floor are not computed.
    table = thing.peak_distribution(floor) if isinstance(thing, Sparks) else thing
    shares = pd.Series(numbers(table, "probability"), numbers(table, "peak"))
    distributions.counts(ax, shares, names, label, log, floor)


def _dwell(
    ax: Axes, thing: DwellTimes | pd.DataFrame, y: str = "density", label: str | None = None
) -> None:
    table = thing.to_frame() if isinstance(thing, DwellTimes) else thing
    curves = {f"{k}_": f"{label}, {k}" if label else k.capitalize() for k in ("open", "closed")}
    durations.durations(ax, table, curves, "Dwell time", y)


def _noise(ax: Axes, noise: Noise, y: str = "score", label: str | None = None) -> None:
    doubts = flatten(noise.uncertainty)
    parameters.noise(ax, noise.to_frame(), y, doubts[choose("y", y, doubts)], label)


def _spectrum(ax: Axes, found: Spectrum, label: str | None = None) -> None:
    numerics.spectrum(
        ax, found.time_constants, found.time_unit, found.suggested_block, found.sound, label
    )


def _sensitivities(ax: Axes, elasticities: pd.Series, top: int | None = None) -> Size:
    parameters.sensitivities(ax, elasticities, top)
    return style.SIZE[0], max(2.2, 0.9 + 0.24 * len(ax.get_yticks()))


def _path(ax: Axes, table: pd.DataFrame, y: str = "n_open", label: str | None = None) -> Size:
    series.path(ax, table, y, label)
    return 6.8, 2.6


def _course(
    ax: Axes,
    table: pd.DataFrame,
    y: str = "open_probability",
    label: str | None = None,
    log: bool | None = None,
) -> None:
    series.course(ax, table, y, label, log)


def _sweep(kind: str | None) -> Drawer:
    def draw(
        ax: Axes,
        table: pd.DataFrame,
        y: str = "open_probability",
        x: str | None = None,
        label: str | None = None,
        log: bool | None = None,
    ) -> None:
        units = table.attrs.get("units", {})
        sweeps.sweep(ax, table, varied_keys(table), units, kind, x, y, label, log)

    return draw


_OBJECTS: dict[type, tuple[str, dict[str, Drawer]]] = {
    Site: ("a site that is not solved", {"scheme": _scheme, "map": _map}),
    Result: (
        "a result",
        {
            "open": _open,
            "joint": _joint,
            "scheme": _scheme,
            "map": _map,
            "convergence": _convergence,
        },
    ),
    Report: ("a solver's report", {"convergence": _convergence}),
    Sparks: ("sparks", {"duration": _duration, "peak": _peak}),
    DwellTimes: ("dwell times", {"dwell": _dwell}),
    Noise: ("counting noise", {"noise": _noise}),
    Spectrum: ("a spectrum", {"spectrum": _spectrum}),
}
_TABLES: dict[str | None, tuple[str, dict[str, Drawer]]] = {
    "sweep": (
        "a sweep",
        {"": _sweep(None), "lines": _sweep("lines"), "heatmap": _sweep("heatmap")},
    ),
    "simulate": ("a simulated path", {"path": _path}),
    "transient": ("a time course", {"course": _course}),
    "spark_durations": ("spark durations", {"duration": _duration}),
    "spark_peaks": ("spark peaks", {"peak": _peak}),
    "dwell_times": ("dwell times", {"dwell": _dwell}),
}
