"""Everything public lists its arguments and has an example, which runs."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

import casite
import casite.solvers
from casite.api.display import Record
from casite.api.solved.stationary import DomainStatistics

# Methods by which casite's own modules call each other. They are no part of the interface.
INTERNAL = {"Table.check_keys", "Table.file_keys", "Multilevel.iterate", "BaseChain.flow_rates"}


def records(base=Record):
    """The classes that analyses return. One that is only a base class is left out."""
    for each in base.__subclasses__():
        yield from records(each) if each.__subclasses__() else [each]


def public():
    """Each public function, class and method once, by its qualified name."""
    modules = casite, casite.solvers
    things = [getattr(module, name) for module in modules for name in module.__all__]
    things += [*records(), DomainStatistics]
    for cls in list(filter(inspect.isclass, things)):
        members = inspect.getmembers(cls, inspect.isroutine)
        things += [getattr(m, "__func__", m) for name, m in members if not name.startswith("_")]
    ours = [each for each in things if str(getattr(each, "__module__", "")).startswith("casite")]
    named = [each for each in ours if each.__qualname__ not in INTERNAL]
    return {f"{each.__module__}.{each.__qualname__}": each for each in named}


PUBLIC = public()
EXCEPTIONS = {n for n, x in PUBLIC.items() if inspect.isclass(x) and issubclass(x, BaseException)}
NAMES = sorted(PUBLIC.keys() - EXCEPTIONS)


def listed(docstring, *sections):
    """The names that these sections of a NumPy-style docstring describe."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    bodies = dict(zip(parts[::2], parts[1::2], strict=True))
    text = "".join(bodies.get(section, "") for section in sections)
    heads = re.findall(r"^[^\s:][^:\n]*", text, re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def test_only_entries_of_the_section_count():
    text = "c\n\nParameters\n----------\na, b : int\n    d\n**more\n\nReturns\n-------\ne\n"
    assert listed(text, "Parameters") == {"a", "b", "more"}


def test_records_and_methods_are_found():
    short = {each.__qualname__ for each in PUBLIC.values()}
    assert {"solve", "GTH", "Sparks.peak_distribution", "Record.plot", "Site.replace"} <= short


@pytest.mark.parametrize("name", NAMES)
def test_arguments_are_described(name):
    thing = PUBLIC[name]
    if dataclasses.is_dataclass(thing):
        wanted = {field.name for field in dataclasses.fields(thing)}
    else:
        wanted = set(inspect.signature(thing).parameters) - {"self", "cls"}
    sections = ("Parameters", "Attributes") if inspect.isclass(thing) else ("Parameters",)
    described = listed(inspect.getdoc(thing) or "", *sections)
    assert {each for each in wanted if not each.startswith("_")} - described == set()


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_example_runs(name, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    text, names = inspect.getdoc(PUBLIC[name]), {"casite": casite, "np": np}
    assert text, "There is no docstring."
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    assert example.examples or name in EXCEPTIONS, "There is no example."
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    failed = runner.run(example, out=report.append).failed
    plt.close("all")
    assert not failed, "".join(report)
