//! Trends on a pool that turns over: periods, rows that have left, and rounds whose labels are still coming in.

use heatball::{AsOf, Budget, EstimateOptions, Labels, Options, Period, Pool, Selection};
use serde_json::json;

use crate::support::*;

const ROWS_A_DAY: usize = 200;

/// A table that gains a day's rows each night from Monday 2 March. The label's mean rises each day.
struct Lake {
    table: arrow_array::RecordBatch,
    labels: Vec<f64>,
    sizes: Vec<f64>,
}

impl Lake {
    fn new(days: usize, seed: u64) -> Self {
        let (mut rng, rows) = (fastrand::Rng::with_seed(seed), 0..days * ROWS_A_DAY);
        let [x, noise, views] = [(); 3].map(|()| Vec::from_iter(rows.clone().map(|_| normal(&mut rng))));
        let label = |row: usize| 100.0 * (0.8 * x[row]).exp() + 20.0 * noise[row] + (10 * (row / ROWS_A_DAY)) as f64;
        let (labels, sizes) =
            (rows.clone().map(label).collect(), Vec::from_iter(views.iter().map(|x| (0.5 * x).exp())));
        let dates = texts(rows.clone().map(|row| format!("2026-03-{:02}", 2 + row / ROWS_A_DAY)));
        Self {
            table: batch([("id", ids(rows)), ("x", numbers(x)), ("views", numbers(sizes.clone())), ("dt", dates)]),
            labels,
            sizes,
        }
    }

    /// Adds 20 rows each night, from the last `kept` days.
    fn select(&self, kept: usize, mut options: Options) -> Selection {
        options.features.extend(options.features.is_empty().then(|| "x".into()));
        let night = |previous: Option<Selection>, day: usize| {
            let first = (day + 1).saturating_sub(kept) * ROWS_A_DAY;
            let pool = Pool::from_batches([self.table.slice(first, (day + 1) * ROWS_A_DAY - first)]).unwrap();
            heatball::extend(&pool, previous.as_ref(), Budget::Add(20), &[], &options).ok()
        };
        (0..self.labels.len() / ROWS_A_DAY).fold(None, night).unwrap()
    }

    fn estimate(&self, selection: &Selection, labelled: usize, options: &EstimateOptions) -> heatball::Estimates {
        let labels = selection.ids().iter().take(labelled).map(|id| (id, self.labels[row_of(id)]));
        heatball::estimate(selection, &Labels::from_numbers(labels), options).unwrap()
    }
}

fn by(period: Period, history: bool) -> EstimateOptions {
    let mut options = EstimateOptions::default();
    (options.by, options.every, options.history) = (Some("dt".into()), Some(period), history);
    options
}

#[test]
fn past_weeks_keep_their_means_and_totals() {
    for has_sizes in [false, true] {
        let (mut means, mut totals, mut errors) = (Vec::new(), Vec::new(), 0.0);
        for seed in 0..30 {
            let (lake, mut options) = (Lake::new(14, seed), Options::default());
            (options.seed, options.size) = (seed, has_sizes.then(|| "views".into()));
            // Most trials have no features, which makes them far quicker.
            options.features = vec![if seed < 2 { "x" } else { "none" }.into()];
            let found = lake.estimate(&lake.select(3, options), usize::MAX, &by(Period::Week, true));
            assert_eq!((found.labelled, found.estimates.len()), (280, 2));
            for (week, own) in found.estimates.iter().enumerate() {
                let rows = 7 * week * ROWS_A_DAY..7 * (week + 1) * ROWS_A_DAY;
                let size = |row: usize| if has_sizes { lake.sizes[row] } else { 1.0 };
                let total: f64 = rows.clone().map(|row| size(row) * lake.labels[row]).sum();
                means.push((total / rows.map(size).sum::<f64>(), limits(own)));
                totals.push((total, [own.total, own.total_low, own.total_high]));
                errors += (own.total / total - 1.0) / 60.0;
            }
        }
        assert_runs_calibrated(&means, 4.0);
        assert_runs_calibrated(&totals, 6.0);
        assert_near(errors, 0.0, 0.015);
    }
}

#[test]
fn partial_periods_are_marked() {
    let lake = Lake::new(10, 0);
    let selection = lake.select(5, Options::default());
    let [today, all] = [false, true].map(|history| lake.estimate(&selection, usize::MAX, &by(Period::Week, history)));
    let caution = |found: &heatball::Estimates, week: usize| found.estimates[week].caution.clone().unwrap_or_default();
    assert!(caution(&today, 0).contains("start on 2026-03-07") && caution(&today, 0).contains("left the pool"));
    assert!(today.notices.iter().any(|notice| notice.contains("--history")));
    assert_eq!([caution(&all, 0), caution(&all, 1)], ["", "partial period: its selected rows end on 2026-03-11"]);
    assert_eq!(all.rows, 2000);
}

#[test]
fn the_first_labels_of_a_round_do_not_widen_the_interval() {
    let (mut runs, mut ratios, mut days) = (Vec::new(), Vec::new(), Vec::new());
    for seed in 0..24 {
        let (lake, mut options) = (Lake::new(5, seed), Options::default());
        options.seed = seed;
        let selection = lake.select(5, options);
        let [none, two] = [80, 82].map(|labelled| lake.estimate(&selection, labelled, &by(Period::Day, false)));
        let width = |own: &heatball::Estimate| own.high - own.low;
        ratios.push(width(&two.overall[0]) / width(&none.overall[0]));
        runs.push((lake.labels.iter().sum::<f64>() / 1000.0, limits(&two.overall[0])));
        days.push((lake.labels[800..].iter().sum::<f64>() / 200.0, limits(&two.estimates[4])));
    }
    // The last day has two labels, so its interval is wide.
    assert_runs_calibrated(&days, 5.0);
    // A label far out in the tail still widens the interval, as it would in a complete round. Over 300 seeds, 18% of the ratios
    // are above 1.25. The limit of 8 in 24 is two standard errors more.
    ratios.sort_by(f64::total_cmp);
    assert!(ratios[12] < 1.0 && ratios[15] < 1.25, "{ratios:?}");
    assert_runs_calibrated(&runs, 4.0);
}

#[test]
fn a_partly_labelled_round_names_the_last_complete_one() {
    let (lake, mut options) = (Lake::new(3, 0), EstimateOptions::default());
    options.as_of = Some(AsOf::Labelled);
    let selection = lake.select(3, Options::default());
    let says = |labelled: usize| lake.estimate(&selection, labelled, &options).notices.concat();
    assert!(says(42).contains("Round 3 has labels for 2 of its 20 rows. The last complete round is 2"));
    assert!(!says(40).contains("complete"));
}

#[test]
fn dates_in_partition_folders() {
    let compact = ["dt=20260301", "dt=20260302"];
    for (folders, by) in [
        (compact, "--by dt"),
        (["year=2026/month=03/day=01", "year=2026/month=03/day=02"], "--by day"),
        (["year=2026/month=3/day=1", "year=2026/month=3/day=2"], "--by year --by month --by day"),
    ] {
        let scratch = Scratch::new();
        for (day, folder) in folders.iter().enumerate() {
            scratch.write(&format!("lake/{folder}/a.csv"), csv("x", 5 * day..5 * day + 5, |row| row.to_string()));
        }
        scratch.select("lake --features x --budget 10");
        let found = scratch.json(&format!("estimate s.parquet --labels lake --label x {by} --every week"));
        for (week, mean) in [("2026-02-23", 2.0), ("2026-03-02", 7.0)] {
            assert_near(entry(&found["estimates"], json!({ "group": week }))["estimate"].clone(), mean, 1e-9);
        }
    }
}
