"""The derivatives of a statistic S with respect to every parameter θ at once.

With g the gradient of S with respect to π, and h the solution of −Q·h = g − π·g,

    dS/dθ = Σ_ij π_i·∂q_ij/∂θ·(h_j − h_i) + S's own dependence on θ

The sum over states is taken once, for each entry of the rate tables. One backward pass through the
network's formulas then gives it for all parameters.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from casite.analysis.differences import TOLERANCE
from casite.analysis.equations import equations_of
from casite.analysis.refinement import Reading
from casite.analysis.statistics import Measurement
from casite.core.arrays import Floats
from casite.errors import InputError, suggestion
from casite.model.chain.base import BaseChain
from casite.model.network.compiling import network_of
from casite.model.network.parts import Statistic
from casite.model.network.statistics import IGNITION
from casite.model.spec.site import Site

# The relative error of h from rounding alone.
_ROUNDING = 4e-16
# An iteration's error is smooth, so only this part of it is left in differences of neighbours.
_ROUGH_PART = 1e-3
# An elasticity can be 0 by cancellation, so a smaller one settles only relative to this.
_SMALL_ELASTICITY = 0.1


def check_statistic(site: Site, of: object) -> Statistic:
    """The stationary statistic of this name."""
    known = {each.name: each for each in network_of(site).statistics if not each.diagnostic}
    if isinstance(of, str) and of == IGNITION.name:
        raise InputError(
            f"{of} is no stationary statistic. For its sensitivities, give `sensitivities` a "
            "threshold (--threshold), to say what a spark is."
        )
    if not isinstance(of, str) or of not in known:
        raise InputError(
            f"There is no statistic {of!r}.{suggestion(str(of), [*known, IGNITION.name])}"
        )
    return known[of]


def rate_gradient(chain: BaseChain, x: Floats, h: Floats, error: float) -> tuple[Floats, Floats]:
    """∂(x·Q·h)/∂θ for each parameter, and how far a relative `error` of h could move that."""
    space = chain.space
    x, h = x.reshape(space.shape), h.reshape(space.shape)
    noise = max(_ROUNDING, _ROUGH_PART * error) * np.abs(x * h)
    gradient, doubt = np.zeros((2, len(space.network.parameters)))
    for move in chain.moves:
        settings, count = move.settings, len(move.targets)
        terms = move.shifted(h[move.targets], -1)
        terms -= h[settings.sources]
        terms *= x[settings.sources]
        entries = settings.weight * 1.0, (settings.setting, np.arange(count))
        totals = sparse.csr_array(entries, (settings.count, count)) @ terms.reshape(count, -1)
        gradient += move.gradient(totals.reshape(move.rates.shape))
        doubt += move.gradient(settings.totals(noise), absolute=True)
    return gradient, doubt


def by_adjoint(chain: BaseChain, pi: Floats, of: str) -> dict[str, float]:
    """The elasticities of a statistic that is not 0, less any that rounding may have spoilt.

    That happens in a bistable site, where h is huge near one peak and only its differences count.
    """
    parameters, measured = chain.space.network.parameters, Measurement(chain, {None: pi}, [of])
    outer = measured.values.gradient({of: 1 / measured.values[of]})
    weights = np.array([outer[name] for name in measured.names])
    system = equations_of(chain).system(pi)
    h = system.solve_adjoint(measured.means.by_state(weights))
    sizes = np.array(list(parameters.values()))
    with np.errstate(invalid="ignore"):
        gradient, doubt = rate_gradient(chain, pi, h, system.error_estimate)
        gradient += measured.means.by_parameter(weights, {None: pi})
        elasticities = sizes * (gradient + [outer.get(key, 0.0) for key in parameters]) + 0.0
        allowed = TOLERANCE * np.maximum(1.0, np.abs(elasticities))
        sound = (np.abs(sizes) * doubt <= allowed) & np.isfinite(allowed)
    found = zip(parameters, elasticities.tolist(), sound, strict=True)
    hidden = chain.space.hidden_parameters
    return {key: elasticity for key, elasticity, ok in found if ok and key not in hidden}


def elasticity_reading(chain: BaseChain, elasticities: dict[str, float]) -> Reading:
    """Elasticities as they must settle on points."""
    values = np.array([elasticities.get(key, np.nan) for key in chain.space.network.parameters])
    return Reading(values, np.maximum(np.abs(values), _SMALL_ELASTICITY))
