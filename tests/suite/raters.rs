//! Several raters: dealing rows out to them, and their agreement.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::support::*;

/// The cells of an export, without its header.
fn exported(scratch: &Scratch, flags: &str) -> Vec<Vec<String>> {
    scratch.json(&format!("export s.parquet --out e.csv {flags}"));
    scratch.text("e.csv").lines().skip(1).map(|line| line.split(',').map(String::from).collect()).collect()
}

#[test]
fn rows_and_units_are_dealt_out_evenly() {
    let scratch = Scratch::new();
    scratch.write(
        "pool.csv",
        csv("thread,rater", 0..2000, |row| format!("{},x", (row as f64).sqrt() as usize * 9 + row % 9)),
    );
    scratch.select("pool.csv --features none --budget 150");
    let (rows, mut raters) = (exported(&scratch, "--raters a,b,c --overlap 20%"), BTreeMap::<_, BTreeSet<_>>::new());
    rows.iter().for_each(|row| raters.entry(&row[0]).or_default().extend([&row[1]]));
    assert_eq!((rows.len(), raters.len(), BTreeSet::from_iter(raters.values()).len()), (180, 150, 6));
    assert!(
        rows.chunk_by(|a, b| a[1] == b[1]).all(|own| own.len() == 60) && scratch.text("e.csv").contains("pool_rater")
    );
    // An untouched export may be written again, and is then the same.
    assert_eq!(rows, exported(&scratch, "--raters a,b,c --overlap 20%"));

    scratch.select("pool.csv --features none --unit thread --budget 40");
    let rows = exported(&scratch, "--raters a,b,c,d --overlap 0.25 --columns thread");
    assert_eq!(rows.chunk_by(|a, b| a[1..3] == b[1..3]).count(), 50);
    let loads = Vec::from_iter(rows.chunk_by(|a, b| a[1] == b[1]).map(<[_]>::len));
    assert!(loads.iter().max().unwrap() - loads.iter().min().unwrap() <= 3, "{loads:?}");

    assert!(has_code(&scratch.json("export s.parquet --out f.csv --raters a,b"), "raters-without-overlap"));
    for (flags, words) in [
        ("a,A", "repeated"),
        ("a --overlap 0.1", "two raters"),
        ("a,b --overlap 20", "20%"),
        ("a --label rater", "--label"),
    ] {
        scratch.refused(&format!("export s.parquet --out g.csv --raters {flags}"), &[words]);
    }
}

/// A selection of all of 120 rows.
fn census() -> Scratch {
    let scratch = Scratch::with_pool(120);
    scratch.select("pool.parquet --budget 120");
    scratch
}

fn estimate(scratch: &Scratch, words: &str) -> Value {
    scratch.json(&format!("estimate s.parquet --label label --conflicts majority --labels {words}"))
}

#[test]
fn raters_are_found_in_a_column_in_file_names_and_in_folder_names() {
    let scratch = census();
    // Of 100 shared rows, both say yes to 40 and no to 40, and each alone says yes to 10. So kappa is 0.6.
    let says = |rater: usize, row: usize| if row % 10 < 4 || row % 10 == 4 + rater { "yes" } else { "no" };
    let mut long = String::from("id,who,label\n");
    for (rater, (name, rows)) in [("ann", 0..100), ("bo", 0..120)].into_iter().enumerate() {
        let file = csv("label", rows.clone(), |row| says(rater, row).into());
        [format!("files/{name}.csv"), format!("folders/{name}/labels.csv")]
            .iter()
            .for_each(|path| scratch.write(path, &file));
        long.extend(rows.map(|row| format!("r{row}, {name},{}\n", says(rater, row))));
    }
    scratch.write("long.csv", &long);
    scratch.write("named.csv", long.replace("who", "rater"));
    for source in ["files", "folders", "long.csv --rater who", "named.csv"] {
        let found = &estimate(&scratch, source)["agreement"];
        let pair = entry(&found["pairs"], json!({"raters": ["ann", "bo"], "rows": 100, "agreed": 0.8}));
        assert_near(pair["kappa"].clone(), 0.6, 1e-12);
        assert_near(found["alpha"].clone(), 1.0 - 0.2 / 0.5 * 199.0 / 200.0, 1e-12);
    }
    assert_eq!(estimate(&scratch, "long.csv")["agreement"]["pairs"], json!([]));
    assert!(estimate(&scratch, "files/bo.csv")["agreement"].is_null());
    scratch.refused(
        "estimate s.parquet --label label --labels long.csv --rater whom",
        &["long.csv", "\"whom\"", "--rater"],
    );
    scratch.json("report s.parquet --label label --conflicts mean --labels files --out r.html");
    assert!(scratch.text("r.html").contains("disagree on: 20") && scratch.text("r.html").contains("ann: yes; bo: no"));

    // A later save of the same work is no second opinion.
    scratch.write("days/1.csv", csv("label", 0..90, |row| says(0, row).into()));
    scratch.write("days/2.csv", csv("label", 0..120, |row| says(0, row).into()));
    assert!(estimate(&scratch, "days")["agreement"].is_null());
}

#[test]
fn a_rater_who_stands_apart_or_has_not_answered_is_named() {
    let (scratch, mut rng) = (census(), fastrand::Rng::with_seed(1));
    let mut with_last = |label: &dyn Fn(usize, f64) -> String, rows: usize| {
        let mut text = String::from("id,rater,label\n");
        for (row, rater) in (0..rows).flat_map(|row| ["a", "b", "c"].map(|rater| (row, rater))) {
            let usual = (row % 5) as f64 + 0.5 * normal(&mut rng);
            text += &format!("r{row},{rater},{}\n", if rater == "c" { label(row, usual) } else { usual.to_string() });
        }
        scratch.write("l.csv", text);
        estimate(&scratch, "l.csv")
    };
    let is_about_raters = |found: &Value| found["notice_codes"].to_string().contains("rater");
    assert!((0..10).all(|_| !is_about_raters(&with_last(&|_, usual| usual.to_string(), 120))));
    let harsh = with_last(&|_, usual| (usual - 0.7).to_string(), 120);
    assert!(has_code(&harsh, "rater-offset") && mentions(&harsh, "\"c\" stands apart") && mentions(&harsh, "lower"));
    let careless = with_last(&|row, _| (row / 5 % 5).to_string(), 120);
    assert!(has_code(&careless, "rater-disagrees") && mentions(&careless, "\"c\" stands apart"));
    assert!(mentions(&with_last(&|_, _| String::new(), 120), "not in yet: \"c\""));
    assert!(has_code(&with_last(&|_, usual| usual.to_string(), 80), "rater-files-missing"));
}
