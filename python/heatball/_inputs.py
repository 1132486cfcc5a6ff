"""Pools, labels and ids, from whatever holds them. No package is imported that the caller has not used."""

import importlib
import numbers
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any

from ._calling import Names, several
from ._native import InputError, Table

# What cannot be read in place is converted in pieces: at first this many rows, and then about this many bytes.
FIRST_ROWS, PIECE_BYTES = 1024, 16 << 20


def needed(package: str, purpose: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as cause:
        raise ImportError(f"{purpose} needs {package}. Run: pip install {package}") from cause


def is_a(value: object, package: str, *names: str) -> bool:
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in names))


def paths(source: object) -> list[str] | None:
    items: Any = source if isinstance(source, list | tuple) else [source]
    return [os.fspath(item) for item in items] if all(isinstance(item, str | os.PathLike) for item in items) else None


def is_positional(index: Any) -> bool:
    return index.names == [None] and bool(index.equals(sys.modules["pandas"].RangeIndex(len(index))))


def has_column(columns: Iterable[object], name: str) -> bool:
    return any(str(own).lower() == name.lower() for own in columns)


def pandas_pieces(name: str, frame: Any, index: list[str] | None) -> Iterator[Any]:
    """The frame as Arrow, with its index under these names if there are any."""
    pyarrow, start, rows = needed("pyarrow", "Reading a pandas frame"), 0, FIRST_ROWS
    while start < len(frame):
        piece = frame.iloc[start : start + rows]
        try:
            table = pyarrow.Table.from_pandas(piece.rename_axis(index) if index else piece, preserve_index=bool(index))
        except (pyarrow.ArrowException, ValueError, TypeError, OverflowError) as cause:
            problem = "; ".join(map(str, cause.args))
            raise InputError(
                f"{name}: {problem}. Give the column one type and a name of its own, or drop it."
            ) from cause
        yield table
        start, rows = start + rows, max(FIRST_ROWS, PIECE_BYTES * rows // max(table.nbytes, 1))


def matrix(source: Any) -> Table:
    numpy = needed("numpy", "Reading a matrix")
    is_sparse = hasattr(source, "tocsr")
    values = source.tocsr() if is_sparse else numpy.asarray(source)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or 0 in values.shape or values.dtype.kind not in "biuf":
        problem = f"the array has shape {values.shape} and type {values.dtype}"
        raise InputError(f"pool: {problem}. Give a matrix of numbers, with a row for each record.")
    if numpy.ma.is_masked(source):
        raise InputError("pool: the array has masked values. Fill them in, or drop their rows.")
    # A narrower float is exact as a float32.
    kind = (
        values.dtype.newbyteorder("=")
        if values.dtype.char in "bBhHiIlLqQfd"
        else numpy.dtype("f4" if values.dtype.itemsize < 4 else "f8")
    )
    if not is_sparse and values.flags.c_contiguous and values.flags.aligned and values.dtype == kind:
        return Table("pool", iter([values]), True)
    rows = max(1, PIECE_BYTES // (kind.itemsize * values.shape[1]))
    pieces = (values[start : start + rows] for start in range(0, values.shape[0], rows))
    return Table("pool", (numpy.require(own.toarray() if is_sparse else own, kind, "CA") for own in pieces), False)


def arrow(name: str, source: Any) -> Table | None:
    """Tables are read where they lie. Anything else may be a stream that can be read only once."""
    if is_a(source, "polars", "LazyFrame"):
        return Table(
            name, iter(source.collect_batches() if hasattr(source, "collect_batches") else [source.collect()]), False
        )
    if not hasattr(source, "__arrow_c_stream__") and hasattr(source, "scanner"):
        source = source.scanner()
    if not hasattr(source, "__arrow_c_stream__") and hasattr(source, "to_reader"):
        source = source.to_reader()
    if (
        not hasattr(source, "__arrow_c_stream__")
        or is_a(source, "pandas", "Series")
        or is_a(source, "polars", "Series")
    ):
        return None
    return Table(
        name, iter([source]), is_a(source, "pyarrow", "Table", "RecordBatch") or is_a(source, "polars", "DataFrame")
    )


def pool(source: Any, key: str | None) -> tuple[Table | list[str] | None, str | None]:
    """The pool, and its id column if that must be named."""
    if source is None:
        return None, key
    if found := paths(source):
        return found, key
    if is_a(source, "pandas", "Series") or is_a(source, "polars", "Series"):
        source = source.to_frame()
    if not is_a(source, "pandas", "DataFrame"):
        if (table := arrow("pool", source)) is not None:
            return table, key
        if not hasattr(source, "__array__") and not hasattr(source, "tocsr"):
            raise InputError(
                f"pool: a {type(source).__name__} cannot be read. Give a path, a DataFrame, a NumPy matrix or an Arrow stream."
            )
        return matrix(source), key
    index = [str(name) for name in source.index.names if name is not None and name not in source.columns]
    if key is None and not has_column([*source.columns, *index], "id") and not is_positional(source.index):
        if source.index.nlevels > 1 or not source.index.is_unique:
            raise InputError(
                "pool: its index does not give each row an id of its own. Name a key with id=, or call reset_index(drop=True)."
            )
        index = index or ["id"]
        key = None if index == ["id"] else index[0]
    return Table(
        "pool", pandas_pieces("pool", source, index if len(index) == source.index.nlevels else None), False
    ), key


def plain(value: Any) -> Any:
    """A value in a type of Python's own, with None for any kind of missing one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | set | frozenset):
        return [None if item is None else str(item) for item in map(plain, value)]
    if value is None or type(value).__name__ in {"NAType", "NaTType"} or isinstance(value, float) and value != value:
        return None
    if isinstance(value, Mapping):
        raise InputError(f"labels: {value!r} is a mapping. Give a number, a class or a list of classes.")
    if isinstance(value, bool | int | float | str | bytes):
        return value
    return float(value) if isinstance(value, numbers.Number) else str(value)  # type: ignore[arg-type]


def id_list(ids: Iterable[Any]) -> list[Any]:
    """Ids as text, or as bytes, which the library spells. A float stays one, as in `215.0`."""
    found = [str(own) if isinstance(own, numbers.Number) and own == own else plain(own) for own in ids]
    return (
        found if all(isinstance(own, bytes) for own in found) else [own if own is None else str(own) for own in found]
    )


def label_list(name: str, values: Iterable[Any], kind: str | None) -> list[Any]:
    found = [plain(own) for own in values]
    kinds = {float if isinstance(own, int) else type(own) for own in found if own is not None}
    if list in kinds:
        return [own if own is None or isinstance(own, list) else [str(own)] for own in found]
    if len(kinds) > 1 and kind is None:
        text = next(own for own in found if isinstance(own, str | bytes))
        raise InputError(
            f'labels, column "{name}": {text!r} stands among numbers. Mend it, or give as_="number" or as_="class".'
        )
    return [own if own is None else str(own) for own in found] if len(kinds) > 1 else found


def listed_ids(source: Any, key: str | None, keyword: str) -> str | list[Any]:
    """A file of ids, or the ids themselves."""
    if source is None or isinstance(source, str | os.PathLike):
        return [] if source is None else os.fspath(source)
    if (columns := getattr(source, "column_names", getattr(source, "columns", None))) is not None:
        named = [own for own in columns if str(own).lower() == (key or "id").lower()]
        if not named:
            raise InputError(f'{keyword}= has no column "{key or "id"}". Give the ids themselves, such as frame.index.')
        source = source[named[0]]
    found = source.to_pylist() if hasattr(source, "to_pylist") else several(source)
    if any(isinstance(plain(own), bool) for own in found):
        raise InputError(f"{keyword}= holds True and False. Give the ids, and not a mask.")
    return id_list(found)


def label_names(source: object, label: Names | None) -> list[str]:
    if label is not None:
        return [str(name) for name in several(label)]
    own = getattr(source, "name", None) if is_a(source, "pandas", "Series") else None
    return ["label" if own is None else str(own)]


def labels(source: Any, key: str, names: list[str], kind: str | None, ids: list[Any] | None) -> Table | list[str]:
    """`ids` are those that are looked for, if they are known."""
    if is_a(source, "pandas", "DataFrame", "Series"):
        has_key = source.ndim == 2 and (has_column(source.columns, key) or has_column(source.columns, "row_id"))
        if (
            not has_key
            and is_positional(source.index)
            and not all(isinstance(own, int) and 0 <= own < len(source) for own in ids or [])
        ):
            raise InputError(
                f'labels: the index only counts the rows. Index them by the ids, or add the column "{key}".'
            )
        if source.ndim == 2:
            return Table("labels", pandas_pieces("labels", source, None if has_key else [key]), False)
        columns = {key: source.index, names[0]: source}
    elif isinstance(source, Mapping):
        is_table = isinstance(source.get(key), Iterable) and all(name in source for name in names)
        columns = (
            {name: source[name] for name in [key, *names]} if is_table else {key: source, names[0]: source.values()}
        )
    elif (found := paths(source)) and (
        len(found) == 1 or len(found) != len(ids or []) or any("." in own or "/" in own for own in found)
    ):
        # Plain words, one for each row, are labels and no paths.
        return found
    elif (table := arrow("labels", source)) is not None:
        return table
    else:
        raise InputError(
            "labels: each label needs its row's id. Give a path, a DataFrame, or dict(zip(selection.ids, labels))."
        )
    values = [(name, id_list(own) if name == key else label_list(name, own, kind)) for name, own in columns.items()]
    return Table.of_columns("labels", values)


def is_empty(source: object) -> bool:
    return isinstance(source, Sized) and not isinstance(source, str) and len(source) == 0
