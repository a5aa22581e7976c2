"""Text that is in no format of its own: a table, a printed matrix, a literal or JSON."""

from __future__ import annotations

from contextlib import suppress

from casite.core.decoding import decode
from casite.core.sources import open_input, read_bytes
from casite.errors import InputError
from casite.formats.readers.options import Reading
from casite.formats.readers.pasted import blocks, console, documents, pairs, syntax
from casite.formats.readers.tables import delimited
from casite.matrix.stored import StoredMatrix
from casite.tables.grid import TableError


def read(path: str, reading: Reading) -> StoredMatrix:
    with open_input(path) as stream:
        try:
            text = decode(read_bytes(stream), reading.encoding, source=path, flag="--encoding")
        except InputError as error:
            raise type(error)(f"Cannot read {path}: {error}") from None
        paste = console.clean(text)
        return paste.apply(_matrix(paste.text, reading))


def _matrix(text: str, reading: Reading) -> StoredMatrix:
    failure = None
    if syntax.begins_literal(text):
        try:
            value = syntax.parse(text)
        except TableError as error:
            failure = error  # unless it is a table whose first label begins with a bracket
        else:
            return documents.chain_in(value, reading)
    lines = text.split("\n")
    console.refuse_elision(lines)
    if (listed := pairs.read(lines, reading)) is not None:
        return _only(listed, reading)
    try:
        table = _table(lines, reading)
    except TableError as error:
        raise failure or error from None
    if failure and not (table.matrix.shape[0] == table.matrix.shape[1] > 1):
        raise failure
    return _only(table, reading)


def _only(table: StoredMatrix, reading: Reading) -> StoredMatrix:
    if reading.name is not None:
        raise TableError("this text holds one table, so there is no name to choose.")
    return table


def _table(lines: list[str], reading: Reading) -> StoredMatrix:
    """Blocks of columns, or else delimited cells, or else columns that only line up."""
    if reading.wants_edges:
        return delimited.table("\n".join(lines), reading)
    if (joined := blocks.joined(lines)) is not None:
        return joined
    failure = table = None
    try:
        table = delimited.table("\n".join(lines), reading)
    except TableError as error:
        failure = error
    if table is None or not _evident(table):
        with suppress(TableError):
            if not reading.labels and (aligned := blocks.single(lines)) is not None:
                return aligned
    if table is None:
        raise TableError(str(failure))
    return blocks.without_positions(table)


def _evident(table: StoredMatrix) -> bool:
    """Whether it is square, and its row labels, if any, have columns of the same names."""
    rows, columns = table.row_labels, table.column_labels
    same = rows is None or set(rows) == set(columns or ())
    return same and table.matrix.shape[0] == table.matrix.shape[1]
