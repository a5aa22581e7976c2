"""The slowest eigenmodes of a `BlockChain`, found as `eigenmodes` finds those of a true chain."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator

from casite.core.arrays import Flags, Floats
from casite.core.progress import progress
from casite.core.threads import one_blas_thread
from casite.errors import NoAnswerError
from casite.solvers import eigenmodes
from casite.solvers.collocation.problem import BlockProblem
from casite.solvers.collocation.system import BlockSystem
from casite.solvers.eigenmodes import Eigenvalues
from casite.solvers.levels.level import LEAST_WEIGHT

_DENSE = 150  # unknowns up to which finding every eigenvalue is as quick as finding a few
_TOL = 1e-9  # of each linear solve: signed blocks make eigenvalues more sensitive than a chain's
_ROUGH, _FINE, _ROUNDING = 1e-8, 1e-12, 1e-14  # errors over iteration, elimination, a dense matrix
_SPAN = 1e3  # one shift resolves eigenvalues up to this many times the smallest


def block_decay_constants(
    problem: BlockProblem, count: int, weights: Floats | None = None
) -> Eigenvalues:
    """The `count` values of μ with the least real parts, where −μ is an eigenvalue of L.

    They begin with the 0 of each closed class. `weights` are the stationary ones, if known. The
    errors are those of the search: only a second number of points shows those of the points.
    """
    chain, whole = problem.chain, problem.whole
    parts, transient = [eigenmodes._zeros(len(problem.classes))], np.ones(chain.lines, bool)
    for lines in problem.classes if count > len(problem.classes) else ():
        transient[lines] = False
        inside = np.isin(np.arange(chain.lines), lines)
        part = problem if inside.all() else BlockProblem(whole.part(inside, closed=True).chain)
        if weights is not None and len(problem.classes) == 1:
            own = weights[problem.states_of(lines)]
        elif (outcome := part.stationary()).failure:
            raise NoAnswerError(f"The stationary weights did not converge: {outcome.failure}.")
        else:
            own = outcome.x
        parts.append(_nearest_zero(part, own, None, count - 1))
    if count > len(problem.classes) and transient.any():
        keep = np.repeat(transient, chain.length)
        parts.append(_nearest_zero(problem, keep / keep.sum(), keep, count))
    found = eigenmodes._joined(*parts)
    return found[np.lexsort((found.values.imag, found.values.real))][:count]


def _nearest_zero(
    problem: BlockProblem, weights: Floats, keep: Flags | None, count: int
) -> Eigenvalues:
    available = problem.size - 1 if keep is None else int(keep.sum())
    # A few more, so that a complex pair is whole, and slow ones that oscillate are not missed.
    wanted, found, shift = min(count + 4, available), eigenmodes._zeros(0), 0.0
    while len(found) < wanted:
        system = BlockSystem(problem, weights, keep, shift, uses=8 * wanted)
        inverses = _inverse_eigenvalues(system, weights, keep, problem.chain.length, wanted)
        sizes = np.abs(inverses.values)
        reach = _SPAN * max(shift, 1 / sizes[0])
        new = slice(len(found), np.count_nonzero(sizes * reach > 1))
        more = Eigenvalues(1 / inverses.values[new] - shift, inverses.errors[new] / sizes[new] ** 2)
        found, shift = eigenmodes._joined(found, more), reach
        if not shift < 1e300:
            raise NoAnswerError("The modes of this chain span more than a double can hold.")
    return found


def _inverse_eigenvalues(
    system: BlockSystem, weights: Floats, keep: Flags | None, length: int, count: int
) -> Eigenvalues:
    states = np.arange(len(weights)) if keep is None else np.flatnonzero(keep)
    masses = np.abs(weights[states]).reshape(-1, length).sum(axis=1)
    scale, size = np.repeat(np.sqrt(masses + LEAST_WEIGHT), length), len(states)

    def apply(vector: Floats) -> Floats:
        bar.advance()
        function = np.zeros(len(weights))
        function[states] = vector / scale
        if keep is None:  # without the stationary eigenmode, which a shift would bring back
            function -= weights @ function
        return scale * system.solve_adjoint(function, _TOL)[states]

    with progress("Finding modes", "solves") as bar, one_blas_thread():
        if size <= max(_DENSE, 3 * count):
            matrix = np.column_stack([apply(unit) for unit in np.eye(size)])
            found = eigenmodes._all(matrix, _ROUNDING if system.eliminated else _TOL)
        else:
            operator = LinearOperator((size, size), apply, dtype=float)
            found = eigenmodes._largest(
                operator, count, 100, _FINE if system.eliminated else _ROUGH
            )
    return found[np.argsort(-np.abs(found.values))[:count]]
