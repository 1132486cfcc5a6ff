//! An export is safe to open in a spreadsheet, and its ids are recognised when the labels are read back.

use serde_json::Value;

use crate::support::*;

const IDS: [&str; 10] = ["007", "1e5", "=1+1", "-5", "3-4", "MAR1", "'quoted", "123456789012", " padded", "plain é"];

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    let notes = [
        "=cmd|' /C calc'!A0",
        "+1",
        "-x",
        "@SUM(A1)",
        "\t=1",
        " =1",
        "a;=1",
        "two\nlines, \"quoted\"",
        "<b>naïve</b>",
        "",
    ];
    scratch.save(
        "pool.parquet",
        &batch([("id", texts(IDS)), ("=note", texts(notes)), ("x", numbers((0..10).map(|row| f64::from(row) - 4.5)))]),
    );
    scratch.select("pool.parquet --budget 10");
    scratch
}

#[test]
fn csv_runs_no_formula_and_its_ids_survive() {
    let scratch = scratch();
    scratch.json("export s.parquet --out rows.csv");
    let text = scratch.text("rows.csv");
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).from_reader(text.strip_prefix('\u{feff}').unwrap().as_bytes());
    let rows: Vec<csv::StringRecord> = reader.records().map(Result::unwrap).collect();
    assert!(rows.len() == 11 && text.contains("naïve") && text.contains("\"a;=1\"") && text.contains(",-4.5,"));
    for cell in rows.iter().flatten().filter(|cell| cell.parse::<f64>().is_err()) {
        assert!(!cell.trim_start().starts_with(['=', '+', '-', '@']), "{cell}");
    }
    assert_eq!(
        rows[1..]
            .iter()
            .map(|row| &row[0])
            .filter(|id| !id.starts_with('\''))
            .collect::<std::collections::BTreeSet<_>>(),
        ["-5", "plain é"].into()
    );
    let found = scratch.json("estimate s.parquet --labels rows.csv --label x");
    assert_eq!(found["labelled"], 10);
    assert_near(found["estimates"][0]["estimate"].clone(), 0.0, 1e-12);
}

#[test]
fn json_formats_keep_order_and_text() {
    let scratch = scratch();
    scratch.json("export s.parquet --out rows.jsonl");
    scratch.json("export s.parquet --format label-studio --out tasks");
    let tasks: Value = serde_json::from_slice(&scratch.read("tasks")).unwrap();
    for (at, (line, id)) in scratch.text("rows.jsonl").lines().zip(scratch.selection("s.parquet").ids()).enumerate() {
        let row: Value = serde_json::from_str(line).unwrap();
        assert_eq!(
            (&row["id"], &tasks[at]["data"]["row_id"], &row["=note"]),
            (&id.as_str().into(), &id.as_str().into(), &tasks[at]["data"]["=note"])
        );
    }
    assert_eq!(scratch.json("estimate s.parquet --labels rows.jsonl --label x")["labelled"], 10);
}

#[test]
fn json_holds_decimals_of_every_width_as_text() {
    use arrow_schema::DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    let scratch = Scratch::new();
    for kind in [Decimal32(9, 2), Decimal64(18, 2), Decimal128(30, 2), Decimal256(50, 2)] {
        let prices = arrow_cast::cast(&texts(["1.10", "2.00"]), &kind).unwrap();
        scratch.save("pool.parquet", &batch([("id", texts(["a", "b"])), ("price", prices)]));
        scratch.select("pool.parquet --budget 2 --force");
        scratch.json("export s.parquet --out rows.jsonl --force");
        assert!(scratch.text("rows.jsonl").contains(r#""price":"1.10""#), "{kind}");
    }
}

#[test]
fn a_file_with_labels_in_it_is_not_written_over() {
    let scratch = scratch();
    scratch.json("export s.parquet --out rows.csv");
    scratch.json("export s.parquet --out rows.csv");
    let clean = scratch.text("rows.csv");
    let (header, _) = clean.split_once("\r\n").unwrap();
    let tasks = r#"[{"data": {"row_id": "007"}, "annotations": []}]"#;
    for (text, words) in [
        (format!("{header},\"toxic\"\r\n7,1,1,1,1,0\r\n"), "\"toxic\""),
        (clean.replace(r#"é","","#, r#"é","yes","#), "went out empty"),
        ("id;x\n'007;yes\n".into(), "not an export as heatball wrote it"),
        (tasks.into(), "not an export as heatball wrote it"),
    ] {
        scratch.write("rows.csv", &text);
        scratch.refused("export s.parquet --out rows.csv", &[words, "--force"]);
        assert_eq!(scratch.text("rows.csv"), text);
    }
    scratch.refused("report s.parquet --labels rows.csv --label toxic --out rows.csv", &["one of the inputs"]);
    scratch.refused("select pool.parquet --budget 3 --out rows.csv", &["may hold labels"]);
    scratch.refused("select pool.parquet --budget 3 --out new.csv", &["End the name in .parquet"]);
    assert_eq!(scratch.json("export s.parquet --out rows.csv --force")["exported"], 10);

    scratch.save("labels.parquet", &batch([("id", texts(IDS)), ("toxic", numbers([1.0; 10]))]));
    for command in ["select pool.parquet --budget 3", "reduce pool.parquet", "graph pool.parquet", "report s.parquet"] {
        scratch.refused(&format!("{command} --out labels.parquet"), &["holds other data"]);
    }
}

#[test]
fn replacing_a_first_round_says_how_many_rows_went() {
    let scratch = scratch();
    assert!(mentions(&scratch.json("select pool.parquet --budget 3 --out s.parquet"), "lacks 7 rows"));
    assert!(!mentions(&scratch.json("select pool.parquet --budget 10 --out s.parquet"), "replaced"));
}

#[test]
fn the_report_escapes_text_and_fetches_nothing() {
    let scratch = scratch();
    scratch.json("report s.parquet --labels pool.parquet --label =note --by id --out report.html");
    let page = scratch.text("report.html");
    assert!(page.contains("naïve") && !page.contains("<b>naïve") && !page.contains("<script") && !page.contains("//"));
}

#[test]
fn infinite_times_are_exported_by_name() {
    let scratch = Scratch::new();
    let times = arrow_array::TimestampMicrosecondArray::from(vec![i64::MAX, -i64::MAX, 0]);
    scratch.save("pool.parquet", &batch([("id", ids(0..3)), ("until", std::sync::Arc::new(times))]));
    scratch.select("pool.parquet --budget 3");
    scratch.json("export s.parquet --format jsonl --out rows.jsonl");
    let until = |line: &str| serde_json::from_str::<serde_json::Value>(line).unwrap()["until"].to_string();
    let mut found: Vec<String> = scratch.text("rows.jsonl").lines().map(until).collect();
    found.sort();
    assert_eq!(found, ["\"-infinity\"", "\"1970-01-01T00:00:00\"", "\"infinity\""]);
}
