//! Invalid input files and options give exit status 2 and a message that locates the problem, and leave the output
//! unchanged.

use std::sync::Arc;

use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, ListArray, StringArray};
use parquet::file::properties::WriterProperties;

use crate::support::*;

const SELECT: &str = "--budget 20 --out s.parquet";

#[test]
fn an_invalid_vector_is_reported_or_skipped() {
    let faults = [
        (None, "is null"),
        (Some(vec![Some(1.0); 5]), "5 numbers where the others have 6"),
        (Some(vec![Some(f32::NAN); 6]), "NaN"),
        (Some(vec![Some(f32::INFINITY); 6]), "infinity"),
        (Some(vec![None; 6]), "holds a null"),
    ];
    let scratch = Scratch::new();
    for ((vector, words), at) in faults.into_iter().zip([217, 0, 399, 217, 5]) {
        let rows = vectors(400)
            .into_iter()
            .enumerate()
            .map(|(row, x)| if row == at { vector.clone() } else { Some(x.iter().map(|&x| Some(x as f32)).collect()) });
        let table = batch([
            ("id", ids(0..400)),
            ("v", Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(rows)) as ArrayRef),
        ]);
        scratch.save_with(
            "bad.parquet",
            &table,
            WriterProperties::builder().set_write_batch_size(10).set_data_page_row_count_limit(10).build(),
        );
        // The row is checked even if it is not in the subsample that `--graph-rows` keeps.
        scratch.refused(
            &format!("select bad.parquet --graph-rows 20 {SELECT}"),
            &["bad.parquet", &format!("row {},", at + 1), "\"v\"", words, "--invalid skip"],
        );
        scratch.save("good.parquet", &take(&table, (0..400).filter(|&row| row != at)));
        let (expected, skipped) =
            (scratch.select("good.parquet --budget 20"), scratch.select("bad.parquet --budget 20 --invalid skip"));
        assert_same(&skipped, &expected);
        assert_eq!((skipped.summary().rows, skipped.summary().invalid_rows), (399, 1));
    }
}

#[test]
fn a_short_row_and_a_long_one_do_not_cancel() {
    let (scratch, mut values) = (Scratch::new(), vectors(400));
    let moved = values[300].pop();
    values[301].extend(moved);
    let singles = cast(&lists(&values), arrow_schema::DataType::new_list(arrow_schema::DataType::Float32, true));
    scratch.save("bad.parquet", &batch([("v", singles)]));
    scratch.refused(&format!("select bad.parquet {SELECT}"), &["row 301,", "5 numbers"]);
}

#[test]
fn a_reserved_id_name_and_a_typo_among_a_backtests_labels() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", "sample_round,x,y\n1,1,1\n2,2,2\n3,3,3\n4,4,4\n5,5,5\n6,6,1O\n");
    scratch.refused(&format!("select pool.csv --id sample_round --features x {SELECT}"), &["its own column"]);
    scratch.refused("backtest pool.csv --label y --features x", &["line 7", "\"1O\"", "--as class"]);
}

#[test]
fn wrong_ids_and_schemas() {
    let (scratch, vectors) = (Scratch::with_pool(100), vectors(100));
    scratch.select("pool.parquet --budget 5");
    let with =
        |name: &str, array: ArrayRef| batch([("id", ids(100..200)), ("embedding", lists(&vectors)), (name, array)]);
    let keyed = |id: ArrayRef| batch([("id", id), ("embedding", lists(&vectors))]);
    let with_null_id = Arc::new(StringArray::from_iter((100..200).map(|row| (row != 140).then(|| format!("r{row}")))));
    for (table, words) in [
        (keyed(ids(99..199)), &["\"r99\" is repeated", "row 100", "row 1,"][..]),
        (keyed(with_null_id), &["row 41,", "id is missing"]),
        (keyed(numbers((0..100).map(f64::from))), &["\"id\"", "Float64", "Utf8"]),
        (with("image", lists(&vectors)), &["embedding", "image", "--features"]),
        (batch([("id", ids(100..200)), ("embedding", ids(0..100))]), &["z.parquet", "embedding"]),
        (batch([("id", ids(100..200))]), &["z.parquet", "embedding", "does not"]),
        (batch([("id", ids(100..101)), ("embedding", lists(&[vec![1.0; 9]]))]), &["z.parquet", "row 1,", "9 numbers"]),
    ] {
        scratch.save("z.parquet", &table);
        scratch.refused(&format!("select pool.parquet z.parquet {SELECT}"), words);
    }
}

#[test]
fn wrong_calls() {
    let scratch = Scratch::with_pool(100);
    scratch.select("pool.parquet --budget 5");
    scratch.save("lake/a.parquet", &pool(&vectors(50)));
    scratch.save("empty.parquet", &pool(&[]));
    scratch.write("delta/_delta_log/0.json", "{}");
    for (line, words) in [
        ("select nowhere.parquet --budget 5 --out s.parquet", &["nowhere.parquet"][..]),
        ("select *.pq --budget 5 --out s.parquet", &["no file matches"]),
        ("select empty.parquet --budget 5 --out s.parquet", &["empty.parquet", "no rows"]),
        ("select delta --budget 5 --out s.parquet", &["Delta"]),
        ("select pool.parquet --budget 0 --out s.parquet", &["--budget is 0"]),
        (
            "select pool.parquet --budget 5 --features embeding --out s.parquet",
            &["embeding", "Did you mean \"embedding\""],
        ),
        ("select pool.parquet --budget 5 --keep x --out s.parquet", &["--keep", "\"x\""]),
        ("select pool.parquet --budget 50 --graph-rows 49 --out s.parquet", &["--graph-rows 49"]),
        ("select pool.parquet --budget 5 --lambda 1 --out s.parquet", &["--lambda"]),
        ("select pool.parquet --budget 5 --previous gone.parquet --out s.parquet", &["gone.parquet"]),
        ("select pool.parquet --budget 5 --out ./pool.parquet", &["one of the inputs"]),
        ("select lake --budget 5 --out lake/new/s.parquet", &["inside the input"]),
        ("select lake/*.parquet --budget 5 --out lake/s.parquet", &["inside the input"]),
        ("select pool.parquet --budget 5 --out lake", &["plain file"]),
        ("reduce pool.parquet --out s.parquet", &["is a selection"]),
        ("export s.parquet --format csv --out s.parquet", &["is a selection"]),
        ("export s.parquet --round 2 --out x.csv", &["no round 2"]),
        ("estimate pool.parquet --labels x.csv --label y", &["not a heatball selection"]),
    ] {
        scratch.refused(line, words);
    }
    scratch.json("select lake --budget 5 --out lake/_selection.parquet");
}

#[test]
fn limits_are_refused_under_a_memory_cap() {
    let scratch = Scratch::with_pool(100);
    scratch.save("wide.parquet", &pool(&[vec![0.5; 40_000]]));
    scratch.write("long.csv", format!("id,x\na,1\nb,\"{}\"", "y".repeat(20 << 20)));
    for (call, words) in [
        ("wide.parquet", "limit of 32,768"),
        ("long.csv", "line 3: a record is longer than 16 MiB"),
        ("pool.parquet --neighbors 1000000000", "1 to 256"),
        ("pool.parquet --dims 1000000000", "1 to 1,024"),
        ("pool.parquet --eigenvectors 1000000000", "1 to 1,000"),
        ("pool.parquet --steps 1000000000", "0 to 100,000"),
    ] {
        let output = scratch
            .shell(&format!("ulimit -v 1000000 2>/dev/null || true; heatball select {call} --threads 2 {SELECT}"));
        assert!(
            output.status.code() == Some(2) && String::from_utf8_lossy(&output.stderr).contains(words),
            "{output:?}"
        );
    }
}

#[test]
fn wrong_csv_pools() {
    let scratch = Scratch::new();
    let rows = "a,1\nb,2\nc,3\nd,4\ne,5\n";
    for (text, words) in [
        (format!("id,x\n{rows}f,6O\n"), &["line 7", "\"x\"", "6O", "--exclude"][..]),
        (format!("id,x\n{rows}f,6,7\n"), &["line 7", "3 cells"]),
        (format!("id,x\r\n\r\nz,\"1\r\n{rows}"), &["line 3", "never closes"]),
        ("id;x\na;1,234\nb;2,500\n".into(), &["line 2", "1,234", "--decimal"]),
        ("id,x,kind\na,1,u\nb,2,u\nTotal,3,\n".into(), &["line 4", "total"]),
        ("1.5,2,3\n4,5,6\n".into(), &["header"]),
        ("PK\u{3}\u{4}".into(), &["not a complete .xlsx workbook"]),
    ] {
        scratch.write("pool.csv", text);
        scratch.refused(&format!("select pool.csv {SELECT}"), words);
    }
}

#[test]
fn a_damaged_file_never_panics() {
    let scratch = Scratch::new();
    let singles = cast(&lists(&vectors(60)), arrow_schema::DataType::new_list(arrow_schema::DataType::Float32, true));
    scratch.save("pool.parquet", &batch([("id", ids(0..60)), ("v", singles)]));
    let (whole, mut rng, mut refusals) = (scratch.read("pool.parquet"), fastrand::Rng::with_seed(5), 0);
    scratch.write("cut.parquet", &whole[..whole.len() / 2]);
    scratch.refused(&format!("select cut.parquet {SELECT}"), &["cut.parquet", "cut short"]);
    for _ in 0..150 {
        let mut bytes = whole.clone();
        (0..3).for_each(|_| bytes[rng.usize(..whole.len())] = rng.u8(..));
        scratch.write("bad.parquet", bytes);
        let output = scratch.command(&format!("select bad.parquet {SELECT}")).output().unwrap();
        assert!(
            matches!(output.status.code(), Some(0 | 2))
                && !String::from_utf8_lossy(&output.stderr).contains("panicked"),
            "{output:?}"
        );
        refusals += usize::from(!output.status.success());
    }
    assert!(refusals > 30);
}
