"""Reading a protocol: a `time` column, and a column for each key that changes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from casite.core.arrays import Floats
from casite.core.files import StrPath
from casite.errors import warn
from casite.formats.key_columns import key_of, unit_of
from casite.formats.targets import check_outputs
from casite.model.chain.protocol import Protocol, Row
from casite.model.chain.steps import stepped
from casite.model.spec.site import Site
from casite.tables.columns import Column, NamedTable, having, read_columns

_TIME = ("time", "t", "times")
_NEEDS = "a column named 'time' beside the keys that change, such as: time,voltage"


def read_protocol(
    site: Site, step: Mapping[str, Any] | None, source: Any, out: StrPath | None = None
) -> Protocol:
    """The step, and then the rows of a file or a DataFrame, if any. `out` must not be that file."""
    if isinstance(source, str | os.PathLike):
        check_outputs(out, source=source)
    return Protocol(site, step, () if source is None else _read(source, stepped(site, step)))


def _read(source: Any, site: Site) -> list[Row]:
    """The rows, in casite's units and under this site's full keys."""
    table = read_columns(source, "the protocol", having(*_TIME), _NEEDS)
    time = table.find(_TIME)
    assert time is not None
    columns = _key_columns(table, site, time)
    units = {column: unit_of(key) for key, column in columns.items()}
    times, *values = table.numbers({time: "ms", **units})
    for (key, column), each in zip(columns.items(), values, strict=True):
        if units[column] is None and column.unit is not None:
            typed = table.numbers({time: "ms", Column(column.number): None})[1]
            if not np.array_equal(typed, each, equal_nan=True):
                warn(
                    f"{table.place(None, column.number)}: converted from {column.unit}, "
                    f"taking {key} to be in the scheme's units of µM, ms and mV."
                )
    return list(_rows(table, time, times, columns, np.transpose(values)))


def _key_columns(table: NamedTable, site: Site, time: Column) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for number in sorted(table.headers.keys() - {time.number}):
        key, column = key_of(site, table, number)
        if key in columns:
            raise table.fault(None, number, f"column {columns[key].number + 1} already sets {key}.")
        value = None if key.endswith("gating.scheme") else site.value(key)
        is_parameter = unit_of(key) is None and isinstance(value, str)  # given by an expression
        if type(value) not in (int, float) and not is_parameter:
            why = "this site gives it no number" if value is None else "it is not a number"
            raise table.fault(None, number, f"a protocol cannot change {key}, because {why}.")
        columns[key] = column
    if not columns:
        raise table.fault(None, None, "no column names a key to change, such as voltage.")
    return columns


def _rows(
    table: NamedTable, time: Column, times: Floats, columns: dict[str, Column], values: Floats
) -> Iterator[Row]:
    latest = 0.0
    for number, (now, cells) in enumerate(zip(times.tolist(), values.tolist(), strict=True)):
        changes = {key: x for key, x in zip(columns, cells, strict=True) if not np.isnan(x)}
        if np.isnan(now):
            if changes:
                raise table.fault(number, time.number, "the time is missing.")
            continue
        if now < 0:
            raise table.fault(number, time.number, f"{now:g} ms is before the start, at 0 ms.")
        if now < latest:
            problem = f"time runs backwards, from {latest:.12g} to {now:.12g} ms."
            raise table.fault(number, time.number, problem)
        latest = now

        def place(key: str | None, row: int = number) -> str:
            return table.place(row, None if key is None else columns[key].number)

        yield Row(now, changes, place)
