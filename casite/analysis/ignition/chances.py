"""The chance h of reaching the threshold before rest, its mean over openings, and its gradient.

h solves −Q·h = the rate of opening from the top tier, with Q the generator between rest and the
threshold. With r the rates of the openings at rest, and v the time spent in each state after one,

    mean = Σ r·h / Σ r        d mean = Σ dr·(h − mean) / Σ r + Σ_ij v_i·dq_ij·(h_j − h_i)

v is one solve of the transposed equations, and the network's backward pass does the rest.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from casite.analysis.differences import TOLERANCE
from casite.analysis.ignition.elimination import Elimination
from casite.analysis.ignition.iteration import SMALLEST, Iteration
from casite.analysis.ignition.ladder import Tier, build_tier, shortened
from casite.analysis.ignition.limits import check_network, require_room
from casite.analysis.ignition.moves import Piece, Scheme, Step, add
from casite.analysis.ignition.points import points_of
from casite.core.arrays import Floats
from casite.core.progress import progress
from casite.core.threads import one_blas_thread
from casite.errors import NoAnswerError
from casite.model.network.parts import Network

# Tiers of up to so many states are eliminated: by choice, and where the iteration has failed.
_SMALL_TIER, _LARGEST_TIER = 250, 2500
# The largest relative error of an answer.
_ACCEPTED = 1e-7
# A continuous domain has each of these numbers of points in turn, until two answers agree.
_POINT_COUNTS = (8, 12, 18, 27, 40, 60, 90, 135)
# The relative error of h from rounding alone.
_ROUNDING = 1e-15


def _solved(
    tiers: list[Tier], b: list[Floats], h: list[Floats] | None = None
) -> tuple[list[Floats], float]:
    """The solution of the equations, or given h of their transpose; and its relative error."""
    largest, transposed = max(tier.size for tier in tiers), h is not None
    try:
        with one_blas_thread():
            if largest > _SMALL_TIER:
                live = None if h is None else [each > 0 for each in h]
                x, bound = Iteration(tiers, transposed, live).solve(b)
                if bound <= _ACCEPTED:
                    return x, bound
            if largest <= _LARGEST_TIER:
                return Elimination(tiers).solve(b, transposed), 0.0
    except np.linalg.LinAlgError:
        raise NoAnswerError("Ignition is undefined: some open channels can never move.") from None
    raise NoAnswerError(
        f"The error of ignition cannot be bounded by {_ACCEPTED:g}: the channels move too many "
        "times before they reach either rest or the threshold. Try a lower threshold, or merge "
        "open states between which they flicker."
    )


class Chances:
    """Ignition on one ladder.

    `channels` has a chance for each followed channel, or else one for all. `rates` are their
    rates of opening at rest, per ms. `mean` is NaN if none can open. `error` is relative.
    """

    def __init__(self, scheme: Scheme, tiers: list[Tier]) -> None:
        self.scheme, self._tiers, self.error = scheme, tiers, 0.0
        self.states = sum(tier.size for tier in tiers)
        self._h: list[Floats] = []
        if tiers:
            b = [*(np.zeros(tier.size) for tier in tiers[:-1]), tiers[-1].totals[1]]
            self._h, self.error = _solved(tiers, b)
        self._rest = rest = scheme.piece(0, 0, 1)
        shape = len(rest.steps), scheme.movers(0, True)
        self._openings = np.reshape([rest.rates(step)[0, 0] for step in rest.steps], shape)
        chances = np.reshape([self._after(rest, step)[0, 0] for step in rest.steps], shape)
        self.rates = self._openings.sum(axis=0)
        with np.errstate(invalid="ignore"):  # shares come first: rate × chance could underflow
            mean = np.sum(self._openings / self.rates.sum() * chances)
            self.mean = float(np.clip(mean, 0, 1)) if rest.steps else math.nan
            # A channel that cannot open at rest has a chance if there is one state to open into.
            if len({step.after for step in rest.steps}) == 1:
                self.channels = np.clip(chances[0], 0, 1)
            else:
                self.channels = np.clip((self._openings / self.rates * chances).sum(axis=0), 0, 1)

    def _after(self, piece: Piece, step: Step) -> Floats:
        """h once each mover has taken the step."""
        n_open = piece.rows.n_open + step.opening
        if 0 < n_open <= len(self._h):
            return self._h[n_open - 1].take(piece.targets(step))
        return np.full((1, 1, self.scheme.movers(piece.rows.n_open, step.opening > 0)), n_open > 0)

    @property
    def underflows(self) -> bool:
        """Whether every tier can be left upwards, and yet the mean is too small to trust."""
        return self.mean < SMALLEST and all(tier.totals[1].any() for tier in self._tiers)

    @cached_property
    def lower(self) -> Chances | None:
        """The same at a threshold that is one lower, unless this one is 1."""
        return Chances(self.scheme, shortened(self._tiers)) if self._tiers else None

    def gradient(self) -> dict[str, float]:
        """d mean / d parameter, for each parameter. It is NaN where rounding would spoil it.

        That to a parameter of 0 misses any spark that only its rising makes possible.
        """
        scheme, points = self.scheme, self.scheme.points
        parameters = scheme.network.parameters
        if not self._tiers or not self.mean > 0:
            return dict.fromkeys(parameters, 0 * self.mean)
        start = [np.zeros(tier.size) for tier in self._tiers]
        for step, rates in zip(self._rest.steps, self._openings, strict=True):
            np.add.at(start[0], self._rest.targets(step)[0, 0], rates / self.rates.sum())
        visits, _ = _solved(self._tiers, start, self._h)
        # Differences of h are multiplied by the number of jumps, and so is their rounding error.
        parts = zip(self._tiers, visits, self._h, strict=True)
        jumps = sum(abs(v * h) @ sum(tier.totals.values()) for tier, v, h in parts) / self.mean
        if jumps * _ROUNDING > TOLERANCE / 100:
            return dict.fromkeys(parameters, math.nan)
        at_bulk = (np.arange(scheme.depth) == 0)[:, None] / self.rates.sum()
        found = self._rest.gradient(lambda s: at_bulk * (self._after(self._rest, s) - self.mean))
        if points is not None:  # bulk is also where the domain starts
            slopes = self._h[0].reshape(-1, scheme.depth) @ points.slope.T
            moved = np.sum(found.get(points.drift.free, 0.0)) + start[0] @ slopes.ravel()
            add(found, {points.bulk: moved})
        for n_open, times in enumerate(visits, start=1):
            for terms in scheme.over(n_open, partial(self._terms, times)):
                add(found, terms)
        formulas = scheme.network.formulas
        add(found, scheme.fixed.gradient({n: found[n] for n in found if n in formulas}))
        return {key: float(found.get(key, 0.0)) for key in parameters}

    def _terms(self, visits: Floats, pieces: Iterator[Piece]) -> dict[str, Any]:
        """Σ v_i·dq_ij·(h_j − h_i) over these pieces, for each input of the network."""
        found: dict[str, Any] = {}
        for piece in pieces:
            add(found, self._terms_of(visits, piece))
        return found

    def _terms_of(self, visits: Floats, piece: Piece) -> dict[str, Any]:
        points, own = self.scheme.points, self._h[piece.rows.n_open - 1]
        v, h = (each.reshape(-1, self.scheme.depth)[piece.span] for each in (visits, own))
        of_speed = None if points is None else v * (h @ points.slope.T)
        v, h = v[..., None], h[..., None]
        return piece.gradient(lambda step: v * (self._after(piece, step) - h), of_speed)


def _on(scheme: Scheme, threshold: int) -> Chances:
    require_room(scheme, threshold)
    tiers, total = [], sum(scheme.size(n_open) for n_open in range(1, threshold))
    with progress("Ignition", "configurations", total) as bar:
        for n_open in range(1, threshold):
            tiers.append(build_tier(scheme, n_open, threshold))
            bar.advance(scheme.size(n_open))
        return Chances(scheme, tiers)


def chances_of(network: Network, threshold: int) -> Chances:
    """Ignition at a threshold from 1 to the number of channels."""
    check_network(network)
    if not network.drifts:
        return _on(Scheme(network), threshold)
    last = None
    for count in _POINT_COUNTS:
        found = _on(Scheme(network, points_of(network, threshold - 1, count)), threshold)
        now = np.nan_to_num(found.channels)
        if last is not None and (np.abs(now - last) <= _ACCEPTED * now).all():
            changes = np.abs(now - last)[now > 0] / now[now > 0]
            found.error = max(found.error, float(changes.max(initial=0)))
            return found
        last = now
        del found
    raise NoAnswerError(
        f"Ignition has not settled on {_POINT_COUNTS[-1]} points of the continuous domain. "
        "A rate with a kink, as from min, max or abs, can cause that."
    )


def mean_and_gradient(network: Network, threshold: int) -> tuple[float, dict[str, float]]:
    """The mean ignition, and its derivative with respect to each of the network's parameters."""
    found = chances_of(network, threshold)
    return found.mean, found.gradient()
