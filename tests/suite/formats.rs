//! The selections that earlier releases stored. `fixtures/formats/README.md` says how the files were made.

use heatball::Selection;

use crate::support::*;

#[test]
fn format_1_opens_whole_and_can_be_built_on() {
    let stored = Selection::open(project("fixtures/formats/v1.parquet")).unwrap();
    let summary = stored.summary();
    assert_eq!((summary.rows, summary.selected, summary.round, summary.left, summary.skipped), (151, 31, 2, 6, 1));
    assert_eq!(column(stored.batch(), "kind").len(), 31);
    let scratch = Scratch::new();
    std::os::unix::fs::symlink(project("fixtures/formats"), scratch.path("v")).unwrap();
    let found = scratch.json("estimate v/v1.parquet --labels v/pool.csv --label x");
    assert_near(found["estimates"][0]["estimate"].clone(), weighted(&stored, |row| (row * 37 % 101) as f64), 1e-9);
    scratch.json("report v/v1.parquet --out report.html");
    scratch.refused("estimate v/v1.parquet --labels v/pool.csv --label x --as-of 1", &["format 1"]);
    let grown = scratch.select("v/pool.csv --prediction x --add 9 --previous v/v1.parquet");
    assert_eq!((&grown.ids()[..31], grown.summary().left, grown.summary().round), (stored.ids(), 0, 3));
}

/// A folder with a copy of a fixture as `s.parquet`, and the pool of its last round.
fn resumed(fixture: &str) -> Scratch {
    let scratch = Scratch::new();
    std::os::unix::fs::symlink(project("fixtures/formats"), scratch.path("v")).unwrap();
    succeeded(
        scratch.shell(&format!("cp v/{fixture} s.parquet; (head -1 v/pool.csv; tail -n +26 v/pool.csv) > second.csv")),
    );
    scratch
}

#[test]
fn format_1_takes_a_retry_and_a_round_with_unequal_probabilities() {
    let scratch = resumed("v1.parquet");
    let (stored, bytes) = (scratch.selection("s.parquet"), scratch.read("s.parquet"));
    assert_eq!(
        scratch.json("select second.csv --prediction x --add 10 --previous s.parquet --out s.parquet")["new"],
        0
    );
    assert!(scratch.read("s.parquet") == bytes);

    let grown = scratch.select("v/pool.csv --oversample x --groups kind --group-min 12 --add 15 --previous s.parquet");
    assert_eq!((&grown.ids()[..31], grown.summary().left, grown.summary().new), (stored.ids(), 0, 15));
    let probabilities = column(grown.batch(), "sample_probability");
    assert!(probabilities[..20].iter().all(|p| p == "0.2") && probabilities[20..31].iter().all(String::is_empty));
    assert_eq!(grown.weights().iter().filter(|&&weight| weight > 0.0).count(), 45);
}

#[test]
fn formats_2_and_3_open_whole_and_can_be_built_on() {
    let unequal = "--oversample x --size y --groups kind --group-min 4";
    for (fixture, flags) in
        [("v2.parquet", unequal), ("v2-thinned.parquet", "--graph-rows 60"), ("v3.parquet", unequal)]
    {
        let (scratch, flags) = (resumed(fixture), format!("{flags} --previous s.parquet"));
        let (stored, bytes) = (scratch.selection("s.parquet"), scratch.read("s.parquet"));
        let summary = stored.summary();
        assert_eq!((summary.rows, summary.selected, summary.round, summary.skipped), (151, 31, 2, 1));
        let found = scratch.json("estimate s.parquet --labels v/pool.csv --label x");
        assert_near(found["estimates"][0]["estimate"].clone(), weighted(&stored, |row| (row * 37 % 101) as f64), 1e-9);
        scratch.json("report s.parquet --out report.html");
        assert_eq!(scratch.json("estimate s.parquet --labels v/pool.csv --label x --as-of 1")["rows"], 100);

        assert_eq!(scratch.json(&format!("select second.csv {flags} --add 10 --out s.parquet"))["new"], 0, "{fixture}");
        assert!(scratch.read("s.parquet") == bytes);
        // A pool of the same size with other rows is no retry.
        succeeded(scratch.shell("head -152 v/pool.csv > other.csv"));
        assert_eq!(scratch.json(&format!("select other.csv {flags} --add 10 --out other.parquet"))["new"], 10);

        // Nor is one with the same rows and other features.
        succeeded(scratch.shell("sed 's/fancy/plain/' second.csv | sed '2,60s/plain/fancy/' > other.csv"));
        let changed = scratch.json(&format!("select other.csv {flags} --add 10 --out changed.parquet"));
        assert_eq!(changed["new"], 10);

        let grown = scratch.select(&format!("v/pool.csv {flags} --add 9"));
        assert_eq!((&grown.ids()[..31], grown.summary().left, grown.summary().round), (stored.ids(), 0, 3));
        assert_eq!(scratch.json("estimate s.parquet --labels v/pool.csv --label x --as-of 1")["rows"], 100);
    }
}

#[test]
fn format_3_keeps_its_judges_and_its_first_phase() {
    let scratch = resumed("v3-two-phases.parquet");
    let found = scratch.json("estimate s.parquet --labels v/pool.csv --label x");
    let mean = weighted(&scratch.selection("s.parquet"), |row| (row * 37 % 101) as f64);
    assert_near(found["estimates"][0]["total"].clone(), 175.0 * mean, 1e-6);
    // 59 of the pool's 175 rows are fancy, and the first phase's groups kept that share.
    assert_eq!(found["judges"][1]["class"], "fancy");
    assert_near(found["judges"][1]["raw"].clone(), 59.0 / 175.0, 1e-9);
}

#[test]
fn format_3_keeps_its_text_model_its_units_and_what_it_learnt() {
    let scratch = resumed("v3-units.parquet");
    let stored = scratch.selection("s.parquet");
    let found = scratch.json("estimate s.parquet --labels v/pool.csv --label x");
    assert_near(found["estimates"][0]["estimate"].clone(), weighted(&stored, |row| (row * 37 % 101) as f64), 1e-9);
    assert_eq!(scratch.json("estimate s.parquet --labels v/pool.csv --label x --as-of 1")["rows"], 100);
    scratch.json("report s.parquet --out report.html");

    crate::tiny_model::TinyModel::new(1).save(&scratch.path("model"));
    let flags =
        "v/pool.csv --text kind --text-model model --judge x --unit y --unit-rows 2 --add 2 --previous s.parquet";
    assert!(mentions(&scratch.json(&format!("select {flags} --out s.parquet")), "all-MiniLM-L6-v2"));
    let grown = scratch.selection("s.parquet");
    assert_eq!((&grown.ids()[..stored.ids().len()], grown.summary().round), (stored.ids(), 3));
}

#[test]
fn format_3_of_two_phases_takes_another_round() {
    let scratch = resumed("v3-two-phases.parquet");
    let stored = scratch.selection("s.parquet");
    let grown = scratch.select("v/v3-first-phase.parquet --judge y,kind --add 10 --previous s.parquet");
    assert_eq!((&grown.ids()[..30], grown.summary().selected, grown.summary().left), (stored.ids(), 40, 0));
}

#[test]
fn format_3_keeps_thinned_whole_units_and_learnt_rates() {
    for (fixture, flags) in [("v3-whole-units.parquet", "--unit y --graph-rows 100"), ("v3-learnt.parquet", "")] {
        let scratch = resumed(fixture);
        let stored = scratch.selection("s.parquet");
        assert!(stored.summary().left > 0 && stored.summary().skipped > 0, "{fixture}");
        let found = scratch.json("estimate s.parquet --labels v/pool.csv --label x");
        assert_near(found["estimates"][0]["estimate"].clone(), weighted(&stored, |row| (row * 37 % 101) as f64), 1e-9);
        let grown = scratch.select(&format!("v/pool.csv --features x {flags} --add 2 --previous s.parquet"));
        assert_eq!((&grown.ids()[..stored.ids().len()], grown.summary().left), (stored.ids(), 0), "{fixture}");
    }
}

#[test]
fn rows_that_format_2_had_not_drawn_from_get_their_share() {
    let scratch = resumed("v2-uncovered.parquet");
    let flags = "v/pool.csv --features x --weights uniform --size one --add 20 --previous s.parquet";
    succeeded(scratch.shell("sed '1s/$/,one/; 2,$s/$/,1/' v/pool.csv > sized.csv"));
    let grown = scratch.select(&flags.replace("v/pool.csv", "sized.csv"));
    assert_near(weighted(&grown, |row| f64::from(row >= 100)), 75.0 / 175.0, 1e-9);
}
