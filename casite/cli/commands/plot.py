"""`casite plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from casite.cli.options import SiteArgument, site_argument, solver_options
from casite.errors import InputError

if TYPE_CHECKING:
    from casite.model.spec.site import Site

# The mean spark is drawn for this many mean durations, at this many times.
_SPARKS_SHOWN, _SPARK_POINTS = 5, 301
_OF_A_TABLE = ("lines", "heatmap")
# For each figure of a site: its kind in `casite.plot`, and the flags that it takes.
_OF_A_SITE: dict[str, tuple[str | None, tuple[str, ...]]] = {
    "overview": (None, ("log", "floor", "population")),
    "scheme": ("scheme", ("population",)),
    "open": ("open", ("log", "floor", "population")),
    "joint": ("joint", ("y", "log", "floor", "population")),
    "map": ("map", ("log",)),
    "sensitivities": (None, ("y", "top", "threshold")),
    "ignition": ("ignition", ("threshold", "log")),
    "noise": (None, ("y", "scales")),
    "spectrum": (None, ("modes",)),
    "sparks": ("duration", ("threshold", "y")),
    "duration": ("duration", ("threshold", "y")),
    "peak": ("peak", ("threshold", "log", "floor")),
    "mean-spark": (None, ("threshold", "duration", "log")),
    "dwell": (None, ("y", "population")),
    "convergence": ("convergence", ("x",)),
}


@click.command("plot")
@site_argument
@click.option("--out", required=True, metavar="FILE", help="The figure: .png, .svg or .pdf.")
@click.option(
    "--kind",
    type=click.Choice([*_OF_A_SITE, *_OF_A_TABLE], case_sensitive=False),
    metavar="KIND",
    help=f"Of a site: {', '.join(_OF_A_SITE)}. Of a sweep: {', '.join(_OF_A_TABLE)}.",
)
@click.option("--y", "--of", "y", metavar="NAME", help="The statistic or the column to draw.")
@click.option("--x", metavar="NAME", help="What runs along the bottom of a sweep or a convergence.")
@click.option("--log/--linear", default=None, help="The scale. By default the values decide.")
@click.option("--floor", type=float, help="The least probability to show.")
@click.option("--title", help="A title above the figure.")
@click.option("--population", metavar="NAME", help="Draw these channels, and not the site's own.")
@click.option("--threshold", type=int, metavar="K", help="The open channels that make a spark.")
@click.option(
    "--duration", type=float, metavar="MS", help="Of the mean spark (default: five sparks' length)."
)
@click.option("--top", type=int, help="How many sensitivities to show (default all).")
@click.option("--scales", help="The scales of the noise (default 1,2,4,8).")
@click.option("--modes", type=click.IntRange(1), help="The modes of the spectrum (default 20).")
@solver_options
def command(
    site: SiteArgument, out: str, kind: str | None, solver: dict[str, Any], **flags: Any
) -> None:
    """Draw a site, a saved result or a table, into a file.

    By default a site gets an overview: its gating scheme, the distribution of open channels, and
    their joint distribution with calcium; in space, also a map of its channels. SITE may also be a
    CSV table from sweep, simulate, transient, sparks or dwell.
    """
    from casite.figures.saving import SUFFIXES, blank_figure, save
    from casite.formats.result_tables import names_a_table
    from casite.formats.targets import check_outputs, format_suffix, open_output

    suffix = format_suffix(out, SUFFIXES)
    check_outputs(out, solver.get("checkpoint"), source=site.source)
    options = {name: value for name, value in flags.items() if value is not None}
    figure = blank_figure()

    from casite.api.plotting import figures_of
    from casite.figures.drawing import check_values, fill, prepared
    from casite.figures.stationary import overview

    check_values(options)
    if names_a_table(site.source):
        if site.settings or solver:
            raise InputError(f"{site.source} is a table, so it takes no --set or solver flags.")
        kind = "duration" if kind == "sparks" else kind
        fill(figure, prepared(figures_of(site.source), kind, options))
    else:
        kind = kind or "overview"
        thing = _computed(site, kind, options, solver)
        if kind == "overview":
            overview(figure, thing, **{"title": thing._table()[0], **options})
        else:
            fill(figure, prepared(figures_of(thing), _OF_A_SITE[kind][0], options))
    with open_output(out) as stream:
        save(figure, stream, suffix)


def _computed(
    site: SiteArgument, kind: str, options: dict[str, Any], solver: dict[str, Any]
) -> Any:
    """What the figure shows. Flags are checked first, and the analysis takes its own away."""
    import casite
    from casite.analysis.sparks import check_threshold
    from casite.api.analyses.ignition import check_no_solver

    if kind in _OF_A_TABLE:
        raise InputError(f"--kind {kind} draws the table of a sweep, and {site.source} is a site.")
    for flag in sorted(options.keys() - {"title", *_OF_A_SITE[kind][1]}):
        kinds = [name for name, (_, taken) in _OF_A_SITE.items() if flag in taken]
        raise InputError(f"--{flag} does not go with --kind {kind}, but with {', '.join(kinds)}.")
    loaded = site.load()
    _check_axes(loaded, _OF_A_SITE[kind][0] or kind, options)
    if kind in ("scheme", "dwell"):
        if solver:
            raise InputError(f"--kind {kind} does not solve the site, so it takes no solver flags.")
        if kind == "dwell":
            return casite.dwell_times(loaded, **_taken(options, "population"))
        return loaded
    if kind == "noise":
        return casite.noise(loaded, **_taken(options, "scales"), **solver)
    if kind == "spectrum":
        return casite.spectrum(site.solved(**solver), **_taken(options, "modes"))
    if kind == "sensitivities":
        from casite.api.solved.sensitivities import check_request

        threshold = options.pop("threshold", None)
        of = options.pop("y", "open_probability" if threshold is None else "ignition.mean")
        if threshold is not None and of == "ignition.mean":
            return casite.sensitivities(loaded, of, threshold=threshold, **solver)
        check_request(loaded, of, threshold)
        return site.solved(**solver).sensitivities(of, threshold=threshold)
    if "threshold" in _OF_A_SITE[kind][1]:
        if "threshold" not in options:
            raise InputError(f"--kind {kind} needs --threshold, to say what a spark is.")
        threshold = check_threshold(loaded, options.pop("threshold"))
        if kind == "ignition":
            check_no_solver(solver)
            return casite.ignition(loaded, threshold)
        result = site.solved(**solver)
        if kind != "mean-spark":
            return result.sparks(threshold)
        if "duration" not in options:  # without sparks any will do, since the course is refused
            options["duration"] = _SPARKS_SHOWN * (result.sparks(threshold).mean_duration or 1)
        course = {"threshold": threshold, **_taken(options, "duration")}
        course |= _taken(solver, "allow_truncation")
        return casite.transient(result, points=_SPARK_POINTS, from_spark=True, **course)
    return site.solved(**solver)


def _check_axes(site: Site, kind: str, options: dict[str, Any]) -> None:
    """Refuse, before the site is solved, what its figure would refuse."""
    from casite.analysis.sensitivities import check_statistic
    from casite.figures import stationary
    from casite.figures.charts import durations, numerics
    from casite.figures.columns import choose
    from casite.model.spec.roles import prefix_of

    prefix_of(site, options.get("population"))
    if kind in ("map", "ignition"):
        stationary.check_positions(site)
    if "x" in options:
        choose("x", options["x"], numerics.EFFORTS)
    if "y" not in options or kind == "sensitivities":
        return
    if kind == "noise":
        check_statistic(site, options["y"])
    else:
        choose("y", options["y"], stationary.CALCIUM if kind == "joint" else durations.CURVES)


def _taken(options: dict[str, Any], name: str) -> dict[str, Any]:
    return {name: options.pop(name)} if name in options else {}
