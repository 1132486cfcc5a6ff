//! What each term of the kernel is there for, on pools whose answer is known.

use heatball::{Options, Pool};

use crate::support::*;

/// Rows around `clusters` centres in turn. `value` takes the row, the column, the centre and unit noise.
fn cloud(rows: usize, clusters: usize, width: usize, value: impl Fn(usize, usize, f64, f64) -> f64) -> Pool {
    let mut rng = fastrand::Rng::with_seed(5);
    let centres: Vec<f64> = (0..clusters * width).map(|_| normal(&mut rng)).collect();
    let row =
        |row| (0..width).map(|at| value(row, at, centres[row % clusters * width + at], normal(&mut rng))).collect();
    Pool::from_batches([pool(&(0..rows).map(row).collect::<Vec<_>>())]).unwrap()
}

#[test]
fn errors_that_lie_in_unusual_rows_are_not_understated() {
    let mut rng = fastrand::Rng::with_seed(6);
    let noise: Vec<f64> = (0..900).map(|_| 0.2 + rng.f64()).collect();
    let wrong: Vec<f64> = noise.iter().map(|&noise| f64::from(noise > 0.9)).collect();
    let pool = cloud(900, 15, 32, |row, _, centre, unit| centre + noise[row] * unit);
    let found = trials(&pool, &wrong, &Options::default(), 60, 0.0);
    assert!(found.bias.abs() < 0.3 * found.error && found.efficiency.unwrap() > 2.0, "{found:?}");
}

#[test]
fn a_sum_of_curves_in_the_columns_of_a_table_is_easy() {
    let mut rng = fastrand::Rng::with_seed(7);
    let rows: Vec<Vec<f64>> = (0..800).map(|_| (0..8).map(|_| rng.f64()).collect()).collect();
    let labels: Vec<f64> = rows.iter().map(|row| row.iter().map(|x| (7.0 * x).cos()).sum()).collect();
    let names = ["a", "b", "c", "d", "e", "f", "g", "h"].into_iter().enumerate();
    let columns = names.map(|(at, name)| (name, numbers(rows.iter().map(|row| row[at]))));
    let [table, vector] = [batch(columns.chain([("id", ids(0..800))])), pool(&rows)]
        .map(|rows| trials(&Pool::from_batches([rows]).unwrap(), &labels, &Options::default(), 60, 0.0));
    assert!(table.error < vector.error / 2.0, "{table:?} {vector:?}");
    assert_calibrated(&table, 1.5);
}

#[test]
fn clusters_that_lie_beyond_the_leading_components_are_found() {
    let pool = cloud(1000, 100, 128, |_, at, centre, unit| if at < 32 { unit } else { 0.5 * centre });
    let labels: Vec<f64> = (0..1000).map(|row| f64::from(row % 2)).collect();
    let mut options = Options::default();
    let [coarse, finer] = [31, 32].map(|dims| {
        options.dims = dims;
        trials(&pool, &labels, &options, 100, 0.0)
    });
    assert!(finer.error < 0.85 * coarse.error, "{finer:?} {coarse:?}");
}

#[test]
fn weights_stay_even_among_many_small_groups_of_near_duplicates() {
    let pool = cloud(4800, 400, 16, |_, _, centre, unit| centre + 0.01 * unit);
    let selection = heatball::select(&pool, 50, &Options::default()).unwrap();
    let effective_size = selection.weights().iter().map(|weight| weight * weight).sum::<f64>().recip();
    assert!(effective_size > 45.0, "{effective_size}");
}

#[test]
fn earlier_rows_above_the_thinning_cutoff_keep_their_weight() {
    let (pool, mut options) = (cloud(3000, 1, 200, |_, _, _, unit| unit), Options::default());
    options.graph_rows = heatball::GraphRows::AtMost(300);
    let selection =
        heatball::weigh(&pool, &(0..60).map(|row| format!("r{row}")).collect::<Vec<_>>(), &options).unwrap();
    let even = selection.weights().iter().map(|weight| weight * weight).sum::<f64>().recip();
    assert!(even > 40.0, "worth {even} equal weights");
}

#[test]
fn a_backtest_s_stratified_sample_has_the_variance_within_its_strata() {
    // The label is its feature plus noise, which has a hundredth of the variance. Ten strata leave another hundredth.
    let mut rng = fastrand::Rng::with_seed(4);
    let features = Vec::from_iter((0..5000).map(|row| f64::from(row) / 5000.0 * 12f64.sqrt()));
    let labels = features.iter().enumerate().map(|(row, x)| (format!("r{row}"), x + 0.1 * normal(&mut rng)));
    let labels = heatball::Labels::from_numbers(Vec::from_iter(labels));
    let pool = heatball::Pool::from_batches([batch([("id", ids(0..5000)), ("x", numbers(features))])]).unwrap();
    let mut plan = heatball::BacktestOptions::default();
    (plan.budgets, plan.methods, plan.trials) = (vec![100], vec![heatball::Method::Stratified], 300);
    let found = heatball::backtest(&pool, &labels, &heatball::Options::default(), &plan).unwrap().results.remove(0);
    assert_near(found.efficiency.unwrap(), 1.01 / 0.02, 3.0 * found.efficiency_se.unwrap());
}
