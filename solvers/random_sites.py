"""Seeded random sites of the kinds that are hard for points, small enough for the whole chain."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from casite.model.spec.site import Site

KINDS = (
    "plain",
    "bistable",
    "slow lumen",
    "nearly empty",
    "kink",
    "steep",
    "buffer",
    "rare",
    "inactivating",
    "population",
    "counted cytosol",
    "both counted",
    "overload",
    "mixed",
)
_MIXABLE = KINDS[1:10]  # a mixed site is of three of these kinds at once
_IONS = 602.214  # in a femtolitre at 1 µM
_BULK = 1000.0
_KINKS = ("min(ca_lumen / half, 1)", "max(ca_lumen / half, 1)", "(0.2 + abs(ca_lumen / half - 1))")


def random_site(kind: str, seed: int) -> Site:
    """A site of one of the `KINDS`, with a counted domain of some hundreds or thousands of ions."""
    random = np.random.default_rng([seed, KINDS.index(kind)])

    kinds = set(random.choice(_MIXABLE, 3, replace=False)) if kind == "mixed" else {kind}

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    channels = int(random.integers(8, 21) if "bistable" in kinds else random.integers(2, 9))
    ions = between(60, 150) if kind == "both counted" else between(200, 2500)
    volume = ions / (_IONS * _BULK)
    tau = between(100, 3000) if "slow lumen" in kinds else between(1, 30)
    # How many times faster all channels drain the lumen than it refills.
    drain = between(50, 1000) if "nearly empty" in kinds else between(0.3, 20)
    permeability = drain * volume / (tau * channels)
    # What all channels add to the cytosol from a full lumen, in µM.
    rise = between(10, 100)
    lumen: dict[str, Any] = {"mode": "counted", "bulk": _BULK, "volume": volume, "tau": tau}
    cytosol: dict[str, Any] = {"mode": "fast", "bulk": 0.1, "volume": 1e-3}
    cytosol["tau"] = rise * 1e-3 / (channels * permeability * _BULK)
    values = {"k": between(1e-3, 0.5), "back": between(0.1, 2), "gain": between(0.3, 30)}
    opening = {"from": "C", "to": "O", "rate": f"k + gain * (ca / {rise})^2"}
    states = ["C", "O"]
    steps: list[dict[str, Any]] = [opening, {"from": "O", "to": "C", "rate": "back"}]
    more: dict[str, Any] = {}
    if "bistable" in kinds:
        values |= {"k": between(1e-4, 1e-2), "gain": values["back"] * between(5, 60)}
        permeability *= (weaker := between(0.2, 2) / drain)
        cytosol["tau"] /= weaker
    if "rare" in kinds:
        values |= {"k": between(1e-14, 1e-6), "gain": between(1e-3, 1)}
    if kinds & {"kink", "steep"}:
        values["half"] = _BULK * (1 + drain * random.uniform(0.2, 0.9)) / (1 + drain)
        power = int(random.integers(4, 13))
        load = f"1 / (1 + (half / (ca_lumen + 1))^{power})"
        load = str(random.choice(_KINKS)) if "kink" in kinds else load
        opening["rate"] = f"({opening['rate']}) * {load}"
    if "buffer" in kinds:
        kd, bound = between(30, 2000), between(2, 30)
        lumen["buffer"] = {"total": bound * (_BULK + kd), "kd": kd}
        lumen["volume"] /= (1 + bound) / 2
        lumen["tau"] /= (1 + bound) / 2
    if "inactivating" in kinds:
        states.append("I")
        steps.append({"from": "O", "to": "I", "rate": f"{between(0.01, 1)} * ca / {rise}"})
        steps.append({"from": "I", "to": "C", "rate": between(1e-3, 0.1)})
    if "population" in kinds:
        trigger = [{"from": "C", "to": "O", "rate": between(1e-3, 0.3)}]
        trigger.append({"from": "O", "to": "C", "rate": between(0.3, 3)})
        gating = {"states": ["C", "O"], "open": ["O"], "transitions": trigger}
        own = {"channels": int(random.integers(1, 4)), "source": "outside", "gating": gating}
        more["populations"] = {"lcc": own | {"permeability": permeability * between(0.05, 1)}}
        more["outside"] = {"bulk": 1800, "voltage": random.uniform(-60, 10)}
    if kind == "overload":  # opening grows e-fold over about one deviation of the full lumen
        width = _BULK / math.sqrt(ions) * between(0.5, 5)
        opening["rate"] = f"k * exp((ca_lumen - {_BULK}) / {width}) + gain * (ca / {rise})^2"
    if kind in ("counted cytosol", "both counted"):
        if kind == "counted cytosol":
            lumen = {"mode": "clamped", "bulk": _BULK}
        else:
            channels = min(channels, 3)
        held = between(200, 2000) if kind == "counted cytosol" else between(1, 4)
        cytosol |= {"mode": "counted", "volume": held / (_IONS * rise), "tau": between(0.02, 2)}
        permeability = rise * cytosol["volume"] / (cytosol["tau"] * channels * _BULK)
        steps.append({"from": "C", "to": "O", "rate": values["gain"] / rise**2, "binds": 2})
        opening["rate"] = "k"
        del values["gain"]
    gating = {"states": states, "open": ["O"], "transitions": steps, "parameters": values}
    more |= {"channels": channels, "permeability": permeability, "gating": gating}
    more |= {"lumen": lumen, "cytosol": cytosol}
    return Site(**more)
