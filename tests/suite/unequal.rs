//! `--oversample`, `--size` and `--groups` in a first round.

use arrow_array::RecordBatch;
use heatball::{Options, Pool};

use crate::support::*;

/// Rows with two features, a calibrated `score`, skewed `views` of which some are 0, and a `language`.
pub struct Posts {
    pub points: Vec<Vec<f64>>,
    pub scores: Vec<f64>,
    pub views: Vec<f64>,
    pub labels: Vec<f64>,
}

impl Posts {
    pub fn new(rows: usize, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let points: Vec<Vec<f64>> = (0..rows).map(|_| vec![normal(&mut rng), normal(&mut rng)]).collect();
        let chance = |point: &Vec<f64>| 1.0 / (1.0 + (4.2 - 1.2 * point[0] - 1.8 * normal(&mut rng)).exp());
        let scores: Vec<f64> = points.iter().map(chance).collect();
        let views = (0..rows).map(|_| (1.0 + 1.8 * normal(&mut rng)).exp().floor()).collect();
        Self { labels: scores.iter().map(|&score| f64::from(rng.f64() < score)).collect(), points, scores, views }
    }

    pub fn table(&self) -> RecordBatch {
        batch([
            ("id", ids(0..self.points.len())),
            ("embedding", lists(&self.points)),
            ("score", numbers(self.scores.clone())),
            ("views", numbers(self.views.clone())),
            ("language", texts((0..self.points.len()).map(language))),
        ])
    }

    fn pool(&self) -> Pool {
        Pool::from_batches([self.table()]).unwrap()
    }

    pub fn saved(&self) -> Scratch {
        let scratch = Scratch::new();
        scratch.save("pool.parquet", &self.table());
        scratch.save(
            "labels.parquet",
            &batch([("id", ids(0..self.labels.len())), ("label", numbers(self.labels.clone()))]),
        );
        scratch
    }
}

pub fn language(row: usize) -> &'static str {
    match row % 200 {
        0 => "cy",
        1..=10 => "fr",
        _ => "en",
    }
}

/// The default options, with those of the three that `names` mentions.
pub fn options(names: &str) -> Options {
    let mut options = Options::default();
    let column = |name: &str| names.contains(name).then(|| name.to_owned());
    (options.oversample, options.size, options.groups) = (column("score"), column("views"), column("language"));
    options.group_min = 5;
    options
}

fn floats(scratch: &Scratch, name: &str) -> Vec<f64> {
    column(&scratch.load("s.parquet"), name).iter().map(|value| value.parse().unwrap()).collect()
}

#[test]
fn a_score_saves_labels_and_a_poor_one_costs_neither_bias_nor_coverage() {
    let mut posts = Posts::new(900, 1);
    let (good, mut rng) = (posts.scores.clone(), fastrand::Rng::with_seed(2));
    let overconfident = good.iter().map(|p| p.powi(4) / (p.powi(4) + 0.01 * (1.0 - p).powi(4))).collect();
    let blind = good
        .iter()
        .zip(&posts.labels)
        .map(|(&p, &label)| if label > 0.0 && rng.f64() < 0.25 { 0.001 } else { p })
        .collect();
    let (flag, useless) = (good.iter().map(|&p| f64::from(p > 0.3)).collect(), good.iter().rev().copied().collect());
    for (scores, least) in [(good, 2.0), (overconfident, 1.4), (blind, 1.0), (flag, 1.2)] {
        posts.scores = scores;
        let found = many_trials(&posts.pool(), &posts.labels, &options("score"), 80, 0.0, 400);
        assert!(found.efficiency.unwrap() > least, "{least}: {found:?}");
        assert_calibrated(&found, 1.4);
        assert!(found.bias.abs() < 3.0 * found.bias_se, "{least}: {found:?}");
    }
    // A useless score leaves the equivalent of three positives here. Over 1,500 trials, that gives a coverage of 0.91.
    posts.scores = useless;
    let found = many_trials(&posts.pool(), &posts.labels, &options("score"), 80, 0.0, 400);
    assert!(found.efficiency.unwrap() > 0.6 && found.coverage + 2.0 * found.coverage_se > 0.91, "{found:?}");
    assert!(found.slack.unwrap() < 1.4 && found.bias.abs() < 3.0 * found.bias_se, "{found:?}");
}

#[test]
fn the_options_combine_with_each_other_and_with_missing_labels() {
    let posts = Posts::new(900, 3);
    for (names, missing) in [("views", 0.0), ("language", 0.0), ("score views language", 0.0), ("score views", 0.2)] {
        let found = trials(&posts.pool(), &posts.labels, &options(names), 90, missing);
        // With labels missing, the slack over thousands of trials is 1.55.
        assert_calibrated(&found, if missing > 0.0 { 1.8 } else { 1.4 });
        assert!(found.bias.abs() < 0.3 * found.error, "{names}: {found:?}");
        assert!(!names.contains("views") || found.efficiency.unwrap() > 3.0, "{names}: {found:?}");
    }
}

#[test]
fn a_predicted_amount_finds_the_long_tail() {
    let (mut posts, mut rng) = (Posts::new(900, 4), fastrand::Rng::with_seed(5));
    posts.scores = posts.views.clone();
    let amounts: Vec<f64> = posts.views.iter().map(|views| (views + 0.5) * (0.5 * normal(&mut rng)).exp()).collect();
    let found = trials(&posts.pool(), &amounts, &options("score"), 60, 0.0);
    assert!(
        found.efficiency.unwrap() > 20.0 && found.coverage > 0.9 && found.bias.abs() < 0.3 * found.error,
        "{found:?}"
    );
}

#[test]
fn large_rows_are_certain_and_rows_of_size_0_are_never_drawn() {
    let posts = Posts::new(600, 6);
    let (scratch, total) = (posts.saved(), posts.views.iter().sum::<f64>());
    let selection = scratch.select("pool.parquet --size views --budget 50");
    // The textbook's way: cap the largest at 1, share out the rest, and repeat.
    let mut certain = 0;
    let mut sorted = posts.views.clone();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let rate = |certain: usize| (50 - certain) as f64 / sorted[certain..].iter().sum::<f64>();
    while sorted[certain] * rate(certain) >= 1.0 {
        certain += 1;
    }
    assert!(certain > 2);
    for (at, (probability, views)) in
        floats(&scratch, "sample_probability").into_iter().zip(floats(&scratch, "views")).enumerate()
    {
        assert_near(probability, (views * rate(certain)).min(1.0), 1e-9);
        assert!(views > 0.0 && (at < certain) == (probability == 1.0));
        assert!(at >= certain || (selection.weights()[at] - views / total).abs() < 1e-12);
    }
    let all = scratch.select("pool.parquet --size views --budget 600");
    assert_eq!(all.ids().len(), posts.views.iter().filter(|&&views| views > 0.0).count());
    let found = &scratch.json("estimate s.parquet --labels labels.parquet --label label")["estimates"][0];
    let truth: f64 = posts.views.iter().zip(&posts.labels).map(|(views, label)| views * label).sum();
    ["total", "total_low", "total_high"].iter().for_each(|key| assert_near(found[key].clone(), truth, 1e-6));
}

#[test]
fn a_giant_row_does_not_vouch_for_the_others() {
    let mut posts = Posts::new(400, 13);
    (posts.views, posts.labels) = ((0..400).map(|row| if row == 0 { 1e14 } else { 1.0 }).collect(), vec![0.0; 400]);
    let scratch = posts.saved();
    scratch.select("pool.parquet --size views --budget 41 --weights uniform");
    let found = scratch.json("estimate s.parquet --labels labels.parquet --label label");
    // No positive in 40 of 399 rows leaves room for about 4 in 40.
    assert_near(found["estimates"][0]["total_high"].clone(), 36.0, 5.0);
}

#[test]
fn each_group_gets_its_rows_and_keeps_its_share() {
    let scratch = Posts::new(4000, 7).saved();
    let selection = scratch.select("pool.parquet --groups language --budget 100 --graph-rows 400");
    for (name, rows, share) in [("cy", 20, 0.005), ("fr", 30, 0.05), ("en", 50, 0.945)] {
        assert_eq!(selection.ids().iter().filter(|id| language(row_of(id)) == name).count(), rows);
        assert_near(weighted(&selection, |row| f64::from(language(row) == name)), share, 1e-12);
    }
    let found = scratch.json("estimate s.parquet --labels labels.parquet --label label --by language");
    assert_eq!(found["estimates"][0]["low"], found["estimates"][0]["high"], "all of the first group is labelled");
    assert_near(
        found["estimates"][2]["total_high"].clone(),
        200.0 * found["estimates"][2]["high"].as_f64().unwrap(),
        1e-9,
    );
    let line =
        "backtest pool.parquet --labels labels.parquet --label label --groups language --graph-rows 300 --trials 2";
    assert_eq!(scratch.json(line)["results"][0]["budget"], 80);
    scratch.refused("select pool.parquet --groups language --budget 79 --out s.parquet", &["--budget 80"]);
    scratch.json("report s.parquet --out report.html");
    assert!(scratch.text("report.html").contains("language, at least 30 rows of each"));
}

#[test]
fn a_small_groups_interval_is_that_of_its_own_labels() {
    let (mut posts, mut rng) = (Posts::new(4000, 11), fastrand::Rng::with_seed(12));
    posts.labels.iter_mut().for_each(|label| *label = normal(&mut rng));
    let scratch = posts.saved();
    scratch.select("pool.parquet --groups language --group-min 60 --budget 140 --graph-rows 400");
    let found = scratch.json("estimate s.parquet --labels labels.parquet --label label --by language");
    let expected = f64::sqrt((1.0 - 60.0 / 200.0) / 60.0);
    assert_near(found["estimates"][2]["standard_error"].clone(), expected, 0.25 * expected);
}

#[test]
fn a_small_groups_weights_are_not_tilted_along_the_score() {
    let (posts, mut options) = (Posts::new(800, 14), options("score language"));
    options.group_min = 20;
    let pool = posts.pool();
    let in_group = |row: usize| f64::from(language(row) == "fr");
    let truth = (0..800).map(|row| in_group(row) * posts.scores[row]).sum::<f64>() / 800.0;
    let mut found = |seed: u64| {
        options.seed = seed;
        weighted(&heatball::select(&pool, 60, &options).unwrap(), |row| in_group(row) * posts.scores[row])
    };
    assert_near((0..15).map(&mut found).sum::<f64>() / 15.0, truth, 0.06 * truth);
}

#[test]
fn thinning_keeps_rare_rows_whatever_the_layout_and_threads() {
    let mut posts = Posts::new(60_000, 8);
    posts.scores = (0..60_000).map(|row| if row % 1000 == 0 { 0.5 } else { 1e-5 }).collect();
    let (scratch, flags) = (posts.saved(), "--oversample score --budget 200 --graph-rows 900");
    let selection = scratch.select(&format!("pool.parquet {flags}"));
    // Thinning by hash alone would keep one of the 60.
    assert!(selection.ids().iter().filter(|id| row_of(id).is_multiple_of(1000)).count() >= 8);
    assert_near(floats(&scratch, "sample_probability").iter().map(|p| p.recip()).sum::<f64>(), 60_000.0, 6000.0);
    scratch.save("lake/a.parquet", &take(&posts.table(), (25_000..60_000).rev()));
    scratch.save("lake/b.parquet", &take(&posts.table(), 0..25_000));
    assert_same(&scratch.select(&format!("lake {flags} --threads 1")), &selection);
}

#[test]
fn wrong_scores_sizes_and_groups_are_refused_by_row() {
    for (value, flag, words) in [
        (f64::NAN, "--oversample score", ["row 8", "score is missing"]),
        (-1e80, "--oversample score", ["row 8", "out of range"]),
        (-1.0, "--size views", ["row 8", "size is negative"]),
        (f64::INFINITY, "--size views", ["row 8", "not finite"]),
        (1.0, "--groups id", ["row 1001", "more than 1,000 groups"]),
        (1.0, "--groups score", ["--groups needs", "Float64"]),
        (1.0, "--size language", ["--size needs", "Utf8"]),
        (1.0, "--size views --weights eigen", ["paper's", "--size"]),
    ] {
        let mut posts = Posts::new(1100, 9);
        (posts.scores[7], posts.views[7]) = (value, value);
        posts.saved().refused(&format!("select pool.parquet --budget 20 {flag} --out s.parquet"), &words);
    }
}

#[test]
fn a_score_is_hinted_at_and_percentages_are_queried() {
    let mut posts = Posts::new(200, 10);
    let run = |posts: &Posts, flags: &str| {
        posts.saved().json(&format!("select pool.parquet --budget 20 --out s.parquet {flags}"))
    };
    assert!(mentions(&run(&posts, ""), "--oversample"));
    assert_eq!(run(&posts, "--oversample score")["notices"], serde_json::json!([]));
    posts.scores.iter_mut().for_each(|score| *score *= 100.0);
    assert!(
        mentions(&run(&posts, "--oversample score"), "divide it by 100") && !mentions(&run(&posts, ""), "--oversample")
    );
    for constant in [0.0, 1.0] {
        posts.scores.fill(constant);
        let scratch = posts.saved();
        scratch.select("pool.parquet --budget 20 --oversample score");
        floats(&scratch, "sample_probability").into_iter().for_each(|probability| assert_near(probability, 0.1, 1e-6));
    }
}
