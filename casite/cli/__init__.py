"""The command line: it parses, calls the library, and prints."""

from __future__ import annotations

import gc
import pkgutil
from importlib import import_module
from typing import Any

import click

from casite import __version__
from casite.cli import commands
from casite.cli.failures import reporting
from casite.cli.output import tolerate_any_encoding
from casite.errors import suggestion


def _modules() -> dict[str, str]:
    """The module of each command. A keyword such as `import` has an underscore after it."""
    found = (module.name for module in pkgutil.iter_modules(commands.__path__))
    return {name.removesuffix("_"): name for name in found if not name.startswith("_")}


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        tolerate_any_encoding()
        # On Windows click would expand wildcards, and turn a state named O* into file names.
        return super().main(*args, **{"windows_expand_args": False, **kwargs})

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_modules())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        modules = _modules()
        if cmd_name in modules:
            return import_module(f"{commands.__name__}.{modules[cmd_name]}").command
        if ctx.resilient_parsing or cmd_name.startswith("-"):
            return None
        ctx.fail(f"No such command {cmd_name!r}.{suggestion(cmd_name, sorted(modules))}")

    def invoke(self, ctx: click.Context) -> Any:
        with reporting():
            return super().invoke(ctx)


@click.group(
    "casite",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 for an answer, 2 for bad input, 3 when there is no answer to give.",
)
@click.version_option(__version__, message="casite %(version)s")
def main() -> None:
    """Exact statistics of calcium release sites.

    SITE is a library name or the path of a site file. Try: casite solve small
    """


def run() -> None:
    """`main`, as a process of its own."""
    # Imports make a few hundred thousand objects that live to the end. Searching them for cycles,
    # as they are made and again at exit, would take a fifth of a short run.
    gc.set_threshold(500_000)
    try:
        main(prog_name="casite")
    finally:
        gc.freeze()
