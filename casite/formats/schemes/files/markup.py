"""XML text as a tree, with nothing fetched or expanded."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from casite.errors import InputError

_CELLML = "http://www.cellml.org/cellml/"
_PROSE = re.compile(r"(?s)<(rdf:RDF|documentation)\b[^<>]*(?<!/)>.*?(</\1\s*>|\Z)")


def is_cellml(root: Element) -> bool:
    return root.tag.startswith("{" + _CELLML)


def without_declaration(text: str) -> str:
    """The text is decoded already, so the encoding that it declares no longer holds."""
    return re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", text)


def parse_xml(text: str) -> Element:
    text = without_declaration(text)
    if re.search(r"<!DOCTYPE[^>\[]*\b(SYSTEM|PUBLIC)\b", re.split(r"<\w", text, maxsplit=1)[0]):
        raise InputError("its DOCTYPE names another file, and casite fetches nothing. Remove it.")
    try:
        return ElementTree.fromstring(text)
    except DefusedXmlException:
        raise InputError("it declares XML entities, which casite does not expand.") from None
    except ElementTree.ParseError as error:
        # CellML's metadata and documentation are often pasted in, and hold no equations.
        if _CELLML in text and _PROSE.search(text):
            return parse_xml(_PROSE.sub(lambda match: "\n" * match[0].count("\n"), text))
        raise InputError(f"this is not well-formed XML: {error}.") from None
