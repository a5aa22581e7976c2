"""What to say of a file's flaws: an error for what the rates need, and a warning for the rest."""

from __future__ import annotations

from collections.abc import Collection

from casite.errors import warn
from casite.formats.schemes.equations import Equations

# A warning that lists more than this is not read.
_MOST_LISTED = 5


def explained(equations: Equations, names: Collection[str]) -> str:
    """Sentences to append to an error: why any of these variables has no value."""
    flaws = [equations.flaws.get(name) for name in sorted(names) if not equations.has_value(name)]
    return "".join(f" In the file, {flaw}." for flaw in dict.fromkeys(flaws) if flaw)


def warn_of_flaws(equations: Equations, used: Collection[str] = ()) -> None:
    """One warning for each flaw in the `used` variables, and one for all the others."""
    lacking = {
        name: f"{equations.shown(name)} has no value"
        for name in equations.units
        if not equations.has_value(name) and name not in {*equations.driven, *used}
        if not name.startswith("(")  # not a variable of the file, such as SBML's time
    }
    flaws = lacking | equations.flaws
    near = dict.fromkeys(flaw for name, flaw in flaws.items() if name in used)
    for flaw in near:
        warn(f"In the file, {flaw}. The scheme depends on this.")
    rest = [
        flaw for flaw in dict.fromkeys([*equations.unread, *flaws.values()]) if flaw not in near
    ]
    if rest:
        most = max(_MOST_LISTED, len(equations.unread))
        more = f"; and {len(rest) - most} more" if rest[most:] else ""
        warn(f"Flaws in the file were passed over: {'; '.join(rest[:most])}{more}.")
