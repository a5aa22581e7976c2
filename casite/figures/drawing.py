"""Choosing one of a thing's figures, checking its options, and drawing it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from casite.core.checks import whole_number
from casite.errors import InputError, suggestion
from casite.figures import panels, style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Size = tuple[float, float]
# Takes the Axes and then the user's options, and may return the size in inches that suits it.
Drawing = Callable[..., Size | None]


@dataclass(frozen=True)
class Figures:
    """What messages call a thing, and its drawings by kind, with the default first.

    A drawing is often a `functools.partial` of a chart. The keywords that it fixes are the data,
    and the other parameters are the options that a user may give.
    """

    what: str
    kinds: Mapping[str, Drawing]


def plot(
    figures: Figures | Mapping[Any, Figures],
    kind: str | None,
    ax: Axes | None,
    options: Mapping[str, Any],
) -> Axes:
    """Draw on `ax`, or on a new figure. Several things are overlaid, under their labels."""
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    draw = prepared(figures, kind, options)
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


def fill(figure: Figure, draw: Drawing) -> Axes:
    """Give a whole figure to one drawing."""
    figure.set_layout_engine("constrained")
    ax = figure.add_subplot()
    figure.set_size_inches(draw(ax) or style.SIZE)
    return ax


def prepared(
    figures: Figures | Mapping[Any, Figures], kind: str | None, options: Mapping[str, Any]
) -> Drawing:
    """A function that draws on an Axes. The kind and the options are checked now."""
    options = {name: value for name, value in options.items() if value is not None}
    title = options.pop("title", None)
    check_values(options)
    if isinstance(figures, Figures):
        parts = [(figures, options)]
    elif not figures:
        raise InputError("There is nothing to draw: the dict is empty.")
    else:
        parts = [(each, {**options, "label": label}) for label, each in figures.items()]
    calls = []
    for each, given in parts:
        name = next(iter(each.kinds)) if kind is None else kind
        if not isinstance(name, str) or name not in each.kinds:
            known = ", ".join(filter(None, each.kinds))
            raise InputError(f"There is no figure {kind!r} of {each.what}. Choose from {known}.")
        drawing, subject = each.kinds[name], f"This figure of {each.what}"
        _, *names = inspect.signature(drawing).parameters
        allowed = [n for n in (*names, "title") if n not in getattr(drawing, "keywords", ())]
        for option in given.keys() - allowed:
            if option == "label" and isinstance(figures, Mapping):
                raise InputError(f"{subject} needs axes of its own, so not a dict.")
            raise InputError(f"{subject} takes no {option}.{suggestion(option, allowed)}")
        if "label" in given:
            given["label"] = str(given["label"])
        calls.append((drawing, given))

    def draw(ax: Axes) -> Size | None:
        sizes = [drawing(ax, **given) for drawing, given in calls]
        if title is not None:
            panels.topmost(ax).set_title(str(title), **style.LITERAL)
        return sizes[0]

    return draw


def check_values(options: Mapping[str, Any]) -> None:
    floor = options.get("floor", 0.5)
    if not isinstance(floor, Real) or not 0 < float(floor) < 1:
        raise InputError(f"floor must be a probability above 0 and below 1, not {floor!r}.")
    if options.get("log", True) not in (True, False):
        raise InputError(f"log must be True or False, not {options['log']!r}.")
    whole_number("top", options.get("top", 1))
