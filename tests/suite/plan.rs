//! `plan`, against the textbook's sample sizes and against the intervals that its budgets give.

use heatball::{EstimateOptions, Labels, PlanOptions, Pool};

use crate::support::*;
use crate::unequal::{Posts, options};

#[test]
fn a_simple_random_sample_needs_what_the_textbook_says() {
    let scratch = Scratch::with_pool(1000);
    // (1.96 σ / margin)², and that over 1 + n / N for a small pool.
    for (flags, labels) in [
        ("--margin 3%", 1067.0),
        ("--margin 0.01 --share 10% --level 0.99", 5971.0),
        ("--margin 5 --sd 80", 983.0),
        ("pool.parquet --margin 3%", 516.0),
    ] {
        let found = scratch.json(&format!("plan {flags}"));
        assert_near(found["labels"].clone(), labels, 0.005 * labels);
        assert_eq!(found["labels"], found["random_labels"]);
    }
    for (flags, words) in [
        ("--margin 3", "--margin is 3"),
        ("--margin 0", "--margin is 0"),
        ("--margin 1% --share 2", "--share is 2"),
        ("--margin 1% --share 0.1 --sd 3", "one of them"),
        ("--margin 1% --oversample score", "needs a pool"),
    ] {
        scratch.refused(&format!("plan {flags}"), &[words]);
    }
}

#[test]
fn a_planned_budget_reaches_its_margin() {
    let posts = Posts::new(900, 1);
    let pool = Pool::from_batches([posts.table()]).unwrap();
    let labels = Labels::from_numbers(posts.labels.iter().enumerate().map(|(row, &label)| (format!("r{row}"), label)));
    for names in ["score", "score views language"] {
        let mut options = options(names);
        let plan = heatball::plan(Some(&pool), 0.03, &options, &PlanOptions::default()).unwrap();
        let mut half_width = |seed: u64| {
            options.seed = seed;
            let selection = heatball::select(&pool, plan.labels as usize, &options).unwrap();
            let found = &heatball::estimate(&selection, &labels, &EstimateOptions::default()).unwrap().estimates[0];
            (found.high - found.low) / 2.0
        };
        // The median, because a heavy row with a surprising label doubles the odd interval.
        let mut widths = Vec::from_iter((0..7).map(&mut half_width));
        widths.sort_by(f64::total_cmp);
        assert_near(widths[3], 0.029, 0.006);
        assert!(plan.labels * 3 < plan.random_labels * 2, "{plan:?}");
    }
}

#[test]
fn a_pipelines_plan_is_for_its_selection_and_a_flag_is_not_taken_for_the_truth() {
    let (scratch, mut posts) = (Scratch::new(), Posts::new(500, 2));
    posts.scores.iter_mut().for_each(|score| *score = f64::from(*score > 0.3));
    scratch.save("pool.parquet", &posts.table());
    scratch.write(
        "job.toml",
        "input = 'pool.parquet'\noversample = 'score'\nbudget = 9\nout = 's.parquet'\n[plan]\nmargin = '3%'",
    );
    let found = scratch.json("plan pool.parquet --oversample score --margin 3%");
    assert_eq!(scratch.json("run job.toml")["plan"], found);
    assert!(
        found["labels"].as_f64().unwrap() > 0.6 * found["random_labels"].as_f64().unwrap() && mentions(&found, "half")
    );
}
