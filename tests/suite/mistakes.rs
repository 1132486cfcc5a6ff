//! Mistakes that users make, each of which must be repaired or get a notice, while a healthy run gets none.

use std::io::Cursor;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use calamine::{Data, Reader, Xlsx};
use serde_json::{Value, json};

use crate::support::*;

/// The texts of the notices that have this code, one on each line.
fn notice(found: &Value, code: &str) -> String {
    let pairs = found["notice_codes"].as_array().unwrap().iter().zip(found["notices"].as_array().unwrap());
    pairs.filter(|pair| pair.0 == code).map(|pair| format!("{}\n", pair.1.as_str().unwrap())).collect()
}

fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

/// A folder whose `pool.parquet` has ids, a random feature `x` and these columns.
fn with_columns(columns: &[(&str, ArrayRef)]) -> Scratch {
    let (scratch, rows, mut rng) = (Scratch::new(), columns[0].1.len(), fastrand::Rng::with_seed(1));
    let first = [("id", ids(0..rows)), ("x", numbers((0..rows).map(|_| normal(&mut rng))))];
    scratch.save("pool.parquet", &batch(first.into_iter().chain(columns.iter().cloned())));
    scratch
}

const SELECT: &str = "select pool.parquet --budget 20 --out s.parquet";

#[test]
fn the_plan_for_spark_has_only_the_keys_that_the_job_knows() {
    let plan = Scratch::with_pool(50).json(&format!("{SELECT} --plan --seed 1 --seed 2"));
    assert!(plan["id"] == "id" && plan.get("notices").is_none() && plan.get("notice_codes").is_none());
}

#[test]
fn a_repeated_flag_names_the_value_that_was_dropped() {
    let scratch = Scratch::with_pool(100);
    let found = scratch.json(&format!("{SELECT} --neighbours 5 --neighbors 7 --budget=30 --seed 3 --seed 3"));
    let text = notice(&found, "option-repeated");
    assert!(found["selected"] == 30 && text.lines().count() == 2, "{text}");
    assert!(text.contains(r#"--neighbors takes one value, so the last one counts: "7". Dropped: "5"."#), "{text}");
    assert!(text.contains("--budget") && text.contains(r#""20""#));

    let same = scratch.json("plan --margin 5% --margin 0.05 --share 0.3 --threads 1 --threads 1 --json");
    assert_eq!(same["notices"], json!([]));
    let lists = scratch.json("export s.parquet --label a --label b --force --force --out out.csv");
    assert_eq!(lists["notices"], json!([]));
    scratch.write("job.toml", "[plan]\nmargin = [0.1, 0.05]\nshare = 0.3\n");
    assert!(notice(&scratch.json("run job.toml"), "option-repeated").contains(r#""0.1""#));
}

#[test]
fn overriding_a_default_of_the_make_include_is_quiet() {
    let scratch = Scratch::with_pool(100);
    scratch.write("heatball.mk", std::fs::read(project("pipelines/heatball.mk")).unwrap());
    scratch.write("labels.csv", csv("y", 0..100, |row| (row % 2).to_string()));
    let settings = "POOL = pool.parquet\nBUDGET = 20\nLABELS = labels.csv\nLABEL = y\nSELECT_FLAGS = --cache mine\n\
                    ESTIMATE_FLAGS = --level 0.9\nREPORT_FLAGS = --level 0.9 --out=mine.html\n";
    scratch.write("Makefile", format!("{settings}include heatball.mk\n"));
    let printed = succeeded(scratch.shell("make export estimate report 2>&1"));
    assert!(!printed.contains("Dropped") && scratch.path("mine").exists() && scratch.path("mine.html").exists());
}

/// A folder with a census of this many rows, and two labellers in `in/`. Ann says yes to every other row, and Bo to
/// none. With one vote each, the share of yes is 0.25.
fn with_two_labellers(rows: usize) -> Scratch {
    let scratch = Scratch::with_pool(rows);
    scratch.select(&format!("pool.parquet --budget {rows}"));
    scratch.write("in/ann.csv", ann(0..rows));
    scratch.write("in/bo.csv", csv("y", 0..rows, |_| "no".into()));
    scratch
}

fn ann(rows: impl IntoIterator<Item = usize>) -> String {
    csv("y", rows, |row| ["no", "yes"][row % 2].into())
}

const MAJORITY: &str = "--label y --conflicts majority --labels";

#[test]
fn a_label_file_that_was_saved_twice_votes_once() {
    let scratch = with_two_labellers(8);
    let json_lines: String =
        (0..8).map(|row| format!("{}\n", json!({"id": format!("r{row}"), "y": row % 2 == 1}))).collect();
    for (name, text) in [
        ("ann (1).csv", ann(0..8)),
        ("ann copy 2.csv", ann((0..8).rev())),
        ("Copy of ann.csv", ann(0..8)),
        ("ann - Copy (2).csv", ann(0..5)),
        ("ann.jsonl", json_lines),
    ] {
        scratch.write(&format!("in/{name}"), text);
        let found = scratch.json(&format!("estimate s.parquet {MAJORITY} in"));
        assert_near(found["estimates"][0]["estimate"].clone(), 0.25, 1e-9);
        assert!(notice(&found, "label-file-copy-ignored").contains(&format!("{name} was ignored")), "{found}");
    }
    assert_eq!(scratch.figures(&format!("{MAJORITY} in in/ann.csv")), "0.25");
    for (name, yes) in [("ann", 1), ("ann (1)", 1), ("bo", 0)] {
        let labels = batch([("id", ids(0..8)), ("y", integers((0..8).map(|row| yes * (row % 2))))]);
        scratch.save(&format!("lake/{name}.parquet"), &labels);
    }
    assert_eq!(scratch.figures(&format!("{MAJORITY} lake")), "0.25");
}

#[test]
fn labellers_who_agree_count_as_two_unless_the_agreement_is_too_long() {
    let scratch = with_two_labellers(20);
    for name in ["in/cy.csv", "in/ann 2.csv", "in/cy/ann.csv"] {
        scratch.write(name, ann(0..20));
        assert_eq!(scratch.figures(&format!("{MAJORITY} in")), "0.5", "{name}");
        std::fs::remove_file(scratch.path(name)).unwrap();
    }
    let scratch = with_two_labellers(120);
    scratch.write("in/monday.csv", ann(0..80));
    assert_eq!(scratch.figures(&format!("{MAJORITY} in")), "0.25");
    let agreed = scratch.json(&format!("estimate s.parquet {MAJORITY} in/ann.csv in/monday.csv"));
    assert!(!mentions(&agreed, "copy"));
    scratch.write("in/cy.csv", csv("y", 0..120, |_| "no".into()));
    assert!(
        notice(&scratch.json(&format!("estimate s.parquet {MAJORITY} in")), "label-file-may-be-copy")
            .contains("cy.csv")
    );
}

#[test]
fn keys_and_timestamps_among_the_features_are_flagged_and_measurements_are_not() {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut draw = |value: &dyn Fn(i64, &mut fastrand::Rng) -> i64| integers((0..600).map(|row| value(row, &mut rng)));
    let seconds = draw(&|_, rng| rng.i64(1_700_000_000..1_710_000_000));
    let days = cast(&cast(&draw(&|row, _| 20_000 + row / 100), DataType::Int32), DataType::Date32);
    let flagged = [
        ("a_date", days.clone()),
        ("a_text", cast(&days, DataType::Utf8)),
        ("a_stamp", cast(&seconds, DataType::Timestamp(TimeUnit::Second, None))),
        ("a_epoch", seconds),
        ("a_millis", draw(&|_, rng| rng.i64(1_700_000_000_000..1_710_000_000_000))),
        ("a_compact", draw(&|_, rng| 20_260_300 + rng.i64(1..29))),
        ("a_shuffled", draw(&|row, _| 5000 + row * 7 % 600)),
        ("a_rising", draw(&|row, rng| 90 * row + rng.i64(0..90))),
        ("a_hash", draw(&|_, rng| rng.i64(..))),
        ("a_store_id", draw(&|_, rng| rng.i64(0..200))),
    ];
    let mut skewed =
        Vec::from_iter((0..600).map(|row| (1e5 * (f64::from(row) / 600.0).powi(4)) as i64 + 37 * i64::from(row)));
    skewed.sort_unstable();
    let measures = [
        ("price", draw(&|_, rng| rng.i64(1000..900_000))),
        ("paid", draw(&|_, rng| (12.0 + normal(rng)).exp() as i64)),
        ("wage", draw(&|_, rng| (2e5 + 4e4 * normal(rng)) as i64)),
        ("sorted", integers(skewed)),
        ("years_old", draw(&|row, _| 18 + row / 10)),
        ("air_quality_index", draw(&|_, rng| rng.i64(0..300))),
        ("pixel", draw(&|_, rng| rng.i64(0..256))),
        ("built", draw(&|row, _| 1900 + row / 5)),
    ];
    let scratch = with_columns(&[&flagged[..], &measures].concat());
    let found = scratch.json(SELECT);
    let text = notice(&found, "key-or-time-as-feature");
    let (doubted, _) = text.split_once("--exclude").unwrap();
    assert!(flagged.iter().all(|(name, _)| doubted.contains(name)), "{text}");
    assert_eq!((doubted.matches('"').count() / 2, found["features"].as_array().unwrap().len()), (10, 19), "{text}");
    assert!(!mentions(&scratch.json(&format!("{SELECT} --features x,a_date")), "--exclude"));
    assert_eq!(with_columns(&measures).json(SELECT)["notices"], json!([]));

    for (flag, count) in [("prediction a_date", 1), ("oversample a_epoch", 1), ("size a_millis", 1), ("size paid", 0)] {
        let text = notice(&scratch.json(&format!("{SELECT} --features x --{flag}")), "time-as-number");
        assert_eq!(text.lines().count(), count, "{flag}: {text}");
    }
}

#[test]
fn the_default_export_warns_of_a_models_output() {
    let shares = numbers((0..100).map(|row| f64::from(row) / 100.0));
    let words = |text: &str| texts((0..100).map(|row| format!("{text}{}", row % 3)));
    let outputs =
        [("a", shares.clone()), ("b", shares.clone()), ("spamProb", shares.clone()), ("llm_label", words("c"))];
    let others = [
        ("discount", shares),
        ("credit_score", integers((0..100).map(|row| 600 + row % 9))),
        ("model", words("sedan")),
        ("model_output", words(&"long text ".repeat(9))),
    ];
    let scratch = with_columns(&[outputs, others.clone()].concat());
    scratch.json(&format!("{SELECT} --prediction a --oversample b"));
    let text = notice(&scratch.json("export s.parquet --out out.csv"), "export-shows-scores");
    assert!(text.contains(r#"see "a", "b", "spamProb", "llm_label". "#) && text.contains("--columns"), "{text}");
    assert_eq!(scratch.json("export s.parquet --columns a --out out.csv")["notices"], json!([]));
    let healthy = with_columns(&others);
    healthy.json(SELECT);
    assert_eq!(healthy.json("export s.parquet --out out.csv")["notices"], json!([]));
}

#[test]
fn an_export_says_when_its_name_promises_another_format() {
    let scratch = Scratch::with_census();
    let exported = |out: &str| notice(&scratch.json(&format!("export s.parquet --out {out}")), "export-name-misleads");
    for out in ["s.dta", "s.SAV", "s.csv.gz", "s.tsv --format csv"] {
        assert!(exported(out).contains("written as CSV"), "{out}");
    }
    assert!(exported("a.csv --format jsonl").contains("JSON Lines"));
    for out in ["s.csv", "s.txt", "s", "s.2", "s.xlsx", "s.json", "s.ndjson"] {
        assert_eq!(exported(out), "", "{out}");
    }
}

#[test]
fn every_sample_column_can_be_exported_in_every_format() {
    let scratch = with_columns(&[("p", numbers((0..100).map(|row| f64::from(row) / 100.0)))]);
    for flags in ["--oversample p", "--features none"] {
        let schema = scratch.select(&format!("pool.parquet --budget 20 {flags}")).batch().schema();
        let own = Vec::from_iter(
            schema.fields().iter().map(|field| field.name().as_str()).filter(|name| name.starts_with("sample_")),
        );
        // The second export of each format replaces the first, which must count as untouched.
        for out in ["out.csv", "out.xlsx", "out.json", "out.jsonl"] {
            scratch.json(&format!("export s.parquet --columns {} --out {out}", own.join(",")));
        }
        let first: Value = serde_json::from_str(scratch.text("out.jsonl").lines().next().unwrap()).unwrap();
        assert!(own.iter().all(|name| first.get(name).is_some()), "{first}");
        let stored = column(&scratch.load("s.parquet"), "sample_probability")[0].parse().unwrap();
        assert_near(first["sample_probability"].clone(), stored, 1e-12);
    }
    scratch.refused("export s.parquet --columns sample_prediction --out out.csv", &["sample_probability"]);
}

#[test]
fn negative_amounts_are_oversampled_by_magnitude_and_matched_with_their_sign() {
    let mut rng = fastrand::Rng::with_seed(3);
    let amounts =
        Vec::from_iter((0..1000).map(|row| (5.0 + normal(&mut rng)).exp() * if row % 4 == 0 { -1.0 } else { 1.0 }));
    let pool =
        |scale: &dyn Fn(f64) -> f64| with_columns(&[("a", numbers(amounts.iter().map(|&amount| scale(amount))))]);
    let (signed, flags) = (pool(&|amount| amount), "pool.parquet --budget 100 --oversample a");
    let line = format!("select {flags} --out s.parquet");
    assert_eq!(signed.json(&line)["notices"], json!([]));
    let truth = amounts.iter().sum::<f64>() / 1000.0;
    assert_near(weighted(&signed.selection("s.parquet"), |row| amounts[row]), truth, 0.02 * truth);

    // Amounts whose magnitudes are all below 1 are still amounts, so scaling them changes no probability.
    let small = pool(&|amount| amount / 1e5);
    assert!(notice(&small.json(&line), "score-may-be-logits").contains("1 / (1 + exp(-x))"));
    for scratch in [&signed, &small] {
        let stored = scratch.load("s.parquet");
        let rows = column(&stored, "id").into_iter().zip(column(&stored, "sample_probability"));
        let (large, rest): (Vec<_>, Vec<_>) = rows.partition(|(id, _)| amounts[row_of(id)] < -500.0);
        let mean = |rows: &[(String, String)]| {
            rows.iter().map(|row| row.1.parse::<f64>().unwrap()).sum::<f64>() / rows.len() as f64
        };
        assert!(mean(&large) > 1.5 * mean(&rest));
        assert_eq!(stored.num_rows(), 100);
    }

    let rerun = |flags: &str| {
        let found = signed.json(&format!("select pool.parquet --add 10 --previous s.parquet --out s.parquet {flags}"));
        notice(&found, "score-may-have-seen-labels")
    };
    for flags in ["--oversample a --seed 1", "--prediction a --seed 2", "--oversample a --seed 3"] {
        assert_eq!(rerun(flags), "", "{flags}");
    }
    signed.write("pool.parquet", pool(&f64::abs).read("pool.parquet"));
    assert_ne!(rerun("--oversample a"), "");
}

#[test]
fn control_characters_and_overrides_are_shown_as_escapes() {
    let (scratch, hostile) = (Scratch::new(), "\u{1b}[2J\u{202e}\u{2066}\u{9b}\u{7}");
    let marked =
        |name: &'static str, values: usize| texts((0..40).map(move |row| format!("{name}{hostile}{}", row % values)));
    let (team, label) = (format!("team{hostile}"), format!("y{hostile}"));
    let columns = [("id", marked("r", 40)), (team.as_str(), marked("שלום", 2)), ("guess", marked("c", 3))];
    scratch.save("pool.parquet", &batch(columns));
    scratch.save("labels.parquet", &batch([("id", marked("r", 40)), (label.as_str(), marked("c", 3))]));
    let question = format!("s.parquet --labels labels.parquet --label {label} --by {team} --predicted guess");
    let mut shown = String::new();
    for line in [SELECT.to_owned(), format!("estimate {question}"), format!("report {question} --out r.html")] {
        let output = scratch.command(&line).output().unwrap();
        shown += &String::from_utf8_lossy(&output.stderr);
        shown += &succeeded(output);
    }
    for text in [shown, scratch.text("r.html")] {
        assert!(!text.contains(['\u{1b}', '\u{202e}', '\u{2066}', '\u{9b}', '\u{7}']), "{text}");
        assert!(text.contains(r"שלום\u{1b}[2J\u{202e}"));
    }
}

#[test]
fn periods_with_a_multiple_are_exported_as_pandas_prints_them() {
    for (frequency, number, printed) in [("2M", 650, "2024-03"), ("15min", 28_487_535, "2024-03-01 00:15")] {
        let about = json!({ "freq": frequency }).to_string();
        let metadata = [("ARROW:extension:name", "pandas.period"), ("ARROW:extension:metadata", &about)];
        let metadata = std::collections::HashMap::from(metadata.map(|(key, value)| (key.to_owned(), value.to_owned())));
        let fields = vec![
            Field::new("id", DataType::Utf8, true),
            Field::new("when", DataType::Int64, true).with_metadata(metadata),
        ];
        let (scratch, schema) = (Scratch::new(), Arc::new(Schema::new(fields)));
        scratch.save("pool.parquet", &RecordBatch::try_new(schema, vec![ids(0..2), integers([number; 2])]).unwrap());
        scratch.json(&format!("{SELECT} --features none"));
        scratch.json("export s.parquet --out out.csv");
        assert!(scratch.text("out.csv").contains(&format!("\"{printed}\"")), "{}", scratch.text("out.csv"));
    }
}

#[test]
fn a_decimal_that_excel_would_round_is_exported_as_text() {
    let amounts = cast(&texts(["12345678901234.567891", "-1234567890.500000"]), DataType::Decimal128(30, 6));
    let scratch = with_columns(&[("amount", amounts)]);
    scratch.json(SELECT);
    scratch.json("export s.parquet --columns amount,x --out out.xlsx");
    let cells = Xlsx::new(Cursor::new(scratch.read("out.xlsx"))).unwrap().worksheet_range("To label").unwrap();
    for expected in [Data::String("12345678901234.567891".into()), Data::Float(-1_234_567_890.5)] {
        assert!(cells.rows().any(|row| row[1] == expected && matches!(row[2], Data::Float(_))), "{cells:?}");
    }
}
