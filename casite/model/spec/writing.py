"""A site as the text of a site file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from casite.model.rates.parsing import parse_rate
from casite.model.spec.domain import DOMAINS, Domain
from casite.model.spec.gating import Gating
from casite.model.spec.layout import Layout
from casite.model.spec.places import Positions
from casite.model.spec.transition import Transition


def site_text(site: Mapping[str, Any]) -> str:
    """TOML that needs no other file, laid out as the library's entries are."""
    lines = [f"# {site['description']}"] if site["description"] else []
    lines += [_entry(key, site[key]) for key in ("channels", "permeability")]
    for name in DOMAINS:
        lines += ["", f"[{name}]", *_domain(site[name])]
    if site["layout"] is not None:
        lines += ["", "[layout]", *_layout(site["layout"])]
    if site["outside"] is not None:
        lines += ["", "[outside]", *(_entry(*entry) for entry in site["outside"])]
    lines += _gating("gating", site["gating"])
    for name, population in site["populations"].items():
        table = "populations." + _entry(name, 0).removesuffix(" = 0")
        lines += ["", f"[{table}]", *(_entry(*e) for e in population if e[0] != "gating")]
        lines += _gating(f"{table}.gating", population.gating)
    return "\n".join(lines) + "\n"


def _gating(table: str, gating: Gating) -> list[str]:
    lines = ["", f"[{table}]", _names("states", gating.states), _names("open", gating.open)]
    for key in ("holds_ions", "subunits", "opens_with"):
        if (value := getattr(gating, key)) != Gating.model_fields[key].default:
            lines.append(_entry(key, value))
    lines += ["transitions = [", *map(_transition, gating.transitions), "]"]
    if gating.parameters:
        lines += ["", f"[{table}.parameters]"]
        lines += [_entry(name, value) for name, value in gating.parameters.items()]
    return lines


def _entry(key: str, value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e9:
        value = int(value)
    return tomli_w.dumps({key: value}).strip()


def _names(key: str, names: Iterable[str]) -> str:
    quoted = (_entry(key, name).removeprefix(f"{key} = ") for name in names)
    return f"{key} = [{', '.join(quoted)}]"


def _domain(domain: Domain) -> list[str]:
    entries = dict(domain)
    if domain.mode == "counted" and domain.max_ions is None:
        entries["max_ions"] = "auto"
    buffer, positions = entries.pop("buffer"), entries.pop("positions")
    lines = [_entry(key, value) for key, value in entries.items() if value is not None]
    if buffer is not None:
        lines.append(f"buffer = {{ {', '.join(_entry(*entry) for entry in buffer)} }}")
    return lines + _positions(positions)


def _layout(layout: Layout) -> list[str]:
    lines = [f"grid = {list(layout.grid)}"] if layout.grid else _positions(layout.positions)
    for key in ("spacing", "unit", "contact", "mean_field"):
        if (value := getattr(layout, key)) not in (None, False) or key == "contact":
            lines.append(_entry(key, value))
    return lines


def _positions(positions: Positions) -> list[str]:
    if positions is None:
        return []
    return ["positions = [", *(f"  [{x!r}, {y!r}]," for x, y in positions), "]"]


def _transition(transition: Transition) -> str:
    rate = transition.rate
    plain = rate.expression.is_Number and parse_rate(float(rate.expression)) == rate
    entries = [
        _entry("from", transition.source),
        _entry("to", transition.target),
        _entry("rate", float(rate.expression) if plain else rate.text),
    ]
    if transition.binds:
        entries.append(_entry("binds", transition.binds))
    return f"  {{ {', '.join(entries)} }},"
