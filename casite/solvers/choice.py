"""A method from its name and settings."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from casite.errors import InputError, suggestion
from casite.solvers.auto import Auto
from casite.solvers.gth import GTH
from casite.solvers.method import Method
from casite.solvers.multilevel.method import Multilevel
from casite.solvers.on_points import Collocation
from casite.solvers.power.method import BlockPower

_METHODS: dict[str, tuple[Any, dict[str, Any]]] = {
    "auto": (Auto, {}),
    "gth": (GTH, {}),
    "multilevel": (Multilevel, {}),
    "collocation": (Collocation, {}),
    "power": (BlockPower, {"block": 1}),
    "block": (BlockPower, {}),
    "window": (BlockPower, {"block": 1, "window": 4}),
}


def choose_method(method: Method | str | None = None, **settings: Any) -> Method:
    """A method from its name and settings, where None leaves a setting at its default."""
    given = {key: value for key, value in settings.items() if value is not None}
    if "client" in given:
        given["scheduler"] = given.pop("client")
    if isinstance(method, Method):
        if given:
            raise InputError(f"Give {', '.join(given)} to {type(method).__name__}(...) itself.")
        return method
    name = method
    if name is None:  # a block or a window can mean only one family
        name = "block" if "block" in given else "window" if "window" in given else "auto"
    if not isinstance(name, str) or name not in _METHODS:
        raise InputError(f"Unknown method {name!r}.{suggestion(str(name), _METHODS)}")
    kind, defaults = _METHODS[name]
    if kind is GTH:
        given.pop("max_steps", None)  # it takes no steps, so it meets any limit
    if kind is not BlockPower:
        given.pop("seed", None)  # nothing else is random, so every seed gives the same answer
    known = [item.name for item in fields(kind)]
    for key in given.keys() - known:
        others = [n for n, (other, _) in _METHODS.items() if key in other.__dataclass_fields__]
        advice = f" It belongs to {', '.join(others)}." if others else suggestion(key, known)
        raise InputError(f"The method {name!r} has no setting {key!r}.{advice}")
    return kind(**(defaults | given))
