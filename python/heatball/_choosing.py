"""The jobs that come before the labels: how many to buy, and for which rows."""

from typing import Any, Literal

from . import _labels, _native, _pools
from ._answers import Plan
from ._calling import Names, Path, Progress, keywords, warn
from ._selection import Selection


def select(
    pool: Any = None,
    budget: int | None = None,
    *,
    oversample: str | None = None,
    size: str | None = None,
    groups: str | None = None,
    group_min: int | None = None,
    previous: Selection | Path | None = None,
    add: int | None = None,
    skip: Any = None,
    accept_changes: bool = False,
    keep: Names | None = None,
    out: Path | None = None,
    force: bool = False,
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
) -> Selection:
    """Chooses rows to label, and weighs them.

    Args:
        pool: A path or a list of them; a pandas, Polars, pyarrow or DuckDB table; a NumPy matrix; or an Arrow stream.
        budget: How many rows to choose. With `previous`, the new total.
        oversample: A model's probability or predicted amount. Rows whose label is less certain are drawn more often.
        size: A column in proportion to which each row counts, such as views.
        groups: A column each of whose values gets at least `group_min` rows (30).
        previous: An earlier selection, whose rows are kept. Its file may be missing if it is also `out`.
        add: With `previous`, in place of `budget`: how many rows to add.
        skip: The ids of rows that cannot be labelled, or a file of them. Similar rows take their place.
        accept_changes: Go on although the features differ from those of `previous`.
        keep: The columns to copy to the selection. By default all but the vector features.
        out: Where to save the selection. `force` lets it replace one of several rounds, or other data.
        id: The unique key. By default the column `id`, else a pandas frame's index, else each row's position.
        features: The columns that describe a row. By default the one vector column, else all numbers and categories.
        exclude: Columns that are not features.
        prediction: A model's score, which guides the choice while every row keeps the same chance.
        seed: The draw (0).
        invalid: What to do with a vector that is null, ragged or not finite.
        quiet: Show no progress.

    `heatball select --help` explains the other keywords, under their flags.
    """
    given = dict(locals())
    if add is not None and previous is None:
        raise _native.InputError("add= has nothing to add to. Give previous=, or budget= for a first round.")
    held = previous._native if isinstance(previous, Selection) else None
    source, given["id"], index_is_id = _pools.pool(pool, id)
    options = keywords(given, "pool", "skip", "previous" if held else "")
    with Progress(quiet) as progress:
        found, notices = _native.select(source, held, _labels.listed_ids(skip, given["id"], "skip"), options, progress)
    warn(notices)
    return Selection(found, notices, index_is_id)


def weigh(
    pool: Any = None,
    rows: Any = None,
    *,
    keep: Names | None = None,
    out: Path | None = None,
    force: bool = False,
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
) -> Selection:
    """Weighs rows that were chosen some other way.

    `rows` holds their ids: a list, a table with the id column, or a file. The rest is as for `select`.
    """
    given = dict(locals())
    source, given["id"], index_is_id = _pools.pool(pool, id)
    with Progress(quiet) as progress:
        found, notices = _native.weigh(
            source, _labels.listed_ids(rows, given["id"], "rows"), keywords(given, "pool", "rows"), progress
        )
    warn(notices)
    return Selection(found, notices, index_is_id)


def plan(
    pool: Any = None,
    *,
    margin: float | str,
    share: float | str | None = None,
    sd: float | None = None,
    level: float | None = None,
    oversample: str | None = None,
    size: str | None = None,
    groups: str | None = None,
    group_min: int | None = None,
    id: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> Plan:
    """Says how many labels a margin needs, before any are bought.

    Args:
        pool: As for `select`. It is needed only for its size, and for `oversample`, `size` and `groups`.
        margin: How far the interval may reach either way, such as 5 or "1%".
        share: For a yes/no label, the share of yes that you expect (0.5, which needs the most labels).
        sd: For a numeric label, the standard deviation that you expect.
        level: How often the interval should hold the truth (0.95).
    """
    given = dict(locals())
    source, given["id"], _ = _pools.pool(pool, id)
    with Progress(quiet) as progress:
        found = Plan(_native.plan(source, keywords(given, "pool"), progress))
    warn(found.to_dict()["notices"])
    return found
