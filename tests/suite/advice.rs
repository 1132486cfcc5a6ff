//! What the commands advise works when it is followed.

use serde_json::Value;

use crate::support::*;
use crate::unequal::Posts;

const ESTIMATE: &str = "estimate s.parquet --labels labels.parquet --label label";

fn next_step(printed: &str) -> &str {
    printed.lines().find_map(|line| line.strip_prefix("Next      ")).unwrap()
}

#[test]
fn the_next_steps_lead_from_a_pool_to_an_answer() {
    let scratch = Scratch::with_pool(200);
    let run = |line: &str| succeeded(scratch.shell(line));
    let exported = run(next_step(&run("heatball select pool.parquet --budget 20 --out s.parquet")));
    scratch.write("to-label.csv", scratch.text("to-label.csv").replace(",\"\"\r\n", ",yes\r\n"));
    assert!(run(next_step(&exported)).contains("20 of 20 selected rows labelled"));
    let added = run("heatball select pool.parquet --add 7 --previous s.parquet --out s.parquet");
    assert!(next_step(&run(next_step(&added))).contains("--labels OTHER-ROUNDS round-2.csv --label label"));
    assert_eq!(scratch.text("round-2.csv").lines().count(), 8);
    let quoted = run("heatball export s.parquet --label='-it; is' --out odd.csv");
    assert!(next_step(&quoted).ends_with("--label='-it; is'"));
}

#[test]
fn the_advised_labels_bring_small_groups_within_the_margin() {
    let mut posts = Posts::new(20_000, 1);
    posts.labels = (0..20_000).map(|row| f64::from(row % 7 < 3)).collect();
    let (scratch, select) = (posts.saved(), "pool.parquet --groups language");
    let estimate = || scratch.json(&format!("{ESTIMATE} --by language --margin 0.1"));
    scratch.select(&format!("{select} --budget 150"));
    let first = estimate();
    let notices = first["notices"].to_string();
    let least = notices.split_once("--group-min to ").unwrap().1.split_once('.').unwrap().0;
    scratch.select(&format!("{select} --previous s.parquet --add {} --group-min {least}", first["more_labels"]));
    let widest = |found: &Value| found["estimates"].as_array().unwrap().iter().map(width).fold(0.0, f64::max) / 2.0;
    assert!(widest(&first) > 0.15 && widest(&estimate()) < 0.115, "{} {}", widest(&first), widest(&estimate()));
}

#[test]
fn a_rerun_names_the_options_that_it_lacks() {
    let scratch = Posts::new(600, 2).saved();
    scratch.select("pool.parquet --oversample score --size views --groups language --group-min 5 --budget 40");
    assert!(scratch.json(ESTIMATE)["answer"].as_str().unwrap().starts_with("Weighted by \"views\", the share"));
    assert!(mentions(&scratch.json("export s.parquet --label y --out a.csv"), "will see \"score"));
    assert!(!mentions(&scratch.json("export s.parquet --label y --columns views --out b.csv"), "will see"));
    let rerun = scratch
        .json("select pool.parquet --add 5 --previous s.parquet --out s.parquet --features embedding --accept-changes");
    assert!(["had --oversample", "had --groups", "--size"].iter().all(|words| mentions(&rerun, words)));
    assert!(scratch.json(ESTIMATE)["answer"].as_str().unwrap().starts_with("The share"));
    assert!(mentions(&scratch.json(&format!("{ESTIMATE} --margin 3")), "write 3%"));
}

#[test]
fn a_forgotten_round_and_a_dropped_column_get_their_remedies() {
    let scratch = Posts::new(300, 3).saved();
    scratch.select("pool.parquet --budget 20 --keep views");
    let second = scratch.select("pool.parquet --add 20 --previous s.parquet --keep views");
    scratch.write("y.csv", csv("y", second.ids()[20..].iter().map(|id| row_of(id)), |row| (row % 2).to_string()));
    let found = scratch.json("estimate s.parquet --labels y.csv --label y");
    assert!(mentions(&found, "the files of every round") && !mentions(&found, "--as-of"));
    scratch.refused(&format!("{ESTIMATE} --by language"), &["--add 0", "--keep"]);
    scratch.select("pool.parquet --add 0 --previous s.parquet --keep language");
    assert_eq!(scratch.json(&format!("{ESTIMATE} --by language"))["labelled"], 40);
}

#[test]
fn a_label_that_was_a_feature_is_pointed_out() {
    let scratch = Posts::new(300, 4).saved();
    for (flags, is_said) in [("--features views", true), ("--exclude views", false)] {
        scratch.select(&format!("pool.parquet --budget 20 {flags}"));
        let found = scratch.json("estimate s.parquet --labels pool.parquet --label views");
        assert_eq!(mentions(&found, "was a feature"), is_said);
    }
}

#[test]
fn a_pipeline_names_the_step_that_failed() {
    let scratch = Scratch::with_pool(100);
    let start = "input = 'pool.parquet'\nbudget = 9\nout = 'first.parquet'\n";
    scratch.write("p.toml", format!("{start}[estimate]\nlabels = 'none.csv'\nlabel = 'y'"));
    scratch.refused("run p.toml", &["none.csv", "in [estimate]", "up to [select] are done"]);
}

#[test]
fn a_plain_select_suggests_one_option() {
    let (scratch, rows) = (Scratch::new(), || 0..300);
    let columns = [
        ("body", texts(rows().map(|row| format!("post number {row}"))), "--text"),
        ("llm_grade", texts(rows().map(|row| ["pass", "fail"][row % 2])), "--judge"),
        ("spam_score", numbers(rows().map(|row| row as f64 / 300.0)), "--oversample"),
        ("thread", texts(rows().map(|row| format!("t{}", row / 3))), "--unit"),
    ];
    for first in 0..columns.len() {
        let own = columns[first..].iter().map(|own| (own.0, own.1.clone()));
        scratch.save("pool.parquet", &batch([("id", ids(rows()))].into_iter().chain(own)));
        let found = scratch.json("select pool.parquet --budget 10 --out s.parquet");
        let suggested = Vec::from_iter(columns.iter().map(|own| own.2).filter(|flag| mentions(&found, flag)));
        assert_eq!(suggested, [columns[first].2]);
    }
}
