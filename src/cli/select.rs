//! `heatball select`, and the summary that it shares with `weigh`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::io::selection::Selection;
use crate::method::design::Budget;
use crate::method::paper::bound::Bound;
use crate::pipeline::cluster::cluster_plan;
use crate::pipeline::options::select::Options;
use crate::pipeline::select::extend;
use clap::Args;

use super::console::{Console, Done, Failure};
use super::flags::{Job, Placing, Saving, Unequal};
use super::headings;
use super::show::{count, list, plain, shell, word};

/// Choose rows to label, and weigh them
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball select pool.parquet --budget 200 --out selection.parquet
  heatball select posts.parquet --oversample toxicity --groups language --budget 500 --out selection.parquet
  heatball select lake/ --add 20 --previous selection.parquet --out selection.parquet")]
pub struct Select {
    /// How many rows to choose; with --previous, the new total
    #[arg(long, value_name = "K", required_unless_present = "add")]
    budget: Option<usize>,
    #[command(flatten)]
    unequal: Unequal,
    /// An earlier selection, whose rows are kept. It may be missing if it is also --out
    #[arg(long, value_name = "SELECTION", help_heading = headings::RERUNS)]
    previous: Option<PathBuf>,
    /// With --previous, in place of --budget: how many rows to add; 0 only reweighs
    #[arg(long, value_name = "N", conflicts_with = "budget", requires = "previous", help_heading = headings::RERUNS)]
    add: Option<usize>,
    /// The ids of rows that cannot be labelled; similar rows take their place
    #[arg(long, value_name = "FILE", help_heading = headings::RERUNS)]
    skip: Option<PathBuf>,
    /// Go on although the features or the id column's name changed, or the files of a pool that has no id column
    #[arg(long, help_heading = headings::RERUNS)]
    accept_changes: bool,
    /// For the Spark job: print what it must read, and stop
    #[arg(long, hide = true)]
    plan: bool,
    #[command(flatten)]
    saving: Saving,
    #[command(flatten)]
    job: Job,
    #[command(flatten)]
    placing: Placing,
}

impl Select {
    pub fn execute(&self, console: &Arc<Console>) -> Result<Done, Failure> {
        let options = Options {
            keep: self.saving.keep(),
            accept_changes: self.accept_changes,
            ..self.placing.options(self.unequal.options(self.job.options()))
        };
        let out = &self.saving.out;
        let destination = self.saving.destination(self.previous.as_deref())?;
        let (previous, pool) = (destination.previous(), self.job.pool(console)?);
        destination.check_apart_from(&pool, self.skip.as_slice())?;
        let skip = match &self.skip {
            Some(path) => pool.read_ids(path, &options)?,
            None => Vec::new(),
        };
        let budget = self.add.map_or(Budget::Total(self.budget.unwrap_or(0)), Budget::Add);
        if self.plan {
            let plan = cluster_plan(&pool, previous, budget, &options)?;
            return Ok(Done::new(&plan, plan.to_string(), &[]));
        }
        let selection = extend(&pool, previous, budget, &skip, &options)?;
        let notices = destination.save(&selection)?;
        let export = format!("heatball export {} --label label", shell(out));
        let next = match (selection.summary().new, previous, selection.summary().round) {
            (0, ..) => estimate_command(out, "LABELS.csv", &[]),
            (_, None, _) => format!("{export} --out to-label.csv"),
            (_, Some(_), round) => format!("{export} --round {round} --out round-{round}.csv"),
        };
        Ok(summarise(&selection, &notices, out, "the earlier rows", &next))
    }
}

/// `files` stands for the files of labels, and `labels` names the questions that are known.
pub fn estimate_command(selection: &Path, files: &str, labels: &[String]) -> String {
    let flag = |label: &String| format!("--label{}{}", if label.starts_with('-') { '=' } else { ' ' }, word(label));
    let labels: Vec<String> = labels.iter().map(flag).collect();
    let labels = if labels.is_empty() { "--label COLUMN".into() } else { labels.join(" ") };
    format!("heatball estimate {} --labels {files} {labels}", shell(selection))
}

/// `given` names the rows that the far share was measured from.
pub fn summarise(selection: &Selection, notices: &[String], out: &Path, given: &str, next: &str) -> Done {
    let summary = selection.summary();
    let mut text = format!("Read      {}", count(summary.rows as usize, "row"));
    if (summary.graph_rows as u64) < summary.rows {
        let _ = write!(text, ", of which {} went into the graph", count(summary.graph_rows, "row"));
    }
    if summary.invalid_rows > 0 {
        let _ = write!(
            text,
            "; skipped {}, which estimates leave out",
            count(summary.invalid_rows as usize, "invalid row")
        );
    }
    if !summary.features.is_empty() {
        let _ = write!(text, "\nFeatures  {}", list(&summary.features));
    }
    let _ = write!(text, "\nWrote     {} to {}", count(summary.selected, "row"), plain(&out.to_string_lossy()));
    if summary.new < summary.selected {
        let _ = write!(
            text,
            ": {} new, {} left the pool, {} skipped; the latest round is {}",
            summary.new, summary.left, summary.skipped, summary.round
        );
    }
    if let Some(far) = summary.far_share {
        let _ = write!(
            text,
            "\nFar       {:.1}% of the pool is far from all {given} (about 1% for a random sample)",
            100.0 * far
        );
    }
    text.extend(summary.bound.as_ref().map(describe));
    let _ = write!(text, "\nNext      {next}");
    let mut done = Done::new(summary, text, notices);
    done.json["notices"] = notices.into();
    done
}

fn describe(bound: &Bound) -> String {
    let mut text = format!("\nEnergy    {:.4e} at {}", bound.energy, count(bound.steps, "step"));
    if let Bound {
        lambda: Some(lambda),
        bound: Some(least),
        bound_steps: Some(steps),
        eigenvectors: Some(smooth),
        worst_case: Some(worst),
        ..
    } = bound
    {
        let _ = write!(
            text,
            "\nBound     {least:.4e} per unit of ‖f‖ at λ = {lambda:.6}, best at {}",
            count(*steps, "step")
        );
        let _ =
            write!(text, "\nWorst     {worst:.4e} per unit of ‖f‖, exactly, over {}", count(*smooth, "eigenvector"));
    }
    if let (Some(exact), Some(examined)) = (bound.exact_eigenvectors, bound.examined_eigenvectors) {
        let _ =
            write!(text, "\nExact     these rows can integrate the first {exact} of {examined} eigenvectors examined");
    }
    text + "\n          These figures hold for smooth functions only. They are not confidence intervals."
}
