"""The functions that read labels and compute estimates from them.

The *pool* is the table of all records, and a *selection* is the rows chosen from it, each with a weight.
"""

from typing import Any, Unpack

from . import _labels, _native, _pools
from ._answers import Backtest, Estimates, Report
from ._calling import Names, Path, Progress, warn
from ._files import as_files
from ._keyword_types import BacktestKeywords, EstimateKeywords, ReportKeywords
from ._keywords import declared, encode_keywords
from ._selection import Selection, opened


@declared
def estimate(
    selection: Selection | Path,
    labels: Any,
    *,
    label: Names | None = None,
    threads: int | None = None,
    quiet: bool = False,
    **options: Unpack[EstimateKeywords],
) -> Estimates:
    """Estimates the pool's mean or class shares, a model's metrics or a trend, with intervals.

    Args:
        selection: The result of `select` or `weigh`, or its file. The "kept" columns are those that it copied from
            the pool.
        labels: Files or a table with the id column, or a dict or a pandas Series that is indexed by id.
        label: The column that holds the label, or several. By default the name of the Series, or else "label".
        threads: The number of threads. By default one for each core. It never changes the result.
        quiet: Do not show progress.
    """
    label = _labels.label_names(labels, label)
    selection = opened(selection)
    source, key = selection._read_labels(labels, label, options), selection._native.id_column()
    with as_files(None, options.get("join"), key) as (_, options["join"]), Progress(quiet) as progress:
        given = encode_keywords("estimate", options, label=label, threads=threads)
        found, notices = _native.estimate(selection._native, source, given, progress)
    warn(notices)
    return Estimates(found)


@declared
def report(
    selection: Selection | Path,
    labels: Any = None,
    *,
    out: Path | None = None,
    label: Names | None = None,
    threads: int | None = None,
    quiet: bool = False,
    **options: Unpack[ReportKeywords],
) -> Report:
    """Makes one HTML page about a selection and, with labels, its estimates.

    The page is written to `out`, if that is given. The other arguments are as for `estimate`.
    """
    label = _labels.label_names(labels, label)
    selection = opened(selection)
    source = None if labels is None else selection._read_labels(labels, label, options)
    key = selection._native.id_column()
    with as_files(None, options.get("join"), key) as (_, options["join"]), Progress(quiet) as progress:
        given = encode_keywords("report", options, out=out, label=label, threads=threads)
        page, notices = _native.report(selection._native, source, given, progress)
    warn(notices)
    if out is not None:
        _native.save_page(page, out, (source if isinstance(source, list) else []) + (options["join"] or []))
    return Report(page)


@declared
def backtest(
    pool: Any = None,
    labels: Any = None,
    *,
    label: Names | None = None,
    graph: Path | None = None,
    threads: int | None = None,
    quiet: bool = False,
    **options: Unpack[BacktestKeywords],
) -> Backtest:
    """Measures on a fully labelled pool how many labels heatball saves over random sampling.

    Args:
        pool: As for `select`.
        labels: Every row's label, as for `estimate`. By default the labels are read from the pool.
        label: The column that holds the label, as for `estimate`. It is not used as a feature.
        graph: A Parquet or CSV file of edges to use instead of `pool`, with source, target and optionally weight.
        threads: The number of threads. By default one for each core. It never changes the result.
        quiet: Do not show progress.
    """
    if isinstance(labels, str) and labels in map(str, getattr(pool, "column_names", getattr(pool, "columns", []))):
        raise _native.InputError(f"labels= is a column of the pool. Give label={labels!r}.")
    label = _labels.label_names(labels, label)
    source, options["id"], index_is_id = _pools.pool(pool, options.get("id"))
    if isinstance(options.get("learn"), bool):
        options["learn"] = [] if options["learn"] else None
    key, kind = options["id"] or "id", options.get("as_")
    known = [] if labels is None else _labels.labels(labels, key, label, kind, None, index_is_id, options.get("rater"))
    with as_files(None, options.get("join"), key) as (_, options["join"]), Progress(quiet) as progress:
        given = encode_keywords("backtest", options, label=label, graph=graph, threads=threads)
        found, notices = _native.backtest(source, known, given, progress)
    warn(notices)
    return Backtest(found)
