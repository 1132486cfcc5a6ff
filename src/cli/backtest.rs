//! `heatball backtest`.

use std::path::PathBuf;
use std::sync::Arc;

use crate::pipeline::backtest::backtest;
use crate::pipeline::backtest::figures::FigureTrial;
use crate::pipeline::backtest::trials::Trial;
use crate::pipeline::options::backtest::{BacktestOptions, Method};
use clap::Args;

use super::asking::{Asking, labels};
use super::console::{Console, Done, Failure};
use super::flags::{Job, Placing, Unequal, one_of};
use super::headings;
use super::show::{decimals, fixed, table};

/// On a labelled pool, measure the labels saved over random sampling
#[derive(Args)]
#[command(after_help = "\
Example:
  heatball backtest pool.parquet --labels truth.parquet --label price --budgets 50,200 --methods heatball,random")]
pub struct Backtest {
    /// Files with every row's id and label [default: the pool itself]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    labels: Vec<PathBuf>,
    /// The column that holds the label; it is not used as a feature
    #[arg(long, value_name = "COL", required = true)]
    label: Vec<String>,
    /// The budgets to try [default: 30,100,300]
    #[arg(long, value_name = "K,K", alias = "budget", value_delimiter = ',')]
    budgets: Vec<usize>,
    /// The methods to compare; the paper's can take minutes
    #[arg(long, value_name = "A,B", value_delimiter = ',', default_value = "heatball,random,paper", value_parser = one_of::<Method>(&["heatball", "random", "paper"]), help_heading = headings::TRIALS)]
    methods: Vec<Method>,
    /// Selections for each method and budget
    #[arg(long, value_name = "N", alias = "seeds", default_value_t = BacktestOptions::default().trials, help_heading = headings::TRIALS)]
    trials: usize,
    /// At most this many for the paper's method, which is slow
    #[arg(long, value_name = "N", default_value_t = BacktestOptions::default().paper_trials, help_heading = headings::TRIALS)]
    paper_trials: usize,
    /// Withhold this share of each selection's labels, at random
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, help_heading = headings::TRIALS)]
    missing: f64,
    #[command(flatten)]
    unequal: Unequal,
    #[command(flatten)]
    asking: Asking,
    #[command(flatten)]
    job: Job,
    #[command(flatten)]
    placing: Placing,
}

impl Backtest {
    pub fn execute(&self, console: &Arc<Console>) -> Result<Done, Failure> {
        let options = self.placing.options(self.unequal.options(self.job.options()));
        let plan = BacktestOptions {
            budgets: self.budgets.clone(),
            methods: self.methods.clone(),
            trials: self.trials,
            paper_trials: self.paper_trials,
            missing: self.missing,
            estimate: self.asking.options(&self.job.text),
        };
        let found = backtest(&self.job.pool(console)?, &labels(&self.labels, &self.label), &options, &plan)?;
        let header =
            ["method", "budget", "trials", "error", "bias", "coverage", "width", "slack", "efficiency", "labels saved"]
                .map(String::from)
                .to_vec();
        let text = table(&[header].into_iter().chain(found.results.iter().map(row)).collect::<Vec<_>>(), 1)
            + "\n± is one standard error. Width and efficiency are relative to a simple random sample: at an\n\
               efficiency of 4, it needs four times the labels for the same error. Slack is the interval's\n\
               width over what the error calls for, so the interval itself gains efficiency / slack².\n\
               For classes, error and bias are taken over all the shares together. The part of that bias\n\
               which chance explains is removed, so it can be 0.";
        let text = found
            .results
            .iter()
            .filter(|trial| !trial.figures.is_empty())
            .map(figures)
            .fold(text, |text, more| text + &more);
        Ok(Done::new(&found, text, &found.notices))
    }
}

fn row(trial: &Trial) -> Vec<String> {
    let give_or_take =
        |value: f64, doubt: f64, places: usize| format!("{} ± {}", fixed(value, places), fixed(doubt, places));
    let measured = |value: f64, doubt: f64| give_or_take(value, doubt, decimals(doubt));
    vec![
        format!("{:?}", trial.method).to_lowercase(),
        trial.budget.to_string(),
        trial.trials.to_string(),
        measured(trial.error, trial.error_se),
        measured(trial.bias, trial.bias_se),
        give_or_take(trial.coverage, trial.coverage_se, 2),
        fixed(trial.width, 2),
        trial.slack.map_or(String::new(), |slack| fixed(slack, 2)),
        trial
            .efficiency
            .zip(trial.efficiency_se)
            .map_or("no error".into(), |(value, standard_error)| measured(value, standard_error)),
        give_or_take(trial.labels_saved, trial.labels_saved_se, 0),
    ]
}

fn figures(trial: &Trial) -> String {
    let header = ["figure", "truth", "trials", "error", "bias", "coverage", "slack"].map(String::from).to_vec();
    let row = |own: &FigureTrial| {
        let measured = |value: f64| fixed(value, decimals(own.error));
        let slack = own.slack.map_or(String::new(), |slack| fixed(slack, 2));
        vec![
            own.about.name(),
            measured(own.truth),
            own.trials.to_string(),
            measured(own.error),
            measured(own.bias),
            fixed(own.coverage, 2),
            slack,
        ]
    };
    let rows: Vec<_> = [header].into_iter().chain(trial.figures.iter().map(row)).collect();
    format!(
        "\n\n{} with {} labels:\n{}",
        format!("{:?}", trial.method).to_lowercase(),
        trial.budget,
        table(&rows, 1).trim_end()
    )
}
