//! `heatball select`, and the printed summary of a selection that it shares with `weigh`.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;

use super::console::{Console, Done};
use super::flags::{OutputArguments, PoolArguments};
use super::show::{count, list, plain, shell, word};
use crate::error::Result;
use crate::io::labels::Labels;
use crate::io::selection::{Selection, Summary};
use crate::method::design::Budget;
use crate::method::paper::bound::Bound;
use crate::notice::Notice;
use crate::option::{GivenOptions, heading};
use crate::pipeline::cluster::cluster_plan;
use crate::pipeline::destination::Destination;
use crate::pipeline::options::select::Options;
use crate::pipeline::select::extend;

/// Choose rows to label, and assign each a weight
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball select pool.parquet --budget 200 --out selection.parquet
  heatball select reviews.csv --text body --budget 300 --out selection.parquet
  heatball select posts.parquet --oversample toxicity --groups language --budget 500 --out selection.parquet
  heatball select answers.parquet --join verdicts.csv --judge 'llm_*' --budget 200 --out selection.parquet
  heatball select lake/ --add 20 --previous selection.parquet --out selection.parquet")]
pub struct SelectCommand {
    /// Number of rows to choose, or of units with --unit. With --previous, it is the new total
    #[arg(long, value_name = "K", required_unless_present = "add")]
    budget: Option<usize>,
    /// An earlier selection to add to. Its rows stay selected. The file need not exist if it is also --out
    #[arg(long, value_name = "SELECTION", help_heading = heading::RERUNS)]
    previous: Option<PathBuf>,
    /// Number of rows to add to --previous, instead of --budget. With 0, only the weights are updated
    #[arg(long, value_name = "N", conflicts_with = "budget", requires = "previous", help_heading = heading::RERUNS)]
    add: Option<usize>,
    /// A file with the ids of rows that cannot be labelled. Similar rows replace them
    #[arg(long, value_name = "FILE", help_heading = heading::RERUNS)]
    skip: Option<PathBuf>,
    /// Print what the Spark job must read from the pool, and stop
    #[arg(long, hide = true)]
    plan: bool,
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    pool: PoolArguments,
}

impl SelectCommand {
    pub fn execute(&self, given: &GivenOptions, console: &Arc<Console>) -> Result<Done> {
        let (options, out): (Options, _) = (given.parse()?, &self.output.out);
        let destination = Destination::open(out, self.previous.as_deref(), self.output.force)?;
        let (previous, pool) = (destination.previous(), self.pool.open(given, console)?);
        let learnt = options.learn.as_ref().map(Labels::paths).unwrap_or_default();
        destination.check_apart_from(&pool, &[self.skip.as_slice(), &options.join, &learnt].concat())?;
        let skip = self.skip.as_ref().map_or(Ok(Vec::new()), |path| pool.read_ids(path, &options))?;
        let budget = self.add.map_or(Budget::Total(self.budget.unwrap_or(0)), Budget::Add);
        if self.plan {
            let plan = cluster_plan(&pool, previous, budget, &options)?;
            // The Spark job refuses keys that it does not know, so the plan has no lists of notices.
            return Ok(Done { text: plan.to_string(), json: plan, notices: Vec::new(), output: None, verdict: None });
        }
        let selection = extend(&pool, previous, budget, &skip, &options)?;
        let notices = destination.save_typed(&selection)?;
        let export =
            format!("heatball export {} {}", shell(out), label_flag(options.label.as_deref().unwrap_or("label")));
        let next = match (selection.summary().new, previous, selection.summary().round) {
            (0, ..) => estimate_command(out, "LABELS.csv", &[]),
            (_, None, _) => format!("{export} --out to-label.csv"),
            (_, Some(_), round) => format!("{export} --round {round} --out round-{round}.csv"),
        };
        Ok(summarise(&selection, &notices, out, "the earlier rows", &next))
    }
}

fn label_flag(label: &str) -> String {
    format!("--label{}{}", if label.starts_with('-') { '=' } else { ' ' }, word(label))
}

/// The `estimate` command to suggest as the next step. `files` is the text to show for the label files, and `labels`
/// are the label columns, if they are known.
pub fn estimate_command(selection: &Path, files: &str, labels: &[String]) -> String {
    let labels: Vec<String> = labels.iter().map(|label| label_flag(label)).collect();
    let labels = if labels.is_empty() { "--label COLUMN".into() } else { labels.join(" ") };
    format!("heatball estimate {} --labels {files} {labels}", shell(selection))
}

/// Describes a selection that was written to `out`, and suggests the command `next`. The summary may give the share of
/// the pool that is far from some reference rows, and `reference_rows` is the phrase that names those.
pub fn summarise(selection: &Selection, notices: &[Notice], out: &Path, reference_rows: &str, next: &str) -> Done {
    let summary = selection.summary();
    let mut text = format!("Read      {}", count(summary.rows as usize, "row"));
    if (summary.graph_rows as u64) < summary.rows {
        text += &format!(", of which {} went into the graph", count(summary.graph_rows, "row"));
    }
    if summary.invalid_rows > 0 {
        let invalid = count(summary.invalid_rows as usize, "invalid row");
        text += &format!("; skipped {invalid}, which estimates leave out");
    }
    if !summary.features.is_empty() {
        text += &format!("\nFeatures  {}", list(&summary.features));
    }
    let units = summary.units.map_or(String::new(), |units| format!(" in {}", count(units, "unit")));
    text += &format!("\nWrote     {}{units} to {}", count(summary.selected, "row"), plain(&out.to_string_lossy()));
    if summary.new < summary.selected {
        let Summary { new, left, skipped, round, .. } = summary;
        text += &format!(": {new} new, {left} left the pool, {skipped} skipped; the latest round is {round}");
    }
    if let Some(percent) = summary.far_share.map(|share| 100.0 * share) {
        text += &format!("\nFar       {percent:.1}% of the pool is far from all {reference_rows}");
        text += " (about 1% for a random sample)";
    }
    text.extend(summary.bound.as_ref().map(describe));
    text += &format!("\nNext      {next}");
    Done::new(summary, text, notices)
}

/// Describes the error bounds of Linderman and Steinerberger's paper. `‖f‖` is the norm of the labels as a function on
/// the graph.
fn describe(bound: &Bound) -> String {
    let mut text = format!("\nEnergy    {:.4e} at {}", bound.energy, count(bound.steps, "step"));
    if let (Some(error), Some(lambda), Some(steps)) = (bound.bound, bound.lambda, bound.bound_steps)
        && let (Some(worst), Some(smooth)) = (bound.worst_case, bound.eigenvectors)
    {
        let (steps, smooth) = (count(steps, "step"), count(smooth, "eigenvector"));
        text += &format!("\nBound     {error:.4e} per unit of ‖f‖ at λ = {lambda:.6}, best at {steps}");
        text += &format!("\nWorst     {worst:.4e} per unit of ‖f‖, exactly, over {smooth}");
    }
    if let (Some(exact), Some(examined)) = (bound.exact_eigenvectors, bound.examined_eigenvectors) {
        text += &format!("\nExact     these rows can integrate the first {exact} of {examined} eigenvectors examined");
    }
    text + "\n          These figures hold for smooth functions only. They are not confidence intervals."
}
