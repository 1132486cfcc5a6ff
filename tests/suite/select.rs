//! The main job: a fair draw, the same on any layout, from real data to an estimate.

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use heatball::{Graph, GraphRows, Options, Pool};
use parquet::file::properties::WriterProperties;

use crate::support::*;

#[test]
fn a_hundred_labels_give_the_share_of_ones_in_mnist() {
    let scratch = Scratch::new();
    std::os::unix::fs::symlink(project("fixtures"), scratch.path("fixtures")).unwrap();
    scratch.select("fixtures/mnist01.parquet --budget 100");
    let found = scratch.json("estimate s.parquet --labels fixtures/mnist01.truth.parquet --label label");
    let (ones, truth) = (&found["estimates"][0], 7877.0 / 14780.0);
    assert_eq!((&ones["class"], &found["labelled"], &found["ignored"]), (&"one".into(), &100.into(), &14680.into()));
    assert_near(ones["estimate"].clone(), truth, 0.01);
    assert!(ones["low"].as_f64().unwrap() < truth && truth < ones["high"].as_f64().unwrap());
}

/// Each row's count must be binomial. The pool has clusters, copies and an outlier to tempt a bias.
#[test]
fn every_row_is_equally_likely() {
    for (rows, budget, trials) in [(90, 7, 3000), (90, 1, 3000), (60, 41, 1000), (2200, 1030, 24)] {
        let mut values = vectors(rows);
        (1..10).for_each(|row| values[row] = values[0].clone());
        values[19][5] = 500.0;
        let (pool, mut options) = (Pool::from_batches([pool(&values)]).unwrap(), Options::default());
        let (graph, mut counts) = (Graph::build(&pool, &options).unwrap(), vec![0.0; rows]);
        for seed in 0..trials {
            options.seed = seed;
            let chosen = graph.place(budget, &options).unwrap();
            assert_eq!(chosen.len(), budget);
            chosen.into_iter().for_each(|vertex| counts[vertex] += 1.0);
        }
        let chance = budget as f64 / rows as f64;
        let scores: Vec<f64> = counts
            .iter()
            .map(|count| (count - trials as f64 * chance) / (trials as f64 * chance * (1.0 - chance)).sqrt())
            .collect();
        assert!(scores.iter().all(|score| score.abs() < 4.5), "{budget} of {rows}: {scores:?}");
        assert!(
            scores.iter().map(|score| score * score).sum::<f64>() / (rows as f64)
                < 1.0 + 5.0 * (2.0 / rows as f64).sqrt()
        );
    }
}

#[test]
fn threads_and_the_order_of_rows_and_files_change_nothing() {
    let (scratch, rows) = (Scratch::new(), 40_000);
    let whole = pool(&vectors(rows));
    scratch.save("pool.parquet", &whole);
    let mut order: Vec<usize> = (0..rows).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    for (name, some) in ["c", "a", "b"].into_iter().zip(order.chunks(15_000)) {
        let groups = WriterProperties::builder().set_max_row_group_row_count(Some(3001)).build();
        scratch.save_with(&format!("lake/{name}.parquet"), &take(&whole, some.iter().copied()), groups);
    }
    for flags in ["--budget 37 --graph-rows 35000", "--budget 1100 --graph-rows 3000"] {
        scratch.select(&format!("pool.parquet {flags} --threads 1"));
        let expected = scratch.read("s.parquet");
        for input in ["pool.parquet --threads 5", "lake --threads 2", "lake/b.parquet lake/[ac].parquet --threads 3"] {
            assert_finds_clusters(&scratch.select(&format!("{input} {flags}")));
            assert!(scratch.read("s.parquet") == expected, "{input} {flags}");
        }
    }
}

#[test]
fn thinning_keeps_the_lowest_hashes_that_spark_computes() {
    // Spark documents xxhash64('Spark') as this.
    let hash = |id: &str| xxhash_rust::xxh64::xxh64(id.as_bytes(), 42) as i64;
    assert_eq!(hash("Spark"), -4_294_468_057_691_064_905);
    let mut expected: Vec<String> = (0..500).map(|row| format!("r{row}")).collect();
    expected.sort_by_key(|id| hash(id));
    let mut options = Options::default();
    options.graph_rows = GraphRows::AtMost(120);
    let pool = Pool::from_batches([pool(&vectors(500))]).unwrap();
    assert_eq!(Graph::build(&pool, &options).unwrap().ids().unwrap(), expected[..120]);
}

#[test]
fn every_placement_goes_with_every_weight_rule() {
    let scratch = Scratch::with_pool(400);
    scratch.json("graph pool.parquet --out edges.parquet");
    for input in ["pool.parquet", "--graph edges.parquet"] {
        for (placement, weights) in ["heat", "spread", "random"]
            .into_iter()
            .flat_map(|p| ["balanced", "paper", "eigen", "uniform"].map(|w| (p, w)))
        {
            let selection = scratch.select(&format!("{input} --budget 61 --placement {placement} --weights {weights}"));
            assert_eq!(selection.ids().len(), 61);
            if placement == "heat" || weights == "eigen" {
                assert_finds_clusters(&selection);
            }
        }
    }
}

#[test]
fn any_first_part_is_well_spread() {
    let selection = Scratch::with_pool(2000).select("pool.parquet --budget 160");
    for first in [20, 30, 40, 70, 100] {
        for (own, share) in SHARES.into_iter().enumerate() {
            let count = selection.ids()[..first].iter().filter(|id| cluster(row_of(id)) == own).count();
            assert_near(count as f64, share * first as f64, 1.6);
        }
    }
}

#[test]
fn points_keep_distances_and_edges_join_the_nearest() {
    let (scratch, values) = (Scratch::with_pool(300), vectors(300));
    assert_eq!(scratch.json("reduce pool.parquet --out points.parquet")["dims"], 6);
    let points = scratch.load("points.parquet");
    let (names, flat) =
        (column(&points, "id"), points["point"].as_fixed_size_list().values().as_primitive::<Float32Type>().clone());
    let apart = |a: usize, b: usize| values[a].iter().zip(&values[b]).map(|(x, y)| (x - y).powi(2)).sum::<f64>();
    for (at, name) in names.iter().enumerate() {
        let reduced: f32 = (0..6).map(|dim| (flat.value(dim) - flat.value(6 * at + dim)).powi(2)).sum();
        assert_near(f64::from(reduced), apart(row_of(&names[0]), row_of(name)), 0.01);
    }
    assert_finds_clusters(&scratch.select("points.parquet --budget 40"));

    scratch.json("graph pool.parquet --neighbors 3 --out edges.parquet");
    let edges = scratch.load("edges.parquet");
    let pairs: Vec<[usize; 2]> =
        column(&edges, "source").iter().zip(column(&edges, "target")).map(|(a, b)| [row_of(a), row_of(&b)]).collect();
    assert!(pairs.iter().all(|&[a, b]| a != b && !pairs.contains(&[b, a])));
    for row in 0..300 {
        let mut others: Vec<usize> = (0..300).filter(|&other| other != row).collect();
        others.sort_by(|&a, &b| apart(row, a).total_cmp(&apart(row, b)));
        assert!(pairs.contains(&[row, others[0]]) || pairs.contains(&[others[0], row]));
    }
}

#[test]
fn the_summary_says_what_was_done_and_what_comes_next() {
    let scratch = Scratch::with_pool(100);
    let output = scratch.shell("heatball select pool.parquet --budget 500 --out \"it's.parquet\"");
    let log = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(log.contains("] Building the graph\n") && log.contains("every row is selected at equal weight"), "{log}");
    let text = succeeded(output);
    assert!(text.contains("100 rows") && text.contains("embedding"));
    assert!(scratch.selection("it's.parquet").weights().iter().all(|&weight| weight == 0.01));
    succeeded(scratch.shell(text.lines().last().unwrap().trim_start_matches("Next")));
    assert_eq!(scratch.text("to-label.csv").lines().count(), 101);
}

#[test]
fn every_command_has_an_example_and_completions() {
    let scratch = Scratch::new();
    let completions = succeeded(scratch.shell("heatball completions bash"));
    for command in
        ["select", "weigh", "export", "estimate", "report", "backtest", "reduce", "graph", "run", "completions"]
    {
        assert!(
            succeeded(scratch.shell(&format!("heatball {command} --help")))
                .contains(&format!("\n  heatball {command} "))
        );
        assert!(completions.contains(command));
    }
    assert_eq!(succeeded(scratch.shell("heatball --version")).trim(), concat!("heatball ", env!("CARGO_PKG_VERSION")));
}

#[test]
fn no_features_give_a_plain_random_sample_of_ids_or_text() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("body,score", 0..600, |row| format!("post number {row},{}", row % 100)));
    scratch.write("y.csv", csv("y", 0..600, |row| (row % 100 + row % 7).to_string()));
    scratch.refused("select pool.csv --exclude score --budget 40 --out s.parquet", &["--features none"]);
    let found = scratch.json("select pool.csv --features none --budget 40 --out s.parquet");
    assert_eq!((&found["features"], &found["notices"]), (&serde_json::json!([]), &serde_json::json!([])));
    let selection = scratch.selection("s.parquet");
    selection.weights().iter().for_each(|&weight| assert_near(weight, 1.0 / 40.0, 1e-12));
    assert_eq!(column(selection.batch(), "body")[0], format!("post number {}", row_of(&selection.ids()[0])));

    // The textbook's standard error for a simple random sample.
    let label = |row: usize| (row % 100 + row % 7) as f64;
    let variance = weighted(&selection, |row| (label(row) - weighted(&selection, label)).powi(2)) * 40.0 / 39.0;
    let found = scratch.json("estimate s.parquet --labels y.csv --label y");
    assert_near(found["estimates"][0]["standard_error"].clone(), (variance / 40.0 * (1.0 - 40.0 / 600.0)).sqrt(), 1e-9);

    let again = "select pool.csv --features none --previous s.parquet --add 10 --out s.parquet";
    assert_eq!([&scratch.json(again)["new"], &scratch.json(again)["new"]], [10, 0]);
    assert_eq!(scratch.json(again)["notice_codes"], serde_json::json!(["retry"]));
    let calibrated = scratch.select("pool.csv --features none --prediction score --budget 40 --force");
    assert_near(weighted(&calibrated, |row| (row % 100) as f64), 49.5, 1e-4);
    scratch.refused("select pool.csv --features none --metric cosine --budget 9 --out s.parquet", &["--metric needs"]);
    scratch.refused("reduce pool.csv --features none --out points.parquet", &["no features"]);
    let tried = scratch.json("backtest pool.csv --features none --labels y.csv --label y --budgets 40 --trials 300");
    assert_near(tried["results"][0]["efficiency"].clone(), 1.0, 0.25);

    scratch.write("named.csv", csv("none", 0..50, |row| row.to_string()));
    assert_eq!(scratch.select("named.csv --features none --budget 5").summary().features, ["none"]);
}
