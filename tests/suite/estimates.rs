//! Estimates and intervals, against pools whose answer is known.

use heatball::{EstimateOptions, Labels, Options, Pool};

use crate::support::*;

const ROWS: usize = 600;

#[test]
fn a_useful_prediction_gains_and_a_useless_one_costs_little() {
    let (values, mut rng) = (vectors(ROWS), fastrand::Rng::with_seed(3));
    let scores: Vec<f64> = (0..ROWS).map(|_| normal(&mut rng)).collect();
    let labels: Vec<f64> = (0..ROWS).map(|row| scores[row] + values[row][0] / 10.0 + 0.3 * normal(&mut rng)).collect();
    let table = batch([
        ("id", ids(0..ROWS)),
        ("v", lists(&values)),
        ("useful", numbers(scores.clone())),
        ("useless", numbers((0..ROWS).map(|_| rng.f64()))),
    ]);
    let (pool, mut options) = (Pool::from_batches([table]).unwrap(), Options::default());
    let [none, useless, useful] = [None, Some("useless"), Some("useful")].map(|name| {
        options.prediction = name.map(String::from);
        trials(&pool, &labels, &options, 40, 0.0)
    });
    assert!(
        useful.error < none.error / 2.0 && useful.width < none.width * 0.7 && useless.error < none.error * 1.25,
        "{none:?} {useless:?} {useful:?}"
    );
    assert_calibrated(&useful, 1.3);
    options.graph_rows = heatball::GraphRows::AtMost(200);
    assert_near(
        weighted(&heatball::select(&pool, 40, &options).unwrap(), |row| scores[row]),
        scores.iter().sum::<f64>() / ROWS as f64,
        1e-6,
    );
}

#[test]
fn a_prediction_whose_rare_high_scores_are_missed_spoils_neither_weights_nor_intervals() {
    let (values, mut rng) = (vectors(ROWS), fastrand::Rng::with_seed(4));
    let scores: Vec<f64> = (0..ROWS).map(|row| if row < ROWS / 200 { 0.95 } else { 0.01 * rng.f64() }).collect();
    let table = batch([("id", ids(0..ROWS)), ("v", lists(&values)), ("score", numbers(scores.clone()))]);
    let (scratch, mut options) = (Scratch::new(), Options::default());
    scratch.save("pool.parquet", &table);
    let pool = Pool::from_batches([table]).unwrap();
    options.prediction = Some("score".into());
    let [unrelated, following] = [0.0, 1000.0].map(|slope| {
        let labels: Vec<f64> = scores.iter().map(|score| slope * score + normal(&mut rng)).collect();
        many_trials(&pool, &labels, &options, 40, 0.0, 600)
    });
    assert!(unrelated.efficiency.unwrap() > 0.7 && following.efficiency.unwrap() > 1.0, "{unrelated:?} {following:?}");
    assert_calibrated(&unrelated, 1.3);
    assert_calibrated(&following, 1.5);

    let mut missed = 0;
    for seed in 0..4 {
        let selection = scratch.select(&format!("pool.parquet --prediction score --budget 40 --seed {seed}"));
        let lacks = selection.ids().iter().all(|id| scores[row_of(id)] < 0.9);
        let found = scratch.json("estimate s.parquet --labels pool.parquet --label score");
        assert_eq!(mentions(&found, "extreme scores"), lacks);
        assert!(found["estimates"][0]["high"].as_f64().unwrap() >= scores.iter().sum::<f64>() / ROWS as f64);
        missed += usize::from(lacks);
    }
    assert!(missed > 0);
}

#[test]
fn thinning_widens_the_interval_and_a_census_has_none() {
    let pool = Pool::from_batches([pool(&vectors(2000))]).unwrap();
    let half_width = |graph_rows: usize, budget: usize| {
        let mut options = Options::default();
        options.graph_rows = heatball::GraphRows::AtMost(graph_rows);
        let labels =
            Labels::from_numbers((0..2000).map(|row| (format!("r{row}"), 10.0 * f64::from(cluster(row) == 0))));
        let found = heatball::estimate(
            &heatball::select(&pool, budget, &options).unwrap(),
            &labels,
            &EstimateOptions::default(),
        )
        .unwrap();
        (found.estimates[0].high - found.estimates[0].low) / 2.0
    };
    // 200 random rows of 2,000 with a standard deviation of 5.
    assert_near(half_width(200, 200), 1.97 * 5.0 * (1.0 / 200.0 - 1.0 / 2000.0_f64).sqrt(), 0.03);
    assert!(half_width(200, 100) > 0.6 && half_width(2000, 100) < 0.3);
    assert_eq!(half_width(2000, 2000), 0.0);
}

#[test]
fn groups_totals_margins_and_missing_labels() {
    let (scratch, values) = (Scratch::new(), vectors(2000));
    let price = |row: usize| 10.0 * cluster(row) as f64 + values[row][5];
    let groups = texts((0..2000).map(|row| ["a", "b", "c", "d"][cluster(row)]));
    scratch.save("pool.parquet", &batch([("id", ids(0..2000)), ("v", lists(&values)), ("group", groups)]));
    let selection = scratch.select("pool.parquet --budget 120");
    let write = |keep: &dyn Fn(usize) -> bool| {
        scratch.write(
            "y.csv",
            format!(
                "id,y\n{}",
                (0..2000).filter(|&row| keep(row)).map(|row| format!("r{row},{}\n", price(row))).collect::<String>()
            ),
        )
    };
    let estimate = |flags: &str| scratch.json(&format!("estimate s.parquet --labels y.csv --label y {flags}"));
    let width = |found: &serde_json::Value| width(&found["estimates"][0]);
    write(&|_| true);
    let whole = estimate("");
    assert_near(whole["estimates"][0]["estimate"].clone(), weighted(&selection, price), 1e-9);
    assert_near(whole["estimates"][0]["total"].clone(), 2000.0 * weighted(&selection, price), 1e-6);
    assert!(whole["worth"].as_f64().unwrap() > 600.0 && width(&estimate("--level 0.8")) < width(&whole));
    assert_eq!(estimate(&format!("--margin {}", width(&whole)))["more_labels"], 0);
    assert_near(estimate(&format!("--margin {}", width(&whole) / 4.0))["more_labels"].clone(), 287.0, 2.0);

    let by_group = estimate("--by group");
    assert!(mentions(&by_group, "Too few labels") && mentions(&by_group, "\"d\" (6)"), "{by_group}");
    for (own, found) in by_group["estimates"].as_array().unwrap().iter().enumerate() {
        let total: f64 = (0..2000).filter(|&row| cluster(row) == own).map(price).sum();
        let within = |low: &str, high: &str, truth: f64| {
            found[low].as_f64().unwrap() < truth && truth < found[high].as_f64().unwrap()
        };
        assert!(
            within("low", "high", total / (2000.0 * SHARES[own])) && within("total_low", "total_high", total),
            "{found}"
        );
    }

    // A group with no labels must not add its weight to the totals of the other groups.
    write(&|row| cluster(row) != 3);
    let [now, before] =
        [&estimate("--by group"), &by_group].map(|found| found["estimates"][1]["total"].as_f64().unwrap());
    assert_near(now, before, 1e-9);

    // Most of one cluster's labels are missing, and its other rows take up the weight.
    write(&|row| cluster(row) != 1 || row % 3 == 0);
    let partial = estimate("");
    assert_near(partial["estimates"][0]["estimate"].clone(), weighted(&selection, price), 0.3);
    assert!(
        width(&partial) > width(&whole)
            && mentions(&partial, "can still bias")
            && partial["missing"].as_u64().unwrap() > 15
    );
}

#[test]
fn groups_come_in_order_and_one_without_a_selected_row_is_named() {
    let scratch = Scratch::new();
    let groups = texts((0..2000).map(|row| if row < 2 { "rare" } else { ["10", "9"][row % 2] }));
    scratch.save("pool.parquet", &batch([("id", ids(0..2000)), ("v", lists(&vectors(2000))), ("group", groups)]));
    scratch.select("pool.parquet --budget 10");
    scratch.write("y.csv", format!("id,y\n{}", (0..2000).map(|row| format!("r{row},{row}\n")).collect::<String>()));
    let found = scratch.json("estimate s.parquet --labels y.csv --label y --by group");
    assert_eq!([&found["estimates"][0]["group"], &found["estimates"][1]["group"]], ["9", "10"]);
    assert!(mentions(&found, "\"rare\" (0.10% of the pool)"), "{found}");
}

#[test]
fn an_unseen_class_follows_the_rule_of_three() {
    let pool = Pool::from_batches([pool(&vectors(4000))]).unwrap();
    let selection = heatball::select(&pool, 100, &Options::default()).unwrap();
    let labels = Labels::from_classes(selection.ids().iter().map(|id| (id, "fine")));
    let found = heatball::estimate(&selection, &labels, &EstimateOptions::default()).unwrap();
    assert_near(found.unseen_share.unwrap(), 0.03, 0.003);
    assert!(found.estimates[0].high == 1.0 && (0.95..0.975).contains(&found.estimates[0].low));
}

#[test]
fn a_backtest_reads_labels_from_the_pool_and_leaves_them_out_of_the_features() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(4));
    scratch.save(
        "pool.parquet",
        &batch([("x", numbers((0..300).map(f64::from))), ("y", numbers((0..300).map(|_| normal(&mut rng))))]),
    );
    let found = scratch.json("backtest pool.parquet --label y --budgets 20 --trials 200 --paper-trials 3");
    let results = found["results"].as_array().unwrap();
    assert_eq!(
        results.iter().map(|result| result["method"].as_str().unwrap()).collect::<Vec<_>>(),
        ["heatball", "random", "paper", "stratified"]
    );
    results[..2].iter().for_each(|result| {
        assert_near(result["efficiency"].clone(), 1.0, 3.0 * result["efficiency_se"].as_f64().unwrap())
    });
}

#[test]
fn amounts_that_are_all_0_are_not_treated_as_a_share() {
    let scratch = Scratch::with_pool(300);
    scratch.select("pool.parquet --budget 40");
    scratch.save("labels.parquet", &batch([("id", ids(0..300)), ("label", numbers([0.0; 300]))]));
    let [share, amount] = ["", "--as number"]
        .map(|flag| scratch.json(&format!("estimate s.parquet --labels labels.parquet --label label {flag}")));
    assert!(share["unseen_share"].as_f64().unwrap() > 0.05 && amount["unseen_share"].is_null());
    assert!(mentions(&amount, "cannot show how far"));
}
