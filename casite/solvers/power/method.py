"""`BlockPower`: the power family as a method."""

from dataclasses import dataclass

from casite.solvers.method import Outcome
from casite.solvers.power.settings import Settings
from casite.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class BlockPower(Settings):
    """X ← PᵀX on `block` columns, with π extracted from the last `window` iterates.

    Parameters
    ----------
    block : int, default 16
        Columns that are advanced together. With 1, and a window of 1, it is the power method.
    window : int, default 1
        Successive iterates from whose span π is extracted.
    tol : float, default 1e-10
        The run stops when ‖Pᵀv − v‖₂ ≤ `tol`, for ‖v‖₂ = 1. The error can be far larger.
    max_steps : int, default 10**8
        Steps after which `NotConvergedError` is raised.
    check_every : int, optional
        Steps between extractions: by default 100 at first, and 10,000 in the end.
    extract : {"residual", "ritz", "schur"}, default "residual"
        Which vector of the span is taken: that of least residual, or a Ritz or Schur vector.
    qr : bool, default False
        Whether to orthonormalise after each step, and not only after each extraction.
    seed : int, default 0
        Seeds the random probability vectors that the columns start as.
    start : array_like, optional
        Columns to start from, with one row a state. Their number replaces `block`.
    checkpoint : str or path, optional
        A file that the run saves to at each extraction, and resumes from.
    scheduler : str or distributed.Client, optional
        The address or client of a Dask scheduler, whose workers then share the columns.
    regenerate : bool, default False
        Whether to recompute a site's matrix at each step, so that it is never stored.

    Examples
    --------
    >>> Q = np.array([[-1.0, 1.0], [3.0, -3.0]])
    >>> casite.solvers.stationary(Q, casite.solvers.BlockPower(block=2)).pi.round(6)
    array([0.75, 0.25])
    """

    def run(self, problem: Problem) -> Outcome:
        from casite.solvers.power.run import run

        return run(self, problem)
