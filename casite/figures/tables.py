"""The figures of the tables that analyses return, or that were read back from a file."""

from __future__ import annotations

from functools import partial

import pandas as pd

from casite.errors import InputError
from casite.figures.charts import distributions, durations, parameters, series, sweeps
from casite.figures.drawing import Drawing, Figures
from casite.formats.result_tables import analysis_of

# By the name of the analysis: what its table is called, and its charts, which take the `table`.
_CHARTS: dict[str | None, tuple[str, dict[str, Drawing]]] = {
    "sweep": (
        "a sweep",
        {kind: partial(sweeps.sweep, kind=kind) for kind in ("", "lines", "heatmap")},
    ),
    "simulate": ("a simulated path", {"path": series.path}),
    "transient": ("a time course", {"course": series.course}),
    "spark_durations": ("spark durations", {"duration": durations.spark_durations}),
    "spark_peaks": ("spark peaks", {"peak": distributions.peaks}),
    "dwell_times": ("dwell times", {"dwell": durations.dwell_times}),
}


def of_table(table: pd.Series | pd.DataFrame) -> Figures | None:
    """None if no analysis made the table."""
    if table.empty:
        raise InputError("There is nothing to draw: the table is empty.")
    if isinstance(table, pd.Series):
        if table.attrs.get("analysis") != "sensitivities" and table.name != "elasticity":
            return None
        bars = partial(parameters.sensitivities, elasticities=table)
        return Figures("sensitivities", {"sensitivities": bars})
    if table.columns.has_duplicates:
        raise InputError("Cannot draw a table in which two columns have the same name.")
    if (analysis := analysis_of(table)) not in _CHARTS:
        return None
    what, charts = _CHARTS[analysis]
    if analysis == "transient" and "open_channels" in table:
        what, charts = "a mean spark", {"mean-spark": series.mean_spark, **charts}
    return Figures(what, {kind: partial(chart, table=table) for kind, chart in charts.items()})
