"""`casite ignition`."""

from __future__ import annotations

import click

from casite.cli.options import SiteArgument, json_option, site_argument
from casite.cli.output import print_result


@click.command("ignition")
@site_argument
@click.option(
    "--threshold", type=int, required=True, metavar="K", help="The open channels that make a spark."
)
@click.option("--out", metavar="FILE.csv", help="Write each channel's position and chance.")
@click.option("--plot", metavar="FILE", help="Draw the map of the chances: .png, .svg or .pdf.")
@json_option
def command(
    site: SiteArgument, threshold: int, out: str | None, plot: str | None, as_json: bool
) -> None:
    """Print the chance that an opening at rest becomes a spark.

    With every channel shut and each domain at its bulk, one channel opens. It ignites the site if
    K channels are open before none are. Only configurations with fewer than K open are built, so
    this is exact for clusters that are far too large to solve.
    """
    from casite.formats.csv_writing import check_table_path, write_table
    from casite.formats.targets import check_outputs, format_suffix, open_output

    if out is not None:
        check_table_path(out, site.source)
    check_outputs(out, plot, source=site.source)
    loaded = site.load()
    if plot is not None:
        from casite.figures.drawing import fill, prepared
        from casite.figures.saving import SUFFIXES, blank_figure, save
        from casite.figures.stationary import check_positions

        suffix, figure = format_suffix(plot, SUFFIXES), blank_figure()
        check_positions(loaded)

    from casite.api.analyses.ignition import ignition

    found = ignition(loaded, threshold)
    print_result(found, as_json)
    if out is not None:
        write_table(out, found.to_frame())
    if plot is not None:
        fill(figure, prepared(found._figures(), None, {}))
        with open_output(plot) as stream:
            save(figure, stream, suffix)
