"""Converts labels and lists of ids from any supported Python object.

Throughout this file, `key` is the name of the id column. The *pool* is the table of all records, a *selection* is the
rows chosen from it, and a *frame* is a pandas DataFrame.
"""

import numbers
import os
from collections.abc import Iterable, Mapping, Sized
from typing import Any

from ._calling import Names, warn_of
from ._inputs import arrow, has_column, is_a, is_positional, pandas_table, paths
from ._keywords import as_list
from ._native import InputError, Table


def plain(value: Any) -> Any:
    """Converts a NumPy or pandas value to a built-in type. Every kind of missing value becomes None."""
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
    """Converts ids to text, unless all are bytes, which the library formats. A float keeps its point, as in "215.0"."""
    found = [str(value) if isinstance(value, numbers.Number) and value == value else plain(value) for value in ids]
    return (
        found
        if all(isinstance(value, bytes) for value in found)
        else [value if value is None else str(value) for value in found]
    )


def label_list(name: str, values: Iterable[Any], kind: str | None) -> list[Any]:
    """Converts a column of labels to one type. Text mixed with numbers is an error unless `kind` (`as_=`) is given."""
    # A model's output of shape (n, 1) is one number for each row.
    found = [
        plain(value.item() if getattr(value, "shape", None) == (1,) and value.dtype.kind == "f" else value)
        for value in values
    ]
    kinds = {float if isinstance(value, int) else type(value) for value in found if value is not None}
    if list in kinds:
        return [value if value is None or isinstance(value, list) else [str(value)] for value in found]
    if len(kinds) > 1 and kind is None:
        text = next(value for value in found if isinstance(value, str | bytes))
        raise InputError(
            f'labels, column "{name}": {text!r} is text among numbers. Correct it, or give as_="number" or as_="class".'
        )
    return [value if value is None else str(value) for value in found] if len(kinds) > 1 else found


def listed_ids(source: Any, key: str | None, keyword: str) -> str | list[Any]:
    """Converts the argument named `keyword` to the path of a file of ids, or to a list of ids."""
    if source is None or isinstance(source, str | os.PathLike):
        return [] if source is None else os.fspath(source)
    if hasattr(source, "_native"):
        return id_list(source.ids)
    if (columns := getattr(source, "column_names", getattr(source, "columns", None))) is not None:
        named = [column for column in columns if str(column).lower() == (key or "id").lower()]
        if not named:
            raise InputError(f'{keyword}= has no column "{key or "id"}". Give the ids themselves, such as frame.index.')
        source = source[named[0]]
    found = source.to_pylist() if hasattr(source, "to_pylist") else as_list(source)
    if any(isinstance(plain(value), bool) for value in found):
        raise InputError(f"{keyword}= holds True and False. Give the ids, and not a mask.")
    return id_list(found)


def label_names(source: object, label: Names | None) -> list[str]:
    """The label columns: those that were given, or else the name of a Series, or else "label"."""
    if label is not None:
        return [str(name) for name in as_list(label)]
    series_name = getattr(source, "name", None) if is_a(source, "pandas", "Series") else None
    return ["label" if series_name is None else str(series_name)]


def check_index(index: Any, key: str, ids: list[Any] | None, index_is_id: bool | None) -> None:
    """Refuses or warns about an unnamed integer index, which may hold row positions that would be mistaken for ids."""
    if index.name is not None or index.inferred_type != "integer":
        return
    remedy = f'Call set_index("{key}") on their frame, or rename_axis("{key}") if the index does hold the ids.'
    are_all_selected = ids is not None and index.isin(ids).all()
    lacks_some = not all(value in index for value in ids or [])
    if is_positional(index) and not are_all_selected and (index_is_id is False or lacks_some):
        in_order = " For labels in the selection's order, give dict(zip(selection.ids, labels))." * bool(ids)
        raise InputError(f"labels: the index holds row positions, and not ids. {remedy}{in_order}")
    if not index_is_id:
        warn_of("index-taken-as-ids", f"The labels' index has no name, so it is used as the ids. {remedy}")


def has_ids(frame: Any, key: str) -> bool:
    """Whether the ids are in a column, and so not in the index. Label Studio's tasks carry them as `row_id`."""
    return has_column(frame.columns, key) or has_column(frame.columns, "row_id")


def check_same_rows(frame: Any, selected: Any) -> None:
    """Refuses labels whose index refers to other rows than the selection's ids do.

    Both frames are indexed by id. They are judged to disagree if their shared columns differ in most rows.
    """
    columns, rows = selected.columns.intersection(frame.columns), selected.index.intersection(frame.index)
    if frame.columns.is_unique and len(columns) > 0 and len(rows) > 0:
        expected, found = selected.loc[rows, columns], frame[~frame.index.duplicated()].loc[rows, columns]
        differs = (expected.astype(str) != found.astype(str)) & (expected.notna() | found.notna())
        if differs.any(axis=1).mean() > 0.5 and (differs.any() | (expected.astype(str).nunique() <= 1)).all():
            raise InputError(
                f'labels: the index refers to other rows than the selected ones: "{differs.sum().idxmax()}" differs. '
                "Give the labels the pool's index. If they are the same rows, give only the label column."
            )


def labels(
    source: Any,
    key: str,
    names: list[str],
    kind: str | None,
    ids: list[Any] | None,
    index_is_id: bool | None,
    rater: str | None,
) -> Table | list[str]:
    """Converts the labels in the columns `names` to a table, or to a list of paths.

    `ids` are the selected rows' ids, if they are known. `index_is_id` says whether the pool's ids were its index. `rater`
    names the column that says who gave each label.
    """
    raters = [rater] if rater else ["rater", "annotator"]
    if is_a(source, "pandas", "DataFrame", "Series"):
        if source.index.nlevels > 1:
            source = source.reset_index(name=names[0]) if source.ndim == 1 else source.reset_index()
        has_key = source.ndim == 2 and has_ids(source, key)
        if not has_key:
            check_index(source.index, key, ids, index_is_id)
        if source.ndim == 2:
            return pandas_table("labels", source, None if has_key else [key], [key, *names])
        columns = {key: source.index, names[0]: source}
    elif isinstance(source, Mapping):
        is_table = isinstance(source.get(key), Iterable) and all(name in source for name in names)
        columns = (
            {name: source[name] for name in [key, *names, *(name for name in raters if name in source)]}
            if is_table
            else {key: source, names[0]: source.values()}
        )
    elif (found := paths(source)) and (
        len(found) == 1 or len(found) != len(ids or []) or any("." in path or "/" in path for path in found)
    ):
        # A list with one plain word for each selected row is probably labels and not paths, so it is refused below.
        return found
    elif (table := arrow("labels", source)) is not None:
        return table
    else:
        by_id = "dict(zip(selection.ids, labels))" if ids else "a dict, such as dict(enumerate(labels)) for a matrix"
        raise InputError(
            f"labels: each label needs its row's id. Give a path, a DataFrame, one Series (pandas.concat joins several) or {by_id}."
        )
    values = [
        (name, label_list(name, items, kind) if name in names else id_list(items)) for name, items in columns.items()
    ]
    return Table.of_columns("labels", values)


def is_empty(source: object) -> bool:
    return isinstance(source, Sized) and not isinstance(source, str) and len(source) == 0
