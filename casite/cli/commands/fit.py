"""`casite fit`."""

from __future__ import annotations

import math
from typing import Any

import click

from casite.cli.options import SiteArgument, json_option, site_argument, solver_options
from casite.cli.output import print_result
from casite.errors import InputError, NoAnswerError


@click.command("fit")
@site_argument
@click.option("--data", required=True, metavar="FILE", help="The measurements: text or .xlsx.")
@click.option(
    "--free", multiple=True, required=True, metavar="KEY,...", help="The parameters to fit."
)
@click.option("--threshold", type=int, metavar="K", help="The open channels that make a spark.")
@click.option(
    "--bounds",
    multiple=True,
    metavar="KEY=LOW:HIGH",
    help="Keep a free parameter in this range. Either end may be left out. Repeatable.",
)
@click.option("--starts", type=int, default=1, help="Start from this many points, drawn by --seed.")
@click.option("--profile", is_flag=True, help="Add 95% intervals from the profile likelihood.")
@click.option("--out", metavar="FILE", help="Write the fitted site, as a complete site file.")
@click.option("--plot", metavar="FILE", help="Draw the data and the model: .png, .svg or .pdf.")
@click.option("--workers", type=int, help="The most conditions to solve at once on this machine.")
@solver_options
@json_option
def command(
    site: SiteArgument,
    data: str,
    free: tuple[str, ...],
    bounds: tuple[str, ...],
    plot: str | None,
    solver: dict[str, Any],
    as_json: bool,
    **flags: Any,
) -> None:
    """Find the parameters that best give measured statistics.

    In the data, a column that is a key of the site is a condition, one that is a statistic is a
    measurement, and se(STATISTIC) is its standard error. SITE gives the first guess. A fit that
    is interrupted or does not converge still gives its best point, and exits with status 3.
    """
    from casite.formats.targets import check_outputs, format_suffix, open_output

    for source in (site.source, data):
        check_outputs(flags["out"], plot, source=source)
    keys, ranges, loaded = _items(free), _ranges(bounds), site.load()
    if plot is not None:
        from casite.figures.saving import SUFFIXES, blank_figure, save

        suffix, figure = format_suffix(plot, SUFFIXES), blank_figure()

    from casite import fit

    found = fit(loaded, data, keys, bounds=ranges or None, **flags, **solver)
    print_result(found, as_json)
    if plot is not None:
        from casite.figures.drawing import fill, prepared

        fill(figure, prepared(found._figures(), None, {}))
        with open_output(plot) as stream:
            save(figure, stream, suffix)
    if not found.converged:
        raise NoAnswerError("The fit stopped before it converged. This is its best point so far.")


def _items(flags: tuple[str, ...]) -> list[str]:
    """A flag may be repeated, and may list several items between commas."""
    return [item.strip() for flag in flags for item in flag.split(",") if item.strip()]


def _ranges(flags: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for item in _items(flags):
        key, _, ends = (part.strip() for part in item.partition("="))
        if key in ranges:
            raise InputError(f"--bounds gives {key} twice.")
        try:
            low, high = (end.strip() for end in ends.split(":"))
            ranges[key] = float(low or -math.inf), float(high or math.inf)
        except ValueError:
            raise InputError(
                f"--bounds takes KEY=LOW:HIGH, such as lumen.tau=0.5:20, not {item!r}."
            ) from None
    return ranges
