//! Selected rows that come back without a label.

use heatball::{EstimateOptions, Estimates, Labels, Options, Pool, Selection};

use crate::support::*;

const ROWS: usize = 1000;

fn clustered() -> Pool {
    let groups = texts((0..ROWS).map(|row| if cluster(row) == 0 { "a" } else { "b" }));
    Pool::from_batches([batch([("id", ids(0..ROWS)), ("v", lists(&vectors(ROWS))), ("group", groups)])]).unwrap()
}

fn estimate(selection: &Selection, by: Option<&str>, label: impl Fn(usize) -> Option<f64>) -> Estimates {
    let mut options = EstimateOptions::default();
    options.by = by.map(String::from);
    let labels = Labels::from_numbers((0..ROWS).filter_map(|row| Some((format!("r{row}"), label(row)?))));
    heatball::estimate(selection, &labels, &options).unwrap()
}

fn says(found: &Estimates, words: &str) -> bool {
    found.notices.iter().any(|notice| notice.contains(words))
}

#[test]
fn moved_weight_does_not_favour_central_rows() {
    let mut rng = fastrand::Rng::with_seed(5);
    let values: Vec<Vec<f64>> = (0..600).map(|_| (0..12).map(|_| normal(&mut rng)).collect()).collect();
    let from_centre: Vec<f64> = values.iter().map(|row| row.iter().map(|x| x * x).sum()).collect();
    let found = trials(&Pool::from_batches([pool(&values)]).unwrap(), &from_centre, &Options::default(), 60, 0.3);
    assert!(found.bias.abs() < 3.0 * found.bias_se + 0.05 * found.error, "{found:?}");
    assert_calibrated(&found, 1.4);
}

#[test]
fn a_cluster_without_labels_is_told_from_labels_missing_by_chance() {
    let (selection, values) = (heatball::select(&clustered(), 120, &Options::default()).unwrap(), vectors(ROWS));
    let price = |row: usize| [0.0, 10.0, 20.0, 30.0][cluster(row)] + values[row][5];
    let truth = (0..ROWS).map(price).sum::<f64>() / ROWS as f64;
    let by_chance = estimate(&selection, None, |row| (row / 20 % 3 > 0).then(|| price(row)));
    let apart = estimate(&selection, None, |row| (cluster(row) != 1).then(|| price(row)));
    assert!(says(&apart, "lie apart") && !says(&by_chance, "lie apart"));
    let [narrow, wide] = [by_chance, apart].map(|found| found.estimates[0].low..found.estimates[0].high);
    assert!(narrow.contains(&truth) && wide.contains(&truth), "{narrow:?} {wide:?}");
    assert!(wide.end - wide.start > 3.0 * (narrow.end - narrow.start));
}

#[test]
fn labels_missing_at_one_end_move_the_limit_on_that_side() {
    let mut rng = fastrand::Rng::with_seed(6);
    let values: Vec<Vec<f64>> =
        (0..ROWS).map(|_| (0..10).map(|dim| normal(&mut rng) * if dim == 0 { 3.0 } else { 1.0 }).collect()).collect();
    let selection = heatball::select(&Pool::from_batches([pool(&values)]).unwrap(), 150, &Options::default()).unwrap();
    let found = estimate(&selection, None, |row| Some(values[row][0]).filter(|&size| size < 2.0));
    let (truth, mean) = (values.iter().map(|row| row[0]).sum::<f64>() / ROWS as f64, &found.estimates[0]);
    assert!(says(&found, "lie apart") && mean.estimate < truth && truth < mean.high, "{mean:?} for {truth}");
    assert!(mean.high - mean.estimate > 1.5 * (mean.estimate - mean.low));
}

#[test]
fn labels_that_one_group_lacks_do_not_widen_another() {
    let (selection, values) = (heatball::select(&clustered(), 120, &Options::default()).unwrap(), vectors(ROWS));
    let [whole, partial] = [1, 10].map(|every| {
        let label =
            |row: usize| (cluster(row) == 0 || (row / 20).is_multiple_of(every)).then(|| values[row][4].powi(2));
        estimate(&selection, Some("group"), label).estimates.remove(0)
    });
    assert_near(partial.estimate, whole.estimate, 1e-12);
    assert_near((partial.high - partial.low) / (whole.high - whole.low), 1.0, 0.2);
}

#[test]
fn a_round_without_labels_is_named() {
    let (pool, options) = (clustered(), Options::default());
    let first = heatball::select(&pool, 40, &options).unwrap();
    let second = heatball::extend(&pool, Some(&first), heatball::Budget::Add(20), &[], &options).unwrap();
    let found = estimate(&second, None, |row| first.ids().contains(&format!("r{row}")).then_some(row as f64));
    assert!(says(&found, "from round 2.") && found.missing == 20);
}
