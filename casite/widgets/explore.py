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

    Keys, and their units, are those of `Site.replace`. A key alone gets a range around its present
    value. In a mapping or as a keyword it takes `(low, high)`, `(low, high, step)` or a list of
    values. With no keys, the main parameters all get one. A `threshold` adds spark statistics.
    The widget's `site` and `result` are those of its current setting.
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
