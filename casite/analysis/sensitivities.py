"""The derivatives of a statistic S with respect to every parameter θ at once.

With g the gradient of S with respect to π, and h the solution of −Q·h = g − π·g,

    dS/dθ = Σ_ij π_i·∂q_ij/∂θ·(h_j − h_i) + S's own dependence on θ

The sum over states is taken once, for each entry of the rate tables. One backward pass through the
network's formulas then gives it for all parameters.

A statistic of sparks depends on the parts of π inside and outside them. Such a part x is π on its
own side, and solves x·Q = 0 on the states between 0 and the threshold. With f the gradient of S
with respect to x, and a the solution of −Q·a = f on those states and 0 elsewhere, the part adds
x·∂Q/∂θ·a to the sum, and f + Q·a to g on its own side.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from casite.analysis.differences import TOLERANCE
from casite.analysis.equations import System, equations_of
from casite.analysis.refinement import Reading
from casite.analysis.sparks import TOO_RARE, Split, check_threshold, split
from casite.analysis.statistics import Measurement
from casite.core.arrays import Floats
from casite.errors import InputError, suggestion
from casite.model.chain.base import BaseChain
from casite.model.chain.means import Means, Parts
from casite.model.network.compiling import network_of
from casite.model.network.parts import Statistic
from casite.model.network.statistics import IGNITION
from casite.model.network.values import Values
from casite.model.spec.site import Site

# The relative error of h from rounding alone.
_ROUNDING = 4e-16
# An iteration's error is smooth, so only this part of it is left in differences of neighbours.
_ROUGH_PART = 1e-3
# An elasticity can be 0 by cancellation, so a smaller one settles only relative to this.
_SMALL_ELASTICITY = 0.1


def check_statistic(site: Site, of: object, others: Sequence[str] = ()) -> Statistic:
    """The stationary statistic of this name. An error may also suggest the `others`."""
    known = {each.name: each for each in network_of(site).statistics if not each.diagnostic}
    if isinstance(of, str) and of == IGNITION.name:
        raise InputError(
            f"{of} is no stationary statistic. For its sensitivities, give `sensitivities` a "
            "threshold (--threshold), to say what a spark is."
        )
    if not isinstance(of, str) or of not in known:
        raise InputError(
            f"There is no statistic {of!r}.{suggestion(str(of), [*known, *others, IGNITION.name])}"
        )
    return known[of]


def check_differentiable(site: Site, of: object, threshold: object) -> Statistic:
    """The statistic of this name: a stationary one, or one of sparks with a sound threshold."""
    known = {each.name: each for each in network_of(site).spark_statistics}
    if not isinstance(of, str) or of not in known:
        return check_statistic(site, of, list(known))
    if threshold is None:
        raise InputError(f"{of} needs a threshold (--threshold K), to say what a spark is.")
    check_threshold(site, threshold)
    return known[of]


class _Pair(NamedTuple):
    """A term x·∂Q·h of a gradient, and how far each entry of x·h may be wrong."""

    x: Floats
    h: Floats
    noise: Floats


def _pair(x: Floats, h: Floats, error: float) -> _Pair:
    return _Pair(x, h, max(_ROUNDING, _ROUGH_PART * error) * np.abs(x * h))


def rate_gradient(chain: BaseChain, x: Floats, h: Floats, error: float) -> tuple[Floats, Floats]:
    """∂(x·Q·h)/∂θ for each parameter, and how far a relative `error` of h could move that."""
    return _summed_gradient(chain, [_pair(x, h, error)])


def _summed_gradient(chain: BaseChain, pairs: Sequence[_Pair]) -> tuple[Floats, Floats]:
    """The sum of `rate_gradient` over the pairs, in one backward pass."""
    space = chain.space
    noise = np.sum([pair.noise for pair in pairs], axis=0).reshape(space.shape)
    gradient, doubt = np.zeros((2, len(space.network.parameters)))
    for move in chain.moves:
        settings, count = move.settings, len(move.targets)
        entries = settings.weight * 1.0, (settings.setting, np.arange(count))
        gather = sparse.csr_array(entries, (settings.count, count))
        totals = np.zeros(move.rates.shape)
        for pair in pairs:
            x, h = pair.x.reshape(space.shape), pair.h.reshape(space.shape)
            terms = move.shifted(h[move.targets], -1)
            terms -= h[settings.sources]
            terms *= x[settings.sources]
            totals += (gather @ terms.reshape(count, -1)).reshape(totals.shape)
        gradient += move.gradient(totals)
        doubt += move.gradient(settings.totals(noise), absolute=True)
    return gradient, doubt


class Adjoints:
    """Statistics of one solved chain and their elasticities, which share their linear systems.

    Those of sparks need a `threshold`.
    """

    def __init__(
        self, chain: BaseChain, pi: Floats, names: Sequence[str], threshold: int | None = None
    ) -> None:
        self.chain, self._pi, self._names = chain, pi, names
        of_sparks = {each.name for each in chain.space.network.spark_statistics}
        self._of_sparks = [name for name in names if name in of_sparks]
        self._split: Split | None = None
        if self._of_sparks:
            assert threshold is not None
            self._split = split(chain, pi, threshold, adjoints=len(self._of_sparks))

    @cached_property
    def _stationary(self) -> Measurement:
        names = [name for name in self._names if name not in self._of_sparks]
        return Measurement(self.chain, {None: self._pi}, names)

    @cached_property
    def _whole(self) -> System:
        equations = self._split.openings.equations if self._split else equations_of(self.chain)
        return equations.system(self._pi, uses=len(self._names))

    @cached_property
    def values(self) -> Floats:
        """One for each name. NaN is undefined."""
        sparks = self._split.statistics() if self._split else {}
        known = {f"sparks.{name}": value for name, value in sparks.items()}
        found = [known[n] if n in known else self._stationary.values[n] for n in self._names]
        values = np.array(found, float)
        return np.where(np.isfinite(values), values, np.nan)

    def uncancelled(self, of: str) -> float:
        """A statistic of a net flux, with each state's flux counted as positive."""
        network = self.chain.space.network
        names = network.observables_of([of])
        means = Means(self.chain, [network.observables[name] for name in names], absolute=True)
        found = means({None: self._pi, **(self._split.parts if self._split else {})})
        return abs(float(Values(network, dict(zip(names, found, strict=True)))[of]))

    def elasticities(self, of: str) -> dict[str, float]:
        """Those of a statistic that is not 0, less any that rounding may have spoilt.

        That happens in a bistable site, where h is huge near one peak and only its differences
        count.
        """
        chain, parameters = self.chain, self.chain.space.network.parameters
        sparks = self._split if of in self._of_sparks else None
        parts: Parts = sparks.parts if sparks else {None: self._pi}
        measured = Measurement(chain, parts, [of]) if sparks else self._stationary
        outer = measured.values.gradient({of: 1 / measured.values[of]})
        weights = np.array([outer.get(name, 0.0) for name in measured.names])
        if sparks:
            by_state, pairs = _through_split(sparks, measured, weights)
        else:
            by_state, pairs = measured.means.by_state(weights), []
        h = self._whole.solve_adjoint(by_state)
        sizes = np.array(list(parameters.values()))
        with np.errstate(invalid="ignore"):
            pairs.append(_pair(self._pi, h, self._whole.error_estimate))
            gradient, doubt = _summed_gradient(chain, pairs)
            gradient += measured.means.by_parameter(weights, parts)
            elasticities = sizes * (gradient + [outer.get(key, 0.0) for key in parameters]) + 0.0
            allowed = TOLERANCE * np.maximum(1.0, np.abs(elasticities))
            sound = (np.abs(sizes) * doubt <= allowed) & np.isfinite(allowed)
        found = zip(parameters, elasticities.tolist(), sound, strict=True)
        hidden = chain.space.hidden_parameters
        return {key: elasticity for key, elasticity, ok in found if ok and key not in hidden}


def _through_split(
    sparks: Split, measured: Measurement, weights: Floats
) -> tuple[Floats, list[_Pair]]:
    """The gradient g of a statistic of sparks, and its terms from below the threshold."""
    openings, threshold = sparks.openings, sparks.threshold
    observables = openings.chain.space.network.observables
    by_state, pairs = np.zeros(openings.chain.size), []
    for phase, x in sparks.parts.items():
        if not x.any() or all(observables[name].phase != phase for name in measured.names):
            continue
        own = measured.means.by_state(weights, phase)
        if sparks.reason not in (None, TOO_RARE):  # this phase is all of π
            return own, []
        if sparks.system is not None:
            onward = sparks.system.solve_adjoint(own)
            pairs.append(_pair(x, onward, sparks.system.error_estimate))
            own += openings.equations.rate_into(onward)
        low, high = (threshold, openings.most) if phase == "inside" else (0, 0)
        by_state += own * openings.between(low, high)
    return by_state, pairs


def elasticity_reading(chain: BaseChain, elasticities: dict[str, float]) -> Reading:
    """Elasticities as they must settle on points."""
    values = np.array([elasticities.get(key, np.nan) for key in chain.space.network.parameters])
    return Reading(values, np.maximum(np.abs(values), _SMALL_ELASTICITY))
