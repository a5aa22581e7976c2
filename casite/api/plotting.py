"""`plot`: opens whatever casite gave, and draws its figure."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from casite.api.display import Record
from casite.api.solving import opened
from casite.core.files import StrPath
from casite.errors import InputError
from casite.figures import drawing, stationary, tables
from casite.figures.labels import site_units
from casite.formats.result_tables import names_a_table, read_table, swept_site
from casite.model.chain.chain import Chain
from casite.model.spec.loading import loads
from casite.model.spec.site import Site
from casite.solvers.report import NotConvergedError, Report, Solution


def plot(thing: Any, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a site, a result, or what any analysis returned, and return the Axes.

    Parameters
    ----------
    thing : object, path or dict
        A path may name a site, a saved result or a CSV table. A dict of labelled things is
        overlaid.
    kind : str, optional
        Which figure, where there are several. The first is the default: "open", "joint", "scheme",
        "map" or "convergence" for a result; "scheme" or "map" for a site; "duration" or "peak" for
        sparks. A sweep has "lines" and "heatmap", and by default its shape decides.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.
    **options
        Where they apply: `y` and `x` name what goes on the axes; `log` forces or forbids a log
        scale; `floor` is the least probability shown; `label` is for the legend; `top` is how many
        sensitivities to show; `title` goes above; `population` names the channels of a "scheme",
        "open" or "joint" figure, if not the site's own.

    Examples
    --------
    >>> site = casite.load("puff")
    >>> results = {f"{n} channels": casite.solve(site.replace(channels=n)) for n in (10, 20)}
    >>> len(casite.plot(results, "open", log=True).lines)
    2
    """
    if isinstance(thing, Mapping):
        overlaid = {label: figures_of(each) for label, each in thing.items()}
        return drawing.plot(overlaid, kind, ax, options)
    return drawing.plot(figures_of(thing), kind, ax, options)


def figures_of(thing: Any) -> drawing.Figures:
    """The figures of a record, a site, a solver's report or a table, or of a file with one."""
    if isinstance(thing, str | os.PathLike):
        thing = _read(thing) if names_a_table(thing) else opened(thing)
    if isinstance(thing, Record):
        return thing._figures()
    if isinstance(thing, Site | Chain):
        return stationary.of_site(thing if isinstance(thing, Site) else thing.site)
    if isinstance(thing, Report | Solution | NotConvergedError):
        return stationary.of_report(thing if isinstance(thing, Report) else thing.report)
    if isinstance(thing, pd.Series | pd.DataFrame) and (found := tables.of_table(thing)):
        return found
    raise InputError(
        f"Cannot draw this {type(thing).__name__}. Give a site, a result, or what sweep, simulate, "
        "transient, sensitivities, noise, spectrum, sparks, ignition, dwell_times or stationary "
        "returned."
    )


def _read(path: StrPath) -> pd.DataFrame:
    table = read_table(path)
    # A sweep's companion file knows the site, and so the units of its rate constants.
    with suppress(InputError):
        table.attrs["units"] = site_units(loads(swept_site(path)))
    return table
