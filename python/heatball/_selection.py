"""A selection, and its way to and from files."""

import json
from typing import Any, Literal

from . import _labels, _native
from ._calling import Names, Path, Progress, keywords, warn
from ._inputs import is_a, needed
from ._tables import Rows, as_html, as_text

SHOWN_ROWS = 10


class Selection:
    """Chosen rows and their weights, from `select`, `weigh` or `load`.

    Earlier rounds come first, and any first part of a round is well spread. It pickles, and any library that takes an
    Arrow stream reads it.
    """

    def __init__(self, native: _native.Selection, notices: list[str], index_is_id: bool | None = None) -> None:
        self._native, self._notices, self._index_is_id = native, notices, index_is_id

    @property
    def ids(self) -> list[Any]:
        """Each row's id, in the type of the pool's id column."""
        return self._native.ids()

    @property
    def weights(self) -> list[float]:
        """Each row's weight. They add up to 1, and a row that has left the pool has 0."""
        return self._native.weights()

    @property
    def summary(self) -> dict[str, Any]:
        """What `heatball select --json` prints. A file does not keep the notices."""
        return {**json.loads(self._native.summary()), "notices": list(self._notices)}

    def to_arrow(self) -> Any:
        """The rows as a pyarrow Table: the id, the kept columns, and those that start with `sample_`."""
        return needed("pyarrow", "to_arrow").table(self)

    def to_pandas(self) -> Any:
        """The rows as a pandas DataFrame."""
        needed("pandas", "to_pandas")
        return needed("pyarrow", "to_pandas").table(self).to_pandas()

    def to_polars(self) -> Any:
        """The rows as a Polars DataFrame."""
        return needed("polars", "to_polars").DataFrame(self._native.rows())

    def save(self, out: Path, *, force: bool = False) -> None:
        """Writes Parquet that `load` and the command read.

        Only with `force` does it replace other data, or a selection of several rounds that this one does not extend.
        """
        self._native, notices = self._native.save(out, force)
        warn(notice for notice in notices if notice not in self._notices)

    def export(
        self,
        out: Path,
        *,
        format: Literal["csv", "xlsx", "jsonl", "label-studio"] | None = None,
        columns: Names | None = None,
        label: Names | None = None,
        choices: Names | None = None,
        unlabelled: bool = False,
        labels: Any = None,
        unticked: Literal["none", "missing"] | None = None,
        not_applicable: object = None,
        round: int | Literal["latest"] | None = None,
        force: bool = False,
        encoding: str | None = None,
        decimal: Literal["point", "comma"] | None = None,
        threads: int | None = None,
        quiet: bool = False,
    ) -> int:
        """Writes the rows for a labelling team, and returns how many they are.

        Args:
            out: The file. Its name sets `format`: .csv, .xlsx, .jsonl, or .json for Label Studio.
            columns: The kept columns that labellers see. By default all, and the weight.
            label: An empty column to fill in.
            choices: What a workbook's drop-down list offers there.
            unlabelled: Only the rows that have no `label` in `labels` yet.
            labels: The labels so far, as for `estimate`. A folder that is empty or missing holds none.
            not_applicable: Labels there that put a row outside the question.
            round: Only the rows that one round added.
            force: Replace a file even if it may hold labels.
        """
        given = keywords(locals(), "self", "labels")
        if unlabelled != (labels is not None) or unlabelled and label is None:
            raise _native.InputError("unlabelled=True, labels= and label= go together. Give all three.")
        source = None if labels is None or _labels.is_empty(labels) else self._read_labels(labels, label, "class")
        with Progress(quiet) as progress:
            rows, notices = self._native.export(out, source, given, progress)
        warn(notices)
        return rows

    def _read_labels(self, source: Any, label: Names | None, kind: str | None) -> _native.Table | list[str]:
        key, names = self._native.id_column(), _labels.label_names(source, label)
        table = _labels.labels(source, key, names, kind, self.ids, self._index_is_id)
        if is_a(source, "pandas", "DataFrame") and source.index.nlevels == 1 and not _labels.has_ids(source, key):
            features = [own for own in self.summary["features"] if own not in names]
            _labels.check_same_rows(source, self.to_pandas().set_index(key).filter(features))
        return table

    def __len__(self) -> int:
        return len(self.weights)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._native.rows().__arrow_c_stream__(requested_schema)

    def _shown(self) -> tuple[str, list[Rows]]:
        columns = {
            name: cells
            for name, cells in self._native.head(SHOWN_ROWS)
            if not name.startswith("sample_") or name == "sample_round"
        }
        rows = [
            {**dict(zip(columns, cells, strict=True)), "sample_weight": weight}
            for *cells, weight in zip(*columns.values(), self.weights, strict=False)
        ]
        return (
            f"A selection of {len(self):,} of {self.summary['rows']:,} rows{', which starts:' if len(self) > SHOWN_ROWS else ':'}",
            [rows],
        )

    def __repr__(self) -> str:
        return as_text(*self._shown())

    def _repr_html_(self) -> str:
        return as_html(*self._shown())


def load(path: Path) -> Selection:
    """Reads a selection that the module or the command wrote, in this release or an earlier one."""
    return Selection(_native.Selection.open(path), [])


def opened(selection: Selection | Path) -> Selection:
    if not isinstance(selection, Selection | str) and not hasattr(selection, "__fspath__"):
        raise _native.InputError(
            f"selection= is a {type(selection).__name__}. Give what `select` returned, or its file."
        )
    return selection if isinstance(selection, Selection) else load(selection)
