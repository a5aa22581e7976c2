"""A model file's equations. The format is told from the contents."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import networkx

from casite.errors import InputError
from casite.formats.schemes.algebra import names_in
from casite.formats.schemes.equations import Equations
from casite.formats.schemes.files.markup import is_cellml, parse_xml, without_declaration


def read_equations(text: str, path: Path = Path("model")) -> Equations:
    """The equations in `text`. Files that it imports are looked for beside `path`."""
    try:
        with warnings.catch_warnings():
            # Myokit remarks on parts of the model that the scheme may never touch.
            warnings.filterwarnings("ignore", module="myokit")
            equations = _read(text, path)
    except ModuleNotFoundError as error:
        raise InputError(
            f"reading it needs {error.name}. Install casite with its extra: casite[import]."
        ) from None
    _break_circles(equations)
    return equations


def _read(text: str, path: Path) -> Equations:
    if not text.lstrip().startswith("<"):
        if not re.search(r"(?m)^\s*\[\[model\]\]", text):
            raise InputError("this is not a CellML, Myokit (.mmt) or SBML file.")
        from casite.formats.schemes.files import mmt

        return mmt.read(text)
    root = parse_xml(text)
    if is_cellml(root):
        from casite.formats.schemes.files import cellml

        return cellml.read(root, path)
    if root.tag.rpartition("}")[2] == "sbml":
        from casite.formats.schemes.files import sbml

        return sbml.read(without_declaration(text))
    raise InputError(f"this XML is neither CellML nor SBML: it starts with {root.tag!r}.")


def _break_circles(equations: Equations) -> None:
    """Variables that are defined by each other are left without a value."""
    graph = networkx.DiGraph()
    for name, definition in equations.definitions.items():
        graph.add_edges_from((name, used) for used in names_in(definition))
    for group in networkx.strongly_connected_components(graph):
        names = sorted(group)
        if names[1:] or graph.has_edge(names[0], names[0]):
            for name in names:
                del equations.definitions[name]
                equations.flaws[name] = f"the definition of {' and '.join(names[:4])} is circular"
