"""From keys and ranges to sliders and menus."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any, get_args

import ipywidgets as widgets

from casite.errors import InputError, warn
from casite.model.chain.caps import starting_caps
from casite.model.spec.domain import DOMAINS, IN_SPACE, SPACE_KEYS, Mode
from casite.model.spec.roles import role_of, split_key, unit_of
from casite.model.spec.schema import real_number, shown, whole_number
from casite.model.spec.site import Site
from casite.sweeps.keys import check_channels, why_idle
from casite.sweeps.points import is_whole, points_of

# About as many steps as a slider has room for, and as many choices as a menu can usefully show.
_STEPS = 100
_MOST_CHOICES = 1000
# A range of a decade or more, allowing for rounding, gets a logarithmic slider.
_LOG_RATIO = 9.99
# In pixels: the least room for a label, one of its letters, and a slider with its readout.
_LABEL_WIDTH, _LETTER_WIDTH, _SLIDER_WIDTH = 135, 7, 265
# A ratio means nothing for these, so their sliders are linear, over what a cell may meet.
_SPANS = {"mV": (-100.0, 60.0), "K": (273.0, 323.0)}
_SPAN_STEP = 0.5
# Each further subunit multiplies the states many times over.
_MORE_SUBUNITS = 2


def controls_for(site: Site, requests: Iterable[Any]) -> dict[str, widgets.ValueWidget]:
    """A control for each key, as it was typed. A request is a key, a list of keys or a mapping."""
    asked: list[tuple[Any, Any]] = []
    for request in requests:
        if isinstance(request, Mapping):
            asked += request.items()
        else:
            asked += [(key, None) for key in (request if isinstance(request, list) else [request])]
    controls: dict[str, widgets.ValueWidget] = {}
    for key, values in asked or _usual(site).items():
        if not isinstance(key, str):
            raise InputError(f"Give keys, or a mapping of keys to ranges, not {shown(key)}.")
        full = site.full_key(key)
        if full in map(site.full_key, controls):
            raise InputError(f"{full} is given twice.")
        control = controls[key] = _control(site, key, values)
        control.description = f"{key} ({unit})" if (unit := unit_of(full)) else key
    check_channels(site, controls)
    _warn_if_idle(site, controls)
    room = max(_LABEL_WIDTH, *(_LETTER_WIDTH * len(each.description) for each in controls.values()))
    for control in controls.values():
        control.style.description_width = f"{room}px"
        control.layout.width = f"{room + _SLIDER_WIDTH}px"
    return controls


def _warn_if_idle(site: Site, keys: Collection[str]) -> None:
    # A menu of modes, sources or schemes can bring any key into play.
    if any(role_of(site, key).endswith((".mode", "source", ".scheme")) for key in keys):
        return
    for key in keys:
        if reason := why_idle(site, key):
            by_mode = not role_of(site, key).startswith(("parameter", "outside.", "layout."))
            warn(reason + " Change the mode, or give it a control too." * by_mode)


def _usual(site: Site) -> dict[str, Any]:
    wanted = ["outside.voltage", "outside.bulk"] * (site.outside is not None)
    for prefix, group in site.groups().items():
        is_placed = group is site and site.positions is not None
        wanted += [f"{prefix}channels"] * (not is_placed) + [f"{prefix}permeability"]
        wanted += [prefix + group.gating.key_of(name) for name in group.gating.numbers]
    if site.layout is not None:
        wanted += ["layout.spacing"] * bool(site.layout.grid) + ["layout.contact"]
    keys: dict[str, Any] = {key: None for key in wanted if not why_idle(site, key)}
    for name in DOMAINS:
        domain = getattr(site, name)
        keys[f"{name}.bulk"] = None
        parts = ["tau"] * domain.has_volume + [*SPACE_KEYS] * domain.in_space
        parts += ["buffer.total", "buffer.kd"] * domain.is_buffered
        keys |= dict.fromkeys(f"{name}.{part}" for part in parts)
        # A slider can push the ions past a fixed cap, so offer "auto" beside it.
        if domain.mode == "counted" and domain.max_ions is not None:
            keys[f"{name}.max_ions"] = [domain.max_ions, "auto"]
    return keys


def _control(site: Site, key: str, values: Any) -> widgets.ValueWidget:
    full, role = site.full_key(key), role_of(site, key)
    present = None if role in ("gating.scheme", "layout.positions") else site.value(key)
    if role == "layout.grid" and present:
        present = "{}x{}".format(*present)
    if role == "gating.opens_with":
        present = site.groups()[split_key(full)[0]].gating.needed_to_open
    if not isinstance(present, Real | str | None):
        raise InputError(f"{key} is not a number or a word, so it cannot have a slider.")
    if full.endswith(".max_ions") and present is None:
        present = "auto"
    if values is None:
        values = _around(site, key, present)
    is_range = isinstance(values, tuple) and not any(isinstance(v, str) for v in values)
    if not is_range:
        return _choice(site, key, values, present)
    is_word = isinstance(present, str | bool) and role != "parameter" and not is_whole(site, key)
    if role == "gating.scheme" or is_word:
        raise InputError(f"{key} is not a number: give a list of its values, not a range.")
    return _slider(key, values, present, is_whole(site, key), unit_of(full) in _SPANS)


def _around(site: Site, key: str, present: Any) -> Any:
    """The values of a key that came with none."""
    full = site.full_key(key)
    if full in (f"{name}.mode" for name in DOMAINS):
        domain = getattr(site, full.partition(".")[0])
        if domain.in_space and domain.volume is None:
            return ["clamped", *IN_SPACE]
        can_be_in_space = domain.offset and (domain.positions or site.layout)
        return [mode for mode in get_args(Mode) if can_be_in_space or mode not in IN_SPACE]
    if isinstance(present, bool):
        return [False, True]
    role = role_of(site, key)
    if role == "layout.grid" and site.layout is not None and site.layout.grid:
        rows, columns = site.layout.grid  # one more column multiplies the states many times over
        return [f"{r}x{c}" for r in range(1, rows + 1) for c in range(1, columns + 1)]
    if role == "source":
        return ["lumen", "outside"]
    if role == "parameter" and isinstance(present, str):
        raise InputError(
            f"{key} is the expression {present!r}. Slide a parameter that it names, or give it a "
            "range, whose numbers then replace the expression."
        )
    if role in ("gating.subunits", "gating.opens_with"):
        gating = site.groups()[split_key(full)[0]].gating
        if role == "gating.subunits":
            return gating.opens_with or 1, present + _MORE_SUBUNITS
        if gating.subunits == 1:
            raise InputError(f"{key} can only be 1, since the channel has no subunits.")
        return 1, gating.subunits
    if is_whole(site, key) and present == "auto":
        present = starting_caps(site).get(full.partition(".")[0])
    if not isinstance(present, int | float):
        raise InputError(f"{key} has no number to start from. Give it a range or a list of values.")
    if is_whole(site, key):
        return 1, max(2 * present, present + 4)
    if span := _SPANS.get(unit_of(full) or ""):
        return min(span[0], present), max(span[1], present), _SPAN_STEP
    return tuple(sorted((present / 10, present * 10))) if present else (0, 1)


def _slider(
    key: str, ends: tuple[Any, ...], present: Any, whole: bool, linear: bool
) -> widgets.ValueWidget:
    fault = f"The range of {key} is (low, high) or (low, high, step), not {shown(ends)}"
    try:
        numbers: list[float] = [(whole_number if whole else real_number)(end) for end in ends]
    except InputError as error:
        raise InputError(f"{fault}: each {error}") from None
    if len(numbers) not in (2, 3):
        raise InputError(f"{fault}. Put single values in a list.")
    low, high, *step = numbers
    if not 0 < high - low < math.inf or (step and not 0 < step[0] <= high - low):
        raise InputError(f"{fault}: low is below high, and a step fits between them.")
    value = min(max(present, low), high) if isinstance(present, int | float) else high
    if whole:
        # Each value needs a new chain, so solve only where the slider is let go.
        stride = step[0] if step else 1
        return widgets.IntSlider(value, low, high, stride, continuous_update=False)
    shared = {"value": value, "readout_format": ".5g"}
    if step or linear or low <= 0 or high < _LOG_RATIO * low:
        stride = step[0] if step else (high - low) / _STEPS
        return widgets.FloatSlider(min=low, max=high, step=stride, **shared)
    low, high = math.log10(low), math.log10(high)
    return widgets.FloatLogSlider(min=low, max=high, step=(high - low) / _STEPS, **shared)


def _choice(site: Site, key: str, values: Any, present: Any) -> widgets.ValueWidget:
    options = list(dict.fromkeys(point[key] for point in points_of(site, {key: values})))
    if not 2 <= len(options) <= _MOST_CHOICES:
        raise InputError(
            f"Give {key} a range (low, high) or from 2 to {_MOST_CHOICES} values, not "
            f"{shown(values)}. To fix it at one value, use site.replace."
        )
    value = present if present in options else options[0]
    if any(isinstance(option, str | bool) for option in options):
        return widgets.Dropdown(options=options, value=value)
    return widgets.SelectionSlider(options=options, value=value, continuous_update=False)
