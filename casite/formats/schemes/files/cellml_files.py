"""A CellML model's components and connections, gathered from its file and those it imports."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import myokit
from myokit.formats.cellml.v1 import Units

from casite.core.files import read_text
from casite.errors import InputError
from casite.formats.schemes.files.markup import is_cellml, parse_xml

# Files that each import the next twice double the model at every step. Real ones have hundreds.
_MOST_COMPONENTS = 5000


def attribute(element: Element, name: str) -> str:
    """An attribute in any namespace, without the spaces around it, or ""."""
    values = (value for key, value in element.items() if key.rpartition("}")[2] == name)
    return next(values, "").strip()


class Component(NamedTuple):
    element: Element
    document: Document


@dataclass
class Model:
    """All components under unique names, and what was wrong with the files."""

    components: list[tuple[str, Component]] = field(default_factory=list)
    connections: list[tuple[str, str]] = field(default_factory=list)  # of full variable names
    absent: dict[str, str] = field(default_factory=dict)  # component: why it could not be imported
    unread: list[str] = field(default_factory=list)  # why, for each import that failed
    flaws: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    documents: dict[Path, Document] = field(default_factory=dict)


def gather(root: Element, path: Path) -> Model:
    """The model whose top file is at `path`, and has been parsed into `root`."""
    model = Model()
    document = model.documents[path.resolve()] = Document(root, path, model)
    names = [*document.components, *document.imported["component"]]
    model.names.update(names)
    document.add({name: name for name in names}, ())
    return model


class Document:
    """One file."""

    def __init__(self, root: Element, path: Path, model: Model) -> None:
        self.root, self.path, self.model = root, path, model
        self.components = defaultdict[str, list[Element]](list)
        for element in root.iterfind("{*}component"):
            self.components[attribute(element, "name")].append(element)
        self.imported = {
            kind: {
                attribute(each, "name"): (attribute(link, "href"), attribute(each, f"{kind}_ref"))
                for link in root.iterfind("{*}import")
                for each in link.iterfind(f"{{*}}{kind}")
            }
            for kind in ("component", "units")
        }
        self._units: dict[tuple[Element, str], myokit.Unit | None] = {}
        ids = Counter(
            value
            for element in root.iter()
            for key, value in element.items()
            if key.endswith("#}id")
        )
        model.flaws += [f"the metadata id {key!r} is repeated" for key in ids if ids[key] > 1]

    def add(self, names: dict[str, str], trail: tuple[tuple[Path, str], ...]) -> None:
        """Adds these components, each under its name in the model, and their connections."""
        for own, name in names.items():
            if own in self.components:
                self.model.components += [(name, Component(e, self)) for e in self.components[own]]
                continue
            try:
                self._import(own, name, trail)
            except InputError as error:
                self.model.absent[name] = str(error)
                self.model.unread.append(str(error))
        joined = set()
        for connection in self.root.iterfind("{*}connection"):
            ends = next(connection.iterfind("{*}map_components"), connection)
            first, second = (names.get(attribute(ends, f"component_{i}")) for i in (1, 2))
            if not first or not second:
                continue
            if (pair := frozenset((first, second))) in joined:
                self.model.flaws.append(f"{first} and {second} have two connections")
            joined.add(pair)
            self.model.connections += [
                (f"{first}.{attribute(e, 'variable_1')}", f"{second}.{attribute(e, 'variable_2')}")
                for e in connection.iterfind("{*}map_variables")
            ]

    def _import(self, own: str, name: str, trail: tuple[tuple[Path, str], ...]) -> None:
        link, theirs = self.imported["component"][own]
        other = self._linked(link)
        if not other._has(theirs):
            raise InputError(f"the imported file {link!r} has no component {theirs!r}")
        if (other.path, theirs) in trail:
            raise InputError(f"the imports of {link!r} are circular")
        if len(self.model.names) > _MOST_COMPONENTS:
            raise InputError(f"the imports make more than {_MOST_COMPONENTS} components")
        names = {theirs: name}
        for child in other._encapsulated(theirs):
            unique = child
            while unique in self.model.names:
                unique = f"{name}_{unique}"
            self.model.names.add(names.setdefault(child, unique))
        other.add(names, (*trail, (other.path, theirs)))

    def _has(self, component: str) -> bool:
        return component in self.components or component in self.imported["component"]

    def _encapsulated(self, parent: str) -> list[str]:
        """The components inside this one, at any depth. They are imported with it."""
        trees = self.root.findall("{*}encapsulation") + [
            group
            for group in self.root.iterfind("{*}group")
            for kind in group.iterfind("{*}relationship_ref")
            if attribute(kind, "relationship") == "encapsulation"
        ]
        children = defaultdict[str, list[str]](list)
        for node in (each for tree in trees for each in tree.iterfind(".//{*}component_ref")):
            children[attribute(node, "component")] += [attribute(e, "component") for e in node]
        found = [parent]
        for name in found:  # grows as we go
            found += [child for child in children[name] if child not in found and self._has(child)]
        return found[1:]

    def _linked(self, link: str) -> Document:
        """The file at a relative link. For an address, a copy of that name beside this file."""
        written = PurePosixPath(unquote(link).replace("\\", "/"))
        relative = not written.is_absolute() and ":" not in str(written)
        places = [written] * relative + [PurePosixPath(written.name.rpartition(":")[2])]
        try:
            path = next(p for place in places if (p := self.path.parent / place).is_file())
        except (StopIteration, OSError, ValueError):
            raise InputError(
                f"the imported file {link!r} is missing (casite fetches nothing: "
                f"put a copy beside {self.path.name})"
            ) from None
        if (key := path.resolve()) not in self.model.documents:
            try:
                root = parse_xml(read_text(path))
            except InputError as error:
                problem = str(error).rstrip(".")
                raise InputError(f"the imported file {link!r} is unreadable: {problem}") from None
            if not is_cellml(root):
                raise InputError(f"the imported file {link!r} is not CellML")
            if path != self.path.parent / written:
                self.model.flaws.append(f"{path} is read in place of {link!r}")
            self.model.documents[key] = Document(root, path, self.model)
        return self.model.documents[key]

    def unit(self, name: str, scope: Element) -> myokit.Unit | None:
        """The unit of this name in a component or the whole file, if it is made of SI units."""
        if (scope, name) not in self._units:
            self._units[scope, name] = _standard_unit(name)  # for one that refers to itself
            self._units[scope, name] = self._unit(name, scope)
        return self._units[scope, name]

    def _unit(self, name: str, scope: Element) -> myokit.Unit | None:
        units = [
            self._product(definition, scope)
            for definition in scope.iterfind("{*}units")
            if attribute(definition, "name") == name
        ]
        if units:
            return units[0] if all(unit == units[0] for unit in units) else None
        if scope is not self.root:
            return self.unit(name, self.root)
        if name not in self.imported["units"]:
            return _standard_unit(name)
        link, theirs = self.imported["units"][name]
        try:
            other = self._linked(link)
        except InputError as error:
            self.model.unread.append(str(error))
            return None
        return other.unit(theirs, other.root)

    def _product(self, definition: Element, scope: Element) -> myokit.Unit | None:
        product = None
        for row in definition.iterfind("{*}unit"):
            base = self.unit(attribute(row, "units"), scope)
            prefix, exponent, multiplier, offset = (
                attribute(row, key) or None
                for key in ("prefix", "exponent", "multiplier", "offset")
            )
            try:
                if base is None or float(offset or 0):
                    return None
                size = Units.parse_unit_row("dimensionless", prefix, exponent, multiplier)
                factor = size * base ** float(exponent or 1)
            except (myokit.MyokitError, ValueError, ArithmeticError):
                return None
            product = factor if product is None else product * factor
        return product


def _standard_unit(name: str) -> myokit.Unit | None:
    try:
        return Units.find_units(name).myokit_unit()
    except myokit.MyokitError:
        return None
