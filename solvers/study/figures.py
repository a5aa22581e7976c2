"""The study's figures. A line is only drawn through what was run, and projections are hollow."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from casite.core.files import atomic_path
from solvers.study.cells import Cell, cells
from solvers.study.records import Record

_MARKS: dict[str, dict[str, Any]] = {
    "run": {"marker": "o"},
    "projected": {"marker": "o", "markerfacecolor": "none"},
    "projected, transient": {"marker": "^", "markerfacecolor": "none"},
}


def convergence(name: str, found: Sequence[Cell]) -> Figure:
    """Residual and true error against steps, with no window."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    shown = [cell for cell in found if cell.window == 1 and cell.readings]
    keys = []
    for number, cell in enumerate(shown):
        steps, residuals, errors = np.array(cell.readings).T
        colour = f"C{number}"
        label = f"s = {cell.block}" + ("" if cell.finished else ", unfinished")
        keys += left.loglog(steps, residuals, color=colour, label=label)
        right.loglog(steps, errors, color=colour)
        for axes, values in ((left, residuals), (right, errors)):
            axes.plot(steps[-1], values[-1], "o" if cell.finished else "|", color=colour)
        if cell.predicted:
            # From halfway, so that it can be held against the part that the rate is measured on.
            middle = np.searchsorted(steps, steps[-1] / 2)
            fall = np.linspace(0, max(np.log(residuals[middle] / cell.tol), 0), 200)
            ahead = steps[middle] + fall / cell.predicted
            left.plot(ahead, residuals[middle] * np.exp(-fall), ":", color=colour)
    if any(cell.predicted for cell in shown):
        keys.append(Line2D([], [], ls=":", color="k", label=r"predicted by $|\lambda_{s+1}|$"))
    keys.append(left.axhline(found[0].tol, color="0.6", lw=0.8, label="tolerance"))
    left.set(xlabel="steps", ylabel="residual")
    right.set(xlabel="steps", ylabel="true error (L1)")
    figure.legend(handles=keys, loc="outside right center", frameon=False)
    figure.suptitle(f"{name}: convergence")
    return figure


def cost(name: str, found: Sequence[Cell]) -> Figure:
    """Steps, products and the measured rate against the block size, for each window."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True)
    keys = []
    for number, window in enumerate(sorted({cell.window for cell in found})):
        colour, row = f"C{number}", [cell for cell in found if cell.window == window]
        blocks = [cell.block for cell in row]
        values = np.array(
            [(c.steps, c.steps and c.steps * c.block, c.rate) for c in row], dtype=float
        )
        label = f"t = {window}" + (", no rate yet" if np.isnan(values).all() else "")
        keys.append(Line2D([], [], color=colour, label=label))
        for axes, column in zip(panels, values.T, strict=True):
            axes.plot(blocks, np.where([c.finished for c in row], column, np.nan), color=colour)
            for cell, value in zip(row, column, strict=True):
                if np.isfinite(value):
                    axes.plot(cell.block, value, color=colour, **_MARKS[cell.status])
    marks = {key: mark for key, mark in _MARKS.items() if key in {c.status for c in found}}
    keys += [Line2D([], [], ls="", color="k", label=key, **mark) for key, mark in marks.items()]
    known = [cell for cell in found if cell.window == 1 and cell.predicted]
    if known:
        label = r"$-\ln|\lambda_{s+1}|$"
        keys += panels[2].plot(
            *np.array([(c.block, c.predicted) for c in known]).T, "k:", label=label
        )
    slow = [(c.block, c.projected(c.predicted)) for c in known if c.readings and not c.finished]
    if slow:
        sizes, steps = np.array(slow).T
        label = r"t = 1, projected from $|\lambda_{s+1}|$"
        keys += panels[0].plot(sizes, steps, "kx", label=label)
        panels[1].plot(sizes, sizes * steps, "kx")
    blocks = sorted({cell.block for cell in found})
    titles = ("steps", "products", "measured rate a step")
    for axes, title in zip(panels, titles, strict=True):
        axes.set(xscale="log", xlabel="block size s", ylabel=title)
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set_yscale("log")
        axes.set_xticks(blocks, map(str, blocks))
        axes.set_xticks([], minor=True)
    figure.legend(handles=keys, loc="outside right center", frameon=False)
    figure.suptitle(f"{name}: cost of a residual of {found[0].tol:g}")
    return figure


def draw(name: str, record: Record, folder: Path) -> None:
    found = cells(record)
    if any(cell.readings for cell in found):
        for kind in (convergence, cost):
            with atomic_path(folder / f"{name}-{kind.__name__}.png") as temporary:
                kind(name, found).savefig(temporary, dpi=90)
