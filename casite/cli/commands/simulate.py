"""`casite simulate`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from casite.cli.options import SiteArgument, json_option, site_argument
from casite.cli.output import print_json, print_text

if TYPE_CHECKING:
    from casite.model.network.parts import Network


@click.command("simulate")
@site_argument
@click.option("--duration", type=float, required=True, metavar="MS", help="The path's length.")
@click.option("--points", type=int, default=1001, help="The rows of the table (default 1001).")
@click.option("--seed", type=int, default=0, help="The seed of the random numbers (default 0).")
@click.option(
    "--step", multiple=True, metavar="KEY=VALUE", help="Change the site at time 0. Repeatable."
)
@click.option(
    "--protocol", metavar="FILE", help="A table of changes: time, and a column for each key."
)
@click.option("--threshold", type=int, metavar="K", help="Count sparks of K or more open channels.")
@click.option(
    "--burn-in",
    type=float,
    metavar="MS",
    help="Run unrecorded for this long first (default: five relaxation times at rest).",
)
@click.option("--repeats", type=int, default=1, metavar="R", help="Average R independent paths.")
@click.option("--workers", type=int, help="The most paths to run at once on this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the repeats on this Dask scheduler.")
@click.option("--allow-truncation", is_flag=True, help="Accept a max_ions that is too small.")
@click.option("--out", metavar="FILE", help="Write time, n_open, ca_lumen and ca as CSV.")
@json_option
def command(
    site: SiteArgument, step: tuple[str, ...], out: str | None, as_json: bool, **flags: Any
) -> None:
    """Simulate a stochastic path, or the mean of many, and print the averages.

    It needs no matrix, so SITE may be too large to solve. If SITE is a saved result, the path
    starts in a state drawn from its stationary distribution.
    """
    from casite.api.result import Result
    from casite.api.simulate import simulate
    from casite.api.sites import site_of
    from casite.api.solving import opened
    from casite.formats.csv_writing import check_table_path
    from casite.model.network.compiling import network_of
    from casite.model.spec.loading import parse_settings

    if out is not None:
        check_table_path(out, site.source)
    source, changes = opened(site.load() if site.settings else site.source), parse_settings(step)
    before = site_of(source)
    start = source if isinstance(source, Result) else before
    found = simulate(start, step=changes, out=out, **flags).attrs
    if as_json:
        print_json(found)
    else:
        print_text(_summary(found, network_of(before.replace(changes))))


def _summary(found: Mapping[Any, Any], network: Network) -> str:
    from casite.api.display import as_text, quantity
    from casite.model.network.reporting import flatten

    values, errors = flatten(found), flatten(found["standard_errors"])
    start = "from rest" if found["start"] == "rest" else "from the stationary state"
    rows = [("start", f"{start}, with a burn-in of {found['burn_in']:.4g} ms")]
    if "sparks" in found:
        sparks = found["sparks"]
        rows.append(("sparks", f"{sparks['count']:,} at a threshold of {sparks['threshold']}"))
    for statistic in network.statistics + network.spark_statistics:
        if (key := statistic.name) in values and not statistic.diagnostic:
            text = quantity(values[key], statistic.unit)
            if errors[key] is not None:
                text = text.replace(
                    quantity(values[key]), f"{values[key]:.6g} ± {errors[key]:.2g}", 1
                )
            rows.append((statistic.label, text))
    paths = f"{found['repeats']:,} paths of " if "repeats" in found else ""
    lack = "there are few paths or events" if paths else "the path is short for this site"
    caveat = "" if found["long_enough"] else f", probably too small: {lack}"
    if paths or len(found.get("protocol", {}).get("time", ())) < 2:
        rows.append(("±", f"one standard error{caveat}"))
    title = f"{found['events']:,} events in {paths}{found['duration']:g} ms, seed {found['seed']}"
    return as_text(f"{found['site']}: {title}", rows)
