"""Selections in pandas, Polars and DuckDB, and pools that they write."""

import datetime
import re
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest


def test_the_examples_in_the_docs_give_heatballs_estimate(heatball, project):
    Path("labels.parquet").symlink_to(project / "fixtures/diamonds.truth.parquet")
    heatball("select", project / "fixtures/diamonds.parquet", "--budget", 100, "--out", "selection.parquet")
    expected = heatball("estimate", "selection.parquet", "--labels", "labels.parquet", "--label", "label")
    examples = re.findall(r"```python\n(.*?)```", (project / "docs/reference/selection.md").read_text(), re.DOTALL)
    assert len(examples) == 3
    for example in examples:
        names = {}
        exec(example, names)
        assert names["estimate"] == pytest.approx(expected["estimates"][0]["estimate"], rel=1e-12)


def test_each_library_writes_the_same_pool(heatball):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": rng.permutation(500),
            "price": rng.lognormal(size=500),
            "kind": pd.Categorical(rng.choice(["a", "b", "c"], 500)),
            "sold": rng.random(500) < 0.3,
            "day": pd.to_datetime(rng.integers(0, 10**9, 500), unit="s"),
        }
    )
    frame.set_axis(rng.permutation(500)).to_parquet("pandas.parquet")
    frame.set_index("id").to_parquet("indexed.parquet")
    frame.to_csv("pandas.csv")
    pl.from_pandas(frame).write_parquet("polars.parquet")
    duckdb.from_df(frame).write_parquet("duckdb.parquet")
    chosen = []
    for pool in ["pandas.parquet", "indexed.parquet", "pandas.csv", "polars.parquet", "duckdb.parquet"]:
        assert heatball("select", pool, "--budget", 30, "--out", "s.parquet")["features"] == [
            "day",
            "kind",
            "price",
            "sold",
        ]
        chosen.append(pd.read_parquet("s.parquet")["id"].tolist())
    assert all(ids == chosen[0] for ids in chosen)


def test_pandas_index_and_periods_come_back_as_they_went_in(heatball):
    periods = {
        f"p{at}": pd.period_range("1969-12-20", periods=40, freq=own)
        for at, own in enumerate(["M", "W", "W-WED", "D", "Q", "Y", "h"])
    }
    frame = pd.DataFrame({"x": range(40), **periods}, index=pd.RangeIndex(500, 380, -3, name="id"))
    frame.to_parquet("pool.parquet", row_group_size=7)
    heatball("select", "pool.parquet", "--budget", 15, "--features", "x", "--out", "s.parquet")
    chosen = pd.read_parquet("s.parquet").set_index("id")
    pd.testing.assert_frame_equal(chosen[frame.columns], frame.loc[chosen.index])
    heatball("export", "s.parquet", "--out", "out.csv")
    shown = pd.read_csv("out.csv", dtype=str)[list(periods)]
    assert shown.to_numpy().tolist() == chosen[list(periods)].astype(str).to_numpy().tolist()

    # Files that each count from 0 have no key in their index.
    Path("lake").mkdir()
    for name in "ab":
        pd.DataFrame({"x": range(9)}).rename_axis("id").to_parquet(f"lake/{name}.parquet")
    assert heatball("select", "lake", "--budget", 4, "--out", "made.parquet")["rows"] == 18


def test_far_dates_uuids_and_json_come_back_as_they_went_in(heatball):
    ends = [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1)] * 5
    table = pa.table({"id": range(10), "x": range(10), "end": ends, "spans": [[{"end": own}] for own in ends]})
    table = table.append_column("seen", pa.array(range(10**18, 10**18 + 10), pa.timestamp("ns")))
    pq.write_table(table, "spark.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    heatball("select", "spark.parquet", "--budget", 10, "--out", "s.parquet")
    assert pq.read_table("s.parquet").sort_by("id").select(table.column_names).to_pylist() == table.to_pylist()

    duckdb.sql("copy (select uuid() id, i::double x, '{}'::json extra from range(20) t(i)) to 'duck.parquet'")
    for budget in 5, 9:
        heatball("select", "duck.parquet", "--budget", budget, "--previous", "d.parquet", "--out", "d.parquet")
        found = duckdb.sql(
            "select typeof(id), typeof(d.extra) from 'd.parquet' d join 'duck.parquet' using (id)"
        ).fetchall()
        assert found == [("UUID", "JSON")] * budget
