"""One interval of a time course, by shift-and-invert Arnoldi (van den Eshof and Hochbruck 2006).

If H is σ·(σ − Q)⁻¹ on a Krylov basis, Q is σ·(I − H⁻¹) there, and is small enough to exponentiate.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from casite.core.arrays import Flags, Floats
from casite.core.memory import available_memory, require_memory
from casite.errors import NoAnswerError
from casite.solvers.linear.system import LinearSystem
from casite.solvers.problem import Problem

_MOST_VECTORS, _FEWEST_VECTORS = 90, 24  # of a basis: memory decides between these
# An answer must agree with this many before it, since convergence can pause for a step or two.
_AGREEING = 3
_CHECKED_TIMES = 16  # a sample of the times is checked at each step, and all only at the end
_REFINEMENTS, _ROUGH = 8, 0.03  # each refinement solves only this well, since their gains multiply
# States less likely than this share a scale in the inner product.
_RAREST = 1e-30
_DIAGONALISABLE = 1e5  # eigenvectors of a worse condition would lose too many digits
_ZERO = 1e-100  # stands in for 0 as a divisor, and can still be squared
_SMALL_SHARE = 1e-3  # a functional's error is relative to at least this share of its eventual size


@dataclass
class Readout:
    """The functionals of a course, each to be right to `tol` of itself or of its entry in `sizes`.

    A size is at least `depth` times the largest value that its functional has had so far.
    """

    observe: Callable[[Floats], Floats]
    integrated: Flags
    sizes: Floats
    tol: float
    depth: float = 1.0


class _Basis:
    """Arnoldi's process. Its inner product divides by probability, so that rare states count."""

    def __init__(
        self,
        problem: Problem,
        start: Floats,
        readout: Readout,
        weights: Floats,
        keep: Flags | None,
        shift: float,
    ) -> None:
        self._problem, self._readout, self.shift = problem, readout, shift
        self._states = problem.states_of(np.arange(problem.whole.nodes))
        size, begin = problem.size, np.abs(start) / np.abs(start).sum()
        self._system = LinearSystem(problem, begin + weights, keep, shift, uses=40)
        # The inner product's weights must cover the states crossed on the way, which may be rare at
        # both ends. Without the start itself, cover·Q ≤ σ·cover: no projection outgrows exp(σt/2).
        cover = weights + self._system.occupation(shift * begin)
        if self._system.steps:
            self._system = LinearSystem(problem, cover, keep, shift, uses=40)
        self._scale = np.sqrt(cover + _RAREST)
        require_memory(8 * size * (_FEWEST_VECTORS + 48), f"A time course of {size:,} states")
        fits = max(available_memory() // (16 * size) - 24, _FEWEST_VECTORS)
        self.room = int(min(_MOST_VECTORS, fits))
        self._vectors = np.empty((self.room + 1, size))
        self._hessenberg = np.zeros((self.room + 1, self.room))
        self.seen = np.zeros((self.room, len(readout.sizes)))
        self._length = float(linalg.norm(start / self._scale))
        self._vectors[0] = start / self._scale / self._length
        self.size, self.complete = 0, False

    def vector(self, coordinates: Floats) -> Floats:
        return (coordinates @ self._vectors[: len(coordinates)]) * self._scale * self._length

    def _resolvent(self, vector: Floats, tol: float) -> Floats:
        """vector·σ·(σ − Q)⁻¹. An iterative solve is refined until rare functionals settle too."""
        right, system, observe = self.shift * vector, self._system, self._readout.observe
        x = system.solve(right, min(30 * tol, _ROUGH))
        if not system.steps:
            return x
        states = self._states
        sizes = np.maximum(observe(np.abs(x)), self._readout.sizes * ~self._readout.integrated)
        sizes = np.maximum(sizes, observe(self._scale**2) * _SMALL_SHARE) + 1e-200
        for _ in range(_REFINEMENTS):
            residual = right - self.shift * x
            residual[states] += self._problem.whole.net_flow(x[states])
            change = system.solve(residual, _ROUGH)
            x += change
            if (np.abs(observe(change)) <= 100 * tol * sizes).all():
                return x
        raise NoAnswerError("A linear system of the time course did not converge in rare states.")

    def extend(self, tol: float) -> None:
        step = self.size
        vector, known = self._vectors[step] * self._scale * self._length, self._vectors[: step + 1]
        self.seen[step] = self._readout.observe(vector)
        new = self._resolvent(vector, tol) / self._scale / self._length
        rest = float(linalg.norm(new))
        self.size, self.complete = step + 1, True
        for again in range(3):
            overlaps = known @ new
            new -= overlaps @ known
            self._hessenberg[: step + 1, step] += overlaps
            before, rest = rest, float(linalg.norm(new))
            if again and rest > max(0.5 * before, _ZERO):
                self._hessenberg[step + 1, step], self.complete = rest, False
                self._vectors[step + 1] = new / rest
                return

    def course(self, times: Floats, size: int) -> tuple[Floats, Floats]:
        """The functionals and the coordinates at these times, from the first `size` vectors."""
        with np.errstate(all="ignore"):
            at, summed = _exponentials(self._hessenberg[:size, :size], self.shift * times)
            seen, integrated = self.seen[:size], self._readout.integrated
            return np.where(integrated, summed @ seen / self.shift, at @ seen), at


def _exponentials(small: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The first column of exp(t·(I − H⁻¹)), and its integral from 0, as a row for each t."""
    size = len(small)
    values, vectors = np.linalg.eig(small)
    if np.linalg.cond(vectors) < _DIAGONALISABLE:
        rates = 1 - 1 / np.where(np.abs(values) < _ZERO, _ZERO, values)
        exponents = times[:, None] * np.where(rates == 0, -_ZERO, rates)
        # No eigenmode of Q grows: this is a very fast one, whose value in H fell just below 0.
        growth = np.where(rates.real > 1, -1.0, np.expm1(exponents))
        decay = np.where(rates.real > 1, 0.0, np.exp(exponents))
        eigenmodes = (vectors * np.linalg.solve(vectors, np.eye(size)[0])).T
        return (decay @ eigenmodes).real, ((times[:, None] * growth / exponents) @ eigenmodes).real
    # A chain that drifts one way has nearly parallel eigenvectors, so use the Schur form instead.
    triangle, unitary = linalg.schur(small, output="complex")
    at, summed = np.full((2, len(times), size), np.nan)
    if np.abs(triangle.diagonal()).min() < _ZERO:
        return at, summed
    bordered = np.zeros((size + 1, size + 1), complex)
    bordered[:size, :size] = np.eye(size) - linalg.solve_triangular(triangle, np.eye(size))
    bordered[:size, size] = unitary[0].conj()
    state, gap, jump = np.zeros((size + 1, 2), complex), 0.0, np.eye(size + 1)
    state[:size, 0], state[size, 1] = bordered[:size, size], 1
    for row, interval in enumerate(np.diff(times, prepend=0.0)):
        if abs(interval - gap) > 1e-11 * interval:
            gap, jump = interval, linalg.expm(interval * bordered)
        state = jump @ state
        at[row], summed[row] = (unitary @ state[:size]).real.T
    return at, summed


def _errors(courses: list[tuple[Floats, Floats]], readout: Readout) -> tuple[Floats, Floats]:
    """At each time, how far the last course is from the others: in functionals, and as a vector."""
    values, coordinates = courses[-1]
    read, whole = np.zeros((2, len(values)))
    with np.errstate(all="ignore"):
        # Only earlier times set the scale, since later ones may not have converged.
        largest = np.maximum.accumulate(np.abs(values))
        largest = np.maximum(largest, _SMALL_SHARE * np.abs(values[-1]) * _steady(courses))
        scale = np.maximum(np.maximum(np.abs(values), readout.depth * largest), readout.sizes)
        scale += 1e-200
        for other, shorter in courses[:-1]:
            read = np.maximum(read, (np.abs(values - other) / scale).max(axis=1))
            change = coordinates.copy()
            change[:, : shorter.shape[1]] -= shorter
            whole = np.maximum(whole, np.linalg.norm(change, axis=1))
    return np.nan_to_num(read, nan=np.inf), np.nan_to_num(whole, nan=np.inf)


def _steady(courses: list[tuple[Floats, Floats]]) -> Flags:
    """Which functionals are known roughly at the last time."""
    return np.isclose(courses[0][0][-1], courses[-1][0][-1], rtol=0.01, atol=0)


def krylov_interval(
    problem: Problem,
    start: Floats,
    times: Floats,
    readout: Readout,
    weights: Floats,
    keep: Flags | None,
    shift: float,
    last: bool,
    tick: Callable[[], None],
) -> tuple[Floats, Floats, Floats]:
    """The leading `times` that converged, the functionals there, and the vector at their end.

    That vector is held to the tolerance too, unless it ends the `last` interval.
    """
    basis, tol = _Basis(problem, start, readout, weights, keep, shift), readout.tol
    sample = times[np.unique(np.geomspace(1, len(times), _CHECKED_TIMES).round().astype(int)) - 1]
    recent: deque[tuple[Floats, Floats]] = deque(maxlen=_AGREEING + 1)
    error = 1.0
    while True:
        # Later vectors weigh less in the answer, so their solves can be looser.
        basis.extend(float(np.clip(0.1 * tol / error, 1e-12, 1e-4)))
        tick()
        recent.append(basis.course(sample, basis.size))
        spent = basis.complete or basis.size == basis.room
        if not spent:
            if len(recent) <= _AGREEING:
                continue
            read, whole = _errors(list(recent), readout)
            error = float(np.clip(max(read.max(), whole.max()), tol, 1.0))
            if read.max() > tol or (whole[-1] > tol and not last):
                continue
        # A space that Q does not leave is exact, with nothing to compare.
        sizes = range(basis.size - (0 if basis.complete else _AGREEING), basis.size + 1)
        courses = [basis.course(times, size) for size in sizes]
        read, whole = _errors(courses, readout)
        values, coordinates = courses[-1]
        good = np.logical_and.accumulate((read <= tol) & np.isfinite(values).all(axis=1))
        if last:
            whole[-1] = 0
        ends = np.flatnonzero(good & (whole <= tol))
        count = ends[-1] + 1 if len(ends) else 0
        if count == len(times) or spent:
            end = basis.vector(coordinates[count - 1]) if count else start
            return times[:count], values[:count], end
