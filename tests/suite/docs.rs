//! The walk-throughs in `docs/` are run as they stand.

use crate::support::*;

/// Runs a page's `sh` blocks in a folder that has the fixtures, and returns what they print.
fn follow(page: &str) -> (Scratch, String) {
    let (scratch, text) = (Scratch::new(), std::fs::read_to_string(project(page)).unwrap());
    for folder in ["fixtures", "pipelines"] {
        std::os::unix::fs::symlink(project(folder), scratch.path(folder)).unwrap();
    }
    let script: String = text.split("```sh\n").skip(1).map(|block| block.split_once("```").unwrap().0).collect();
    let printed = succeeded(scratch.shell(&script));
    (scratch, printed)
}

#[test]
fn the_labelling_round_trip() {
    let (scratch, printed) = follow("docs/guides/labelling.md");
    assert!(printed.contains("95% interval") && printed.contains("labelled, from a pool of 53,940"));
    assert!(scratch.text("report.html").contains("Estimates"));
}

#[test]
fn quantiles_and_differences() {
    let (_, printed) = follow("docs/guides/groups.md");
    assert!(printed.contains("The median of \"label\" in") && printed.contains("0.9 quantile"), "{printed}");
}

#[test]
fn a_backtest_of_three_methods() {
    let (_, printed) = follow("docs/guides/backtest.md");
    assert!(["heatball ", "random ", "paper "].iter().all(|name| printed.lines().any(|line| line.starts_with(name))));
}

#[test]
fn the_nightly_job() {
    let (scratch, printed) = follow("docs/guides/nightly.md");
    assert_eq!(scratch.selection("job/heatball-out/selection.parquet").summary().round, 4);
    assert!(printed.contains("counting those that have left"), "{printed}");
    let report = scratch.text("job/heatball-out/report.html");
    assert!(report.contains("2026-03-02: ") && report.contains("SHA-256"));
}

#[test]
fn a_rare_class_from_plan_to_report() {
    let (scratch, printed) = follow("docs/guides/rare-class.md");
    assert!(printed.contains("A simple random sample needs") && printed.contains("labelled, from a pool of 76,407"));
    assert!(scratch.text("report.html").contains("Oversampled by"));
}

#[test]
fn comparing_two_models() {
    let (scratch, printed) = follow("docs/guides/compare-models.md");
    assert!(printed.contains("The F1 of \"new\" is") && printed.contains("a clear difference of +"), "{printed}");
    assert!(scratch.text("report.html").contains("Confusion"));
}

#[test]
fn a_weekly_rate_on_a_growing_pool() {
    let (scratch, printed) = follow("docs/guides/trends.md");
    assert!(printed.contains("As of round 3, the share of rows in \"2026-03-16\""), "{printed}");
    assert!(printed.contains("a clear difference of +") && scratch.text("report.html").contains("Over time"));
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
