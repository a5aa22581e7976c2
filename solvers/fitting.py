"""A fit beside the same optimiser on finite differences: `python -m solvers.fitting`.

With `--coverage SETS`, how often the 95% intervals hold the truth, on synthetic data.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import casite
from casite.core.arrays import Floats
from casite.core.threads import alone, one_blas_thread
from solvers.timing import machine, markdown_table

SITE = """
channels = 24
permeability = 0.0022
cytosol = { mode = "fast", bulk = 0.1, volume = 0.001, tau = 0.01 }

[lumen]
mode = "continuous"
bulk = 1000
volume = 0.0016
tau = 6.5
buffer = { total = 30000, kd = 630 }

[gating]
states = ["C", "O"]
open = ["O"]
transitions = [
  { from = "C", to = "O", rate = "k_open * load * ca^2.1" },
  { from = "O", to = "C", rate = "k_close" },
]

[gating.parameters]
k_open = 1.107e-4
k_close = 0.5
load = "1 - (1000 / 1500)^4 + (ca_lumen / 1500)^4"
"""
TRUTH = {
    "gating.k_open": 1.6e-4,
    "gating.k_close": 0.4,
    "permeability": 0.0018,
    "lumen.volume": 0.002,
}
LOADS, THRESHOLD = (600.0, 900.0, 1200.0, 1500.0), 5
MEASURED = "frequency", "mean_duration", "mean_ions_released"
NOISE = 0.03  # relative
# Looser than the fit's own and than SciPy's default, which favours the peer.
PEER_TOLERANCE = 1e-6


def spark_table(site: casite.Site) -> Floats:
    found = [casite.sparks(site.replace({"lumen.bulk": load}), THRESHOLD) for load in LOADS]
    return np.array([[getattr(each, name) for name in MEASURED] for each in found])


def cpu_seconds(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    value = job()
    return time.process_time() - start, value


def speed() -> None:
    site = casite.loads(SITE)
    exact = spark_table(site.replace(TRUTH))
    errors = NOISE * exact
    values = exact + errors * np.random.default_rng(0).standard_normal(exact.shape)
    data = pd.DataFrame({"lumen.bulk": LOADS})
    for column, name in enumerate(MEASURED):
        data[f"sparks.{name}"], data[f"se(sparks.{name})"] = values[:, column], errors[:, column]
    guess = np.array([site.value(key) for key in TRUTH])

    def ours() -> Floats:
        found = casite.fit(site, data, list(TRUTH), threshold=THRESHOLD)
        return np.array(list(found.parameters.values()))

    def residuals(x: Floats) -> Floats:
        trial = site.replace(dict(zip(TRUTH, (guess * np.exp(x)).tolist(), strict=True)))
        return np.ravel((spark_table(trial) - values) / errors)

    def peer() -> Floats:
        start = np.zeros(len(guess))
        found = least_squares(residuals, start, ftol=PEER_TOLERANCE, xtol=PEER_TOLERANCE)
        return np.asarray(guess * np.exp(found.x))

    ours()  # loads the kernels
    with alone(), one_blas_thread():  # a waiting thread would count as work
        runs = [(cpu_seconds(ours), cpu_seconds(peer)) for _ in range(3)]
    quick, slow = (min(run[side][0] for run in runs) for side in (0, 1))
    gap = float(np.max(np.abs(runs[0][0][1] / runs[0][1][1] - 1)))
    header = ["fit, CPU s", "finite differences, CPU s", "ratio", "estimates differ by"]
    print(markdown_table(header, [[quick, slow, slow / quick, gap]]))
    print(machine())


def coverage(sets: int) -> None:
    """Two rates of one channel, from six measurements with 10% noise."""
    site, keys = casite.load("two-state").replace(channels=1), ["gating.k_open", "gating.k_close"]
    names = ["open_probability", "mean_closed_time"]
    exact = casite.sweep(site, {"cytosol.bulk": [0.2, 0.5, 1.0]})[["cytosol.bulk", *names]]
    rows = []
    for kind in ("errors given", "no errors", "errors for one statistic"):
        random, hits = np.random.default_rng(1), np.zeros(len(keys))
        with_errors = {"no errors": [], "errors for one statistic": names[:1]}.get(kind, names)
        for _ in range(sets):
            data = exact.copy()
            for name in names:
                noise = 0.1 * random.standard_normal(len(data))
                data[name] *= 1 + noise if name in with_errors else np.exp(noise)
                if name in with_errors:
                    data[f"se({name})"] = 0.1 * exact[name]
            found = casite.fit(site, data, keys)
            for place, key in enumerate(keys):
                low, high = found.intervals[key]
                hits[place] += (low or 0.0) <= site.value(key) <= (high or np.inf)
        rows.append([kind, *(f"{each / sets:.1%}" for each in hits)])
    print(markdown_table([f"{sets} data sets", *keys], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coverage", type=int, metavar="SETS")
    sets = parser.parse_args().coverage
    if sets:
        coverage(sets)
    else:
        speed()


if __name__ == "__main__":
    main()
