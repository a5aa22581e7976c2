"""Time and memory against states, up to 10⁸: `python -m solvers.scale`.

Each size of Ca-N40 is solved in a process of its own. With no reference to compare with, an answer
must balance each gating state's flux and the lumen's, and agree with a simulation.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import casite
from casite.api.solving import solve_memory
from solvers.timing import machine, measured_apart, own_peak_memory

CHANNELS = (2, 6, 16, 28, 40, 64, 88, 180)
FIGURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "scale.png"


def gating_imbalance(result: casite.Result) -> float:
    """The largest net flux into a gating state, over its gross flux."""
    into, out_of = (dict.fromkeys(result.site.gating.states, 0.0) for _ in range(2))
    states, solution = result.site.gating.states, result._solution
    for move in (move for move in solution.chain.moves if move.pool == 0):
        flux = float((move.settings.totals(solution.weights) * move.rates).sum())
        into[states[move.events[0].target]] += flux
        out_of[states[move.events[0].source]] += flux
    return max(abs(into[state] - out_of[state]) / (into[state] + out_of[state]) for state in into)


def refill_imbalance(result: casite.Result) -> float:
    """The lumen's net refill less the release, over the release. Ions lost at the cap are in it."""
    lumen = result.site.lumen
    refill = lumen.ions_per_micromolar * (lumen.bulk - result.lumen.mean) / (lumen.tau or 0)
    return abs(refill / result.release_flux - 1)


def simulation_gap(result: casite.Result, duration: float) -> str:
    """The larger gap to a path of `duration` ms, in open probability or Score: standard errors."""
    path = casite.simulate(result.site, duration).attrs
    errors = {name: path["standard_errors"][name] for name in ("open_probability", "score")}
    if not all(errors.values()):
        return "too short to tell"
    return f"{max(abs(path[n] - getattr(result, n)) / error for n, error in errors.items()):.1f}"


def measure(channels: int, duration: float) -> dict[str, Any]:
    site = casite.load("ca-n40").replace(channels=channels)
    result = casite.solve(site)
    peak = own_peak_memory()
    seconds = result.report.seconds
    if seconds < 15:
        seconds = min(seconds, *(casite.solve(site).report.seconds for _ in range(2)))
    return {
        "channels": channels,
        "states": result.states,
        "cycles": result.report.steps,
        "seconds": seconds,
        "peak GB": peak / 1e9,
        "least GB": solve_memory(result.chain.space) / 1e9,
        "open probability": f"{result.open_probability:.10g}",
        "Score": f"{result.score:.10g}",
        "gating balance": f"{gating_imbalance(result):.0e}",
        "refill balance": f"{refill_imbalance(result):.0e}",
        "simulation, standard errors away": simulation_gap(result, duration),
    }


def draw(rows: Sequence[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = {"seconds": "time to solve (s)", "peak GB": "peak memory of the process (GB)"}
    states = [row["states"] for row in rows]
    for ax, (key, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        values = [row[key] for row in rows]
        ax.loglog(states, values, "o-", color="#0072B2", label="measured")
        ax.set(xlabel="states", ylabel=label, ylim=ax.get_ylim())
        linear = [values[-1] * count / states[-1] for count in states]
        ax.plot(states, linear, ":", color="0.4", label="in proportion to the states")
        ax.grid(alpha=0.3)
        ax.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=130)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m solvers.scale", description=__doc__)
    parser.add_argument("--channels", nargs="+", type=int, default=CHANNELS)
    parser.add_argument("--duration", type=float, default=2e6, help="of each simulation, in ms")
    parser.add_argument("--figure", type=Path, default=FIGURE)
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.child:
        print(json.dumps(measure(options.channels[0], options.duration)))
        return
    print(machine())
    flags = ["--duration", str(options.duration)]
    cases = [["--channels", str(channels), *flags] for channels in options.channels]
    rows = measured_apart("solvers.scale", cases)
    draw(rows, options.figure)


if __name__ == "__main__":
    main()
