"""The analyses beside the stationary solve: `python -m solvers.analyses`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import casite
from solvers.stationary import quickest_solve
from solvers.timing import best_of, machine, markdown_table, timed

PARTS = ("costs", "gradients", "courses", "protocol", "spectrum", "sweep")
REAL_SITES = Path(__file__).parents[1] / "tests" / "sites" / "real"


def costs(site: casite.Site, threshold: int, repeats: int) -> str:
    result = quickest_solve(casite.build(site), repeats)
    jobs: dict[str, Callable[[], object]] = {
        f"sparks, threshold {threshold}": partial(result.sparks, threshold),
        "all sensitivities of the Score": partial(result.sensitivities, "score"),
    }
    rows: list[list[object]] = [["stationary solve", result.report.seconds, 1]]
    for name, job in jobs.items():
        job()  # loads the kernels
        seconds = best_of(repeats, job)[0]
        rows.append([name, seconds, seconds / result.report.seconds])
    return markdown_table([site.name, "seconds", "stationary solves"], rows)


def spark_gradients(sites: Sequence[casite.Site], threshold: int, repeats: int) -> str:
    """From a solved site, in CPU time. The solve beside it includes building the chain."""

    def least_cpu(job: Callable[[], object]) -> float:
        clock = [time.process_time()]
        for _ in range(repeats + 1):  # the first loads the kernels
            job()
            clock.append(time.process_time())
        return float(np.diff(clock).min())

    rows = []
    for site in sites:
        job = partial(casite.solve(site).sensitivities, "sparks.frequency", threshold=threshold)
        solve, seconds = least_cpu(partial(casite.solve, site)), least_cpu(job)
        rows.append([site.name, solve, seconds, seconds / solve])
    title = f"all sensitivities of spark frequency, threshold {threshold}"
    return markdown_table([title, "solve, CPU s", "sensitivities, CPU s", "solves"], rows)


def once(title: str, sites: Sequence[casite.Site], job: Callable[[casite.Site], object]) -> str:
    """One run on each site, its stationary solve included."""
    job(casite.load("small"))
    rows = []
    for site in sites:
        seconds = timed(partial(job, site))[0]
        rows.append([site.name, seconds, seconds / casite.solve(site).report.seconds])
    return markdown_table([title, "seconds", "stationary solves"], rows)


def action_potential(rows: int) -> str:
    """A row a ms on the Hinch site. The peer builds each row's generator, and uses SciPy's expm."""
    site = casite.load(REAL_SITES / "hinch-2004.toml")
    times = np.arange(rows)
    voltages = -80 + 120 * np.exp(-((times / 250) ** 4) - times / 900)

    def ours() -> float:
        course = casite.transient(site, rows, protocol={"time": times, "voltage": voltages})
        return float(course.open_probability.iloc[-1])

    def peer() -> float:
        x = casite.solve(site).pi
        for voltage in voltages:
            chain = casite.build(site.replace(voltage=voltage))
            x = x @ expm(chain.generator.toarray())
        return float(x @ chain.states["n_open"])

    casite.solve(site)  # loads the kernels
    began = time.process_time()  # each uses one core, so a busy machine does not blur the ratio
    found, between = ours(), time.process_time()
    expected = peer()
    seconds, theirs = between - began, time.process_time() - between
    header = ["protocol", "seconds", "build and SciPy's expm", "ratio", "difference"]
    name = f"action potential, {rows} rows"
    return markdown_table(
        header, [[name, seconds, theirs, seconds / theirs, f"{abs(found / expected - 1):.0e}"]]
    )


def sweeping(site: casite.Site) -> str:
    """Both include building each point's chain; neither pays for starting Python."""
    values = np.geomspace(1e-5, 1e-4, 20)
    casite.sweep(site, {"ko": values[:2]})
    apart, scores = timed(lambda: [casite.solve(site.replace(ko=ko)).score for ko in values])
    rows: list[list[object]] = [["20 separate solves", apart, 1, ""]]
    for name, workers in (("a sweep", None), ("a sweep, one point at a time", 1)):
        seconds, table = timed(partial(casite.sweep, site, {"ko": values}, workers=workers))
        rows.append([name, seconds, seconds / apart, f"{abs(table.score / scores - 1).max():.0e}"])
    header = [f"{site.name}, ko from 1e-5 to 1e-4", "seconds", "share", "difference in the Score"]
    return markdown_table(header, rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m solvers.analyses", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--tiny", action="store_true", help="a small site, to check the benchmark")
    options = parser.parse_args(arguments)
    presets = [casite.load(name) for name in (["small"] if options.tiny else ["ca-n2", "ca-n40"])]
    large = [presets[-1], *([] if options.tiny else [casite.load(REAL_SITES / "couplon.toml")])]
    course = partial(casite.transient, duration=1000, step={"cytosol.bulk": 10})
    parts: dict[str, Callable[[], str]] = {
        "costs": lambda: costs(presets[-1], 5, 1 if options.tiny else 3),
        "gradients": lambda: spark_gradients(large, 5, 1 if options.tiny else 2),
        "courses": lambda: once("1,000 ms after a step to 10 µM", presets, course),
        "protocol": lambda: action_potential(5 if options.tiny else 500),
        "spectrum": lambda: once("20 modes", presets, casite.spectrum),
        "sweep": lambda: sweeping(presets[-1]),
    }
    print(machine())
    for part in options.only:
        print(f"\n{parts[part]()}", flush=True)


if __name__ == "__main__":
    main()
