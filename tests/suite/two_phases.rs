//! A selection as the pool of a second `select`, and the comparison of judges and phases with R's `survey` package.

use heatball::{EstimateOptions, Labels, Options, Pool, Replace};
use serde_json::Value;

use crate::judges::{ROWS, judged, share, squared_error};
use crate::support::*;

#[test]
fn the_interval_counts_both_phases() {
    let (scratch, labels) = judged();
    let (pool, truth) = (Pool::open([scratch.path("pool.parquet")]).unwrap(), share(&labels, |_| 1.0));
    let (mut first, mut second) = (Options::default(), Options::default());
    (first.features, first.keep, second.features) =
        (vec!["none".into()], Some(vec!["label".into()]), vec!["none".into()]);
    (first.groups, first.group_min) = (Some("system".into()), 90);
    // The judge is perfect, so all the error comes from the first phase.
    second.judge = vec!["label".into()];
    let run = |seed: u64| {
        (first.seed, second.seed) = (seed, seed);
        heatball::select(&pool, 180, &first).unwrap().save(scratch.path("first.parquet"), Replace::Anything).unwrap();
        let selection = heatball::select(&Pool::open([scratch.path("first.parquet")]).unwrap(), 60, &second).unwrap();
        let given = Labels::from_numbers(selection.ids().iter().map(|id| (id, labels[row_of(id)])));
        let found = heatball::estimate(&selection, &given, &EstimateOptions::default()).unwrap();
        assert_near(found.estimates[0].total, ROWS as f64 * found.estimates[0].estimate, 1e-6);
        (truth, limits(&found.estimates[0]))
    };
    let runs = Vec::from_iter((0..100).map(run));
    assert_runs_calibrated(&runs, 1.3);
    assert!(squared_error(&runs) < 0.6 * truth * (1.0 - truth) / 60.0);
}

#[test]
fn a_second_phase_inherits_the_firsts_ids_features_and_sizes_and_can_grow_with_it() {
    let scratch = Scratch::new();
    let write = |rows: usize| {
        scratch.write(
            "pool.csv",
            csv("x,views", 0..rows, |row| format!("{},{}", row % 17, 1 + row % 3)).replacen("id", "key", 1),
        );
        scratch.json(
            "select pool.csv --id key --features x --size views --add 60 --previous first.parquet --out first.parquet",
        );
    };
    let second = "select first.parquet --add 15 --previous s.parquet --out s.parquet";
    write(300);
    assert_eq!(scratch.json(second)["features"][0], "sample_point");
    assert_eq!(scratch.json(second)["new"], 0);
    write(600);
    assert_eq!(scratch.json(second)["rows"], 600);
    scratch.write("ones.csv", csv("one", 0..600, |_| "yes".into()).replacen("id", "key", 1));
    let found = scratch.json("estimate s.parquet --labels ones.csv --label one");
    assert!(found["answer"].as_str().unwrap().starts_with("Weighted by \"views\""), "{found}");
    assert_near(found["estimates"][0]["total"].clone(), 1200.0, 1e-6);

    scratch.refused(&format!("{second} --size x"), &["first.parquet", "--size"]);
    scratch.refused(&second.replace("first.parquet", "pool.csv --id key"), &["pool.csv", "first phase"]);
    scratch.refused("estimate s.parquet --labels ones.csv --label one --history", &["second phase"]);
    scratch.save(
        "copy.parquet",
        &take(
            &batch([("id", ids(0..9)), ("sample_weight", numbers([1.0; 9])), ("sample_round", numbers([1.0; 9]))]),
            0..9,
        ),
    );
    assert!(has_code(
        &scratch.json("select copy.parquet --features none --budget 3 --out c.parquet"),
        "pool-looks-like-a-selection"
    ));
}

/// The estimates and standard errors that `tests/survey.R` prints, from version 4.1 of `survey`. Samples without features are
/// the same on every processor. If R has that package, the test checks these figures too.
const FROM_R: [[f64; 2]; 3] = [[4.698304, 0.133389], [4.470538, 0.361883], [4.618554, 0.297623]];

#[test]
fn a_judge_and_two_phases_match_the_survey_package() {
    let (scratch, _) = judged();
    let select = |pool: &str, flags: &str, name: &str| {
        scratch.json(&format!("select {pool} --features none {flags} --out {name}.parquet"));
        scratch.json(&format!("export {name}.parquet --out {name}.csv"));
    };
    select("pool.parquet", "--budget 2000", "all");
    select("pool.parquet", "--budget 800", "first");
    select("first.parquet", "--budget 300 --groups system --group-min 150", "second");
    let estimate = |flags: &str| {
        scratch.json(&format!("estimate {flags} --labels pool.parquet --label price"))["estimates"][0].clone()
    };
    let ours: [Value; 3] = [
        "first.parquet --judge good --join pool.parquet",
        "second.parquet",
        "second.parquet --judge good --join first.parquet",
    ]
    .map(estimate);
    if scratch.shell("Rscript -e 'library(survey)'").status.success() {
        let printed = succeeded(scratch.shell(&format!("Rscript '{}'", project("tests/survey.R").display())));
        let printed = Vec::from_iter(printed.split_whitespace().map(|word| word.parse::<f64>().unwrap()));
        assert_eq!(printed, FROM_R.concat(), "{ours:?}");
    }
    // heatball shrinks a judge's slope slightly, and cross-validates the residuals. With unequal weights it also fits the
    // slope with their squares, which minimises the variance.
    for ((ours, [estimate, error]), within) in ours.iter().zip(FROM_R).zip([0.01, 1e-5, 0.1]) {
        assert_near(ours["estimate"].clone(), estimate, within * error);
        assert_near(ours["standard_error"].clone(), error, 0.02 * error);
    }
}

#[test]
fn rows_that_leave_the_first_phase_leave_the_second() {
    let (scratch, is_toxic) = (Scratch::new(), |row: usize| row % 10 < 3);
    let run = |gone: &[usize], first: &str, second: &str| {
        let rows = (0..3000).filter(|row| !gone.contains(row));
        scratch
            .write("pool.csv", csv("x,body,toxic", rows, |row| format!("{},text {row},{}", row % 17, is_toxic(row))));
        scratch.json(&format!(
            "select pool.csv --features x {first} --forget body --previous first.parquet --out first.parquet"
        ));
        scratch.json(&format!("select first.parquet {second} --forget body --previous s.parquet --out s.parquet"))
    };
    run(&[], "--budget 600", "--budget 60");
    let labelled = Vec::from_iter(scratch.selection("s.parquet").ids().iter().map(|id| row_of(id)));
    let deleted = Vec::from_iter(labelled.into_iter().filter(|&row| is_toxic(row)));
    let found = run(&deleted, "--add 0", "--add 60");
    assert!(has_code(&found, "selected-rows-deleted") && found["left"] == deleted.len(), "{found}");

    // A judge's file still has every row that the first selection lists.
    let listed = Vec::from_iter(scratch.selection("first.parquet").ids().iter().map(|id| row_of(id)));
    scratch.write("judge.csv", csv("judge", listed, |row| is_toxic(row).to_string()));
    scratch
        .json("estimate s.parquet --labels pool.csv --label toxic --join first.parquet --join judge.csv --judge judge");
}

#[test]
fn commands_that_used_a_selection_as_a_plain_pool_still_run() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("x", 0..400, |row| (row % 17).to_string()));
    scratch.json("select pool.csv --features x --budget 80 --out first.parquet");
    assert_eq!(
        scratch.json("select first.parquet --features x --size sample_weight --budget 20 --out a.parquet")["rows"],
        400
    );
    scratch.json("weigh pool.csv --features x --rows first.parquet --out weighed.parquet");
    let found = scratch.json("select weighed.parquet --features x --budget 20 --out b.parquet");
    assert!(found["rows"] == 80 && has_code(&found, "pool-looks-like-a-selection"));
}
