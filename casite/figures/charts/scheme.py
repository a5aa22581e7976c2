"""The gating scheme: states, and an arrow with its rate for each direction.

The drawing is laid out in points, as complex numbers, and its text scales with the axes. So what
does not overlap at one size overlaps at none.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrow, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from casite.figures import style
from casite.figures.charts.layout import Places, layout
from casite.figures.labels import power
from casite.model.spec.gating import Gating, Transition

_NAME, _RATE = 11.0, 9.0  # sizes of type, in points
_HEIGHT = 26.0  # of a state
_LINE = 13.0  # of the key under the drawing
_APART = 2.5  # from an arrow to the middle of its pair
_WIDEST = 95.0  # a wider rate goes in the key
_SMALLEST = (250.0, 170.0)  # so that a small scheme is not blown up


class _ScaledText(Text):
    """Text whose `height` is in the units of the data."""

    height = _RATE

    def draw(self, renderer: Any) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (self.height, 0)])
        self.set_fontsize(abs(right - left) / renderer.points_to_pixels(1))
        super().draw(renderer)


def _write(ax: Axes, at: complex, text: str, height: float, **more: Any) -> None:
    look: dict[str, Any] = {
        "ha": "center",
        "va": "center",
        "rotation_mode": "anchor",
        "color": "black",
        **more,
    }
    artist = _ScaledText(at.real, at.imag, text, clip_on=False, **look, **style.LITERAL)
    artist.height = height
    artist.set_in_layout(False)
    ax.add_artist(artist)


def _width(text: str, size: float) -> float:
    """With some room, because hinting widens small type on a screen."""
    font = FontProperties(size=size)
    return 1.08 * text_to_path.get_text_width_height_descent(text, font, False)[0]


def _box(centre: complex, width: float, height: float, direction: complex = 1) -> Path:
    corners = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j])
    points = centre + direction * (corners.real * width + 1j * corners.imag * height) / 2
    return Path(np.column_stack([points.real, points.imag]))


def rate_text(steps: Sequence[Transition]) -> str:
    """The rate as typed, times the calcium that it binds. Transitions side by side add."""
    terms = []
    for step in steps:
        text = step.rate.text
        if step.binds:
            text = f"({text})" if step.rate.expression.is_Add else text
            text += "·" + power("ca", step.binds)
        terms.append(text)
    return " + ".join(terms)


@dataclass
class _Drawing:
    """The scheme at one spacing. A rate that finds no room by its arrow is `left_over`."""

    places: Places
    widths: dict[str, float]
    arrows: dict[tuple[str, str], tuple[complex, complex]] = field(default_factory=dict)
    rates: dict[tuple[str, str], tuple[complex, complex]] = field(default_factory=dict)
    left_over: list[tuple[str, str]] = field(default_factory=list)
    boxes: list[Path] = field(default_factory=list)

    def arrange(self, rooms: dict[tuple[str, str], float]) -> _Drawing:
        """`rooms` has the width of the text on each arrow."""
        self.boxes = [_box(at, self.widths[state], _HEIGHT) for state, at in self.places.items()]
        shafts = []
        for source, target in rooms:
            direction = np.sign(self.places[target] - self.places[source])
            side = 1j * direction * _APART * ((target, source) in rooms)
            start = self.places[source] + side + direction * self._reach(source, direction)
            end = self.places[target] + side - direction * self._reach(target, direction)
            self.arrows[source, target] = start, end
            shafts.append(_box((start + end) / 2, abs(end - start), 1, direction))
        for edge, (start, end) in self.arrows.items():
            direction = np.sign(end - start)
            # Beside an upright arrow, text can stay level.
            choices = [(1, rooms[edge] / 2 + 5)] * int(abs(direction.real) < 1e-9)
            choices += [(direction if direction.real > -1e-9 else -direction, _RATE)]
            spots = [
                (start + share * (end - start) + 1j * direction * away, slope)
                for slope, away in choices
                for share in (0.5, 0.38, 0.62, 0.27, 0.73, 0.18, 0.82)
            ]
            for at, slope in spots:
                box = _box(at, rooms[edge] + 4, _RATE + 2, slope)
                if not any(box.intersects_path(other) for other in (*self.boxes, *shafts)):
                    self.rates[edge] = at, slope
                    self.boxes.append(box)
                    break
            else:
                self.left_over.append(edge)
        return self

    def _reach(self, state: str, direction: complex) -> float:
        """From the centre of a state to just outside it."""
        across, up = abs(direction.real) / self.widths[state], abs(direction.imag) / _HEIGHT
        return 0.5 / max(across, up) + 3


def scheme(ax: Axes, gating: Gating, has_outside: bool = False) -> tuple[float, float]:
    """Draw the scheme, and return the size in inches at which its type has the usual size.

    A site that `has_outside` sets the voltage, whatever the scheme says of it.
    """
    graph = gating.graph()
    rates = {(a, b): rate_text(steps) for a, b, steps in graph.edges(data="transitions")}
    long = dict.fromkeys(text for text in rates.values() if _width(text, _RATE) > _WIDEST)
    tags = {text: f"[{number}]" for number, text in enumerate(long, start=1)}
    rooms = {edge: _width(tags.get(text, text), _RATE) for edge, text in rates.items()}
    widths = {state: max(_HEIGHT, _width(state, _NAME) + 14) for state in gating.states}
    unit = layout(graph.to_undirected())
    spacing = max(widths.values()) + max([30, *rooms.values()]) + 24
    tried = []
    for stretch in (1, 1.25, 1.5, 1.8):
        places = {state: stretch * spacing * at for state, at in unit.items()}
        tried.append(_Drawing(places, widths).arrange(rooms))
        if not 0 < len(tried[-1].left_over) < 40:
            break
    drawing = min(tried, key=lambda each: len(each.left_over))

    for state, at in drawing.places.items():
        is_open, width = state in gating.open, widths[state]
        corner = at.real - width / 2, at.imag - _HEIGHT / 2
        look: dict[str, Any] = {"fc": style.BLUE if is_open else "white", "ec": "black", "lw": 0.8}
        ax.add_patch(FancyBboxPatch(corner, width, _HEIGHT, "round,pad=0,rounding_size=9", **look))
        _write(ax, at, state, _NAME, color="white" if is_open else "black")
    for start, end in drawing.arrows.values():
        run = end - start
        arrow = FancyArrow(
            start.real, start.imag, run.real, run.imag, width=0.9, head_width=4.5, head_length=7,
            length_includes_head=True, color=style.GREY, linewidth=0, zorder=0.5,
        )  # fmt: skip
        ax.add_patch(arrow)
    for edge, (at, slope) in drawing.rates.items():
        _write(ax, at, tags.get(rates[edge], rates[edge]), _RATE, rotation=np.angle(slope, True))

    key = [f"{tag}  {text}" for text, tag in tags.items()]
    key += [f"{a} → {b}:  {tags.get(rates[a, b], rates[a, b])}" for a, b in drawing.left_over]
    named = gating.named - ({"voltage"} if has_outside else set())
    key += [f"{name} = {rate.text}" for name, rate in gating.expressions.items() if name in named]
    corners = np.concatenate([np.asarray(box.vertices) for box in drawing.boxes])
    low, high = _write_key(ax, key, _notes(gating), corners.min(axis=0), corners.max(axis=0))
    size = np.maximum(high - low + 12, _SMALLEST)
    start = (low + high - size) / 2
    ax.set(xlim=(start[0], start[0] + size[0]), ylim=(start[1], start[1] + size[1]), aspect="equal")
    ax.set_axis_off()
    return size[0] / 72, size[1] / 72


def _notes(gating: Gating) -> list[str]:
    units = "Rates per ms, ca in µM" + ", voltage in mV" * ("voltage" in gating.named)
    if gating.subunits == 1:
        return [f"Open states are filled. {units}."]
    needed, count = gating.needed_to_open, gating.subunits
    active = "all are" if needed == count else f"at least {needed} {'are' if needed > 1 else 'is'}"
    return [
        f"One of {count} subunits. The channel is open while {active} active.",
        f"Active states are filled. {units}.",
    ]


def _wrapped(text: str, length: int) -> list[str]:
    """Lines that break before an operator, and never inside a name or a number such as 1e-3."""
    lines = [""]
    for piece in re.split(r"(?<![\d.][eE])(?<!\*)(?=[-+*/])", text):
        if lines[-1].strip() and len(lines[-1] + piece) > length:
            lines.append(" " * 6)
        lines[-1] += piece
    return lines


def _write_key(ax: Axes, key: list[str], notes: list[str], low: Any, high: Any) -> tuple[Any, Any]:
    """Write the key in columns under the drawing, and return the corners of the two together."""
    room = max(high[0] - low[0], 330)
    lines = [line for entry in key for line in _wrapped(entry, int(room / 5))]
    column = max((_width(line, _RATE) + 16 for line in lines), default=room)
    rows = -(-len(lines) // max(1, int(room / column)))
    width = column * -(-len(lines) // max(rows, 1))
    middle, top = (low[0] + high[0]) / 2, low[1] - 1.4 * _LINE
    for number, line in enumerate(lines):
        left = middle - width / 2 + 8 + column * (number // rows)
        _write(ax, complex(left, top - _LINE * (number % rows)), line, _RATE, ha="left")
    for row, note in enumerate(notes, start=rows):
        bottom = top - _LINE * row
        _write(ax, complex(middle, bottom), note, _RATE - 1, color=style.GREY)
    half = max(width, high[0] - low[0], *(_width(note, _RATE - 1) for note in notes)) / 2
    return np.array([middle - half, bottom - _LINE / 2]), np.array([middle + half, high[1]])
