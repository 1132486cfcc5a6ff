//! Reruns with unequal probabilities: new scores, options that come and go, and pools that change.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use heatball::{Budget, EstimateOptions, GraphRows, Labels, Options, Placement, Pool, Selection, Weights};

use crate::support::*;
use crate::unequal::{Posts, options};

/// One round: the rows in the pool, the options' names, the rows to add, and whether the model is retrained first.
type Step = (std::ops::Range<usize>, &'static str, usize, bool);

/// After these rounds: the errors of the estimate and of the pool's size as the units give it, and whether the interval held.
/// Each seed has rows and ids of its own, so
/// that thinning varies too. Labels drift upwards in ways that neither the score nor the features show.
fn run(steps: &[Step], seed: u64, adjust: fn(&mut Options)) -> ([f64; 2], bool) {
    let rows = steps.iter().map(|step| step.0.end).max().unwrap();
    let (mut posts, mut rng) = (Posts::new(rows, seed), fastrand::Rng::with_seed(!seed));
    (rows / 2..rows).for_each(|row| posts.labels[row] = posts.labels[row].max(f64::from(rng.f64() < 0.15)));
    let (first_id, mut selection): (_, Option<Selection>) = (seed as usize * rows, None);
    let row_of = |id: &str| row_of(id) - first_id;
    for (range, names, add, retrain) in steps.iter().cloned() {
        for id in selection.iter().flat_map(Selection::ids).filter(|_| retrain) {
            posts.scores[row_of(id)] = 0.001 + 0.6 * posts.labels[row_of(id)];
        }
        let mut options = options(names);
        options.seed = seed;
        adjust(&mut options);
        let mut columns = posts.table().columns().to_vec();
        columns[0] = ids(first_id..first_id + rows);
        let table = arrow_array::RecordBatch::try_new(posts.table().schema(), columns).unwrap();
        let pool = Pool::from_batches([take(&table, range)]).unwrap();
        selection = Some(heatball::extend(&pool, selection.as_ref(), Budget::Add(add), &[], &options).unwrap());
    }
    let (selection, (range, names, ..)) = (selection.unwrap(), steps.last().unwrap().clone());
    check(&selection);
    let size = |row: usize| if names.contains("views") { posts.views[row] } else { 1.0 };
    let total: f64 = range.clone().map(size).sum();
    let truth = range.map(|row| size(row) * posts.labels[row]).sum::<f64>() / total;
    let labels = Labels::from_numbers(selection.ids().iter().map(|id| (id, posts.labels[row_of(id)])));
    let found = &heatball::estimate(&selection, &labels, &EstimateOptions::default()).unwrap().estimates[0];
    (
        [found.estimate - truth, expanded_size(&selection).map_or(0.0, |size| size / total - 1.0)],
        found.low <= truth && truth <= found.high,
    )
}

fn expanded_size(selection: &Selection) -> Option<f64> {
    let design = selection.batch().column_by_name("sample_design")?.as_struct();
    let field = |name: &str| design.column_by_name(name).unwrap().as_primitive::<Float64Type>().values();
    Some(field("expansion").iter().zip(field("size")).map(|(expansion, size)| expansion * size).sum())
}

#[track_caller]
fn assert_unbiased(steps: &[Step], seeds: u64, adjust: fn(&mut Options)) {
    let (errors, held): (Vec<[f64; 2]>, Vec<bool>) = (0..seeds).map(|seed| run(steps, seed, adjust)).unzip();
    for at in 0..2 {
        let (sum, squares) =
            errors.iter().fold((0.0, 0.0), |sums, error| (sums.0 + error[at], sums.1 + error[at].powi(2)));
        assert!(
            sum.abs() <= 3.2 * f64::sqrt(squares) + 1e-9,
            "{steps:?}: error {at} is {} on average",
            sum / seeds as f64
        );
    }
    let coverage = held.iter().filter(|&&held| held).count() as f64 / seeds as f64;
    assert!(coverage >= 0.88, "{steps:?}: {coverage}");
}

/// No kernel is built, so that there can be many seeds.
fn thinned_and_plain(options: &mut Options) {
    (options.placement, options.weights, options.graph_rows) =
        (Placement::Random, Weights::Uniform, GraphRows::AtMost(400));
}

#[test]
fn a_retrained_score_leaves_no_bias() {
    let steps = [(0..200, "score", 35, false), (0..200, "score", 35, true), (0..240, "score", 10, true)];
    assert_unbiased(&steps, 100, |_| ());
    assert_unbiased(&steps, 100, |options| options.prediction = options.oversample.take());
    let steps = [(0..1500, "score", 60, false), (0..1500, "score", 50, true), (0..2000, "score", 40, true)];
    assert_unbiased(&steps, 300, thinned_and_plain);
}

#[test]
#[ignore = "slow: run by `make test-slow`"]
fn options_may_come_and_go() {
    for [first, second, third] in
        [["", "score", "score"], ["score", "", ""], ["language", "score views", "views language"]]
    {
        let steps = [(0..1000, first, 60, false), (0..1500, second, 50, false), (0..2000, third, 40, true)];
        // With sizes, a few very large rows skew the errors, so their mean needs many seeds to be near normal.
        assert_unbiased(&steps, if third.contains("views") { 700 } else { 350 }, thinned_and_plain);
    }
    assert_unbiased(&[(0..160, "", 30, false), (0..240, "score", 30, false), (0..240, "", 10, false)], 100, |_| ());
}

#[test]
#[ignore = "slow: run by `make test-slow`"]
fn many_small_rounds_on_a_window_that_slides_and_comes_back() {
    let mut steps: Vec<Step> = (0..12).map(|day| (40 * day..300 + 100 * day, "score views", 10, false)).collect();
    assert_unbiased(&steps, 100, thinned_and_plain);
    steps.push((0..1400, "score views", 20, false));
    assert_unbiased(&steps, 100, thinned_and_plain);
}

#[test]
fn a_retry_buys_nothing_and_a_new_score_is_no_retry() {
    let (scratch, mut posts) = (Scratch::new(), Posts::new(9000, 1));
    let line = "select pool.parquet --add 40 --graph-rows 500 --oversample score --groups language --group-min 12 \
                --previous s.parquet --out s.parquet";
    for (rows, retrain) in [(6000, false), (9000, false), (7800, false), (7800, true), (7800, true)] {
        posts.scores.iter_mut().filter(|_| retrain).for_each(|score| *score = score.sqrt());
        scratch.save("pool.parquet", &take(&posts.table(), 0..rows));
        let found = scratch.json(line);
        assert_eq!((&found["new"], mentions(&found, "may have learnt")), (&40.into(), retrain));
        let bytes = scratch.read("s.parquet");
        assert!(scratch.json(line)["new"] == 0 && scratch.read("s.parquet") == bytes);
    }
}

#[test]
fn a_score_is_no_feature_even_after_it_is_turned_off() {
    let (scratch, posts) = (Scratch::new(), Posts::new(300, 2));
    scratch.save(
        "pool.parquet",
        &batch([("id", ids(0..300)), ("x", numbers(posts.views)), ("score", numbers(posts.scores))]),
    );
    assert_eq!(scratch.select("pool.parquet --budget 20").summary().features, ["score", "x"]);
    for flags in ["--add 10 --oversample score", "--add 5"] {
        assert_eq!(scratch.select(&format!("pool.parquet --previous s.parquet {flags}")).summary().features, ["x"]);
    }
}

#[test]
fn a_substitute_takes_over_the_weight_and_a_census_is_exact() {
    let (scratch, posts) = (Scratch::new(), Posts::new(300, 3));
    scratch.save("pool.parquet", &posts.table());
    let first = scratch.select("pool.parquet --size views --weights uniform --budget 40");
    succeeded(scratch.shell("cp s.parquet first.parquet"));
    scratch.write("skip.csv", format!("id\n{}\n", first.ids()[39]));
    let second =
        scratch.select("pool.parquet --size views --weights uniform --previous s.parquet --add 0 --skip skip.csv");
    assert_eq!((second.ids().len(), second.weights()[39]), (41, 0.0));
    assert_near(second.weights()[40], first.weights()[39], 1e-12);

    let all = scratch.select("pool.parquet --oversample score --previous first.parquet --budget 300 --force");
    all.weights().iter().for_each(|&weight| assert_near(weight, 1.0 / 300.0, 1e-12));
}

#[test]
fn a_row_whose_size_falls_to_0_is_kept_but_not_handed_out() {
    let (scratch, mut posts) = (Scratch::new(), Posts::new(300, 4));
    scratch.save("pool.parquet", &posts.table());
    let first = scratch.select("pool.parquet --size views --budget 30");
    posts.views[row_of(&first.ids()[29])] = 0.0;
    scratch.save("pool.parquet", &posts.table());
    let found = scratch.json("select pool.parquet --size views --add 0 --previous s.parquet --out s.parquet");
    assert!(found["selected"] == 30 && mentions(&found, "size is now 0 for 1 row"));
    assert_eq!(scratch.json("export s.parquet --out rows.csv")["exported"], 29);
}

#[test]
fn a_small_round_on_top_of_a_large_one_gives_every_row_a_weight() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(1));
    let amounts = numbers((0..2000).map(|_| (7.0 + 1.4 * normal(&mut rng)).exp()));
    scratch.save(
        "pool.parquet",
        &batch([("id", ids(0..2000)), ("day", numbers((0..2000).map(|_| rng.f64()))), ("amount", amounts)]),
    );
    for budget in [400, 470, 560] {
        let found = scratch.select(&format!("pool.parquet --size amount --budget {budget} --previous s.parquet"));
        assert!(found.weights().iter().all(|&weight| weight > 0.01 / budget as f64));
    }
}
