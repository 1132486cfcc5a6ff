"""Reads the inputs that can be either a pool (the table of all records) or labels: paths, Arrow streams and DataFrames.

pandas, Polars and pyarrow are optional, so none of them is imported unless the caller's input needs it.
"""

import importlib
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from ._calling import warn_of
from ._native import InputError, Table

# An input that cannot be read in place is converted in pieces, which bounds the extra memory. The first piece has this
# many rows, and later pieces have about this many bytes.
FIRST_ROWS, PIECE_BYTES = 1024, 16 << 20


def needed(package: str, purpose: str) -> Any:
    """Imports an optional package, or says that `purpose` needs it."""
    try:
        return importlib.import_module(package)
    except ImportError as cause:
        raise ImportError(f"{purpose} needs {package}. Run: pip install {package}") from cause


def is_a(value: object, package: str, *names: str) -> bool:
    """Whether the value is an instance of one of these classes of a package. The package is not imported."""
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in names))


def paths(source: object) -> list[str] | None:
    """The source as a list of paths, or None if it is something else."""
    items: Any = source if isinstance(source, list | tuple) else [source]
    return [os.fspath(item) for item in items] if all(isinstance(item, str | os.PathLike) for item in items) else None


def is_positional(index: Any) -> bool:
    """Whether a pandas index is the default one: unnamed, and 0, 1, 2 and so on."""
    return index.names == [None] and bool(index.equals(sys.modules["pandas"].RangeIndex(len(index))))


def has_column(columns: Iterable[object], name: str) -> bool:
    return any(str(column).lower() == name.lower() for column in columns)


def _why_not_convertible(column: Any) -> str | None:
    """Says why Arrow cannot hold a pandas column, or returns None if it can."""
    pyarrow = sys.modules["pyarrow"]
    kinds = set(map(type, column.dropna())) if column.dtype == "O" else set()
    if len({issubclass(kind, str) for kind in kinds}) > 1:
        return "it mixes text with other values"
    # Text and vectors can be large, so only their first rows are tried.
    is_bulky = all(issubclass(kind, str | list | sys.modules["numpy"].ndarray) for kind in kinds)
    try:
        pyarrow.array(column.iloc[:FIRST_ROWS] if is_bulky else column, from_pandas=True)
    except (pyarrow.ArrowException, OverflowError, TypeError) as cause:
        return f"Arrow cannot hold its values ({cause})"
    return None


def pandas_table(name: str, frame: Any, index: list[str] | None, needs: Iterable[str]) -> Table:
    """Converts a pandas frame. If `index` has names, the frame's index becomes columns with those names.

    A column that Arrow cannot hold is left out with a warning, or is an error if it is in `needs`.
    """
    pyarrow, pandas = needed("pyarrow", "Reading a pandas frame"), sys.modules["pandas"]
    repeated = set(frame.columns[frame.columns.duplicated()])
    problems = {
        column: "two columns have the same name" if column in repeated else _why_not_convertible(frame[column])
        for column in frame.columns
    }
    unusable = [column for column, problem in problems.items() if problem]
    for column in unusable:
        problem = f'{name}, column "{column}": {problems[column]}'
        if has_column(needs, str(column)):
            raise InputError(f"{problem}. {'Rename one' if column in repeated else 'Give the column one type'}.")
        warn_of("column-not-convertible", f"{problem}, so the column is left out.")
    usable = {column: kind for column, kind in frame.dtypes.items() if not problems[column]}
    # Categories that are intervals, as from `pandas.cut`, become text. Arrow would store them as pairs of numbers.
    intervals = [
        column for column, kind in usable.items() if isinstance(getattr(kind, "categories", None), pandas.IntervalIndex)
    ]

    def pieces() -> Iterator[Any]:
        # The type of a column of dicts is inferred from all its rows, because one piece may lack some of the keys.
        structs = {
            column: pyarrow.infer_type(frame[column].to_numpy(), from_pandas=True)
            for column, kind in usable.items()
            if kind == "O" and set(map(type, frame[column].dropna())) == {dict}
        }
        start, rows = 0, FIRST_ROWS
        while start < len(frame):
            piece = frame.iloc[start : start + rows].drop(columns=unusable)
            for column in intervals:
                piece[column] = piece[column].cat.rename_categories(str)
            table = pyarrow.Table.from_pandas(piece.rename_axis(index) if index else piece, preserve_index=bool(index))
            for column, kind in structs.items():
                table = table.set_column(piece.columns.get_loc(column), str(column), pyarrow.array(piece[column], kind))
            yield table
            start, rows = start + rows, max(FIRST_ROWS, PIECE_BYTES * rows // max(table.nbytes, 1))

    try:
        return Table(name, pieces(), False)
    except (pyarrow.ArrowException, OverflowError) as cause:
        raise InputError(f"{name}: {'; '.join(map(str, cause.args))}. Give the column one type, or drop it.") from cause


def arrow(name: str, source: Any) -> Table | None:
    """Converts a source of Arrow data, or returns None if the source is something else.

    pyarrow and Polars tables are read in place. Other sources are copied, because a stream can be read only once.
    """
    if is_a(source, "pandas", "Series") or is_a(source, "polars", "Series"):
        return None
    if is_a(source, "polars", "DataFrame", "LazyFrame"):
        # The Rust Arrow library cannot import Polars' layout of an all-null column, so such columns become text.
        polars = sys.modules["polars"]
        typed = [(polars.Null, polars.String), (polars.List(polars.Null), polars.List(polars.String))]
        source = source.cast(
            {column: new for column, kind in source.collect_schema().items() for old, new in typed if kind == old}
        )
    if is_a(source, "polars", "LazyFrame"):
        return Table(
            name, iter(source.collect_batches() if hasattr(source, "collect_batches") else [source.collect()]), False
        )
    for opener in "scanner", "to_reader":
        if not hasattr(source, "__arrow_c_stream__") and hasattr(source, opener):
            source = getattr(source, opener)()
    in_place = is_a(source, "pyarrow", "Table", "RecordBatch") or is_a(source, "polars", "DataFrame")
    return Table(name, iter([source]), in_place) if hasattr(source, "__arrow_c_stream__") else None
