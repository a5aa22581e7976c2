"""The calcium that channels in space sense. An open channel i is a point source in a half-space:

    ca_j = bulk + g·(ca_lumen − bulk)·Σ_{open i} W_ij,    W_ij = exp(−r/λ) / (2π·D·r)

with r = sqrt(distance(i, j)² + offset²), also for i = j. The sum is channel j's *coupling*. In the
mean field every W_ij with i ≠ j is replaced by their mean, so channels are exchangeable again.
"""

from __future__ import annotations

import math

import numpy as np

from casite.model.network.scope import Scope
from casite.model.spec.domain import SPACE_KEYS
from casite.model.spec.places import squared_distances
from casite.model.spec.site import Site


def add_field(top: Scope, site: Site) -> None:
    """`ca_sensed` by the moving channel, and the variance `ca_spread` among all channels."""
    if not site.cytosol.in_space:
        for name, text in (("ca_sensed", "ca"), ("ca_spread", "0")):
            top.define(name, text)
        return
    cytosol, count = top.within("cytosol"), site.channels
    for key in SPACE_KEYS:
        cytosol.parameter(key, getattr(site.cytosol, key))
    if site.layout is not None and site.layout.grid:
        spacing = top.parameter("layout.spacing", site.layout.scale)
        steps = top.constant("layout.steps", squared_distances(site.layout.coordinates()))
        squares = cytosol.define("squares", "steps * spacing^2", steps=steps, spacing=spacing)
    else:
        squares = cytosol.constant("squares", squared_distances(np.asarray(site.positions)))

    def weights(name: str, square: str) -> str:
        r = cytosol.define(f"{name}_r", "sqrt(square + offset^2)", square=square)
        return cytosol.define(name, f"exp(-r / length) / ({2 * math.pi} * diffusion * r)", r=r)

    matrix = weights("W", squares)
    if site.is_followed and site.cytosol.mode == "spatial":
        for view in ("local", "mean", "variance"):
            top.sum(f"coupling_{view}", 0, None, view, matrix)
    else:
        apart = top.constant("apart", 1 - np.eye(count))
        pairs = top.total("pairs", top.define("each_pair", "W * apart", W=matrix, apart=apart))
        pair = top.define("pair", f"pairs / {max(count * (count - 1), 1)}", pairs=pairs)
        terms = {"own": weights("own", cytosol.constant("own_square", 0.0)), "pair": pair}
        top.sum("is_open", 0, None, "own")
        top.define("share", "n_open / channels")
        top.define("coupling_local", "own * is_open + pair * (n_open - is_open)", **terms)
        top.define("coupling_mean", "own * share + pair * (n_open - share)", **terms)
        top.define("coupling_variance", "(own - pair)^2 * share * (1 - share)", **terms)
    top.define("source", "permeability * (ca_lumen - u_cytosol)")
    top.define("ca_sensed", "u_cytosol + source * coupling_local")
    top.define("ca_spread", "source^2 * coupling_variance")
    # For the flux the cytosol counts as clamped. What is reported is the channels' mean.
    del top.network.formulas["ca"]
    top.define("ca", "u_cytosol + source * coupling_mean")
