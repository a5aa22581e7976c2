"""The free parameters of a fit and their bounds, checked."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from casite.analysis.fitting.coordinates import Coordinate
from casite.core.checks import is_number
from casite.errors import InputError
from casite.model.network.compiling import network_of
from casite.model.spec.roles import role_of, unit_of
from casite.model.spec.schema import shown
from casite.model.spec.site import Site

# In mV, about what changes a gating rate e-fold.
_VOLTAGE_STEP = 10.0


def free_keys(site: Site, free: object) -> list[str]:
    """The full keys, from a list or from text with commas."""
    names: Any = free.split(",") if isinstance(free, str) else free
    names = list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"Give the free parameters as a list of keys, not {shown(free)}.")
    keys = [site.full_key(name.strip()) for name in names if name.strip()]
    if not keys:
        raise InputError("Name at least one parameter to fit (--free).")
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is named twice among the free parameters.")
    return keys


def coordinates_of(
    site: Site, conditions: Sequence[Site], keys: Sequence[str], bounds: object
) -> list[Coordinate]:
    """One for each key. It must be a parameter under at least one of the `conditions`."""
    known = dict.fromkeys(key for each in conditions for key in network_of(each).parameters)
    for key in keys:
        if key not in known or not is_number(site.value(key)):
            raise InputError(
                f"{key} is no continuous parameter of this site, so it cannot be fitted. "
                f"Choose from {', '.join(known)}."
            )
    limits = _limits(site, keys, {} if bounds is None else bounds)
    return [_coordinate(site, key, *limits.get(key, (-math.inf, math.inf))) for key in keys]


def _limits(site: Site, keys: Sequence[str], bounds: object) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping):
        raise InputError(f"Give bounds as a mapping of keys to (low, high), not {shown(bounds)}.")
    limits = {}
    for name, pair in bounds.items():
        key = site.full_key(name)
        if key not in keys:
            raise InputError(f"{key} has bounds, but is not among the free parameters.")
        if key in limits:
            raise InputError(f"{key} has bounds twice.")
        ends: list[Any] = list(pair) if isinstance(pair, Iterable) else []
        if len(ends) != 2 or not all(end is None or is_number(end) for end in ends):
            raise InputError(
                f"The bounds of {key} must be (low, high), with None for no bound, not "
                f"{shown(pair)}."
            )
        low = -math.inf if ends[0] is None else float(ends[0])
        high = math.inf if ends[1] is None else float(ends[1])
        if not low < high:
            raise InputError(
                f"The lower bound of {key}, {low:g}, must be below its upper, {high:g}."
            )
        limits[key] = low, high
    return limits


def _coordinate(site: Site, key: str, low: float, high: float) -> Coordinate:
    """A scheme's parameter is taken to be positive, unless its guess or its bounds say not."""
    is_voltage = unit_of(key) == "mV"
    if not is_voltage and role_of(site, key) != "parameter":
        if high <= 0:
            raise InputError(f"{key} cannot be negative, so its upper bound must be above 0.")
        low = max(low, 0.0)
    guess = min(max(float(site.value(key)), low), high)
    if is_voltage:
        return Coordinate(key, guess, low, high, _VOLTAGE_STEP)
    if guess > 0 and not -math.inf < low < 0:
        return Coordinate(key, guess, low, high)
    width = high - low
    return Coordinate(key, guess, low, high, width / 4 if width < math.inf else abs(guess) or 1.0)
