"""The spectrum of a chain, and how solvers converge on it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from casite.core.arrays import Floats
from casite.figures import style
from casite.figures.columns import choose, numbers
from casite.solvers.report import Report

# An exact 0 has no place on a log scale, and anything this small is rounding.
_LEAST_RESIDUAL = 1e-18
EFFORTS = {
    "matvecs": "Matrix-vector products",
    "step": "Steps",
    "passes": "Passes over the matrix",
    "seconds": "Time (s)",
}


def spectrum(
    ax: Axes, time_constants: Floats, unit: str, block: int, sound: int, label: str | None = None
) -> None:
    """The decay rate of each eigenmode after the stationary one, and where the block ends.

    The eigenmodes after the first `sound` are crossed out.
    """
    with np.errstate(divide="ignore"):
        rates = 1 / time_constants
    rates[np.isinf(rates)] = np.nan
    modes = np.arange(len(rates)) + 2
    style.curve(ax, modes, rates, label, linestyle="none")
    if (doubtful := modes > sound).any():
        ax.plot(modes[doubtful], rates[doubtful], "x", markersize=8, **style.GUIDE)
        ax.set_title("× may be wrong", loc="right", color=style.GREY, fontsize="small")
    if not np.isfinite(rates).any():
        style.remark(ax, "There is no decaying mode to show")
    elif label is None:
        ax.axvline(block + 0.5, linestyle="--", **style.GUIDE)
        right = block < 0.6 * len(rates)
        ax.annotate(
            f"Suggested block: {block}", (block + 0.5, 0.03), (4 if right else -4, 0),
            ax.get_xaxis_transform(), "offset points", ha="left" if right else "right",
            color=style.GREY, fontsize="small",
        )  # fmt: skip
    style.scale_y(ax, None)
    style.steady(ax)
    ax.update_datalim([(1, 1), (len(rates) + 2, 1)], updatey=False)
    ax.autoscale(axis="x")
    style.whole_ticks(ax.xaxis)
    per = {"ms": "1/ms", "steps": "per step"}.get(unit, "per unit of time")
    style.finish(ax, "Mode (1 is stationary)", f"Decay rate ({per})")


def convergence(ax: Axes, report: Report, x: str = "matvecs", label: str | None = None) -> None:
    """The residual at each check. A method that keeps no history is its final point."""
    choose("x", x, EFFORTS)
    if report.checks:
        effort, residual = (numbers(report.history, name) for name in (x, "residual"))
    else:
        effort = np.array([getattr(report, "steps" if x == "step" else x)], float)
        residual = np.array([report.residual])
    residual = np.maximum(residual, _LEAST_RESIDUAL)
    alone = {"linestyle": "none", "markersize": 6} if len(effort) == 1 else {"markevery": [-1]}
    style.curve(ax, effort, residual, label or report.method, **({"markersize": 4} | alone))
    style.scale_y(ax, True)
    efforts = np.concatenate([np.asarray(line.get_xdata(), float) for line in style.curves(ax)])
    ends = [np.asarray(line.get_xdata(), float)[-1] for line in style.curves(ax)]
    ax.set_xscale("log" if style.spans_decades(ends) and efforts.min() > 0 else "linear")
    ax.autoscale(axis="x")
    if ax.get_xscale() == "linear":
        ax.set_xlim(-0.03 * (efforts.max() or 1), 1.05 * (efforts.max() or 1))
        ax.locator_params(axis="x", nbins=5, integer=x != "seconds")
    style.finish(ax, EFFORTS[x], "Residual ‖Pᵀv − v‖₂")
