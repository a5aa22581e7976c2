"""`casite show`."""

from __future__ import annotations

import click

from casite.cli.options import SiteArgument, json_option, site_argument
from casite.cli.output import print_file, print_json


@click.command("show")
@site_argument
@json_option
def command(site: SiteArgument, as_json: bool) -> None:
    """Print a site as a complete TOML file.

    SITE may also be a saved result. Comments at the end say whether each gating scheme is in
    detailed balance at the bulk concentrations and the site's voltage.

    To start a site of your own: casite show small > mine.toml
    """
    import textwrap
    import tomllib

    loaded = site.load()
    text = loaded.to_toml()
    voltage = None if loaded.outside is None else loaded.outside.voltage
    held = loaded.cytosol.bulk, loaded.lumen.bulk, voltage
    own = loaded.gating.cycles(*held)
    others = {name: each.gating.cycles(*held) for name, each in loaded.populations.items()}
    if as_json:
        balance = own.to_dict()
        if others:
            balance["populations"] = {name: each.to_dict() for name, each in others.items()}
        print_json({**tomllib.loads(text), "balance": balance})
    else:
        notes = ["[gating]"] * bool(others) + [repr(own)]
        notes += [f"[populations.{name}.gating]\n{each!r}" for name, each in others.items()]
        comments = textwrap.indent("\n".join(notes), "# ")
        print_file(f"{text}\n{comments}\n")
