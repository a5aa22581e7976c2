"""Anything public as plain data, and whether today's data still holds all of the release's."""

import inspect
import math
from collections.abc import Mapping

import click
import numpy as np
import pandas as pd

import casite

# Their values depend on the machine, the wording or the solver's route. Only their presence counts.
FREE = {
    *("seconds", "residual", "error_estimate", "steps", "matvecs", "passes", "checks", "history"),
    *("extraction_matvecs", "method", "notes", "reason", "description", "flags", "args"),
}
# Records that are described on their own, and the workings that no doc describes.
SHALLOW = {"site", "chain", "result", "space", "moves", "lines", "expression", "run", "iterate"}
# Longer arrays are kept as two sums, of which one depends on the order.
MOST_ENTRIES = 8
# Statistics are solved to 1e-7 of themselves. What is truly 0 is left with rounding errors.
RELATIVE, ABSOLUTE = 1e-6, 1e-10


def signature(function):
    """Each parameter as "name kind" or "name kind default"."""
    words = []
    for name, each in inspect.signature(function).parameters.items():
        default = "" if each.default is each.empty else f" {each.default!r}"
        words.append(f"{name} {each.kind.name}{default}")
    return {"()": words}


def public_names(thing):
    """Its own attributes and methods, without those that a library's base class gives it."""
    foreign = [base for base in type(thing).__mro__ if not base.__module__.startswith("casite")]
    names = (name for name in dir(thing) if not name.startswith(("_", "model_")))
    return [name for name in names if not any(name in vars(base) for base in foreign)]


def _attribute(thing, name):
    """None if it does not apply, as the conductance of a clamped domain."""
    try:
        return getattr(thing, name)
    except casite.InputError:
        return None


def plain(value):
    """A value as JSON can hold it. A record becomes its attributes and its methods' signatures."""
    if isinstance(value, pd.DataFrame):
        columns = {name: value[name].to_numpy() for name in value}
        return plain({"columns": columns, "index": value.index.to_numpy(), "attrs": value.attrs})
    if isinstance(value, pd.Series):
        return plain({"name": value.name, "values": value.to_dict(), "attrs": value.attrs})
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, np.ndarray) and value.size > MOST_ENTRIES and value.dtype.kind in "fi":
        entries = value.ravel().astype(float)
        weighted = entries @ np.sqrt(np.arange(entries.size))
        return plain({"shape": str(value.shape), "sums": [np.abs(entries).sum(), weighted]})
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): None if key in FREE else plain(item) for key, item in value.items()}
    if inspect.isroutine(value):
        return signature(value)
    if type(value).__module__.startswith("casite"):
        names = public_names(value)
        found = {name: _attribute(value, name) for name in names}
        return plain(found | dict.fromkeys(SHALLOW.intersection(names)))
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [value.real, abs(value.imag)]
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else str(value)
    return value


def keys_only(record):
    return {k: keys_only(v) if isinstance(v, Mapping) else None for k, v in record.items()}


def module(namespace):
    """The signature of each public function and class, and the bases of each exception."""
    found = {}
    for name in namespace.__all__:
        thing = getattr(namespace, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            found[name] = dict.fromkeys(base.__name__ for base in thing.__mro__)
        elif callable(thing):
            found[name] = signature(thing)
    return found


def flags(command):
    """What each flag of a command takes."""
    found = {}
    for option in command.params:
        if isinstance(option, click.Option):
            details = {"switch": option.is_flag, "repeats": option.multiple}
            details |= dict.fromkeys(getattr(option.type, "choices", ()))
            if isinstance(option.default, str | int | float) and not option.is_flag:
                details["default"] = option.default
            found |= dict.fromkeys([*option.opts, *option.secondary_opts], details)
    return found


def breaks(old, new, where=""):
    """Each way in which `new` falls short of `old`. New keys and new optional arguments do not."""
    if old is None:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{where}/{key} is gone"
            elif key == "()":
                yield from (f"{where}: {fault}" for fault in _broken_calls(value, new[key]))
            elif key != "repeats" or value:  # a flag may come to be repeatable
                yield from breaks(value, new[key], f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            yield from breaks(*pair, f"{where}/{position}")
    elif not _same(old, new):
        yield f"{where} was {old!r}, and is {new!r}"


def _same(old, new):
    if isinstance(old, float) and isinstance(new, int | float):
        return math.isclose(old, new, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    return old == new


def _broken_calls(old, new):
    old, new = ([word.split(" ", 2) for word in words] for words in (old, new))
    named = {name: rest for name, *rest in new}
    for position, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [each[1] for each in new]:
                yield f"it no longer takes any number of {name}"
            continue
        now_kind, *now_default = named.get(name, ["gone"])
        if now_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} was {kind}, and is {now_kind}"
        elif kind != "KEYWORD_ONLY" and list(named).index(name) != position:
            yield f"{name} has moved"
        elif default and default != now_default:
            yield f"the default of {name} has changed"
    for name, kind, *default in new:
        if not (default or kind.startswith("VAR_") or name in [each[0] for each in old]):
            yield f"{name} is new, and has no default"
