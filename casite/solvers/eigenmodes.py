"""The slowest eigenmodes of a chain.

They are the largest eigenvalues 1/(σ + μ) of (σI − Q)⁻¹, where −μ is an eigenvalue of Q. The
iteration runs on functions of the state, measured under π. There a reversible chain is symmetric,
and its eigenvalues are as accurate as the solves. In others they lose as many digits as their
eigenvectors are near to dependent, so each comes with an estimate of its error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from casite.core.arrays import Flags, Floats, Ints
from casite.core.memory import require_memory
from casite.core.progress import progress
from casite.errors import NoAnswerError, warn
from casite.matrix.orthonormal import triangle
from casite.solvers.auto import Auto
from casite.solvers.driver import solve_problem
from casite.solvers.levels.level import LEAST_WEIGHT
from casite.solvers.linear import LinearSystem
from casite.solvers.problem import Problem

Complexes = NDArray[np.complex128]

_DENSE, _DENSE_DTMC = 400, 2000  # states up to which finding every eigenvalue is quick
_DENSE_BYTES = 120  # for each entry of a matrix whose every eigenmode is found
_TOL = 1e-7  # of each linear solve: a tenth of what is then asked of ARPACK
# What is asked of ARPACK, over iterative solves and over products that are exact but for rounding.
_ROUGH, _FINE = 1e-6, 1e-12
_ROUNDING = 1e-15
# One shift resolves eigenvalues up to this many times the smallest; beyond, rounding takes over.
_SPAN = 1e3
_SUSPECT, _SUSPECT_ERROR = 1e4, 1e-4  # a condition, or an error, that calls for a second search


@dataclass(frozen=True, eq=False)
class Eigenvalues:
    """Eigenvalues, and estimates of their absolute errors."""

    values: Complexes
    errors: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: slice | Ints) -> Eigenvalues:
        return Eigenvalues(self.values[which], self.errors[which])


def _joined(*parts: Eigenvalues) -> Eigenvalues:
    values, errors = zip(*((part.values, part.errors) for part in parts), strict=True)
    return Eigenvalues(np.concatenate(values), np.concatenate(errors))


def _zeros(count: int) -> Eigenvalues:
    return Eigenvalues(np.zeros(count, complex), np.zeros(count))


def decay_constants(problem: Problem, count: int, pi: Floats | None = None) -> Eigenvalues:
    """The `count` values of μ with the least real parts, from the 0 of each closed class on."""
    if len(problem.classes) == 1 and len(problem.classes[0]) == problem.whole.nodes:
        pi = solve_problem(problem, Auto()).pi if pi is None else pi
        parts = [_zeros(1), _nearest_zero(problem, pi, None, count - 1)]
    else:
        parts = _reducible(problem, count)
    found = _joined(*parts)
    return found[np.lexsort((found.values.imag, found.values.real))][:count]


def _reducible(problem: Problem, count: int) -> list[Eigenvalues]:
    """The spectrum is the union of those of the closed classes and of the transient states."""
    if len(problem.classes) >= count:
        return [_zeros(count)]
    chain = problem.chain if sparse.issparse(problem.chain) else problem.chain.matrix()
    transient, parts = np.ones(problem.size, bool), []
    for states in map(problem.states_of, problem.classes):
        transient[states] = False
        parts.append(decay_constants(Problem(chain[states][:, states], problem.kind), count))
    return [*parts, _nearest_zero(problem, transient / problem.size, transient, count)]


def _nearest_zero(problem: Problem, weights: Floats, keep: Flags | None, count: int) -> Eigenvalues:
    """At least `count` non-zero μ nearest to 0, or all that there are."""
    available = problem.size - 1 if keep is None else int(keep.sum())
    # Two more, so that a complex pair is whole, and slow ones that oscillate are not missed.
    wanted = available if available <= _DENSE else min(count + 2, available)
    found, shift = _zeros(0), 0.0
    while count and len(found) < wanted:
        system = LinearSystem(problem, weights, keep, shift, uses=4 * wanted)
        inverses = _inverse_eigenvalues(system, weights, keep, wanted)
        shift = max(shift, 1 / abs(inverses.values[0]))
        resolved = np.count_nonzero(np.abs(inverses.values) * (_SPAN + 1) * shift > 1)
        new = inverses[len(found) : resolved]
        values, errors = 1 / new.values - system.shift, new.errors / abs(new.values)
        found, shift = _joined(found, Eigenvalues(values, errors / abs(new.values))), shift * _SPAN
        if not shift < 1e300:
            raise NoAnswerError("The modes of this chain span more than a double can hold.")
    return found


def _inverse_eigenvalues(
    system: LinearSystem, weights: Floats, keep: Flags | None, count: int
) -> Eigenvalues:
    states = np.arange(len(weights)) if keep is None else np.flatnonzero(keep)
    size, scale = len(states), np.sqrt(weights[states] + LEAST_WEIGHT)
    whole = np.zeros(len(weights))

    def apply(vector: Floats) -> Floats:
        bar.advance()
        whole[states] = vector / scale
        if keep is None:  # take out the stationary eigenmode, which a shift would bring back
            whole[states] -= np.einsum("i,i", weights, whole)
        return system.solve_adjoint(whole, _TOL)[states] * scale

    with progress("Finding modes", "solves") as bar:
        if size <= max(_DENSE + 1, 3 * count):
            require_memory(_DENSE_BYTES * size**2, f"Finding {count:,} modes", "Ask for fewer.")
            matrix = np.array([apply(row) for row in np.eye(size)]).T
            found = _all(matrix, _ROUNDING if system.eliminated else _TOL)
        else:
            operator = LinearOperator((size, size), apply, dtype=float)
            found = _largest(operator, count, 100, _FINE if system.eliminated else _ROUGH)
    return found[np.argsort(-np.abs(found.values))][:count]


def _conditions(vectors: Complexes) -> Floats:
    """1/sin of each unit eigenvector's angle from the others: how its value magnifies errors."""
    _, lengths, right = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(np.linalg.norm(right / np.maximum(lengths, _ROUNDING)[:, None], axis=0))


def _all(matrix: Floats, noise: float) -> Eigenvalues:
    values, vectors = np.linalg.eig(matrix)
    return Eigenvalues(values.astype(complex), noise * np.abs(values).max() * _conditions(vectors))


def _largest(operator: LinearOperator, count: int, restarts: int, tol: float) -> Eigenvalues:
    size = operator.shape[0]
    room = min(2 * count + 12, size)
    need = 8 * size * (2 * room + 3 * count + 40)
    require_memory(need, f"Finding {count:,} modes", "Ask for fewer.")
    rng = np.random.default_rng(0)

    def search() -> tuple[Complexes, Floats]:
        options = {"ncv": room, "v0": rng.normal(size=size), "tol": tol, "maxiter": restarts}
        try:
            values, vectors = eigs(operator, count, **options)
        except ArpackError:
            raise NoAnswerError("The search for modes did not converge. Ask for fewer.") from None
        real, imaginary = np.hsplit(triangle(vectors.real, vectors.imag), 2)
        return values, _conditions(real + 1j * imaginary)

    values, conditions = search()
    errors = tol * np.abs(values) * conditions
    # The eigenvectors that were not found can make a condition far worse than these show.
    if (suspect := conditions > min(_SUSPECT, _SUSPECT_ERROR / tol)).any():
        moved = np.abs(values[:, None] - search()[0]).min(axis=1)
        errors = np.where(suspect, 10 * moved, np.maximum(errors, moved))
    return Eigenvalues(values, errors)


def dtmc_eigenvalues(problem: Problem, count: int) -> Eigenvalues:
    """P's `count` eigenvalues of greatest magnitude, from 1 down."""
    matrix = problem.chain
    if problem.size <= max(_DENSE_DTMC, 3 * count):
        require_memory(_DENSE_BYTES * problem.size**2, f"Finding {count:,} modes", "Ask for fewer.")
        return _by_magnitude(_all(_balanced(problem).toarray(), _ROUNDING))[:count]
    constants = decay_constants(problem, count)
    found = _by_magnitude(Eigenvalues(1 - constants.values, constants.errors))
    # By Gershgorin's theorem nothing lies further to the left than this.
    if abs(found.values[-1]) >= 1 - 2 * matrix.diagonal().min():
        return found
    try:
        return _by_magnitude(_largest(_balanced(problem), count + 2, 300, _ROUGH))[:count]
    except NoAnswerError:
        warn("These are the eigenvalues nearest to 1. Larger ones that alternate may be missing.")
        return found


def _balanced(problem: Problem) -> sparse.csr_array:
    """A matrix similar to P, and symmetric if the chain is reversible."""
    if len(problem.classes) > 1 or len(problem.classes[0]) < problem.whole.nodes:
        return sparse.csr_array(problem.chain)
    scale = np.sqrt(solve_problem(problem, Auto()).pi + 1e-200)
    return sparse.csr_array(
        sparse.diags_array(scale) @ problem.chain @ sparse.diags_array(1 / scale)
    )


def _by_magnitude(found: Eigenvalues) -> Eigenvalues:
    values = found.values
    found = found[np.lexsort((-values.imag, -values.real, -np.abs(values).round(12)))]
    found.values[0], found.errors[0] = 1, 0
    return found


def suggested_block(logs: Floats) -> int:
    """The s with the fewest products, s/−log|λ_{s+1}|, from log|λ| of the leading eigenvalues."""
    gaps = -np.sort(logs)[::-1][1:]
    if not len(gaps):
        return 1
    with np.errstate(divide="ignore"):
        return int(np.argmin(np.arange(1, len(gaps) + 1) / np.maximum(gaps, 0))) + 1
