//! `--as-of`: an earlier round's figures from today's selection.

use serde_json::Value;

use crate::support::*;

/// A night's pool: a window that slides, and a model that is retrained.
fn night(scratch: &Scratch, night: usize, flags: &str) {
    let cells = |row: usize| format!("{},{},{}", row * 37 % 101, (1 + (row + night) % 9) as f64 / 10.0, 1 + row % 5);
    scratch.write("pool.csv", csv("x,score,views", 10 * night..100 + 40 * night, cells));
    scratch.select(&format!("pool.csv --features x --previous s.parquet {flags}"));
}

fn estimate(scratch: &Scratch, flags: &str) -> Value {
    scratch.json(&format!("estimate s.parquet --labels y.csv --label y --predicted score {flags}"))
}

fn figures(found: &Value) -> [&Value; 5] {
    ["rows", "labelled", "missing", "estimates", "metrics"].map(|key| &found[key])
}

#[test]
fn each_of_the_last_thirty_rounds_gives_the_figures_that_it_gave_then() {
    for (design, nights) in [("--add 3", 33), ("--add 15 --oversample score --size views", 4)] {
        let (scratch, mut then) = (Scratch::new(), Vec::new());
        scratch.write(
            "y.csv",
            csv("y", (0..1500).filter(|row| row % 11 > 0), |row| u8::from(row * 7 % 10 < 4).to_string()),
        );
        for at in 0..nights {
            night(&scratch, at, design);
            then.push(estimate(&scratch, ""));
        }
        for (round, then) in (1..).zip(&then).skip(nights.saturating_sub(31)).step_by(3) {
            let now = estimate(&scratch, &format!("--as-of {round}"));
            assert_eq!((figures(&now), now["as_of"].as_u64()), (figures(then), Some(round)));
        }
        scratch
            .refused("estimate s.parquet --labels y.csv --label y --as-of 40", &["round 40", &format!("to {nights}")]);
    }
}

#[test]
fn a_round_without_labels_does_not_spoil_the_one_before() {
    let scratch = Scratch::new();
    night(&scratch, 0, "--add 40");
    let rows: Vec<usize> = scratch.selection("s.parquet").ids().iter().map(|id| row_of(id)).collect();
    scratch.write("y.csv", csv("y", rows, |row| (row % 2).to_string()));
    let yesterday = estimate(&scratch, "");
    night(&scratch, 1, "--add 40");
    night(&scratch, 2, "--add 0");
    assert!(mentions(&estimate(&scratch, ""), "--as-of labelled"));
    let today = estimate(&scratch, "--as-of labelled");
    assert!(figures(&today) == figures(&yesterday) && today["as_of"] == 1);
    assert!(has_code(&estimate(&scratch, "--as-of 1 --claim mean --below 0.99"), "claim-on-earlier-round"));
    scratch.json("report s.parquet --labels y.csv --label y --as-of labelled --out report.html");
    assert!(scratch.text("report.html").contains("As of round 1"));
}

#[test]
fn a_column_that_changes_with_no_new_round_stays_as_it_was() {
    let scratch = Scratch::new();
    scratch.write("y.csv", csv("y", 0..200, |row| (row % 2).to_string()));
    night(&scratch, 0, "--add 40");
    let then = estimate(&scratch, "");
    night(&scratch, 0, "--add 10");
    // The first of these is taken for a retry, and the second only reweighs.
    for (score, flags) in [(0.9, "--add 10"), (0.1, "--add 0 --seed 1")] {
        scratch.write("pool.csv", csv("x,score,views", 0..100, |row| format!("{},{score},1", row * 37 % 101)));
        assert_eq!(scratch.select(&format!("pool.csv --features x --previous s.parquet {flags}")).summary().round, 2);
        assert_eq!(figures(&estimate(&scratch, "--as-of 1")), figures(&then));
    }
}
