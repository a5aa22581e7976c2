"""Every statistic of a site, as a formula in means and flows.

One that is written here is solved, simulated, differentiated and swept, and with `in_course` it is
a column of time courses.
"""

from __future__ import annotations

from casite.model.network.parts import Statistic
from casite.model.network.scope import Scope
from casite.model.spec.site import Site

_FLUX = "ions/ms"
# These are chances from rest, and no means over π: `analysis.ignition` finds them.
IGNITION = Statistic(("ignition", "mean"), "mean ignition", largest=1)
IGNITION_ONE_LOWER = Statistic(
    ("ignition", "mean_one_lower"), "mean ignition, one threshold lower", largest=1
)


def add_statistics(top: Scope, site: Site) -> None:
    """They are reported in this order."""
    opened = _add_open_probability(top, ())
    score = Statistic(("score",), "Score")
    top.statistic(score, "variance / (channels * n)", variance=top.variance("n_open"), n=opened)
    _add_dwell_times(top, (), 0, opened)
    _add_flux(top, ("release_flux",), "release flux", "flux", "gross_flux", "ions_released")
    _add_occupancy(top, (), 0)
    for name, free, spread in (("lumen", "ca_lumen", "0"), ("cytosol", "ca", "ca_spread")):
        mean = Statistic((name, "mean"), name, "µM", in_course=True)
        top.statistic(mean, "mean", mean=top.mean(free))
        parts = {"in_time": top.variance(free), "in_space": top.mean(spread)}
        sd = Statistic((name, "sd"), f"{name} sd", "µM")
        top.statistic(sd, "sqrt(in_time + in_space)", **parts)
        if name in top.network.amounts:
            at_cap = Statistic((name, "cap_probability"), f"{name} at its cap", diagnostic=True)
            top.statistic(at_cap, "mean", mean=top.within(name).mean("max(ions + 1 - cap, 0)"))
    for pool, name in enumerate(site.populations, start=1):
        own, path = top.within(f"populations.{name}"), ("populations", name)
        _add_dwell_times(own, path, pool, _add_open_probability(own, path))
        _add_occupancy(own, path, pool)
        _add_flux(own, (*path, "flux"), _label(path, "flux"), "net_flux", "gross_flux")
    if site.has_influx:
        _add_flux(
            top, ("influx",), "influx", "K * (E - X * ca)", "K * (E + X * ca)", "ions_entered"
        )
    _add_spark_statistics(top)


def _label(path: tuple[str, ...], text: str) -> str:
    return " ".join((*path[1:], text))


def _add_open_probability(own: Scope, path: tuple[str, ...]) -> str:
    """Returns the mean number of open channels."""
    opened, label = own.mean("n_open"), _label(path, "open probability")
    share = Statistic((*path, "open_probability"), label, in_course=True, largest=1)
    own.statistic(share, "n / channels", n=opened)
    return opened


def _add_dwell_times(own: Scope, path: tuple[str, ...], pool: int, opened: str) -> None:
    closings = own.flow(pool, -1)
    # Closed channels have their own mean, since N − E[n] would cancel where nearly all are open.
    for kind, count in (("open", opened), ("closed", own.mean("channels - n_open"))):
        time = Statistic((*path, f"mean_{kind}_time"), _label(path, f"mean {kind} time"), "ms")
        own.statistic(time, "n / closings", n=count, closings=closings)


def _add_occupancy(own: Scope, path: tuple[str, ...], number: int) -> None:
    pool = own.network.pools[number]
    for state in pool.states:
        share = Statistic(
            (*path, "occupancy", state), _label(path, f"occupancy {state}"), largest=1
        )
        count = own.mean("n", n=own[f"count({state})"])
        own.statistic(share, f"n / (channels * {pool.subunits})", n=count)


def _add_flux(
    own: Scope, path: tuple[str, ...], label: str, net: str, gross: str, integral: str = ""
) -> None:
    flux = Statistic(path, label, _FLUX, bool(integral), integral, gross=own.mean(gross))
    own.statistic(flux, "mean", mean=own.mean(net))


def _add_spark_statistics(top: Scope) -> None:
    """A spark begins when n_open reaches a threshold after having been 0, and ends at 0."""
    means = {"ended": top.flow(0, -1, 1, "inside"), "first_openings": top.flow(0, 1, 0, "outside")}
    for phase in ("inside", "outside"):
        means[phase] = top.mean("1", phase)
        means[f"flux_{phase}"] = top.mean("flux", phase)
    for name, label, unit, text in (
        ("frequency", "spark frequency", "per s", "1000 * ended"),
        ("mean_duration", "mean duration", "ms", "inside / ended"),
        ("mean_interval", "mean interval", "ms", "outside / ended"),
        ("mean_ions_released", "mean release", "ions a spark", "flux_inside / ended"),
        ("fidelity", "fidelity", "", "ended / first_openings"),
        ("non_spark_leak", "non-spark leak", _FLUX, "flux_outside"),
    ):
        top.statistic(Statistic(("sparks", name), label, unit), text, **means)
