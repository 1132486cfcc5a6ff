//! Intervals contain the true value as often as their level says, and are not much wider than necessary.

use heatball::{EstimateOptions, Labels, Options, Pool, Selection};

use crate::support::*;

const ROWS: usize = 600;

fn seeded(seed: u64) -> Options {
    let mut options = Options::default();
    options.seed = seed;
    options
}

fn labelled(labels: &[f64]) -> Labels {
    Labels::from_numbers(labels.iter().enumerate().map(|(row, &label)| (format!("r{row}"), label)))
}

fn by(column: &str) -> EstimateOptions {
    let mut options = EstimateOptions::default();
    options.by = Some(column.into());
    options
}

#[test]
fn thirty_labels_that_are_smooth_skewed_or_rare_with_a_fifth_missing() {
    let (values, mut rng) = (vectors(ROWS), fastrand::Rng::with_seed(2));
    let pool = Pool::from_batches([pool(&values)]).unwrap();
    // Each kind of label has a minimum efficiency, and a maximum slack (the width over the width that is needed).
    let kinds: [(Vec<f64>, f64, f64); 4] = [
        (values.iter().map(|x| x[0] + x[1] / 2.0 + normal(&mut rng)).collect(), 10.0, 2.2),
        (values.iter().map(|_| normal(&mut rng)).collect(), 0.7, 1.25),
        (values.iter().map(|x| (0.5 * x[5] + normal(&mut rng)).exp()).collect(), 0.7, 2.0),
        (values.iter().map(|_| f64::from(rng.f64() < 0.03)).collect(), 0.7, 1.8),
    ];
    for (labels, min_efficiency, max_slack) in kinds {
        for missing in [0.0, 0.2] {
            let found = trials(&pool, &labels, &Options::default(), 30, missing);
            assert_calibrated(&found, max_slack);
            assert!(found.bias.abs() < 3.0 * found.bias_se + 0.05 * found.error, "{found:?}");
            assert!(missing > 0.0 || found.efficiency.unwrap() > min_efficiency, "{found:?}");
        }
    }
}

#[test]
fn what_the_graph_balanced_is_not_counted_as_error() {
    let mut rng = fastrand::Rng::with_seed(3);
    // The label changes along each turn of a spiral, and from one turn to the next, which lies close by.
    let along: Vec<f64> = (0..ROWS).map(|_| 5.0 + 20.0 * rng.f64()).collect();
    let points: Vec<Vec<f64>> = along.iter().map(|t| vec![t * t.cos(), t * t.sin(), rng.f64()]).collect();
    let labels: Vec<f64> = along.iter().map(|t| (1.5 * t).sin() + 0.15 * normal(&mut rng)).collect();
    let found = trials(&Pool::from_batches([pool(&points)]).unwrap(), &labels, &Options::default(), 60, 0.0);
    assert_calibrated(&found, 1.35);
    assert!(found.interval_efficiency.unwrap() > 8.0, "{found:?}");
}

#[test]
fn groups_that_follow_the_features_and_groups_that_do_not() {
    let (values, mut rng) = (vectors(ROWS), fastrand::Rng::with_seed(4));
    let labels: Vec<f64> = values.iter().map(|x| 3.0 * x[5] + x[0] / 5.0 + normal(&mut rng)).collect();
    let groups: [(&str, Vec<bool>); 2] = [
        ("near", (0..ROWS).map(|row| cluster(row) == 1).collect()),
        ("any", (0..ROWS).map(|_| rng.f64() < 0.3).collect()),
    ];
    let columns =
        groups.iter().map(|(name, inside)| (*name, texts(inside.iter().map(|&own| if own { "a" } else { "b" }))));
    let pool =
        Pool::from_batches([batch([("id", ids(0..ROWS)), ("v", lists(&values))].into_iter().chain(columns))]).unwrap();
    let selections: Vec<Selection> =
        (0..100).map(|seed| heatball::select(&pool, 100, &seeded(seed)).unwrap()).collect();
    for (name, inside) in &groups {
        let own: Vec<f64> = labels.iter().zip(inside).filter(|row| *row.1).map(|row| *row.0).collect();
        let (total, rows) = (own.iter().sum::<f64>(), own.len() as f64);
        let estimate =
            |selection| heatball::estimate(selection, &labelled(&labels), &by(name)).unwrap().estimates.remove(0);
        let found: Vec<_> = selections.iter().map(estimate).collect();
        assert_runs_calibrated(&Vec::from_iter(found.iter().map(|own| (total / rows, limits(own)))), 1.5);
        assert_runs_calibrated(
            &Vec::from_iter(found.iter().map(|own| (total, [own.total, own.total_low, own.total_high]))),
            1.5,
        );
    }
}

#[test]
#[ignore = "slow: run by `make test-slow`"]
fn a_selection_that_stores_no_balance_still_covers() {
    let (scratch, values, mut rng) = (Scratch::new(), vectors(ROWS), fastrand::Rng::with_seed(5));
    let labels: Vec<f64> = values.iter().map(|x| 2.0 * x[5] + normal(&mut rng)).collect();
    let (pool, truth) = (Pool::from_batches([pool(&values)]).unwrap(), labels.iter().sum::<f64>() / ROWS as f64);
    let run = |seed| {
        heatball::select(&pool, 60, &seeded(seed))
            .unwrap()
            .save(scratch.path("s.parquet"), heatball::Replace::Anything)
            .unwrap();
        let file = std::fs::File::open(scratch.path("s.parquet")).unwrap();
        let reader = parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder::try_new(file).unwrap();
        let notes = reader.metadata().file_metadata().key_value_metadata().unwrap().clone();
        let mut rows = reader.build().unwrap().next().unwrap().unwrap();
        rows.remove_column(rows.schema().index_of("sample_balance").unwrap());
        let file = std::fs::File::create(scratch.path("bare.parquet")).unwrap();
        let mut writer = parquet::arrow::ArrowWriter::try_new(file, rows.schema(), None).unwrap();
        notes.into_iter().filter(|note| note.key == "heatball").for_each(|note| writer.append_key_value_metadata(note));
        writer.write(&rows).unwrap();
        writer.close().unwrap();
        let found =
            heatball::estimate(&scratch.selection("bare.parquet"), &labelled(&labels), &EstimateOptions::default());
        (truth, limits(&found.unwrap().estimates[0]))
    };
    assert_runs_calibrated(&Vec::from_iter((0..100).map(run)), 1.5);
}

#[test]
fn uneven_weights_add_error_where_nearly_every_row_is_labelled() {
    let mut rng = fastrand::Rng::with_seed(6);
    let selection = heatball::select(&Pool::from_batches([pool(&vectors(200))]).unwrap(), 190, &seeded(0)).unwrap();
    let run = |_| {
        let labels: Vec<f64> = (0..200).map(|_| normal(&mut rng)).collect();
        let found = heatball::estimate(&selection, &labelled(&labels), &EstimateOptions::default()).unwrap();
        found.estimates[0].standard_error.powi(2)
    };
    // The variance of a weighted mean of noise about the pool's own mean.
    let expected = selection.weights().iter().map(|weight| weight * weight).sum::<f64>() - 1.0 / 200.0;
    assert_near((0..40).map(run).sum::<f64>() / 40.0 / expected, 1.0, 0.07);
}

#[test]
fn a_count_never_exceeds_its_group() {
    let groups = texts((0..ROWS).map(|row| if row % 7 == 0 { "few" } else { "many" }));
    let pool =
        Pool::from_batches([batch([("id", ids(0..ROWS)), ("v", lists(&vectors(ROWS))), ("g", groups)])]).unwrap();
    for seed in 0..4 {
        let selection = heatball::select(&pool, 60, &seeded(seed)).unwrap();
        let found = heatball::estimate(&selection, &labelled(&[1.0; ROWS]), &by("g")).unwrap();
        for (own, rows) in found.estimates.iter().zip([86.0, 514.0]) {
            assert!(
                own.total_low < own.total && own.total <= own.total_high && own.total_high <= rows + 1e-9,
                "{own:?}"
            );
        }
    }
}

#[test]
fn rows_that_could_not_be_drawn_widen_the_interval_even_if_all_labels_agree() {
    let pool = Pool::from_batches([pool(&vectors(ROWS))]).unwrap();
    let [open, barred] = [0, ROWS / 3].map(|barred| {
        let skip: Vec<String> = (0..barred).map(|row| format!("r{row}")).collect();
        let selection = heatball::extend(&pool, None, heatball::Budget::Total(150), &skip, &seeded(0)).unwrap();
        heatball::estimate(&selection, &labelled(&[0.0; ROWS]), &EstimateOptions::default()).unwrap().estimates[0].high
    });
    assert!(open < 0.03 && barred > 0.1, "{open} {barred}");
}
