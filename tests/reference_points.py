"""A site with a continuous domain, put together from `NaiveChain`s with that domain clamped."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import block_diag

from tests.reference import DOMAINS, K, NaiveChain

POINTS = 20


def continuous_domain(tables):
    return next((name for name in DOMAINS if tables[name]["mode"] == "continuous"), None)


class NaivePoints(NaiveChain):
    """The `generator` acts on a function's values at Chebyshev points, which run slowest."""

    def __init__(self, random_site):
        self.tables, name = random_site.tables, continuous_domain(random_site.tables)
        domain = self.tables[name]

        def clamped(c):
            """The chain at this concentration, and the net inflow of each state in µM·fL/ms."""
            chain = NaiveChain(random_site.replace(name, {"mode": "clamped", "bulk": float(c)}))
            pores = -chain.flux if name == "lumen" else chain.flux + chain.influx
            return chain, domain["volume"] / domain["tau"] * (domain["bulk"] - c) + pores / K

        at_0, at_1 = clamped(0)[1], clamped(1)[1]
        steady = at_0 / (at_0 - at_1)  # the inflow is linear in c
        x, half = chebyshev.chebpts2(POINTS), np.ptp(steady) / 2
        points = steady.min() + half * (x + 1)
        slopes = chebyshev.chebval(x, chebyshev.chebder(np.eye(POINTS))).T / half
        slopes = slopes @ np.linalg.inv(chebyshev.chebvander(x, POINTS - 1))
        chains, inflows = zip(*map(clamped, points), strict=True)
        total, kd = (domain.get("buffer", {"total": 0, "kd": 1})[key] for key in ("total", "kd"))
        capacity = domain["volume"] * (1 + total * kd / (kd + points) ** 2)
        speeds = (np.array(inflows) / capacity[:, None]).reshape(-1, 1)
        self.generator = block_diag(*(chain.generator for chain in chains))
        self.generator += speeds * np.kron(slopes, np.eye(len(steady)))
        self.groups, self.counted = chains[0].groups, chains[0].counted
        self.states = [state for chain in chains for state in chain.states]
        for key in ("flux", "influx", "sensed", "closing"):
            setattr(self, key, np.concatenate([getattr(chain, key) for chain in chains]))
        for key in ("closings", "fluxes"):
            parts = {x: [getattr(chain, key)[x] for chain in chains] for x in self.groups}
            setattr(self, key, {x: np.concatenate(each) for x, each in parts.items()})

    def weights(self):
        """The left null vector, which sums to 1 and has both signs."""
        return np.linalg.solve((self.generator + 1).T, np.ones(len(self.states)))

    def statistics(self, pi):
        return super().statistics(pi) | {"states": len(pi) // POINTS}
