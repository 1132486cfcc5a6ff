//! Runs the walk-throughs in the manual as they stand.
//!
//! An `output` block shows what the last command before it prints. The figures depend on the processor, so the tests compare
//! only key phrases. To fill those blocks in again, run `make docs-output`.

use crate::support::*;

/// Runs a page's `sh` blocks in a folder that has the fixtures, and returns what they print.
fn follow(page: &str) -> (Scratch, String) {
    let (scratch, text) = (Scratch::new(), std::fs::read_to_string(project(page)).unwrap());
    for folder in ["fixtures", "pipelines"] {
        std::os::unix::fs::symlink(project(folder), scratch.path(folder)).unwrap();
    }
    let (mut printed, mut latest, mut pieces) = (String::new(), String::new(), Vec::new());
    for piece in text.split("```") {
        if let Some(script) = piece.strip_prefix("sh\n") {
            latest = shown(&succeeded(scratch.shell(&format!("exec 2>&1\n{script}"))));
            printed += &latest;
        }
        pieces.push(if piece.starts_with("output\n") { format!("output\n{latest}") } else { piece.to_owned() });
    }
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(project(page), pieces.join("```")).unwrap();
    }
    (scratch, printed)
}

/// The output without progress lines. If it has an answer, the output of the `select` before that is left out too.
fn shown(output: &str) -> String {
    let lines = Vec::from_iter(output.lines().filter(|line| !line.starts_with('[')));
    let answer = lines.iter().position(|line| line.contains("% interval"));
    let first = answer.and_then(|answer| lines[..answer].iter().rposition(|line| line.starts_with("Next ")));
    lines[first.map_or(0, |next| next + 1)..].iter().map(|line| format!("{line}\n")).collect()
}

#[track_caller]
fn prints(page: &str, phrases: &[&str]) -> Scratch {
    let (scratch, printed) = follow(page);
    phrases.iter().for_each(|phrase| assert!(printed.contains(phrase), "{page} does not print {phrase:?}:\n{printed}"));
    scratch
}

#[test]
fn the_readme() {
    prints("README.md", &["200 of 200 selected rows labelled, from a pool of 53,940"]);
}

#[test]
#[ignore = "downloads a model"]
fn the_guides_that_use_the_real_model() {
    prints("docs/guides/text.md", &["Features  text"]);
    prints("docs/guides/learning.md", &["A model was fitted to 300 labels", "400 of 400 selected rows"]);
}

#[test]
#[ignore = "downloads a model"]
fn the_tutorial_with_the_real_model() {
    let scratch = prints("docs/tutorial.md", &["Effective sample size", "250 of 250 selected rows"]);
    assert!(scratch.text("report.html").contains("Estimates"));
}

#[test]
fn getting_rows_labelled() {
    prints("docs/guides/labelling.md", &["of 200 selected rows labelled", "50 rows to round-2.csv"]);
}

#[test]
fn groups_sizes_and_quantiles() {
    prints("docs/guides/groups.md", &["in \"sw\"", "Weighted by \"views\"", "0.9 quantile"]);
}

#[test]
fn an_audit() {
    prints("docs/guides/audit.md", &["149", "400 rows to to-check.xlsx", "one-sided bounds"]);
}

#[test]
fn a_backtest_of_four_methods() {
    prints("docs/guides/backtest.md", &["heatball  ", "\nrandom ", "\nstratified ", "\npaper "]);
}

#[test]
fn the_nightly_job() {
    let scratch = prints("docs/guides/nightly.md", &["counting those that have left"]);
    assert_eq!(scratch.selection("job/heatball-out/selection.parquet").summary().round, 4);
    let report = scratch.text("job/heatball-out/report.html");
    assert!(report.contains("2026-03-02: ") && report.contains("SHA-256"));
}

#[test]
fn a_rare_class_from_plan_to_report() {
    let scratch = prints("docs/guides/rare-class.md", &["A simple random sample needs", "from a pool of 76,407"]);
    assert!(scratch.text("report.html").contains("Oversampled by"));
}

#[test]
fn comparing_two_models() {
    let scratch = prints("docs/guides/compare-models.md", &["The F1 of \"new\" is", "a clear difference of +"]);
    assert!(scratch.text("report.html").contains("Confusion"));
}

#[test]
fn an_evaluation_with_judges() {
    let scratch = prints("docs/guides/judges.md", &["own figure", "corrected by a regression", "count both phases"]);
    assert!(scratch.text("report.html").contains("<h2>Judges"));
}

#[test]
fn several_systems_on_the_same_questions() {
    let scratch =
        prints("docs/guides/units.md", &["405 rows in 135 units", "Krippendorff's alpha is 0.", "the pool came from"]);
    assert!(scratch.text("report.html").contains("<h2>Ranking"));
}

/// The text of a page's first block in this language.
fn block(page: &str, language: &str) -> String {
    let text = std::fs::read_to_string(project(page)).unwrap();
    text.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0.to_owned()
}

#[test]
fn a_release_gate_from_plan_to_ci() {
    let scratch = prints("docs/guides/gate.md", &["four times in five", "however often you look", "Pass: the share"]);
    assert!(scratch.text("heatball-out/report.html").contains("class=\"threshold\""));
    let step = block("docs/guides/gate.md", "yaml");
    let run = |claim: &str| {
        scratch
            .write("Makefile", scratch.text("Makefile").replace("include", &format!("CHECK_FLAGS = {claim}\ninclude")));
        let output = scratch.shell(step.split_once("run: |").unwrap().1);
        (output.status.success(), String::from_utf8_lossy(&output.stdout).contains("Label more rows"))
    };
    assert_eq!(
        ["--above 50%", "--above 90%", "--above 66% --below 67%"].map(run),
        [(true, false), (false, false), (false, true)]
    );
    assert_eq!(run("--above 90"), (false, false));
    assert!(!scratch.path("heatball-out/verdict.json").exists());
}

#[test]
fn a_weekly_alert_from_cron() {
    let scratch = prints("docs/guides/alert.md", &["Fail: the share of rows in \"2026-03-23\""]);
    let line = block("docs/guides/alert.md", "cron").replace("/data/job", ".");
    let command = line.split_once("  ").unwrap().1;
    assert!(succeeded(scratch.shell(command)).contains("Fail: "));
    scratch.write("Makefile", scratch.text("Makefile").replace("--only last", "--only 2026-03-16"));
    assert_eq!(succeeded(scratch.shell(command)), "");
}

#[test]
fn a_weekly_trend() {
    let scratch = prints("docs/guides/trends.md", &["share of rows in \"2026-03-23\"", "a clear difference of +"]);
    assert!(scratch.text("report.html").contains("Over time"));
}

#[test]
fn the_design_goes_to_a_survey_package() {
    let (scratch, _) = follow("docs/guides/survey.md");
    let found = scratch.json("estimate selection.parquet --labels fixtures/diamonds.truth.parquet --label label");
    let (text, expected) = (scratch.text("survey.csv"), &found["estimates"][0]);
    let product =
        |line: &str| line.rsplit(',').skip(2).take(2).map(|cell| cell.parse::<f64>().unwrap()).product::<f64>();
    assert_near(expected["total"].clone(), text.lines().skip(1).map(product).sum(), 1e-3);

    if scratch.shell("Rscript -e 'library(survey)'").status.success() {
        let page = std::fs::read_to_string(project("docs/guides/survey.md")).unwrap();
        let lines = page.split_once("```r\n").unwrap().1.split_once("```").unwrap().0;
        scratch.write("guide.R", format!("{lines}cat(sprintf('%.6f', coef(svymean(~label, design))))"));
        let printed = succeeded(scratch.shell("Rscript guide.R"));
        assert_near(expected["estimate"].clone(), printed.lines().last().unwrap().parse().unwrap(), 1e-5);
    }
}
