//! Models' verdicts, given to `select` or to `estimate`: what they save, their report cards, and what is refused.

use heatball::{EstimateOptions, Estimates, Labels, Options, Pool};
use serde_json::json;

use crate::support::*;

pub const ROWS: usize = 2000;

/// A pool with a yes/no `label`, in `pool.parquet`. The judge `good` is right nine times in ten, but calls most of the
/// system "b" yes. `rating` is on a scale of 0 to 100, and fails on a third of the noes. The `noise` judges know nothing.
pub fn judged() -> (Scratch, Vec<f64>) {
    let (mut rng, is_b) = (fastrand::Rng::with_seed(3), |row: usize| row.is_multiple_of(4));
    let mut column =
        |of: &dyn Fn(usize, &mut fastrand::Rng) -> f64| Vec::from_iter((0..ROWS).map(|row| of(row, &mut rng)));
    let labels = column(&|row, rng| f64::from(rng.f64() < if is_b(row) { 0.3 } else { 0.55 }));
    let good = column(&|row, rng| match rng.f64() {
        chance if chance < 0.1 => 1.0 - labels[row],
        chance if chance < 0.6 && is_b(row) => 1.0,
        _ => labels[row],
    });
    let rating = column(&|row, rng| match labels[row] == 0.0 && rng.f64() < 0.33 {
        true => f64::NAN,
        false => 30.0 + 30.0 * labels[row] + 10.0 * normal(rng),
    });
    let noise = ["noise1", "noise2", "noise3", "noise4", "noise5", "noise6"]
        .map(|name| (name, numbers(column(&|_, rng| normal(rng)))));
    let columns = [
        ("id", ids(0..ROWS)),
        ("system", texts((0..ROWS).map(|row| if is_b(row) { "b" } else { "a" }))),
        ("views", numbers((0..ROWS).map(|row| (1 + row % 7) as f64))),
        ("chance", numbers(column(&|row, rng| 0.1 + 0.3 * labels[row] + 0.5 * rng.f64()))),
        ("label", numbers(labels.clone())),
        ("price", numbers(column(&|row, rng| 10.0 * labels[row] + 3.0 * normal(rng)))),
        (
            "word",
            texts(good.iter().enumerate().map(|(row, &yes)| ["no", "No ", "yes", "YES"][2 * yes as usize + row % 2])),
        ),
        ("good", numbers(good)),
        ("rating", numbers(rating)),
    ];
    let scratch = Scratch::new();
    scratch.save("pool.parquet", &batch(columns.into_iter().chain(noise)));
    (scratch, labels)
}

pub fn share(labels: &[f64], weight: impl Fn(usize) -> f64) -> f64 {
    (0..ROWS).map(|row| weight(row) * labels[row]).sum::<f64>() / (0..ROWS).map(weight).sum::<f64>()
}

pub fn squared_error(runs: &[(f64, [f64; 3])]) -> f64 {
    runs.iter().map(|(truth, found)| (found[0] - truth).powi(2)).sum::<f64>() / runs.len() as f64
}

/// The estimates from 100 random samples of 100 rows, each without and with judges that come afterwards.
fn late_runs(judges: &str, set: impl Fn(&mut Options, &mut EstimateOptions)) -> (Vec<[Estimates; 2]>, Vec<f64>) {
    let (scratch, labels) = judged();
    let pool = Pool::from_batches([scratch.load("pool.parquet")]).unwrap();
    let (mut options, mut plain) = (Options::default(), EstimateOptions::default());
    (options.features, options.keep) = (vec!["none".into()], Some(vec!["system".into(), "chance".into()]));
    set(&mut options, &mut plain);
    let mut late = plain.clone();
    (late.judge, late.join) = (judges.split(',').map(String::from).collect(), vec![scratch.path("pool.parquet")]);
    let run = |seed: u64| {
        options.seed = seed;
        let selection = heatball::select(&pool, 100, &options).unwrap();
        let given = Labels::from_numbers(selection.ids().iter().map(|id| (id, labels[row_of(id)])));
        [&plain, &late].map(|options| heatball::estimate(&selection, &given, options).unwrap())
    };
    ((0..100).map(run).collect(), labels)
}

#[test]
fn late_judges_sharpen_each_group_and_do_not_misrank_them() {
    let (runs, labels) = late_runs("rating,good,noise*", |_, asked| {
        (asked.by, asked.versus) = (Some("system".into()), Some("a".into()));
    });
    let truths = [false, true].map(|is_b| share(&labels, |row| f64::from((row % 4 == 0) == is_b)));
    for (group, rows) in [(0, 1500.0), (1, 500.0)] {
        let [plain, late] =
            [0, 1].map(|at| Vec::from_iter(runs.iter().map(|run| (truths[group], limits(&run[at].estimates[group])))));
        assert_runs_calibrated(&late, 1.5);
        assert!(squared_error(&late) < 0.5 * squared_error(&plain));
        let own = &runs[0][1].estimates[group];
        assert_near(own.total, rows * own.estimate, 1e-6);
    }
    let difference = |run: &[Estimates; 2]| {
        let own = &run[1].differences[0];
        (truths[1] - truths[0], [own.estimate, own.low, own.high].map(Option::unwrap))
    };
    assert_runs_calibrated(&Vec::from_iter(runs.iter().map(difference)), 1.5);
}

#[test]
fn useless_late_judges_cost_little() {
    let (runs, labels) = late_runs("noise*", |_, _| {});
    let [plain, late] =
        [0, 1].map(|at| Vec::from_iter(runs.iter().map(|run| (share(&labels, |_| 1.0), limits(&run[at].overall[0])))));
    assert_runs_calibrated(&late, 1.2);
    assert!(squared_error(&late) < 1.05 * squared_error(&plain));
}

#[test]
fn late_judges_work_with_sizes_groups_and_metrics() {
    let (runs, labels) = late_runs("word,rating", |options, asked| {
        (options.size, options.groups) = (Some("views".into()), Some("system".into()));
        asked.predicted = vec!["chance".into()];
    });
    let views = |row: usize| (1 + row % 7) as f64;
    let [plain, late] =
        [0, 1].map(|at| Vec::from_iter(runs.iter().map(|run| (share(&labels, views), limits(&run[at].overall[0])))));
    assert_runs_calibrated(&late, 1.35);
    assert!(squared_error(&late) < 0.5 * squared_error(&plain));

    let chances = column(&judged().0.load("pool.parquet"), "chance");
    let is_predicted = |row: usize| f64::from(chances[row].parse::<f64>().unwrap() >= 0.5);
    let precision = |run: &[Estimates; 2]| {
        let own = run[1].metrics.iter().find(|own| own.about.metric == Some("precision")).unwrap();
        (share(&labels, |row| views(row) * is_predicted(row)), [own.estimate, own.low, own.high].map(Option::unwrap))
    };
    assert_runs_calibrated(&Vec::from_iter(runs.iter().map(precision)), 1.35);
}

#[test]
fn a_late_judge_sharpens_a_quantile() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(4));
    let verdicts = numbers((0..1000).map(|row| 50.0 * normal(&mut rng) + row as f64));
    scratch.save("pool.parquet", &batch([("id", ids(0..1000)), ("llm", verdicts)]));
    let (pool, mut options) = (Pool::open([scratch.path("pool.parquet")]).unwrap(), Options::default());
    let mut asked = EstimateOptions::default();
    (asked.quantiles, asked.judge, asked.join) = (vec![0.5], vec!["llm".into()], vec![scratch.path("pool.parquet")]);
    let run = |seed: u64| {
        (options.features, options.seed) = (vec!["none".into()], seed);
        let selection = heatball::select(&pool, 80, &options).unwrap();
        let labels = Labels::from_numbers(selection.ids().iter().map(|id| (id, row_of(id) as f64)));
        let found = heatball::estimate(&selection, &labels, &asked).unwrap().quantiles.remove(0);
        (499.0, [found.estimate, found.low, found.high].map(Option::unwrap))
    };
    let runs = Vec::from_iter((0..100).map(run));
    assert_runs_calibrated(&runs, 1.35);
    // The median of 80 random rows of 1,000 has a variance of about 500² / 80.
    assert!(squared_error(&runs) < 0.6 * 500.0 * 500.0 / 80.0);
}

#[test]
fn judges_given_to_select_save_labels() {
    let (scratch, labels) = judged();
    let (pool, mut options) = (Pool::open([scratch.path("pool.parquet")]).unwrap(), Options::default());
    (options.features, options.judge) = (vec!["none".into()], vec!["word".into(), "rating".into(), "noise1".into()]);
    let found = many_trials(&pool, &labels, &options, 50, 0.0, 100);
    assert_calibrated(&found, 1.35);
    assert!(found.efficiency.unwrap() > 2.0, "{found:?}");
}

#[test]
fn the_weights_match_a_judge_and_prediction_is_another_name_for_it() {
    let (scratch, labels) = judged();
    let selection = scratch.select("pool.parquet --features system --judge good --budget 60");
    let verdicts =
        Vec::from_iter(column(&scratch.load("pool.parquet"), "good").iter().map(|own| own.parse::<f64>().unwrap()));
    assert_near(weighted(&selection, |row| verdicts[row]), share(&verdicts, |_| 1.0), 1e-6);
    let found = scratch.json("estimate s.parquet --labels pool.parquet --label label");
    assert_near(found["estimates"][0]["estimate"].clone(), weighted(&selection, |row| labels[row]), 1e-9);
    assert_same(&selection, &scratch.select("pool.parquet --features system --prediction good --budget 60"));
}

/// With many equal rows, rounding error once sorted the rows so that a system's selected rows all had the same verdict.
#[test]
fn each_value_of_a_feature_gets_both_values_of_a_flag() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("system,flag", 0..1000, |row| format!("s{},{}", row % 5, row / 5 % 2)));
    for flags in ["--oversample flag", "--judge flag"] {
        let selection = scratch.select(&format!("pool.csv --features system {flags} --budget 100 --force"));
        for system in 0..5 {
            assert_near(weighted(&selection, |row| f64::from(row % 5 == system && row / 5 % 2 == 1)), 0.1, 0.07);
        }
    }
}

#[test]
fn a_report_card_has_the_judges_own_figure_and_its_bias() {
    let (scratch, labels) = judged();
    let verdicts =
        Vec::from_iter(column(&scratch.load("pool.parquet"), "good").iter().map(|own| own.parse::<f64>().unwrap()));
    let line = "estimate s.parquet --labels pool.parquet --label label --by system";
    for (early, late) in
        [("--judge good,word,rating --keep system", ""), ("", "--judge good,word,rating --join pool.parquet")]
    {
        scratch.select(&format!("pool.parquet --features none --budget 200 --force {early}"));
        let found = scratch.json(&format!("{line} {late}"));
        for judge in ["good", "word"] {
            let (card, in_b) =
                (entry(&found["judges"], json!({ "judge": judge, "group": "b" })), |row| f64::from(row % 4 == 0));
            let (raw, estimate) = (share(&verdicts, in_b), entry(&found["estimates"], json!({ "group": "b" })));
            assert_near(card["raw"].clone(), raw, 1e-9);
            assert_near(card["bias"].clone(), raw - estimate["estimate"].as_f64().unwrap(), 1e-9);
            assert_near(card["bias"].clone(), raw - share(&labels, in_b), width(card));
            assert!(card["low"].as_f64().unwrap() > 0.0 && card["kappa"].as_f64().unwrap() > 0.0, "{card}");
        }
        let rating = entry(&found["judges"], json!({ "judge": "rating", "group": null }));
        assert!(rating["bias"].is_null() && rating["correlation"].as_f64().unwrap() > 0.6, "{rating}");
        assert_near(rating["missing"].clone(), 0.17, 0.03);
    }
}

#[test]
fn a_judge_of_classes_gets_a_card_for_each_class() {
    let (scratch, names) = (Scratch::new(), ["cat", "dog", "Sea lion"]);
    let verdict = |row: usize| {
        if row.is_multiple_of(10) {
            ""
        } else {
            ["cat", "dog", "sea_lion", "cat"][row % 3 + usize::from(row.is_multiple_of(7))]
        }
    };
    scratch.write("pool.csv", csv("label,llm", 0..210, |row| format!("{},{}", names[row % 3], verdict(row))));
    scratch.select("pool.csv --features none --judge llm --budget 210");
    let card = scratch.json("estimate s.parquet --labels pool.csv --label label")["judges"].clone();
    let card = entry(&card, json!({ "class": "Sea lion" }));
    // One verdict in seven is the next class, so each class keeps a third, and chance would agree on a third.
    assert_near(card["raw"].clone(), 1.0 / 3.0, 1e-9);
    assert_near(card["kappa"].clone(), (6.0 / 7.0 - 1.0 / 3.0) / (2.0 / 3.0), 1e-9);
    assert_near(card["missing"].clone(), 0.1, 1e-9);
}

#[test]
fn exports_leave_the_judges_out_unless_asked() {
    let (scratch, _) = judged();
    scratch.select("pool.parquet --features none --judge goo*,word --keep system --budget 20");
    assert!(has_code(&scratch.json("export s.parquet --out a.csv"), "judges-not-exported"));
    scratch.json("export s.parquet --columns word --out b.csv");
    assert!(
        !scratch.text("a.csv").contains("word")
            && !scratch.text("a.csv").contains("good")
            && scratch.text("b.csv").contains("word")
    );
}

#[test]
fn a_rerun_keeps_its_judges_until_their_verdicts_change() {
    let (scratch, line) =
        (Scratch::new(), "select pool.csv --features none --judge a,b --add 20 --previous s.parquet --out s.parquet");
    let write = |rows: usize, shift: usize| {
        let cells = |row: usize| format!("{},{}", ["yes", "no", ""][row % 3], (row + shift) % 5);
        scratch.write("pool.csv", csv("a,b", 0..rows, cells));
    };
    write(300, 0);
    scratch.json(line);
    assert_eq!(scratch.json(line)["new"], 0);
    write(400, 0);
    assert!(!has_code(&scratch.json(line), "score-may-have-seen-labels"));
    write(500, 1);
    let found = scratch.json(line);
    assert!(mentions(&found, "\"b\" is new or has changed") && !mentions(&found, "\"a\" is new"), "{found}");
}

#[test]
fn a_late_judge_that_treats_the_selected_rows_differently_is_left_out() {
    let (scratch, labels) = judged();
    let selected = scratch.select("pool.parquet --features none --budget 100").ids().to_vec();
    let verdict = |row: usize| labels[row] + if selected.contains(&format!("r{row}")) { 0.0 } else { 1.0 };
    scratch.write("llm.csv", csv("llm", 0..ROWS, |row| verdict(row).to_string()));
    let line = "estimate s.parquet --labels pool.parquet --label label";
    let found = scratch.json(&format!("{line} --judge llm --join llm.csv"));
    assert!(has_code(&found, "judge-unlike-pool") && found["estimates"] == scratch.json(line)["estimates"], "{found}");
}

#[test]
fn one_extreme_verdict_that_no_selected_row_has_does_not_mislead() {
    let scratch = Scratch::new();
    let verdict = |row: usize| if row == 7 { -99.0 } else { (row % 2) as f64 };
    scratch.write(
        "pool.csv",
        csv("label,price,llm", 0..400, |row| format!("{},{},{}", row % 2, 10 * (row % 2) + row % 3, verdict(row))),
    );
    for (early, late, code) in
        [("--judge llm", "", "prediction-not-matched"), ("", "--judge llm --join pool.csv", "extreme-verdicts")]
    {
        let select =
            |seed: u64| scratch.select(&format!("pool.csv --features none --budget 40 --seed {seed} --force {early}"));
        assert!((0..9).any(|seed| !select(seed).ids().contains(&"r7".into())));
        for (label, truth) in [("label", 0.5), ("price", 6.0)] {
            let found = scratch.json(&format!("estimate s.parquet --labels pool.csv --label {label} {late}"));
            let own = &found["estimates"][0];
            assert!(
                has_code(&found, code) && own["low"].as_f64().unwrap() < truth && truth < own["high"].as_f64().unwrap(),
                "{found}"
            );
            assert_near(own["estimate"].clone(), truth, 0.1 * truth);
        }
    }
}

#[test]
fn a_bias_gets_a_caution_if_some_rows_have_no_verdict() {
    let scratch = Scratch::new();
    scratch.write(
        "pool.csv",
        csv("label,llm", 0..40, |row| format!("{},{}", row % 2, ["no", "yes", "unsure", "yes"][row % 4])),
    );
    scratch.select("pool.csv --features none --judge llm --budget 40");
    let card = &scratch.json("estimate s.parquet --labels pool.csv --label label")["judges"][0];
    assert!(card["missing"] == 0.25 && card["caution"].as_str().unwrap().contains("no verdict"), "{card}");
}

#[test]
fn judges_that_cannot_be_used_are_refused() {
    let (scratch, _) = judged();
    let select = "select pool.parquet --features none --budget 50 --out s.parquet";
    scratch.refused(&format!("{select} --judge llm_*"), &["--judge", "llm_*", "not there"]);
    scratch.write("why.csv", csv("why", 0..ROWS, |row| format!("because of reason {row}")));
    scratch.refused(&format!("{select} --join why.csv --judge why"), &["\"why\"", "more than 1,000 different values"]);
    scratch
        .write("typo.csv", csv("llm", 0..ROWS, |row| if row == 7 { "timeout".into() } else { (row % 5).to_string() }));
    scratch.refused(&format!("{select} --join typo.csv --judge llm"), &["typo.csv", "line 9", "if the call failed"]);

    scratch.json(&format!("{select} --size views"));
    let estimate = "estimate s.parquet --labels pool.parquet --label label --judge llm";
    scratch.refused(estimate, &["--join"]);
    scratch.refused(&format!("{} --join pool.parquet", estimate.replace("llm", "label")), &["the label itself"]);
    let with_rows = |rows: std::ops::Range<usize>, header: &str, words: &[&str]| {
        scratch.write("llm.csv", csv(header, rows, |row| format!("{},1", row % 2)));
        scratch.refused(&format!("{estimate} --join llm.csv"), words);
    };
    with_rows(0..ROWS - 1, "llm,views", &["llm.csv", "1,999 rows", "2,000"]);
    with_rows(1..ROWS + 1, "llm,views", &["llm.csv", "ids are not those of"]);
    with_rows(0..ROWS, "llm,other", &["llm.csv", "\"views\"", "every row of the pool"]);
    with_rows(0..ROWS, "llm,views", &["llm.csv", "the sizes sum to"]);
}

#[test]
fn a_plan_finds_the_cheapest_mix() {
    let scratch = Scratch::new();
    let plan = |prices: &str| scratch.json(&format!("plan --margin 2% --share 0.5 --correlation 0.8 {prices}"));
    // Cochran's optimum costs s² z² / margin² × (√(c (1 − r²)) + √(j r²))².
    let least = 0.25 * (1.96f64 / 0.02).powi(2) * (f64::sqrt(2.0 * 0.36) + f64::sqrt(0.02 * 0.64)).powi(2);
    assert_near(plan("--cost 2 --judge-cost 0.02")["cost"].clone(), least, 0.01 * least);
    let costly = plan("--cost 2 --judge-cost 1");
    assert!(costly["judged"] == 0 && costly["labels"] == costly["random_labels"], "{costly}");
    scratch.refused("plan --margin 2% --correlation 0.8", &["--cost", "--judge-cost"]);
    scratch.refused("plan --margin 2% --correlation 80 --cost 1 --judge-cost 1", &["--correlation is 80"]);
}
