//! What a job that runs every night meets: rows that went out already, corrections, empty files, and a table that changes.

use serde_json::{Value, json};

use crate::support::*;

const RERUN: &str = "--previous s.parquet --out s.parquet";

fn day(scratch: &Scratch, day: usize, header: &str, cells: impl Fn(usize) -> String) {
    scratch.write(&format!("lake/{day}.csv"), csv(header, 100 * day..100 * day + 100, cells));
}

fn noted(row: usize) -> String {
    format!("{},private-{row}-", row % 37)
}

#[test]
fn each_row_goes_out_once_in_every_format() {
    let (scratch, mut sent) = (Scratch::new(), Vec::new());
    for (night, file) in [(0, "0.csv"), (1, "1.xlsx"), (2, "2.json"), (3, "3.jsonl"), (3, "3.jsonl"), (3, "4.csv")] {
        day(&scratch, night, "x,note", noted);
        scratch.json(&format!("select lake --features x --add 10 {RERUN}"));
        let export = format!("export s.parquet --except sent --label y --choices a,b --out sent/{file}");
        sent.push(scratch.json(&export)["exported"].clone());
    }
    assert_eq!(sent, [10, 10, 10, 10, 10, 0]);
    scratch.refused("export s.parquet --except snet.csv --out x.csv", &["snet.csv"]);

    let (selection, mut options) = (scratch.selection("s.parquet"), heatball::ExportOptions::default());
    options.except = vec![scratch.path("sent")];
    assert!(selection.prepare_export(&options).unwrap().save(scratch.path("sent/0.csv")).is_err());
    assert_eq!(selection.export(scratch.path("sent/0.csv"), &options).unwrap(), 10);
}

#[test]
fn a_later_label_replaces_an_earlier_one() {
    let scratch = Scratch::with_census();
    scratch.write("day-9.csv", "id,y\nr0,1\nr1,2\nr2,3x\nr3,4\n");
    scratch.write("day-10.csv", "id,y\nr0,5\nr0,10\nr1,NaN\nr2,4\n");
    assert_eq!(scratch.figures("--labels day-10.csv day-9.csv --label y --conflicts last"), "5");
    scratch.write("day-10 (1).csv", "id,y\nr3,8\nr2,4\nr0,6\n");
    assert_eq!(scratch.figures("--labels day-*.csv --label y --conflicts last"), "5");
    scratch.write("labels/day-1.csv", csv("y", 0..4, |_| "3".into()));
    scratch.write("fixes/day-2.csv", csv("y", 0..4, |_| "7".into()));
    for sources in ["labels fixes", "fixes labels", "fixes/day-2.csv labels/day-1.csv"] {
        assert_eq!(scratch.figures(&format!("--labels {sources} --label y --conflicts last")), "7");
    }
}

#[test]
fn each_rater_s_last_label_is_a_vote() {
    let scratch = Scratch::with_census();
    let answers = [("r0", 1, 0), ("r0", 2, 4), ("r0", 1, 12), ("r1", 1, 0), ("r2", 1, 0), ("r3", 2, 0)];
    let lines = answers.map(|(id, rater, y)| format!("1,{rater},{id},{y}\n")).concat();
    scratch.write("a.csv", format!("annotation_id,annotator,row_id,y\n{lines}"));
    assert_eq!(scratch.figures("--labels a.csv --label y --conflicts last"), "2");
    scratch.write("plain.csv", format!("batch,rater,id,y\n{lines}"));
    assert_eq!(scratch.figures("--labels plain.csv --label y --conflicts last"), "2");
    scratch.write("b.csv", "id,y\nr0,20\n");
    assert_eq!(scratch.figures("--labels a.csv b.csv --label y --conflicts last"), "5");
}

#[test]
fn an_empty_file_holds_no_labels() {
    let scratch = Scratch::with_census();
    let labels = batch([("id", ids(0..4)), ("y", numbers([1.0, 2.0, 3.0, 6.0]))]);
    scratch.save("labels/1.parquet", &labels);
    scratch.save("labels/2.parquet", &labels.slice(0, 0));
    for (name, bytes) in [("3.csv", &b"\r\n"[..]), ("4.csv", b"\xef\xbb\xbf"), ("5.jsonl", b"\xff\xfe"), ("6.csv", b"")]
    {
        scratch.write(&format!("labels/{name}"), bytes);
    }
    assert_eq!(scratch.figures("--labels labels labels/6.csv --label y"), "3");
    scratch.refused("estimate s.parquet --labels labels/2.parquet --label y", &["no selected row has a label"]);
}

#[test]
fn an_answer_names_its_inputs() {
    let scratch = Scratch::with_census();
    scratch.write("y.csv", "id,y\nr0,1\nr1,2\n");
    let inputs = scratch.json("estimate s.parquet --labels y.csv --label y --level 0.9")["inputs"].clone();
    let sum =
        |name: &str| succeeded(scratch.shell(&format!("sha256sum {name} || shasum -a 256 {name}")))[..64].to_owned();
    assert_eq!(inputs["files"], json!([{ "name": "y.csv", "sha256": sum("y.csv") }]));
    assert_eq!(inputs["selection"], json!({ "name": "s.parquet", "sha256": sum("s.parquet") }));
    assert_eq!(
        [&inputs["options"]["level"], &inputs["options"]["label"], &inputs["round"]],
        [&json!(0.9), &json!(["y"]), &json!(1)]
    );
}

#[test]
fn a_new_column_does_not_change_the_features() {
    let scratch = Scratch::new();
    day(&scratch, 0, "x", |row| (row % 37).to_string());
    scratch.json(&format!("select lake --add 10 {RERUN}"));
    for night in [1, 0] {
        day(&scratch, night, "x,extra", |row| format!("{},{}", row % 37, row % 5));
        day(&scratch, 2 + night, "x,extra", |row| format!("{},{}", row % 37, row % 5));
        let found = scratch.json(&format!("select lake --add 10 {RERUN}"));
        assert!(
            found["features"] == json!(["x"]) && mentions(&found, "\"extra\"") && !has_code(&found, "rows-rewritten")
        );
    }
    assert_eq!(
        scratch.json(&format!("select lake --add 0 --accept-changes {RERUN}"))["features"],
        json!(["extra", "x"])
    );
}

#[test]
fn two_vector_widths_are_both_counted() {
    let (scratch, rows) = (Scratch::new(), vectors(900));
    let shorter = Vec::from_iter(rows[..200].iter().map(|row| row[..4].to_vec()));
    scratch.save("lake/1.parquet", &pool(&shorter));
    scratch.select("lake --budget 10");
    scratch.save("lake/2.parquet", &pool(&rows).slice(200, 700));
    let (rerun, counts) = (format!("select lake --add 10 {RERUN}"), "200 rows have 4 numbers and 700 rows have 6");
    scratch.refused(&rerun, &[counts, "--features none"]);
    assert_eq!(scratch.json(&format!("{rerun} --features none --accept-changes"))["rows"], 900);
    assert_eq!(scratch.json(&rerun)["features"], json!([]));
    let skipped = scratch.json("select lake --budget 10 --invalid skip --out other.parquet");
    assert!(skipped["rows"] == 700 && mentions(&skipped, counts));
}

#[test]
fn rewritten_rows_are_counted_and_can_be_sent_again() {
    let scratch = Scratch::new();
    day(&scratch, 0, "x,note", noted);
    let selection = scratch.select("lake --features x --budget 20");
    let changed = selection.ids().iter().filter(|id| row_of(id) < 40).count();
    day(&scratch, 0, "x,note", |row| noted(row) + if row < 40 { "edited" } else { "" });
    let rerun = || scratch.json(&format!("select lake --features x --budget 20 {RERUN}"));
    assert!(mentions(&rerun(), &format!("{changed} rows of the earlier selection changed in \"note\"")));
    assert!(!has_code(&rerun(), "rows-rewritten"));
    assert_eq!(scratch.json("export s.parquet --rewritten --round 1 --out again.csv")["exported"], changed);
    assert_eq!(scratch.text("again.csv").matches("edited").count(), changed);
    let again = scratch.json("export s.parquet --rewritten --except again.csv --out none.csv");
    assert!(again["exported"] == 0 && has_code(&again, "export-rewritten-already-sent"));
    assert!(has_code(&scratch.json("estimate s.parquet --labels lake --label x"), "labelled-rows-rewritten"));
}

#[test]
fn the_text_of_deleted_rows_is_forgotten_in_every_round() {
    let (scratch, select) = (Scratch::new(), format!("select lake --features x --add 20 {RERUN}"));
    for night in 0..3 {
        // The first day's notes are rewritten, so that an earlier round holds their old values.
        day(&scratch, 0, "x,note", |row| format!("{},old{}", row % 37, night));
        day(&scratch, night + 1, "x,note", |row| format!("{},kept", row % 37));
        scratch.json(&select);
    }
    std::fs::remove_file(scratch.path("lake/0.csv")).unwrap();
    scratch.json(&select);
    let groups = |round: i32| {
        let found = scratch.json(&format!("estimate s.parquet --labels y.csv --label y --by note --as-of {round}"));
        Vec::from_iter(found["estimates"].as_array().unwrap().iter().map(|own| own["group"].clone()))
    };
    scratch.write("y.csv", csv("y", 0..400, |row| row.to_string()));
    assert_eq!(groups(1), ["kept", "old0"]);
    let before = scratch.selection("s.parquet");
    assert_eq!(scratch.json(&format!("{select} --forget note"))["new"], 0);
    assert_same(&before, &scratch.selection("s.parquet"));
    (1..=3).for_each(|round| assert_eq!(groups(round), [Value::from("(missing)"), "kept".into()]));
    let bytes = scratch.read("s.parquet");
    assert!(!bytes.windows(4).any(|text| [b"old0", b"old1", b"old2"].iter().any(|old| text == *old)));
    scratch.json(&format!("{select} --forget note"));
    assert!(bytes == scratch.read("s.parquet"));
    scratch.refused(&format!("{select} --forget id"), &["--forget", "other than the id"]);
    scratch.refused(&format!("{select} --forget notes"), &["Did you mean \"note\""]);
}

#[test]
fn a_number_that_became_other_text_is_rewritten() {
    let scratch = Scratch::new();
    day(&scratch, 0, "x,code", |row| format!("{},{}", row % 37, row % 3));
    scratch.select("lake --features x --budget 100");
    day(&scratch, 0, "x,code", |row| {
        if row < 60 { format!("{},other", row % 37) } else { format!("{},{}", row % 37, row % 3) }
    });
    assert!(mentions(
        &scratch.json(&format!("select lake --features x --budget 100 {RERUN}")),
        "60 rows of the earlier"
    ));
}

#[test]
fn past_rows_keep_their_week_when_summer_time_starts() {
    let scratch = Scratch::new();
    for (night, time) in [(0, "2026-03-22T23:30:00+01:00"), (1, "2026-03-31T12:00:00+02:00")] {
        day(&scratch, night, "x,time", |row| format!("{},{time}", row % 37));
        scratch.json(&format!("select lake/{night}.csv --features x --add 20 {RERUN}"));
    }
    let found = scratch.json("estimate s.parquet --labels lake --label x --history --by time --every week");
    assert_eq!([0, 1].map(|week| &found["estimates"][week]["group"]), ["2026-03-16", "2026-03-30"]);
}

#[test]
fn unlabelled_rows_that_have_left_are_named() {
    let scratch = Scratch::new();
    for night in 0..2 {
        day(&scratch, night, "x,note", noted);
        scratch.json(&format!("select lake/{night}.csv --features x --add 10 {RERUN}"));
    }
    let export =
        |labels: &str| scratch.json(&format!("export s.parquet --unlabelled --labels {labels} --label x --out o.csv"));
    assert!(mentions(&export("lake/1.csv"), "10 of them had no label"));
    assert!(!has_code(&export("lake"), "export-unlabelled-rows-left"));
}
