//! Metrics of `--predicted` columns. `tests/python/test_metrics.py` compares their values with scikit-learn's.

use serde_json::{Value, json};

use crate::support::*;

/// Selects every row of a pool, given as pairs of a label and a prediction.
fn census(rows: &[(&str, &str)]) -> Scratch {
    let scratch = Scratch::new();
    let columns = [
        ("id", ids(0..rows.len())),
        ("x", numbers((0..rows.len()).map(|row| row as f64))),
        ("model", texts(rows.iter().map(|row| row.1))),
    ];
    scratch.save("pool.parquet", &batch(columns));
    scratch.write("y.csv", csv("y", 0..rows.len(), |row| rows[row].0.into()));
    scratch.select(&format!("pool.parquet --features x --budget {}", rows.len()));
    scratch
}

const EVALUATE: &str = "estimate s.parquet --labels y.csv --label y --predicted model";

fn metric<'a>(found: &'a Value, name: &str) -> &'a Value {
    entry(&found["metrics"], json!({ "metric": name, "group": null }))
}

#[test]
fn spellings_that_are_certain_are_matched() {
    for [yes, no, said_yes, said_no] in [
        ["yes", "no", "1", "0"],
        ["1", "0", "True", "False"],
        ["TRUE", "FALSE", "0.9", "0.1"],
        ["spam", "ham", "Spam", "HAM "],
        ["hate speech", "café", "hate_speech", "cafe\u{301}"],
    ] {
        let found = census(&[(yes, said_yes), (yes, said_yes), (yes, said_no), (no, said_no)]).json(EVALUATE);
        assert_near(metric(&found, "accuracy")["estimate"].clone(), 0.75, 1e-12);
    }
    let codes = census(&[("0", "0.0"), ("1", "1.0"), ("2", "2.0"), ("2", "1.0")]);
    assert_near(metric(&codes.json(&format!("{EVALUATE} --as class")), "accuracy")["estimate"].clone(), 0.75, 1e-12);
    assert!(mentions(&codes.json(EVALUATE), "--as class"));
}

#[test]
fn spellings_that_are_not_certain_are_refused_by_name() {
    for (rows, named) in [
        ([("yes", "spam"), ("no", "ham"), ("no", "ham")], "\"spam\""),
        ([("spam", "LABEL_1"), ("ham", "LABEL_0"), ("ham", "LABEL_0")], "\"LABEL_1\""),
        ([("spam", "1"), ("ham", "0"), ("ham", "0")], "\"ham\""),
        ([("spam", "junk"), ("ham", "ham"), ("ham", "ham")], "\"junk\""),
        ([("neutral", "good"), ("good", "nuetral"), ("good", "good")], "\"nuetral\""),
        ([("yes", "2"), ("no", "1"), ("no", "1")], "--threshold"),
        ([("1.5", "low"), ("2", "high"), ("7", "high")], "\"low\""),
    ] {
        census(&rows).refused(EVALUATE, &["s.parquet", "\"model\"", named]);
    }
}

#[test]
fn a_class_that_is_never_predicted_has_no_precision_and_counts_as_0() {
    let found = census(&[("a", "a"), ("a", "a"), ("b", "b"), ("c", "a")]).json(EVALUATE);
    let of_c = |name: &str| entry(&found["metrics"], json!({ "metric": name, "class": "c" }));
    assert!(of_c("precision")["estimate"].is_null() && of_c("precision")["high"].is_null());
    assert!(of_c("recall")["estimate"] == 0.0 && mentions(&found, "precision of \"model\" for \"c\""));
    assert_near(metric(&found, "macro_f1")["estimate"].clone(), (0.8 + 1.0 + 0.0) / 3.0, 1e-12);
}

#[test]
fn rows_without_a_prediction_are_named_and_left_out() {
    let found = census(&[("a", "a"), ("a", ""), ("b", "b"), ("b", "a")]).json(EVALUATE);
    assert_near(metric(&found, "accuracy")["estimate"].clone(), 2.0 / 3.0, 1e-12);
    assert!(mentions(&found, "no prediction for 1 labelled row"));
}

#[test]
fn few_positives_get_a_caution_and_none_get_no_recall() {
    let scratch = Scratch::new();
    scratch.write(
        "pool.csv",
        csv("x,g,model,twin", 0..400, |row| format!("{row},{},{p},{p}", ["a", "b"][row % 2], p = row % 10 / 7)),
    );
    let selection = scratch.select("pool.csv --features x --budget 120");
    let positives: Vec<usize> =
        selection.ids().iter().map(|id| row_of(id)).filter(|row| row % 2 == 0).take(3).collect();
    scratch.write("y.csv", csv("y", 0..400, |row| u8::from(positives.contains(&row)).to_string()));
    let line = format!("{EVALUATE} --predicted twin --by g");
    let found = scratch.json(&line);
    let recall =
        |group: &str| entry(&found["metrics"], json!({ "metric": "recall", "model": "model", "group": group }));
    assert!(
        recall("a")["caution"] == "from only 3 labels" && width(recall("a")) > 0.5 && recall("b")["estimate"].is_null()
    );
    let printed = succeeded(scratch.command(&line).output().unwrap());
    assert!(printed.starts_with(found["answer"].as_str().unwrap()));
    assert!(printed.lines().any(|line| line.contains("recall") && line.ends_with("from only 3 labels")));
    // Models that agree on every labelled row may still differ on others.
    let tie = entry(&found["differences"], json!({ "metric": "accuracy", "group": null }));
    assert!(tie["estimate"] == 0.0 && width(tie) > 0.02, "{tie}");
}

/// A pool with two similar scores for a class that holds about one row in six.
fn detectors() -> Scratch {
    let (scratch, values, mut rng) = (Scratch::new(), vectors(1500), fastrand::Rng::with_seed(8));
    let logits: Vec<f64> = values.iter().map(|row| row[5] + 1.5 * normal(&mut rng) - 2.3).collect();
    let chance = |logit: f64| 1.0 / (1.0 + (-logit).exp());
    let columns = [
        ("id", ids(0..1500)),
        ("v", lists(&values)),
        ("old", numbers(logits.iter().map(|logit| chance(logit + 0.5 * normal(&mut rng))))),
        ("new", numbers(logits.iter().map(|&logit| chance(logit)))),
        ("y", numbers(logits.iter().map(|&logit| f64::from(rng.f64() < chance(logit))))),
        ("views", numbers((0..1500).map(|_| normal(&mut rng).exp()))),
    ];
    scratch.save("pool.parquet", &batch(columns));
    scratch
}

#[test]
fn metrics_and_paired_differences_cover_under_each_design() {
    let scratch = detectors();
    for design in ["--missing 0.2", "--oversample old", "--size views"] {
        let flags = "--predicted old --predicted new --budgets 150 --methods heatball --trials 100";
        assert_figures_calibrated(&scratch.json(&format!("backtest pool.parquet --label y {flags} {design}")), 1.3);
    }
}

#[test]
fn a_paired_difference_is_narrower_than_either_interval() {
    let scratch = detectors();
    scratch.select("pool.parquet --budget 400");
    let found = scratch.json("estimate s.parquet --labels pool.parquet --label y --predicted old --predicted new");
    let [own, paired] =
        ["metrics", "differences"].map(|key| entry(&found[key], json!({ "metric": "auc", "model": "new" })));
    assert!(width(paired) < 0.6 * width(own) && paired["versus"] == "old", "{own} {paired}");
}

#[test]
fn errors_of_numbers_and_of_many_classes_cover() {
    let (scratch, values, mut rng) = (Scratch::new(), vectors(1000), fastrand::Rng::with_seed(9));
    let amounts: Vec<f64> = values.iter().map(|row| row[5] + normal(&mut rng)).collect();
    let class = |value: f64| ["low", "middle", "high"][usize::from(value > -0.6) + usize::from(value > 0.6)];
    let columns = [
        ("id", ids(0..1000)),
        ("v", lists(&values)),
        ("a", numbers(values.iter().map(|row| row[5]))),
        ("b", numbers(values.iter().map(|row| row[5] / 2.0))),
        ("guess", texts(values.iter().map(|row| class(row[5])))),
        ("class", texts(amounts.iter().map(|&amount| class(amount)))),
        ("amount", numbers(amounts)),
    ];
    scratch.save("pool.parquet", &batch(columns));
    for asked in ["amount --predicted a --predicted b --quantiles 0.25,0.9", "class --predicted guess"] {
        let line = format!("backtest pool.parquet --label {asked} --budgets 120 --methods heatball --trials 150");
        assert_figures_calibrated(&scratch.json(&line), 1.3);
    }
}

/// Two labels with a model each, a copy of one model with gaps, and a group of one labelled row.
fn mixed() -> Scratch {
    let scratch = Scratch::new();
    let cells = |row: usize, alone: usize| {
        let (score, amount) = ((row % 10) as f64 / 10.0, row * 13 % 50);
        let gappy = if row.is_multiple_of(3) { String::new() } else { score.to_string() };
        format!("{row},{score},{gappy},{},{amount},{}.5,{}", row % 4 / 3, amount + row % 7, row == alone)
    };
    let write = |alone: usize| {
        scratch.write("pool.csv", csv("x,score,gappy,y,amount,quote,alone", 0..300, |row| cells(row, alone)))
    };
    write(0);
    write(row_of(&scratch.select("pool.csv --features x --budget 80").ids()[0]));
    scratch.select("pool.csv --features x --budget 80");
    scratch
}

#[test]
fn models_with_gaps_are_compared_on_the_rows_that_both_predict() {
    let found = mixed().json("estimate s.parquet --labels pool.csv --label y --predicted score --predicted gappy");
    found["differences"].as_array().unwrap().iter().for_each(|own| assert_near(own["estimate"].clone(), 0.0, 1e-12));
}

#[test]
fn each_model_goes_with_the_label_of_its_kind_and_one_label_is_not_exact() {
    let (scratch, line) = (mixed(), "estimate s.parquet --labels pool.csv --label amount --label y");
    let found = scratch.json(&format!("{line} --predicted score --predicted quote --by alone"));
    assert!(metric(&found, "auc")["label"] == "y" && metric(&found, "mae")["model"] == "quote");
    assert!(width(entry(&found["metrics"], json!({ "metric": "mae", "group": "true" }))) > 5.0);
    scratch.refused(&format!("{line} --label alone --predicted score"), &["not clear", "\"score\""]);
}

#[test]
fn an_rmse_with_a_long_tail_has_a_caution() {
    for (power, has_caution) in [(0.0, false), (1.2, true)] {
        let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(0));
        let mut bell = || (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
        let labels = Vec::from_iter((0..2000).map(|_| bell() * (power * bell()).exp()));
        let cells = |row: usize| format!("{},0,0.5,{}", row % 97, labels[row]);
        scratch.write("pool.csv", csv("x,a,b,y", 0..2000, cells));
        scratch.select("pool.csv --features x --budget 150");
        let found = scratch.json("estimate s.parquet --labels pool.csv --label y --predicted a --predicted b");
        for own in ["metrics", "differences"].iter().flat_map(|key| found[key].as_array().unwrap()) {
            assert_eq!(own["caution"].is_string(), has_caution && own["metric"] == "rmse", "{own}");
        }
    }
}
