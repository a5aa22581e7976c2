"""`sensitivities`: which parameters a statistic depends on most."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from casite.api.analyses.ignition import MEAN, check_no_solver, ignition_sensitivities
from casite.api.sites import SiteLike, site_of
from casite.api.solved.sensitivities import check_request
from casite.api.solving import as_result

if TYPE_CHECKING:
    import pandas as pd


def sensitivities(
    site: SiteLike, of: str = "open_probability", *, threshold: int | None = None, **solver: Any
) -> pd.Series:
    """How strongly a statistic depends on each continuous parameter, at fixed caps.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
    of : str
        The statistic, dotted where it is nested: "score", "occupancy.C", "lumen.sd". It is a
        stationary one, one of sparks such as "sparks.frequency", or "ignition.mean", for which the
        whole chain is not built.
    threshold : int, optional
        For sparks and "ignition.mean": the open channels that make a spark.
    **solver
        The keywords of `solve`.

    Returns
    -------
    pandas.Series
        The elasticities d log(statistic) / d log(parameter), which have no unit. That to a
        parameter of 0 is 0 whatever its effect, and all are NaN if the statistic is 0 or undefined.
        `attrs["derivatives"]` has d statistic / d parameter, in the statistic's unit for one of the
        parameter's, also in those cases. `attrs` holds "of", its "value" and the "parameters" too.

    Examples
    --------
    >>> found = casite.sensitivities(casite.load("small").replace(ki=0))
    >>> print(found["gating.ki"], found.attrs["derivatives"]["gating.ki"] < 0)
    0.0 True
    """
    if threshold is not None and of == MEAN:
        check_no_solver(solver)
        return ignition_sensitivities(site_of(site), threshold)
    check_request(site_of(site), of, threshold)  # before the solve
    return as_result(site, **solver).sensitivities(of, threshold=threshold)
