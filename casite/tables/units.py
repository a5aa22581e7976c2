"""The unit in a column's header, and conversion to casite's own: µM, ms, mV, µm, fL and K."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction

from casite.core.arrays import Floats

# A unit is a multiple of a product of powers of casite's units.
_Unit = tuple[Fraction, dict[str, int]]

_PREFIXES = {"": 0, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_PREFIXES |= {"milli": -3, "micro": -6, "nano": -9}
# The spellings of each base, its size as a power of ten, and what it measures.
_BASES = (
    ("s sec secs second seconds", 3, {"ms": 1}),
    ("V volt volts", 3, {"mV": 1}),
    ("M molar", 6, {"uM": 1}),
    ("m meter meters metre metres", 6, {"um": 1}),
    ("L l liter liters litre litres", 15, {"um": 3}),
    ("mol", 21, {"uM": 1, "um": 3}),
)
_SYMBOLS: dict[str, _Unit] = {
    prefix + name: (Fraction(10) ** (size + shift), powers)
    for names, size, powers in _BASES
    for name in names.split()
    for prefix, shift in _PREFIXES.items()
}
_SYMBOLS |= {
    "min": (Fraction(60_000), {"ms": 1}),
    "cm": (Fraction(10_000), {"um": 1}),
    "micron": (Fraction(1), {"um": 1}),
    "microns": (Fraction(1), {"um": 1}),
    "Hz": (Fraction(1, 1000), {"ms": -1}),
    "kHz": (Fraction(1), {"ms": -1}),
    "K": (Fraction(1), {"K": 1}),
    "%": (Fraction(1, 100), {}),
    **dict.fromkeys(("1", "ions"), (Fraction(1), {})),
}
_CELSIUS, _FREEZING = ("°c", "oc", "c", "degc", "celsius"), 273.15
_FACTOR = re.compile(r"[ *·⋅.(]*(/|per )?[ (]*([A-Za-z]+|%|1)(?:\^?\(?([+-]?\d)(?!\d))?[ )]*")
_BRACKETED = re.compile(r"(.+?)[ _]*(?:\((?:in )?(.*)\)|\[(?:in )?(.*)\])")
_BEFORE_UNIT = re.compile(r" in |\s*[/,]\s*|[ _]")


def _plain(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).strip().translate(str.maketrans("μΜ−", "uu-"))


def _symbol(word: str, expected: _Unit | None) -> _Unit | None:
    """Letter case tells mM from mm. It is overlooked only where the kind of unit is known."""
    exact = _SYMBOLS.get(word)
    if expected is None or (exact and exact[1].keys() <= expected[1].keys()):
        return exact
    alike = (unit for name, unit in _SYMBOLS.items() if name.lower() == word.lower())
    if exact and not (word.islower() or word.isupper()):
        return exact
    return next((unit for unit in alike if unit[1].keys() <= expected[1].keys()), exact)


def _parsed(unit: str, expected: _Unit | None = None) -> _Unit | None:
    """All that follows a slash divides, so 1/µM/ms, 1/(µM ms) and µM⁻¹ ms⁻¹ are the same."""
    text, at, sign = _plain(unit), 0, 1
    size, powers = Fraction(1), Counter[str]()
    while at < len(text):
        if not (match := _FACTOR.match(text, at)) or not (found := _symbol(match[2], expected)):
            return None
        at, sign = match.end(), -1 if match[1] else sign
        exponent = sign * int(match[3] or 1)
        size *= found[0] ** exponent
        powers.update({name: exponent * power for name, power in found[1].items()})
    return size, {name: power for name, power in powers.items() if power}


def is_unit(text: str) -> bool:
    """Whether this could be a unit, in whatever letter case."""
    known = any(_parsed(each) for each in (text, text.lower(), text.lower().replace("v", "V")))
    return bool(text.strip("1 ")) and (known or _plain(text).lower() in _CELSIUS)


def readings(header: str) -> Iterator[tuple[str, str | None]]:
    """The ways to read a header as a name and a unit, beginning with all of it as the name.

    What stands in brackets is a unit, known or not. Without brackets, only a known unit is one.
    """
    yield header, None
    if bracketed := _BRACKETED.fullmatch(header):
        yield bracketed[1], (bracketed[2] or bracketed[3] or "").strip() or None
    for mark in _BEFORE_UNIT.finditer(header):
        if mark.start() and is_unit(header[mark.end() :]):
            yield header[: mark.start()], header[mark.end() :]


def converted(values: Floats, unit: str, wanted: str | None) -> Floats:
    """Values in `unit`, expressed in `wanted`; or if that is None, in casite's units of their kind.

    Raises `ValueError`, with the reason, if that cannot be done.
    """
    if wanted == "K" and _plain(unit).lower().replace(" ", "") in _CELSIUS:
        return values + _FREEZING
    target = None if wanted is None else _parsed(wanted)
    if (found := _parsed(unit, target)) is None:
        advice = f"Give the values in {wanted}." if wanted else "Leave it out of the header."
        raise ValueError(f"the unit {unit!r} is not known. {advice}")
    if target is not None and found[1] != target[1]:
        what = f"converted to {wanted}" if wanted else "the unit of a plain number"
        raise ValueError(f"{unit!r} cannot be {what}.")
    factor = found[0] / (target[0] if target else 1)
    return values * float(factor.numerator) / float(factor.denominator)
