"""The largest ion count that a counted domain keeps.

Little probability at a cap does not prove it large enough, since a second mode can lie beyond a
gap. So an automatic cap starts above every count that open channels could sustain.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np

from casite.core.arrays import Floats
from casite.errors import InputError, TooLargeError, TruncationError, warn
from casite.model.network.compiling import network_of
from casite.model.network.reporting import OVERFLOW
from casite.model.network.values import Values
from casite.model.spec.site import Site

# The probability at a cap: up to which an automatic one is enough, and from which a given one is
# warned of or refused.
AUTOMATIC_BOUND = 1e-10
WARNING_BOUND = 1e-6
REFUSAL_BOUND = 1e-3


def steady_counts(site: Site) -> dict[str, Floats]:
    """Each counted domain's mean counts, with none or all of each pool's channels held open.

    The mean is monotone in each pool's open channels, so these include its least and its largest.
    """
    network = network_of(site)
    corners = np.array([*itertools.product(*((0.0, pool.channels) for pool in network.pools))])
    values = Values(network, dict(zip((p.n_open for p in network.pools), corners.T, strict=True)))
    return {name: np.atleast_1d(values[each.steady]) for name, each in network.amounts.items()}


def largest_steady_counts(site: Site) -> dict[str, float]:
    """Each counted domain's largest mean count, with any number of channels held open."""
    return {name: float(np.max(counts)) for name, counts in steady_counts(site).items()}


def starting_caps(site: Site) -> dict[str, int]:
    """The cap of each counted domain: as given, or the first automatic one."""
    caps = {}
    for name, mean in largest_steady_counts(site).items():
        cap = getattr(site, name).max_ions
        if math.isnan(mean):
            raise InputError(OVERFLOW)
        if math.isinf(mean):
            raise TooLargeError(f"{name}.bulk × {name}.volume is too many ions to count.")
        if cap is None:
            # Binding k ions weights the distribution by m(m−1)…, which shifts it up by k.
            steps = [e.transition for e in network_of(site).events if e.transition]
            binds = [step.binds for step in steps if name == "cytosol"]
            cap = max(
                math.ceil(mean + 8 * math.sqrt(mean)), _poisson_tail(mean) + max(binds, default=0)
            )
        caps[name] = cap
    return caps


def _poisson_tail(mean: float) -> int:
    """Where a Poisson count falls below the bound: beyond eight deviations if the mean is small."""
    count = math.floor(mean) + 1
    while 0 < mean < 1e4 and _poisson(mean, count) > AUTOMATIC_BOUND / 2:
        count += 1
    return count


def _poisson(mean: float, count: int) -> float:
    return math.exp(min(count * math.log(mean) - mean - math.lgamma(count + 1), 0))


def bound_at_cap(site: Site, domain: str, cap: int) -> float:
    """The probability at a cap if the domain were always as full as channels can keep it.

    It is taken for a Poisson count, which a buffer only narrows.
    """
    mean = largest_steady_counts(site)[domain]
    return 1.0 if cap <= mean else _poisson(mean, cap) if mean else 0.0


def grown_caps(site: Site, caps: Mapping[str, int], held: Mapping[str, float]) -> dict[str, int]:
    """The caps, with each automatic one raised if it holds too much probability."""
    return {
        name: cap + max(cap // 2, 4)
        if getattr(site, name).max_ions is None and held[name] >= AUTOMATIC_BOUND
        else cap
        for name, cap in caps.items()
    }


def check_given_caps(site: Site, held: Mapping[str, float], allow_truncation: bool) -> None:
    """Warn of a given cap that may distort the answer, and refuse one that does."""
    for name, mean in largest_steady_counts(site).items():
        cap = getattr(site, name).max_ions
        if cap is None:
            continue
        remedy = f'Raise it, or set {name}.max_ions = "auto".'
        holds = f"{name}.max_ions = {cap} holds a probability of {held[name]:.2g}"
        if held[name] > REFUSAL_BOUND and not allow_truncation:
            raise TruncationError(
                f"{holds}, so the cap would shape the answer. {remedy} "
                "To accept the cap, pass --allow-truncation (allow_truncation=True)."
            )
        if held[name] > WARNING_BOUND:
            warn(f"{holds}, so the statistics are those of a truncated site. {remedy}")
        elif cap < mean:
            warn(
                f"{name}.max_ions = {cap} is below the mean count of {mean:.4g} that this domain "
                f"can reach, so much of the probability may lie beyond it unseen. {remedy}"
            )
