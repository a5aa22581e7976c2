"""`explore`: a site with sliders, in Jupyter."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from casite.api.sites import SiteLike, site_of
from casite.core.checks import whole_number
from casite.errors import InputError

if TYPE_CHECKING:
    from casite.widgets.panel import Explorer


def explore(
    site: SiteLike,
    /,
    *keys: str | Mapping[str, Any],
    threshold: int | None = None,
    allow_truncation: bool = False,
    **ranges: Any,
) -> Explorer:
    """Sliders for a notebook, which redraw the distribution and the statistics as they move.

    Parameters
    ----------
    site : Site, str or path
        A site, a preset's name or a site file.
    *keys : str or mapping
        Keys of `Site.replace`, in its units (µM, ms, fL). A key alone gets a range around its
        present value. A mapping gives each key `(low, high)`, `(low, high, step)` or a list of
        values. With no keys, the main parameters all get a slider.
    threshold : int, optional
        The number of open channels that makes a spark. It adds the spark statistics.
    allow_truncation : bool
        Accept a setting whose cap on the ions cuts off part of the distribution.
    **ranges
        More keys with their ranges, as in a mapping.

    Returns
    -------
    ipywidgets.Box
        Its `site` and `result` are those of the current setting, and `controls` has each key's
        slider or menu.

    Examples
    --------
    >>> sliders = casite.explore("small", channels=(1, 4))
    >>> sliders.controls["channels"].value = 2
    >>> sliders.site.channels
    2
    """
    if missing := [name for name in ("ipywidgets", "matplotlib") if find_spec(name) is None]:
        raise InputError(
            f"Sliders need {' and '.join(missing)}. In casite's folder, run "
            'pip install ".[notebook]", and then restart Jupyter.'
        )
    from casite.widgets.controls import controls_for
    from casite.widgets.panel import Explorer

    site = site_of(site)
    threshold = None if threshold is None else whole_number("threshold", threshold)
    return Explorer(site, controls_for(site, [*keys, ranges]), threshold, bool(allow_truncation))
