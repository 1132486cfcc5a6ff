"""`heatball select` for a pool that only a cluster can read.

    spark-submit pipelines/spark_select.py s3a://lake/events --budget 500 --out selection.parquet
    spark-submit pipelines/spark_select.py --table events --where "day >= '2026-01-01'" --budget 500 --out s.parquet

The *pool* is the table that rows are selected from. heatball builds its graph on a random subset of a large pool,
which it picks by the hash of each row's id. Picking that subset is called *thinning*.

Spark does the only work that grows with the pool: it counts the rows, checks the ids and vectors, and thins the pool.
The driver then runs heatball on the rows that are left, and gets the same selection as a single machine would.
Only DataFrame operations run on the executors. The driver needs pyarrow, and heatball on the PATH or in $HEATBALL.

In a notebook:

    from heatball.spark import select
    summary = select(frame, budget=500, out="selection.parquet")
"""

from __future__ import annotations

import argparse
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import PySparkException
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

# The thinned rows come to the driver in pieces of about this size, under Spark's default limit on one result.
PIECE_BYTES = 512 << 20
# heatball reads the value of a `key=value` folder as one of these types, or else as text. Spark infers more types, and
# would read version=1.10 as the number 1.1.
PARTITION_TYPES = T.IntegerType, T.LongType, T.DateType
# Matches everything except the numbers in a vector that was printed as text, as in `array([1., 2.], dtype=float32)`.
AROUND_NUMBERS = r"^\s*(array|tensor|DenseVector)|,\s*\w+=.*$|np\.\w+|[\[\](){},\s\u00a0]"
# Rows are counted in buckets by the logarithm of their priority, with this many buckets for each doubling. At most two
# buckets too many are collected, which is about a fifth more rows than heatball keeps.
BUCKETS_IN_AN_OCTAVE = 8
# The number of hashes below a bound is binomial. The bound allows for this many standard deviations, plus these few rows.
MARGIN_DEVIATIONS, MARGIN_ROWS = 8, 32
# The names of temporary columns, which no pool is likely to have.
POSITION, KEPT_UNIT = "_heatball_position", "_heatball_kept_unit"


class SelectError(Exception):
    """A failure, with the exit status that heatball would give it."""

    def __init__(self, message: str, status: int = 2) -> None:
        super().__init__(message)
        self.status = status


@dataclass
class Unequal:
    """The columns that make inclusion probabilities unequal, and heatball's constants for thinning by them.

    `src/pipeline/cluster.rs` fills this in, and names the source of each constant.
    """

    score: str | None
    size: str | None
    groups: str | None
    group_rows: int
    max_groups: int
    missing_group: str
    min_amount: float
    max_amount: float
    max_probability: float
    min_mean_probability: float
    min_mean_amount: float
    probability_shrinkage: float
    amount_shrinkage: float
    share_rounding: float


@dataclass
class Judges:
    """The columns of models' verdicts, and heatball's limits on their classes."""

    columns: list[str]
    max_classes: int
    max_class_code: int


@dataclass
class Units:
    """The column of the rows that are labelled together, and heatball's limits on those units."""

    column: str
    max_rows: int | None
    max_whole_rows: int
    min_units: int
    min_group_units: int
    required: list[int]


@dataclass
class Plan:
    """What heatball needs from the pool, as `heatball select --plan` prints it."""

    id: str
    vectors: dict[str, int]
    columns: list[str]
    prediction: str | None
    skip_invalid: bool
    graph_rows: int
    required: list[int]
    unequal: Unequal | None
    judges: Judges | None
    units: Units | None


def select(frame: DataFrame, *flags: object, **options: object) -> dict[str, Any]:
    """Selects from a DataFrame, and returns what `heatball select --json` prints.

    Options are the command's flags: `budget=500`, `features=["a", "b"]`, `force=True`. Raises SelectError.
    """
    words = [str(flag) for flag in flags]
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words.append(f"{flag}={','.join(value) if isinstance(value, list | tuple) else value}")
    summary: dict[str, Any] = json.loads(run(frame, words if "--json" in words else [*words, "--json"]))
    return summary


def run(frame: DataFrame, flags: Sequence[str]) -> str:
    """Thins the frame, runs heatball on what is left, and returns its output."""
    with tempfile.TemporaryDirectory(prefix="heatball-") as scratch:
        # heatball resolves the columns and checks the flags, on a few rows, before the cluster does any work.
        sample = Path(scratch, "pool.parquet")
        pq.write_table(to_arrow(first_rows(frame)), sample)
        asked = json.loads(heatball(sample, [*flags, "--plan"]))
        kinds = {"unequal": Unequal, "judges": Judges, "units": Units}
        plan = Plan(**{**asked, **{key: asked.get(key) and kind(**asked[key]) for key, kind in kinds.items()}})
        whole = count_and_check(frame, plan)
        thin(frame, plan, whole, sample)
        return heatball(sample, flags)


def heatball(pool: Path, flags: Sequence[str]) -> str:
    binary = os.environ.get("HEATBALL", "heatball")
    # The Python package ships this file as heatball.spark. It also ships the command, which may not be on the PATH.
    command = (
        [sys.executable, "-m", "heatball"] if __package__ == "heatball" and "HEATBALL" not in os.environ else [binary]
    )
    try:
        done = subprocess.run([*command, "select", str(pool), *flags], capture_output=True, text=True, check=False)
    except OSError as cause:
        raise SelectError(f"cannot run {binary}: {cause}. Install it on the driver, or set HEATBALL.", 1) from cause
    log, failed, message = done.stderr.replace(str(pool), "the pool").rpartition("error: ")
    if done.returncode:
        sys.stderr.write(log)
        raise SelectError(
            message.strip() or f"heatball ended with status {done.returncode}", 2 if done.returncode == 2 else 1
        )
    sys.stderr.write(log + failed + message)
    return done.stdout


def paths(schema: T.StructType, above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], T.DataType]]:
    """The path of each column and nested struct field, as a tuple of names, with its type. A name may contain dots."""
    for field in schema:
        yield (*above, field.name), field.dataType
        if isinstance(field.dataType, T.StructType):
            yield from paths(field.dataType, (*above, field.name))


def column(name: str, frame: DataFrame) -> Column:
    """A column by its own name, or else a struct's field by its dotted name."""
    parts = (
        (name,) if name in frame.columns else next(path for path, _ in paths(frame.schema) if ".".join(path) == name)
    )
    return F.col(".".join("`" + part.replace("`", "``") + "`" for part in parts))


def type_of(name: str, frame: DataFrame) -> T.DataType:
    return frame.select(column(name, frame)).schema[0].dataType


def first_rows(frame: DataFrame) -> DataFrame:
    """A few rows for heatball to choose the columns from. Each vector column has a value in some of them."""
    vectors = [".".join(path) for path, kind in paths(frame.schema) if isinstance(kind, T.ArrayType | VectorUDT)]
    filled = (frame.where(column(name, frame).isNotNull()).limit(128) for name in vectors)
    return reduce(DataFrame.union, filled, frame.limit(8))


def to_arrow(frame: DataFrame) -> pa.Table:
    table: pa.Table = frame.toArrow()
    return table.replace_schema_metadata(None)


def quoted(text: str) -> str:
    """The text in double quotes, with escapes for the characters that could command a terminal or reorder the line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in json.dumps(text, ensure_ascii=False))


def text_of(frame: DataFrame, name: str) -> Column:
    """An id or a group as the text that heatball uses. Binary values become hex digits, or a UUID if they have 16 bytes."""
    value = column(name, frame)
    text = value.cast("string")
    if not isinstance(type_of(name, frame), T.BinaryType):
        return text
    digits = F.regexp_replace(F.lower(F.hex(value)), "^(.{8})(.{4})(.{4})(.{4})(.{12})$", "$1-$2-$3-$4-$5")
    printable = F.is_valid_utf8(text) & ~text.rlike(r"[\x00-\x08\x0B\x0C\x0E-\x1F]")
    return F.when(printable, text).otherwise(digits)


def vector_of(frame: DataFrame, name: str) -> Column:
    """A vector column as a list of numbers. The pool may hold it as text, or as BigQuery's list of one-field structs."""
    vector, kind = column(name, frame), type_of(name, frame)
    if isinstance(kind, T.StringType | T.BinaryType):
        items = F.split(F.trim(F.regexp_replace(vector.cast("string"), AROUND_NUMBERS, " ")), " +")
        return F.transform(items, lambda item: item.try_cast("double"))
    if isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.StructType):
        return vector[kind.elementType.names[0]]
    return vector


def fault(frame: DataFrame, name: str, width: int) -> Column:
    """The message that heatball would give for a row whose vector is invalid, or null if the vector is valid."""
    vector = vector_of(frame, name)
    kind = frame.select(vector).schema[0].dataType
    values, length, misfit = vector, F.size(vector), F.lit(False)
    if not isinstance(kind, T.ArrayType):
        fields = F.unwrap_udt(vector) if isinstance(kind, VectorUDT) else vector
        values, sparse = fields["values"], fields["type"] == 0
        length = F.when(sparse, fields["size"]).otherwise(F.size(values))
        outside = (F.array_min(fields["indices"]) < 0) | (F.array_max(fields["indices"]) >= length)
        misfit = sparse & (outside | (F.size(fields["indices"]) != F.size(values)))
    # Spark orders NaN above every number, so the minimum and maximum reveal both NaN and infinity.
    ends = F.abs(F.array_min(values).cast("double")), F.abs(F.array_max(values).cast("double"))
    # `array_contains` returns null if the value is absent and the array holds a null. That is far faster than `exists`.
    null_item = F.array_contains(values.cast("array<double>"), math.inf).isNull()
    return (
        F.when(vector.isNull() | values.isNull(), "the vector is null")
        .when(misfit, "the sparse vector's indices do not fit its size and values")
        .when(length != width, F.format_string(f"the vector has %d numbers where the others have {width}", length))
        .when(null_item, "the vector holds a null")
        .when(F.greatest(*ends) >= math.inf, "the vector holds NaN or infinity")
    )


def is_valid(frame: DataFrame, plan: Plan) -> Column:
    return reduce(Column.__and__, (fault(frame, *vector).isNull() for vector in plan.vectors.items()), F.lit(True))


def count_and_check(frame: DataFrame, plan: Plan) -> dict[str, Any]:
    """Counts the rows and checks them, in one pass over the pool and one shuffle of its ids."""
    text, valid = text_of(frame, plan.id), is_valid(frame, plan)
    nameless = text.isNull() | (text == "")
    score, size = number(frame, plan.prediction, 0), number(frame, plan.unequal.size if plan.unequal else None, 1)
    unscored = valid & (score.isNull() | (F.abs(score) >= math.inf))
    flags = frame.select(
        text.alias("id"),
        valid.alias("valid"),
        nameless.alias("nameless"),
        unscored.alias("unscored"),
        score.alias("score"),
        size.alias("size"),
    )
    found: Row = flags.agg(
        F.count("*").alias("rows"),
        F.count_if("nameless").alias("nameless"),
        F.count_if("valid").alias("valid"),
        F.bit_xor(F.when(F.col("valid"), F.xxhash64("id"))).alias("ids_hash"),
        F.min(F.when(~F.col("valid"), F.col("id"))).alias("invalid_id"),
        F.min(F.when(F.col("unscored"), F.col("id"))).alias("unscored_id"),
        F.try_divide(
            F.sum(F.when(F.col("valid"), F.col("score") * F.col("size"))), F.sum(F.when(F.col("valid"), F.col("size")))
        ).alias("mean"),
    ).collect()[0]
    if found["nameless"]:
        raise SelectError(
            f'column "{plan.id}": the id is missing in {found["nameless"]:,} rows. Give every row an id, or name another key with --id.'
        )
    if found["valid"] < found["rows"] and not (plan.skip_invalid and found["valid"]):
        faults = (
            frame.where(text == found["invalid_id"])
            .where(~valid)
            .select(*(fault(frame, *v) for v in plan.vectors.items()))
        )
        name, problem = next(pair for pair in zip(plan.vectors, faults.take(1)[0], strict=True) if pair[1])
        raise SelectError(
            f'id {quoted(found["invalid_id"])}, column "{name}": {problem}. Fix the row, or leave such rows out with --invalid skip.'
        )
    counted = frame if found["valid"] == found["rows"] else frame.where(valid)
    auxiliary = plan.unequal and auxiliary_totals(counted, plan.id, plan.unequal)
    if found["unscored_id"] is not None:
        place = f'id {quoted(found["unscored_id"])}, column "{plan.prediction}"'
        raise SelectError(
            f"{place}: the prediction is missing or not finite. Give every row a score, or give it as --judge."
        )
    for repeated in frame.groupBy(text.alias("id")).count().where("count > 1").take(1):
        raise SelectError(
            f'column "{plan.id}": the id {quoted(repeated["id"])} is repeated. Remove the repeats, or name a unique key with --id.'
        )
    mean = None if plan.prediction is None else found["mean"]
    invalid = found["rows"] - found["valid"]
    return {
        "rows": found["valid"],
        "invalid": invalid,
        "ids_hash": found["ids_hash"],
        "prediction_mean": mean,
        "auxiliary": auxiliary,
        "judges": judge_summaries(counted, plan.judges, size) if plan.judges else {},
        **({"units": unit_totals(counted, plan.units, plan.unequal)} if plan.units and plan.unequal else {}),
    }


def judge_summaries(frame: DataFrame, judges: Judges, size: Column) -> dict[str, Any]:
    """Each judge's share of failed calls, its mean and its classes' shares, in one pass over the pool."""
    verdicts, has_classes = [], []
    for name in judges.columns:
        has_classes.append(isinstance(type_of(name, frame), T.StringType | T.BinaryType))
        value = F.lit(None).cast("double") if has_classes[-1] else number(frame, name, 0)
        # Spark orders NaN above infinity, so this makes both null.
        value = F.when(F.abs(value) < math.inf, value)
        is_code = value.between(0, judges.max_class_code) & (value % 1 == 0)
        code = F.when(is_code, value.cast("int").cast("string")).when(value.isNotNull(), "other")
        verdicts.append(
            F.struct((text_of(frame, name) if has_classes[-1] else code).alias("name"), value.alias("value"))
        )
    rows = frame.select(size.alias("size"), F.posexplode(F.array(*verdicts)))
    sums = rows.groupBy("pos", "col.name").agg(F.sum("size"), F.sum(F.col("size") * F.col("col.value")))
    # heatball merges spellings such as "Yes" and "yes", so there may be more of them here than it allows classes.
    most = 2 * judges.max_classes * len(judges.columns)
    if len(found := sums.take(most + 1)) > most:
        remedy = "Give the judge's class or number alone, without its reasons."
        raise SelectError(f"the verdicts have more than {judges.max_classes:,} different values. {remedy}")
    summaries = {}
    for index, name in enumerate(judges.columns):
        sizes = {row[1]: row[2] for row in found if row[0] == index and row[2]}
        total, missing = math.fsum(sizes.values()), sizes.pop(None, 0.0)
        mean = math.fsum(row[3] or 0.0 for row in found if row[0] == index) / math.fsum(sizes.values() or [1.0])
        counted = sizes if has_classes[index] or "other" not in sizes else {}
        summaries[name] = {
            "missing": missing / total,
            "mean": mean if sizes and not has_classes[index] else None,
            "classes": {own: part / total for own, part in counted.items()},
        }
    return summaries


def number(frame: DataFrame, name: str | None, default: float) -> Column:
    return F.lit(float(default)) if name is None else column(name, frame).cast("double")


def group_of(frame: DataFrame, unequal: Unequal) -> Column:
    return (
        F.lit("")
        if unequal.groups is None
        else F.coalesce(text_of(frame, unequal.groups), F.lit(unequal.missing_group))
    )


def amount_fault(frame: DataFrame, unequal: Unequal) -> Column:
    """The message that heatball would give for a row whose score or size is invalid, or null if both are valid."""
    score, size = number(frame, unequal.score, 0), number(frame, unequal.size, 1)
    bad_score, bad_size = f'column "{unequal.score}": the score is', f'column "{unequal.size}": the size is'
    rescore = "Give every row a score. For a row that the model did not score, use the mean."
    resize = "Give every row a size of 0 or more. A row of size 0 does not count."
    rescale = f"Scale the column to lie within {unequal.min_amount:g} and {unequal.max_amount:g}.".replace("e+", "e")
    return (
        F.when(score.isNull() | (F.abs(score) >= math.inf), f"{bad_score} missing or not finite. {rescore}")
        .when(F.abs(score) >= unequal.max_amount, f"{bad_score} out of range. {rescale}")
        .when(size.isNull() | (F.abs(size) >= math.inf), f"{bad_size} missing or not finite. {resize}")
        .when(size < 0, f"{bad_size} negative. {resize}")
        .when(
            (size >= unequal.max_amount) | (size > 0) & (size < unequal.min_amount),
            f"{bad_size} out of range. {rescale}",
        )
    )


def auxiliary_totals(frame: DataFrame, key: str, unequal: Unequal) -> dict[str, Any]:
    """Checks every score and size, and returns the totals over the whole pool that set the probabilities."""
    score, size, problem = number(frame, unequal.score, 0), number(frame, unequal.size, 1), amount_fault(frame, unequal)
    groups = (
        frame.groupBy(group_of(frame, unequal).alias("name"))
        .agg(
            F.sum(size).alias("size"),
            F.sum(size * F.abs(score)).alias("score_sum"),
            F.max(F.abs(score)).alias("highest"),
            F.min(score).alias("lowest"),
            F.min(F.when(size > 0, size)).alias("least"),
            F.min(F.when(problem.isNotNull(), F.struct(text_of(frame, key), problem))).alias("fault"),
        )
        .take(unequal.max_groups + 1)
    )
    for row, words in sorted(group["fault"] for group in groups if group["fault"])[:1]:
        raise SelectError(f"id {quoted(row)}, {words}")
    if len(groups) > unequal.max_groups:
        remedy = "Merge the rare values into one, or name a column with fewer for --groups."
        raise SelectError(f'column "{unequal.groups}": there are more than {unequal.max_groups:,} groups. {remedy}')
    if not any(group["size"] for group in groups):
        raise SelectError(f'column "{unequal.size}": every row\'s size is 0. Name another column with --size.')
    return {
        "sizes": {group["name"]: group["size"] for group in groups},
        "score_sum": math.fsum(group["score_sum"] for group in groups),
        "highest_score": max(group["highest"] for group in groups),
        "has_negative_score": any(group["lowest"] < 0 for group in groups),
        "least_size": min(group["least"] for group in groups if group["least"]),
    }


def unit_table(frame: DataFrame, units: Units, unequal: Unequal) -> DataFrame:
    """A row for each unit, with its mean score, its group and its measure, to which its probability is proportional."""
    size, group, rows = number(frame, unequal.size, 1), group_of(frame, unequal), F.count("*")
    by_rows = F.lit(1) if units.max_rows is None else F.greatest(rows, F.lit(units.max_rows))
    return frame.groupBy(text_of(frame, units.column).alias("unit")).agg(
        rows.alias("rows"),
        (F.sum(size) if unequal.size else by_rows).cast("double").alias("measure"),
        F.try_divide(F.sum(size * F.abs(number(frame, unequal.score, 0))), F.sum(size)).alias("score"),
        F.min(group).alias("group"),
        (F.min(group) != F.max(group)).alias("is_split"),
    )


def unit_totals(frame: DataFrame, units: Units, unequal: Unequal) -> dict[str, Any]:
    """Checks every unit, and returns the totals over all of them that thinning needs."""
    unit, measure = F.col("unit"), F.col("measure")
    groups = (
        unit_table(frame, units, unequal)
        .groupBy("group")
        .agg(
            F.count("*").alias("units"),
            F.sum(measure).alias("measure"),
            F.sum(measure * F.col("rows")).alias("measured_rows"),
            F.min(F.when(measure > 0, measure)).alias("least"),
            F.sum(F.when(unit.isNull() | unit.rlike(r"^\s*$"), F.col("rows"))).alias("nameless"),
            F.max(F.struct("rows", "unit")).alias("largest"),
            F.min(F.when(F.col("is_split"), unit)).alias("split"),
        )
        .collect()
    )
    place = f'column "{units.column}": the unit'
    if nameless := sum(group["nameless"] or 0 for group in groups):
        remedy = "Give every row a unit. For a row that stands alone, use its id."
        raise SelectError(f"{place} is missing in {nameless:,} rows. {remedy}")
    rows, name = max(group["largest"] for group in groups)
    if units.max_rows is None and rows > units.max_whole_rows:
        remedy = "Give --unit-rows to label only some rows of each unit."
        raise SelectError(f"{place} {quoted(name)} has {rows:,} rows, which is too many to label. {remedy}")
    for name in sorted(group["split"] for group in groups if group["split"])[:1]:
        remedy = "Name a column that has one value in each unit."
        raise SelectError(f"{place} {quoted(name)} has rows in more than one of the --groups. {remedy}")
    measures = {group["group"]: group["measure"] for group in groups}
    return {
        "count": sum(group["units"] for group in groups),
        "measures": measures,
        "least_measure": min(group["least"] for group in groups if group["least"]),
        "rows_per_unit": math.fsum(group["measured_rows"] for group in groups) / math.fsum(measures.values()),
    }


def score_deviation(score: Column, totals: dict[str, Any], unequal: Unequal) -> Column:
    """The standard deviation that a score predicts for its label, as in docs/concepts/probabilities.md."""
    mean = max(totals["score_sum"] / sum(totals["sizes"].values()), unequal.min_mean_amount)
    if totals["has_negative_score"] or totals["highest_score"] > unequal.max_probability:
        return (1 - unequal.amount_shrinkage) * F.abs(score) + unequal.amount_shrinkage * mean
    mean = min(max(mean, unequal.min_mean_probability), 1 - unequal.min_mean_probability)
    chance = (1 - unequal.probability_shrinkage) * F.least(score, F.lit(1.0)) + unequal.probability_shrinkage * mean
    return F.sqrt(chance * (1 - chance))


def lowest_priorities(
    frame: DataFrame, plan: Plan, unequal: Unequal, sizes: dict[str, float], deviation: Column
) -> tuple[Column, int]:
    """A filter that passes every row that thinning would keep, and a lower bound on how many rows pass it.

    A row's priority is a uniform number from the hash of its id, divided by its size and its label's deviation. heatball
    keeps the lowest priorities of each group.
    """
    size, group, total = number(frame, unequal.size, 1), group_of(frame, unequal), sum(sizes.values())
    uniform = F.greatest(F.xxhash64(text_of(frame, plan.id)).cast("double") / 2.0**64 + 0.5, F.lit(2.0**-64))
    priority = F.try_divide(uniform, size * deviation)
    bucket = F.floor(BUCKETS_IN_AN_OCTAVE * F.log2(priority))
    counts = frame.where(size > 0).groupBy(group.alias("name"), bucket.alias("bucket")).count().collect()
    last: dict[str, int] = {}
    rows = dict.fromkeys(sizes, 0)
    for name, own, count in sorted(counts):
        # heatball rounds the group's share, perhaps upwards.
        share = (1 + unequal.share_rounding) * sizes[name] / total
        quota = max(share * plan.graph_rows + 1, unequal.group_rows, plan.graph_rows / len(sizes))
        if rows[name] <= quota:
            rows[name], last[name] = rows[name] + count, own
    # One more bucket covers any difference in rounding between Spark and heatball.
    bounds = F.create_map(*(F.lit(item) for name, own in last.items() for item in (name, own + 1)))
    return bucket <= F.try_element_at(bounds, group), sum(rows.values())


def to_keep(frame: DataFrame, plan: Plan, whole: dict[str, Any]) -> tuple[Column, int]:
    """A filter that passes a few more rows than thinning keeps, and a lower bound on their number. It needs no sort."""
    if plan.unequal is None:
        # Hashes are uniform, so the bound follows from the count.
        wanted = min(plan.graph_rows, whole["rows"])
        share = min(1.0, (wanted + MARGIN_DEVIATIONS * math.sqrt(wanted) + MARGIN_ROWS) / whole["rows"])
        return F.xxhash64(text_of(frame, plan.id)) <= min(2**63 - 1, int(share * 2**64) - 2**63), wanted
    # On a rerun heatball may find that the score has changed, and then thins without it.
    deviations = [F.lit(1.0)] if plan.unequal.score is None or plan.required else []
    if plan.unequal.score is not None:
        deviations.append(score_deviation(number(frame, plan.unequal.score, 0), whole["auxiliary"], plan.unequal))
    found = [lowest_priorities(frame, plan, plan.unequal, whole["auxiliary"]["sizes"], own) for own in deviations]
    return reduce(Column.__or__, (condition for condition, _ in found)), max(rows for _, rows in found)


def in_kept_units(
    frame: DataFrame, plan: Plan, units: Units, unequal: Unequal, whole: dict[str, Any]
) -> tuple[DataFrame, int]:
    """The rows of a few more units than thinning keeps, and a lower bound on their number. Units are thinned as rows are."""
    totals, of_rows = whole["units"], whole["auxiliary"]

    def units_for(rows: int, least: int) -> int:
        wanted = max(math.ceil(rows * (1 + unequal.share_rounding) / totals["rows_per_unit"]), least)
        return int(totals["count"] if whole["rows"] <= plan.graph_rows else wanted)

    score, group_rows = unequal.score and "score", units_for(unequal.group_rows, units.min_group_units)
    columns = replace(unequal, score=score, size="measure", groups="group", group_rows=group_rows)
    as_rows = replace(plan, id="unit", unequal=columns, graph_rows=units_for(plan.graph_rows, units.min_units))
    # The mean score stays that of the rows.
    score_sum = of_rows["score_sum"] / sum(of_rows["sizes"].values()) * sum(totals["measures"].values())
    table = unit_table(frame, units, unequal)
    condition, wanted = to_keep(
        table, as_rows, {"auxiliary": {**of_rows, "sizes": totals["measures"], "score_sum": score_sum}}
    )
    kept = table.where(condition | F.xxhash64("unit").isin(units.required)).select(F.col("unit").alias(KEPT_UNIT))
    return frame.join(kept, text_of(frame, units.column) == F.col(KEPT_UNIT), "left_semi"), wanted


def thin(frame: DataFrame, plan: Plan, whole: dict[str, Any], path: Path) -> None:
    """Writes a few more rows than thinning keeps, and the rows that were selected earlier. heatball makes the exact cut."""
    if whole["invalid"]:
        frame = frame.where(is_valid(frame, plan))
    hashed = F.xxhash64(text_of(frame, plan.units.column if plan.units else plan.id))
    if plan.units and plan.unequal:
        # An export shows a unit's rows in the pool's order, which a join does not keep.
        frame = frame.withColumn(POSITION, F.monotonically_increasing_id())
        kept, wanted = in_kept_units(frame, plan, plan.units, plan.unequal, whole)
    else:
        condition, wanted = to_keep(frame, plan, whole)
        kept = frame.where(condition | hashed.isin(plan.required) if plan.required else condition)
    names = [name for name in frame.columns if name in [*plan.columns, POSITION]]
    # A column that heatball will not read is sent as nulls. It keeps its type, so that heatball chooses the same features.
    kept = kept.select(*(F.when(F.lit(name in names), column(name, frame)).alias(name) for name in frame.columns))
    kept = kept.persist()
    try:
        pieces = max(1, math.ceil(size_of(kept, plan) / PIECE_BYTES))
        tables = (to_arrow(kept.where(F.pmod(hashed, F.lit(pieces)) == piece)) for piece in range(pieces))
        if plan.units:
            tables = (table.sort_by(POSITION).drop_columns(POSITION) for table in tables)
        rows = write(tables, path, {"heatball.thinned": json.dumps(whole)})
    finally:
        kept.unpersist()
    if not wanted <= rows <= whole["rows"]:
        raise SelectError("the pool changed while it was being read. Run again, or read a snapshot of it.", 1)


def size_of(frame: DataFrame, plan: Plan) -> int:
    """About how many bytes the rows take. Text and lists are measured, since one cell may hold a whole document."""

    def size(name: str, kind: T.DataType) -> Column:
        if isinstance(kind, T.StringType | T.BinaryType):
            return F.octet_length(column(name, frame))
        if isinstance(kind, T.ArrayType | T.MapType) and name not in plan.vectors:
            return F.octet_length(F.to_json(column(name, frame)))
        return F.lit(8 * plan.vectors.get(name, 1))

    sums = frame.agg(*(F.sum(size(".".join(path), kind)) for path, kind in paths(frame.schema))).collect()[0]
    return sum(own or 0 for own in sums)


def write(tables: Iterator[pa.Table], path: Path, notes: dict[str, str]) -> int:
    first = next(tables)
    rows: int = first.num_rows
    with pq.ParquetWriter(path, first.schema, use_dictionary=False) as writer:
        writer.write_table(first, row_group_size=50_000)
        for table in tables:
            writer.write_table(table, row_group_size=50_000)
            rows += table.num_rows
        writer.add_key_value_metadata(notes)
    return rows


def matches(spark: SparkSession, pattern: str) -> list[str]:
    """The paths that a glob matches, by Hadoop's file systems. A folder that cannot be read matches nothing."""
    # The client for Spark Connect has no py4j, and never gets here.
    from py4j.protocol import Py4JJavaError

    session: Any = spark
    path = session._jvm.org.apache.hadoop.fs.Path(pattern)
    try:
        found = path.getFileSystem(session._jsc.hadoopConfiguration()).globStatus(path)
    except Py4JJavaError:
        return []
    return [status.getPath().toString() for status in found or []]


def escape(path: str) -> str:
    return re.sub(r"[][{}*?\\]", r"\\\g<0>", path)


def refuse_logged_folders(spark: SparkSession, inputs: Sequence[str], files: Sequence[str]) -> None:
    """Refuses folders in which a log says which files are live, if Spark would ignore that log.

    Read as plain Parquet, a Delta, Hudi or Iceberg table includes its deleted rows. The output of a streaming job includes
    its failed batches, unless its root folder is what is read.
    """
    if not hasattr(spark, "_jvm"):
        print(
            "note: through Spark Connect, a table's folder cannot be told from plain Parquet. Give a table as --table.",
            file=sys.stderr,
        )
        return
    folders = {file[: slash.start()] for file in files for slash in re.finditer(r"(?<![:/])/", file)}
    # Partition folders are not searched: no table keeps its log in one, and there may be very many.
    for folder in sorted(folder for folder in folders if "=" not in folder.rpartition("/")[2]):
        root = escape(folder)
        if any(matches(spark, f"{root}/{log}") for log in ["_delta_log", ".hoodie", "metadata/[v0-9]*.metadata.json*"]):
            problem = "this is a Delta, Hudi or Iceberg table, whose files also hold deleted rows"
            raise SelectError(f"{folder}: {problem}. Give --table.")
        if matches(spark, f"{root}/_spark_metadata") and [matches(spark, own) for own in inputs] != [
            matches(spark, root)
        ]:
            raise SelectError(
                f"{folder}: a stream's folder also holds failed batches. Give it whole, and narrow it with --where."
            )


def read_files(spark: SparkSession, inputs: Sequence[str]) -> DataFrame:
    """Reads Parquet files, with the same partition columns and types as heatball would find."""
    reader = spark.read.option("mergeSchema", "true")
    bases = {re.sub(r"(/[^/=]+=[^/]*)+(/[^/=]*)?$", "", path) for path in inputs}
    if len(bases) == 1 and not bases & set(inputs) and not re.search(r"[*?[{]", base := bases.pop()):
        reader = reader.option("basePath", base)
    frame = reader.parquet(*inputs)
    files = [unquote(file) for file in frame.inputFiles()]
    refuse_logged_folders(spark, inputs, files)
    keys = {unquote(key) for file in files for key in re.findall(r"/([^/=]+)=[^/]*(?=/)", file)}
    stored = spark.read.parquet(escape(files[0])).columns if keys else []
    as_text = [
        f.name
        for f in frame.schema
        if f.name in keys and f.name not in stored and not isinstance(f.dataType, PARTITION_TYPES)
    ]
    fields = [T.StructField(field.name, T.StringType()) if field.name in as_text else field for field in frame.schema]
    return reader.schema(T.StructType(fields)).parquet(*inputs) if as_text else frame


def read(spark: SparkSession, inputs: Sequence[str], table: str | None, where: str | None) -> DataFrame:
    try:
        frame = spark.read.table(table) if table else read_files(spark, inputs)
        return frame.where(where) if where else frame
    except Exception as cause:
        if "FLOAT16" in str(cause).upper():
            remedy = "Rewrite the column as float32, or run heatball itself on the files: it reads float16."
            raise SelectError(f"{table or ', '.join(inputs)}: Spark cannot read float16 Parquet. {remedy}") from cause
        if isinstance(cause, PySparkException):
            raise SelectError(f"Spark cannot open the pool: {str(cause).splitlines()[0]}") from cause
        raise


def split_arguments(words: Sequence[str]) -> tuple[argparse.Namespace, list[str], list[str]]:
    """Splits the command line into this job's own flags, the inputs, and the flags to pass on to heatball."""
    parser = argparse.ArgumentParser(
        description=__doc__,
        allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="Any other flag goes to `heatball select`.",
    )
    parser.add_argument("--table", metavar="NAME", help="read this table in place of INPUT")
    parser.add_argument("--where", metavar="SQL", help="keep only the rows that meet this condition")
    own, rest = parser.parse_known_args(words)
    # In heatball's help, a flag that takes a value is followed by its placeholder, as in `--budget <N>`. A wrapped
    # description can start with a flag too, but is indented further.
    switches = set(re.findall(r"(?m)^  (?:-\w, |    )(--[\w-]+)(?! [<[]|[\w-])", heatball(Path("-"), ["--help"])))
    inputs: list[str] = []
    flags: list[str] = []
    for before, word in zip(["", *rest], rest, strict=False):
        is_value = before.startswith("--") and "=" not in before and before not in switches
        (flags if is_value or word.startswith("-") else inputs).append(word)
    if bool(inputs) == bool(own.table):
        parser.error("give either INPUT or --table")
    return own, inputs, flags


def main(words: Sequence[str]) -> int:
    try:
        own, inputs, flags = split_arguments(words)
        spark = SparkSession.builder.appName("heatball select").getOrCreate()
        sys.stdout.write(run(read(spark, inputs, own.table, own.where), flags))
    except SelectError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.status
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
