"""`neighbours(STATE)`: the subunits in that state, among the channels that touch the moving one.

In the mean field each of the other N − 1 channels is a neighbour with the chance z/(N − 1), where
z is the mean number of neighbours.
"""

from __future__ import annotations

import math

import numpy as np

from casite.model.network.scope import Scope
from casite.model.spec.layout import ROUNDING, Layout
from casite.model.spec.places import squared_distances
from casite.model.spec.site import Site


def add_contacts(top: Scope, site: Site) -> None:
    """A quantity for each state whose neighbours a rate names. Others would only slow a path."""
    named, layout = site.gating.neighbours, site.layout
    if layout is None or not named:
        return
    touching, own = layout.touching(), top.within("layout")
    if layout.mean_field:
        z = own.constant("mean_neighbours", float(touching.sum()) / site.channels)
    else:
        matrix = own.constant("touching", touching)
    for k, state in enumerate(site.gating.states):
        if state in named and layout.mean_field:
            counts = {"all": f"count({state})", "own": top.sum(f"own({state})", 0, k, "own")}
            text = f"z * (all - own) / {max(site.channels - 1, 1)}"
            top.define(f"neighbours({state})", text, z=z, **counts)
        elif state in named:
            top.sum(f"neighbours({state})", 0, k, "local", matrix)
    if "layout.spacing" in top.network.parameters:
        top.network.ranges["layout.spacing"] = _same_contacts(layout, touching > 0)


def _same_contacts(layout: Layout, touches: np.ndarray) -> tuple[float, float]:
    """The spacings of a grid between which the same channels touch."""
    steps, reach = np.sqrt(squared_distances(layout.coordinates())), layout.contact * (1 + ROUNDING)
    nearest_apart = steps[~touches & (steps > 0)].min(initial=math.inf)
    return reach / nearest_apart, reach / steps[touches].max() if touches.any() else math.inf
