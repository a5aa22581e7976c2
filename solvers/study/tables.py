"""The study's tables, and their places in a Markdown page."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from casite.core.files import atomic_path, read_text
from solvers.study.cells import Cell, cells
from solvers.study.plan import PAPER_SAVINGS, PAPER_STEPS
from solvers.study.records import Record
from solvers.timing import markdown_table


def _rough(count: float | None) -> str:
    """A projection has two digits, in italics, so that it is never taken for a count."""
    return "" if count is None else f"*≈ {float(f'{count:.2g}'):,.0f}*"


def _count(cell: Cell, each_step: int = 1) -> str:
    if cell.steps is None:
        return ""
    count = cell.steps * each_step
    return f"{count:,}" if cell.finished else _rough(count)


def _small(value: float | None, absent: str = "") -> str:
    return absent if value is None else f"{value:.2e}"


def _basis(cell: Cell) -> str:
    if cell.finished or cell.rate is None:
        return cell.status
    return f"{cell.status}: {cell.rate:.2e} a step at step {cell.readings[-1].step:,}"


def _saving(cell: Cell, power: Cell) -> str:
    """The share of the power method's products saved. Transient projections have no useful one."""
    if not (cell.steps and power.steps and all(c.finished or c.settled for c in (cell, power))):
        return ""
    saved = 1 - cell.steps * cell.block / power.steps
    text = f"{saved:.1%}" if cell.finished and power.finished else f"*≈ {saved:.0%}*"
    return text.replace("-", "−")


def _filled(rows: Sequence[Mapping[str, object]]) -> str:
    """A table without the columns that are empty throughout."""
    header = [name for name in (rows[0] if rows else ()) if any(row[name] != "" for row in rows)]
    return markdown_table(header, [[row[name] for name in header] for row in rows])


def _row(cell: Cell, power: Cell | None) -> dict[str, object]:
    last = cell.readings[-1] if cell.readings else None
    return {
        "s": cell.block,
        "t": cell.window,
        "status": cell.status,
        "steps": _count(cell),
        "check before": cell.readings[-2].step if cell.finished and cell.readings[:-1] else "",
        "steps run": last.step if last and not cell.finished else "",
        "products": _count(cell, cell.block),
        "saved": _saving(cell, power) if power and cell is not power else "",
        "residual": f"{last.residual:.1e}" if last else "",
        "true error": f"{last.error:.1e}" if last else "",
        "measured rate": _small(cell.rate),
        "rate of λₛ₊₁": _small(cell.predicted, "not known"),
        "steps at that rate": "" if cell.finished else _rough(cell.projected(cell.predicted)),
    }


def experiment_table(record: Record) -> str:
    found, setup = cells(record), record.setup
    power = next((cell for cell in found if cell.block == cell.window == 1), None)
    seconds = sum(run.seconds for run in record.runs.values())
    return (
        f"{_filled([_row(cell, power) for cell in found])}\n\n"
        f"{setup.states:,} states and {setup.nonzeros:,} nonzeros. All cells together took "
        f"{seconds:,.{0 if seconds > 10 else 1}f} CPU seconds. {record.machine}."
    )


def paper_table(records: Mapping[str, Record]) -> str:
    ours = {(n, c.block, c.window): c for n, record in records.items() for c in cells(record)}
    rows: list[tuple[object, ...]] = []
    for key, steps in PAPER_STEPS.items():
        if cell := ours.get(key):
            rows.append((*key, "steps", steps, _count(cell), _basis(cell)))
    for key, saving in PAPER_SAVINGS.items():
        cell, power = ours.get(key), ours.get((key[0], 1, 1))
        if cell and power:
            basis = _basis(cell) + f"; for s = t = 1, {power.status}" * (not power.finished)
            rows.append((*key, "products saved", f"{saving}%", _saving(cell, power), basis))
    return markdown_table(["chain", "s", "t", "measure", "paper", "ours", "status"], rows)


def tables(records: Mapping[str, Record]) -> dict[str, str]:
    each = {name: experiment_table(record) for name, record in records.items()}
    return {"paper": paper_table(records), **each}


def fill(page: Path, parts: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- study: NAME -->` and `<!-- end -->`."""

    def part(match: re.Match[str]) -> str:
        name = match[1]
        return f"<!-- study: {name} -->\n{parts.get(name, 'Not run.')}\n<!-- end -->"

    text = re.sub(r"<!-- study: (\S+) -->.*?<!-- end -->", part, read_text(page), flags=re.DOTALL)
    with atomic_path(page) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
