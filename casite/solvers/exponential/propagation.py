"""Linear functionals of start·exp(Q·t), at many times.

Time is covered in intervals. A short one is uniformised: a Poisson mixture of the powers of P, in
which nothing is subtracted. A long one is projected on a Krylov space of σ·(σ − Q)⁻¹, whose size
does not grow with the stiffness. An interval that does not converge is cut short.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from casite.core.arrays import Flags, Floats
from casite.core.progress import progress
from casite.core.threads import one_blas_thread
from casite.errors import NoAnswerError
from casite.solvers.exponential.krylov import Readout, krylov_interval
from casite.solvers.levels.band import narrowest_ordering
from casite.solvers.problem import Problem

# One Krylov space serves times up to this multiple of the earliest.
_RANGE = 128
# A Krylov interval costs about as many products as this, by elimination and by iteration.
_DIRECT, _ITERATIVE = 1500, 6000
_NARROW = 100  # a band of less than this half-width is likely to be eliminated
_MOST_FAILURES = 40  # intervals cut short, after which shorter ones will not help either


def propagate(
    problem: Problem,
    start: Floats,
    times: Floats,
    observe: Callable[[Floats], Floats],
    weights: Floats,
    keep: Flags | None = None,
    tol: float = 1e-8,
    *,
    integrated: Flags | None = None,
    floors: Floats | float = 0.0,
) -> Floats:
    """`observe(start·exp(Q·t))` for each t ≥ 0 of `times`, as rows. `start` is not negative.

    `observe` is linear. The chain is killed on leaving `keep`. `weights` is a distribution that
    covers where the chain goes, such as π. The functionals marked in `integrated` come back as
    integrals from 0 to t. Each is right to `tol` of its largest value, or of its entry in `floors`
    if that is more; otherwise this raises `NoAnswerError`.
    """
    return propagate_onward(
        problem,
        start,
        times,
        observe,
        lambda: weights,
        keep,
        tol,
        integrated=integrated,
        floors=floors,
    )[0]


def propagate_onward(
    problem: Problem,
    start: Floats,
    times: Floats,
    observe: Callable[[Floats], Floats],
    weights: Callable[[], Floats],
    keep: Flags | None = None,
    tol: float = 1e-8,
    *,
    integrated: Flags | None = None,
    floors: Floats | float = 0.0,
    depth: float = 1.0,
    onward: bool = False,
) -> tuple[Floats, Floats]:
    """As `propagate`, with the vector at the latest time. That is accurate if it goes `onward`.

    A functional is right to `tol` of itself until it falls below `depth` times its largest value.
    """
    wanted, order = np.unique(np.asarray(times, float), return_inverse=True)
    x = np.array(start, float) if keep is None else start * keep
    first = np.asarray(observe(x), float)
    summed = np.zeros(len(first), bool) if integrated is None else integrated
    latest = np.where(summed, 0.0, first)
    readout = Readout(observe, summed, np.maximum(depth * np.abs(latest), floors), tol, depth)
    values = np.tile(latest, (len(wanted), 1))
    done, now, limit, failures = int(np.searchsorted(wanted, 0, "right")), 0.0, math.inf, 0
    banded = narrowest_ordering(problem.whole).width < _NARROW
    affordable = (_DIRECT if banded else _ITERATIVE) / problem.rate
    with progress("Time course", "steps") as bar, one_blas_thread():

        def tick() -> None:
            bar.advance(note=f"at {now:.4g} of {wanted[-1]:.4g}")

        while done < len(wanted):
            ahead = wanted[done:] - now
            span = min(ahead[-1], _RANGE * wanted[done], limit)
            if span <= affordable:
                span = min(ahead[-1], affordable)
            ahead = ahead[ahead <= span]
            last = done + len(ahead) == len(wanted) and not onward
            stops = np.union1d(ahead, [span])
            if span <= affordable or not x.any():
                found, x = _uniformised(problem, x, stops, readout, keep, tick)
            else:
                early = min(wanted[done], span)
                shift = max(4 / math.sqrt(early) / math.sqrt(span), 12 / span)
                stops, found, x = krylov_interval(
                    problem, x, stops, readout, weights(), keep, shift, last, tick
                )
            reached = float(stops[-1]) if len(stops) else 0.0
            if reached < span:
                limit, failures = span / 8, failures + 1
                if failures > _MOST_FAILURES:
                    raise NoAnswerError(
                        f"The time course did not converge to {tol:g} beyond t = {now:.4g}."
                    )
            else:
                limit *= 3
            if reached:
                found += latest * summed
                count = int(np.searchsorted(ahead, reached, "right"))
                values[done : done + count] = found[:count]
                done, now, latest = done + count, now + reached, found[-1]
                readout.sizes = np.maximum(readout.sizes, depth * np.abs(found).max(axis=0))
    return values[order], x


def _poisson(mean: float) -> tuple[int, Floats]:
    """The first count that matters, and the probabilities from there on.

    The upper tail is long, because a rare state may be many jumps away.
    """
    peak, spread = int(mean), 12 * math.sqrt(mean)
    low, high = max(int(mean - spread), 0), int(mean + spread) + 60
    above = np.cumprod(mean / np.arange(peak + 1, high + 1))
    below = np.cumprod(np.arange(peak, low, -1) / mean)[::-1]
    shares = np.concatenate([below, [1.0], above])
    return low, shares / shares.sum()


def _uniformised(
    problem: Problem,
    start: Floats,
    times: Floats,
    readout: Readout,
    keep: Flags | None,
    tick: Callable[[], None],
) -> tuple[Floats, Floats]:
    """The functionals at these times, and the vector at the last."""
    if not start.any():
        return np.zeros((len(times), len(readout.sizes))), start
    level, rate = problem.whole, problem.rate
    states = problem.states_of(np.arange(level.nodes))
    in_order = np.array_equal(states, np.arange(problem.size))
    back = slice(None) if in_order else np.argsort(states)
    factor = 1 / rate if keep is None else keep[states] / rate
    diagonal, x, end = level.exits - rate, start[states], np.zeros(problem.size)
    low, shares = _poisson(rate * times[-1])
    if len(times) == 1:  # summing the vectors is quicker than observing each
        summed, later = np.zeros(problem.size), np.append(np.cumsum(shares[:0:-1])[::-1], 0)
        for jumps in range(low + len(shares)):
            summed += x if jumps < low else later[jumps - low] * x
            if jumps >= low:
                end += shares[jumps - low] * x
            x = level.product(x, diagonal)
            x *= factor
            tick()
        at_end, integral = readout.observe(end[back]), readout.observe(summed[back]) / rate
        return np.where(readout.integrated, integral, at_end)[None], end[back]
    seen = np.empty((low + len(shares), len(readout.sizes)))
    for jumps in range(len(seen)):
        seen[jumps] = readout.observe(x[back])
        if jumps >= low:
            end += shares[jumps - low] * x
        x = level.product(x, diagonal)
        x *= factor
        tick()
    # The integral up to jump k holds each earlier iterate for 1/Λ on average.
    before = np.vstack([np.zeros(seen.shape[1]), np.cumsum(seen[:-1], axis=0)]) / rate
    seen = np.where(readout.integrated, before, seen)
    mixtures = (_poisson(rate * time) for time in times)
    return np.array([p @ seen[k : k + len(p)] for k, p in mixtures]), end[back]
