"""`plot`: opens whatever casite gave, checks the options, and draws its figure."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes

from casite.api.drawers import Drawer, Size, figures_of
from casite.api.solving import opened
from casite.core.checks import whole_number
from casite.core.files import StrPath
from casite.errors import InputError, suggestion
from casite.figures import style
from casite.figures.labels import parameter_units
from casite.formats.result_tables import (
    names_a_table,
    read_table,
    swept_site,
)
from casite.model.chain.chain import Chain
from casite.model.spec.loading import loads
from casite.solvers.report import NotConvergedError, Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(thing: Any, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a site, a result, or what any analysis returned, on `ax` or on a new figure.

    `kind` chooses among a thing's figures: "open", "joint", "scheme" or "map" for a result,
    "duration" or "peak" for sparks, "lines" or "heatmap" for a sweep. A dict of labelled things is
    overlaid.

    Options, where they apply: `y` and `x` name what goes on the axes; `log` forces or forbids a
    log scale; `floor` is the least probability shown; `label` is for the legend; `top` is how many
    sensitivities to show; `title` goes above.
    """
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    draw = prepared(thing, kind, options)
    if ax is not None:
        draw(ax)
        return ax
    import matplotlib.pyplot as plt

    figure = plt.figure()
    try:
        return fill(figure, draw)
    except BaseException:
        plt.close(figure)
        raise


def fill(figure: Figure, draw: Drawer) -> Axes:
    """Give a whole figure to one drawing."""
    figure.set_layout_engine("constrained")
    ax = figure.add_subplot()
    figure.set_size_inches(draw(ax) or style.SIZE)
    return ax


def prepared(thing: Any, kind: str | None, options: Mapping[str, Any]) -> Drawer:
    """A function that draws the thing on an Axes. The kind and the options are checked now."""
    options = {name: value for name, value in options.items() if value is not None}
    title = options.pop("title", None)
    check_values(options)
    if not isinstance(thing, Mapping):
        parts = [(thing, options)]
    elif not thing:
        raise InputError("There is nothing to draw: the dict is empty.")
    else:
        parts = [(each, {**options, "label": label}) for label, each in thing.items()]
    calls = []
    for each, given in parts:
        each = _opened(each)
        what, drawers = figures_of(each)
        name = next(iter(drawers)) if kind is None else kind
        if not isinstance(name, str) or name not in drawers:
            known = ", ".join(filter(None, drawers))
            raise InputError(f"There is no figure {kind!r} of {what}. Choose from {known}.")
        allowed = [*list(inspect.signature(drawers[name]).parameters)[2:], "title"]
        for option in given.keys() - allowed:
            if option == "label" and isinstance(thing, Mapping):
                raise InputError(f"This figure of {what} needs axes of its own, so not a dict.")
            raise InputError(
                f"This figure of {what} takes no {option}.{suggestion(option, allowed)}"
            )
        if "label" in given:
            given["label"] = str(given["label"])
        calls.append((drawers[name], each, given))

    def draw(ax: Axes) -> Size | None:
        sizes = [drawer(ax, each, **given) for drawer, each, given in calls]
        if title is not None:
            ax.set_title(str(title), **style.LITERAL)
        return sizes[0]

    return draw


def check_values(options: Mapping[str, Any]) -> None:
    floor = options.get("floor", 0.5)
    if not isinstance(floor, Real) or not 0 < float(floor) < 1:
        raise InputError(f"floor must be a probability above 0 and below 1, not {floor!r}.")
    if options.get("log", True) not in (True, False):
        raise InputError(f"log must be True or False, not {options['log']!r}.")
    whole_number("top", options.get("top", 1))


def _opened(thing: Any) -> Any:
    if isinstance(thing, str | os.PathLike):
        if names_a_table(thing):
            return _read(thing)
        return opened(thing)
    if isinstance(thing, Solution | NotConvergedError):
        return thing.report
    return thing.site if isinstance(thing, Chain) else thing


def _read(path: StrPath) -> pd.DataFrame:
    table = read_table(path)
    # A sweep's companion file knows the site, and so the units of its rate constants.
    with suppress(InputError):
        table.attrs["units"] = parameter_units(loads(swept_site(path)).gating)
    return table
