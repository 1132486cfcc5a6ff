"""Each job of the Python module gives what its command gives."""

import inspect
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import heatball as hb

pytestmark = pytest.mark.filterwarnings("ignore::heatball.Notice")


@pytest.fixture
def frame(heatball):
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    columns = {
        "id": np.arange(600) * 7,
        "x": x,
        "kind": rng.choice(["<b>a</b>", "b"], 600),
        "score": 1 / (1 + np.exp(-x)),
    }
    frame = pd.DataFrame(columns)
    frame.to_parquet("pool.parquet")
    pd.DataFrame({"id": frame.id, "y": x + rng.normal(size=600) > 0}).to_parquet("truth.parquet")
    return frame


def test_select_rerun_and_weigh(frame, heatball):
    flags = ["--oversample", "score", "--seed", 3, "--previous", "s.parquet", "--out", "s.parquet"]
    expected, first = (
        heatball("select", "pool.parquet", "--budget", 40, *flags),
        hb.select(frame, 40, oversample="score", seed=3),
    )
    assert first.summary == expected and first.ids == hb.load("s.parquet").ids

    Path("skip.csv").write_text(f"id\n{first.ids[0]}\n")
    heatball("select", "pool.parquet", "--add", 9, "--skip", "skip.csv", *flags)
    second = hb.select(frame, add=9, previous=first, skip=np.array(first.ids[:1]), oversample="score", seed=3)
    pd.testing.assert_frame_equal(second.to_pandas(), pd.read_parquet("s.parquet"), check_dtype=False)

    heatball("weigh", "pool.parquet", "--rows", "s.parquet", "--out", "w.parquet")
    for rows in second.ids, second.to_pandas(), second.to_polars(), second.to_arrow(), Path("s.parquet"):
        assert hb.weigh(frame, rows).weights == hb.load("w.parquet").weights


def test_saving_rounds_loses_none(frame, heatball):
    selection = hb.select(frame, add=10, previous="s.parquet", out="s.parquet")
    for budget in 20, 30:
        selection = hb.select(frame, budget, previous=selection)
        selection.save("s.parquet")
    assert (
        heatball("select", "pool.parquet", "--budget", 31, "--previous", "s.parquet", "--out", "s.parquet")["round"]
        == 4
    )
    with pytest.raises(OSError, match="another run"):
        hb.select(frame, 40, previous=selection).save("s.parquet")
    with pytest.raises(hb.InputError, match="previous="):
        hb.select(frame, 5).save("s.parquet")


def test_plan_estimate_backtest_report_and_export(frame, heatball):
    selection, truth = hb.select(frame, 60, out="s.parquet"), pd.read_parquet("truth.parquet")
    assert hb.plan(frame, margin="5%", oversample="score").to_dict() == heatball(
        "plan", "pool.parquet", "--margin", "5%", "--oversample", "score"
    )
    assert hb.plan(margin=0.03, share=0.2).labels == heatball("plan", "--margin", 0.03, "--share", 0.2)["labels"]

    flags = ["--labels", "truth.parquet", "--label", "y", "--by", "kind", "--predicted", "score", "--versus", "b"]
    asked = {"label": "y", "by": "kind", "predicted": "score", "versus": "b"}
    expected, by_id = heatball("estimate", "s.parquet", *flags), truth.set_index("id")
    for labels in (
        "truth.parquet",
        [Path("truth.parquet")],
        truth,
        by_id,
        by_id.y,
        by_id.y.to_dict(),
        truth.to_dict("list"),
    ):
        # Labels in memory have no file to name among the inputs.
        assert hb.estimate(selection, labels, **asked).to_dict() | {"inputs": expected["inputs"]} == expected
    assert hb.estimate("s.parquet", "truth.parquet", **asked).to_dict() == expected
    assert list(hb.estimate("s.parquet", truth, **asked).to_pandas().group) == ["<b>a</b>", "b"]

    heatball("report", "s.parquet", *flags, "--out", "command.html")
    assert (
        hb.report("s.parquet", "truth.parquet", **asked, out="module.html").html
        == Path("command.html").read_text()
        == Path("module.html").read_text()
    )

    expected = heatball("backtest", "pool.parquet", *flags[:4], "--budgets", 20, "--trials", 4, "--methods", "heatball")
    assert hb.backtest(frame, by_id.y, budgets=20, trials=4, methods="heatball").to_dict() == expected

    heatball("export", "s.parquet", "--columns", "x", "--label", "y", "--choices", "yes,no", "--out", "command.xlsx")
    assert selection.export("module.xlsx", columns="x", label="y", choices=["yes", "no"]) == 60
    assert Path("command.xlsx").read_bytes() == Path("module.xlsx").read_bytes()
    for labels, left in ({}, 60), ("labels", 60), ({selection.ids[0]: "a", selection.ids[1]: None}, 59):
        assert selection.export("left.csv", unlabelled=True, labels=labels, label="y") == left


def test_every_flag_is_a_keyword():
    for function in hb.select, hb.weigh, hb.plan, hb.estimate, hb.backtest, hb.report, hb.Selection.export:
        usage = subprocess.run(
            [os.environ["HEATBALL"], function.__name__, "--help"], capture_output=True, text=True
        ).stdout
        flags = {flag.replace("-", "_") for flag in re.findall(r"^ +(?:-\w, )?--([a-z-]+)", usage, re.MULTILINE)}
        keywords = {name.rstrip("_") for name in inspect.signature(function).parameters}
        assert flags - {"help", "json", "total"} == keywords - {"pool", "selection", "self"} and function.__doc__


def test_the_stubs_fit_the_module(project):
    stubtest = [
        sys.executable,
        "-m",
        "mypy.stubtest",
        "heatball._native",
        "--mypy-config-file",
        project / "pyproject.toml",
    ]
    assert subprocess.run(stubtest, cwd=project / "python").returncode == 0


@pytest.mark.parametrize(
    "keywords, words",
    [
        ({"budget": 0}, "budget= is 0"),
        ({"budget": -1}, "budget= is -1. Give a whole number"),
        ({"budget": 5, "metric": "cos"}, 'metric= is "cos". Give "euclidean" or "cosine"'),
        ({"budget": 5, "graph_rows": 2}, "graph_rows= 2 is below"),
        ({"budget": 5, "lambda_": 7}, "lambda_="),
        ({"add": 5}, "previous="),
        ({}, "either budget= or add="),
    ],
)
def test_exceptions_name_keywords(frame, keywords, words):
    with pytest.raises(hb.InputError, match=words) as caught:
        hb.select(frame, **keywords)
    assert isinstance(caught.value, ValueError) and "--" not in str(caught.value)


def test_an_error_has_its_place_and_notices_are_warnings(frame):
    with pytest.raises(hb.InputError) as caught:
        hb.select(pd.DataFrame({"v": [[1.0, 2.0], [3.0, 4.0], [5.0]]}), 2)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.file, error.row, error.column) == ("pool", 3, "v")
    selection = hb.select(frame, 6)
    with pytest.warns(hb.Notice, match="not_applicable=") as warned:
        hb.estimate(selection, dict(zip(selection.ids, ["a", "n/a"] * 3, strict=True)))
    assert warned[0].filename == __file__


def test_a_notebook_shows_tables_and_the_page_and_results_pickle(frame):
    selection = hb.select(frame, 30)
    found = hb.estimate(selection, "truth.parquet", label="y", by="kind")
    for result in selection, found:
        assert "<td>&lt;b&gt;a&lt;/b&gt;</td>" in result._repr_html_() and "<b>" not in result._repr_html_()
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert repr(found).startswith(found.answer) and "&lt;!doctype html" in hb.report(selection)._repr_html_().lower()
    assert hb.select(frame, 35, previous=pickle.loads(pickle.dumps(selection))).ids[:30] == selection.ids
