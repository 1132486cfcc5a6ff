"""The Spark job gives the one-machine selection. Everything stays on loopback and local files."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import spark_select
from pyarrow import csv
from pyspark.ml.functions import array_to_vector
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from spark_select import SelectError, select

os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost", PYSPARK_PYTHON=sys.executable)
SETTINGS = {"spark.ui.enabled": "false", "spark.sql.shuffle.partitions": "2", "spark.driver.host": "127.0.0.1"}
FLAGS = ["--budget", 40, "--graph-rows", 600]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    # Two threads, and two attempts at each task.
    builder = SparkSession.builder.master("local[2,2]").config(map=SETTINGS)
    session = builder.config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse"))).getOrCreate()
    yield session
    session.stop()


def vectors(first, rows):
    values = np.random.default_rng(first).normal(size=(rows, 8)).astype("f4")
    ids = [f"é-{row}" for row in range(first, first + rows)]
    return pa.table({"id": ids, "embedding": list(values), "score": values[:, 0].astype("f8"), "note": ids})


def save(table, name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, name)
    return str(Path(name).resolve())


def assert_same(on_spark, alone, exact=True):
    assert {**on_spark, "notices": []} == {**alone, "notices": []}
    ours, theirs = pq.read_table("spark.parquet"), pq.read_table("alone.parquet")
    assert ours.drop_columns("sample_weight").to_pylist() == theirs.drop_columns("sample_weight").to_pylist()
    np.testing.assert_allclose(ours["sample_weight"], theirs["sample_weight"], rtol=0, atol=0 if exact else 1e-12)


def test_text_ids_vectors_and_a_rerun(spark, heatball, monkeypatch):
    monkeypatch.setattr(spark_select, "PIECE_BYTES", 100_000)
    for day, size in enumerate([FLAGS[:2], ["--add", 15]]):
        lake = str(Path(save(vectors(3000 * day, 3000), f"lake/day={day}/part.parquet")).parents[1])
        flags = [*size, *FLAGS[2:]]
        alone = heatball("select", lake, *flags, "--previous", "alone.parquet", "--out", "alone.parquet")
        assert_same(select(spark.read.parquet(lake), *flags, previous="spark.parquet", out="spark.parquet"), alone)
    assert (alone["rows"], alone["selected"], alone["round"]) == (6000, 55, 2)


def test_integer_ids_and_a_table_of_numbers_and_categories(spark, heatball):
    rng = np.random.default_rng(1)
    table = {
        "key": rng.permutation(4000) * 2**40 - 2**50,
        "price": pa.array(rng.lognormal(size=4000), mask=rng.random(4000) < 0.1),
        "kind": rng.choice(["a", "b", "c"], 4000),
        "day": pa.array(rng.integers(0, 9000, 4000, "i4")).cast(pa.date32()),
        "unused": rng.random(4000),
    }
    pool, flags = (
        save(pa.table(table), "pool.parquet"),
        [*FLAGS, "--id", "key", "--exclude", "unused", "--keep", "kind"],
    )
    assert_same(
        select(spark.read.parquet(pool), *flags, out="spark.parquet"),
        heatball("select", pool, *flags, "--out", "alone.parquet"),
    )


def test_binary_ids_and_nested_columns_that_nothing_reads(spark, heatball):
    rng = np.random.default_rng(2)
    ids = [[rng.bytes(16), rng.bytes(9), f"é{row}".encode()][row % 3] for row in range(1500)]
    table = vectors(0, 1500).set_column(0, "id", pa.array(ids))
    table = table.append_column("tags", pa.array([["a"]] * 1500)).append_column("about", pa.array([{"n": 1}] * 1500))
    pool, flags = save(table, "pool.parquet"), [*FLAGS, "--keep", "note", "--exclude", "about.n"]
    assert_same(
        select(spark.read.parquet(pool), *flags, out="spark.parquet"),
        heatball("select", pool, *flags, "--out", "alone.parquet"),
    )


def test_invalid_rows_a_prediction_and_spark_ml_vectors(spark, heatball):
    rows = vectors(0, 3000).to_pylist()
    for row, vector in zip([0, 500, 900, 1700], [None, [1.0], [np.nan] * 8, [1.0] * 7 + [None]], strict=True):
        rows[row]["embedding"] = vector
    pool, flags = (
        save(pa.Table.from_pylist(rows), "pool.parquet"),
        [*FLAGS, "--invalid", "skip", "--prediction", "score"],
    )
    alone = heatball("select", pool, *flags, "--out", "alone.parquet")
    assert_same(select(spark.read.parquet(pool), *flags, out="spark.parquet"), alone, exact=False)
    assert (alone["rows"], alone["invalid_rows"]) == (2996, 4)

    pool = save(vectors(0, 3000), "clean.parquet")
    frame = spark.read.parquet(pool).withColumn("embedding", array_to_vector("embedding"))
    assert_same(select(frame, *FLAGS, out="spark.parquet"), heatball("select", pool, *FLAGS, "--out", "alone.parquet"))


def scored(first, rows):
    rng = np.random.default_rng(first + 1)
    table = vectors(first, rows).set_column(2, "score", pa.array(rng.beta(0.2, 4, rows)))
    table = table.append_column("views", pa.array(np.floor(rng.lognormal(1, 2, rows))))
    return table.append_column("language", pa.array(rng.choice(["en", "é", None], rows, p=[0.95, 0.045, 0.005])))


def test_scores_sizes_and_groups_over_rounds_with_a_new_score(spark, heatball):
    options = [
        "--graph-rows",
        600,
        "--oversample",
        "score",
        "--size",
        "views",
        "--groups",
        "language",
        "--group-min",
        8,
    ]
    grown = pa.concat_tables([scored(0, 5000), scored(5000, 2000)])
    rescored = grown.set_column(2, "score", pa.array(np.sqrt(grown["score"].to_numpy())))
    for table, size in [(scored(0, 5000), FLAGS[:2]), (grown, ["--add", 15]), (rescored, ["--add", 15])]:
        pool = save(table, "pool.parquet")
        alone = heatball("select", pool, *size, *options, "--previous", "alone.parquet", "--out", "alone.parquet")
        on_spark = select(spark.read.parquet(pool), *size, *options, previous="spark.parquet", out="spark.parquet")
        assert_same(on_spark, alone, exact=False)
    assert (alone["selected"], alone["round"]) == (70, 3) and alone["graph_rows"] < 1500

    frame = spark.read.parquet(pool)
    unscored = frame.withColumn("score", F.when(F.col("id") != "é-77", F.col("score")))
    with pytest.raises(SelectError, match='"é-77", column "score": .* missing'):
        select(unscored, *FLAGS[:2], *options, out="other.parquet")
    with pytest.raises(SelectError, match="more than 1,000 groups"):
        select(frame, *FLAGS, groups="note", out="other.parquet")


def test_signed_scores_are_amounts_even_if_thinning_drops_the_negative_one(spark, heatball):
    table = scored(0, 4000)
    scores = table["score"].to_numpy()
    for signed in scores * np.resize([900, -900], 4000), np.append(scores[1:], -1e-9):
        pool = save(table.set_column(2, "score", pa.array(signed)), "pool.parquet")
        flags = [*FLAGS, "--oversample", "score"]
        alone = heatball("select", pool, *flags, "--out", "alone.parquet")
        assert_same(select(spark.read.parquet(pool), *flags, out="spark.parquet"), alone, exact=False)


def test_a_task_that_fails_once_changes_nothing(spark, heatball, tmp_path):
    pool, marker = save(vectors(0, 3000), "pool.parquet"), str(tmp_path / "failed")

    @F.udf("string")
    def flaky(note):
        if not os.path.exists(marker):
            open(marker, "w").close()
            raise RuntimeError("the first attempt fails")
        return note

    frame = spark.read.parquet(pool).withColumn("note", flaky("note"))
    assert_same(select(frame, *FLAGS, out="spark.parquet"), heatball("select", pool, *FLAGS, "--out", "alone.parquet"))
    assert os.path.exists(marker)


def test_failures_leave_the_output_and_say_why(spark, heatball, capsys):
    frame = spark.read.parquet(save(vectors(0, 3000), "pool.parquet"))
    far = F.col("id") == "é-2999"
    Path("spark.parquet").write_bytes(b"earlier")
    for wrong, flags, words in [
        (frame.withColumn("id", F.when(far, "é-7").otherwise(F.col("id"))), [], '"é-7" is repeated'),
        (frame.withColumn("id", F.when(~far, F.col("id"))), [], "id is missing"),
        (frame.withColumn("embedding", F.when(~far, F.col("embedding"))), [], '"é-2999", column "embedding": .* null'),
        (frame.drop("id"), [], "real id column"),
        (frame, ["--features", "embeding"], 'Did you mean "embedding"'),
    ]:
        with pytest.raises(SelectError, match=words):
            select(wrong, *FLAGS, *flags, out="spark.parquet")
    halves = save(pa.table({"id": [1], "embedding": [np.ones(4, "f2")]}), "halves.parquet")
    assert spark_select.main([halves, "--budget", "1", "--out", "spark.parquet"]) == 2
    assert "Rewrite the column as float32" in capsys.readouterr().err
    assert Path("spark.parquet").read_bytes() == b"earlier"


def test_a_table_with_a_condition(spark, heatball, capsys):
    whole = vectors(0, 3000)
    spark.read.parquet(save(whole, "pool.parquet")).createOrReplaceTempView("events")
    alone = heatball(
        "select", save(whole.filter(whole["score"].to_numpy() > 0), "some.parquet"), *FLAGS, "--out", "alone.parquet"
    )
    assert (
        spark_select.main(
            ["--table", "events", "--where", "score > 0", *map(str, FLAGS), "--json", "--out", "spark.parquet"]
        )
        == 0
    )
    assert_same(json.loads(capsys.readouterr().out), alone)


def test_spark_submit_with_separate_executor_processes(heatball, project, tmp_path):
    for part in range(3):
        save(vectors(1000 * part, 1000), f"lake/{part}.parquet")
    # A copy of Spark's home made of links, so that the workers' logs land in the scratch folder.
    home = tmp_path / "spark"
    home.mkdir()
    for name in ["bin", "jars", "python"]:
        (home / name).symlink_to(Path(sys.modules["pyspark"].__file__).parent / name)
    settings = [word for pair in SETTINGS.items() for word in ("--conf", "=".join(pair))]
    job = [project / "pipelines/spark_select.py", "--json", tmp_path / "lake", *FLAGS, "--out", "spark.parquet"]
    command = [home / "bin/spark-submit", "--master", "local-cluster[2,1,1024]", *settings, *job]
    done = subprocess.run(
        list(map(str, command)), env={**os.environ, "SPARK_HOME": str(home)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert_same(json.loads(done.stdout.splitlines()[-1]), heatball("select", "lake", *FLAGS, "--out", "alone.parquet"))
    assert any("Finished task" in log.read_text() for log in home.glob("work/app-*/*/stderr"))


@pytest.mark.usefixtures("heatball")
def test_long_texts_come_to_the_driver_in_pieces(spark, monkeypatch):
    monkeypatch.setattr(spark_select, "PIECE_BYTES", 1 << 20)
    sizes, to_arrow = [], spark_select.to_arrow
    monkeypatch.setattr(
        spark_select, "to_arrow", lambda frame: sizes.append((table := to_arrow(frame)).nbytes) or table
    )
    frame = spark.read.parquet(save(vectors(0, 300), "pool.parquet")).withColumn("text", F.repeat("id", 3000))
    assert select(frame, budget=10, out="spark.parquet")["rows"] == 300
    assert sum(sizes[1:]) > 4 << 20 and max(sizes[1:]) < 1.5 * (1 << 20)


@pytest.mark.parametrize("disguise", [lambda x: str(x.tolist()), lambda x: {"list": [{"element": own} for own in x]}])
def test_vectors_in_disguise_dotted_fields_and_partition_types(spark, heatball, disguise):
    for at, version in enumerate(["1.1", "1.10"]):
        table = vectors(400 * at, 400)
        about = [
            {"model.vector": disguise(np.array(x)), "row.key": key}
            for key, x in zip(*table.select([0, 1]).to_pydict().values(), strict=True)
        ]
        lake = Path(save(pa.table({"about": about}), f"my lake/day=7/version={version}/part.parquet")).parents[1]
    flags = [*FLAGS, "--id", "about.row.key", "--keep", "day,version"]
    alone = heatball("select", lake, *flags, "--out", "alone.parquet")
    assert alone["features"][0].startswith("about.model.vector")
    assert_same(select(spark_select.read(spark, [str(lake)], None, None), *flags, out="spark.parquet"), alone)
    assert set(pq.read_table("spark.parquet")["version"].to_pylist()) == {"1.1", "1.10"}


@pytest.mark.parametrize("log", ["_delta_log/0.json", "metadata/00001-a.metadata.json", "_spark_metadata/0"])
@pytest.mark.usefixtures("heatball")
def test_a_folder_with_a_log_is_not_read_as_plain_parquet(spark, log):
    table = Path(save(vectors(0, 50), "table/data/part.parquet")).parents[1]
    (table / log).parent.mkdir()
    (table / log).write_text("v1")
    with pytest.raises(SelectError, match="also holds?"):
        spark_select.read(spark, [f"{table}/data/*.parquet"], None, None)


def test_judges_are_summarised_over_the_whole_pool(spark, heatball):
    table, rng = vectors(0, 3000), np.random.default_rng(1)
    table = table.append_column("llm_word", pa.array(rng.choice(["yes", "Yes", "no", ""], 3000)))
    table = table.append_column("llm_stars", pa.array(rng.integers(1, 6, 3000), mask=rng.random(3000) < 0.1))
    pool, flags = save(table, "pool.parquet"), [*FLAGS, "--judge", "llm_*,score"]
    heatball("select", pool, *flags, "--out", "alone.parquet")
    select(spark.read.parquet(pool), *flags, out="spark.parquet")
    late = ["--labels", pool, "--label", "score", "--judge", "llm_stars", "--join", pool]
    ours, theirs = (heatball("estimate", file, *late) for file in ["spark.parquet", "alone.parquet"])
    assert pq.read_table("spark.parquet")["id"] == pq.read_table("alone.parquet")["id"]
    for key in "raw", "missing":
        np.testing.assert_allclose(*([card[key] for card in found["judges"]] for found in (ours, theirs)), atol=1e-12)
    with pytest.raises(SelectError, match="Join the tables in Spark"):
        select(spark.read.parquet(pool), *FLAGS, join=pool, out="other.parquet")


def test_units_stay_whole_and_grow_between_rounds(spark, heatball):
    rng = np.random.default_rng(5)
    threads = rng.permutation(np.repeat(range(1500), rng.geometric(0.25, 1500)))
    table = vectors(0, len(threads)).append_column("thread", pa.array(threads))
    table = table.append_column("board", pa.array(threads % 7 == 0))
    flags = ["--unit", "thread", "--unit-rows", 3, "--groups", "board", "--group-min", 5, "--oversample", "score"]
    for rows, size in [(4000, FLAGS[:2]), (len(table), ["--add", 15])]:
        pool, given = save(table.slice(0, rows), f"pool-{rows}.parquet"), [*size, *FLAGS[2:], *flags]
        alone = heatball("select", pool, *given, "--previous", "alone.parquet", "--out", "alone.parquet")
        on_spark = select(spark.read.parquet(pool), *given, previous="spark.parquet", out="spark.parquet")
        assert_same(on_spark, alone, exact=False)
    assert alone["graph_rows"] < 1500 and alone["round"] == 2


def test_text_is_embedded_on_the_driver_and_old_labels_survive_thinning(spark, heatball, project):
    reviews, truth = (csv.read_csv(project / f"fixtures/{name}.csv") for name in ("reviews", "reviews.truth"))
    pool, old = save(reviews, "pool.parquet"), save(truth.slice(0, 150), "old.parquet")
    flags = ["--text", "text", "--learn", old, "--label", "complaint", "--budget", 20, "--graph-rows", 150]
    alone = heatball("select", pool, *flags, "--out", "alone.parquet")
    assert_same(select(spark.read.parquet(pool), *flags, out="spark.parquet"), alone, exact=False)
    assert any("fitted to 150 labels" in notice for notice in alone["notices"])
