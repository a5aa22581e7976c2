"""`ignition`: the chance that one opening at rest becomes a spark, for each channel."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.differences import log_slope, slope_from_zero
from casite.analysis.ignition.chances import chances_of, mean_and_gradient
from casite.analysis.ignition.iteration import SMALLEST
from casite.analysis.sparks import check_threshold
from casite.api.display import Record, Row, quantity
from casite.api.sites import SiteLike, site_of
from casite.core.arrays import Floats
from casite.errors import InputError, NoAnswerError, warn
from casite.model.network.compiling import network_of
from casite.model.network.reporting import finite
from casite.model.network.statistics import IGNITION
from casite.model.spec.site import Site

if TYPE_CHECKING:
    import pandas as pd

    from casite.figures.drawing import Figures

MEAN = IGNITION.name
# The threshold matters if more than this share of the openings that come within one channel of it
# still die out.
_MATTERS = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Ignition(Record):
    """The chance that one opening at rest becomes a spark. Probabilities have no unit.

    Attributes
    ----------
    site : Site
    threshold : int
        The open channels that make a spark.
    mean : float or None
        The mean of `channels`, weighted by `opening_rates`. None if no channel can open at rest.
    mean_one_lower : float or None
        The mean at a threshold that is one lower. None at a threshold of 1.
    channels : numpy.ndarray
        Each channel's chance, in the layout's order. Exchangeable channels all have the same.
    opening_rates : numpy.ndarray
        Each channel's rate of opening at rest, per ms.
    states : int
        The states between rest and the threshold.
    error_estimate : float
        A bound on the relative error that iteration leaves in any chance; 0 after elimination,
        which leaves only rounding. With a continuous domain it is an estimate.

    Examples
    --------
    >>> found = casite.ignition(casite.load("two-state").replace(channels=5), threshold=3)
    >>> found.mean < found.mean_one_lower, found.states
    (True, 2)
    """

    site: Site
    threshold: int
    mean: float | None
    mean_one_lower: float | None
    channels: Floats
    opening_rates: Floats
    states: int
    error_estimate: float

    @property
    def threshold_matters(self) -> bool:
        """Whether over a tenth of the openings that come one short of the threshold die out."""
        if self.mean is None or self.mean_one_lower is None:
            return self.mean is not None
        return self.mean < (1 - _MATTERS) * self.mean_one_lower

    def to_dict(self) -> dict[str, Any]:
        """What `casite ignition --json` prints.

        Examples
        --------
        >>> casite.ignition("two-state", threshold=1).to_dict()["mean"]
        1.0
        """
        return {
            "site": self.site.name,
            "threshold": self.threshold,
            "mean": self.mean,
            "channels": [finite(chance) for chance in self.channels.tolist()],
            "mean_one_lower": self.mean_one_lower,
            "threshold_matters": self.threshold_matters,
            "states": self.states,
            "error_estimate": self.error_estimate,
        }

    def to_frame(self) -> pd.DataFrame:
        """A row for each `channel`, from 1: `x` and `y` in µm if it has a position, its
        `opening_rate` per ms, and its `ignition`.

        Examples
        --------
        >>> list(casite.ignition("two-state", threshold=1).to_frame())
        ['channel', 'opening_rate', 'ignition']
        """
        import pandas as pd

        columns: dict[str, Any] = {"channel": np.arange(1, len(self.channels) + 1)}
        if self.site.positions is not None:
            columns["x"], columns["y"] = self.site.positions.T
        return pd.DataFrame(
            columns | {"opening_rate": self.opening_rates, "ignition": self.channels}
        )

    def _table(self) -> tuple[str, list[Row]]:
        rows = [("mean", quantity(self.mean))]
        if self.threshold > 1:
            rows.append((f"mean at threshold {self.threshold - 1}", quantity(self.mean_one_lower)))
        if self.site.is_followed and not np.isnan(self.channels).all():
            # Rounding must not choose among channels that are mirror images.
            rounded = np.array([float(f"{chance:.8g}") for chance in self.channels])
            for name, k in (("most", np.nanargmax(rounded)), ("least", np.nanargmin(rounded))):
                rows.append((f"{name} likely", f"{quantity(self.channels[k])}, channel {k + 1}"))
        if self.mean is not None and self.mean_one_lower:
            dying = max(1 - self.mean / self.mean_one_lower, 0)
            verdict = "matters" if self.threshold_matters else "matters little"
            story = f"{dying:.1%} of the openings that reach {self.threshold - 1} still die out"
            rows.append(("the threshold", f"{verdict}: {story}"))
        error = f", relative error below {self.error_estimate:.1e}" * bool(self.error_estimate)
        rows.append(("states", f"{self.states:,}{error}"))
        return f"Ignition of {self.site.name}, at a threshold of {self.threshold}", rows

    def _figures(self) -> Figures:
        from casite.figures.stationary import of_ignition

        return of_ignition(self.site, self.channels, self.threshold)


def ignition(site: SiteLike, threshold: int) -> Ignition:
    """The exact chance that an opening at rest becomes a spark, for each channel.

    Every channel is shut and each domain is at its `bulk` when one channel opens. Only the
    configurations below the threshold are built, so the site's whole chain need not fit.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        Its channels must have one closed state, with no other populations and no counted domain.
    threshold : int
        The opening has become a spark if this many channels are open before none are.

    Returns
    -------
    Ignition

    Examples
    --------
    >>> site = casite.load("two-state").replace(channels=5)
    >>> round(casite.ignition(site, 3).mean / casite.sparks(site, 3).fidelity, 9)
    1.0
    """
    site = site_of(site)
    found = chances_of(network_of(site), threshold := check_threshold(site, threshold))
    if found.underflows:
        warn(f"Ignition is below {SMALLEST:g}, so it has lost its digits and may be given as 0.")
    copies = site.channels // len(found.channels)
    return Ignition(
        site,
        threshold,
        finite(found.mean),
        None if found.lower is None else finite(found.lower.mean),
        np.repeat(found.channels, copies),
        np.repeat(found.rates / copies, copies),
        found.states,
        found.error,
    )


def check_no_solver(solver: Mapping[str, Any]) -> None:
    """Ignition has its own solver, so options for the stationary one would do nothing."""
    if solver:
        given = ", ".join(solver)
        raise InputError(f"Ignition does not solve the whole chain, so it takes no {given}.")


def ignition_sensitivities(site: Site, threshold: int) -> pd.Series:
    """As `sensitivities`: by the adjoint, or by differences where that gives none."""
    import pandas as pd

    def measure(key: str, size: float) -> float:
        return chances_of(network.with_parameters({key: size}), reached).mean

    network, reached = network_of(site), check_threshold(site, threshold)
    value, derivatives = mean_and_gradient(network, reached)
    sizes, elasticities = dict(network.parameters), {}
    for key, size in sizes.items():
        curve = cache(partial(measure, key))
        if not size and not math.isnan(value):
            derivatives[key] = slope_from_zero(curve, value)
        elif value > 0 and not math.isfinite(derivatives[key]):
            derivatives[key] = log_slope(curve, size, value) / size
            if math.isnan(derivatives[key]):
                raise NoAnswerError(f"{MEAN} is not smooth enough in {key} to give an elasticity.")
        change = size * derivatives[key] if size else 0.0
        elasticities[key] = change / value + 0.0 if value else math.nan  # turns −0 into 0
    series = pd.Series(elasticities, name="elasticity").rename_axis("parameter")
    series.attrs.update(analysis="sensitivities", of=MEAN, value=finite(value))
    series.attrs.update(derivatives=derivatives, parameters=sizes)
    return series
