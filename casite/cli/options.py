"""The arguments and flags that commands share, as decorators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from casite.errors import warn

if TYPE_CHECKING:
    from casite.api.result import Result
    from casite.model.spec.site import Site

Callback = Callable[..., None]

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


@dataclass(frozen=True)
class SiteArgument:
    """SITE and its `--set` flags as typed, so that a command can check its outputs first."""

    source: str
    settings: tuple[str, ...]

    def load(self) -> Site:
        """The site, which may be that of a saved result, with the changes of `--set`."""
        from casite.formats.results import is_archive, read_site
        from casite.model.spec.loading import load, parse_settings

        changes = parse_settings(self.settings)
        site = read_site(self.source) if is_archive(self.source) else load(self.source)
        site = site.replace(changes) if changes else site
        for key in changes if site.outside is not None else ():
            if key.endswith(("gating.voltage", "gating.parameters.voltage")):
                warn(f"{key} plays no part in a site with [outside]. Set outside.voltage.")
        return site

    def solved(self, **solver: Any) -> Result:
        """The saved result, if SITE is one and no `--set` changes it. Otherwise a new solve."""
        from casite.formats.results import is_archive

        # Any archive counts, so that a damaged result is reported as one and not as bad TOML.
        if is_archive(self.source) and not self.settings:
            from casite.api.saving import load_result

            result = load_result(self.source)
            if solver:
                flags = ", ".join(f"--{name.replace('_', '-')}" for name in solver)
                warn(f"{self.source} is already solved, so {flags} had no effect on its pi.")
            return result
        site = self.load()  # a mistake in the site is reported before the solvers are imported

        from casite.api.solving import solve

        return solve(site, **solver)


def site_argument(callback: Callback) -> Callback:
    """Add SITE and `--set`, passed as `site: SiteArgument`."""

    @click.argument("site")
    @click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change a key or a gating parameter: channels=20, lumen.tau=10, ko=5e-5. Repeatable.",
    )
    @wraps(callback)
    def gather(site: str, settings: tuple[str, ...], **others: Any) -> None:
        callback(site=SiteArgument(site, settings), **others)

    return gather


def matrix_options(callback: Callback) -> Callback:
    """Add the flags for reading a matrix, passed under the names that `stationary` takes."""

    @click.option(
        "--kind",
        type=click.Choice(["dtmc", "ctmc", "counts"], case_sensitive=False),
        help="Whether the entries are probabilities, rates or counts. By default their sums tell.",
    )
    @click.option(
        "--orientation",
        type=click.Choice(["rows", "columns"], case_sensitive=False),
        help="Whether a row or a column holds the moves out of a state. By default the sums tell.",
    )
    @click.option("--name", help="Which of several arrays, sheets or JSON keys to read.")
    @click.option("--encoding", help="Of a text file, such as cp1251 or gbk, if it is misjudged.")
    @click.option(
        "--layout",
        type=click.Choice(["matrix", "edges"], case_sensitive=False),
        help="Whether a table is a matrix or a list of transitions.",
    )
    @click.option(
        "--columns",
        metavar="FROM,TO,VALUE",
        help="The columns of a list of transitions, by heading or by number from 1.",
    )
    @click.option(
        "--labels",
        type=click.Choice(["none", "rows", "columns", "both"], case_sensitive=False),
        help="Which sides of a matrix have numbers as their labels.",
    )
    @click.option(
        "--match",
        type=click.Choice(["labels", "position"], case_sensitive=False),
        help="How columns are paired with rows. By default, by their labels.",
    )
    @wraps(callback)
    def forward(**others: Any) -> None:
        callback(**others)

    return forward


# Each flag, under the keyword that the library takes.
_METHOD_FLAGS: dict[str, dict[str, Any]] = {
    "method": {
        "type": click.Choice(
            ["auto", "gth", "multilevel", "collocation", "power", "block", "window"],
            case_sensitive=False,
        ),
        "help": "The solver. The default, auto, picks by estimated cost.",
    },
    "tol": {
        "type": float,
        "help": "The largest error estimate; in the power family, residual (default 1e-10).",
    },
    "max_steps": {"type": int, "help": "Give up after this many steps."},
    "block": {"type": int, "metavar": "S", "help": "Power family: the columns of the block."},
    "window": {"type": int, "metavar": "T", "help": "Power family: the iterates to extract from."},
    "check_every": {"type": int, "metavar": "K", "help": "Power family: steps between checks."},
    "extract": {
        "type": click.Choice(["residual", "ritz", "schur"]),
        "help": "Power family: how to extract (default residual).",
    },
    "qr": {"is_flag": True, "help": "Power family: orthonormalise after every step."},
    "seed": {"type": int, "help": "The seed of the random numbers (default 0)."},
    "checkpoint": {"metavar": "FILE", "help": "Power family: save to this file, and resume."},
    "scheduler": {"metavar": "ADDRESS", "help": "Use the Dask cluster at this address."},
}
_SITE_FLAGS: dict[str, dict[str, Any]] = {
    "allow_truncation": {"is_flag": True, "help": "Accept a max_ions that is too small."},
    "regenerate": {"is_flag": True, "help": "Power family: never store the matrix."},
}


def method_options(callback: Callback) -> Callback:
    """Add the flags for solving any matrix. Those given are passed as `solver: dict`."""
    return _gathered(callback, _METHOD_FLAGS)


def solver_options(callback: Callback) -> Callback:
    """Add the flags for solving a site. Those given are passed as `solver: dict`."""
    return _gathered(callback, _METHOD_FLAGS | _SITE_FLAGS)


def _gathered(callback: Callback, flags: dict[str, dict[str, Any]]) -> Callback:
    @wraps(callback)
    def gather(**others: Any) -> None:
        values = {name: others.pop(name) for name in flags}
        # By identity, because a 0 that was given equals False.
        given = {
            n: value for n, value in values.items() if value is not None and value is not False
        }
        callback(solver=given, **others)

    decorated: Callback = gather
    for name, details in reversed(flags.items()):
        decorated = click.option(f"--{name.replace('_', '-')}", **details)(decorated)
    return decorated
