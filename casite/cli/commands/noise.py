"""`casite noise`."""

from __future__ import annotations

from typing import Any

import click

from casite.cli.options import SiteArgument, json_option, site_argument, solver_options
from casite.cli.output import print_result


@click.command("noise")
@site_argument
@click.option(
    "--scales",
    default="1,2,4,8",
    show_default=True,
    help="Factors for every volume and the permeability.",
)
@solver_options
@json_option
def command(site: SiteArgument, scales: str, solver: dict[str, Any], as_json: bool) -> None:
    """Scale the noise of counting ions down to its limit.

    A scale keeps every mean concentration and time constant. It multiplies the release flux, whose
    limit is given for a scale of 1. The limit is the site with a continuous domain; where there is
    no such site, it is extrapolated.
    """
    from casite.api.analyses.noise import noise

    print_result(noise(site.load(), scales, **solver), as_json)
