"""Rerun the paper's experiments, or continue them, and draw the tables and figures."""

from __future__ import annotations

import argparse
import hashlib
import math
import os
import sys
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from casite.core.files import atomic_path
from casite.errors import CasiteError, InputError, suggestion
from solvers.study import records
from solvers.study.plan import Experiment, experiments
from solvers.study.running import advance, forget
from solvers.study.tables import fill, tables

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "solvers" / "study" / "results"
PAGE = ROOT / "docs" / "study.md"
_FIVE_STATE = ROOT.parent / "shared" / "matrices" / "five_state.csv"
_FIRST_ROUND_SECONDS = 30.0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m solvers.study", description=__doc__)
    add = parser.add_argument
    add(
        "--budget",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="CPU time in which each block size may lead, earlier runs included (default 60)",
    )
    add("--only", nargs="+", metavar="NAME", help="five-state, ca-n2 or ca-n40")
    add("--blocks", nargs="+", type=int, metavar="S", help="let only these block sizes lead")
    add("--quick", action="store_true", help="a small site in place of the presets")
    add("--draw", action="store_true", help="run nothing: only redraw from the stored readings")
    add("--restart", action="store_true", help="discard what is stored of these experiments")
    add("--five-state", type=Path, metavar="FILE", help="the paper's five-state matrix, as CSV")
    add("--out", type=Path, metavar="DIR", help="for results, in place of the repository's")
    add("--state", type=Path, metavar="DIR", help="for unfinished blocks (default: your cache)")
    return parser


def rounds(budget: float) -> list[float]:
    """Budgets that double, so that a run stopped early has treated all cells alike."""
    halvings = max(0, math.floor(math.log2(budget / _FIRST_ROUND_SECONDS)))
    return [budget / 2**n for n in range(halvings, -1, -1)]


def publish(plan: Sequence[Experiment], out: Path) -> None:
    from solvers.study.figures import draw

    stored = {e.name: record for e in plan if (record := records.read(out / f"{e.name}.json"))}
    if not stored:
        raise InputError(f"There are no results in {out}.")
    for name, record in stored.items():
        draw(name, record, out)
    parts = tables(stored)
    if out == RESULTS:
        fill(PAGE, parts)
        return
    with atomic_path(out / "tables.md") as temporary:
        text = "\n".join(f"## {name}\n\n{table}\n" for name, table in parts.items())
        temporary.write_text(text, encoding="utf-8", newline="\n")


def _study(options: argparse.Namespace) -> None:
    if not 0 < options.budget < math.inf:
        raise InputError(f"--budget must be a positive number of seconds, not {options.budget}.")
    if options.draw and options.restart:
        raise InputError("--draw needs the results that --restart discards.")
    if find_spec("matplotlib") is None:
        raise InputError('The study needs the bench extra: pip install ".[bench]".')
    five_state = options.five_state or (_FIVE_STATE if _FIVE_STATE.exists() else None)
    plan = experiments(five_state, options.quick)
    names = [experiment.name for experiment in plan]
    for name in set(options.only or ()) - set(names):
        raise InputError(f"Unknown experiment {name!r}.{suggestion(name, names)}")
    chosen = [e for e in plan if e.name in (options.only or names) and not options.draw]
    for experiment in chosen:
        if experiment.load is None:
            print(f"{experiment.name}: not rerun without --five-state FILE", file=sys.stderr)
    chosen = [experiment for experiment in chosen if experiment.load]

    out = options.out or (tempfile.mkdtemp(prefix="casite-study-") if options.quick else RESULTS)
    out = Path(out).resolve()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "casite-study"
    state = options.state or cache / hashlib.sha256(os.fsencode(out)).hexdigest()[:12]
    out.mkdir(parents=True, exist_ok=True)
    for experiment in chosen if options.restart else ():
        forget(experiment, out, state)
    for budget in rounds(options.budget):
        worked = [advance(experiment, budget, out, state, options.blocks) for experiment in chosen]
        if any(worked) or budget == options.budget:
            publish(plan, out)
    print(f"Results are in {out}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    try:
        _study(parser.parse_args(arguments))
    except (CasiteError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(
            130, "Interrupted. The same command continues, and --draw shows what there is.\n"
        )


if __name__ == "__main__":
    main()
