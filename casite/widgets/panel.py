"""The controls, beside the figure and the statistics of their setting."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from html import escape
from io import BytesIO
from threading import RLock
from types import MappingProxyType
from typing import Any

import ipywidgets as widgets
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from casite.api.display import as_html
from casite.api.plotting import plot
from casite.api.result import Result
from casite.api.sizes import cost_of
from casite.api.solving import solve
from casite.core.memory import amount
from casite.errors import CasiteError, TooLargeError, collected_warnings
from casite.model.spec.placing import site_at
from casite.model.spec.site import Site
from casite.solvers.auto import Auto

# The sliders wait for each solve, so a slip of the hand must not start a long one.
MOST_STATES = 4_000_000
# Above this, a redraw waits until the slider is let go.
_LIVE_STATES = 300_000
# A slider's arithmetic spoils the digits after these: it gives 0.30000000000000004 for 0.3.
_SLIDER_DIGITS = ".13g"

# The delay keeps a quick redraw from flickering.
_STYLE = """<style>
.casite-stale {opacity: 0.3; transition: opacity 0s 0.4s}
.casite-explorer .widget-html-content {line-height: 1.45}
.casite-explorer th {padding-right: 1em; white-space: nowrap; vertical-align: top}
.casite-explorer caption {caption-side: top; font-weight: bold}
.casite-explorer .widget-readout {min-width: 95px}
.casite-explorer {column-gap: 16px}
.casite-note {border-left: 4px solid #e69f00; padding: 4px 8px; margin: 4px 0}
.casite-error {border-color: #d55e00}
</style>"""


class Explorer(widgets.Box):
    """`controls` holds the slider or menu of each key; set its `value` to move it from code."""

    def __init__(
        self,
        site: Site,
        controls: Mapping[str, widgets.ValueWidget],
        threshold: int | None,
        allow_truncation: bool,
    ) -> None:
        self._base, self._threshold, self._allow_truncation = site, threshold, allow_truncation
        self._controls = dict(controls)
        self._result: Result | None = None
        self._notes: list[tuple[str, str]] = []
        # JupyterLab delivers moves on a thread of their own, while cells go on running.
        self._lock = RLock()
        # A canvas that is kept remembers the labels that it has typeset.
        self._canvas = FigureCanvasAgg(Figure(figsize=(5, 3), dpi=144))
        self._canvas.figure.set_layout_engine("none")
        self._message, self._table = widgets.HTML(), widgets.HTML()
        self._image = widgets.Image(format="png", layout={"width": "480px", "max_width": "100%"})
        self._answer = widgets.VBox([self._image, self._table])
        inputs = widgets.VBox([*controls.values(), widgets.HTML(_STYLE)])
        outputs = widgets.VBox([self._message, self._answer], layout={"flex": "1 1 420px"})
        super().__init__([inputs, outputs], layout={"flex_flow": "row wrap"})
        self.add_class("casite-explorer")
        _warm_kernels()
        self._refresh()
        is_live = bool(self.result and cost_of(self.result.site, Auto()).states < _LIVE_STATES)
        for control in controls.values():
            control.observe(self._refresh, "value")
            if isinstance(control, widgets.FloatSlider | widgets.FloatLogSlider):
                control.continuous_update = is_live

    @property
    def controls(self) -> Mapping[str, widgets.ValueWidget]:
        return MappingProxyType(self._controls)

    @property
    def site(self) -> Site:
        """The site as it is set now. A setting that makes no site raises `InputError`."""
        return site_at(self._base, self._setting())

    @property
    def result(self) -> Result | None:
        """The result on show, or None while the setting has no answer."""
        with self._lock:
            return self._result

    def _setting(self) -> dict[str, Any]:
        """Each key's value, without the rounding of a slider's arithmetic."""
        setting = {}
        for key, control in self._controls.items():
            value = control.value
            if isinstance(value, float):
                value = float(format(value, _SLIDER_DIGITS))
                present = self._base.value(key)
                if isinstance(present, float) and value == float(format(present, _SLIDER_DIGITS)):
                    value = present
            setting[key] = value
        return setting

    def _refresh(self, _: object = None) -> None:
        with self._lock:
            self._redraw()

    def _redraw(self) -> None:
        self._answer.add_class("casite-stale")
        self._result, self._notes = None, []
        table, picture = "", b""
        try:
            with collected_warnings() as warnings:
                result = self._solved()
                table, picture = self._statistics(result), _picture(result, self._canvas)
            self._result = result
            self._notes += [("warning", text) for text in dict.fromkeys(warnings)]
        except CasiteError as error:
            self._notes = [("error", str(error))]
        except BaseException as error:
            # Jupyter puts a callback's traceback in its log, where nobody is looking.
            self._notes = [("error", f"The solve was stopped by {error!r}.")]
            raise
        finally:
            self._show(table, picture)

    def _solved(self) -> Result:
        site = self.site
        if (size := cost_of(site, Auto()).states) > MOST_STATES:
            raise TooLargeError(
                f"This setting takes the work of {amount(size)} states, and sliders stop at "
                f"{MOST_STATES:,}. Move back, or pass this widget's .site to casite.solve."
            )
        return solve(site, allow_truncation=self._allow_truncation)

    def _statistics(self, result: Result) -> str:
        title, rows = result._table()
        if self._threshold is not None:
            try:
                title, rows = result.sparks(self._threshold)._table()
            except CasiteError as error:
                self._notes.append(("warning", f"No spark statistics: {error}"))
        # A slider's own readout has fewer digits than the statistics do.
        moved = [
            f"{key} = {value:.7g}"
            for key, value in self._setting().items()
            if not isinstance(value, str | bool) and value != self._base.value(key)
        ]
        return as_html(title, [*rows, ("changed", ", ".join(moved))] if moved else rows)

    def _show(self, table: str, picture: bytes) -> None:
        self._table.value = table
        if picture:
            self._image.value = picture
        self._image.layout.display = None if picture else "none"
        self._message.value = "".join(
            f'<div role="alert" class="casite-note casite-{kind} tex2jax_ignore mathjax_ignore">'
            f"<b>{kind.title()}:</b> {escape(text)}</div>"
            for kind, text in self._notes
        )
        self._answer.remove_class("casite-stale")

    def __repr__(self) -> str:
        return f"<Sliders for {self._base.name!r}: {', '.join(self._controls)}>"


@cache
def _warm_kernels() -> None:
    """A move can change which method is quickest, and should not wait for the other's kernels."""
    for method in ("gth", "multilevel"):
        solve("small", method)


def _picture(result: Result, canvas: FigureCanvasAgg) -> bytes:
    """Drawn without pyplot, which would also show it under the cell and keep it for ever."""
    canvas.figure.clear()
    ax = canvas.figure.add_axes((0.17, 0.17, 0.8, 0.76))
    plot(result, "open", ax=ax)
    ax.minorticks_off()  # on a log scale they take longer than the solve
    buffer = BytesIO()
    canvas.print_png(buffer, pil_kwargs={"compress_level": 1})
    return buffer.getvalue()
