from functools import partial

import numpy as np
import pytest
from scipy.linalg import expm

import casite
from casite.solvers.exponential import krylov, propagation
from casite.solvers.exponential.propagation import propagate
from casite.solvers.linear.system import LinearSystem
from casite.solvers.problem import Problem
from tests.support import site


@pytest.mark.parametrize("method", ["gth", "multilevel"])
@pytest.mark.parametrize("killed", [False, True])
def test_unordered_times_over_many_decades(monkeypatch, method, killed):
    monkeypatch.setattr(krylov, "LinearSystem", partial(LinearSystem, method=method))
    result = casite.solve(
        site("small").replace({"lumen.volume": 1e-5, "lumen.max_ions": "auto"}, channels=2)
    )
    n_open = result.chain.states["n_open"].to_numpy()
    keep = n_open < 2 + (not killed)
    start, times = result.pi * (n_open == 1), np.array([300, 0, 1e-3, 2e4, 5, 300])
    tables = np.array([n_open == 0, n_open], float)
    problem = Problem(result.chain.lines)
    found = propagate(problem, start, times, tables.dot, result.pi, keep if killed else None)
    generator = result.chain.generator.toarray()[np.ix_(keep, keep)]
    exact = {t: tables[:, keep] @ (start[keep] @ expm(generator * t)) for t in set(times)}
    np.testing.assert_allclose(found, [exact[t] for t in times], rtol=1e-6)


def test_a_tolerance_that_cannot_be_met_is_an_error(monkeypatch):
    monkeypatch.setattr(propagation, "_MOST_FAILURES", 2)
    result = casite.solve(site("small"))
    n_open = result.chain.states["n_open"].to_numpy(float)
    problem, start = Problem(result.chain.lines), result.pi * (n_open == 1)
    with pytest.raises(casite.NoAnswerError, match="did not converge to 1e-30 beyond t = 0"):
        propagate(problem, start, np.array([1e7]), n_open[None].dot, result.pi, tol=1e-30)
