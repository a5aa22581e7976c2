"""`casite stationary`."""

from __future__ import annotations

from typing import Any

import click

from casite.cli.options import json_option, matrix_options, method_options
from casite.cli.output import print_columns, print_json, print_text, say

_MOST_ROWS, _LIKELIEST = 2000, 20


@click.command("stationary")
@click.argument("file")
@matrix_options
@click.option(
    "--start",
    metavar="STATE",
    help="With several closed classes, the long run from this label, or this number from 0.",
)
@click.option("--out", metavar="FILE", help="Write the distribution as .csv, .npy or .mat.")
@method_options
@json_option
def command(
    file: str, out: str | None, solver: dict[str, Any], as_json: bool, **reading: Any
) -> None:
    """Print the stationary distribution of a chain in a file.

    FILE holds probabilities or rates: a table as text or .xlsx, a matrix pasted from a console or
    from code, JSON, or .mtx, .npy, .npz, .mat, .h5, .tra, .pexp, .drn or .chunks. What is assumed
    of it goes to standard error.
    """
    import numpy as np

    from casite.api.display import as_text
    from casite.api.matrices import solve_file
    from casite.formats.vectors import check_vector_path, write_vector
    from casite.solvers.choice import choose_method

    if out is not None:
        check_vector_path(out, file)
    method = choose_method(**solver)
    solution = solve_file(file, method, listener=say, **reading)
    pi, labels, report = np.asarray(solution.pi), solution.labels, solution.report
    if out is not None:
        write_vector(out, pi, labels)
    if as_json:
        record = {"states": len(pi), "kind": solution.kind, "labels": labels, "stationary": pi}
        print_json(record | {"solver": report.to_dict()})
        return
    summary = [("kind", solution.kind), ("solver", str(report))]
    print_text(as_text(f"{file}: {len(pi):,} states", summary) + "\n")
    shown = np.arange(len(pi))
    if len(pi) > _MOST_ROWS:
        shown = np.argsort(-pi, kind="stable")[:_LIKELIEST]
        print_text(f"The {_LIKELIEST} likeliest states; --out and --json give them all.")
    rows = [(_printable(labels[i]) if labels else str(i), f"{pi[i]:.10g}") for i in shown]
    print_columns([("state", "probability"), *rows], align="<<" if labels else "><")


def _printable(label: str) -> str:
    return label if label.isprintable() else repr(label)
