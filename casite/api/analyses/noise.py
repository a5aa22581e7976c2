"""`noise`: how much the fluctuations of a few ions matter."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from casite.analysis.extrapolation import extrapolate_statistic
from casite.api.display import Record, Row
from casite.api.sites import SiteLike, site_of
from casite.api.solving import solve
from casite.core.progress import progress
from casite.errors import InputError, NoAnswerError, TooLargeError, warn
from casite.model.network.compiling import network_of
from casite.model.network.parts import Statistic
from casite.model.network.reporting import flatten, nested
from casite.model.spec.domain import DOMAINS
from casite.model.spec.site import Site

if TYPE_CHECKING:
    import pandas as pd

    from casite.figures.drawing import Figures

# A solve holds each statistic to this part of itself, though its estimate may be smaller.
_LEAST_DOUBT = 1e-7

# Each statistic's limit and its uncertainty, which are NaN if it has none.
_Limits = dict[str, tuple[float, float]]


@dataclass(frozen=True, repr=False, eq=False)
class Noise(Record):
    """A site's statistics as the noise of counting ions is scaled down.

    Attributes
    ----------
    name : str
        The site's name.
    scales : dict
        For each scale, the statistics of `solve`, in their units.
    limit, uncertainty : dict
        Each statistic with no noise, and its error. None if extrapolated from one scale.
    left_out : tuple of float
        The scales that were too large for this machine.
    limit_from : str
        "continuous" if the limit is the site with a continuous domain, or else "extrapolation".
    note : str
        The same in words, with the reason for extrapolating.

    Examples
    --------
    >>> list(casite.noise(casite.load("small").replace(channels=1), [1, 2]).scales)
    [1.0, 2.0]
    """

    name: str
    scales: dict[float, dict[str, Any]]
    limit: dict[str, Any]
    uncertainty: dict[str, Any]
    left_out: tuple[float, ...]
    _statistics: dict[str, Statistic]
    limit_from: str = "extrapolation"
    note: str = ""

    def to_frame(self) -> pd.DataFrame:
        """One row a scale, and a last one for the limit, whose scale is infinite.

        Examples
        --------
        >>> found = casite.noise(casite.load("small").replace(channels=1), [1, 2])
        >>> found.to_frame().index.tolist()
        [1.0, 2.0, inf]
        """
        import pandas as pd

        rows = {scale: flatten(each) for scale, each in self.scales.items()}
        rows[math.inf] = flatten(self.limit)
        frame = pd.DataFrame.from_dict(rows, orient="index")[list(rows[math.inf])]
        return frame.astype(float).rename_axis("scale")

    def _figures(self) -> Figures:
        from casite.figures.charts.parameters import noise as chart
        from casite.figures.drawing import Figures

        limits = partial(chart, doubts=flatten(self.uncertainty), statistics=self._statistics)
        return Figures("counting noise", {"noise": partial(limits, table=self.to_frame())})

    def to_dict(self) -> dict[str, Any]:
        """What `casite noise --json` prints.

        Examples
        --------
        >>> list(casite.noise(casite.load("small").replace(channels=1), [1, 2]).to_dict())
        ['scales', 'limit', 'uncertainty', 'left_out', 'limit_from', 'note']
        """
        return {
            "scales": {f"{scale:.15g}": each for scale, each in self.scales.items()},
            "limit": self.limit,
            "uncertainty": self.uncertainty,
            "left_out": list(self.left_out),
            "limit_from": self.limit_from,
            "note": self.note,
        }

    def _table(self) -> tuple[str, list[Row]]:
        def cells(values: Iterable[Any]) -> str:
            return "".join(f"{'undefined' if v is None else f'{v:.7g}':<14}" for v in values)

        columns = [*map(flatten, self.scales.values()), flatten(self.limit)]
        rows = [("scale", cells(self.scales) + "limit")]
        for name, doubt in flatten(self.uncertainty).items():
            text, unit = cells(column[name] for column in columns), self._statistics[name].unit
            rows.append(
                (
                    name + f" ({unit})" * bool(unit),
                    text + ("" if doubt is None else f"± {doubt:.1e}"),
                )
            )
        return f"{self.name}: counting noise scaled down", [*rows, ("note", self.note)]


def scaled(site: Site, scale: float) -> Site:
    """The site with the same mean concentrations and time constants, and `scale` times the ions."""
    if scale == 1:
        return site
    keys = [f"{prefix}permeability" for prefix in site.groups()]
    keys += [f"{name}.volume" for name in DOMAINS if getattr(site, name).volume is not None]
    keys += ["cytosol.diffusion"] * site.cytosol.in_space
    caps = {f"{name}.max_ions": "auto" for name in network_of(site).amounts}
    return site.replace({key: scale * site.value(key) for key in keys} | caps)


def noise(site: SiteLike, scales: Iterable[float] | str = (1, 2, 4, 8), **solver: Any) -> Noise:
    """The statistics with every volume and the permeability multiplied by each scale.

    That shrinks only the noise of counting ions. It also multiplies the release flux, so the limit
    of `release_flux` is that of the flux over the scale.

    The limit is the site with its counted domain made continuous. Where both domains have a memory,
    or that site has no answer, it is extrapolated from the scales.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        The site, in any form that `load` takes.
    scales : iterable of float, or str
        Positive factors, as a list or as "1,2,4". Extrapolation needs at least two.
    **solver
        The keywords of `solve`, for the scales.

    Returns
    -------
    Noise

    Examples
    --------
    >>> found = casite.noise(casite.load("small").replace(channels=2), scales=[1, 2, 4])
    >>> round(found.limit["open_probability"], 4)
    0.0021
    """
    site = site_of(site)
    rising = _checked(scales)
    if not network_of(site).amounts:
        own = "".join(f" Its continuous {n} is the limit already." for n in network_of(site).drifts)
        warn(f"No domain is counted, so this site has no counting noise to scale down.{own}")
    found: dict[float, dict[str, Any]] = {}
    with progress("Scaling", "scales", len(rising)) as bar:
        for scale in rising:
            try:
                found[scale] = solve(scaled(site, scale), **solver).to_dict()
            except TooLargeError as error:
                if not found:
                    raise
                listed = ", ".join(f"{each:g}" for each in rising[len(found) :])
                warn(f"Scales too large for this machine are left out: {listed}. {error}")
                break
            bar.advance()
    wanted = [each for each in network_of(site).statistics if not each.diagnostic]
    pairs, note = _continuous_limits(site, wanted)
    source = "continuous" if pairs else "extrapolation"
    records = {scale: flatten(record) for scale, record in found.items()}
    pairs = pairs or {each.name: _limit(each, records) for each in wanted}
    limit, doubt = (nested(wanted, {name: p[k] for name, p in pairs.items()}) for k in (0, 1))
    named = {each.name: each for each in wanted}
    return Noise(site.name, found, limit, doubt, tuple(rising[len(found) :]), named, source, note)


def _continuous_limits(site: Site, wanted: list[Statistic]) -> tuple[_Limits, str]:
    """The limits from the continuous site, or none; and a sentence on where they come from."""
    network = network_of(site)
    remembering = [*network.amounts, *network.drifts]
    if len(remembering) != 1:
        reason = "only one domain can be continuous" if remembering else "no domain is counted"
        return {}, f"The limit is extrapolated, since {reason}."
    (name,) = remembering
    changes = {f"{name}.mode": "continuous", f"{name}.max_ions": "auto"}
    try:
        result = solve(site.replace(changes) if network.amounts else site)
    except (NoAnswerError, InputError) as error:
        return {}, f"The limit is extrapolated, since a continuous {name} has no answer. {error}"
    values, doubt = flatten(result.to_dict()), max(result.report.error_estimate, _LEAST_DOUBT)
    limits = {e.name: math.nan if values[e.name] is None else values[e.name] for e in wanted}
    pairs = {key: (value, doubt * abs(value)) for key, value in limits.items()}
    return pairs, f"The limit is the site with a continuous {name}."


def _checked(scales: Iterable[float] | str) -> list[float]:
    try:
        listed: list[Any] = scales.split(",") if isinstance(scales, str) else list(scales)
        rising = sorted({float(scale) for scale in listed})
    except (TypeError, ValueError):
        rising = []
    if not rising or not all(0 < scale < math.inf for scale in rising):
        raise InputError(f"scales must be positive numbers such as 1,2,4,8, not {scales!r}.")
    return rising


def _limit(statistic: Statistic, records: dict[float, dict[str, Any]]) -> tuple[float, float]:
    """A statistic's limit and its uncertainty, by extrapolation."""
    values = [record[statistic.name] for record in records.values()]
    if len(values) < 2 or None in values:
        return math.nan, math.nan
    if statistic.gross:  # a flux grows with the scale
        values = [value / scale for value, scale in zip(values, records, strict=True)]
    return extrapolate_statistic(statistic, list(records), values)
