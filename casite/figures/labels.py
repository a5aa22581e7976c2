"""Axis labels, with units, for the names of statistics and of a site's keys."""

from __future__ import annotations

from casite.model.network.parts import Statistic
from casite.model.spec.gating import Gating, Transition

_LABELS = {
    "time": "Time (ms)",
    "n_open": "Open channels",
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
    "gating.holds_ions": "Channels hold ions",
    "open_probability": "Open probability",
    "score": "Score",
    "mean_open_time": "Mean open time (ms)",
    "mean_closed_time": "Mean closed time (ms)",
    "release_flux": "Release flux (ions/ms)",
    "spark_probability": "Probability that a spark has begun",
    "sparks.threshold": "Spark threshold (open channels)",
    "sparks.frequency": "Spark frequency (1/s)",
    "sparks.mean_duration": "Mean spark duration (ms)",
    "sparks.mean_interval": "Mean interval between sparks (ms)",
    "sparks.mean_ions_released": "Mean release in a spark (ions)",
    "sparks.fidelity": "Spark fidelity",
    "sparks.non_spark_leak": "Non-spark leak (ions/ms)",
}
_OF_A_DOMAIN = {
    "mean": "mean {} Ca²⁺ (µM)",
    "sd": "SD of {} Ca²⁺ (µM)",
    "cap_probability": "probability at the {} cap",
    "bulk": "bulk {} Ca²⁺ (µM)",
    "volume": "{} volume (fL)",
    "tau": "{} time constant (ms)",
    "max_ions": "{} cap (ions)",
    "mode": "{} mode",
}
for _domain, _adjective in (("lumen", "luminal"), ("cytosol", "cytosolic")):
    for _key, _pattern in _OF_A_DOMAIN.items():
        _text = _pattern.format(_adjective)
        _LABELS[f"{_domain}.{_key}"] = _text[0].upper() + _text[1:]


def label_of(name: str, unit: str | None = None) -> str:
    """A name that is the user's own, such as a gating parameter, stays as typed."""
    if name.startswith("occupancy."):
        return f"Occupancy of {name.removeprefix('occupancy.')}"
    return _LABELS.get(name) or (f"{name} ({unit})" if unit else name)


def statistic_label(statistic: Statistic) -> str:
    return label_of(statistic.name, statistic.unit)


def power(base: str, exponent: int) -> str:
    raised = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return base if exponent == 1 else base + raised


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
