"""`casite transient`."""

from __future__ import annotations

import math
from typing import Any

import click

from casite.cli.options import SiteArgument, json_option, site_argument, solver_options
from casite.cli.output import print_columns, print_json, print_text


@click.command("transient")
@site_argument
@click.option("--duration", type=float, required=True, metavar="MS", help="How long to follow.")
@click.option("--points", type=int, default=101, help="Even times, from 0 on (default 101).")
@click.option(
    "--step",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key at time 0: cytosol.bulk=10. Repeatable.",
)
@click.option(
    "--protocol", metavar="FILE", help="A table of changes: time, and a column for each key."
)
@click.option(
    "--threshold",
    type=int,
    metavar="K",
    help="Add the probability that K channels have been open at once, and the mean latency.",
)
@click.option("--after-spark", is_flag=True, help="Start from a spark's end. Needs --threshold.")
@click.option("--from-spark", is_flag=True, help="Give the mean spark. Needs --threshold.")
@click.option("--out", metavar="FILE", help="Write the table as CSV, instead of printing it.")
@solver_options
@json_option
def command(
    site: SiteArgument,
    step: tuple[str, ...],
    out: str | None,
    solver: dict[str, Any],
    as_json: bool,
    **course: Any,
) -> None:
    """Follow the exact mean time course of a site.

    SITE is a library name, the path of a site file, or a saved result. The course starts from its
    stationary state, which is what the solver flags apply to.
    """
    from casite.api.analyses.transient import transient
    from casite.api.display import quantity
    from casite.formats.csv_writing import check_table_path
    from casite.formats.results import is_archive
    from casite.model.network.compiling import network_of
    from casite.model.spec.loading import parse_settings

    if out is not None:
        check_table_path(out, site.source)
    changes = parse_settings(step)
    loaded = site.load()
    if is_archive(site.source) and not site.settings:
        allowed = solver.pop("allow_truncation", False)
        start, solver = site.solved(**solver), {"allow_truncation": allowed}
        table = transient(start, step=changes, out=out, **course, **solver)
    else:
        table = transient(loaded, step=changes, out=out, **course, **solver)
    latency = table.attrs["mean_latency"]
    if as_json:
        record = {key: value for key, value in table.attrs.items() if key != "analysis"}
        print_json(record if out is not None else {**record, "course": table.to_dict("list")})
        return
    if out is None:
        rows = [[quantity(value) for value in row] for row in table.to_numpy()]
        units = {"time": "ms"} | {s.name: s.unit for s in network_of(loaded).statistics}
        header = [f"{name} ({units[name]})" if units.get(name) else name for name in table]
        print_columns([header, *rows], ">" * len(header))
    else:
        print_text(f"Wrote {len(table):,} times to {out}.")
    for name in ("ions_released", "ions_entered"):
        if name in table.attrs:
            print_text(f"{name.replace('_', ' ')}  {quantity(table.attrs[name])}")
    if latency is not None:
        wait = quantity(latency, "ms") if latency < math.inf else "infinite: a spark may never come"
        print_text(f"mean latency  {wait}")
    for name, held in table.attrs["cap_probability"].items():
        print_text(f"largest probability at the {name}'s cap  {held:.1e}")
