"""The schemes in a file, each with the flags that would import it."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from casite.formats.schemes.equations import Equations, bare
from casite.formats.schemes.finding import Finder, Scheme
from casite.formats.schemes.opening import Formula, drives, own_formula, typed, typed_product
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
    voltage : tuple of str
        The membrane voltage, guessed from names and units. `flags` keeps it, and does not hold it.
    channel_flags : str
        The flags for the whole channel, where `flags` import only one of its gates or subunits.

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
    voltage: tuple[str, ...] = ()
    channel_flags: str = ""

    @property
    def flags(self) -> str:
        """The flags of `casite import`, with capitals where a value is yours to give."""
        opened, ca, ca_lumen, hold, voltage = (
            [self.names.get(name, name) for name in names]
            for names in (self.open, self.ca, self.ca_lumen, self.hold, self.voltage)
        )
        words = ["--open", ",".join(opened) or "STATE"]
        words += [word for name in ca for word in ("--ca", name)]
        words += [word for name in ca_lumen for word in ("--ca-lumen", name)]
        words += [word for name in voltage for word in ("--voltage", name)]
        hold = [name for name in hold if name not in voltage]
        words += [word for name in hold for word in ("--hold", f"{name}=VALUE")]
        return shlex.join(words + [word for flag in self.missing_units for word in (flag, "UNIT")])

    def __repr__(self) -> str:
        states = ", ".join(self.names.get(state, bare(state)) for state in self.states)
        formula = f"; {self.open_probability}" if self.open_probability else ""
        return f"<Candidate with states {states}{formula}: {self.flags}>"


def describe(finder: Finder, scheme: Scheme) -> Candidate:
    formula = own_formula(finder, scheme)
    alone = needs(finder, [scheme], _open(finder, scheme, formula))
    if formula is None:
        return alone
    opening, found = formula.opening, alone
    schemes = [scheme, *(factor.scheme for factor in opening.factors if factor.scheme != scheme)]
    if opening.is_channel and not opening.is_sum and not any(drives(finder, schemes)):
        by_name = formula.is_whole and math.isclose(opening.scale, 1)
        opened = formula.variable if by_name else typed_product(finder, opening.factors)
        whole = needs(finder, schemes, (opened,))
        found = whole if formula.is_whole else replace(alone, channel_flags=whole.flags)
    note = "" if opening.is_sum else opening.kind
    return replace(found, open_probability=written(finder.equations, formula), note=note)


def needs(finder: Finder, schemes: Sequence[Scheme], opened: tuple[str, ...] = ()) -> Candidate:
    """The first of these schemes, with the inputs of them all."""
    equations, scheme = finder.equations, schemes[0]
    inputs = sorted({name for each in schemes for name in finder.inputs(each)})
    fixed = sorted({name for each in schemes for name in finder.constants(each)} - finder.given)
    calcium, voltage = (
        [*filter(looks, inputs)] or [*filter(looks, fixed)]
        for looks in (equations.looks_like_calcium, equations.looks_like_voltage)
    )
    missing = ["--ca-unit"] * (not all(map(equations.concentration_scale, calcium)))
    variables = (*scheme.states, *opened, *inputs, *calcium, *voltage)
    shown = {name: equations.shown(name) for name in variables if name in equations.units}
    return Candidate(
        states=scheme.states,
        open=opened,
        ca=tuple(name for name in calcium if not equations.looks_luminal(name)),
        ca_lumen=tuple(name for name in calcium if equations.looks_luminal(name)),
        hold=tuple(name for name in inputs if name not in calcium),
        missing_units=tuple(missing + ["--time-unit"] * (equations.time_scale is None)),
        voltage=tuple(voltage),
        names={name: title for name, title in shown.items() if title != name},
    )


def written(equations: Equations, formula: Formula) -> str:
    name = equations.shown(formula.variable)
    return f"{name} = {formula.text}" if formula.is_whole else f"{formula.text}, in {name}"


def _open(finder: Finder, scheme: Scheme, formula: Formula | None) -> tuple[str, ...]:
    equations = finder.equations
    named = [name for name in scheme.states if name in equations.units]
    if formula and formula.is_whole and not formula.opening.is_channel:
        return (formula.variable,)
    if not formula or not (states := formula.opening.states_in(scheme)):
        states = [name for name in named if equations.looks_open(name)]
        unknown = [s for s in scheme.states if not _SHUT.fullmatch(equations.title_of(s))]
        states = states or (unknown if len(unknown) == 1 else [] if named[1:] else named)
    return tuple(state if state in named else typed(finder, scheme, state) for state in states)


def candidates(equations: Equations) -> list[Candidate]:
    """Those that calcium drives come first, and among them those that need least held."""
    varying = [
        name
        for name in equations.units
        if equations.looks_like_calcium(name) or equations.looks_like_voltage(name)
    ]
    finder = Finder(settled(equations, {}, varying)[0])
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
