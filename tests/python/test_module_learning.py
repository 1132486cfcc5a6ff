"""Learning from labels that Python holds in memory."""

import numpy as np
import pandas as pd
import pytest

import heatball as hb

pytestmark = pytest.mark.filterwarnings("ignore")


def test_labels_in_any_form_give_the_command_s_selection(heatball):
    pool = pd.DataFrame({"id": range(400), "x": np.random.default_rng(0).normal(size=400)})
    old = pool.assign(high=pool.x > 1)[["id", "high"]][:150]
    pool.to_parquet("pool.parquet"), old.to_csv("old.csv", index=False)
    found = heatball(
        "select", "pool.parquet", "--learn", "old.csv", "--label", "high", "--budget", 30, "--out", "s.parquet"
    )
    assert "model-fitted" in found["notice_codes"]
    for labels in ("old.csv", old, old.set_index("id").high, dict(zip(old.id, old.high, strict=True))):
        assert list(hb.select(pool, 30, learn=labels, label="high").ids) == list(hb.load("s.parquet").ids)
    with pytest.raises(hb.InputError, match="learn="):
        hb.select(pool, 30, label="high")
    tried = hb.backtest(
        pool.assign(high=pool.x > 1), label="high", learn=True, budgets=100, trials=2, methods="heatball"
    )
    assert list(tried.to_pandas().method) == ["heatball", "plain"]
