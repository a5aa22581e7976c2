"""What the calls that spell a matrix stand for, such as array(…), matrix(c(…), 2) and dput's.

A matrix with labels becomes a dict with `data`, `index` and `columns`, as in pandas's JSON.
"""

from __future__ import annotations

from typing import Any

from casite.tables.grid import TableError

# Calls that leave their one argument as it is.
_WRAPPERS = {
    *("array", "asarray", "Array", "matrix", "Matrix", "tensor", "MatrixForm", "dtmc", "sparse"),
    *("csr_array", "csr_matrix", "csc_array", "csc_matrix", "SparseArray", "as.matrix"),
    *("float64", "float32", "Float64", "int64", "int32", "str_", "factor"),
    "OutEdgeDataView",  # NetworkX, of a directed graph
}
_HARMLESS = {"dtype", "device", "requires_grad", "shape", "levels"}
_COLLECTIONS = ("c", "list", "dict", "Dict")
_FRAMES = ("data.frame", "tibble", "data.table")
NAMES = (*sorted(_WRAPPERS), *_COLLECTIONS, *_FRAMES, "DataFrame", "structure", "rbind", "cbind")
NAMES += ("new",)


def value(name: str, plain: list[Any], named: dict[Any, Any]) -> Any:
    """The value of a call. Any that would compute, such as t(…), is refused."""
    name = name if name in NAMES else name.rpartition(".")[2]
    try:
        return _value(name, plain, named)
    except TableError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise TableError(
            f"cannot read the call of {name[:40]}(…). Give the numbers themselves: "
            "nothing is computed."
        ) from None


def _value(name: str, plain: list[Any], named: dict[Any, Any]) -> Any:
    if name in _COLLECTIONS:
        if named and not plain:
            return named
        if named:
            raise ValueError
        spread = (item if name == "c" and isinstance(item, list) else [item] for item in plain)
        return [item for part in spread for item in part]
    if name in ("Fraction", "Rational"):
        top, bottom = plain
        return top / bottom
    if name == "matrix" and not isinstance((plain or [named["data"]])[0][0], list):
        return _r_matrix(**_arguments(("data", "nrow", "ncol", "byrow", "dimnames"), plain, named))
    if name in _WRAPPERS and _HARMLESS.issuperset(named):
        (only,) = plain[:1] if name == "SparseArray" and len(plain) == 2 else plain
        return only
    if name in ("rbind", "cbind") and not (plain and named):
        lines, labels = plain or list(named.values()), list(named) or None
        if name == "rbind":
            return {"data": lines, "index": labels}
        return {"data": _transposed(lines), "columns": labels}
    if name in _FRAMES and not plain:
        return _r_frame(named, named.get("row.names"))
    if name == "DataFrame":
        given = _arguments(("data", "index", "columns"), plain, named)
        return _r_frame(given["data"], given.get("index")) if _by_column(given) else given
    if name == "structure":
        return _structure(plain[0], {key.lower().lstrip("."): v for key, v in named.items()})
    if name == "new" and plain[0] in ("markovchain", "ctmc"):
        return named
    raise ValueError


def _arguments(order: tuple[str, ...], plain: list[Any], named: dict[Any, Any]) -> dict[str, Any]:
    free = [key for key in order if key not in named]
    return dict(zip(free[: len(plain)], plain, strict=True)) | named


def _by_column(given: dict[str, Any]) -> bool:
    return isinstance(given["data"], dict) and "columns" not in given


def _transposed(lines: list[Any]) -> list[list[Any]]:
    if not all(isinstance(line, list) for line in lines):
        raise ValueError
    return [list(row) for row in zip(*lines, strict=True)]


def _r_matrix(
    data: list[Any], nrow: int = 0, ncol: int = 0, byrow: Any = False, dimnames: Any = None
) -> dict[str, Any]:
    """R fills a matrix column by column, unless it is told `byrow`."""
    nrow = nrow or len(data) // ncol
    ncol = ncol or len(data) // nrow
    if nrow * ncol != len(data) or byrow not in (True, False):
        raise ValueError
    rows = [data[i * ncol : (i + 1) * ncol] if byrow else data[i::nrow] for i in range(nrow)]
    axes = list(dimnames) if isinstance(dimnames, dict) else ["", ""]
    index, columns = dimnames.values() if isinstance(dimnames, dict) else dimnames or (None, None)
    return {"data": rows, "index": index, "columns": columns, "axes": axes}


def _r_frame(columns: dict[Any, Any], index: Any) -> dict[str, Any]:
    kept = {k: v for k, v in columns.items() if k not in ("row.names", "stringsAsFactors")}
    automatic = index and index[0] == "NA"  # dput writes c(NA, -3L) for rows with no names
    rows = _transposed(list(kept.values()))
    return {"data": rows, "columns": list(kept), "index": None if automatic else index}


def _structure(data: Any, attributes: dict[str, Any]) -> Any:
    if "dim" in attributes:
        rows, columns = attributes["dim"]
        return _r_matrix(data, rows, columns, False, attributes.get("dimnames"))
    if levels := attributes.get("levels") or attributes.get("label"):
        numbered = dict(enumerate(levels, 1))
        return [numbered[code] for code in data]
    return _r_frame(data, attributes["row.names"])
