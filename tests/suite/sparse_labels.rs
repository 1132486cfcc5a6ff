//! Intervals hold where a sample has little behind them: labels that are mostly one value, tiny groups, rare classes
//! and long tails.

use arrow_array::ArrayRef;
use heatball::{Estimate, EstimateOptions, Labels, Options, Pool, Selection};
use serde_json::{Value, json};

use crate::support::*;

const ROWS: usize = 1500;

/// A number for each row, from a generator with this seed.
fn drawn(seed: u64, mut of: impl FnMut(&mut fastrand::Rng, usize) -> f64) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..ROWS).map(|row| of(&mut rng, row)).collect()
}

/// The invoices' amounts, which are lognormal.
fn amounts() -> Vec<f64> {
    drawn(1, |rng, _| (8.0 + normal(rng)).exp())
}

/// A ledger with a feature `x`, an `amount`, a `team` that is "small" for every fifth row, and these columns.
fn ledger(columns: Vec<(&str, ArrayRef)>) -> arrow_array::RecordBatch {
    let own = [
        ("id", ids(0..ROWS)),
        ("x", numbers(drawn(2, |rng, _| normal(rng)))),
        ("amount", numbers(amounts())),
        ("team", texts((0..ROWS).map(|row| if row % 5 == 0 { "small" } else { "large" }))),
    ];
    batch(own.into_iter().chain(columns))
}

fn saved(columns: Vec<(&str, ArrayRef)>) -> Scratch {
    let scratch = Scratch::new();
    scratch.save("pool.parquet", &ledger(columns));
    scratch
}

/// The results of a backtest of the column `label`.
fn backtest(scratch: &Scratch, flags: &str) -> Value {
    let line = format!("backtest pool.parquet --features x --label label --methods heatball --trials 150 {flags}");
    scratch.json(&line)["results"][0].clone()
}

#[track_caller]
fn assert_covers(found: &Value, most_slack: f64) {
    // Another processor draws other rows, so both limits allow for two standard errors of the trials' own noise.
    let trials = found["trials"].as_f64().unwrap();
    assert!(found["coverage"].as_f64().unwrap() >= 0.94 - 2.0 * (0.94 * 0.06 / trials).sqrt(), "too narrow: {found}");
    let noise = 1.0 + 2.0 / (2.0 * trials).sqrt();
    assert!(found["slack"].as_f64().unwrap_or(0.0) <= most_slack * noise, "too wide: {found}");
}

fn mean_of(selection: &Selection, labels: &[f64]) -> Estimate {
    let labels = Labels::from_numbers(selection.ids().iter().cloned().zip(labels.iter().copied()));
    heatball::estimate(selection, &labels, &EstimateOptions::default()).unwrap().estimates.remove(0)
}

#[test]
fn finding_an_error_never_lowers_the_upper_limit() {
    let pool = Pool::from_batches([ledger(Vec::new())]).unwrap();
    for seed in 0..12 {
        let (mut options, mut rng) = (Options::default(), fastrand::Rng::with_seed(seed));
        (options.seed, options.size) = (seed, (seed % 2 == 0).then(|| "amount".into()));
        let selection = heatball::select(&pool, 80, &options).unwrap();
        // The errors are misstated shares, or amounts with no bound.
        let unit = if seed % 3 == 0 { 500.0 } else { 1.0 };
        let mut labels = vec![0.0; 80];
        let mut last = mean_of(&selection, &labels);
        for _ in 0..8 {
            let (row, steps) = (rng.usize(..80), [0.02, 0.5, 0.99, 1.0]);
            for step in &steps[..rng.usize(1..=4)] {
                labels[row] = f64::max(labels[row], unit * step);
                let found = mean_of(&selection, &labels);
                // An error beside another one lowers the variance between neighbours, which moves a limit slightly.
                let least = if options.size.is_some() { 0.99 } else { 0.95 };
                assert!(
                    found.high >= least * last.high && found.total_high >= least * last.total_high,
                    "{seed}: {last:?} {found:?}"
                );
                assert!(found.low >= 0.0 && found.total_low >= 0.0, "{found:?}");
                last = found;
            }
        }
    }
}

#[test]
fn an_audit_covers_whether_labels_are_mostly_0_or_mostly_1() {
    let misstated = drawn(3, |rng, _| match rng.f64() {
        ..0.012 => 1.0,
        ..0.05 => 0.1 * rng.f64(),
        _ => 0.0,
    });
    for labels in [misstated.clone(), misstated.iter().map(|share| 1.0 - share).collect()] {
        assert_covers(&backtest(&saved(vec![("label", numbers(labels))]), "--size amount --budgets 80"), 1.8);
    }
}

#[test]
fn a_group_of_zeros_and_its_difference_and_errors_cover() {
    let labels = drawn(4, |rng, row| f64::from(rng.f64() < if row % 5 == 0 { 0.03 } else { 0.3 }) * 400.0 * rng.f64());
    let halves = numbers(labels.iter().map(|label| label / 2.0));
    let scratch = saved(vec![("label", numbers(labels)), ("none", numbers([0.0; ROWS])), ("half", halves)]);
    let found = backtest(&scratch, "--budgets 100 --by team --versus large --predicted none --predicted half");
    found["figures"].as_array().unwrap().iter().for_each(|own| assert_covers(own, 6.0));
}

#[test]
fn labels_that_are_all_one_number_give_no_upper_limit() {
    let scratch = saved(vec![("label", numbers([25.0; ROWS]))]);
    scratch.select("pool.parquet --features x --budget 50");
    let line = "estimate s.parquet --labels pool.parquet --label label --total";
    let found = &scratch.json(line)["estimates"][0];
    assert!(found["high"].as_f64().unwrap() > 1e308 && found["total_high"].as_f64().unwrap() > 1e308, "{found}");
    assert!((20.0..25.0).contains(&found["low"].as_f64().unwrap()) && found["caution"].is_string(), "{found}");
    let text = succeeded(scratch.command(line).output().unwrap());
    assert!(text.matches("to ∞").count() == 3 && !text.contains("e308"), "{text}");
}

#[test]
fn only_a_group_that_is_wholly_labelled_has_no_width() {
    // Rows 0 to 2 are so large that they are certain. Row 0 is a group of its own, and row 1 shares one with a tiny row.
    let sizes = amounts().into_iter().enumerate().map(|(row, own)| [1e7, 1e7, 1e7, 1.0].get(row).map_or(own, |x| *x));
    let group = |row: usize| match row {
        0 => "whole".to_owned(),
        1 | 3 => "partial".to_owned(),
        _ => format!("g{}", row % 40),
    };
    let labels = numbers(drawn(5, |rng, _| 100.0 * rng.f64()));
    let scratch = saved(vec![("label", labels), ("big", numbers(sizes)), ("g", texts((0..ROWS).map(group)))]);
    for design in ["--size big", "--oversample big"] {
        scratch.select(&format!("pool.parquet --features x --budget 50 --force {design}"));
        let found = scratch.json("estimate s.parquet --labels pool.parquet --label label --by g --quantiles 0.9");
        for own in found["estimates"].as_array().unwrap().iter().filter(|own| own["group"] != "whole") {
            assert!(width(own) > 0.0 && own["total_high"].as_f64() > own["total_low"].as_f64(), "{own}");
        }
        // Rows 1 and 2 have so much of the size of their groups that they pin the quantiles.
        let pinned = ["whole", "partial", "g2"];
        for own in
            found["quantiles"].as_array().unwrap().iter().filter(|own| !pinned.iter().any(|name| own["group"] == *name))
        {
            assert!(own["high"].is_null() || own["high"] != own["low"], "{own}");
        }
        assert!(design != "--size big" || width(entry(&found["estimates"], json!({ "group": "whole" }))) == 0.0);
    }
}

#[test]
fn ties_can_pin_a_quantile() {
    let scratch =
        saved(vec![("label", numbers(drawn(6, |rng, _| if rng.f64() < 0.9 { 0.0 } else { 9.0 * rng.f64() })))]);
    scratch.select("pool.parquet --features x --budget 100");
    let found = scratch.json("estimate s.parquet --labels pool.parquet --label label --quantiles 0.5,0.88");
    assert!(width(&found["quantiles"][0]) == 0.0 && width(&found["quantiles"][1]) > 0.0, "{found}");
}

#[test]
fn macro_f1_and_its_difference_cover_with_rare_classes() {
    // Each class is 0.72 times as common as the one before it. The old model is poor on the rare ones.
    let classes = drawn(7, |rng, _| (rng.f64().ln() / 0.72f64.ln()).floor().min(19.0));
    let model = |seed: u64, common: f64, rare: f64| {
        drawn(seed, |rng, row| match rng.f64() < if classes[row] < 8.0 { common } else { rare } {
            true => classes[row],
            false => f64::from(rng.u8(..4)),
        })
    };
    let named = |classes: &[f64]| texts(classes.iter().map(|class| format!("c{class}")));
    let (old, new) = (named(&model(8, 0.85, 0.3)), named(&model(9, 0.8, 0.9)));
    let scratch = saved(vec![("label", named(&classes)), ("old", old), ("new", new)]);
    let found = backtest(&scratch, "--budgets 150 --predicted old --predicted new");
    let figures = found["figures"].as_array().unwrap().iter();
    figures.filter(|own| own["metric"] == "macro_f1").for_each(|own| assert_covers(own, 2.5));

    scratch.select("pool.parquet --features x --budget 150");
    let found = scratch.json("estimate s.parquet --labels pool.parquet --label label --predicted old --predicted new");
    let difference = entry(&found["differences"], json!({ "metric": "macro_f1" }));
    assert!(difference["caution"].as_str().unwrap().contains("a class has only"), "{difference}");
}

#[test]
fn skewed_costs_with_a_score_cover_without_being_wide() {
    let amounts = amounts();
    let costs = drawn(10, |rng, row| amounts[row] * f64::from(rng.f64() < 0.8) * (1.2 * normal(rng)).exp());
    let scratch = saved(vec![("label", numbers(costs))]);
    assert_covers(&backtest(&scratch, "--oversample amount --budgets 100"), 1.45);
    let found = backtest(&scratch, "--oversample amount --groups team --group-min 30 --by team --budgets 100");
    found["figures"].as_array().unwrap().iter().for_each(|own| assert_covers(own, 1.6));
}

#[test]
fn a_label_that_equals_its_score_in_the_sample_is_not_exact() {
    let scratch = saved(vec![("label", numbers(amounts()))]);
    scratch.select("pool.parquet --features x --oversample amount --budget 80");
    let found = &scratch.json("estimate s.parquet --labels pool.parquet --label label")["estimates"][0];
    assert!(width(found) > 0.02 * found["estimate"].as_f64().unwrap(), "{found}");
}

#[test]
fn groups_with_a_score_get_credit_for_their_spread() {
    let amounts = amounts();
    let scratch = saved(vec![("label", numbers(drawn(11, |rng, row| amounts[row] * (0.5 + rng.f64()))))]);
    let found = backtest(&scratch, "--oversample amount --groups team --group-min 40 --by team --budgets 120");
    found["figures"].as_array().unwrap().iter().for_each(|own| assert_covers(own, 1.8));
}

#[test]
fn an_rmse_that_missed_a_long_tail_gets_a_caution() {
    let errors = drawn(10, |rng, _| normal(rng).exp());
    let truth = (errors.iter().map(|error| error * error).sum::<f64>() / ROWS as f64).sqrt();
    let scratch = saved(vec![("label", numbers(errors)), ("model", numbers(vec![0.0; ROWS]))]);
    let misleads = |seed: &u64| {
        scratch.select(&format!("pool.parquet --features none --budget 300 --seed {seed} --force"));
        let found = scratch.json("estimate s.parquet --labels pool.parquet --label label --predicted model");
        let rmse = entry(&found["metrics"], json!({ "metric": "rmse" }));
        rmse["caution"].is_null() && rmse["high"].as_f64().unwrap() < truth
    };
    assert!((0..20).filter(misleads).count() <= 1);
}

#[test]
fn the_mae_of_a_score_covers_when_a_few_errors_are_large() {
    let score = drawn(11, |rng, _| 20.0 * (0.7 * normal(rng)).exp());
    let claims = drawn(12, |rng, row| f64::from(rng.f64() < score[row] / 200.0) * (5.0 + 0.8 * normal(rng)).exp());
    let scratch = saved(vec![("label", numbers(claims)), ("score", numbers(score))]);
    let found = backtest(&scratch, "--budgets 80 --oversample score --predicted score");
    assert_covers(entry(&found["figures"], json!({ "metric": "mae" })), 2.5);
}
