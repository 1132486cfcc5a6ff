//! Rounds that learn from the labels so far.

use arrow_array::RecordBatch;
use heatball::{Budget, EstimateOptions, Labels, Options, Placement, Pool, Selection};

use crate::support::*;

/// A pool whose label is yes mostly where the first of its features is high. Its other features are noise, by which a model can
/// tell every row apart, and so memorise the labels.
struct Posts {
    table: RecordBatch,
    chances: Vec<f64>,
    labels: Vec<f64>,
}

impl Posts {
    fn new(rows: usize, dims: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(3);
        let vector = |_| Vec::from_iter((0..dims).map(|dim| normal(&mut rng) * if dim == 0 { 3.0 } else { 1.0 }));
        let vectors = Vec::from_iter((0..rows).map(vector));
        let chances = Vec::from_iter(vectors.iter().map(|own| 0.02 + 0.9 / (1.0 + (4.0 - 1.5 * own[0]).exp())));
        let labels = chances.iter().map(|&chance| f64::from(rng.f64() < chance)).collect();
        let table = batch([
            ("id", ids(0..rows)),
            ("embedding", lists(&vectors)),
            ("views", numbers((0..rows).map(|row| (1 + row % 5) as f64))),
            ("board", texts((0..rows).map(|row| if row % 6 == 0 { "small" } else { "large" }))),
            ("thread", texts((0..rows).map(|row| format!("t{}", row / 2)))),
            ("guess", numbers(chances.iter().map(|chance| chance + 0.3 * normal(&mut rng)))),
        ]);
        Self { table, chances, labels }
    }

    fn pool(&self) -> Pool {
        Pool::from_batches([self.table.clone()]).unwrap()
    }

    fn labels_of(&self, ids: &[String]) -> Labels {
        Labels::from_numbers(ids.iter().map(|id| (id, self.labels[row_of(id)])))
    }

    /// A folder with the pool, and with `old.csv`, which has this label for each of these rows.
    fn saved(&self, rows: std::ops::Range<usize>, label: impl Fn(usize) -> String) -> Scratch {
        let scratch = Scratch::new();
        scratch.save("pool.parquet", &self.table);
        scratch.write(
            "old.csv",
            "id,y\n".to_owned() + &String::from_iter(rows.map(|row| format!("r{row},{}\n", label(row)))),
        );
        scratch
    }
}

fn learning() -> Options {
    let mut options = Options::default();
    options.learn = Some(Labels::from_files([""; 0], "label"));
    options
}

fn assert_unbiased(options: &Options, trials: usize) {
    let posts = Posts::new(240, 24);
    let mut plan = heatball::BacktestOptions::default();
    (plan.budgets, plan.methods, plan.trials) = (vec![96], vec![heatball::Method::Heatball], trials);
    let all = Vec::from_iter((0..240).map(|row| format!("r{row}")));
    let found = heatball::backtest(&posts.pool(), &posts.labels_of(&all), options, &plan).unwrap().results;
    assert!(found[0].bias.abs() < 3.0 * found[0].bias_se, "{found:?}");
    assert_calibrated(&found[0], 1.5);
    assert_eq!(found[1].method, heatball::Method::Plain);
}

#[test]
fn a_model_that_can_memorise_the_labels_adds_no_bias_in_a_thousand_draws() {
    let mut options = learning();
    (options.placement, options.weights) = (Placement::Random, heatball::Weights::Uniform);
    assert_unbiased(&options, 1000);
}

#[test]
#[ignore = "slow"]
fn nor_does_it_with_spread_rows_calibrated_weights_sizes_groups_or_units() {
    let designs: [fn(&mut Options); 4] = [
        |_| {},
        |own| own.size = Some("views".into()),
        |own| (own.groups, own.group_min) = (Some("board".into()), 10),
        |own| own.unit = Some("thread".into()),
    ];
    for (design, trials) in designs.into_iter().zip([1000, 200, 200, 200]) {
        let mut options = learning();
        design(&mut options);
        assert_unbiased(&options, trials);
    }
}

#[test]
fn old_labels_guide_the_draw_without_entering_it_whatever_thinning_keeps() {
    let posts = Posts::new(3000, 3);
    let scratch = posts.saved(0..503, |row| posts.labels[row].to_string());
    scratch.save("pool.parquet", &take(&posts.table, 3..3000));
    let flags = "pool.parquet --learn old.csv --label y --budget 100 --graph-rows 600";
    let found = scratch.json(&format!("select {flags} --out s.parquet"));
    assert!(
        mentions(&found, "fitted to 500 labels")
            && mentions(&found, "leaves out 3 labels")
            && mentions(&found, "--graph-rows")
    );
    let selection = scratch.selection("s.parquet");
    let is_doubtful = |row: usize| f64::from((0.15..0.85).contains(&posts.chances[row]));
    let in_sample = selection.ids().iter().map(|id| is_doubtful(row_of(id))).sum::<f64>() / 100.0;
    assert!(in_sample > 1.3 * (0..3000).map(is_doubtful).sum::<f64>() / 3000.0);
    assert_near(weighted(&selection, |row| posts.chances[row]), posts.chances.iter().sum::<f64>() / 3000.0, 0.04);
    assert_same(&selection, &scratch.select(&format!("{flags} --threads 1")));
}

#[test]
fn classes_and_numbers_are_learnt_and_useless_labels_give_an_ordinary_round() {
    let posts = Posts::new(600, 3);
    let class = |row: usize| ["low", "middle", "high"][(posts.chances[row] * 3.0) as usize].to_owned();
    let plain = posts.saved(0..0, class).select("pool.parquet --budget 30");
    type Label<'a> = &'a dyn Fn(usize) -> String;
    let cases: [(usize, Label<'_>, &str, &str); 8] = [
        (200, &class, "", "model-fitted"),
        (200, &class, "--class high --judge guess", "model-fitted"),
        (200, &|row| (1e6 * posts.chances[row]).round().to_string(), "", "model-fitted"),
        (200, &class, "--class hihg", "class-not-in-labels"),
        (0, &class, "", "too-few-labels-to-learn"),
        (10, &class, "", "too-few-labels-to-learn"),
        (200, &|_| "no".into(), "", "one-class-to-learn"),
        (200, &|row| fastrand::Rng::with_seed(row as u64).bool().to_string(), "", "model-no-better-than-mean"),
    ];
    for (rows, label, flags, code) in cases {
        let scratch = posts.saved(0..rows, label);
        let found =
            scratch.json(&format!("select pool.parquet --learn old.csv --label y --budget 30 --out s.parquet {flags}"));
        assert!(has_code(&found, code), "{found}");
        assert_eq!(scratch.selection("s.parquet").ids() == plain.ids(), code != "model-fitted");
    }
}

#[test]
fn new_labels_do_not_turn_a_retry_into_a_round() {
    let posts = Posts::new(600, 3);
    let scratch = posts.saved(0..100, |row| posts.labels[row].to_string());
    let include = format!(
        "POOL = pool.parquet\nADD = 30\nLABELS = labels\nLABEL = y\nLEARN = yes\ninclude {}",
        project("pipelines/heatball.mk").display()
    );
    scratch.write("Makefile", include);
    let make = || {
        succeeded(scratch.shell("make select SELECT_FLAGS=--json"));
        scratch.selection("heatball-out/selection.parquet").ids().len()
    };
    assert_eq!(make(), 30);
    scratch.write("labels/1.csv", scratch.read("old.csv"));
    assert_eq!(make(), 30);
    scratch.save("pool.parquet", &take(&posts.table, 0..590));
    assert_eq!([make(), make()], [60, 60]);
    succeeded(scratch.shell("make report LABELS="));
    assert!(scratch.text("heatball-out/report.html").contains("100 labels in y"));

    scratch.write("job.toml", "input = 'pool.parquet'\nbudget = 90\nout = 's.parquet'\nlearn = true\n[estimate]\nlabels = 'labels'\nlabel = 'y'");
    assert!(has_code(&scratch.json("run job.toml"), "model-fitted"));
}

#[test]
fn a_growing_pool_keeps_its_estimate_whether_or_not_each_round_learns() {
    let (posts, asked) = (Posts::new(600, 3), EstimateOptions::default());
    // The pool grows by the rows that are most likely to be yes.
    let mut order = Vec::from_iter(0..600);
    order.sort_by_key(|&row| posts.chances[row] > 0.7 && row % 2 == 0);
    let pools =
        [540, 600, 600].map(|rows| Pool::from_batches([take(&posts.table, order[..rows].iter().copied())]).unwrap());
    let run = |seed: u64| {
        let (mut options, mut selection) = (Options::default(), None::<Selection>);
        for (round, pool) in pools.iter().enumerate() {
            options.seed = seed;
            options.learn = selection
                .as_ref()
                .filter(|_| round == 1 || seed.is_multiple_of(2))
                .map(|own| posts.labels_of(own.ids()));
            selection = Some(
                heatball::extend(pool, selection.as_ref(), Budget::Total(50 + 25 * round), &[], &options).unwrap(),
            );
        }
        let selection = selection.unwrap();
        let found = heatball::estimate(&selection, &posts.labels_of(selection.ids()), &asked).unwrap();
        (posts.labels.iter().sum::<f64>() / 600.0, limits(&found.estimates[0]))
    };
    assert_runs_calibrated(&Vec::from_iter((0..12).map(run)), 2.0);
}

#[test]
fn wrong_ways_to_learn_are_refused_with_the_reason() {
    let scratch = Posts::new(100, 3).saved(0..50, |row| row.to_string());
    for (flags, word) in [
        ("--learn old.csv --label y --oversample guess", "--judge"),
        ("--learn old.csv --label y --features none", "nothing to learn from"),
        ("--learn old.csv --label y --weights paper", "--learn"),
        ("--learn old.csv --label z", "\"z\""),
        ("--learn lod.csv --label y", "lod.csv"),
        ("--learn", "names no file"),
        ("--class a", "--learn"),
    ] {
        scratch.refused(&format!("select pool.parquet --budget 10 --out s.parquet {flags}"), &[word]);
    }
    scratch.refused("backtest pool.parquet --label views --learn old.csv", &["its own labels"]);
}

#[test]
fn turning_learning_on_is_no_retry_and_a_backtest_refuses_what_it_would_ignore() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("x,label", 0..500, |row| format!("{},{}", row % 50, row % 50 > 30)));
    let select = "select pool.csv --features x --add 40 --previous s.parquet --out s.parquet";
    let added = ["", "--learn pool.csv", "--learn pool.csv"]
        .map(|learn| scratch.json(&format!("{select} {learn}"))["new"].clone());
    assert_eq!(added, [40, 40, 0]);
    for option in ["--missing 0.2", "--methods random"] {
        scratch.refused(&format!("backtest pool.csv --features x --label label {option} --learn"), &["--learn"]);
    }
}
