"""`casite sparks`."""

from __future__ import annotations

from typing import Any

import click

from casite.cli.options import SiteArgument, json_option, site_argument, solver_options
from casite.cli.output import print_result, say


@click.command("sparks")
@site_argument
@click.option(
    "--threshold", type=int, required=True, metavar="K", help="The open channels that make a spark."
)
@click.option("--durations", metavar="FILE.csv", help="Write the distribution of spark duration.")
@click.option("--peaks", metavar="FILE.csv", help="Write the distribution of peak open channels.")
@click.option(
    "--tail",
    type=float,
    default=0.0,
    help="Stop --peaks once higher peaks hold no more than this share of sparks (default 0).",
)
@solver_options
@json_option
def command(
    site: SiteArgument,
    threshold: int,
    durations: str | None,
    peaks: str | None,
    tail: float,
    solver: dict[str, Any],
    as_json: bool,
) -> None:
    """Print the frequency, duration and size of a site's sparks.

    A spark begins when K channels are first open after none were, and ends when none are open
    again. SITE is a library name, the path of a site file, or a saved result.
    """
    from casite.analysis.sparks import check_threshold
    from casite.api.analyses.sparks import sparks
    from casite.api.solved.sparks import check_tail
    from casite.formats.csv_writing import check_table_path, write_table
    from casite.formats.targets import check_outputs

    for path in (durations, peaks):
        if path is not None:
            check_table_path(path, site.source)
    check_outputs(durations, peaks, solver.get("checkpoint"))
    if check_tail(tail) and peaks is None:
        raise click.UsageError("--tail shortens the table of --peaks, so it needs that flag.")
    check_threshold(site.load(), threshold)
    found = sparks(site.solved(**solver), threshold)
    # The statistics are worth having even if a distribution fails.
    try:
        if durations is not None:
            write_table(durations, found.duration_distribution())
        if peaks is not None:
            table = found.peak_distribution(tail)
            write_table(peaks, table)
            if share := table.attrs["left_out"]:
                say(f"peaks above {table['peak'].max()} are left out: {share:.3g} of the sparks.")
    finally:
        print_result(found, as_json)
