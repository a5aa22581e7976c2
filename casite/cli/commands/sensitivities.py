"""`casite sensitivities`."""

from __future__ import annotations

import math
from typing import Any

import click

from casite.cli.options import SiteArgument, json_option, site_argument, solver_options
from casite.cli.output import print_columns, print_json, print_text


@click.command("sensitivities")
@site_argument
@click.option(
    "--of",
    default="open_probability",
    metavar="STATISTIC",
    help="Such as score or sparks.frequency.",
)
@click.option(
    "--threshold",
    type=int,
    metavar="K",
    help="For sparks.NAME and ignition.mean: the open channels of a spark.",
)
@solver_options
@json_option
def command(
    site: SiteArgument, of: str, threshold: int | None, solver: dict[str, Any], as_json: bool
) -> None:
    """Print how strongly a statistic depends on each parameter.

    The elasticity is d log(statistic) / d log(parameter), and the derivative is
    d statistic / d parameter. For a parameter that is 0, only the derivative shows its effect.
    """
    from casite.api.analyses.ignition import MEAN
    from casite.api.analyses.sensitivities import sensitivities
    from casite.api.display import quantity
    from casite.api.solved.sensitivities import check_request

    if threshold is None or of != MEAN:
        check_request(site.load(), of, threshold)
        found = site.solved(**solver).sensitivities(of, threshold=threshold)
    else:
        found = sensitivities(site.load(), of, threshold=threshold, **solver)
    value, derivatives, sizes = (found.attrs[key] for key in ("value", "derivatives", "parameters"))
    if as_json:
        record = {"of": of, "value": value, "elasticities": found.to_dict()}
        print_json(record | {"derivatives": derivatives, "parameters": sizes})
        return
    print_text(f"{of} = {quantity(value)}")
    rows = [("parameter", "elasticity", "derivative", "at value")]
    for key, elasticity in found.sort_values(key=abs, ascending=False, kind="stable").items():
        relative = _signed(elasticity, ".5f") if sizes[key] else "n/a"
        rows.append((str(key), relative, _signed(derivatives[key], ".5g"), f"{sizes[key]:.6g}"))
    print_columns(rows, "<>>>")
    if not all(sizes.values()):
        print_text("n/a: the parameter is 0, so only the derivative shows its effect.")


def _signed(number: float, form: str) -> str:
    return "undefined" if math.isnan(number) else format(number, f"+{form}")
