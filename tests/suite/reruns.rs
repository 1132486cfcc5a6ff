//! A pool that grows, shrinks and drifts.

use heatball::{Budget, EstimateOptions, GraphRows, Labels, Options, Pool, Selection};

use crate::support::*;

const AGAIN: &str = "lake --previous s.parquet";

/// `lake/` with these rows of a clustered pool, which also keeps each row's number.
fn lake(scratch: &Scratch, name: &str, rows: std::ops::Range<usize>) {
    let table = batch([
        ("id", ids(rows.clone())),
        ("v", lists(&vectors(rows.end)[rows.start..])),
        ("n", numbers(rows.map(|row| row as f64))),
    ]);
    scratch.save(&format!("lake/{name}.parquet"), &table);
}

#[test]
fn a_thinned_pool_that_shrank_still_fills_the_budget() {
    let scratch = Scratch::new();
    lake(&scratch, "a", 0..2000);
    scratch.select(&format!("{AGAIN} --budget 20 --graph-rows 200"));
    lake(&scratch, "a", 0..1400);
    assert_eq!(scratch.select(&format!("{AGAIN} --add 160 --graph-rows 200")).summary().new, 160);
}

#[test]
fn new_rows_get_their_share_and_a_retry_buys_nothing() {
    let scratch = Scratch::new();
    lake(&scratch, "a", 0..1200);
    let first = scratch.select(&format!("{AGAIN} --add 60"));
    lake(&scratch, "b", 1200..1600);
    let second = scratch.select(&format!("{AGAIN} --add 20"));
    assert_eq!(&second.ids()[..60], first.ids());
    assert!(second.ids()[60..].iter().all(|id| row_of(id) >= 1200));
    assert_near(weighted(&second, |row| f64::from(row >= 1200)), 0.25, 1e-12);
    assert_finds_clusters(&second);
    assert_eq!(column(second.batch(), "sample_round"), [vec!["1"; 60], vec!["2"; 20]].concat());
    assert_eq!(scratch.json("export s.parquet --round latest --out new.csv")["exported"], 20);

    let (bytes, modified) =
        (scratch.read("s.parquet"), || scratch.path("s.parquet").metadata().unwrap().modified().unwrap());
    let written = modified();
    // Compaction changes the files and not the pool.
    succeeded(scratch.shell("rm lake/*"));
    lake(&scratch, "all", 0..1600);
    for size in ["--add 20", "--add 0", "--budget 80", "--add 20 --threads 1 --cache cache"] {
        assert_eq!(scratch.json(&format!("select {AGAIN} {size} --out s.parquet"))["new"], 0);
        assert!(scratch.read("s.parquet") == bytes && modified() == written, "{size}");
    }
    let third = scratch.select(&format!("{AGAIN} --budget 100"));
    assert_eq!((third.summary().new, third.summary().round), (20, 3));
    assert_eq!(third.ids()[80..].iter().filter(|id| row_of(id) >= 1200).count(), 5);
    scratch.refused(&format!("select {AGAIN} --budget 99 --out s.parquet"), &["below the 100 rows"]);
    scratch.refused("select lake --budget 10 --out s.parquet", &["3 rounds", "--force"]);
    assert_eq!(scratch.select("lake --budget 10 --force").ids().len(), 10);
}

#[test]
fn rows_that_leave_stay_at_weight_0_and_count_again_when_they_return() {
    let scratch = Scratch::new();
    lake(&scratch, "a", 0..600);
    lake(&scratch, "b", 600..1000);
    let first = scratch.select("lake --budget 50");
    succeeded(scratch.shell("mv lake/b.parquet away"));
    assert!(mentions(&scratch.json(&format!("select {AGAIN} --add 30 --out s.parquet")), "left the pool"));
    let second = scratch.selection("s.parquet");
    for (at, id) in first.ids().iter().enumerate() {
        let gone = row_of(id) >= 600;
        assert_eq!((column(second.batch(), "sample_status")[at] == "left", second.weights()[at] == 0.0), (gone, gone));
        assert_eq!(column(second.batch(), "n")[at], format!("{}.0", row_of(id)));
    }
    succeeded(scratch.shell("mv away lake/b.parquet"));
    let third = scratch.select(&format!("{AGAIN} --add 0"));
    assert_eq!((third.summary().left, third.summary().uncovered_share), (0, 0.0));
    assert_near(weighted(&third, |row| f64::from(row >= 600)), 0.4, 1e-12);
}

#[test]
fn a_skipped_row_is_replaced_by_a_similar_one_once() {
    let scratch = Scratch::new();
    lake(&scratch, "a", 0..1000);
    let first = scratch.select("lake --budget 40");
    scratch.write("skip.csv", format!("id\n{}\n", first.ids()[..3].join("\n")));
    let second = scratch.select(&format!("{AGAIN} --budget 40 --skip skip.csv"));
    assert_eq!((second.ids().len(), &second.weights()[..3]), (43, &[0.0; 3][..]));
    let clusters = |ids: &[String]| ids.iter().map(|id| 10u32.pow(cluster(row_of(id)) as u32)).sum::<u32>();
    assert_eq!(clusters(&second.ids()[40..]), clusters(&first.ids()[..3]));
    assert_eq!(scratch.json("export s.parquet --out all.csv")["exported"], 40);
    for flags in ["--skip skip.csv", ""] {
        assert_same(&scratch.select(&format!("{AGAIN} --budget 40 {flags}")), &second);
    }
}

#[test]
fn changed_features_need_a_flag_and_keep_the_labels() {
    let scratch = Scratch::new();
    lake(&scratch, "a", 0..400);
    let first = scratch.select("lake --budget 40");
    scratch.save("lake/a.parquet", &pool(&vectors(400).iter().map(|row| row[..5].to_vec()).collect::<Vec<_>>()));
    scratch.refused(&format!("select {AGAIN} --add 5 --out s.parquet"), &["v[6]", "embedding[5]", "--accept-changes"]);
    let second = scratch.select(&format!("{AGAIN} --add 5 --accept-changes"));
    assert_eq!(
        (&second.ids()[..40], &column(second.batch(), "n")[..40]),
        (first.ids(), &column(first.batch(), "n")[..])
    );
    assert_finds_clusters(&second);
}

#[test]
fn a_new_free_text_column_does_not_stop_a_rerun() {
    let (scratch, x) = (Scratch::new(), numbers((0..50).map(f64::from)));
    scratch.save("lake/a.parquet", &batch([("id", ids(0..50)), ("x", x.clone())]));
    scratch.select("lake --budget 5");
    scratch.save("lake/a.parquet", &batch([("id", ids(0..50)), ("x", x), ("comment", ids(0..50))]));
    assert_eq!(scratch.select(&format!("{AGAIN} --budget 8")).summary().new, 3);
}

#[test]
fn made_ids_hold_while_their_files_do() {
    let scratch = Scratch::new();
    let nameless = |rows: &[Vec<f64>]| batch([("v", lists(rows))]);
    scratch.save("lake/a.parquet", &nameless(&vectors(100)));
    scratch.select("lake --budget 10");
    scratch.save("lake/b.parquet", &nameless(&vectors(100)));
    assert_eq!(scratch.select(&format!("{AGAIN} --add 10")).summary().left, 0);
    succeeded(scratch.shell("mv lake/b.parquet lake/c.parquet"));
    scratch.refused(&format!("select {AGAIN} --add 5 --out s.parquet"), &["b.parquet", "--accept-changes"]);
    scratch.save("lake/a.parquet", &nameless(&vectors(101)[1..]));
    scratch.refused(&format!("select {AGAIN} --add 5 --accept-changes --out s.parquet"), &["a.parquet", "rewritten"]);
}

#[test]
fn drift_and_uncovered_rows_are_reported() {
    let scratch = Scratch::with_pool(900);
    scratch.select("pool.parquet --budget 60");
    let far: Vec<Vec<f64>> = vectors(300).iter().map(|row| row.iter().map(|x| x - 100.0).collect()).collect();
    scratch.save("new.parquet", &batch([("id", ids(900..1200)), ("embedding", lists(&far))]));
    let summary = scratch.json("select pool.parquet new.parquet --previous s.parquet --add 0 --out s.parquet");
    assert_near(summary["far_share"].clone(), 0.25, 0.03);
    assert!(summary["uncovered_share"] == 0.25 && mentions(&summary, "no chance"));
    let later = scratch.select("pool.parquet new.parquet --previous s.parquet --add 20");
    assert_near(weighted(&later, |row| f64::from(row >= 900)), 0.25, 1e-12);
}

/// Labels rise with time, which the features do not show. Returns the truth and the final estimate with its limits.
fn drifting(seed: u64, rounds: usize, step: usize, add: usize, window: usize, graph_rows: usize) -> (f64, [f64; 3]) {
    let (rows, mut rng) = (rounds * step, fastrand::Rng::with_seed(seed));
    // New names for each seed make thinning random too.
    let (name, values) = (|row: usize| format!("{seed}-{row}"), vectors(rows));
    let labels: Vec<f64> =
        (0..rows).map(|row| 6.0 * row as f64 / rows as f64 + values[row][0] / 10.0 + normal(&mut rng)).collect();
    let mut options = Options::default();
    (options.seed, options.graph_rows) = (seed, GraphRows::AtMost(graph_rows));
    let mut selection: Option<Selection> = None;
    for end in (step..=rows).step_by(step) {
        let range = end.saturating_sub(window)..end;
        let pool = Pool::from_batches([batch([("id", texts(range.clone().map(name))), ("v", lists(&values[range]))])])
            .unwrap();
        selection = Some(heatball::extend(&pool, selection.as_ref(), Budget::Add(add), &[], &options).unwrap());
    }
    let (selection, today) = (selection.unwrap(), &labels[rows.saturating_sub(window)..]);
    assert_eq!(selection.ids().len(), rounds * add);
    let found = heatball::estimate(
        &selection,
        &Labels::from_numbers((0..rows).map(|row| (name(row), labels[row]))),
        &EstimateOptions::default(),
    );
    let (found, truth) = (&found.unwrap().estimates[0], today.iter().sum::<f64>() / today.len() as f64);
    (truth, limits(found))
}

#[test]
#[ignore = "slow: run by `make test-slow`"]
fn hidden_drift_leaves_no_bias_with_thinning_or_a_sliding_window() {
    for (window, graph_rows) in [(500, 500), (500, 150), (250, 120)] {
        let runs: Vec<_> = (0..60).map(|seed| drifting(seed, 5, 100, 10, window, graph_rows)).collect();
        let (bias, squared) = runs
            .iter()
            .map(|run| run.1[0] - run.0)
            .fold((0.0, 0.0), |sums, error| (sums.0 + error / 60.0, sums.1 + error * error / 60.0));
        assert!(
            bias.abs() < 3.0 * (squared / 60.0).sqrt() && squared.sqrt() < 0.3,
            "{window} {graph_rows}: {bias} {squared}"
        );
        assert_runs_calibrated(&runs, 1.4);
    }
}

#[test]
#[ignore = "slow: run by `make test-slow`"]
fn a_hundred_rounds_of_five_labels() {
    // Noise alone gives 500 of 1,500 labels a standard error of 0.04.
    let (truth, [estimate, low, high]) = drifting(1, 100, 15, 5, 1500, 1500);
    assert!(low < truth && truth < high && high - low < 0.22, "{estimate} in {low} to {high}, for {truth}");
}

#[test]
fn a_census_does_not_vouch_for_new_rows() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(1));
    let labels: Vec<f64> = (0..1100).map(|_| normal(&mut rng)).collect();
    scratch.save("labels.parquet", &batch([("id", ids(0..1100)), ("label", numbers(labels.clone()))]));
    lake(&scratch, "a", 0..1000);
    scratch.select("lake --budget 1000 --weights uniform");
    lake(&scratch, "b", 1000..1100);
    let selection = scratch.select(&format!("{AGAIN} --add 10 --weights uniform"));
    let found = &scratch.json("estimate s.parquet --labels labels.parquet --label label")["estimates"][0];
    // All of the error is that of 10 rows for 100, which are an eleventh of the pool.
    let new: Vec<f64> = selection.ids()[1000..].iter().map(|id| labels[row_of(id)]).collect();
    let variance = new.iter().map(|label| (label - new.iter().sum::<f64>() / 10.0).powi(2)).sum::<f64>() / 9.0;
    let expected = f64::sqrt(0.9 * variance / 10.0) / 11.0;
    assert_near(found["standard_error"].clone(), expected, 1e-9);
}

#[test]
fn an_estimate_says_how_much_of_the_pool_could_not_be_drawn() {
    let scratch = Scratch::new();
    lake(&scratch, "a", 0..500);
    scratch.write("skip.csv", (0..100).fold("id\n".to_owned(), |text, row| format!("{text}r{row}\n")));
    scratch.select("lake --budget 40 --skip skip.csv");
    assert!(mentions(
        &scratch.json("estimate s.parquet --labels lake --label n"),
        "20.0% of the pool is listed in --skip"
    ));
}
