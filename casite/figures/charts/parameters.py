"""How a statistic depends on the parameters, and on the noise of counting ions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from casite.figures import style
from casite.figures.columns import choose, numbers
from casite.figures.drawing import Size
from casite.figures.labels import statistic_label
from casite.model.network.parts import Statistic

# A figure widens for keys with more letters than this, such as a population's, and for the text of
# a derivative. Both widths are in inches.
_USUAL_KEY, _LETTER, _DERIVATIVE = 18, 0.08, 1.2


def sensitivities(ax: Axes, elasticities: pd.Series, top: int | None = None) -> Size:
    """Bars, with the largest in magnitude at the top. `top` limits their number.

    Where an elasticity cannot show an effect, because the parameter or the statistic is 0, the
    plain derivative is written in place of the bar. Such a row is never cut off.
    """
    values = pd.Series(numbers(elasticities.to_frame("value"), "value"), elasticities.index)
    ranked = values.sort_values(key=abs, ascending=False, kind="stable")
    hidden = _hidden_effects(elasticities)
    kept = ranked.index.isin(ranked.index[:top]) | ranked.index.isin(list(hidden))
    ranked = ranked[kept]
    of, rows = elasticities.attrs.get("of", "statistic"), np.arange(len(ranked))
    colours = [style.VERMILION if value < 0 else style.BLUE for value in ranked]
    bars = ax.barh(rows, ranked.fillna(0), color=colours, height=0.7)
    if ranked.isna().all() and not hidden:
        style.remark(ax, f"Undefined: {of} is 0 or has no value")
    else:
        texts = [f"{value:+.3g}".replace("-", "−") for value in ranked.round(5) + 0.0]
        texts = [{"+nan": "undefined", "+0": "0"}.get(text, text) for text in texts]
        texts = [hidden.get(key, text) for key, text in zip(ranked.index, texts, strict=True)]
        ax.bar_label(bars, texts, padding=3, fontsize="small")
        ax.axvline(0, **style.GUIDE)
        low, high = min(0, ranked.min()), max(0, ranked.max())
        room = 0.2 * (high - low) or 1
        # A derivative's text needs about half of the width, to the right of the axis.
        ax.set_xlim(low - room, max(high + room, (room - low) * 1.2 * bool(hidden)))
    ax.set_yticks(rows, list(map(str, ranked.index)), **style.LITERAL)
    ax.set_ylim(max(len(ranked), 1) - 0.4, -0.6)
    style.finish(ax, f"d log({of}) / d log(parameter)", "Parameter")
    longest = max(map(len, map(str, ranked.index)), default=0)
    width = style.SIZE[0] + _LETTER * max(longest - _USUAL_KEY, 0) + _DERIVATIVE * bool(hidden)
    return width, max(2.2, 0.9 + 0.24 * len(ranked))


def _hidden_effects(elasticities: pd.Series) -> dict[Hashable, str]:
    """The text for each parameter that has an effect which its elasticity does not show."""
    sizes, texts = elasticities.attrs.get("parameters", {}), {}
    for key, derivative in elasticities.attrs.get("derivatives", {}).items():
        if key not in elasticities or derivative == 0 or elasticities.attrs.get("value") is None:
            continue
        number = f"{derivative:+.3g}".replace("-", "−").replace("inf", "∞")
        number = number.replace("+nan", "undefined")
        if sizes.get(key) == 0:
            texts[key] = f"is 0; derivative {number}"
        elif np.isnan(elasticities[key]):
            texts[key] = f"derivative {number}"
    return texts


def noise(
    ax: Axes,
    table: pd.DataFrame,
    doubts: Mapping[str, float | None],
    statistics: Mapping[str, Statistic],
    y: str = "score",
    label: str | None = None,
) -> None:
    """`table` has a row for each scale, and the limit at an infinite one, known to `doubts`."""
    uncertainty = doubts[choose("y", y, doubts)]
    values, inverse = numbers(table, y), 1 / table.index.to_numpy(float)
    solved, name = inverse > 0, statistic_label(statistics[y])
    if statistics[y].gross:  # a flux grows with the scale
        values, name = np.where(solved, values * inverse, values), name.replace(" (", " / scale (")
    style.curve(ax, inverse[solved], values[solved], label)
    if np.isnan(values).all():
        style.remark(ax, f"Undefined: {y} has no value")
    elif np.isfinite(values[~solved]).any():
        limit, colour = values[~solved][0], ax.lines[-1].get_color()
        last = np.argmin(np.where(solved, inverse, np.inf))
        ax.plot([0, inverse[last]], [limit, values[last]], ":", **style.GUIDE)
        ax.errorbar(0, limit, uncertainty, fmt="none", color=colour, capsize=4)
        doubt = "" if uncertainty is None else f" ± {uncertainty:.1g}"
        text = f"Noiseless limit: {limit:.5g}{doubt}"
        ax.plot(0, limit, "*", color=colour, markersize=10, markerfacecolor="white", label=text)
    ax.update_datalim([(0, 0), (inverse.max(), 0)], updatey=False)
    ax.autoscale()
    style.steady(ax)
    style.finish(ax, "1 / scale of the volumes and the permeability", name)
