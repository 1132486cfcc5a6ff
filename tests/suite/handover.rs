//! Tests of handing rows to labellers: which columns an export contains, and which rows a recurring job exports.

use std::sync::Arc;

use arrow_array::{StringArray, UInt64Array};
use serde_json::Value;

use crate::support::*;

const PENDING: &str = "export s.parquet --unlabelled --labels labels --label y --format jsonl --out -";

/// Creates a pool of 60 rows and selects 6. The pool has null text, very large integers, and a column `y` that has the
/// same name as the label.
fn scratch() -> Scratch {
    let scratch = Scratch::new();
    let text = StringArray::from_iter((0..60).map(|row| (row % 2 == 0).then_some("words")));
    let large = UInt64Array::from_iter_values((0..60).map(|row| u64::MAX - row));
    let columns = [("text", Arc::new(text) as _), ("y", texts(["guess"; 60])), ("large", Arc::new(large) as _)];
    scratch.save("pool.parquet", &batch([("id", ids(0..60)), ("v", lists(&vectors(60)))].into_iter().chain(columns)));
    scratch.select("pool.parquet --budget 6");
    scratch
}

/// Returns the ids of the selected rows that `export` considers unlabelled.
fn pending(scratch: &Scratch) -> Vec<String> {
    let id = |line: &str| serde_json::from_str::<Value>(line).unwrap()["id"].as_str().unwrap().to_owned();
    succeeded(scratch.command(PENDING).output().unwrap()).lines().map(id).collect()
}

#[test]
fn only_the_chosen_columns_are_exported_and_the_label_is_empty() {
    let (scratch, export) = (scratch(), "export s.parquet --columns text --label y --out out.csv");
    scratch.json(export);
    let text = scratch.text("out.csv");
    assert!(
        text.starts_with("\u{feff}\"id\",\"text\",\"sample_round\",\"y\"\r\n") && !text.contains("guess"),
        "{text}"
    );
    scratch.json(export);
    scratch.write("out.csv", text.replacen("1,\"\"\r\n", "1,\"yes\"\r\n", 1));
    scratch.refused(export, &["line 2", "\"y\"", "--force"]);
    assert!(mentions(&scratch.json("export s.parquet --label y --out all.csv"), "does not go out"));
    scratch.refused("export s.parquet --columns txet --out o.csv", &["--columns", "\"text\""]);
    scratch.refused("export s.parquet --columns y --label y --out o.csv", &["--label"]);
}

#[test]
fn tasks_have_no_null_and_no_integer_that_label_studio_would_round() {
    let scratch = scratch();
    scratch.json("export s.parquet --label y --out tasks.json");
    for task in serde_json::from_str::<Vec<Value>>(&scratch.text("tasks.json")).unwrap() {
        assert!(
            task["data"]["text"].is_string() && task["data"]["large"].is_string() && task["data"].get("y").is_none()
        );
    }
}

#[test]
fn unlabelled_rows_of_all_rounds_are_exported_and_labelled_rows_are_not() {
    let scratch = scratch();
    let first = scratch.selection("s.parquet").ids().to_vec();
    assert_eq!(pending(&scratch), first);
    scratch.write("labels/.keep", "");
    assert_eq!(pending(&scratch), first);
    scratch.write(
        "labels/1.csv",
        format!("id,y\n{},yes\n{0},no\n{},no\n{},\n{},n/a\n", first[0], first[1], first[2], first[3]),
    );
    scratch.select("pool.parquet --budget 9 --previous s.parquet");
    let all = scratch.select("pool.parquet --budget 12 --previous s.parquet");
    assert_eq!(pending(&scratch), all.ids()[2..]);
    scratch.refused(&PENDING.replace("labels labels", "labels lables.csv"), &["lables.csv"]);
    scratch.refused(&format!("{PENDING} --json"), &["stdout"]);
    scratch.refused("select pool.parquet --budget 3 --out -", &["stdout"]);
    assert!(!scratch.path("-").exists());
}

#[test]
fn make_accepts_paths_with_spaces_and_estimating_selects_no_new_rows() {
    for out in ["'my out'", "my out", "\"Ann's (1): out\""] {
        let scratch = scratch();
        scratch.write("heatball.mk", std::fs::read(project("pipelines/heatball.mk")).unwrap());
        let flags =
            "ESTIMATE_FLAGS = --conflicts majority --total\nEXPORT_FLAGS = --unlabelled --labels $(LABELS) --label y";
        let settings = format!("POOL = 'my lake'\nADD = 5\nLABELS = labels\nLABEL = y\nOUT = {out}\n{flags}\n");
        scratch.write("Makefile", settings + "include heatball.mk\n");
        let (out, whole) = (out.trim_matches(['\'', '"']), pool(&vectors(60)));
        scratch.save("my lake/a.parquet", &whole.slice(0, 40));
        assert!(succeeded(scratch.shell("make export")).contains("Wrote     5 rows to"));
        scratch.write("labels/day (1).csv", csv("y", (0..60).chain(0..60).chain(0..60), |_| "yes".into()));
        scratch.write("labels/day (2).csv", csv("y", 0..60, |_| "no".into()));
        assert!(succeeded(scratch.shell("make export")).contains("Wrote     0 rows to"));
        scratch.save("my lake/b.parquet", &whole.slice(40, 20));
        succeeded(scratch.shell("make estimate report"));
        assert_eq!(scratch.selection(&format!("{out}/selection.parquet")).ids().len(), 5);
        assert!(scratch.text(&format!("{out}/report.html")).contains("100%"));
    }
}

#[cfg(unix)]
#[test]
fn output_can_be_written_to_a_folder_that_the_caller_has_locked() {
    let scratch = Scratch::with_pool(20);
    let folder = std::fs::File::open(scratch.path("pool.parquet").parent().unwrap()).unwrap();
    folder.lock().unwrap();
    assert_eq!(scratch.select("pool.parquet --budget 5").ids().len(), 5);
}

#[test]
fn the_budget_error_states_the_documented_limit() {
    Scratch::with_pool(20).refused("select pool.parquet --budget 0 --out s.parquet", &["1 to 200,000"]);
}

#[test]
fn a_row_labelled_not_applicable_is_not_exported_again() {
    let scratch = scratch();
    let rows = pending(&scratch);
    scratch.write("labels/first.csv", format!("id,y\n{},1.5\n{},n/a\n", rows[0], rows[1]));
    assert_eq!(pending(&scratch), rows[1..]);
    let left = succeeded(scratch.command(&format!("{PENDING} --not-applicable n/a")).output().unwrap());
    assert_eq!(left.lines().count(), rows.len() - 2);
}
