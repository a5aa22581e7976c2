"""A Sphinx extension for the parts of the manual that nobody writes by hand.

The navigation comes from the README's table of pages and the notebooks' folder. The reference
comes from the public names, the records that they return, and the command line.
"""

from __future__ import annotations

import ast
import inspect
import re
import shutil
import sys
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sphinx.application import Sphinx

PUBLIC_MODULES = ("casite", "casite.solvers")
# Public classes hold objects from these packages, but users do not work with them.
INTERNAL = (
    "casite.core",
    "casite.matrix",
    "casite.model.chain",
    "casite.model.network",
    "casite.model.rates",
)

_ROW = re.compile(r"^\| *(?:\*\*(?P<part>.+?)\*\*)? *\| *\[[^]]+\]\((?P<page>[^)#]+\.md)\)", re.M)


def parts(readme: str) -> dict[str, list[str]]:
    """The pages in each part of the README's table. A row with no part continues the last."""
    found: dict[str, list[str]] = {}
    part = ""
    for row in _ROW.finditer(readme.partition("\n## Documentation")[2]):
        part = row["part"] or part
        found.setdefault(part, []).append(row["page"])
    return found


def navigation(readme: str) -> str:
    """The sidebar: the parts of the table, with the notebooks after the first."""
    first, *rest = parts(readme).items()
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {part}\n\n"
        + "".join(f"{PurePosixPath(page).with_suffix('')}\n" for page in pages)
        + "```\n"
        for part, pages in [first, ("Notebooks", ["notebooks/*"]), *rest]
    )


def public() -> dict[str, Any]:
    """Each public function and class, by the name that a user types."""
    modules = map(import_module, PUBLIC_MODULES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in sorted(m.__all__)}


def records() -> dict[str, type]:
    """The other classes that the public names return or hold, however indirectly."""
    seen = list(public().values())
    found = {}
    for thing in seen:  # it grows as we go
        for record in _handed_out(thing):
            if record not in seen:
                seen.append(record)
                found[f"{record.__module__}.{record.__name__}"] = record
    return dict(sorted(found.items(), key=lambda item: item[1].__name__))


def _handed_out(thing: Any) -> Iterator[type]:
    """Our classes that a function returns, or that a class's public members give."""
    annotations = inspect.get_annotations(thing)
    if inspect.isclass(thing):
        given = [kind for name, kind in annotations.items() if not name.startswith("_")]
        for name, member in vars(thing).items():
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            if not name.startswith("_") and inspect.isfunction(function):
                yield from _handed_out(function)
    else:
        given = [annotations.get("return", "")]
    for name in re.findall(r"\b[A-Z]\w*", " ".join(map(str, given))):
        record = _resolve(name, thing.__module__)
        home = getattr(record, "__module__", "")
        if inspect.isclass(record) and home.startswith("casite.") and not home.startswith(INTERNAL):
            yield record


def _resolve(name: str, module_name: str) -> Any:
    """What a name means in a module, which may import it only for type checking."""
    module = sys.modules[module_name]
    if hasattr(module, name):
        return getattr(module, name)
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("casite"):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return getattr(import_module(str(node.module)), alias.name)
    return None


def _entry(name: str, thing: Any) -> str:
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}\n"
    if issubclass(thing, BaseException):
        return f".. autoexception:: {name}\n   :show-inheritance:\n"
    # Autodoc takes the bases whose members it should leave out: those of other projects.
    foreign = [base.__name__ for base in thing.__mro__ if not base.__module__.startswith("casite.")]
    options = f"   :members:\n   :undoc-members:\n   :inherited-members: {', '.join(foreign)}\n"
    return f".. autoclass:: {name}\n{options}"


def python_reference() -> str:
    """The sections that follow the introduction of api.md."""
    sections: dict[str, dict[str, Any]] = {
        "Functions": {},
        "Classes": {},
        "Records": records(),
        "Solvers": {},
        "Errors and warnings": {},
    }
    for name, thing in public().items():
        if inspect.isclass(thing) and issubclass(thing, BaseException):
            title = "Errors and warnings"
        elif name.startswith("casite.solvers."):
            title = "Solvers"
        else:
            title = "Classes" if inspect.isclass(thing) else "Functions"
        sections[title][name] = thing
    return "".join(
        f"\n## {title}\n" + _rst("\n".join(_entry(*entry) for entry in entries.items()))
        for title, entries in sections.items()
    )


def command_reference() -> str:
    """The sections that follow the introduction of cli.md."""
    return _rst(".. click:: casite.cli:main\n   :prog: casite\n   :nested: full\n")


def _rst(text: str) -> str:
    return f"\n```{{eval-rst}}\n{text}```\n"


def _extend(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "README":
        source[0] += navigation(source[0])
    elif page == "docs/api":
        source[0] += python_reference()
    elif page == "docs/cli":
        source[0] += command_reference()


def _always_stale(*_: Any) -> list[str]:
    """Sphinx cannot see that a new function, command or notebook changes these pages."""
    return ["README", "docs/api", "docs/cli"]


def _skip_fields(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """A class's docstring lists its fields, so only methods and properties get an entry."""
    is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
    return None if is_code else True


def _write_front_page(app: Sphinx, error: Exception | None) -> None:
    front = Path(app.outdir, "README.html")
    if error is None and front.exists():
        shutil.copyfile(front, front.with_name("index.html"))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _extend)
    app.connect("env-get-outdated", _always_stale)
    app.connect("autodoc-skip-member", _skip_fields)
    app.connect("build-finished", _write_front_page)
    return {"parallel_read_safe": True}
