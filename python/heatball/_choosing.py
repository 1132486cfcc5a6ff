"""The functions that are called before labelling: how many labels to collect, and for which rows.

The *pool* is the table of all records, and a *selection* is the rows chosen from it, each with a weight.
"""

from typing import Any, Unpack

from . import _labels, _native, _pools
from ._answers import Plan
from ._calling import Path, Progress, warn
from ._files import as_files
from ._keyword_types import PlanKeywords, SelectKeywords, WeighKeywords
from ._keywords import declared, encode_keywords
from ._selection import Selection


@declared
def select(
    pool: Any = None,
    budget: int | None = None,
    *,
    previous: Selection | Path | None = None,
    add: int | None = None,
    skip: Any = None,
    out: Path | None = None,
    force: bool = False,
    graph: Path | None = None,
    threads: int | None = None,
    quiet: bool = False,
    **options: Unpack[SelectKeywords],
) -> Selection:
    """Chooses rows to label, and assigns each a weight.

    Args:
        pool: A path or a list of paths; a pandas, Polars, pyarrow or DuckDB table; a NumPy matrix; or an Arrow stream.
            If a table in memory has no id column, its ids are a pandas frame's index, or else the rows' positions.
            A selection may be the pool too, and the weights then refer to that selection's pool.
        budget: The number of rows to choose, or of units with `unit`. With `previous`, it is the new total.
        previous: An earlier selection to add to. Its rows stay selected. Its file may be missing if it is also `out`.
        add: The number of rows to add to `previous`, instead of `budget`.
        skip: The ids of rows that cannot be labelled, or a file of them. Similar rows replace them.
        out: Where to save the selection.
        force: Replace `out` even if it is a selection of several rounds, or other data.
        graph: A Parquet or CSV file of edges to use instead of `pool`, with source, target and optionally weight.
        threads: The number of threads. By default one for each core. It never changes the result.
        quiet: Do not show progress.
    """
    if add is not None and previous is None:
        raise _native.InputError("add= needs an earlier selection. Give previous=, or budget= for a first round.")
    in_memory, file = (previous._native, None) if isinstance(previous, Selection) else (None, previous)
    first = pool if isinstance(pool, Selection) else None
    source, options["id"], index_is_id = _pools.pool(None if first else pool, options.get("id"))
    with (
        as_files(first, options.get("join"), options["id"]) as (file_of_first, options["join"]),
        Progress(quiet) as progress,
    ):
        source = [file_of_first] if file_of_first else source
        learn, key, names = options.pop("learn", None), options["id"] or "id", [options.get("label") or "label"]
        if learn is not None:
            learn = _labels.labels(learn, key, names, options.get("as_"), None, index_is_id, None)
        given = encode_keywords(
            "select", options, budget=budget, add=add, previous=file, out=out, force=force, graph=graph, threads=threads
        )
        skipped = _labels.listed_ids(skip, options["id"], "skip")
        found, notices = _native.select(source, in_memory, skipped, learn, given, progress)
    warn(notices)
    return Selection(found, notices, index_is_id)


@declared
def weigh(
    pool: Any = None,
    rows: Any = None,
    *,
    out: Path | None = None,
    force: bool = False,
    graph: Path | None = None,
    threads: int | None = None,
    quiet: bool = False,
    **options: Unpack[WeighKeywords],
) -> Selection:
    """Assigns weights to rows that were chosen some other way.

    `rows` holds their ids: a list, a table with the id column, or a file. The other arguments are as for `select`.
    """
    source, options["id"], index_is_id = _pools.pool(pool, options.get("id"))
    with as_files(None, options.get("join"), options["id"]) as (_, options["join"]), Progress(quiet) as progress:
        given = encode_keywords("weigh", options, out=out, force=force, graph=graph, threads=threads)
        found, notices = _native.weigh(source, _labels.listed_ids(rows, options["id"], "rows"), given, progress)
    warn(notices)
    return Selection(found, notices, index_is_id)


@declared
def plan(
    pool: Any = None,
    *,
    margin: float | str | None = None,
    threads: int | None = None,
    quiet: bool = False,
    **options: Unpack[PlanKeywords],
) -> Plan:
    """Works out how many labels a margin of error or a claim needs, before you collect any.

    Args:
        pool: As for `select`. It is used only for its number of rows, and for `oversample`, `size`, `groups` and `unit`.
        margin: The margin of error that you want, which is half the interval's width, such as 5 or "1%".
        threads: The number of threads. By default one for each core. It never changes the result.
        quiet: Do not show progress.
    """
    if margin is None and options.get("above") is None and options.get("below") is None:
        raise _native.InputError("plan needs a goal. Give margin=, above= or below=.")
    source, options["id"], _ = _pools.pool(pool, options.get("id"))
    with as_files(None, options.get("join"), options["id"]) as (_, options["join"]), Progress(quiet) as progress:
        found, notices = _native.plan(
            source, encode_keywords("plan", options, margin=margin, threads=threads), progress
        )
    warn(notices)
    return Plan(found)
