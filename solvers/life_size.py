"""Life-size sites, solved on points with no option: `python -m solvers.life_size`.

Each is solved in a process of its own, from the loaded site to its result. The largest has no
reference, so an answer must balance each gating state's flux and the lumen's, and agree with fewer
points and with a simulation.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import casite
from casite.analysis.stationary import OnPoints
from solvers.scale import gating_imbalance, refill_imbalance, simulation_gap
from solvers.timing import (
    best_of,
    machine,
    measured_apart,
    own_peak_memory,
    product_seconds,
    timed,
)

# Each case is a library entry, and changes to it.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "couplon": ("couplon", {}),
    "calsequestrin": ("calsequestrin", {}),
    "cardiac-100": ("cardiac", {"channels": 100}),
    "calsequestrin-150": ("calsequestrin", {"channels": 150}),
}
_PRODUCTS_A_UNIT = 60
_QUICK = 10  # seconds: a solve that takes less is repeated


def measure(case: str, duration: float) -> dict[str, Any]:
    name, changes = CASES[case]
    casite.solve(name)  # loads the kernels
    solve = partial(casite.solve, casite.load(name).replace(changes))
    seconds, result = timed(solve)
    peak = own_peak_memory()
    if seconds < _QUICK:
        seconds = min(seconds, best_of(4, solve)[0])
    unit = _PRODUCTS_A_UNIT * product_seconds(casite.build("ca-n40").generator)
    solution = result._solution
    assert isinstance(solution, OnPoints)
    return {
        "site": case,
        "counted states": result.states if solution.ladder.span.counted else "",
        "points": result.report.points,
        "unknowns": solution.chain.size,
        "seconds": seconds,
        "units": seconds / unit,
        "peak GB": peak / 1e9,
        "open probability": f"{result.open_probability:.8g}",
        "Score": f"{result.score:.8g}",
        "change from fewer points": f"{solution.change:.0e}",
        "gating balance": f"{gating_imbalance(result):.0e}",
        "refill balance": f"{refill_imbalance(result):.0e}",
        "simulation, standard errors away": simulation_gap(result, duration),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m solvers.life_size", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--duration", type=float, default=2e5, help="of each simulation, in ms")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.child:
        print(json.dumps(measure(options.only[0], options.duration)))
        return
    print(machine())
    flags = ["--duration", str(options.duration)]
    measured_apart("solvers.life_size", [["--only", case, *flags] for case in options.only])


if __name__ == "__main__":
    main()
