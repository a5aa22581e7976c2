"""How calcium moves between the reservoirs, the two domains and the pores.

A domain has a driving concentration u and a resistance r, which is 0 unless it is fast. The open
pores from the lumen have the permeability p, and are in series with the two resistances.
"""

from __future__ import annotations

import math

from casite.model.network.parts import Amount, Drift
from casite.model.network.scope import Scope
from casite.model.spec.domain import DOMAINS, Domain
from casite.model.spec.site import Site

# Boltzmann's constant over the elementary charge, in mV per K.
_MILLIVOLTS_PER_KELVIN = 0.08617333262
_CONCENTRATION = {"lumen": "ca_lumen", "cytosol": "ca"}


def add_domain(top: Scope, name: str, domain: Domain) -> None:
    """A domain's parameters, and if it has a memory, its free concentration."""
    own = top.within(name)
    own.parameter("bulk", domain.bulk)
    if domain.has_volume:
        for key in ("volume", "tau"):
            own.parameter(key, getattr(domain, key))
        own.define("G", "volume / tau")
    if domain.mode == "continuous":
        top.network.drifts[name] = Drift(f"{name}.free", f"{name}.speed", f"{name}.capacity")
        buffer = {key: own.parameter(f"buffer.{key}", value) for key, value in domain.buffer or ()}
        slope = " * (1 + total * kd / (kd + free)^2)" * bool(buffer)
        own.define("capacity", f"K * volume{slope}", **buffer)
    if domain.mode != "counted":
        return
    cap = own.constant("cap", math.inf if domain.max_ions is None else float(domain.max_ions))
    fixed = (f"{name}.volume", f"{name}.max_ions")
    top.network.amounts[name] = Amount(f"{name}.ions", f"{name}.steady", cap, fixed)
    own.define("capacity", "K * volume")
    if domain.buffer is None:
        own.define("free", "ions / capacity")
    else:
        buffer = {key: own.parameter(f"buffer.{key}", value) for key, value in domain.buffer}
        own.define("whole", "ions / capacity")
        own.define("spare", "kd + total - whole", **buffer)
        # The root of u + total·u/(kd + u) = whole, in the form that is exact near 0.
        own.define("free", "2 * kd * whole / (spare + sqrt(spare^2 + 4 * kd * whole))", **buffer)


def add_transport(top: Scope, site: Site) -> None:
    """`ca`, `ca_lumen`, the fluxes, and the events that move ions."""
    _add_pores(top, site)
    fast = [name for name in DOMAINS if getattr(site, name).mode == "fast"]
    _add_concentrations(top, site, fast)
    top.define("pores", "K * p / series")
    top.define("flux", "pores * (u_lumen - u_cytosol)")
    top.define("gross_flux", "pores * (u_lumen + u_cytosol)")
    top.event("release", "pores * u_lumen", {"lumen": -1, "cytosol": 1})
    top.event("uptake", "pores * u_cytosol", {"lumen": 1, "cytosol": -1})
    remembering = [*top.network.amounts, *top.network.drifts]
    for name in remembering:
        top.within(name).event("refill", "K * G * bulk", {name: 1})
        top.within(name).event("loss", "K * G * free", {name: -1})
    if site.has_influx:
        top.event("entry", "K * E", {"cytosol": 1})
        top.event("exit", "K * X * ca", {"cytosol": -1})
    for name, population in site.populations.items():
        own = top.within(f"populations.{name}")
        text = "K * (inward {} outward * ca)"
        if population.source == "lumen":
            text = "K * open_pores / series * (u_lumen {} u_cytosol)"
        own.define("net_flux", text.format("-"))
        own.define("gross_flux", text.format("+"))
    if top.network.amounts:
        _add_steady_counts(top, site, [*fast, *remembering])


def add_speeds(top: Scope) -> None:
    """Each continuous domain's speed. This comes once all events are known."""
    for drift in top.network.drifts.values():
        rates = {f"rate{k}": rate for k, (rate, _) in enumerate(drift.terms)}
        net = " + ".join(f"{ions} * rate{k}" for k, (_, ions) in enumerate(drift.terms))
        top.define(drift.speed, f"({net}) / capacity", capacity=drift.capacity, **rates)


def _add_pores(top: Scope, site: Site) -> None:
    """p, and the terms E and X of the Goldman-Hodgkin-Katz influx, K·(E − X·ca)."""
    if site.outside is not None:
        keys = {key: top.parameter(f"outside.{key}", value) for key, value in site.outside}
        top.define("x", f"2 * voltage / ({_MILLIVOLTS_PER_KELVIN} * temperature)", **keys)
    terms: dict[str, list[str]] = {"p": [], "E": [], "X": []}
    for prefix, group in site.groups().items():
        own = Scope(top.network, prefix)
        pores = own.define("open_pores", "n_open * permeability")
        if getattr(group, "source", "lumen") == "lumen":
            terms["p"].append(pores)
        else:
            bulk = "outside.bulk"
            terms["E"].append(own.define("inward", "open_pores * bulk / exprel(x)", bulk=bulk))
            terms["X"].append(own.define("outward", "open_pores / exprel(-x)"))
    for total, parts in terms.items():
        names = {f"part{k}": part for k, part in enumerate(parts)}
        top.define(total, " + ".join(names) or "0", **names)


def _add_concentrations(scope: Scope, site: Site, fast: list[str]) -> None:
    """u and r of each domain, and the two concentrations, when these domains settle at once."""
    for name in DOMAINS:
        own = {key: f"{name}.{key}" for key in ("bulk", "G", "free")}
        u, r = "free" if name in scope.network.amounts | scope.network.drifts else "bulk", "0"
        if name in fast:
            u, r = "bulk", "1 / G"
            if name == "cytosol" and site.outside is not None:
                u, r = "(G * bulk + E) / (G + X)", "1 / (G + X)"
        scope.define(f"u_{name}", u, **own)
        scope.define(f"r_{name}", r, **own)
    scope.define("series", "1 + p * (r_lumen + r_cytosol)" if fast else "1")
    for name, other in (DOMAINS, DOMAINS[::-1]):
        # A weighted mean of the two u, which rounding cannot make negative.
        mixed = f"(u_{name} * (1 + p * r_{other}) + u_{other} * p * r_{name}) / series"
        scope.define(_CONCENTRATION[name], mixed if name in fast else f"u_{name}")


def _add_steady_counts(top: Scope, site: Site, settled: list[str]) -> None:
    """While no channel moves, a counted domain has the mean concentration of a fast one."""
    steady = top.within("steady")
    _add_concentrations(steady, site, settled)
    for name in top.network.amounts:
        bound = " + total * (c / (kd + c))" * (getattr(site, name).buffer is not None)
        names = {key: f"{name}.buffer.{key}" for key in ("total", "kd")}
        names["c"] = steady[_CONCENTRATION[name]]
        top.within(name).define("steady", f"(c{bound}) * capacity", **names)
