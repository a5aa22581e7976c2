"""`casite spectrum`."""

from __future__ import annotations

from typing import Any

import click

from casite.cli.options import (
    SiteArgument,
    json_option,
    matrix_options,
    site_argument,
    solver_options,
)
from casite.cli.output import print_result, say
from casite.errors import InputError


@click.command("spectrum")
@site_argument
@click.option(
    "--modes",
    type=click.IntRange(1),
    default=20,
    show_default=True,
    help="How many, counting the stationary one.",
)
@matrix_options
@solver_options
@json_option
def command(
    site: SiteArgument, modes: int, solver: dict[str, Any], as_json: bool, **reading: Any
) -> None:
    """Print the slowest modes, and the block size that they suggest.

    SITE may also be the file of any chain, as for `casite stationary`.
    """
    from casite.api.analyses.spectrum import matrix_spectrum, names_a_site, spectrum

    if names_a_site(site.source):
        found = spectrum(site.solved(**solver), modes, **reading)
    elif site.settings or solver:
        raise InputError(f"{site.source} is a matrix, so it takes neither --set nor solver flags.")
    else:
        found = matrix_spectrum(site.source, modes, say=say, **reading)
    print_result(found, as_json)
