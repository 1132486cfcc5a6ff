//! Claims, their verdicts, and repeated looks.

use heatball::{Budget, EstimateOptions, Labels, Options, Pool, Selection, Verdict};
use serde_json::{Value, json};

use crate::support::*;

/// The answer of `estimate s.parquet`, after checking that the exit status is the verdict's.
#[track_caller]
fn answer(scratch: &Scratch, words: &str) -> Value {
    let output = scratch.command(&format!("estimate s.parquet --labels pool.csv --json {words}")).output().unwrap();
    let found: Value = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    let status = ["pass", "", "", "fail", "undecided"].iter().position(|name| found["decision"]["verdict"] == *name);
    assert_eq!(output.status.code(), status.map(|status| status as i32));
    found
}

#[track_caller]
fn verdict(scratch: &Scratch, words: &str) -> String {
    answer(scratch, words)["decision"]["verdict"].as_str().unwrap().to_owned()
}

/// 600 of 6,000 rows. 70% are good on the side `a`, and 50% on `b`. The model says yes only to good rows, and to half of them.
fn selected() -> Scratch {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(1));
    let draws = Vec::from_iter((0..6000).map(|_| [rng.f64(), rng.f64()]));
    let row = |row: usize| {
        let ([first, second], side) = (draws[row], ["a", "b"][row % 2]);
        let good = first < if side == "a" { 0.7 } else { 0.5 };
        format!("{side},{good},{},{},{},ok", good && second < 0.5, 100.0 * second, ["red", "green", "blue"][row % 3])
    };
    scratch.write("pool.csv", csv("side,good,model,price,colour,clean", 0..6000, row));
    scratch.select("pool.csv --features none --budget 600");
    scratch
}

#[test]
fn every_kind_of_figure_can_pass_and_fail() {
    let scratch = selected();
    for (figure, passes, fails) in [
        ("--label good", "--above 50%", "--below 50%"),
        ("--label good --class no", "--below 0.5", "--above 0.5"),
        ("--label good", "--above 0.5 --below 0.7", "--above 0.3 --below 0.5"),
        ("--label good --by side", "--above 0.4", "--above 0.6"),
        ("--label good --by side --only a", "--above 0.6", "--below 0.6"),
        ("--label good --by side --versus a", "--below -0.05", "--above -5%"),
        ("--label good --claim total", "--above 3000", "--above 4200"),
        ("--label good --predicted model --claim precision", "--above 0.95", "--below 0.9"),
        ("--label good --predicted model --claim recall", "--below 0.6", "--above 0.9"),
        ("--label good --predicted model --predicted good --claim F1", "--above 0.1", "--below 0"),
        ("--label price", "--below 55", "--below 45"),
        ("--label price --claim 0.9", "--below 95", "--below 80"),
        ("--label colour --class Red", "--below 0.4", "--below 0.25"),
        ("--label clean --class toxic", "--below 1%", "--above 1%"),
    ] {
        assert_eq!(
            [passes, fails].map(|claim| verdict(&scratch, &format!("{figure} {claim}"))),
            ["pass", "fail"],
            "{figure}"
        );
    }
    for (words, expected) in [
        ("--label good --above 90", "90%"),
        ("--label good --class yes", "--above"),
        ("--label colour --below 0.5", "--class"),
        ("--label colour --class gren --below 0.5", "\"green\""),
        ("--label good --predicted model --above 0.5", "--claim"),
        ("--label good --predicted model --claim precison --above 0.5", "\"precision\""),
        ("--label good --above 0.5 --up-to 599", "600 labels"),
        ("--label good --above 0.5 --by side --only c", "\"a\""),
    ] {
        scratch.refused(&format!("estimate s.parquet --labels pool.csv {words}"), &[expected]);
    }
}

#[test]
fn an_undecided_claim_gives_a_budget_until_there_is_no_room() {
    let scratch = selected();
    let middle =
        scratch.json("estimate s.parquet --labels pool.csv --label good")["estimates"][0]["estimate"].as_f64().unwrap();
    let decision =
        |more: &str| answer(&scratch, &format!("--label good --above {} {more}", middle - 0.02))["decision"].clone();
    // A random sample needs n = (1.645 × 0.49 / 0.02)² = 1,624 labels, or 1,278 from this pool.
    assert_near(decision("")["more_labels"].clone(), 1278.0 - 600.0, 120.0);
    assert_eq!(
        ["", "--up-to 700", "--up-to 600"].map(|more| decision(more)["next_budget"].clone()),
        [json!(1200), json!(700), Value::Null]
    );

    // A pipeline file runs its later steps, and then gives the verdict's status.
    let claim = "labels = 'pool.csv'\nlabel = 'good'\nabove = '90%'\nselection = 's.parquet'";
    scratch.write("p.toml", format!("[estimate]\n{claim}\n[report]\n{claim}\nout = 'r.html'"));
    assert_eq!(scratch.command("run p.toml").output().unwrap().status.code(), Some(3));
    assert!(scratch.text("r.html").contains("verdict fail\">Fail: "));
    let found =
        scratch.json("backtest pool.csv --label good --features none --budget 300 --methods heatball --above 0.45");
    assert_eq!([&found["results"][0]["passed"], &found["results"][0]["failed"]], [1.0, 0.0]);
}

#[test]
fn a_caution_or_a_group_without_labels_keeps_a_claim_from_passing() {
    let scratch = selected();
    scratch.write("side-a.csv", csv("good", (0..6000).step_by(2), |_| "yes".into()));
    let output =
        scratch.command("estimate s.parquet --labels side-a.csv --label good --by side --above 0.5").output().unwrap();
    assert!(
        output.status.code() == Some(4) && String::from_utf8_lossy(&output.stdout).contains("the group has no label")
    );
    scratch.write("rows.csv", csv("x", 0..300, |_| String::new()));
    scratch.json("weigh pool.csv --features none --rows rows.csv --out s.parquet --force");
    let found = answer(&scratch, "--label good --above 0.3");
    assert!(found["decision"]["verdict"] == "undecided" && has_code(&found, "held-back-by-caution"));
    // A few clean labels give an exact bound, so they pass, but not silently.
    scratch.select("pool.csv --features none --budget 14");
    let found = answer(&scratch, "--label clean --class toxic --below 20%");
    assert!(found["decision"]["verdict"] == "pass" && has_code(&found, "passed-with-caution"));
}

#[test]
fn clean_labels_give_the_exact_bound_with_or_without_features() {
    let scratch = Scratch::new();
    assert_eq!(
        ["--below 1%", "--above 99%", "--below 20%"]
            .map(|claim| scratch.json(&format!("plan {claim}"))["labels"].clone()),
        [299, 299, 14]
    );
    scratch.write("pool.csv", csv("x,wrong", 0..60_000, |row| format!("{},no", (row % 997) * (row % 13))));
    for (features, budget, expected) in
        [("none", 295, "undecided"), ("none", 299, "pass"), ("x --graph-rows 3000", 299, "pass")]
    {
        scratch.select(&format!("pool.csv --features {features} --budget {budget}"));
        assert_eq!(verdict(&scratch, "--label wrong --below 1%"), expected);
    }
    // 20 of 40 rows miss 4 given rows with a probability of 0.053, and 5 with 0.024. So the bound is at least 4 in 40.
    scratch.write("pool.csv", csv("wrong", 0..40, |_| "no".into()));
    scratch.select("pool.csv --features none --budget 20");
    assert_near(answer(&scratch, "--label wrong --below 0.5")["decision"]["figures"][0]["high"].clone(), 0.11, 0.01);
    scratch.select("pool.csv --features none --budget 40");
    assert_eq!(
        ["--below 0.001", "--above 0"].map(|claim| verdict(&scratch, &format!("--label wrong {claim}"))),
        ["pass", "fail"]
    );
}

#[test]
fn an_audit_bounds_the_misstated_dollars() {
    let mut rng = fastrand::Rng::with_seed(3);
    let amounts = Vec::from_iter((0..3000).map(|_| (1.5 * normal(&mut rng)).exp()));
    let wrong = Vec::from_iter((0..3000).map(|_| f64::from(rng.f64() < 0.04) * [0.05, 0.3, 1.0][rng.usize(..3)]));
    let truth =
        amounts.iter().zip(&wrong).map(|(amount, wrong)| amount * wrong).sum::<f64>() / amounts.iter().sum::<f64>();
    let pool = Pool::from_batches([batch([("id", ids(0..3000)), ("amount", numbers(amounts))])]).unwrap();
    let (mut options, mut plan) = (Options::default(), heatball::BacktestOptions::default());
    (options.features, options.size) = (vec!["none".into()], Some("amount".into()));
    (plan.budgets, plan.methods, plan.trials) = (vec![150], vec![heatball::Method::Heatball], 300);
    let labels = Labels::from_numbers(wrong.iter().enumerate().map(|(row, &own)| (format!("r{row}"), own)));
    let mut passed = |below: f64| {
        plan.estimate.below = Some(below);
        heatball::backtest(&pool, &labels, &options, &plan).unwrap().results[0].passed.unwrap()
    };
    assert!(passed(truth) <= 0.05 && passed(truth + 0.06) > 0.85);
}

/// The claim is exactly at the true share, so every verdict is wrong. With plain bounds, about a quarter of the runs have one.
#[test]
#[ignore = "slow"]
fn repeated_looks_keep_the_error_rate_with_scores_units_and_judges() {
    let mut rng = fastrand::Rng::with_seed(5);
    let ease = Vec::from_iter((0..500).map(|_| normal(&mut rng)));
    let chances = Vec::from_iter((0..1000).map(|row| 1.0 / (1.0 + (1.0 - ease[row / 2] - normal(&mut rng)).exp())));
    let labels = Vec::from_iter(chances.iter().map(|&chance| f64::from(rng.f64() < chance)));
    let table = batch([
        ("id", ids(0..1000)),
        ("score", numbers(chances)),
        ("unit", texts((0..1000).map(|row| (row / 2).to_string()))),
    ]);
    let (pool, mut asked) = (Pool::from_batches([table]).unwrap(), EstimateOptions::default());
    (asked.above, asked.up_to) = (Some(labels.iter().sum::<f64>() / 1000.0), Some(120));
    let designs: [fn(&mut Options); 3] = [
        |own| own.oversample = Some("score".into()),
        |own| own.unit = Some("unit".into()),
        |own| own.judge = vec!["score".into()],
    ];
    for design in designs {
        let verdict = |seed: u64| {
            let (mut options, mut selection) = (Options::default(), None::<Selection>);
            (options.features, options.seed) = (vec!["none".into()], seed);
            design(&mut options);
            [48, 72, 96, 120].into_iter().find_map(|budget| {
                let now = selection
                    .insert(heatball::extend(&pool, selection.as_ref(), Budget::Total(budget), &[], &options).unwrap());
                let given = Labels::from_numbers(now.ids().iter().map(|id| (id, labels[row_of(id)])));
                Some(heatball::estimate(now, &given, &asked).unwrap().decision.unwrap().verdict)
                    .filter(|&own| own != Verdict::Undecided)
            })
        };
        // The two sides together may be wrong in 10% of the runs.
        assert!((0..60).filter_map(verdict).count() <= 8);
    }
}

/// 400 of 4,000 rows, over four weeks. Only "FR" is bad, and only in the last week. It has no control arm.
fn weekly() -> Scratch {
    let scratch = Scratch::new();
    let row = |row: usize| {
        let (day, country) = (2 + row / 143, ["FR", "UK", "US"][row % 3]);
        let arm = if country == "FR" || row.is_multiple_of(2) { "test" } else { "control" };
        let (is_bad, spelt) = (country == "FR" && day >= 23, ["Yes.", "No."][row % 2]);
        format!("2026-03-{day:02},{country},{arm},{is_bad},{spelt},{},{},no", row % 2, (row % 7) as f64 / 7.0)
    };
    scratch.write("pool.csv", csv("day,country,arm,bad,spelt,odd,score,clean", 0..4000, row));
    scratch.select("pool.csv --features none --budget 400");
    scratch
}

#[test]
fn a_claim_leaves_out_no_group_model_or_spelling() {
    let scratch = weekly();
    let last = answer(&scratch, "--label bad --by day --by country --every week --only last --below 0.4");
    assert_eq!(
        (&last["decision"]["verdict"], last["decision"]["figures"].as_array().unwrap().len()),
        (&json!("fail"), 3)
    );
    assert_eq!(verdict(&scratch, "--label bad --by country --by arm --versus control --below 0.2"), "undecided");
    assert_eq!(
        verdict(&scratch, "--label clean --by day --by country --every week --versus previous --below 0.5"),
        "pass"
    );
    assert_eq!(verdict(&scratch, "--label spelt --class yes --below 0.1"), "fail");
    assert!(has_code(
        &answer(&scratch, "--label clean --by country --by arm --below 0.4"),
        "claim-covers-selected-groups"
    ));
    assert!(!has_code(&answer(&scratch, "--label clean --by country --below 0.4"), "claim-covers-selected-groups"));
    for (words, expected) in [
        ("--label bad --by country --by arm --only last --below 0.4", "--every"),
        ("--label odd --predicted odd --predicted score --claim auc --above 0", "\"odd\" does not have"),
    ] {
        scratch.refused(&format!("estimate s.parquet --labels pool.csv {words}"), &[expected]);
    }
}

#[test]
fn a_rare_group_without_a_selected_row_keeps_a_claim_from_passing() {
    let scratch = Scratch::new();
    let shop = |row: usize| if row == 7 { "rare".to_owned() } else { format!("shop{}", row % 12) };
    scratch.write("pool.csv", csv("shop,bad", 0..5000, |row| format!("{},no", shop(row))));
    assert!(!scratch.select("pool.csv --features none --budget 240").ids().iter().any(|id| row_of(id) == 7));
    let found = answer(&scratch, "--label bad --by shop --below 0.4");
    assert!(found["decision"]["verdict"] == "undecided" && mentions(&found, "\"rare\" (0.02% of the pool)"), "{found}");
}

/// A model that is worse on a share p of the rows agrees on n random ones with probability (1 − p)ⁿ.
#[test]
fn two_models_that_agree_on_every_label_get_at_least_the_exact_bound() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("label,old,new", 0..20_000, |row| format!("{},{1},{1}", row % 2, row % 4 / 3)));
    scratch.select("pool.csv --features none --budget 100");
    let found = answer(&scratch, "--label label --predicted old --predicted new --claim accuracy --above=-5%");
    let (exact, bound) = (1.0 - 0.05f64.powf(0.01), -found["decision"]["figures"][0]["low"].as_f64().unwrap());
    assert!(found["decision"]["verdict"] == "pass" && (exact..1.3 * exact).contains(&bound), "{bound}");
}

#[test]
fn advice_on_more_labels_can_be_followed() {
    let scratch = selected();
    let estimate = |words: &str| scratch.json(&format!("estimate s.parquet --labels pool.csv {words}"));
    assert_eq!(estimate("--label price --quantiles 0.9999 --margin 50")["more_labels"], 600);
    assert!(has_code(&estimate("--label good --up-to 700 --margin 0.01"), "margin-beyond-up-to"));
    assert_eq!(scratch.json("plan pool.csv --below 1% --unit colour --unit-rows 5")["labels"], 3);
}
