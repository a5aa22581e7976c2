"""The default solver beside SuperLU and PyAMG: `python -m solvers.stationary`.

Every solver's time runs from the finished chain to π, set-up included, with kernels loaded. A
peer is told the likeliest state, which it pins to make the system regular, and is not charged for
forming that system. Errors are L1 distances from casite's answer at a tolerance of 1e-12.
"""

from __future__ import annotations

import argparse
import sys
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

import casite
from casite.core.arrays import Floats
from casite.matrix.lines import LineChain
from solvers.timing import best_of, machine, markdown_table, peak_memory, product_seconds, timed

SITES = Path(__file__).resolve().parents[1] / "tests" / "sites"
PARTS = ("superlu", "pyamg", "build", "sites", "pools", "lattices", "bare", "memory")

Peer = Callable[[sparse.csr_array, Floats], Floats]


def superlu(matrix: sparse.csr_array, right: Floats) -> Floats:
    return spsolve(matrix, right, use_umfpack=False)


def pyamg(matrix: sparse.csr_array, right: Floats) -> Floats:
    """Default Ruge-Stüben under BiCGStab, to 1e-12."""
    from pyamg import ruge_stuben_solver

    return ruge_stuben_solver(matrix).solve(right, tol=1e-12, accel="bicgstab", maxiter=500)


def pinned(generator: sparse.csr_array, state: int) -> tuple[sparse.csr_array, Floats]:
    """The system that the other entries of π solve, given π[state] = 1."""
    others = np.delete(np.arange(generator.shape[0]), state)
    matrix = sparse.csr_array(-generator[others][:, others].T)
    matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)
    return matrix, generator[[state]].toarray()[0, others]


def quickest_solve(chain: casite.Chain, repeats: int) -> casite.Result:
    """`report.seconds` leaves out compiling, so the first run needs no warm-up."""
    return min((casite.solve(chain) for _ in range(repeats)), key=lambda r: r.report.seconds)


def beside(name: str, peer: Peer, site: casite.Site, repeats: int, peer_repeats: int) -> str:
    chain = casite.build(site)
    ours, reference = quickest_solve(chain, repeats), casite.solve(chain, tol=1e-12).pi
    state, product = int(np.argmax(reference)), product_seconds(chain.generator)
    matrix, right = pinned(chain.generator, state)
    seconds, solution = best_of(peer_repeats, partial(peer, matrix, right))
    theirs = np.insert(solution, state, 1.0)
    runs = [
        (f"casite ({ours.report.method})", repeats, ours.report.seconds, ours.pi),
        (name, peer_repeats, seconds, theirs / theirs.sum()),
    ]

    def error(pi: Floats) -> str:
        distance = abs(pi - reference).sum()
        return f"{distance:.0e}" if distance else "the reference"

    rows = [[who, n, s, s / product, error(pi), int((pi < 0).sum())] for who, n, s, pi in runs]
    header = ["solver", "best of", "seconds", "products", "L1 error", "negative entries"]
    return (
        f"{markdown_table(header, rows)}\n\nOn {site.name} ({chain.size:,} states) casite is "
        f"{seconds / ours.report.seconds:.1f}× as fast as {name}."
    )


def building(sites: Sequence[casite.Site], repeats: int) -> str:
    """From a loaded site to Q as a SciPy array."""

    def generator(site: casite.Site) -> sparse.csr_array:
        return casite.build(site).generator

    rows = []
    for site in sites:
        matrix = generator(site)  # loads the kernels
        seconds = best_of(repeats, partial(generator, site))[0]
        products = seconds / product_seconds(matrix)
        rows.append([site.name, matrix.shape[0], matrix.nnz, seconds, products])
    return markdown_table(["site", "states", "nonzeros", "seconds to build Q", "products"], rows)


def every_site(sites: Sequence[casite.Site], repeats: int) -> str:
    rows = []
    for site in sites:
        chain = casite.solve(site).chain  # with its automatic caps settled
        report = quickest_solve(chain, repeats).report
        cost = [report.steps, report.seconds, report.seconds / product_seconds(chain.generator)]
        rows.append([site.name, chain.size, report.method, *cost, f"{report.error_estimate:.0e}"])
    header = ["site", "states", "method", "cycles", "seconds", "products", "error estimate"]
    return markdown_table(header, rows)


def pool_sites(tiny: bool) -> dict[str, casite.Site]:
    """Sites with subunits or populations, of over 100,000 states unless `tiny`."""
    puff, dyad = (
        casite.load(SITES / "real" / f"{n}.toml") for n in ("subunit-puff", "counted-dyad")
    )
    counted = {"cytosol.mode": "counted", "cytosol.max_ions": 30}
    cases: dict[str, tuple[casite.Site, dict[str, Any]]] = {}
    cases["{} channels of 3 subunits"] = puff, {"channels": 11}
    cases["{} channels of 3 subunits, counted cytosol"] = puff, {"channels": 6} | counted
    for mode, own, triggers in (("counted", 8, 3), ("fast", 28, 6), ("fast", 18, 12)):
        changes = {"channels": own, "populations.lcc.channels": triggers, "cytosol.mode": mode}
        cases[f"{{}} release and {triggers} L-type channels, {mode} cytosol"] = dyad, changes
    sites = {}
    for name, (site, changes) in cases.items():
        site = site.replace({**changes, "channels": 1} if tiny else changes)
        sites[name.format(site.channels)] = site
    return sites


def lines_of(site: casite.Site) -> LineChain:
    return casite.build(site).lines


def pools(sites: dict[str, casite.Site], repeats: int) -> str:
    """Wall time from a loaded site to its result, so building is included."""
    rows = []
    for name, site in sites.items():
        solve = partial(casite.solve, site, allow_truncation=True)
        generator = solve().chain.generator  # loads the kernels
        building = best_of(repeats, partial(lines_of, site))[0]
        seconds, result = best_of(repeats, solve)
        product = product_seconds(generator)
        cost = [result.report.steps, seconds, building / product, seconds / product]
        rows.append([name, result.states, *cost])
    header = ["site", "states", "cycles", "seconds", "products to build", "products in all"]
    return markdown_table(header, rows)


def lattice_sites(tiny: bool) -> dict[str, casite.Site]:
    """Lattices of 4 × 5 channels that are followed one by one, or of 2 × 3 if `tiny`."""
    rows, columns = (2, 3) if tiny else (4, 5)
    size, name = {"layout.grid": [rows, columns], "channels": rows * columns}, f"{rows} × {columns}"
    space, dyad = (
        casite.load(SITES / "real" / f"lattice-{n}.toml").replace(size) for n in ("3x4", "3x3")
    )
    positions = 0.031 * np.indices((rows, columns)).reshape(2, -1).T
    positions += np.random.default_rng(0).normal(0, 0.002, positions.shape)  # µm
    return {
        f"{name}, in space": space,
        f"{name}, one dyad": dyad,
        f"{name}, in space, no symmetry": space.replace(
            layout={"positions": positions.tolist(), "contact": 0.035}
        ),
    }


def lattices(sites: dict[str, casite.Site], repeats: int) -> str:
    """From a loaded site to its statistics and π. Q is built afterwards, only for the unit."""
    rows = []
    for name, site in sites.items():

        def solve(site: casite.Site = site) -> tuple[casite.Result, Floats]:
            result = casite.solve(site)
            return result, result.pi

        solve()  # loads the kernels
        tracemalloc.start()
        solve()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds, (result, _) = best_of(repeats, solve)
        generator = result.chain.generator
        stored = generator.data.nbytes + generator.indices.nbytes + generator.indptr.nbytes
        cost = [result.report.steps, seconds, seconds / product_seconds(generator)]
        rows.append([name, result.states, *cost, peak / 1e6, stored / 1e6])
        del result, generator
    header = ["site", "states", "cycles", "seconds", "products", "peak MB", "MB of Q as CSR"]
    return markdown_table(header, rows)


def protein_like(states: int) -> tuple[sparse.csr_array, Floats]:
    """A reversible chain on clustered points in ten dimensions, with no band or grid, and its π."""
    rng = np.random.default_rng(0)
    points = 2 * rng.normal(size=(30, 10))[rng.integers(0, 30, states)]
    points += rng.normal(size=points.shape)
    distances, near = KDTree(points).query(points, 70)
    ends = np.column_stack([near, rng.permutation(states)])  # and one rare jump to anywhere
    counts = np.column_stack([np.exp(-(distances**2) / 2), np.full(states, 1e-9)])
    counts *= np.exp(rng.normal(size=(states, 1)))
    flows = sparse.csr_array((counts.ravel(), (np.arange(states).repeat(71), ends.ravel())))
    flows += flows.T
    totals = flows.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / totals) @ flows), totals / totals.sum()


def bare(site: casite.Site, repeats: int, states: int) -> str:
    """Matrices that come with no structure; their time includes checking and interpreting them."""
    chain = casite.build(site)
    own, order = quickest_solve(chain, repeats), np.random.default_rng(0).permutation(chain.size)
    cases = {
        f"{site.name}, shuffled": (chain.transition_matrix()[order][:, order], own.pi[order]),
        "protein-like": protein_like(states),
    }
    rows = []
    for name, (matrix, exact) in cases.items():
        matrix.sort_indices()
        runs = (casite.stationary(matrix) for _ in range(repeats))
        found = min(runs, key=lambda run: run.report.seconds)
        seconds, error = found.report.seconds, f"{abs(found.pi - exact).sum():.0e}"
        rows.append([name, len(exact), matrix.nnz, seconds, seconds / own.report.seconds, error])
    header = ["chain", "states", "nonzeros", "seconds", f"solves of {site.name}", "L1 error"]
    return markdown_table(header, rows)


def whole_run(name: str) -> str:
    """A new process, from start to printed result, with the kernels already cached."""
    casite.solve(name)
    seconds, peak = timed(lambda: peak_memory([sys.executable, "-m", "casite", "solve", name]))
    row = [f"`casite solve {name}`", seconds, peak / 1e6]
    return markdown_table(["command", "seconds", "peak memory, MB"], [row])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m solvers.stationary", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="parts to run")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the best of")
    parser.add_argument("--tiny", action="store_true", help="a small site, to check the benchmark")
    options = parser.parse_args(arguments)
    repeats = options.repeats
    if repeats < 1:
        parser.error("--repeats must be at least 1")
    peers = ["pyamg"] if "pyamg" in options.only else []
    if peers and find_spec("pyamg") is None:
        parser.error("PyAMG is missing: install casite with its `bench` extra")

    narrow, wide = ("small", "small") if options.tiny else ("ca-n2", "ca-n40")
    files = sorted(SITES.glob("small.toml" if options.tiny else "*.toml"))
    parts: dict[str, Callable[[], str]] = {
        "superlu": lambda: beside("SuperLU", superlu, casite.load(narrow), repeats, repeats),
        "pyamg": lambda: beside("PyAMG", pyamg, casite.load(wide), repeats, 1),
        "build": lambda: building([casite.load(narrow), casite.load(wide)], repeats),
        "sites": lambda: every_site([casite.load(file) for file in files], repeats),
        "pools": lambda: pools(pool_sites(options.tiny), repeats),
        "lattices": lambda: lattices(lattice_sites(options.tiny), repeats),
        "bare": lambda: bare(casite.load(wide), repeats, 500 if options.tiny else 10_000),
        "memory": lambda: whole_run(wide),
    }
    print(machine(*peers))
    print("A product is one SciPy CSR matrix-vector product with the site's own Q.")
    for part in options.only:
        print(f"\n## {part}\n\n{parts[part]()}", flush=True)


if __name__ == "__main__":
    main()
