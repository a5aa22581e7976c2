"""Points against whole chains, on random sites: `python -m solvers.agreement`.

A counted site is solved both ways. A continuous one is compared with the limit of whole chains
with more and more ions. Each statistic must agree to 1e-6 of itself, and within the error estimate.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import casite
from casite.errors import NoAnswerError
from casite.model.chain.caps import largest_steady_counts
from casite.model.network.reporting import flatten
from casite.model.spec.site import Site
from solvers.random_sites import KINDS, random_site
from solvers.timing import markdown_table

PROMISED = 1e-6
# The whole chain is cut at a cap that holds up to 1e-10, so it is no truer than about this.
_CAP_ERROR = 1e-9
# The ions of the chains whose limit is taken. Their statistics are series in 1/ions.
_IONS = (3000, 6000, 12000, 24000, 48000)
# These have no limit, or are not series where the limit is 0.
_NO_LIMIT = ("states", ".sd", "_ions")
_IN_IONS = ("flux", "ions_released", "leak")


class Comparison(NamedTuple):
    """The largest relative `error` on `points`, in the statistic `worst`, and its `estimate`.

    The reference is itself uncertain by `doubt`.
    """

    points: int
    error: float
    estimate: float
    doubt: float
    worst: str

    @property
    def holds(self) -> bool:
        return self.error <= min(self.estimate, PROMISED) + self.doubt


def _solved(site: Site, method: str) -> tuple[dict[str, float], dict[str, Any]]:
    """The stationary and spark statistics, and the solver's report."""
    record = casite.solve(site, method).sparks(max(site.channels // 2, 2)).to_dict()
    report = record.pop("solver")
    found = flatten(record).items()
    return {k: v for k, v in found if isinstance(v, float) and "cap_" not in k}, report


def _compared(site: Site, expected: Mapping[str, float], doubt: float) -> Comparison:
    found, report = _solved(site, "collocation")
    errors = {
        key: abs(found.get(key, math.inf) - value) / (abs(value) or 1)
        for key, value in expected.items()
    }
    worst = max(errors, key=errors.__getitem__)
    return Comparison(report["points"], errors[worst], report["error_estimate"], doubt, worst)


def against_whole_chain(site: Site) -> Comparison:
    return _compared(site, _solved(site, "gth")[0], _CAP_ERROR)


def _enlarged(site: Site, factor: float) -> Site:
    """The same concentrations and rates, with this many times the ions."""
    keys = [f"{name}.volume" for name in ("lumen", "cytosol") if getattr(site, name).volume]
    keys += ["permeability", *(f"populations.{name}.permeability" for name in site.populations)]
    return site.replace({key: site.value(key) * factor for key in keys})


def against_many_ions(site: Site) -> Comparison:
    """The site with its one counted domain made continuous, against Richardson's extrapolation."""
    ((domain, ions),) = largest_steady_counts(site).items()
    rows = []
    for factor in np.divide(_IONS, ions).tolist():
        found = _solved(_enlarged(site, factor), "gth")[0]
        keys = [key for key in found if not key.endswith(_NO_LIMIT)]
        rows.append([found[key] / (factor if key.endswith(_IN_IONS) else 1) for key in keys])
    table = np.array(rows)
    for order in range(1, len(rows)):
        before, table = table[-1], table[1:] + np.diff(table, axis=0) / (2**order - 1)
    # Uneven terms, as a kink brings, make the last step too small a measure of what is left.
    doubt = 2 ** len(rows) * np.max(np.abs(table[0] - before) / np.abs(before + 1e-300))
    limit = dict(zip(keys, table[0].tolist(), strict=True))
    return _compared(site.replace({f"{domain}.mode": "continuous"}), limit, doubt + _CAP_ERROR)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m solvers.agreement", description=__doc__)
    parser.add_argument("--sites", type=int, default=30, help="of each kind")
    parser.add_argument("--seed", type=int, default=0, help="of the first site")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--continuous", action="store_true")
    options = parser.parse_args(arguments)
    compare = against_many_ions if options.continuous else against_whole_chain
    rows, wrong = [], 0
    for kind in options.kinds:
        if options.continuous and kind == "both counted":  # one domain cannot be enlarged alone
            continue
        found, refused = [], 0
        for seed in range(options.seed, options.seed + options.sites):
            try:
                found.append(compare(random_site(kind, seed)))
            except NoAnswerError as error:
                refused += 1
                print(kind, seed, error, file=sys.stderr)
                continue
            if not found[-1].holds:
                print(kind, seed, found[-1], file=sys.stderr)
        telling = [each for each in found if each.doubt < PROMISED]
        points = [each.points for each in found] or [0]
        missed = sum(not each.holds for each in found)
        largest = f"{max((each.error for each in telling), default=math.nan):.0e}"
        spread = f"{int(np.median(points))}, {max(points)}"
        rows.append([kind, len(telling), refused, spread, largest, missed])
        wrong += missed
    header = "kind", "compared to 1e-6", "no answer", "points: median, most", "largest error"
    print(markdown_table([*header, "beyond the estimate"], rows))
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
