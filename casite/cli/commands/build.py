"""`casite build`."""

from __future__ import annotations

import click

from casite.cli.options import SiteArgument, json_option, site_argument
from casite.cli.output import print_json, print_text


@click.command("build")
@site_argument
@click.option(
    "--out", metavar="FILE", help="Write the matrix: .mtx, .mtx.gz, .npz, .mat or .chunks."
)
@click.option("--generator", is_flag=True, help="Write the generator Q, per ms, in place of P.")
@click.option("--states", metavar="FILE", help="Write the table of states: .csv or .csv.gz.")
@json_option
def command(
    site: SiteArgument, out: str | None, generator: bool, states: str | None, as_json: bool
) -> None:
    """Write a site's matrix and its table of states.

    The matrix is P = I + Q/Lambda, whose entry (i, j) is the probability of a step from state i
    to state j. The rows of the table are in the same order. For a saved result that is the order
    of its pi. A site with a continuous domain has no such matrix, but its saved result gives an
    approximate one, on cells of that domain.
    """
    if out is None and states is None:
        raise click.UsageError("Give --out FILE for the matrix, --states FILE, or both.")

    from casite.api.display import as_text, quantity
    from casite.api.export import check_targets, export
    from casite.model.chain.cells import CellChain

    check_targets(site.source, out, states)
    chain, nonzeros = export(site.load() if site.settings else site.source, out, states, generator)
    symbol = "Q" if generator else "P"
    cells = {"approximation": chain.approximation} if isinstance(chain, CellChain) else {}
    if as_json:
        print_json(
            {
                "states": chain.size,
                "matrix": None if out is None else symbol,
                "nonzeros": nonzeros,
                "uniformisation_rate": chain.uniformisation_rate,
                "files": {"matrix": out, "states": states},
                **cells,
            }
        )
        return
    rows = []
    if out is not None:
        rows.append((f"matrix {symbol}", f"{out}, {nonzeros:,} nonzeros"))
        rows.append(("uniformisation rate", quantity(chain.uniformisation_rate, "per ms")))
    if states is not None:
        rows.append(("table of states", states))
    title = ", ".join([f"{chain.site.name}: {chain.size:,} states", *cells.values()])
    print_text(as_text(title, rows))
