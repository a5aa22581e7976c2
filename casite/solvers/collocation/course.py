"""Linear functionals of start·exp(L·t), by shift-and-invert Arnoldi over intervals of time.

Signed blocks cannot be uniformised, so short intervals are projected too.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, overload

import numpy as np

from casite.core.arrays import Flags, Floats
from casite.core.memory import available_memory, require_memory
from casite.core.progress import progress
from casite.core.threads import one_blas_thread
from casite.errors import NoAnswerError
from casite.solvers.collocation.problem import BlockProblem
from casite.solvers.collocation.system import BlockSystem
from casite.solvers.exponential.krylov import _exponentials

_RANGE = 16  # one Krylov space serves times up to this multiple of the earliest
_MOST_VECTORS, _FEWEST_VECTORS = 96, 32  # of a basis: memory decides between these
_STRIDE = 4  # an answer must agree with that from this many vectors fewer: convergence can pause
_CHECKED_TIMES = 6  # a sample of the times is checked on the way, and all only at the end
_MOST_FAILURES = 40  # intervals cut short, after which shorter ones will not help either
_TAIL = 1e-5  # a value is right relative to itself until it falls to this share of its peak
_ROUNDING = 1e-13  # of the terms that a value is summed from: no agreement can be closer
_RAREST = 1e-30  # lines less likely than this share a scale in the inner product


@dataclass
class _Readout:
    """The functionals of a course, their `latest` values, and their `peaks` so far."""

    observe: Callable[[Floats], Floats]
    integrated: Flags
    floors: Floats | float
    tol: float
    latest: Floats
    peaks: Floats


@overload
def propagate_blocks(
    problem: BlockProblem, start: Floats, times: Floats, observe: Callable[[Floats], Floats],
    weights: Floats, keep: Flags | None = ..., tol: float = ..., *,
    integrated: Flags | None = ..., floors: Floats | float = ..., final: Literal[False] = ...,
) -> Floats: ...  # fmt: skip


@overload
def propagate_blocks(
    problem: BlockProblem, start: Floats, times: Floats, observe: Callable[[Floats], Floats],
    weights: Floats, keep: Flags | None = ..., tol: float = ..., *,
    integrated: Flags | None = ..., floors: Floats | float = ..., final: Literal[True],
) -> tuple[Floats, Floats]: ...  # fmt: skip


def propagate_blocks(
    problem: BlockProblem,
    start: Floats,
    times: Floats,
    observe: Callable[[Floats], Floats],
    weights: Floats,
    keep: Flags | None = None,
    tol: float = 1e-8,
    *,
    integrated: Flags | None = None,
    floors: Floats | float = 0.0,
    final: bool = False,
) -> Floats | tuple[Floats, Floats]:
    """`observe(start·exp(L·t))` for each t ≥ 0 of `times`, as rows; as `propagate` for a chain.

    Each value is right to `tol` of itself, of 1e-5 of its peak so far, or of its entry in `floors`,
    whichever is most; otherwise this raises `NoAnswerError`. If `final`, the weights at the latest
    time come back too.
    """
    wanted, order = np.unique(np.asarray(times, float), return_inverse=True)
    x = np.array(start, float) if keep is None else start * keep
    first = np.asarray(observe(x), float)
    summed = np.zeros(len(first), bool) if integrated is None else integrated
    first = np.where(summed, 0.0, first)
    readout = _Readout(observe, summed, floors, tol, first, np.abs(first))
    values = np.tile(first, (len(wanted), 1))
    done, now, limit, failures = int(np.searchsorted(wanted, 0, "right")), 0.0, math.inf, 0
    with progress("Time course", "steps") as bar, one_blas_thread():
        while done < len(wanted):
            if np.abs(x).sum() < _RAREST**9:  # all has been lost, but for what would underflow
                values[done:], x = readout.latest * summed, np.zeros(len(x))
                break
            ahead = wanted[done:] - now
            span = min(ahead[-1], _RANGE * ahead[0] + _RANGE * now, limit)
            ahead = ahead[ahead <= span]
            stops = np.union1d(ahead, [span])
            shift = max(4 / math.sqrt(min(wanted[done], span)) / math.sqrt(span), 12 / span)
            basis = _Basis(problem, x, readout, weights, keep, shift)
            last = done + len(ahead) == len(wanted) and not final
            found, x = basis.follow(stops, last, bar.advance)
            if len(found) < len(stops):
                limit, failures = span / 8, failures + 1
                if failures > _MOST_FAILURES:
                    raise NoAnswerError(
                        f"The time course did not converge to {tol:g} beyond t = {now:.4g}."
                    )
            else:
                limit *= 3
            if len(found):
                count = min(len(found), len(ahead))
                values[done : done + count] = found[:count]
                done, now, readout.latest = done + count, now + stops[len(found) - 1], found[-1]
                readout.peaks = np.maximum(readout.peaks, np.abs(found).max(axis=0))
    return (values[order], x) if final else values[order]


class _Basis:
    """Arnoldi's process on σ·(σ − L)⁻¹. Its inner product divides by each line's mass."""

    def __init__(
        self,
        problem: BlockProblem,
        start: Floats,
        readout: _Readout,
        weights: Floats,
        keep: Flags | None,
        shift: float,
    ) -> None:
        size = problem.size
        require_memory(8 * size * (_FEWEST_VECTORS + 8), f"A time course of {size:,} unknowns")
        fits = available_memory() // (24 * size)  # which leaves room for the linear solver
        self._room = room = int(np.clip(fits, _FEWEST_VECTORS, _MOST_VECTORS))
        self._start, self._readout, self._shift = start, readout, shift
        begin = start / np.abs(start).sum()
        self._system = BlockSystem(problem, begin + weights, keep, shift, uses=50)
        # The scales must cover the lines crossed on the way, which may be rare at both ends.
        cover = np.abs(weights) + np.abs(self._system.occupation(shift * begin))
        masses = cover.reshape(problem.whole.shape).sum(axis=1)
        self._scale = np.repeat(np.sqrt(masses + _RAREST), problem.chain.length)
        largest = np.abs(start).max()
        self._scale *= largest * np.linalg.norm(start / largest / self._scale)
        self._vectors = np.empty((room + 1, size))
        self._vectors[0] = start / self._scale
        self._hessenberg = np.zeros((room + 1, room))
        self._seen = np.zeros((room, len(readout.latest)))
        self._size, self._complete = 0, False

    def _extend(self, tol: float) -> None:
        step = self._size
        known, vector = self._vectors[: step + 1], self._vectors[step] * self._scale
        self._seen[step] = self._readout.observe(vector)
        new = self._system.solve(self._shift * vector, tol) / self._scale
        self._size, self._complete = step + 1, True
        rest = float(np.linalg.norm(new))
        for again in range(3):
            overlaps = known @ new
            self._hessenberg[: step + 1, step] += overlaps
            new -= overlaps @ known
            before, rest = rest, float(np.linalg.norm(new))
            if again and rest > max(before / 2, _RAREST**3):
                self._vectors[step + 1], self._hessenberg[step + 1, step] = new / rest, rest
                self._complete = False
                break

    def _course(self, times: Floats, size: int) -> tuple[Floats, Floats, Floats]:
        """The functionals, their rounding, and the coordinates, from the first `size` vectors."""
        at, summed = _exponentials(self._hessenberg[:size, :size], self._shift * times)
        seen, readout = self._seen[:size], self._readout
        summed = summed / self._shift
        values = np.where(readout.integrated, readout.latest + summed @ seen, at @ seen)
        terms = np.where(readout.integrated, np.abs(summed) @ np.abs(seen), np.abs(at) @ abs(seen))
        return values, _ROUNDING * terms, at

    def _errors(self, courses: list[tuple[Floats, Floats, Floats]]) -> tuple[Floats, Floats]:
        """At each time, the errors of the last course's functionals and vector, in tolerances."""
        (values, rounding, at), readout = courses[-1], self._readout
        peaks = np.maximum(np.maximum.accumulate(np.abs(values)), readout.peaks)
        # A value that is still rising from 0 is measured against its last, if that is known.
        known = np.isclose(courses[0][0][-1], values[-1], rtol=0.01, atol=0)
        sizes = np.maximum(np.abs(values), 1e-3 * np.abs(values[-1]) * known)
        sizes = np.maximum(sizes, np.maximum(_TAIL * peaks, readout.floors))
        allowed = readout.tol * sizes + rounding + 1e-300
        lengths = readout.tol * np.maximum(np.linalg.norm(at, axis=1), _TAIL)
        read, whole = np.where(np.isfinite(at.sum(axis=1)), np.zeros((2, 1)), np.inf)
        for other, _, shorter in courses[:-1]:
            read = np.maximum(read, (np.abs(values - other) / allowed).max(axis=1, initial=0))
            change = at - np.pad(shorter, ((0, 0), (0, at.shape[1] - shorter.shape[1])))
            whole = np.maximum(whole, np.linalg.norm(change, axis=1) / lengths)
        return np.nan_to_num(read, nan=np.inf), np.nan_to_num(whole, nan=np.inf)

    def follow(self, times: Floats, last: bool, tick: Callable[[], None]) -> tuple[Floats, Floats]:
        """The functionals at the leading `times` that converged, and the vector at their end.

        That vector is held to the tolerance too, unless it is the `last`.
        """
        places = np.geomspace(1, len(times), _CHECKED_TIMES).round().astype(int) - 1
        sample, tol, error = times[np.unique(places)], self._readout.tol, math.inf
        recent: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=2)
        while True:
            # Later vectors weigh less in the answer, so their solves can be looser.
            self._extend(float(np.clip(0.01 / error, max(1e-3 * tol, 1e-12), 1e-5)))
            tick()
            spent = self._complete or self._size == self._room
            if not spent and self._size % _STRIDE:
                continue
            with np.errstate(all="ignore"):
                if not spent:
                    recent.append(self._course(sample, self._size))
                    if len(recent) < 2:
                        continue
                    read, whole = self._errors(list(recent))
                    error = max(read.max(), whole.max(), 1.0)
                    if read.max() > 1 or (whole[-1] > 1 and not last):
                        continue
                # A space that L does not leave is exact, with nothing to compare.
                back = (0,) if self._complete else (_STRIDE, 0)
                courses = [self._course(times, self._size - k) for k in back]
                read, whole = self._errors(courses)
            whole[-1] = 0 if last else whole[-1]
            ends = np.flatnonzero(np.logical_and.accumulate(read <= 1) & (whole <= 1))
            values, _, at = courses[-1]
            if len(ends) and (spent or ends[-1] == len(times) - 1):
                end = at[ends[-1]] @ self._vectors[: self._size] * self._scale
                return values[: ends[-1] + 1], end
            if spent:
                return values[:0], self._start
