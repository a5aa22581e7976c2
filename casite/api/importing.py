"""Gating schemes from published CellML, Myokit and SBML files."""

from __future__ import annotations

import math
import os
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from casite.core.files import StrPath, atomic_path, check_writable, read_text
from casite.errors import InputError
from casite.formats.schemes.candidates import Candidate, candidates
from casite.formats.schemes.equations import Equations, bare
from casite.formats.schemes.files.reading import read_equations
from casite.formats.schemes.flaws import warn_of_flaws
from casite.formats.schemes.naming import Names, formulas, variables
from casite.formats.schemes.scales import Request
from casite.formats.schemes.translating import Translation
from casite.model.spec.site import Site

# The choices of ca_unit and time_unit. They are not left to Myokit's parser, which knows no "µ",
# and which an SBML file would otherwise never load.
_MICROMOLAR = {"M": 1e6, "mM": 1e3, "uM": 1.0, "µM": 1.0, "μM": 1.0, "nM": 1e-3}
_MILLISECONDS = {"min": 6e4, "s": 1e3, "ms": 1.0, "us": 1e-3, "µs": 1e-3, "μs": 1e-3}
_MILLIVOLTS = {"V": 1e3, "mV": 1.0}


def find_schemes(path: StrPath) -> list[Candidate]:
    """The Markov schemes in a CellML, Myokit or SBML file, with what each needs to be imported.

    Parameters
    ----------
    path : str or path
        The model file. Files that a CellML model imports are read from beside it.

    Returns
    -------
    list of Candidate
        Each has `states`, the file's own `open_probability`, and the `flags` that import it.
        Those that calcium drives come first.

    Examples
    --------
    >>> casite.find_schemes("ryr.mmt")  # doctest: +SKIP
    [<Candidate with states C, O, I: --open ryr.O --ca cell.Ca>]
    """
    with _opened(path) as equations:
        found = candidates(equations)
        if not found and equations.unread:
            raise InputError("no scheme was found in what could be read.")
    warn_of_flaws(equations)
    return found


def import_scheme(
    path: StrPath,
    open: Names = None,
    ca: Names = None,
    ca_lumen: Names = None,
    hold: Mapping[str, float | str] | None = None,
    ca_unit: str | None = None,
    time_unit: str | None = None,
    out: StrPath | None = None,
    voltage: Names = None,
    voltage_unit: str | None = None,
) -> Site:
    """A published gating scheme as a site of one channel with both domains clamped, in µM and ms.

    A variable is named as "component.name", or by its bare name or SBML `name` where that is
    unique. Flaws in the file that the rates do not depend on give only a warning.

    Parameters
    ----------
    path : str or path
        A CellML, Myokit (.mmt) or SBML file.
    open : str or list of str
        The open states, which may be implied, as "1-C-I"; or the open probability, as a variable
        or a formula. A power such as "O^4" gives subunits, and "m^3*h" the product of the gates.
    ca, ca_lumen : str or list of str, optional
        The variables that are cytosolic and luminal calcium.
    hold : mapping, optional
        Values for other variables, in the file's units.
    ca_unit : str, optional
        "M", "mM", "uM" or "nM", where the file has no unit or a wrong one. "VAR=mM,VAR=uM" gives
        each variable its own.
    time_unit : str, optional
        "min", "s", "ms" or "us", where the file has no unit or a wrong one.
    out : str or path, optional
        A site file to write.
    voltage : str, optional
        The variable that is the membrane voltage. It becomes the parameter `voltage`, in mV, whose
        value is the one in `hold`, or else the file's initial one.
    voltage_unit : str, optional
        "V" or "mV", where the file has no unit or a wrong one.

    Returns
    -------
    Site
        Its rates have been compared with the file's equations.

    Examples
    --------
    >>> channel = casite.import_scheme("ryr.mmt", open="O", ca="cell.Ca")  # doctest: +SKIP
    >>> casite.load("cardiac").replace(gating=channel.gating)  # doctest: +SKIP
    >>> casite.import_scheme("cell.mmt", open="d*f", voltage="V", out="lcc.toml")  # doctest: +SKIP
    """
    entries = [] if ca_unit is None else [e.rpartition("=") for e in str(ca_unit).split(",")]
    ca_scales = {name: _scale(unit.strip(), _MICROMOLAR, "calcium") for name, _, unit in entries}
    time_scale = None if time_unit is None else _scale(time_unit, _MILLISECONDS, "time")
    millivolts = None if voltage_unit is None else _scale(voltage_unit, _MILLIVOLTS, "voltage")
    if not isinstance(hold, Mapping | None):
        raise InputError(f"Give hold as a mapping of variables to values, not {hold!r}.")
    if out is not None:
        check_writable(out)
    with _opened(path) as equations:
        if out is not None and os.path.exists(out) and os.path.samefile(path, out):
            raise InputError("the site would overwrite this file. Give --out another name.")
        opened = formulas(equations, open)
        cytosolic, luminal = variables(equations, ca), variables(equations, ca_lumen)
        if not opened:
            raise InputError("name the open states. casite.find_schemes lists the candidates.")
        held = {
            full: _held(name, value)
            for name, value in (hold or {}).items()
            for full in variables(equations, name)
        }
        kept = variables(equations, voltage)
        if len({bare(name) for name in kept}) > 1:
            raise InputError(f"a site has one voltage, but --voltage names {', '.join(kept)}.")
        if voltage_unit is not None and not kept:
            raise InputError("--voltage-unit needs --voltage, the variable that has this unit.")
        default = next(iter([held.pop(name) for name in kept if name in held]), None)
        states = {formula.name for formula in opened.values() if formula.is_Symbol}
        for name, times in Counter([*states, *cytosolic, *luminal, *held, *kept]).items():
            if times > 1:
                flags = "--ca-lumen and --voltage" if name in kept else "--ca-lumen and --hold"
                raise InputError(f"{name} can be only one of --open, --ca, {flags}.")
        scales = {
            full: scale
            for name, scale in ca_scales.items()
            for full in variables(equations, name) or [""]
        }
        if stray := sorted(scales.keys() - {"", *cytosolic, *luminal}):
            raise InputError(f"--ca-unit names {stray[0]}, which is neither --ca nor --ca-lumen.")
        request = Request(
            opened, cytosolic, luminal, held, scales, time_scale, kept, millivolts, default
        )
        translation = Translation(equations, request)
    source = f"Imported from {Path(path).name} ({equations.format} model {equations.title[:80]!r})"
    labels = {"name": Path(out or path).stem, "description": source}
    site = Site(**{**dict(translation.site), **labels})
    if out is not None:
        heading, _, body = site.to_toml().partition("\n")
        notes = ("".join(c if c.isprintable() else " " for c in n) for n in translation.notes)
        comments = [f"# {line}" for note in notes for line in textwrap.wrap(note, 98)]
        with atomic_path(out) as temporary:
            temporary.write_text("\n".join([heading, "#", *comments, "", body]), encoding="utf-8")
    return site


@contextmanager
def _opened(path: StrPath) -> Iterator[Equations]:
    """The file's equations. Errors in the block name the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a model file, not {path!r}.")
    text, unread = read_text(path), []
    try:
        equations = read_equations(text, Path(path))
        unread = equations.unread
        yield equations
    except InputError as error:
        # Whatever was not found may be in a file that could not be imported.
        also = "".join(f" Note that {why}." for why in unread if why not in str(error))
        end = "." * bool(also and not str(error).endswith((".", "?")))
        raise InputError(f"{path}: {error}{end}{also}") from None
    except RecursionError:
        raise InputError(f"{path}: its definitions are circular or nested too deeply.") from None


def _held(name: str, value: float | str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be held at a number, in the file's units, not {value!r}.")


def _scale(unit: str, known: Mapping[str, float], of: str) -> float:
    if str(unit) not in known:
        choices = ", ".join(name for name in known if name.isascii())
        raise InputError(f"{unit!r} is not a unit of {of}. Choose from {choices}.")
    return known[unit]
