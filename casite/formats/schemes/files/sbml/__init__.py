"""SBML of Levels 1 to 3, through libSBML: `document` parses the text, and `model` reads it."""

from __future__ import annotations

from casite.formats.schemes.equations import Equations
from casite.formats.schemes.files.sbml.document import parsed
from casite.formats.schemes.files.sbml.model import Reader


def read(text: str) -> Equations:
    """The equations in well-formed XML that has no XML declaration."""
    return Reader(parsed(text)).equations
