"""Selections in pandas, Polars and DuckDB, and pools that they write."""

import re
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest


def test_the_examples_in_the_docs_give_heatballs_estimate(heatball, project):
    Path("labels.parquet").symlink_to(project / "fixtures/diamonds.truth.parquet")
    heatball("select", project / "fixtures/diamonds.parquet", "--budget", 100, "--out", "selection.parquet")
    expected = heatball("estimate", "selection.parquet", "--labels", "labels.parquet", "--label", "label")
    examples = re.findall(r"```python\n(.*?)```", (project / "docs/selection.md").read_text(), re.DOTALL)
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
