"""`casite models`."""

from __future__ import annotations

import click

from casite.cli.options import json_option
from casite.cli.output import print_columns, print_json


@click.command("models")
@json_option
def command(as_json: bool) -> None:
    """List the library of sites and gating schemes.

    A scheme is one channel at a clamped calcium. To use it in a site file, write scheme = "NAME"
    under [gating]. A continuous domain adds no states.
    """
    from casite.api.catalogue import Entry, entries

    found = entries()
    if as_json:
        print_json({"models": [entry._asdict() for entry in found]})
    else:
        rows = [(e.name, e.kind, str(e.channels), f"{e.states:,}", e.description) for e in found]
        print_columns([Entry._fields, *rows], align="<<>><")
