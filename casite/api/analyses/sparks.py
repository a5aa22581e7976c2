"""`sparks`: how often a site sparks, for how long, and how much it releases."""

from __future__ import annotations

from typing import Any

from casite.analysis.sparks import check_threshold
from casite.api.sites import SiteLike, site_of
from casite.api.solved.sparks import Sparks
from casite.api.solving import as_result


def sparks(site: SiteLike, threshold: int, **solver: Any) -> Sparks:
    """The exact statistics of sparks: their frequency per s, and their duration in ms.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        The site, in any form that `load` takes.
    threshold : int
        A spark begins when this many channels are first open after none were, and ends when none
        are open again.
    **solver
        The keywords of `solve`.

    Returns
    -------
    Sparks

    Examples
    --------
    >>> round(casite.sparks("puff", threshold=5).frequency, 1)
    11.4
    """
    check_threshold(site_of(site), threshold)  # before the solve
    return as_result(site, **solver).sparks(threshold)
