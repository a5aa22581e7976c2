"""Finding the chain in nested lists and dicts, as JSON and other literals give them."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from scipy import sparse

from casite.errors import suggestion
from casite.formats.readers.options import Reading
from casite.formats.readers.pasted import frames
from casite.formats.readers.tables.axes import direction
from casite.formats.readers.tables.edges import unnamed_direction
from casite.formats.readers.tables.headings import ends_among, is_value
from casite.matrix.stored import StoredMatrix
from casite.solvers.recognition.interpretation import EITHER
from casite.solvers.recognition.labels import role
from casite.tables.grid import TableError

_STATES = re.compile(r"(?i)states?|labels|names|nodes|state_?(names|labels)")
_CHAIN = re.compile(r"(?i)[PQT]|.*(transition|generator|rates).*|matrix|edges|links|elements")


def chain_in(value: Any, reading: Reading) -> StoredMatrix:
    """The one chain in a document, or the one under the key `reading.name`."""
    if isinstance(value, dict):
        if reading.name is None and (table := _keyed(value, reading)):
            return table
        return _member(value, reading)
    if reading.name is not None:
        raise TableError("it holds one table, so there is no name to choose.")
    if not isinstance(value, list) or not value:
        raise TableError("it holds no matrix.")
    if _all(dict, value):
        records = [item["data"] if isinstance(item.get("data"), dict) else item for item in value]
        return frames.from_records(records, reading)  # Cytoscape puts each under "data"
    if _all(list, value) and all(len(row) == 3 and isinstance(row[2], dict) for row in value):
        return frames.from_edges(value, reading)
    return frames.from_rows(value, reading)


def _all(kind: Any, values: Any) -> bool:
    return all(isinstance(value, kind) for value in values)


def _flat(values: Any) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _keyed(document: dict[Any, Any], reading: Reading) -> StoredMatrix | None:
    """The chain, if the keys are its states, its pairs of states or its columns."""
    keys, values = list(document), list(document.values())
    if not keys:
        raise TableError("it holds no matrix.")
    if _all(tuple, keys) and all(len(key) == 2 for key in keys):
        table = frames.from_edges([(*key, value) for key, value in document.items()], reading)
        return replace(table, orientation=unnamed_direction(table.matrix))
    if isinstance(data := document.get("data"), list) and data and not _flat(data):
        if "schema" in document and _all(dict, data):  # pandas's orient="table"
            return _with_schema(document["schema"], data, reading)
        if "index" in document or "columns" in document:  # "split" and "tight"
            table = frames.from_rows(data, reading, document.get("index"), document.get("columns"))
            names = [document.get(f"{side}_names") for side in ("index", "column")]
            axes = document.get("axes") or [n[0] for n in names if isinstance(n, list) and n]
            turned = (
                direction(*map(frames.text, axes[:2])) if isinstance(axes, list) and axes else None
            )
            return replace(table, orientation=table.orientation or turned)
    if _all(dict, values):
        return _nested(document, reading)
    if not _all(list, values):
        return None
    if all(map(_flat, values)):
        columns = {key: value for key, value in document.items() if key != "shape"}
        if len({len(value) for value in columns.values()}) != 1:
            raise TableError("its lists are not all of one length.")
        if _are_fields(list(columns), values, reading):
            rows = [list(row) for row in zip(*columns.values(), strict=True)]
            return frames.from_rows(rows, reading, None, list(columns))
        return replace(frames.from_rows(values, reading, keys), orientation=EITHER)
    moves = [(key, move) for key, value in document.items() for move in value]
    if all(isinstance(m, list) and len(m) == 2 and isinstance(m[0], str) for _, m in moves):
        return frames.from_edges([(key, *move) for key, move in moves], reading)
    if moves and _all(dict, (move for _, move in moves)):
        roles = [[role(str(field)) for field in move] for _, move in moves]
        if all("to" in each and "from" not in each for each in roles) and set(keys) & {
            str(value) for _, move in moves for value in move.values()
        }:
            table = frames.from_records([{"from": key, **move} for key, move in moves], reading)
            return frames.on_states(table, list(dict.fromkeys([*keys, *(table.row_labels or ())])))
    return None


def _are_fields(keys: list[Any], lists: list[Any], reading: Reading) -> bool:
    """Whether the keys name the fields of a table, and not states."""
    words = any(frames.is_word(value) for values in lists for value in values)
    names = [frames.text(key) for key in keys]
    listed = ends_among(names) is not None and (
        len(lists[0]) != len(keys) or any(map(is_value, names))
    )
    return words or listed or reading.wants_edges


def _with_schema(schema: Any, records: list[dict[Any, Any]], reading: Reading) -> StoredMatrix:
    key = schema.get("primaryKey") if isinstance(schema, dict) else None
    if not (isinstance(key, list) and len(key) == 1):
        return frames.from_records(records, reading)
    rest = [{k: value for k, value in record.items() if k != key[0]} for record in records]
    return frames.from_records(rest, reading, [record.get(str(key[0])) for record in records])


def _nested(document: dict[Any, dict[Any, Any]], reading: Reading) -> StoredMatrix | None:
    outer, records = list(document), list(document.values())
    inner = list(dict.fromkeys(key for record in records for key in record))
    edges = [(a, b, value) for a, record in document.items() for b, value in record.items()]
    values = [value for _, _, value in edges]
    if not edges:
        return None
    if not _flat(values):  # NetworkX's dict of dicts has the attributes of each edge
        weighted = _all(dict, values) and all(any(is_value(str(k)) for k in v) for v in values)
        if not weighted or set(inner) & set(values[0]):
            return None
        return frames.on_states(
            frames.from_edges(edges, reading), list(dict.fromkeys(outer + inner))
        )
    full = len(edges) == len(outer) * len(inner) > 1
    if full and not set(outer) & set(inner):
        by_key = [list(record.values()) for record in records]
        if all(key.isdecimal() for key in map(str, outer)) and _are_fields(
            inner, [values], reading
        ):
            return frames.from_records(records, reading)
        if _are_fields(outer, by_key, reading):
            rows = [[record[key] for record in records] for key in inner]
            return frames.from_rows(rows, reading, None, outer)
    if full and len(outer) == len(inner):
        # People put the source outside, and pandas the column.
        rows = [[record[key] for key in inner] for record in records]
        table = frames.from_rows(rows, replace(reading, layout="matrix"), outer, inner)
        return replace(table, orientation=EITHER)
    table = frames.from_edges([edge for edge in edges if edge[2] is not None], reading)
    table = frames.on_states(table, list(dict.fromkeys(outer + inner)))
    return replace(table, orientation=EITHER if full else unnamed_direction(table.matrix))


def _holds_table(value: Any) -> bool:
    if isinstance(value, dict):
        return bool(value) and (_all(tuple, value) or not _flat(value.values()))
    return isinstance(value, list) and not _flat(value)


def _member(document: dict[Any, Any], reading: Reading) -> StoredMatrix:
    """The chain that stands under one key, with what the other keys say of it."""
    members = {str(key): value for key, value in document.items()}
    tables = [key for key in members if _holds_table(members[key]) and not _STATES.fullmatch(key)]
    if reading.name is None:
        likely = tables if len(tables) == 1 else list(filter(_CHAIN.fullmatch, tables))
        if not tables:
            raise TableError("none of its keys holds a matrix or a list of transitions.")
        if len(likely) != 1:
            raise TableError(f"choose one of its keys with --name: {', '.join(tables[:12])}.")
        key, rest = likely[0], ""
    else:
        key, _, rest = (
            (reading.name, "", "") if reading.name in tables else reading.name.partition(".")
        )
        if key not in tables:
            raise TableError(f"it has no table under the key {key!r}.{suggestion(key, tables)}")
    states, value = _states(members), members[key]
    if key == "adjacency" and states and _all(list, value) and all(_all(dict, r) for r in value):
        if len(states) != len(value):
            raise TableError(f"it has {len(states)} nodes, and {len(value)} lists of neighbours.")
        edges = [
            (state, move.get("id"), {k: v for k, v in move.items() if k != "id"})
            for state, moves in zip(states, value, strict=True)
            for move in moves
        ]
        table = frames.from_edges(edges, reading)
    else:
        listed = key in ("edges", "links") and not reading.wants_matrix
        layout = (
            "edges" if listed else "matrix" if _fits(value, states, reading) else reading.layout
        )
        table = chain_in(value, replace(reading, name=rest or None, layout=layout))
    return _described(replace(table, notes=(f"Read the key {key!r}.", *table.notes)), members)


def _fits(value: Any, states: list[Any] | None, reading: Reading) -> bool:
    """Whether this is a square of numbers with a row for each state."""
    if reading.wants_edges or not (states and isinstance(value, list) and _all(list, value)):
        return False
    square = {len(value), *map(len, value)} == {len(states)}
    return square and not any(isinstance(row[0], str) for row in value)


def _states(members: dict[str, Any]) -> list[Any] | None:
    for key, value in members.items():
        if _STATES.fullmatch(key) and isinstance(value, list) and value:
            nodes = [node.get("data", node) if isinstance(node, dict) else node for node in value]
            return [n.get("id", n.get("name")) if isinstance(n, dict) else n for n in nodes]
    return None


def _described(table: StoredMatrix, members: dict[str, Any]) -> StoredMatrix:
    if states := _states(members):
        if sparse.issparse(table.matrix):
            table = frames.on_states(table, states)
        elif table.row_labels is None and table.column_labels is None:
            if len(states) != len(table.matrix):
                raise TableError(f"it names {len(states)} states, for {len(table.matrix)} rows.")
            table = replace(table, row_labels=tuple(map(frames.text, states)))
    if members.get("directed") is False and sparse.issparse(table.matrix):
        table = frames.both_ways(table)
    if (side := members.get("orientation")) in ("rows", "columns"):
        table = replace(table, orientation=side)
    if isinstance(members.get("byrow"), bool):  # R's markovchain
        table = replace(table, orientation="rows" if members["byrow"] else "columns")
    kind = str(members.get("kind", members.get("type"))).lower()
    return replace(table, kind=kind) if kind in ("dtmc", "ctmc") else table
