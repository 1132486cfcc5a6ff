//! The parts of the library that a front end other than the command relies on.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use heatball::{Budget, Destination, ErrorKind, ExportFormat, Options, Placement, Pool, Progress, Spelling, Weights};

use crate::support::*;

/// Cancels the job at its `at`th check for cancellation, and counts the checks.
struct Impatient {
    at: usize,
    asked: AtomicUsize,
}

impl Progress for Impatient {
    fn is_cancelled(&self) -> bool {
        self.asked.fetch_add(1, Ordering::Relaxed) + 1 >= self.at
    }
}

#[test]
fn a_job_can_be_cancelled_at_any_stage() {
    let rows = pool(&vectors(300));
    for (placement, weights) in [(Placement::Heat, Weights::Balanced), (Placement::Spread, Weights::Eigen)] {
        let mut options = Options::default();
        (options.placement, options.weights) = (placement, weights);
        let run = |at: usize| {
            let progress = Arc::new(Impatient { at, asked: AtomicUsize::new(0) });
            let pool = Pool::from_batches([rows.clone()]).unwrap().with_progress(progress.clone());
            (heatball::select(&pool, 20, &options), progress.asked.load(Ordering::Relaxed))
        };
        let (finished, checks) = run(usize::MAX);
        assert!(finished.is_ok() && checks >= 5, "{checks}");
        for at in (1..=checks).step_by(checks.div_ceil(10)) {
            assert_eq!(run(at).0.unwrap_err().kind(), ErrorKind::Cancelled, "check {at} of {checks}");
        }
    }
}

#[test]
fn an_error_names_its_option_as_each_front_end_does() {
    let pool = Pool::from_batches([pool(&vectors(50))]).unwrap();
    let first = heatball::select(&pool, 10, &Options::default()).unwrap();
    let error = heatball::extend(&pool, Some(&first), Budget::Total(5), &[], &Options::default()).unwrap_err();
    assert!(error.to_string().ends_with("Raise --budget, or give --add 0 to update only the weights."));
    assert!(error.message(Spelling::Keywords).ends_with("Raise budget=, or give add=0 to update only the weights."));
}

#[test]
fn a_destination_finds_a_first_run_and_warns_of_lost_rows() {
    let (scratch, pool) = (Scratch::new(), Pool::from_batches([pool(&vectors(200))]).unwrap());
    let (out, options) = (scratch.path("s.parquet"), Options::default());
    assert!(Destination::open(&out, Some(&scratch.path("other.parquet")), false).is_err());
    let first = Destination::open(&out, Some(&out), false).unwrap();
    assert!(first.previous().is_none() && first.check_apart_from(&pool, std::slice::from_ref(&out)).is_err());
    assert!(first.save(&heatball::select(&pool, 20, &options).unwrap()).unwrap().is_empty());
    assert_eq!(Destination::open(&out, Some(&out), false).unwrap().previous().unwrap().ids().len(), 20);

    let notices = Destination::open(&out, None, false).unwrap().save(&heatball::select(&pool, 5, &options).unwrap());
    assert!(notices.unwrap()[0].ends_with("add rows with --previous."));
    assert_eq!(ExportFormat::for_path("TASKS.JSON").unwrap(), ExportFormat::LabelStudio);
}

#[test]
fn batches_in_memory_give_the_selection_of_the_file_however_they_are_cut() {
    let (scratch, rows) = (Scratch::with_pool(900), pool(&vectors(900)));
    let expected = scratch.select("pool.parquet --budget 40");
    for size in [900, 7] {
        let slices = (0..900).step_by(size).map(|first| rows.slice(first, size.min(900 - first)));
        let pool = Pool::from_batches(slices.chain([rows.slice(0, 0)])).unwrap();
        assert_same(&heatball::select(&pool, 40, &Options::default()).unwrap(), &expected);
    }
}

#[test]
fn a_selection_holds_each_rows_probability_in_its_round() {
    let scratch = Scratch::with_pool(1000);
    scratch.select("pool.parquet --budget 50 --graph-rows 400");
    scratch.select("pool.parquet --previous s.parquet --add 35 --graph-rows 400");
    let found: Vec<f64> =
        column(&scratch.load("s.parquet"), "sample_probability").iter().map(|p| p.parse().unwrap()).collect();
    found[..50].iter().for_each(|&probability| assert_near(probability, 50.0 / 1000.0, 1e-12));
    found[50..].iter().for_each(|&probability| assert_near(probability, 400.0 / 1000.0 * 35.0 / 350.0, 1e-12));
}

#[test]
fn several_labels_in_memory_each_need_a_name() {
    let selection =
        heatball::select(&Pool::from_batches([pool(&vectors(50))]).unwrap(), 20, &Options::default()).unwrap();
    let all = |value: f64| heatball::Labels::from_numbers(selection.ids().iter().map(|id| (id, value)));
    let estimate = |labels| heatball::estimate(&selection, &labels, &Default::default());
    assert_eq!(estimate(all(2.0).and(all(3.0))).unwrap_err().column(), Some("label"));
    let found = estimate(all(2.0).and(all(3.0).named("other"))).unwrap().estimates.remove(1);
    assert!(found.label == "other" && (found.estimate - 3.0).abs() < 1e-9);
}
