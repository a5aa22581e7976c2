"""Ignition on a 7 × 7 lattice, beside SciPy's sparse product: `python -m solvers.ignition`."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import casite
from solvers.timing import best_of, machine, markdown_table, peak_memory, product_seconds

SITE = str(Path(__file__).parents[1] / "tests" / "sites" / "real" / "lattice-7x7.toml")
_PRODUCTS_A_UNIT = 60


def row(threshold: int, unit: float, repeats: int, with_memory: bool) -> list[object]:
    """The times include the mean at one threshold lower, and the bound on the error."""
    site, began = casite.load(SITE), time.process_time()
    seconds, found = best_of(repeats, partial(casite.ignition, site, threshold))
    busy = (time.process_time() - began) / repeats
    gradient = partial(casite.sensitivities, site, "ignition.mean", threshold=threshold)
    command = [sys.executable, "-m", "casite", "ignition", SITE, "--threshold", str(threshold)]
    peak = peak_memory(command) / 1e9 if with_memory else ""
    times = seconds / unit, busy / unit, best_of(repeats, gradient)[0] / unit
    return [threshold, found.states, *times, peak, f"{found.error_estimate:.0e}"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m solvers.ignition", description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="small work, to check the benchmark")
    tiny = parser.parse_args(arguments).tiny
    peer = "small" if tiny else "ca-n40"
    unit = _PRODUCTS_A_UNIT * product_seconds(casite.build(peer).generator)
    casite.ignition(SITE, 2)  # imports what it needs
    runs = {2: 1} if tiny else {4: 5, 5: 3, 6: 1}
    header = "threshold", "states", "units", "CPU units", "with all sensitivities", "GB", "bound"
    print(machine())
    print(f"A unit is {_PRODUCTS_A_UNIT} SciPy products with the matrix of {peer}: {unit:.3g} s.\n")
    print(markdown_table(header, [row(k, unit, count, not tiny) for k, count in runs.items()]))


if __name__ == "__main__":
    main()
