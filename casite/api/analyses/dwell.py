"""`dwell_times`: what a recording of one channel at a fixed calcium would show."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.dwell import Dwell
from casite.analysis.large_dwell import LargeDwell
from casite.api.display import Record, Row, quantity
from casite.api.sites import SiteLike, site_of
from casite.api.solving import solve
from casite.api.times import check_quantity, check_times
from casite.core.arrays import Floats
from casite.core.checks import is_number
from casite.errors import InputError, TooLargeError, warn
from casite.model.spec.gating import Gating
from casite.model.spec.population import Channels
from casite.model.spec.roles import group_of
from casite.model.spec.site import Site

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from casite.figures.drawing import Figures

_KINDS = ("open", "closed")
# The default times start at this share of the shortest stay, where every curve is still flat,
# and are enough for a smooth curve over many decades.
_FIRST_TIME, _TIMES = 0.01, 400
# Beyond the first of these, the times share their dense products. Beyond the second, even a few
# hundred such products would take many minutes.
_FEW_STATES, _MOST_STATES = 16, 2000


@dataclass(frozen=True, repr=False, eq=False)
class DwellTimes(Record):
    """One channel's dwell times. `to_frame` has the curves.

    Attributes
    ----------
    name : str
        The site's name.
    ca, ca_lumen : float
        The clamped concentrations, in µM.
    open_probability : float
    mean_open_time, mean_closed_time : float or None
        In ms.
    open_components, closed_components : tuple or None
        Pairs (tau in ms, area), with survival Σ area·exp(−t/tau).
    notes : tuple of str
        Why a value is None.
    population : str or None
        The channel's population. None for one of the site's own.
    voltage : float or None
        The clamped voltage in mV. None if no rate depends on it.

    Examples
    --------
    >>> len(casite.dwell_times("stern-1999", ca=10).closed_components)
    3
    """

    name: str
    ca: float
    ca_lumen: float
    open_probability: float
    mean_open_time: float | None
    mean_closed_time: float | None
    open_components: tuple[tuple[float, float], ...] | None
    closed_components: tuple[tuple[float, float], ...] | None
    notes: tuple[str, ...]
    _curves: dict[str, Floats]
    population: str | None = None
    voltage: float | None = None

    def to_frame(self) -> pd.DataFrame:
        """`time` in ms, and `open_density` (per ms), `open_survival` and the same for closed.

        Examples
        --------
        >>> casite.dwell_times("two-state", times=[0, 1, 2]).to_frame().shape
        (3, 5)
        """
        import pandas as pd

        frame = pd.DataFrame(self._curves)
        frame.attrs = {"analysis": "dwell_times", "site": self.name, **self.to_dict()}
        return frame

    def _figures(self) -> Figures:
        from casite.figures.charts.durations import dwell_times as chart
        from casite.figures.drawing import Figures

        return Figures("dwell times", {"dwell": partial(chart, table=self.to_frame())})

    def to_dict(self) -> dict[str, Any]:
        """What `casite dwell --json` prints.

        Examples
        --------
        >>> list(casite.dwell_times("two-state").to_dict()["open_components"][0])
        ['tau', 'area']
        """
        names = ("ca", "ca_lumen", "open_probability", "mean_open_time", "mean_closed_time")
        given = [name for name in ("population", "voltage") if getattr(self, name) is not None]
        values = {name: getattr(self, name) for name in (*given, *names)}
        for name in ("open_components", "closed_components"):
            pairs = getattr(self, name)
            values[name] = pairs and [{"tau": tau, "area": area} for tau, area in pairs]
        return values | {"notes": list(self.notes)}

    def _table(self) -> tuple[str, list[Row]]:
        rows = [("open probability", quantity(self.open_probability))]
        for kind in _KINDS:
            rows.append((f"mean {kind} time", quantity(getattr(self, f"mean_{kind}_time"), "ms")))
            for tau, area in getattr(self, f"{kind}_components") or ():
                rows.append(("  component", f"tau {quantity(tau, 'ms')}, area {area:.7g}"))
        channel = "channel" if self.population is None else f"{self.population} channel"
        title = f"{self.name}: one {channel} at {self.ca:g} µM, lumen {self.ca_lumen:g} µM"
        title += "" if self.voltage is None else f", {self.voltage:g} mV"
        return title, rows + [("note", note) for note in self.notes]


def dwell_times(
    site: SiteLike,
    ca: float | None = None,
    ca_lumen: float | None = None,
    times: ArrayLike | None = None,
    *,
    population: str | None = None,
    voltage: float | None = None,
) -> DwellTimes:
    """The open and closed dwell-time distributions of one of the site's channels, on its own.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        The site, in any form that `load` takes.
    ca, ca_lumen : float, optional
        The clamped cytosolic and luminal calcium, in µM. By default the two bulk values.
    times : array_like, optional
        In ms. By default 0 and 400 more in geometric steps, which span both distributions.
    population : str, optional
        Take a channel of this population, in place of one of the site's own.
    voltage : float, optional
        The clamped voltage in mV. By default the site's, or without [outside] the scheme's.

    Returns
    -------
    DwellTimes

    Examples
    --------
    >>> round(casite.dwell_times("small", ca=10).mean_open_time, 2)  # 1 / (kom + ki·ca), in ms
    15.38
    """
    site = site_of(site)
    ca = check_quantity("ca", site.cytosol.bulk if ca is None else ca, "µM")
    ca_lumen = check_quantity("ca_lumen", site.lumen.bulk if ca_lumen is None else ca_lumen, "µM")
    grid = None if times is None else check_times(times)
    group = group_of(site, population)
    voltage = _voltage(site, group.gating, voltage)
    result = solve(_alone(site.name, group.gating, ca, ca_lumen, voltage), "gth")
    _warn_if_coupled(group)
    rates, is_open = result.chain.lines.matrix().toarray(), result.chain.space.n_open > 0
    form = LargeDwell if len(rates) > _FEW_STATES else Dwell
    stays = [form.within(rates, result.pi, members) for members in (is_open, ~is_open)]
    if grid is None:
        grid = _grid([stay for stay in stays if stay])

    curves, notes = {"time": grid}, []
    values: dict[str, Any] = {}
    for kind, stay in zip(_KINDS, stays, strict=True):
        both = stay.curves(grid) if stay else np.full((2, len(grid)), np.nan)
        curves[f"{kind}_density"], curves[f"{kind}_survival"] = both
        found = stay.components() if stay else None
        if isinstance(found, str):
            notes.append(f"Components of the {kind} time: {found}.")
        values[f"mean_{kind}_time"] = stay.mean if stay else None
        values[f"{kind}_components"] = tuple(found) if isinstance(found, list) else None
    if not all(stays):
        always = "open" if result.open_probability > 0.5 else "closed"
        held = "calcium" if voltage is None else "calcium and voltage"
        notes.append(f"At this {held} the channel stays {always}, so it has no dwell times.")
    values |= {"population": population, "voltage": voltage}
    return DwellTimes(
        site.name, ca, ca_lumen, result.open_probability, notes=(*notes,), _curves=curves, **values
    )


def _voltage(site: Site, gating: Gating, given: float | None) -> float | None:
    """The voltage that the rates feel, in mV, or None if they feel none."""
    if given is not None and not (is_number(given) and abs(given) <= sys.float_info.max):
        raise InputError(f"voltage must be a finite number of mV, not {given!r}.")
    if "voltage" not in gating.named:
        if given is not None:
            feeling = [name for name, p in site.populations.items() if "voltage" in p.gating.named]
            advice = f" Those of {' and '.join(feeling)} do: give --population (population=)."
            warn(f"This channel's rates do not depend on the voltage.{advice * bool(feeling)}")
        return None
    if given is not None:
        return float(given)
    return gating.numbers.get("voltage") if site.outside is None else site.outside.voltage


def _alone(name: str, gating: Gating, ca: float, ca_lumen: float, voltage: float | None) -> Site:
    """A site of one such channel, with everything that it senses clamped."""
    size = math.comb(gating.subunits + len(gating.states) - 1, gating.subunits)
    if gating.subunits > 1 and size > _MOST_STATES:
        raise TooLargeError(
            f"A channel of {gating.subunits} subunits with {len(gating.states)} states each has "
            f"{size:,} states, and dwell-time curves stop at {_MOST_STATES:,}. For the mean open "
            "and closed times, solve or simulate one channel with both domains clamped."
        )
    tables: dict[str, Any] = {
        "cytosol": {"mode": "clamped", "bulk": ca},
        "lumen": {"mode": "clamped", "bulk": ca_lumen},
    }
    if voltage is not None or gating.lacks_voltage:  # an idle parameter may still name it
        tables["outside"] = {"bulk": 0.0, "voltage": voltage or 0.0}
    if gating.neighbours:
        tables["layout"] = {"positions": [[0, 0]]}
    return Site(name=name, channels=1, permeability=0.0, gating=gating, **tables)


def _grid(stays: list[Dwell]) -> Floats:
    if not stays:
        return np.zeros(1)
    first, last = _FIRST_TIME / max(s.fastest for s in stays), max(s.longest() for s in stays)
    return np.append(0, np.geomspace(first, last, _TIMES))


def _warn_if_coupled(group: Channels) -> None:
    rates = group.gating.rates
    if group.channels > 1 and group.gating.neighbours:
        warn(
            "The rates depend on the neighbours. These dwell times are those of a channel with "
            "no neighbours: every neighbours() is 0."
        )
    names = {str(symbol) for rate in rates for symbol in rate.expression.free_symbols}
    if group.channels > 1 and (names & {"n_open", "channels"} or any(r.counts for r in rates)):
        warn(
            "The rates depend on the other channels. These dwell times are those of a channel on "
            "its own: channels is 1, and n_open and count() see only that channel."
        )
