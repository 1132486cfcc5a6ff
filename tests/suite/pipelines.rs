//! Pipeline files and the Make include.

use crate::support::*;

fn with_copies() -> Scratch {
    let scratch = Scratch::new();
    for name in ["once.toml", "nightly.toml", "heatball.mk"] {
        std::fs::copy(project("pipelines").join(name), scratch.path(&format!("pipelines/{name}"))).unwrap();
    }
    scratch
}

#[test]
fn the_shipped_pipelines_run_and_equal_their_flags() {
    let scratch = with_copies();
    std::os::unix::fs::symlink(project("fixtures"), scratch.path("fixtures")).unwrap();
    let done = scratch.json("run pipelines/once.toml");
    assert_eq!([&done["rows"], &done["selected"], &done["export"]["exported"]], [53940, 200, 200]);
    scratch.select("fixtures/diamonds.parquet --budget 200");
    assert!(scratch.read("s.parquet") == scratch.read("pipelines/out/selection.parquet"));
    assert_eq!([0, 1].map(|_| scratch.json("run pipelines/nightly.toml")["new"].clone()), [20, 0]);
    assert_eq!(scratch.text("pipelines/out/nightly.csv").lines().count(), 21);
}

#[test]
fn a_wrong_key_or_value_is_named_before_anything_runs() {
    let scratch = Scratch::with_pool(100);
    let start = "input = ['pool.parquet']\nout = 's.parquet'\n";
    for (rest, words) in [
        ("budgit = 5", &["\"budgit\"", "Did you mean \"budget\""][..]),
        ("budget = 5\n[exprot]", &["Did you mean \"export\""]),
        ("budget = 5\n[export]\nout = 'x.csv'\nformat = 'xls'", &["xls", "jsonl"]),
        ("budget = 5\nforce = 'yes'", &["force", "true or false"]),
        ("budget = -5", &["budget"]),
        ("budget = five", &["line 3"]),
        ("graph_rows = 'all'", &["--budget"]),
    ] {
        scratch.write("p.toml", format!("{start}{rest}"));
        scratch.refused("run p.toml", &[words, &["p.toml"]].concat());
    }
}

#[test]
fn a_report_takes_the_keys_of_an_estimate() {
    let scratch = Scratch::with_pool(100);
    let start = "input = ['pool.parquet']\nbudget = 9\nout = 's.parquet'\n";
    scratch.write("p.toml", format!("{start}[report]\nout = 'r.html'\nmargin = 0.1\ntotal = true"));
    scratch.json("run p.toml");
    assert!(scratch.text("r.html").contains("<html"));
}

#[test]
fn make_notices_an_added_changed_or_removed_file() {
    let (scratch, whole) = (with_copies(), pool(&vectors(600)));
    scratch.write("Makefile", "POOL = lake\nADD = 10\nLABELS = y.csv\nLABEL = y\ninclude pipelines/heatball.mk\n");
    scratch.write(
        "y.csv",
        format!("id,y\n{}", (0..600).map(|row| format!("r{row},{}\n", cluster(row))).collect::<String>()),
    );
    let exports = || {
        (
            succeeded(scratch.shell("make export")).contains("Wrote     ")
                && scratch.path("heatball-out/to-label.csv").exists(),
            scratch.selection("heatball-out/selection.parquet").ids().len(),
        )
    };
    scratch.save("lake/a.parquet", &whole.slice(0, 300));
    assert_eq!(exports(), (true, 10));
    assert!(!succeeded(scratch.shell("make export")).lines().any(|line| line.starts_with("heatball export")));
    scratch.save("lake/b.parquet", &whole.slice(300, 200));
    succeeded(scratch.shell("touch -t 200001010000 lake/b.parquet"));
    assert_eq!(exports().1, 20);
    scratch.save("lake/b.parquet", &whole.slice(300, 300));
    assert_eq!(exports().1, 30);
    succeeded(scratch.shell("rm lake/a.parquet"));
    assert_eq!(exports().1, 40);
    let left = scratch.selection("heatball-out/selection.parquet").summary().left;
    assert!(left >= 10 && scratch.text("heatball-out/to-label.csv").lines().count() == 41 - left);
    assert!(succeeded(scratch.shell("make select estimate report")).contains("95% interval"));
    assert!(scratch.text("heatball-out/report.html").contains("Rounds"));
}

/// A project with 100 rows and all their labels, whose Makefile ends with `more`.
fn make_project(more: &str) -> Scratch {
    let scratch = with_copies();
    scratch.write("Makefile", format!("POOL = lake\nADD = 10\nLABELS = y.csv\nLABEL = y\n{more}\n"));
    scratch.write("y.csv", csv("y", 0..900, |row| (row % 7).to_string()));
    add_rows(&scratch, 0);
    scratch
}

fn add_rows(scratch: &Scratch, part: usize) {
    scratch.write(&format!("lake/{part}.csv"), csv("x", 100 * part..100 * part + 100, |row| (row % 31).to_string()));
}

#[test]
fn an_estimate_waits_for_select_and_prints_only_its_json() {
    let scratch = make_project("include pipelines/heatball.mk\nnight: select estimate");
    let rows = |goals: &str| {
        let printed = succeeded(scratch.shell(&format!("make -s -j4 {goals} ESTIMATE_FLAGS=--json")));
        serde_json::from_str::<serde_json::Value>(printed.lines().last().unwrap()).unwrap()["rows"].clone()
    };
    assert!(succeeded(scratch.shell("make -s estimate ESTIMATE_FLAGS=--json")).starts_with('{'));
    for (part, goals, expected) in [(1, "estimate", 100), (2, "estimate select", 300), (3, "night", 400)] {
        add_rows(&scratch, part);
        assert_eq!(rows(goals), expected, "{goals}");
    }
}

#[test]
fn make_sends_each_row_once() {
    let scratch = make_project("SENT = sent\ninclude pipelines/heatball.mk");
    for (part, file) in [(0, "a"), (1, "b"), (1, "c"), (2, "d")] {
        add_rows(&scratch, part);
        succeeded(scratch.shell(&format!("make export EXPORT=sent/{file}.csv")));
    }
    assert_eq!(
        ["a", "b", "c", "d"].map(|file| scratch.text(&format!("sent/{file}.csv")).lines().count()),
        [11, 11, 1, 11]
    );
    assert!(String::from_utf8_lossy(&scratch.shell("make export EXPORT=other.csv").stderr).contains("inside SENT"));
}

#[test]
fn a_second_project_in_one_makefile_is_refused() {
    let include = "include pipelines/heatball.mk";
    succeeded(make_project(&format!("{include}\n{include}")).shell("make select"));
    let output = make_project(&format!("{include}\nPOOL = other\n{include}")).shell("make select");
    assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains("Makefile of its own"));
}
