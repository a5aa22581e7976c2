"""`sparks`: how often a site sparks, for how long, and how much it releases."""

from __future__ import annotations

from typing import Any

from casite.analysis.sparks import check_threshold
from casite.api.sites import SiteLike, site_of
from casite.api.solved.sparks import Sparks
from casite.api.solving import as_result


def sparks(site: SiteLike, threshold: int, **solver: Any) -> Sparks:
    """The exact statistics of sparks. Other keywords are those of `solve`.

    A spark begins when `threshold` channels are first open after none were, and ends when none
    are open again.
    """
    check_threshold(site_of(site), threshold)  # before the solve
    return as_result(site, **solver).sparks(threshold)
