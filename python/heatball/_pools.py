"""Converts a pool (the table of all records) from any supported Python object, and decides where its ids come from."""

import sys
from typing import Any, NamedTuple

from ._inputs import PIECE_BYTES, arrow, has_column, is_a, is_positional, needed, pandas_table, paths
from ._native import InputError, Table


class Pool(NamedTuple):
    source: Table | list[str] | None
    # The name of the id column, or None to let the library find or generate the ids.
    key: str | None
    # Whether the pool's ids equal its pandas index (or its row positions), or None if that is unknown.
    index_is_id: bool | None = None


def matrix(source: Any) -> Table:
    """Converts a dense or sparse matrix. A C-ordered array of a standard type is read in place."""
    numpy = needed("numpy", "Reading a matrix")
    is_sparse = hasattr(source, "tocsr")
    values = source.tocsr() if is_sparse else numpy.asarray(source)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or 0 in values.shape or values.dtype.kind not in "biuf":
        problem = f"the array has shape {values.shape} and type {values.dtype}"
        raise InputError(f"pool: {problem}. Give a matrix of numbers, with a row for each record.")
    if numpy.ma.is_masked(source):
        raise InputError("pool: the array has masked values. Fill them in, or drop their rows.")
    # Booleans and 16-bit floats convert exactly to float32. Extended-precision floats become float64.
    kind = (
        values.dtype.newbyteorder("=")
        if values.dtype.char in "bBhHiIlLqQfd"
        else numpy.dtype("f4" if values.dtype.itemsize < 4 else "f8")
    )
    if not is_sparse and values.flags.c_contiguous and values.flags.aligned and values.dtype == kind:
        return Table("pool", iter([values]), True)
    rows = max(1, PIECE_BYTES // (kind.itemsize * values.shape[1]))
    pieces = (values[start : start + rows] for start in range(0, values.shape[0], rows))
    return Table(
        "pool", (numpy.require(piece.toarray() if is_sparse else piece, kind, "CA") for piece in pieces), False
    )


def of_pandas(frame: Any, key: str | None) -> Pool:
    """Converts a pandas frame. Its ids are the column `key` or "id" if there is one, and otherwise its index."""
    levels = [str(name) for name in frame.index.names if name is not None and name not in frame.columns]
    index = levels if len(levels) == frame.index.nlevels else None
    columns = [column for column in frame.columns if str(column).lower() == (key or "id").lower()]
    if key is not None or columns or has_column(levels, "id"):
        index_is_id = not columns or frame.index.equals(sys.modules["pandas"].Index(frame[columns[0]]))
        return Pool(pandas_table("pool", frame, index, [key or "id"]), key, index_is_id)
    if not is_positional(frame.index):
        if (
            frame.index.inferred_type not in {"integer", "string", "bytes", "categorical", "mixed"}
            or frame.index.nlevels > 1
            or not frame.index.is_unique
        ):
            problem = "its index is not a unique text or integer id for each row"
            raise InputError(f"pool: {problem}. Name a key with id=, or call reset_index().")
        key, index = (None, ["id"]) if frame.index.name is None else (str(frame.index.name), index)
    return Pool(pandas_table("pool", frame, index, []), key, True)


def pool(source: Any, key: str | None) -> Pool:
    """Converts any supported pool. `key` is the id column that the user named."""
    if source is None or paths(source):
        return Pool(paths(source), key)
    if is_a(source, "pandas", "Series") or is_a(source, "polars", "Series"):
        source = source.to_frame()
    if is_a(source, "pandas", "DataFrame"):
        return of_pandas(source, key)
    if (table := arrow("pool", source)) is not None:
        return Pool(table, key)
    if not hasattr(source, "__array__") and not hasattr(source, "tocsr"):
        remedy = "Give a path, a DataFrame, a NumPy matrix or an Arrow stream."
        raise InputError(f"pool: a {type(source).__name__} cannot be read. {remedy}")
    return Pool(matrix(source), key, True)
