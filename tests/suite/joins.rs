//! `--join` adds another table's columns by id, and gives what the same columns in the pool would give.

use parquet::file::properties::WriterProperties;
use serde_json::json;

use crate::support::*;

fn score(row: usize) -> f64 {
    (row * 37 % 101) as f64 / 128.0
}

#[test]
fn joined_columns_act_as_the_pools_own_whatever_the_order_and_the_row_groups() {
    let (scratch, rows) = (Scratch::new(), 3000);
    let all = batch([
        ("id", ids(0..rows)),
        ("embedding", lists(&vectors(rows))),
        ("score", numbers((0..rows).map(score))),
        ("team", texts((0..rows).map(|row| ["a", "b", "c"][row % 3]))),
    ]);
    let in_groups = |rows: usize| WriterProperties::builder().set_max_row_group_row_count(Some(rows)).build();
    scratch.save("all.parquet", &all);
    scratch.save_with("ids.parquet", &all.project(&[0]).unwrap(), in_groups(700));
    scratch.save_with("more.parquet", &take(&all, (0..rows).map(|row| row * 7 % rows)), in_groups(450));
    let flags = "--oversample score --groups team --group-min 5 --budget 30 --graph-rows 600 --force";
    let expected = scratch.select(&format!("all.parquet {flags}"));
    let joined = scratch.select(&format!("ids.parquet --join more.parquet {flags}"));
    assert_same(&expected, &joined);
    assert_eq!(column(expected.batch(), "team"), column(joined.batch(), "team"));
}

#[test]
fn a_joined_file_may_have_any_format_and_lack_rows() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", "key,x\n1,1\n2,2\n3,3\n");
    scratch.write("a.csv", "llm;key\n0,5;3.0\n1,5;'1\n9;8\n");
    scratch.write("b.jsonl", "{\"key\": \"3\", \"llm\": 0.5}\n{\"key\": 1, \"llm\": 1.5}\n{\"key\": 8, \"llm\": 9}\n");
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet().write_row(0, 0, ["key", "llm"]).unwrap();
    sheet.write_row_matrix(1, 0, [[3.0, 0.5], [1.0, 1.5], [8.0, 9.0]]).unwrap();
    workbook.save(scratch.path("c.xlsx")).unwrap();
    for file in ["a.csv", "b.jsonl", "c.xlsx"] {
        let found =
            scratch.json(&format!("select pool.csv --id key --features x --join {file} --budget 3 --out s.parquet"));
        assert!(has_code(&found, "joined-rows-missing") && has_code(&found, "joined-rows-ignored"), "{found}");
        let rows = scratch.load("s.parquet");
        let mut pairs = Vec::from_iter(column(&rows, "key").into_iter().zip(column(&rows, "llm")));
        pairs.sort();
        assert_eq!(Vec::from_iter(pairs.iter().map(|pair| &*pair.1)), ["1.5", "", "0.5"], "{file}");
    }
}

#[test]
fn a_cached_graph_is_not_reused_when_a_joined_feature_changes() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("other", 0..200, |_| "1".into()));
    let select =
        |flags: &str| scratch.select(&format!("pool.csv --join x.csv --features x --budget 20 --force {flags}"));
    scratch.write("x.csv", csv("x", 0..200, |row| row.to_string()));
    select("--cache cache");
    scratch.write("x.csv", csv("x", 0..200, |row| score(row).to_string()));
    assert_same(&select("--cache cache"), &select(""));
}

#[test]
fn estimate_reads_groups_and_predictions_from_a_joined_file() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("team,label", 0..8, |row| format!("old,{}", row % 2)));
    scratch.select("pool.csv --features none --budget 8");
    scratch.write(
        "more.csv",
        csv("team,model", 0..9, |row| format!("{},{}", ["even", "odd"][row % 2], u8::from(row > 1))),
    );
    let line = "estimate s.parquet --labels pool.csv --label label --join more.csv";
    let found = scratch.json(&format!("{line} --by team --predicted model"));
    assert_eq!(entry(&found["estimates"], json!({ "group": "odd" }))["estimate"], 1.0);
    assert_eq!(entry(&found["metrics"], json!({ "metric": "recall", "group": null }))["estimate"], 0.75);
    assert!(found["inputs"]["files"].to_string().contains("more.csv"));
    assert!(has_code(&scratch.json(line), "joined-file-unused"));
}

#[test]
fn files_that_cannot_be_joined_are_refused() {
    let (scratch, line) = (Scratch::with_pool(20), "select pool.parquet --join more.csv --budget 5 --out");
    for (text, words) in [
        ("id,x\nr1,1\nr2,2\nr1,3\n", &["more.csv", "row 3", "\"r1\" is repeated"][..]),
        ("id,x\nq1,1\n", &["more.csv", "none of its ids"]),
        ("name,x\nr1,1\n", &["more.csv", "\"id\""]),
        ("id,x\nr1,1\n,2\n", &["more.csv", "the id is missing"]),
        ("id\nr1\n", &["more.csv", "no column but the id"]),
    ] {
        scratch.write("more.csv", text);
        scratch.refused(&format!("{line} s.parquet"), words);
    }
    scratch.refused(&format!("{line} more.csv --force"), &["more.csv"]);
    assert_eq!(scratch.text("more.csv"), "id\nr1\n");
}
