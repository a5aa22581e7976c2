"""How records show themselves: as text, as HTML and as figures."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from casite.figures.drawing import Figures

Row = tuple[str, str]

# One calcium ion a millisecond carries two elementary charges.
_PICOAMPERES = 2 * 1.602176634e-19 * 1e3 * 1e12


def quantity(value: float | None, unit: str = "") -> str:
    """A value with its unit. A flux of ions is also given as a current."""
    if value is None:
        return "undefined"
    return f"{value:.7g} {unit}".rstrip() + f" ({value * _PICOAMPERES:.4g} pA)" * (
        unit == "ions/ms"
    )


def as_text(title: str, rows: Sequence[Row]) -> str:
    width = max((len(name) for name, _ in rows), default=0)
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows)])


def as_html(title: str, rows: Sequence[Row]) -> str:
    """Users' names stay text: they are escaped, and closed to MathJax."""
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in rows
    )
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption {left}>{escape(title)}</caption>'
        f"{body}</table>"
    )


class Tabular:
    """Gives a class its `repr` and its notebook display from one list of rows."""

    def _table(self) -> tuple[str, list[Row]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())


class Record(Tabular):
    """What an analysis returns. With `_figures` it has `plot`, and `casite.plot` draws it."""

    def _figures(self) -> Figures:
        """Charts are imported here, so that Matplotlib loads only for a figure."""
        raise NotImplementedError

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw one of this record's figures, and return its Axes.

        Parameters
        ----------
        kind : str, optional
            Which figure, where there are several. `casite.plot` lists them.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        **options
            Those of `casite.plot`, such as `y`, `log` and `title`.

        Examples
        --------
        >>> casite.solve("puff").plot("open", log=True).get_xlabel()
        'Open channels'
        """
        from casite.figures.drawing import plot

        return plot(self._figures(), kind, ax, options)
