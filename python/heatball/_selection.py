"""The `Selection` class: the rows chosen from a pool (the table of all records), and how they are saved and exported."""

import json
from collections.abc import Mapping
from typing import Any, Unpack

from . import _labels, _native
from ._calling import Names, NativeNotice, Path, Progress, warn
from ._inputs import is_a, needed
from ._keyword_types import ExportKeywords
from ._keywords import as_list, declared, encode_keywords
from ._tables import Rows, as_html, as_text

# The number of rows that a selection shows when it is printed, which fits on one screen.
SHOWN_ROWS = 10
# The number of feature columns that it names, which fits on a line or two.
SHOWN_FEATURES = 12


class Selection:
    """Chosen rows and their weights, from `select`, `weigh` or `load`.

    Each call of `select` adds a round of rows. Earlier rounds come first. Within a round the rows are ordered so that
    the first few are also well spread over the pool. A selection can be pickled, and any library that accepts an Arrow
    stream can read it.
    """

    def __init__(self, native: _native.Selection, notices: list[NativeNotice], index_is_id: bool | None = None) -> None:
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
        """The dict that `heatball select --json` prints. Notices are not saved, so a loaded selection has none."""
        messages, codes = [notice[1] for notice in self._notices], [notice[0] for notice in self._notices]
        return {**json.loads(self._native.summary()), "notices": messages, "notice_codes": codes}

    def to_arrow(self) -> Any:
        """The rows as a pyarrow Table: the id, the columns copied from the pool, and the `sample_` columns."""
        return needed("pyarrow", "to_arrow").table(self)

    def to_pandas(self) -> Any:
        """The rows as a pandas DataFrame."""
        needed("pandas", "to_pandas")
        return needed("pyarrow", "to_pandas").table(self).to_pandas()

    def to_polars(self) -> Any:
        """The rows as a Polars DataFrame."""
        return needed("polars", "to_polars").DataFrame(self._native.rows())

    def save(self, out: Path, *, force: bool = False) -> None:
        """Writes the selection as a Parquet file, which `load` and the command can read.

        Without `force`, it refuses to replace other data, or a selection of several rounds that this one does not
        extend.
        """
        self._native, notices = self._native.save(out, force)
        warn(notice for notice in notices if notice not in self._notices)

    @declared
    def export(
        self,
        out: Path,
        *,
        unlabelled: bool = False,
        survey: bool = False,
        labels: Any = None,
        threads: int | None = None,
        quiet: bool = False,
        **options: Unpack[ExportKeywords],
    ) -> int:
        """Writes the rows for a labelling team, and returns their number.

        Args:
            out: The file to write.
            unlabelled: Export only the rows that have no `label` in `labels` yet.
            survey: Export the labelled rows for R, Stata or svy, with expansion weights, strata and sampling units.
            labels: The existing labels, as for `estimate`. A folder that is empty or missing has no labels.
            threads: The number of threads. By default one for each core. It never changes the result.
            quiet: Do not show progress.
        """
        # `label` may be an array of column names. `encode_keywords` refuses arrays, so it is converted to a list first.
        label = options["label"] = None if options.get("label") is None else as_list(options["label"])
        given = encode_keywords("export", options, out=out, survey=survey, threads=threads)
        if unlabelled + survey != (labels is not None) or labels is not None and label is None:
            raise _native.InputError("labels= and label= must be given together with unlabelled=True or survey=True.")
        has_none = labels is None or unlabelled and _labels.is_empty(labels)
        source = (
            None if has_none else self._read_labels(labels, label, options if survey else {**options, "as_": "class"})
        )
        with Progress(quiet) as progress:
            rows, notices = self._native.export(out, source, given, progress)
        warn(notices)
        return rows

    def _read_labels(self, source: Any, label: Names | None, options: Mapping[str, Any]) -> _native.Table | list[str]:
        key, names = self._native.id_column(), _labels.label_names(source, label)
        table = _labels.labels(
            source, key, names, options.get("as_"), self.ids, self._index_is_id, options.get("rater")
        )
        if is_a(source, "pandas", "DataFrame") and source.index.nlevels == 1 and not _labels.has_ids(source, key):
            features = [name for name in self.summary["features"] if name not in names]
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
        summary = self.summary
        features = ", ".join(summary["features"][:SHOWN_FEATURES])
        if len(summary["features"]) > SHOWN_FEATURES:
            features += f" and {len(summary['features']) - SHOWN_FEATURES:,} more"
        heading = f"A selection of {len(self):,} of {summary['rows']:,} rows"
        heading += f" (features: {features})" if features else ""
        return heading + (", which starts:" if len(self) > SHOWN_ROWS else ":"), [rows]

    def __repr__(self) -> str:
        return as_text(*self._shown())

    def _repr_html_(self) -> str:
        return as_html(*self._shown())


def load(path: Path) -> Selection:
    """Reads a selection that the module or the command wrote, in this release or an earlier one."""
    return Selection(_native.Selection.open(path), [])


def opened(selection: Selection | Path) -> Selection:
    """Returns the selection itself, or loads it if it is a path."""
    if not isinstance(selection, Selection | str) and not hasattr(selection, "__fspath__"):
        raise _native.InputError(
            f"selection= is a {type(selection).__name__}. Give what `select` returned, or its file."
        )
    return selection if isinstance(selection, Selection) else load(selection)
