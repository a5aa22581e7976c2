"""From keys and ranges to sliders and menus."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, get_args

import ipywidgets as widgets

from casite.errors import InputError, warn
from casite.model.chain.caps import starting_caps
from casite.model.spec.domain import DOMAINS, IN_SPACE, SPACE_KEYS, Mode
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
_UNITS = {"permeability": "fL/ms", "lumen.buffer.total": "µM", "lumen.buffer.kd": "µM"}
_UNITS |= {"cytosol.diffusion": "µm²/ms", "cytosol.length": "µm", "cytosol.offset": "µm"}
_UNITS |= {
    f"{domain}.{key}": unit
    for domain in DOMAINS
    for key, unit in (("bulk", "µM"), ("volume", "fL"), ("tau", "ms"))
}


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
        control.description = f"{key} ({_UNITS[full]})" if full in _UNITS else key
    check_channels(site, controls)
    # A menu of modes can bring any key into play.
    if not any(f"{name}.mode" in controls for name in DOMAINS):
        for reason in filter(None, (why_idle(site, key) for key in controls)):
            warn(f"{reason} Change the mode, or give it a control too.")
    room = max(_LABEL_WIDTH, *(_LETTER_WIDTH * len(each.description) for each in controls.values()))
    for control in controls.values():
        control.style.description_width = f"{room}px"
        control.layout.width = f"{room + _SLIDER_WIDTH}px"
    return controls


def _usual(site: Site) -> dict[str, Any]:
    keys: dict[str, Any] = {} if site.cytosol.in_space else {"channels": None}
    keys["permeability"] = None
    for name in site.gating.parameters:
        keys[site.full_key(f"gating.parameters.{name}")] = None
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
    full = site.full_key(key)
    present = None if full == "gating.scheme" else site.value(key)
    if not isinstance(present, Real | str | None):
        raise InputError(f"{key} is not a number or a word, so it cannot have a slider.")
    if full.endswith(".max_ions") and present is None:
        present = "auto"
    if values is None:
        values = _around(site, key, present)
    is_range = isinstance(values, tuple) and not any(isinstance(v, str) for v in values)
    if not is_range:
        return _choice(site, key, values, present)
    if full == "gating.scheme" or (isinstance(present, str | bool) and not is_whole(site, key)):
        raise InputError(f"{key} is not a number: give a list of its values, not a range.")
    return _slider(key, values, present, is_whole(site, key))


def _around(site: Site, key: str, present: Any) -> Any:
    """The values of a key that came with none."""
    full = site.full_key(key)
    if full in (f"{name}.mode" for name in DOMAINS):
        domain = getattr(site, full.partition(".")[0])
        if domain.in_space and domain.volume is None:
            return ["clamped", *IN_SPACE]
        return [mode for mode in get_args(Mode) if domain.positions or mode not in IN_SPACE]
    if isinstance(present, bool):
        return [False, True]
    if is_whole(site, key) and present == "auto":
        present = starting_caps(site).get(full.partition(".")[0])
    if not isinstance(present, int | float):
        raise InputError(f"{key} has no number to start from. Give it a range or a list of values.")
    if is_whole(site, key):
        return 1, max(2 * present, present + 4)
    return tuple(sorted((present / 10, present * 10))) if present else (0, 1)


def _slider(key: str, ends: tuple[Any, ...], present: Any, whole: bool) -> widgets.ValueWidget:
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
    if step or low <= 0 or high < _LOG_RATIO * low:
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
