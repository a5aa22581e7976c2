"""The schemes in a file, each with the flags that would import it."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

from casite.formats.schemes.equations import Equations, bare
from casite.formats.schemes.finding import Finder, Scheme
from casite.formats.schemes.opening import Formula, own_formula, typed
from casite.formats.schemes.switches import settled

_SHUT = re.compile(r"(?i)(p_?)?(c|i|r|ci|ic|ri|closed?|inact[a-z]*|rest[a-z]*)_?\d*")


@dataclass(frozen=True, repr=False)
class Candidate:
    """A scheme in a model file, as `casite.find_schemes` lists it.

    Attributes
    ----------
    states : tuple of str
        The states, by the file's identifiers.
    open : tuple of str
        What to import as open: by the file's own formula, or else guessed from names.
    ca, ca_lumen : tuple of str
        Cytosolic and luminal calcium, guessed from names.
    hold : tuple of str
        What else the rates depend on.
    missing_units : tuple of str
        The flags that must supply a unit.
    open_probability : str
        The file's own formula for it, or "" if none was found.
    note : str
        What that formula is, where it is not a plain sum of states.
    names : mapping
        The display names of the variables above, where they have other names than identifiers.

    Examples
    --------
    >>> casite.find_schemes("ryr.mmt")[0].flags  # doctest: +SKIP
    '--open ryr.O --ca cell.Ca'
    """

    states: tuple[str, ...]
    open: tuple[str, ...]
    ca: tuple[str, ...]
    ca_lumen: tuple[str, ...]
    hold: tuple[str, ...]
    missing_units: tuple[str, ...]
    open_probability: str = ""
    note: str = ""
    names: Mapping[str, str] = field(default_factory=dict, hash=False)

    @property
    def flags(self) -> str:
        """The flags of `casite import`, with capitals where a value is yours to give."""
        opened, ca, ca_lumen, hold = (
            [self.names.get(name, name) for name in names]
            for names in (self.open, self.ca, self.ca_lumen, self.hold)
        )
        words = ["--open", ",".join(opened) or "STATE"]
        words += [word for name in ca for word in ("--ca", name)]
        words += [word for name in ca_lumen for word in ("--ca-lumen", name)]
        words += [word for name in hold for word in ("--hold", f"{name}=VALUE")]
        return shlex.join(words + [word for flag in self.missing_units for word in (flag, "UNIT")])

    def __repr__(self) -> str:
        states = ", ".join(self.names.get(state, bare(state)) for state in self.states)
        formula = f"; {self.open_probability}" if self.open_probability else ""
        return f"<Candidate with states {states}{formula}: {self.flags}>"


def describe(finder: Finder, scheme: Scheme) -> Candidate:
    equations, inputs = finder.equations, finder.inputs(scheme)
    calcium = [name for name in inputs if equations.looks_like_calcium(name)]
    if not calcium:
        fixed = [name for name in finder.constants(scheme) if name not in finder.given]
        calcium = [name for name in fixed if equations.looks_like_calcium(name)]
    missing = ["--ca-unit"] * (not all(map(equations.concentration_scale, calcium)))
    formula = own_formula(finder, scheme)
    opened = _open(finder, scheme, formula)
    shown = {name: equations.shown(name) for name in (*scheme.states, *opened, *inputs, *calcium)}
    return Candidate(
        states=scheme.states,
        open=opened,
        ca=tuple(name for name in calcium if not equations.looks_luminal(name)),
        ca_lumen=tuple(name for name in calcium if equations.looks_luminal(name)),
        hold=tuple(name for name in inputs if name not in calcium),
        missing_units=tuple(missing + ["--time-unit"] * (equations.time_scale is None)),
        open_probability=written(equations, formula) if formula else "",
        note="" if not formula or formula.opening.is_sum else formula.opening.kind,
        names={name: title for name, title in shown.items() if title != name},
    )


def written(equations: Equations, formula: Formula) -> str:
    name = equations.shown(formula.variable)
    return f"{name} = {formula.text}" if formula.is_whole else f"{formula.text}, in {name}"


def _open(finder: Finder, scheme: Scheme, formula: Formula | None) -> tuple[str, ...]:
    equations = finder.equations
    named = [name for name in scheme.states if name in equations.units]
    if formula and formula.is_whole and not formula.opening.is_sum:
        return (formula.variable,)
    if not formula or not (states := formula.opening.states_in(scheme)):
        states = [name for name in named if equations.looks_open(name)]
        unknown = [s for s in scheme.states if not _SHUT.fullmatch(equations.title_of(s))]
        states = states or (unknown if len(unknown) == 1 else [] if named[1:] else named)
    return tuple(state if state in named else typed(finder, scheme, state) for state in states)


def candidates(equations: Equations) -> list[Candidate]:
    """Those that calcium drives come first, and among them those that need least held."""
    calcium = list(filter(equations.looks_like_calcium, equations.units))
    finder = Finder(settled(equations, {}, calcium)[0])
    found: dict[frozenset[str], Scheme] = {}
    for state in equations.derivatives:
        if scheme := finder.gate(state):
            found.setdefault(frozenset(scheme.explicit), scheme)
    whole = [each for states, each in found.items() if not any(states < other for other in found)]
    # In C + Ca ⇌ O the equations make a scheme of Ca and O as well as of C and O. Only names tell.
    drivers = [{s for s in each.explicit if finder.looks_like_driver(s)} for each in whole]
    inputs = [finder.inputs(each) for each in whole]
    listed = [
        describe(finder, scheme)
        for scheme, own in zip(whole, drivers, strict=True)
        if not any(own & set(i) and len(d) < len(own) for d, i in zip(drivers, inputs, strict=True))
    ]
    return sorted(listed, key=lambda each: (not each.ca, len(each.hold), -len(each.states)))
