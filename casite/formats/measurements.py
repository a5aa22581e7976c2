"""Reading the data of a fit: a table whose columns are a site's keys and its statistics."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from casite.errors import InputError, suggestion, warn
from casite.formats.key_columns import key_of, unit_of
from casite.formats.statistic_columns import statistic_named
from casite.model.network.compiling import network_of
from casite.model.network.parts import Statistic
from casite.model.spec.placing import site_at
from casite.model.spec.site import Site
from casite.tables import cells
from casite.tables.columns import MISSING, Column, NamedTable, read_columns
from casite.tables.units import readings

_NEEDS = "the keys that were set and the statistics measured, such as: lumen.bulk,sparks.frequency"
_THRESHOLD = "sparks.threshold"
# What a sweep writes about its own work. The first two tell that a table is a sweep's.
_BOOKKEEPING = ("states", "error", "ignition.threshold")
# These keys only label a site, so a column with such a name labels the rows.
_LABELS = ("name", "description")
_STANDARD_ERROR = re.compile(r"(?i)sem? ?\((.+)\)")
# Sparks are counted, so they are no part of a unit: "sparks/s" is "/s", and "ions a spark" "ions".
_SPARKS = re.compile(r"(?i)^(sparks|puffs|events) *(?=/|per )| *(/| a | per ) *(spark|puff|event)$")
_TRUTHS = {"true": True, "false": False}


class Measurement(NamedTuple):
    """One value, in casite's units, under the condition of this index. `place` names its cell."""

    condition: int
    statistic: str
    value: float
    se: float | None
    place: str


@dataclass(frozen=True)
class Measurements:
    """Each distinct condition as changes to a site, and all that was measured under them.

    `threshold` is the number of open channels that made a spark, if the table gives it.
    """

    conditions: list[dict[str, Any]]
    rows: list[Measurement]
    threshold: int | None = None


@dataclass
class _Columns:
    """The columns of a table by their roles, each under its key or its statistic's name."""

    from_sweep: bool
    keys: dict[str, Column] = field(default_factory=dict)
    values: dict[str, Column] = field(default_factory=dict)
    errors: dict[str, Column] = field(default_factory=dict)
    threshold: dict[str, Column] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)


def read_measurements(data: Any, site: Site) -> Measurements:
    """The measurements in a file or a DataFrame. Rows that hold none are passed over."""
    table = read_columns(data, "the table of data", lambda row: _is_header(site, row), _NEEDS)
    table.drop_summaries()
    columns = _sorted_columns(table, site)
    numbers = _numbers(table, site, columns)
    conditions: list[dict[str, Any]] = []
    known: list[Mapping[str, Statistic]] = []
    rows, used = [], []
    for row in range(len(table)):
        if not (measured := list(_measured(table, columns, numbers, row))):
            continue
        used.append(row)
        condition = _condition(table, site, columns, numbers, row)
        if condition not in conditions:
            try:
                known.append(_statistics(site_at(site, condition)))
            except InputError as error:
                raise table.fault(row, None, str(error)) from None
            conditions.append(condition)
        index = conditions.index(condition)
        for name, value, se in measured:
            place = table.place(row, columns.values[name].number)
            if name not in known[index]:
                raise InputError(
                    f"{place}: this site has no {name}.{suggestion(name, known[index])}"
                )
            rows.append(Measurement(index, name, value, se, place))
    if not rows:
        raise table.fault(None, None, "no row holds a measurement.")
    return Measurements(conditions, rows, _threshold(table, columns, numbers, used))


def _statistics(site: Site) -> dict[str, Statistic]:
    network = network_of(site)
    return {each.name: each for each in (*network.statistics, *network.spark_statistics)}


def _folded(name: str) -> str:
    return re.sub(r"[ _.]+", ".", name.casefold())


def _plain_unit(unit: str | None) -> str | None:
    return unit and _SPARKS.sub("", unit)


def _statistic_of(site: Site, header: str) -> tuple[Statistic, str | None] | None:
    """The statistic that a header names, and its unit. A row may set a mode that brings it."""
    own = _statistics(site)
    loose = {_folded(name): each for name, each in own.items()}
    for name, unit in readings(header):
        if found := own.get(name) or loose.get(_folded(name)) or statistic_named(name):
            return found, _plain_unit(unit)
    return None


def _error_of(site: Site, header: str) -> tuple[Statistic, str | None] | None:
    """The same for `se(NAME)`, whose unit may stand inside the brackets or after them."""
    for name, unit in readings(unicodedata.normalize("NFKC", header)):
        if (match := _STANDARD_ERROR.fullmatch(name)) and (
            found := _statistic_of(site, match[1].strip())
        ):
            return found[0], _plain_unit(unit) or found[1]
    return None


def _is_header(site: Site, row: list[str]) -> bool:
    """A key is enough, so that a misspelt statistic beside it is named as such."""
    keys = network_of(site).parameters
    return any(
        _statistic_of(site, cell) or any(name in keys for name, _ in readings(cell)) for cell in row
    )


def _holds_numbers(table: NamedTable, number: int) -> bool:
    """Whether most of what a column holds is numbers. Among notes, one may be a number too."""
    texts = [text for text in table.texts(number) if text.lower() not in MISSING]
    return 2 * sum(cells.parse(text)[0] >= cells.NUMBER for text in texts) > len(texts)


def _sorted_columns(table: NamedTable, site: Site) -> _Columns:
    columns = _Columns(from_sweep=set(_BOOKKEEPING[:2]) <= set(table.headers.values()))
    for number, header in table.headers.items():
        if header == "states" or header.casefold() in _LABELS:
            continue
        if columns.from_sweep and header in _BOOKKEEPING:
            continue
        if _folded(header) == _THRESHOLD:
            role, name, column = columns.threshold, _THRESHOLD, Column(number)
        elif found := (error := _error_of(site, header)) or _statistic_of(site, header):
            statistic, unit = found
            if statistic.diagnostic:
                continue
            if columns.from_sweep and statistic.path[0] == "ignition":
                warn(f"{table.place(None, number)}: passed over, since ignition is not fitted.")
                continue
            role = columns.errors if error else columns.values
            name, column = statistic.name, Column(number, unit)
            columns.units[name] = _plain_unit(statistic.unit) or ""
        else:
            try:
                role, (name, column) = columns.keys, key_of(site, table, number)
            except InputError as fault:
                if _holds_numbers(table, number):
                    raise _unknown(table, site, number, fault) from None
                continue
        if name in role:
            raise table.fault(None, number, f"column {role[name].number + 1} already gives {name}.")
        role[name] = column
    for name, column in columns.errors.items():
        if name not in columns.values:
            raise table.fault(None, column.number, f"no column gives {name} itself.")
        columns.errors[name] = Column(column.number, column.unit or columns.values[name].unit)
    if not columns.values:
        raise table.fault(None, None, "no column names a statistic, such as sparks.frequency.")
    return columns


def _unknown(table: NamedTable, site: Site, number: int, fault: InputError) -> InputError:
    """The error for a column of numbers that has no role. `fault` says why it is no key."""
    if "could be" in str(fault):
        return fault
    header, statistics = table.headers[number], _statistics(site)
    errors = [f"se({name})" for name in statistics]
    names = errors if _STANDARD_ERROR.match(header) else [*network_of(site).parameters, *statistics]
    hint = suggestion(header, [*names, _THRESHOLD])
    return table.fault(
        None,
        number,
        f"this is no key of the site, no statistic and no se(STATISTIC).{hint} "
        "To leave it out, name it 'notes'.",
    )


def _takes_words(site: Site, table: NamedTable, key: str, column: Column) -> bool:
    """Whether a key's cells are text, as for a mode, a scheme, a switch or an expression."""
    if key.endswith("gating.scheme") or isinstance(site.value(key), bool):
        return True
    return type(site.value(key)) not in (int, float) and not _holds_numbers(table, column.number)


def _numbers(table: NamedTable, site: Site, columns: _Columns) -> dict[Column, list[float]]:
    """Every column of numbers, in casite's units, with NaN for an empty cell."""
    wanted: dict[Column, str | None] = dict.fromkeys(columns.threshold.values(), "")
    for key, column in columns.keys.items():
        if not _takes_words(site, table, key, column):
            wanted[column] = unit_of(key)
    for name, column in (*columns.values.items(), *columns.errors.items()):
        wanted[column] = columns.units[name]
    return {c: each.tolist() for c, each in zip(wanted, table.numbers(wanted), strict=True)}


def _measured(
    table: NamedTable, columns: _Columns, numbers: Mapping[Column, list[float]], row: int
) -> Iterator[tuple[str, float, float | None]]:
    """The name, value and standard error of each measurement in a row."""
    for name, column in columns.values.items():
        value, errors = numbers[column][row], columns.errors.get(name)
        se = math.nan if errors is None else numbers[errors][row]
        if math.isnan(value):
            continue
        if columns.from_sweep and not any(abs(each) > 0 for each in numbers[column]):
            continue  # 0 whatever the parameters, as is the sd of a clamped domain
        if math.isinf(value):
            raise table.fault(row, column.number, "a measurement must be finite.")
        if errors is not None and (se <= 0 or math.isinf(se)):
            raise table.fault(
                row,
                errors.number,
                f"a standard error of {se:g} cannot weight a measurement. "
                "Give a positive one, or leave the cell empty.",
            )
        if math.isnan(se) and value <= 0:
            problem = f"with no standard error the fit compares logarithms, and {value:g} has none."
            if columns.from_sweep:
                warn(f"{table.place(row, column.number)}: passed over; {problem}")
                continue
            raise table.fault(row, column.number, f"{problem} Give se({name}), or empty the cell.")
        yield name, value, None if math.isnan(se) else se


def _condition(
    table: NamedTable,
    site: Site,
    columns: _Columns,
    numbers: Mapping[Column, list[float]],
    row: int,
) -> dict[str, Any]:
    """The keys that a row sets. Where a cell is empty, the site keeps its own value."""
    condition: dict[str, Any] = {}
    for key, column in columns.keys.items():
        own = None if key.endswith("gating.scheme") else site.value(key)
        text = table.texts(column.number)[row]
        if text.lower() in MISSING:
            warn(f"{table.place(row, column.number)}: empty, so the site's own {key} is used.")
            if isinstance(own, int | float | str):
                condition[key] = own
        elif column in numbers:
            value = numbers[column][row]
            is_count = value.is_integer() and not isinstance(own, float)
            condition[key] = int(value) if is_count else value
        else:
            condition[key] = _TRUTHS.get(text.lower(), text)
    return condition


def _threshold(
    table: NamedTable, columns: _Columns, numbers: Mapping[Column, list[float]], rows: list[int]
) -> int | None:
    """The one threshold of these rows."""
    found = None
    for column in columns.threshold.values():
        for row in rows:
            if math.isnan(value := numbers[column][row]):
                continue
            if value < 1 or not value.is_integer():
                raise table.fault(row, column.number, f"{value:g} is no number of open channels.")
            if found not in (None, value):
                problem = (
                    f"a fit has one threshold, and the rows above have {found}, not {value:g}."
                )
                raise table.fault(row, column.number, problem)
            found = int(value)
    return found
