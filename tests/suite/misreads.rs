//! Files that other programs write, which are easy to read as something that their writer did not mean.

use std::sync::Arc;

use arrow_array::{ArrayRef, TimestampMillisecondArray};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::arrow::arrow_writer::{ArrowWriter, ArrowWriterOptions};
use parquet::file::properties::WriterProperties;
use serde_json::Value;

use crate::support::*;

/// Selects all four rows of a pool, and estimates their `x` by the column `kept`.
fn by_kept(scratch: &Scratch, pool: &str, flags: &str) -> Value {
    scratch.select(&format!("{pool} --features x --budget 4"));
    scratch.write("y.csv", csv("y", 0..4, |row| row.to_string()));
    scratch.json(&format!("estimate s.parquet --labels y.csv --label y --by kept {flags}"))
}

fn groups(found: &Value) -> Vec<&str> {
    found["estimates"].as_array().unwrap().iter().map(|own| own["group"].as_str().unwrap()).collect()
}

fn with_pool_of(name: &str, kept: [&str; 4]) -> Scratch {
    let (scratch, line) =
        (Scratch::new(), |row| format!("{{\"id\":\"r{row}\",\"x\":{row},\"kept\":{:?}}}\n", kept[row]));
    match name.ends_with("csv") {
        true => scratch.write(name, csv("x,kept", 0..4, |row| format!("{row},{:?}", kept[row]))),
        false => scratch.write(name, String::from_iter((0..4).map(line))),
    }
    scratch
}

#[test]
fn a_time_with_an_offset_is_in_its_own_week() {
    for times in [
        [
            "2026-03-02 07:30:00+09:00",
            "2026-03-08T23:59:59.5+09:00",
            "2026-03-09 00:00:00+0900",
            "2026-03-09 07:30:00+09",
        ],
        ["2026-03-02T00:30:00+01:00", "2026-03-08T23:30:00-08:00", "2026-03-09T00:30:00+02:00", "2026-03-15T23:00:00Z"],
        [
            "2026-03-02T01:00:00-03:30",
            "2026-03-08T23:30:00-03:30",
            "2026-03-09T01:00:00-03:30",
            "2026-03-15T23:00:00-03:30",
        ],
    ] {
        for name in ["pool.csv", "pool.jsonl"] {
            let found = by_kept(&with_pool_of(name, times), name, "--every week");
            assert_eq!(groups(&found), ["2026-03-02", "2026-03-09"], "{times:?}");
            assert_near(found["estimates"][0]["estimate"].clone(), 0.5, 1e-9);
        }
    }
}

#[test]
fn times_in_seconds_keep_their_zone_in_parquet() {
    // 07:30 on Monday 2 March in Tokyo, stored as pyarrow stores seconds.
    let times = TimestampMillisecondArray::from(vec![1_772_404_200_000; 4]).with_timezone("UTC");
    let table = batch([("id", ids(0..4)), ("x", numbers([0.0, 1.0, 2.0, 3.0])), ("kept", Arc::new(times) as ArrayRef)]);
    let mut fields = Vec::from_iter(table.schema().fields().iter().map(|field| field.as_ref().clone()));
    fields[2] = Field::new("kept", DataType::Timestamp(TimeUnit::Second, Some("Asia/Tokyo".into())), true);
    let mut properties = WriterProperties::default();
    parquet::arrow::add_encoded_arrow_schema_to_metadata(&Schema::new(fields), &mut properties);
    let (scratch, options) =
        (Scratch::new(), ArrowWriterOptions::new().with_properties(properties).with_skip_arrow_metadata(true));
    let mut writer = ArrowWriter::try_new_with_options(Vec::new(), table.schema(), options).unwrap();
    writer.write(&table).unwrap();
    scratch.write("pool.parquet", writer.into_inner().unwrap());
    assert_eq!(groups(&by_kept(&scratch, "pool.parquet", "--every week")), ["2026-03-02"]);
}

#[test]
fn groups_follow_each_other_as_their_numbers_do() {
    for (name, names) in [
        ("pool.csv", ["week 8", "week 9", "week 10", "week 11"]),
        ("pool.csv", ["2025-W52", "2026-W1", "2026-W9", "2026-W10"]),
        ("pool.csv", ["-10.0", "-2.0", "0.25", "0.5"]),
        ("pool.jsonl", ["4.1", "4.9", "4.10", "4.11"]),
    ] {
        let found = by_kept(&with_pool_of(name, names), name, "--versus previous");
        assert_eq!(groups(&found), names);
        assert!(found["differences"][1]["versus"] == names[1] && !has_code(&found, "group-order-guessed"));
    }
    for names in
        [["Jan", "Feb", "Mar", "Apr"], ["Q3 2025", "Q4 2025", "Q1 2026", "Q2 2026"], ["4.8", "4.9", "4.11", "4.12"]]
    {
        assert!(has_code(
            &by_kept(&with_pool_of("pool.csv", names), "pool.csv", "--versus previous"),
            "group-order-guessed"
        ));
    }
}

#[test]
fn numbers_in_quotes_still_serve_as_numbers() {
    let scratch = with_pool_of("pool.jsonl", ["1.00", "2.50", "2.50", "4.00"]);
    assert_eq!(scratch.select("pool.jsonl --size kept --features kept --budget 4").summary().features, ["kept"]);
    assert_eq!(scratch.figures("--labels pool.jsonl --label x"), "1.95");
}

/// The figures and the notice codes for these four labels.
fn read_labels(labels: [&str; 4]) -> (String, String) {
    let scratch = Scratch::with_census();
    scratch.write("y.csv", csv("y", 0..4, |row| labels[row].into()));
    let codes = scratch.json("estimate s.parquet --labels y.csv --label y")["notice_codes"].to_string();
    (scratch.figures("--labels y.csv --label y"), codes)
}

#[test]
fn what_judges_and_spreadsheets_write() {
    for (labels, figures, code) in [
        (["Yes.", "Yes", "**No**", "yes!"], "0.75", "punctuation"),
        (["Spam.", "Spam", "`Fine`", "Fine"], "Fine=0.5 Spam=0.5", "punctuation"),
        (["C*", "C", "C", "C++"], "C=0.5 C*=0.25 C++=0.25", "[]"),
        (["-1", "7", "8.5", "9.5"], "6", "minus-one"),
        (["-1", "-99", "5", "7"], "-22", "minus-one"),
        (["spam.", "spam!", "fine", "fine"], "fine=0.5 spam=0.5", "punctuation"),
        (["6:00", "0:30", "11:30", "30:00"], "0.5", "durations"),
        (["999", "1", "4", "4"], "252", "minus-one"),
        (["-1", "1", "1", "1"], "0.5", "[]"),
        (["-1", "-2", "3", "4"], "1", "[]"),
        (["6:00:00", "0:00:00", "12:00:00", "30:00:00"], "0.5", "durations"),
        (["05-Apr", "05-Apr", "05-May", "05-May"], "05-Apr=0.5 05-May=0.5", "dates"),
        (["VERDADEIRO", "FALSO", "FALSO", "FALSO"], "0.25", "[]"),
        (["ИСТИНА", "ЛОЖЬ", "PRAWDA", "TOSI"], "0.75", "[]"),
    ] {
        let (found, codes) = read_labels(labels);
        assert!(found == figures && codes.contains(code), "{labels:?}: {found} {codes}");
    }
    let scratch = Scratch::with_census();
    scratch.write("y.csv", "id,y\nr0,Yes\nr1,No\nr2,N/A\nr3,N/A.\n");
    assert_eq!(scratch.figures("--labels y.csv --label y --not-applicable N/A"), "0.5");
}

#[test]
fn times_dates_and_merged_headings_in_a_workbook() {
    use rust_xlsxwriter::{Format, Workbook};
    let (scratch, flags) = (Scratch::with_census(), "--labels y.xlsx --label y");
    let save = |format: &str, values: [f64; 4], second: Option<&str>| {
        let (mut book, format) = (Workbook::new(), Format::new().set_num_format(format));
        let sheet = book.add_worksheet().write_column(0, 0, ["id", "r0", "r1", "r2", "r3"]).unwrap();
        sheet.merge_range(0, 1, 0, 2, "y", &Format::new()).unwrap().write(2, 2, second).unwrap();
        sheet.write_column_with_format(1, 1, values, &format).unwrap();
        scratch.write("y.xlsx", book.save_to_buffer().unwrap());
    };
    save("h:mm:ss", [0.125, 0.25, 0.25, 0.375], None);
    assert_eq!(scratch.figures(flags), "0.25");
    save("d-mmm", [46117.0; 4], None);
    assert!(mentions(&scratch.json(&format!("estimate s.parquet {flags}")), "4/5 into a date"));
    save("0", [1.0; 4], Some("rude"));
    scratch.refused(&format!("estimate s.parquet {flags}"), &["two columns", "merged"]);
}

#[test]
fn a_column_that_the_job_does_not_use_never_stops_it() {
    let scratch = Scratch::new();
    let cells = |row: usize| format!("{row},a,b,\"1,234\",\"{}\"", ["1.5", "1,5"][row % 2]);
    scratch.write("pool.csv", csv("x,twice,twice,unclear,marks", 0..4, cells));
    scratch.write("pool.jsonl", "{\"id\":1,\"x\":1,\"meta\":{\"a\":1}}\n{\"id\":2,\"x\":2,\"meta\":7}\n");
    let part = |rows, other| batch([("id", ids(rows)), ("x", numbers([1.0, 2.0])), ("other", other)]);
    scratch.save("lake/a.parquet", &part(0..2, numbers([1.0, 2.0])));
    scratch.save("lake/b.parquet", &part(2..4, texts(["a", "b"])));
    for (pool, name, kept) in [("pool.csv", "unclear", "1,234"), ("pool.jsonl", "meta", "7"), ("lake", "x", "1.0")] {
        let selection = scratch.select(&format!("{pool} --features x --budget 4"));
        assert!(column(selection.batch(), name).contains(&kept.into()), "{pool}");
    }
    for (feature, words) in [("twice", "two columns"), ("unclear", "--decimal"), ("marks", "decimal mark")] {
        scratch.refused(&format!("select pool.csv --features {feature} --budget 2 --out s.parquet"), &[words]);
    }
    let empty = Arc::new(arrow_array::StructArray::new_empty_fields(2, None));
    let pool = heatball::Pool::from_batches([part(0..2, empty)]).unwrap();
    let selection = heatball::select(&pool, 2, &heatball::Options::default()).unwrap();
    assert!(selection.notices().concat().contains("\"other\""));
}

#[test]
fn a_record_may_have_16_mebibytes_and_no_more() {
    let scratch = Scratch::with_census();
    for (name, header, start, end) in
        [("y.csv", "id,y,z\n", "r0,3,", ""), ("y.jsonl", "", r#"{"id":"r0","y":3,"z":""#, "\"}")]
    {
        let write = |bytes: usize| {
            scratch.write(name, format!("{header}\n{start}{}{end}\n", "a".repeat(bytes - start.len() - end.len())));
        };
        write(16 << 20);
        assert_eq!(scratch.figures(&format!("--labels {name} --label y")), "3");
        write((16 << 20) + 1);
        scratch.refused(&format!("estimate s.parquet --labels {name} --label y"), &["16 MiB"]);
    }
}
