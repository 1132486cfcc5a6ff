"""Whatever holds the rows, the Python module gives the selection that their Parquet file gives."""

import decimal
import uuid

import deltalake
import duckdb
import lance
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
import scipy.sparse
from pyiceberg.catalog.sql import SqlCatalog

import heatball as hb

pytestmark = pytest.mark.filterwarnings("ignore::heatball.Notice")
ROWS = 3000
MATRIX = np.random.default_rng(0).integers(0, 50, (ROWS, 6)).astype("f4")


def assert_same(found, expected):
    assert (found.ids, found.weights) == (expected.ids, expected.weights)


@pytest.fixture
def table(heatball):
    # The first pieces of `late` have no type of their own.
    late = [None] * 2000 + ["a", "b"] * 500
    table = pa.table({"id": [f"r{row}" for row in range(ROWS)], "x": MATRIX[:, 0], "y": MATRIX[:, 1], "late": late})
    pq.write_table(table, "pool.parquet")
    return table


def test_frames_and_streams(table, heatball):
    heatball("select", "pool.parquet", "--budget", 25, "--out", "s.parquet")
    frame = table.to_pandas()
    for pool in [
        ["pool.parquet"],
        table,
        table.to_reader(100),
        pa.dataset.dataset("pool.parquet"),
        frame,
        frame.astype({"late": object}),
        frame.astype({"late": "category"}).set_index("id"),
        frame.set_index("id").rename_axis(None),
        frame.set_index("id").rename_axis("name"),
        pl.from_arrow(table),
        pl.scan_parquet("pool.parquet"),
        duckdb.sql("select * from frame"),
    ]:
        assert_same(hb.select(pool, 25), hb.load("s.parquet"))


def test_delta_iceberg_and_lance_tables_without_their_deleted_rows(table, tmp_path):
    expected = hb.select(table.filter(pa.compute.field("x") >= 10), 25)

    deltalake.write_deltalake("delta", table)
    deltalake.DeltaTable("delta").delete("x < 10")
    assert_same(hb.select(deltalake.DeltaTable("delta").to_pyarrow_dataset(), 25), expected)

    catalog = SqlCatalog("local", uri=f"sqlite:///{tmp_path}/catalog.db", warehouse=tmp_path.as_uri())
    catalog.create_namespace("lake")
    iceberg = catalog.create_table("lake.events", table.schema)
    iceberg.append(table)
    iceberg.delete("x < 10")
    assert_same(hb.select(iceberg.scan().to_arrow_batch_reader(), 25), expected)

    lance.write_dataset(table, "lance").delete("x < 10")
    assert_same(hb.select(lance.dataset("lance"), 25), expected)

    for folder in "delta", "lake":
        with pytest.raises(hb.InputError, match="deleted rows"):
            hb.select(str(tmp_path / f"{folder}*"), 25)


def test_matrices_go_by_position(heatball):
    pq.write_table(pa.table({"id": range(ROWS), "vector": list(MATRIX)}), "pool.parquet")
    expected, frozen = hb.select("pool.parquet", 25), MATRIX.copy()
    frozen.flags.writeable = False
    for pool in [
        frozen,
        np.asfortranarray(MATRIX),
        np.repeat(MATRIX, 2, axis=1)[:, ::2],
        *(MATRIX.astype(kind) for kind in ["f2", ">f4", "f8", "u1", "i8"]),
        scipy.sparse.csr_matrix(MATRIX),
        pl.DataFrame({"vector": MATRIX}),
        pd.DataFrame({"vector": list(MATRIX)}),
    ]:
        assert_same(hb.select(pool, 25), expected)
    with pytest.warns(hb.Notice, match="positions"):
        hb.select(MATRIX, 30, previous=expected)
    for wrong in MATRIX[:0], MATRIX.reshape(ROWS, 3, 2), np.array([["a"]]), np.ma.masked_less(MATRIX, 1), {"a": 1}, []:
        with pytest.raises(hb.InputError, match="pool: "):
            hb.select(wrong, 2)


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([2**64 - 1, 5], pa.uint64()),
        pa.array(["007", "é"]).dictionary_encode(),
        pa.array([b"\x00\xff", b"text"]),
        pa.array([uuid.UUID(int=own).bytes for own in (1, 2)], pa.uuid()),
        pa.array([decimal.Decimal(10**30), decimal.Decimal(1)]),
    ],
)
def test_ids_come_back_in_their_own_type_and_find_their_labels(ids):
    selection = hb.select(pa.table({"id": ids, "x": [1.0, 2.0]}), 2)
    assert {(type(own), own) for own in selection.ids} == {(type(own), own) for own in ids.to_pylist()}
    assert (
        hb.estimate(selection, dict(zip(selection.ids, [1, 4], strict=True))).to_dict()["estimates"][0]["estimate"]
        == 2.5
    )


def test_labels_in_plain_values():
    selection = hb.select(MATRIX[:4], 4)

    def figures(labels, **keywords):
        return {
            own["class"]: own["estimate"] for own in hb.estimate(selection, labels, **keywords).to_dict()["estimates"]
        }

    assert figures({0: np.float32(2), 1: None, 2: float("nan"), 3: pd.NA}) == {None: 2}
    assert figures({0: ["a", "b"], 1: "a", 2: [], 3: set()}) == pytest.approx({"a": 0.5, "b": 0.25})
    assert figures(pd.Series([1, 1, 1, 1, 0, 0], [0, 1, 2, 3, 3, 3]), conflicts="majority") == pytest.approx(
        {None: 0.75}
    )
    assert figures({0: 3, 1: 5, 2: "skip", 3: "skip"}, not_applicable="skip", as_="number") == pytest.approx({None: 4})
    with pytest.raises(hb.InputError, match="among numbers"):
        figures({0: 3, 1: "5?"})


def test_labels_that_only_have_an_order_are_refused():
    selection = hb.select(MATRIX, 20)
    for labels in (
        np.ones(20),
        [1] * 20,
        ["cat", "dog"] * 10,
        pd.Series(np.ones(20)),
        pd.DataFrame({"label": np.ones(20)}),
        pl.Series([1] * 20),
    ):
        with pytest.raises(hb.InputError, match="ids?"):
            hb.estimate(selection, labels)
    with pytest.raises(hb.InputError, match="reset_index"):
        hb.select(pd.concat([pd.DataFrame(MATRIX)] * 2), 5)


def test_a_stream_that_fails_is_no_shorter_pool(table):
    def batches():
        yield from table.to_batches(1000)[:2]
        raise ConnectionError("the source went away")

    with pytest.raises(OSError, match="the source went away"):
        hb.select(pa.RecordBatchReader.from_batches(table.schema, batches()), 5)


def test_a_frame_s_row_counter_never_passes_for_its_id_column():
    frame = pd.DataFrame({"id": range(1, 301), "x": MATRIX[:300, 0], "y": MATRIX[:300, 1]})
    selection = hb.select(frame, 5, exclude="y")
    for labels in frame.y, frame[["y"]]:
        with pytest.raises(hb.InputError, match="set_index"):
            hb.estimate(selection, labels, label="y")
    with pytest.warns(hb.Notice, match="used as the ids") as warned:
        hb.estimate(selection, frame.y[1:])
    assert warned[0].filename == __file__
    with pytest.warns(hb.Notice, match="used as the ids"):
        hb.estimate(selection, frame.y.reindex(selection.ids))
    expected = hb.estimate(selection, frame, label="y").answer
    assert (
        hb.estimate(selection, dict(zip(frame.id, frame[["y"]].to_numpy(), strict=True)), label="y").answer == expected
    )
    assert hb.weigh(frame, selection, exclude="y").ids == selection.ids


def test_rows_that_moved_do_not_take_each_other_s_labels():
    frame = pd.DataFrame({"x": MATRIX[:, 0], "y": MATRIX[:, 1], "fixed": 1, "label": MATRIX[:, 2]})
    selection, moved = hb.select(frame, 40, exclude="label"), frame[::-1].reset_index(drop=True)
    with pytest.raises(hb.InputError, match="earlier order"):
        hb.select(moved, 50, previous=selection, exclude="label")
    assert len(hb.select(frame.assign(x=frame.x + 1), 50, previous=selection, exclude="label")) == 50
    with pytest.raises(hb.InputError, match="other rows"):
        hb.estimate(selection, moved.loc[selection.ids])
    assert hb.estimate(selection, frame.loc[selection.ids]).answer == hb.estimate(selection, frame.label).answer


def test_values_and_names_are_not_taken_for_each_other():
    with pytest.raises(hb.InputError, match="oversample= takes a column's name"):
        hb.select(MATRIX, 5, oversample=MATRIX[:, 0])
    frame = pd.DataFrame({"vector": list(MATRIX), "score": MATRIX[:, 0]})
    assert len(hb.select(frame, 5, oversample="score")) == 5
    with pytest.raises(hb.InputError, match="label='score'"):
        hb.backtest(frame, "score")


def test_frames_as_they_really_come():
    frame = pd.DataFrame({"user": range(7, ROWS + 7), "x": MATRIX[:, 0], "junk": [1, "a"] * (ROWS // 2)})
    frame["about"], frame["bin"] = [{"a": 1}] * 2000 + [{"a": 1, "b": "x"}] * 1000, pd.cut(frame.x, 2)
    with pytest.warns(hb.Notice, match='"junk".*left out'):
        selection = hb.select(frame.set_index("user", drop=False), 60, groups="bin")
    assert selection.summary["features"] == ["about.a", "about.b", "bin", "x"] and min(selection.ids) >= 7
    for index in pd.date_range("2026-01-01", periods=ROWS), pd.period_range("2026-01", periods=ROWS, freq="D"):
        with pytest.raises(hb.InputError, match="its index"):
            hb.select(frame.set_index(index), 5)
    nulls = pl.DataFrame({"x": MATRIX[:, 0]}).with_columns(note=None, tags=[])
    assert hb.select(nulls, 5).ids == hb.select(nulls.lazy(), 5).ids


def test_columns_that_the_job_does_not_use_never_stop_it():
    frame = pd.DataFrame({"id": range(40), "x": np.arange(40.0)})
    expected = hb.select(frame, 5, features="x").ids
    odd = frame.assign(empty=[{}] * 40, things=[object()] * 40, complex=1j, nested=[[{}]] * 40, huge=2**70)
    odd = pd.concat([odd, pd.DataFrame([[1, 2]] * 40, columns=["twice", "twice"])], axis=1)
    assert hb.select(odd, 5, features="x").ids == expected
