"""Writes inputs that the library reads only from files to temporary ones: joined tables, and a selection as a pool.

The *pool* is the table of all records, and a *selection* is the rows chosen from it, each with a weight.
"""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import Any

from ._inputs import is_a, is_positional, needed
from ._native import InputError
from ._selection import Selection


def _as_table(source: Any, key: str) -> Any:
    """A pyarrow table. The index of a pandas object is its id column, unless it has a column of that name."""
    pyarrow = needed("pyarrow", "Joining a table in memory")
    if is_a(source, "pandas", "Series", "DataFrame"):
        frame = source.to_frame() if is_a(source, "pandas", "Series") else source
        if key not in frame.columns:
            if is_positional(frame.index):
                remedy = f"Add it, or name the index with rename_axis({key!r}) if the ids are positions."
                raise InputError(f"join: the table has no column {key!r}. {remedy}")
            frame = frame.reset_index(names=key)
        try:
            return pyarrow.Table.from_pandas(frame, preserve_index=False)
        except pyarrow.ArrowException as cause:
            raise InputError(f"join: {'; '.join(map(str, cause.args))}. Give the column one type.") from cause
    if not hasattr(source, "__arrow_c_stream__"):
        raise InputError(f"join: a {type(source).__name__} cannot be read. Give a path or a DataFrame.")
    return pyarrow.table(source)


@contextlib.contextmanager
def as_files(first: Selection | None, join: Any, key: str | None) -> Iterator[tuple[str | None, list[str] | None]]:
    """Yields a path for the selection `first`, and one for each table of `join`. `key` names the id column."""
    with contextlib.ExitStack() as cleanup:

        def saved(source: Any, name: str) -> str:
            if isinstance(source, str | os.PathLike):
                return os.fsdecode(source)
            path = os.path.join(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="heatball-")), name)
            if isinstance(source, Selection):
                source._native.save(path, False)
            else:
                needed("pyarrow.parquet", "Joining a table in memory").write_table(_as_table(source, key or "id"), path)
            return path

        key = key if first is None else first._native.id_column()
        tables = [] if join is None else join if isinstance(join, list | tuple) else [join]
        paths = [saved(table, f"join-{number}.parquet") for number, table in enumerate(tables, 1)]
        yield None if first is None else saved(first, "first-phase.parquet"), paths or None
