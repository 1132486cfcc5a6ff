//! Quantiles, several labels, "not applicable" labels, periods and differences between groups.

use std::sync::Arc;

use arrow_array::TimestampSecondArray;
use serde_json::{Value, json};

use crate::support::*;

const ESTIMATE: &str = "estimate s.parquet --labels pool.csv";

fn groups_of(list: &Value, key: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|own| own[key].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_quantile_of_a_census_is_exact_and_one_beyond_the_labels_says_so() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("x,y,kind", 0..200, |row| format!("{},{},k{}", row * 37 % 200, row + 1, row % 2)));
    scratch.select("pool.csv --features x --budget 200");
    let found = scratch.json(&format!("{ESTIMATE} --label y --quantiles 0.5,0.901"));
    for (own, value) in found["quantiles"].as_array().unwrap().iter().zip([100.0, 181.0]) {
        assert!(own["low"] == value && own["estimate"] == value && own["high"] == value, "{own}");
    }
    scratch.select("pool.csv --features x --budget 40");
    let found = scratch.json(&format!("{ESTIMATE} --label y --quantiles 0.5,0.99"));
    assert!(found["quantiles"][0]["caution"].is_null() && mentions(&found, "0.99 quantile"));
    assert!(found["quantiles"][1]["high"].is_null() && found["quantiles"][1]["low"].as_f64().unwrap() < 199.0);
    scratch.refused(&format!("{ESTIMATE} --label kind --quantiles 0.5"), &["\"kind\"", "numbers"]);
    scratch.refused(&format!("{ESTIMATE} --label y --quantiles 50"), &["between 0 and 1"]);
}

#[test]
fn rows_outside_one_question_count_in_the_other() {
    let scratch = Scratch::new();
    let solved = |row: usize| ["yes", "no", "No\u{a0}Question", "yes", ""][row % 5];
    scratch.write(
        "pool.csv",
        csv("x,minutes,solved,never", 0..300, |row| format!("{row},{},{},N/A", row % 7, solved(row))),
    );
    let selection = scratch.select("pool.csv --features x --budget 100");
    let asked = "--label minutes --label solved --label never --not-applicable 'no question' --not-applicable n/a";
    let found: Value =
        serde_json::from_str(&succeeded(scratch.shell(&format!("heatball {ESTIMATE} {asked} --json")))).unwrap();
    let of = |label: &str| entry(&found["estimates"], json!({ "label": label }));
    assert_near(of("minutes")["estimate"].clone(), weighted(&selection, |row| (row % 7) as f64), 1e-12);
    let answered = selection.ids().iter().filter(|id| ["yes", "no"].contains(&solved(row_of(id)))).count();
    assert!(of("solved")["labelled"] == answered && of("never")["estimate"].is_null() && found["missing"] == 0);
    assert_near(of("solved")["estimate"].clone(), 2.0 / 3.0, width(of("solved")) / 2.0);
    assert!(mentions(&found, "For \"solved\": The label is missing"));
    succeeded(scratch.shell(&format!("heatball report s.parquet --labels pool.csv {asked} --out report.html")));
}

#[test]
fn periods_start_on_monday_in_the_columns_own_zone() {
    let scratch = Scratch::new();
    // 23:30 UTC on Sunday 1 March 2026 is Monday in Berlin. The others are a day before, and a month later.
    let times = [Some(1_772_407_800), Some(1_772_321_400), Some(1_775_086_200), None];
    let seen = TimestampSecondArray::from_iter((0..40).map(|row| times[row % 4])).with_timezone("Europe/Berlin");
    let columns = [("id", ids(0..40)), ("x", numbers((0..40).map(f64::from))), ("seen", Arc::new(seen) as _)];
    scratch.save("pool.parquet", &batch(columns));
    scratch.select("pool.parquet --features x --budget 40");
    let every = |period: &str| {
        scratch.json(&format!(
            "estimate s.parquet --labels pool.parquet --label x --by seen --every {period} --versus previous"
        ))
    };
    assert_eq!(groups_of(&every("day")["estimates"], "group"), ["(missing)", "2026-03-01", "2026-03-02", "2026-04-02"]);
    assert_eq!(
        groups_of(&every("week")["estimates"], "group"),
        ["(missing)", "2026-02-23", "2026-03-02", "2026-03-30"]
    );
    let months = every("month");
    let only = entry(&months["differences"], json!({}));
    assert!(only["group"] == "2026-04-01" && only["versus"] == "2026-03-01");
    assert_near(only["estimate"].clone(), 1.5, 1e-9);
    scratch.refused("estimate s.parquet --labels pool.parquet --label x --by x --every week", &["no dates"]);
}

#[test]
fn several_columns_compare_like_with_like_and_one_period_has_no_difference() {
    let scratch = Scratch::new();
    scratch.write(
        "pool.csv",
        csv("x,day,arm", 0..200, |row| format!("{row},2026-03-0{},{}", 2 + row % 2, ["control", "test"][row / 100])),
    );
    scratch.select("pool.csv --features x --budget 60");
    let by = |flags: &str| scratch.json(&format!("{ESTIMATE} --label x --by {flags}"));
    let versus = |flags: &str| groups_of(&by(&format!("day --by arm {flags}"))["differences"], "versus");
    assert_eq!(versus("--versus control"), ["2026-03-02 / control", "2026-03-03 / control"]);
    assert_eq!(versus("--versus previous --every day"), ["2026-03-02 / control", "2026-03-02 / test"]);
    let one = by("day --every week --versus previous");
    assert!(one["differences"] == json!([]) && mentions(&one, "no differences"));
    assert_near(one["estimates"][0]["estimate"].clone(), one["overall"][0]["estimate"].as_f64().unwrap(), 1e-9);
    assert!(mentions(&by("sample_round"), "--every"));
    scratch.refused(&format!("{ESTIMATE} --label x --by arm --versus placebo"), &["\"placebo\"", "\"control\""]);
}

#[test]
fn differences_cover_where_the_design_balanced_only_the_sum_of_the_groups() {
    let (scratch, values, mut rng) = (Scratch::new(), vectors(1000), fastrand::Rng::with_seed(3));
    let columns = [
        ("id", ids(0..1000)),
        ("v", lists(&values)),
        ("arm", texts((0..1000).map(|_| if rng.bool() { "a" } else { "b" }))),
        ("y", numbers((0..1000).map(|row| 5.0 * cluster(row) as f64 + normal(&mut rng)))),
    ];
    scratch.save("pool.parquet", &batch(columns));
    let line = "backtest pool.parquet --label y --by arm --versus a --budgets 100 --methods heatball --trials 200";
    assert_figures_calibrated(&scratch.json(line), 1.3);
}

#[test]
fn differences_of_rare_shares_skewed_means_and_quantiles_cover_with_a_small_group() {
    let (scratch, values, mut rng) = (Scratch::new(), vectors(1000), fastrand::Rng::with_seed(4));
    // The groups' labels follow a feature in opposite directions, so the errors of their means are positively
    // correlated.
    let slope = |row: usize| if row.is_multiple_of(4) { -0.5 } else { 0.5 };
    let columns = [
        ("id", ids(0..1000)),
        ("v", lists(&values)),
        ("arm", texts((0..1000).map(|row| if slope(row) < 0.0 { "small" } else { "large" }))),
        ("rare", numbers((0..1000).map(|_| f64::from(rng.f64() < 0.05)))),
        ("skewed", numbers((0..1000).map(|row| (slope(row) * values[row][5] + 0.5 * normal(&mut rng)).exp()))),
    ];
    scratch.save("pool.parquet", &batch(columns));
    let asked = "--label rare --label skewed --quantiles 0.5 --by arm --versus large";
    let line = format!("backtest pool.parquet {asked} --budgets 100 --methods heatball --trials 200");
    assert_figures_calibrated(&scratch.json(&line), 1.5);
}
