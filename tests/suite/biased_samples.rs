//! Selections that are no longer probability samples. The interval must cover, or the figure must carry a caution.

use arrow_array::RecordBatch;
use heatball::{Budget, EstimateOptions, Estimates, Labels, Notice, Options, Pool, Selection};

use crate::support::*;

const ROWS: usize = 3000;

/// A pool with a useless feature, and kept columns on which the labels depend.
struct Posts {
    table: RecordBatch,
    is_hindi: Vec<bool>,
    views: Vec<f64>,
    labels: Vec<f64>,
}

impl Posts {
    fn new() -> Self {
        Self::with_seed(1)
    }

    fn with_seed(seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let is_hindi = Vec::from_iter((0..ROWS).map(|_| rng.f64() < 0.3));
        let views = Vec::from_iter((0..ROWS).map(|row| if row < 6 { 499.0 } else { f64::from(rng.u8(1..4)) }));
        let chances = Vec::from_iter((0..ROWS).map(|row| {
            if row < 6 {
                1.0
            } else if is_hindi[row] {
                0.5
            } else {
                0.05
            }
        }));
        let table = batch([
            ("id", ids(0..ROWS)),
            ("x", numbers((0..ROWS).map(|_| rng.f64()))),
            ("language", texts(is_hindi.iter().map(|&hindi| if hindi { "hi" } else { "en" }))),
            ("views", numbers(views.clone())),
            ("score", numbers(chances.clone())),
        ]);
        Self { table, is_hindi, views, labels: chances.iter().map(|&chance| f64::from(rng.f64() < chance)).collect() }
    }

    fn pool(&self, keeps: impl Fn(usize) -> bool) -> Pool {
        Pool::from_batches([take(&self.table, (0..ROWS).filter(|&row| keeps(row)))]).unwrap()
    }

    fn mean(&self, weight: impl Fn(usize) -> f64) -> f64 {
        (0..ROWS).map(|row| weight(row) * self.labels[row]).sum::<f64>() / (0..ROWS).map(weight).sum::<f64>()
    }

    fn estimate(&self, selection: &Selection, mut is_labelled: impl FnMut(usize) -> bool) -> Estimates {
        let labelled = selection.ids().iter().filter(|id| is_labelled(row_of(id)));
        let labels = Labels::from_numbers(labelled.map(|id| (id, self.labels[row_of(id)])));
        heatball::estimate(selection, &labels, &EstimateOptions::default()).unwrap()
    }
}

/// Options with no features, so that many seeds are quick.
fn options(seed: u64) -> Options {
    let mut options = Options::default();
    (options.features, options.seed) = (vec!["none".into()], seed);
    options
}

fn add(pool: &Pool, previous: &Selection, rows: usize, options: &Options) -> Selection {
    heatball::extend(pool, Some(previous), Budget::Add(rows), &[], options).unwrap()
}

fn has(notices: &[Notice], code: &str) -> bool {
    notices.iter().any(|notice| notice.code() == code)
}

fn rows(selection: &Selection) -> Vec<usize> {
    selection.ids().iter().map(|id| row_of(id)).collect()
}

#[test]
fn deleting_the_rows_that_were_labelled_toxic_is_noticed() {
    let (posts, mut runs) = (Posts::new(), Vec::new());
    for seed in 0..60 {
        let first = heatball::select(&posts.pool(|_| true), 150, &options(seed)).unwrap();
        let selected = rows(&first);
        let stays = |row: usize| posts.labels[row] == 0.0 || !selected.contains(&row);
        let second = add(&posts.pool(stays), &first, 40, &options(seed));
        assert!(has(second.typed_notices(), "selected-rows-deleted"));
        assert_eq!(&second.ids()[..150], first.ids());
        runs.push((posts.mean(|row| f64::from(stays(row))), limits(&posts.estimate(&second, |_| true).estimates[0])));

        let none_added = posts.estimate(&add(&posts.pool(stays), &first, 0, &options(seed)), |_| true);
        assert!(none_added.estimates[0].caution.as_ref().unwrap().contains("add rows"));
    }
    assert_runs_calibrated(&runs, 1.3);
}

#[test]
fn a_deletion_or_two_each_night_adds_up_and_rows_that_leave_by_chance_do_not() {
    let (posts, mut alarms) = (Posts::new(), [0; 2]);
    for (seed, is_healthy) in (0..20).flat_map(|seed| [(seed, false), (seed, true)]) {
        let (mut rng, mut gone) = (fastrand::Rng::with_seed(seed), vec![false; ROWS]);
        let mut selection = heatball::select(&posts.pool(|_| true), 100, &options(seed)).unwrap();
        let mut has_alarmed = false;
        for night in 0..8 {
            match is_healthy {
                true => gone.iter_mut().for_each(|gone| *gone |= rng.f64() < 0.05),
                false => gone[rows(&selection)[night]] = true,
            }
            selection = add(&posts.pool(|row| !gone[row]), &selection, 5, &options(seed));
            has_alarmed |= has(selection.typed_notices(), "selected-rows-deleted");
        }
        alarms[usize::from(is_healthy)] += usize::from(has_alarmed);
    }
    assert_eq!(alarms, [20, 0]);
}

#[test]
fn keeping_the_labelled_rows_while_others_are_deleted_is_noticed_too() {
    let posts = Posts::new();
    let first = heatball::select(&posts.pool(|_| true), 100, &options(0)).unwrap();
    let pool = posts.pool(|row| !posts.is_hindi[row] || rows(&first).contains(&row));
    assert!(has(add(&pool, &first, 50, &options(0)).typed_notices(), "selected-rows-deleted"));
}

#[test]
fn high_scores_that_all_leave_raise_no_alarm() {
    let posts = Posts::new();
    for seed in 0..10 {
        let mut options = options(seed);
        options.oversample = Some("score".into());
        let first = heatball::select(&posts.pool(|_| true), 150, &options).unwrap();
        assert!(!has(
            add(&posts.pool(|row| !posts.is_hindi[row]), &first, 10, &options).typed_notices(),
            "selected-rows-deleted"
        ));
    }
}

#[test]
fn hand_picked_rows_count_for_themselves_once_rows_are_drawn() {
    for (size, graph_rows) in [(None, ROWS), (None, 900), (Some("views".to_owned()), ROWS)] {
        let mut runs = Vec::new();
        for seed in 0..200 {
            // Thinning does not depend on the seed, so each trial has labels of its own.
            let posts = Posts::with_seed(seed);
            let (pool, weight) =
                (posts.pool(|_| true), |row: usize| if size.is_some() { posts.views[row] } else { 1.0 });
            let picked = (0..ROWS).filter(|&row| posts.labels[row] > 0.0).take(120);
            let picked = Vec::from_iter(picked.map(|row| format!("r{row}")));
            let mut options = options(seed);
            options.graph_rows = heatball::GraphRows::AtMost(graph_rows);
            let given = heatball::weigh(&pool, &picked, &options).unwrap();
            assert!(
                posts.estimate(&given, |_| true).estimates[0].caution.as_ref().unwrap().contains("not drawn at random")
            );
            options.size.clone_from(&size);
            let grown = add(&pool, &add(&pool, &given, 100, &options), 50, &options);
            assert_near(grown.weights()[7], weight(rows(&grown)[7]) / (0..ROWS).map(weight).sum::<f64>(), 1e-12);
            let found = &posts.estimate(&grown, |_| true).estimates[0];
            assert_eq!(found.caution, None);
            runs.push((posts.mean(weight), limits(found)));
        }
        assert_runs_calibrated(&runs, 1.6);
    }
}

#[test]
fn labels_missing_by_a_kept_column_are_adjusted_for_and_the_column_is_named() {
    let (posts, mut runs, mut false_alarms, mut cautions) = (Posts::new(), Vec::new(), 0, 0);
    for seed in 0..80 {
        let (selection, mut rng) =
            (heatball::select(&posts.pool(|_| true), 300, &options(seed)).unwrap(), fastrand::Rng::with_seed(seed));
        let found = posts.estimate(&selection, |row| !posts.is_hindi[row] || rng.f64() < 0.3);
        assert!(found.notices.iter().any(|notice| notice.contains("depends on \"language\"")), "{:?}", found.notices);
        // By chance, the missing labels sometimes seem to depend on a second column too, which brings a caution.
        cautions += usize::from(found.estimates[0].caution.is_some());
        runs.push((posts.mean(|_| 1.0), limits(&found.estimates[0])));

        let by_chance = posts.estimate(&selection, |_| rng.f64() < 0.8);
        false_alarms += usize::from(
            has(&by_chance.typed_notices, "labels-missing-by-column") || by_chance.estimates[0].caution.is_some(),
        );
        let none_in_hindi = posts.estimate(&selection, |row| !posts.is_hindi[row]);
        assert!(none_in_hindi.estimates[0].caution.as_ref().unwrap().contains("\"language\""));
    }
    assert_runs_calibrated(&runs, 1.3);
    assert!(false_alarms <= 3 && cautions <= 3, "{false_alarms} {cautions}");
}

#[test]
fn labels_missing_by_a_size_that_is_not_kept_get_a_caution() {
    let (posts, mut options) = (Posts::new(), options(0));
    (options.size, options.keep) = (Some("views".into()), Some(Vec::new()));
    let selection = heatball::select(&posts.pool(|_| true), 200, &options).unwrap();
    let found = posts.estimate(&selection, |row| posts.views[row] > 2.0 || row.is_multiple_of(4));
    assert!(found.estimates[0].caution.as_ref().unwrap().contains("\"views\""));
}

#[test]
fn skipped_rows_count_as_missing() {
    let (posts, pool, mut errors) = (Posts::new(), Posts::new().pool(|_| true), Vec::new());
    for seed in 0..30 {
        let first = heatball::select(&pool, 300, &options(seed)).unwrap();
        let skip = Vec::from_iter(
            first.ids().iter().filter(|id| posts.is_hindi[row_of(id)] && !row_of(id).is_multiple_of(4)).cloned(),
        );
        let second = heatball::extend(&pool, Some(&first), Budget::Add(0), &skip, &options(seed)).unwrap();
        let found = posts.estimate(&second, |row| !skip.contains(&format!("r{row}")));
        assert!(found.missing == 0 && found.estimates[0].caution.as_ref().unwrap().contains("\"language\""));
        errors.push(found.estimates[0].estimate - posts.mean(|_| 1.0));
    }
    // With no adjustment, the error is −0.07.
    assert_near(errors.iter().sum::<f64>() / 30.0, 0.0, 0.025);
}

#[test]
fn the_range_that_missing_labels_allow_is_given() {
    let posts = Posts::new();
    let selection = heatball::select(&posts.pool(|_| true), 100, &options(0)).unwrap();
    let known = &rows(&selection)[..80];
    let (found, yes) = (
        posts.estimate(&selection, |row| known.contains(&row)),
        known.iter().map(|&row| posts.labels[row]).sum::<f64>(),
    );
    assert!(
        found.notices.iter().any(|notice| notice.contains(&format!("{yes}.0% to {}.0%", yes + 20.0))),
        "{:?}",
        found.notices
    );
}

#[test]
fn certain_rows_do_not_absorb_the_weight_of_rows_that_are_not_labelled_yet() {
    let (posts, mut runs) = (Posts::new(), Vec::new());
    for seed in 0..60 {
        let mut options = options(seed);
        options.size = Some("views".into());
        let selection = heatball::select(&posts.pool(|_| true), 240, &options).unwrap();
        let first_third = &rows(&selection)[..80];
        runs.push((
            posts.mean(|row| posts.views[row]),
            limits(&posts.estimate(&selection, |row| first_third.contains(&row)).estimates[0]),
        ));
    }
    assert_runs_calibrated(&runs, 1.3);
}

#[test]
fn a_label_in_the_units_of_the_size_is_questioned() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(2));
    let amounts = Vec::from_iter((0..1000).map(|_| (8.0 + normal(&mut rng)).exp().round()));
    scratch.write("pool.csv", csv("amount", 0..1000, |row| amounts[row].to_string()));
    let share = |row: usize| [0.0, 0.0, 0.4, 0.0, 0.5][row % 5];
    scratch
        .write("y.csv", csv("share,dollars", 0..1000, |row| format!("{},{}", share(row), share(row) * amounts[row])));
    scratch.select("pool.csv --features none --size amount --budget 100");
    let [share, dollars] =
        ["share", "dollars"].map(|label| scratch.json(&format!("estimate s.parquet --labels y.csv --label {label}")));
    assert!(
        mentions(&dollars, "divided by \"amount\"")
            && dollars["estimates"][0]["caution"].as_str().unwrap().contains("multiplied")
    );
    assert!(!mentions(&share, "multiplied") && share["estimates"][0]["caution"].is_null());
}
