//! `heatball backtest`, and the tables in which it prints each method's error.
//!
//! A backtest draws many samples from a *pool* (a table) whose labels are all known. The *budget* is the number of rows
//! in each.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::console::{Console, Done};
use super::flags::{PoolArguments, labels};
use super::show::{decimals, fixed, table};
use crate::error::Result;
use crate::option::GivenOptions;
use crate::pipeline::backtest::backtest;
use crate::pipeline::backtest::figures::FigureTrial;
use crate::pipeline::backtest::trials::Trial;
use crate::pipeline::options::backtest::Method;

/// Measure on a fully labelled pool how many labels heatball saves over random sampling
#[derive(Args)]
#[command(after_help = "\
Example:
  heatball backtest pool.parquet --labels truth.parquet --label price --budgets 50,200 --methods random,stratified,heatball")]
pub struct BacktestCommand {
    /// Files with every row's id and label [default: the pool itself]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    labels: Vec<PathBuf>,
    /// The column that holds the label. It is not used as a feature
    #[arg(long, value_name = "COL", required = true)]
    label: Vec<String>,
    #[command(flatten)]
    pool: PoolArguments,
}

impl BacktestCommand {
    pub fn execute(&self, given: &GivenOptions, console: &Arc<Console>) -> Result<Done> {
        let (pool, labels) = (self.pool.open(given, console)?, labels(&self.labels, &self.label));
        let found = backtest(&pool, &labels, &given.parse()?, &given.parse()?)?;
        let header = vec![
            "method",
            "budget",
            "trials",
            "error",
            "bias",
            "coverage",
            "width",
            "slack",
            "efficiency",
            "labels saved",
        ];
        // The table leads with the methods that a user would choose between.
        let mut sorted = Vec::from_iter(&found.results);
        let order = [Method::Random, Method::Stratified, Method::Plain, Method::Heatball];
        sorted.sort_by_key(|own| {
            (own.method == Method::Paper, own.budget, order.iter().position(|&method| method == own.method))
        });
        let mut text = table(header, sorted.iter().copied().map(row), 1)
            + "\n± is one standard error. Width and efficiency are relative to a simple random sample. An\n\
               efficiency of 4 means that a random sample needs four times the labels for the same error.\n\
               Slack is the interval's width divided by the width that the measured error requires, so the\n\
               gain that the interval shows is efficiency / slack². For classes, error and bias cover all\n\
               the shares together. The part of that bias which chance explains is removed, so it can be 0.";
        let verdicts = |trial: &Trial| {
            let (passed, failed) = trial.passed.zip(trial.failed)?;
            let shares = [passed, failed, (1.0 - passed - failed).max(0.0)].map(|share| fixed(share, 2));
            Some([&row(trial)[..2], &shares].concat())
        };
        if found.results.iter().any(|trial| trial.passed.is_some()) {
            let header = vec!["method", "budget", "pass", "fail", "undecided"];
            text += &format!(
                "\n\nThe share of the trials with each verdict:\n{}",
                table(header, sorted.iter().copied().filter_map(verdicts), 1).trim_end()
            );
        }
        text.extend(found.results.iter().filter(|trial| !trial.figures.is_empty()).map(figures));
        Ok(Done::new(&found, text, &found.typed_notices))
    }
}

/// The row of the main table for one method and budget.
fn row(trial: &Trial) -> Vec<String> {
    let plus_minus =
        |value: f64, error: f64, digits: usize| format!("{} ± {}", fixed(value, digits), fixed(error, digits));
    let measured = |value: f64, error: f64| plus_minus(value, error, decimals(error));
    vec![
        format!("{:?}", trial.method).to_lowercase(),
        trial.budget.to_string(),
        trial.trials.to_string(),
        measured(trial.error, trial.error_se),
        measured(trial.bias, trial.bias_se),
        plus_minus(trial.coverage, trial.coverage_se, 2),
        fixed(trial.width, 2),
        trial.slack.map_or(String::new(), |slack| fixed(slack, 2)),
        trial.efficiency.zip(trial.efficiency_se).map_or("no error".into(), |(value, error)| measured(value, error)),
        plus_minus(trial.labels_saved, trial.labels_saved_se, 0),
    ]
}

/// A table of the other figures that were scored for one method and budget, such as quantiles and metrics.
fn figures(trial: &Trial) -> String {
    let header = vec!["figure", "truth", "trials", "error", "bias", "coverage", "slack"];
    let row = |figure: &FigureTrial| {
        let measured = |value: f64| fixed(value, decimals(figure.error));
        let slack = figure.slack.map_or(String::new(), |slack| fixed(slack, 2));
        vec![
            figure.about.name(),
            measured(figure.truth),
            figure.trials.to_string(),
            measured(figure.error),
            measured(figure.bias),
            fixed(figure.coverage, 2),
            slack,
        ]
    };
    let (method, table) =
        (format!("{:?}", trial.method).to_lowercase(), table(header, trial.figures.iter().map(row), 1));
    format!("\n\n{method} with {} labels:\n{}", trial.budget, table.trim_end())
}
