"""The distributions of a spark's duration and of its peak number of open channels."""

from __future__ import annotations

import numpy as np

from casite.analysis.refinement import Reading
from casite.analysis.sparks import Split
from casite.core.arrays import Floats
from casite.core.progress import progress

# Rarer peaks drown in the rounding of signed weights, and a continuous site has no whole chain.
_RAREST_ON_POINTS = 1e-12


def duration_grid(parts: Split) -> Floats:
    """0, then times in geometric steps from well below the mean duration to far into the tail."""
    openings, mass = parts.openings, parts.inside.sum()
    system = openings.equations.system(parts.inside, openings.between(1, openings.most))
    # What is left of a spark met at random. A few long sparks put it far above the mean.
    remaining = openings.occupation(system, parts.inside / mass, openings.most).sum()
    mean = mass / parts.rate
    return np.append(0, np.geomspace(mean / 1000, 15 * max(mean, remaining), 200))


def durations(parts: Split, times: Floats) -> tuple[Floats, Floats]:
    """The density per ms, and the probability that a spark lasts longer than each time."""
    openings, mass = parts.openings, parts.inside.sum()
    mean, ending = mass / parts.rate, openings.flux(1, 0)

    def observe(x: Floats) -> Floats:
        # In units of the mean, so that one tolerance suits both.
        return np.array([mean * ending(x), x.sum()])

    start, keep = parts.begins / parts.rate, openings.between(1, openings.most)
    values = openings.equations.propagate(start, times, observe, parts.inside / mass, keep)
    return np.maximum(values[:, 0], 0) / mean, np.clip(values[:, 1], 0, 1)


def peaks(parts: Split, tail: float) -> tuple[Floats, float]:
    """P(peak = k) from the threshold up, and P(any higher peak), which is at most `tail`.

    The sparks that have just reached k for the first time stay within 1…k until they end, with a
    peak of k, or reach k + 1. So one solve for each k gives both, and nothing is subtracted.
    """
    openings, channels = parts.openings, parts.openings.chain.site.channels
    arriving, beyond, found = parts.begins / parts.rate, 1.0, []
    with progress("Peaks", "peaks") as bar:
        for peak in range(parts.threshold, channels + 1):
            if 0 < beyond <= tail:
                break
            if not beyond or peak == openings.most:
                found.append(beyond)
                beyond = 0.0
                continue
            system = openings.equations.system(parts.inside, openings.between(1, peak))
            spent = openings.occupation(system, arriving, peak)
            found.append(openings.flux(1, 0)(spent))
            arriving = openings.flow(spent, peak, peak + 1)
            beyond = float(arriving.sum())
            bar.advance()
    return np.array(found), beyond


def settling_durations(parts: Split, times: Floats) -> tuple[tuple[Floats, Floats], Reading]:
    """`durations`. As in time, they settle relative to 1, with the mean duration as the unit."""
    density, survival = durations(parts, times)
    values = np.append(density * parts.inside.sum() / parts.rate, survival)
    return (density, survival), Reading(values, np.maximum(values, 1))


def settling_peaks(parts: Split, tail: float) -> tuple[tuple[Floats, float], Reading]:
    """`peaks`, each of which settles relative to itself. A continuous site omits the rarest."""
    rarest = _RAREST_ON_POINTS if parts.openings.chain.space.network.drifts else 0.0
    found, beyond = peaks(parts, max(tail, rarest))
    values = np.append(found, beyond)
    return (found.clip(0), max(beyond, 0.0)), Reading(values, np.maximum(np.abs(values), rarest))
