"""Axis labels, with units, for statistics and for a site's keys.

A statistic's label and unit are those of the network. The tables here have the other columns.
"""

from __future__ import annotations

from casite.formats.statistic_columns import statistic_named
from casite.model.network.parts import Statistic
from casite.model.spec.gating import Gating, Transition
from casite.model.spec.roles import split_key, unit_of
from casite.model.spec.site import Site

_LABELS = {
    "time": "Time (ms)",
    "n_open": "Open channels",
    "open_channels": "Mean open channels",
    "ca": "Cytosolic Ca²⁺ (µM)",
    "ca_lumen": "Luminal Ca²⁺ (µM)",
    "states": "States",
    "channels": "Channels",
    "permeability": "Permeability (fL/ms)",
    "lumen.buffer.total": "Luminal buffer (µM)",
    "lumen.buffer.kd": "Kd of the luminal buffer (µM)",
    "cytosol.diffusion": "Diffusion coefficient (µm²/ms)",
    "cytosol.length": "Length constant (µm)",
    "cytosol.offset": "Offset from the pore (µm)",
    "voltage": "Voltage (mV)",
    "outside.voltage": "Voltage (mV)",
    "outside.bulk": "Ca²⁺ outside (µM)",
    "outside.temperature": "Temperature (K)",
    "gating.subunits": "Subunits of a channel",
    "gating.opens_with": "Active subunits that open a channel",
    "gating.holds_ions": "Channels hold ions",
    "spark_probability": "Probability that a spark has begun",
    "ignition.threshold": "Spark threshold (open channels)",
    "sparks.threshold": "Spark threshold (open channels)",
}
_OF_A_DOMAIN = {
    "bulk": "bulk {} Ca²⁺ (µM)",
    "volume": "{} volume (fL)",
    "tau": "{} time constant (ms)",
    "max_ions": "{} cap (ions)",
    "mode": "{} mode",
}
_ADJECTIVES = {"lumen": "luminal", "cytosol": "cytosolic"}
for _domain, _adjective in _ADJECTIVES.items():
    for _key, _pattern in _OF_A_DOMAIN.items():
        _text = _pattern.format(_adjective)
        _LABELS[f"{_domain}.{_key}"] = _text[0].upper() + _text[1:]


def label_of(name: str, unit: str | None = None) -> str:
    """A name that is the user's own, such as a gating parameter, stays as typed."""
    if name in _LABELS:
        return _LABELS[name]
    if not unit and (statistic := statistic_named(name)):
        return statistic_label(statistic)
    prefix, rest = split_key(name)
    if prefix and rest in _LABELS:
        return f"{prefix.split('.')[1]}: {_LABELS[rest][0].lower()}{_LABELS[rest][1:]}"
    unit = unit or unit_of(name)
    return f"{name} ({unit})" if unit else name


def statistic_label(statistic: Statistic) -> str:
    """The network's label is for a table, whose neighbouring rows give it context. This adds it."""
    text, unit, (*outer, last) = statistic.label, statistic.unit, statistic.path
    if outer[-1:] == ["occupancy"]:
        text = f"{text.removesuffix(last)}of {last}"
    elif outer == ["sparks"] and "spark" not in text + unit:
        text = f"sparks: {text}"
    elif (
        outer and outer[0] in _ADJECTIVES and unit == "µM" and text in (outer[0], f"{outer[0]} sd")
    ):
        text = f"{'SD of' if last == 'sd' else last} {_ADJECTIVES[outer[0]]} Ca²⁺"
    if outer[:1] != ["populations"]:  # its name stays as typed
        text = text[0].upper() + text[1:]
    return f"{text} ({unit})" if unit else text


def power(base: str, exponent: int) -> str:
    raised = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return base if exponent == 1 else base + raised


def site_units(site: Site) -> dict[str, str]:
    """`parameter_units` for the site's own channels and for each population."""
    return {
        prefix + key: unit
        for prefix, group in site.groups().items()
        for key, unit in parameter_units(group.gating).items()
    }


def parameter_units(gating: Gating) -> dict[str, str]:
    """The unit of each plain rate constant, under every spelling of its key."""
    units: dict[str, str] = {}
    for name in gating.parameters:
        orders = {_order(name, step) for step in gating.transitions if name in step.rate.parameters}
        if len(orders) == 1 and (order := orders.pop()) is not None:
            unit = f"{power('µM', -order)} ms⁻¹" if order else "ms⁻¹"
            units |= {prefix + name: unit for prefix in ("", "gating.", "gating.parameters.")}
    return units


def _order(name: str, step: Transition) -> int | None:
    """n, if the rate is a number times this parameter times concentrations to the power n."""
    factors = step.rate.expression.as_powers_dict().items()
    powers = {str(base): exponent for base, exponent in factors if not base.is_number}
    if str(powers.pop(name, None)) != "1" or not powers.keys() <= {"ca", "ca_lumen"}:
        return None
    if not all(each.is_number and float(each).is_integer() for each in powers.values()):
        return None
    return step.binds + int(sum(powers.values()))
