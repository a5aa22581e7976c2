"""A site at one point of a sweep, or under one condition of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from casite.model.spec.keys import changed_tables
from casite.model.spec.layout import Layout
from casite.model.spec.schema import at_key
from casite.model.spec.site import Site

# These keys say how many channels there are.
PLACING = ("layout.grid", "layout.positions")


def site_at(site: Site, point: Mapping[str, Any]) -> Site:
    """The site with these values. Unless `channels` is among them, it follows a new layout."""
    if "channels" in point or not any(key in point for key in PLACING):
        return site.replace(point)
    placing = {key: value for key, value in point.items() if key.startswith("layout.")}
    with at_key("layout"):
        layout = Layout(**changed_tables(dict(site), placing)["layout"])
    others = {key: value for key, value in point.items() if key not in placing}
    return site.replace({**others, "layout": layout, "channels": layout.channels})
