//! Rows that are labelled together, and figures for the population behind a benchmark.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::RecordBatch;
use heatball::{Budget, EstimateOptions, Labels, Options, Pool, Selection};
use serde_json::json;

use crate::support::*;

/// Threads of very unequal size, whose rows lie in no order. A label goes with its thread, and with that thread's size.
pub struct Threads {
    pub of_rows: Vec<usize>,
    pub labels: Vec<f64>,
    pub table: RecordBatch,
}

impl Threads {
    pub fn new(count: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(11);
        let sizes = Vec::from_iter((0..count).map(|_| (1.0 + normal(&mut rng)).exp() as usize + 1));
        let effects = Vec::from_iter(sizes.iter().map(|&size| 0.5 * (size as f64).ln() + normal(&mut rng)));
        let mut of_rows = Vec::from_iter((0..count).flat_map(|thread| vec![thread; sizes[thread]]));
        rng.shuffle(&mut of_rows);
        let labels = Vec::from_iter(of_rows.iter().map(|&thread| effects[thread] + normal(&mut rng)));
        let table = batch([
            ("id", ids(0..labels.len())),
            ("thread", texts(of_rows.iter().map(|thread| format!("t{thread}")))),
            ("board", texts(of_rows.iter().map(|thread| if thread % 5 == 0 { "small" } else { "large" }))),
            ("x", numbers(labels.iter().map(|label| label + 2.0 * normal(&mut rng)))),
            ("views", numbers(labels.iter().map(|_| normal(&mut rng).exp()))),
        ]);
        Self { of_rows, labels, table }
    }

    pub fn options(&self, rows: Option<usize>) -> Options {
        let mut options = Options::default();
        (options.unit, options.unit_rows, options.features) = (Some("thread".into()), rows, vec!["x".into()]);
        options
    }

    fn pool(&self, rows: impl IntoIterator<Item = usize>) -> Pool {
        Pool::from_batches([take(&self.table, rows)]).unwrap()
    }

    /// How many of these rows each thread has.
    fn counts(&self, rows: impl IntoIterator<Item = usize>) -> BTreeMap<usize, usize> {
        let mut counts = BTreeMap::new();
        rows.into_iter().for_each(|row| *counts.entry(self.of_rows[row]).or_default() += 1);
        counts
    }
}

fn rows(selection: &Selection) -> Vec<usize> {
    selection.ids().iter().map(|id| row_of(id)).collect()
}

fn mean_of(selection: &Selection, label: impl Fn(usize) -> f64, options: &EstimateOptions) -> heatball::Estimates {
    let labels = Labels::from_numbers(selection.ids().iter().map(|id| (id, label(row_of(id)))));
    heatball::estimate(selection, &labels, options).unwrap()
}

#[test]
fn thinning_keeps_units_whole_whatever_the_files_and_threads() {
    let (threads, scratch) = (Threads::new(3000), Scratch::new());
    let all = threads.counts(0..threads.labels.len());
    scratch.save("pool.parquet", &threads.table);
    (0..3).for_each(|part| {
        scratch.save(&format!("parts/{part}.parquet"), &take(&threads.table, (part..threads.labels.len()).step_by(3)))
    });
    let flags = "--unit thread --features x --budget 40 --graph-rows 1000";
    let whole = scratch.select(&format!("pool.parquet {flags}"));
    assert_eq!(whole.summary().units, Some(40));
    assert!((600..1400).contains(&whole.summary().graph_rows));
    assert!(threads.counts(rows(&whole)).iter().all(|(thread, count)| all[thread] == *count));
    let numbered =
        BTreeSet::from_iter(column(whole.batch(), "sample_unit").into_iter().zip(column(whole.batch(), "thread")));
    assert_eq!(numbered.len(), 40);
    assert_same(&whole, &scratch.select(&format!("parts {flags} --threads 1")));

    let limited = scratch.select(&format!("parts {flags} --unit-rows 3"));
    assert!(threads.counts(rows(&limited)).iter().all(|(thread, count)| all[thread].min(3) == *count));
    // An export has each unit's rows together, in the order of the pool.
    scratch.json("export s.parquet --columns thread --out e.csv");
    let exported = Vec::from_iter(
        scratch
            .text("e.csv")
            .lines()
            .skip(1)
            .map(|line| row_of(line.split(',').next().unwrap().trim_matches(['\'', '"']))),
    );
    let units = Vec::from_iter(exported.chunk_by(|&a, &b| threads.of_rows[a] == threads.of_rows[b]));
    assert!(units.len() == 40 && units.iter().all(|rows| rows.is_sorted_by_key(|row| (row % 3, *row))));
}

#[test]
fn intervals_cover_for_whole_subsampled_sized_and_unlabelled_units() {
    let threads = Threads::new(600);
    let pool = threads.pool(0..threads.labels.len());
    let (mut sized, mut grouped) = (threads.options(Some(2)), threads.options(None));
    (sized.size, grouped.groups, grouped.group_min) = (Some("views".into()), Some("board".into()), 15);
    for (options, missing) in [
        (threads.options(None), 0.0),
        (threads.options(Some(1)), 0.0),
        (threads.options(Some(4)), 0.3),
        (sized, 0.0),
        (grouped, 0.0),
    ] {
        let found = many_trials(&pool, &threads.labels, &options, 40, missing, 150);
        // Forty whole threads of such unequal sizes are worth about fifteen, and their skewness widens the interval.
        assert_calibrated(&found, if options.unit_rows.is_some() { 1.35 } else { 2.0 });
        assert!(found.bias.abs() < 0.1 * found.error + 3.0 * found.bias_se, "{found:?}");
    }
}

#[test]
fn a_few_units_that_are_all_certain_still_have_the_variance_of_their_rows() {
    let mut rng = fastrand::Rng::with_seed(2);
    let labels = Vec::from_iter((0..1600).map(|row| f64::from(rng.f64() < 0.1 * (1 + row % 8) as f64)));
    let pool = Pool::from_batches([batch([
        ("id", ids(0..1600)),
        ("site", texts((0..1600).map(|row| (row % 8).to_string()))),
    ])])
    .unwrap();
    let mut options = Options::default();
    (options.unit, options.unit_rows, options.features) = (Some("site".into()), Some(25), vec!["none".into()]);
    let run = |seed: u64| {
        options.seed = seed;
        let found =
            mean_of(&heatball::select(&pool, 8, &options).unwrap(), |row| labels[row], &EstimateOptions::default());
        (labels.iter().sum::<f64>() / 1600.0, limits(&found.estimates[0]))
    };
    assert_runs_calibrated(&Vec::from_iter((0..150).map(run)), 1.2);
}

#[test]
fn units_gain_and_lose_rows_between_rounds() {
    let threads = Threads::new(500);
    let count = threads.labels.len();
    // The later half of the rows are replies, which differ from the first half. The oldest tenth then expires.
    let label = |row: usize| threads.labels[row] + 2.0 * f64::from(row >= count / 2);
    let (before, after) = (threads.pool(0..count / 2), threads.pool(count / 10..count));
    let truth = (count / 10..count).map(label).sum::<f64>() / (count - count / 10) as f64;
    let run = |seed: u64| {
        let mut options = threads.options(Some(3).filter(|_| seed.is_multiple_of(2)));
        options.seed = seed;
        let first = heatball::select(&before, 30, &options).unwrap();
        let second = heatball::extend(&after, Some(&first), Budget::Add(30), &[], &options).unwrap();
        assert_eq!(first.ids(), &second.ids()[..first.ids().len()]);
        if seed < 2 {
            assert_eq!(
                heatball::extend(&after, Some(&second), Budget::Add(30), &[], &options).unwrap().summary().new,
                0
            );
        }
        (truth, limits(&mean_of(&second, label, &EstimateOptions::default()).estimates[0]))
    };
    let runs = Vec::from_iter((0..80).map(run));
    assert_runs_calibrated(&runs, 1.8);
    assert_near(runs.iter().map(|run| run.1[0]).sum::<f64>() / 80.0, truth, 0.08);
}

#[test]
fn deleting_labelled_rows_from_their_units_is_noticed() {
    let (threads, scratch) = (Threads::new(1500), Scratch::new());
    let select = "select pool.parquet --unit thread --features x --add 60 --previous s.parquet --out s.parquet";
    scratch.save("pool.parquet", &threads.table);
    scratch.json(select);
    let deleted =
        BTreeSet::from_iter(rows(&scratch.selection("s.parquet")).into_iter().filter(|&row| threads.labels[row] > 1.5));
    scratch.save("pool.parquet", &take(&threads.table, (0..threads.labels.len()).filter(|row| !deleted.contains(row))));
    assert!(has_code(&scratch.json(select), "selected-rows-deleted"));
}

#[test]
fn a_skipped_row_passes_its_weight_to_its_unit_and_a_skipped_unit_is_replaced() {
    let threads = Threads::new(300);
    let (pool, options) = (threads.pool(0..threads.labels.len()), threads.options(None));
    let first = heatball::select(&pool, 20, &options).unwrap();
    let counts = threads.counts(rows(&first));
    let mut large = counts.iter().filter(|own| *own.1 > 1).map(|own| *own.0);
    let [partly, wholly] = [(); 2].map(|()| {
        let thread = large.next().unwrap();
        Vec::from_iter(first.ids().iter().filter(|id| threads.of_rows[row_of(id)] == thread).cloned())
    });
    let skipping = |ids: &[String]| heatball::extend(&pool, Some(&first), Budget::Add(0), ids, &options).unwrap();
    let (fewer, thread) = (skipping(&partly[..1]), threads.of_rows[row_of(&partly[0])]);
    let share = |selection: &Selection| weighted(selection, |row| f64::from(threads.of_rows[row] == thread));
    assert_eq!((fewer.summary().skipped, fewer.summary().new), (1, 0));
    assert_near(share(&fewer), share(&first), 1e-6);
    assert_eq!(skipping(&wholly).summary().units, Some(21));
}

#[test]
fn systems_are_compared_and_ranked_on_the_same_questions() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(4));
    // Questions differ far more than systems do. The systems b and c are equally good, and a is worse.
    let ease = Vec::from_iter((0..1000).map(|_| 3.0 * normal(&mut rng)));
    let labels = Vec::from_iter((0..3000).map(|row| ease[row / 3] + f64::from(row % 3 > 0) + normal(&mut rng)));
    scratch.write(
        "pool.csv",
        csv("question,system,label", 0..3000, |row| {
            format!("{},{},{}", row / 3, ["a", "b", "c"][row % 3], labels[row])
        }),
    );
    let (design, figures) = ("pool.csv --unit question --features none --budget 60", "--label label --by system");
    let found = scratch.json(&format!("backtest {design} {figures} --versus a --methods heatball --trials 200"));
    assert_figures_calibrated(&found, 1.2);
    scratch.select(design);
    let found = scratch.json(&format!("estimate s.parquet --labels pool.csv {figures} --versus a"));
    assert!(found["units"] == 60 && width(&found["differences"][0]) < 0.6 * width(&found["estimates"][0]), "{found}");
    scratch.json(&format!("report s.parquet --labels pool.csv {figures} --out r.html"));
    let page = scratch.text("r.html");
    assert!(page.matches(">1 to 2</td>").count() == 2 && page.contains(">3</td><td>a<"), "{page}");

    // A rater left out most of one system's answers. That must not tilt the weights of the others' questions.
    scratch.write(
        "some.csv",
        csv("label", (0..3000).filter(|row| row % 3 > 0 || ease[row / 3] > 2.0), |row| labels[row].to_string()),
    );
    let partial = scratch.json(&format!("estimate s.parquet --labels some.csv {figures}"));
    assert_near(partial["estimates"][1]["estimate"].clone(), found["estimates"][1]["estimate"].as_f64().unwrap(), 1e-9);
    assert!(partial["overall"][0]["caution"].as_str().unwrap().contains("\"system\""), "{partial}");

    // `weigh` counts whole questions as units too.
    scratch.write("rows.csv", csv("x", 0..120, |_| String::new()));
    let mut widths = ["", "--unit question"].into_iter().map(|flag| {
        scratch.json(&format!("weigh pool.csv --features none --rows rows.csv {flag} --out w.parquet"));
        width(&scratch.json("estimate w.parquet --labels pool.csv --label label")["estimates"][0])
    });
    assert!(1.5 * widths.next().unwrap() < widths.next().unwrap());
}

/// `tests/units.R` prints the expected values from R's `survey` package, given the files that this test writes.
#[test]
fn standard_errors_match_the_survey_package() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(6));
    let effects = Vec::from_iter((0..30).map(|_| normal(&mut rng)));
    let labels = Vec::from_iter((0..240).map(|row| effects[row / 8] + 2.0 * normal(&mut rng)));
    scratch.write("pool.csv", csv("unit,label", 0..240, |row| format!("{},{}", row / 8, labels[row])));
    let designs =
        [("one", "--budget 18", ""), ("two", "--budget 18 --unit-rows 3", ""), ("all", "--budget 30", "--generalize")];
    let from_r = [[0.014715, 0.176719], [0.029885, 0.300453], [0.089682, 0.223658]];
    for ((name, design, flag), [estimate, error]) in designs.into_iter().zip(from_r) {
        scratch.select(&format!("pool.csv --unit unit --features none {design}"));
        scratch.json(&format!("export s.parquet --survey --labels pool.csv --label label --out {name}.csv"));
        let found =
            &scratch.json(&format!("estimate s.parquet --labels pool.csv --label label {flag}"))["estimates"][0];
        assert_near(found["estimate"].clone(), estimate, 1e-6);
        assert_near(found["standard_error"].clone(), error, 1e-6);
    }
    if scratch.shell("Rscript -e 'library(survey)'").status.success() {
        let printed = succeeded(scratch.shell(&format!("Rscript '{}'", project("tests/units.R").display())));
        assert_eq!(
            Vec::from_iter(printed.split_whitespace().map(|word| word.parse::<f64>().unwrap())),
            from_r.concat()
        );
    }
}

#[test]
fn a_test_set_with_a_judge_stands_for_its_population() {
    let (mut rng, mut options, mut asked) =
        (fastrand::Rng::with_seed(8), Options::default(), EstimateOptions::default());
    (options.features, options.judge, asked.generalize) = (vec!["none".into()], vec!["llm".into()], true);
    let run = |seed: u64| {
        let effects = Vec::from_iter((0..100).map(|_| normal(&mut rng)));
        let is_clustered = seed.is_multiple_of(2);
        let labels = Vec::from_iter(
            (0..200).map(|row| if is_clustered { effects[row / 2] } else { 2f64.sqrt() * normal(&mut rng) }),
        );
        let verdicts = numbers(labels.iter().map(|label| label + 0.4 * normal(&mut rng)));
        let table =
            batch([("id", ids(0..200)), ("llm", verdicts), ("unit", texts((0..200).map(|row| (row / 2).to_string())))]);
        (options.seed, options.unit) = (seed, is_clustered.then(|| "unit".into()));
        let selection = heatball::select(&Pool::from_batches([table]).unwrap(), 50, &options).unwrap();
        (0.0, limits(&mean_of(&selection, |row| labels[row], &asked).estimates[0]))
    };
    assert_runs_calibrated(&Vec::from_iter((0..160).map(run)), 1.25);
}

#[test]
fn late_judges_and_a_second_phase_keep_the_units() {
    let (threads, scratch) = (Threads::new(600), Scratch::new());
    let (count, labels) = (threads.labels.len(), &threads.labels);
    scratch.write("verdicts.csv", csv("llm", 0..count, |row| (labels[row] + (row % 7) as f64 / 7.0).to_string()));
    let (pool, truth) = (threads.pool(0..count), labels.iter().sum::<f64>() / count as f64);
    let (mut options, mut asked) = (threads.options(None), EstimateOptions::default());
    (options.features, asked.join, asked.judge) =
        (vec!["none".into()], vec![scratch.path("verdicts.csv")], vec!["llm".into()]);
    let run = |seed: u64| {
        options.seed = seed;
        let first = heatball::select(&pool, 80, &options).unwrap();
        first.save(scratch.path("first.parquet"), heatball::Replace::Anything).unwrap();
        let second =
            heatball::select(&Pool::open([scratch.path("first.parquet")]).unwrap(), 40, &Options::default()).unwrap();
        assert_eq!(second.summary().units, Some(40));
        [(&first, &asked), (&second, &EstimateOptions::default())]
            .map(|(own, asked)| (truth, limits(&mean_of(own, |row| labels[row], asked).estimates[0])))
    };
    let (judged, phased): (Vec<_>, Vec<_>) = (0..60).map(run).map(|[a, b]| (a, b)).unzip();
    assert_runs_calibrated(&phased, 1.5);
    assert!(
        judged.iter().filter(|(truth, [_, low, high])| low <= truth && truth <= high && high - low < 0.3).count() >= 54
    );
}

#[test]
fn wrong_units_are_refused_with_a_remedy() {
    let scratch = Scratch::new();
    let select = |flags: &str| format!("select pool.csv --features none --budget 5 --out s.parquet {flags}");
    scratch.write(
        "pool.csv",
        csv("gaps,huge,pair,side", 0..1200, |row| {
            format!("{},{},{},{}", if row == 7 { "" } else { "a" }, row / 1100, row / 2, row % 2)
        }),
    );
    scratch
        .refused(&select("--unit gaps --unit-rows 2"), &["pool.csv", "\"gaps\"", "the unit is missing", "use its id"]);
    scratch.refused(&select("--unit huge"), &["\"0\" has 1,100 rows", "--unit-rows"]);
    scratch.refused(&select("--unit pair --groups side --group-min 1"), &["\"side\"", "more than one", "--by"]);
    scratch.refused(&select("--unit pair --unit-rows 0"), &["--unit-rows"]);
    scratch.json(&select("--unit pair"));
    scratch.refused(&select("--previous s.parquet"), &["units of \"pair\"", "--unit"]);
    scratch.refused(&select("--unit pair --previous s.parquet --budget 4"), &["5 units"]);
    let found = scratch.json("estimate s.parquet --labels pool.csv --label huge --as number --by side");
    assert!(entry(&found["estimates"], json!({"group": "0"}))["caution"].is_string());
    assert!(scratch.json("plan pool.csv --unit pair --margin 1%")["labels"].as_u64().unwrap() <= 600);
}

#[test]
fn a_unit_with_a_skipped_row_counts_again_when_its_other_rows_return() {
    let scratch = Scratch::new();
    let pool = |name: &str, without: Option<usize>| {
        let rows = (0..600).filter(|row| Some(row / 3) != without);
        scratch.write(
            name,
            csv("x,unit,renamed,other", rows, |row| format!("{},u{1},u{1},u{2}", row % 11, row / 3, row % 200)),
        );
    };
    let select = |pool: &str, flags: &str| format!("{pool} --features x --previous s.parquet {flags}");
    pool("pool.csv", None);
    let first = scratch.select(&select("pool.csv", "--unit unit --budget 20")).ids()[0].clone();
    scratch.write("skip.csv", format!("id\n{first}\n"));
    scratch.select(&select("pool.csv", "--unit unit --add 0 --skip skip.csv"));
    pool("smaller.csv", Some(row_of(&first) / 3));
    scratch.select(&select("smaller.csv", "--unit unit --add 0"));
    let back = scratch.select(&select("pool.csv", "--unit unit --add 0"));
    assert_eq!((back.summary().skipped, back.summary().left), (1, 0));

    let other = select("pool.csv", "--unit other --add 5 --accept-changes --out s.parquet");
    scratch.refused(&format!("select {other}"), &["s.parquet", "other units"]);
    assert!(has_code(&scratch.json(&format!("select {}", other.replace("other", "renamed"))), "change-accepted"));
}
