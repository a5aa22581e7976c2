"""`casite dwell`."""

from __future__ import annotations

from typing import Any

import click

from casite.cli.options import SiteArgument, json_option, site_argument
from casite.cli.output import print_result


@click.command("dwell")
@site_argument
@click.option("--ca", type=float, help="Cytosolic calcium in µM (default: its bulk).")
@click.option("--ca-lumen", type=float, help="Luminal calcium in µM (default: its bulk).")
@click.option("--voltage", type=float, metavar="MV", help="The voltage (default: the site's).")
@click.option("--population", metavar="NAME", help="Take a channel of this population.")
@click.option("--out", metavar="FILE.csv", help="Write the densities and survival functions.")
@json_option
def command(site: SiteArgument, out: str | None, as_json: bool, **flags: Any) -> None:
    """Print one channel's open and closed dwell times at a fixed calcium and voltage.

    SITE is a library name, the path of a site file, or a saved result. Only a gating scheme, the
    bulk concentrations and the voltage are used.
    """
    from casite.api.analyses.dwell import dwell_times
    from casite.formats.csv_writing import check_table_path, write_table

    if out is not None:
        check_table_path(out, site.source)
    found = dwell_times(site.load(), **flags)
    try:
        if out is not None:
            write_table(out, found.to_frame())
    finally:
        print_result(found, as_json)
