"""`casite sweep`."""

from __future__ import annotations

from typing import Any

import click

from casite.cli.options import SiteArgument, json_option, site_argument, solver_options
from casite.cli.output import note, print_columns, print_json

_SHOWN: tuple[str, ...] = ("open_probability", "score", "mean_open_time", "sparks.frequency")
_SHOWN += ("ignition.mean", "ignition.mean_one_lower")
# Where calcium enters, the two fluxes are what a sweep is for: their ratio is the gain.
_FLUXES = ("release_flux", "influx")
_UNITS = {"mean_open_time": " (ms)", "sparks.frequency": " (/s)"}
_UNITS |= dict.fromkeys(_FLUXES, " (ions/ms)")
_MOST_ROWS = 60


@click.command("sweep")
@site_argument
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="a,b,c or start:stop:count[:log]. Several make a grid.",
)
@click.option("--threshold", type=int, metavar="K", help="Add the statistics of sparks.")
@click.option(
    "--ignition",
    is_flag=True,
    help="Find only ignition, at the --threshold. The whole chain then need not fit.",
)
@click.option("--out", metavar="FILE", help="Save each point to this CSV, and resume from it.")
@click.option("--overwrite", is_flag=True, help="Start afresh, even if FILE is another table.")
@click.option("--workers", type=int, help="The most points to solve at once on this machine.")
@solver_options
@json_option
def command(
    site: SiteArgument, vary: tuple[str, ...], solver: dict[str, Any], as_json: bool, **flags: Any
) -> None:
    """Tabulate the statistics over values of some keys."""
    from casite.sweeps.points import parse_vary, points_of

    grid, loaded = parse_vary(vary), site.load()
    points_of(loaded, grid)  # a mistake is reported before the solvers are imported

    from casite.sweeps.sweep import sweep

    table = sweep(loaded, grid, **flags, **solver)
    if failed := int((table["error"] != "").sum()):
        note(f"warning: {failed:,} of {len(table):,} points have no answer; see the error column.")
    if as_json:
        print_json({"points": table.to_dict("records")})
        return
    names = [*grid, *(name for name in _SHOWN if name in table)]
    names += [*_FLUXES] * ("influx" in table) + ["error"] * bool(failed)
    shown = table[names].head(_MOST_ROWS if flags["out"] else len(table))
    rows = [list(map(_text, row)) for row in shown.itertuples(index=False)]
    header = [name + _UNITS.get(name, "") for name in names]
    print_columns([header, *rows], align="<" * len(names))
    if flags["out"]:
        note(f"All {len(table):,} points and {table.shape[1]} columns are in {flags['out']}.")


def _text(value: Any) -> str:
    if isinstance(value, str | bool):
        return str(value)
    return "" if value != value else f"{value:.7g}"
