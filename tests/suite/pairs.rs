//! Every pair of design options works and covers, or is refused with the reason.

use crate::support::*;
use crate::tiny_model::{TinyModel, sentence};

/// The options that a design can combine. `select` gives `--learn` its files.
const OPTIONS: [&str; 13] = [
    "--features none",
    "--text body --text-model model",
    "--judge verdict",
    "--join verdicts.csv --judge joined",
    "--oversample score",
    "--size views",
    "--groups board --group-min 10",
    "--unit thread",
    "--unit thread --unit-rows 2",
    "--learn",
    "--graph-rows 200",
    "--placement random --weights uniform",
    "--weights paper",
];
/// The pairs that contradict each other, by the first flag of each, and words of the reason.
const REFUSED: [(&str, &str, &str); 8] = [
    ("--features", "--learn", "nothing to learn from"),
    ("--features", "--weights", "needs features"),
    ("--oversample", "--learn", "both set the rows' chances"),
    ("--oversample", "--weights", "do not work with --oversample"),
    ("--size", "--weights", "do not work with --size"),
    ("--groups", "--weights", "do not work with --groups"),
    ("--unit", "--weights", "do not work with --unit"),
    ("--learn", "--weights", "do not work with --learn"),
];
const ROWS: usize = 480;

fn with_posts() -> Scratch {
    let (scratch, mut rng, features) = (Scratch::new(), fastrand::Rng::with_seed(5), vectors(ROWS));
    let chances = Vec::from_iter((0..ROWS).map(|row| [0.08, 0.3, 0.75, 0.5][cluster(row)]));
    let labels = Vec::from_iter(chances.iter().map(|&chance| rng.f64() < chance));
    let verdicts = Vec::from_iter(labels.iter().map(|&label| f64::from(label != (rng.f64() < 0.2))));
    let pool = batch([
        ("id", ids(0..ROWS)),
        ("embedding", lists(&features)),
        ("body", texts((0..ROWS).map(sentence))),
        ("verdict", numbers(verdicts.clone())),
        ("score", numbers(chances.iter().map(|chance| chance * (0.7 + 0.6 * rng.f64())))),
        ("views", numbers((0..ROWS).map(|row| (1 + row * row % 7) as f64))),
        ("board", texts((0..ROWS).map(|row| if row / 6 % 5 == 0 { "small" } else { "large" }))),
        ("thread", texts((0..ROWS).map(|row| format!("t{}", row / 6 * 2 + usize::from(row % 6 > 1))))),
    ]);
    scratch.save("pool.parquet", &pool);
    scratch.write("verdicts.csv", csv("joined", 0..ROWS, |row| (verdicts[row] + chances[row]).to_string()));
    scratch.write("truth.csv", csv("y", 0..ROWS, |row| labels[row].to_string()));
    scratch.write("old.csv", csv("y", 0..120, |row| labels[row].to_string()));
    TinyModel::new(1).save(&scratch.path("model"));
    scratch
}

#[test]
fn every_pair_of_design_options_covers_or_is_refused() {
    let (scratch, mut coverages) = (with_posts(), Vec::new());
    let pairs = (0..OPTIONS.len()).flat_map(|at| OPTIONS[at + 1..].iter().map(move |&second| (OPTIONS[at], second)));
    for (first, second) in pairs.filter(|(first, second)| !second.starts_with(first)) {
        let flags = format!("pool.parquet {first} {second}");
        let select = format!(
            "select {} --budget 48 --out s.parquet --force",
            flags.replace("--learn", "--learn old.csv --label y")
        );
        let backtest =
            format!("backtest {flags} --labels truth.csv --label y --budgets 48 --trials 30 --methods heatball");
        if let Some(refusal) = REFUSED.iter().find(|own| first.starts_with(own.0) && second.starts_with(own.1)) {
            [select, backtest].iter().for_each(|line| scratch.refused(line, &[refusal.2]));
            continue;
        }
        scratch.json(&select);
        scratch
            .json("report s.parquet --labels truth.csv --label y --by board --below 0.9 --up-to 200 --out report.html");
        let coverage = scratch.json(&backtest)["results"][0]["coverage"].as_f64().unwrap();
        // Intervals that cover 95 times in 100 miss 8 of 30 trials about once in 10,000 tries.
        assert!(coverage > 22.5 / 30.0, "{flags}: {coverage}");
        coverages.push(coverage);
    }
    assert!(coverages.len() > 60 && coverages.iter().sum::<f64>() >= 0.94 * coverages.len() as f64, "{coverages:?}");
}
