"""Elasticities of a stationary statistic S: d log S / d log θ for every parameter θ at once.

With g the gradient of log S with respect to π, and h the solution of −Q·h = g − π·g,

    θ·d log S/dθ = Σ_ij π_i·θ·∂q_ij/∂θ·(h_j − h_i) + S's own dependence on θ

The sum over states is taken once, for each entry of the rate tables. A parameter then costs only
the derivatives of those tables.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from casite.analysis.differences import TOLERANCE
from casite.analysis.statistics import by_pattern, closing_moves, exposure, summed
from casite.core.arrays import Floats
from casite.errors import InputError, suggestion
from casite.model.chain import Chain
from casite.model.derivatives import move_slopes, nudged, parameters, slope
from casite.model.moves import Move
from casite.model.site import Site
from casite.model.transport import DOMAINS, Transport
from casite.solvers.linear import LinearSystem
from casite.solvers.problem import Problem

_CONCENTRATION = {"lumen": "ca_lumen", "cytosol": "ca"}

OwnPart = Callable[[str], float]


def check_statistic(site: Site, of: object) -> None:
    names = ["open_probability", "score", "mean_open_time", "mean_closed_time", "release_flux"]
    names += [f"occupancy.{state}" for state in site.gating.states]
    names += [f"{name}.{moment}" for name in DOMAINS for moment in ("mean", "sd")]
    if not isinstance(of, str) or of not in names:
        raise InputError(f"There is no statistic {of!r}.{suggestion(str(of), names)}")


def _gradient(chain: Chain, pi: Floats, of: str) -> tuple[Floats, OwnPart]:
    """g over (configuration, lumen, cytosol), and the elasticity to a key at fixed π."""
    space, n_open = chain.space, chain.column("n_open")

    def relative(values: Any) -> Floats:
        return np.asarray(values / (pi * values).sum())

    if of == "open_probability":
        return relative(n_open), lambda _: 0.0
    if of == "score":
        return relative((n_open - (pi * n_open).sum()) ** 2) - relative(n_open), lambda _: 0.0
    if of.startswith("occupancy."):
        return relative(chain.column(of.removeprefix("occupancy."))), lambda _: 0.0
    if of.endswith("_time"):
        closing, moves = np.zeros(space.shape), closing_moves(chain)
        for move in moves:
            closing[move.sources] += move.channels[:, None, None] * move.rates[move.setting]
        weights = [exposure(chain, move, pi) / (pi * closing).sum() for move in moves]

        def own(key: str) -> float:
            pairs = zip(weights, moves, strict=True)
            return -sum((weight * move_slopes(space, move, key)).sum() for weight, move in pairs)

        channels = n_open if of == "mean_open_time" else chain.site.channels - n_open
        return relative(channels) - relative(closing), own
    name = "flux" if of == "release_flux" else _CONCENTRATION[of.partition(".")[0]]
    joint = by_pattern(chain, pi)
    values = np.broadcast_to(getattr(space.transport(), name), joint.shape)
    mean = (joint * values).sum()

    def averaged(transport: Transport) -> Any:
        """What the statistic is the mean of, or for a deviation the root of the mean."""
        if not of.endswith(".sd"):
            return getattr(transport, name)
        return (getattr(transport, name) - mean) ** 2 + transport.ca_variance * (name == "ca")

    terms = np.broadcast_to(averaged(space.transport()), joint.shape)
    scale = (joint * terms).sum() * (2 if of.endswith(".sd") else 1)
    return terms[space.pattern] / scale, lambda key: float(
        (joint * slope(averaged(space.transport(nudged(chain.site, key))))).sum() / scale
    )


def _after(values: Floats, change: tuple[int, int]) -> Floats:
    """Each state's value after the counts change. Where that wraps round, the rate is 0."""
    return np.roll(values, (-change[0], -change[1]), axis=(1, 2)) if any(change) else values


def _by_setting(chain: Chain, move: Move, terms: Floats) -> Floats:
    """Terms for each of the move's sources, summed for each of its rates."""
    whole = np.zeros(chain.space.shape)
    whole[move.sources] = terms
    return summed(chain, whole, move.setting, move.sources, move.channels, len(move.rates))


def by_adjoint(chain: Chain, pi: Floats, of: str) -> dict[str, float]:
    """The elasticities of a statistic that is not 0, less any that rounding may have spoilt.

    That happens in a bistable site, where h is huge in one mode and only its differences count.
    """
    space, system = chain.space, LinearSystem(Problem(chain.lines), pi)
    pi = pi.reshape(space.shape)
    gradient, own = _gradient(chain, pi, of)
    h = system.solve_adjoint(np.broadcast_to(gradient, space.shape).ravel()).reshape(space.shape)
    # An iteration's error is smooth, so little of it is left in differences between neighbours.
    noise = max(4e-16, 1e-3 * system.error_estimate) * pi * np.abs(h)
    gating = [
        (
            _by_setting(chain, m, pi[m.sources] * (_after(h[m.targets], m.change) - h[m.sources])),
            exposure(chain, m, noise),
        )
        for m in chain.moves
    ]
    changes = {change for change, _ in space.transport().events()}
    counting = {c: by_pattern(chain, pi * (_after(h, c) - h)) for c in changes}
    count_noise, found = by_pattern(chain, noise), {}
    for key, size in parameters(chain.site).items():
        terms = [(move_slopes(space, m, key), *g) for m, g in zip(chain.moves, gating, strict=True)]
        terms += [
            (space.within_caps(slope(rate), change), counting[change], count_noise)
            for change, rate in space.transport(nudged(chain.site, key)).events()
        ]
        with np.errstate(invalid="ignore"):
            value = sum((slopes * effect).sum() for slopes, effect, _ in terms) + own(key)
            doubt = sum((np.abs(slopes) * error).sum() for slopes, _, error in terms)
        if not size or doubt <= TOLERANCE * max(1.0, abs(value)) < math.inf:
            found[key] = float(value) + 0.0 if size else 0.0
    return found
