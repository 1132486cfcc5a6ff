//! `heatball plan`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::console::{Console, Done, Failure};
use super::flags::{Text, Unequal, number};
use super::show::count;
use crate::io::pool::Pool;
use crate::pipeline::options::plan::PlanOptions;
use crate::pipeline::options::select::Options;
use crate::pipeline::plan::plan;
use crate::words::figure;

/// Say how many labels a margin needs, before any are bought
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball plan --margin 3% --share 0.2
  heatball plan pool.parquet --margin 0.5% --oversample toxicity")]
pub struct Plan {
    /// Parquet, CSV or JSON Lines files, folders, or globs in quotes, here or under s3://
    #[arg(value_name = "INPUT")]
    input: Vec<PathBuf>,
    /// How far the interval may reach either way, such as 5 or 1%
    #[arg(long, value_name = "X", value_parser = number)]
    margin: f64,
    /// For a yes/no label: the share of yes that you expect [default: 0.5, which needs the most labels]
    #[arg(long, value_name = "P", value_parser = number)]
    share: Option<f64>,
    /// For a numeric label: the standard deviation that you expect
    #[arg(long, value_name = "S")]
    sd: Option<f64>,
    /// How often the interval should hold the truth
    #[arg(long, value_name = "SHARE", default_value_t = PlanOptions::default().level)]
    level: f64,
    /// The unique key [default: a column named id, else one made from file and row]
    #[arg(long, value_name = "COL")]
    id: Option<String>,
    #[command(flatten)]
    unequal: Unequal,
    #[command(flatten)]
    text: Text,
}

impl Plan {
    pub fn execute(&self, console: &Arc<Console>) -> Result<Done, Failure> {
        let open = || Pool::open_with(&self.input, &self.text.format()).map(|pool| pool.with_progress(console.clone()));
        let pool = (!self.input.is_empty()).then(open).transpose()?;
        let options = self.unequal.options(Options { id: self.id.clone(), ..Options::default() });
        let wanted = PlanOptions { share: self.share, sd: self.sd, level: self.level };
        let found = plan(pool.as_ref(), self.margin, &options, &wanted)?;
        let percent = |share: f64| format!("{}%", figure(100.0 * share));
        let (margin, supposed) = match (found.share, found.sd) {
            (Some(share), _) => (percent(found.margin), format!("a share of {}", percent(share))),
            (_, sd) => (figure(found.margin), format!("a standard deviation of {}", figure(sd.unwrap_or(0.0)))),
        };
        let text = format!(
            "About {} should give a {} interval of ±{margin}, for {supposed}.\n\
             A simple random sample needs {}.\n\
             Features that predict the label lower the first number. `heatball backtest` measures by how much.",
            count(found.labels as usize, "label"),
            percent(found.level),
            count(found.random_labels as usize, "label"),
        );
        Ok(Done::new(&found, text, &found.notices))
    }
}
