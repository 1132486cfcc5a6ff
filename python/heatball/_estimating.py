"""The jobs that read labels."""

from collections.abc import Iterable
from typing import Any, Literal

from . import _labels, _native, _pools
from ._answers import Backtest, Estimates, Report
from ._calling import Names, Path, Progress, keywords, warn
from ._selection import Selection, opened


def estimate(
    selection: Selection | Path,
    labels: Any,
    *,
    label: Names | None = None,
    by: Names | None = None,
    every: Literal["day", "week", "month"] | None = None,
    versus: object = None,
    predicted: Names | None = None,
    threshold: float | None = None,
    quantiles: float | Iterable[float] | None = None,
    not_applicable: object = None,
    as_: Literal["class", "number"] | None = None,
    conflicts: Literal["error", "majority", "mean"] | None = None,
    unticked: Literal["none", "missing"] | None = None,
    level: float | None = None,
    as_of: int | Literal["labelled"] | None = None,
    margin: float | str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> Estimates:
    """Estimates the pool's mean or class shares, a model's metrics or a trend, with intervals.

    Args:
        selection: What `select` or `weigh` gave, or its file.
        labels: Files or a table with the id column, or a dict or a pandas Series by id.
        label: The column that holds the label, or several. By default a Series' name, or else `label`.
        by: Estimate for each value of these kept columns.
        every: Put the dates of `by` into periods.
        versus: Give each group less this one, or with "previous" less the one before it.
        predicted: Kept columns with a model's class, number or score. Later ones are compared with the first.
        threshold: The score from which a model says yes (0.5).
        quantiles: Of a numeric label, such as [0.5, 0.9].
        not_applicable: Labels that put a row outside the question.
        as_: Take the labels as classes or as numbers, whatever they look like.
        conflicts: What to do when one row has different labels.
        unticked: Whether an empty list means none of the classes, or no label.
        level: How often an interval should hold the truth (0.95).
        as_of: Give the figures as they were after this round, or after the last one that has labels.
        margin: Say how many more labels would bring the intervals within this much, such as 5 or "1%".
    """
    label = _labels.label_names(labels, label)
    given, selection = keywords(locals(), "selection", "labels"), opened(selection)
    with Progress(quiet) as progress:
        found = Estimates(
            _native.estimate(selection._native, selection._read_labels(labels, label, as_), given, progress)
        )
    warn(found.to_dict()["notices"])
    return found


def report(
    selection: Selection | Path,
    labels: Any = None,
    *,
    out: Path | None = None,
    label: Names | None = None,
    by: Names | None = None,
    every: Literal["day", "week", "month"] | None = None,
    versus: object = None,
    predicted: Names | None = None,
    threshold: float | None = None,
    quantiles: float | Iterable[float] | None = None,
    not_applicable: object = None,
    as_: Literal["class", "number"] | None = None,
    conflicts: Literal["error", "majority", "mean"] | None = None,
    unticked: Literal["none", "missing"] | None = None,
    level: float | None = None,
    as_of: int | Literal["labelled"] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> Report:
    """Makes one HTML page about a selection and, with labels, its estimates.

    It is written to `out`, if that is given. The rest is as for `estimate`.
    """
    label = _labels.label_names(labels, label)
    given, selection = keywords(locals(), "selection", "labels"), opened(selection)
    source = None if labels is None else selection._read_labels(labels, label, as_)
    with Progress(quiet) as progress:
        page, notices = _native.report(selection._native, source, given, progress)
    warn(notices)
    if out is not None:
        _native.save_page(page, out, source if isinstance(source, list) else [])
    return Report(page)


def backtest(
    pool: Any = None,
    labels: Any = None,
    *,
    budgets: int | Iterable[int] | None = None,
    methods: Names | None = None,
    trials: int | None = None,
    paper_trials: int | None = None,
    missing: float | None = None,
    label: Names | None = None,
    by: Names | None = None,
    every: Literal["day", "week", "month"] | None = None,
    versus: object = None,
    predicted: Names | None = None,
    threshold: float | None = None,
    quantiles: float | Iterable[float] | None = None,
    not_applicable: object = None,
    as_: Literal["class", "number"] | None = None,
    conflicts: Literal["error", "majority", "mean"] | None = None,
    unticked: Literal["none", "missing"] | None = None,
    level: float | None = None,
    oversample: str | None = None,
    size: str | None = None,
    groups: str | None = None,
    group_min: int | None = None,
    placement: Literal["heat", "spread", "random"] | None = None,
    id: str | None = None,
    features: Names | None = None,
    exclude: Names | None = None,
    prediction: str | None = None,
    seed: int | None = None,
    invalid: Literal["error", "skip"] | None = None,
    metric: Literal["euclidean", "cosine"] | None = None,
    dims: int | None = None,
    neighbors: int | None = None,
    graph_rows: int | Literal["all"] | None = None,
    graph: Path | None = None,
    cache: Path | None = None,
    weights: Literal["balanced", "paper", "eigen", "uniform"] | None = None,
    steps: int | None = None,
    eigenvectors: int | None = None,
    lambda_: float | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> Backtest:
    """On a pool whose labels are all known, measures the labels saved over random sampling.

    Args:
        pool: As for `select`.
        labels: Every row's label, as for `estimate`. By default the pool's own column `label`, which is no feature.
        budgets: The budgets to try (30, 100 and 300).
        methods: Any of "heatball", "random" and "paper" (all three).
        trials: Selections for each method and budget (50). The paper's method gets at most `paper_trials` (10).
        missing: Withhold this share of each selection's labels, at random.

    The rest is as for `select` and `estimate`.
    """
    if isinstance(labels, str) and labels in map(str, getattr(pool, "column_names", getattr(pool, "columns", []))):
        raise _native.InputError(f"labels= is a column of the pool. Give label={labels!r}.")
    label = _labels.label_names(labels, label)
    given = dict(locals())
    source, given["id"], index_is_id = _pools.pool(pool, id)
    known = [] if labels is None else _labels.labels(labels, given["id"] or "id", label, as_, None, index_is_id)
    with Progress(quiet) as progress:
        found = Backtest(_native.backtest(source, known, keywords(given, "pool", "labels"), progress))
    warn(found.to_dict()["notices"])
    return found
