"""Ignition on a 7 × 7 lattice, beside SciPy's sparse product: `python -m solvers.ignition`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import casite
from solvers.timing import best_of, machine, markdown_table, own_peak_memory, product_seconds

SITE = str(Path(__file__).parents[1] / "tests" / "sites" / "real" / "lattice-7x7.toml")
_PRODUCTS_A_UNIT = 60


def measure(threshold: int, repeats: int) -> tuple[int, float, float, float, float]:
    """The states, seconds, seconds of CPU, the process's peak GB so far, and the error's bound."""
    site, began = casite.load(SITE), time.process_time()
    seconds, found = best_of(repeats, partial(casite.ignition, site, threshold))
    busy = (time.process_time() - began) / repeats
    return found.states, seconds, busy, own_peak_memory() / 1e9, found.error_estimate


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m solvers.ignition", description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="small work, to check the benchmark")
    tiny = parser.parse_args(arguments).tiny
    casite.ignition(SITE, 3)  # imports what it needs
    runs = {k: measure(k, count) for k, count in ({2: 1} if tiny else {4: 5, 5: 1, 6: 1}).items()}
    began = time.process_time()
    casite.sensitivities(SITE, "ignition.mean", threshold=min(runs))
    gradient = time.process_time() - began
    peer = "small" if tiny else "ca-n40"  # built last, to stay out of the peaks
    unit = _PRODUCTS_A_UNIT * product_seconds(casite.build(peer).generator)
    rows = [
        [k, states, seconds / unit, busy / unit, peak, f"{bound:.0e}"]
        for k, (states, seconds, busy, peak, bound) in runs.items()
    ]
    print(machine())
    print(f"A unit is {_PRODUCTS_A_UNIT} SciPy products with the matrix of {peer}: {unit:.3g} s.\n")
    print(markdown_table(["threshold", "states", "units", "CPU units", "GB", "bound"], rows))
    print(f"\nWith all sensitivities, at threshold {min(runs)}: {gradient / unit:.3g} CPU units.")


if __name__ == "__main__":
    main()
