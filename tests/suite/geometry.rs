//! Selection on data that is hard for a nearest-neighbour graph: duplicates, outliers, extreme scales and tiny pools.

use heatball::{Metric, Options, Pool, Selection};

use crate::support::*;

/// Selects from a pool of vectors, and checks that the selection is valid and has the right size.
#[track_caller]
fn select(values: &[Vec<f64>], budget: usize, options: &Options) -> Selection {
    let selection = heatball::select(&Pool::from_batches([pool(values)]).unwrap(), budget, options).unwrap();
    check(&selection);
    assert_eq!(selection.ids().len(), budget.min(values.len()));
    selection
}

/// The shared test vectors, which form clusters, with `change(row, dimension, value)` applied to every value.
fn transformed(change: impl Fn(usize, usize, f64) -> f64) -> Vec<Vec<f64>> {
    vectors(1000)
        .iter()
        .enumerate()
        .map(|(row, x)| x.iter().enumerate().map(|(dim, &x)| change(row, dim, x)).collect())
        .collect()
}

#[test]
fn clusters_keep_their_weight() {
    let shapes: [(&str, Vec<Vec<f64>>); 8] = [
        ("exact copies", transformed(|row, _, x| if cluster(row) == 0 { 3.0 } else { x })),
        ("near copies", transformed(|row, _, x| if cluster(row) == 0 { x * 1e-7 } else { x })),
        ("four distinct points", transformed(|row, dim, _| f64::from(cluster(row) == dim))),
        ("far outliers", transformed(|row, dim, x| if row % 250 == dim { 1e30 } else { x })),
        ("a large offset", transformed(|_, _, x| x + 1e12)),
        ("a tiny scale", transformed(|_, _, x| x * 1e-300)),
        ("a huge scale", transformed(|_, _, x| x * 1e306)),
        ("one dimension", (0..1000).map(|row| vec![100.0 * cluster(row) as f64 + (row % 7) as f64]).collect()),
    ];
    for (name, values) in shapes {
        println!("{name}");
        assert_finds_clusters(&select(&values, 60, &Options::default()));
    }
}

#[test]
fn identical_rows_get_equal_weights() {
    let selection = select(&vec![vec![2.5; 4]; 300], 20, &Options::default());
    selection.weights().iter().for_each(|&weight| assert_near(weight, 0.05, 0.01));
}

#[test]
fn more_components_than_labels() {
    let values = transformed(|row, dim, x| x / 100.0 + 50.0 * [row / 12 % 10, row / 120, 0][dim.min(2)] as f64);
    let selection = select(&values, 30, &Options::default());
    assert_near(weighted(&selection, |row| values[row][0]), values.iter().map(|row| row[0] / 1000.0).sum(), 15.0);
}

#[test]
fn more_columns_than_rows() {
    let mut rng = fastrand::Rng::with_seed(1);
    let values: Vec<Vec<f64>> = (0..100)
        .map(|row| (0..8192).map(|dim| normal(&mut rng) + 3.0 * f64::from(dim % 4 == cluster(row))).collect())
        .collect();
    assert_finds_clusters(&select(&values, 20, &Options::default()));
}

#[test]
fn cosine_ignores_length_and_allows_zero_vectors() {
    let mut options = Options::default();
    options.metric = Metric::Cosine;
    let plain = transformed(|row, _, x| if cluster(row) == 2 { 0.0 } else { x });
    let stretched = transformed(|row, dim, _| plain[row][dim] * f64::from(1 << (row % 9)));
    assert_same(&select(&plain, 40, &options), &select(&stretched, 40, &options));
    assert_finds_clusters(&select(&plain, 40, &options));
}

#[test]
fn any_budget_from_any_tiny_pool() {
    for rows in [1, 2, 3, 11, 12] {
        (1..=rows + 1).for_each(|budget| drop(select(&vectors(rows), budget, &Options::default())));
    }
    for budget in [501, 999] {
        assert_finds_clusters(&select(&vectors(1000), budget, &Options::default()));
    }
}
