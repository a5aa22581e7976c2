"""SBML text as libSBML's objects, with nothing half read.

libSBML carries on past what it cannot read: it keeps part of a formula, and takes a default for an
attribute. Either would give wrong rates, so both are marked here.
"""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import libsbml
from defusedxml import ElementTree

from casite.errors import InputError

# The name that stands in for a formula that is not valid MathML.
UNREADABLE = "__unreadable_formula__"

_MATH = re.compile(r"<((?:[\w.-]+:)?math)\b[^<>]*(?<!/)>.*?</\1\s*>|<!--.*?-->", re.DOTALL)
_CN = re.compile(r"<(?:[\w.-]+:)?cn\b([^<>]*)>(.*?)</(?:[\w.-]+:)?cn\s*>", re.DOTALL)
_STAND_IN = f'<math xmlns="http://www.w3.org/1998/Math/MathML"><ci>{UNREADABLE}</ci></math>'
# With these packages, the core's elements no longer mean what they say.
_CHANGING_PACKAGES = re.compile(r"\{.*/(arrays|multi|spatial|dyn)/version\d+\}required")

_NUMBER, _TRUTH = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", "true|false|0|1"
_WHOLE = r"[+-]?\d+(\.0*)?"
_REFERENCE = {"stoichiometry": _NUMBER, "denominator": r"\+?0*[1-9]\d*"}
# The attributes that have a default and that rates depend on, with the text that each may hold.
_FORMS = {
    "speciesReference": _REFERENCE,
    "specieReference": _REFERENCE,
    "reaction": {"fast": _TRUTH},
    "species": dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), _TRUTH),
    "compartment": {"volume": _NUMBER},
    "unit": {"exponent": _NUMBER, "multiplier": _NUMBER, "scale": r"[+-]?\d+"},
}


class Document(NamedTuple):
    """`misread` says, by kind of element and id, which of its attributes cannot be read.

    `remarks` are on flaws that belong to no one variable.
    """

    sbml: Any  # owns the model's memory
    misread: dict[tuple[str, str], str]
    remarks: list[str]


def parsed(text: str) -> Document:
    root = ElementTree.fromstring(text)
    for key, value in root.attrib.items():
        if (package := _CHANGING_PACKAGES.fullmatch(key)) and value in ("true", "1"):
            raise InputError(f"it needs the SBML package {package[1]}, which casite does not read.")
    if (level := root.get("level", "").strip()) not in ("", "1", "2", "3"):
        raise InputError(f"it is SBML Level {level}, and casite reads Levels 1 to 3.")
    sbml = _loaded(text)
    if any(map(_is_in_a_formula, _errors(sbml))) or _has_a_bad_number(text):
        sbml = _loaded(_without_bad_formulas(text, root))
    remarks = []
    for error in _errors(sbml):
        problem = f"line {error.getLine()} is not SBML: {error.getShortMessage()}."
        if error.isFatal() or _is_in_a_formula(error):
            raise InputError(problem)
        if error.getErrorId() in (libsbml.UnrecognizedElement, libsbml.NotSchemaConformant):
            detail = error.getMessage().strip().splitlines()[-1].strip()
            remarks.append(f"part of line {error.getLine()} is not SBML ({detail.rstrip('.')})")
    if sbml.getModel() is None:
        raise InputError("this SBML file has no model.")
    _flatten(sbml)
    return Document(sbml, _misread(root, sbml.getLevel()), remarks)


def _loaded(text: str) -> Any:
    return libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')


def _errors(sbml: Any) -> list[Any]:
    errors = map(sbml.getError, range(sbml.getNumErrors()))
    return [error for error in errors if error.isError() or error.isFatal()]


def _is_in_a_formula(error: Any) -> bool:
    return "MathML" in error.getCategoryAsString() or error.getErrorId() in (
        libsbml.BadMathML,
        libsbml.BadMathMLNodeType,
        libsbml.FailedMathMLReadOfDouble,
        libsbml.FailedMathMLReadOfExponential,
        libsbml.FailedMathMLReadOfInteger,
        libsbml.FailedMathMLReadOfRational,
    )


def _has_a_bad_number(text: str) -> bool:
    """libSBML reads a number as far as it can, so it takes 1,5 for 1, and the integer 1.5 too."""
    for attributes, content in _CN.findall(re.sub(r"(?s)<!--.*?-->", "", text)):
        whole = re.search(r"""type\s*=\s*["'](integer|rational)""", attributes)
        parts = [part.strip() for part in re.sub("(<[^>]*>)+", "|", content).split("|")]
        if not all(re.fullmatch(_WHOLE if whole else _NUMBER, part) for part in parts):
            return True
    return False


def _without_bad_formulas(text: str, root: Any) -> str:
    """Each formula is tried alone, since a bad one can make libSBML skip what follows it."""
    prefixes = dict(re.findall(r"""\b(xmlns:[\w.-]+)\s*=\s*("[^"]*"|'[^']*')""", text))
    opening = (
        f'<sbml xmlns="{root.tag[1:].partition("}")[0]}" '
        + " ".join(f"{prefix}={address}" for prefix, address in prefixes.items())
        + f' level="{root.get("level")}" version="{root.get("version")}">'
    )

    def checked(match: re.Match[str]) -> str:
        if not match[1]:  # a comment
            return match[0]
        rules = f"<listOfRules><algebraicRule>{match[0]}</algebraicRule></listOfRules>"
        alone = _loaded(f"{opening}<model>{rules}</model></sbml>")
        if any(map(_is_in_a_formula, _errors(alone))) or _has_a_bad_number(match[0]):
            return _STAND_IN + "\n" * match[0].count("\n")
        return match[0]

    return _MATH.sub(checked, text)


def _flatten(sbml: Any) -> None:
    """Merges submodels that the file itself defines. Their ids become `submodel__id`."""
    parts = sbml.getModel().getPlugin("comp")
    if parts is None or not parts.getNumSubmodels():
        return
    if outside := list(sbml.getPlugin("comp").getListOfExternalModelDefinitions()):
        raise InputError(
            f"it has a submodel in {outside[0].getSource()!r}, and casite fetches nothing. "
            "Flatten it first."
        )
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    if sbml.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        reasons = [error.getShortMessage() for error in _errors(sbml)] or ["no reason is given"]
        raise InputError(f"its submodels cannot be merged: {reasons[-1]}.")


def _misread(root: Any, level: int) -> dict[tuple[str, str], str]:
    found = {}
    # libSBML drops another level's local parameters, and a global one would take their place.
    foreign = "listOfParameters" if level == 3 else "listOfLocalParameters"
    for owner in root.iter():
        kind = owner.tag.rpartition("}")[2]
        if kind in ("reaction", "species", "compartment", "unitDefinition"):
            name = owner.get("id") or owner.get("name")
            for element in owner.iter():
                tag = element.tag.rpartition("}")[2]
                if tag == foreign and len(element) and element in owner.findall("{*}kineticLaw/*"):
                    found[kind, name] = f"a Level {level} kinetic law cannot have a {foreign}"
                for key, form in _FORMS.get(tag, {}).items():
                    value = element.get(key)
                    if value is not None and not re.fullmatch(form, value.strip()):
                        found[kind, name] = f"{key}={value!r} cannot be read"
    return found
