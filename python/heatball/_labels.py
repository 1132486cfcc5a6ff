"""Labels and lists of ids, from whatever holds them."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sized
from typing import Any

from ._calling import Names, several, warn
from ._inputs import arrow, has_column, is_a, is_positional, pandas_table, paths
from ._native import InputError, Table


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
    # A model's output of shape (n, 1) is one number for each row.
    found = [
        plain(own.item() if getattr(own, "shape", None) == (1,) and own.dtype.kind == "f" else own) for own in values
    ]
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
    if hasattr(source, "_native"):
        return id_list(source.ids)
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


def check_index(index: Any, key: str, ids: list[Any] | None, index_is_id: bool | None) -> None:
    """An unnamed index of integers may be the rows' positions, which would pass for other rows' ids."""
    if index.name is not None or index.inferred_type != "integer":
        return
    remedy = f'Call set_index("{key}") on their frame, or rename_axis("{key}") if the index does hold the ids.'
    are_all_selected = ids is not None and index.isin(ids).all()
    lacks_some = not all(own in index for own in ids or [])
    if is_positional(index) and not are_all_selected and (index_is_id is False or lacks_some):
        in_order = " For labels in the selection's order, give dict(zip(selection.ids, labels))." * bool(ids)
        raise InputError(f"labels: the index only counts the rows. {remedy}{in_order}")
    if not index_is_id:
        warn([f"The labels' index has no name, and is taken for the ids. {remedy}"])


def has_ids(frame: Any, key: str) -> bool:
    """Whether the ids are in a column, and so not in the index. Label Studio's tasks carry them as `row_id`."""
    return has_column(frame.columns, key) or has_column(frame.columns, "row_id")


def check_same_rows(frame: Any, selected: Any) -> None:
    """Both frames are indexed by id. Where they have columns in common, those show whether the ids mean the same rows."""
    columns, rows = selected.columns.intersection(frame.columns), selected.index.intersection(frame.index)
    if frame.columns.is_unique and len(columns) > 0 and len(rows) > 0:
        own, theirs = selected.loc[rows, columns], frame[~frame.index.duplicated()].loc[rows, columns]
        differs = (own.astype(str) != theirs.astype(str)) & (own.notna() | theirs.notna())
        if differs.any(axis=1).mean() > 0.5 and (differs.any() | (own.astype(str).nunique() <= 1)).all():
            raise InputError(
                f'labels: the index leads to other rows than the selected ones, as "{differs.sum().idxmax()}" shows. '
                "Index the labels as the pool was. If they are the same rows, give the label's column alone."
            )


def labels(
    source: Any, key: str, names: list[str], kind: str | None, ids: list[Any] | None, index_is_id: bool | None
) -> Table | list[str]:
    """`ids` are those that are looked for, if they are known. `index_is_id` is as the pool had it."""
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
        by_id = "dict(zip(selection.ids, labels))" if ids else "a dict, such as dict(enumerate(labels)) for a matrix"
        raise InputError(
            f"labels: each label needs its row's id. Give a path, a DataFrame, one Series (pandas.concat joins several) or {by_id}."
        )
    values = [(name, id_list(own) if name == key else label_list(name, own, kind)) for name, own in columns.items()]
    return Table.of_columns("labels", values)


def is_empty(source: object) -> bool:
    return isinstance(source, Sized) and not isinstance(source, str) and len(source) == 0
