"""`casite import`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from casite.cli.options import json_option
from casite.cli.output import print_json, print_text

if TYPE_CHECKING:
    from casite.formats.schemes.candidates import Candidate


@click.command("import")
@click.argument("file")
@click.option(
    "--open",
    "opened",
    metavar="VAR,...",
    multiple=True,
    help="The open states, or the open probability: Po, 1-C-I, O^4, m^3*h.",
)
@click.option("--ca", metavar="VAR", multiple=True, help="Cytosolic calcium. Repeatable.")
@click.option("--ca-lumen", metavar="VAR", multiple=True, help="Luminal calcium.")
@click.option(
    "--voltage", metavar="VAR", multiple=True, help="The voltage, kept as a parameter in mV."
)
@click.option(
    "--hold",
    metavar="VAR=VALUE",
    multiple=True,
    help="Fix a variable, in the file's units. Repeatable.",
)
@click.option(
    "--ca-unit",
    metavar="[VAR=]UNIT",
    multiple=True,
    help="M, mM, uM or nM, if the file has none or a wrong one.",
)
@click.option(
    "--time-unit", metavar="UNIT", help="min, s, ms or us, if the file has none or a wrong one."
)
@click.option(
    "--voltage-unit", metavar="UNIT", help="V or mV, if the file has none or a wrong one."
)
@click.option("--out", metavar="SITE.toml", help="The site file to write.")
@json_option
def command(
    file: str,
    opened: tuple[str, ...],
    ca: tuple[str, ...],
    ca_lumen: tuple[str, ...],
    voltage: tuple[str, ...],
    hold: tuple[str, ...],
    ca_unit: tuple[str, ...],
    time_unit: str | None,
    voltage_unit: str | None,
    out: str | None,
    as_json: bool,
) -> None:
    """Import a gating scheme from a model file.

    FILE is CellML, Myokit (.mmt) or SBML. Without --open, list its schemes and the flags that each
    needs. VAR is component.name, or the bare name or SBML name where that is unique.
    """
    if not opened:
        _list(file, as_json)
        if out is not None:
            raise click.UsageError(f"Give --open to choose a scheme; {out} was not written.")
        return
    if out is None:
        raise click.UsageError("Give --out SITE.toml, the site file to write.")
    for entry in hold:
        if "=" not in entry:
            raise click.UsageError(f"--hold takes VAR=VALUE, not {entry!r}.")

    import casite
    from casite.api.display import as_text

    held = dict(entry.rsplit("=", 1) for entry in hold)
    units = ",".join(ca_unit) if ca_unit else None
    gating = casite.import_scheme(
        file, opened, ca, ca_lumen, held, units, time_unit, out, voltage, voltage_unit
    ).gating
    names = {"states": gating.states, "open": gating.open}
    if as_json:
        counts = {"transitions": len(gating.transitions), "parameters": dict(gating.parameters)}
        subunits = {"subunits": gating.subunits, "opens_with": gating.needed_to_open}
        print_json({"file": out, **names, **counts, **subunits})
        return
    rows = [(key, ", ".join(listed)) for key, listed in names.items()]
    if gating.subunits > 1:
        rows.append(("subunits", f"{gating.subunits}, of which {gating.needed_to_open} open it"))
    rows.append(("parameters", ", ".join(gating.parameters) or "none"))
    print_text(as_text(f"{out}: one channel with {len(gating.transitions)} transitions", rows))


def _entry(scheme: Candidate) -> str:
    states = [f"{scheme.names[s]} ({s})" if s in scheme.names else s for s in scheme.states]
    lines = [", ".join(states)]
    if scheme.open_probability:
        note = f" ({scheme.note})" if scheme.note else ""
        lines.append(f"open probability: {scheme.open_probability}{note}")
    lines.append(scheme.flags)
    if scheme.channel_flags:
        lines.append(f"as that whole formula: {scheme.channel_flags}")
    return "\n    ".join(lines)


def _list(file: str, as_json: bool) -> None:
    from dataclasses import asdict

    from casite.api.importing import find_schemes

    found = find_schemes(file)
    if as_json:
        print_json({"schemes": [{**asdict(each), "flags": each.flags} for each in found]})
    elif found:
        advice = (
            "Calcium, the voltage, and open states that no formula gives, are guessed from names: "
            "check them."
        )
        print_text("\n\n".join([*map(_entry, found), advice]))
    else:
        print_text(f"{file} has no Markov scheme. Name a state with --open to learn why.")
